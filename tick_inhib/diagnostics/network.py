"""Who acts on whom: edges selected at a false discovery rate, and the fit on those alone."""

import dataclasses
from typing import NamedTuple

import numpy as np

from tick_inhib.core import fitting
from tick_inhib.core.arrays import Booleans, Floats
from tick_inhib.core.fitting import Fit
from tick_inhib.core.process import SignedHawkes
from tick_inhib.diagnostics.uncertainty import uncertainty

_TRIES = 20  # about how many independent decays a search goes through


class Edge(NamedTuple):
    source: int
    target: int
    weight: float  # the kernel's signed area, after the refit
    pvalue: float


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """The signed network.

    Attributes
    ----------
    process : SignedHawkes
        Refitted with every other kernel fixed at zero.
    mask : boolean array of shape (D, D)
        True at ``[i, j]`` if node j was found to act on node i.
    pvalues : array of shape (D, D)
        Wald p-values from the full fit, before any correction for their number.
    fdr : float
        The expected share of false edges is at most this.
    """

    process: SignedHawkes
    mask: Booleans
    pvalues: Floats = dataclasses.field(repr=False)
    fdr: float
    _fit: Fit = dataclasses.field(repr=False)

    @property
    def edges(self) -> list[Edge]:
        """The selected edges, strongest first."""
        norms = self.process.kernel_norms()
        edges = [
            Edge(j, i, float(norms[i, j]), float(self.pvalues[i, j]))
            for i, j in np.argwhere(self.mask).tolist()
        ]
        return sorted(edges, key=lambda edge: -abs(edge.weight))


def select_network(fit: Fit, fdr: float = 0.05) -> Network:
    """Select by Benjamini and Hochberg's procedure, and refit."""
    from scipy.special import chdtrc

    if not 0 < fdr < 1:
        raise ValueError(f"fdr must lie between 0 and 1, got {fdr}")
    n_nodes, covariances = fit.data.n_nodes, uncertainty(fit).edge_covariances
    weights = fit.process.adjacency.reshape(n_nodes, n_nodes, -1)
    tested = fit.layout.split(fit.free)[1].reshape(weights.shape).any(axis=2)  # type: ignore[arg-type]
    pvalues = np.ones((n_nodes, n_nodes))
    for i, j in np.argwhere(tested & weights.any(axis=2)):
        varied = covariances[i, j].diagonal() > 0
        covariance, own = covariances[i, j][np.ix_(varied, varied)], weights[i, j, varied]
        if varied.any() and np.isfinite(covariance).all():
            pvalues[i, j] = chdtrc(varied.sum(), own @ np.linalg.lstsq(covariance, own)[0])
    # A decay that no clear effect pins down was chosen to flatter the weights.
    pvalues[fit.by_chance] = np.minimum(_TRIES * pvalues[fit.by_chance], 1.0)
    ordered = np.sort(pvalues[tested])
    passing = ordered[ordered <= fdr * np.arange(1, len(ordered) + 1) / len(ordered)]
    mask = tested & (pvalues <= passing.max(initial=-1.0))
    given = fit.settings.mask
    allowed = mask if given is None or given.ndim == 2 else given & mask[:, :, None]
    refit = fitting.fit(fit.data, dataclasses.replace(fit.settings, mask=allowed))
    return Network(refit.process, mask, pvalues, fdr, refit)
