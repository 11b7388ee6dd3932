"""The Newton step: the minimum of a quadratic with bounds and a lasso term, by active sets."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.optimize.cholesky import System, multiply, solve
from tick_inhib.core.util.jit import inline, inline_always, jit_entry, jit_entry_with_gil
from tick_inhib.core.util.typing import Floats, Integers

REACH = 30.0  # a step moves a coefficient without curvature by at most this many times its size
#: A move that gains too little past its first wall is cut by this factor, down to this share.
_SHORTER, _LEAST_SHARE = 0.3, 1e-3
#: Rounding can free a coefficient that is fixed again at once, without end. So the search is over
#: when freeing some has added less than this share to the gain.
_NO_PROGRESS = 1e-12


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

    def n_unrestrained(self) -> int:
        """The number of coefficients that may be negative, and have no penalty."""
        return int(np.count_nonzero((self.lower < 0) & (self.lasso == 0) & (self.ridge == 0)))

    def scaled(self, factor: float) -> "Limits":
        """The same bounds, with the penalty multiplied by `factor`."""
        return self._replace(lasso=self.lasso * factor, ridge=self.ridge * factor)


class StepBuffers(NamedTuple):
    target: Floats  # the result
    slope: Floats  # the quadratic's gradient at the target
    side: Floats  # the sign that a free coefficient keeps under the lasso; 0 for a fixed one
    move: Floats  # to the minimum over the free coefficients
    change: Floats  # the part of it that is being tried,
    bend: Floats  # and its product with the Hessian
    system: System | None

    @classmethod
    def allocate(cls, size: int, n_coupled: int | None = None) -> "StepBuffers":
        """Among the coefficients after the first `n_coupled`, the Hessian must be diagonal."""
        target, slope, side, move, change, bend = np.zeros((6, size))
        n_coupled = size if n_coupled is None else n_coupled
        system = None if size == 2 else System.allocate(size, n_coupled)
        return cls(target, slope, side, move, change, bend, system)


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


@inline
def _wall(limits: Limits, j: int, side: float, move: float) -> float:
    """Where coefficient j must stop: at a bound, or at the lasso's corner."""
    if limits.lasso[j] > 0.0 and side * move < 0.0:
        return 0.0
    return limits.upper[j] if move > 0.0 else limits.lower[j]


@inline
def _moved(limits: Limits, work: StepBuffers, j: int, share: float) -> tuple[float, bool]:
    """Coefficient j after a `share` of its move, and whether a wall has stopped it."""
    y, move = work.target[j], work.move[j]
    wall = _wall(limits, j, work.side[j], move)
    stopped = move != 0.0 and (wall - y) / move <= share
    return wall if stopped else y + share * move, stopped


@inline_always
def _advance(hessian: Floats, limits: Limits, work: StepBuffers) -> bool:
    """Go along `work.move`, and fix what meets a wall; return whether the whole move was made.

    The first wall would fix one coefficient for each factorisation. So longer moves are tried
    first, in which each coefficient stops at its own wall, and one is taken if it gains more.
    """
    y, first_wall, gain = work.target, 1.0, 0.0
    for j in range(y.size):
        if work.move[j] != 0.0:
            wall = _wall(limits, j, work.side[j], work.move[j])
            first_wall = min(first_wall, (wall - y[j]) / work.move[j])
            gain -= (work.slope[j] + limits.lasso[j] * work.side[j]) * work.move[j]
    share = 1.0
    while True:
        for j in range(y.size):
            work.change[j] = _moved(limits, work, j, share)[0] - y[j]
        multiply(hessian, work.change, work.bend, work.system)
        if share <= first_wall:
            break
        fall = 0.0
        for j in range(y.size):
            pull = work.slope[j] + limits.lasso[j] * work.side[j]
            fall -= (pull + 0.5 * work.bend[j]) * work.change[j]
        if fall > gain * first_wall * (1.0 - 0.5 * first_wall):
            break
        share = max(_SHORTER * share, first_wall) if share > _LEAST_SHARE else first_wall
    for j in range(y.size):
        y[j], stopped = _moved(limits, work, j, share)
        work.side[j] = 0.0 if stopped else work.side[j]
        work.slope[j] += work.bend[j]
    return first_wall >= 1.0


@inline_always
def _gain(x: Floats, gradient: Floats, limits: Limits, work: StepBuffers) -> float:
    """How far the local model falls from `x` to the target."""
    total = 0.0
    for j in range(x.size):
        mean_slope = 0.5 * (gradient[j] + limits.ridge[j] * x[j] + work.slope[j])
        total -= mean_slope * (work.target[j] - x[j])
        total -= limits.lasso[j] * (abs(work.target[j]) - abs(x[j]))
    return total


@jit_entry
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
    _release(limits, work)
    gained = -np.inf
    for _ in range(20 + 4 * size):
        for j in range(size):
            work.move[j] = -slope[j] - limits.lasso[j] * side[j]
        solve(hessian, side, work.move, work.system)
        if not _advance(hessian, limits, work):
            continue
        before, gained = gained, _gain(x, gradient, limits, work)
        if gained - before <= _NO_PROGRESS * gained or not _release(limits, work):
            break
    fall = 0.0
    for j in range(size):
        fall -= (gradient[j] + limits.ridge[j] * x[j]) * (y[j] - x[j])
        fall -= limits.lasso[j] * (abs(y[j]) - abs(x[j]))
    return fall
