"""What the lags between events suggest before any fit: time scales, and likely sources."""

import math

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.data.events import EventData, merge
from tick_inhib.core.data.windows import time_up_to
from tick_inhib.core.util.fastmath import split
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.typing import Floats, Integers

#: Lags are counted in octaves, of which the last ends at about the length of the record.
_OCTAVES = 48
#: A time scale can matter if some pair of nodes has this many lags within it, or this share of the
#: receiver's events if that is more.
_ENOUGH_LAGS, _ENOUGH_SHARE = 10, 0.002
_SCALES_IN_RECORD = 50  # of the slowest; a slower one could not be told from a trend
_FLANK = 3  # octaves of longer lags, against which a peak or trough is measured


class Lags:
    """For each pair of nodes, how long the receiver's events came after the source's latest."""

    def __init__(self, data: EventData) -> None:
        self._data = data
        # The irrational factor keeps the edges of the octaves off the steps of a clock.
        self._edges = data.duration * math.e / 2 * 2.0 ** np.arange(1 - _OCTAVES, 1)
        self._merged = [merge(nodes) for nodes in data.realizations]

    def counts(self, node: int) -> Floats:
        """The node's events with a lag up to each edge, from each source; shape (D, octaves)."""
        counts = np.zeros((self._data.n_nodes, _OCTAVES))
        for times, nodes in self._merged:
            _count(times, nodes, node, self._edges[0], np.full(len(counts), np.nan), counts)
        return counts.cumsum(axis=1)

    def shares(self) -> Floats:
        """The share of all time that lies within each edge after an event of each source."""
        data, shares = self._data, []
        for j in range(data.n_nodes):
            ends = zip(data.realizations, data.ends, strict=True)
            gaps = np.concatenate([np.diff(nodes[j], append=end) for nodes, end in ends])
            shares.append(time_up_to(self._edges, gaps))
        return np.array(shares) / data.duration

    def survey(self, n_sources: int) -> tuple[float, float, list[Integers]]:
        """The shortest and longest time scale worth fitting, and each receiver's sources.

        Those are itself and the likeliest others, `n_sources` in all.
        """
        data, first = self._data, _OCTAVES - 1
        chosen: list[Integers] = []
        shares = self.shares() if n_sources < data.n_nodes else None
        for node, n_events in enumerate(data.counts):
            counts = self.counts(node)
            enough = counts.max(axis=0) >= max(_ENOUGH_LAGS, _ENOUGH_SHARE * n_events)
            first = min(first, int(enough.argmax())) if enough.any() else first
            order: Integers = np.arange(data.n_nodes)
            if shares is not None:
                order = _by_promise(counts, shares, n_events, node)
            chosen.append(np.sort(order[:n_sources]))
        mean_gap = data.duration / data.n_events
        busiest = data.duration / data.counts.max()
        shortest = min(self._edges[first] / 2, busiest / 4)
        shortest = max(shortest, data.clock_step or ties.evident_step(data) or 0.0)
        longest = max(data.duration / _SCALES_IN_RECORD, 4 * mean_gap)
        longest = min(longest, float((data.ends - data.starts).max()) / 2)
        return shortest, max(longest, shortest), chosen


def _by_promise(counts: Floats, shares: Floats, n_events: int, node: int) -> Integers:
    """The sources in order: the node itself, and then by the better of two ranks.

    One is for the excess or lack of short lags against independence. The other is for that against
    slightly longer lags, so that a brief effect is not crowded out by slow co-variation.
    """
    overall = _deviance(counts, np.full_like(counts, n_events), shares)
    inner, outer = np.s_[:, :-_FLANK], np.s_[:, _FLANK:]
    local = _deviance(counts[inner], counts[outer], shares[inner] / (shares[outer] + 1e-300))
    ranks = [
        (-scores.max(axis=1)).round(6).argsort(kind="stable").argsort()
        for scores in (overall, local)
    ]
    best = np.minimum(ranks[0], ranks[1] + 0.5)
    best[node] = -1
    return best.argsort(kind="stable")


def _deviance(hits: Floats, trials: Floats, chances: Floats) -> Floats:
    """Half the binomial deviance."""
    chances, total = chances.clip(1e-300, 1 - 1e-12), np.zeros_like(hits)
    for seen, expected in ((hits, trials * chances), (trials - hits, trials * (1 - chances))):
        total += seen * np.log((seen + 1e-300) / (expected + 1e-300))
    return total


@jit_entry
def _count(
    times: Floats, nodes: Integers, node: int, shortest: float, latest: Floats, counts: Floats
) -> None:
    for k in range(times.size):
        for j in range(latest.size if nodes[k] == node else 0):
            lag = times[k] - latest[j]
            if lag > 0.0:
                counts[j, min(max(split(lag / shortest)[1] + 1, 0), _OCTAVES - 1)] += 1.0
        latest[nodes[k]] = times[k]
