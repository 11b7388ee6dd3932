"""Limits that a statistic passes as often as its budget allows, from the peaks that it has had.

The heights of the highest peaks, as log(shift + score), are taken to have an exponential tail: the
method of peaks over a threshold. With a large shift that is nearly exponential in the score, as on
a Poisson feed, and with a small one it is the power law of a bursty feed's spikes.
"""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal.state import DAY, N_PEAKS, Record

_LEAST_PEAK = 1.0
_TAIL = N_PEAKS // 2  # peaks that the tail is fitted to; the others wait for those to grow old
#: Before any peak, the tail is a little heavier than a Poisson feed's around a usual limit.
_PRIOR_PEAKS, _PRIOR_SLOPE, _USUAL_LIMIT = 4.0, 1.3, 8.0
_WIDEST_SPACING = 4.0  # scales: peaks that stand further above the others are incidents
_HIGHEST_LEARNED = 2.0  # scales above the limit, at which an incident's peak is cut
_MEMORY = 56 * DAY  # which holds a few peaks as rare as the default false alarms
#: A forecast that has just failed tends to fail again for some days, as around a holiday. So each
#: alarm raises its limit by a part, which fades.
_PART, _MOST_RECENT, _LONGEST_FADE = 0.5, 3.0, 3 * DAY


@inline
def follow(limit: Record, score: float, age: float) -> None:
    """Note a statistic's next value. A peak lasts from when it doubles until it halves."""
    if limit.top > 0 and score < limit.top / 2:
        add_peak(limit, limit.top, age)
        limit.top, limit.bottom = 0.0, score
    elif limit.top > 0 or score > max(2 * limit.bottom, _LEAST_PEAK):
        limit.top = max(limit.top, score)
    else:
        limit.bottom = min(limit.bottom, score)


@subroutine
def add_peak(limit: Record, score: float, age: float) -> None:
    """Keep a peak if it is among the highest. After the first day, an incident's is cut short."""
    if score <= max(limit.entry, _LEAST_PEAK):
        return
    height = math.log(limit.shift + score)
    if score > limit.base and age > DAY:
        height = min(height, math.log(limit.shift + limit.base) + _HIGHEST_LEARNED * limit.scale)
    place = min(limit.n_peaks, N_PEAKS - 1)
    while place > 0 and limit.peaks[place - 1] < height:
        limit.peaks[place], limit.ages[place] = limit.peaks[place - 1], limit.ages[place - 1]
        place -= 1
    limit.peaks[place], limit.ages[place] = height, age
    limit.n_peaks, limit.stale = min(limit.n_peaks + 1, N_PEAKS), 1
    if limit.n_peaks == N_PEAKS:
        limit.entry = math.exp(limit.peaks[N_PEAKS - 1]) - limit.shift


@subroutine
def refresh(limit: Record, age: float, watched: float) -> None:
    """Set the limit from the peaks of the last `watched` seconds, and forget older ones."""
    memory = min(watched, _MEMORY)
    kept = 0
    for k in range(limit.n_peaks):
        if limit.ages[k] >= age - memory:
            limit.peaks[kept], limit.ages[kept] = limit.peaks[k], limit.ages[k]
            kept += 1
    limit.n_peaks, limit.stale = kept, 0
    if kept < N_PEAKS:
        limit.entry = 0.0
    n = min(kept, _TAIL)
    base = limit.peaks[n] if kept > n else math.log(limit.shift + _LEAST_PEAK)
    # An exponential sample's spacings, each times its rank, are exponential with the same scale.
    excess, weight, below = (
        _PRIOR_PEAKS * _PRIOR_SLOPE / (limit.shift + _USUAL_LIMIT),
        _PRIOR_PEAKS,
        base,
    )
    for k in range(n - 1, -1, -1):
        excess += min((k + 1) * (limit.peaks[k] - below), _WIDEST_SPACING * excess / weight)
        weight, below = weight + 1.0, limit.peaks[k]
    limit.scale = excess / weight
    # The predictive tail allows for the scale's own error.
    rarity = (n + 1) / (limit.budget * memory)
    score = math.exp(base + excess * (rarity ** (1.0 / weight) - 1.0)) - limit.shift
    # A tail is not trusted beyond twice the highest peak. And no statistic is lighter-tailed than a
    # normal one that is looked at a few times a day.
    most = 2.0 * max(math.exp(limit.peaks[0]) - limit.shift if kept else 0.0, _USUAL_LIMIT)
    limit.base = max(min(score, most), 2.0 + max(-math.log(limit.budget * DAY), 0.0))
    limit.value = limit.base * (1.0 + _PART * min(limit.recent, _MOST_RECENT))


@inline
def fade(limit: Record, seconds: float) -> None:
    limit.recent *= math.exp(-seconds / min(_LONGEST_FADE, 0.1 / limit.budget))
