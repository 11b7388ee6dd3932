"""Exponential kernels and their sums, for any number of nodes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.validation import whole_number


@dataclass(frozen=True)
class Exponential(Kernel):
    """One exponential for each pair of nodes, with one decay in all, per receiver or per pair."""

    is_exponential = True
    norm, norms_by_sign = 1.0, (1.0, 0.0)  # the integrals of the shape, and of its two signs
    support = math.log(100)

    def values(self, u: Floats) -> Floats:
        return np.exp(-u)

    def integrals(self, u: Floats) -> Floats:
        return -np.expm1(-u)

    def exponentials(self) -> tuple[Floats, Floats]:
        return np.ones(1), np.ones(1)

    def group_weights(self, decays: Floats, n_nodes: int) -> tuple[Floats, Integers]:
        """A receiver's decays, ascending, and which weight each has for each source (or -1)."""
        distinct = np.unique(decays) if len(decays) > 1 else decays
        return distinct, np.where(distinct[:, None] == decays, np.arange(n_nodes), -1)


@dataclass(frozen=True)
class SumOfExponentials(Exponential):
    """Each kernel has a term for each of `n_terms` decays, which all pairs of nodes share."""

    n_terms: int | None = None  # None leaves the number to BIC

    def __post_init__(self) -> None:
        if self.n_terms is not None:
            object.__setattr__(self, "n_terms", whole_number(self.n_terms, "n_terms", 0))

    @property
    def term_shape(self) -> tuple[int, ...]:
        return (self.n_terms or 1,)

    def with_decays(self, decays: ArrayLike) -> Self:
        return type(self)(np.size(decays))

    def n_decays(self, n_receivers: int) -> int:
        return self.term_shape[0]

    def decay_shapes(self, n_nodes: int) -> list[tuple[int, ...]]:
        return [self.term_shape]

    def decay_per_weight(self, decays: Floats, n_nodes: int) -> Floats:
        return np.broadcast_to(decays, (n_nodes, n_nodes, len(decays)))

    def decays_of(self, node: int, decays: Floats) -> Floats:
        return decays

    def group_weights(self, decays: Floats, n_nodes: int) -> tuple[Floats, Integers]:
        order = np.argsort(decays, kind="stable")
        return decays[order], order[:, None] + np.arange(n_nodes) * len(decays)


def exponential_family(adjacency: Floats) -> Exponential:
    """The family that an adjacency implies when no shape is given, as in tick."""
    return SumOfExponentials(adjacency.shape[2]) if adjacency.ndim == 3 else Exponential()
