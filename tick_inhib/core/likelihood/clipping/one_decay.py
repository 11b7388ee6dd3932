"""Clipping for a receiver with one decay, where a gap has at most one restart time."""

from typing import NamedTuple

from tick_inhib.core.likelihood.clipping import pairs as pairing
from tick_inhib.core.likelihood.clipping import scans as scanning
from tick_inhib.core.likelihood.clipping.pairs import Pairs
from tick_inhib.core.likelihood.clipping.scans import LEAST_SLOPE, NEVER_SUBNORMAL, Scans
from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util.fastmath import BLOCK, aligned_zeros, log, log_product, split
from tick_inhib.core.util.jit import inline, jit_entry, vectorised
from tick_inhib.core.util.typing import Floats

#: Under smoothing, a gap with no restart is given up to this share of a restart's curvature, which
#: falls with its distance from one. Newton's steps then stop short of the kinks that lie ahead.
_TAIL = 0.4
#: A shorter gap, in time scales, is smoothed as one of this length is. It spares digits.
_SHORTEST_SMOOTHED = 1e-4


class Buffers(NamedTuple):
    scans: Scans
    pairs: Pairs
    lifts: Floats  # what smoothing has added to each gap's level,
    drops: Floats  # and taken off its state
    bends: Floats  # each gap's curvature, in the baseline alone


def allocate(layout: Layout) -> Buffers:
    scans, (lifts, drops, bends) = Scans.allocate(1, layout.n_nodes), aligned_zeros(3, PAGE_WIDTH)
    return Buffers(scans, Pairs.allocate(1, layout), lifts, drops, bends)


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

    Their Hessian is added to `buffers.pairs` from one block in every `stride`, unless that is 0.
    """
    scans, n_blocks, n_nodes = buffers.scans, timeline.firsts.size, features.slots.shape[1]
    decay, unit = features.decays[0], features.rate / features.decays[0]
    scanning.begin(features, coeffs, scans)
    pairs, excess, carried = buffers.pairs, 0.0, 0.0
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
            scanning.add_by_piece(buffers.bends[: factors.size], 1.0, pieces, pairs.piece_bends)
            nodes, before = timeline.nodes[first:stop], features.block_starts[block, 0]
            carried = pairing.carry_back(nodes, 0, 0, carried, pairs)
            pairing.add_block(nodes, factors, pieces, before, (0, 0), pairs)
            if stride > 1:
                pairing.add_start(before, carried, (0, 0), pairs)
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
    """Fill `bends`, and what `pairs` asks for."""
    scans, states, pairs = buffers.scans, buffers.scans.states[0], buffers.pairs
    for k in range(factors.size):
        level, factor = scans.levels[k], factors[k]
        left, rise = _left_at_restart(level, states[k], factor), level * (1.0 - factor)
        share = 1.0 if factor < left < 1.0 else 0.0
        if smoothing > 0.0:
            nearness = rise / max(rise + abs(level + states[k] * left), 1e-300)
            share = max(share, _TAIL * nearness**2 * (buffers.lifts[k] / level))
        bend = buffers.bends[k] = share * unit / max(level, LEAST_SLOPE)
        pairs.mixed[k], pairs.later[k] = bend * left, bend * left * left + NEVER_SUBNORMAL
        pairs.fading[k] = factor * factor
