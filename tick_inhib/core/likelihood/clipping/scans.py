"""The passes over a block that any number of decays needs: to the states, and back to the sources.

Both scans take four steps at once, as each step would otherwise wait for the one before. Their
indices are unsigned, which spares Numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features
from tick_inhib.core.likelihood.gram import dot
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util.fastmath import aligned_zeros
from tick_inhib.core.util.jit import inline, subroutine, vectorised
from tick_inhib.core.util.typing import Floats, Integers

# At a baseline of 0 a cooldown never ends and the curvature is infinite. These stand in for it.
LEAST_BASELINE = 1e-100
LEAST_SLOPE = 1e-6  # times the decay
TALLIES = 4  # running sums for each source, so that one addition seldom waits for another
NEVER_SUBNORMAL = 1e-100  # added to sums that only shrink, as subnormal numbers are slow


class Scans(NamedTuple):
    """Buffers. Those of the size of a block have an entry for each gap."""

    jumps: Floats  # (U, D + 1): the weights by source
    credit: Floats  # (U, (D + 1) * TALLIES): `lost`, summed by the source that it came from
    states: Floats  # (U, BLOCK): as each gap opens
    lost: Floats  # (U, BLOCK): the share of each state that decays at zero intensity
    zero_times: Floats  # the time at zero intensity; for one decay, in its time scales
    lengths: Floats  # 0 between two realizations
    levels: Floats  # the baseline

    @classmethod
    def allocate(cls, n_components: int, n_nodes: int) -> "Scans":
        jumps, credit = (np.zeros((n_components, (n_nodes + 1) * n)) for n in (1, TALLIES))
        states, lost = aligned_zeros(2, n_components, PAGE_WIDTH)
        return cls(jumps, credit, states, lost, *aligned_zeros(3, PAGE_WIDTH))


def unit_jumps(width: int) -> Floats:
    """What an event adds to a tile of features: a row for each source in it, and for any other."""
    units = aligned_zeros(width + 1, width)
    units += np.eye(width + 1, width) + NEVER_SUBNORMAL
    return units


@inline
def begin(features: Features, coeffs: Floats, scans: Scans) -> None:
    for u in range(features.decays.size):
        for j in range(scans.credit.shape[1]):
            scans.credit[u, j] = 0.0
        for j in range(features.slots.shape[1]):
            scans.jumps[u, j] = coeffs[features.slots[u, j]] if features.slots[u, j] >= 0 else 0.0


@inline
def fill_states(features: Features, timeline: Timeline, block: int, scans: Scans) -> None:
    """Between two realizations they are 0, so that nothing is clipped there."""
    first, stop = timeline.firsts[block], timeline.stops[block]
    for u in range(features.decays.size):
        jumps, states = scans.jumps[u], scans.states[u]
        before = dot(jumps, features.block_starts[block, u])
        _scan_forward(
            timeline.nodes[first:stop], features.factors[u, first:], jumps, before, states
        )
        for n in range(timeline.joins_before[block], timeline.joins_before[block + 1]):
            states[timeline.joins[n] - first] = 0.0


@inline
def fill_levels(baselines: Floats, pieces: Integers, size: int, levels: Floats) -> None:
    """`pieces` are a block's, or empty."""
    for k in range(size):
        levels[k] = max(baselines[0], LEAST_BASELINE)
    for k in range(pieces.size):
        levels[k] = max(baselines[np.uint32(pieces[k])], LEAST_BASELINE)


@vectorised
def add_by_piece(values: Floats, scale: float, pieces: Integers, totals: Floats) -> float:
    """Add a block's `values`, times `scale`, to the total of each gap's piece; return their sum."""
    whole = run = 0.0
    for k in range(values.size):
        whole += values[k]
    if not pieces.size:
        totals[0] += scale * whole
    for k in range(pieces.size if whole else 0):
        run += values[k]
        if k + 1 == pieces.size or pieces[k + 1] != pieces[k]:
            totals[pieces[k]] += scale * run
            run = 0.0
    return whole


@inline
def fill_lengths(timeline: Timeline, block: int, lengths: Floats) -> None:
    first, stop = timeline.firsts[block], timeline.stops[block]
    opens, closes = timeline.times[first:stop], timeline.times[first + 1 :]
    for k in range(opens.size):
        lengths[k] = closes[k] - opens[k]
    for n in range(timeline.joins_before[block], timeline.joins_before[block + 1]):
        lengths[timeline.joins[n] - first] = 0.0


@inline
def credit_sources(features: Features, timeline: Timeline, block: int, scans: Scans) -> None:
    """Credit `scans.lost` to the sources of the events that made up each state."""
    first, stop = timeline.firsts[block], timeline.stops[block]
    for u in range(features.decays.size):
        credit, before = scans.credit[u], features.block_starts[block, u]
        nodes, factors = timeline.nodes[first:stop], features.factors[u, first:]
        later = scan_backward(nodes, factors, 0.0, scans.lost[u], credit)
        for j in range(before.size):
            credit[np.uint64(j * TALLIES)] += later * before[j]


@inline
def subtract_credit(features: Features, scans: Scans, integrals: Floats) -> None:
    for u in range(features.decays.size):
        for j in range(features.slots.shape[1]):
            for tally in range(TALLIES if features.slots[u, j] >= 0 else 0):
                lost = scans.credit[u, j * TALLIES + tally]
                integrals[features.slots[u, j]] -= lost * features.rate / features.decays[u]


@inline
def _four_from(k: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    return np.uint64(k), np.uint64(k + 1), np.uint64(k + 2), np.uint64(k + 3)


@subroutine
def _scan_forward(
    nodes: Integers, factors: Floats, jumps: Floats, state: float, states: Floats
) -> None:
    """Write the kernel state at the start of each gap, from the `state` just before the first."""
    state = states[0] = state + jumps[nodes[0]]
    later, out = nodes[1:], states[1:]
    for four in range(later.size // 4):
        a, b, c, d = _four_from(4 * four)
        f0, f1, f2, f3 = factors[a], factors[b], factors[c], factors[d]
        j0, j1, j2, j3 = jumps[later[a]], jumps[later[b]], jumps[later[c]], jumps[later[d]]
        step = out[a] = state * f0 + j0
        step = out[b] = step * f1 + j1
        out[c] = step * f2 + j2
        state = out[d] = state * ((f0 * f1) * (f2 * f3)) + (((j0 * f1 + j1) * f2 + j2) * f3 + j3)
    for k in range(later.size // 4 * 4, later.size):
        state = out[k] = state * factors[k] + jumps[later[k]]


@subroutine
def scan_backward(
    nodes: Integers, factors: Floats, later: float, shares: Floats, credit: Floats
) -> float:
    """Turn each gap's own share of a jump into that from the gap on, and credit it to the source.

    `later` is the share from the end of the last gap on. The result is that from the first.
    """
    n_fours, tallies = nodes.size // 4, np.uint64(TALLIES)
    for k in range(nodes.size - 1, 4 * n_fours - 1, -1):
        later = shares[k] = later * factors[k] + shares[k]
        credit[tallies * nodes[k]] += later
    t0, t1, t2, t3 = _four_from(0)
    for four in range(n_fours):
        d, c, b, a = _four_from(4 * (n_fours - 1 - four))
        f0, f1, f2, f3 = factors[a], factors[b], factors[c], factors[d]
        s0, s1, s2, s3 = shares[a], shares[b], shares[c], shares[d]
        step = shares[a] = later * f0 + s0
        credit[tallies * nodes[a] + t0] += step
        step = shares[b] = step * f1 + s1
        credit[tallies * nodes[b] + t1] += step
        step = shares[c] = step * f2 + s2
        credit[tallies * nodes[c] + t2] += step
        later = later * ((f0 * f1) * (f2 * f3)) + (((s0 * f1 + s1) * f2 + s2) * f3 + s3)
        shares[d] = later
        credit[tallies * nodes[d] + t3] += later
    return later
