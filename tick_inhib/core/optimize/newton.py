"""Newton's method on one receiver's convex problem."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from tick_inhib.core.likelihood import univariate
from tick_inhib.core.likelihood.design import NEARBY, STEERING, Design, Objective
from tick_inhib.core.likelihood.gram import padded
from tick_inhib.core.optimize.active_set import REACH, Limits, StepBuffers, find_target, penalty
from tick_inhib.core.util.jit import OPTIONS, jit_entry, jit_entry_with_gil
from tick_inhib.core.util.typing import Floats

#: No event lowers an intensity by more than this many times the node's mean rate or decay. Past
#: it lie only dead times just under the smallest gap, for which the likelihood has no maximum.
MAX_INHIBITION = 1e6

RUNNING, CONVERGED, STALLED, HOPELESS, KINKED = range(5)
#: The entries of `State.totals`. A step may overshoot so often as `PATIENCE` says, at points where
#: all events are possible. Once more, and the objective counts as `KINKED`.
OBJECTIVE, FALL, STEPS, PATIENCE = range(4)
STEPS_PER_CALL = 32  # more than most solves take
#: The shares of the way from the Poisson fit to a starting point that are tried in turn. A start
#: from a nearby decay is usually just past the weight that makes some event impossible.
_RETREATS = (1.0, 0.97, 0.85, 0.5, 0.0)
ARMIJO = 1e-4  # the usual share of its predicted fall that a step must achieve
ROUNDING = 1e-13  # of the objective
_MOST_HALVINGS = 50  # after which a step is below rounding
HOPEFUL = 5.0  # times the predicted fall, which is twice the gain that is left near a minimum
#: A step is short if it gains less than the first in log-likelihood, and than the second share of
#: the step before. The Hessian then hardly changes along it. Below the third gain the last step is
#: near, which needs a fresh Hessian for its digits.
_SHORT_GAIN, _SHORT_SHARE, _LAST_GAIN = 3.0, 0.5, 0.01
STALLED_GAIN = 1e-3  # of log-likelihood: a stalled solver with less than this left has converged


class State(NamedTuple):
    x: Floats
    poisson: Floats
    trial: Floats
    gradient: Floats
    hessian: Floats
    limits: Limits
    step: StepBuffers
    totals: Floats
    path: Floats  # the objective and the point after each step of one call
    given: Floats  # the fields of `limits`, in the user's units
    scale: Floats  # the receiver's
    n_weights: int


def allocate(limits: Limits, scale: Floats, n_weights: int) -> State:
    size = len(scale)
    x, poisson, trial, gradient, *bounds = np.zeros((8, size))
    hessian, path = np.zeros((padded(size),) * 2), np.empty((STEPS_PER_CALL + 1, size + 1))
    totals = np.array([0.0, 0.0, 0.0, math.inf])
    buffers = Limits(*bounds), StepBuffers.allocate(size, n_weights), totals, path
    given = np.array(limits), scale, n_weights
    return State(x, poisson, trial, gradient, hessian, *buffers, *given)


def minimise(
    design: Objective, start: Floats, limits: Limits, tol: float, max_iter: int
) -> tuple[Floats, bool]:
    """The same method on an objective that is finite everywhere, and in its own units.

    It returns the coefficients, and whether it has converged.
    """
    state = allocate(limits, np.ones(len(start)), len(start))
    state.poisson[:] = state.step.target[:] = start
    state.totals[STEPS], status = -1.0, RUNNING
    for _ in range(max_iter):
        status, _ = iterate.py_func(design, state, tol, math.inf, 1)  # type: ignore[attr-defined]
        if status != RUNNING:
            break
    return state.x, has_converged(state, status)


def has_converged(state: State, status: int) -> bool:
    return status == CONVERGED or (status == STALLED and state.totals.item(FALL) < STALLED_GAIN)


def _evaluate(
    design: Design, coeffs: Floats, gradient: Floats, hessian: Floats, order: int
) -> float:
    """`design.evaluate`, in a form that compiled code can call too."""
    return float(design.evaluate(coeffs, gradient, hessian, order))


@overload(_evaluate, jit_options=OPTIONS, strict=False)
def _compiled_evaluate(*_: Any) -> Any:
    """Compiled code only ever holds a `UnivariateDesign`."""
    return lambda design, coeffs, gradient, hessian, order: univariate.evaluate(
        design, coeffs, gradient, hessian
    )


@jit_entry_with_gil
def prepare(state: State) -> None:
    """Put the limits in the design's units, and the starting point within them."""
    limits, given, scale, start = state.limits, state.given, state.scale, state.step.target
    for j in range(scale.size):
        floor = -MAX_INHIBITION * max(1.0, scale[j]) if j < state.n_weights else 0.0
        limits.lasso[j], limits.ridge[j] = given[0, j] / scale[j], given[1, j] / scale[j] / scale[j]
        limits.lower[j] = max(given[2, j] * scale[j], floor)
        # A piece without events has its best rate at 0, where nothing else would hold it firmly.
        empty = j >= state.n_weights and state.poisson[j] == 0.0
        limits.upper[j] = limits.lower[j] if empty else given[3, j] * scale[j]
        start[j] = min(max(start[j], limits.lower[j]), limits.upper[j])
        state.x[j] = state.poisson[j]


@jit_entry_with_gil
def _place_trial(x: Floats, target: Floats, share: float, trial: Floats) -> None:
    for j in range(x.size):
        trial[j] = target[j] if share == 1.0 else x[j] + share * (target[j] - x[j])


@jit_entry_with_gil
def _accept(trial: Floats, x: Floats, row: Floats) -> None:
    for j in range(x.size):
        row[j + 1] = x[j] = trial[j]


@jit_entry
def iterate(
    design: Design, state: State, tol: float, cutoff: float, n_steps: int
) -> tuple[int, int]:
    """Take up to `n_steps` steps; return the status and the number of rows written to the path.

    The first step goes from the Poisson fit to the starting point, or as far towards it as leaves
    every event possible. The others are Newton's, halved until the objective falls enough.
    """
    x, trial, target, totals = state.x, state.trial, state.step.target, state.totals
    opening = totals[STEPS] < 0.0
    if opening:
        prepare(state)
    for taken in range(n_steps + opening):
        objective, fall = totals[OBJECTIVE], 0.0
        if totals[STEPS] < 0.0:
            objective = 1e300
        else:
            fall = find_target(x, state.gradient, state.hessian, state.limits, REACH, state.step)
        rounding = ROUNDING * (abs(objective) + 1.0)
        short = _LAST_GAIN < fall < min(_SHORT_GAIN, _SHORT_SHARE * totals[FALL])
        totals[FALL] = fall if totals[STEPS] >= 0.0 else math.inf
        share, tries, overshoots = 1.0, 0, 0
        if totals[STEPS] >= 0.0 and fall <= 1e-3 * rounding:
            return CONVERGED, taken
        if totals[STEPS] >= 0.0 and objective - HOPEFUL * fall > cutoff:
            return HOPELESS, taken
        order = 1 if totals[STEPS] >= 0.0 and fall < max(tol, rounding) else STEERING
        while True:
            _place_trial(x, target, share, trial)
            # Where a kink is suspected, the step is seldom taken, and its Hessian would be wasted.
            wary = overshoots > 0 and totals[PATIENCE] < math.inf
            asked = NEARBY if short and order == STEERING and not tries else order
            value = _evaluate(design, trial, state.gradient, state.hessian, 1 if wary else asked)
            value += penalty(state.limits, trial)
            if value <= objective - ARMIJO * share * fall + rounding:
                break
            tries, overshoots = tries + 1, overshoots + (value < math.inf)
            if overshoots > totals[PATIENCE]:
                return KINKED, taken
            if tries > _MOST_HALVINGS or share == 0.0:
                return STALLED, taken
            share = _RETREATS[tries] if totals[STEPS] < 0.0 else 0.5 * share
        if wary:
            _evaluate(design, trial, state.gradient, state.hessian, order)
        state.path[taken, 0] = totals[OBJECTIVE] = value
        _accept(trial, x, state.path[taken])
        totals[STEPS] += 1.0
        if order == 1:
            return CONVERGED, taken + 1
    return RUNNING, n_steps + opening
