"""Reading a file for a saved model: with its nodes, and in one unit of time."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tick_inhib.core.data.events import as_events
from tick_inhib.core.data.units import seconds_in
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import PathLike
from tick_inhib.core.util.warnings import warn
from tick_inhib.io.reader import Events, read_events

#: In a model file's "about": where time 0 of the fitted file lay on the model's clock.
TIME_ZERO = "time_zero"


def read_for(
    process: SignedHawkes, file: str, reading: dict[str, Any]
) -> tuple[SignedHawkes, Events]:
    """A model in the unit of a file's times, and the file's events with that model's nodes."""
    period = in_seconds(process).period_length
    events = read_events(file, node_names=process.labels, period_length=period, **reading)
    return match_units(process, events.time_unit), events


def match_steps(process: SignedHawkes, model: PathLike, events: Events) -> SignedHawkes:
    """Dates count from each file's own first event, so steps are moved to keep their dates."""
    if not process.step_times:
        return process
    about = json.loads(Path(model).read_bytes()).get("about") if Path(model).is_file() else None
    zero, fitted = events.format.zero, about.get(TIME_ZERO) if isinstance(about, dict) else None
    if zero and isinstance(fitted, float):
        return process.replace(step_times=np.add(process.step_times, zero - fitted))
    if zero or fitted:
        warn(
            "The model and the file do not both have dates, so the baseline's steps count from "
            f"{events.spell(0.0)} in this file."
        )
    return process


def in_phase(events: Events, period: float) -> Events:
    """The same events, moved so that a cycle of this period counts from the file's own time 0."""
    form = events.format.with_period(period)
    if not (shift := form.phase - events.format.phase):
        return events
    moved = [[times + shift for times in nodes] for nodes in events.realizations]
    data = as_events(moved, events.ends + shift, events.starts + shift)  # rounding may make ties
    return replace(
        events, realizations=moved, starts=data.starts, ends=data.ends, gaps=data.gaps, format=form
    )


def in_seconds(process: SignedHawkes) -> SignedHawkes:
    """The same model per second, if it is per some other known unit."""
    size = seconds_in(process.time_unit)
    if size is None or size == 1:
        return process
    return process.replace(
        baseline=process.baseline / size,
        decays=process.decays / size,
        period_length=process.period_length and process.period_length * size,
        step_times=process.step_times and [time * size for time in process.step_times],
        softness=process.softness / size,
        floor=process.floor / size,
        time_unit="s",
    )


def match_units(process: SignedHawkes, unit: str | None) -> SignedHawkes:
    """The model for times that are in seconds, or whose `unit` is None."""
    if unit and not seconds_in(process.time_unit):
        warn("The times are now in seconds, and the model does not say that it is.")
        return process.replace(time_unit=None)
    if process.time_unit and not unit:
        warn(f"The model is per {process.time_unit}; if the times are not, give --unit.")
    return in_seconds(process) if unit else process
