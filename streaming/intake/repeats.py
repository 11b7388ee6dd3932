"""`Repeats`: finds the rows of counts that were written twice."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.intake.nodes import UNNAMED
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
        times, counts = rows.times, rows.all_counts
        if times[0] > self.time and (times[1:] > times[:-1]).all():  # the usual case
            self.n_stamps += len(times)
            self.counts, copies = {rows.nodes.item(-1): counts.item(-1)}, []
        else:
            copies = [
                row
                for row, stamp, count, is_equal in self._repeats(rows)
                if self._is_copy(stamp, count, is_equal, are_readings)
            ]
        self.time = float(times[-1])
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

    def _repeats(self, rows: Rows) -> list[tuple[int, int, float, bool]]:
        """Take in rows, and give those that are a node's further row at a stamp.

        Each comes with its stamp's number, its count, and whether the node's first row had that.
        """
        numbers = self.n_stamps + (np.diff(rows.times, prepend=self.time) > 0).cumsum()
        numbers = np.append(np.full(n_kept := len(self.counts), self.n_stamps), numbers)
        nodes = np.append(np.fromiter(self.counts, int), rows.nodes)
        counts = np.append([*self.counts.values()], rows.all_counts)
        cells = numbers * (UNNAMED + 1) + nodes
        _, firsts, places = np.unique(cells, return_index=True, return_inverse=True)
        last = firsts[numbers[firsts].searchsorted(numbers[-1]) :]
        self.n_stamps = int(numbers[-1])
        self.counts = dict(zip(nodes[last].tolist(), counts[last].tolist(), strict=True))
        again = np.flatnonzero(firsts[places] != np.arange(len(cells)))
        are_equal = counts[again] == counts[firsts[places[again]]]
        # Of the rows of one stamp that differ one after another, the first tells all.
        tell = are_equal | np.roll(are_equal, 1) | (np.diff(numbers[again], prepend=-1) > 0)
        again = again[tell]
        columns = again - n_kept, numbers[again], counts[again], are_equal[tell]
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _is_copy(self, stamp: int, count: float, is_equal: bool, are_readings: bool) -> bool:
        """Whether a node's further row at the stamp with this number is to be left out."""
        root, (earlier, later) = math.sqrt(count) if count > 1 else 1.0, self.several
        if not is_equal:
            self.odds = 1.0
        elif count != self.repeated:  # hosts that always count the same prove nothing
            self.odds, self.repeated = min(self.odds * root, _LONG_ODDS), count
        is_single = stamp - earlier > _MEMORY
        is_single &= (stamp - later) * root > _SINGLE_STAMPS
        if is_equal and (is_single or self.odds >= _LONG_ODDS):
            return True
        if later != stamp:
            self.several = later or -_MEMORY, stamp
        return is_single and are_readings
