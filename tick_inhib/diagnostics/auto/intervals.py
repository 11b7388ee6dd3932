"""Standard errors and intervals for the baseline, each weight and each whole kernel's norm."""

from statistics import NormalDist

import numpy as np

from tick_inhib.core.auto.result import AutoFit
from tick_inhib.core.util.typing import Floats
from tick_inhib.diagnostics.auto.edges import edge_tests
from tick_inhib.diagnostics.auto.kernels import norm_weights, with_free_shape


def standard_errors(fit: AutoFit) -> dict[str, Floats]:
    errors = _centres_and_errors(fit)[1]
    return _named(fit.baseline_errors.copy(), errors)


def intervals(fit: AutoFit, level: float) -> dict[str, Floats]:
    """Those of the baseline, the weights and the kernel norms.

    A kernel's are stretched to hold the shrunk estimate. The kernel's shape was chosen on these
    same events, so they are also stretched to hold 0 unless the kernel passes its test.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level}")
    sides = NormalDist().inv_cdf(0.5 + level / 2) * np.array([-1.0, 1.0])
    (centres, errors), shrunk = _centres_and_errors(fit), _weights_and_norms(fit)
    low, high = (centres + side * errors for side in sides)
    doubtful = edge_tests(fit, allow_for_drive=False).pvalues > 1 - level
    held = np.array([low, high, shrunk, np.where(doubtful[..., None], 0.0, shrunk)])
    baseline = fit.process.baseline[..., None] + fit.baseline_errors[..., None] * sides
    return _named(baseline, np.stack([held.min(axis=0), held.max(axis=0)], axis=-1))


def _weights_and_norms(fit: AutoFit) -> Floats:
    """Each kernel's U weights, and then its norm; shape (D, D, U + 1)."""
    return np.dstack([fit.process.adjacency, fit.process.kernel_norms()])


def _named(baseline: Floats, kernels: Floats) -> dict[str, Floats]:
    return {
        "baseline": baseline,
        "adjacency": kernels[:, :, :-1],
        "kernel_norms": kernels[:, :, -1],
    }


def _centres_and_errors(fit: AutoFit) -> tuple[Floats, Floats]:
    """The centres of the intervals, and the standard errors, laid out as `_weights_and_norms`."""
    centres, counts = _weights_and_norms(fit), fit.data.counts
    errors = np.full(centres.shape, np.inf)
    for receiver in fit.receivers:
        found, weights = with_free_shape(receiver, fit.process.decays), norm_weights(fit, receiver)
        sums = np.column_stack([np.diag(weights), weights])
        own = np.sqrt(np.maximum((found.covariances @ sums * sums).sum(axis=1), 0.0))
        if len(receiver.sources) < len(counts):
            # A source that is not followed is judged by the others, scaled by its events.
            typical = np.median(own * np.sqrt(counts[receiver.sources, None]), axis=0)
            errors[receiver.node] = typical / np.sqrt(np.maximum(counts[:, None], 1))
        centres[receiver.node, receiver.sources] = found.means @ sums
        errors[receiver.node, receiver.sources] = own
    errors[:, counts == 0] = np.inf
    return centres, errors
