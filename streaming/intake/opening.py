"""The first rows of a feed, which are held until it is clear where the feed begins.

A `FeedMonitor` reports nothing in its first 40 events or 12 bins, if they lie in its first day.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.warnings import DataWarning
from tick_inhib.streaming.intake.rows import NO_ROWS, Rows

_EVENTS, _BINS = 40, 12  # how many are held: as many as a `FeedMonitor` needs before it reports
_FEWEST_BINS = 4  # that show a real feed if a silence follows them; fewer may all be stray
_MOST_STRAYS = 3  # rows or bins in a run; more of them are a feed that is nearly always silent
#: Leading rows are stray if the silence after them is this many times the longest of the later
#: gaps. That catches a row three days before daily bins, and lets one missing bin pass.
_GAP_FACTOR = 2.5
#: A silence of up to this many seconds may be a quiet night, so it needs a far larger factor.
_LONGEST_NIGHT, _NIGHT_FACTOR = 18 * 3600.0, 100.0
_HARMLESS = 3600.0  # seconds; a row that is no earlier than this spoils little of a day's rhythm
#: A count is absurd if it is this many times the next largest, which is taken to be at least this
#: number too. No rhythm is so steep, and a small count never spoils much.
_ABSURD = 100.0
#: After this many seconds, a gross change must be reported, and every normal key has shown itself.
_DAY = 86_400.0


def _n_strays(times: Floats, n_doubted: int) -> int:
    """How many times come before the first long silence among their first `n_doubted` gaps."""
    gaps, n_doubted = np.diff(times), min(n_doubted, _MOST_STRAYS)
    if n_doubted < 1:
        return 0
    longest = gaps[n_doubted:].max()
    night = min(max(_NIGHT_FACTOR * longest, _HARMLESS), _LONGEST_NIGHT)
    long = gaps[:n_doubted] > max(_GAP_FACTOR * longest, night)
    return int(long.argmax()) + 1 if long.any() else 0


@dataclass(slots=True, eq=False)
class Beginning:
    """When a keyed monitor began to watch. All its keys share one."""

    known: float = math.inf  # the time, if a reference or a stored monitor's keys tell it
    clocks: list[float] = field(default_factory=list)  # the latest time at each of its first rows

    def follow(self, times: Floats) -> None:
        """Hear of the rows of all keys, before the keys do."""
        if (room := _EVENTS - len(self.clocks)) > 0:
            self.clocks = np.maximum.accumulate(np.append(self.clocks, times[:room])).tolist()

    def is_long_before(self, first: float, now: float) -> bool:
        """Whether a key that began at `first` is a newcomer. Only rows before `now` have a say."""
        times = np.array([*(clock for clock in self.clocks if clock < now), now])
        while n_strays := _n_strays(times, len(times) - 2):
            times = times[n_strays:]
        return bool(first >= min(times[0], self.known) + _DAY)


@dataclass(slots=True, eq=False)
class Opening:
    """Leaves out leading rows that lie far before the rest, and makes an absurd count unknown.

    After stray rows it starts over, so it goes on exactly as if they had never come.
    """

    #: Where the reference that taught this feed ended. A feed that goes on from there is not held.
    taught_until: float | None
    beginning: Beginning | None = None  # for a key that may turn out to be a newcomer
    held: Rows = NO_ROWS
    is_newcomer: bool = False
    due: float = math.inf  # the time after which the bins that are held do not wait for another

    def add(self, arrived: Rows, now: float, notes: list[Warning]) -> Rows | None:
        """Take rows in order, and let time pass to `now`. Return all rows once the start is clear.

        At the feed's end, `now` is infinite.
        """
        if len(arrived.times):
            self.held = self.held.followed_by(arrived) if len(self.held.times) else arrived
        while len(times := self.held.times):
            if self.taught_until is not None and times[0] >= self.taught_until - _HARMLESS:
                return self.held
            if (firsts := self._window(now)) is None:
                if self.held is arrived:  # the caller may use its arrays again
                    self.held = NO_ROWS.followed_by(arrived)
                return None
            if not (n_strays := _n_strays(times[firsts], (len(firsts) - 1) // 2)):
                self.is_newcomer = self._is_new(times[firsts[-1]])
                return self._without_absurd_count(firsts, notes)
            strays, self.held = self.held.split(int(firsts[n_strays]))
            last, start = _date(strays.times[-1]), _date(self.held.start)
            message = f"Left out {len(strays.times)} row(s) up to {last}, as stray"
            notes.append(DataWarning(f"{message}: the feed begins only at {start}."))
        return None

    def _window(self, now: float) -> Integers | None:
        """The places of the events, or of each bin's first row, that show where the feed begins."""
        times, self.due = self.held.times, math.inf
        if (counts := self.held.counts) is None or (counts[:_EVENTS] == 1).all():
            enough = len(times) >= _EVENTS or now == math.inf
            return np.arange(min(len(times), _EVENTS)) if enough else None
        firsts = np.flatnonzero(np.diff(times, prepend=-math.inf))
        # The rows are bins only from the first count that is not 1, and one bin shows no gap.
        fewest = max(int(firsts.searchsorted(np.argmax(counts[:_EVENTS] != 1), "right")), 2)
        for size in range(fewest, len(firsts) + 1):
            starts = times[firsts[:size]]
            has_a_day = size >= _FEWEST_BINS and np.diff(starts).min() * (size - 1) >= _DAY
            if size >= _BINS or has_a_day or (size == fewest and self._is_new(starts[-1])):
                return firsts[:size]
            is_last = size == len(firsts)
            stop, following = (len(times), now) if is_last else (firsts[size], times[firsts[size]])
            if size >= _FEWEST_BINS and np.nansum(counts[:stop]) >= _EVENTS:
                self.due = starts[-1] + _GAP_FACTOR * np.diff(starts)[(size - 1) // 2 :].max()
                if following > self.due:
                    return firsts[:size]
        return firsts if now == math.inf else None

    def _is_new(self, now: float) -> bool:
        return self.beginning is not None and self.beginning.is_long_before(self.held.start, now)

    def _without_absurd_count(self, firsts: Integers, notes: list[Warning]) -> Rows:
        rows = self.held
        if rows.counts is None or len(firsts) < _FEWEST_BINS or self.taught_until is not None:
            return rows
        counts = np.nan_to_num(rows.counts[: firsts[-1] + 1])
        second, largest = np.argsort(counts)[-2:]
        # The monitor itself reports a later one. The last bin may be the start of a busy day.
        is_early = rows.times[largest] < rows.start + _DAY and largest < firsts[-1]
        if is_early and counts[largest] > _ABSURD * max(counts[second], _ABSURD):
            message = f"The count {counts[largest]:.0f} at {_date(rows.times[largest])} is taken"
            message += f" as unknown: no other of the first bins has over {counts[second]:.0f}."
            notes.append(DataWarning(message))
            (counts := rows.counts.copy())[largest] = math.nan
            return rows._replace(counts=counts)
        return rows


def _date(time: float) -> str:
    return f"{np.datetime64(int(time), 's')}Z"
