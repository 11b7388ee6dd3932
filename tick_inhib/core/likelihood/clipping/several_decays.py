"""Clipping for a receiver with several decays, where a gap can have several zero crossings."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.clipping import scans as scanning
from tick_inhib.core.likelihood.clipping.brackets import Brackets, find_brackets
from tick_inhib.core.likelihood.clipping.crossings import Crossings, add_curvature, allocate_pairs
from tick_inhib.core.likelihood.clipping.pairs import Pairs
from tick_inhib.core.likelihood.clipping.roots import Roots, find_roots
from tick_inhib.core.likelihood.clipping.scans import Scans
from tick_inhib.core.likelihood.features import Features
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util.fastmath import BLOCK
from tick_inhib.core.util.jit import inline_always, jit_entry, subroutine
from tick_inhib.core.util.typing import Floats


class Buffers(NamedTuple):
    scans: Scans
    brackets: Brackets
    roots: Roots
    crossings: Crossings
    pairs: Pairs


def allocate(n_components: int, layout: Layout) -> Buffers:
    return Buffers(
        Scans.allocate(n_components, layout.n_nodes),
        Brackets.allocate(n_components),
        Roots.allocate(n_components),
        Crossings.allocate(layout),
        allocate_pairs(n_components, layout),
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
    """As `one_decay.subtract_clipped`, for a range of `blocks` and without smoothing.

    A part of the Hessian goes straight to `hessian`.
    """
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
        gap = skipped = 0
        while gap < size:
            count, gap, skipped = _fill_page(gap, skipped, size, buffers)
            _clip_at_crossings(decays, count, buffers)
            if weight and count:
                page = buffers.roots, count, weight, buffers.crossings, buffers.pairs
                add_curvature(features, timeline, block, *page, hessian)
        scanning.add_by_piece(
            scans.zero_times[:size], -features.rate, pieces, integrals[n_weights:]
        )
        scanning.credit_sources(features, timeline, block, scans)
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
def _fill_page(k: int, c: int, size: int, buffers: Buffers) -> tuple[int, int, int]:
    """Hand brackets to `roots`, from the c-th of gap k on; how many, and where to go on."""
    brackets, roots, filled = buffers.brackets, buffers.roots, 0
    while k < size and filled < BLOCK:
        if c < brackets.counts[k]:
            m, falls = np.uint64(filled), (brackets.starts[k] > 0.0) == (c % 2 == 0)
            roots.gaps[m], roots.signs[m] = k, 1.0 if falls else -1.0
            roots.lows[m], roots.highs[m] = brackets.lows[c, k], brackets.highs[c, k]
            roots.levels[m], roots.times[m] = buffers.scans.levels[k], brackets.guesses[c, k]
            filled, c = filled + 1, c + 1
        if c >= brackets.counts[k]:
            k, c = k + 1, 0
    return int(np.int64(filled)), k, c  # typed, or Numba compiles what follows for 0 as well


@subroutine
def _clip_at_crossings(decays: Floats, count: int, buffers: Buffers) -> None:
    """Count the zero-intensity intervals' other ends, for a page of brackets."""
    roots, scans, gaps = buffers.roots, buffers.scans, buffers.roots.gaps
    for u in range(decays.size):
        states, gathered = scans.states[u], roots.states[u]
        for m in range(count):
            gathered[m] = states[gaps[m]]
    find_roots(decays, count, roots)
    for m in range(count):
        scans.zero_times[gaps[m]] -= roots.signs[m] * roots.times[m]
    for u in range(decays.size):
        lost, factors = scans.lost[u], roots.factors[u]
        for m in range(count):
            lost[gaps[m]] += roots.signs[m] * factors[m]
