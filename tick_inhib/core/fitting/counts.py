"""What counts of events show before any fit: abrupt changes of the rate, and cycles."""

import math
from functools import cached_property

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.data.events import EventData
from tick_inhib.core.data.windows import time_between
from tick_inhib.core.util.typing import Floats, Integers

LEAST_EVENTS = 30  # with fewer, no trend can be told from excitation
HOUR, DAY, WEEK = 3600.0, 86_400.0, 7 * 86_400.0  # seconds
_MOST_CHANGES = 6
_POOLED = 1 << 14  # events, which place bins of equal counts well enough
_CYCLE_BINS = 1 << 16
_STEPS_PER_BIN = 100  # of a clock, from which bins hold as good as equal numbers of its ticks
_MOST_NODES = 32  # the busiest, in which a cycle is looked for
_PADDING = 4  # of the periodogram, so that no peak falls between its points
_NEIGHBOURS = 50  # frequencies on each side, whose median is the level of the noise
_FALSE_CYCLES = 1e-3  # the chance of proposing one where there is none


def grouped_fit(counts: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """The part of a Poisson log-likelihood, at its own rate, that depends on the grouping."""
    return counts * (np.log(counts + 1e-300) - np.log(np.maximum(exposures, 1e-300)))


class Counts:
    """The predicted events of each node that has any, with all realizations on one clock."""

    def __init__(self, data: EventData) -> None:
        self.data, self.first, self.last = data, float(data.starts.min()), float(data.ends.max())
        rng, step = np.random.default_rng(0), ties.possible_step(data)
        self.times: list[Floats] = []
        for node in np.flatnonzero(data.predicted):
            given = zip(data.realizations, data.given[:, node], strict=True)
            parts = [nodes[node][n:] for nodes, n in given]
            # Times are spread over a coarse clock's step, so that its ticks are no cycle.
            if step * _STEPS_PER_BIN * _CYCLE_BINS > self.last - self.first:
                parts = [np.sort(t + step * rng.random(len(t)), kind="stable") for t in parts]
            self.times.append(parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts)))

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
        passed = [np.append(own.searchsorted(edges[:-1]), len(own)) for own in self.times]
        return np.diff(passed).astype(float), time_between(self.data, edges) / self.data.duration

    def gains(self, edges: Floats) -> Floats:
        """The Poisson log-likelihood that each node gains by a rate for each of those bins."""
        counts, shares = self.between(edges)
        # An event at the very edge of a realization can fall in a bin that was not observed.
        seen = shares > 0
        fits = grouped_fit(counts[:, seen], shares[seen]).sum(axis=1)
        return fits - grouped_fit(counts[:, seen].sum(axis=1), np.ones(1))

    def changes(self, n_bins: int, dispersions: Floats | float = 1.0) -> Integers:
        """The equal bins at which the rate changes clearly, by binary segmentation.

        Each node's counts vary `dispersions` times as much as Poisson's. Choosing the place of a
        change gains up to the log of `n_bins` on noise, and a change must gain more than that.
        """
        counts, shares = self.between(self.equal_edges(n_bins))
        totals = np.pad(counts.cumsum(axis=1), [(0, 0), (1, 0)])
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
        """How many `period` chooses among."""
        return min(4 << sum(map(len, self.times)).bit_length(), _CYCLE_BINS)

    def period(self, least_turns: float) -> float | None:
        """That of the clearest cycle that has so many turns, if there is one.

        A cycle keeps its phase, so its peak stands far above the frequencies next to it.
        """
        from scipy.ndimage import median_filter

        n_bins, span = self.n_frequencies, self.last - self.first
        busiest = np.argsort(list(map(len, self.times)), kind="stable")[-_MOST_NODES:]
        counts, shares = self.between(self.equal_edges(n_bins))
        totals = counts[busiest].sum(axis=1, keepdims=True)
        centred = (counts[busiest] - totals * shares) / np.sqrt(totals)
        powers = np.abs(np.fft.rfft(centred, _PADDING * n_bins)[:, : _PADDING * n_bins // 4]) ** 2
        # Nodes may be in phase or not. Either way, the mean of their ratios to the noise has no
        # longer a tail than one exponential has.
        power = powers.mean(axis=0)
        noise = median_filter(power[::_PADDING], 2 * _NEIGHBOURS + 1, mode="mirror")
        ratios = power / np.maximum(np.repeat(noise, _PADDING) / math.log(2), 1.0)
        ratios[: round(least_turns * _PADDING)] = 0.0
        cost = math.log(len(ratios))
        # The power of a trend falls with the frequency. At a cycle it is higher than 2 turns lower.
        rises = power > 2 * np.roll(power, 2 * _PADDING)
        peak = int((power * rises * (ratios > cost - math.log(_FALSE_CYCLES))).argmax())
        if not peak:
            return None
        turns = _summit([self.times[n] for n in busiest], self.first, span, peak / _PADDING)
        for multiple in (3, 2):  # the peak may be a harmonic, as of a day with two rush hours
            lower = round(turns * _PADDING / multiple)
            if ratios[lower] > cost and rises[lower]:
                turns /= multiple
                break
        calendar = (HOUR, DAY, WEEK) if self.data.time_unit == "s" else ()
        return next((known for known in calendar if abs(span / known - turns) < 0.25), span / turns)


def _summit(times: list[Floats], origin: float, span: float, turns: float) -> float:
    """The number of turns in `span`, near `turns`, at which the events' periodogram peaks."""
    places = [2j * np.pi * (own - origin) / span for own in times]
    for step in (0.5 / _PADDING, 0.05 / _PADDING):
        below, top, above = (
            sum(abs(np.exp(own * (turns + side * step)).sum()) ** 2 / len(own) for own in places)
            for side in (-1, 0, 1)
        )
        if (bend := below - 2 * top + above) < 0:
            turns += step * min(max((below - above) / (2 * bend), -2.0), 2.0)
    return turns
