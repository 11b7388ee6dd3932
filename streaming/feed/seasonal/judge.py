"""The end of a frame: score it, open and close episodes, and learn from it if it was normal."""

import math

from tick_inhib.core.util.jit import inline, inline_always, subroutine
from tick_inhib.streaming.feed.seasonal import episodes, gaps, limits, timing, windows
from tick_inhib.streaming.feed.seasonal.state import (
    FALL,
    HOUR,
    HOW,
    HOW_MANY,
    RISE,
    SPIKE,
    STALL,
    TIMING,
    Record,
)

#: Nothing is reported before this many events and frames, or scored before half of each.
FIRST_EVENTS, FIRST_FRAMES = 40.0, 12
#: The recent level is that of the last half hour, or of the last 100 events if they take longer.
_RECENT_SECONDS, _RECENT_EVENTS = HOUR / 2, 100.0
_LEVEL_WAIT = HOUR  # how long that level is held while a change may be under way
_UNSETTLED = 3 * HOUR  # how long after a change in the rate odd timing is put down to it
_UNTIMED = 1.35  # the budget's shares with the timing's, divided by the shares without it
#: With fewer events an hour than this, little changes in one, and a refresh can wait longer.
_SPARSE_EVENTS, _SPARSE_REFRESH = 12.0, 6 * HOUR
_SUSPECT = 0.5  # a count that scores this share of its limit explains a change in timing


@inline
def is_ready(s: Record, part: float) -> bool:
    return s.total_count >= part * FIRST_EVENTS and s.n_frames >= part * FIRST_FRAMES


@inline
def has_forecast(s: Record) -> bool:
    return is_ready(s, 0.5) and not gaps.lacks_level(s)


@subroutine
def judge(s: Record) -> None:
    """Close the frame that ends now."""
    length = s.now - s.judged
    if not has_forecast(s):
        s.expected = s.low = s.high = s.count
    ready = is_ready(s, 1.0)
    s.judged, s.age, s.n_frames = s.now, s.age + length, s.n_frames + 1
    s.total_count += s.count
    s.total_expected += s.expected
    windows.add_frame(s, length)
    how_many = s.episodes[HOW_MANY]
    unsettled = how_many.is_open and (how_many.recovery > 0 or s.now - how_many.opened < _UNSETTLED)
    if how_many.is_open:
        episodes.follow_count(s)
    elif not windows.uneasy_for(s, _LEVEL_WAIT):
        keep = math.exp(-min(length / _RECENT_SECONDS, max(s.count, s.expected) / _RECENT_EVENTS))
        s.recent_count = keep * s.recent_count + s.count
        s.recent_seconds = keep * s.recent_seconds + length
    windows.score(s, episodes.normal_for(how_many, s.now), ready)
    if not s.width:
        _score_timing(s, unsettled)
    s.count = s.expected = s.low = s.high = 0.0
    _compare(s, ready)
    _refresh(s)


@inline_always
def _score_timing(s: Record, unsettled: bool) -> None:
    how, how_many = s.episodes[HOW], s.episodes[HOW_MANY]
    before = s.timing.excess[how.decay]
    n = timing.add_frame(s, not unsettled, not (how.is_open or how_many.is_open))
    if how.is_open:
        episodes.follow_timing(s, n, s.timing.excess[how.decay] - before)
    normal_for = episodes.normal_for(s.episodes[HOW_MANY], s.now)
    timing.score(s, min(normal_for, episodes.normal_for(how, s.now)))


@inline
def _level(s: Record, statistic: int) -> float:
    return s.scores[statistic] / s.limits[statistic].value


@inline_always
def _compare(s: Record, ready: bool) -> None:
    """Open what has passed its limit, and tell the limits of the scores outside episodes."""
    fall, rise = _level(s, FALL), max(_level(s, RISE), _level(s, SPIKE))
    mistimed = _level(s, TIMING) > 1 and not s.episodes[HOW].is_open
    for statistic in range(STALL):
        if s.episodes[HOW_MANY].is_open or (statistic == TIMING and s.episodes[HOW].is_open):
            continue
        limits.follow(s.limits[statistic], s.scores[statistic], s.age)
        if ready and _level(s, statistic) > 1:
            s.limits[statistic].recent += 1.0
    if ready and max(fall, rise) > (_SUSPECT if mistimed else 1.0):
        episodes.open_count(s, s.now, -1 if fall > rise else 1)
    if ready and mistimed:
        episodes.open_timing(s)


@inline_always
def _refresh(s: Record) -> None:
    """Bring the dispersions and limits up to date: hourly, and more often while young."""
    seconds = s.age - s.refreshed
    sparse = s.total_count * HOUR < _SPARSE_EVENTS * s.age
    due = seconds >= min(s.age / 20, _SPARSE_REFRESH if sparse else HOUR)
    if due:
        windows.refresh(s, windows.keep_over(seconds, s.age))
        timing.refresh(s, windows.keep_over(seconds, s.age))
        s.refreshed = s.age
    # If the clock is too coarse for any timing, its share of the false alarms goes to the others.
    untimed = s.step > 0 and not (s.limits[TIMING].n_peaks or timing.is_visible(s, 0))
    for statistic in range(STALL + 1):
        if due:
            limits.fade(s.limits[statistic], seconds)
        if due or s.limits[statistic].stale:
            limits.refresh(s.limits[statistic], s.age, _UNTIMED if untimed else 1.0)
