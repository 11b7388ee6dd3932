"""The Kolmogorov-Smirnov distance and its p-value.

`scipy.stats.kstwo` gives the same p-values, and the tests hold these to it. It is not used because
importing `scipy.stats` takes longer than reading and fitting a small file, and every `tick-inhib
fit` needs a p-value. `docs/measurements.md` has the start-up times.
"""

import math

import numpy as np

from tick_inhib.core.util.typing import Floats

_CHUNK = 1 << 15  # values, so that no array as large as a long record is made


def distance(ordered: Floats) -> float:
    """The distance of sorted values from the uniform law; 0 if there are none."""
    found = 0.0
    for first in range(0, len(ordered), _CHUNK):
        part = ordered[first : first + _CHUNK]
        above = part - np.arange(first, first + len(part), dtype=float) / len(ordered)
        found = max(found, above.max(), 1 / len(ordered) - above.min())
    return float(found)


def pvalue(d: float, n: int) -> float:
    """The chance that n values lie at least that far: exact up to 2,000, and to 1e-4 beyond."""
    from scipy.special import kolmogorov, smirnov

    if n * d <= 0.5:
        return 1.0
    if (d >= 0.5 or n * d * d >= 4) and n <= 100_000:  # straying both ways is then negligible
        return 2 * float(smirnov(n, d))
    if n <= 2000:
        return max(1 - _durbin(d, n), 0.0)
    x = d * math.sqrt(n)
    return float(kolmogorov(x + 1 / (6 * math.sqrt(n)) + (x - 1) / (4 * n)))


def _durbin(d: float, n: int) -> float:
    """The distribution function, as an entry of the nth power of Durbin's matrix."""
    k = math.ceil(n * d)
    size, h = 2 * k - 1, k - n * d
    lags = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    matrix, edge = (lags >= 0) * 1.0, h ** np.arange(1, size + 1)
    matrix[:, 0] -= edge
    matrix[-1] -= edge[::-1]
    matrix[-1, 0] += max(2 * h - 1, 0.0) ** size
    # Dividing by e keeps the power near 1, and the last factor puts it back.
    matrix *= np.cumprod(np.append(1 / math.e, 1 / np.arange(1, size + 1)))[lags.clip(0)]
    factor = math.exp(math.lgamma(n + 1) - n * math.log(n) + n)
    return float(np.linalg.matrix_power(matrix, n)[k - 1, k - 1]) * factor
