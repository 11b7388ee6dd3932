"""`KeyTable`: the keys of a keyed monitor, each with its monitor and when it was last heard."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.data.names import MOST_LOOKALIKES, likeness, lookalike_note
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.warnings import ReadingNote
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.base import Monitor, around
from tick_inhib.streaming.intake.intake import Intake
from tick_inhib.streaming.intake.lookout import Lookout
from tick_inhib.streaming.intake.opening import Beginning

#: A key's last event, how far that was behind its partition's clock as it arrived, the reading of
#: that clock at which the key can next raise an alarm or expire, and the partition.
_TIMES = np.dtype([("last", "f8"), ("lag", "f8"), ("due", "f8"), ("partition", "i8")])
_MOST_NOTES = 10  # about the keys' first rows in one run, since any of 100,000 keys may have one


class Waiting(NamedTuple):
    """A row that is ahead of its partition's clock, as JSON values."""

    time: float
    key: str
    node: int | str | None  # its name, if nodes are taken as they come
    n_events: float | None  # its count, or None if that is unknown
    about: Any  # whatever the caller needs to tell of the row


class KeyTable:
    """Each key has a slot, which is its place in `members` and `times`.

    A key's monitor is of the class `kind`, and starts as a clone of `original`.
    """

    def __init__(self, original: Monitor, kind: type[Monitor]) -> None:
        self.original, self.kind = original, kind
        self.max_keys, self.expire_after = 1, math.inf
        self.slots: dict[str, int] = {}
        self.members: list[Any] = []  # for each slot, its key and monitor, or None if it is free
        self.free: list[int] = []
        self.times = np.zeros(0, _TIMES)
        self.clocks: dict[int, float] = {}  # of each partition that has brought a row
        self.spellings: dict[str, str] = {}  # by their likeness, the keys that differ from it
        self.n_expired = self.n_lookalikes = 0
        self.clock_checked = False  # once one key's clock has been checked, no other's is
        self.n_notes = 0
        self.lookouts: dict[int, tuple[Lookout, list[Waiting]]] = {}  # by partition
        self.least_lateness = 0.0  # of keys that learn theirs
        span = original.intake.detector.reference_span()
        self.beginning = Beginning(span[0] if span else math.inf)

    @property
    def latest(self) -> float:
        return max(self.clocks.values(), default=-math.inf)

    def intake(self, slot: int) -> Intake[Any]:
        return self.members[slot][1].intake

    def lookout(self, partition: int) -> tuple[Lookout, list[Waiting]]:
        """A partition's lookout, and the rows that wait for its verdict."""
        if partition not in self.lookouts:
            given = self.original.intake.arguments
            lookout = Lookout(given.HAS_CALENDAR, given.fixed_lateness)
            self.lookouts[partition] = lookout, []
            if partition in self.clocks:  # as in a stored table that had no lookouts
                steps = (self.intake(slot).last_step for slot in self.slots.values())
                lookout.join(self.clocks[partition], steps)
        return self.lookouts[partition]

    def adopt(self, intake: Intake[Any]) -> Intake[Any]:
        """Make an intake that of a key, whose table looks out for it and knows when it began."""
        intake.lookout = None
        if intake.opening and intake.opening.taught_until is None:
            intake.opening.beginning = self.beginning
        intake.allow_lateness(self.least_lateness)
        intake.choose_path()
        return intake

    def allow_lateness(self, least: float) -> None:
        """Keep the lateness that the keys learn from falling below `least`."""
        if least != self.least_lateness:
            self.least_lateness = least
            for slot in self.slots.values():
                self.intake(slot).allow_lateness(least)
            self.reschedule()

    def take_notes(self, intake: Intake[Any]) -> list[Warning]:
        """A key's warnings about its first rows, unless there have been enough of those."""
        notes = intake.take_notes()[: _MOST_NOTES - self.n_notes]
        self.n_notes += len(notes)
        return notes

    def admit(self, key: str, intake: Intake[Any] | None = None) -> int:
        """Give `key` a slot, with a fresh state unless one is given."""
        if not self.free:
            size = len(self.members)
            self.free = list(range(size + size // 4 + 3, size - 1, -1))
            self.members += [None] * len(self.free)
            unused = np.full(len(self.free), np.array((0, 0, np.inf, 0), _TIMES))
            self.times = np.append(self.times, unused)
        if (plain := likeness(key)) != key:
            self.spellings[plain] = key
        slot = self.slots[key] = self.free.pop()
        intake = self.adopt(intake or self.original.intake.for_key(key))
        self.members[slot] = key, around(intake, self.kind)
        self.times[slot] = -math.inf, 0.0, math.inf, 0
        return slot

    def expire(self, key: str, last: float) -> list[Alarm]:
        """Forget a key, and return what it had to report by the time that it expired."""
        intake, end = self.intake(self.slots[key]), last + self.expire_after
        alarms = intake.peek(end) + intake.flush() + intake.detector.expire(end)
        slot = self.slots.pop(key)
        if self.spellings.get(plain := likeness(key)) == key:
            del self.spellings[plain]
        self.members[slot], self.times["due"][slot] = None, math.inf
        self.free.append(slot)
        self.n_expired += 1
        return of_key(key, alarms)

    def schedule(self, slot: int, last: float, lag: float, partition: int) -> None:
        """Write down a key's times, and work out when it is next due."""
        due = min(self.intake(slot).quiet_until(), last + self.expire_after)
        self.times[slot] = last, lag, due + lag, partition

    def reschedule(self) -> None:
        for slot in self.slots.values():
            last, lag, _, partition = self.times[slot].item()
            self.schedule(slot, last, lag, partition)

    def schedule_many(
        self, slots: Any, lasts: Floats, clocks: Floats, quiet_until: Any, partition: int
    ) -> None:
        """As `schedule`, from the partition's clock as each of the last events came."""
        lags = np.maximum(clocks - lasts, 0.0)
        dues = np.minimum(quiet_until, lasts + self.expire_after) + lags
        for field, new in zip(_TIMES.names or (), (lasts, lags, dues, partition), strict=True):
            self.times[field][slots] = new

    def check_lookalike(self, key: str) -> list[Warning]:
        """A note if a new key looks like one that is known."""
        plain = likeness(key)
        other = plain if plain in self.slots else self.spellings.get(plain)
        if other is None or self.n_lookalikes >= MOST_LOOKALIKES:
            return []
        self.n_lookalikes += 1
        return [ReadingNote(lookalike_note("key", other, key))]

    def retune(self, **values: Any) -> None:
        """Give all keys other values of the `LIVE` arguments, and keep what they have learned."""
        before = self.original.intake.arguments
        if (arguments := dataclasses.replace(before, **values)) != before:
            self.original.intake.set_arguments(arguments)
            for intake in map(self.intake, self.slots.values()):
                intake.set_arguments(arguments)
                self.adopt(intake)


def of_key(key: str, alarms: list[Alarm]) -> list[Alarm]:
    return [dataclasses.replace(alarm, key=key) for alarm in alarms]


def in_order(alarms: Iterable[Alarm]) -> list[Alarm]:
    return sorted(alarms, key=lambda alarm: (alarm.time, alarm.key))
