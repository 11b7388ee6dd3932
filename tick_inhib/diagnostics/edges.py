"""The evidence for each kernel of a fit, and whether all of it looks like shared drive."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from tick_inhib.core.fitting import Fit
from tick_inhib.core.fitting.fitter import Fitter
from tick_inhib.core.optimize.node_solver import NodeSolver
from tick_inhib.core.util.typing import Booleans, Floats
from tick_inhib.core.util.warnings import SharedDriveWarning
from tick_inhib.diagnostics.uncertainty import Uncertainty

#: About how many independent decays a search goes through.
DECAYS_TRIED = 20
#: Wald's test keeps its level once this many of a node's events are within a kernel's reach.
_ENOUGH_IN_REACH = 1000
#: The median z-value between different nodes if four in ten of all pairs truly excite.
_DENSE_MEDIAN = 1.0


def edge_pvalues(fit: Fit, uncertainty: Uncertainty, level: float) -> Floats:
    """For each kernel, the p-value of its being zero, with the decays taken as given.

    Inhibition that few events could have met ends next to the weight that makes one of them
    impossible, where its standard error is far too small. If such a kernel passes Wald's test at
    `level`, it gets the larger of that p-value and the likelihood ratio's. That one has a further
    degree of freedom, because a weight can also act as a dead time.
    """
    from scipy.special import chdtrc

    pvalues, weights = uncertainty.wald_pvalues.copy(), fit.process.parameters.weights
    doubtful = (pvalues <= level) & (weights.min(axis=2) < 0) & (_in_reach(fit) < _ENOUGH_IN_REACH)
    # Given decays may be so close that only their sum has a standard error.
    no_wald = np.isinf(uncertainty.edge_covariances).any(axis=(2, 3))
    no_wald &= bool(fit.settings.kernel.term_shape) and not fit.settings.estimates_decays
    pvalues[no_wald] = 0.0
    edges = doubtful | no_wald
    if edges.any():
        freedom = fit.free_weights.sum(axis=2)[edges] + 1
        ratios = np.maximum(2 * _losses_without(fit, edges), 0.0)
        pvalues[edges] = np.maximum(pvalues[edges], chdtrc(freedom, ratios))
    return pvalues


def with_shared_drive(fit: Fit, uncertainty: Uncertainty) -> list[Warning]:
    """The fit's warnings, with one on shared drive if it is due and not among them yet."""
    if any(isinstance(warning, SharedDriveWarning) for warning in fit.warnings):
        return fit.warnings
    return [*fit.warnings, *check_shared_drive(fit, uncertainty)]


def check_shared_drive(fit: Fit, uncertainty: Uncertainty) -> Iterator[Warning]:
    """A drive that the nodes share makes each predict every other, which moves the median."""
    from scipy.special import ndtri

    n_nodes = fit.data.n_nodes
    if n_nodes < 3:  # two nodes that excite each other look no different
        return
    sizes = -ndtri(np.maximum(uncertainty.wald_pvalues, 1e-300) / 2)
    between = (np.sign(fit.process.kernel_norms()) * sizes)[~np.eye(n_nodes, dtype=bool)]
    median = float(np.quantile(between, 0.5, method="lower"))
    error = math.sqrt(math.pi / 2 / len(between))  # of the median of standard normals
    if median >= _DENSE_MEDIAN + error:
        yield SharedDriveWarning(
            f"Most nodes seem to excite each other: the median z-value between different nodes is "
            f"{median:.1f}, where unconnected ones give 0. Unless most pairs are truly connected, "
            "this is shared drive, such as a stimulus or a common state, and the edges may be "
            "mostly false, whatever false discovery rate is asked for."
        )


def _in_reach(fit: Fit) -> Floats:
    """How many of a receiver's events chance puts within each kernel's shortest time scale."""
    data, fastest = fit.data, fit.process.parameters.weight_decays.max(axis=2)
    return data.predicted[:, None] * np.minimum(data.counts / data.duration / fastest, 1.0)


def _losses_without(fit: Fit, edges: Booleans) -> Floats:
    """The log-likelihood that is lost by refitting without each of `edges`, in their order."""
    layout, n_terms = fit.layout, fit.free_weights.shape[2]
    settings = dataclasses.replace(fit.settings, decays=fit.process.decays, kernel=layout.kernel)
    fitter = Fitter(fit.data, settings)

    def losses(node: int) -> list[float]:
        whole, coeffs = fitter.solver(node), fit.coeffs[layout.index(node)]
        decays = layout.kernel.decays_of(node, fit.process.decays)
        best, found = whole.solve(decays, coeffs, 1e-3).objective, []
        for source in np.flatnonzero(edges[node]):
            limits = fitter.limits.take(layout.index(node))
            terms = slice(source * n_terms, (source + 1) * n_terms)
            limits.lower[terms] = limits.upper[terms] = 0.0
            solver = NodeSolver(whole.receiver, limits, fit.settings.max_iter)
            found.append(solver.solve(decays, coeffs, 1e-3).objective - best)
        return found

    return np.concatenate(fitter.map(losses, np.flatnonzero(edges.any(axis=1)).tolist()))
