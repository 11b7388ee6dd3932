"""The one search for trends and cycles, in counts of events and without a model.

Three things read it: the warning after a fit in `checks/trends.py`, the choice of a better baseline
in `baseline_search.py`, and the baselines that an automatic fit tries in `auto/baselines.py`.
"""

import math
from functools import cached_property
from typing import Self

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.data.events import EventData
from tick_inhib.core.data.windows import time_between
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.typing import Floats, Integers

LEAST_EVENTS = 30  # with fewer, no trend can be told from excitation
HOUR, DAY, WEEK = 3600.0, 86_400.0, 7 * 86_400.0  # seconds
_MOST_CHANGES = 6  # abrupt ones; a rate with more is better followed by equal steps
_POOLED = 1 << 14  # events, which place bins of equal counts well enough
_CYCLE_BINS = 1 << 16  # at most, so a cycle is seen if it repeats up to 16,000 times
#: A bin that spans this many steps of a clock holds as good as the same number as its neighbours.
_STEPS_PER_BIN = 100
_MOST_NODES = 32  # the busiest, in which a cycle is looked for
_PADDING = 4  # of the periodogram, so that no peak falls between its points
_NEIGHBOURS = 50  # frequencies on each side, whose median is the level of the noise
_FALSE_CYCLES = 1e-3  # the chance of proposing one where there is none


def grouped_fit(counts: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """The part of a Poisson log-likelihood, at its own rate, that depends on the grouping."""
    return counts * (np.log(counts + 1e-300) - np.log(np.maximum(exposures, 1e-300)))


def gains_of(counts: Floats, shares: Floats) -> Floats:
    """The Poisson log-likelihood that each row of `counts` gains by a rate for each bin."""
    if not shares.all():  # an event at the very edge of a realization can fall in such a bin
        counts, shares = counts[:, shares > 0], shares[shares > 0]
    totals = counts.sum(axis=1)
    return grouped_fit(counts, shares).sum(axis=1) - totals * np.log(totals + 1e-300)


def predicted_times(data: EventData, node: int, clock_step: float, width: float) -> list[Floats]:
    """A node's predicted events in each realization, to be counted in bins of this `width`.

    They are spread over the clock's step if the bins would otherwise show the clock as a cycle.
    """
    given = zip(data.realizations, data.given[:, node], strict=True)
    parts = [nodes[node][n:] for nodes, n in given]
    if clock_step * _STEPS_PER_BIN <= width:
        return parts
    rng = np.random.default_rng(node)
    return [np.sort(t + clock_step * rng.random(len(t)), kind="stable") for t in parts]


class Counts:
    """The `times` of some nodes in each realization, with the windows of those on one clock."""

    def __init__(
        self, times: list[list[Floats]], starts: Floats, ends: Floats, unit: str | None = None
    ) -> None:
        self.times = [own[0] if len(own) == 1 else np.sort(np.concatenate(own)) for own in times]
        self.first, self.last = float(starts.min()), float(ends.max())
        self._windows, self._unit = (starts, ends), unit
        self._binned: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    @classmethod
    def of(cls, data: EventData) -> Self:
        """The counts of each node that has any events to predict."""
        step, width = ties.possible_step(data), (data.ends.max() - data.starts.min()) / _CYCLE_BINS
        times = [predicted_times(data, i, step, width) for i, n in enumerate(data.predicted) if n]
        return cls(times, data.starts, data.ends, data.time_unit)

    def equal_edges(self, n_bins: int) -> Floats:
        return np.linspace(self.first, self.last, n_bins + 1)

    def edges_by_count(self, n_bins: int) -> Floats:
        """Those of bins that hold like numbers of all nodes' events."""
        inner = self._pooled[np.arange(1, n_bins) * len(self._pooled) // n_bins]
        return np.concatenate([[self.first], np.minimum(inner, self.last), [self.last]])

    @cached_property
    def _pooled(self) -> Floats:
        stride = max(sum(map(len, self.times)) // _POOLED, 1)
        return np.sort(np.concatenate([own[::stride] for own in self.times]))

    def between(self, edges: Floats) -> tuple[Floats, Floats]:
        """Each node's counts, and the share of the time observed, in bins that span the record."""
        passed = np.array([own.searchsorted(edges) for own in self.times], dtype=float)
        passed[:, -1] = list(map(len, self.times))
        return passed[:, 1:] - passed[:, :-1], self._shares(edges)

    def _shares(self, edges: Floats) -> Floats:
        spans = time_between(edges, *self._windows)
        return spans / spans.sum()

    def binned(self, n_bins: int) -> tuple[Floats, Floats]:
        """As `between`, for so many equal bins. The last result is kept for the next call."""
        if len((found := self._binned)[1]) != n_bins:
            edges, counts = self.equal_edges(n_bins), np.empty((len(self.times), n_bins))
            for own, row in zip(self.times, counts, strict=True):
                _count_in_bins(own, edges[1:-1], row)
            found = self._binned = counts, self._shares(edges)
        return found

    def changes(self, n_bins: int, dispersions: Floats | float = 1.0) -> Integers:
        """The equal bins at which the rate changes clearly, by binary segmentation.

        Each node's counts vary `dispersions` times as much as Poisson's. Choosing the place of a
        change gains up to the log of `n_bins` on noise, and a change must gain more than that.
        """
        counts, shares = self.binned(n_bins)
        totals = np.column_stack([np.zeros(len(counts)), counts.cumsum(axis=1)])
        passed, changes = np.append(0.0, shares.cumsum()), [0, n_bins]

        def best_split(low: int, high: int) -> tuple[float, int]:
            left, spent = totals[:, low:high] - totals[:, low, None], passed[low:high] - passed[low]
            right, to_come = totals[:, high, None] - totals[:, low:high], passed[high] - passed
            fits = grouped_fit(left, spent) + grouped_fit(right, to_come[low:high])
            gains = (fits - fits[:, :1]) / np.reshape(dispersions, (-1, 1))
            # Only nodes that pay for a further rate, by BIC, count towards a change.
            gains = (gains - np.log(totals[:, -1:] + len(totals)) / 2).clip(0).sum(axis=0)
            gains[(spent <= 0) | (to_come[low:high] <= 0)] = 0.0
            return float(gains.max()), low + int(gains.round(6).argmax())

        for _ in range(_MOST_CHANGES):
            gain, split = max(map(best_split, changes[:-1], changes[1:]))
            if gain <= math.log(n_bins):
                break
            changes = sorted([*changes, split])
        return np.array(changes[1:-1], dtype=np.int64)

    @property
    def n_frequencies(self) -> int:
        """How many `period` chooses among by default."""
        return min(4 << sum(map(len, self.times)).bit_length(), _CYCLE_BINS)

    def period(self, least_turns: float, n_bins: int | None = None) -> float | None:
        """That of the clearest cycle that has so many turns, if there is one.

        A cycle keeps its phase, so its peak stands far above the frequencies next to it. The
        shortest period is two of `n_bins` equal bins, or by default four of `n_frequencies` bins.
        """
        most_turns = n_bins // 2 if n_bins else self.n_frequencies // 4
        n_bins, span = n_bins or self.n_frequencies, self.last - self.first
        busiest = np.argsort(list(map(len, self.times)), kind="stable")[-_MOST_NODES:]
        counts, shares = self.binned(n_bins)
        totals = counts[busiest].sum(axis=1, keepdims=True)
        centred = (counts[busiest] - totals * shares) / np.sqrt(totals)
        powers = np.abs(np.fft.rfft(centred, _PADDING * n_bins)[:, : _PADDING * most_turns]) ** 2
        # Nodes may be in phase or not. Either way, the mean of their ratios to the noise has no
        # longer a tail than one exponential has.
        power = powers.mean(axis=0)
        cost = math.log(len(power))
        if power.max() <= cost - math.log(_FALSE_CYCLES):
            return None
        from scipy.ndimage import median_filter

        noise = median_filter(power[::_PADDING], 2 * _NEIGHBOURS + 1, mode="mirror")
        ratios = power / np.maximum(np.repeat(noise, _PADDING) / math.log(2), 1.0)
        ratios[: round(least_turns * _PADDING)] = 0.0
        # The power of a trend falls with the frequency. At a cycle it is higher than 2 turns lower.
        rises = power > 2 * np.roll(power, 2 * _PADDING)
        peak = int((power * rises * (ratios > cost - math.log(_FALSE_CYCLES))).argmax())
        if not peak:
            return None
        turns = _summit(centred, peak / _PADDING)
        for multiple in (3, 2):  # the peak may be a harmonic, as of a day with two rush hours
            lower = round(turns * _PADDING / multiple)
            # A peak leaks a share of under 1 / d**2 to a frequency that is d turns away.
            leaked = power[peak] / (turns - turns / multiple) ** 2
            if ratios[lower] > cost and rises[lower] and power[lower] > leaked:
                turns /= multiple
                break
        calendar = (HOUR, DAY, WEEK) if self._unit == "s" else ()
        return next((known for known in calendar if abs(span / known - turns) < 0.25), span / turns)


@jit_entry
def _count_in_bins(times: Floats, inner_edges: Floats, counts: Floats) -> None:
    """For many bins this beats bisection, which misses the cache."""
    done = 0
    for n, edge in enumerate(inner_edges):
        first = done
        for stride in (8, 1):  # a cache line at a time, then within it
            while done + stride <= times.size and times[done + stride - 1] < edge:
                done += stride
        counts[n] = done - first
    counts[-1] = times.size - done


def _summit(centred: Floats, turns: float) -> float:
    """The number of turns, near `turns`, at which the periodogram of these rows of bins peaks."""
    places = 2j * np.pi * np.arange(centred.shape[1]) / centred.shape[1]
    for step in (0.5 / _PADDING, 0.05 / _PADDING):
        waves = np.exp(np.outer(places, turns + step * np.array([-1, 0, 1])))
        below, top, above = (np.abs(centred @ waves) ** 2).sum(axis=0).tolist()
        if (bend := below - 2 * top + above) < 0:
            turns += step * min(max((below - above) / (2 * bend), -2.0), 2.0)
    return turns
