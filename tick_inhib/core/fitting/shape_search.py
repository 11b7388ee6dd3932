"""Fitting a signed power law to one node: Newton, inside a search over its shape."""

import dataclasses
import math

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.decay_search import DecaySearch, Profile, search
from tick_inhib.core.fitting.fitter import Fitter, NodeResult
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.kernels.power_law import PowerLaw
from tick_inhib.core.likelihood.objective import Likelihood, Receiver
from tick_inhib.core.optimize.newton import NodeSolver
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.warnings import ConvergenceWarning

_LEAST, _MOST = 1.05, 20.0  # exponents


class _Design:
    """The objective in (weight, baseline), from whole passes over the events."""

    def __init__(self, data: EventData, rate: float, decay: float, shape: PowerLaw) -> None:
        self._rate, self._per_weight = rate, rate / decay
        # A given event has no term of its own, but starts a cooldown as any other does.
        self._unconditioned = dataclasses.replace(data, conditioned=False)
        self._unit = SignedHawkes(0, self._per_weight, decay, kernel=shape)
        trajectories = [nodes[0] for nodes in self._unit._trajectories(data, records=True)]
        features = np.concatenate([trajectory.underlying for trajectory in trajectories]) / rate
        self._rows = np.array([features, np.ones(len(features))])
        area = sum(trajectory.residuals.sum() + trajectory.tail for trajectory in trajectories)
        self.integrals = np.array([area, data.duration * rate])

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        intensities = coeffs @ self._rows
        if not intensities.min() > 0:
            return math.inf
        scaled, areas = self._rows / intensities, self.integrals
        hessian[:2, :2] = scaled @ scaled.T
        weight, baseline = coeffs
        if weight < 0:
            compensator, running = self._clipped(weight, baseline)
            areas = np.array([(compensator - baseline * running) / weight, running])
            # Every restart happens where the feature is -baseline / weight.
            bend = (self._clipped(weight, baseline * 1.00001)[1] - running) / (1e-5 * baseline)
            at_restart = np.array([-baseline / weight, 1.0])
            hessian[:2, :2] += max(bend, 0.0) * np.outer(at_restart, at_restart)
        gradient[:] = areas - scaled.sum(axis=1)
        return float(coeffs @ areas - np.log(intensities).sum())

    def _clipped(self, weight: float, baseline: float) -> tuple[float, float]:
        """The compensator, and the time outside cooldowns."""
        data, compensator, silent = self._unconditioned, 0.0, 0.0
        process = self._unit.replace(
            baseline=baseline * self._rate, adjacency=weight * self._per_weight
        )
        for (trajectory,), (times,), end in zip(
            process._trajectories(data, True, True), data.realizations, data.ends, strict=True
        ):
            compensator += trajectory.residuals.sum() + trajectory.tail
            silent += (
                np.minimum(trajectory.restart_times, np.append(times[1:], end)) - times
            ).sum()
        return compensator, (data.duration - silent) * self._rate


class _PowerLawReceiver(Receiver):
    def __init__(self, likelihood: Likelihood, exponent: float) -> None:
        super().__init__(likelihood, 0, general=True)
        self.exponent = exponent

    def set_decays(self, decays: Floats) -> None:
        self.scale[0] = decays[0] / self.rate
        self.design = _Design(self.likelihood.data, self.rate, decays[0], PowerLaw(self.exponent))

    def spans(self) -> Floats:
        return self.design.integrals[1:]


def fit_power_law(fitter: Fitter) -> Fit:
    """Search the decay over its whole range at one exponent, and then both from there."""
    from scipy.optimize import minimize

    settings, data = fitter.settings, fitter.data
    if data.n_nodes > 1 or settings.n_baselines > 1:
        raise ValueError("a power law is for one node with a constant baseline")
    receiver = _PowerLawReceiver(fitter.likelihood, settings.exponent or 2.5)
    solver = NodeSolver(receiver, fitter.limits.take(fitter.layout.index(0)), settings.max_iter)
    slowest, fastest = fitter.decay_range([0])
    found: DecaySearch | None = None
    if fitter.decays is None:
        profile = Profile([solver], slowest, lambda: fitter.report(0.01))
        found = search(
            profile, [], math.log(fastest / slowest), math.log(data.n_events), settings.tol
        )
        best = found.solutions[0]
    else:
        best = solver.solve(fitter.decays.reshape(1), None, settings.tol)
    path, exponent, notes = [best], receiver.exponent, []

    def objective(point: Floats) -> float:
        """In the logs of the exponent less 1, and of the rate at which the kernel first falls."""
        nonlocal exponent
        receiver.exponent = 1 + math.exp(point[0])
        decays = slowest * np.exp(point[1:]) / receiver.exponent if found else best.decays
        solution = solver.solve(decays, path[-1].coeffs, settings.tol)
        if solution.objective < path[-1].objective:
            path.append(solution)
            exponent = receiver.exponent
        fitter.report(0.005)
        return solution.objective

    if settings.exponent is None:
        bounds = [
            (math.log(_LEAST - 1), math.log(_MOST - 1)),
            (0.0, math.log(3 * fastest / slowest)),
        ]
        start = np.log([exponent - 1, best.decays[0] * exponent / slowest][: 2 if found else 1])
        options = {
            "xatol": 1e-3,
            "fatol": 1e-6,
            "initial_simplex": [start, *(start - 0.7 * np.eye(len(start)))],
        }
        result = minimize(
            objective, start, method="Nelder-Mead", bounds=bounds[: len(start)], options=options
        )
        path[-1] = path[-1]._replace(converged=path[-1].converged and result.success)
        if not 1.001 * _LEAST < exponent < 0.99 * _MOST:
            like = "an exponential" if exponent > 2 else "a trend"
            notes.append(
                ConvergenceWarning(f"The exponent ends on a bound: the kernel is more like {like}.")
            )
        if found:
            found = found._replace(gain=found.gain + best.objective - path[-1].objective)
    fit = fitter.conclude([NodeResult(path[-1], path, found)], PowerLaw(exponent))
    return dataclasses.replace(fit, notes=fit.notes + notes)
