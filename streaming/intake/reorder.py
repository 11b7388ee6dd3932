"""Puts rows that arrive a little late back in order."""

import math
from dataclasses import dataclass

import numpy as np

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Booleans, Document, Floats
from tick_inhib.streaming.intake.rows import NO_ROWS, Rows

#: Seconds. A row that is further behind its feed is stray or repeated, as few requests take longer.
#: It is also the time in which a learned delay halves.
LONGEST_DELAY = 900.0
#: Rows can turn slow all at once, and nothing shows it until they come. So a feed whose rows come
#: a quarter of a second late or more is given this many seconds to spare, which is twice the usual
#: timeout of a server. A feed with shorter delays is given as much less.
_SPARE = 120.0
_SHORTEST_DELAY = 1e-5  # seconds; a learned delay that has fallen below this is none


@dataclass(slots=True, eq=False)
class Reorderer:
    """Holds each row until the feed is `lateness` beyond it."""

    lateness: float
    released: float  # the time up to which rows have been passed on; an earlier row is too late
    n_late: int = 0
    held: Rows = NO_ROWS

    def add(self, arrived: Rows, left_out: list[int]) -> Rows:
        """Take rows as they arrived, and return those now due.

        The indices of the rows that are too late are added to `left_out`.
        """
        edges = np.maximum.accumulate(np.append(self.released, arrived.times - self.lateness))
        return self._hold(arrived, arrived.times >= edges[:-1], float(edges[-1]), left_out)

    def release(self, until: float) -> Rows:
        """The rows up to `until`."""
        self.released = max(self.released, until)
        due, self.held = self.held.split(int(self.held.times.searchsorted(self.released, "right")))
        return due

    def to_dict(self) -> Document:
        released = finite_or_none(self.released)
        return {"held": self.held.to_lists(), "released": released, "n_late": self.n_late}

    def restore(self, values: Document, counts: list[list[float]], n_nodes: int) -> None:
        self.held = Rows.from_lists(values["held"], n_nodes, counts)
        self.n_late, self.released = int(values["n_late"]), float_or(values["released"], -math.inf)

    def _hold(self, arrived: Rows, timely: Booleans, until: float, left_out: list[int]) -> Rows:
        left_out += (late := arrived.indices[~timely].tolist())
        self.n_late += len(late)
        joined = self.held.followed_by(arrived.part(timely))
        self.held = joined.part(np.argsort(joined.times, kind="stable"))
        return self.release(until)


@dataclass(slots=True, eq=False)
class LearningReorderer(Reorderer):
    """Learns its `lateness` from the *delays* of the rows: how far each is behind the newest.

    A delay counts only as far as the late row before it had one too, so one row teaches nothing.
    An event that comes too late for its place is counted when it arrives. A bin is left out, as
    it would make a surge of the bin that it was added to.
    """

    least: float = 0.0  # a lateness that the source is known to need
    has_bins: bool = False
    newest: float = -math.inf
    last_late: tuple[float, float] = (0.0, 0.0)  # the last late row's delay, and `newest` then
    #: The learned delay, as the logarithm to base 2 of what it would have been at time 0.
    level: float = -math.inf

    def add(self, arrived: Rows, left_out: list[int]) -> Rows:
        times, start = arrived.times, max(self.newest, self.released)
        newest = np.maximum.accumulate(np.append(start, times))
        delays = newest[:-1] - times
        levels = np.append(self.level, np.full(len(times), -math.inf))
        if len(late := np.flatnonzero((delays > 0) & (delays <= LONGEST_DELAY))):
            levels[late + 1] = self._levels(delays[late], newest[late])
        levels = np.maximum.accumulate(levels)
        allowed = self._allowed(levels, newest)
        edges = np.maximum.accumulate(np.append(self.released, (newest - allowed)[1:]))
        self.level, self.newest, self.lateness = (float(x[-1]) for x in (levels, newest, allowed))
        are_bins = np.logical_or.accumulate(np.append(self.has_bins, arrived.all_counts != 1))
        self.has_bins, timely = bool(are_bins[-1]), times >= edges[:-1]
        moved = ~timely & ~are_bins[1:] & (delays <= LONGEST_DELAY)
        arrived = arrived._replace(times=np.where(moved, newest[:-1], times))
        return self._hold(arrived, timely | moved, float(edges[-1]), left_out)

    def allow(self, least: float) -> None:
        self.least = least
        learned = self.level > -math.inf
        self.lateness = float(self._allowed(self.level, self.newest)) if learned else least

    def to_dict(self) -> Document:
        learned = [finite_or_none(self.newest), finite_or_none(self.level), *self.last_late]
        return Reorderer.to_dict(self) | {"learned": learned, "has_bins": self.has_bins}

    def restore(self, values: Document, counts: list[list[float]], n_nodes: int) -> None:
        Reorderer.restore(self, values, counts, n_nodes)
        self.newest, self.level, delay, then = (float_or(x, -math.inf) for x in values["learned"])
        self.last_late, self.has_bins = (delay, then), bool(values["has_bins"])
        self.allow(self.least)

    def _levels(self, delays: Floats, clocks: Floats) -> Floats:
        """What each late row teaches, if they came with these `delays` at these `clocks`."""
        delay, then = self.last_late
        self.last_late = float(delays[-1]), float(clocks[-1])
        shared = np.minimum(delays, np.append(delay, delays[:-1]))
        shared[np.diff(clocks, prepend=then) > LONGEST_DELAY] = 0.0
        with np.errstate(divide="ignore"):
            return np.log2(shared) + clocks / LONGEST_DELAY

    def _allowed(self, levels: Floats | float, clocks: Floats | float) -> Floats:
        """The lateness at these `clocks`. The delay is doubled, as it may still be growing."""
        delays = np.exp2(levels - np.maximum(clocks, -1e300) / LONGEST_DELAY)
        learned = np.minimum(2 * delays + _SPARE * np.minimum(4 * delays, 1.0), LONGEST_DELAY)
        return np.maximum(np.where(delays < _SHORTEST_DELAY, 0.0, learned), self.least)
