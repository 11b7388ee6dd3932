"""Spike trains from Neo and pynapple, known by their attributes so that neither is imported."""

from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.arrays import Floats


class Foreign(NamedTuple):
    """Events in seconds, with the windows that their objects carry."""

    realizations: list[list[Floats]]
    starts: list[float]
    ends: list[float]
    names: tuple[str, ...] | None


def convert(events: Any) -> Foreign | None:
    """None if `events` are not Neo's or pynapple's."""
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
    if (first := convert(events[0])) is None:
        return None
    for part in map(convert, events[1:]):
        if part is None:
            raise ValueError("either all realizations are Neo's or pynapple's, or none")
        first.realizations.extend(part.realizations)
        first.starts.extend(part.starts)
        first.ends.extend(part.ends)
    return first


def _from_neo(trains: list[Any]) -> Foreign:
    if not all(hasattr(train, "t_stop") for train in trains):
        raise ValueError("either all nodes are Neo spike trains, or none")

    def seconds(quantity: Any) -> Floats:
        return np.asarray(quantity.magnitude, float) * float(quantity.units.rescale("s").magnitude)

    times = [seconds(train.times) for train in trains]
    edges = np.array([[seconds(train.t_start), seconds(train.t_stop)] for train in trains])
    if np.ptp(edges, axis=0).max() > 1e-6 * np.ptp(edges):
        raise ValueError("the spike trains differ in t_start or t_stop; cut them to one interval")
    names = tuple(str(train.name) for train in trains if train.name is not None)
    return Foreign(
        [times], [edges.min()], [edges.max()], names if len(set(names)) == len(trains) else None
    )


def _from_pynapple(trains: list[Any], support: Any, names: tuple[str, ...] | None) -> Foreign:
    """Each interval of the time support is one realization."""
    starts, ends = np.asarray(support.start).tolist(), np.asarray(support.end).tolist()
    if not starts:
        raise ValueError("the pynapple object has an empty time support")
    times = [np.asarray(train.t, float) for train in trains]
    realizations = [
        [t[np.searchsorted(t, start) : np.searchsorted(t, end, "right")] for t in times]
        for start, end in zip(starts, ends, strict=True)
    ]
    return Foreign(realizations, starts, ends, names)
