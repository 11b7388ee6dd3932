"""Rows of counts as bins: how wide each is, and when all of its rows have come."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.core.util.warnings import DataWarning
from tick_inhib.streaming.intake.nodes import UNNAMED
from tick_inhib.streaming.intake.rows import NO_ROWS, Rows

_GAPS = 9  # a bin is as wide as the median of this many gaps, so a missing row does not widen it
_WIDEST = 86_400.0  # seconds: the rhythm is learned day by day, so a bin is a day wide at most
_TOO_WIDE = 6 * _WIDEST  # rows this far apart hold the counts of weeks or months
_STAGGER = 10.0  # seconds by which the nodes' rows of one bin may be stamped apart


class Bins(NamedTuple):
    starts: Floats
    widths: Floats
    rows: Rows
    places: Integers  # each row's bin


@dataclass(slots=True, eq=False)
class Binner:
    """Passes each row on at once, until two have shared a time. Then a bin waits for the next.

    The first bin always waits, as only the next shows its width.
    """

    held: Rows = NO_ROWS
    waits: bool = False
    last_start: float = -math.inf  # of the bins that were passed on
    gaps: list[float] = field(default_factory=list)  # the latest, between those
    start: float = -math.inf  # of the latest bin, and the nodes that it has had
    present: set[int] = field(default_factory=set)

    def add(self, rows: Rows) -> Iterator[Bins]:
        """Take rows in order, and give the bins that are complete."""
        rows = self._aligned(rows)
        if not self.waits:
            before = self.held.times[-1] if len(self.held.times) else self.last_start
            if len(repeats := np.flatnonzero(np.diff(rows.times, prepend=before) == 0)):
                yield from self._add(rows.part(slice(repeats[0])))
                self.waits, rows = True, rows.part(slice(repeats[0], None))
        yield from self._add(rows)

    def due(self) -> float:
        """The time by which the bin that waits has surely had all its rows."""
        if not (len(self.held.times) and self.gaps):
            return math.inf
        return float(self.held.times[0] + max(np.median(self.gaps) / 2, _STAGGER))

    def check(self) -> list[Warning] | None:
        """A warning if the bins have turned out to be too wide."""
        if not self.gaps or min(self.gaps) <= _TOO_WIDE:
            return None
        message = (
            f"The rows are {np.median(self.gaps) / _WIDEST:.0f} days apart, but a bin can be "
            "a day wide at most, so the alarms mean little. Give counts for each day."
        )
        return [DataWarning(message)]

    def flush(self) -> Iterator[Bins]:
        if len(self.held.times) and self.gaps:
            yield self._give(len(self.held.times))

    def to_dict(self) -> Document:
        return {
            "held": [*self.held.to_lists()[:2], self.held.all_counts.tolist()],
            "waits": self.waits,
            "last_start": finite_or_none(self.last_start),
            "gaps": self.gaps,
            "start": finite_or_none(self.start),
            "present": sorted(self.present),
        }

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        (times, nodes, counts), gaps = values["held"], list(map(float, values["gaps"]))
        held = Rows.from_lists([times, nodes, [0] * len(counts)], UNNAMED + 1)  # no index is used
        held = held._replace(counts=np.array(counts, float))
        if held.all_counts.ndim > 1 or not np.isfinite(gaps).all():
            raise ValueError("the rows that wait for their bin do not fit together")
        last_start, start = (float_or(values[name], -math.inf) for name in ("last_start", "start"))
        return cls(held, bool(values["waits"]), last_start, gaps, start, set(values["present"]))

    def _aligned(self, rows: Rows) -> Rows:
        """The rows, with those of different nodes that come just after each other at one time."""
        if len(self.present) < 2 and (rows.nodes == next(iter(self.present), UNNAMED)).all():
            self.start, self.present = float(rows.times[-1]), {int(rows.nodes[-1])}
            return rows
        times = rows.times.tolist()
        for k, node in enumerate(rows.nodes.tolist()):
            if times[k] > self.start and (
                node in self.present or times[k] >= self.start + _STAGGER
            ):
                self.start, self.present = times[k], set()
            times[k] = self.start
            self.present.add(node)
        return rows._replace(times=np.array(times))

    def _add(self, rows: Rows) -> Iterator[Bins]:
        if not len(rows.times):
            return
        self.held = self.held.followed_by(rows)
        times = self.held.times
        if not self.gaps and times[-1] > times[0]:
            self.gaps = [float(times[times.searchsorted(times[0], "right")] - times[0])] * _GAPS
        count = int(times.searchsorted(times[-1])) if self.waits else len(times)
        if self.gaps and count:
            yield self._give(count)

    def _give(self, count: int) -> Bins:
        rows, self.held = self.held.split(count)
        opens = np.append(True, np.diff(rows.times) > 0)
        starts = rows.times[opens]
        new = np.diff(starts, prepend=self.last_start)
        known = np.isfinite(new) & (new > 0)
        gaps = np.append(self.gaps, new[known])
        medians = np.median(sliding_window_view(gaps, _GAPS), axis=1)
        self.gaps, self.last_start = gaps[-_GAPS:].tolist(), float(starts[-1])
        return Bins(starts, np.minimum(medians[known.cumsum()], _WIDEST), rows, opens.cumsum() - 1)
