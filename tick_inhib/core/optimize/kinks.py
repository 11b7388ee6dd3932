"""What the two methods for an objective with kinks share.

Clipping makes kinks wherever the intensity only just reaches zero. The Hessian says nothing of the
next one, so plain Newton steps overshoot, and halving them leads nowhere. `smoothing` is for one
decay, where a gradient costs far less than a Hessian, and `null_steps` is for several.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.multivariate import MultivariateDesign
from tick_inhib.core.optimize.active_set import REACH, Limits, StepBuffers, find_target, penalty
from tick_inhib.core.util.typing import Floats

#: A step takes at most this share off the intensity at any event. From much closer to zero,
#: Newton's method would need a step for each doubling on the way back.
_NEAREST = 0.9


class Point(NamedTuple):
    x: Floats
    value: float  # with the penalty, and any smoothing
    excess: float  # as `MultivariateDesign.evaluate_smoothed` gives it
    gradient: Floats  # without the penalty


class Iterate(NamedTuple):
    x: Floats
    value: float  # at least the objective at `x`
    left: float  # about how far that is above the minimum


class Problem(NamedTuple):
    """A receiver's objective, with the buffers of its solver."""

    design: MultivariateDesign
    limits: Limits
    hessian: Floats
    work: StepBuffers

    def evaluate(self, x: Floats, order: int, width: float = 0.0) -> Point:
        gradient = np.empty(len(x))
        value, excess = self.design.evaluate_smoothed(x, gradient, self.hessian, order, width)
        return Point(x, value + penalty(self.limits, x), excess, gradient)

    def newton_step(self, point: Point) -> tuple[Floats, float, float]:
        """With `hessian`: the target, the fall there, and the longest share that is safe."""
        fall = find_target(point.x, point.gradient, self.hessian, self.limits, REACH, self.work)
        target = self.work.target.copy()
        return target, fall, _NEAREST * self.design.room(point.x, target - point.x)


def towards(x: Floats, target: Floats, share: float) -> Floats:
    """A whole step ends exactly on the target, which may be a bound."""
    return target if share == 1.0 else x + share * (target - x)
