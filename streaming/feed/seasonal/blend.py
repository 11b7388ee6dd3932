"""How much each expert counts in the forecast."""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming.feed.seasonal.state import N_EXPERTS, N_SLOTS, Record

_KEEP = 0.96  # the share of past errors kept each day, so that about four weeks count
_RIDGE = 1e-3  # of an expert's mean error: experts that cannot be told apart share their weight
_STEPS = 20  # the most moves of weight a day; they go on from there on the next


@subroutine
def learn(r: Record, day: Floats) -> None:
    """Update the weights from the history's row of the day that was forecast last."""
    if _add_errors(r, day):
        _choose_weights(r)


@inline
def _add_errors(r: Record, day: Floats) -> bool:
    """Add the products of the experts' errors, with Huber's weights. False if no slot counts."""
    found = False
    for k in range(N_SLOTS):
        if not day[k] >= 0 or math.isnan(r.expected[k]):  # flagged, unwatched or not forecast
            continue
        keep, found = 1.0 if found else _KEEP, True
        # Beyond one Poisson standard deviation, an error counts by its size and not its square.
        spread = math.sqrt(1.0 + r.expected[k])
        weight = 1.0 / (spread * max(spread, abs(day[k] - r.expected[k])))
        for a in range(N_EXPERTS):
            for b in range(a + 1):
                product = weight * (day[k] - r.experts[a, k]) * (day[k] - r.experts[b, k])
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
        r.weights[best] += moved
        r.weights[worst] -= moved
