"""How many events come: counts against what is expected, in windows from minutes to a day.

A *score* is about the log-likelihood ratio of a window's count, over the feed's own dispersion in
that window and direction. It is half a squared z-score when counts are large.
"""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal.state import (
    DAY,
    FALL,
    HOW_MANY,
    N_WINDOWS,
    RISE,
    SPIKE,
    WINDOWS,
    Record,
    clip,
    mark_now,
)

_CAP = 5.0  # standard deviations: a lone spike must not pass for a lasting rise, or hide a fall
_N_SPIKE_WINDOWS = 4  # spikes are looked for in the shortest windows only, up to half an hour
#: A short window has many more chances to score high than a long one, and would take their budget.
#: Falls need the long ones, since stalls have a test of their own.
_FALL_WEIGHTS = tuple((window / WINDOWS[3]) ** 0.1 for window in WINDOWS)
_LEAST_DISPERSION = 0.1  # a clockwork feed still gets some slack
_PRIOR_WEIGHT, _LONGEST_EXCURSION = 8.0, 3.0  # in windows' worth of data
_MOST_LEARNED = 4.5  # the score of a count 3 standard deviations off; a higher one is cut to it
CALM = 0.5  # the score of a count 1 standard deviation off; below it, a window shows no change
CLEAR = 2.0  # the score of a count 2 standard deviations off
WORSE = 1.4  # a change must be by this factor beyond an open episode to count as a new one


@inline
def deviance(observed: float, expected: float, fade: float) -> float:
    """Half the Poisson deviance of sums that fade, to third order. It is finite at 0."""
    spread = 2.0 * (observed + 2.0 * expected) / 3.0 + 1.0
    return (1.0 + fade) * (observed - expected) ** 2 / spread


@inline
def slot_dispersion(s: Record) -> float:
    """The variance of a slot's count over its mean, upwards, and at least Poisson's."""
    return max(s.windows[2].dispersions[SPIKE].value, 1.0)


@inline
def dispersion_over(s: Record, side: int, seconds: float) -> float:
    """That of the window which is most like a stretch of so many seconds."""
    j = 0
    while j < N_WINDOWS - 1 and 2 * WINDOWS[j] < seconds:
        j += 1
    return s.windows[j].dispersions[side].value


@inline
def score_over(s: Record, came: float, due: float, seconds: float) -> float:
    return deviance(came, due, 0.0) / dispersion_over(s, RISE if came > due else FALL, seconds)


@inline
def cap(s: Record) -> float:
    """The count beyond which this frame is a spike."""
    return s.high + _CAP * math.sqrt(s.windows[0].dispersions[SPIKE].value * s.high) + 2.0


@inline
def add_frame(s: Record, length: float) -> None:
    if length != s.faded_over:
        s.faded_over = length
        for j in range(N_WINDOWS):
            s.windows[j].fade = math.exp(-length / WINDOWS[j])
    most = cap(s)
    for j in range(N_WINDOWS):
        w = s.windows[j]
        w.observed = w.fade * w.observed + s.count
        w.capped = w.fade * w.capped + min(s.count, most)
        w.expected = w.fade * w.expected + s.expected
        w.low = w.fade * w.low + s.low
        w.high = w.fade * w.high + s.high


@inline
def weight_of(s: Record, j: int, events: float, normal_for: float) -> float:
    """What this frame adds to a window's data. A few events say little about the dispersion."""
    normal = 5.0 * WINDOWS[j] <= normal_for
    return (1.0 - s.windows[j].fade) * events / (events + 2.0) if normal else 0.0


@inline
def score(s: Record, normal_for: float, ready: bool, down: float, up: float) -> None:
    """Set the counts' scores, and learn from the windows within the last `normal_for` seconds.

    In an episode, only a change that is worse still scores.
    """
    episode = s.episodes[HOW_MANY]
    down /= WORSE if episode.is_open and episode.direction < 0 else 1.0
    up *= WORSE if episode.is_open and episode.direction > 0 else 1.0
    # A rise may also be a steady stream on top of the feed, whose ratio grows as the night comes.
    extra = WORSE * episode.pace * s.faded_over if up > 1 else 0.0
    s.scores[FALL] = s.scores[RISE] = s.scores[SPIKE] = 0.0
    for j in range(N_WINDOWS):
        w = s.windows[j]
        high = max(up * w.high, w.high + extra / (1.0 - w.fade))
        weight = weight_of(s, j, w.expected, normal_for)
        _learn(w, FALL, w.capped, weight, ready)
        _learn(w, RISE, w.capped, weight, ready)
        fall, rise = (
            _score(w, FALL, w.capped, down * w.low, 1.0),
            _score(w, RISE, w.capped, high, up),
        )
        s.scores[FALL] = max(s.scores[FALL], fall * _FALL_WEIGHTS[j])
        s.scores[RISE] = max(s.scores[RISE], rise)
        if j < _N_SPIKE_WINDOWS:
            _learn(w, SPIKE, w.observed, weight, ready)
            rise = _score(w, SPIKE, w.observed, high, up)
            s.scores[SPIKE] = max(s.scores[SPIKE], rise)
        for side, own in ((FALL, fall), (RISE, rise)):
            w.scores[side] = own
            if own < CALM:
                mark_now(s, w.calm[side])


@inline
def _score(w: Record, side: int, count: float, bound: float, up: float) -> float:
    """The score of a count beyond `bound`. Noise that is not Poisson's grows in a large rise."""
    dispersion = w.dispersions[side].value
    dispersion += max(dispersion - 1.0, 0.0) * max(up / WORSE - 2.0, 0.0)
    beyond = count < bound if side == FALL else count > bound
    return deviance(count, bound, w.fade) / dispersion if beyond else 0.0


@inline
def _learn(w: Record, side: int, count: float, weight: float, ready: bool) -> None:
    """A side's dispersion is learned around the expected count. The first frames tell of both."""
    dispersion, over = w.dispersions[side], True
    if (count < w.expected if side == FALL else count > w.expected) or not ready:
        over = observe(dispersion, deviance(count, w.expected, w.fade), weight, ready)
    if over:
        commit(dispersion)


@inline
def observe(dispersion: Record, raw: float, weight: float, wary: bool) -> bool:
    """Note a score before its division by the dispersion. True if it is time to `commit`.

    If `wary`, an outlier is cut, and an excursion waits until it ends: it may become an episode.
    """
    most = _MOST_LEARNED * dispersion.value if wary else math.inf
    dispersion.new_total += weight * 2.0 * min(raw, most)
    dispersion.new_weight += weight
    return not wary or raw < CALM * dispersion.value or dispersion.new_weight > _LONGEST_EXCURSION


@inline
def commit(dispersion: Record) -> None:
    dispersion.total += dispersion.new_total
    dispersion.weight += dispersion.new_weight
    discard(dispersion)


@inline
def discard(dispersion: Record) -> None:
    dispersion.new_total = dispersion.new_weight = 0.0


@inline
def end_excursions(s: Record, mild: bool) -> None:
    """Learn what led up to a `mild` alarm, or a poor forecast would raise alarms for ever."""
    for j in range(N_WINDOWS):
        for statistic in (FALL, RISE, SPIKE):
            if mild:
                commit(s.windows[j].dispersions[statistic])
            discard(s.windows[j].dispersions[statistic])


@inline
def settle(dispersion: Record, prior: float, least: float, keep: float) -> None:
    dispersion.total *= keep
    dispersion.weight *= keep
    mean = (dispersion.total + _PRIOR_WEIGHT * prior) / (dispersion.weight + _PRIOR_WEIGHT)
    dispersion.value = max(mean, least)


@inline
def keep_over(seconds: float, age: float) -> float:
    """What is left of a running mean after `seconds`. A young series forgets sooner."""
    return math.exp(-seconds / clip(age / 3.0, 1800.0, 28 * DAY))


@subroutine
def refresh(s: Record, keep: float) -> None:
    """Set the dispersions. A window with little data follows the trend of the shorter ones."""
    for side in (FALL, RISE, SPIKE):
        prior = before = 1.0
        for j in range(N_WINDOWS):
            dispersion = s.windows[j].dispersions[side]
            settle(dispersion, prior, _LEAST_DISPERSION, keep)
            growth = clip(dispersion.value / before, 1.0, 2.5) if j else 1.0
            prior, before = dispersion.value * growth, dispersion.value


@inline
def forget(s: Record, direction: int) -> None:
    """Take a fall (-1) or a rise (1) that has ended out of the windows."""
    for j in range(N_WINDOWS):
        w = s.windows[j]
        if direction > 0:
            w.observed, w.capped = min(w.observed, w.expected), min(w.capped, w.expected)
        else:
            w.observed, w.capped = max(w.observed, w.expected), max(w.capped, w.expected)
        mark_now(s, w.calm[RISE if direction > 0 else FALL])
