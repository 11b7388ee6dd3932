"""An exponential and logarithms that vectorise; calls into the C library do not."""

import math

import numpy as np

from tick_inhib.core.util.jit import inline
from tick_inhib.core.util.typing import Floats

_LN2 = math.log(2.0)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_TAYLOR = tuple(1.0 / math.factorial(n) for n in range(14))
_ODD = tuple(1.0 / n for n in range(1, 23, 2))
_FRACTION_BITS = (1 << 52) - 1
_BITS_OF_ONE = 1023 << 52

#: The numbers in a cache line, and in the widest vector.
VECTOR = 8
#: Mantissas lie in [1, 2), so a product of this many cannot overflow.
BLOCK = 512
#: From here on exp(-x) is taken as 0: it would soon be subnormal, and those numbers are slow.
UNDERFLOW = 700.0


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector is read from two."""
    size = math.prod(shape)
    room = np.zeros(size + VECTOR - 1)
    first = -room.ctypes.data // 8 % VECTOR
    return room[first : first + size].reshape(shape)


@inline
def exp_negative(x: float) -> float:
    """exp(-x) for x >= 0, as exact as x is; 0 from where doubles would turn subnormal."""
    shifted = _ROUNDER - x * (1.0 / _LN2)
    r = (_ROUNDER - shifted) * _LN2 - x
    r2 = r * r
    r4 = r2 * r2
    c = _TAYLOR
    low = (c[2] + c[3] * r) + r2 * (c[4] + c[5] * r)
    middle = (c[6] + c[7] * r) + r2 * (c[8] + c[9] * r)
    high = (c[10] + c[11] * r) + r2 * (c[12] + c[13] * r)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    power = np.int64((np.float64(shifted).view(np.int64) << 52) + _BITS_OF_ONE).view(np.float64)
    return series * power if x < UNDERFLOW else 0.0


@inline
def split(x: float) -> tuple[float, int]:
    """The mantissa in [1, 2) and the binary exponent of a positive number."""
    bits = np.float64(x).view(np.int64)
    mantissa = np.int64((bits & _FRACTION_BITS) | _BITS_OF_ONE).view(np.float64)
    return mantissa, (bits >> 52) - 1023  # type: ignore[return-value]


@inline
def log(x: float) -> float:
    """log(x) for a positive, normal x, by the series of atanh."""
    mantissa, exponent = split(x)
    high = mantissa > math.sqrt(2.0)
    mantissa = 0.5 * mantissa if high else mantissa
    return (exponent + high) * _LN2 + _twice_atanh((mantissa - 1.0) / (mantissa + 1.0))


@inline
def log_one_plus(x: float) -> float:
    """log(1 + x) for x from 0 to 1, which keeps its precision when x is tiny."""
    high = x > math.sqrt(2.0) - 1.0
    ratio = (x - 1.0 if high else x) / (x + 3.0 if high else x + 2.0)
    return high * _LN2 + _twice_atanh(ratio)


@inline
def _twice_atanh(s: float) -> float:
    """log((1 + s) / (1 - s)), for s within 0.18 of zero."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    c = _ODD
    low = (c[1] + c[2] * z) + z2 * (c[3] + c[4] * z)
    middle = (c[5] + c[6] * z) + z2 * (c[7] + c[8] * z)
    series = low + z4 * (middle + z4 * (c[9] + c[10] * z))
    return 2.0 * (s + s * z * series)


@inline
def log_product(mantissas: float, exponents: int) -> float:
    """The sum of the logs of up to `BLOCK` numbers, from their parts as `split` gives them."""
    mantissa, exponent = split(mantissas)
    return math.log(mantissa) + (exponents + exponent) * _LN2
