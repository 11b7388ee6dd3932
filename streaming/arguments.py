"""A monitor's arguments: their checks, their stored form, and setting one later."""

import math
from collections.abc import Iterable, Iterator, KeysView, Sequence, ValuesView
from typing import Any

import numpy as np
from river import base

from tick_inhib.core.data import units
from tick_inhib.core.data.events import MAX_NODES
from tick_inhib.core.process import SignedHawkes
from tick_inhib.streaming import validation
from tick_inhib.streaming.detector.warmup import LEAST_EVENTS

#: Those that can change while a monitor runs, and those that shape its start.
LIVE = ("false_alarm_interval", "on_drift", "warm_up", "lateness")
INITIAL = ("nodes", "detector", "start_time", "clock_step")


class _Argument:
    """Hands an assignment to the owner's `_change`. With no `__get__`, reading costs nothing."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, monitor: Any, value: Any) -> None:
        monitor._change(self._name, value)


def argument() -> Any:
    """A class attribute for a constructor argument that takes effect when it is set."""
    return _Argument()


def checked(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a `DriftMonitor`, with its times as plain numbers."""
    process, interval, warm_up = given["process"], given["false_alarm_interval"], given["warm_up"]
    if process is not None and not isinstance(process, SignedHawkes):
        raise ValueError(
            f"process must be a SignedHawkes, got {type(process).__name__}; "
            "a learner has one as .process, and events go to from_reference"
        )
    arguments, unit = dict(given), process.time_unit if process else None
    for name in ("lateness", "start_time", "clock_step"):
        if not isinstance(given[name], float | int | None):
            arguments[name] = units.in_unit(given[name], name, unit)
    if isinstance(given["nodes"], Iterator | KeysView | ValuesView):  # a clone cannot copy these
        arguments["nodes"] = list(given["nodes"])
    if interval is None or not 10 <= interval <= 1e15:
        raise ValueError(f"false_alarm_interval must be from 10 to 1e15, got {interval}")
    if given["on_drift"] not in ("keep", "refit"):
        raise ValueError(f"on_drift must be 'keep' or 'refit', got {given['on_drift']!r}")
    if warm_up is not None and not (LEAST_EVENTS <= warm_up <= 100_000 and warm_up % 1 == 0):
        raise ValueError(f"warm_up must be from {LEAST_EVENTS} to 100,000 events, got {warm_up}")
    for name, value in (
        ("lateness", arguments["lateness"]),
        ("clock_step", arguments["clock_step"] or 0),
    ):
        if not 0 <= value < math.inf:
            raise ValueError(f"{name} must be finite and not negative, got {value}")
    if isinstance(given["detector"], base.BinaryDriftDetector):
        raise ValueError("detector is given residuals, which a binary detector cannot take")
    if given["detector"] is not None and not isinstance(given["detector"], base.DriftDetector):
        raise ValueError(f"detector must be a river DriftDetector, got {given['detector']!r}")
    if process is not None and given["nodes"] is not None:
        raise ValueError("nodes is for a monitor without a model; the model has its own")
    if arguments["start_time"] is not None:
        validation.check_time(arguments["start_time"], -math.inf)
    node_names(arguments["nodes"])
    return arguments


def node_names(nodes: int | Sequence[str] | None) -> tuple[str, ...] | None:
    """The names in a `nodes` argument, if it is not a count."""
    if nodes is None or isinstance(nodes, int | np.integer):
        if nodes is not None and not 1 <= nodes <= MAX_NODES:
            raise ValueError(f"nodes must be from 1 to {MAX_NODES:,}, got {nodes}")
        return None
    names = tuple(map(str, nodes)) if isinstance(nodes, Iterable) else ()
    if isinstance(nodes, str) or not 1 <= len(set(names)) == len(names) <= MAX_NODES:
        raise ValueError(f"nodes must be a count or a list of different names, got {nodes!r}")
    return names


def as_json(value: Any) -> Any:
    """An argument that is a number, a word or a collection of names, as a JSON value."""
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Iterable) and getattr(value, "shape", None) != ():
        return [
            int(name) if isinstance(name, np.integer) or type(name) is int else str(name)
            for name in value
        ]
    return value.item() if hasattr(value, "item") else float(value)
