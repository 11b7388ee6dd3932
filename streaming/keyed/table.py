"""`KeyTable`: the keys of a keyed monitor, each with its monitor and when it was last heard."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tick_inhib.core.data.names import MOST_LOOKALIKES, likeness, lookalike_note
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.warnings import ReadingNote
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.base import Monitor, around
from tick_inhib.streaming.intake.intake import Intake

#: A key's last event, how far that was behind its partition's clock as it arrived, the reading of
#: that clock at which the key can next raise an alarm or expire, and the partition.
_TIMES = np.dtype([("last", "f8"), ("lag", "f8"), ("due", "f8"), ("partition", "i8")])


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

    @property
    def latest(self) -> float:
        return max(self.clocks.values(), default=-math.inf)

    def intake(self, slot: int) -> Intake[Any]:
        return self.members[slot][1].intake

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
        self.members[slot] = key, around(intake or self.original.intake.for_key(key), self.kind)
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
            for intake in (self.original.intake, *map(self.intake, self.slots.values())):
                intake.set_arguments(arguments)


def of_key(key: str, alarms: list[Alarm]) -> list[Alarm]:
    return [dataclasses.replace(alarm, key=key) for alarm in alarms]


def in_order(alarms: Iterable[Alarm]) -> list[Alarm]:
    return sorted(alarms, key=lambda alarm: (alarm.time, alarm.key))
