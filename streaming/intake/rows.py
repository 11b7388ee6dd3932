"""`Rows`: the columns of a feed's rows, as they pass from one stage of the intake to the next."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.util.typing import Booleans, Floats, Integers


class Rows(NamedTuple):
    times: Floats
    nodes: Integers
    indices: Integers  # each row's number in the order of arrival
    counts: Floats | None = None  # None if each row is one event

    @property
    def start(self) -> float:
        """The first row's time, which is infinite if there is no row."""
        return self.times[0] if len(self.times) else math.inf

    @property
    def all_counts(self) -> Floats:
        return np.ones(len(self.times)) if self.counts is None else self.counts

    def part(self, rows: slice | Integers | Booleans) -> "Rows":
        counts = None if self.counts is None else self.counts[rows]
        return Rows(self.times[rows], self.nodes[rows], self.indices[rows], counts)

    def followed_by(self, more: "Rows") -> "Rows":
        pairs: Any = zip(self[:3], more[:3], strict=True)
        times, nodes, indices = map(np.concatenate, pairs)
        if self.counts is None and more.counts is None:
            return Rows(times, nodes, indices)
        return Rows(times, nodes, indices, np.concatenate([self.all_counts, more.all_counts]))

    def split(self, count: int) -> tuple["Rows", "Rows"]:
        """The first `count` rows, and a copy of the rest that keeps no other row in memory."""
        rest = self.part(np.arange(count, len(self.times))) if count < len(self.times) else NO_ROWS
        return self.part(slice(count)), rest

    def to_lists(self) -> list[list[Any]]:
        """The times, nodes and indices as JSON values."""
        return [self.times.tolist(), self.nodes.tolist(), self.indices.tolist()]

    def odd_counts(self) -> list[list[Any]]:
        """The index and the count of each row whose count is not 1, as JSON values."""
        pairs = zip(self.indices.tolist(), self.all_counts.tolist(), strict=True)
        return [[index, None if math.isnan(n) else n] for index, n in pairs if n != 1]

    @classmethod
    def from_lists(
        cls, stored: list[list[Any]], n_nodes: int, odd_counts: Iterable[list[Any]] = ()
    ) -> "Rows":
        times, nodes, indices = stored
        rows = cls(np.array(times, float), np.array(nodes, np.uint16), np.array(indices, np.int64))
        if {column.shape for column in rows[:3]} != {(len(times),)} or any(rows.nodes >= n_nodes):
            raise ValueError("the events that wait for their turn do not fit the model")
        if not np.isfinite(rows.times).all():
            raise ValueError("an event that waits for its turn has no time")
        if counts := dict(odd_counts):
            return rows._replace(counts=np.array([counts.get(k, 1.0) for k in indices], float))
        return rows


NO_ROWS = Rows(np.empty(0), np.empty(0, np.uint16), np.empty(0, np.int64))
