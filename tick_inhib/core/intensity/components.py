"""A model as exponential components, the one form that the compiled loops read."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.kernels.baseline import Grid
from tick_inhib.core.kernels.parameters import Parameters
from tick_inhib.core.util.typing import Floats


class Components(NamedTuple):
    """D nodes, each with P baseline pieces and U components: one for each distinct decay."""

    baselines: Floats  # (D, P)
    grid: Grid
    decays: Floats  # (D, U), ascending along each row
    jumps: Floats  # (D + 1, D, U): what an event of each source adds; the last source is inert


def gather_components(parameters: Parameters) -> Components:
    """Gather the weights that share a decay, so that equal decays get the closed forms."""
    if (exponentials := parameters.as_exponentials()) is None:
        kernel = parameters.kernel.description
        raise ValueError(f"{kernel} has no state of fixed size to keep online")
    weights, rates = exponentials
    n_nodes, sizes = len(weights), weights * rates
    rows = []
    for row, size in zip(rates, sizes, strict=True):
        acting = row[size != 0]
        rows.append(np.unique(acting) if len(acting) else row[0, :1])
    table = np.empty((n_nodes, max(map(len, rows))))
    jumps = np.zeros((n_nodes + 1, *table.shape))
    for i, distinct in enumerate(rows):
        table[i] = distinct[-1]
        table[i, : len(distinct)] = distinct
        sources, terms = np.nonzero(sizes[i])
        components = np.searchsorted(distinct, rates[i, sources, terms])
        np.add.at(jumps[:, i], (sources, components), sizes[i, sources, terms])
    return Components(parameters.piece_rates.copy(), parameters.baseline.grid, table, jumps)
