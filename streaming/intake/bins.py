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
from tick_inhib.streaming.intake.readings import MOST_MISSED, Climb, Meter
from tick_inhib.streaming.intake.repeats import Repeats
from tick_inhib.streaming.intake.rows import NO_ROWS, Rows

_GAPS = 9  # a bin is as wide as the median of this many gaps, so a missing row does not widen it
_STAGGER = 10.0  # seconds by which the nodes' rows of one bin may be stamped apart


class Bins(NamedTuple):
    starts: Floats
    widths: Floats
    rows: Rows  # a count is NaN if it is unknown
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
    repeats: Repeats = field(default_factory=Repeats)
    climb: Climb = field(default_factory=Climb)
    meter: Meter | None = None  # if the rows hold readings of a rate or a counter

    @classmethod
    def of(cls, measure: str | None) -> Self:
        """A fresh one, for rows that hold counts or else readings of this `measure`."""
        return cls(meter=Meter(measure) if measure else None)

    def add(self, rows: Rows) -> Iterator[Bins]:
        """Take rows in order, and give the bins that are complete."""
        if not len((rows := self.repeats.sift(rows, self.meter is not None)).times):
            return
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

    def waiting_since(self, time: float) -> float:
        """The time beyond which the feed cannot yet be judged at `time`; infinite if there is none.

        A reading that has not come may only have been missed, which the next one would show.
        """
        patience = (MOST_MISSED + 1.5) * np.median(self.gaps) if self.meter and self.gaps else None
        if patience and min(time, self.held.start) < self.last_start + patience:
            return self.last_start
        return self.held.start

    def check(self) -> list[Warning] | None:
        """Warnings, once the counts have turned out not to be what they seem."""
        messages = []
        if self.climb.is_counter:
            messages.append(
                "The counts keep rising and never fall, as those of a cumulative counter do. If "
                "they are running totals, the alarms mean nothing: name the column with --counter "
                "in place of --count, or in Python give the differences between the totals."
            )
        if (time := self.repeats.first_copy) is not None:
            stamp = np.datetime64(math.floor(time), "s")
            what = "for one node" if self.meter else "with the same count"
            messages.append(
                f"The stamp {stamp}Z comes twice {what}, in a feed that has had one row for each "
                "stamp. Such a repeated row is taken once. If the rows are of different hosts, "
                "say, give each its own node or key."
            )
        return list(map(DataWarning, messages)) or None

    def flush(self) -> Iterator[Bins]:
        if len(self.held.times) and self.gaps:
            yield from self._give(len(self.held.times))

    def to_dict(self) -> Document:
        return {
            "held": [
                *self.held.to_lists()[:2],
                [*map(finite_or_none, self.held.all_counts.tolist())],
            ],
            "waits": self.waits,
            "last_start": finite_or_none(self.last_start),
            "gaps": self.gaps,
            "start": finite_or_none(self.start),
            "present": sorted(self.present),
            "repeats": self.repeats.to_dict(),
            "climb": self.climb.to_dict(),
            "meter": self.meter and self.meter.to_dict(),
        }

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        (times, nodes, counts), gaps = values["held"], list(map(float, values["gaps"]))
        held = Rows.from_lists([times, nodes, [0] * len(counts)], UNNAMED + 1)  # no index is used
        held = held._replace(counts=np.array(counts, float))
        if held.all_counts.ndim > 1 or not np.isfinite(gaps).all():
            raise ValueError("the rows that wait for their bin do not fit together")
        last_start, start = (float_or(values[name], -math.inf) for name in ("last_start", "start"))
        binner = cls(held, bool(values["waits"]), last_start, gaps, start, set(values["present"]))
        if "repeats" in values:  # older monitors have neither
            binner.repeats = Repeats.from_dict(values["repeats"])
            binner.climb = Climb.from_dict(values["climb"])
        if values.get("meter"):
            binner.meter = Meter.from_dict(values["meter"])
        return binner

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
            yield from self._give(count)

    def _give(self, count: int) -> Iterator[Bins]:
        rows, self.held = self.held.split(count)
        opens = np.append(True, np.diff(rows.times) > 0)
        starts = rows.times[opens]
        new = np.diff(starts, prepend=self.last_start)
        known = np.isfinite(new) & (new > 0)
        gaps = np.append(self.gaps, new[known])
        medians = np.median(sliding_window_view(gaps, _GAPS), axis=1)
        widths, places, before = medians[known.cumsum()], opens.cumsum() - 1, self.last_start
        self.gaps, self.last_start = gaps[-_GAPS:].tolist(), float(starts[-1])
        if self.meter:
            rows = self.meter.counts(rows, widths[places], before)
            own, places = np.unique(rows.times, return_inverse=True)  # with those that were missed
            starts, widths = own, widths[starts.searchsorted(own)]
        elif self.climb.is_looking:
            self.climb.add(starts, np.bincount(places, rows.all_counts).astype(float))
        if len(starts):
            yield Bins(starts, widths, rows, places)
