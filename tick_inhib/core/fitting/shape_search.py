"""Fitting any kernel shape to one node: Newton's method, inside a search over decay and shape."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tick_inhib.core.fitting.decay_search import Profile, search
from tick_inhib.core.fitting.fitter import Fitter
from tick_inhib.core.fitting.result import Fit, NodeResult
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.optimize.node_solver import NodeSolver
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.warnings import ConvergenceWarning

_FIRST_STEP = 0.7  # of Nelder and Mead's simplex, in logs: a factor of 2


def fit_shape(fitter: Fitter) -> Fit:
    """Search the decay over its whole range at one shape, and then the shape and decay together."""
    settings, data, kernel = fitter.settings, fitter.data, fitter.settings.kernel
    validation.check_shape_fits(kernel, data.n_nodes, settings.baseline)
    kernel = kernel.default() if settings.estimates_shape else kernel
    solver, found = _solver(fitter, kernel), None
    if fitter.decays is None:
        slowest, fastest = fitter.decay_range([0])
        profile = Profile([solver], slowest, lambda: fitter.watch.report(0.01))
        span = math.log(fastest / slowest)
        found = search(profile, [], span, math.log(data.n_events), settings.tol)
        best = found.solutions[0]
    else:
        best = solver.solve(fitter.decays.ravel(), None, settings.tol)
    if settings.estimates_shape:
        return _search_shape(fitter, kernel, NodeResult(best, [best], found))
    return fitter.conclude([NodeResult(best, [best], found)], kernel=kernel)


def _solver(fitter: Fitter, kernel: Kernel) -> NodeSolver:
    return fitter.solver(0, Likelihood(fitter.data, replace(fitter.layout, kernel=kernel)))


def _search_shape(fitter: Fitter, kernel: Any, first: NodeResult) -> Fit:
    """Nelder and Mead's method, from the `first` result at this `kernel`."""
    from scipy.optimize import minimize

    shape, path, found = kernel.shape_parameter, first.path, first.search
    slowest, fastest = fitter.decay_range([0])

    def objective(point: Floats) -> float:
        """In the logs of the shape parameter, and of the rate at which the kernel first falls."""
        nonlocal kernel
        trial = replace(kernel, **{shape.name: shape.limit + math.exp(point[0])})
        decays = slowest * np.exp(point[1:]) / trial.initial_rate if found else path[0].decays
        solution = _solver(fitter, trial).solve(decays, path[-1].coeffs, fitter.settings.tol)
        if solution.objective < path[-1].objective:
            path.append(solution)
            kernel = trial
        fitter.watch.report(0.005)
        return solution.objective

    low, high = shape.bounds
    start = [np.log(shape.start - shape.limit)]
    bounds = [(math.log(low - shape.limit), math.log(high - shape.limit))]
    if found:
        start.append(np.log(path[0].decays[0] * kernel.initial_rate / slowest))
        bounds.append((0.0, math.log(3 * fastest / slowest)))
    simplex = [start, *(start - _FIRST_STEP * np.eye(len(start)))]
    options = {"xatol": 1e-3, "fatol": 1e-6, "initial_simplex": simplex}
    result = minimize(objective, start, method="Nelder-Mead", bounds=bounds, options=options)
    path[-1] = path[-1]._replace(converged=path[-1].converged and result.success)
    found = found and found._replace(gain=found.gain + path[0].objective - path[-1].objective)
    fit = fitter.conclude([NodeResult(path[-1], path, found)], kernel=kernel)
    if not 1.001 * low < (value := getattr(kernel, shape.name)) < 0.99 * high:
        like = shape.resembles[value > shape.start]
        message = f"The {shape.name} ends on a bound: the kernel is more like {like}."
        fit.warnings.append(ConvergenceWarning(message))
    return fit
