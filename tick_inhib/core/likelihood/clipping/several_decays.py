"""Clipping for a receiver with several decays, where a gap can have several zero crossings.

Each crossing adds v v' / |slope| to the Hessian, where v is the features there and the slope is
that of the underlying intensity. Only this needs whole feature vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.clipping import scans as scanning
from tick_inhib.core.likelihood.clipping.brackets import Brackets, find_brackets
from tick_inhib.core.likelihood.clipping.roots import Roots, find_roots
from tick_inhib.core.likelihood.clipping.scans import LEAST_SLOPE, Scans
from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features, Scratch, trace
from tick_inhib.core.likelihood.gram import add_gram, add_piece_rows, padded
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util.fastmath import BLOCK, aligned_zeros
from tick_inhib.core.util.jit import inline_always, jit_entry, subroutine
from tick_inhib.core.util.typing import Floats, Integers


class Buffers(NamedTuple):
    scans: Scans
    brackets: Brackets
    roots: Roots
    pieces: Integers  # of a page of crossings
    #: Each crossing's gap, and what turns the features at its start into v / sqrt(|slope|).
    crossings: Scratch
    pages: Floats  # those vectors


def allocate(n_components: int, layout: Layout) -> Buffers:
    n_nodes, n_weights = layout.n_nodes, layout.n_weights
    return Buffers(
        Scans.allocate(n_components, n_nodes),
        Brackets.allocate(n_components),
        Roots.allocate(n_components),
        np.zeros(BLOCK, np.int32),
        Scratch.allocate(n_components + 1, n_nodes, BLOCK * (n_components + 2)),
        aligned_zeros(n_components + 2, padded(n_weights), PAGE_WIDTH),
    )


@jit_entry
def subtract_clipped(
    features: Features,
    timeline: Timeline,
    buffers: Buffers,
    coeffs: Floats,
    blocks: tuple[int, int],
    stride: int,
    integrals: Floats,
    hessian: Floats,
) -> None:
    """As `one_decay.subtract_clipped`, for a range of `blocks` and without smoothing."""
    scans, decays, n_weights = buffers.scans, features.decays, features.pages.shape[1]
    scanning.begin(features, coeffs, scans)
    for block in range(blocks[0], min(blocks[1], timeline.firsts.size)):
        first, stop = timeline.firsts[block], timeline.stops[block]
        pieces, size = timeline.pieces[first:stop], stop - first
        scanning.fill_states(features, timeline, block, scans)
        scanning.fill_lengths(timeline, block, scans.lengths)
        scanning.fill_levels(coeffs[n_weights:], pieces, size, scans.levels)
        find_brackets(decays, features.factors, first, size, scans, buffers.brackets)
        if not _clip_whole_gaps(features.factors, first, size, buffers):
            continue
        weight = features.rate * stride if stride and block % stride == 0 else 0.0
        count = _clip_at_crossings(decays, size, weight, buffers)
        scanning.add_by_piece(
            scans.zero_times[:size], -features.rate, pieces, integrals[n_weights:]
        )
        scanning.credit_sources(features, timeline, block, scans)
        if weight and count:
            _add_crossings(features, timeline, block, count, buffers, hessian)
    scanning.subtract_credit(features, scans, integrals)


@inline_always
def _clip_whole_gaps(factors: Floats, first: int, size: int, buffers: Buffers) -> bool:
    """Count the zero-intensity intervals' ends that are a gap's; False if there is no interval.

    An interval counts as its start less its end.
    """
    starts, ends, scans, found = buffers.brackets.starts, buffers.brackets.ends, buffers.scans, 0
    for k in range(size):
        scans.zero_times[k] = 0.0 if ends[k] > 0.0 else scans.lengths[k]
        found += buffers.brackets.counts[k] + (not starts[k] > 0.0)
    for u in range(factors.shape[0] if found else 0):
        lost, own = scans.lost[u], factors[u, first:]
        for k in range(size):
            lost[k] = (not starts[k] > 0.0) - (not ends[k] > 0.0) * own[k]
    return found > 0


@inline_always
def _clip_at_crossings(decays: Floats, size: int, weight: float, buffers: Buffers) -> int:
    """Count the other ends, and return how many. With a `weight`, fill `buffers.crossings`."""
    brackets, roots, picks = buffers.brackets, buffers.roots, buffers.crossings.picks
    done = k = c = int(np.int64(0))  # typed, or Numba compiles what follows for 0 as well
    while k < size:
        filled = 0
        while k < size and filled < BLOCK:
            if c < brackets.counts[k]:
                m, falls = np.uint64(filled), (brackets.starts[k] > 0.0) == (c % 2 == 0)
                picks[np.uint64(done + filled)], roots.signs[m] = k, 1.0 if falls else -1.0
                roots.lows[m], roots.highs[m] = brackets.lows[c, k], brackets.highs[c, k]
                roots.levels[m], roots.times[m] = buffers.scans.levels[k], brackets.guesses[c, k]
                filled, c = filled + 1, c + 1
            if c >= brackets.counts[k]:
                k, c = k + 1, 0
        _clip_page(decays, done, int(np.int64(filled)), weight, buffers)
        done += filled
    return done


@subroutine
def _clip_page(decays: Floats, done: int, size: int, weight: float, buffers: Buffers) -> None:
    roots, scans, gaps = buffers.roots, buffers.scans, buffers.crossings.picks[done:]
    for u in range(decays.size):
        states, gathered = scans.states[u], roots.states[u]
        for m in range(size):
            gathered[m] = states[np.uint64(gaps[m])]
    find_roots(decays, size, roots)
    for m in range(size):
        scans.zero_times[np.uint64(gaps[m])] -= roots.signs[m] * roots.times[m]
    for u in range(decays.size):
        lost, factors = scans.lost[u], roots.factors[u]
        for m in range(size):
            lost[np.uint64(gaps[m])] += roots.signs[m] * factors[m]
    if weight:
        _fill_multipliers(decays, size, weight, roots, buffers.crossings.multipliers, done)


@inline_always
def _fill_multipliers(
    decays: Floats, size: int, weight: float, roots: Roots, multipliers: Floats, done: int
) -> None:
    """The last row of `multipliers` is the baseline's."""
    common = multipliers[decays.size, done : done + size]
    for m in range(size):
        common[m] = 0.0
    for u in range(decays.size):
        states, factors, decay = roots.states[u], roots.factors[u], decays[u]
        for m in range(size):
            common[m] += decay * states[m] * factors[m]
    for m in range(size):
        common[m] = math.sqrt(weight / max(abs(common[m]), LEAST_SLOPE * decays[0]))
    for u in range(decays.size):
        factors, out = roots.factors[u], multipliers[u, done:]
        for m in range(size):
            out[m] = factors[m] * common[m]


@inline_always
def _add_crossings(
    features: Features,
    timeline: Timeline,
    block: int,
    count: int,
    buffers: Buffers,
    hessian: Floats,
) -> None:
    first, stop = timeline.firsts[block], timeline.stops[block]
    crossings, pages, n_components = buffers.crossings, buffers.pages, features.decays.size
    for u in range(n_components):
        for j in range(crossings.state.size):
            crossings.state[j] = features.block_starts[block, u, j]
        nodes, factors = timeline.nodes[first:stop], features.factors[u, first:stop]
        trace(nodes, factors, crossings, count, u, features.slots[u], pages, 0)
    for low in range(0, count, BLOCK):
        common = crossings.multipliers[n_components, low : min(low + BLOCK, count)]
        add_gram(pages[low // BLOCK], common.size, hessian)
        pieces = buffers.pieces[: common.size if timeline.pieces.size else 0]
        for m in range(pieces.size):
            pieces[m] = timeline.pieces[first + crossings.picks[low + m]]
        add_piece_rows(pages[low // BLOCK], features.pages.shape[1], pieces, common, hessian)
