"""Puts events that arrive a little late back in order."""

import math
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Booleans, Document, Floats, Integers


class NumberedEvents(NamedTuple):
    times: Floats
    nodes: Integers
    indices: Any  # each event's number in the order of arrival: an array or a range

    def part(self, rows: slice | Integers | Booleans) -> "NumberedEvents":
        return NumberedEvents(self.times[rows], self.nodes[rows], self.indices[rows])

    def followed_by(self, more: "NumberedEvents") -> "NumberedEvents":
        return NumberedEvents._make(map(np.concatenate, zip(self, more, strict=True)))

    def split(self, count: int) -> tuple["NumberedEvents", "NumberedEvents"]:
        """The first `count` events and the rest, which do not keep the whole in memory."""
        rest = self.part(np.arange(count, len(self.times))) if count < len(self.times) else None
        return self.part(slice(count)), rest or NO_EVENTS

    @classmethod
    def from_lists(cls, stored: list[list[Any]], n_nodes: int) -> "NumberedEvents":
        """Events that were held, from their JSON lists."""
        held = cls(*(np.array(v, like.dtype) for v, like in zip(stored, NO_EVENTS, strict=True)))
        if {values.shape for values in held} != {(len(held.times),)} or any(held.nodes >= n_nodes):
            raise ValueError("the events that wait for their turn do not fit the model")
        if not np.isfinite(held.times).all():
            raise ValueError("an event that waits for its turn has no time")
        return held


NO_EVENTS = NumberedEvents(np.empty(0), np.empty(0, np.uint16), np.empty(0, np.int64))


class Reorderer:
    """Holds each event until the feed is `lateness` beyond it."""

    __slots__ = ("held", "lateness", "n_late", "released")

    def __init__(self, lateness: float, start: float) -> None:
        self.lateness, self.released, self.n_late = lateness, start, 0
        self.held = NO_EVENTS

    def add(self, times: Floats, nodes: Integers, first_index: int) -> NumberedEvents:
        """Take events as they arrived, count those that are too late, and return those now due."""
        edges = np.maximum.accumulate(np.append(self.released, times - self.lateness))
        timely = times >= edges[:-1]
        self.n_late += len(times) - int(timely.sum())
        arrived = NumberedEvents(times, nodes, first_index + np.arange(len(times)))
        joined = self.held.followed_by(arrived.part(timely))
        self.held = joined.part(np.argsort(joined.times, kind="stable"))
        return self.release(float(edges[-1]))

    def release(self, until: float) -> NumberedEvents:
        """The events up to `until`. Any that come earlier than that from now on are too late."""
        self.released = max(self.released, until)
        due, self.held = self.held.split(int(self.held.times.searchsorted(self.released, "right")))
        return due

    def to_dict(self) -> Document:
        held = [values.tolist() for values in self.held]
        return {"held": held, "released": finite_or_none(self.released), "n_late": self.n_late}

    def restore(self, values: Document, n_nodes: int) -> None:
        self.held = NumberedEvents.from_lists(values["held"], n_nodes)
        self.n_late = int(values["n_late"])
        self.released = float_or(values["released"], -math.inf)
