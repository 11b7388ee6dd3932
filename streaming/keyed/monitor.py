"""`KeyedMonitor`: one monitor per key. Every source, and Spark, feeds one."""

import copy
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from tick_inhib.core.util.storage import finite_or_none
from tick_inhib.core.util.typing import Document, Integers, Labels, Times
from tick_inhib.core.util.warnings import emit, warn
from tick_inhib.streaming import validation
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.base import Monitor
from tick_inhib.streaming.drift.snapshot import VERSION
from tick_inhib.streaming.keyed import batching, clocks, screening, storage
from tick_inhib.streaming.keyed.admission import KeyedRows
from tick_inhib.streaming.keyed.screening import Screened
from tick_inhib.streaming.keyed.table import KeyTable
from tick_inhib.streaming.storage import Saved


class KeyedMonitor(Saved, Mapping[str, Monitor]):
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
    >>> from tick_inhib.streaming import DriftMonitor
    >>> keyed = KeyedMonitor(DriftMonitor(SignedHawkes([1.0], [[0.0]], 1.0)))
    >>> keyed.update_many(["a", "b"], [0.0, 0.5])
    []
    >>> [(a.key, a.kind) for a in keyed.update_many(["a"] * 20, range(1, 21))]
    [('b', 'stall')]
    """

    _FORMAT = "keyed monitor", VERSION

    def __init__(
        self, monitor: Monitor, max_keys: int = 100_000, expire_after: float | None = None
    ) -> None:
        self.table = KeyTable(monitor, storage.kind_of(monitor))  # the state; it is not public
        self.max_keys, self.expire_after = max_keys, expire_after

    def __getitem__(self, key: str) -> Monitor:
        return self.table.members[self.table.slots[str(key)]][1]

    def __iter__(self) -> Iterator[str]:
        return iter(self.table.slots)

    def __len__(self) -> int:
        return len(self.table.slots)

    @property
    def monitor(self) -> Monitor:
        """What each key gets a clone of."""
        return self.table.original

    @property
    def n_expired(self) -> int:
        """How many keys have been forgotten."""
        return self.table.n_expired

    @property
    def max_keys(self) -> int:
        """The most keys that are held at once. Setting it takes effect at once."""
        return self.table.max_keys

    @max_keys.setter
    def max_keys(self, value: int) -> None:
        if not value >= 1:
            raise ValueError(f"max_keys must be at least 1, got {value}")
        self.table.max_keys = int(min(value, 2**62))

    @property
    def expire_after(self) -> float | None:
        """How long a key may be without events. Setting it takes effect at once."""
        return finite_or_none(self.table.expire_after)

    @expire_after.setter
    def expire_after(self, value: float | None) -> None:
        table, given = self.table, self.monitor.intake.arguments
        value = None if value is None else given.duration(value, "expire_after")
        if value is not None and not given.fixed_lateness < value < math.inf:
            raise ValueError(f"expire_after must be finite and above the lateness, got {value}")
        table.expire_after = math.inf if value is None else float(value)
        table.reschedule()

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
        given = self.monitor.intake.arguments
        times = given.check_times(times, -math.inf, self.table.latest, ordered=False)
        counts = given.check_counts(counts, len(times))
        distinct, places = validation.distinct_values(keys, len(times), "key")
        distinct, places = _as_names(distinct, places, self.table.slots)
        numbers, node_names = given.check_nodes(nodes, len(times))
        rows = KeyedRows(places, distinct, times, numbers, counts, node_names)
        if not given.learns:
            return self._take(Screened(rows, str, []))
        before = copy.deepcopy(self.table.lookouts)
        try:
            return self._take(screening.screen(self.table, rows))
        except ValueError:
            self.table.lookouts = before
            raise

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
        time = self.monitor.intake.arguments.check_time(t, -math.inf, self.table.latest)
        due = [screening.expect(self.table, partition, time) for partition in self.table.lookouts]
        alarms = [alarm for screened in due for alarm in self._take(screened)]
        return alarms + clocks.peek(self.table, dict.fromkeys(self.table.clocks, time))

    def flush(self) -> list[Alarm]:
        """Take in all the rows that are held, as for a lateness or a bin, at the feed's end.

        Returns
        -------
        list of Alarm
            The alarms of any key, in order of time.
        """
        last = [screening.finish(self.table, partition) for partition in self.table.lookouts]
        alarms = [alarm for screened in last for alarm in self._take(screened)]
        alarms += clocks.flush(self.table, notes := list[Warning]())
        emit(notes)
        return alarms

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
        return storage.to_document(self.table)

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
        codec, original = storage.original_in(values)
        keyed = cls(original, values["max_keys"], values["expire_after"])
        storage.restore_keys(keyed.table, codec, values)
        return keyed

    def _take(self, screened: Screened) -> list[Alarm]:
        taken = batching.take(self.table, screened.rows, strict=True, places=screened.places)
        for row in screened.strays:
            warn(
                f"Left out the time {row.time} of key {row.key!r}, as far ahead of the other rows."
            )
        emit(taken.notes)
        return [alarm for alarm, _ in taken.alarms]

    _to_document, _from_document = to_dict, from_dict

    def _to_stored(self) -> Document:
        own = {name: value for name, value in vars(self).items() if name != "table"}
        return own | storage.to_pickled(self.table)

    def _from_stored(self, attributes: Document) -> None:
        self.table = storage.from_pickled(attributes)
        vars(self).update(attributes)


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
