"""Newton's method past the kinks of one decay: round them off, and take that away in steps.

Under a slow decay, or a baseline near 0, the intensity hardly moves within a gap. Each gap is then
clipped whole or not at all, and the objective is nearly piecewise linear.
"""

import math
from collections.abc import Iterator

import numpy as np

from tick_inhib.core.likelihood.design import STEERING
from tick_inhib.core.optimize.kinks import Iterate, Point, Problem, towards
from tick_inhib.core.util.typing import Floats

_WIDEST = 5.0  # mean rates: about as far as the underlying intensity strays from zero
#: A width is kept until less is left to gain under it than it adds. The next is this share of it,
#: so that most gaps near a kink stay in view; or down to the second share, after a very good step.
_NARROWER, _NARROWEST = 0.3, 0.05
_FLAT = 0.5  # a line search ends once the slope is within this share of what it was at the start
_LONGER, _LONGEST = 2.5, 16.0  # in Newton steps: how a line search reaches beyond the first
_MOST_TRIALS = 40  # after which a step is below rounding


def descend(problem: Problem, x: Floats, fall: float) -> Iterator[Iterate]:
    """Each point from `x` on, until no step gains anything. About `fall` is left to gain at `x`."""
    # What smoothing adds grows with the square of its width, and need not exceed what is left.
    excess = problem.evaluate(x, 1, _WIDEST).excess
    width = _WIDEST * math.sqrt(fall / max(excess, fall))
    while True:
        point = problem.evaluate(x, STEERING, width)
        target, fall, longest = problem.newton_step(point)
        yield Iterate(x, point.value, fall + point.excess)
        found = _search_line(problem, width, point, target, fall, min(longest, _LONGEST))
        if fall < point.excess:
            width *= min(max(math.sqrt(max(fall, 0.0) / point.excess), _NARROWEST), _NARROWER)
        elif found is point:
            return
        x = found.x


def _search_line(
    problem: Problem, width: float, start: Point, target: Floats, fall: float, longest: float
) -> Point:
    """A point near the minimum on the line through `target`, by the secant method on the slope."""
    limits, best, share = problem.limits, start, min(longest, 1.0)
    low, low_slope, high, high_slope = 0.0, -fall, math.inf, math.inf
    for _ in range(_MOST_TRIALS if fall > 0 else 0):
        x = towards(start.x, target, share)
        if share > 1.0:  # each coefficient stops at its bound, or at the lasso's corner
            x[(limits.lasso > 0) & (x * target <= 0)] = 0.0
            x = np.minimum(np.maximum(x, limits.lower), limits.upper)
        point, slope = problem.evaluate(x, 1, width), math.inf
        if point.value < math.inf:
            signs = np.sign(np.where(x == 0, start.x, x))
            pull = point.gradient + limits.ridge * x + limits.lasso * signs
            slope = float(pull @ (x - start.x)) / share
        best = min(best, point, key=lambda point: point.value)
        if slope < 0:
            low, low_slope = share, slope
        else:
            high, high_slope = share, slope
        flat = best is point and abs(slope) < _FLAT * fall
        if flat or low >= longest or (best is not start and high < 1.5 * low):
            break
        if high == math.inf:
            share = min(_LONGER * share, longest)
        else:  # kept away from the ends, as the slope is far from straight
            share = low + min(max(low_slope / (low_slope - high_slope), 0.1), 0.7) * (high - low)
    return best
