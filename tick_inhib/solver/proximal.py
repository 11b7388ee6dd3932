"""Proximal Newton on all nodes at once: for least squares, and for proxes that couple the nodes."""

from typing import Any

import numpy as np
from tick.hawkes import ModelHawkesExpKernLeastSq, ModelHawkesSumExpKernLeastSq
from tick.prox.base import Prox

from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.kernels.baseline import as_baseline
from tick_inhib.core.kernels.exponential import SumOfExponentials
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.optimize.active_set import Limits, StepBuffers, find_target
from tick_inhib.core.optimize.newton import ARMIJO
from tick_inhib.core.util.progress import progress_if
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.validation import whole_number
from tick_inhib.core.util.warnings import ConvergenceWarning
from tick_inhib.solver.proxes import as_limits, prox_range

#: ADMM's weight follows residual balancing: every so many turns, it is doubled or
#: halved if one residual is several times the other. It is then left alone, so that ADMM converges.
_BALANCE_EVERY, _IMBALANCE, _BALANCE_UNTIL, _MOST_TURNS = 20, 5, 1000, 5000
_SHARE_LEFT = 0.8  # of the progress, after each step; there are seldom more than twenty
Bounds = tuple[Floats, Floats]


def is_least_squares(model: Any) -> bool:
    return isinstance(model, ModelHawkesExpKernLeastSq | ModelHawkesSumExpKernLeastSq)


def log_likelihood_per_loss(model: Any) -> float:
    """About how much log-likelihood a unit of the model's loss is worth near the optimum."""
    if not is_least_squares(model):
        return float(model.n_jumps)
    return float(model.n_nodes * np.sum(model.end_times) / 2)


def proximal_newton(
    model: Any,
    prox: Prox,
    bounds: Bounds | None,
    start: Floats | None,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    verbose: bool = False,
) -> tuple[list[tuple[float, Floats]], list[Warning]]:
    """The objective and coefficients after each step, and a warning if they have not converged."""
    form = (getattr(model, name, None) for name in ("period_length", "step_times"))
    baseline = as_baseline(getattr(model, "n_baselines", 1), *form)
    n_nodes, size = model.n_nodes, model.n_coeffs
    n_terms = (size // n_nodes - baseline.n_pieces) // n_nodes
    layout = Layout(n_nodes, SumOfExponentials(n_terms), baseline)
    indices = np.array([layout.index(node) for node in range(model.n_nodes)])
    separable = as_limits(prox, size)
    limits = separable or Limits.none(size)
    layout.split(limits.lower)[0][:] = 0.0
    if bounds is not None:
        limits = limits._replace(lower=np.maximum(limits.lower, bounds[0]), upper=bounds[1])
    x = np.clip(np.zeros(size) if start is None else start, limits.lower, limits.upper)
    path = [(model.loss(x) + prox.value(x), x)]
    enough = max(tol, 1e-9) / log_likelihood_per_loss(model)
    with progress_if(verbose, "Solving") as update:
        for _ in range(whole_number(max_iter, "max_iter", 0)):
            if update:
                update(1 - _SHARE_LEFT ** len(path))
            objective, x = path[-1]
            gradient, blocks = model.grad(x), _hessian_blocks(model, x, indices)
            if separable:
                target = _separable_target(x, gradient, blocks, indices, limits)
            else:
                target = _coupled_target(x, gradient, blocks, indices, limits, prox)
            fall = prox.value(x) - prox.value(target) - gradient @ (target - x)
            for share in 0.5 ** np.arange(40):
                trial = target if share == 1 else x + share * (target - x)
                value = model.loss(trial) + prox.value(trial)
                if value <= objective - ARMIJO * share * fall + 1e-14 * abs(objective):
                    path.append((value, trial))
                    break
            if abs(fall) < enough + 1e-13 * abs(objective):
                return path, []
            if path[-1][1] is x:
                break
    return path, [ConvergenceWarning(f"The fit has not converged (max_iter={max_iter}).")]


def _hessian_blocks(model: Any, x: Floats, indices: Integers) -> Floats:
    if not is_least_squares(model):
        return model.hessian_blocks(x)
    # The loss is quadratic and splits by node, so one gradient gives a column of every block.
    at_zero = model.grad(np.zeros(len(x)))
    sizes = np.where(at_zero != 0, np.abs(at_zero).max(), 1.0).max() + 1.0
    columns = []
    for column in indices.T:
        probe = np.zeros(len(x))
        probe[column] = sizes
        columns.append((model.grad(probe) - at_zero)[indices] / sizes)
    return np.ascontiguousarray(np.transpose(columns, (1, 2, 0)))


def _separable_target(
    x: Floats, gradient: Floats, blocks: Floats, indices: Integers, limits: Limits
) -> Floats:
    target, work = np.empty(len(x)), StepBuffers.allocate(indices.shape[1])
    for index, block in zip(indices, blocks, strict=True):
        find_target(x[index], gradient[index], block, limits.take(index), 1e12, work)
        target[index] = work.target
    return target


def _coupled_target(
    x: Floats, gradient: Floats, blocks: Floats, indices: Integers, limits: Limits, prox: Prox
) -> Floats:
    """Minimise the quadratic model by ADMM, with one copy for the prox and one for the bounds."""
    metric = np.empty(len(x))
    metric[indices] = np.einsum("iaa->ia", blocks)
    within = prox_range(prox, len(x))
    metric[within] = metric[within].mean()  # a prox takes one step for its whole range
    metric[metric <= 0] = metric.max() or 1.0
    root = np.sqrt(metric)[indices]
    spectrum, axes = np.linalg.eigh(blocks / root[:, :, None] / root[:, None, :])
    copies, duals, weight = np.array([x, x]), np.zeros((2, len(x))), 0.3
    y, size = x.copy(), np.sqrt(metric @ x**2 + (gradient**2 / metric).sum())
    for turn in range(1, _MOST_TURNS + 1):
        pull = (weight * metric * (copies - duals - x).sum(axis=0) - gradient)[indices] / root
        along = np.einsum("iab,ia->ib", axes, pull) / (np.maximum(spectrum, 0) + 2 * weight)
        y[indices] = x[indices] + np.einsum("iab,ib->ia", axes, along) / root
        before = copies.copy()
        copies[0] = prox.call(y + duals[0], 1 / (weight * metric[within][0]))
        copies[1] = np.clip(y + duals[1], limits.lower, limits.upper)
        duals += y - copies
        apart = np.sqrt((metric * (y - copies) ** 2).sum())
        moved = weight * np.sqrt((metric * (copies - before) ** 2).sum())
        if max(apart, moved) <= 1e-11 * size:
            break
        balanced = moved / _IMBALANCE < apart < _IMBALANCE * moved
        if turn % _BALANCE_EVERY == 0 and turn <= _BALANCE_UNTIL and not balanced:
            change = 2.0 if apart > moved else 0.5
            weight, duals = weight * change, duals / change
    return np.clip(copies[0], limits.lower, limits.upper)
