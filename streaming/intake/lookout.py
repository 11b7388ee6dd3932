"""Rows that leap far ahead of their feed, which wait until later rows show what they are.

One row cannot tell a wrong date from the end of a long silence, but the next rows can. If they go
on from the new time, the silence was real. If they go on from the old time, the row is stray. No
verdict depends on how the rows are cut into batches.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document, Floats, Integers

#: A row leaps if it would move the clock further than this many recent steps did together.
_STEPS = 10
#: Seconds. No shorter step is a leap, which spares busy feeds the work. Any longer step is one,
#: unless the feed's usual step is nearly as long, as for daily bins.
_LEAST_LEAP, _SURE_LEAP = 10.0, 12 * 3600.0
#: Times without a calendar have no such bounds, so their leaps must be this many times longer.
_WITHOUT_CALENDAR = 100.0
_WITNESSES = 3  # rows that settle a leap either way, so that two stray rows prove nothing
#: Seconds. A row that is less far ahead may be early and not wrong, and so waits for its turn.
_EARLY = 3600.0
#: The steps of the clock, by other keys, that show a leap to be stray. Those keys may just run
#: behind, so it takes many.
_BYSTANDERS = 100
_MOST_WAITING = 100  # rows; with more than this, a part of the feed really is ahead
_LAST_SILENCE = 7 * 86_400.0  # seconds of silence that a feed's last rows alone can show
_FEW = 4000  # rows, which cost no more to look at than to skip


class Verdicts(NamedTuple):
    """Places among the rows that were given."""

    passed: Integers  # in the order in which to take them
    strays: list[int]
    waiting: list[int]


@dataclass(slots=True)
class _Leap:
    row: int
    n_own: int = 0  # the rows of its key that have passed it by
    n_steps: int = 0  # that the clock has made meanwhile


@dataclass(slots=True, eq=False)
class Lookout:
    """Guards one clock. Its caller keeps the rows that wait, and puts them before the next ones."""

    has_calendar: bool
    lateness: float = 0.0  # by which any row may be ahead of the others
    marks: Floats = field(default_factory=lambda: np.empty(0))  # the clock's latest readings
    expected: float = -math.inf  # a time that is known to have come, though no row has shown it
    leaps: list[_Leap] = field(default_factory=list)

    @property
    def clock(self) -> float:
        return float(self.marks[-1]) if len(self.marks) else -math.inf

    def join(self, clock: float, steps: Iterable[float]) -> None:
        """Begin on a feed that has been running, if some of its latest `steps` are known."""
        if known := [step for step in steps if 0 < step < math.inf]:
            self._move(np.array([clock - min(known), clock]))

    def screen(self, times: Floats, keys: Integers) -> Verdicts | None:
        """Judge rows, of which the first are those that waited. None means that all pass."""
        done, passed, strays = len(self.leaps), list[Integers](), list[int]()
        if not done and (done := self._pass_plain(times, keys, slice(None))) == len(times):
            return None
        if not self.leaps:
            passed.append(np.arange(done))
        passed.append(np.array(self._release(times, self._limit(self.expected)), np.intp))
        count = 0
        while done < len(times):
            passed.append(np.array(self._judge(times, keys, done, strays), np.intp))
            # Looking only a little further than last time bounds the work that a leap undoes.
            count = self._pass_plain(times, keys, slice(done + 1, done + 4 * count + _FEW // 10))
            passed.append(np.arange(done + 1, done := done + 1 + count))
        waiting = [leap.row for leap in self.leaps]
        for place, leap in enumerate(self.leaps):
            leap.row = place
        return Verdicts(np.concatenate(passed), strays, waiting)

    def finish(self, times: Floats, now: float = math.inf) -> Verdicts:
        """Judge the rows that wait at the feed's end, when the computer's clock shows `now`."""
        leaps, self.leaps, passed, strays = self.leaps, [], list[int](), list[int]()
        for leap in sorted(leaps, key=lambda leap: times[leap.row]):
            furthest = self._limit(self.clock, _EARLY)
            if not leap.n_steps:  # the feed has not gone on without it, so it may end a silence
                longest = self._limit(self.clock, _LAST_SILENCE) if self.has_calendar else math.inf
                furthest = max(furthest, min(longest, now if now > self.clock else math.inf))
            if times[leap.row] <= furthest or not len(self.marks):
                self._move(times[[leap.row]])
                passed.append(leap.row)
            else:
                strays.append(leap.row)
        return Verdicts(np.array(sorted(passed), np.intp), strays, [])

    def to_dict(self) -> Document:
        return {
            "marks": self.marks.tolist(),
            "expected": finite_or_none(self.expected),
            "leaps": [[leap.n_own, leap.n_steps] for leap in self.leaps],
        }

    def restore(self, values: Document, n_waiting: int) -> Self:
        self.marks = np.array(values["marks"], float)
        self.expected = float_or(values["expected"], -math.inf)
        self.leaps = [_Leap(row, *map(int, seen)) for row, seen in enumerate(values["leaps"])]
        if len(self.leaps) != n_waiting or self.marks.shape not in ((0,), (1,), (2 * _STEPS + 1,)):
            raise ValueError("the rows that are ahead of the clock do not fit together")
        return self

    def _reaches(self, marks: Floats) -> Floats:
        """The longest step that is no leap, after each of the `marks` that has a full past."""
        spans = marks[_STEPS:] - marks[:-_STEPS]
        is_regular = spans[_STEPS:] == spans[:-_STEPS]  # as bins are, which then leap sooner
        spans = np.minimum(spans[_STEPS:], spans[:-_STEPS])  # so that one silence changes nothing
        if not self.has_calendar:
            return _WITHOUT_CALENDAR * spans + self.lateness
        most = np.maximum(np.where(is_regular, _LEAST_LEAP, _SURE_LEAP), spans / 4)
        return np.clip(spans, _LEAST_LEAP, most) + self.lateness

    def _limit(self, clock: float, least: float = 0.0) -> float:
        """The latest time that is no leap from `clock`, or is within `least` seconds of it."""
        if len(self.marks) < 2:  # no step is known
            return (
                clock + max(least, _LEAST_LEAP) + self.lateness if self.has_calendar else math.inf
            )
        return clock + max(self._reaches(self.marks)[0], least * self.has_calendar)

    def _move(self, times: Floats) -> None:
        """Put the clock forward by rows that pass. The first step stands for those before it."""
        new = np.unique(np.maximum.accumulate(np.append(self.marks[-1:], times)))
        marks = np.append(self.marks[:-1], new)
        if len(self.marks) < 2 <= len(marks):
            marks = np.append(
                marks[0] - (marks[1] - marks[0]) * np.arange(2 * _STEPS, 0, -1), marks
            )
        self.marks = marks[-2 * _STEPS - 1 :].copy()

    def _pass_plain(self, times: Floats, keys: Integers, rows: slice) -> int:
        """Pass the first of some `rows` that need no verdict, and return how many those were."""
        waiting, times = times, times[rows]
        for leap in self.leaps:
            matters = times >= waiting[leap.row]
            if leap.n_own < _WITNESSES:
                matters |= keys[rows][: len(times)] == keys[leap.row]
            times = times[: matters.argmax()] if matters.any() else times
        if not len(times) or len(self.marks) < 2:  # until its first step, the clock has no reach
            return int(np.append(times > self.clock, True).argmax())
        if not self.leaps and len(times) > _FEW and (times[1:] >= times[:-1]).all():
            return self._pass_ordered(times, keys[rows])
        moving = np.flatnonzero(times > np.maximum.accumulate(np.append(self.clock, times[:-1])))
        marks = np.append(self.marks, times[moving])
        before = np.maximum(marks[2 * _STEPS : -1], self.expected)
        stops = moving[marks[2 * _STEPS + 1 :] > before + self._reaches(marks)[:-1]]
        if self.leaps:
            lacking = [_BYSTANDERS - leap.n_steps for leap in self.leaps]
            stops = np.append(stops, moving[[n - 1 for n in lacking if 0 < n <= len(moving)]])
        elif len(stops):  # a leap needs no verdict if its witnesses are at hand, and in order
            places = stops[:, None] + np.arange(_WITNESSES)
            in_order = (np.diff(times.take(places, mode="clip")) >= 0).all(axis=1)
            stops = stops[~in_order | (places[:, -1] >= len(times))]
        count = int(stops.min(initial=len(times)))
        n_steps = int(moving.searchsorted(count))
        self.marks = marks[n_steps:][: 2 * _STEPS + 1].copy()
        for leap in self.leaps:
            leap.n_steps += n_steps
        return count

    def _pass_ordered(self, times: Floats, keys: Integers) -> int:
        """The same for rows in order. They bear each other out, so only the last need a look."""
        first = stop = len(times) - _WITNESSES
        for _ in self.marks:
            first = int(times.searchsorted(times[max(first - 1, 0)]))
        self._move(times[first:stop])
        return stop + self._pass_plain(times, keys, slice(stop, None))

    def _judge(self, times: Floats, keys: Integers, row: int, strays: list[int]) -> list[int]:
        """Take one row, and return the rows that pass because of it."""
        passed, queue, reached = list[int](), deque([row]), self.expected
        while queue:
            if times[row := queue.popleft()] > self._limit(max(self.clock, reached)):
                self.leaps.append(_Leap(row))
                if witnesses := self._witnesses(keys):
                    # They bear out only the earliest of their times, so each is judged again.
                    self.leaps = [leap for leap in self.leaps if leap.row not in witnesses]
                    reached = times[witnesses].min()
                    queue.extendleft(reversed(witnesses))
                continue
            is_step = bool(times[row] > self.clock)
            passed += [*self._release(times, times[row]), row]
            self._move(times[[row]])
            for leap in list(self.leaps):
                is_own = leap.n_own < _WITNESSES and bool(keys[leap.row] == keys[row])
                leap.n_own, leap.n_steps = leap.n_own + is_own, leap.n_steps + is_step
                by_own = is_own and leap.n_own == _WITNESSES
                is_due = by_own or (is_step and leap.n_steps == _BYSTANDERS)
                if is_due and times[leap.row] > self._limit(
                    self.clock, _EARLY if by_own else _SURE_LEAP
                ):
                    self.leaps.remove(leap)
                    strays.append(leap.row)
        return passed

    def _witnesses(self, keys: Integers) -> list[int]:
        """The rows that show, with the latest leap, that time has really moved on; or none."""
        key = keys[self.leaps[-1].row]
        in_a_row = [leap.row for leap in self.leaps if not leap.n_steps]
        of_its_key = [leap.row for leap in self.leaps if not leap.n_own and keys[leap.row] == key]
        for rows in (in_a_row, of_its_key):
            if len(rows) >= _WITNESSES:
                return rows
        return [leap.row for leap in self.leaps] if len(self.leaps) > _MOST_WAITING else []

    def _release(self, times: Floats, until: float) -> list[int]:
        """The rows that wait and whose turn has come, in order."""
        due = [leap.row for leap in self.leaps if times[leap.row] <= until]
        if due:
            self.leaps = [leap for leap in self.leaps if times[leap.row] > until]
            due.sort(key=times.__getitem__)
            self._move(times[due])
        return due
