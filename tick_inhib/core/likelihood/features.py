"""What one receiver's likelihood needs from the events once the decays are fixed.

Each weight has a *feature*: the sum of exp(-decay * age) over the past events of its source. The
underlying intensity is linear in the features. Coefficients are the K weights and then the P
baselines, in units of the receiver's mean rate, so that no sum depends on the unit of time.

The features at the receiver's events make a matrix with a row for each weight. It is stored in
*pages* of `BLOCK` columns, each of which fits in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity import interval
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Arrivals, Timeline
from tick_inhib.core.util.fastmath import BLOCK, aligned_zeros
from tick_inhib.core.util.jit import inline, inline_always, jit_entry
from tick_inhib.core.util.typing import Floats, Integers

#: A page holds BLOCK columns. The padding keeps its rows out of each other's cache lines.
PAGE_WIDTH = BLOCK + 8
NEGLIGIBLE = 1e-70  # smaller features are set to 0, as subnormal numbers are slow
_BELOW_ROUNDING = 1e-20  # of the 1 that each event adds to its feature's integral


class Features(NamedTuple):
    decays: Floats  # (U,), ascending, in the unit of the timeline
    factors: Floats  # (U, gaps): the decay factors, shared by receivers with these decays
    slots: Integers  # (U, D): the weight that goes with each decay and source, or -1
    pages: Floats  # (pages, K, PAGE_WIDTH): the features at the receiver's events
    block_starts: Floats  # (blocks, U, D + 1): the features as each block opens
    integrals: Floats  # (K + P,): of each feature and each piece, over the time observed
    rate: float


def allocate(
    timeline: Timeline, n_events: int, n_components: int, layout: Layout, rate: float
) -> Features:
    """Buffers for a receiver with so many events and decays; `compute_features` fills them."""
    n_nodes, n_weights, n_pieces = layout.n_nodes, layout.n_weights, layout.baseline.n_pieces
    integrals = np.zeros(n_weights + n_pieces)
    integrals[n_weights:] = rate * timeline.spans
    return Features(
        np.ones(n_components),
        np.empty((n_components, 0)),
        np.empty((n_components, n_nodes), dtype=np.int64),
        aligned_zeros(-(-n_events // BLOCK), n_weights, PAGE_WIDTH),
        np.empty((len(timeline.firsts), n_components, n_nodes + 1)),
        integrals,
        rate,
    )


@jit_entry
def fill_decay_factors(decays: Floats, times: Floats, joins: Integers, factors: Floats) -> None:
    """Between two realizations they are 0, so that nothing is carried over."""
    for u in range(decays.size):
        interval.fill_decay_factors(decays[u], times, factors[u])
        for gap in joins:
            factors[u, gap] = 0.0


@jit_entry
def compute_features(
    features: Features, timeline: Timeline, arrivals: Arrivals, counts: Integers, state: Floats
) -> None:
    """Compute everything in `features` from its decays, decay factors and slots.

    `state` is a buffer for the feature of each source, and of the markers.
    """
    for u in range(features.decays.size):
        decay, slots = features.decays[u], features.slots[u]
        _rescale(state, 0.0)
        _trace(features, timeline, arrivals.gaps, u, state)
        _add_remnants(timeline, features.factors[u], state)
        for j in range(slots.size):
            if slots[j] >= 0:
                features.integrals[slots[j]] = (counts[j] - state[j]) * features.rate / decay


@inline_always
def _trace(features: Features, timeline: Timeline, gaps: Integers, u: int, state: Floats) -> None:
    """Carry one decay's features along the timeline, and write them at the end of each of `gaps`.

    They decay through one shared scale, so an event costs O(1).
    """
    nodes, factors, slots, done = timeline.nodes, features.factors[u], features.slots[u], 0
    for block in range(timeline.firsts.size):
        for j in range(state.size):
            features.block_starts[block, u, j] = state[j]
        scale, k, stop = 1.0, timeline.firsts[block], timeline.stops[block]
        while True:
            arrives = done < gaps.size and gaps[done] < stop
            until = gaps[done] + 1 if arrives else stop
            while k < until:
                if scale < NEGLIGIBLE:
                    _rescale(state, scale)
                    scale = 1.0
                state[nodes[np.uint64(k)]] += 1.0 / scale
                scale, k = scale * factors[np.uint64(k)], k + 1
            if not arrives:
                break
            page, place = divmod(np.uint64(done), np.uint64(BLOCK))
            left, done = scale if factors[k - 1] > NEGLIGIBLE else 0.0, done + 1
            for j in range(slots.size):
                if slots[j] >= 0:
                    features.pages[page, np.uint64(slots[j]), place] = state[j] * left
        _rescale(state, scale)


@inline
def _rescale(state: Floats, scale: float) -> None:
    for j in range(state.size):
        value = state[j] * scale
        state[j] = value if value > NEGLIGIBLE else 0.0


@inline_always
def _add_remnants(timeline: Timeline, factors: Floats, remnants: Floats) -> None:
    """Add the features at the end of each realization but the last."""
    for join in timeline.joins:
        k, left = join - 1, factors[join - 1]
        while k > 0 and left > _BELOW_ROUNDING:
            remnants[timeline.nodes[k]] += left
            k -= 1
            left *= factors[k]
