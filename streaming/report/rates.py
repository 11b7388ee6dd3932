"""The observed and the expected events over time: of all keys together, and of each."""

import copy
import math
from collections.abc import Container
from typing import NamedTuple, Self

import numpy as np

from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming.feed import zones
from tick_inhib.streaming.feed.seasonal.state import DAY, SLOT
from tick_inhib.streaming.report.bins import CALENDAR, BinnedSums

_MOST_BINS = 40_000  # of the total: a year in quarter hours
#: All keys together get _SHARED_BINS bins of 16 bytes, and each key gets at least _FEWEST_BINS.
_SHARED_BINS, _FEWEST_BINS = 4_000_000, 60
_MOST_HELD = 200_000  # rows that wait to be binned, as one call costs as much as a thousand rows


class Curve(NamedTuple):
    """Events in equal bins. They are NaN where nothing was watched, or nothing expected yet."""

    edges: Floats
    observed: Floats
    expected: Floats
    watched: Floats  # the share of each bin that the counts are of


class Rates:
    """With a `zone`, times are Unix seconds and the bins follow its days."""

    def __init__(
        self, zone: zones.Zone | None, by_key: bool = True, kept: float = math.inf
    ) -> None:
        self._zone, self._by_key, self._kept = zone, by_key, kept
        self._held: list[Floats] = []
        self._held_rows: list[tuple[int, float]] = []  # each with its weight
        self._n_held = 0
        self._rows: dict[str, int] = {}
        self._free: list[int] = []
        self._sums: list[BinnedSums] = []  # of the total, and of the keys
        self._span = math.inf, -math.inf
        self._lengths = self._squared_lengths = 0.0

    def add(self, key: str, frames: Floats, weight: float = 1.0) -> None:
        """Each row of `frames` has a start, an end, a count, and the expected count or NaN.

        Where each of n nodes has its own rows for the same time, their `weight` is 1 / n.
        """
        if key not in self._rows and self._by_key:
            self._rows[key] = self._free.pop() if self._free else len(self._rows)
        self._held.append(frames.copy())
        self._held_rows.append((self._rows.get(key, 0), weight))
        self._n_held += len(frames)
        if self._n_held >= _MOST_HELD:
            self._bin()

    def keep_only(self, keys: Container[str]) -> None:
        self._bin()
        for key in [key for key in self._rows if key not in keys]:
            self._free.append(row := self._rows.pop(key))
            for sums in self._sums[1:]:
                sums.sums[:, row] = 0.0

    def fork(self) -> Self:
        """A copy, to which provisional frames can be added."""
        self._bin()
        return copy.deepcopy(self)

    def total(self) -> Curve | None:
        self._match_frames()
        if not self._sums:
            return None
        sums, (first, last) = self._sums[0], self._span
        edges, amounts = sums.edges, sums.sums[:, 0]
        covered = np.diff(edges.clip(first, last))
        if self._zone:
            depth = np.divide(amounts[2], covered, out=np.zeros(len(covered)), where=covered > 0)
            recent = edges[1:] > last - SLOT  # the longest frame, which some keys have yet to end
            usual = depth[~recent][-1:].sum()  # the number of keys
            covered[recent & (depth < 0.99 * usual)] = 0.0
        return _curve(edges, amounts, covered)

    def of(self, key: str) -> Curve | None:
        self._match_frames()
        if key not in self._rows:
            return None
        amounts = self._sums[1].sums[:, self._rows[key]].astype(float)
        return _curve(self._sums[1].edges, amounts, amounts[2])

    def _bin(self) -> None:
        if not self._held:
            return
        starts, ends, counts, expected = np.concatenate(self._held).T
        sizes = [len(frames) for frames in self._held]
        rows, weights = (np.repeat(values, sizes) for values in zip(*self._held_rows, strict=True))
        self._held, self._held_rows, self._n_held = [], [], 0
        self._span = min(self._span[0], starts.min()), max(self._span[1], ends.max())
        self._sums = self._sums or self._first_sums()
        lengths, known = (ends - starts) * weights, np.isfinite(expected)
        self._lengths += lengths.sum()
        self._squared_lengths += np.sum(lengths**2)
        # A key that has no forecast yet counts as expected, or it would pass for a surge.
        amounts = np.array([counts, np.where(known, expected, counts), lengths, lengths * known])
        share = min(max(_SHARED_BINS // (len(self._rows) + 1), _FEWEST_BINS), _MOST_BINS)
        for sums, own, most in zip(self._sums, (0 * rows, rows), (_MOST_BINS, share), strict=False):
            sums.add(own, starts, ends, amounts, most)

    def _match_frames(self) -> None:
        """Widen the bins to the usual frame, as finer ones show only how a frame was spread."""
        self._bin()
        for sums in self._sums if self._zone else ():
            while sums.width < 0.9 * self._squared_lengths / (self._lengths or 1.0):
                sums.widen()

    def _first_sums(self) -> list[BinnedSums]:
        first, last = self._span
        if self._zone:
            origin, width = first - (first + zones.offset_at(self._zone, first)) % DAY, 60.0
        else:
            origin, width = first, 2.0 ** math.frexp((last - first or 1.0) / _MOST_BINS)[1]
        ladder, types = CALENDAR if self._zone else {}, (float, np.float32)[: 1 + self._by_key]
        return [BinnedSums(4, origin, width, ladder, self._kept, dtype) for dtype in types]


def _curve(edges: Floats, amounts: Floats, covered: Floats) -> Curve:
    observed, expected, watched, forecast = amounts
    share = covered / (edges[1] - edges[0])
    seen = (share > 1e-6) & (watched > 0)
    known = seen & (forecast > 0.5 * watched)
    counts = np.where(seen, observed.clip(0), np.nan), np.where(known, expected.clip(0), np.nan)
    return Curve(edges, *counts, share * seen)
