"""The arguments that every monitor has, and the checks on its rows that follow from them."""

import math
from collections.abc import Iterable, Iterator, KeysView, ValuesView
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.events import MAX_NODES
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.streaming import validation
from tick_inhib.streaming.intake.nodes import Names, label_of

AUTO = "auto"  # in place of a lateness


@dataclass(frozen=True)
class Arguments:
    """Each kind of monitor has a subclass with its other arguments. Clones share one instance."""

    nodes: Any
    lateness: Any  # this, unless it is `AUTO`, and the clock step become plain numbers in `unit`
    clock_step: Any

    #: The arguments that can change while a monitor runs.
    LIVE: ClassVar[tuple[str, ...]]
    TAKES_COUNTS: ClassVar[bool] = False
    #: Whether times are Unix seconds, and the largest absolute value that they may have.
    HAS_CALENDAR: ClassVar[bool] = False
    LATEST: ClassVar[float] = math.inf
    measure = cast(str | None, None)  # it is a field of `FeedArguments` only

    def __post_init__(self) -> None:
        if isinstance(self.nodes, Iterator | KeysView | ValuesView):  # a clone cannot copy these
            vars(self)["nodes"] = list(self.nodes)
        node_names(self.nodes)
        if self.learns and not self.HAS_CALENDAR:
            raise ValueError(
                f"lateness={AUTO!r} is for a FeedMonitor; give a DriftMonitor a number"
            )
        for name in ("lateness", "clock_step"):
            value = getattr(self, name)
            if (value is None and name == "clock_step") or (name == "lateness" and self.learns):
                continue
            value = vars(self)[name] = self.duration(value, name)
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be finite and not negative, got {value}")

    @cached_property
    def learns(self) -> bool:
        """Whether the lateness is learned from the rows."""
        return isinstance(self.lateness, str) and self.lateness == AUTO

    @cached_property
    def fixed_lateness(self) -> float:
        """The lateness, which is 0 if it is learned."""
        return 0.0 if self.learns else self.lateness

    @cached_property
    def unit(self) -> str | None:
        return "s"

    @property
    def start(self) -> float:
        """Where a fresh monitor's clock stands."""
        return -math.inf

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The nodes' names, or their numbers as text; empty if nodes are taken as they come."""
        return node_names(self.nodes) or tuple(map(str, range(self.nodes or 0)))

    @cached_property
    def node_numbers(self) -> dict[Any, int]:
        """The number for each way to give a node. None is among them if a row needs no node."""
        return validation.node_numbers(self.labels) | ({None: 0} if len(self.labels) == 1 else {})

    def binding(self) -> Document:
        """The settings that a stored monitor's state depends on, by the names that users know."""
        return {"nodes": self.labels, "lateness": self.lateness, "clock_step": self.clock_step}

    def duration(self, value: Any, name: str) -> Any:
        """The argument `name`, which is a length of time, as a plain number."""
        return units.in_unit(value, name, self.unit)

    def check_time(self, t: Any, clock: float, latest: float) -> float:
        """`t` as a float, if it is not before `clock`. The feed has reached `latest`."""
        return validation.check_time(t, clock, self.unit)

    def check_times(self, times: Any, clock: float, latest: float, ordered: bool) -> Floats:
        """The same for many times, which must also be in order if `ordered` is True."""
        return validation.check_times(times, clock, self.unit, ordered)

    def check_nodes(self, nodes: Any, count: int) -> tuple[Integers, Names | None]:
        """Each row's node: its number if it has one already, or else its place in some names."""
        if self.labels or nodes is None:
            return validation.check_nodes(nodes, count, self.node_numbers), None
        distinct, places = validation.distinct_values(nodes, count, "node")
        return places, list(map(label_of, distinct))

    def check_counts(self, counts: Any, n_rows: int) -> Floats | None:
        if counts is None:
            return None
        if not self.TAKES_COUNTS:
            raise ValueError("a DriftMonitor needs each event's time; a FeedMonitor takes counts")
        return validation.check_counts(counts, n_rows)


def node_names(nodes: Any) -> tuple[str, ...] | None:
    """The names in a `nodes` argument, if it is not a count."""
    if nodes is None or isinstance(nodes, int | np.integer):
        if nodes is not None and not 1 <= nodes <= MAX_NODES:
            raise ValueError(f"nodes must be from 1 to {MAX_NODES:,}, got {nodes}")
        return None
    names = tuple(map(str, nodes)) if isinstance(nodes, Iterable) else ()
    if isinstance(nodes, str) or not 1 <= len(set(names)) == len(names) <= MAX_NODES:
        raise ValueError(f"nodes must be a count or a list of different names, got {nodes!r}")
    return names
