"""The check that the terms of a sum of exponentials can be told apart."""

from collections.abc import Iterator

import numpy as np

from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.util.typing import Booleans, Floats
from tick_inhib.core.util.warnings import IdentifiabilityWarning, name_edges

#: Terms cancel when their norms add up to this many times that of the kernel's size. Two
#: estimated decays at their closest make a hump for which the ratio is 5.
_CANCELLING = 10.0
#: Decays are too close when some weight's variance is this many times that of a lone term.
_INFLATED = 1000.0


def check_overlapping_terms(fit: Fit) -> Iterator[Warning]:
    """Whether large terms cancel, or decays are too close for their weights to be told apart."""
    process, free = fit.process, fit.free_weights
    if (n_terms := free.shape[2]) < 2:
        return
    cancelling = _cancelling(process.adjacency, process.decays)
    patterns = () if fit.settings.penalised else np.unique(free.reshape(-1, n_terms), axis=0)
    close = any(_inflation(process.decays[used]) > _INFLATED for used in patterns)
    if close or cancelling.any():
        named = process.n_nodes > 1 and not close
        which = f" ({name_edges(cancelling, process.labels)})" if named else ""
        yield IdentifiabilityWarning(
            f"Only the summed kernel is identified{which}: its terms can stand in for each other, "
            f"so their weights, from {process.adjacency.min():.3g} to "
            f"{process.adjacency.max():.3g}, mean nothing one by one. Read the kernel's values and "
            "norm, or use fewer decays, a factor of 3 or more apart."
        )


def _cancelling(adjacency: Floats, decays: Floats) -> Booleans:
    """The kernels whose large terms leave little when they are added up."""
    sizes = np.abs(adjacency).sum(axis=2)
    suspects = (sizes > 1) & (adjacency.min(axis=2) < 0) & (adjacency.max(axis=2) > 0)
    edges = np.append(0.0, np.geomspace(0.1 / decays.max(), 20 / decays.min(), 200))
    norms = adjacency[suspects] @ np.diff(-np.exp(-np.outer(decays, edges)))
    suspects[suspects] = sizes[suspects] > _CANCELLING * np.abs(norms).sum(axis=1)
    return suspects


def _inflation(decays: Floats) -> float:
    """The largest variance inflation factor among exponentials, on Poisson events.

    Their Gram matrix is a Cauchy matrix, whose inverse has these products on its diagonal.
    """
    with np.errstate(divide="ignore", over="ignore"):
        ratios = (np.add.outer(decays, decays) / np.subtract.outer(decays, decays)) ** 2
        np.fill_diagonal(ratios, 1.0)
        return float(ratios.prod(axis=1).max(initial=1.0))
