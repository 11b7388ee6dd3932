"""The sum of a truncated power law over past events, in a time that grows as their logarithm.

Recent events are summed one by one. Older ones are taken in aligned blocks of 16, 32, 64 and so on.
A block that is far away for its width is summed by the binomial series around its centre, from the
moments of its times, as in the fast multipole method. The series is exact to rounding.
"""

import math

import numpy as np

from tick_inhib.core.util import fastmath
from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.core.util.typing import Floats

#: The events in the smallest block. Its series costs as much as a few of them.
LEAF = 16
#: A block's distance is at least ``_APART + exponent`` times its half-width. What so many terms
#: then leave out is about 1e-14 of the block's sum at most, whatever the exponent.
N_MOMENTS = 24
_APART = 3.0
_NEAR_ONE = 0.02  # for an exponent nearer to 1, the plain form of the integral loses digits


def series_coefficients(exponent: float) -> Floats:
    """Those of ``(1 - x) ** -exponent`` in powers of x."""
    orders = np.arange(1, N_MOMENTS)
    return np.append(1.0, np.cumprod((exponent + orders - 1) / orders))


@inline
def _integral(log_distance: float, exponent: float) -> float:
    """That of ``d ** -exponent``, from a distance of 1."""
    power = 1.0 - exponent
    return math.expm1(power * log_distance) / power if power else log_distance


@inline
def _block_before(past: Floats, stop: int, t: float, decay: float, shape: Floats) -> int:
    """The size of the largest block that ends at `stop`, is far enough and has not expired."""
    exponent, end = shape[0], shape[1]
    size, larger = 0, LEAF
    while stop & (larger - 1) == 0:
        oldest, newest = decay * (t - past[stop - larger]), decay * (t - past[stop - 1])
        if oldest >= end or (oldest - newest) * (_APART + exponent) > 2.0 + oldest + newest:
            break
        size, larger = larger, 2 * larger
    return size


@subroutine
def _fill_moments(block: Floats, moments: Floats) -> None:
    """The sums of the powers of the times, scaled to run from -1 to 1."""
    half_width = 0.5 * (block[-1] - block[0])
    for time in block:
        x = (time - block[0]) / half_width - 1.0 if half_width > 0.0 else 0.0
        power = 1.0
        for order in range(N_MOMENTS):
            moments[order] += power
            power *= x


@subroutine
def power_sum(
    past: Floats, moments: Floats, t: float, decay: float, shape: Floats, integrate: bool
) -> tuple[float, float]:
    """The sum of the shape at `decay` times the ages of `past`; if asked, that of its integral.

    `shape` holds the exponent, the age at which it ends, and `series_coefficients`. `moments` has a
    row for each block, which is zero until it is first needed.
    """
    exponent, end, coefficients = shape[0], shape[1], shape[2:]
    value = integral = 0.0
    stop = past.size
    while stop > 0 and decay * (t - past[stop - 1]) < end:
        size = _block_before(past, stop, t, decay, shape)
        half_width = 0.5 * decay * (past[stop - 1] - past[stop - size]) if size else 0.0
        distance = 1.0 + decay * (t - past[stop - 1]) + half_width
        log_distance = fastmath.log(distance)
        height = fastmath.exp_negative(exponent * log_distance)
        if integrate:
            if abs(1.0 - exponent) > _NEAR_ONE:
                integral += max(size, 1) * (height * distance - 1.0) * (1.0 / (1.0 - exponent))
            else:
                integral += max(size, 1) * _integral(log_distance, exponent)
        if not size:
            value += height
            stop -= 1
            continue
        own = moments[(2 * stop - size) // LEAF]
        if not own[0]:
            _fill_moments(past[stop - size : stop], own)
        ratio, series = half_width / distance, 0.0
        for order in range(N_MOMENTS - 1, -1, -1):
            series = series * ratio + coefficients[order] * own[order]
        value += height * series
        if integrate:
            series = 0.0
            for order in range(N_MOMENTS - 1, 0, -1):
                series = series * ratio + coefficients[order - 1] * own[order] / order
            integral -= height * half_width * series
        stop -= size
    if integrate and stop:
        integral += stop * _integral(math.log1p(end), exponent)
    return value, integral
