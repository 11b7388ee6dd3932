"""What cooldowns take off one receiver's linear compensator, with the derivatives.

The compensator is the integral of the underlying intensity less its integral over the silent
stretches. Block by block, a forward scan gives the levels, these give the silent stretches, and
a backward scan credits them to the events that caused them. That is O(1) per event. Only the
Hessian needs whole feature vectors, and only at zero crossings.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity import interval, zero_crossings
from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features, Scratch, trace
from tick_inhib.core.likelihood.gram import add_gram
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util.fastmath import BLOCK, log_product, split
from tick_inhib.core.util.jit import inline, kernel, pasted, vectorised
from tick_inhib.core.util.typing import Floats, Integers

# At a baseline of 0 a cooldown never ends and the curvature is infinite. These stand in for it.
_LEAST_BASELINE = 1e-100
_LEAST_SLOPE = 1e-6  # times the decay

#: Orders of evaluation: 1 for the gradient, 2 for the Hessian too, and this for a Hessian that only
#: steers Newton's method, and so takes a long record's crossings from a sample of its blocks.
STEERING = 3
_STEERING_BLOCKS = 128
_TALLIES = 32


class Silence(NamedTuple):
    """Buffers for the scans."""

    jumps: Floats  # (U, D + 1): the weights by source
    levels: Floats  # (U, BLOCK): as each gap opens
    lost: Floats  # (U, BLOCK): the share of each level that fades away during silence
    credit: Floats  # (U, (D + 1) * _TALLIES): that share, summed by source
    column: Floats  # (U,): the levels of one gap
    pages: Floats  # the vectors whose outer products make up the Hessian
    work: Floats | None


def allocate(n_modes: int, n_nodes: int, n_rows: int) -> Silence:
    return Silence(
        np.zeros((n_modes, n_nodes + 1)),
        np.empty((n_modes, BLOCK)),
        np.empty((n_modes, BLOCK)),
        np.empty((n_modes, (n_nodes + 1) * _TALLIES)),
        np.empty(n_modes),
        np.zeros((n_modes + 1, n_rows, PAGE_WIDTH)),
        zero_crossings.workspace(n_modes),
    )


@inline
def _scan_forward(
    nodes: Integers, fades: Floats, jumps: Floats, level: float, levels: Floats
) -> None:
    """The level as each gap opens, from the `level` just before the first.

    Both scans take two steps at once, as each would otherwise wait for the one before.
    """
    level = levels[0] = level + jumps[nodes[0]]
    for pair in range((nodes.size - 1) // 2):
        k = 2 * pair
        one, two = jumps[nodes[k + 1]], jumps[nodes[k + 2]]
        levels[k + 1] = level * fades[k] + one
        level = levels[k + 2] = level * (fades[k] * fades[k + 1]) + (one * fades[k + 1] + two)
    if nodes.size % 2 == 0:
        k = nodes.size - 1
        levels[k] = level * fades[k - 1] + jumps[nodes[k]]


@inline
def _scan_backward(nodes: Integers, fades: Floats, lost: Floats, credit: Floats) -> float:
    """Credit each event with what is lost of it from then on; return that for the first gap.

    `credit` has `_TALLIES` places for each source, so that one addition seldom waits for another.
    """
    later = lost[nodes.size - 1] if nodes.size % 2 else 0.0
    for pair in range(nodes.size // 2):
        k = np.uint64(2 * (nodes.size // 2 - 1 - pair))
        after = k + np.uint64(1)
        one, two = lost[after], lost[k]
        lost[after] = later * fades[after] + one
        later = lost[k] = later * (fades[k] * fades[after]) + (one * fades[k] + two)
    for gap in range(nodes.size):
        credit[np.uint64(_TALLIES * nodes[gap] + (gap & (_TALLIES - 1)))] += lost[gap]
    return later


@vectorised
def _silence_of_one_decay(baseline: float, levels: Floats, fades: Floats, lost: Floats) -> float:
    """Fill `lost`, and return the silent time times the decay."""
    mantissas, exponents, silent = 1.0, 0, 0
    for k in range(levels.size):
        silent += levels[k] < -baseline
    for k in range(levels.size if silent else 0):
        left = max(fades[k], 1.0 / interval.depth(baseline, levels[k]))
        lost[k] = 1.0 - left
        mantissa, exponent = split(left)
        mantissas *= mantissa
        exponents += exponent
    return -log_product(mantissas, exponents)


@pasted
def _crossings_of_one_decay(
    baseline: float, decay: float, levels: Floats, fades: Floats, scratch: Scratch
) -> int:
    count = 0
    for k in range(levels.size):
        scratch.picks[count] = k
        count += (levels[k] < -baseline) & (levels[k] * fades[k] > -baseline)
    weight = 1.0 / math.sqrt(decay * max(baseline, _LEAST_SLOPE))
    for m in range(count):
        scratch.factors[0, m] = weight / interval.depth(baseline, levels[scratch.picks[m]])
        scratch.factors[1, m] = weight
    return count


@pasted
def _silence_of_several_decays(
    baseline: float,
    features: Features,
    times: Floats,
    first: int,
    silence: Silence,
    scratch: Scratch,
    work: Floats,
) -> tuple[float, int]:
    decays, column, n_modes = features.decays, silence.column, silence.column.size
    silent_time, count = 0.0, 0
    for k in range(times.size - 1):
        lowest = highest = baseline
        for u in range(n_modes):
            column[u], silence.lost[u, k] = silence.levels[u, k], 0.0
            lowest += min(column[u], column[u] * features.fades[u, first + k])
            highest += max(column[u], column[u] * features.fades[u, first + k])
        if lowest >= 0.0:
            continue
        gap = times[k + 1] - times[k]
        found = (
            zero_crossings.find_crossings(baseline, column, decays, gap, work)
            if highest > 0.0
            else 0
        )
        # A silent stretch counts as its start less its end, and each crossing is one of the two.
        sign = 1.0 if interval.underlying(baseline, column, work) > 0.0 else -1.0
        if sign < 0.0:
            for u in range(n_modes):
                silence.lost[u, k] = 1.0
        for c in range(found):
            at, slope = work[zero_crossings.CROSSINGS, c], 0.0
            for u in range(n_modes):
                left = scratch.factors[u, count] = interval.fade(decays[u], at)
                silence.lost[u, k] += sign * left
                slope += decays[u] * column[u] * left
            weight = math.sqrt(features.rate / max(abs(slope), _LEAST_SLOPE * decays[0]))
            for u in range(n_modes):
                scratch.factors[u, count] *= weight
            scratch.picks[count], scratch.factors[n_modes, count] = k, weight
            silent_time, sign, count = silent_time - sign * at, -sign, count + 1
        if sign < 0.0:
            silent_time += gap
            for u in range(n_modes):
                silence.lost[u, k] -= features.fades[u, first + k]
    return silent_time, count


@inline
def _find_silence(
    baseline: float,
    features: Features,
    times: Floats,
    first: int,
    curving: bool,
    silence: Silence,
    scratch: Scratch,
    work: Floats | None,
) -> tuple[float, int]:
    """Fill `silence.lost` for a block; return its silent time and its number of crossings.

    The crossings go to `scratch`: their gaps, and for each decay and then the baseline, the factor
    that turns the features as the gap opens into v / sqrt(|slope|).
    """
    if work is not None:
        return _silence_of_several_decays(baseline, features, times, first, silence, scratch, work)
    baseline, decay = max(baseline, _LEAST_BASELINE), features.decays[0]
    levels, fades = silence.levels[0, : times.size - 1], features.fades[0, first:]
    silent_time = _silence_of_one_decay(baseline, levels, fades, silence.lost[0]) / decay
    if not curving or silent_time == 0.0:
        return silent_time, 0
    return silent_time, _crossings_of_one_decay(
        baseline, decay / features.rate, levels, fades, scratch
    )


@kernel
def add_silence(
    features: Features,
    timeline: Timeline,
    silence: Silence,
    scratch: Scratch,
    coeffs: Floats,
    gradient: Floats,
    hessian: Floats,
    order: int,
) -> None:
    """Take the silent stretches off the linear compensator's `gradient`, and add their Hessian."""
    n_modes, n_weights = interval.n_modes(silence.column, silence.work), features.pages.shape[1]
    stride = max(timeline.firsts.size // _STEERING_BLOCKS, 1) if order == STEERING else 1
    credit, pages, filled = silence.credit, silence.pages, int(np.int64(0))
    for u in range(n_modes):
        for j in range(credit.shape[1]):
            credit[u, j] = 0.0
        for j in range(features.slots.shape[1]):
            silence.jumps[u, j] = coeffs[features.slots[u, j]] if features.slots[u, j] >= 0 else 0.0
    for b in range(timeline.firsts.size):
        first, stop, piece = timeline.firsts[b], timeline.stops[b], n_weights + timeline.pieces[b]
        times, nodes = timeline.times[first : stop + 1], timeline.nodes[first:stop]
        curving = order > 1 and b % stride == 0
        for u in range(n_modes):
            fades, jumps = features.fades[u, first:stop], silence.jumps[u]
            level = 0.0
            for j in range(jumps.size):
                level += jumps[j] * features.checkpoints[b, u, j]
            _scan_forward(nodes, fades, jumps, level, silence.levels[u])
        silent_time, count = _find_silence(
            coeffs[piece], features, times, first, curving, silence, scratch, silence.work
        )
        if silent_time == 0.0:
            continue
        gradient[piece] -= silent_time * features.rate
        for u in range(n_modes):
            credited = credit[u]
            later = _scan_backward(nodes, features.fades[u, first:stop], silence.lost[u], credited)
            for j in range(scratch.state.size):
                credited[j * _TALLIES] += later * features.checkpoints[b, u, j]
        if not curving or count == 0:
            continue
        for u in range(n_modes + 1):
            for m in range(count):
                scratch.factors[u, m] *= math.sqrt(stride)
        for u in range(n_modes):
            for j in range(scratch.state.size):
                scratch.state[j] = features.checkpoints[b, u, j]
            fades = features.fades[u, first:stop]
            trace(nodes, fades, scratch, count, u, features.slots[u], pages, filled)
        for m in range(count):
            page, place = pages[(filled + m) // BLOCK], (filled + m) % BLOCK
            for p in range(n_weights, coeffs.size):
                page[p, place] = scratch.factors[n_modes, m] if p == piece else 0.0
        filled += count
        if filled >= BLOCK // 2:
            _flush(pages, filled, hessian)
            filled = 0
    _flush(pages, filled, hessian)
    for u in range(n_modes):
        for j in range(features.slots.shape[1]):
            for tally in range(_TALLIES if features.slots[u, j] >= 0 else 0):
                lost = credit[u, j * _TALLIES + tally]
                gradient[features.slots[u, j]] -= lost * features.rate / features.decays[u]


@inline
def _flush(pages: Floats, filled: int, hessian: Floats) -> None:
    for first in range(0, filled, BLOCK):
        add_gram(pages[first // BLOCK], min(filled - first, BLOCK), hessian)
