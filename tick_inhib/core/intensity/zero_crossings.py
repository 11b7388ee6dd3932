"""Every zero crossing of baseline + sum(states * exp(-decays * t)) within a gap.

Laguerre's rule of signs usually shows that there is at most one, and a sign test at the ends then
finds it. Otherwise the gap is cut into cells. On a cell, the sum lies within a known distance of
the cubic that has its values and slopes at the ends. A cell is shortened until that cubic proves
that the sum keeps its sign or is monotone, so no crossing is missed.

`decays` must be in ascending order throughout.
"""

import math

import numpy as np

from tick_inhib.core.util.fastmath import exp_negative
from tick_inhib.core.util.jit import inline, subroutine, vectorised
from tick_inhib.core.util.typing import Floats

#: What `workspace` gives.
Work = Floats | None
#: Rows of the workspace. Callers read the crossings from the first.
CROSSINGS, _TERMS = range(2)
#: Hermite's cubic is off by at most width**4 / 384 times the fourth derivative. Against the cubic's
#: inner control points, a third more than that covers the errors of both the values and the slopes.
MARGIN = 1 / 288
_WIDEST = 1.5  # time scales of the terms that are left, for a cell; the margin is then 2% of them
_NARROWEST = 1e-4  # in the same unit; the margin is then below rounding
_ROUNDING = 2e-15  # the relative error of a sum of terms
_MOST_STEPS = 200  # to find one zero; bisection alone reaches rounding well before
_LAST_STEP = 1e-6  # time scales: the error after such a step of Newton's method is its square
_FADED = 30.0  # time scales, after which a term no longer shapes the sum


def workspace(n_components: int) -> Work:
    """The buffer for sums of `n_components` exponentials; None for one, which has closed forms."""
    return np.zeros((2, n_components + 2)) if n_components > 1 else None


@inline
def find_crossings(
    baseline: float, states: Floats, decays: Floats, gap: float, work: Floats
) -> int:
    """Write the times in [0, gap] at which the sum turns positive or stops being so; count them."""
    most, start = _most_crossings(baseline, states, decays)
    if most == 0:
        return 0
    end = baseline
    for u in range(states.size):
        end += states[u] * exp_negative(decays[u] * gap)
    if most > 1:
        return _march(baseline, states, decays, gap, start, end, work)
    if (start > 0.0) == (end > 0.0):
        return 0
    work[CROSSINGS, 0] = zero_between(baseline, states, decays, 0.0, gap, end > 0.0)
    return 1


@inline
def has_one_crossing_at_most(
    start: float, start_rise: float, end: float, end_rise: float, margin: float
) -> bool:
    """Whether a cell is proved so. A *rise* is a slope times the cell's width."""
    one, two = start + start_rise * (1 / 3), end - end_rise * (1 / 3)
    above = (min(start, end) > 0.0) & (min(one, two) > margin)
    below = (max(start, end) <= 0.0) & (max(one, two) <= -margin)
    rises = min(min(one - start, two - one), end - two) >= margin
    falls = max(max(one - start, two - one), end - two) <= -margin
    return above | below | rises | falls


@inline
def narrowed(low: float, high: float, t: float, past: bool, on_course: bool) -> tuple[float, float]:
    """A bracket after a look at `t`, where the sum slopes as it does at the zero if `on_course`.

    A fit can put another zero right on an end. The sign there is rounding, and must not count.
    """
    trusted = on_course | ((low < t) & (t < high))
    return t if trusted & (not past) else low, t if trusted & past else high


@inline
def swings_back(step: float, last: float) -> bool:
    """Whether a step of Newton's method would undo over half of the `last` one."""
    return step * last < -0.5 * last * last


@inline
def is_last_step(step: float, t: float, fastest: float) -> bool:
    """Whether a step from `t` leaves an error that is within rounding."""
    return abs(step) < _LAST_STEP * max(1.0 / fastest, t * (1.0 / _FADED))


@inline
def _most_crossings(baseline: float, states: Floats, decays: Floats) -> tuple[int, float]:
    """Laguerre's bound, which is the partial sums' changes of sign, and the whole sum."""
    changes, total, positive = 0, baseline, baseline > 0.0
    for u in range(states.size):
        total += states[u]
        if u + 1 == states.size or decays[u + 1] > decays[u]:
            changes += (total > 0.0) != positive
            positive = total > 0.0
    return changes, total


@vectorised
def _fill_terms(states: Floats, decays: Floats, t: float, terms: Floats) -> tuple[float, float]:
    """Write the terms at `t`, and return their sum and its slope."""
    total = slope = 0.0
    for u in range(states.size):
        terms[u] = states[u] * exp_negative(decays[u] * t)
        total, slope = total + terms[u], slope - decays[u] * terms[u]
    return total, slope


@vectorised
def _time_scale(terms: Floats, decays: Floats, gap: float) -> tuple[float, float]:
    """The terms' total size, and the time T for which size / T**4 bounds the fourth derivative."""
    size = fourth = 0.0
    for u in range(terms.size):
        size += abs(terms[u])
        fourth += abs(terms[u]) * min(decays[u] * gap, 1e40) ** 4
    return size, gap * math.sqrt(math.sqrt(size / max(fourth, 1e-40 * size)))


@subroutine
def _march(
    baseline: float,
    states: Floats,
    decays: Floats,
    gap: float,
    start: float,
    last: float,
    work: Floats,
) -> int:
    """`find_crossings`, cell by cell until Laguerre's rule settles the rest of the gap."""
    terms, count, left, share = work[_TERMS, : states.size], 0, 0.0, _WIDEST
    _, start_slope = _fill_terms(states, decays, 0.0, terms)
    while left < gap:
        right, end, end_slope = gap, last, 0.0
        # Where the signs at the ends differ, a bound of two allows one crossing only.
        if _most_crossings(baseline, terms, decays)[0] > 1 + ((start > 0.0) != (last > 0.0)):
            size, scale = _time_scale(terms, decays, gap)
            share = min(2.0 * share, _WIDEST, (gap - left) / scale)
            while True:
                right = min(max(left + share * scale, left * (1.0 + _ROUNDING)), gap)
                total, end_slope = _fill_terms(states, decays, right, terms)
                end = baseline + total if right < gap else last
                width, margin = right - left, MARGIN * size * share**4
                cell = start, start_slope * width, end, end_slope * width, margin
                if has_one_crossing_at_most(*cell) or not share > _NARROWEST:
                    break
                share *= 0.5
        if (start > 0.0) != (end > 0.0):
            if count > states.size:  # only rounding gives so many, and it gives them in pairs
                count -= 2
            work[CROSSINGS, count] = zero_between(baseline, states, decays, left, right, end > 0.0)
            count += 1
        left, start, start_slope = right, end, end_slope
    return count


@subroutine
def zero_between(
    baseline: float, states: Floats, decays: Floats, low: float, high: float, rising: bool
) -> float:
    """The one zero in [low, high].

    Newton's method runs on log(positive terms / negative terms), which is nearly straight even
    when the terms differ by many orders of magnitude. Bisection catches the steps that escape, and
    those that go over half of the way back, which could swing between two points for ever.
    """
    t, last = low, 0.0
    for _ in range(_MOST_STEPS):
        plus, minus, plus_fall, minus_fall = max(baseline, 0.0), max(-baseline, 0.0), 0.0, 0.0
        for u in range(states.size):
            term = states[u] * exp_negative(decays[u] * t) if t > 0.0 else states[u]
            plus, plus_fall = plus + max(term, 0.0), plus_fall + max(term, 0.0) * decays[u]
            minus, minus_fall = minus - min(term, 0.0), minus_fall - min(term, 0.0) * decays[u]
        fall = plus_fall / plus - minus_fall / minus
        on_course = (fall < 0.0) == rising
        if on_course and abs(plus - minus) < _ROUNDING * plus:
            break
        low, high = narrowed(low, high, t, (plus > minus) == rising, on_course)
        step = math.log(plus / minus) / fall
        if on_course and low <= t + step <= high and not swings_back(step, last):
            t, last = t + step, step
            if is_last_step(step, t, decays[-1]):
                break
        else:
            t, last = 0.5 * (low + high), 0.0
            if high - low <= _ROUNDING * high:
                break
    return t
