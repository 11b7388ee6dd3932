"""`KeyedMonitor`: one monitor per key. Every source, and Spark, feeds one."""

import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple, Self, cast

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.names import MOST_LOOKALIKES, likeness, lookalike_note
from tick_inhib.core.util.storage import PRIVATE, PathLike, Stored, load_document, save_document
from tick_inhib.core.util.typing import Booleans, Document, Floats, Integers, Labels, Times
from tick_inhib.core.util.warnings import ReadingNote, emit
from tick_inhib.streaming import validation
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.drift import snapshot
from tick_inhib.streaming.drift.monitor import DriftMonitor
from tick_inhib.streaming.feed.arguments import MOST_NODES, check_counts, seconds
from tick_inhib.streaming.feed.detector import FeedIntake
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.intake.intake import Intake
from tick_inhib.streaming.intake.nodes import TOO_MANY, Names
from tick_inhib.streaming.keyed import storage as members
from tick_inhib.streaming.keyed.admission import rows_of_surplus_nodes, rows_without_room
from tick_inhib.streaming.keyed.storage import Monitor

#: Why a row was refused.
LATE, TOO_MANY_KEYS, TOO_MANY_NODES = "late", "too many keys", "too many nodes"

_ROW = np.dtype([("last", "f8"), ("lag", "f8"), ("due", "f8"), ("partition", "i8")])
_FEW_ROWS = 6  # of one key in one batch; so many steps cost as much as one call with arrays
_LEAST_SLICE = 10_000  # rows taken at once from a batch that has more keys than fit


class Taken(NamedTuple):
    alarms: list[tuple[Alarm, int | None]]  # each with the row that raised it, if one did
    refused: list[tuple[int, str]]
    notes: list[Warning]


class KeyedMonitor(Stored, Mapping[str, Monitor]):
    """Monitors many feeds that arrive as one, each with a clone of `monitor`.

    With a `FeedMonitor`, each key has its own rhythm, nodes and budget of false alarms. The
    clones of a `DriftMonitor` share its model and calibration, or each learn one if it has none.
    Events need to be in order within a key only. It is a read-only mapping from keys to
    their monitors.

    A key is idle for as long as the other keys' events have moved time on since its own last
    event arrived, so a key that merely runs behind the others does not stall. A stall is dated
    when it became one, so alarms on an ordered feed do not depend on how it is cut.

    Parameters
    ----------
    monitor : FeedMonitor or DriftMonitor
        What each key gets a clone of.
    max_keys : int, default 100,000
        A further key is refused, unless another has expired by its time. A one-node key that keeps
        a shared model takes under 5 KB, and one of a `FeedMonitor` under 32 KB.
    expire_after : float, optional
        A key that is idle this long is forgotten, and starts afresh if it comes back. With a
        `FeedMonitor` it may be text, such as "7d".

    Attributes
    ----------
    n_expired : int
        How many keys have been forgotten.

    Raises
    ------
    ValueError
        If an argument is invalid.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> keyed = KeyedMonitor(DriftMonitor(SignedHawkes([1.0], [[0.0]], 1.0)))
    >>> keyed.update_many(["a", "b"], [0.0, 0.5])
    []
    >>> [(a.key, a.kind) for a in keyed.update_many(["a"] * 20, range(1, 21))]
    [('b', 'stall')]
    """

    _expire_after: float | None
    _n_lookalikes = 0  # pairs of keys that have had a note
    _told_of_step = False  # or of bins that are too wide

    def __init__(
        self, monitor: Monitor, max_keys: int = 100_000, expire_after: float | None = None
    ) -> None:
        if not isinstance(monitor, Monitor):
            kind = type(monitor).__name__
            raise ValueError(f"monitor must be a DriftMonitor or a FeedMonitor, got {kind}")
        self.monitor, self.n_expired = monitor, 0
        self._slots: dict[str, int] = {}
        self._members: list[Any] = []  # for each slot, its key and monitor, or None if it is free
        self._free: list[int] = []
        # Per slot: its last event, how far that was behind its partition's clock as it arrived,
        # and the reading of that clock at which the key can next stall or expire.
        self._table = np.zeros(0, _ROW)
        self._clocks: dict[int, float] = {}
        self._spellings: dict[str, str] = {}  # by their likeness, the keys that differ from it
        self.max_keys, self.expire_after = max_keys, expire_after

    def __getitem__(self, key: str) -> Monitor:
        return self._monitor_in(self._slots[str(key)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._slots)

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def max_keys(self) -> int:
        """The most keys that are held at once. Setting it takes effect at once."""
        return self._max_keys

    @max_keys.setter
    def max_keys(self, value: int) -> None:
        if not value >= 1:
            raise ValueError(f"max_keys must be at least 1, got {value}")
        self._max_keys = int(min(value, 2**62))

    @property
    def expire_after(self) -> float | None:
        """How long a key may be without events. Setting it takes effect at once."""
        return self._expire_after

    @expire_after.setter
    def expire_after(self, value: float | None) -> None:
        if not hasattr(self, "_slots"):  # a subclass sets it before calling the constructor
            self._expire_after = value
            return
        if isinstance(value, str) and isinstance(self.monitor, FeedMonitor):
            value = seconds(value, "expire_after")
        value = units.in_unit(value, "expire_after", self.monitor.intake.arguments.unit)
        if value is not None and not self.monitor.lateness < value < math.inf:
            raise ValueError(f"expire_after must be finite and above the lateness, got {value}")
        self._expire_after = None if value is None else float(value)
        for key, slot in self._slots.items():
            last, lag, _, _ = self._table[slot].item()
            self._table["due"][slot] = self._due(self[key].intake, last) + lag

    def update(
        self, key: Hashable, t: float, node: Hashable = None, count: float = 1
    ) -> list[Alarm]:
        """Take in one event of one key.

        Parameters
        ----------
        key : hashable
            The feed that it belongs to. It is taken as text.
        t : float
            The event's time.
        node : int or str, optional
            The event's node, by number or name. A `DriftMonitor` needs it if there are several.
        count : int, default 1
            For a `FeedMonitor`, the events in the bin that starts at `t`.

        Returns
        -------
        list of Alarm
            The alarms of any key, in order of time.

        Raises
        ------
        ValueError
            If the event is invalid or in its key's past, or its key or node is one too many. The
            monitor is then unchanged.
        """
        return self.update_many([key], [t], [node], None if count == 1 else [count])

    def update_many(
        self, keys: Labels, times: Times, nodes: Labels | None = None, counts: Times | None = None
    ) -> list[Alarm]:
        """Take in many events, which need to be in order within each key only.

        Parameters
        ----------
        keys : array
            The feed that each event belongs to. Keys are taken as text.
        times : array
            The events' times.
        nodes : array of int or str, optional
            Each event's node. A `DriftMonitor` needs it if there are several.
        counts : array of int, optional
            For a `FeedMonitor`, the events in the bin that starts at each time.

        Returns
        -------
        list of Alarm
            The alarms of any key, in order of time.

        Raises
        ------
        ValueError
            If an event is invalid or in its key's past, or a key or node is one too many. The
            monitor is then unchanged.
        """
        intake = self.monitor.intake
        times = intake.arguments.check_times(times, -math.inf, False, self._latest)
        if counts is not None and isinstance(self.monitor, DriftMonitor):
            raise ValueError("a DriftMonitor needs each event's time; a FeedMonitor takes counts")
        counts = None if counts is None else check_counts(counts, len(times))
        distinct, places = validation.distinct_values(keys, len(times), "key")
        distinct, places = _as_names(distinct, places, self._slots)
        numbers, node_names = intake.check_nodes(nodes, len(times))
        taken = self.take(places, distinct, times, numbers, 0, True, counts, node_names)
        emit(taken.notes)
        return [alarm for alarm, _ in taken.alarms]

    def advance(self, t: float) -> list[Alarm]:
        """Let time pass with no event for any key.

        Parameters
        ----------
        t : float
            The time that has been reached.

        Returns
        -------
        list of Alarm
            The alarms up to `t`, in order of time.

        Raises
        ------
        ValueError
            If the time is not finite.
        """
        time = self.monitor.intake.arguments.check_time(t, -math.inf, self._latest)
        return self._in_order(alarm for p in self._clocks for alarm in self._peek(p, time))

    def flush(self) -> list[Alarm]:
        """Take in the events that a lateness allowance or a coarse clock still holds.

        Returns
        -------
        list of Alarm
            The alarms of any key, in order of time.
        """
        return self._in_order(
            _keyed(a, key) for key, member in self.items() for a in member.flush()
        )

    def flush_late(self) -> list[Alarm]:
        """Take in the events held for their lateness, but not those of an unfinished clock step.

        Returns
        -------
        list of Alarm
            The alarms of any key, in order of time.
        """
        return self._in_order(
            _keyed(a, key) for key, member in self.items() for a in member.intake.flush_late()
        )

    def save(self, path: PathLike) -> None:
        """Write the whole state as versioned JSON. The file is replaced whole or not at all.

        The state holds recent events, so only its owner can read a new file.

        Parameters
        ----------
        path : str or path
            The file.

        Raises
        ------
        OSError
            If the file cannot be written.
        ValueError
            If the monitor has a river `detector`, which has no JSON form. Pickle it instead.
        """
        save_document(path, "keyed monitor", snapshot.VERSION, self.to_dict(), PRIVATE)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a keyed monitor that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        KeyedMonitor
            It goes on exactly as the saved one would have.

        Raises
        ------
        ValueError
            If the file is damaged, is of another kind, or is from a later release.
        """
        document = load_document(path, "keyed monitor", snapshot.VERSION)
        with snapshot.reporting_damage(path):
            return cls.from_dict(document)

    def to_dict(self) -> Document:
        """The whole state as JSON values.

        Returns
        -------
        dict
            What `save` writes, and `from_dict` takes.

        Raises
        ------
        ValueError
            If the monitor has a river `detector`, which has no JSON form.
        """
        codec = members.codec_for(self.monitor)
        rows = self._table[["last", "lag", "partition"]].tolist()
        keys = [[key, *rows[slot], codec.store(self[key])] for key, slot in self._slots.items()]
        return codec.header() | {
            "max_keys": self.max_keys,
            "expire_after": self.expire_after,
            "n_expired": self.n_expired,
            "clocks": list(self._clocks.items()),
            "keys": keys,
        }

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        """The keyed monitor that `to_dict` describes.

        Parameters
        ----------
        values : dict
            What `to_dict` gave.

        Returns
        -------
        KeyedMonitor
            It goes on exactly as the original would have.
        """
        codec = members.codec_from(values)
        keyed = cls(codec.monitor, values["max_keys"], values["expire_after"])
        keyed.n_expired = int(values["n_expired"])
        keyed._clocks = {int(partition): float(clock) for partition, clock in values["clocks"]}
        for key, last, lag, partition, stored in values["keys"]:
            slot = keyed._admit(str(key), member := codec.restore(stored))
            keyed._table[slot] = last, lag, keyed._due(member.intake, last) + lag, partition
        return keyed

    def _to_stored(self) -> Document:
        """The keys of a `FeedMonitor` share its reference, so they are stored with it."""
        if not isinstance(self.monitor, FeedMonitor):
            return dict(vars(self))
        store = members.codec_for(self.monitor).store
        return vars(self) | {"_members": [m and (m[0], store(m[1])) for m in self._members]}

    def _from_stored(self, attributes: Document) -> None:
        vars(self).update(attributes)
        if isinstance(self.monitor, FeedMonitor):
            restore = members.codec_for(self.monitor).restore
            self._members = [m and (m[0], restore(m[1])) for m in self._members]

    def take(
        self,
        keys: Integers,
        names: list[str],
        times: Floats,
        nodes: Integers,
        partition: int = 0,
        strict: bool = False,
        counts: Floats | None = None,
        node_names: Names | None = None,
    ) -> Taken:
        """Take in checked rows of a source. The command and Spark call this.

        Parameters
        ----------
        keys : integer array
            Each row's key, as its place in `names`.
        names : list of str
            The keys.
        times : array
            Each row's time, which is finite.
        nodes : integer array
            Each row's node: its number, or else its place in `node_names`.
        partition : int, default 0
            The part of the source that the rows are from. Each part has its own clock.
        strict : bool, default False
            Whether a row that cannot be taken raises, rather than being left out.
        counts : array, optional
            Each row's count, for a `FeedMonitor`.
        node_names : list of str, optional
            For a `FeedMonitor` that takes its nodes as they come. Each key numbers its own.

        Returns
        -------
        Taken
            The alarms with the rows that raised them, the rows that were left out and why, and
            warnings.

        Raises
        ------
        ValueError
            If `strict`, and a row is late or its key or node is one too many. The monitor is then
            unchanged.
        """
        if not len(times):
            return Taken([], [], [])
        keys = keys.astype(np.min_scalar_type(len(names)))  # which sorts faster
        nodes = nodes if node_names else nodes.astype(np.uint16, copy=False)
        slots = np.fromiter(map(self._slots.get, names, itertools.repeat(-1)), int, len(names))
        rows: Integers = np.argsort(keys, kind="stable")
        late, n_new = self._screen(keys, names, slots, times, rows, strict)
        # A row without room still tells the time, or a table of dead keys would never free.
        clocks = np.maximum.accumulate(np.where(late, -math.inf, times))
        clocks = np.maximum(clocks, self._clocks.get(partition, -math.inf))
        refused = [(row, LATE) for row in np.flatnonzero(late).tolist()]
        bad, size = late.copy(), len(times)
        if node_names:
            surplus = self._surplus_rows(rows[~late[rows]], keys, names, times, nodes, node_names)
            if strict and surplus:
                raise ValueError(f"in key {names[keys[surplus[0]]]!r}, {TOO_MANY}")
            refused = sorted(refused + [(row, TOO_MANY_NODES) for row in surplus])
            bad[surplus] = True
        if n_new and len(self) + n_new > self.max_keys:
            crowded = self._rows_without_room(keys, names, np.flatnonzero(~bad), clocks, partition)
            if strict and crowded:
                raise ValueError(
                    f"key {names[keys[crowded[0]]]!r} would be one more than max_keys="
                    f"{self.max_keys:,}; raise that, or lower expire_after"
                )
            refused = sorted(refused + [(row, TOO_MANY_KEYS) for row in crowded])
            bad[crowded] = True
            size = max(self.max_keys, _LEAST_SLICE)
        taken = Taken([], refused, [])
        for first in range(0, len(times), size):  # keys expire between slices, which bounds memory
            if size < len(times):
                rows = first + np.argsort(keys[first : first + size], kind="stable")
            part = rows[~bad[rows]] if refused else rows
            if size >= len(times) and isinstance(self.monitor, DriftMonitor):
                events = slots[keys], times, nodes, clocks
                part = self._feed_directly(part, events, partition, taken)
            if len(part):
                values = (times, nodes) if counts is None else (times, nodes, counts)
                self._feed(part, (keys, clocks, *values), names, node_names, partition, taken)
            if (clock := float(clocks[first : first + size][-1])) > -math.inf:
                self._clocks[partition] = clock
                taken.alarms.extend((alarm, None) for alarm in self._peek(partition, clock))
        taken.alarms.sort(
            key=lambda pair: (pair[0].time, -1 if pair[1] is None else pair[1], pair[0].key)
        )
        return taken

    def _feed_directly(
        self, rows: Integers, columns: tuple[Any, ...], partition: int, taken: Taken
    ) -> Integers:
        """Give known keys with only a few of `rows` their events one by one; return the other rows.

        `columns` hold every row's slot, time, node and clock. The arrays that `_feed` makes for
        each key would cost such a key several times as much as its events.
        """
        slots, table = columns[0][rows], self._table
        few = np.flatnonzero((slots >= 0) & (np.bincount(slots + 1)[slots + 1] <= _FEW_ROWS))
        few = few[np.argsort(slots[few], kind="stable")]  # as the keys lie in memory
        slots, times, nodes, clocks = (column[rows[few]] for column in columns)
        follows = np.diff(slots, prepend=-1) == 0
        patience = self._expire_after or math.inf
        expired = times > np.where(follows, np.roll(times, 1), table["last"][slots]) + patience
        dues: list[float] = []
        stopped = -1  # once a key has needed `_feed`, its later rows do too
        each = zip(slots.tolist(), times.tolist(), nodes.tolist(), expired.tolist(), strict=True)
        for slot, time, node, has_expired in each:
            key, monitor = self._members[slot]
            intake = monitor.intake
            due = None if has_expired or slot == stopped else intake.take_directly(time, node)
            if due is None:
                due, stopped = math.nan, slot
            elif intake.alarms:
                taken.alarms.append((_keyed(intake.alarms[0], key), int(rows[few[len(dues)]])))
            dues.append(due)
        done = ~np.isnan(found := np.array(dues))
        latest = done & ~np.append(done[1:] & follows[1:], False)[: len(done)]
        times, found = times[latest], np.minimum(found, times + patience)[latest]
        self._note_last(slots[latest], times, clocks[latest], found, partition)
        return np.delete(rows, few[done])

    def _note_last(
        self, slots: Any, times: Floats, clocks: Floats, dues: Any, partition: int
    ) -> None:
        """Write down some keys' last events, and the clock as each came."""
        lags = np.maximum(clocks - times, 0.0)
        for field, new in zip(_ROW.names or (), (times, lags, dues + lags, partition), strict=True):
            self._table[field][slots] = new

    def _feed(
        self,
        rows: Integers,
        columns: tuple[Any, ...],
        names: list[str],
        node_names: Names | None,
        partition: int,
        taken: Taken,
    ) -> None:
        """Give `rows`, which are grouped by key, to their monitors, and add to `taken`.

        The `columns` are the keys, the partition's clock after each row, and what an intake takes.
        """
        keys, clocks, *values = columns
        values, counts = [column[rows] for column in values], np.bincount(keys[rows])
        present = np.flatnonzero(counts)
        stops = counts[present].cumsum()
        lasts = np.maximum.reduceat(values[0], stops - counts[present])
        slots, dues, first = [], [], 0
        for n, (key, stop) in enumerate(zip(present.tolist(), stops.tolist(), strict=True)):
            name = names[key]
            if name not in self._slots:
                taken.notes.extend(self._check_lookalike(name))
            own = slice(first, stop)
            own_values = [column[own] for column in values]
            slot = self._feed_key(name, rows[own], own_values, node_names, taken)
            member = self._monitor_in(slot).intake
            if isinstance(member, FeedIntake):
                found = [] if self._told_of_step else member.check_bins()
                self._told_of_step = self._told_of_step or bool(found)
                taken.notes.extend(found)
            elif member.ties.step and not self._told_of_step:
                self._told_of_step = True
                taken.notes.extend(member.check_clock())
            if member.reorderer:
                lasts[n] = max(lasts[n], self._table["last"][slot])
            slots.append(slot)
            dues.append(self._due(member, lasts[n]))
            first = stop
        self._note_last(slots, lasts, clocks[rows[stops - 1]], dues, partition)

    def _feed_key(
        self, key: str, rows: Integers, values: list[Any], node_names: Names | None, taken: Taken
    ) -> int:
        """Give one key its events, starting it afresh wherever it expires; return its slot."""
        times = values[0]
        cuts = () if self._expire_after is None else self._expiries(key, times)
        for low, high in itertools.pairwise((0, *cuts, len(times))):
            if low < high:
                slot = self._slots[key] if key in self._slots else self._admit(key)
                member = self._monitor_in(slot).intake
                offset = low - member.n_events
                part = [v[low:high] for v in values] if cuts else values
                if node_names and isinstance(member, FeedIntake):
                    part[1] = member.admit(part[1], node_names)
                for alarm in member.take(*part):
                    # Whether a held event's row is still at hand would depend on the cuts.
                    place, held = alarm.index + offset, member.ties.step
                    of_a_row = alarm.kind != "stall" and alarm.incident is None
                    own = of_a_row and place >= low and not held
                    taken.alarms.append((_keyed(alarm, key), int(rows[place]) if own else None))
                    if isinstance(member, FeedIntake):
                        member.alarms = [alarm]  # however many rows came, a key stays small
            if high < len(times):
                last = times[low:high].max(initial=self._table["last"][self._slots[key]])
                taken.alarms.extend((alarm, None) for alarm in self._expire(key, last))
        return slot

    def idle(self, waited: Mapping[int, float]) -> list[Alarm]:
        """Find the stalls on a live source that has brought nothing for a while.

        Parameters
        ----------
        waited : dict
            For each partition, the time since it last brought a row.

        Returns
        -------
        list of Alarm
            The stalls, in order of time.
        """
        known = [(p, self._clocks[p] + time) for p, time in waited.items() if p in self._clocks]
        return self._in_order(alarm for p, clock in known for alarm in self._peek(p, clock))

    @property
    def clocks(self) -> Mapping[int, float]:
        """The time that each part of the source has reached, of those that have brought a row."""
        return dict(self._clocks)

    def leap(self, keys: Integers, names: list[str], times: Floats, partition: int) -> float:
        """How far the first of some coming rows to move a partition's clock would move it.

        Parameters
        ----------
        keys, names, times, partition
            As in `take`. The row of a key that runs behind counts as that much later.

        Returns
        -------
        float
            The time, or 0 if no row moves the clock.
        """
        slots = np.array([self._slots.get(name, -1) for name in names], int)
        leaps = times + np.append(self._table["lag"], 0.0)[slots][keys] - self._clocks[partition]
        return float(next(iter(leaps[leaps > 0]), 0.0))

    def skip(self, partition: int, duration: float) -> list[Alarm]:
        """Move a partition's clock over a gap, which no key judges, learns from or expires in.

        Parameters
        ----------
        partition : int
            The part of the source that has lost rows.
        duration : float
            The length of the gap, which starts at the partition's clock.

        Returns
        -------
        list of Alarm
            Those of the time before the gap, in order of time.
        """
        table, start, alarms = self._table, self._clocks[partition], list[Alarm]()
        self._clocks[partition] = end = start + duration
        for key, slot in self._slots.items():
            last, lag, _, own = table[slot].item()
            if own == partition:
                intake, last = self[key].intake, last + duration
                alarms += [_keyed(alarm, key) for alarm in intake.skip(start - lag, end - lag)]
                table[slot] = last, lag, self._due(intake, last) + lag, partition
        return self._in_order(alarms)

    def _screen(
        self,
        keys: Integers,
        names: list[str],
        slots: Integers,
        times: Floats,
        rows: Integers,
        strict: bool,
    ) -> tuple[Booleans, int]:
        """Which rows are late, and how many keys are new. `rows` are grouped by key."""
        grouped, ordered = keys[rows], times[rows]
        starts = np.flatnonzero(np.append(True, grouped[1:] != grouped[:-1]))
        started = self.monitor.intake.arguments.start_time is not None
        slots = slots[grouped[starts]]
        known = np.argsort(slots)[np.sum(slots < 0) :]  # as the keys lie in memory
        floors = np.full(len(starts), self.monitor.intake.earliest() if started else -math.inf)
        floors[known] = [self._members[slot][1].intake.earliest() for slot in slots[known].tolist()]
        before = np.append(0.0, ordered[:-1])
        before[starts] = floors
        edges, late = np.append(starts, len(rows)), np.zeros(len(rows), bool)
        suspects = np.searchsorted(starts, np.flatnonzero(ordered < before), "right") - 1
        for group in np.unique(suspects) if not (strict and self.monitor.lateness) else ():
            part = slice(edges[group], edges[group + 1])
            reached = np.append(floors[group], ordered[part][:-1] - self.monitor.lateness)
            late[rows[part]] = ordered[part] < np.maximum.accumulate(reached)
        if strict and late.any():
            row = late.argmax()
            raise ValueError(
                f"at position {row}, the time {times[row]} is in the past of key "
                f"{names[keys[row]]!r}"
            )
        return late, int(np.sum(slots < 0))

    def _rows_without_room(
        self, keys: Integers, names: list[str], rows: Integers, clocks: Floats, partition: int
    ) -> list[int]:
        """Those of `rows` whose key is new and finds the table full, even of expired keys."""
        table, patience = self._table, self.expire_after or math.inf
        heard = table["last"] + table["lag"]
        ageing = np.flatnonzero((table["partition"] == partition) & (heard < clocks[-1] - patience))
        # A key that is not among the rows has no number there, so it goes by a negative one.
        held = {~slot: heard[slot] for slot in ageing.tolist() if self._members[slot]}
        for key in np.unique(keys).tolist():
            if (slot := self._slots.get(names[key])) is not None:
                held.pop(~slot, None)
                moved = table["partition"][slot] != partition  # and was heard on another clock
                held[key] = self._clocks.get(partition, clocks[0]) if moved else heard[slot]
        coming = zip(rows.tolist(), keys[rows].tolist(), clocks[rows].tolist(), strict=True)
        return rows_without_room(coming, held.items(), self.max_keys - len(self), patience)

    def _surplus_rows(
        self,
        rows: Integers,
        keys: Integers,
        names: list[str],
        times: Floats,
        nodes: Integers,
        node_names: Names,
    ) -> list[int]:
        """Those of `rows`, which are grouped by key, whose node is one too many for its key."""
        original, surplus = cast(FeedIntake, self.monitor.intake), list[int]()
        sizes, stop = np.bincount(keys[rows]), 0
        present = np.flatnonzero(sizes)
        for key, size in zip(present.tolist(), sizes[present].tolist(), strict=True):
            name, stop = names[key], stop + size
            slot = self._slots.get(name)
            known = (
                original.first_nodes(name)
                if slot is None
                else self._members[slot][1].intake.watch.table
            )
            if len(known) + min(size, len(node_names)) <= MOST_NODES:
                continue
            own = rows[stop - size : stop]
            if len({*known, *(node_names[n] for n in np.unique(nodes[own]))}) > MOST_NODES:
                labels = (node_names[n] for n in nodes[own].tolist())
                coming = zip(own.tolist(), times[own].tolist(), labels, strict=True)
                last = -math.inf if slot is None else self._table["last"][slot]
                fresh, patience = original.first_nodes(name), self._expire_after or math.inf
                surplus += rows_of_surplus_nodes(coming, known, fresh, MOST_NODES, last, patience)
        return surplus

    def _check_lookalike(self, key: str) -> list[Warning]:
        """A note if a new key looks like one that is known."""
        plain = likeness(key)
        other = plain if plain in self._slots else self._spellings.get(plain)
        if other is None or self._n_lookalikes >= MOST_LOOKALIKES:
            return []
        self._n_lookalikes += 1
        return [ReadingNote(lookalike_note("key", other, key))]

    @property
    def _latest(self) -> float:
        return max(self._clocks.values(), default=-math.inf)

    def _monitor_in(self, slot: int) -> Monitor:
        _, monitor = self._members[slot]
        return monitor

    def _admit(self, key: str, member: Monitor | None = None) -> int:
        """Give `key` a slot, with a fresh monitor unless one is given."""
        member = member or members.around(self.monitor.intake.for_key(key))
        if isinstance(member.intake, FeedIntake):
            member.intake.watch.key = key
        if not self._free:
            size = len(self._members)
            self._free = list(range(size + size // 4 + 3, size - 1, -1))
            self._members += [None] * len(self._free)
            self._table = np.append(
                self._table, np.full(len(self._free), np.array((0, 0, np.inf, 0), _ROW))
            )
        if (plain := likeness(key)) != key:
            self._spellings[plain] = key
        slot = self._slots[key] = self._free.pop()
        self._members[slot] = key, member
        self._table[slot] = -math.inf, 0.0, math.inf, 0
        return slot

    def _expiries(self, key: str, times: Floats) -> list[int]:
        """The places among a key's coming events before which it has been idle for too long."""
        last = self._table["last"][self._slots[key]] if key in self._slots else times[0]
        if times[-1] <= last + (self.expire_after or 0.0) and not self.monitor.lateness:
            return []
        reached = np.maximum.accumulate(np.append(last, times[:-1]))
        return np.flatnonzero(times > reached + (self.expire_after or 0.0)).tolist()

    def _expire(self, key: str, last: float) -> list[Alarm]:
        """Forget a key, after reporting what it had to report by then."""
        intake, end = self[key].intake, last + (self.expire_after or 0.0)
        alarms = intake.peek(end) + self[key].flush()
        if isinstance(intake, FeedIntake):
            alarms += intake.abandon(end)
        slot = self._slots.pop(key)
        if self._spellings.get(plain := likeness(key)) == key:
            del self._spellings[plain]
        self._members[slot], self._table["due"][slot] = None, math.inf
        self._free.append(slot)
        self.n_expired += 1
        return [_keyed(alarm, key) for alarm in alarms]

    def _due(self, member: Intake | FeedIntake, last: float) -> float:
        return min(member.quiet_until(), last + (self.expire_after or math.inf))

    def _peek(self, partition: int, clock: float) -> list[Alarm]:
        table, alarms = self._table, []
        for slot in np.flatnonzero(
            (table["due"] <= clock) & (table["partition"] == partition)
        ).tolist():
            key, monitor = self._members[slot]
            last, lag, _, _ = table[slot].item()
            if clock - lag > last + (self.expire_after or math.inf):
                alarms += self._expire(key, last)
            else:
                alarms += [_keyed(alarm, key) for alarm in monitor.intake.peek(clock - lag)]
                table["due"][slot] = self._due(monitor.intake, last) + lag
        return alarms

    @staticmethod
    def _in_order(alarms: Any) -> list[Alarm]:
        return sorted(alarms, key=lambda alarm: (alarm.time, alarm.key))


def _as_names(
    keys: list[Any], places: Integers, known: Mapping[str, int]
) -> tuple[list[str], Integers]:
    """Distinct keys as text, the new ones last and in order, and each row's place among them."""
    if all(map(known.__contains__, keys)):
        return keys, places
    if any(key is None or (isinstance(key, float) and math.isnan(key)) for key in keys):
        raise ValueError("a key is missing: it is None or NaN")
    texts = list(map(str, keys))
    names = [
        *filter(known.__contains__, dict.fromkeys(texts)),
        *sorted(set(texts).difference(known)),
    ]
    numbers = {name: n for n, name in enumerate(names)}
    return names, np.array([numbers[text] for text in texts], np.intp)[places]


def _keyed(alarm: Alarm, key: str) -> Alarm:
    return dataclasses.replace(alarm, key=key)
