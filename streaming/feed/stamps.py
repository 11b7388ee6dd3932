"""`StampZone`: the local time that a feed's own stamps show, for a feed without a named zone."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from tick_inhib.core.util.typing import Document, Floats

_DAY = 86_400.0
_STEP = 900.0  # seconds: every zone changes its offset at a whole quarter of an hour
_SUMMER = 3600.0  # seconds by which summer time moves a clock at most
_GONE = 8 * _DAY  # an offset is out of use after this long, which a weekly job never takes
_STRAY = 40 * _DAY  # a row this far from the one before is further than a monthly one would be
_ALWAYS = -1e12  # a Unix time before that of any row


class Change(NamedTuple):
    """The offsets from UTC, in seconds, that hold from `time` on."""

    time: float
    shown: float  # by the stamps, and so by alarms
    #: It moves only with summer time. If a server is set to another zone, its users keep their day.
    of_rhythm: float


@dataclass(eq=False)
class StampZone:
    """One clock for all of a feed's keys, which `follow` sets as the rows come.

    If hosts write different offsets, the clock keeps to one of them. A new offset takes over at
    once if it is summer time's step from the present one, and gives way for good if that one comes
    again. Any other offset takes over only when the present one is out of use.
    """

    changes: list[Change] = field(default_factory=list)
    #: For each offset, the oldest first: the times of its first row and of its latest.
    seen: dict[float, tuple[float, float]] = field(default_factory=dict)
    previous: float = _ALWAYS  # the time of the last row
    settled: float = _ALWAYS  # no change is expected before this time

    def __str__(self) -> str:
        return "the stamps' local time"

    def at(self, time: float) -> Change:
        """The change that is in force at `time`. Before any stamp has come, that is UTC."""
        return self.changes[self._place(time) - 1] if self.changes else Change(_ALWAYS, 0.0, 0.0)

    def offsets(self, time: float) -> tuple[float, float, float]:
        """As `zones.offsets`. What lies ahead is unknown, so the caller must ask again by then."""
        if not self.changes:
            return 0.0, math.inf, 0.0
        place = self._place(time)
        until = min(max(self.settled, _floor(time) + _STEP), _floor(time) + _GONE)
        if place < len(self.changes):
            until = min(until, self.changes[place].time)
        offset = self.changes[place - 1].of_rhythm
        return offset, until, offset

    def keep_utc(self, time: float, offset: float) -> None:
        """Begin at a row with this `offset`, for a rhythm that has been learned in UTC."""
        self.changes, self.seen = [Change(_ALWAYS, offset, 0.0)], {offset: (time, time)}

    def follow(self, times: Floats, offsets: Floats) -> Iterator[slice]:
        """Learn from rows, and give them back in stretches. An offset is NaN if a row has none.

        Each stretch must reach the monitors before the next is asked for. They then learn of a
        change just as its row comes, however the feed is cut.
        """
        if not len(times):
            return
        if not self.changes and len(shown := offsets[np.isfinite(offsets)]):
            self.changes = [Change(_ALWAYS, shown.item(0), shown.item(0))]
        is_near = np.abs(np.diff(times, prepend=self.previous)) < _STRAY
        own = np.where(is_near, offsets, np.inf)  # which cuts a run, and is then passed over
        steps, done = np.floor(times / _STEP), 0
        edges = np.flatnonzero((own[1:] != own[:-1]) | (steps[1:] != steps[:-1]))
        firsts, lasts = np.append(0, edges + 1), np.append(edges, len(times) - 1)
        usable = np.isfinite(own[firsts])
        runs = (column[usable] for column in (firsts, times[firsts], times[lasts], own[firsts]))
        for row, first, last, offset in zip(*(column.tolist() for column in runs), strict=True):
            if change := self._hear(offset, first, last):
                if row > done:
                    yield self._stretch(times, done, row)
                done = row
                self._enter(change)
        self.previous = times.item(-1)
        yield self._stretch(times, done, len(times))

    def to_dict(self) -> Document:
        seen = [[offset, *span] for offset, span in self.seen.items()]
        return vars(self) | {"changes": list(map(list, self.changes)), "seen": seen}

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        changes = [Change(*map(float, change)) for change in values["changes"]]
        seen = {float(offset): (float(a), float(b)) for offset, a, b in values["seen"]}
        return cls(changes, seen, float(values["previous"]), float(values["settled"]))

    def _place(self, time: float) -> int:
        return bisect.bisect(self.changes, time, lo=1, key=attrgetter("time"))

    def _stretch(self, times: Floats, first: int, stop: int) -> slice:
        """The earlier of its last two rows settles the past, as one of them may be a stray."""
        self.settled = _floor(float(times[first:stop][-2:].min()))
        return slice(first, stop)

    def _hear(self, offset: float, first: float, last: float) -> Change | None:
        """Note some rows with one offset in one quarter hour, and return any change they make."""
        present, start = self.at(first).shown, _floor(first)
        since, latest = self.seen.get(offset, (first, first))
        if offset != present and start - latest > _GONE:
            since = first
            del self.seen[offset]
        self.seen[offset] = since, last
        if offset == present:
            return None
        if present not in self.seen:  # only the feed's very first row has had it
            return Change(_ALWAYS, offset, offset)
        order, heard = list(self.seen), self.seen[present][1]
        displaced = self.at(self.at(first).time - _STEP).shown
        is_back = offset == displaced and order.index(offset) < order.index(present)
        succeeds = since > heard and abs(offset - present) <= _SUMMER
        if not (is_back or succeeds or start - heard > _GONE):
            return None
        before = self.at(start - _STEP)
        step = offset - before.shown
        return Change(start, offset, before.of_rhythm + (step if abs(step) <= _SUMMER else 0.0))

    def _enter(self, change: Change) -> None:
        """It replaces any change at the same time, which it may undo."""
        self.changes = [other for other in self.changes if other.time != change.time]
        if change.time == _ALWAYS or self.at(change.time).shown != change.shown:
            bisect.insort(self.changes, change)


def _floor(time: float) -> float:
    return time // _STEP * _STEP
