"""What one receiver's likelihood needs from the events once the decays are fixed.

Each weight has a *feature*: the sum of exp(-decay * age) over the past events of its source. The
underlying intensity is linear in the features. Coefficients are the K weights and then the P
baselines, in units of the receiver's mean rate, so that no sum depends on the unit of time.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core import steps
from tick_inhib.core.arrays import Floats, Integers
from tick_inhib.core.elementary import BLOCK
from tick_inhib.core.jit import inline, kernel
from tick_inhib.core.timeline import Arrivals, Timeline

#: A page holds BLOCK columns. The padding keeps its rows out of each other's cache lines.
PAGE_WIDTH = BLOCK + 8
_NEGLIGIBLE = 1e-70  # smaller features are set to 0, as subnormal numbers are slow


class Features(NamedTuple):
    decays: Floats  # (U,), ascending, in the unit of the timeline
    slots: Integers  # (U, D): the weight that goes with each decay and source, or -1
    pages: Floats  # (pages, K, PAGE_WIDTH): the features at the receiver's events
    checkpoints: Floats  # (blocks, U, D + 1): the features as each block opens
    peaks: Floats  # (U,): no feature ever exceeds these
    integrals: Floats  # (K + P,): of each feature and each piece, over the time observed
    rate: float


def allocate(
    timeline: Timeline, n_events: int, shape: tuple[int, int, int], n_pieces: int, rate: float
) -> Features:
    """Buffers for `shape` = (decays, sources, weights)."""
    n_modes, n_nodes, n_weights = shape
    integrals = np.zeros(n_weights + n_pieces)
    lengths = timeline.times[timeline.stops] - timeline.times[timeline.firsts]
    integrals[n_weights:] = rate * np.bincount(timeline.pieces, lengths, n_pieces)
    return Features(
        np.ones(n_modes),
        np.empty((n_modes, n_nodes), dtype=np.int64),
        np.empty((-(-n_events // BLOCK), n_weights, PAGE_WIDTH)),
        np.empty((len(timeline.firsts), n_modes, n_nodes + 1)),
        np.zeros(n_modes),
        integrals,
        rate,
    )


@inline
def _rescale(state: Floats, scale: float) -> None:
    for j in range(state.size):
        value = state[j] * scale
        state[j] = value if value > _NEGLIGIBLE else 0.0


@inline
def trace(
    nodes: Integers,
    fades: Floats,
    state: Floats,
    picks: Integers,
    factors: Floats,
    slots: Integers,
    pages: Floats,
    column: int,
) -> float:
    """Carry one decay's features (`state`) through a block, and return their peak.

    At the start of each gap in `picks`, they are written to the next column of `pages`, times
    that pick's factor. They fade through one shared scale, so an event costs O(1), not O(D).
    """
    scale, peak, m = 1.0, 0.0, 0
    for k in range(nodes.size):
        raised = state[nodes[k]] + 1.0 / scale
        state[nodes[k]] = raised
        peak = max(peak, raised * scale)
        while m < picks.size and picks[m] == k:
            page, place = pages[(column + m) // BLOCK], (column + m) % BLOCK
            factor = scale * factors[m] if factors[m] > _NEGLIGIBLE else 0.0
            for j in range(slots.size):
                if slots[j] >= 0:
                    page[slots[j], place] = state[j] * factor
            m += 1
        scale *= fades[k]
        if scale < _NEGLIGIBLE:
            _rescale(state, scale)
            scale = 1.0
    _rescale(state, scale)
    return peak


class Scratch(NamedTuple):
    """Buffers for one block."""

    fades: Floats  # (U, BLOCK)
    state: Floats  # (D + 1,)
    picks: Integers
    factors: Floats  # (U + 1, picks)


@kernel
def tune(
    features: Features, timeline: Timeline, arrivals: Arrivals, counts: Integers, scratch: Scratch
) -> None:
    """Compute everything in `features` from its decays and slots."""
    state, n_blocks = scratch.state, timeline.firsts.size
    for u in range(features.decays.size):
        decay, slots, fades = features.decays[u], features.slots[u], scratch.fades[u]
        for j in range(slots.size):
            if slots[j] >= 0:
                features.integrals[slots[j]] = counts[j] * features.rate / decay
        done, peak = int(np.int64(0)), 0.0  # typed, or Numba compiles `trace` for 0 as well
        _rescale(state, 0.0)
        for b in range(n_blocks):
            first, stop = timeline.firsts[b], timeline.stops[b]
            for j in range(state.size):
                features.checkpoints[b, u, j] = state[j]
            steps.fades(decay, timeline.times[first : stop + 1], fades)
            count = 0
            while done + count < arrivals.gaps.size and arrivals.gaps[done + count] < stop:
                scratch.picks[count] = arrivals.gaps[done + count] - first
                scratch.factors[0, count] = fades[scratch.picks[count]]
                count += 1
            nodes, picks = timeline.nodes[first:stop], scratch.picks[:count]
            reached = trace(
                nodes, fades, state, picks, scratch.factors[0], slots, features.pages, done
            )
            done, peak = done + count, max(peak, reached)
            if b + 1 == n_blocks or timeline.firsts[b + 1] != stop:  # a realization ends
                for j in range(slots.size):
                    if slots[j] >= 0:
                        features.integrals[slots[j]] -= state[j] * features.rate / decay
                _rescale(state, 0.0)
        features.peaks[u] = peak
