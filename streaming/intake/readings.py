"""Readings of a rate or of a counter as counts, and a counter that was given as counts."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tick_inhib.core.util.typing import Document, Floats
from tick_inhib.streaming.intake.rows import Rows

#: What a column may hold in place of counts: events a second, or a running total of events.
RATE, COUNTER = "rate", "counter"
#: So many readings in a row may be missed, as by a scraper that restarts. Their bins are unknown.
#: A longer silence is the feed's own, and its bins are empty.
MOST_MISSED = 3

_RISES = 20  # in a row: counts that vary at random do that far less than once in a billion
_LONGEST_MORNING = 18 * 3600.0  # seconds for which a daily rhythm may keep rising
_ROUGH = 20.0  # times their level: the mean squared bend of counts at random is 6 times it
_FIRST_BINS = 2000  # in which a counter is looked for; over a day of minutes


@dataclass(slots=True, eq=False)
class Meter:
    """Gives each bin's counts from its readings. A counter's rise goes to the bin that shows it."""

    measure: str
    #: For each node, the time of its last reading, and the counter's value then. For a rate, that
    #: value is the part of an event which rounding has left over.
    last: dict[int, tuple[float, float]] = field(default_factory=dict)

    def counts(self, rows: Rows, widths: Floats, before: float) -> Rows:
        """One row for each node in each bin, and one with a NaN for each reading that was missed.

        The `rows` are of whole bins, and each has its bin's width. The last bin began at `before`.
        """
        bins: dict[tuple[float, float], dict[int, float]] = {}
        columns = rows.times, widths, rows.nodes, rows.all_counts
        for time, width, node, value in zip(*(c.tolist() for c in columns), strict=True):
            values = bins.setdefault((time, width), {})
            values[node] = values.get(node, 0.0) + value
        found: list[tuple[float, int, float]] = []
        for (time, width), values in bins.items():
            if time == before and self.measure == COUNTER:  # a part of a total comes too late
                continue
            if time - before < (MOST_MISSED + 1.5) * width:
                missed = range(1, round((time - before) / width))
                found += [(before + k * width, n, math.nan) for k in missed for n in self.last]
            for node, (heard, _) in self.last.items():
                if node not in values and before < time < heard + (MOST_MISSED + 0.5) * width:
                    found.append((time, node, math.nan))
            found += [(time, n, self._count(time, width, n, value)) for n, value in values.items()]
            before = time
        times, nodes, counts = np.array(found).reshape(-1, 3).T.copy()
        return Rows(times, nodes.astype(np.uint16), np.zeros(len(times), np.int64), counts)

    def to_dict(self) -> Document:
        last = [[node, *reading] for node, reading in self.last.items()]
        return {"measure": self.measure, "last": last}

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        last = {int(node): (float(time), float(value)) for node, time, value in values["last"]}
        return cls(str(values["measure"]), last)

    def _count(self, time: float, width: float, node: int, value: float) -> float:
        if math.isnan(value):
            return value
        heard, kept = self.last.get(node, (None, 0.0))
        if self.measure == RATE:
            count = max(round(events := value * width + kept), 0)
            self.last[node] = time, events - count
            return count
        self.last[node] = time, value
        if heard is None or value < kept:  # nothing tells how far it rose before it was reset
            return math.nan
        rise, n_bins = round(value) - round(kept), (time - heard) / width
        return round(rise / n_bins) if round(n_bins) > 1 else rise


@dataclass(slots=True, eq=False)
class Climb:
    """Looks in a feed's first bins for a running total, which rises and never falls.

    A feed that grows may rise for a long time too, but its counts vary as counts do. A total is far
    smoother than that, or else it bends with the rhythm for longer than any morning lasts.
    """

    n_bins: int = 0
    since: float = 0.0  # the start of the bin that last fell
    sums: list[float] = field(default_factory=list)  # the latest different ones from then on
    is_counter: bool = False

    @property
    def is_looking(self) -> bool:
        return self.n_bins < _FIRST_BINS and not self.is_counter

    def add(self, starts: Floats, sums: Floats) -> None:
        room = _FIRST_BINS - self.n_bins
        self.n_bins += len(starts)
        for start, total in zip(starts[:room].tolist(), sums[:room].tolist(), strict=True):
            if math.isnan(total):
                continue
            if not self.sums or total < self.sums[-1]:
                self.since, self.sums = start, [total]
            elif total > self.sums[-1]:
                self.sums = [*self.sums[-_RISES:], total]
                if len(self.sums) > _RISES and self._is_total(start - self.since):
                    self.is_counter = True
                    return

    def to_dict(self) -> Document:
        sums = self.sums if self.n_bins < _FIRST_BINS else []
        return {"n_bins": self.n_bins, "since": self.since, "sums": list(sums)}

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        return cls(int(values["n_bins"]), float(values["since"]), list(map(float, values["sums"])))

    def _is_total(self, seconds: float) -> bool:
        sums = np.array(self.sums)
        rise, level, bend = np.diff(sums).mean(), sums.mean(), np.mean(np.diff(sums, 2) ** 2)
        if seconds > _LONGEST_MORNING:
            return not level / 2 < bend < _ROUGH * level
        return bool(rise / 2 < bend < level / 2)  # the rises vary as counts do, and the sums do not
