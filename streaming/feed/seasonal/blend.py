"""How much each expert counts in the forecast, and how its level follows the feed's growth."""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming.feed.seasonal.state import N_EXPERTS, N_SLOTS, Record

_KEEP_ERRORS = 0.96  # the share of past errors kept each day, so that several weeks count
_KEEP_LEVEL = 0.85  # the same for the levels, which follow about the last week
_STEADY = 200.0  # events that a level is taken to have forecast rightly, which damps its noise
_RIDGE = 1e-3  # of an expert's mean error: experts that cannot be told apart share their weight
#: Poisson standard deviations, beyond which an error counts by its size, not its square.
_HUBER = 1.5
_STEPS, _SETTLED = 40, 1e-4  # the most moves of weight a day, and one too small to matter


@subroutine
def learn(r: Record, day: Floats) -> None:
    """Update the weights and levels from the history's row of the day that was forecast last."""
    if _add_errors(r, day):
        _choose_weights(r)
        _follow_levels(r, day)


@inline
def _counts(r: Record, day: Floats, k: int) -> bool:
    """Whether slot `k` was watched, forecast and outside any episode."""
    return day[k] >= 0 and not math.isnan(r.expected[k])


@inline
def _add_errors(r: Record, day: Floats) -> bool:
    """Add the products of the experts' errors, with Huber's weights. False if no slot counts."""
    found = False
    for k in range(N_SLOTS):
        if not _counts(r, day, k):
            continue
        keep, found = 1.0 if found else _KEEP_ERRORS, True
        spread = math.sqrt(1.0 + max(r.expected[k], 0.1 * r.experts[0, k]))
        weight = 1.0 / (spread * max(spread, abs(day[k] - r.expected[k]) / _HUBER))
        for a in range(N_EXPERTS):
            error = weight * (day[k] - r.levels[a] * r.experts[a, k])
            for b in range(a + 1):
                product = error * (day[k] - r.levels[b] * r.experts[b, k])
                r.errors[a, b] = r.errors[b, a] = keep * r.errors[a, b] + product
    return found


@inline
def _choose_weights(r: Record) -> None:
    """The mean of the experts with the least squared error, by moving weight between pairs."""
    ridge = 1e-9
    for a in range(N_EXPERTS):
        ridge += _RIDGE * r.errors[a, a] / N_EXPERTS
    for _ in range(_STEPS):
        best, worst, least, most = 0, 0, math.inf, -math.inf
        for a in range(N_EXPERTS):
            slope = ridge * r.weights[a]
            for b in range(N_EXPERTS):
                slope += r.errors[a, b] * r.weights[b]
            if slope < least:
                best, least = a, slope
            if slope > most and r.weights[a] > 0:
                worst, most = a, slope
        curvature = r.errors[best, best] + r.errors[worst, worst] - 2 * r.errors[best, worst]
        moved = min((most - least) / (curvature + 2 * ridge), r.weights[worst])
        if moved < _SETTLED:
            break
        r.weights[best] += moved
        r.weights[worst] -= moved


@inline
def _follow_levels(r: Record, day: Floats) -> None:
    r.level_observed *= _KEEP_LEVEL
    for a in range(N_EXPERTS):
        r.level_expected[a] *= _KEEP_LEVEL
    for k in range(N_SLOTS):
        if _counts(r, day, k):
            r.level_observed += day[k]
            for a in range(N_EXPERTS):
                r.level_expected[a] += r.experts[a, k]
    steady = _STEADY + 0.1 * r.level_observed
    for a in range(N_EXPERTS):
        r.levels[a] = (r.level_observed + steady) / (r.level_expected[a] + steady)


@inline
def forget_levels(r: Record) -> None:
    r.level_observed = 0.0
    for a in range(N_EXPERTS):
        r.level_expected[a], r.levels[a] = 0.0, 1.0
