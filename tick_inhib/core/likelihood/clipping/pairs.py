"""The Hessian of zero crossings, counted by pairs of events.

A crossing adds v v' / |slope|, where v is the features there and the slope is that of the
underlying intensity. Summed as outer products, that costs D * D for each crossing and pair of
decays. But v is a sum over earlier events, so each pair of events can be counted at the later one,
for D an event. Of two decays u and w, the first goes with the later event.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.likelihood.clipping.scans import TALLIES, scan_backward, unit_jumps
from tick_inhib.core.likelihood.features import PAGE_WIDTH
from tick_inhib.core.likelihood.gram import end_of_run
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.util import lanes
from tick_inhib.core.util.fastmath import aligned_zeros
from tick_inhib.core.util.jit import inline, jit_entry, subroutine
from tick_inhib.core.util.typing import Floats, Integers

#: The sources of the earlier events that are taken in one pass. More would not fit in the vector
#: registers of most processors.
TILE = 16


class Pairs(NamedTuple):
    """The caller fills the first three, which have an entry for each gap of a block."""

    later: Floats  # the curvature in a pair of jumps at its start; then that from the gap on
    fading: Floats  # the product of the two decay factors
    mixed: Floats  # the curvature in the baseline and one jump
    piece_bends: Floats  # (P,): that in the baseline alone
    with_pieces: Floats  # (U, tiles, P, TILE)
    sums: Floats  # (U, U, tiles, D + 1, TILE): by the later event's source, then the earlier one's
    own: Floats  # (U, U, (D + 1) * TALLIES), for w up to u: `later`, summed by source
    before: Floats  # the features as a block opens, in whole tiles
    units: Floats

    @classmethod
    def allocate(cls, n_components: int, layout: Layout) -> "Pairs":
        n_nodes, n_pieces, both = layout.n_nodes, layout.baseline.n_pieces, (n_components,) * 2
        n_tiles = -(-n_nodes // TILE)
        later, fading, mixed = aligned_zeros(3, PAGE_WIDTH)
        pieces = np.zeros(n_pieces), aligned_zeros(n_components, n_tiles, n_pieces, TILE)
        sums = aligned_zeros(*both, n_tiles, n_nodes + 1, TILE)
        own, before = np.zeros((*both, (n_nodes + 1) * TALLIES)), np.zeros(n_tiles * TILE)
        return cls(later, fading, mixed, *pieces, sums, own, before, unit_jumps(TILE))


@inline
def carry_back(nodes: Integers, u: int, w: int, paired: float, pairs: Pairs) -> float:
    """Complete `later`, which is `paired` as the block closes; return it as the block opens."""
    return scan_backward(nodes, pairs.fading, paired, pairs.later, pairs.own[u, w])


@subroutine
def add_block(
    nodes: Integers,
    factors: Floats,
    pieces: Integers,
    before: Floats,
    decays: tuple[int, int],
    pairs: Pairs,
) -> None:
    """Add the pairs whose later event is in the block. Each event also pairs with itself.

    `factors` and the features `before` the block are those of the second of `decays`. `mixed`
    counts only if the two are the same.
    """
    (u, w), later, mixed, units = decays, pairs.later, pairs.mixed, pairs.units
    for j in range(before.size - 1):
        pairs.before[j] = before[j]
    for tile in range(pairs.sums.shape[2]):
        sums, first = pairs.sums[u, w, tile], np.uint64(tile * TILE)
        state, factor, stop = lanes.load(pairs.before[first:], TILE), 1.0, 0
        while stop < nodes.size:
            start, stop = stop, end_of_run(pieces, stop, nodes.size)
            piece_row = pairs.with_pieces[w, tile, pieces[start] if pieces.size else 0]
            with_piece = lanes.load(piece_row, TILE)
            for k in range(np.uint64(start), np.uint64(stop)):
                row = sums[nodes[k]]
                unit = lanes.load(units[min(nodes[k] - first, np.uint64(TILE))], TILE)
                state, factor = lanes.add_multiple(unit, factor, state), factors[k]
                with_piece = lanes.add_multiple(with_piece, mixed[k], state)
                lanes.store(row, lanes.add_multiple(lanes.load(row, TILE), later[k], state))
            if u == w:
                lanes.store(piece_row, with_piece)


@subroutine
def add_start(before: Floats, paired: float, decays: tuple[int, int], pairs: Pairs) -> None:
    """After `add_block`, add the pairs that lie before the block, if `paired` is not carried on.

    These features `before` it are those of the first of `decays`.
    """
    for tile in range(pairs.sums.shape[2]):
        sums, state = pairs.sums[decays][tile], lanes.load(pairs.before[tile * TILE :], TILE)
        for i in range(before.size - 1):
            row, weight = sums[i], 0.5 * paired * before[i]
            lanes.store(row, lanes.add_multiple(lanes.load(row, TILE), weight, state))


def clear(pairs: Pairs) -> None:
    for sums in pairs.piece_bends, pairs.with_pieces, pairs.sums, pairs.own:
        sums.fill(0.0)


@jit_entry
def add_to_hessian(pairs: Pairs, slots: Integers, n_weights: int, hessian: Floats) -> None:
    """Add to its lower half, where a later source has later slots. The sums stay as they are."""
    n_components, n_nodes = slots.shape
    for u in range(n_components):
        for i in range(n_nodes):
            for w in range(n_components if slots[u, i] >= 0 else 0):
                _add_row(pairs, slots, u, i, w, hessian[slots[u, i]])
            for piece in range(pairs.piece_bends.size if slots[u, i] >= 0 else 0):
                mixed = pairs.with_pieces[u, i // TILE, piece, i % TILE]
                hessian[n_weights + piece, slots[u, i]] += mixed
    for piece in range(pairs.piece_bends.size):
        row = hessian[n_weights + piece]
        row[min(n_weights + piece, row.size - 1)] += pairs.piece_bends[piece]


@inline
def _add_row(pairs: Pairs, slots: Integers, u: int, i: int, w: int, row: Floats) -> None:
    """Those with decay w, in which source i's event is the later one or the earlier one."""
    sums, mirror = pairs.sums[u, w], pairs.sums[w, u, i // TILE, :, i % TILE]
    with_itself = 0 <= slots[w, i] <= slots[u, i]
    for j in range(i + with_itself):
        if slots[w, j] >= 0:
            total = sums[np.uint64(j // TILE), i, np.uint64(j % TILE)] + mirror[j]
            row[np.uint64(slots[w, j])] += total
    for tally in range(TALLIES if with_itself else 0):  # both have counted an event with itself
        row[slots[w, i]] -= pairs.own[max(u, w), min(u, w), i * TALLIES + tally]
