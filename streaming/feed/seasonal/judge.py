"""The end of a frame: score it, open and close episodes, and learn from it if it was normal."""

import math

from tick_inhib.core.util.jit import inline, inline_always, subroutine
from tick_inhib.streaming.feed.seasonal import (
    episodes,
    extremes,
    gaps,
    limits,
    onsets,
    timing,
    windows,
)
from tick_inhib.streaming.feed.seasonal.state import (
    DAY,
    FALL,
    HOUR,
    HOW,
    HOW_MANY,
    RISE,
    SPIKE,
    STALL,
    TIMING,
    Record,
    has_recovered,
    mark_now,
)

#: Nothing is reported before this many events and frames, or scored before half of each.
FIRST_EVENTS, FIRST_FRAMES = 40.0, 12
#: The recent level is that of the last half hour, or of the last 100 events if they take longer.
_RECENT_SECONDS, _RECENT_EVENTS = HOUR / 2, 100.0
_SUSPECT = 0.5  # a count that scores this share of its limit explains a change in timing


@inline
def is_ready(s: Record, part: float) -> bool:
    enough = s.total_count >= part * FIRST_EVENTS or s.age >= DAY
    return enough and s.n_frames >= part * FIRST_FRAMES and not s.newcomer


@inline
def has_forecast(s: Record) -> bool:
    return s.by_rhythm or s.newcomer or (is_ready(s, 0.5) and not gaps.lacks_level(s))


@subroutine
def judge(s: Record, n_slots: int) -> None:
    """Close the frame that ends now, when the clock has completed so many slots since 1970."""
    length = s.now - s.judged
    if not has_forecast(s):
        s.expected = s.low = s.high = s.count
    ready = is_ready(s, 1.0)
    mark_now(s, s.frame_start)
    s.total_hidden += s.hidden
    s.judged, s.age, s.n_frames = s.now, s.age + length, s.n_frames + 1
    s.total_count += s.count
    s.total_expected += s.expected
    windows.add_frame(s, length)
    how_many = s.episodes[HOW_MANY]
    if how_many.is_open:
        episodes.follow_count(s, length)
    else:
        keep = math.exp(-min(length / _RECENT_SECONDS, max(s.count, s.expected) / _RECENT_EVENTS))
        s.recent_count = keep * s.recent_count + s.count
        s.recent_seconds = keep * s.recent_seconds + length
    down, up = episodes.level(how_many, -1), episodes.level(how_many, 1)
    windows.score(s, episodes.normal_for(how_many, s.now), ready, down, up)
    recovered = has_recovered(how_many)
    onsets.follow(s, 1.0 if recovered else down, 1.0 if recovered else up)
    if not s.width:
        _score_timing(s)
    ends_a_slot, s.n_slots = n_slots != s.n_slots, n_slots
    extremes.add_frame(s, length, down)
    _compare(s, ready, ends_a_slot)
    if how_many.is_open and not how_many.news:
        episodes.conclude_count(s)
    if s.newcomer and s.count and s.age - s.since >= DAY:  # it has lasted, so it is normal
        s.newcomer = 0
        episodes.learn_afresh(s)
    elif s.newcomer and not s.count and s.now - s.last_event >= DAY - length:
        s.since = s.age
    s.count = s.expected = s.low = s.high = s.busiest = s.hidden = 0.0
    _refresh(s)


@inline_always
def _score_timing(s: Record) -> None:
    how, how_many = s.episodes[HOW], s.episodes[HOW_MANY]
    before = s.timing.excess[how.decay]
    recovering = how_many.is_open and how_many.recovery > 0
    n = timing.add_frame(s, not recovering, not (how.is_open or how_many.is_open))
    if how.is_open:
        episodes.follow_timing(s, n, s.timing.excess[how.decay] - before)
    normal_for = episodes.normal_for(s.episodes[HOW_MANY], s.now)
    timing.score(s, min(normal_for, episodes.normal_for(how, s.now)))


@inline
def _level(s: Record, statistic: int) -> float:
    return s.scores[statistic] / s.limits[statistic].value


@inline_always
def _compare(s: Record, ready: bool, ends_a_slot: bool) -> None:
    """Open what has passed its limit, and tell the limits of the scores outside episodes."""
    fall, rise = _level(s, FALL), max(_level(s, RISE), _level(s, SPIKE))
    mistimed = _level(s, TIMING) > 1 and not s.episodes[HOW].is_open
    for statistic in range(STALL):
        if s.episodes[HOW_MANY].is_open or (statistic == TIMING and s.episodes[HOW].is_open):
            continue
        if not s.newcomer:
            limits.follow(s.limits[statistic], s.scores[statistic], s.age)
        if ready and _level(s, statistic) > 1:
            s.limits[statistic].recent += 1.0
    if extremes.has_risen(s, ends_a_slot):
        episodes.open_count(s, s.now, 1, True)
    if not s.episodes[HOW_MANY].news and extremes.has_fallen(s, ends_a_slot):
        episodes.open_count(s, s.now, -1, True)
    if (
        ready
        and max(fall, rise) > (_SUSPECT if mistimed else 1.0)
        and not s.episodes[HOW_MANY].news
    ):
        episodes.open_count(s, s.now, -1 if fall > rise else 1, False)
    if ready and mistimed:
        episodes.open_timing(s)


@inline_always
def _refresh(s: Record) -> None:
    """Bring the dispersions and limits up to date: hourly, and more often while young."""
    seconds = s.age - s.refreshed
    age = s.age - s.since
    due = seconds >= min(age / 20, HOUR)
    if due:
        windows.refresh(s, windows.keep_over(seconds, age))
        timing.refresh(s, windows.keep_over(seconds, age))
        s.refreshed = s.age
    for statistic in range(STALL + 1):
        if due:
            limits.fade(s.limits[statistic], seconds)
        if due or s.limits[statistic].stale:
            limits.refresh(s.limits[statistic], s.age, age)
