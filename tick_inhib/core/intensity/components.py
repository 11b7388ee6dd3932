"""A model as exponential components, the one form that the compiled loops read."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.util.typing import Floats


class Components(NamedTuple):
    """D nodes, each with P baseline pieces and U components: one for each distinct decay."""

    baselines: Floats  # (D, P)
    width: float | None  # of one baseline piece; None when there is only one
    decays: Floats  # (D, U), ascending along each row
    jumps: Floats  # (D + 1, D, U): what an event of each source adds; the last source is inert


def decay_per_weight(adjacency: Floats, decays: Floats) -> Floats:
    """The decay that goes with each entry of `adjacency`."""
    per_receiver = adjacency.ndim == 2 and decays.ndim == 1
    return np.broadcast_to(decays[:, None] if per_receiver else decays, adjacency.shape)


def piece_width(n_pieces: int, period: float | None) -> float | None:
    return period / n_pieces if period and n_pieces > 1 else None


def gather_components(
    baseline: Floats, adjacency: Floats, decays: Floats, period: float | None
) -> Components:
    """Gather the weights that share a decay, so that equal decays get the closed forms."""
    n_nodes = len(adjacency)
    rates = decay_per_weight(adjacency, decays).reshape(n_nodes, n_nodes, -1)
    sizes = adjacency.reshape(rates.shape) * rates
    rows = []
    for row, size in zip(rates, sizes, strict=True):
        acting = row[size != 0]
        rows.append(np.unique(acting) if len(acting) else row[0, :1])
    n_components = max(map(len, rows))
    table, jumps = np.empty((n_nodes, n_components)), np.zeros((n_nodes + 1, n_nodes, n_components))
    for i, distinct in enumerate(rows):
        table[i] = distinct[-1]
        table[i, : len(distinct)] = distinct
        sources, terms = np.nonzero(sizes[i])
        components = np.searchsorted(distinct, rates[i, sources, terms])
        np.add.at(jumps[:, i], (sources, components), sizes[i, sources, terms])
    baselines = baseline.reshape(n_nodes, -1).copy()
    return Components(baselines, piece_width(baselines.shape[1], period), table, jumps)
