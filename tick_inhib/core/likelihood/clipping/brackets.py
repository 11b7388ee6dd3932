"""An interval around each zero crossing in a block, for sums of exponentials.

The proofs are those of `zero_crossings`. Here they run on all gaps at once, as vector instructions
allow, and cells lie on one grid of lags, so that the gaps share its exponentials.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity import zero_crossings
from tick_inhib.core.intensity.zero_crossings import MARGIN, has_one_crossing_at_most
from tick_inhib.core.likelihood.clipping.scans import Scans
from tick_inhib.core.likelihood.features import PAGE_WIDTH
from tick_inhib.core.util.fastmath import BLOCK, UNDERFLOW, aligned_zeros, exp_negative
from tick_inhib.core.util.jit import inline, inline_always, subroutine, vectorised
from tick_inhib.core.util.typing import Booleans, Floats, Integers

#: A cell's width over the lag at which it starts. It is halved while it is too wide for more than
#: one gap in `_FEW`, which is when searching those one by one would cost more.
_WIDEST, _NARROWEST, _WIDER, _FEW = 1.0, 1e-3, 1.3, 128


class Brackets(NamedTuple):
    """The result of `find_brackets`, with an entry for each gap, and then its buffers."""

    starts: Floats  # the underlying intensity as the gap opens,
    ends: Floats  # and as it closes
    counts: Integers
    lows: Floats  # (U + 2, BLOCK): in order of time
    highs: Floats
    guesses: Floats
    bounds: Floats  # (3, BLOCK): the least and greatest value, and the most crossings
    unsettled: Integers  # the gaps that are swept; the rest have an entry for each of those
    states: Floats  # (U, BLOCK)
    sweep: Floats  # (7, BLOCK)
    flags: Booleans
    column: Floats  # (U,): the states of one gap
    work: Floats

    @classmethod
    def allocate(cls, n_components: int) -> "Brackets":
        counts, unsettled = np.zeros((2, BLOCK + 1), np.int64)
        starts, ends = aligned_zeros(2, PAGE_WIDTH)
        lows, highs, guesses = aligned_zeros(3, n_components + 2, PAGE_WIDTH)
        bounds, states, sweep = (aligned_zeros(n, PAGE_WIDTH) for n in (3, n_components, 7))
        work = zero_crossings.workspace(n_components)
        assert work is not None
        buffers = bounds, unsettled, states, sweep, np.zeros(BLOCK, bool), np.zeros(n_components)
        return cls(starts, ends, counts, lows, highs, guesses, *buffers, work)


@subroutine
def find_brackets(
    decays: Floats, factors: Floats, first: int, size: int, scans: Scans, out: Brackets
) -> None:
    """For the `size` gaps from `first` on, whose states, levels and lengths are in `scans`."""
    _screen(factors, first, size, scans, out)
    lowest, highest, most = out.bounds[0], out.bounds[1], out.bounds[2]
    lows, highs = out.lows[0], out.highs[0]
    for k in range(size):
        differ = (out.starts[k] > 0.0) != (out.ends[k] > 0.0)
        # Where the signs at the ends differ, a bound of two allows one crossing only.
        out.flags[k] = (lowest[k] <= 0.0) & (highest[k] > 0.0) & (most[k] > 1 + differ)
        out.counts[k], lows[k], highs[k] = differ & ~out.flags[k], 0.0, scans.lengths[k]
    count = 0
    for k in range(size):
        out.guesses[0, k] = 0.0
        out.unsettled[np.uint64(count)] = k
        count += out.flags[k]
    if count:
        _sweep(decays, out.unsettled[:count], scans, out)


@inline_always
def _screen(factors: Floats, first: int, size: int, scans: Scans, out: Brackets) -> None:
    """Each term is monotone, which bounds the sum. Laguerre's rule bounds its crossings."""
    starts, ends = out.starts, out.ends
    lowest, highest, most = out.bounds[0], out.bounds[1], out.bounds[2]
    for k in range(size):
        starts[k] = ends[k] = lowest[k] = highest[k] = scans.levels[k]
        most[k] = 0.0
    for u in range(factors.shape[0]):
        states, own = scans.states[u], factors[u, first:]
        for k in range(size):
            state, end, before = states[k], states[k] * own[k], starts[k]
            starts[k] = before + state
            most[k] += (before + state > 0.0) != (before > 0.0)
            ends[k] += end
            lowest[k] += min(state, end)
            highest[k] += max(state, end)


@inline_always
def _sweep(decays: Floats, gaps: Integers, scans: Scans, out: Brackets) -> None:
    """Take `gaps` through the grid together, one cell at a time."""
    rows, size, longest = out.sweep, gaps.size, 0.0
    levels, lengths, margins = rows[0, :size], rows[1, :size], rows[2, :size]
    start, start_slope, end, end_slope = rows[3], rows[4], rows[5], rows[6]
    for m in range(size):
        levels[m], lengths[m] = scans.levels[gaps[m]], scans.lengths[gaps[m]]
        longest = max(longest, lengths[m])
    for u in range(decays.size):
        states, gathered = scans.states[u], out.states[u]
        for m in range(size):
            gathered[m] = states[np.uint64(gaps[m])]
    _evaluate(decays, out.states, levels, 0.0, 0.0, start, start_slope, margins)
    left, share = 0.0, _WIDEST
    while left < longest:
        right = min(left + share * max(left, 1.0 / decays[-1]), longest)
        _evaluate(decays, out.states, levels, left, right, end, end_slope, margins)
        unproved = _prove(
            start, start_slope, end, end_slope, left, right, lengths, margins, out.flags
        )
        if unproved > 1 + size // _FEW and share > _NARROWEST:
            share *= 0.5
            continue
        width = right - left
        for m in range(size):
            if out.flags[m]:
                k, high = gaps[m], min(right, lengths[m])
                if not margins[m]:
                    _search_cell(decays, k, left, high, scans, out)
                if _has_turned(end[m] if high < lengths[m] else out.ends[k], k, out):
                    cell = start[m], start_slope[m] * width, end[m], end_slope[m] * width
                    _append(k, left, high, min(left + width * _cubic_zero(*cell), high), out)
        start, start_slope, end, end_slope = end, end_slope, start, start_slope
        left, share = right, share if unproved else min(_WIDER * share, _WIDEST)


@subroutine
def _prove(
    start: Floats,
    start_slope: Floats,
    end: Floats,
    end_slope: Floats,
    left: float,
    right: float,
    lengths: Floats,
    margins: Floats,
    flags: Booleans,
) -> int:
    """Flag the gaps that may have a crossing in a cell, and count those that may have several.

    For those, `margins` gets 0.
    """
    width, unproved = right - left, 0
    for m in range(lengths.size):
        cell = start[m], start_slope[m] * width, end[m], end_slope[m] * width, margins[m]
        doubt, reached = not has_one_crossing_at_most(*cell), lengths[m] > left
        flags[m] = reached & (doubt | ((start[m] > 0.0) != (end[m] > 0.0)) | (lengths[m] <= right))
        margins[m] = 0.0 if doubt else 1.0
        unproved += doubt & reached
    return unproved


@vectorised
def _evaluate(
    decays: Floats,
    states: Floats,
    levels: Floats,
    left: float,
    right: float,
    values: Floats,
    slopes: Floats,
    margins: Floats,
) -> None:
    """The values and slopes at the `right` end of a cell, and the cell's margins."""
    for m in range(levels.size):
        values[m], slopes[m], margins[m] = levels[m], 0.0, 0.0
    alive = 0
    while alive < decays.size and decays[alive] * left < UNDERFLOW:
        alive += 1
    for u in range(0, alive, 2):  # two terms at a time, which halves the writes
        v = min(u + 1, alive - 1)
        one, two = states[u], states[v]
        f1, d1, m1 = _on_cell(decays[u], left, right)
        f2, d2, m2 = _on_cell(decays[v], left, right) if v > u else (0.0, 0.0, 0.0)
        for m in range(levels.size):
            values[m] += f1 * one[m] + f2 * two[m]
            slopes[m] += d1 * one[m] + d2 * two[m]
            margins[m] += m1 * abs(one[m]) + m2 * abs(two[m])


@inline
def _on_cell(decay: float, left: float, right: float) -> tuple[float, float, float]:
    """What a state of 1 adds to a cell's last value, last slope and margin."""
    factor, margin = exp_negative(decay * right), MARGIN * (decay * (right - left)) ** 4
    return factor, -decay * factor, margin * exp_negative(decay * left)


@subroutine
def _search_cell(
    decays: Floats, k: int, low: float, high: float, scans: Scans, out: Brackets
) -> None:
    """Find the crossings in a cell of gap `k` that the grid is too coarse for."""
    value = scans.levels[k]
    for u in range(decays.size):
        out.column[u] = scans.states[u, k] * exp_negative(decays[u] * low)
        value += out.column[u]
    if _has_turned(value, k, out):
        _append(k, low, low, low, out)
    count = zero_crossings.find_crossings(scans.levels[k], out.column, decays, high - low, out.work)
    for c in range(count):
        at = low + out.work[zero_crossings.CROSSINGS, c]
        _append(k, at, at, at, out)


@inline
def _cubic_zero(start: float, start_rise: float, end: float, end_rise: float) -> float:
    """About where in a cell Hermite's cubic is zero: the secant's point, and a step of Newton's."""
    x, chord = start / (start - end), end - start
    bulge = (start_rise - chord) * (1.0 - x) - (end_rise - chord) * x
    slope = chord + (1.0 - 2.0 * x) * bulge + x * (1.0 - x) * (2.0 * chord - start_rise - end_rise)
    x -= x * (1.0 - x) * bulge / slope
    return x if 0.0 <= x <= 1.0 else 0.5


@inline
def _has_turned(value: float, k: int, out: Brackets) -> bool:
    """Whether the brackets so far leave gap `k` on the other side of zero from `value`."""
    return (value > 0.0) != ((out.starts[k] > 0.0) != (out.counts[k] % 2 == 1))


@inline
def _append(k: int, low: float, high: float, guess: float, out: Brackets) -> None:
    count = out.counts[k]
    if count == out.lows.shape[0]:  # only rounding gives so many, and it gives them in pairs
        count -= 2
    out.lows[count, k], out.highs[count, k], out.guesses[count, k] = low, high, guess
    out.counts[k] = count + 1
