"""A monitor's arguments, checked, and what follows from them."""

import math
from collections.abc import Iterable, Iterator, KeysView, Sequence, ValuesView
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from river import base

from tick_inhib.core.data import units
from tick_inhib.core.data.events import MAX_NODES
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import float_or
from tick_inhib.core.util.typing import Document, Floats
from tick_inhib.streaming.drift.warmup import LEAST_EVENTS
from tick_inhib.streaming.validation import check_process, check_time, check_times, node_numbers

#: Those that can change while a monitor runs, and those that shape its start.
LIVE = ("false_alarm_interval", "on_drift", "warm_up", "lateness")
INITIAL = ("nodes", "detector", "start_time", "clock_step")


WARM_UP_PER_NODE = 500  # events, from which a fit's error is small beside the smallest alternative
MOST_WARM_UP = 100_000  # events, which bounds a key's memory


@dataclass(frozen=True)
class Arguments:
    """Those of `DriftMonitor`, with times as plain numbers. Clones share one."""

    process: SignedHawkes | None
    false_alarm_interval: float
    on_drift: str
    warm_up: int | None
    nodes: Any
    lateness: float
    detector: Any
    start_time: float | None
    clock_step: float | None

    def __post_init__(self) -> None:
        if self.process is not None and not isinstance(self.process, SignedHawkes):
            raise ValueError(
                f"process must be a SignedHawkes, got {type(self.process).__name__}; "
                "a learner has one as .process, and events go to from_reference"
            )
        if self.process is not None:
            check_process(self.process)
        for name in ("lateness", "start_time", "clock_step"):
            if not isinstance(value := getattr(self, name), float | int | None):
                vars(self)[name] = units.in_unit(value, name, self.unit)
        if isinstance(self.nodes, Iterator | KeysView | ValuesView):  # a clone cannot copy these
            vars(self)["nodes"] = list(self.nodes)
        self._check_numbers()
        if self.on_drift not in ("keep", "refit"):
            raise ValueError(f"on_drift must be 'keep' or 'refit', got {self.on_drift!r}")
        if isinstance(self.detector, base.BinaryDriftDetector):
            raise ValueError("detector is given residuals, which a binary detector cannot take")
        if self.detector is not None and not isinstance(self.detector, base.DriftDetector):
            raise ValueError(f"detector must be a river DriftDetector, got {self.detector!r}")
        if self.process is not None and self.nodes is not None:
            raise ValueError("nodes is for a monitor without a model; the model has its own")
        node_names(self.nodes)

    def _check_numbers(self) -> None:
        interval, count = self.false_alarm_interval, self.warm_up
        if interval is None or not 10 <= interval <= 1e15:
            raise ValueError(f"false_alarm_interval must be from 10 to 1e15, got {interval}")
        if count is not None and not (LEAST_EVENTS <= count <= MOST_WARM_UP and count % 1 == 0):
            limits = f"from {LEAST_EVENTS} to {MOST_WARM_UP:,} events"
            raise ValueError(f"warm_up must be {limits}, got {count}")
        for name, value in (("lateness", self.lateness), ("clock_step", self.clock_step or 0)):
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be finite and not negative, got {value}")
        if self.start_time is not None:
            check_time(self.start_time, -math.inf)

    @cached_property
    def unit(self) -> str | None:
        return self.process.time_unit if self.process else None

    @cached_property
    def names(self) -> tuple[str, ...] | None:
        return self.process.node_names if self.process else node_names(self.nodes)

    @cached_property
    def n_nodes(self) -> int:
        if self.process:
            return self.process.n_nodes
        return len(self.names) if self.names else int(self.nodes or 1)

    @cached_property
    def node_numbers(self) -> dict[Any, int]:
        return node_numbers(self.names or tuple(map(str, range(self.n_nodes))))

    @property
    def start(self) -> float:
        return float_or(self.start_time, -math.inf)

    def check_time(self, t: Any, clock: float, latest: float = -math.inf) -> float:
        return check_time(t, clock, self.unit)

    def check_times(
        self, times: Any, clock: float, ordered: bool = True, latest: float = -math.inf
    ) -> Floats:
        return check_times(times, clock, self.unit, ordered)

    def to_dict(self) -> Document:
        return {name: getattr(self, name) for name in ("process", *LIVE, *INITIAL)}


def warm_up_size(asked: int | None, n_nodes: int) -> int:
    """How many events a monitor learns from."""
    return int(asked or min(WARM_UP_PER_NODE * n_nodes, MOST_WARM_UP))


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
