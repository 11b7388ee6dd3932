"""The arguments of `DriftMonitor`, checked, and what follows from them."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from river import base

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.drift.warmup import LEAST_EVENTS
from tick_inhib.streaming.intake.arguments import Arguments, node_names
from tick_inhib.streaming.validation import check_process, check_time

WARM_UP_PER_NODE = 500  # events, from which a fit's error is small beside the smallest alternative
MOST_WARM_UP = 100_000  # events, which bounds a key's memory


@dataclass(frozen=True)
class DriftArguments(Arguments):
    process: SignedHawkes | None
    false_alarm_interval: float
    on_drift: str
    warm_up: int | None
    detector: Any
    start_time: float | None

    LIVE = ("false_alarm_interval", "on_drift", "warm_up", "lateness")

    def __post_init__(self) -> None:
        if self.process is not None and not isinstance(self.process, SignedHawkes):
            raise ValueError(
                f"process must be a SignedHawkes, got {type(self.process).__name__}; "
                "a learner has one as .process, and events go to from_reference"
            )
        if self.process is not None:
            check_process(self.process)
        super().__post_init__()
        vars(self)["start_time"] = self.duration(self.start_time, "start_time")
        if self.start_time is not None:
            check_time(self.start_time, -math.inf)
        interval, count = self.false_alarm_interval, self.warm_up
        if interval is None or not 10 <= interval <= 1e15:
            raise ValueError(f"false_alarm_interval must be from 10 to 1e15, got {interval}")
        if count is not None and not (LEAST_EVENTS <= count <= MOST_WARM_UP and count % 1 == 0):
            limits = f"from {LEAST_EVENTS} to {MOST_WARM_UP:,} events"
            raise ValueError(f"warm_up must be {limits}, got {count}")
        if self.on_drift not in ("keep", "refit"):
            raise ValueError(f"on_drift must be 'keep' or 'refit', got {self.on_drift!r}")
        if isinstance(self.detector, base.BinaryDriftDetector):
            raise ValueError("detector is given residuals, which a binary detector cannot take")
        if self.detector is not None and not isinstance(self.detector, base.DriftDetector):
            raise ValueError(f"detector must be a river DriftDetector, got {self.detector!r}")
        if self.process is not None and self.nodes is not None:
            raise ValueError("nodes is for a monitor without a model; the model has its own")

    @cached_property
    def unit(self) -> str | None:
        return self.process.time_unit if self.process else None

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return self.process.labels if self.process else super().labels or ("0",)

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.process.node_names if self.process else node_names(self.nodes)

    @property
    def n_nodes(self) -> int:
        return len(self.labels)

    @property
    def start(self) -> float:
        return float_or(self.start_time, -math.inf)

    def binding(self) -> Document:
        live = {name: getattr(self, name) for name in self.LIVE}
        return {"model": self.process and self.process.to_dict()} | super().binding() | live

    def to_dict(self) -> Document:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def warm_up_size(asked: int | None, n_nodes: int) -> int:
    """How many events a monitor learns from."""
    return int(asked or min(WARM_UP_PER_NODE * n_nodes, MOST_WARM_UP))
