"""The likelihood of one node with any kernel shape, from whole passes over the events."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.intensity.recursion import Trajectory
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats

_NUDGE = 1e-5  # the relative change of the baseline by which the cooldowns' curvature is measured


class ShapeDesign:
    """A `Design` whose coefficients are (weight, baseline), scaled as `UnivariateDesign`'s are."""

    def __init__(self, likelihood: Likelihood, rate: float) -> None:
        self._data, self._kernel, self._rate = likelihood.data, likelihood.layout.kernel, rate
        self.integrals = np.array([0.0, self._data.duration * rate])

    def set_decays(self, decays: Floats) -> None:
        self._decay = decays[0]
        passes = list(self._follow(self._data, 1.0, 0.0))
        features = np.concatenate([trajectory.underlying for trajectory in passes]) / self._rate
        self._rows = np.array([features, np.ones(len(features))])
        self.integrals[0] = sum(trajectory.compensator for trajectory in passes)

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        intensities = coeffs @ self._rows
        if not intensities.min() > 0:
            return math.inf
        scaled, integrals = self._rows / intensities, self.integrals
        hessian[:2, :2] = scaled @ scaled.T
        weight, baseline = coeffs
        if weight < 0:
            compensator, positive_time = self._clipped(weight, baseline)
            integrals = np.array([(compensator - baseline * positive_time) / weight, positive_time])
            _, nudged_time = self._clipped(weight, baseline * (1 + _NUDGE))
            curvature = (nudged_time - positive_time) / (_NUDGE * baseline)
            # Every restart happens where the feature is -baseline / weight.
            at_restart = np.array([-baseline / weight, 1.0])
            hessian[:2, :2] += max(curvature, 0.0) * np.outer(at_restart, at_restart)
        gradient[:] = integrals - scaled.sum(axis=1)
        return float(coeffs @ integrals - np.log(intensities).sum())

    def _follow(self, data: EventData, weight: float, baseline: float) -> Iterator[Trajectory]:
        adjacency = weight * (self._rate / self._decay)
        process = SignedHawkes(baseline * self._rate, adjacency, self._decay, kernel=self._kernel)
        return (nodes[0] for nodes in process.evaluator.trajectories(data, restarts=weight < 0))

    def _clipped(self, weight: float, baseline: float) -> tuple[float, float]:
        """The compensator, and the time at positive intensity."""
        # A given event has no term of its own, but starts a cooldown as any other does.
        data, compensator, cooling = replace(self._data, conditioned=False), 0.0, 0.0
        for r, trajectory in enumerate(self._follow(data, weight, baseline)):
            times = data.realizations[r][0]
            following = np.append(times[1:], data.ends[r])
            compensator += trajectory.compensator
            cooling += (np.minimum(trajectory.restart_times, following) - times).sum()
        return compensator, (data.duration - cooling) * self._rate
