"""A monitor's whole state as stored values: in JSON files, and in pickles."""

import contextlib
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import decode_array, encode_array, finite_or_none, float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.drift.arguments import INITIAL, LIVE, Arguments
from tick_inhib.streaming.drift.arrays import aligned, check_state
from tick_inhib.streaming.drift.design import DetectorDesign
from tick_inhib.streaming.drift.warmup import RecentEvents
from tick_inhib.streaming.intake.intake import Intake

#: It covers `detector/arrays.py` too. Version 1 has no `clock_step`, `ties` or `stamps`.
#: Version 3 adds `resumed`, and has the keys of a `FeedMonitor` in their version 2.
VERSION = 3
_settings = operator.attrgetter(*LIVE, "clock_step", "start_time")


class DesignTable:
    """The designs of one file, by number, so that monitors which share one store it once."""

    def __init__(self, stored: Iterable[Document] = ()) -> None:
        self._designs = list(map(DetectorDesign.from_dict, stored))
        self._numbers: dict[int, int] = {}

    def add(self, design: DetectorDesign) -> int:
        if id(design.constants) not in self._numbers:
            self._numbers[id(design.constants)] = len(self._designs)
            self._designs.append(design)
        return self._numbers[id(design.constants)]

    def get(self, number: int | None) -> DetectorDesign | None:
        return None if number is None else self._designs[number]

    def to_list(self) -> list[Document]:
        return [design.to_dict() for design in self._designs]


@contextlib.contextmanager
def reporting_damage(source: object) -> Iterator[None]:
    """Turn whatever goes wrong in reading a document's values into one clear error."""
    try:
        yield
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{source} is damaged: {cause}") from error


def to_json(intake: Intake, designs: DesignTable, original: Intake | None = None) -> Document:
    """What a clone still shares with its `original` is left out."""
    if intake.arguments.detector is not None:
        raise ValueError("a plugged-in detector has no JSON form; pickle this monitor instead")
    start: Document = {}
    if original is None or _settings(intake.arguments) != _settings(original.arguments):
        start["origin"] = intake.origin and designs.add(intake.origin)
        names = (name for name in LIVE + INITIAL if name != "detector")
        start["arguments"] = {name: _as_json(getattr(intake.arguments, name)) for name in names}
    return start | _progress(intake, designs.add)


def from_json(values: Document, designs: DesignTable, original: Intake | None = None) -> Intake:
    if original is None or "arguments" in values:
        origin = designs.get(values["origin"])
        # A monitor of version 1 was calibrated on ties as they came, and goes on taking them so.
        given = {"clock_step": 0.0, **values["arguments"], "detector": None}
        intake = Intake(Arguments(origin.process if origin else None, **given), origin)
    else:
        intake = Intake(original.arguments, original.origin)
    return _resume(intake, values, designs.get(values["bank"]))


def to_pickled(intake: Intake) -> Document:
    """As `to_json`, with what JSON cannot hold. pickle stores a shared design's fields once."""
    return _progress(intake, _fields) | {
        "origin": intake.origin and _fields(intake.origin),
        "arguments": intake.arguments.to_dict(),
        "detectors": intake.lifecycle.detectors,
        "flags": (intake.exact_stalls, intake.told_of_step),
    }


def from_pickled(values: Document) -> Intake:
    origin, design = (values[key] and DetectorDesign.of(*values[key]) for key in ("origin", "bank"))
    intake = _resume(Intake(Arguments(**values["arguments"]), origin), values, design)
    intake.lifecycle.detectors = values["detectors"]
    intake.exact_stalls, intake.told_of_step = values["flags"]
    return intake


def _fields(design: DetectorDesign) -> tuple[Any, ...]:
    return design.process, design.constants, design.meanings, design.shortens_cooldowns


def _progress(intake: Intake, store: Callable[[DetectorDesign], Any]) -> Document:
    """All that events have changed. The stored name of the design in force is "bank"."""
    lifecycle, state, ties = intake.lifecycle, intake.lifecycle.state, intake.ties
    return {
        "bank": state and store(state.design),
        "state": state and encode_array(state.values),
        "last_process": lifecycle.process.to_dict() if lifecycle.process and not state else None,
        "memory": None if lifecycle.recent is None else lifecycle.recent.to_dict(),
        "waiting": intake.reorderer and intake.reorderer.to_dict(),
        "ties": ties.to_dict(),
        "stamps": [stamp for stamp in (ties.stamp_before, ties.last_stamp) if stamp > -math.inf],
        "resumed": finite_or_none(lifecycle.resumed),
        "n_events": intake.n_events,
        "clock": finite_or_none(intake.clock),
        "alarms": [alarm.to_dict() for alarm in intake.alarms],
    }


def _resume(intake: Intake, values: Document, design: DetectorDesign | None) -> Intake:
    """The inverse of `_progress`, on a fresh `intake`."""
    lifecycle, ties, n_nodes = intake.lifecycle, intake.ties, intake.arguments.n_nodes
    if design is not None:
        state = aligned(decode_array(values["state"]))
        check_state(design.constants, state)
        lifecycle.adopt(design, state)
    else:
        last, lifecycle.state = values["last_process"], None
        lifecycle.process = None if last is None else SignedHawkes.from_dict(last)
    if lifecycle.process and lifecycle.process.n_nodes != n_nodes:
        raise ValueError("its models differ in their number of nodes")
    if design is None or intake.arguments.on_drift == "refit":
        lifecycle.recent = RecentEvents.from_dict(values["memory"], n_nodes)
    if intake.reorderer:
        intake.reorderer.restore(values["waiting"], n_nodes)
    if values.get("ties") is not None:
        ties.restore(values["ties"], n_nodes)
    for stamp in values.get("stamps", ()):
        ties.stamp_before, ties.last_stamp = ties.last_stamp, float(stamp)
    lifecycle.resumed = float_or(values.get("resumed"), -math.inf)
    intake.choose_path()
    intake.n_events, intake.clock = int(values["n_events"]), float_or(values["clock"], -math.inf)
    intake.alarms = [Alarm(**alarm) for alarm in values["alarms"]]
    return intake


def _as_json(value: Any) -> Any:
    """An argument that is a number, a word or a collection of names, as a JSON value."""
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Iterable) and getattr(value, "shape", None) != ():
        return [
            int(name) if isinstance(name, np.integer) or type(name) is int else str(name)
            for name in value
        ]
    return value.item() if hasattr(value, "item") else float(value)
