"""`MixedHawkes`: what a simulator needs of a process with kernels of several shapes."""

import itertools
from functools import cached_property

import numpy as np

from tick_inhib.core.data.events import unmerge
from tick_inhib.core.intensity import stability
from tick_inhib.core.kernels.table import Table
from tick_inhib.core.mixed.following import follow
from tick_inhib.core.mixed.sampler import MixedSampler
from tick_inhib.core.mixed.terms import Packed, Term, pack
from tick_inhib.core.util.typing import Floats


class MixedHawkes:
    """Each node's intensity is the positive part of its baseline plus its terms at all past events.

    A pair of nodes has one term, or several that are exponential. Time runs from 0, and `events`
    are one checked array of times for each node.
    """

    def __init__(self, baselines: list[Table], terms: list[Term]) -> None:
        self.baselines, self.terms, self.n_nodes = baselines, terms, len(baselines)

    @cached_property
    def _packed(self) -> Packed:
        return pack(self.baselines, self.terms)

    @cached_property
    def _signed(self) -> list[bool]:
        """For each node, whether its baseline or any of its terms is negative anywhere."""
        signed = [table.extremes[0] < 0 for table in self.baselines]
        for term in self.terms:
            signed[term.receiver] |= min(term.weight * n for n in term.shape.norms_by_sign) < 0
        return signed

    @property
    def can_start(self) -> bool:
        return any(table.extremes[1] > 0 for table in self.baselines)

    def kernel_norms(self) -> Floats:
        norms = np.zeros((self.n_nodes, self.n_nodes))
        for term in self.terms:
            norms[term.receiver, term.source] += term.weight * term.shape.norm
        return norms

    def spectral_radius(self) -> float:
        """That of the norms of the kernels' positive parts."""
        return stability.radius_of(self.exciting_norms)

    @cached_property
    def exciting_norms(self) -> Floats:
        norms = np.zeros((self.n_nodes, self.n_nodes))
        ordered = sorted(self.terms, key=lambda term: term[:2])
        for pair, group in itertools.groupby(ordered, key=lambda term: term[:2]):
            term, *others = terms = list(group)
            if others:
                weights, decays = np.array([(term.weight, term.decay) for term in terms]).T
                norms[pair] = stability.positive_norms(weights[None, None], decays).item()
            else:
                norms[pair] = max(term.weight * n for n in term.shape.norms_by_sign)
        return norms

    def sampler(self, rng: np.random.Generator, events: list[Floats], now: float) -> MixedSampler:
        """A sampler that goes on from `now`, after `events`."""
        return MixedSampler(self._packed, rng, events, now)

    def simulate(self, *, max_jumps: int, seed: int) -> list[Floats]:
        sampler = self.sampler(np.random.default_rng(seed), [np.empty(0)] * self.n_nodes, 0.0)
        return unmerge(*sampler.run(None, max_jumps), self.n_nodes)

    def intensity(self, events: list[Floats], t: Floats) -> Floats:
        """Each node's intensity just before each of the sorted times `t`; shape (D, len(t))."""
        rows = [follow(self._packed, events, i, t, False, False) for i in range(self.n_nodes)]
        return np.maximum(rows, 0.0)

    def residuals(self, events: list[Floats]) -> list[Floats]:
        """For each event, its node's compensator since that node's last event, or the start."""
        return [
            np.diff(follow(self._packed, events, i, own, True, self._signed[i]), prepend=0)
            for i, own in enumerate(events)
        ]
