"""An episode of one series: when it began, and whether it goes on, is over or is the new normal."""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal import rhythm, timing, windows
from tick_inhib.streaming.feed.seasonal.state import (
    ACCEPTED,
    CLOSED,
    DAY,
    FALL,
    HOUR,
    HOW,
    HOW_MANY,
    N_DECAYS,
    N_TIMING_WINDOWS,
    N_WINDOWS,
    OPENED,
    RISE,
    SPIKE,
    Record,
    clip,
    set_mark,
)

#: A change that has lasted this long is accepted; sooner if no earlier day gave the forecast.
LASTING, LASTING_AT_FIRST = 3 * DAY, HOUR
_LEAST_LASTING_EVENTS = 20.0  # a new normal must have had this many events, to be learned from
#: The first day is all that the second can go by. An episode this long may be every day's; a
#: shorter one is more likely an incident.
_NIGHT = 4 * HOUR
_RECOVERED = 5.0  # the log-likelihood ratio of normal to the episode, at which it may close
_SHORTEST_HOLD, _LONGEST_HOLD = HOUR / 2, 3 * HOUR  # of being normal before an episode closes
_MILDEST, _DEEPEST = 1.02, 2.5  # recovery is tested against a change by a factor between these
_OF_PEAK = 0.5  # the least part of its peak that recovery from odd timing is tested against
_STALL_MARGIN = 1.0  # the log-likelihood ratio by which a fall must beat a stall, to be named


@inline
def _evidence(observed: float, expected: float) -> float:
    """The Poisson log-likelihood ratio of a count."""
    expected = max(expected, 0.1)
    return expected - observed + (observed * math.log(observed / expected) if observed > 0 else 0.0)


@inline
def _ratio(s: Record, since: Record) -> float:
    """Observed over expected. It is finite where nothing was expected."""
    return (s.total_count - since.observed) / max(s.total_expected - since.expected, 0.5)


@inline
def _begin(s: Record, episode: Record, time: float, direction: int, dispersion: float) -> None:
    start = episode.start
    set_mark(episode.lasting, start.time, start.observed, start.expected, start.excess)
    episode.is_open, episode.direction, episode.dispersion = 1, direction, dispersion
    episode.opened = episode.recovered = time
    episode.recovery, episode.peak = 0.0, episode.ratio
    episode.patience = LASTING if s.by_rhythm else LASTING_AT_FIRST
    episode.news |= OPENED


@inline
def _end(episode: Record, time: float, news: int) -> None:
    episode.is_open, episode.ended, episode.ended_peak = 0, time, episode.peak
    episode.news |= news


@inline
def _find_start(s: Record, side: int, scale: float, observed: float, expected: float) -> float:
    """Start the episode where the counts since are least likely. Return their log-likelihood ratio.

    Only the windows that show the change are asked, as the level wanders within the others.
    """
    highest, best = 0.0, -math.inf
    for j in range(N_WINDOWS):
        highest = max(highest, s.windows[j].scores[side])
    for j in range(N_WINDOWS):
        calm = s.windows[j].calm[side]
        came, due = observed - calm.observed, scale * (expected - calm.expected)
        evidence = _evidence(came, due) if (came > due) == (side == RISE) else 0.0
        if s.windows[j].scores[side] >= max(highest / 2, windows.CALM) and evidence > best:
            best = evidence
            set_mark(s.episodes[HOW_MANY].start, calm.time, calm.observed, calm.expected, 0.0)
    return best


@subroutine
def open_count(s: Record, time: float, direction: int) -> None:
    """Open a fall (-1) or a rise (1) at `time`. A fall is a stall if a silence explains it."""
    episode, side = s.episodes[HOW_MANY], RISE if direction > 0 else FALL
    scale = episode.ratio if episode.is_open and episode.direction == direction else 1.0
    unjudged = s.expected + s.rate * (time - s.now)  # a stall opens within a frame
    observed, expected = s.total_count + s.count, s.total_expected + unjudged
    missed = s.missed + s.rate * (time - s.mark)
    evidence = _find_start(s, side, scale, observed, expected)
    margin = min(_STALL_MARGIN, missed / 10)
    silent = scale * missed + margin > evidence or observed == episode.start.observed
    episode.stalled = direction < 0 and silent
    if episode.stalled:
        set_mark(episode.start, s.last_event, observed, expected - missed, 0.0)
    for j in range(N_WINDOWS):
        for statistic in (FALL, RISE, SPIKE):
            windows.discard(s.windows[j].dispersions[statistic])
    episode.relapse = episode.is_open and has_recovered(episode)
    episode.swings = episode.swings + (episode.direction != direction) if episode.is_open else 0
    if episode.is_open:
        _end(episode, max(episode.start.time, episode.opened), CLOSED)
        if episode.direction != direction:
            windows.forget(s, episode.direction)
    episode.observed = observed - episode.start.observed
    episode.expected = expected - episode.start.expected
    episode.ratio = episode.observed / max(episode.expected, 0.5)
    _begin(s, episode, time, direction, s.windows[3].dispersions[side].value)
    rhythm.flag(s.rhythm, episode.start.time + s.offset, time + s.offset, False)


@subroutine
def follow_count(s: Record) -> None:
    """Carry an open fall or rise through the frame that has ended."""
    episode = s.episodes[HOW_MANY]
    depth = clip(max(episode.ratio, 1e-9) ** episode.direction, _MILDEST, _DEEPEST)
    ratio = depth**episode.direction
    gain = s.expected * (ratio - 1.0) - s.count * math.log(ratio)
    before, start = episode.recovered, episode.start
    if episode.direction > 0 and s.total_expected - start.expected < _RECOVERED:
        # Where next to nothing is expected, only a silence at the rise's own pace can end it.
        pace = episode.observed / (episode.opened - start.time + s.faded_over)
        gain += pace / 2 * s.faded_over
    if _goes_on(episode, gain, s.now):
        rhythm.flag(s.rhythm, before + s.offset, s.now + s.offset, False)
        _note_ratio(episode, _ratio(s, episode.start))
        if _has_lasted(s, episode):
            if episode.patience == LASTING:
                start, dispersion = episode.lasting.time + s.offset, windows.slot_dispersion(s)
                rhythm.accept(s.rhythm, start, _ratio(s, episode.lasting), dispersion)
            s.recent_count = s.total_count - episode.lasting.observed
            s.recent_seconds = s.now - episode.lasting.time
            s.timing.n_gaps = 0.0  # the rescaled clock has changed its pace
            _end(episode, s.now, CLOSED | ACCEPTED)
    elif _is_over(episode, s.now):
        _end(episode, episode.recovered, CLOSED)
        if s.age < DAY + _NIGHT and episode.ended - episode.start.time < _NIGHT:
            rhythm.flag(s.rhythm, episode.start.time + s.offset, episode.ended + s.offset, True)
            rhythm.forecast(s.rhythm, windows.slot_dispersion(s))
    if not episode.is_open:
        windows.forget(s, episode.direction)
        timing.forget(s, False)


@inline
def end_silence(s: Record, time: float, missed: float) -> None:
    """Note the end of a silence in a fall. If it was long and most of it, it has not lasted."""
    episode = s.episodes[HOW_MANY]
    expected = s.total_expected + s.expected + s.rate * (time - s.now)
    long = time - s.last_event > episode.patience / 4
    if episode.direction < 0 and long and missed > (expected - episode.lasting.expected) / 2:
        set_mark(episode.lasting, time, s.total_count + s.count, expected, 0.0)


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
                set_mark(episode.start, calm.time, calm.observed, calm.expected, calm.excess)
    m = episode.decay
    episode.observed = s.total_count - episode.start.observed
    episode.expected = s.total_expected - episode.start.expected
    episode.usual = max(s.timing.usual[m], 0.01)
    episode.span = timing.span(s, m)
    episode.ratio = _share_ratio(s, episode)
    direction = 1 if episode.ratio > 1 else -1
    _begin(s, episode, s.now, direction, s.timing.windows[1].dispersions[m].value)


@inline
def _share_ratio(s: Record, episode: Record) -> float:
    excess = s.timing.excess[episode.decay] - episode.start.excess
    return max(1.0 + excess / max(s.total_count - episode.start.observed, 1.0) / episode.usual, 0.0)


@subroutine
def follow_timing(s: Record, n: float, excess: float) -> None:
    """Carry an open timing episode through a frame of `n` events with this `excess` of shares."""
    episode = s.episodes[HOW]
    # Normal events dilute the ratio, and no number of them could tell a ratio of 1 from normal.
    change = max(episode.direction * (episode.ratio - 1.0), _OF_PEAK * abs(episode.peak - 1.0))
    shift = episode.direction * change * episode.usual
    if _goes_on(episode, shift * (n * shift / 2 - excess), s.now):
        _note_ratio(episode, _share_ratio(s, episode))
        if _has_lasted(s, episode):
            _end(episode, s.now, CLOSED | ACCEPTED)
    elif _is_over(episode, s.now):
        _end(episode, episode.recovered, CLOSED)
    if not episode.is_open:
        timing.forget(s, bool(episode.news & ACCEPTED))


@inline
def _goes_on(episode: Record, gain: float, now: float) -> bool:
    """Page's test for a return to normal: add a frame's evidence. True if no return has begun."""
    episode.recovery = max(episode.recovery + gain / episode.dispersion, 0.0)
    if episode.recovery == 0:
        episode.recovered = now
    return episode.recovery == 0


@inline
def _note_ratio(episode: Record, ratio: float) -> None:
    episode.ratio = ratio
    if episode.direction * (ratio - episode.peak) > 0:
        episode.peak = ratio


@inline
def _has_lasted(s: Record, episode: Record) -> bool:
    events = s.total_count - episode.lasting.observed
    since = max(episode.lasting.time, episode.opened)
    return s.now - since >= episode.patience and events >= _LEAST_LASTING_EVENTS and s.count > 0


@inline
def has_recovered(episode: Record) -> bool:
    """Whether the series is normal again, though the episode may be held open a while."""
    return episode.recovery >= _RECOVERED


@inline
def _is_over(episode: Record, now: float) -> bool:
    hold = clip((episode.recovered - episode.start.time) / 2, _SHORTEST_HOLD, _LONGEST_HOLD)
    return has_recovered(episode) and now - episode.recovered >= hold


@inline
def normal_for(episode: Record, now: float) -> float:
    """For how long the series has looked normal, as far as this episode tells."""
    return now - episode.recovered if episode.is_open else math.inf
