"""Newton's method on one receiver's convex problem."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from tick_inhib.core.likelihood import univariate
from tick_inhib.core.likelihood.design import STEERING, Design, Objective
from tick_inhib.core.likelihood.gram import padded
from tick_inhib.core.likelihood.objective import Receiver
from tick_inhib.core.likelihood.univariate import UnivariateDesign
from tick_inhib.core.optimize.active_set import Limits, StepBuffers, find_target, penalty
from tick_inhib.core.util.jit import OPTIONS, jit_entry, jit_entry_with_gil
from tick_inhib.core.util.typing import Floats

#: No event lowers an intensity by more than this many times the node's mean rate or decay. Past
#: it lie only dead times just under the smallest gap, for which the likelihood has no maximum.
MAX_INHIBITION = 1e6

_RUNNING, _CONVERGED, _STALLED, _HOPELESS = range(4)
_OBJECTIVE, _FALL, _STEPS = range(3)
_STEPS_PER_CALL = 32  # more than most solves take
_WORK_PER_CALL = 1e8  # events times coefficients, as Ctrl-C is seen only between calls
#: The shares of the way from the Poisson fit to a starting point that are tried in turn. A start
#: from a nearby decay is usually just past the weight that makes some event impossible.
_RETREATS = (1.0, 0.97, 0.85, 0.5, 0.0)
ARMIJO = 1e-4  # the usual share of its predicted fall that a step must achieve
_MOST_HALVINGS = 50  # after which a step is below rounding
_REACH = 30.0  # a step moves a coefficient without curvature by at most this many times its size
_HOPEFUL = 5.0  # times the predicted fall, which is twice the gain that is left near a minimum
_STALLED_GAIN = 1e-3  # of log-likelihood: a stalled solver with less than this left has converged


class _State(NamedTuple):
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


def _allocate(limits: Limits, scale: Floats, n_weights: int) -> _State:
    size = len(scale)
    x, poisson, trial, gradient, *bounds = np.zeros((8, size))
    hessian, path = np.zeros((padded(size),) * 2), np.empty((_STEPS_PER_CALL + 1, size + 1))
    buffers = Limits(*bounds), StepBuffers.allocate(size), np.zeros(3), path
    given = np.array(limits), scale, n_weights
    return _State(x, poisson, trial, gradient, hessian, *buffers, *given)


class Solution(NamedTuple):
    """One receiver's coefficients (weights, then baselines) at given decays."""

    objective: float  # the penalised negative log-likelihood
    coeffs: Floats
    decays: Floats
    converged: bool


class Cancelled(Exception):
    """Another thread gave up on the fit."""


class NodeSolver:
    """Minimises a receiver's penalised objective, at one set of decays after another."""

    def __init__(
        self,
        receiver: Receiver,
        limits: Limits,
        max_iter: int,
        cancel: threading.Event | None = None,
    ) -> None:
        size = len(receiver.scale)
        self.receiver, self.limits, self.max_iter, self._cancel = receiver, limits, max_iter, cancel
        self._state = _allocate(limits, receiver.scale, receiver.likelihood.layout.n_weights)
        work = (receiver.likelihood.data.n_events + 1) * 4 + receiver.n_events * size**2 / 16
        self._steps_per_call = int(min(max(_WORK_PER_CALL / work, 1), _STEPS_PER_CALL))
        self._fresh = True

    def solve(
        self,
        decays: Floats,
        start: Floats | None,
        tol: float,
        path: list[Solution] | None = None,
        cutoff: float = math.inf,
    ) -> Solution:
        """Iterate until less than `tol` is left to gain. `path` collects the points on the way.

        It gives up once the objective stays above `cutoff` even with ten times the gain in sight.
        """
        receiver, state = self.receiver, self._state
        receiver.set_decays(decays)
        if self._fresh:
            state.poisson[:], self._fresh = receiver.poisson(), False
        if start is None:
            state.step.target[:] = state.poisson
        else:
            np.multiply(start, state.scale, state.step.target)
        state.totals[_STEPS] = -1.0
        # A univariate step can take less time than a call from Python. For the other designs the
        # loop runs uncompiled, which costs little and saves compiling them into it.
        iterate = _iterate if isinstance(receiver.design, UnivariateDesign) else _iterate.py_func  # type: ignore[attr-defined]
        status, left = _RUNNING, self.max_iter
        while True:
            if self._cancel is not None and self._cancel.is_set():
                raise Cancelled
            n_steps = max(min(left, self._steps_per_call), 0)
            status, n_points = iterate(
                receiver.design, state, tol, cutoff - receiver.offset, n_steps
            )
            if path is not None:
                path.extend(
                    Solution(row[0] + receiver.offset, row[1:] / receiver.scale, decays, False)
                    for row in state.path[:n_points]
                )
            left -= n_steps
            if status != _RUNNING or left <= 0:
                break
        objective, converged = float(state.totals[_OBJECTIVE]), _has_converged(state, status)
        return Solution(objective + receiver.offset, state.x / receiver.scale, decays, converged)

    def poisson_objective(self) -> float:
        """The objective with every weight at zero. Call it after `solve`."""
        state, receiver = self._state, self.receiver
        pieces = slice(receiver.likelihood.layout.n_weights, None)
        columns = state.poisson, receiver.design.integrals, state.limits.lasso, state.limits.ridge
        terms = zip(*(column[pieces].tolist() for column in columns), strict=True)
        return receiver.offset + sum(
            rate * (span * (1 - math.log(rate)) + l1 + 0.5 * l2 * rate)
            for rate, span, l1, l2 in terms
            if rate > 0
        )


def minimise(
    design: Objective, start: Floats, limits: Limits, tol: float, max_iter: int
) -> tuple[Floats, bool]:
    """The same method on an objective that is finite everywhere, and in its own units.

    It returns the coefficients, and whether it has converged.
    """
    state = _allocate(limits, np.ones(len(start)), len(start))
    state.poisson[:] = state.step.target[:] = start
    state.totals[_STEPS], status = -1.0, _RUNNING
    for _ in range(max_iter):
        status, _ = _iterate.py_func(design, state, tol, math.inf, 1)  # type: ignore[attr-defined]
        if status != _RUNNING:
            break
    return state.x, _has_converged(state, status)


def _has_converged(state: _State, status: int) -> bool:
    return status == _CONVERGED or (status == _STALLED and state.totals.item(_FALL) < _STALLED_GAIN)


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
def _prepare(state: _State) -> None:
    """Put the limits in the design's units, and the starting point within them."""
    limits, given, scale, start = state.limits, state.given, state.scale, state.step.target
    for j in range(scale.size):
        floor = -MAX_INHIBITION * max(1.0, scale[j]) if j < state.n_weights else 0.0
        limits.lasso[j], limits.ridge[j] = given[0, j] / scale[j], given[1, j] / scale[j] / scale[j]
        limits.lower[j] = max(given[2, j] * scale[j], floor)
        limits.upper[j] = given[3, j] * scale[j]
        start[j] = min(max(start[j], limits.lower[j]), limits.upper[j])
        state.x[j] = state.poisson[j]


@jit_entry
def _iterate(
    design: Design, state: _State, tol: float, cutoff: float, n_steps: int
) -> tuple[int, int]:
    """Take up to `n_steps` steps; return the status and the number of rows written to the path.

    The first step goes from the Poisson fit to the starting point, or as far towards it as leaves
    every event possible. The others are Newton's, halved until the objective falls enough.
    """
    x, trial, target, totals = state.x, state.trial, state.step.target, state.totals
    opening = totals[_STEPS] < 0.0
    if opening:
        _prepare(state)
    for taken in range(n_steps + opening):
        objective, fall = totals[_OBJECTIVE], 0.0
        if totals[_STEPS] < 0.0:
            objective = 1e300
        else:
            fall = find_target(x, state.gradient, state.hessian, state.limits, _REACH, state.step)
        rounding = 1e-13 * (abs(objective) + 1.0)
        totals[_FALL] = fall
        share, tries = 1.0, 0
        if totals[_STEPS] >= 0.0 and fall <= 1e-3 * rounding:
            return _CONVERGED, taken
        if totals[_STEPS] >= 0.0 and objective - _HOPEFUL * fall > cutoff:
            return _HOPELESS, taken
        order = 1 if totals[_STEPS] >= 0.0 and fall < max(tol, rounding) else STEERING
        while True:
            for j in range(x.size):
                trial[j] = target[j] if share == 1.0 else x[j] + share * (target[j] - x[j])
            value = _evaluate(design, trial, state.gradient, state.hessian, order)
            value += penalty(state.limits, trial)
            if value <= objective - ARMIJO * share * fall + rounding:
                break
            tries += 1
            if tries > _MOST_HALVINGS or share == 0.0:
                return _STALLED, taken
            share = _RETREATS[tries] if totals[_STEPS] < 0.0 else 0.5 * share
        state.path[taken, 0] = totals[_OBJECTIVE] = value
        for j in range(x.size):
            state.path[taken, j + 1] = x[j] = trial[j]
        totals[_STEPS] += 1.0
        if order == 1:
            return _CONVERGED, taken + 1
    return _RUNNING, n_steps + opening
