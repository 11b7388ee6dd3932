"""The zero crossing in each of a page of brackets, by Newton's method on all of them at once."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity.zero_crossings import is_last_step, narrowed, zero_between
from tick_inhib.core.likelihood.features import PAGE_WIDTH
from tick_inhib.core.util.fastmath import aligned_zeros, exp_negative, log
from tick_inhib.core.util.jit import inline_always, subroutine
from tick_inhib.core.util.typing import Floats, Integers

_MOST_ROUNDS = 10  # of steps on all brackets together; any that remain are finished one by one
_STRAGGLERS = 16  # once at most one in so many is left, those are cheaper to finish one by one


class Roots(NamedTuple):
    """An entry for each crossing. The caller fills those up to `times`."""

    gaps: Integers  # within the block; unsigned
    states: Floats  # (U, BLOCK): as its gap opens
    levels: Floats
    lows: Floats
    highs: Floats
    signs: Floats  # 1 where a zero-intensity interval starts, and -1 where one ends
    times: Floats  # from the start of the gap: a guess, and then the result
    steps: Floats  # the last one taken; NaN until it is short enough
    factors: Floats  # (U, BLOCK): the decay factors up to `times`
    sums: Floats  # (4, BLOCK): the positive terms and their rate of fall; the same of the others
    column: Floats

    @classmethod
    def allocate(cls, n_components: int) -> "Roots":
        states, factors = aligned_zeros(2, n_components, PAGE_WIDTH)
        levels, lows, highs, signs, times, steps = aligned_zeros(6, PAGE_WIDTH)
        sums, column = aligned_zeros(4, PAGE_WIDTH), np.zeros(n_components)
        gaps = np.zeros(PAGE_WIDTH, np.uint32)
        return cls(gaps, states, levels, lows, highs, signs, times, steps, factors, sums, column)


@subroutine
def find_roots(decays: Floats, size: int, roots: Roots) -> None:
    """Fill `times` and `factors` for the first `size` brackets."""
    times, steps = roots.times, roots.steps
    for _ in range(_MOST_ROUNDS):
        _add_up_terms(decays, size, roots)
        if _take_steps(decays[-1], size, roots) * _STRAGGLERS <= size:
            break
    for u in range(decays.size):
        factors, decay = roots.factors[u], decays[u]
        for m in range(size):
            factors[m] *= 1.0 - decay * steps[m]
    for m in range(size):
        if np.isnan(steps[m]):
            for u in range(decays.size):
                roots.column[u] = roots.states[u, m]
            bracket = roots.lows[m], roots.highs[m], roots.signs[m] < 0.0
            times[m] = zero_between(roots.levels[m], roots.column, decays, *bracket)
            for u in range(decays.size):
                roots.factors[u, m] = exp_negative(decays[u] * times[m])


@inline_always
def _add_up_terms(decays: Floats, size: int, roots: Roots) -> None:
    plus, plus_fall, minus, minus_fall = roots.sums[0], roots.sums[1], roots.sums[2], roots.sums[3]
    n_started = 0  # without a guess a search starts at 0, which needs no exponential
    for m in range(size):
        plus[m], plus_fall[m], minus[m], minus_fall[m] = roots.levels[m], 0.0, 0.0, 0.0
        n_started += roots.times[m] != 0.0
    for u in range(decays.size):
        states, factors, decay = roots.states[u], roots.factors[u], decays[u]
        for m in range(size if n_started else 0):
            factors[m] = exp_negative(decay * roots.times[m])
        for m in range(0 if n_started else size):
            factors[m] = 1.0
        for m in range(size):
            above, below = max(states[m] * factors[m], 0.0), min(states[m] * factors[m], 0.0)
            plus[m] += above
            plus_fall[m] += above * decay
            minus[m] -= below
            minus_fall[m] -= below * decay


@inline_always
def _take_steps(fastest: float, size: int, roots: Roots) -> int:
    """One step of `zero_between` for each; return how many need more."""
    plus, plus_fall, minus, minus_fall = roots.sums[0], roots.sums[1], roots.sums[2], roots.sums[3]
    left = 0
    for m in range(size):
        t, rising, ratio = roots.times[m], roots.signs[m] < 0.0, plus[m] / minus[m]
        fall = plus_fall[m] - minus_fall[m] * ratio
        on_course = ((fall < 0.0) == rising) & (ratio > 1e-300) & (ratio < 1e300)
        past, step = (plus[m] > minus[m]) == rising, log(ratio) * plus[m] / fall
        low, high = narrowed(roots.lows[m], roots.highs[m], t, past, on_course)
        done = on_course & is_last_step(step, t, fastest)
        inside = on_course & (low <= t + step) & (t + step <= high)
        roots.times[m] = t + step if done | inside else 0.5 * (low + high)
        roots.lows[m], roots.highs[m], roots.steps[m] = low, high, step if done else np.nan
        left += not done
    return left
