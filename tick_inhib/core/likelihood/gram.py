"""Sums of outer products, the bulk of a Hessian."""

from tick_inhib.core.util.jit import inline, vectorised
from tick_inhib.core.util.typing import Floats, Integers

_BAND = 8  # rows of a page that fit in the processor's nearest cache


def padded(size: int) -> int:
    """The number of rows that `add_gram` needs for `size` coefficients."""
    return -(-size // 4) * 4


@inline
def end_of_run(pieces: Integers, first: int, size: int) -> int:
    """Where the piece of entry `first` gives way, among `size` entries; `pieces` may be empty."""
    stop = first + 1 if pieces.size else size
    while stop < size and pieces[stop] == pieces[first]:
        stop += 1
    return stop


@vectorised
def add_piece_rows(
    page: Floats, n_weights: int, pieces: Integers, values: Floats, hessian: Floats
) -> None:
    """Add the rows of the baseline, whose feature in each column is a value on one of `pieces`.

    No two pieces hold at once, so the rest of a row is zero, and a piece costs little. `pieces` may
    be empty if there is only one.
    """
    first = 0
    while first < values.size:
        stop = end_of_run(pieces, first, values.size)
        piece = n_weights + (pieces[first] if pieces.size else 0)
        run, out = values[first:stop], hessian[piece]
        for j in range(n_weights):
            out[j] += dot(run, page[j, first:])
        out[min(piece, out.size - 1)] += dot(run, run)  # as `design.in_features` asks
        first = stop


@vectorised
def dot(one: Floats, other: Floats) -> float:
    """Over the length of the first."""
    total = 0.0
    for k in range(one.size):
        total += one[k] * other[k]
    return total


@vectorised
def add_gram(page: Floats, n_columns: int, hessian: Floats) -> None:
    """Add page @ page.T, over the first columns, to the lower half of `hessian`.

    Tiles of two rows by four let each number that is loaded serve several products. One band of
    rows stays in the cache while all later rows pass by.
    """
    for band in range(0, page.shape[0], _BAND):
        for a in range(band, page.shape[0], 2):
            x0, x1 = page[a], page[a + 1]
            for b in range(band, min(a + 1, band + _BAND), 4):
                y0, y1, y2, y3 = page[b], page[b + 1], page[b + 2], page[b + 3]
                s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
                for k in range(n_columns):
                    s00 += x0[k] * y0[k]
                    s01 += x0[k] * y1[k]
                    s02 += x0[k] * y2[k]
                    s03 += x0[k] * y3[k]
                    s10 += x1[k] * y0[k]
                    s11 += x1[k] * y1[k]
                    s12 += x1[k] * y2[k]
                    s13 += x1[k] * y3[k]
                upper, lower = (s00, s01, s02, s03), (s10, s11, s12, s13)
                for c in range(4):
                    hessian[a, b + c] += upper[c]
                    hessian[a + 1, b + c] += lower[c]
