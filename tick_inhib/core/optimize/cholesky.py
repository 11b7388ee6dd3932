"""Linear algebra on a Hessian that is given by its lower half.

The first `n_coupled` coefficients are the weights. The others are baseline pieces, no two of which
meet in the Hessian. Those are eliminated first, so that the cost is linear in their number.

A `system` of None stands for two coefficients. Numba then compiles the closed forms alone, which
spares the first fit of one node some seconds.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.util.fastmath import VECTOR, aligned_zeros
from tick_inhib.core.util.jit import inline_always, subroutine, vectorised
from tick_inhib.core.util.typing import Floats, Integers

_LEAST_PIVOT = 1e-13  # of the diagonal: what is left below it is rounding
#: Far above the square of what keeps sums from being subnormal, which a row can hold beside a
#: diagonal of 0, and below the square of any feature.
_LEAST_SQUARE = 1e-150
#: Rounding can leave the Hessian slightly indefinite, and each pivot after a negative one is worse.
#: The diagonal is then raised by the first share of itself, times the second for each retry.
_FIRST_SHIFT, _MORE_SHIFT = 1e-12, 100.0


class System(NamedTuple):
    """Buffers, with a row for each free piece and then for each free weight."""

    n_coupled: int
    order: Integers  # the coefficient of each row
    pivots: Floats
    factor: Floats  # the upper factor's columns for the weights, then the right-hand side

    @classmethod
    def allocate(cls, size: int, n_coupled: int) -> "System":
        factor = aligned_zeros(size, (n_coupled // VECTOR + 1) * VECTOR)
        return cls(n_coupled, np.zeros(size, np.int64), np.zeros(size), factor)


@vectorised
def multiply(hessian: Floats, vector: Floats, out: Floats, system: System | None) -> None:
    if system is None:
        out[0] = hessian[0, 0] * vector[0] + hessian[1, 0] * vector[1]
        out[1] = hessian[1, 0] * vector[0] + hessian[1, 1] * vector[1]
        return
    for i in range(vector.size):
        row, own, total = hessian[i], vector[i], 0.0
        for j in range(min(i, system.n_coupled)):
            total += row[j] * vector[j]
            out[j] += row[j] * own
        out[i] = total + row[i] * own


@subroutine
def solve(hessian: Floats, free: Floats, vector: Floats, system: System | None) -> None:
    """Solve in place for the coefficients at which `free` is not 0. The others become 0.

    The diagonal of `hessian` is raised if it must be, to make it positive definite.
    """
    if system is None:
        last = max(hessian[1, 1], _LEAST_SQUARE)
        ratio = hessian[1, 0] / last if free[1] != 0.0 else 0.0
        first = _square(hessian[0, 0] - ratio * hessian[1, 0], hessian[0, 0])
        vector[0] = (vector[0] - ratio * vector[1]) / first if free[0] != 0.0 else 0.0
        vector[1] = vector[1] / last - ratio * vector[0] if free[1] != 0.0 else 0.0
        return
    order, n_rows = system.order, 0
    for j in range(system.n_coupled, vector.size):
        if free[j] != 0.0:
            order[n_rows], n_rows = j, n_rows + 1
    n_pieces = n_rows
    for j in range(system.n_coupled):
        if free[j] != 0.0:
            order[n_rows], n_rows = j, n_rows + 1
    weights = order[n_pieces:n_rows]
    r, shift = 0, _FIRST_SHIFT
    while r < n_rows:
        if _factorise_row(hessian, vector[order[r]], r, n_pieces, weights, system) or shift > 1.0:
            r += 1
            continue
        for j in order[:n_rows]:
            hessian[j, j] *= 1.0 + shift
        r, shift = 0, shift * _MORE_SHIFT
    for j in range(vector.size):
        vector[j] = 0.0
    for r in range(n_rows - 1, -1, -1):
        row, value = system.factor[r], system.factor[r, weights.size]
        for c in range(max(r - n_pieces + 1, 0), weights.size):
            value -= row[c] * vector[np.uint64(weights[c])]
        vector[order[r]] = value / system.pivots[r]


@inline_always
def _square(left: float, diagonal: float) -> float:
    """That of a pivot, from what elimination has `left` of the diagonal."""
    return max(left, _LEAST_PIVOT * diagonal, _LEAST_SQUARE)


@inline_always
def _factorise_row(
    hessian: Floats, right: float, r: int, n_pieces: int, weights: Integers, system: System
) -> bool:
    """False if the pivot is negative by more than one rounding would make it."""
    j, row, column = system.order[r], system.factor[r], r - n_pieces
    low, high = max(column, 0) // VECTOR * VECTOR, (weights.size // VECTOR + 1) * VECTOR
    for c in range(low, high):
        row[c] = 0.0
    for c in range(max(column, 0), weights.size):
        row[c] = hessian[j, weights[c]] if column < 0 else hessian[weights[c], j]
    row[weights.size], left = right, hessian[j, j]
    if column >= 0:
        _subtract_rows(system.factor, r, column, low, high)
        left = row[column]
    system.pivots[r] = math.sqrt(_square(left, hessian[j, j]))
    inverse = 1.0 / system.pivots[r]
    for c in range(low, high):
        row[c] = row[c] * inverse if c > column else 0.0
    return left >= -_LEAST_PIVOT * hessian[j, j] - _LEAST_SQUARE


@inline_always
def _subtract_rows(factor: Floats, r: int, column: int, low: int, high: int) -> None:
    """Take each earlier row off row `r`, times its entry in `column`; four at a time."""
    row = factor[r, low:high]
    for q in range(0, r - 3, 4):
        a, b, c, d = factor[q, low:], factor[q + 1, low:], factor[q + 2, low:], factor[q + 3, low:]
        at = column - low
        wa, wb, wc, wd = a[at], b[at], c[at], d[at]
        for k in range(row.size):
            row[k] = row[k] - wa * a[k] - wb * b[k] - wc * c[k] - wd * d[k]
    for q in range(r // 4 * 4, r):
        a, wa = factor[q, low:], factor[q, column]
        for k in range(row.size):
            row[k] -= wa * a[k]
