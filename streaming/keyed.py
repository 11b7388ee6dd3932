"""`KeyedMonitor`: one monitor per key. It is the engine behind every source, and behind Spark."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from tick_inhib.core.arrays import Floats, Integers
from tick_inhib.core.storage import PathLike, load_document, save_document
from tick_inhib.streaming import inputs, snapshot
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.monitor import DriftMonitor

#: Why a row was refused.
LATE, TOO_MANY_KEYS = "late", "too many keys"

_ROW = np.dtype([("last", "f8"), ("lag", "f8"), ("due", "f8"), ("partition", "i8")])


class Taken(NamedTuple):
    alarms: list[tuple[Alarm, int | None]]  # each with the row that raised it, if one did
    refused: list[tuple[int, str]]


class KeyedMonitor(Mapping[str, DriftMonitor]):
    """Watches many feeds that arrive as one, each with a clone of `monitor`.

    Clones share the model and its calibration; if `monitor` has no model, each key learns its
    own. Events need to be in order within a key only. It is a read-only mapping from keys to
    their monitors.

    A key is silent for as long as the other keys' events have moved time on since its own last
    event arrived, so a key that merely runs behind the others does not stall. A stall is dated
    when it became one, so alarms on an ordered feed do not depend on how it is cut.

    Parameters
    ----------
    monitor : DriftMonitor
    max_keys : int, default 100,000
        A further key is refused. A one-node key that keeps a shared model takes 4 KB.
    expire_after : float, optional
        A key that is silent this long is forgotten, and starts afresh if it comes back.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> keyed = KeyedMonitor(DriftMonitor(SignedHawkes([1.0], [[0.0]], 1.0)))
    >>> keyed.update_many(["a", "b"], [0.0, 0.5])
    []
    >>> [(a.key, a.kind) for a in keyed.update_many(["a"] * 20, range(1, 21))]
    [('b', 'stall')]
    """

    def __init__(
        self, monitor: DriftMonitor, max_keys: int = 100_000, expire_after: float | None = None
    ) -> None:
        if not isinstance(monitor, DriftMonitor):
            raise ValueError(f"monitor must be a DriftMonitor, got {type(monitor).__name__}")
        if not max_keys >= 1:
            raise ValueError(f"max_keys must be at least 1, got {max_keys}")
        if expire_after is not None and not monitor.lateness < expire_after < math.inf:
            raise ValueError(
                f"expire_after must be finite and above the lateness, got {expire_after}"
            )
        self.monitor, self.max_keys = monitor, int(min(max_keys, 2**62))
        self.expire_after = None if expire_after is None else float(expire_after)
        self.n_expired = 0
        self._slots: dict[str, int] = {}
        self._members: list[tuple[str, DriftMonitor] | None] = []
        self._free: list[int] = []
        # Per slot: its last event, how far that was behind its partition's clock as it arrived,
        # and the reading of that clock at which the key next needs a look.
        self._table = np.zeros(0, _ROW)
        self._clocks: dict[int, float] = {}

    def __getitem__(self, key: str) -> DriftMonitor:
        return self._member(self._slots[str(key)])[1]

    def __iter__(self) -> Iterator[str]:
        return iter(self._slots)

    def __len__(self) -> int:
        return len(self._slots)

    def update(self, key: Any, t: float, node: Any = 0) -> list[Alarm]:
        """Take in one event, and return the alarms of any key."""
        return self.update_many([key], [t], [node])

    def update_many(self, keys: Any, times: Any, nodes: Any = None) -> list[Alarm]:
        """Take in events, and return their alarms in order of time. Keys are taken as text.

        If an event is bad or in its key's past, or a key is one too many, none is taken.
        """
        times = inputs.check_times(times, -math.inf, ordered=False)
        numbers = inputs.check_nodes(nodes, len(times), self.monitor._known)
        distinct, places = inputs.distinct_values(keys, len(times), "key")
        if any(key is None or (isinstance(key, float) and math.isnan(key)) for key in distinct):
            raise ValueError("a key is missing: it is None or NaN")
        names, merged = np.unique(
            np.array([str(key) for key in distinct], object), return_inverse=True
        )
        taken = self.take(merged[places], names.tolist(), times, numbers, strict=True)
        return [alarm for alarm, _ in taken.alarms]

    def advance(self, t: float) -> list[Alarm]:
        """Let time pass up to `t` for every key, and return the stalls."""
        time = inputs.check_time(t, -math.inf)
        return self._in_order(alarm for p in self._clocks for alarm in self._look(p, time))

    def flush(self) -> list[Alarm]:
        """Take in the events that a lateness allowance still holds."""
        return self._in_order(
            _keyed(a, key) for key, member in self.items() for a in member.flush()
        )

    def save(self, path: PathLike) -> None:
        """Write the whole state as versioned JSON, atomically."""
        save_document(path, "keyed monitor", snapshot.VERSION, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file from `save`."""
        document = load_document(path, "keyed monitor", snapshot.VERSION)
        with snapshot.reporting_damage(path):
            return cls.from_dict(document)

    def to_dict(self) -> dict[str, Any]:
        """The whole state as JSON values."""
        banks, rows = snapshot.Banks(), self._table.tolist()
        members = [
            [
                key,
                rows[slot][0],
                rows[slot][1],
                rows[slot][3],
                snapshot.capture(self[key], banks, False),
            ]
            for key, slot in self._slots.items()
        ]
        return {
            "monitor": snapshot.capture(self.monitor, banks),
            "banks": banks.to_list(),
            "max_keys": self.max_keys,
            "expire_after": self.expire_after,
            "n_expired": self.n_expired,
            "clocks": list(self._clocks.items()),
            "keys": members,
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        banks = snapshot.Banks.from_list(values["banks"])
        monitor = snapshot.restore(DriftMonitor, values["monitor"], banks)
        keyed = cls(monitor, values["max_keys"], values["expire_after"])
        keyed.n_expired = int(values["n_expired"])
        keyed._clocks = {int(partition): float(clock) for partition, clock in values["clocks"]}
        for key, last, lag, partition, stored in values["keys"]:
            member = snapshot.restore(DriftMonitor, {**values["monitor"], **stored}, banks)
            slot = keyed._admit(str(key), member)
            keyed._table[slot] = last, lag, keyed._due(member, last) + lag, partition
        return keyed

    def take(
        self,
        keys: Integers,
        names: list[str],
        times: Floats,
        nodes: Integers,
        partition: int = 0,
        strict: bool = False,
    ) -> Taken:
        """Take in checked rows of one ordered part of a source; `keys` index `names`.

        Rows that cannot be taken are left out and listed, or raise first if `strict`.
        """
        if not len(times):
            return Taken([], [])
        rows: Integers = np.argsort(keys.astype(np.min_scalar_type(len(names))), kind="stable")
        rows, refused = self._screen(keys, names, times, rows, strict)
        accepted = times.copy()
        accepted[[row for row, _ in refused]] = -math.inf
        clocks = np.maximum(np.maximum.accumulate(accepted), self._clocks.get(partition, -math.inf))
        if not len(rows):
            return Taken([], refused)
        times, nodes, counts = times[rows], nodes[rows], np.bincount(keys[rows])
        present = np.flatnonzero(counts)
        stops = counts[present].cumsum()
        lasts = np.maximum.reduceat(times, stops - counts[present])
        expiring = self.expire_after is not None
        found: list[tuple[Alarm, int | None]] = []
        slots, dues, first = [], [], 0
        for n, (key, stop) in enumerate(zip(present.tolist(), stops.tolist(), strict=True)):
            name = names[key]
            cuts = self._expiries(name, times[first:stop]) if expiring else ()
            for low, high in itertools.pairwise((first, *(first + cut for cut in cuts), stop)):
                if low < high:
                    slot = self._slots[name] if name in self._slots else self._admit(name)
                    member = self._member(slot)[1]
                    offset = low - member.n_events
                    for alarm in member._take(times[low:high], nodes[low:high]):
                        own = alarm.kind != "stall" and alarm.index + offset >= low
                        found.append(
                            (_keyed(alarm, name), int(rows[alarm.index + offset]) if own else None)
                        )
                if high < stop:
                    last = max(
                        self._table["last"][self._slots[name]],
                        times[low:high].max(initial=-math.inf),
                    )
                    found += [(alarm, None) for alarm in self._expire(name, last)]
            if member.lateness:
                lasts[n] = max(lasts[n], self._table["last"][slot])
            slots.append(slot)
            dues.append(self._due(member, lasts[n]))
            first = stop
        lags = np.maximum(clocks[rows[stops - 1]] - lasts, 0.0)
        for field, values in zip(
            _ROW.names or (), (lasts, lags, dues + lags, partition), strict=True
        ):
            self._table[field][slots] = values
        self._clocks[partition] = float(clocks[-1])
        found += [(alarm, None) for alarm in self._look(partition, float(clocks[-1]))]
        found.sort(key=lambda pair: (pair[0].time, -1 if pair[1] is None else pair[1], pair[0].key))
        return Taken(found, refused)

    def idle(self, waited: Mapping[int, float]) -> list[Alarm]:
        """The stalls there are if each partition has brought nothing for so long."""
        known = [(p, self._clocks[p] + time) for p, time in waited.items() if p in self._clocks]
        return self._in_order(alarm for p, clock in known for alarm in self._look(p, clock))

    def _screen(
        self, keys: Integers, names: list[str], times: Floats, rows: Integers, strict: bool
    ) -> tuple[Integers, list[tuple[int, str]]]:
        """The rows, grouped by key, without those that are late or of a key too many."""
        grouped, ordered = keys[rows], times[rows]
        starts = np.flatnonzero(np.append(True, grouped[1:] != grouped[:-1]))
        slots = np.array([self._slots.get(names[key], -1) for key in grouped[starts].tolist()])
        floors = np.full(
            len(starts), self.monitor._floor() if self.monitor.start_time is not None else -math.inf
        )
        floors[slots >= 0] = [self._member(slot)[1]._floor() for slot in slots[slots >= 0].tolist()]
        before = np.append(0.0, ordered[:-1])
        before[starts] = floors
        edges, bad, refused = np.append(starts, len(rows)), np.zeros(len(rows), bool), []
        new = np.flatnonzero(slots < 0)
        for group in new[np.argsort(rows[starts[new]])][max(self.max_keys - len(self), 0) :]:
            if strict:
                raise ValueError(
                    f"key {names[grouped[starts[group]]]!r} would be one more than max_keys="
                    f"{self.max_keys:,}; raise that, or use expire_after and advance"
                )
            bad[edges[group] : edges[group + 1]] = True
            refused += [
                (row, TOO_MANY_KEYS) for row in rows[edges[group] : edges[group + 1]].tolist()
            ]
        suspects = np.searchsorted(starts, np.flatnonzero((ordered < before) & ~bad), "right") - 1
        for group in np.unique(suspects) if not (strict and self.monitor.lateness) else ():
            part = slice(edges[group], edges[group + 1])
            reached = np.append(floors[group], ordered[part][:-1] - self.monitor.lateness)
            bad[part] = ordered[part] < np.maximum.accumulate(reached)
            late = rows[part][bad[part]].tolist()
            if strict and late:
                raise ValueError(
                    f"at position {late[0]}, the time {times[late[0]]} is in the past of key "
                    f"{names[keys[late[0]]]!r}"
                )
            refused += [(row, LATE) for row in late]
        return rows[~bad] if refused else rows, sorted(refused)

    def _member(self, slot: int) -> tuple[str, DriftMonitor]:
        member = self._members[slot]
        assert member is not None
        return member

    def _admit(self, key: str, member: DriftMonitor | None = None) -> int:
        member = member or DriftMonitor._assembled(self.monitor._arguments(), self.monitor._origin)
        member._exact_stalls = True
        if not self._free:
            size = len(self._members)
            self._free = list(range(size + size // 4 + 3, size - 1, -1))
            self._members += [None] * len(self._free)
            self._table = np.append(
                self._table, np.full(len(self._free), np.array((0, 0, np.inf, 0), _ROW))
            )
        slot = self._slots[key] = self._free.pop()
        self._members[slot], self._table[slot] = (key, member), (-math.inf, 0.0, math.inf, 0)
        return slot

    def _expiries(self, key: str, times: Floats) -> list[int]:
        """The places among a key's coming events before which it has been silent for too long."""
        last = self._table["last"][self._slots[key]] if key in self._slots else times[0]
        if times[-1] <= last + (self.expire_after or 0.0) and not self.monitor.lateness:
            return []
        reached = np.maximum.accumulate(np.append(last, times[:-1]))
        return np.flatnonzero(times > reached + (self.expire_after or 0.0)).tolist()

    def _expire(self, key: str, last: float) -> list[Alarm]:
        """Forget a key, after reporting what it had to report by then."""
        alarms = self[key]._glance(last + (self.expire_after or 0.0))
        slot = self._slots.pop(key)
        self._members[slot], self._table["due"][slot] = None, math.inf
        self._free.append(slot)
        self.n_expired += 1
        return [_keyed(alarm, key) for alarm in alarms]

    def _due(self, member: DriftMonitor, last: float) -> float:
        return min(member._quiet_until(), last + (self.expire_after or math.inf))

    def _look(self, partition: int, clock: float) -> list[Alarm]:
        table, alarms = self._table, []
        for slot in np.flatnonzero(
            (table["due"] <= clock) & (table["partition"] == partition)
        ).tolist():
            (key, member), (last, lag, _, _) = self._member(slot), table[slot].item()
            if clock - lag > last + (self.expire_after or math.inf):
                alarms += self._expire(key, last)
            else:
                alarms += [_keyed(alarm, key) for alarm in member._glance(clock - lag)]
                table["due"][slot] = self._due(member, last) + lag
        return alarms

    @staticmethod
    def _in_order(alarms: Any) -> list[Alarm]:
        return sorted(alarms, key=lambda alarm: (alarm.time, alarm.key))


def _keyed(alarm: Alarm, key: str) -> Alarm:
    return dataclasses.replace(alarm, key=key)
