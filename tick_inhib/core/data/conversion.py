"""Bringing events, their windows and a model into one unit of time."""

from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.adapters import RawEvents
from tick_inhib.core.util.validation import as_floats
from tick_inhib.core.util.warnings import warn

#: A start, in any unit, for events whose window does not matter or is not known yet.
EARLIEST = -np.finfo(float).max


def factor(theirs: str | None, ours: str | None) -> float:
    """The factor from the events' unit to the model's; 1 where either is not known."""
    if not theirs or not ours or theirs == ours:
        return 1.0
    old, new = units.seconds_in(theirs), units.seconds_in(ours)
    if old and new:
        return old / new
    warn(f"The events are in {theirs}, and the model is per {ours!r}.")
    return 1.0


def plain_windows(
    found: RawEvents, unit: str | None, end_times: Any, start_times: Any
) -> tuple[Any, Any]:
    """The ends and starts as plain numbers in the events' `unit`."""
    window = {"end_times": end_times, "start_times": start_times}
    plain = {name: units.in_unit(given, name, unit) for name, given in window.items()}
    for (name, given), side in zip(window.items(), (1, -1), strict=True):
        # Where only one side has a unit, the other may be in that unit or in seconds.
        if units.has_unit(given):
            if units.seconds_in(unit) or not units.changes_size(given, plain[name]):
                continue
            readings = {"seconds": plain[name], f"the unit of {name}": units.magnitude(given)}
            chosen = _closest_reading(readings, found, side)
            message = f"The events have no unit, and are taken to be in {chosen}."
        elif given is not None and given is not EARLIEST and found.converted_from:
            readings = {"seconds": given, "theirs": as_floats(given, name) * found.converted_from}
            if (chosen := _closest_reading(readings, found, side)) == "seconds":
                continue
            message = f"{name} has no unit, and is taken to be in the one that the events came in."
        else:
            continue
        warn(message)
        plain[name] = readings[chosen]
    return plain["end_times"], plain["start_times"]


def _closest_reading(readings: dict[str, Any], found: RawEvents, side: int) -> str:
    """The reading of the ends (`side` 1) or starts (-1) that holds the events most closely."""
    arrays = (as_floats(times, "events") for nodes in found.realizations for times in nodes)
    edge = max((np.max(side * times) for times in arrays if times.size), default=0.0)
    slack = {key: np.max(side * np.asarray(value, float)) - edge for key, value in readings.items()}
    return min(slack, key=lambda key: (slack[key] < 0, abs(slack[key])))
