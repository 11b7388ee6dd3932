"""What clipping at zero takes off one receiver's linear compensator, with the derivatives.

The compensator is the integral of the underlying intensity, less its integral over the
zero-intensity intervals. Block by block, a forward scan gives the kernel states, these give the
zero-intensity intervals, and a backward scan credits those to the events that caused them. That is
O(1) per event. Only the Hessian needs whole feature vectors, and only at zero crossings.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity import interval, zero_crossings
from tick_inhib.core.intensity.zero_crossings import Work, find_crossings
from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features, Scratch, trace
from tick_inhib.core.likelihood.gram import add_gram
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util.fastmath import BLOCK, log_product, split
from tick_inhib.core.util.jit import inline, inline_always, jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers

# At a baseline of 0 a cooldown never ends and the curvature is infinite. These stand in for it.
_LEAST_BASELINE = 1e-100
_LEAST_SLOPE = 1e-6  # times the decay

#: An evaluation's `order` is 1 for the gradient, and 2 for the Hessian too. The third asks for
#: an approximate Hessian, which is enough to choose Newton's direction: on a long record, it takes
#: the zero crossings from a sample of the blocks.
STEERING = 3
_STEERING_BLOCKS = 128  # enough for a Hessian that is only used for a direction
_TALLIES = 32  # separate running sums for each source; see `_scan_backward`


class ClippingBuffers(NamedTuple):
    """Buffers for the scans."""

    jumps: Floats  # (U, D + 1): the weights by source
    states: Floats  # (U, BLOCK): as each gap opens
    lost: Floats  # (U, BLOCK): the share of each state that decays at zero intensity
    credit: Floats  # (U, (D + 1) * _TALLIES): that share, summed by source
    column: Floats  # (U,): the states of one gap
    pages: Floats  # the vectors whose outer products make up the Hessian
    work: Work


def allocate(n_components: int, n_nodes: int, n_rows: int) -> ClippingBuffers:
    return ClippingBuffers(
        np.zeros((n_components, n_nodes + 1)),
        np.empty((n_components, BLOCK)),
        np.empty((n_components, BLOCK)),
        np.empty((n_components, (n_nodes + 1) * _TALLIES)),
        np.empty(n_components),
        np.zeros((n_components + 1, n_rows, PAGE_WIDTH)),
        zero_crossings.workspace(n_components),
    )


@inline
def _scan_forward(
    nodes: Integers, factors: Floats, jumps: Floats, state: float, states: Floats
) -> None:
    """Write the kernel state at the start of each gap, from the `state` just before the first.

    Both scans take two steps at once, as each step would otherwise wait for the one before.
    """
    state = states[0] = state + jumps[nodes[0]]
    for pair in range((nodes.size - 1) // 2):
        k = 2 * pair
        one, two = jumps[nodes[k + 1]], jumps[nodes[k + 2]]
        states[k + 1] = state * factors[k] + one
        state = states[k + 2] = state * (factors[k] * factors[k + 1]) + (one * factors[k + 1] + two)
    if nodes.size % 2 == 0:
        k = nodes.size - 1
        states[k] = state * factors[k - 1] + jumps[nodes[k]]


@inline
def _scan_backward(nodes: Integers, factors: Floats, lost: Floats, credit: Floats) -> float:
    """Add to `credit`, by source, the share of each event's jump that decays at zero intensity.

    `lost` holds that share for each gap alone, and is left holding it from each gap on. The result
    is the share for a jump in the first gap. `credit` has `_TALLIES` places for each source, so
    that one addition seldom waits for another.
    """
    later = lost[nodes.size - 1] if nodes.size % 2 else 0.0
    for pair in range(nodes.size // 2):
        k = np.uint64(2 * (nodes.size // 2 - 1 - pair))
        after = k + np.uint64(1)
        one, two = lost[after], lost[k]
        lost[after] = later * factors[after] + one
        later = lost[k] = later * (factors[k] * factors[after]) + (one * factors[k] + two)
    for gap in range(nodes.size):
        credit[np.uint64(_TALLIES * nodes[gap] + (gap & (_TALLIES - 1)))] += lost[gap]
    return later


@vectorised
def _clip_one_decay(baseline: float, states: Floats, factors: Floats, lost: Floats) -> float:
    """Fill `lost`, and return the time at zero intensity times the decay."""
    mantissas, exponents, n_clipped = 1.0, 0, 0
    for k in range(states.size):
        n_clipped += states[k] < -baseline
    for k in range(states.size if n_clipped else 0):
        factor = max(factors[k], 1.0 / interval.depth(baseline, states[k]))
        lost[k] = 1.0 - factor
        mantissa, exponent = split(factor)
        mantissas *= mantissa
        exponents += exponent
    return -log_product(mantissas, exponents)


@inline_always
def _crossings_of_one_decay(
    baseline: float, decay: float, states: Floats, factors: Floats, scratch: Scratch
) -> int:
    count = 0
    for k in range(states.size):
        scratch.picks[count] = k
        count += (states[k] < -baseline) & (states[k] * factors[k] > -baseline)
    weight = 1.0 / math.sqrt(decay * max(baseline, _LEAST_SLOPE))
    for m in range(count):
        scratch.multipliers[0, m] = weight / interval.depth(baseline, states[scratch.picks[m]])
        scratch.multipliers[1, m] = weight
    return count


@inline_always
def _clip_several_decays(
    baseline: float,
    features: Features,
    times: Floats,
    first: int,
    buffers: ClippingBuffers,
    scratch: Scratch,
    work: Floats,
) -> tuple[float, int]:
    decays, column, n_components = features.decays, buffers.column, buffers.column.size
    zero_time, count = 0.0, 0
    for k in range(times.size - 1):
        lowest = highest = baseline
        for u in range(n_components):
            column[u], buffers.lost[u, k] = buffers.states[u, k], 0.0
            lowest += min(column[u], column[u] * features.factors[u, first + k])
            highest += max(column[u], column[u] * features.factors[u, first + k])
        if lowest >= 0.0:
            continue
        gap = times[k + 1] - times[k]
        found = find_crossings(baseline, column, decays, gap, work) if highest > 0.0 else 0
        # A zero-intensity interval counts as its start less its end; each crossing is one of them.
        sign = 1.0 if interval.underlying(baseline, column, work) > 0.0 else -1.0
        if sign < 0.0:
            for u in range(n_components):
                buffers.lost[u, k] = 1.0
        for c in range(found):
            at, slope = work[zero_crossings.CROSSINGS, c], 0.0
            for u in range(n_components):
                factor = scratch.multipliers[u, count] = interval.decay_factor(decays[u], at)
                buffers.lost[u, k] += sign * factor
                slope += decays[u] * column[u] * factor
            weight = math.sqrt(features.rate / max(abs(slope), _LEAST_SLOPE * decays[0]))
            for u in range(n_components):
                scratch.multipliers[u, count] *= weight
            scratch.picks[count], scratch.multipliers[n_components, count] = k, weight
            zero_time -= sign * at
            sign = -sign
            count += 1
        if sign < 0.0:
            zero_time += gap
            for u in range(n_components):
                buffers.lost[u, k] -= features.factors[u, first + k]
    return zero_time, count


@inline
def _clip_block(
    baseline: float,
    features: Features,
    times: Floats,
    first: int,
    needs_hessian: bool,
    buffers: ClippingBuffers,
    scratch: Scratch,
    work: Work,
) -> tuple[float, int]:
    """Fill `buffers.lost` for a block; return its time at zero intensity and its zero crossings.

    Each crossing adds v v' / |slope| to the Hessian, where v is the features there and the slope is
    that of the underlying intensity. If `needs_hessian`, `scratch` gets each crossing's gap, and
    the multipliers that turn the features at the start of that gap into v / sqrt(|slope|).
    """
    if work is not None:
        return _clip_several_decays(baseline, features, times, first, buffers, scratch, work)
    baseline, decay = max(baseline, _LEAST_BASELINE), features.decays[0]
    states, factors = buffers.states[0, : times.size - 1], features.factors[0, first:]
    zero_time = _clip_one_decay(baseline, states, factors, buffers.lost[0]) / decay
    if not needs_hessian or zero_time == 0.0:
        return zero_time, 0
    return zero_time, _crossings_of_one_decay(
        baseline, decay / features.rate, states, factors, scratch
    )


@jit_entry
def subtract_clipped(
    features: Features,
    timeline: Timeline,
    buffers: ClippingBuffers,
    scratch: Scratch,
    coeffs: Floats,
    gradient: Floats,
    hessian: Floats,
    order: int,
) -> None:
    """Take the zero-intensity intervals off the compensator's `gradient`, and add their Hessian."""
    n_components = interval.n_components(buffers.column, buffers.work)
    n_weights = features.pages.shape[1]
    stride = max(timeline.firsts.size // _STEERING_BLOCKS, 1) if order == STEERING else 1
    credit, pages, filled = buffers.credit, buffers.pages, int(np.int64(0))
    for u in range(n_components):
        for j in range(credit.shape[1]):
            credit[u, j] = 0.0
        for j in range(features.slots.shape[1]):
            buffers.jumps[u, j] = coeffs[features.slots[u, j]] if features.slots[u, j] >= 0 else 0.0
    for b in range(timeline.firsts.size):
        first, stop, piece = timeline.firsts[b], timeline.stops[b], n_weights + timeline.pieces[b]
        times, nodes = timeline.times[first : stop + 1], timeline.nodes[first:stop]
        needs_hessian = order > 1 and b % stride == 0
        for u in range(n_components):
            factors, jumps = features.factors[u, first:stop], buffers.jumps[u]
            state = 0.0
            for j in range(jumps.size):
                state += jumps[j] * features.block_starts[b, u, j]
            _scan_forward(nodes, factors, jumps, state, buffers.states[u])
        zero_time, count = _clip_block(
            coeffs[piece], features, times, first, needs_hessian, buffers, scratch, buffers.work
        )
        if zero_time == 0.0:
            continue
        gradient[piece] -= zero_time * features.rate
        for u in range(n_components):
            credited = credit[u]
            later = _scan_backward(
                nodes, features.factors[u, first:stop], buffers.lost[u], credited
            )
            for j in range(scratch.state.size):
                credited[j * _TALLIES] += later * features.block_starts[b, u, j]
        if not needs_hessian or count == 0:
            continue
        for u in range(n_components + 1):
            for m in range(count):
                scratch.multipliers[u, m] *= math.sqrt(stride)
        for u in range(n_components):
            for j in range(scratch.state.size):
                scratch.state[j] = features.block_starts[b, u, j]
            factors = features.factors[u, first:stop]
            trace(nodes, factors, scratch, count, u, features.slots[u], pages, filled)
        for m in range(count):
            page, place = pages[(filled + m) // BLOCK], (filled + m) % BLOCK
            for p in range(n_weights, coeffs.size):
                page[p, place] = scratch.multipliers[n_components, m] if p == piece else 0.0
        filled += count
        if filled >= BLOCK // 2:
            _flush(pages, filled, hessian)
            filled = 0
    _flush(pages, filled, hessian)
    for u in range(n_components):
        for j in range(features.slots.shape[1]):
            for tally in range(_TALLIES if features.slots[u, j] >= 0 else 0):
                lost = credit[u, j * _TALLIES + tally]
                gradient[features.slots[u, j]] -= lost * features.rate / features.decays[u]


@inline
def _flush(pages: Floats, filled: int, hessian: Floats) -> None:
    for first in range(0, filled, BLOCK):
        add_gram(pages[first // BLOCK], min(filled - first, BLOCK), hessian)
