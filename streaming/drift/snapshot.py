"""A `DriftMonitor`'s whole state as stored values: in JSON files, and in pickles."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import decode_array, encode_array, finite_or_none, float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.drift.arguments import DriftArguments
from tick_inhib.streaming.drift.arrays import aligned, check_state
from tick_inhib.streaming.drift.design import DetectorDesign
from tick_inhib.streaming.drift.detector import ModelDetector
from tick_inhib.streaming.drift.warmup import RecentEvents
from tick_inhib.streaming.intake.intake import Intake
from tick_inhib.streaming.storage import Codec

#: The format's version, which covers `arrays.py` and keyed monitors too. Version 1 has no
#: `clock_step`, `ties` or `stamps`. Version 3 adds `resumed`, and has the keys of a `FeedMonitor`
#: in their version 2. Version 4 adds the rows that are held at a feed's start or far ahead of it,
#: and has those keys in their version 3.
VERSION = 4
_SETTINGS = (*DriftArguments.LIVE, "clock_step", "start_time")
_settings = operator.attrgetter(*_SETTINGS)


class DriftCodec(Codec):
    """Numbers the designs of one file, so that monitors which share a design store it once."""

    def __init__(self, document: Document | None = None) -> None:
        self._designs = list(map(DetectorDesign.from_dict, document["banks"] if document else ()))
        self._numbers: dict[int, int] = {}

    def store(self, intake: Intake[ModelDetector], original: Any = None) -> Document:
        given, origin, start = intake.detector.arguments, intake.detector.origin, dict[str, Any]()
        if given.detector is not None:
            raise ValueError("a plugged-in detector has no JSON form; pickle this monitor instead")
        if original is None or _settings(given) != _settings(original.arguments):
            start["origin"] = origin and self._number(origin)
            start["arguments"] = {n: _as_json(getattr(given, n)) for n in (*_SETTINGS, "nodes")}
        return start | _progress(intake, self._number)

    def restore(self, values: Document, original: Any = None, key: str = "") -> Intake[Any]:
        if original is None or "arguments" in values:
            origin = self._design(values["origin"])
            # A monitor of version 1 was calibrated on unspread ties, so it keeps them unspread.
            given = {"clock_step": 0.0, **values["arguments"], "detector": None}
            process = origin.process if origin else None
            detector = ModelDetector(DriftArguments(process=process, **given), origin)
            detector.exact_stalls = original is not None
        else:
            detector = original.detector.for_key(key)
        return _resume(detector, values, self._design(values["bank"]))

    def shared(self) -> Document:
        return {"banks": [design.to_dict() for design in self._designs]}

    def _number(self, design: DetectorDesign) -> int:
        if id(design.constants) not in self._numbers:
            self._numbers[id(design.constants)] = len(self._designs)
            self._designs.append(design)
        return self._numbers[id(design.constants)]

    def _design(self, number: int | None) -> DetectorDesign | None:
        return None if number is None else self._designs[number]


def to_pickled(intake: Intake[ModelDetector]) -> Document:
    """The state with what JSON cannot hold. pickle stores a shared design's fields once."""
    detector = intake.detector
    return _progress(intake, _fields) | {
        "origin": detector.origin and _fields(detector.origin),
        "arguments": detector.arguments.to_dict(),
        "detectors": detector.detectors,
        "flags": (detector.exact_stalls, intake.clock_checked),
    }


def from_pickled(values: Document) -> Intake[ModelDetector]:
    origin, design = (values[key] and DetectorDesign.of(*values[key]) for key in ("origin", "bank"))
    intake = _resume(ModelDetector(DriftArguments(**values["arguments"]), origin), values, design)
    intake.detector.detectors = values["detectors"]
    intake.detector.exact_stalls, intake.clock_checked = values["flags"]
    return intake


def _fields(design: DetectorDesign) -> tuple[Any, ...]:
    return design.process, design.constants, design.meanings, design.shortens_cooldowns


def _progress(intake: Intake[ModelDetector], store: Callable[[DetectorDesign], Any]) -> Document:
    """All that events have changed. The stored name of the design in force is "bank"."""
    detector, state = intake.detector, intake.detector.state
    return intake.to_dict() | {
        "bank": state and store(state.design),
        "state": state and encode_array(state.values),
        "last_process": detector.process.to_dict() if detector.process and not state else None,
        "memory": None if detector.recent is None else detector.recent.to_dict(),
        "resumed": finite_or_none(detector.resumed),
    }


def _resume(
    detector: ModelDetector, values: Document, design: DetectorDesign | None
) -> Intake[ModelDetector]:
    """The inverse of `_progress`, on a fresh `detector`."""
    n_nodes = detector.arguments.n_nodes
    if design is not None:
        state = aligned(decode_array(values["state"]))
        check_state(design.constants, state)
        detector.adopt(design, state)
    else:
        last, detector.state = values["last_process"], None
        detector.process = None if last is None else SignedHawkes.from_dict(last)
    if detector.process and detector.process.n_nodes != n_nodes:
        raise ValueError("its models differ in their number of nodes")
    if design is None or detector.arguments.on_drift == "refit":
        detector.recent = RecentEvents.from_dict(values["memory"], n_nodes)
    detector.resumed = float_or(values.get("resumed"), -math.inf)
    return Intake(detector).restore(values, n_nodes, Alarm)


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
