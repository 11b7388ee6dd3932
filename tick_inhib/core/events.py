"""Event times as users give them, checked and put in one form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core import foreign
from tick_inhib.core.arrays import EventsLike, Floats, Integers, as_floats
from tick_inhib.core.jit import kernel

#: A fit has D * D weights, so more nodes than this is almost surely a mistake in the input.
MAX_NODES = 2000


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

    def __len__(self) -> int:
        return len(self.realizations) if self.nested else self.n_nodes

    def __getitem__(self, index: Any) -> Any:
        return (self.realizations if self.nested else self.realizations[0])[index]

    @property
    def n_nodes(self) -> int:
        return len(self.gaps)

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
    def ties(self) -> int:
        """The number of events that come at the same time as the one before in their node."""
        return sum(gaps.ties for gaps in self.gaps)

    @cached_property
    def duration(self) -> float:
        """The time observed, over all realizations."""
        return sum((self.ends - self.starts).tolist())


def as_events(events: EventsLike, end_times: Any = None, start_times: Any = None) -> EventData:
    """Check events given as one sequence, one per node, or a list of such realizations.

    Observation runs from 0 to each realization's last event unless `start_times` and `end_times`
    (a number, or one per realization) say otherwise. The caller's arrays are never changed.
    """
    if isinstance(events, EventData):
        if end_times is None and start_times is None:
            return events
        return _checked(
            events.realizations,
            events.ends if end_times is None else end_times,
            events.starts if start_times is None else start_times,
            nested=events.nested,
            node_names=events.node_names,
            time_unit=events.time_unit,
        )
    if found := foreign.convert(events):
        return _checked(
            found.realizations,
            found.ends if end_times is None else end_times,
            found.starts if start_times is None else start_times,
            nested=len(found.realizations) > 1,
            node_names=found.names,
            time_unit="s",
        )
    if hasattr(events, "columns"):
        raise ValueError("a table of events goes through tick_inhib.read_events first")
    nesting = _nesting(events)
    if not 1 <= nesting <= 3:
        raise ValueError(
            "events must be a sequence of times, a list of one such sequence per node, or a list "
            f"of such realizations; got {type(events).__name__} nested {nesting} deep"
        )
    realizations = [[events]] if nesting == 1 else [events] if nesting == 2 else events
    return _checked(list(realizations), end_times, start_times, nested=nesting == 3)


def _nesting(value: Any) -> int:
    """How many levels of sequences lie above the numbers."""
    if isinstance(value, str | bytes | dict | set) or not hasattr(value, "__len__"):
        return 0
    if getattr(value, "dtype", object) != object:  # noqa: E721 (a dtype is not a type)
        return np.ndim(value)
    return 1 + (_nesting(next(iter(value))) if len(value) else 0)


def _checked(
    realizations: Sequence[Any], end_times: Any, start_times: Any, **labels: Any
) -> EventData:
    count, n_nodes = len(realizations), len(realizations[0])
    if n_nodes > MAX_NODES:
        raise ValueError(
            f"events has {n_nodes:,} nodes, above the limit of {MAX_NODES:,}; "
            "the times of one node go in one flat sequence"
        )
    starts = (
        np.zeros(count) if start_times is None else _one_each(start_times, "start_times", count)
    )
    ends = starts.copy() if end_times is None else _one_each(end_times, "end_times", count)
    gaps = [Gaps(math.inf, 0.0, 0)] * n_nodes
    clean: list[list[Floats]] = []
    for r, realization in enumerate(realizations):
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
            known = gaps[node]
            gaps[node] = Gaps(
                min(known.smallest, found.smallest),
                max(known.largest, found.largest),
                known.ties + found.ties,
            )
    return EventData(clean, starts, ends, gaps, **labels)


def _one_each(values: Any, name: str, count: int) -> Floats:
    array = as_floats(values, name)
    if array.shape not in {(), (1,), (count,)}:
        raise ValueError(f"{name} has {array.size} values for {count} realization(s)")
    return np.full(count, array)


def flat_times(given: Any, name: str, refused: str = "mMbc") -> Floats:
    """`given` as a flat array that compiled code can take, unless its dtype's kind is `refused`."""
    if getattr(getattr(given, "dtype", None), "kind", "f") in refused:
        raise ValueError(f"{name} holds {given.dtype} values; give times as plain numbers")
    try:
        times = np.require(given, np.float64, ["C", "A", "W", "E"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a sequence of numbers: {error}") from error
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


@kernel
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
    times = np.concatenate(arrays)
    order = np.argsort(times, kind="stable")
    sources = np.repeat(np.arange(len(arrays), dtype=np.uint16), [len(a) for a in arrays])
    return times[order], sources[order]


def unmerge(times: Floats, nodes: Integers, n_nodes: int) -> list[Floats]:
    """The inverse of `merge`: one array of times per node."""
    if n_nodes == 1:
        return [times]
    counts = np.zeros(n_nodes, dtype=np.int64)
    grouped = np.empty(len(times))
    _group(times, nodes, counts, grouped)
    return np.split(grouped, counts[:-1])


@kernel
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
