"""Who acts on whom: edges selected at a false discovery rate, and the fit on those alone."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from tick_inhib.core.data import copies
from tick_inhib.core.fitting import Fit
from tick_inhib.core.fitting.checks.events import check_copies
from tick_inhib.core.fitting.result import Fitted
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import Stored
from tick_inhib.core.util.typing import Booleans, Floats, Progress
from tick_inhib.diagnostics.edges import DECAYS_TRIED, check_shared_drive, edge_pvalues
from tick_inhib.diagnostics.uncertainty import estimate_uncertainty

F = TypeVar("F", bound=Fitted)
N = TypeVar("N", bound="Network")
T = TypeVar("T")


class Edge(NamedTuple):
    """One selected edge of a `Network`.

    Attributes
    ----------
    source, target : int
        The node that acts, and the node that it acts on.
    weight : float
        The kernel's signed norm, after the refit.
    pvalue : float
        From the full fit, before any correction for the number of edges.
    """

    source: int
    target: int
    weight: float
    pvalue: float


@dataclasses.dataclass(frozen=True, eq=False)
class Network(Stored):
    """The signed network.

    Attributes
    ----------
    process : SignedHawkes
        Refitted with every other kernel fixed at zero, and without any shared spikes that would
        have made an edge.
    mask : boolean array of shape (D, D)
        True at ``[i, j]`` if node j was found to act on node i.
    pvalues : array of shape (D, D)
        From the full fit, before any correction for their number. They are Wald's, except that
        inhibition seen in few events must pass a likelihood-ratio test too.
    fdr : float
        The expected share of false edges is at most this, if the model holds every cause that the
        nodes share.
    """

    process: SignedHawkes
    mask: Booleans
    pvalues: Floats = dataclasses.field(repr=False)
    fdr: float

    @property
    def edges(self) -> list[Edge]:
        """The selected edges, strongest first."""
        norms = self.process.kernel_norms()
        edges = [
            Edge(j, i, float(norms[i, j]), float(self.pvalues[i, j]))
            for i, j in np.argwhere(self.mask).tolist()
        ]
        return sorted(edges, key=lambda edge: -abs(edge.weight))


def select_without_copies(
    select: Callable[[F, float], tuple[N, T]], fit: F, fdr: float, progress: Progress = None
) -> tuple[N, T]:
    """What `select` finds, in a fit without the shared spikes if those may have misled it."""
    if not 0 < fdr < 1:
        raise ValueError(f"fdr must lie between 0 and 1, got {fdr}")
    selected, found = select(fit, fdr), copies.find_copies(fit.data)
    if not copies.mislead(fit.data, found, selected[0].mask):
        return selected
    return select(fit.refit(copies.without_copies(fit.data, found), progress), fdr)


def select_network(fit: Fit, fdr: float = 0.05) -> tuple[Network, Fit]:
    """Select by Benjamini and Hochberg's procedure; return the network and the refit on it."""
    network, refit = select_without_copies(_select, fit, fdr)
    if refit.data is not fit.data:
        refit.warnings[:0] = check_copies(fit)
    return network, refit


def _select(fit: Fit, fdr: float) -> tuple[Network, Fit]:
    from scipy.stats import false_discovery_control

    uncertainty, tested = estimate_uncertainty(fit), np.asarray(fit.free_weights.any(axis=2))
    pvalues = edge_pvalues(fit, uncertainty, fdr)
    # A decay that no clear effect pins down was chosen to make the weights look large.
    pvalues[fit.by_chance] = np.minimum(DECAYS_TRIED * pvalues[fit.by_chance], 1.0)
    mask = tested.copy()
    mask[tested] = false_discovery_control(np.fmin(pvalues[tested], 1.0)) <= fdr
    given = fit.settings.mask
    allowed = mask if given is None or given.ndim == 2 else given & mask[:, :, None]
    refit = fit.refit(fit.data, mask=allowed)
    refit.warnings[:0] = check_shared_drive(fit, uncertainty)
    return Network(refit.process, mask, pvalues, fdr), refit
