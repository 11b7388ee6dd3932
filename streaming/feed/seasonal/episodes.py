"""An episode of one series: when it began, and whether it goes on, is over or is the new normal."""

import math

import numpy as np

from tick_inhib.core.util.jit import inline, inline_always, subroutine
from tick_inhib.streaming.feed.seasonal import extremes, onsets, rhythm, timing, windows
from tick_inhib.streaming.feed.seasonal.state import (
    ACCEPTED,
    DAY,
    ENDED,
    FALL,
    FEW,
    GROSS,
    HALF_HOUR,
    HOUR,
    HOW,
    HOW_MANY,
    N_DECAYS,
    N_TIMING_WINDOWS,
    N_WINDOWS,
    OPENED,
    RISE,
    SLOT,
    Record,
    clip,
    copy_mark,
    has_recovered,
    mark_now,
    ratio_since,
)

#: A change that has lasted this long is accepted. If no earlier day gave the forecast, an hour is
#: enough. A newcomer is accepted after its first day.
LASTING = 3 * DAY
_HOLDS = HOUR / 2, 3 * HOUR  # the least and the most time of being normal before an episode closes
#: On the first day, an episode this long may be the feed's night, and is learned. A shorter one
#: is taken for an incident.
_NIGHT = 4 * HOUR
_DEEPEST = 2.5  # recovery from a change by a larger factor is tested against one by this factor
_SAME = 0.1  # ratios that differ by this share, and by their noise, are of the same change
_PEAK_EVENTS = 400.0  # a window's ratio can be a peak if it rests on this many: its noise is 5%


@inline
def _size(ratio: float) -> float:
    return abs(math.log(max(ratio, 1e-9)))


@inline
def _all_since(s: Record, mark: Record, time: float) -> tuple[float, float]:
    """As `onsets.since`, but with the events of wild bins, which an alarm must report."""
    came, due = onsets.since(s, mark, time)
    return came + (s.total_hidden - mark.excess), due


@inline
def _begin(s: Record, episode: Record, time: float, direction: int, dispersion: float) -> None:
    copy_mark(episode.start, episode.lasting)
    mark_now(s, episode.back)
    mark_now(s, episode.lately)
    episode.is_open, episode.direction, episode.dispersion = 1, direction, dispersion
    episode.opened = episode.back.time = time
    episode.recovery, episode.peak = 0.0, episode.ratio
    episode.patience = DAY if s.newcomer else LASTING if s.by_rhythm else HOUR


@inline
def _end(episode: Record, at: Record, goes_on: int, left: float) -> None:
    """End a stage of the episode. See `series.Stage` for what the last two arguments mean."""
    copy_mark(at, episode.ended)
    episode.ended_peak, episode.goes_on, episode.left = episode.peak, goes_on, left
    episode.is_open = left > 0
    episode.news |= ENDED


@inline
def level(episode: Record, direction: int) -> float:
    """The ratio that has been reported in this direction and still holds, or 1 if there is none."""
    if not episode.is_open or episode.direction != direction:
        return 1.0
    if direction < 0:
        return min(max(episode.ratio, episode.told), 1.0)
    return max(min(episode.ratio, episode.told), 1.0)


@inline_always
def open_count(s: Record, time: float, direction: int, gross: bool) -> None:
    """Open a fall (-1) or a rise (1) at `time`. A fall is a stall if a silence explains it.

    A `gross` change is not opened if the open episode has reported one that is about as large.
    """
    # Numba would compile all that follows once for each constant that a caller passes.
    _open_count(s, time, np.int64(direction), np.bool_(gross))  # type: ignore[arg-type]


@subroutine
def _open_count(s: Record, time: float, direction: int, gross: bool) -> None:
    episode = s.episodes[HOW_MANY]
    relapse = episode.is_open and has_recovered(episode)
    scale = 1.0 if relapse else level(episode, direction)
    steep = onsets.find(s, time, direction, scale, gross)
    if gross and not steep and (direction < 0 or episode.is_open or s.count <= s.expected):
        return
    if scale <= 1 or s.leaps or _outpaces(s, episode, s.onset):
        _open_at(s, time, direction, s.onset, relapse)


@inline
def _outpaces(s: Record, episode: Record, mark: Record) -> bool:
    """Whether the extra events since a mark come faster than those that a rise was reported with.

    A steady stream on top of the feed is no worse at night, though its ratio grows.
    """
    came, due = onsets.since(s, mark, s.now)
    total, usual = _all_since(s, episode.start, s.now)
    pace = (total - usual) / max(s.now - episode.start.time, s.faded_over)
    return came - due > windows.WORSE * min(pace, episode.pace) * (s.now - mark.time)


@subroutine
def _open_at(s: Record, time: float, direction: int, start: Record, relapse: bool) -> None:
    episode = s.episodes[HOW_MANY]
    came, due = _all_since(s, start, time)
    told = came / max(due, 0.5)
    mildest = min(episode.mildest, _size(told)) if episode.is_open else _size(told)
    if episode.is_open:
        same = episode.direction == direction and not relapse
        _end(episode, start if same else episode.back, direction * same, math.inf)
        if not same:
            windows.forget(s, episode.direction)
    if s.hidden:  # no later fall may reach back over a wild bin
        windows.forget(s, -1)
    windows.end_excursions(s, 0.5 < told < 2.0)
    copy_mark(start, episode.start)
    episode.stalled, episode.leaps = direction < 0 and not came, direction > 0 and s.leaps
    episode.observed, episode.expected = came, due
    episode.ratio = episode.told = told
    episode.pace = (episode.observed - due) / max(time - start.time, s.faded_over)
    side = RISE if direction > 0 else FALL
    _begin(s, episode, time, direction, s.windows[HALF_HOUR].dispersions[side].value)
    episode.mildest = mildest
    episode.news |= OPENED
    onsets.restart(s)
    _flag(s, start.time, time)


@inline
def _flag(s: Record, start: float, end: float) -> None:
    """Keep a stretch out of what is learned, and out of today's forecast if that has used it."""
    r = s.rhythm
    rhythm.flag(r, start + s.offset, end + s.offset)
    if start + s.offset < (r.day + r.skipped) * DAY and s.by_rhythm:
        r.stale = 1


@subroutine
def follow_count(s: Record, length: float) -> None:
    """Carry an open fall or rise through the frame that has ended."""
    episode = s.episodes[HOW_MANY]
    ratio = clip(max(episode.ratio, 1e-9) ** episode.direction, 1.02, _DEEPEST) ** episode.direction
    gain = s.expected * (ratio - 1.0) - s.count * math.log(ratio)
    before, start = episode.back.time, episode.start
    if episode.direction > 0 and s.total_expected - start.expected < FEW:
        # Where next to nothing is expected, only a silence at the rise's own pace can end it.
        gain += episode.pace / 2 * length - s.count
    if _goes_on(s, episode, gain):
        _flag(s, before, s.now)
        came, due = _all_since(s, start, s.now)
        episode.ratio = came / max(due, 0.5)
        if s.now - episode.opened <= _HOLDS[0]:  # the first numbers rest on little
            episode.pace = max(episode.pace, (came - due) / (s.now - start.time))
            if episode.direction * (episode.ratio - episode.told) > 0:
                episode.told = episode.ratio
        if s.now - max(episode.lasting.time, episode.opened) <= episode.patience * 2 / 3:
            mark_now(s, episode.lately)
        _note_peak(episode, episode.ratio)
        for j in range(N_WINDOWS):
            w = s.windows[j]
            if max(w.observed, w.expected) >= _PEAK_EVENTS:
                _note_peak(episode, w.observed / max(w.expected, 0.5))
                break
    else:
        extremes.raise_records(s.rhythm)


@subroutine
def conclude_count(s: Record) -> None:
    """Close the open fall or rise if it is over, or accept it if it has lasted."""
    episode = s.episodes[HOW_MANY]
    if _is_over(episode, s.now):
        _close_or_ease(s, episode)
    elif not episode.recovery and _has_lasted(s, episode):
        _accept(s, episode)


@inline_always
def _close_or_ease(s: Record, episode: Record) -> None:
    """The episode goes on, in either direction, while the series is further off than it opened."""
    came, due = onsets.since(s, episode.back, s.now)
    ratio = departure(s, came, due, s.now - episode.back.time)
    latest = departure(s, s.count, s.expected, 0.0)
    if _size(ratio) > episode.mildest:
        direction = 1 if ratio > 1 else -1
        _end(episode, episode.back, direction, _size(ratio))
        windows.forget(s, episode.direction)
        copy_mark(episode.back, episode.start)
        episode.ratio, episode.told = ratio, math.exp(direction * episode.mildest)
        episode.stalled, episode.observed = 0, came
        episode.pace = (came - due) / (s.now - episode.back.time)
        _begin(s, episode, s.now, direction, episode.dispersion)
    elif _size(latest) <= episode.mildest:
        _end(episode, episode.back, 0, 0.0)
        start, end = episode.start, episode.back
        first_sight = s.age < DAY + _NIGHT and end.time - start.time < _NIGHT
        if first_sight or s.newcomer:
            before = (end.expected - start.expected) / max(end.time - start.time, 1.0) * SLOT
            after = came / (s.now - end.time) * SLOT
            rhythm.smooth_over(s.rhythm, start.time + s.offset, end.time + s.offset, before, after)
            s.rhythm.stale = 1
        _leave(s, episode)


@inline
def departure(s: Record, came: float, due: float, seconds: float) -> float:
    """Observed over expected in so many seconds, or 1 if the difference may be noise."""
    clear = windows.score_over(s, came, due, seconds) >= windows.CLEAR
    return came / max(due, 0.5) if clear else 1.0


@inline_always
def _accept(s: Record, episode: Record) -> None:
    """A change is accepted only if it is steady, and is no larger than has been reported."""
    ratio = ratio_since(s, episode.lasting)
    came, due = onsets.since(s, episode.lately, s.now)
    if due >= FEW:  # or else the ratios mean nothing
        seconds = s.now - episode.lately.time
        beyond = math.log(departure(s, came, episode.told * due, seconds) + 1e-9)
        further = episode.direction * beyond > _SAME + 2.0 / math.sqrt(episode.observed)
        if further:
            copy_mark(episode.lately, s.onset)
            _open_at(s, s.now, episode.direction, s.onset, has_recovered(episode))
            return
        if _size(departure(s, came, ratio * due, seconds)) > math.log(2.0):
            copy_mark(episode.lately, episode.lasting)
            return
    if episode.patience == LASTING:
        rhythm.accept(s.rhythm, episode.lasting.time + s.offset, ratio)
        if ratio >= GROSS:
            learn_afresh(s)
    s.recent_count = s.total_count - episode.lasting.observed
    s.recent_seconds = s.now - episode.lasting.time
    s.timing.n_gaps = 0.0  # the rescaled clock has changed its pace
    _end(episode, episode.back, 0, 0.0)
    episode.news |= ACCEPTED
    _leave(s, episode)


@subroutine
def learn_afresh(s: Record) -> None:
    """Begin the dispersions and limits again. Those of a far sparser series would be too tight."""
    s.since, s.n_frames = s.age, 0
    windows.forget(s, -1)
    windows.forget(s, 1)


@inline
def _leave(s: Record, episode: Record) -> None:
    windows.forget(s, episode.direction)
    onsets.restart(s)
    extremes.raise_records(s.rhythm)
    if not s.episodes[HOW].is_open:
        timing.forget(s, False)


@subroutine
def open_timing(s: Record) -> None:
    """Open an episode of events that bunch (1) or spread (-1), at the decay that shows it best."""
    episode, best = s.episodes[HOW], -1.0
    for j in range(N_TIMING_WINDOWS):
        for m in range(N_DECAYS):
            calm = s.timing.windows[j].calm[m]
            windows.discard(s.timing.windows[j].dispersions[m])
            variance = s.timing.windows[j].dispersions[m].value
            excess, n = s.timing.excess[m] - calm.excess, s.total_count - calm.observed
            if n > 0 and timing.is_visible(s, m) and excess**2 / (variance * n) > best:
                best, episode.decay = excess**2 / (variance * n), m
                copy_mark(calm, episode.start)
    m = episode.decay
    episode.observed = s.total_count - episode.start.observed
    episode.expected = s.total_expected - episode.start.expected
    episode.usual = max(s.timing.usual[m], 0.01)
    episode.span = timing.span(s, m)
    episode.ratio = _share_ratio(s, episode)
    direction = 1 if episode.ratio > 1 else -1
    _begin(s, episode, s.now, direction, s.timing.windows[1].dispersions[m].value)
    episode.news |= OPENED


@inline
def _share_ratio(s: Record, episode: Record) -> float:
    excess = s.timing.excess[episode.decay] - episode.start.excess
    return max(1.0 + excess / max(s.total_count - episode.start.observed, 1.0) / episode.usual, 0.0)


@subroutine
def follow_timing(s: Record, n: float, excess: float) -> None:
    """Carry an open timing episode through a frame of `n` events with this `excess` of shares."""
    episode = s.episodes[HOW]
    # Normal events dilute the ratio, and no number of them could tell a ratio of 1 from normal.
    change = max(episode.direction * (episode.ratio - 1.0), abs(episode.peak - 1.0) / 2)
    shift = episode.direction * change * episode.usual
    goes_on = _goes_on(s, episode, shift * (n * shift / 2 - excess))
    if goes_on:
        episode.ratio = _share_ratio(s, episode)
        _note_peak(episode, episode.ratio)
    if _has_lasted(s, episode) if goes_on else _is_over(episode, s.now):
        _end(episode, episode.back, 0, 0.0)
        episode.news |= ACCEPTED * goes_on
        timing.forget(s, goes_on)


@inline
def _goes_on(s: Record, episode: Record, gain: float) -> bool:
    """Page's test for a return to normal: add a frame's evidence. True if no return has begun."""
    episode.recovery = max(episode.recovery + gain / episode.dispersion, 0.0)
    if episode.recovery == 0:
        mark_now(s, episode.back)
    return episode.recovery == 0


@inline
def _note_peak(episode: Record, ratio: float) -> None:
    if episode.direction * (ratio - episode.peak) > 0:
        episode.peak = ratio


@inline
def _has_lasted(s: Record, episode: Record) -> bool:
    """A new normal needs some events to be learned from, so a silence never lasts."""
    waited = s.age - s.since if s.newcomer else s.now - max(episode.lasting.time, episode.opened)
    return (
        waited >= episode.patience
        and s.total_count - episode.lasting.observed >= 2 * FEW
        and s.count > 0
    )


@inline
def _is_over(episode: Record, now: float) -> bool:
    hold = clip((episode.back.time - episode.start.time) / 2, _HOLDS[0], _HOLDS[1])
    return has_recovered(episode) and now - episode.back.time >= hold


@inline
def normal_for(episode: Record, now: float) -> float:
    """For how long the series has looked normal, as far as this episode tells."""
    return now - episode.back.time if episode.is_open else math.inf
