"""Every zero crossing of baseline + sum(states * exp(-decays * t)) within a gap.

Dividing such a sum by its slowest term and differentiating removes that term. By Rolle's theorem
the zeros of the shorter sum cut the gap into stretches on which the longer one crosses zero at
most once, so a sign test at their ends misses nothing. The chain starts at the longest sum whose
coefficients change sign at most once, which has at most one zero by Descartes' rule.

`decays` must be in ascending order throughout.
"""

import math

import numpy as np

from tick_inhib.core.util.fastmath import exp_negative
from tick_inhib.core.util.jit import inline
from tick_inhib.core.util.typing import Floats

#: What `workspace` gives.
Work = Floats | None
#: Rows of the workspace. Callers read the crossings from the first.
CROSSINGS, _CUTS, _WEIGHTS, _RATES = range(4)
_MOST_STEPS = 200  # to find one zero; bisection alone reaches rounding well before


def workspace(n_components: int) -> Work:
    """The buffer for sums of `n_components` exponentials; None for one, which has closed forms."""
    return np.zeros((4, n_components + 2)) if n_components > 1 else None


@inline
def find_crossings(
    baseline: float, states: Floats, decays: Floats, gap: float, work: Floats
) -> int:
    """Write the times in [0, gap] at which the sum turns positive or stops being so; count them."""
    changes = _partial_sum_sign_changes(baseline, states)
    if changes == 0:
        return 0
    crossings, cuts = work[CROSSINGS], work[_CUTS]
    count = 0
    for dropped in range(0 if changes == 1 else _terms_to_drop(baseline, states), -1, -1):
        size = _write_shorter_sum(baseline, states, decays, dropped, work)
        weights, rates = work[_WEIGHTS, :size], work[_RATES, :size]
        for k in range(count):
            cuts[k] = crossings[k]
        cuts[count] = gap
        n_cuts, count = count + 1, 0
        left = 0.0
        was_positive = _is_positive(weights, rates, left)
        for k in range(n_cuts):
            positive = _is_positive(weights, rates, cuts[k])
            if positive != was_positive:
                crossings[count] = _bracketed_zero(weights, rates, left, cuts[k], positive)
                count += 1
            left, was_positive = cuts[k], positive
    return count


@inline
def _partial_sum_sign_changes(baseline: float, states: Floats) -> int:
    """A bound on the number of crossings at positive times (Laguerre's rule)."""
    changes, total = 0, baseline
    for u in range(states.size):
        following = total + states[u]
        changes += (following > 0.0) != (total > 0.0)
        total = following
    return changes


@inline
def _terms_to_drop(baseline: float, states: Floats) -> int:
    """How many of the slowest terms must go before the rest change sign at most once."""
    changes, last = 0, 0.0
    for term in range(states.size, -1, -1):
        weight = states[term - 1] if term else baseline
        if weight != 0.0:
            changes += last != 0.0 and (weight > 0.0) != (last > 0.0)
            last = weight
            if changes == 2:
                return term + 1
    return 0


@inline
def _write_shorter_sum(
    baseline: float, states: Floats, decays: Floats, dropped: int, work: Floats
) -> int:
    """Write the sum left after `dropped` rounds of dividing and differentiating; give its size."""
    slowest = decays[dropped - 1] if dropped else 0.0
    size = states.size + 1 - dropped
    for k in range(size):
        term = dropped + k
        weight = states[term - 1] if term else baseline
        rate = decays[term - 1] if term else 0.0
        for gone in range(dropped):
            weight *= (rate - (decays[gone - 1] if gone else 0.0)) / decays[-1]
        work[_WEIGHTS, k], work[_RATES, k] = weight, rate - slowest
    return size


@inline
def _is_positive(weights: Floats, rates: Floats, t: float) -> bool:
    total = weights[0]
    for k in range(1, weights.size):
        total += weights[k] * exp_negative(rates[k] * t) if t > 0.0 else weights[k]
    return total > 0.0


@inline
def _bracketed_zero(weights: Floats, rates: Floats, low: float, high: float, rising: bool) -> float:
    """The one zero in [low, high].

    Newton's method runs on log(positive terms / negative terms), which is nearly straight even
    when the terms differ by many orders of magnitude. Bisection catches the steps that escape.
    """
    t = low
    for _ in range(_MOST_STEPS):
        plus = minus = plus_slope = minus_slope = 0.0
        for k in range(weights.size):
            term = weights[k] * exp_negative(rates[k] * t) if k and t > 0.0 else weights[k]
            if term > 0.0:
                plus += term
                plus_slope += term * rates[k]
            else:
                minus -= term
                minus_slope -= term * rates[k]
        if (plus > minus) == rising:
            high = t
        else:
            low = t
        step = math.log(plus / minus) / (plus_slope / plus - minus_slope / minus)
        if low <= t + step <= high:
            t += step
            if abs(step) * rates[-1] < 1e-7:
                break
        else:
            t = 0.5 * (low + high)
            if high - low <= 1e-15 * high:
                break
    return t
