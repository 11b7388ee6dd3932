"""Puts events that arrive a little late back in order."""

import math
from typing import Any

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers

#: Times, nodes, and each event's number in the order of arrival.
Batch = tuple[Floats, Integers, Integers]
NO_EVENTS: Batch = np.empty(0), np.empty(0, np.uint16), np.empty(0, np.int64)


def restore_batch(stored: list[list[Any]], n_nodes: int) -> Batch:
    """Events that were held, from their JSON lists."""
    times, nodes, indices = (
        np.array(v, like.dtype) for v, like in zip(stored, NO_EVENTS, strict=True)
    )
    if not times.shape == nodes.shape == indices.shape == (len(times),) or (nodes >= n_nodes).any():
        raise ValueError("the events that wait for their turn do not fit the model")
    if not np.isfinite(times).all():
        raise ValueError("an event that waits for its turn has no time")
    return times, nodes, indices


class Reorderer:
    """Holds each event until the feed is `lateness` beyond it."""

    __slots__ = ("held", "lateness", "n_late", "released")

    def __init__(self, lateness: float, start: float) -> None:
        self.lateness, self.released, self.n_late = lateness, start, 0
        self.held: Batch = NO_EVENTS

    def add(self, times: Floats, nodes: Integers, first_index: int) -> Batch:
        """Take events as they arrived, count those that are too late, and give back the ripe."""
        edges = np.maximum.accumulate(np.append(self.released, times - self.lateness))
        timely = times >= edges[:-1]
        self.n_late += len(times) - int(timely.sum())
        arrived = times, nodes, first_index + np.arange(len(times))
        joined = [np.append(old, new[timely]) for old, new in zip(self.held, arrived, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        self.held = joined[0][order], joined[1][order], joined[2][order]
        return self.release(float(edges[-1]))

    def release(self, until: float) -> Batch:
        """The events up to `until`. Any that come earlier than that from now on are too late."""
        (times, nodes, indices), self.released = self.held, max(self.released, until)
        k = np.searchsorted(times, self.released, "right")
        self.held = times[k:].copy(), nodes[k:].copy(), indices[k:].copy()
        return times[:k], nodes[:k], indices[:k]

    def to_dict(self) -> dict[str, Any]:
        released = None if self.released == -math.inf else self.released
        return {
            "held": [v.tolist() for v in self.held],
            "released": released,
            "n_late": self.n_late,
        }

    def restore(self, values: dict[str, Any], n_nodes: int) -> None:
        self.held, self.n_late = restore_batch(values["held"], n_nodes), int(values["n_late"])
        self.released = -math.inf if values["released"] is None else float(values["released"])
