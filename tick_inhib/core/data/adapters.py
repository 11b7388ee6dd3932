"""Events that bring their own names, unit and windows: Neo's, pynapple's, and the reader's.

They are known by their attributes, so that neither library is imported.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.names import pair_by_name
from tick_inhib.core.util.typing import Floats


class RawEvents(NamedTuple):
    """Events, not yet checked, with whatever their objects carry."""

    realizations: list[list[Floats]]
    starts: list[float]
    ends: list[float]
    names: tuple[str, ...] | None
    unit: str | None = "s"
    clock_step: float | None = None
    nested: bool = False  # whether even a single realization counts as a list of them
    converted_from: float | None = None  # as in `EventData`
    assumed_ends: bool = False  # whether the `ends` are only the last events

    def scaled(self, factor: float, unit: str | None) -> "RawEvents":
        """The same in another `unit`, of which `factor` make one of the present."""
        return self._replace(
            realizations=[[np.multiply(t, factor) for t in nodes] for nodes in self.realizations],
            starts=[start * factor for start in self.starts],
            ends=[end * factor for end in self.ends],
            unit=unit,
            converted_from=None,
            clock_step=self.clock_step and self.clock_step * factor,
        )


def convert(events: Any) -> RawEvents | None:
    """None if `events` are plain sequences of times."""
    if hasattr(events, "segments"):  # a Neo block
        events = list(events.segments)
    if hasattr(events, "spiketrains"):  # a Neo segment
        events = list(events.spiketrains)
    if hasattr(events, "time_support"):
        grouped = hasattr(events, "keys") and not hasattr(events, "t")
        names = tuple(map(str, events.keys())) if grouped else None
        return _from_pynapple(
            list(events.values()) if grouped else [events], events.time_support, names
        )
    if hasattr(events, "t_stop") and hasattr(events, "rescale"):
        return _from_neo([events])
    if type(events).__name__ == "SpikeTrainList":
        events = list(events)
    if not isinstance(events, list | tuple) or not events:
        return None
    if hasattr(events[0], "t_stop") and hasattr(events[0], "rescale"):
        return _from_neo(list(events))
    if hasattr(events[0], "time_support") and hasattr(events[0], "t"):
        support = events[0].time_support
        for train in events[1:]:
            support = support.union(train.time_support)
        return _from_pynapple(list(events), support, None)
    if all(hasattr(part, "realizations") for part in events):
        return _join([from_checked(part) for part in events])._replace(nested=True)
    if hasattr(events[0], "realizations") or (first := convert(events[0])) is None:
        return None
    parts = [first]
    for part in map(convert, events[1:]):
        if part is None:
            raise ValueError("either all realizations are Neo's or pynapple's, or none")
        parts.append(part)
    return _join(parts)


def _join(parts: Sequence[RawEvents]) -> RawEvents:
    """All the realizations, with named nodes in the order of the first part that has names."""
    names = next((part.names for part in parts if part.names), None)
    realizations: list[list[Floats]] = []
    differed = False  # one warning stands for all realizations
    for part in parts:
        if names and part.names:
            who = f"realization {len(realizations)}"
            order = pair_by_name(part.names, names, who, "the first", differed)
            differed |= part.names != names
            realizations += [[nodes[n] for n in order] for nodes in part.realizations]
        else:
            realizations += part.realizations
    starts = [start for part in parts for start in part.starts]
    ends = [end for part in parts for end in part.ends]
    clock_step = max(part.clock_step or 0.0 for part in parts) or None
    joined = RawEvents(realizations, starts, ends, names, parts[0].unit, clock_step)
    return joined._replace(assumed_ends=any(part.assumed_ends for part in parts))


def from_checked(data: Any) -> RawEvents:
    """From an `EventData`, such as the reader gives."""
    windows = data.starts.tolist(), data.ends.tolist()
    labels = data.node_names, data.time_unit, data.clock_step, data.nested, data.converted_from
    return RawEvents(data.realizations, *windows, *labels, data.assumed_ends)


def _from_neo(trains: list[Any]) -> RawEvents:
    if not all(hasattr(train, "t_stop") for train in trains):
        raise ValueError("either all nodes are Neo spike trains, or none")
    times = [units.in_unit(train.times, "a spike train") for train in trains]
    edges = np.array(units.in_unit([[t.t_start, t.t_stop] for t in trains], "a train's window"))
    if np.ptp(edges, axis=0).max() > 1e-6 * np.ptp(edges):
        raise ValueError("the spike trains differ in t_start or t_stop; cut them to one interval")
    names = tuple(str(train.name) for train in trains if train.name is not None)
    return RawEvents(
        [times], [edges.min()], [edges.max()], names if len(set(names)) == len(trains) else None
    )


def _from_pynapple(trains: list[Any], support: Any, names: tuple[str, ...] | None) -> RawEvents:
    """Each interval of the time support is one realization."""
    starts, ends = np.asarray(support.start).tolist(), np.asarray(support.end).tolist()
    if not starts:
        raise ValueError("the pynapple object has an empty time support")
    times = [np.asarray(train.t, float) for train in trains]
    realizations = [
        [t[np.searchsorted(t, start) : np.searchsorted(t, end, "right")] for t in times]
        for start, end in zip(starts, ends, strict=True)
    ]
    return RawEvents(realizations, starts, ends, names)
