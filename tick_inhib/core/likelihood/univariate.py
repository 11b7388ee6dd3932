"""The likelihood of one node with one decay, a constant baseline and no ties.

This is the common case, and all of it follows from one number per event: the *feature*
x = sum(exp(-decay * age)) over earlier events. Coefficients are (weight, baseline) in units of
the mean rate, and the intensity at an event is baseline + weight * x.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.intensity import interval
from tick_inhib.core.util.fastmath import BLOCK, log_product, split
from tick_inhib.core.util.jit import jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers


class UnivariateDesign(NamedTuple):
    """A `Design`. It is a tuple so that Newton's whole loop can be compiled around it."""

    times: Floats
    stops: Integers  # where each realization's events end
    ends: Floats
    features: Floats
    remnants: Floats  # the feature at each realization's end
    integrals: Floats  # of the feature and of 1, over the time observed
    decays: Floats  # one number, in the unit of `times`
    rate: float
    clip: bool  # False for the approximate likelihood, which lets the intensity go negative
    floor: float  # an intensity at or below this counts as impossible

    def set_decays(self, decays: Floats) -> None:
        # Numba takes arrays from Python several times faster than a tuple of them.
        decay = self.decays[0] = decays.item(0)
        total = _features(self.times, self.stops, self.ends, decay, self.features, self.remnants)
        self.integrals[0] = total * self.rate / decay

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        return evaluate(self, coeffs, gradient, hessian)


def build(data: EventData, rate: float, clip: bool, floor: float) -> UnivariateDesign:
    arrays = [realization[0] for realization in data.realizations]
    times = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    stops = np.array([len(array) for array in arrays]).cumsum()
    integrals = np.array([0.0, data.duration * rate])
    features, remnants = np.empty(len(times)), np.zeros(len(arrays))
    return UnivariateDesign(
        times, stops, data.ends, features, remnants, integrals, np.ones(1), rate, clip, floor
    )


@jit_entry
def _features(
    times: Floats, stops: Integers, ends: Floats, decay: float, features: Floats, remnants: Floats
) -> float:
    """Fill in `features` and `remnants`; return the feature's integral, times the decay."""
    first, integral = 0, 0.0
    for r, stop in enumerate(stops):
        if stop == first:
            continue
        feature = features[first] = 0.0
        for low in range(first + 1, stop, BLOCK):
            block = features[low : min(low + BLOCK, stop)]
            interval.fill_decay_factors(decay, times[low - 1 : low + block.size], block)
            # Two events at a time, as each step must wait for the one before.
            for pair in range(block.size // 2):
                one, two = block[2 * pair], block[2 * pair + 1]
                block[2 * pair] = one * feature + one
                feature = block[2 * pair + 1] = one * two * feature + (one * two + two)
            if block.size % 2:
                feature = block[-1] = block[-1] * feature + block[-1]
        remnants[r] = (feature + 1.0) * interval.decay_factor(decay, ends[r] - times[stop - 1])
        integral += stop - first - remnants[r]
        first = stop
    return integral


@vectorised
def _event_sums(
    x: Floats, weight: float, baseline: float, floor: float
) -> tuple[float, float, float, float, float, float]:
    """Sum log(f), x / f, 1 / f and the products of the last two, where f is the intensity."""
    mantissas, exponents, impossible = 1.0, 0, 0
    sum_x = sum_1 = sum_xx = sum_x1 = sum_11 = 0.0
    for k in range(x.size):
        intensity = baseline + weight * x[k]
        impossible += not intensity > floor
        mantissa, exponent = split(intensity)
        mantissas *= mantissa
        exponents += exponent
        inverse = 1.0 / intensity
        share = x[k] * inverse
        sum_x += share
        sum_1 += inverse
        sum_xx += share * share
        sum_x1 += share * inverse
        sum_11 += inverse * inverse
    logs = -math.inf if impossible else log_product(mantissas, exponents)
    return logs, sum_x, sum_1, sum_xx, sum_x1, sum_11


@vectorised
def _cooldown_sums(
    x: Floats, jump: float, weight: float, baseline: float
) -> tuple[float, float, int]:
    """Over the cooldowns that start from x + jump: sum log(depth) and depth - 1, and count them."""
    mantissas, exponents, excess, count = 1.0, 0, 0.0, 0
    for k in range(x.size):
        depth = interval.depth(baseline, weight * (x[k] + jump))
        mantissa, exponent = split(depth)
        mantissas *= mantissa
        exponents += exponent
        excess += depth - 1.0
        count += depth > 1.0
    return log_product(mantissas, exponents), excess, count


@jit_entry
def evaluate(design: UnivariateDesign, coeffs: Floats, gradient: Floats, hessian: Floats) -> float:
    """The negative log-likelihood, with its gradient and the lower half of its Hessian.

    Every cooldown ends before the next event, or that event is impossible. So each counts in
    full, less whatever outlasts the end of its realization.
    """
    weight, baseline = coeffs[0], coeffs[1]
    cooling = design.clip and weight < 0.0
    logs = g0 = g1 = h00 = h10 = h11 = log_depths = excess = 0.0
    count = 0
    for first in range(0, design.features.size, BLOCK):
        x = design.features[first : first + BLOCK]
        sums = _event_sums(x, weight, baseline, design.floor)
        if sums[0] == -math.inf:
            return math.inf
        logs, g0, g1 = logs + sums[0], g0 + sums[1], g1 + sums[2]
        h00, h10, h11 = h00 + sums[3], h10 + sums[4], h11 + sums[5]
        if cooling:
            more = _cooldown_sums(x, 1.0, weight, baseline)
            log_depths, excess, count = log_depths + more[0], excess + more[1], count + more[2]
    integral, duration = design.integrals[0], design.integrals[1]
    if cooling:
        for first in range(0, design.remnants.size, BLOCK):
            less = _cooldown_sums(design.remnants[first : first + BLOCK], 0.0, weight, baseline)
            log_depths, excess, count = log_depths - less[0], excess - less[1], count - less[2]
        decay, at_restart = design.decays[0] / design.rate, -baseline / weight
        integral -= excess * at_restart / decay
        duration -= log_depths / decay
        bend = count / (decay * baseline)
        h00, h10, h11 = h00 + bend * at_restart**2, h10 + bend * at_restart, h11 + bend
    gradient[0], gradient[1] = integral - g0, duration - g1
    hessian[0, 0], hessian[1, 0], hessian[1, 1] = h00, h10, h11
    return weight * integral + baseline * duration - logs
