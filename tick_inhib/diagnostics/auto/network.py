"""The network of an automatic fit: edges that shared drive does not explain, and what they do."""

import dataclasses
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tick_inhib.core.auto.prior import Evidence
from tick_inhib.core.auto.receiver import SoftReceiver
from tick_inhib.core.auto.restriction import Kept, restrict
from tick_inhib.core.auto.result import AutoFit
from tick_inhib.core.auto.shapes import ages, kernel_shapes, slowest_scales
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.threads import serial_blas
from tick_inhib.core.util.typing import Floats, Progress
from tick_inhib.diagnostics.auto.edges import edge_tests
from tick_inhib.diagnostics.auto.kernels import norm_weights, unshrunk, with_free_shape
from tick_inhib.diagnostics.network import Network, select_without_copies

#: Under shared drive, an edge is made of the shapes up to this many times as slow as its clearest.
_SLOWEST_PART = 1.5
_ALIKE = 4.0  # about how many shapes share any effect between them


class TimedEdge(NamedTuple):
    """One selected edge of an `AutoNetwork`.

    Attributes
    ----------
    source, target : int
        The node that acts, and the node that it acts on.
    weight : float
        The kernel's signed norm, which acts on the underlying intensity.
    pvalue : float
        Before any correction for the number of edges.
    sign : int
        1 if the edge excites on the whole, and -1 if it inhibits.
    size : float
        The events that the target gains, or loses if negative, for each event of the source. It is
        measured through the link, with all past events as they were.
    time_scale : float
        How long the effect lasts: that of the exponential whose square has the same median. Of a
        kernel with both signs, this and `peak_time` are about the part with the edge's sign.
    peak_time : float
        The lag at which the effect is strongest; 0 if it is nearly so from the start.
    weight_error : float
        The standard error of `weight`, which does not allow for the edge's selection.
    """

    source: int
    target: int
    weight: float
    pvalue: float
    sign: int
    size: float
    time_scale: float
    peak_time: float
    weight_error: float


@dataclasses.dataclass(frozen=True, eq=False)
class AutoNetwork(Network):
    """The signed network that `AutoHawkes` finds.

    Attributes
    ----------
    process : SignedHawkes
        Refitted with every other kernel fixed at zero. It leaves out any shared drive, so the
        learner's own process predicts better.
    mask : boolean array of shape (D, D)
        True at ``[i, j]`` if node j was found to act on node i.
    pvalues : array of shape (D, D)
        Before any correction for their number.
    fdr : float
        The false discovery rate, among the edges between nodes and apart from that among the
        nodes' effects on themselves.
    sizes, weight_errors : arrays of shape (D, D)
        As in `TimedEdge`, and 0 where there is no edge.
    shared_drive : float or None
        The time scale of the drive that the nodes were found to share. If there is one, only
        effects that differ between the two directions or come after a delay are selected.
    """

    sizes: Floats = dataclasses.field(repr=False)
    weight_errors: Floats = dataclasses.field(repr=False)
    shared_drive: float | None

    @property
    def edges(self) -> list[TimedEdge]:  # type: ignore[override]
        """The selected edges: those between nodes first, and each kind by falling size."""
        norms, edges = self.process.kernel_norms(), []
        for i, j in np.argwhere(self.mask).tolist():
            size, error = float(self.sizes[i, j]), float(self.weight_errors[i, j])
            tested = float(norms[i, j]), float(self.pvalues[i, j]), 1 if size > 0 else -1
            edges.append(TimedEdge(j, i, *tested, size, *_timing(self.process, i, j, size), error))
        return sorted(edges, key=lambda edge: (edge.source == edge.target, -abs(edge.size)))


def _timing(process: SignedHawkes, i: int, j: int, size: float) -> tuple[float, float]:
    """The time scale and the time of the peak, of the part of a kernel with the sign of `size`."""
    lags = ages(process.decays)
    squares = np.maximum(math.copysign(1.0, size) * process.kernel_values(i, j, lags), 0.0) ** 2
    passed = np.append(0.0, np.cumsum((squares[1:] + squares[:-1]) * np.diff(lags)))
    median = np.interp(passed[-1] / 2, passed, lags)
    peak = 0.0 if squares[0] > squares.max() / 2 else lags[squares.argmax()]
    return float(2 * median / math.log(2)), float(peak)


@serial_blas()
def select_network(
    fit: AutoFit, fdr: float = 0.05, progress: Progress = None
) -> tuple[AutoNetwork, list[Warning]]:
    """Select by Benjamini and Hochberg's procedure; return the network and the refit's warnings.

    Nearly every node acts on itself, and counting those finds would ease the way for false edges.
    So they are selected apart.
    """
    return select_without_copies(partial(_select, progress=progress), fit, fdr, progress)


def _select(fit: AutoFit, fdr: float, progress: Progress) -> tuple[AutoNetwork, list[Warning]]:
    from scipy.stats import false_discovery_control

    tests, own = edge_tests(fit, progress), np.eye(fit.data.n_nodes, dtype=bool)
    mask, tested = np.zeros_like(own), np.outer(fit.data.predicted > 0, fit.data.counts > 0)
    for family in (tested & own, tested & ~own):
        if family.any():
            mask[family] = false_discovery_control(tests.pvalues[family]) <= fdr
    kept, errors = {}, np.zeros(mask.shape)
    for receiver in fit.receivers:
        i, found, weights = receiver.node, unshrunk(receiver), norm_weights(fit, receiver)
        covariances = with_free_shape(receiver, fit.process.decays).covariances
        for g in np.flatnonzero(mask[i, receiver.sources]).tolist():
            j, covariance = int(receiver.sources[g]), covariances[g]
            if tests.drive is None or i == j:
                kept[i, j] = Kept(found.means[g], _root(found.priors[g]))
            else:
                mean, covariance = _fast_part(receiver, g, fit.process.decays, tests.scales[i, j])
                kept[i, j] = Kept(mean, np.empty((len(mean), 0)))
            errors[i, j] = math.sqrt(max(weights @ covariance @ weights, 0.0))
            # A gap at zero lag, as spike sorting leaves, passes for a delayed effect both ways. The
            # fitted kernel then has no clear fast part.
            if not kept[i, j].factor.size and abs(weights @ kept[i, j].start) < 2 * errors[i, j]:
                mask[i, j], errors[i, j] = False, 0.0
                del kept[i, j]
    process, sizes, warnings = restrict(fit, kept)
    return AutoNetwork(process, mask, tests.pvalues, fdr, sizes, errors, tests.drive), warnings


def _root(covariance: Floats) -> Floats:
    spectrum, axes = np.linalg.eigh(covariance)
    kept = spectrum > 1e-12 * spectrum[-1]
    return axes[:, kept] * np.sqrt(spectrum[kept])


def _fast_part(
    receiver: SoftReceiver, g: int, decays: Floats, scale: float
) -> tuple[Floats, Floats]:
    """The mean and covariance of a kernel without its slow part, which the drive may have left.

    The covariance is that of the part's height, with its shape as it is and the slow part unknown.
    """
    evidence, shapes = receiver.kernels.evidence.take([g]), kernel_shapes(decays)
    (scores,), (precisions,) = evidence.along(shapes)
    columns = shapes * np.sqrt((1 + scores**2) / (1 + precisions) / _ALIKE)
    weights = Evidence(columns.T @ evidence.precisions @ columns, evidence.pulls @ columns)
    covariance = weights.posterior(np.eye(len(scores)))[0]
    fast = columns * (slowest_scales(shapes, decays) <= _SLOWEST_PART * scale)
    mean, slow = fast @ covariance @ weights.pulls[0], columns - fast
    precision = evidence.precisions[0]
    precision = precision - precision @ evidence.posterior(slow @ slow.T)[0] @ precision
    return mean, np.outer(mean, mean) / max(mean @ precision @ mean, 1e-300)
