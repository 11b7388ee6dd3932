"""A learner as tick sees it: a model, a prox and a solver.

The default fit goes straight to `core` and needs none of them. They serve tick's solvers, least
squares and the nuclear penalty.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import tick.prox
import tick.solver

from tick_inhib.core import fitting
from tick_inhib.core.data import subsample
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting import Fit, Settings
from tick_inhib.core.fitting.result import Method
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.util.progress import progress_if
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.validation import whole_number
from tick_inhib.core.util.warnings import ConvergenceWarning
from tick_inhib.inference.options import STOCHASTIC_SOLVERS, Options, penalty_strength
from tick_inhib.solver import Newton, first_order
from tick_inhib.solver.newton import fill_history
from tick_inhib.solver.proxes import ProxBounded
from tick_inhib.solver.proximal import log_likelihood_per_loss, proximal_newton

_SHORTFALL = 0.1  # of log-likelihood, from which a first-order solver counts as unconverged


def build_prox(learner: Options, layout: Layout | None) -> Any:
    """`layout` is None before a fit."""
    strength, positive = penalty_strength(learner), learner.positive
    if learner.penalty == "none":
        return tick.prox.ProxPositive() if positive else tick.prox.ProxZero()
    weights = layout and (layout.n_nodes * layout.baseline.n_pieces, layout.n_coeffs)
    if learner.penalty == "nuclear":
        return tick.prox.ProxNuclear(strength, layout and layout.n_nodes, weights)
    within = weights if layout and layout.baseline.step_times else None  # None is all, as in tick
    if learner.penalty == "elasticnet":
        return tick.prox.ProxElasticNet(strength, learner.elastic_net_ratio, within, positive)
    kind = tick.prox.ProxL1 if learner.penalty == "l1" else tick.prox.ProxL2Sq
    return kind(strength, within, positive)


def build_solver(learner: Options) -> Any:
    names = ("tol", "verbose", "print_every", "record_every")
    options = {name: getattr(learner, name) for name in names}
    options["max_iter"] = whole_number(learner.max_iter, "max_iter", 0)
    if learner.solver == "newton":
        return Newton(**options)
    if learner.solver == "bfgs":
        return tick.solver.BFGS(**options)
    if learner.solver in STOCHASTIC_SOLVERS:
        seed = learner.random_state
        options["seed"] = -1 if seed is None else whole_number(seed, "random_state", 0)
    return getattr(first_order, learner.solver.upper())(step=learner.step, **options)


def solve(
    learner: Options,
    build_model: Callable[[Floats, Baseline], Any],
    data: EventData,
    settings: Settings,
    start: Floats | None,
) -> tuple[Fit, dict[str, list[Any]]]:
    """Fit with the learner's own objective and solver; return the fit and the solver's history.

    `build_model` gives tick's model of that objective for some decays and baseline. The exact fit
    comes first, and supplies the decays where they were not given.
    """
    with progress_if(learner.verbose, "Fitting") as update:
        usual = replace(settings, tol=Settings.tol, max_iter=Settings.max_iter)
        exact = fitting.fit(data, usual, None, update)
    decays, layout = exact.process.decays, exact.layout

    def model_of(events: EventData) -> Any:
        return _fit_model(learner, build_model(decays, settings.baseline), events)

    model, prox = model_of(data), build_prox(learner, layout)
    limits = replace(settings, decays=decays).coefficient_limits(data)
    bounds, solver = (limits.lower, limits.upper), build_solver(learner)
    if learner.solver == "newton":
        start = exact.coeffs if start is None else start
        path, unconverged = proximal_newton(
            model, prox, bounds, start, solver.tol, learner.max_iter, learner.verbose
        )
        fill_history(solver, path)
        _, coeffs = path[-1]
    else:
        path, unconverged = proximal_newton(
            model, prox, bounds, exact.coeffs, verbose=learner.verbose
        )
        if start is None:
            start = np.zeros(layout.n_coeffs)
            layout.split(start)[0].T[:] = data.counts / data.duration
        if learner.solver == "bfgs":  # tick's BFGS gives ProxZero a wrong gradient
            solver.set_model(model).set_prox(tick.prox.ProxL2Sq(penalty_strength(learner)))
        else:
            solver.set_model(model).set_prox(ProxBounded(prox, *bounds))
        if learner.solver in STOCHASTIC_SOLVERS:
            parts = subsample.partition(data)
            solver.batches = [(len(parts) * p.n_events / data.n_events, model_of(p)) for p in parts]
        coeffs = np.clip(solver.solve(np.clip(start, *bounds)), *bounds)
        shortfall = (solver.objective(coeffs) - path[-1][0]) * log_likelihood_per_loss(model)
        if shortfall > _SHORTFALL:
            message = (
                f"Solver '{learner.solver}' has not converged: it stopped about "
                f"{shortfall:.3g} units of log-likelihood short of the optimum. Raise "
                "max_iter and lower tol, or use solver='newton'."
            )
            unconverged = [ConvergenceWarning(message)]
    baseline, adjacency = layout.split(coeffs)
    warnings = exact.warnings
    if not settings.estimates_decays:  # then nothing of the exact solver's is kept
        warnings = [warning for warning in warnings if not isinstance(warning, ConvergenceWarning)]
    method = Method.NUCLEAR if learner.penalty == "nuclear" else exact.method
    result = replace(
        exact,
        process=exact.process.replace(baseline=baseline, adjacency=adjacency),
        converged=not unconverged,
        warnings=warnings + unconverged,
        nodes=[],
        known_log_likelihood=None,
        method=Method.LEAST_SQUARES if learner.gofit == "least-squares" else method,
    )
    return result, dict(solver.history.values)


def _fit_model(learner: Options, model: Any, data: EventData) -> Any:
    if learner.gofit != "least-squares":
        return model.fit(data)
    if data.conditioned:
        raise ValueError("condition_on_first needs a likelihood; least squares cannot use it")
    period = learner.period_length if learner.n_baselines > 1 else None
    if period and np.any(data.starts % period):
        raise ValueError("with least squares, observation must start at a multiple of the period")
    shifted = [
        [times - start for times in nodes]
        for nodes, start in zip(data.realizations, data.starts, strict=True)
    ]
    return model.fit(shifted, data.ends - data.starts)
