"""One receiver at one set of decays after another: where to start, and which method to use."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.multivariate import MultivariateDesign
from tick_inhib.core.likelihood.objective import Receiver
from tick_inhib.core.likelihood.univariate import UnivariateDesign
from tick_inhib.core.optimize import newton, null_steps, smoothing
from tick_inhib.core.optimize.active_set import Limits
from tick_inhib.core.optimize.dead_times import place_dead_times
from tick_inhib.core.optimize.kinks import Iterate, Point, Problem
from tick_inhib.core.optimize.newton import FALL, OBJECTIVE, PATIENCE, RUNNING, STALLED_GAIN, STEPS
from tick_inhib.core.util.typing import Floats

_WORK_PER_CALL = 1e8  # events times coefficients, as Ctrl-C is seen only between calls
#: A starting baseline below the first share of Poisson's is raised to the second. At another decay
#: or on more events, it would leave some event nearly impossible, and cost a step a doubling.
_VANISHED, _RESTORED = 1e-3, 0.05
_POLISHING_STEPS = 3  # plain ones after smoothing; each doubles the digits that are right
_PATIENCE = 1  # a smooth objective seldom makes one step overshoot twice
_STALLING_STEPS = 5  # so many steps that gain a tenth of `STALLED_GAIN` have stalled
#: With so many unpenalised signed weights, and so many for each event, a sum can draw a spike
#: around every event. It would narrow them for hundreds of steps, to no use, so it gets only this
#: share of `max_iter`.
_MANY_WEIGHTS, _WEIGHTS_PER_EVENT, _SHARE_OF_STEPS = 100, 10, 0.1


class Solution(NamedTuple):
    """One receiver's coefficients (weights, then baselines) at given decays."""

    objective: float  # the penalised negative log-likelihood
    coeffs: Floats
    decays: Floats
    converged: bool


class _Request(NamedTuple):
    """The arguments of `solve`, with the cutoff in the design's terms."""

    decays: Floats
    tol: float
    path: list[Solution] | None
    cutoff: float
    on_step: Callable[[], None] | None


class NodeSolver:
    """Minimises a receiver's penalised objective, at one set of decays after another.

    `heartbeat` is called between steps, and may raise to end the work.
    """

    def __init__(
        self,
        receiver: Receiver,
        limits: Limits,
        max_iter: int,
        heartbeat: Callable[[], None] | None = None,
    ) -> None:
        n_weights, design = receiver.likelihood.layout.n_weights, receiver.design
        self.receiver, self.limits, self.max_iter = receiver, limits, max_iter
        self._heartbeat = heartbeat
        self._state = state = newton.allocate(limits, receiver.scale, n_weights)
        work = (receiver.likelihood.data.n_events + 1) * 4 + receiver.n_events * n_weights**2 / 16
        self._steps_per_call = int(min(max(_WORK_PER_CALL / work, 1), newton.STEPS_PER_CALL))
        self._fresh, self._kinked = True, None
        #: How far the last solution may be above the minimum, if `cutoff` has cut it short or it
        #: lies on kinks. Plain steps end with one that leaves much less than `tol`.
        self.doubt = 0.0
        if isinstance(design, MultivariateDesign):
            self._steps_per_call = 1
            if receiver.likelihood.clip and limits.lower.min() < 0:
                self._kinked = Problem(design, state.limits, state.hessian, state.step)

    def solve(
        self,
        decays: Floats,
        start: Floats | None,
        tol: float,
        path: list[Solution] | None = None,
        cutoff: float = math.inf,
        on_step: Callable[[], None] | None = None,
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
            if isinstance(receiver.design, MultivariateDesign):
                self._restore_baselines()
        self.doubt = 0.0
        request = _Request(decays, tol, path, cutoff - receiver.offset, on_step)
        if self._kinked is None:
            status, _ = self._plain_steps(request, self.max_iter)
        else:
            status = self._solve_past_kinks(self._kinked, request)
        if status == newton.HOPELESS:
            self.doubt = state.totals.item(FALL)
        objective, converged = state.totals.item(OBJECTIVE), newton.has_converged(state, status)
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

    def _restore_baselines(self) -> None:
        state = self._state
        start, poisson = state.step.target[state.n_weights :], state.poisson[state.n_weights :]
        np.copyto(start, _RESTORED * poisson, where=start < _VANISHED * poisson)

    def _solve_past_kinks(self, problem: Problem, request: _Request) -> int:
        state, design = self._state, problem.design
        newton.prepare(state)
        events = design.pages, self.receiver.n_events, design.integrals
        place_dead_times(*events, state.limits, state.step.target)
        if design.n_components == 1:
            return self._solve_one_decay(problem, request)
        return self._solve_several_decays(problem, request)

    def _solve_one_decay(self, problem: Problem, request: _Request) -> int:
        state = self._state
        status, left = self._plain_steps(request, self.max_iter, _PATIENCE)
        if status != newton.KINKED:
            return status
        iterates = smoothing.descend(problem, state.x.copy(), state.totals.item(FALL))
        status = self._follow(iterates, request._replace(tol=max(request.tol, STALLED_GAIN)), left)
        state.step.target[:] = state.x
        if request.path is not None:
            del request.path[-1]  # it comes again, with its exact value
        # Plain steps give the last digits, unless the minimum lies on the kinks themselves. There,
        # each digit would take as long as all before it.
        if status == newton.CONVERGED and request.tol < STALLED_GAIN:
            if self._plain_steps(request, _POLISHING_STEPS, 0)[0] == newton.CONVERGED:
                self.doubt = 0.0
        else:
            state.totals[OBJECTIVE] = problem.evaluate(state.x, 1).value
            self._record(request, state.totals.item(OBJECTIVE), state.x)
        state.totals[FALL] = self.doubt
        return status

    def _solve_several_decays(self, problem: Problem, request: _Request) -> int:
        state, left = self._state, self.max_iter
        too_many = max(_MANY_WEIGHTS, _WEIGHTS_PER_EVENT * self.receiver.n_events)
        if self.limits.n_unrestrained() >= too_many:
            left = math.ceil(_SHARE_OF_STEPS * left)
        self._plain_steps(request, 0)
        start = Point(state.x.copy(), state.totals.item(OBJECTIVE), 0.0, state.gradient)
        return self._follow(null_steps.descend(problem, start, request.tol), request, left)

    def _plain_steps(
        self, request: _Request, left: int, patience: float = math.inf
    ) -> tuple[int, int]:
        """Go to the starting point and take up to `left` steps; the status, and the steps left."""
        design, state = self.receiver.design, self._state
        state.totals[STEPS], state.totals[PATIENCE] = -1.0, patience
        # A univariate step can take less time than a call from Python. For the other designs the
        # loop runs uncompiled, which costs little and saves compiling them into it.
        compiled = isinstance(design, UnivariateDesign)
        iterate = newton.iterate if compiled else newton.iterate.py_func  # type: ignore[attr-defined]
        while True:
            self._between_steps(request)
            n_steps = max(min(left, self._steps_per_call), 0)
            status, n_points = iterate(design, state, request.tol, request.cutoff, n_steps)
            for row in state.path[:n_points] if request.path is not None else ():
                self._record(request, row[0], row[1:])
            left -= min(n_steps, n_points)
            if status != RUNNING or left <= 0:
                return status, left

    def _follow(self, iterates: Iterator[Iterate], request: _Request, left: int) -> int:
        """Take up to `left` steps of another method, whose first point is the present one."""
        state, values = self._state, []
        for taken, (x, value, to_gain) in enumerate(iterates):
            self._between_steps(request)
            state.x[:], state.totals[OBJECTIVE], state.totals[FALL] = x, value, to_gain
            if taken:
                self._record(request, value, x)
            values.append(value)
            self.doubt = to_gain
            if to_gain < max(request.tol, newton.ROUNDING * (abs(value) + 1.0)):
                return newton.CONVERGED
            if value - newton.HOPEFUL * to_gain > request.cutoff:
                return newton.HOPELESS
            slow = (
                taken >= _STALLING_STEPS
                and values[-1 - _STALLING_STEPS] - value < 0.1 * STALLED_GAIN
            )
            if taken >= left or (slow and to_gain < STALLED_GAIN):
                return newton.STALLED if slow else RUNNING
        return newton.STALLED

    def _record(self, request: _Request, value: float, x: Floats) -> None:
        if request.path is not None:
            offset, scale = self.receiver.offset, self.receiver.scale
            request.path.append(Solution(value + offset, x / scale, request.decays, False))

    def _between_steps(self, request: _Request) -> None:
        if self._heartbeat is not None:
            self._heartbeat()
        if request.on_step is not None:
            request.on_step()
