"""The Hessian that the zero crossings of a sum of exponentials add.

Each adds v v' / |slope|, where v is the features there and the slope is that of the underlying
intensity. That is summed as outer products, or as `pairs` of events where those cost less.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.clipping import pairs as pairing
from tick_inhib.core.likelihood.clipping.pairs import TILE, Pairs
from tick_inhib.core.likelihood.clipping.roots import Roots
from tick_inhib.core.likelihood.clipping.scans import LEAST_SLOPE, NEVER_SUBNORMAL, unit_jumps
from tick_inhib.core.likelihood.features import NEGLIGIBLE, PAGE_WIDTH, Features
from tick_inhib.core.likelihood.gram import add_gram, add_piece_rows, padded
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util import lanes
from tick_inhib.core.util.fastmath import BLOCK, VECTOR, aligned_zeros
from tick_inhib.core.util.jit import inline, inline_always, subroutine
from tick_inhib.core.util.typing import Floats, Integers

#: In products of an outer product: the cost of one entry of v, of adding a page's sum to an entry
#: of the Hessian, and of an event in a pass of pairs.
_ENTRY_COST, _PAGE_COST, _PASS_COST = 30, 30, 80


class Crossings(NamedTuple):
    """Buffers for a page of crossings. Sources are taken in tiles of `VECTOR`."""

    pieces: Integers
    scales: Floats  # 1 / sqrt(|slope|)
    page: Floats  # v times those
    units: Floats
    history: Floats  # (BLOCK, VECTOR): a tile's features for one decay, as each gap opens

    @classmethod
    def allocate(cls, layout: Layout) -> "Crossings":
        page = aligned_zeros(padded(layout.n_weights), PAGE_WIDTH)
        pieces, scales = np.zeros(BLOCK, np.int32), aligned_zeros(BLOCK)
        return cls(pieces, scales, page, unit_jumps(VECTOR), aligned_zeros(BLOCK, VECTOR))


@inline
def _are_pairs_faster(shape: tuple[int, ...], n_weights: int, count: int, size: int) -> bool:
    """For slots of this `shape`, and `count` crossings in `size` gaps."""
    passes = shape[0] ** 2 * -(-shape[1] // TILE)
    outer = n_weights * (0.5 * n_weights * (count + _PAGE_COST) + _ENTRY_COST * count)
    return passes * size * _PASS_COST < outer


def allocate_pairs(n_components: int, layout: Layout) -> Pairs:
    """Empty, unless they would pay with one crossing in a gap."""
    shape = n_components, layout.n_nodes
    pay = _are_pairs_faster.py_func(shape, layout.n_weights, BLOCK, BLOCK)  # type: ignore[attr-defined]
    return Pairs.allocate(n_components if pay else 0, layout)


@subroutine
def add_curvature(
    features: Features,
    timeline: Timeline,
    block: int,
    roots: Roots,
    count: int,
    weight: float,
    buffers: Crossings,
    pairs: Pairs,
    hessian: Floats,
) -> None:
    """Add that of the first `count` roots, times `weight`, to `hessian` or to `pairs`."""
    first, gaps, scales = timeline.firsts[block], roots.gaps[:count], buffers.scales[:count]
    size, pieces = gaps[-1] + 1, buffers.pieces[: count if timeline.pieces.size else 0]
    for m in range(pieces.size):
        pieces[m] = timeline.pieces[first + gaps[m]]
    _fill_scales(features.decays, roots, weight, scales)
    n_weights = features.pages.shape[1]
    if pairs.sums.size and _are_pairs_faster(features.slots.shape, n_weights, count, size):
        _add_pairs(features, timeline, block, roots, pieces, scales, pairs)
    else:
        _fill_page(features, timeline, block, roots, scales, buffers)
        add_gram(buffers.page, count, hessian)
        add_piece_rows(buffers.page, n_weights, pieces, scales, hessian)


@inline_always
def _add_pairs(
    features: Features,
    timeline: Timeline,
    block: int,
    roots: Roots,
    pieces: Integers,
    scales: Floats,
    pairs: Pairs,
) -> None:
    first, gaps, before = timeline.firsts[block], roots.gaps, features.block_starts[block]
    stop = first + gaps[scales.size - 1] + 1
    nodes, gap_pieces = timeline.nodes[first:stop], timeline.pieces[first:stop]
    for m in range(scales.size):
        pairs.piece_bends[pieces[m] if pieces.size else 0] += scales[m] ** 2
    for u in range(features.decays.size):
        for w in range(u + 1):
            one, other = features.factors[u, first:stop], features.factors[w, first:stop]
            for k in range(nodes.size):
                pairs.later[k], pairs.mixed[k] = NEVER_SUBNORMAL, 0.0
                pairs.fading[k] = one[k] * other[k]
            for m in range(scales.size):
                mixed = scales[m] ** 2 * roots.factors[w, m]
                pairs.mixed[gaps[m]] += mixed
                pairs.later[gaps[m]] += mixed * roots.factors[u, m]
            paired = pairing.carry_back(nodes, u, w, 0.0, pairs)
            pairing.add_block(nodes, other, gap_pieces, before[w], (u, w), pairs)
            pairing.add_start(before[u], paired, (u, w), pairs)
            if w < u:
                pairing.add_block(nodes, one, gap_pieces, before[u], (w, u), pairs)
                pairing.add_start(before[w], paired, (w, u), pairs)


@inline_always
def _fill_page(
    features: Features,
    timeline: Timeline,
    block: int,
    roots: Roots,
    scales: Floats,
    buffers: Crossings,
) -> None:
    first, gaps, count = timeline.firsts[block], roots.gaps, scales.size
    nodes, history = timeline.nodes[first : first + gaps[count - 1] + 1], buffers.history
    for u in range(features.decays.size):
        factors, traced = roots.factors[u], -1
        for j in range(features.slots.shape[1]):
            if features.slots[u, j] < 0:
                continue
            tile, lane = divmod(j, VECTOR)
            if tile != traced:
                before, traced = features.block_starts[block, u, tile * VECTOR :], tile
                _trace(nodes, features.factors[u, first:], tile, before, buffers)
            row = buffers.page[features.slots[u, j]]
            for m in range(count):
                row[m] = history[gaps[m], lane]
            for m in range(count):
                value = row[m] * factors[m] * scales[m]
                row[m] = value if value > NEGLIGIBLE else 0.0


@inline_always
def _fill_scales(decays: Floats, roots: Roots, weight: float, scales: Floats) -> None:
    for m in range(scales.size):
        scales[m] = 0.0
    for u in range(decays.size):
        states, factors, decay = roots.states[u], roots.factors[u], decays[u]
        for m in range(scales.size):
            scales[m] += decay * states[m] * factors[m]
    for m in range(scales.size):
        scales[m] = math.sqrt(weight / max(abs(scales[m]), LEAST_SLOPE * decays[0]))


@inline_always
def _trace(nodes: Integers, factors: Floats, tile: int, before: Floats, buffers: Crossings) -> None:
    """Fill `history`, from the features `before` the block of the tile's sources and later ones."""
    history, low = buffers.history, np.uint64(tile * VECTOR)
    for lane in range(VECTOR):
        history[0, lane] = before[lane] if lane < before.size else 0.0
    state, factor = lanes.load(history[0], VECTOR), 1.0
    for k in range(nodes.size):
        unit = lanes.load(buffers.units[min(nodes[k] - low, np.uint64(VECTOR))], VECTOR)
        state, factor = lanes.add_multiple(unit, factor, state), factors[k]
        lanes.store(history[k], state)
