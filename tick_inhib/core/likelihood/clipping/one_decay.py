"""Clipping for a receiver with one decay, where a gap has at most one restart time.

A restart adds v v' / |slope| to the Hessian, where v is the features there and the slope is that of
the underlying intensity. Summed as outer products, that would cost D * D for each. But v is a sum
over earlier events, so each pair of events can be counted at the later one, for D an event.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.clipping import scans as scanning
from tick_inhib.core.likelihood.clipping.scans import LEAST_SLOPE, NEVER_SUBNORMAL, TALLIES, Scans
from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features
from tick_inhib.core.likelihood.gram import end_of_run
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util import lanes
from tick_inhib.core.util.fastmath import BLOCK, aligned_zeros, log, log_product, split
from tick_inhib.core.util.jit import inline, inline_always, jit_entry, subroutine, vectorised
from tick_inhib.core.util.typing import Floats, Integers

#: Under smoothing, a gap with no restart is given up to this share of a restart's curvature, which
#: falls with its distance from one. Newton's steps then stop short of the kinks that lie ahead.
_TAIL = 0.4
#: A shorter gap, in time scales, is smoothed as one of this length is. It spares digits.
_SHORTEST_SMOOTHED = 1e-4
_LANES = 32  # the sources in a tile


class Buffers(NamedTuple):
    scans: Scans
    lifts: Floats  # what smoothing has added to each gap's level,
    drops: Floats  # and taken off its state
    bends: Floats  # each gap's curvature, in the baseline alone,
    mixed: Floats  # and in the baseline and a jump at its start
    later: Floats  # from each gap on, the curvature in a pair of such jumps
    squares: Floats  # of the decay factors, by which that fades
    own: Floats  # ((D + 1) * TALLIES,): `later`, summed by source
    piece_bends: Floats  # (P,)
    features: Floats  # as a block opens, in whole tiles
    units: Floats
    #: (tiles, D + 1 + P, _LANES): by the later event's source, and then the earlier one's. The last
    #: rows pair a baseline piece with the earlier events.
    pairs: Floats


def allocate(layout: Layout) -> Buffers:
    n_nodes, n_pieces = layout.n_nodes, layout.baseline.n_pieces
    n_tiles, units = -(-n_nodes // _LANES), scanning.unit_jumps(_LANES)
    rows = aligned_zeros(6, PAGE_WIDTH)
    sums = np.zeros((n_nodes + 1) * TALLIES), np.zeros(n_pieces)
    pairs = aligned_zeros(n_tiles, n_nodes + 1 + n_pieces, _LANES)
    tiled = np.zeros(n_tiles * _LANES), units, pairs
    return Buffers._make([Scans.allocate(1, n_nodes), *rows, *sums, *tiled])


@jit_entry
def subtract_clipped(
    features: Features,
    timeline: Timeline,
    buffers: Buffers,
    coeffs: Floats,
    smoothing: float,
    stride: int,
    integrals: Floats,
) -> float:
    """Take the zero-intensity intervals off `integrals`; return what `smoothing` adds to the value.

    The sums for `add_curvature` are taken anew from one block in every `stride`, unless that is 0.
    """
    scans, n_blocks, n_nodes = buffers.scans, timeline.firsts.size, features.slots.shape[1]
    decay, unit = features.decays[0], features.rate / features.decays[0]
    scanning.begin(features, coeffs, scans)
    if stride:
        _clear(buffers)
    excess = carried = 0.0
    for n in range(n_blocks):
        # The Hessian's sums are carried back through time. Memory is read faster going forward.
        block = n_blocks - 1 - n if stride == 1 else n
        first, stop = timeline.firsts[block], timeline.stops[block]
        factors, pieces = features.factors[0, first:stop], timeline.pieces[first:stop]
        scanning.fill_states(features, timeline, block, scans)
        if n == 0 or smoothing > 0.0 or pieces.size:
            scanning.fill_levels(coeffs[n_nodes:], pieces, BLOCK, scans.levels)
        if smoothing > 0.0:
            scanning.fill_lengths(timeline, block, scans.lengths)
            _smooth(smoothing, decay, factors, buffers)
        if smoothing > 0.0 or pieces.size:
            excess += unit * _clip_each(factors, smoothing, buffers)
            zero_times = scans.zero_times[: factors.size]
            zero_time = scanning.add_by_piece(zero_times, -unit, pieces, integrals[n_nodes:])
        else:
            zero_time = _clip(scans.levels[0], scans.states[0], factors, scans.lost[0])
            integrals[n_nodes] -= unit * zero_time
        if zero_time > 0.0:
            scanning.credit_sources(features, timeline, block, scans)
        if stride and block % stride == 0:
            _fill_bends(smoothing, unit * stride, factors, buffers)
            scanning.add_by_piece(buffers.bends[: factors.size], 1.0, pieces, buffers.piece_bends)
            before = features.block_starts[block, 0, :n_nodes]
            carried = _add_pairs(
                timeline.nodes[first:stop], factors, pieces, before, carried, buffers
            )
            if stride > 1:
                _add_start(before, carried, buffers)
                carried = 0.0
    scanning.subtract_credit(features, scans, integrals)
    return excess


@vectorised
def _smooth(width: float, decay: float, factors: Floats, buffers: Buffers) -> None:
    """Tilt the underlying intensity in each gap, so that it ends `width` higher and keeps its mean.

    Where it is flat, a gap is clipped whole or not at all, which is a kink in the objective. The
    tilt rounds that off, and changes nothing in a gap that stays on one side of zero.
    """
    scans, states = buffers.scans, buffers.scans.states[0]
    for k in range(factors.size):
        span, fading = decay * scans.lengths[k], 1.0 - factors[k]
        lift = width / max(span, _SHORTEST_SMOOTHED) if min(span, fading) > 0.0 else 0.0
        drop = lift * span / max(fading, 1e-300)
        scans.levels[k], buffers.lifts[k], buffers.drops[k] = scans.levels[k] + lift, lift, drop
        states[k] -= drop


@inline
def _left_at_restart(level: float, state: float, factor: float) -> float:
    """The decay factor over the zero-intensity interval that opens a gap; 1 if there is none."""
    return max(factor, -level / state) if state < -level else 1.0


@vectorised
def _clip(baseline: float, states: Floats, factors: Floats, lost: Floats) -> float:
    """Fill `lost`, and return the time at zero intensity times the decay."""
    mantissas, exponents = 1.0, 0
    for k in range(factors.size):
        left = _left_at_restart(baseline, states[k], factors[k])
        lost[k] = 1.0 - left
        mantissa, exponent = split(left)
        mantissas *= mantissa
        exponents += exponent
    return -log_product(mantissas, exponents)


@vectorised
def _clip_each(factors: Floats, smoothing: float, buffers: Buffers) -> float:
    """Fill `lost` and `zero_times`; return any tilt's integral where positive, times the decay."""
    scans = buffers.scans
    states, lost, excess = scans.states[0], scans.lost[0], 0.0
    for k in range(factors.size):
        left = _left_at_restart(scans.levels[k], states[k], factors[k])
        lost[k], scans.zero_times[k] = 1.0 - left, -log(left)
        tilt = buffers.drops[k] * (1.0 - left) + buffers.lifts[k] * log(left)
        excess += tilt if left > factors[k] else 0.0
    return excess if smoothing > 0.0 else 0.0


@vectorised
def _fill_bends(smoothing: float, unit: float, factors: Floats, buffers: Buffers) -> None:
    """Fill `bends`, `mixed` and `squares`, and `later` with each gap's own share of it."""
    scans, states = buffers.scans, buffers.scans.states[0]
    for k in range(factors.size):
        level, factor = scans.levels[k], factors[k]
        left, rise = _left_at_restart(level, states[k], factor), level * (1.0 - factor)
        share = 1.0 if factor < left < 1.0 else 0.0
        if smoothing > 0.0:
            nearness = rise / max(rise + abs(level + states[k] * left), 1e-300)
            share = max(share, _TAIL * nearness**2 * (buffers.lifts[k] / level))
        bend = buffers.bends[k] = share * unit / max(level, LEAST_SLOPE)
        buffers.mixed[k], buffers.later[k] = bend * left, bend * left * left + NEVER_SUBNORMAL
        buffers.squares[k] = factor * factor


@subroutine
def _add_pairs(
    nodes: Integers,
    factors: Floats,
    pieces: Integers,
    before: Floats,
    paired: float,
    buffers: Buffers,
) -> float:
    """Add a block's share of the Hessian, but for the pairs of events that both lie `before` it.

    `paired` is `later` as the block closes, and the result is the same as it opens. Each event also
    pairs with itself.
    """
    later, mixed, units = buffers.later, buffers.mixed, buffers.units
    paired = scanning.scan_backward(nodes, buffers.squares, paired, later, buffers.own)
    for j in range(before.size):
        buffers.features[j] = before[j]
    for tile in range(buffers.pairs.shape[0]):  # one tile of earlier sources after another
        pairs, first = buffers.pairs[tile], np.uint64(tile * _LANES)
        state, factor = lanes.load(buffers.features[first:], _LANES), 1.0
        stop = 0
        while stop < nodes.size:  # one run of gaps in the same piece after another
            start, stop = stop, end_of_run(pieces, stop, nodes.size)
            piece_row = pairs[before.size + 1 + (pieces[start] if pieces.size else 0)]
            with_piece = lanes.load(piece_row, _LANES)
            for k in range(np.uint64(start), np.uint64(stop)):
                row = pairs[nodes[k]]
                unit = lanes.load(units[min(nodes[k] - first, np.uint64(_LANES))], _LANES)
                state, factor = lanes.add_multiple(unit, factor, state), factors[k]
                with_piece = lanes.add_multiple(with_piece, mixed[k], state)
                lanes.store(row, lanes.add_multiple(lanes.load(row, _LANES), later[k], state))
            lanes.store(piece_row, with_piece)
    return paired


@inline_always
def _add_start(before: Floats, paired: float, buffers: Buffers) -> None:
    """Add the pairs that `_add_pairs` has left out."""
    for tile in range(buffers.pairs.shape[0]):
        state = lanes.load(buffers.features[tile * _LANES :], _LANES)
        for i in range(before.size):
            row, weight = buffers.pairs[tile, i], 0.5 * paired * before[i]
            lanes.store(row, lanes.add_multiple(lanes.load(row, _LANES), weight, state))


@inline_always
def _clear(buffers: Buffers) -> None:
    for j in range(buffers.piece_bends.size):
        buffers.piece_bends[j] = 0.0
    for j in range(buffers.own.size):
        buffers.own[j] = 0.0
    for j in range(buffers.pairs.size):
        buffers.pairs.flat[j] = 0.0


@jit_entry
def add_curvature(buffers: Buffers, hessian: Floats) -> None:
    """Add the last sums to the lower half of `hessian`, the pairs with their transpose."""
    pairs, own, n_nodes = buffers.pairs, buffers.own, buffers.own.size // TALLIES - 1
    for i in range(n_nodes):
        row, mirror = hessian[i], pairs[i // _LANES, :, i % _LANES]
        for j in range(i + 1):
            row[j] += pairs[np.uint64(j // _LANES), i, np.uint64(j % _LANES)] + mirror[j]
        for tally in range(TALLIES):  # the transpose has counted an event with itself again
            row[i] -= own[i * TALLIES + tally]
    for i in range(n_nodes, n_nodes + buffers.piece_bends.size):
        for j in range(n_nodes):
            hessian[i, j] += pairs[j // _LANES, i + 1, j % _LANES]
        hessian[i, i] += buffers.piece_bends[i - n_nodes]
