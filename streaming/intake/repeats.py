"""`Repeats`: finds the rows of counts that were written twice."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.intake.rows import Rows

#: Two counts near n are equal by chance about once in the square root of n. So a repeat is a copy
#: only after this many stamps, over that root, have each had one row for a node.
_SINGLE_STAMPS = 100
#: A table has several rows for a stamp if two stamps among this many have had them. That is over
#: a day of minutes, as a quiet night may have only one host's rows.
_MEMORY = 2000
#: Repeats are copies, whatever came before, once chance would make them all equal only once in this
#: many tries. It finds a feed whose rows are all written twice from its start.
_LONG_ODDS = 1e6


@dataclass(slots=True, eq=False)
class Repeats:
    """Leaves out a row with the stamp, the node and the count of the one before.

    It leaves out none from a table that has several rows for a stamp, such as one for each host.
    """

    time: float = -math.inf  # the latest stamp, and the count that each node has had at it
    counts: dict[int, float] = field(default_factory=dict)
    n_stamps: int = 0
    #: The numbers of the last two stamps that have had several rows for a node.
    several: tuple[int, int] = (-_MEMORY, 0)
    #: The odds against the repeats since one last differed, and the count of the latest of them.
    odds: float = 1.0
    repeated: float = 0.0
    first_copy: float | None = None  # the stamp of the first row that this run has left out

    def sift(self, rows: Rows, are_readings: bool) -> Rows:
        """Rows that are in order, without the copies.

        If they `are_readings` of a rate or a counter, a lone second one is left out even if it
        differs, because it is no further part of its bin.
        """
        opens = rows.times != np.append(self.time, rows.times[:-1])
        numbers, counts = self.n_stamps + opens.cumsum(), rows.all_counts
        shared = np.flatnonzero(~opens | np.append(~opens[1:], True))  # and the last, to keep it
        columns, copies = (shared, numbers[shared], rows.nodes[shared], counts[shared]), []
        for row, number, node, count in zip(*(c.tolist() for c in columns), strict=True):
            if number != self.n_stamps:
                self.n_stamps, self.counts = number, {}
            if node not in self.counts:
                self.counts[node] = count
            elif count != self.counts[node] and number == self.several[1]:
                self.odds = 1.0  # a shortcut for most rows of a table with several for a stamp
            elif self._is_copy(count, count == self.counts[node], are_readings):
                copies.append(row)
        self.time = float(rows.times[-1])
        if not copies:
            return rows
        if self.first_copy is None:
            self.first_copy = float(rows.times[copies[0]])
        return rows.part(np.delete(np.arange(len(counts)), copies))

    def to_dict(self) -> Document:
        counts = [[node, finite_or_none(count)] for node, count in self.counts.items()]
        own = {"n_stamps": self.n_stamps, "several": list(self.several)}
        own |= {"odds": self.odds, "repeated": self.repeated}
        return {"time": finite_or_none(self.time), "counts": counts} | own

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        counts = {int(node): float_or(count, math.nan) for node, count in values["counts"]}
        time, (earlier, later) = float_or(values["time"], -math.inf), map(int, values["several"])
        odds, repeated = float(values["odds"]), float(values["repeated"])
        return cls(time, counts, int(values["n_stamps"]), (earlier, later), odds, repeated)

    def _is_copy(self, count: float, is_equal: bool, are_readings: bool) -> bool:
        """Whether a node's further row at the latest stamp is to be left out."""
        root, (earlier, later) = math.sqrt(count) if count > 1 else 1.0, self.several
        if not is_equal:
            self.odds = 1.0
        elif count != self.repeated:  # hosts that always count the same prove nothing
            self.odds, self.repeated = min(self.odds * root, _LONG_ODDS), count
        is_single = self.n_stamps - earlier > _MEMORY
        is_single &= (self.n_stamps - later) * root > _SINGLE_STAMPS
        if is_equal and (is_single or self.odds >= _LONG_ODDS):
            return True
        if later != self.n_stamps:
            self.several = later or -_MEMORY, self.n_stamps
        return is_single and are_readings
