"""Where each parameter lies in the vector of coefficients."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.util.typing import Floats, Integers


@dataclass(frozen=True)
class Layout:
    """The shape of a model. Its coefficients are, as in tick, the baselines then the adjacency."""

    n_nodes: int
    kernel: Kernel
    baseline: Baseline

    @cached_property
    def n_weights(self) -> int:
        """The number of weights of one receiver."""
        return self.n_nodes * math.prod(self.kernel.term_shape)

    @property
    def n_coeffs(self) -> int:
        return self.n_nodes * (self.baseline.n_features + self.n_weights)

    @property
    def adjacency_shape(self) -> tuple[int, ...]:
        return self.n_nodes, self.n_nodes, *self.kernel.term_shape

    def index(self, node: int) -> Integers:
        """Where a receiver's weights, and then its baselines, lie among the coefficients."""
        n_weights, n_rates = self.n_weights, self.baseline.n_features
        index = np.arange(n_weights + n_rates)
        index[:n_weights] += self.n_nodes * n_rates + node * n_weights
        index[n_weights:] += node * n_rates - n_weights
        return index

    def split(self, coeffs: Floats) -> tuple[Floats, Floats]:
        """Views of the baseline and of the adjacency."""
        edge = self.n_nodes * self.baseline.n_features
        rates = coeffs[:edge].reshape(self.n_nodes, -1) if edge > self.n_nodes else coeffs[:edge]
        return rates, coeffs[edge:].reshape(self.adjacency_shape)

    def join(self, parts: Iterable[Floats]) -> Floats:
        """All coefficients, from those of each receiver in the order of `index`."""
        coeffs = np.empty(self.n_coeffs)
        for node, part in enumerate(parts):
            coeffs[self.index(node)] = part
        return coeffs

    def by_piece(self, coeffs: Floats) -> Floats:
        """One receiver's coefficients, with a level for each piece in place of the baseline's."""
        if self.baseline.features is None:
            return coeffs
        return np.append(coeffs[: self.n_weights], self.baseline.levels(coeffs[self.n_weights :]))

    def by_feature(self, slopes: Floats) -> Floats:
        """The transpose of `by_piece`, for gradients."""
        if self.baseline.features is None:
            return slopes
        parts = slopes[: self.n_weights], self.baseline.sums(slopes[self.n_weights :])
        return np.concatenate(parts)

    def is_univariate(self, data: EventData) -> bool:
        """Whether the design for one weight and one baseline applies to `data`."""
        plain = not (data.ties or data.conditioned)
        return plain and self.n_weights == self.baseline.n_pieces == 1
