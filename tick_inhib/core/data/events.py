"""Event times as users give them, checked and put in one form."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tick_inhib.core.data import adapters, conversion, nesting
from tick_inhib.core.data.adapters import RawEvents
from tick_inhib.core.data.names import pair_by_name
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.typing import Document, EventsLike, Floats, Integers
from tick_inhib.core.util.validation import as_floats
from tick_inhib.core.util.warnings import warn

T = TypeVar("T")
#: A fit has D * D weights, so more nodes than this is almost surely a mistake in the input.
MAX_NODES = 2000
#: Events that are merged at once. They fit in the cache, and the buffers of a sort are reused.
STRETCH = 1 << 17


class Gaps(NamedTuple):
    """The gaps between successive events of one node."""

    smallest: float  # among the positive ones; infinite if there is none
    largest: float
    ties: int


@dataclass(frozen=True, eq=False)
class EventData:
    """Sorted, finite event times, with the window in which each realization was observed."""

    realizations: list[list[Floats]]
    starts: Floats
    ends: Floats
    gaps: list[Gaps]  # one per node, over all realizations
    nested: bool = False  # whether the user gave a list of realizations
    node_names: tuple[str, ...] | None = None
    time_unit: str | None = None
    #: The step of a coarse clock, if the events were spread over it.
    clock_step: float | None = field(default=None, kw_only=True)
    #: The seconds in the unit that bare quantities came in, if that was not the second.
    converted_from: float | None = field(default=None, kw_only=True)
    #: Whether the events at each start are given: they act on later ones, but are not predicted.
    conditioned: bool = field(default=False, kw_only=True)
    #: Whether the starts, and the ends, were filled in because nobody gave them.
    assumed_starts: bool = field(default=False, kw_only=True)
    assumed_ends: bool = field(default=False, kw_only=True)

    def __len__(self) -> int:
        return len(self.realizations) if self.nested else self.n_nodes

    def __getitem__(self, index: Any) -> Any:
        return (self.realizations if self.nested else self.realizations[0])[index]

    @property
    def n_nodes(self) -> int:
        return len(self.gaps)

    @property
    def scored_from(self) -> Floats:
        """When the likelihood of each realization begins; earlier events only act on later ones."""
        return self.starts

    @cached_property
    def counts(self) -> Integers:
        """The number of events of each node."""
        return np.array(
            [sum(map(len, node)) for node in zip(*self.realizations, strict=True)], dtype=np.int64
        )

    @cached_property
    def n_events(self) -> int:
        return sum(self.counts.tolist())

    @cached_property
    def given(self) -> Integers:
        """How many first events of each realization and node are given; shape (R, D)."""
        counts = np.zeros((len(self.realizations), self.n_nodes), dtype=np.int64)
        for r, nodes in enumerate(self.realizations if self.conditioned else ()):
            counts[r] = [times.searchsorted(self.scored_from[r], "right") for times in nodes]
        return counts

    @cached_property
    def predicted(self) -> Integers:
        """The number of each node's events that have a term in the likelihood."""
        return self.counts - self.given.sum(axis=0) if self.conditioned else self.counts

    @cached_property
    def ties(self) -> int:
        """The number of events that come at the same time as the one before in their node."""
        return sum(gaps.ties for gaps in self.gaps)

    @cached_property
    def duration(self) -> float:
        """The time observed, over all realizations."""
        return sum((self.ends - np.maximum(self.scored_from, self.starts)).tolist())

    @property
    def mean_rates(self) -> Floats:
        """A node without events gets the rate of half an event, the mean under Jeffreys' prior."""
        return np.maximum(self.predicted, 0.5) / self.duration

    @cached_property
    def findings(self) -> Document:
        """What the functions that are marked with `once` have found in these events."""
        return {}

    def copy(self) -> "EventData":
        """The same events in arrays of their own, which no caller can change."""
        own = [[times.copy() for times in nodes] for nodes in self.realizations]
        twin = replace(self, realizations=own, starts=self.starts.copy(), ends=self.ends.copy())
        twin.findings.update(self.findings)
        return twin

    def require_events(self) -> None:
        """Refuse events that nothing can be fitted to."""
        if not self.n_events:
            raise ValueError("there are no events to fit")
        if not self.predicted.any():
            raise ValueError("there are no events to fit after the first of each realization")
        if not self.duration > 0:
            raise ValueError("no time was observed: every event is at the start; give an end time")

    def check_unit(self, rate: float, name: str) -> None:
        """Warn if a `rate` of unknown unit suits the unit that the events came in better."""
        if not (self.converted_from and rate > 0 and self.n_events and self.duration > 0):
            return
        ratio = rate * self.duration * self.n_nodes / self.n_events
        if abs(math.log(ratio)) > abs(math.log(ratio / self.converted_from)):
            warn(
                f"The events were converted to seconds, and {name} seems to be in the unit that "
                "they came in. Give it with its unit or per second, or give the events as plain "
                "numbers."
            )

    def select(self, which: slice) -> "EventData":
        """Some of the realizations."""
        some = as_events(self.realizations[which], self.ends[which], self.starts[which])
        return self.with_events(some)

    def with_events(self, other: "EventData") -> "EventData":
        """The times and windows of `other`, with the names, unit and clock of these events."""
        kept = "node_names", "time_unit", "clock_step", "conditioned", "assumed_ends"
        return replace(other, **{name: getattr(self, name) for name in kept})

    def in_order_of(self, names: tuple[str, ...] | None, owner: str) -> "EventData":
        """With the nodes in the order of `owner`'s `names`, if both sides have names."""
        if not names or not self.node_names or names == self.node_names:
            return self
        order = pair_by_name(self.node_names, names, "the events", owner)
        realizations = [[nodes[n] for n in order] for nodes in self.realizations]
        gaps = [self.gaps[n] for n in order]
        return replace(self, realizations=realizations, gaps=gaps, node_names=names)

    def to_dict(self) -> Document:
        """The stored form of what every `EventData` has. Stored windows count as given."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(EventData)}
        del values["assumed_starts"], values["assumed_ends"]
        return values | {"gaps": list(map(tuple, self.gaps))}

    @classmethod
    def from_dict(cls, values: Document) -> "EventData":
        return replace(EventData(**values), gaps=[Gaps(*gaps) for gaps in values["gaps"]])


def once(search: Callable[[EventData], T]) -> Callable[[EventData], T]:
    """Keep the result of a `search` with its events, so that later callers need not repeat it."""

    @wraps(search)
    def remembered(data: EventData) -> T:
        if search.__qualname__ not in data.findings:
            data.findings[search.__qualname__] = search(data)
        return data.findings[search.__qualname__]

    return remembered


def as_events(
    events: EventsLike,
    end_times: Any = None,
    start_times: Any = None,
    *,
    unit: str | None = None,
    n_nodes: int | None = None,
) -> EventData:
    """Check events given as one sequence, one per node, or a list of such realizations.

    Observation runs from 0 to each realization's last event unless `start_times` and `end_times`
    (a number, or one per realization) say otherwise; `windows.settle_starts` may then move an
    assumed start. The caller's arrays are never changed.

    `unit` and `n_nodes` are those of the model that the events are for. Times that carry a unit
    are converted to the model's, or else to seconds, and plain numbers are taken to be in it.
    """
    if isinstance(events, EventData):
        factor = conversion.factor(events.time_unit, unit)
        if end_times is None and start_times is None and factor == 1:
            return events
        found = adapters.from_checked(events)
    else:
        found = adapters.convert(events) or nesting.unnest(events, n_nodes)
        factor = conversion.factor(found.unit, unit)
    if factor != 1:
        found = found.scaled(factor, unit)
    ends, starts = conversion.plain_windows(found, found.unit or unit, end_times, start_times)
    data = _checked(
        found,
        (found.ends or None) if ends is None else ends,
        (found.starts or None) if starts is None else starts,
    )
    return replace(data, assumed_ends=True) if found.assumed_ends and ends is None else data


def _checked(raw: RawEvents, end_times: Any, start_times: Any) -> EventData:
    count, n_nodes = len(raw.realizations), len(raw.realizations[0])
    if n_nodes > MAX_NODES:
        raise ValueError(
            f"events has {n_nodes:,} nodes, above the limit of {MAX_NODES:,}; "
            "the times of one node go in one flat sequence"
        )
    starts = np.zeros(count) if start_times is None else one_each(start_times, "start_times", count)
    ends = starts.copy() if end_times is None else one_each(end_times, "end_times", count)
    gaps = [Gaps(math.inf, 0.0, 0)] * n_nodes
    clean: list[list[Floats]] = []
    for r, realization in enumerate(raw.realizations):
        where = f" of realization {r}" if count > 1 else ""
        if not hasattr(realization, "__len__") or len(realization) != n_nodes:
            raise ValueError(f"realization {r} does not have {n_nodes} nodes, as the first has")
        if ends[r] < starts[r]:
            raise ValueError(f"the end time {ends[r]}{where} is before the start time {starts[r]}")
        clean.append([])
        for node, given in enumerate(realization):
            name = f"node {node}{where}"
            times, found = _sorted_times(given, name)
            clean[r].append(times)
            if not len(times):
                continue
            if times[0] < starts[r]:
                raise ValueError(
                    f"{name} has the time {times[0]}, before observation starts at {starts[r]}"
                    + ("; negative times need start_times" if start_times is None else "")
                )
            if times[-1] > ends[r]:
                if end_times is not None:
                    raise ValueError(
                        f"{name} has the time {times[-1]}, after the end time {ends[r]}"
                    )
                ends[r] = times[-1]
            smallest, largest, _ = zip(gaps[node], found, strict=True)
            gaps[node] = Gaps(min(smallest), max(largest), gaps[node].ties + found.ties)
    more: dict[str, Any] = {"clock_step": raw.clock_step, "converted_from": raw.converted_from}
    more |= {"assumed_starts": start_times is None, "assumed_ends": end_times is None}
    nested = raw.nested or count > 1
    return EventData(clean, starts, ends, gaps, nested, raw.names, raw.unit, **more)


def one_each(values: Any, name: str, count: int) -> Floats:
    array = as_floats(values, name)
    if array.shape not in {(), (1,), (count,)}:
        raise ValueError(f"{name} has {array.size} values for {count} realization(s)")
    return np.full(count, array)


def flat_times(given: Any, name: str, refused: str = "mMbc") -> Floats:
    """`given` as a flat array that compiled code can take, unless its dtype's kind is `refused`."""
    plain = type(given) is np.ndarray and given.ndim == 1 and given.dtype == float
    if plain and given.flags.carray:
        return given  # as most are; the checks below would cost more than a short trial's fit
    try:
        typed = hasattr(getattr(given, "dtype", None), "kind")
        array = given if typed else np.asarray(given)  # a list or a Polars Series may hold dates
        wrong = array.dtype.kind in (refused if typed else "mMc")
        times = np.empty(0) if wrong else np.require(array, np.float64, ["C", "A", "W", "E"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a sequence of numbers: {error}") from error
    if wrong:
        raise ValueError(f"{name} holds {array.dtype} values; give times as plain numbers")
    if times.shape[1:] == (1,):
        return times.ravel()
    if times.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence of times, got shape {times.shape}")
    return times


def _sorted_times(given: Any, name: str) -> tuple[Floats, Gaps]:
    times = flat_times(given, name)
    disorder, *gaps = _scan_gaps(times)
    if disorder or (len(times) and not math.isfinite(times[-1] - times[0])):
        bad = np.flatnonzero(~np.isfinite(times))
        if len(bad):
            raise ValueError(f"{name} has the time {times[bad[0]]} at position {bad[0]}")
        times = np.sort(times)
        _, *gaps = _scan_gaps(times)
    return times, Gaps(gaps[0], gaps[1], int(gaps[2]))


@jit_entry
def _scan_gaps(times: Floats) -> tuple[int, float, float, int]:
    """Count gaps that are negative or NaN; give the least positive, the largest, and the ties."""
    # Non-negative doubles order as their bits do, and integer extremes vectorise.
    endless = np.float64(math.inf).view(np.int64)
    disorder, ties, smallest, largest = 0, 0, endless, np.int64(0)
    later = times[1:]
    for k in range(later.size):
        gap = later[k] - times[k]
        bits = np.float64(gap).view(np.int64)
        disorder += not gap >= 0.0
        ties += gap == 0.0
        smallest = min(smallest, bits if gap > 0.0 else endless)
        largest = max(largest, bits)
    return disorder, np.int64(smallest).view(np.float64), np.int64(largest).view(np.float64), ties


def merge(arrays: Sequence[Floats]) -> tuple[Floats, Integers]:
    """Interleave sorted arrays: the times, and which array each is from. Ties keep that order."""
    if len(arrays) == 1:
        return arrays[0], np.zeros(len(arrays[0]), dtype=np.uint16)
    if (total := sum(map(len, arrays))) < 2 * STRETCH:
        return _merge_at_once(arrays)
    times, nodes, first = np.empty(total), np.empty(total, np.uint16), 0
    for part in stretches(arrays, total // STRETCH):
        stop = first + sum(map(len, part))
        times[first:stop], nodes[first:stop] = _merge_at_once(part)
        first = stop
    return times, nodes


def _merge_at_once(arrays: Sequence[Floats]) -> tuple[Floats, Integers]:
    times = np.concatenate(arrays)
    order = times.argsort(kind="stable")
    return times[order], np.arange(len(arrays), dtype=np.uint16).repeat([*map(len, arrays)])[order]


def stretches(arrays: Sequence[Floats], count: int) -> list[Sequence[Floats]]:
    """Sorted arrays cut at the same times, into about equal parts. No tie is cut."""
    if count < 2:
        return [arrays]
    longest = max(arrays, key=len)
    pivots = longest[np.arange(1, count) * len(longest) // count]
    cut = [np.split(times, np.searchsorted(times, pivots)) for times in arrays]
    return list(zip(*cut, strict=True))


def unmerge(times: Floats, nodes: Integers, n_nodes: int) -> list[Floats]:
    """The inverse of `merge`: one array of times per node."""
    if n_nodes == 1:
        return [times]
    counts = np.zeros(n_nodes, dtype=np.int64)
    grouped = np.empty(len(times))
    _group(times, nodes, counts, grouped)
    return np.split(grouped, counts[:-1])


@jit_entry
def _group(times: Floats, nodes: Integers, cursors: Integers, grouped: Floats) -> None:
    """A counting sort by node, which leaves in `cursors` where each node's times end."""
    for k in range(nodes.size):
        cursors[nodes[k]] += 1
    first = 0
    for node in range(cursors.size):
        first, cursors[node] = first + cursors[node], first
    for k in range(nodes.size):
        grouped[cursors[nodes[k]]] = times[k]
        cursors[nodes[k]] += 1
