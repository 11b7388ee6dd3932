"""Clipping for several receivers in one pass, if they share one decay and have one piece each.

Every receiver must look at every gap between any two events. With a lane of a vector register for
each, many take little longer than one. The pass gives first derivatives only.
"""

import numpy as np

from tick_inhib.core.likelihood.clipping.scans import LEAST_BASELINE
from tick_inhib.core.likelihood.features import Features
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util import lanes
from tick_inhib.core.util.fastmath import BLOCK, aligned_zeros, log_product, split
from tick_inhib.core.util.jit import inline_always, jit_entry
from tick_inhib.core.util.typing import Floats, Integers

#: The most receivers in a pass, and the fewest for which it is faster than one pass for each.
MOST, FEWEST = 16, 6
_PRODUCTS = 8 * MOST  # running products, so that a loop over them is worth vectorising


def clipped_integrals(features: Features, timeline: Timeline, coeffs: Floats) -> Floats:
    """What the zero-intensity intervals take off the gradient of each receiver's compensator.

    `coeffs` and the result have a row for each, in the user's units. `features` may be any one's.
    """
    (count, size), decay = coeffs.shape, features.decays.item()
    drops, credit = aligned_zeros(2, size, MOST)  # the last row is for the markers
    levels, zero_times = np.ones(MOST), np.zeros(_PRODUCTS)
    drops[:-1, :count] = -coeffs[:, :-1].T
    levels[:count] = np.maximum(coeffs[:, -1] / decay, LEAST_BASELINE)
    products = np.ones(_PRODUCTS), np.zeros(_PRODUCTS, np.int64)
    lefts = aligned_zeros(BLOCK, MOST)
    buffers = lefts, lefts.reshape(-1, _PRODUCTS), *products
    _clip(features, timeline, drops, levels, *buffers, credit, zero_times)
    credit[-1] = zero_times.reshape(-1, MOST).sum(axis=0) / decay
    return credit[:, :count].T


@jit_entry
def _clip(
    features: Features,
    timeline: Timeline,
    drops: Floats,
    levels: Floats,
    lefts: Floats,
    wide: Floats,
    mantissas: Floats,
    exponents: Integers,
    credit: Floats,
    zero_times: Floats,
) -> None:
    """As `one_decay` does. `lefts` gets the decay factor over each gap's time at zero intensity."""
    level, depth = lanes.load(levels, MOST), lanes.load(drops[-1], MOST)
    for block in range(timeline.firsts.size):
        first, stop = timeline.firsts[block], timeline.stops[block]
        nodes, factors = timeline.nodes[first:stop], features.factors[0, first:stop]
        factor = features.factors[0, first - 1]  # at the very start, `depth` is 0
        for k in range(nodes.size):
            depth = lanes.add_multiple(lanes.load(drops[nodes[k]], MOST), factor, depth)
            factor, left = factors[k], lanes.divide(level, lanes.maximum(depth, level))
            lanes.store(lefts[k], lanes.maximum(left, factor))
        for n in range(timeline.joins_before[block], timeline.joins_before[block + 1]):
            _leave_whole(lefts[timeline.joins[n] - first])
        for k in range(nodes.size, BLOCK):
            _leave_whole(lefts[k])
        _multiply(wide, mantissas, exponents)
        _credit_sources(nodes, factors, lefts, features.block_starts[block, 0], credit)
    for c in range(zero_times.size):
        zero_times[c] = -log_product(mantissas[c], exponents[c])


@inline_always
def _leave_whole(lefts: Floats) -> None:
    for lane in range(MOST):
        lefts[lane] = 1.0


@inline_always
def _multiply(rows: Floats, mantissas: Floats, exponents: Integers) -> None:
    for n in range(rows.shape[0]):
        row = rows[n]
        for c in range(row.size):
            mantissas[c], exponent = split(mantissas[c] * row[c])
            exponents[c] += exponent


@inline_always
def _credit_sources(
    nodes: Integers, factors: Floats, lefts: Floats, before: Floats, credit: Floats
) -> None:
    later = lanes.add_multiple(0.0, 0.0, lanes.load(lefts[0], MOST))
    for back in range(nodes.size):
        k = np.uint64(nodes.size - 1 - back)
        lost = lanes.add_multiple(1.0, -1.0, lanes.load(lefts[k], MOST))
        later, row = lanes.add_multiple(lost, factors[k], later), credit[nodes[k]]
        lanes.store(row, lanes.add_multiple(lanes.load(row, MOST), 1.0, later))
    for j in range(before.size):
        lanes.store(credit[j], lanes.add_multiple(lanes.load(credit[j], MOST), before[j], later))
