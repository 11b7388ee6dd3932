"""tick's first-order solvers, as the learners run them."""

from typing import Any, ClassVar

import numpy as np
import tick.solver
from tick.solver.base import SolverFirstOrder

from tick_inhib.core.util.typing import Floats


def _with_smooth_line_search(base: Any) -> Any:
    """tick's line search counts the penalty on one side of its test only, and stalls short of a
    penalised optimum. This subclass keeps the penalty out of that test."""

    class Solver(base):
        _attrinfos: ClassVar[dict[str, Any]] = {"_searching": {}}

        def objective(self, coeffs: Floats, loss: float | None = None) -> float:
            if getattr(self, "_searching", False):
                return float(self.model.loss(coeffs) if loss is None else loss)
            return float(base.objective(self, coeffs, loss))

        def _gradient_step(self, *state: Any) -> Any:
            self._searching = True
            try:
                return super()._gradient_step(*state)
            finally:
                self._searching = False

    Solver.__name__ = base.__name__
    return Solver


GD = _with_smooth_line_search(tick.solver.GD)
AGD = _with_smooth_line_search(tick.solver.AGD)


class SGD(SolverFirstOrder):
    """Proximal gradient steps on random windows of the record.

    tick's stochastic solvers run only on its C++ models. Here `batches` are models of windows,
    each scaled so that their mean loss is about the whole one. A pass that raises the objective
    is undone and halves the step, since one long step into a cooldown can wreck a fit.
    """

    _attrinfos: ClassVar[dict[str, Any]] = {"batches": {}}
    _reduces_variance = False

    def __init__(self, seed: int = -1, **options: Any) -> None:
        super().__init__(**options)
        self.seed = seed
        self.batches: list[tuple[float, Any]] = []

    def _solve(self, x0: Floats, step: float | None = None) -> None:
        rng = np.random.default_rng(None if self.seed < 0 else self.seed)
        x, objective = x0.copy(), self.objective(x0)
        # tick's step is for one event, and a window holds many.
        step = min((self.step or 1.0) * self.model.n_jumps / len(self.batches), 1.0)
        for n_iter in range(1, self.max_iter + 1):
            for _ in range(40):
                trial = self._epoch(x, step, rng)
                value = self.objective(trial)
                if value <= objective:
                    break
                step /= 2
            else:
                break
            change = (objective - value) / (abs(objective) or 1.0)
            x, objective, step = trial, value, 1.5 * step
            done = change < self.tol or n_iter == self.max_iter
            self._handle_history(n_iter, force=done, obj=value, x=x, rel_obj=change, step=step)
            if done:
                break
        self._set("solution", x)

    def _epoch(self, anchor: Floats, step: float, rng: np.random.Generator) -> Floats:
        x, whole = anchor, self.model.grad(anchor)
        for b in rng.permutation(len(self.batches)):
            weight, batch = self.batches[b]
            gradient = weight * batch.grad(x)
            if self._reduces_variance:
                gradient += whole - weight * batch.grad(anchor)
            x = self.prox.call(x - step * gradient, step)
            if not np.abs(x).max() < 1e30:
                break
        return np.clip(x, -1e30, 1e30)


class SVRG(SGD):
    """`SGD` with each window's gradient corrected by the whole record's, which makes it exact."""

    _reduces_variance = True
