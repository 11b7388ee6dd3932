"""Where each parameter lies in the vector of coefficients."""

from dataclasses import dataclass

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers


@dataclass(frozen=True)
class Layout:
    """The shape of a model. Its coefficients are, as in tick, the baselines then the adjacency."""

    n_nodes: int
    n_terms: int | None = None  # of each kernel's sum; None for a single exponential
    n_baselines: int = 1
    period_length: float | None = None

    @property
    def n_weights(self) -> int:
        """Per receiver."""
        return self.n_nodes * (self.n_terms or 1)

    @property
    def n_coeffs(self) -> int:
        return self.n_nodes * (self.n_baselines + self.n_weights)

    @property
    def adjacency_shape(self) -> tuple[int, ...]:
        square = (self.n_nodes, self.n_nodes)
        return square if self.n_terms is None else (*square, self.n_terms)

    def index(self, node: int) -> Integers:
        """Where a receiver's weights, and then its baselines, lie among the coefficients."""
        index = np.arange(self.n_weights + self.n_baselines)
        index[: self.n_weights] += self.n_nodes * self.n_baselines + node * self.n_weights
        index[self.n_weights :] += node * self.n_baselines - self.n_weights
        return index

    def split(self, coeffs: Floats) -> tuple[Floats, Floats]:
        """The baseline and the adjacency."""
        edge = self.n_nodes * self.n_baselines
        baseline = (
            coeffs[:edge].reshape(self.n_nodes, -1) if self.n_baselines > 1 else coeffs[:edge]
        )
        return baseline, coeffs[edge:].reshape(self.adjacency_shape)

    def decays_of(self, node: int, decays: Floats) -> Floats:
        """A receiver's decays: one for all its sources, one per source, or one per term."""
        return np.atleast_1d(decays if self.n_terms or decays.ndim == 0 else decays[node])
