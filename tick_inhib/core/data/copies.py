"""Events that were counted in two nodes, as when a spike sorter gives one spike to two units.

A copy comes once, and at one lag from its original, give or take the clock. The events that a
kernel brings have lags that spread, and now and then one event brings two.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data import subsample, ties
from tick_inhib.core.data.events import EventData, as_events, merge, once
from tick_inhib.core.util.typing import Booleans, Floats, Integers

#: Copies are looked for up to this share of the busiest node's mean gap, and so many events on.
_REACH, _NEIGHBOURS = 0.1, 4
_LEAST_COPIES = 10  # events; a peak of fewer lags can be chance
_STANDS_OUT = 8.0  # times as many lags lie in the peak as in a like width on either side of it
#: Copies at exactly one lag need this share of the rarer node's events.
_EXACT_SHARE = 0.01
#: Copies whose lags spread need this share, which few synapses pass on. Their spread and their lag
#: are both within this share of the mean gap, or within this many steps of the clock.
_SPREAD_SHARE, _SPREAD, _SPREAD_STEPS = 0.1, 1.5e-3, 4.5
_COARSEST = 0.01  # of the mean gap: on a coarser clock, a synapse is as narrow as those steps
_CLEARLY_MORE = 1.1  # times the copies at one lag: chance in a wider range seldom adds a tenth
_NEARLY_ALL = 0.9  # of a node's events: it is then nothing but a copy


class Copies(NamedTuple):
    """So many events of node `second` repeat one of node `first`, with a lag in this range."""

    first: int
    second: int
    n_events: int
    low: float
    high: float

    @property
    def lag(self) -> float:
        """The usual one; 0 if it cannot be told from 0."""
        middle = (self.low + self.high) / 2
        return middle if middle > (self.high - self.low) / 20 else 0.0


@once
def find_copies(data: EventData) -> list[Copies]:
    """The pairs of nodes that share events."""
    if data.n_nodes < 2 or np.sort(data.counts)[-2] < _LEAST_COPIES:
        return []
    sample = next(iter(subsample.samples(data)), data)
    pairs, lags = _near_lags(sample, _REACH * data.duration / data.counts.max())
    labels, firsts, sizes = np.unique(pairs, return_index=True, return_counts=True)
    rarer = sample.counts[np.array(np.divmod(labels, data.n_nodes))].min(axis=0)
    least = np.maximum(np.ceil(_EXACT_SHARE * rarer), _LEAST_COPIES).astype(np.int64)
    search, found = _Search(data), []
    for n in np.flatnonzero(sizes >= least):
        (i, j), own = divmod(int(labels[n]), data.n_nodes), lags[firsts[n] :][: sizes[n]]
        if search.may_peak(i, j, own, least[n]) and (copies := search.of(i, j, own, rarer[n])):
            found.append(copies)
    return found


def _near_lags(data: EventData, reach: float) -> tuple[Integers, Floats]:
    """Close events of nodes i < j: i * D + j, and how long after i's event j's came; sorted."""
    merged = [merge(nodes) for nodes in data.realizations]
    times, nodes = (np.concatenate(part) for part in zip(*merged, strict=True))
    runs = np.repeat(np.arange(len(merged)), [len(own) for own, _ in merged])
    pairs, lags = [], []
    for shift in range(1, _NEIGHBOURS + 1):
        gaps = times[shift:] - times[:-shift]
        near = np.flatnonzero((gaps <= reach) & (runs[shift:] == runs[:-shift]))
        near = near[nodes[near] != nodes[near + shift]]
        early, late = nodes[near].astype(np.int64), nodes[near + shift].astype(np.int64)
        pairs.append(np.minimum(early, late) * data.n_nodes + np.maximum(early, late))
        lags.append(np.where(early < late, gaps[near], -gaps[near]))
    pair, lag = np.concatenate(pairs), np.concatenate(lags)
    order = np.lexsort((lag, pair))
    return pair[order], lag[order]


class _Search:
    """Each pair's sorted lags in a sample propose a range, and all events then judge it."""

    def __init__(self, data: EventData) -> None:
        self._data, self._blur = data, data.clock_step or 0.0  # spreading ties moves each event
        self._rounding = 8 * float(np.spacing(max(abs(data.starts.min()), abs(data.ends.max()))))

    @cached_property
    def _step(self) -> float:
        return max(ties.possible_step(self._data), self._blur, self._rounding)

    def _gap(self, i: int, j: int) -> float:
        return self._data.duration / max(self._data.counts[i], self._data.counts[j])

    def may_peak(self, i: int, j: int, lags: Floats, count: int) -> bool:
        """Whether some `count` lags are close enough. Most pairs end here, at little cost."""
        closest = (lags[count - 1 :] - lags[: len(lags) - count + 1]).min()
        return bool(closest <= max(_SPREAD * self._gap(i, j), self._blur) + self._rounding)

    def of(self, i: int, j: int, lags: Floats, n_rarer: int) -> Copies | None:
        gap, step = self._gap(i, j), self._step
        exact = 2 * self._blur + max(step / 2, self._rounding)
        steps = _SPREAD_STEPS * step if _SPREAD_STEPS * step <= _COARSEST * gap else 0.0
        spread = max(max(_SPREAD * gap, steps) + 2 * self._blur, exact)
        best: Copies | None = None
        for width, share in ((exact, _EXACT_SHARE), (spread, _SPREAD_SHARE)):
            sizes = lags.searchsorted(lags + width, "right") - np.arange(len(lags))
            peak = lags[sizes.argmax() :][: sizes.max()]
            middle, is_exact = float(np.median(peak)), np.ptp(peak) <= step / 2
            if len(peak) < max(share * n_rarer, _LEAST_COPIES):
                continue
            if share == _SPREAD_SHARE and abs(middle) > spread:
                continue
            half = step / 2 if is_exact else width / 2 if share == _EXACT_SHARE else width
            pair = (i, j) if middle >= 0 else (j, i)
            proposed = Copies(*pair, 0, abs(middle) - half, abs(middle) + half)
            if n_events := self._count(proposed):
                # The wider range counts less exactly, so it must find clearly more.
                better = best is None or n_events > _CLEARLY_MORE * best.n_events
                best = proposed._replace(n_events=n_events) if better else best
        return best

    def _count(self, copies: Copies) -> int:
        """How many there are beyond chance, or 0 if these events are no copies."""
        first, second, _, low, high = copies
        sizes = self._sizes(first, second, low, high)
        flanks = [self._sizes(first, second, low + d, high + d) for d in (low - high, high - low)]
        if sizes.sum() < _STANDS_OUT * max(flank.sum() for flank in flanks):
            return 0
        chance = float(np.mean(np.concatenate(flanks) > 0))
        if _come_twice(sizes, chance) or _come_twice(
            self._sizes(second, first, -high, -low), chance
        ):
            return 0
        return round(len(sizes) * (np.mean(sizes > 0) - chance) / (1 - chance))

    def _sizes(self, first: int, second: int, low: float, high: float) -> Integers:
        """For each event of the first node, how many of the second's have a lag in this range."""
        copies = Copies(first, second, 0, low, high)
        ranges = (_followers(copies, nodes) for nodes in self._data.realizations)
        return np.concatenate([stops - firsts for firsts, stops in ranges])


def _come_twice(sizes: Integers, chance: float) -> bool:
    """Whether two follow one event nearer as often as under a kernel, than as by `chance`."""
    followed = min(float(np.mean(sizes > 0)), 1 - 1 / len(sizes))
    # Under a kernel, the number that follow is Poisson.
    by_kernel = followed + (1 - followed) * math.log1p(-followed)
    limit = len(sizes) * (by_kernel + 2 * followed * chance) / 3
    return bool(np.sum(sizes > 1) >= max(limit, 2))


def _followers(copies: Copies, nodes: list[Floats]) -> tuple[Integers, Integers]:
    """For each event of the first node, the range of the second's that may be copies of it."""
    early, late = nodes[copies.first], nodes[copies.second]
    return late.searchsorted(early + copies.low), late.searchsorted(early + copies.high)


def whole_copy(data: EventData, copies: Copies) -> int | None:
    """The node that has hardly any events but these, if there is one."""
    pair = copies.second, copies.first
    return next((n for n in pair if copies.n_events >= _NEARLY_ALL * data.counts[n]), None)


def without_copies(data: EventData, found: list[Copies]) -> EventData:
    """The events that only one node has.

    Nothing tells which of the two nodes a shared event belongs to, and in the wrong one it would
    carry the other's bursts. So it leaves both, unless one node is nothing but a copy. As many
    pairs stay as chance gives, because a lag without any would look like inhibition.
    """
    kept: list[list[Booleans]] = [[np.ones(len(t), bool) for t in n] for n in data.realizations]
    rng = np.random.default_rng(0)
    for copies in found:
        ranges, whole = [_followers(copies, n) for n in data.realizations], whole_copy(data, copies)
        share = copies.n_events / sum(np.sum(stops > firsts) for firsts, stops in ranges)
        for (firsts, stops), masks in zip(ranges, kept, strict=True):
            leaving = (stops > firsts) & (rng.random(len(firsts)) < share)
            if whole is None:
                masks[copies.first][leaving] = masks[copies.second][firsts[leaving]] = False
            else:
                masks[whole][:] = False
    left = [list(map(np.compress, *both)) for both in zip(kept, data.realizations, strict=True)]
    return data.with_events(as_events(left, data.ends, data.starts))


def mislead(data: EventData, found: list[Copies], edges: Booleans) -> bool:
    """Whether the copies may have made one of `edges`, or may hide edges behind a second node."""
    return any(
        edges[c.first, c.second] or edges[c.second, c.first] or whole_copy(data, c) is not None
        for c in found
    )
