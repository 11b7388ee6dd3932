"""Puts rows that arrive a little late back in order."""

import math
from dataclasses import dataclass

import numpy as np

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.intake.rows import NO_ROWS, Rows


@dataclass(slots=True, eq=False)
class Reorderer:
    """Holds each row until the feed is `lateness` beyond it."""

    lateness: float
    released: float  # the time up to which rows have been passed on; an earlier row is too late
    n_late: int = 0
    held: Rows = NO_ROWS

    def add(self, arrived: Rows) -> Rows:
        """Take rows as they arrived, count those that are too late, and return those now due."""
        edges = np.maximum.accumulate(np.append(self.released, arrived.times - self.lateness))
        timely = arrived.times >= edges[:-1]
        self.n_late += len(timely) - int(timely.sum())
        joined = self.held.followed_by(arrived.part(timely))
        self.held = joined.part(np.argsort(joined.times, kind="stable"))
        return self.release(float(edges[-1]))

    def release(self, until: float) -> Rows:
        """The rows up to `until`."""
        self.released = max(self.released, until)
        due, self.held = self.held.split(int(self.held.times.searchsorted(self.released, "right")))
        return due

    def to_dict(self) -> Document:
        released = finite_or_none(self.released)
        return {"held": self.held.to_lists(), "released": released, "n_late": self.n_late}

    def counts(self) -> list[list[float | None]]:
        """The index and the count of each held row whose count is not 1, as JSON values."""
        pairs = zip(self.held.indices.tolist(), self.held.all_counts.tolist(), strict=True)
        return [[index, finite_or_none(count)] for index, count in pairs if count != 1]

    def restore(self, values: Document, counts: dict[int, float], n_nodes: int) -> None:
        self.held = Rows.from_lists(values["held"], n_nodes)
        if counts:
            own = [counts.get(index, 1.0) for index in self.held.indices.tolist()]
            self.held = self.held._replace(counts=np.array(own, float))
        self.n_late, self.released = int(values["n_late"]), float_or(values["released"], -math.inf)
