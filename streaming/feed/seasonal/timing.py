"""How events come: Hawkes statistics on a clock that the expected rate rescales.

On that clock, and at the feed's recent level, events come at a rate of 1. For each of three decays,
an event's *share* is the probability that an earlier event triggered it, under a Hawkes process of
weight 1/2. The sum of the shares is that model's score for its weight, up to a constant. Retries
and lost inhibition raise it; it is compared with what is usual for the feed at the present rate.
"""

import math

from tick_inhib.core.util.fastmath import exp_negative
from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal import windows
from tick_inhib.streaming.feed.seasonal.state import (
    DECAYS,
    HOW_MANY,
    N_DECAYS,
    N_TIMING_WINDOWS,
    TIMING,
    Record,
    clip,
    set_mark,
)

_LEVEL_EVENTS = 20.0  # the recent level is the mean over about this many events
_LONGEST_GAP = 6.0  # mean gaps: a stall must not lower that level
_LEAST_EVENTS = 100.0  # timing is scored once the usual shares rest on this many events
_LEAST_VARIANCE = 0.03  # of a share: about that of Poisson events
_SLACK_IN_EPISODE = 0.03  # another rate alone shifts the shares a little
_RATE_DOUBT = 0.2  # of the allowance for the rate, which is a straight line through a curve
_SPIKE = 1.5  # times the cap: a count that jumps so far outruns the recent level
_FINEST = 0.25  # a decay that is shorter than this share of a clock step is not judged
_DOUBT = 2.0  # the ratio of a slot's range beyond which its clock is not trusted


@inline
def add_event(timing: Record, gap: float) -> None:
    """Take in an event that comes `gap` expected events after the last."""
    timing.n_gaps = min(timing.n_gaps + 1.0, _LEVEL_EVENTS)
    scaled = gap / timing.mean_gap if timing.mean_gap > 0 else 1.0
    if timing.n_gaps == _LEVEL_EVENTS and timing.mean_gap > 0:
        gap = min(gap, _LONGEST_GAP * timing.mean_gap)
    timing.mean_gap = max(timing.mean_gap + (gap - timing.mean_gap) / timing.n_gaps, 1e-6)
    # Each decay is six times the one before.
    factor = exp_negative(DECAYS[0] * min(scaled, 4.0))
    for m in range(N_DECAYS):
        timing.traces[m] = factor * (timing.traces[m] + DECAYS[m])
        timing.shares[m] += timing.traces[m] / (1.0 + timing.traces[m])
        cube = factor * factor * factor
        factor = cube * cube


@inline
def _fade(s: Record, j: int) -> float:
    return s.windows[2 * j + 1].fade


@inline
def add_frame(s: Record, settled: bool, learns: bool) -> float:
    """Move this frame's shares into the windows. Return how many events they were of."""
    timing = s.timing
    even = s.count <= _SPIKE * windows.cap(s) and not s.batched
    trusted = settled and even and s.high <= _DOUBT * s.low
    n = s.count if trusted and timing.n_gaps == _LEVEL_EVENTS else 0.0
    rate = math.log(s.rate) - timing.mean_rate if n > 0 and s.rate > 0 else 0.0
    timed = n if timing.weight >= _LEAST_EVENTS else 0.0
    for j in range(N_TIMING_WINDOWS):
        w = timing.windows[j]
        w.events = _fade(s, j) * w.events + timed
        w.squares = _fade(s, j) ** 2 * w.squares + timed
    for m in range(N_DECAYS):
        # A feed's own time scales look longer on the rescaled clock when it is busy.
        slope = timing.products[m] / (timing.rate_squares + 0.01 * timing.weight + 10.0)
        timing.usual[m] = clip(timing.mean_shares[m] + slope * rate, 0.0, 1.0)
        excess = timing.shares[m] - n * timing.usual[m] if timed else 0.0
        timing.excess[m] += excess
        for j in range(N_TIMING_WINDOWS):
            timing.windows[j].excess[m] = _fade(s, j) * timing.windows[j].excess[m] + excess
    if learns and n > 0:
        _learn_shares(timing, n, rate)
    for m in range(N_DECAYS):
        timing.shares[m] = 0.0
    return timed


@inline
def _learn_shares(timing: Record, n: float, rate: float) -> None:
    """Add `n` events to the running regression of the shares on the log of the rate."""
    timing.weight += n
    part = n / timing.weight
    timing.mean_rate += part * rate
    timing.rate_squares += n * (1.0 - part) * rate**2
    for m in range(N_DECAYS):
        error = timing.shares[m] / n - timing.mean_shares[m]
        timing.mean_shares[m] += part * error
        timing.products[m] += n * (1.0 - part) * rate * error


@inline
def span(s: Record, m: int) -> float:
    """The seconds that decay `m` now stands for."""
    return s.timing.mean_gap / (DECAYS[m] * s.last_rate)


@inline
def is_visible(s: Record, m: int) -> bool:
    """Far below a coarse clock's step, gaps are only those that the spreading of ties has made."""
    return not (s.step and span(s, m) < _FINEST * s.step)


@inline
def _window_score(w: Record, m: int, slack: float) -> float:
    """By Bernstein's inequality, so that a few close events do not score as many would."""
    variance = w.dispersions[m].value * (w.squares + 1.0) + (slack * w.events) ** 2
    return w.excess[m] ** 2 / (2.0 * (variance + abs(w.excess[m]) / 10.0))


@inline
def score(s: Record, normal_for: float) -> None:
    """Set the timing's score, and learn from the windows within the last `normal_for` seconds."""
    slack = _SLACK_IN_EPISODE * s.episodes[HOW_MANY].is_open
    s.scores[TIMING] = 0.0
    for j in range(N_TIMING_WINDOWS):
        w = s.timing.windows[j]
        weight = windows.weight_of(s, 2 * j + 1, w.events, normal_for)
        for m in range(N_DECAYS):
            doubt = _RATE_DOUBT * abs(s.timing.usual[m] - s.timing.mean_shares[m])
            own = _window_score(w, m, slack + doubt) if is_visible(s, m) else 0.0
            s.scores[TIMING] = max(s.scores[TIMING], own)
            if own < windows.CALM:
                set_mark(w.calm[m], s.now, s.total_count, s.total_expected, s.timing.excess[m])
            raw = w.excess[m] ** 2 / (2.0 * (w.squares + 1.0))
            if windows.observe(w.dispersions[m], raw, weight, True):
                windows.commit(w.dispersions[m])


@subroutine
def refresh(s: Record, keep: float) -> None:
    timing = s.timing
    kept = keep if timing.weight > 10 * _LEAST_EVENTS else 1.0
    timing.weight *= kept
    timing.rate_squares *= kept
    for m in range(N_DECAYS):
        timing.products[m] *= kept
        prior = 2 * _LEAST_VARIANCE
        for j in range(N_TIMING_WINDOWS):
            windows.settle(timing.windows[j].dispersions[m], prior, _LEAST_VARIANCE, keep)
            prior = timing.windows[j].dispersions[m].value


@inline
def forget(s: Record, relearn: bool) -> None:
    """Take an episode out of the windows. To accept it, `relearn` the usual shares."""
    timing = s.timing
    for m in range(N_DECAYS):
        for j in range(N_TIMING_WINDOWS):
            w = timing.windows[j]
            w.excess[m] = 0.0
            set_mark(w.calm[m], s.now, s.total_count, s.total_expected, timing.excess[m])
        if relearn:
            timing.products[m] = timing.weight = timing.rate_squares = 0.0
