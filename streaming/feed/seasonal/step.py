"""A series' clock: events, bins and empty time go in, and frames and stalls come of them.

Sums change only at events and at the ends of frames, so no result depends on how a feed is cut.
"""

import math

import numpy as np

from tick_inhib.core.util.jit import inline, inline_always, jit_entry_with_gil, subroutine
from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming.feed.seasonal import (
    batches,
    episodes,
    extremes,
    gaps,
    limits,
    onsets,
    rhythm,
    timing,
    windows,
)
from tick_inhib.streaming.feed.seasonal.judge import FIRST_FRAMES, has_forecast, is_ready, judge
from tick_inhib.streaming.feed.seasonal.state import (
    AFTER_GAP,
    DAY,
    FALL,
    HALF_HOUR,
    HOUR,
    HOW,
    HOW_MANY,
    IN_GAP,
    MINUTE,
    N_SLOTS,
    OPENED,
    RISE,
    RUNNING,
    SLOT,
    STALL,
    Record,
    clip,
    has_recovered,
)

SHORTEST_STALL = 10.0  # seconds: a shorter pause is a network's or a collector's
DORMANT = 8 * DAY  # of silence, after which the clock stops and what was learned is kept
_FRAME_EVENTS = 3.0  # a frame is the shortest of 1, 5 and 15 minutes with this many events
_ROUNDING = 1e-3  # seconds: a clock this close to an edge has reached it
_DOUBT = 0.25  # how far the rate may be from the recent level, where no earlier day tells


@jit_entry_with_gil
def run(
    state: np.ndarray, times: Floats, widths: Floats, counts: Floats, until: float, log: Floats
) -> int:
    """Take in events, or bins if there are `widths`, and then let time pass to `until`.

    It stops early when an episode has news, the time zone's offset runs out or `log` is full. It
    returns how many rows it took, or -1 once all is done. Each frame adds a row to `log`, if that
    has any: its start, its end, its count and the expected count.
    """
    s = state[0]
    for k in range(times.size):
        time = times[k]
        if widths.size and s.started == IN_GAP:
            gaps.end_at_bin(s, time)
        in_frame = not widths.size and time < min(s.frame_end, s.stall_at)
        if not (in_frame or (_pass_to(s, time, log) and _wake(s, time))):
            return k
        if s.started != RUNNING and not gaps.rejoin(s, time, widths[k] if widths.size else 0.0):
            continue
        if _is_backlog(s, time + widths[k] if widths.size else time):
            continue
        if widths.size:
            _add_bin(s, time, widths[k], counts[k], log)
        else:
            _add_event(s, time)
    return -1 if _pass_to(s, until, log) else times.size


@jit_entry_with_gil
def foresee(state: np.ndarray, factor: float, horizon: float, log: Floats) -> float:
    """The seconds until `factor` times the series' rate would open an episode, or infinity.

    The series runs on from where it stands, and its level wanders against the change by a standard
    deviation. If it has stalled, it is first made normal again. The state is used up.
    """
    s = state[0]
    if s.started == IN_GAP:
        _begin_frame(s)
    start, episode, recent = s.mark, s.episodes[HOW_MANY], s.windows[HALF_HOUR]
    if episode.is_open and episode.stalled:
        episode.is_open = 0
        windows.forget(s, episode.direction)
    side = RISE if factor > 1 else FALL
    level = episodes.departure(s, recent.observed, recent.expected, HOUR / 2)
    level = min(level, 1.0) if side == RISE else max(level, 1.0)  # it may be normal again by then
    s.count, s.timing.n_gaps = s.expected + s.rate * (start - s.now), 0.0
    s.last_event, s.stall_at = start, start + _patience(s, _stall_limit(s))
    _clear_silence(s)
    while s.started and s.now < start + horizon:
        if not (factor or s.width) and s.stall_at < s.frame_end:
            return s.stall_at - start
        seconds = s.frame_end - start
        wander = max(windows.dispersion_over(s, side, seconds) - 1.0, 0.0)
        noise = math.sqrt(wander / max(s.rate * seconds, 1.0))
        ratio = factor * level * (1.0 + noise) ** (-1.0 if side == RISE else 1.0)
        ratio = clip(ratio, min(factor, level), max(factor, level))
        s.count -= ratio * s.rate * (s.mark - s.now)
        _flow(s, s.frame_end, 0.0, ratio)
        if factor:
            s.last_event = s.now
            _clear_silence(s)
        episode.news = 0
        _end_frame(s, log, True)
        if episode.news & OPENED:
            return max(s.now - start, s.faded_over if s.width else 0.0)
    return math.inf


@inline
def _must_stop(s: Record, log: Floats) -> bool:
    news = s.episodes[HOW_MANY].news or s.episodes[HOW].news
    return news or 0 < log.shape[0] <= s.n_logged


@inline_always
def _pass_to(s: Record, time: float, log: Floats) -> bool:
    """Let time pass with no event. False if the caller must act first."""
    while not _must_stop(s, log):
        if not s.started or time < min(s.frame_end, s.stall_at):
            return True
        if s.started == IN_GAP:
            gaps.cross(s)
        if s.now >= s.offset_until:
            return False
        if s.started == IN_GAP:
            _leave_gap(s)
        elif s.stall_at < s.frame_end:
            episodes.open_count(s, s.stall_at, -1, False)
            s.stall_at = s.patience = math.inf  # until the next frame sets them by the new episode
        else:
            s.stamp = s.frame_end - s.width
            _flow(s, s.frame_end, 0.0, 0.0)
            _end_frame(s, log, False)
    return False


@inline_always
def _wake(s: Record, time: float) -> bool:
    """Start the clock if it stands, at `time`. False if the time zone's offset is needed first."""
    if not s.started:
        s.now = s.judged = s.mark = s.last_event = time
    if s.now >= s.offset_until:
        return False
    if not s.started:
        r, day = s.rhythm, math.floor((time + s.offset) / DAY)
        if not s.age:
            r.day = day
        elif day < r.day + r.skipped:  # a clone may start before its reference ends
            r.skipped += (day - r.day - r.skipped) // 7 * 7
        s.started = RUNNING
        onsets.restart(s)
        if not s.age:
            windows.forget(s, -1)
            windows.forget(s, 1)
        s.episodes[HOW_MANY].back.time = s.episodes[HOW].back.time = time
        s.episodes[HOW_MANY].lasting.time = s.episodes[HOW].lasting.time = time
        _begin_frame(s)
    return True


@inline_always
def _leave_gap(s: Record) -> None:
    """Go on from now, unless this slot's batch may have come in the gap. Then wait for the next."""
    _enter_slot(s)
    edge = _next_edge(s, SLOT)
    if s.rhythm.batched[s.slot] and SLOT - (edge - s.now) > max(s.width / 2, _ROUNDING):
        s.frame_end = edge
    else:
        s.started = AFTER_GAP
        _begin_frame(s)


@inline
def _is_backlog(s: Record, end: float) -> bool:
    """Whether a row was only delayed, and its absence has been reported. It is then no surge."""
    episode, judged = s.episodes[HOW_MANY], s.judged + (_ROUNDING if s.width else 0.0)
    return end < judged and episode.is_open and episode.direction < 0


@inline
def _add_event(s: Record, time: float) -> None:
    time = max(time, s.mark)  # the clock may have been moved on by an estimate
    waited = time - s.mark
    missed = s.missed + s.rate * waited
    if s.missed or missed > s.limits[STALL].entry:
        _end_silence(s, s.silence + s.quiet_rate * waited)
    if s.rate and not s.batched:
        timing.add_event(s.timing, missed)
        s.last_rate = s.rate
    batches.add(s, time, 1.0)
    if extremes.is_rush(s):
        s.frame_end = min(s.frame_end, s.minute_end)
    s.count += 1.0
    s.rhythm.counts[s.slot] += 1.0
    s.last_event = s.mark = time
    s.stall_at = time + s.patience


@inline
def _clear_silence(s: Record) -> None:
    s.silence = s.missed = s.owed = s.overdue = 0.0


@inline
def _end_silence(s: Record, silence: float) -> None:
    _clear_silence(s)
    episode = s.episodes[HOW_MANY]
    falling = episode.is_open and episode.direction < 0 and not episode.recovery
    if falling and episode.opened < s.last_event:
        silence *= episode.ratio
    if silence > s.limits[STALL].entry:
        limits.add_peak(s.limits[STALL], silence, s.age)


@inline_always
def _add_bin(s: Record, time: float, width: float, count: float, log: Floats) -> None:
    """Spread `count` evenly over a bin. A gap before it of under half its width is part of it."""
    if not s.width:
        grid = 5 * MINUTE if width > 2.5 * MINUTE else MINUTE
        s.phase = (time + s.offset + grid / 2) % grid - grid / 2
    s.width, s.stamp, s.stall_at = width, time, math.inf
    if width == DAY and abs(time - s.now) <= DAY / 8:  # a day of 23 hours, or a short month
        s.now = s.judged = s.mark = time
    if time - s.now >= width / 2:
        _flow(s, time, 0.0, 0.0)
    end = time + width
    if math.isnan(count):
        gaps.move_clock(s, max(end, s.now))
        _begin_frame(s)
        return
    heard = count > 0
    has_records = s.age >= clip((FIRST_FRAMES - 1) * width, MINUTE, DAY) or s.newcomer
    if has_records and extremes.is_wild(s, count):
        s.hidden, count = s.hidden + count - s.rate * width, s.rate * width
    batches.add(s, time, count)
    if heard:
        _end_silence(s, s.silence)
    if end > s.now:
        _flow(s, end, count / (end - s.now), 0.0)
    else:
        s.count += count
        s.rhythm.counts[s.slot] += count
    if heard:
        s.last_event = s.now
        _clear_silence(s)
    waits = s.batched and s.now < s.frame_end - width / 2 and not (s.hidden or extremes.is_rush(s))
    if s.now - s.judged >= MINUTE and not waits:
        _end_frame(s, log, True)


@subroutine
def _flow(s: Record, until: float, rate: float, factor: float) -> None:
    """Move the clock to `until`, with events at `rate` plus `factor` times the expected rate."""
    while s.now < until:
        _enter_slot(s)
        end = min(until, _next_edge(s, SLOT))
        seconds = end - s.now
        count = (rate + factor * s.rate) * seconds
        s.count += count
        s.rhythm.counts[s.slot] += count
        s.rhythm.seconds[s.slot] += seconds
        s.expected += s.rate * seconds
        s.low += s.low_rate * seconds
        s.high += s.high_rate * seconds
        s.missed += s.rate * (end - s.mark)
        s.silence += s.quiet_rate * (end - s.mark)
        if s.rhythm.movable[s.slot] and s.now - s.last_event >= SLOT:
            s.owed += (s.rate - s.quiet_rate) * seconds
        s.now = s.mark = end


@inline
def _next_edge(s: Record, length: float) -> float:
    """The end of the slot or the frame that the clock is in, if they are of this `length`."""
    return (_place(s, length) + 1) * length - s.offset + s.phase


@inline
def _place(s: Record, length: float) -> int:
    return math.floor((s.now + s.offset - s.phase + _ROUNDING) / length)


@inline
def _enter_slot(s: Record) -> None:
    """Set the slot that the clock is in, and its rates."""
    r = s.rhythm
    if s.now >= s.offset_until:
        s.offset = s.next_offset
    slots = _place(s, SLOT)
    if slots // N_SLOTS > r.day + r.skipped:
        rhythm.turn_to(r, slots // N_SLOTS, s.width, windows.slot_dispersion(s))
    if r.stale:
        rhythm.forecast(r, windows.slot_dispersion(s))
    if s.slot != slots % N_SLOTS:
        s.silence, s.overdue, s.owed = s.silence + s.overdue, s.owed, 0.0
    s.slot = slots % N_SLOTS
    s.by_rhythm = not (math.isnan(r.expected[s.slot]) or s.newcomer)
    if s.by_rhythm:
        s.rate = r.expected[s.slot] / SLOT
        s.low_rate, s.high_rate = r.low[s.slot] / SLOT, r.high[s.slot] / SLOT
    elif s.recent_count > 0 and has_forecast(s) and not s.newcomer:
        doubt = 1.0 + _DOUBT + 1.0 / math.sqrt(s.recent_count)
        s.rate = s.recent_count / s.recent_seconds
        s.low_rate, s.high_rate = s.rate / doubt, s.rate * doubt
    s.quiet_rate = s.low_rate
    if r.batched[s.slot]:  # the wait for a batch is no stall, but the feed around it must go on
        for k in ((s.slot - 1) % N_SLOTS, (s.slot + 1) % N_SLOTS):
            steady = r.low[k] > 0 and not r.batched[k]
            s.quiet_rate = min(s.quiet_rate, r.low[k] / SLOT if steady else 0.0)


@inline_always
def _end_frame(s: Record, log: Floats, told: bool) -> None:
    if log.shape[0]:
        row = log[s.n_logged]
        row[0], row[1], row[2] = s.judged, s.now, s.count + s.hidden
        row[3] = s.expected if has_forecast(s) else math.nan
        s.n_logged += 1
    judge(s, _place(s, SLOT))
    # One missing row may only be a lost report.
    long_enough = s.now - s.last_event >= max(SHORTEST_STALL, 0.0 if told else 1.5 * s.width)
    if s.width and long_enough and not s.episodes[HOW_MANY].news and s.silence > _stall_limit(s):
        episodes.open_count(s, s.now, -1, False)
    if s.now - s.last_event < DORMANT:
        _begin_frame(s)
    else:
        s.started, s.frame_end = 0, -math.inf


@inline
def _stall_limit(s: Record) -> float:
    """The silence that is a stall. In a fall that goes on, it goes by the fallen rate."""
    episode = s.episodes[HOW_MANY]
    if not is_ready(s, 1.0):
        return math.inf
    falling = episode.is_open and episode.direction < 0
    if falling and episode.stalled and episode.opened >= s.last_event:
        return math.inf
    goes_on = falling and not has_recovered(episode)
    fallen = clip(episode.ratio, 1e-9, 1.0) if goes_on else 1.0
    in_pairs = s.episodes[HOW].is_open and s.episodes[HOW].direction > 0  # so gaps are longer
    return s.limits[STALL].value * (1.0 + in_pairs) / fallen


@inline
def _patience(s: Record, limit: float) -> float:
    """The seconds from an event to a silence of `limit`, a stall, at this slot's rate."""
    return max(limit / s.quiet_rate, SHORTEST_STALL)


@subroutine
def _begin_frame(s: Record) -> None:
    _enter_slot(s)
    s.batched = s.rhythm.batched[s.slot]
    if s.width:
        least = max(_next_edge(s, SLOT) - s.now - s.width / 2, MINUTE) if s.batched else MINUTE
        s.frame_end = s.now + s.width * math.ceil(least / s.width)
        return
    mean_rate = s.total_count / s.age if is_ready(s, 1.0) else math.inf
    length = SLOT
    for shorter in (5 * MINUTE, MINUTE):
        if mean_rate * shorter >= _FRAME_EVENTS and not s.batched:
            length = shorter
    s.frame_end = _next_edge(s, length)
    limit = _stall_limit(s)
    s.patience = _patience(s, limit)
    left = (limit - s.silence) / s.quiet_rate if s.silence < limit else 0.0
    s.stall_at = max(s.now + left, s.last_event + SHORTEST_STALL)
