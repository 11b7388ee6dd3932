"""The likelihood of one node with any kernel shape, from whole passes over the events."""

import math

import numpy as np

from tick_inhib.core.data.events import merge
from tick_inhib.core.likelihood.design import Likelihood, in_features
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats

_NUDGE = 1e-5  # the relative change of the baseline by which the cooldowns' curvature is measured


class ShapeDesign:
    """A `Design` whose coefficients are the weight, and then the baseline's.

    They are scaled as `UnivariateDesign`'s are.
    """

    def __init__(self, likelihood: Likelihood, rate: float) -> None:
        self._data, self._kernel, self._rate = likelihood.data, likelihood.layout.kernel, rate
        self.layout, self._baseline = likelihood.layout, likelihood.layout.baseline
        timeline, (arrivals,) = likelihood.timeline()
        self._pieces = arrivals.pieces
        self._integrals = np.append(0.0, timeline.spans * rate)

    @property
    def integrals(self) -> Floats:
        return self.layout.by_feature(self._integrals)

    def set_decays(self, decays: Floats) -> None:
        self._decay = decays[0]
        alone = self._process(1.0, np.zeros(self._baseline.n_pieces))
        passes = [nodes[0] for nodes in alone.evaluator.trajectories(self._data)]
        self._features = np.concatenate([own.underlying for own in passes]) / self._rate
        self._integrals[0] = sum(own.compensator for own in passes)

    @in_features
    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        weight, rates, integrals = coeffs[0], coeffs[1:], self._integrals
        intensities = weight * self._features + rates[self._pieces]
        if not intensities.min() > 0:
            return math.inf
        inverses = 1 / intensities
        scaled = self._features * inverses
        across, diagonal = self._by_piece(scaled * inverses), self._by_piece(inverses**2)
        corner = scaled @ scaled
        if weight < 0:
            compensator, positive_times = self._clipped(weight, rates)
            integrals = np.append((compensator - rates @ positive_times) / weight, positive_times)
            _, nudged_times = self._clipped(weight, rates * (1 + _NUDGE))
            gained = np.maximum(nudged_times - positive_times, 0.0)
            curvatures = gained / np.where(rates > 0, _NUDGE * rates, 1.0)
            at_restart = -rates / weight  # the feature at every restart within a piece
            corner += curvatures @ at_restart**2
            across += curvatures * at_restart
            diagonal += curvatures
        rows = np.arange(1, len(coeffs))
        hessian[0, 0], hessian[rows, 0] = corner, across
        hessian[rows, np.minimum(rows, hessian.shape[1] - 1)] = diagonal
        gradient[:] = integrals - np.append(scaled.sum(), self._by_piece(inverses))
        return float(coeffs @ integrals - np.log(intensities).sum())

    def _by_piece(self, values: Floats) -> Floats:
        return np.bincount(self._pieces, values, self._baseline.n_pieces).astype(float)

    def _process(self, weight: float, rates: Floats) -> SignedHawkes:
        adjacency, steps = weight * (self._rate / self._decay), self._baseline.step_times
        return SignedHawkes(
            [rates * self._rate], adjacency, self._decay, kernel=self._kernel, step_times=steps
        )

    def _clipped(self, weight: float, rates: Floats) -> tuple[float, Floats]:
        """The compensator, and each piece's time at positive intensity.

        A cooldown can begin at an event, given or not, or at a step. The intensity only rises from
        one such mark to the next. The marks are followed as the events of a node without effect.
        """
        data, evaluator = self._data, self._process(weight, rates).evaluator
        compensator, positive_times = 0.0, np.zeros(len(rates))
        for (times,), start, end in zip(data.realizations, data.starts, data.ends, strict=True):
            marks = np.unique(np.concatenate([[start], times, self._baseline.edges(start, end)]))
            trajectory = evaluator.follow(
                *merge([times, marks]),
                (start, end),
                0,
                observed=1,
                n_records=len(marks),
                restarts=True,
            )
            lengths = np.maximum(np.append(marks[1:], end) - trajectory.restart_times, 0.0)
            compensator += trajectory.compensator
            positive_times += np.bincount(self._baseline.pieces(marks), lengths, len(rates))
        return compensator, positive_times * self._rate
