"""The Newton step: the minimum of a quadratic with bounds and a lasso term, by active sets."""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.util.jit import inline, inline_always, jit_entry_with_gil
from tick_inhib.core.util.typing import Floats, Integers


class Limits(NamedTuple):
    """The penalty sum(lasso * |x| + ridge * x**2 / 2), and bounds, for each coefficient."""

    lasso: Floats
    ridge: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def none(cls, size: int) -> "Limits":
        return cls(np.zeros(size), np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf))

    def take(self, index: Integers) -> "Limits":
        return Limits(*(values[index] for values in self))

    def scaled(self, factor: float) -> "Limits":
        """The same bounds, with the penalty multiplied by `factor`."""
        return self._replace(lasso=self.lasso * factor, ridge=self.ridge * factor)


class StepBuffers(NamedTuple):
    target: Floats  # the result
    slope: Floats  # the quadratic's gradient at the target
    side: Floats  # the sign that a free coefficient keeps under the lasso; 0 for a fixed one
    move: Floats
    free: Integers
    factor: Floats

    @classmethod
    def allocate(cls, size: int) -> "StepBuffers":
        target, slope, side, move = np.zeros((4, size))
        return cls(
            target, slope, side, move, np.zeros(size, dtype=np.int64), np.zeros((size, size))
        )


@jit_entry_with_gil
def penalty(limits: Limits, x: Floats) -> float:
    total = 0.0
    for j in range(x.size):
        total += limits.lasso[j] * abs(x[j]) + 0.5 * limits.ridge[j] * x[j] * x[j]
    return total


@inline_always
def _release(limits: Limits, work: StepBuffers) -> bool:
    """Free each fixed coefficient that is pulled away from its bound, or from zero."""
    released = False
    for j in range(work.target.size):
        y, lasso = work.target[j], limits.lasso[j]
        if work.side[j] == 0.0:
            if y < limits.upper[j] and work.slope[j] + (lasso if y >= 0.0 else -lasso) < 0.0:
                work.side[j], released = (1.0 if y >= 0.0 else -1.0), True
            elif y > limits.lower[j] and work.slope[j] + (lasso if y > 0.0 else -lasso) > 0.0:
                work.side[j], released = (1.0 if y > 0.0 else -1.0), True
    return released


@inline_always
def _solve_free(hessian: Floats, limits: Limits, work: StepBuffers) -> int:
    """The move to the minimum over the free coefficients, by Cholesky; returns their number."""
    free, factor, move, count = work.free, work.factor, work.move, 0
    for j in range(work.target.size):
        if work.side[j] != 0.0:
            free[count] = j
            count += 1
    for a in range(count):
        j = free[a]
        pull = -work.slope[j] - limits.lasso[j] * work.side[j]
        for b in range(a + 1):
            value = hessian[j, free[b]]
            for c in range(b):
                value -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = value / factor[b, b]
                pull -= factor[a, b] * move[b]
            else:
                factor[a, a] = math.sqrt(max(value, 1e-13 * hessian[j, j], 1e-200))
        move[a] = pull / factor[a, a]
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            move[a] -= factor[b, a] * move[b]
        move[a] /= factor[a, a]
    return count


@inline
def _wall(limits: Limits, j: int, side: float, move: float) -> float:
    """Where coefficient j must stop: at a bound, or at the lasso's corner."""
    if limits.lasso[j] > 0.0 and side * move < 0.0:
        return 0.0
    return limits.upper[j] if move > 0.0 else limits.lower[j]


@jit_entry_with_gil
def find_target(
    x: Floats, gradient: Floats, hessian: Floats, limits: Limits, reach: float, work: StepBuffers
) -> float:
    """Minimise the local model of the penalised objective; return its fall to first order.

    `hessian` is read in its lower half, and changed. Its diagonal gains what keeps a coefficient
    without curvature within `reach` times its size. That term vanishes with the gradient, so
    convergence stays quadratic.
    """
    y, slope, side, size = work.target, work.slope, work.side, x.size
    for j in range(size):
        y[j], slope[j] = x[j], gradient[j] + limits.ridge[j] * x[j]
        cornered = x[j] == 0.0 and limits.lasso[j] > 0.0
        inside = limits.lower[j] < x[j] < limits.upper[j] and not cornered
        side[j] = (1.0 if x[j] >= 0.0 else -1.0) if inside else 0.0
        pull = abs(slope[j] + limits.lasso[j] * side[j])
        hessian[j, j] += limits.ridge[j] + pull / (reach * (1.0 + abs(x[j])))
    settled = False
    for turn in range(20 + 4 * size):
        if (settled or turn == 0) and not _release(limits, work) and settled:
            break
        count = _solve_free(hessian, limits, work)
        share = 1.0
        for a in range(count):
            j, move = work.free[a], work.move[a]
            if move != 0.0:
                share = min(share, (_wall(limits, j, side[j], move) - y[j]) / move)
        settled = share >= 1.0
        for a in range(count):
            j, move = work.free[a], work.move[a]
            wall = _wall(limits, j, side[j], move)
            if move != 0.0 and (wall - y[j]) / move <= share:
                y[j], side[j] = wall, 0.0
            else:
                y[j] += share * move
            for i in range(size):
                slope[i] += hessian[max(i, j), min(i, j)] * share * move
    fall = 0.0
    for j in range(size):
        fall -= (gradient[j] + limits.ridge[j] * x[j]) * (y[j] - x[j])
        fall -= limits.lasso[j] * (abs(y[j]) - abs(x[j]))
    return fall
