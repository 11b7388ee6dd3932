"""The compiled passes over a `Mesh`: forward for the underlying intensity, backward for its sums.

A feature is a source's sum of exp(-decay * lag) over its past events. Sums of features, or of their
products, against weights at the points are gathered backward in time and handed to each event, so
no matrix of features is ever made. The receiver's own events are points too, at the ends of cells.
"""

from typing import NamedTuple

from tick_inhib.core.intensity.state import arrive
from tick_inhib.core.likelihood.soft.mesh import Cells
from tick_inhib.core.util.fastmath import exp_negative, log_one_plus
from tick_inhib.core.util.jit import inline, jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers

BLOCK = 256  # cells, whose sums then stay in the cache between two passes
_FADED = 1e-60  # a sum this small is set to 0, before it turns subnormal and slow


@inline
def _unless_faded(value: float) -> float:
    return value if abs(value) > _FADED else 0.0


@jit_entry
def forward(
    cells: Cells, jumps: Floats, levels: Floats, state: Floats, points: Floats, ends: Floats
) -> None:
    """Write the underlying intensity at the `points`, and at the `ends` of the cells.

    `jumps` has shape (S, K), `levels` has one for each piece, and `state` is K zeros.
    """
    for c in range(cells.slots.size):
        slot, level = cells.slots[c], levels[cells.pieces[c]]
        if slot >= 0:
            arrive(state, jumps[slot], 1.0)
        for r in range(cells.firsts[c], cells.firsts[c + 1], 2):
            first, second, lag = level, level, cells.lags[r]
            for k in range(state.size):
                first += state[k] * cells.table[lag, k]
                second += state[k] * cells.table[lag + 1, k]
            points[r], points[r + 1] = first, second
        total = level
        for k in range(state.size):
            state[k] = _unless_faded(state[k] * cells.factors[c, k])
            total += state[k]
        ends[c] = total


@vectorised
def _link(
    points: Floats, widths: Floats, softness: float, slopes: Floats, bends: Floats, fisher: bool
) -> float:
    total = 0.0
    for r in range(points.size):
        z = points[r] / softness
        tail = exp_negative(min(abs(z), 100.0))
        value = softness * (max(z, 0.0) + log_one_plus(tail))
        share = 1.0 / (1.0 + tail)
        slope = share if z > 0.0 else tail * share
        total += widths[r] * value
        slopes[r] = widths[r] * slope
        bends[r] = widths[r] * (slope * slope / value if fisher else tail * share**2 / softness)
    return total


@jit_entry
def link(
    points: Floats, widths: Floats, softness: float, slopes: Floats, bends: Floats, fisher: bool
) -> float:
    """The compensator, with its first and second derivatives in each point's underlying intensity.

    With `fisher`, each point's expected information takes the place of the second.
    """
    return _link(points, widths, softness, slopes, bends, fisher)


@jit_entry
def backward(
    cells: Cells, points: Floats, ends: Floats, state: Floats, sums: Floats, by_piece: Floats
) -> None:
    """Add each feature's sum against the weights at `points` and `ends` to `sums`, of shape (S, K).

    The weights are also added up `by_piece`.
    """
    for c in range(cells.slots.size - 1, -1, -1):
        for k in range(state.size):
            state[k] = _unless_faded((state[k] + ends[c]) * cells.factors[c, k])
        total = ends[c]
        for r in range(cells.firsts[c], cells.firsts[c + 1], 2):
            weight, other, lag = points[r], points[r + 1], cells.lags[r]
            total += weight + other
            for k in range(state.size):
                state[k] += weight * cells.table[lag, k] + other * cells.table[lag + 1, k]
        by_piece[cells.pieces[c]] += total
        slot = cells.slots[c]
        for k in range(state.size if slot >= 0 else 0):
            sums[slot, k] += state[k]


@jit_entry
def fill_features(cells: Cells, stops: Integers, state: Floats, out: Floats) -> None:
    """Write the features at the ends of the cells `stops`, which ascend, to `out`: (n, K, S)."""
    done = 0
    for c in range(cells.slots.size):
        for k in range(state.shape[0]):
            if cells.slots[c] >= 0:
                state[k, cells.slots[c]] += 1.0
            for j in range(state.shape[1]):
                state[k, j] = _unless_faded(state[k, j] * cells.factors[c, k])
        while done < stops.size and stops[done] == c:
            for k in range(state.shape[0]):
                for j in range(state.shape[1]):
                    out[done, k, j] = state[k, j]
            done += 1


class Products(NamedTuple):
    """The results and buffers of `sum_products`."""

    earlier: Floats  # (S, K, K, S): [j, a, b, s] pairs term b of j's events with term a of s's
    same: Floats  # (S, K * K): an event with itself
    by_piece: Floats  # (P, K, S)
    totals: Floats  # (P,): the weights on each piece
    features: Floats  # (blocks, K, S): at the start of each block of cells; they are overwritten
    state: Floats  # (K * K,)
    later: Floats  # (BLOCK, K * K): `state` at the start of each cell of the block
    within: Floats  # (BLOCK, K): a cell's weights times their decay factors


@jit_entry
def sum_products(cells: Cells, points: Floats, ends: Floats, out: Products) -> None:
    """The sums of all products of two features, against the weights at `points` and `ends`.

    A pair of events is counted at the later one: the features just before it, times the weights
    after it. So the cost is linear in the number of sources, where a Gram matrix's is quadratic.
    """
    for block in range(out.features.shape[0] - 1, -1, -1):
        low, high = block * BLOCK, min((block + 1) * BLOCK, cells.slots.size)
        _gather_later(cells, points, ends, low, high, out)
        _pair_with_earlier(cells, low, high, out.features[block], out)


@vectorised
def _gather_later(
    cells: Cells, points: Floats, ends: Floats, low: int, high: int, out: Products
) -> None:
    size, state, within = cells.factors.shape[1], out.state, out.within
    for c in range(high - 1, low - 1, -1):
        for a in range(size):
            factor = cells.factors[c, a]
            within[c - low, a] = ends[c] * factor
            for b in range(size):
                value = (state[a * size + b] + ends[c]) * (factor * cells.factors[c, b])
                state[a * size + b] = _unless_faded(value)
        out.totals[cells.pieces[c]] += ends[c]
        for r in range(cells.firsts[c], cells.firsts[c + 1], 2):
            weight, other, lag = points[r], points[r + 1], cells.lags[r]
            out.totals[cells.pieces[c]] += weight + other
            for m in range(state.size):
                state[m] += weight * cells.products[lag, m] + other * cells.products[lag + 1, m]
            for a in range(size):
                within[c - low, a] += weight * cells.table[lag, a] + other * cells.table[lag + 1, a]
        for m in range(state.size):
            out.later[c - low, m] = state[m]


@vectorised
def _pair_with_earlier(cells: Cells, low: int, high: int, features: Floats, out: Products) -> None:
    size, n_sources = features.shape
    for c in range(low, high):
        slot, piece = cells.slots[c], cells.pieces[c]
        for m in range(size * size if slot >= 0 else 0):
            out.same[slot, m] += out.later[c - low, m]
        for a in range(size):
            for b in range(size if slot >= 0 else 0):
                weight = out.later[c - low, a * size + b]
                for s in range(n_sources):
                    out.earlier[slot, a, b, s] += weight * features[a, s]
            weight, factor = out.within[c - low, a], cells.factors[c, a]
            for s in range(n_sources):
                value = features[a, s] + (s == slot)
                out.by_piece[piece, a, s] += weight * value
                features[a, s] = _unless_faded(value * factor)
