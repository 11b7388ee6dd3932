"""Dates without a zone as Unix times, also in the hour that repeats when summer time ends.

A date in that hour stands for two moments. It is taken as the first, unless that lies further
behind the rows before it than a late row would.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tick_inhib.core.util.typing import Booleans, Floats, Integers
from tick_inhib.io.times.numbers import Parts

#: The latest times of a feed as they came, each with the number of rows in a row that had it.
Recent = tuple[tuple[float, int], ...]

#: Seconds by which a row may be late in any feed, and in a busy one. Further back than half an
#: hour, the second of a date's two moments is the nearer.
LEAST_SLACK, MOST_SLACK = 60.0, 1800.0
_DAY = 86_400.0
_N_RECENT = 16  # times that show how busy a feed is; their middle half ignores a few stray ones
_LONGEST_PAUSE = 15  # mean gaps; events that come at random pause for longer once in 3 million
_MOST_BACK = 0.05  # the share of rows that may lie far behind the one before, in an ordered file
#: Unix times a few days within the years 1 to 9999, beyond which Python applies no zone.
_FIRST_LOCAL, _LAST_LOCAL = -62_135_400_000, 253_402_100_000


def localise(
    parts: Parts, rows: Booleans, timezone: str, recent: Recent, slack: float | None
) -> int | None:
    """Read the wall-clock times in `rows` in a time zone, in place.

    `slack` is the seconds by which a row may be late. If it is None, the feed's pace decides.
    Returns a row in the repeated hour if the rows are in no order that could tell which is meant.
    """
    whole, fractions, good = parts[:3]
    good &= ~rows | ((whole > _FIRST_LOCAL) & (whole < _LAST_LOCAL))
    local = np.flatnonzero(rows & good)
    wall = pd.DatetimeIndex(whole[local].astype("datetime64[s]"))
    summer, winter = (
        wall.tz_localize(timezone, np.full(len(wall), flag), "NaT") for flag in (True, False)
    )
    early, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
    good[local] = summer.notna()
    whole[local] = np.where(good[local], early, 0)
    if not (twice := early != late).any():
        return None
    shifts, order = np.zeros(len(whole), np.int64), np.flatnonzero(good)
    shifts[local[twice]] = (late - early)[twice]
    if not recent and _descends(whole[order]):
        order = order[::-1]
    times = whole[order] + fractions[order]
    whole[order] += np.rint(_settled(times, shifts[order], recent, slack) - times).astype(np.int64)
    n_back = np.count_nonzero(np.diff(whole[order]) < -MOST_SLACK)
    return int(local[twice.argmax()]) if n_back > _MOST_BACK * len(order) else None


def remember(recent: Iterable[tuple[float, int]], times: Floats) -> Recent:
    """What `recent` becomes once these `times` have come."""
    runs = deque(recent, _N_RECENT)
    starts = np.flatnonzero(np.diff(times, prepend=np.nan))[-_N_RECENT:]
    sizes = np.diff(starts, append=len(times))
    for time, n_rows in zip(times[starts].tolist(), sizes.tolist(), strict=True):
        _add(runs, time, n_rows)
    return tuple(runs)


def _descends(times: Integers) -> bool:
    """Whether the latest row comes first. A stray row at either end does not make it seem so."""
    if times[0] <= times[-1] + 2 * MOST_SLACK:
        return False
    return bool(np.median(times[: len(times) // 2]) > np.median(times[len(times) // 2 :]))


def _add(runs: deque[tuple[float, int]], time: float, n_rows: int) -> None:
    if runs and runs[-1][0] == time:
        n_rows += runs.pop()[1]
    runs.append((time, n_rows))


def _settled(times: Floats, shifts: Integers, recent: Recent, slack: float | None) -> Floats:
    """The `times`, with its shift added to each that means the second of its two moments."""
    settled, runs, done = times.copy(), deque(recent, _N_RECENT), 0
    for row in np.flatnonzero(shifts).tolist():
        if row > done:
            runs = deque(remember(runs, times[done:row]), _N_RECENT)
        time, shift, done = times.item(row), shifts.item(row), row + 1
        if _is_second(time, shift, runs, slack):
            settled[row] = time = time + shift
        _add(runs, time, 1)
    return settled


def _is_second(
    first: float, shift: int, runs: deque[tuple[float, int]], slack: float | None
) -> bool:
    if len(runs) > 1 and runs[-1] == (first, runs[-2][1]) and runs[-2][0] == first - shift:
        return True  # these are hourly counts, and the first hour has had as many rows as the last
    near = [time for time, _ in runs if -_DAY < time - first < 3 * shift]  # the rest are strays
    if not near:
        return False
    reached = near[-1]
    if slack is None:
        slack, quarter = LEAST_SLACK, len(near) // 4
        if quarter > 1:
            near.sort()
            gap = (near[3 * quarter] - near[quarter]) / (2 * quarter)
            slack = min(max(shift - _LONGEST_PAUSE * gap, LEAST_SLACK), MOST_SLACK)
        if slack > LEAST_SLACK:  # the row before may itself have been late
            reached = max(reached, near[2 * quarter])
    return reached - first >= min(slack, shift / 2)
