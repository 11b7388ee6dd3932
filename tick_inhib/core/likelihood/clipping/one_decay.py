"""Clipping for a receiver with one decay, where a gap has at most one restart time.

A restart adds v v' / |slope| to the Hessian, where v is the features there and the slope is that of
the underlying intensity. Summed as outer products, that would cost D * D for each. But v is a sum
over earlier events, so each pair of events can be counted at the later one, for D an event.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.clipping import scans as scanning
from tick_inhib.core.likelihood.clipping.scans import LEAST_BASELINE, LEAST_SLOPE, Scans
from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util import lanes
from tick_inhib.core.util.fastmath import aligned_zeros, log, log_product, split
from tick_inhib.core.util.jit import inline_always, jit_entry, subroutine, vectorised
from tick_inhib.core.util.lanes import LANES
from tick_inhib.core.util.typing import Floats, Integers

#: Under smoothing, a gap with no restart is given up to this share of a restart's curvature, which
#: falls with its distance from one. Newton's steps then stop short of the kinks that lie ahead.
_TAIL = 0.4
_NEVER_SUBNORMAL = 1e-100  # added to sums that only shrink, as subnormal numbers are slow
_TALLIES = 4  # as in `scans`


class Buffers(NamedTuple):
    scans: Scans
    bends: Floats  # each gap's curvature, in the baseline alone
    later: Floats  # from each gap on, the curvature for a pair of jumps at its start
    sums: Floats  # (D + 1, _TALLIES): by source, the curvature for a jump and the baseline,
    own: Floats  # and for a jump with itself
    features: Floats  # as a block opens, in whole tiles
    units: Floats  # (LANES + 1, LANES): the jump of each source in a tile, and of any other
    pairs: Floats  # (tiles, D + 1, LANES): by the later event's source; the rest is the earlier's


def allocate(n_components: int, n_nodes: int, n_weights: int) -> Buffers:
    n_tiles, units = -(-n_nodes // LANES), aligned_zeros(LANES + 1, LANES)
    units += np.eye(LANES + 1, LANES) + _NEVER_SUBNORMAL
    bends, later = aligned_zeros(2, PAGE_WIDTH)
    sums, own = np.zeros((2, n_nodes + 1, _TALLIES))
    tiled = np.zeros(n_tiles * LANES + 1), units, aligned_zeros(n_tiles, n_nodes + 1, LANES)
    return Buffers(Scans.allocate(1, n_nodes), bends, later, sums, own, *tiled)


@jit_entry
def subtract_clipped(
    features: Features,
    timeline: Timeline,
    buffers: Buffers,
    coeffs: Floats,
    smoothing: float,
    stride: int,
    integrals: Floats,
    hessian: Floats,
) -> float:
    """Take the zero-intensity intervals off `integrals`; return what `smoothing` adds to the value.

    Their Hessian is added from one block in every `stride`, or not at all if that is 0.
    """
    scans, n_blocks, n_nodes = buffers.scans, timeline.firsts.size, features.slots.shape[1]
    decay, unit = features.decays[0], features.rate / features.decays[0]
    scanning.begin(features, coeffs, scans)
    excess = carried = 0.0
    for n in range(n_blocks):
        # The Hessian's sums are carried back through time. Memory is read faster going forward.
        block = n_blocks - 1 - n if stride == 1 else n
        first, stop = timeline.firsts[block], timeline.stops[block]
        factors, piece = features.factors[0, first:stop], n_nodes + timeline.pieces[block]
        baseline = max(coeffs[piece], LEAST_BASELINE)
        scanning.fill_states(features, timeline, block, scans)
        if smoothing > 0.0:
            scanning.fill_lengths(timeline, block, scans.lengths)
            scanning.smooth(baseline, smoothing, decay, factors, scans)
            log_depths, more = _clip_smoothed(factors, scans)
            excess += unit * more
        else:
            log_depths = _clip(baseline, scans.states[0], factors, scans.lost[0])
        if log_depths > 0.0:
            integrals[piece] -= unit * log_depths
            scanning.credit_sources(features, timeline, block, scans)
        if stride and block % stride == 0:
            hessian[piece, piece] += _fill_bends(
                baseline, smoothing, unit * stride, factors, buffers
            )
            carried = _add_pairs(features, timeline, block, carried, buffers, hessian[piece])
            if stride > 1:
                _add_start(features.block_starts[block, 0], carried, buffers.pairs)
                carried = 0.0
    scanning.subtract_credit(features, scans, integrals)
    if stride:
        _collect_pairs(buffers.pairs, buffers.own, n_nodes, hessian)
    return excess


@vectorised
def _clip(baseline: float, states: Floats, factors: Floats, lost: Floats) -> float:
    """Fill `lost`, and return the time at zero intensity times the decay."""
    mantissas, exponents = 1.0, 0
    for k in range(factors.size):
        left = max(factors[k], -baseline / states[k]) if states[k] < -baseline else 1.0
        lost[k] = 1.0 - left
        mantissa, exponent = split(left)
        mantissas *= mantissa
        exponents += exponent
    return -log_product(mantissas, exponents)


@vectorised
def _clip_smoothed(factors: Floats, scans: Scans) -> tuple[float, float]:
    """`_clip` on tilted gaps, and the tilt's integral over the positive part, times the decay."""
    states, lost, total, excess = scans.states[0], scans.lost[0], 0.0, 0.0
    for k in range(factors.size):
        level = scans.levels[k]
        left = max(factors[k], -level / states[k]) if states[k] < -level else 1.0
        lost[k], log_depth = 1.0 - left, -log(left)
        total += log_depth
        excess += (
            scans.drops[k] * lost[k] - scans.lifts[k] * log_depth if left > factors[k] else 0.0
        )
    return total, excess


@vectorised
def _fill_bends(
    baseline: float, smoothing: float, unit: float, factors: Floats, buffers: Buffers
) -> float:
    """Fill `bends`, and return their sum. `lost` gets each gap's decay factor up to its restart."""
    scans, total = buffers.scans, 0.0
    states, lost, bends = scans.states[0], scans.lost[0], buffers.bends
    for k in range(factors.size):
        lift = scans.lifts[k] if smoothing > 0.0 else 0.0
        level, factor = baseline + lift, factors[k]
        left = max(factor, -level / states[k]) if states[k] < -level else 1.0
        rise = level * (1.0 - factor)
        nearness = rise / max(rise + abs(level + states[k] * left), 1e-300)
        share = 1.0 if factor < left < 1.0 else _TAIL * nearness**2 * (lift / level)
        lost[k], bends[k] = left, share * unit / max(level, LEAST_SLOPE)
        total += bends[k]
    return total


@inline_always
def _add_pairs(
    features: Features,
    timeline: Timeline,
    block: int,
    paired: float,
    buffers: Buffers,
    piece_row: Floats,
) -> float:
    """Add a block's share of the Hessian, but for the pairs of events that both lie before it.

    `paired` is the curvature of all later gaps for a pair of jumps, and the result is the same as
    the block opens.
    """
    first, stop = timeline.firsts[block], timeline.stops[block]
    nodes, factors = timeline.nodes[first:stop], features.factors[0, first:stop]
    before, lefts, sums = features.block_starts[block, 0], buffers.scans.lost[0], buffers.sums
    single = 0.0
    for back in range(nodes.size):
        k = np.uint64(nodes.size - 1 - back)
        factor, bend = factors[k], buffers.bends[k] * lefts[k] + _NEVER_SUBNORMAL
        paired = buffers.later[k] = paired * (factor * factor) + (
            bend * lefts[k] + _NEVER_SUBNORMAL
        )
        single = single * factor + bend
        place = nodes[k], k & np.uint64(_TALLIES - 1)
        sums[place] += single
        buffers.own[place] += paired
    for j in range(before.size):
        buffers.features[j], total = before[j], single * before[j]
        for tally in range(_TALLIES):
            total, sums[j, tally] = total + sums[j, tally], 0.0
        if j < before.size - 1:  # the last source is the markers
            piece_row[j] += total
    _pair_with_earlier(nodes, factors, buffers)
    return paired


@subroutine
def _pair_with_earlier(nodes: Integers, factors: Floats, buffers: Buffers) -> None:
    """For one tile of earlier sources after another. Each event also pairs with itself."""
    later, units = buffers.later, buffers.units
    for tile in range(buffers.pairs.shape[0]):
        pairs, first = buffers.pairs[tile], np.uint64(tile * LANES)
        state, factor = lanes.load(buffers.features[first:]), 1.0
        for k in range(nodes.size):
            row, unit = pairs[nodes[k]], lanes.load(units[min(nodes[k] - first, np.uint64(LANES))])
            state = lanes.add_multiple(unit, factor, state)
            lanes.store(row, lanes.add_multiple(lanes.load(row), later[k], state))
            factor = factors[k]


@inline_always
def _add_start(before: Floats, paired: float, pairs: Floats) -> None:
    for i in range(before.size - 1):
        for j in range(before.size - 1):
            pairs[j // LANES, i, j % LANES] += 0.5 * paired * before[i] * before[j]


@inline_always
def _collect_pairs(pairs: Floats, own: Floats, n_nodes: int, hessian: Floats) -> None:
    """Add `pairs` and their transpose to the lower half of `hessian`, and clear them."""
    for i in range(n_nodes):
        row, mirror = hessian[i], pairs[i // LANES, :, i % LANES]
        for j in range(i + 1):
            row[j] += pairs[np.uint64(j // LANES), i, np.uint64(j % LANES)] + mirror[j]
        for tally in range(_TALLIES):  # the transpose has counted an event with itself again
            row[i], own[i, tally] = row[i] - own[i, tally], 0.0
    for tile in range(pairs.shape[0]):
        for i in range(pairs.shape[1]):
            for j in range(LANES):
                pairs[tile, i, j] = 0.0
