"""A learner as tick sees it: a model, a prox and a solver.

The default fit goes straight to `core` and needs none of them. They serve tick's solvers, least
squares and the nuclear penalty.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import tick.prox
import tick.solver

from tick_inhib.core import fitting
from tick_inhib.core.data import subsample
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting import Fit, Settings
from tick_inhib.core.fitting.fitter import coefficient_limits
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.validation import whole_number
from tick_inhib.core.util.warnings import ConvergenceWarning
from tick_inhib.solver import Newton, first_order
from tick_inhib.solver.newton import record
from tick_inhib.solver.proxes import ProxBounded
from tick_inhib.solver.proximal import log_likelihood_per_loss, proximal_newton

if TYPE_CHECKING:
    from tick_inhib.inference.learner import Learner

_SHORTFALL = 0.1  # of log-likelihood, from which a first-order solver counts as unconverged


def build_prox(learner: "Learner", n_nodes: int = 0) -> Any:
    strength, positive = learner._strength, learner.positive
    if learner.penalty == "none":
        return tick.prox.ProxPositive() if positive else tick.prox.ProxZero()
    if learner.penalty == "nuclear":
        within = (
            (n_nodes * learner.n_baselines, n_nodes * (learner.n_baselines + n_nodes))
            if n_nodes
            else None
        )
        return tick.prox.ProxNuclear(strength, n_nodes or None, within)
    if learner.penalty == "elasticnet":
        return tick.prox.ProxElasticNet(strength, learner.elastic_net_ratio, positive=positive)
    kind = tick.prox.ProxL1 if learner.penalty == "l1" else tick.prox.ProxL2Sq
    return kind(strength, positive=positive)


def build_solver(learner: "Learner") -> Any:
    names = ("tol", "verbose", "print_every", "record_every")
    options = {name: getattr(learner, name) for name in names}
    options["max_iter"] = whole_number(learner.max_iter, "max_iter", 0)
    if learner.solver == "newton":
        return Newton(**options)
    if learner.solver == "bfgs":
        return tick.solver.BFGS(**options)
    if learner.solver in learner._solvers_stochastic:
        seed = learner.random_state
        options["seed"] = -1 if seed is None else whole_number(seed, "random_state", 0)
    return getattr(first_order, learner.solver.upper())(step=learner.step, **options)


def solve(
    learner: "Learner", data: EventData, settings: Settings, start: Floats | None
) -> tuple[Fit, dict[str, list[Any]]]:
    """Fit with the learner's own objective and solver; return the fit and the solver's history.

    The exact fit comes first. It supplies the decays, where they were not given.
    """
    exact = fitting.fit(data, dataclasses.replace(settings, tol=1e-5, max_iter=100))
    decays, layout = exact.process.decays, exact.layout
    model, prox = _fitted_model(learner, decays, data), build_prox(learner, data.n_nodes)
    bounds = coefficient_limits(data, layout, settings)[2:]
    solver, newton = build_solver(learner), learner.solver == "newton"
    path, unconverged = proximal_newton(
        model,
        prox,
        bounds,
        start if newton and start is not None else exact.coeffs,
        *((learner.tol, learner.max_iter) if newton else (1e-5, 100)),
    )
    best, coeffs = path[-1]
    if newton:
        solver._start_solve()
        record(solver, path)
    else:
        if start is None:
            start = np.zeros(layout.n_coeffs)
            layout.split(start)[0].T[:] = data.counts / data.duration
        solver.set_model(model)
        if learner.solver == "bfgs":  # tick's BFGS gives ProxZero a wrong gradient
            solver.set_prox(tick.prox.ProxL2Sq(learner._strength))
        else:
            solver.set_prox(ProxBounded(prox, *bounds))
        if learner.solver in learner._solvers_stochastic:
            windows = subsample.partition(data)
            solver.batches = [
                (len(windows) * part.n_events / data.n_events, _fitted_model(learner, decays, part))
                for part in windows
            ]
        coeffs = np.clip(solver.solve(np.clip(start, *bounds)), *bounds)
        shortfall = (solver.objective(coeffs) - best) * log_likelihood_per_loss(model)
        if shortfall > _SHORTFALL:
            unconverged = [
                ConvergenceWarning(
                    f"Solver '{learner.solver}' has not converged: it stopped about "
                    f"{shortfall:.3g} units of log-likelihood short of the optimum. Raise "
                    "max_iter and lower tol, or use solver='newton'."
                )
            ]
    baseline, adjacency = layout.split(coeffs)
    notes = exact.notes
    if not settings.estimates_decays:  # then nothing of the exact solver's is kept
        notes = [note for note in notes if not isinstance(note, ConvergenceWarning)]
    result = dataclasses.replace(
        exact,
        process=exact.process.replace(baseline=baseline, adjacency=adjacency),
        converged=not unconverged,
        notes=notes + unconverged,
        paths=[],
        known_log_likelihood=None,
        method=_method(learner, exact),
    )
    return result, dict(solver.history.values)


def _method(learner: "Learner", exact: Fit) -> str:
    if learner.gofit == "least-squares":
        return "least squares"
    return "likelihood with a nuclear penalty" if learner.penalty == "nuclear" else exact.method


def _fitted_model(learner: "Learner", decays: Floats, data: EventData) -> Any:
    model = learner._build_model(decays)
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
