"""The Hessian that the zero crossings of a sum of exponentials add.

Each adds v v' / |slope|, where v is the features there and the slope is that of the underlying
intensity. Only this needs whole feature vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.clipping.roots import Roots
from tick_inhib.core.likelihood.clipping.scans import LEAST_SLOPE, unit_jumps
from tick_inhib.core.likelihood.features import NEGLIGIBLE, PAGE_WIDTH, Features
from tick_inhib.core.likelihood.gram import add_gram, add_piece_rows, padded
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Timeline
from tick_inhib.core.util import lanes
from tick_inhib.core.util.fastmath import BLOCK, VECTOR, aligned_zeros
from tick_inhib.core.util.jit import inline_always, subroutine
from tick_inhib.core.util.typing import Floats, Integers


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


@subroutine
def add_curvature(
    features: Features,
    timeline: Timeline,
    block: int,
    roots: Roots,
    count: int,
    weight: float,
    buffers: Crossings,
    hessian: Floats,
) -> None:
    """Add that of the first `count` roots, times `weight`."""
    first, gaps, scales = timeline.firsts[block], roots.gaps[:count], buffers.scales[:count]
    nodes, history = timeline.nodes[first : first + gaps[-1] + 1], buffers.history
    _fill_scales(features.decays, roots, weight, scales)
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
    add_gram(buffers.page, count, hessian)
    pieces = buffers.pieces[: count if timeline.pieces.size else 0]
    for m in range(pieces.size):
        pieces[m] = timeline.pieces[first + gaps[m]]
    add_piece_rows(buffers.page, features.pages.shape[1], pieces, scales, hessian)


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
