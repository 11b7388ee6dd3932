"""`BinnedSums`: amounts over time in a bounded number of bins, which widen as time goes on."""

import math
from collections.abc import Mapping

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers

#: For seconds: by how much bins of each width grow next, so that they keep fitting the calendar.
CALENDAR = {60.0: 5, 300.0: 3, 900.0: 4, 3600.0: 3, 10_800.0: 2, 21_600.0: 4, 86_400.0: 7}


class BinnedSums:
    """`sums` has the axes amount, row and bin. Bin k starts at ``origin + (first + k) * width``.

    Widths that are not in `ladder` double. Bins before the last `kept` time units are dropped.
    """

    def __init__(
        self,
        n_amounts: int,
        origin: float,
        width: float,
        ladder: Mapping[float, int],
        kept: float = math.inf,
        dtype: type = float,
    ) -> None:
        self.origin, self.width, self.first = origin, width, 0
        self.sums: Floats = np.zeros((n_amounts, 0, 0), dtype)
        self._ladder, self._kept = ladder, kept

    @property
    def edges(self) -> Floats:
        return self.origin + self.width * (self.first + np.arange(self.sums.shape[2] + 1))

    def add(
        self, rows: Integers, starts: Floats, ends: Floats, amounts: Floats, most_bins: int
    ) -> None:
        """Spread each column of `amounts` evenly from its start to its end, in its row."""
        self._cover(int(rows.max()) + 1, float(starts.min()), float(ends.max()), most_bins)
        a, b = ((times - self.origin) / self.width - self.first for times in (starts, ends))
        if a.min() < 0:  # which is before the bins that are kept
            share = np.divide(b.clip(0) - a.clip(0), b - a, out=(a >= 0) * 1.0, where=b > a)
            a, b, amounts = a.clip(0), b.clip(0), amounts * share
        low, high = int(a.min()), min(int(b.max()) + 1, self.sums.shape[2])
        present, rows = np.unique(rows, return_inverse=True)
        size = high - low + 1
        heads, tails = a.astype(int), b.astype(int)
        crosses = tails > heads
        whole = np.divide(1.0, b - a, out=np.zeros(len(a)), where=crosses)  # a whole bin's share
        head_shares, tail_shares = (
            np.where(crosses, (heads + 1 - a) * whole, 1),
            (b - tails) * whole,
        )
        inner = whole * (tails > heads + 1)
        heads, tails = heads - low + rows * size, tails - low + rows * size

        def summed(places: Integers, values: Floats) -> Floats:
            return np.bincount(places, values, len(present) * size).astype(float).reshape(-1, size)

        for sums, values in zip(self.sums, amounts, strict=True):
            added = summed(heads, values * head_shares) + summed(tails, values * tail_shares)
            if inner.any():
                steps = summed(heads + 1, values * inner) - summed(tails, values * inner)
                added += steps.cumsum(axis=1)
            sums[present, low:high] += added[:, :-1]

    def widen(self) -> None:
        group = self._ladder.get(self.width, 2)
        before = self.first % group
        after = -(before + self.sums.shape[2]) % group
        padded = np.pad(self.sums, ((0, 0), (0, 0), (before, after)))
        self.sums = padded.reshape(*padded.shape[:2], padded.shape[2] // group, group).sum(axis=3)
        self.first, self.width = self.first // group, self.width * group

    def _cover(self, n_rows: int, start: float, end: float, most_bins: int) -> None:
        while True:
            low, high = (math.floor((t - self.origin) / self.width) for t in (start, end))
            high += 1
            if n_bins := self.sums.shape[2]:
                low, high = min(low, self.first), max(high, self.first + n_bins)
            if self._kept < math.inf:
                low = max(low, high - 1 - math.ceil(self._kept / self.width))
            if high - low <= most_bins:
                break
            self.widen()
        n_amounts, old_rows, _ = self.sums.shape
        if (low, high) == (self.first, self.first + n_bins) and n_rows <= old_rows:
            return
        sums = np.zeros((n_amounts, max(n_rows, old_rows), high - low), self.sums.dtype)
        if (stop := self.first + n_bins) > (begin := max(low, self.first)):
            sums[:, :old_rows, begin - low : stop - low] = self.sums[:, :, begin - self.first :]
        self.sums, self.first = sums, low
