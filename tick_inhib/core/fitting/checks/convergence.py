"""The check that the likelihood has a maximum, and that the solver reached it."""

from collections.abc import Iterator

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.optimize.active_set import Limits
from tick_inhib.core.optimize.newton import MAX_INHIBITION
from tick_inhib.core.util.typing import Booleans
from tick_inhib.core.util.warnings import (
    TRY_AUTO,
    ConvergenceWarning,
    IdentifiabilityWarning,
    name_edges,
    name_nodes,
    warn,
)

#: One event that takes this many times a node's usual intensity off it is a dead time. The weight
#: then only matters through its logarithm, and runs on until rounding or a bound stops it.
_DEAD_TIME_DEPTH = 1e4
#: The usual rule for regressions on events: fewer than this for each coefficient are too few.
_EVENTS_PER_COEFFICIENT = 10
#: A converged fit gets a warning only far below that rule, where noise alone gains a quarter of a
#: unit of log-likelihood an event. With only a few weights, their standard errors say enough.
_LEAST_EVENTS_PER_WEIGHT, _MANY_WEIGHTS = 2, 10
_SLOW_WEIGHTS = 300  # of one receiver: a sum with so many, and too few events, takes seconds a node


def warn_before_slow_fit(data: EventData, layout: Layout, limits: Limits) -> None:
    """Warn at once of a sum that would take minutes only to end with `check_enough_events`."""
    if layout.n_weights < _SLOW_WEIGHTS or layout.n_weights == layout.n_nodes:
        return
    if (count := limits.n_unrestrained()) > data.n_events:
        warn(
            f"This fit has {count:,} signed weights for {data.n_events:,} events. It can take "
            "many minutes, and will mostly fit noise. Consider stopping it, and add a penalty "
            "(C=1e3), use fewer decays, or allow excitation only (positive=True). " + TRY_AUTO,
            IdentifiabilityWarning,
        )


def check_convergence(fit: Fit) -> Iterator[Warning]:
    """Name the weights without a maximum, and say why each unconverged node has not converged."""
    endless, names = without_maximum(fit), fit.data.node_names
    if endless.any():
        yield ConvergenceWarning(
            f"The likelihood has no maximum in {endless.sum():,} weight(s), which run off "
            f"towards the bound on inhibition: {name_edges(endless, fit.process.labels)}. The "
            "receiver never fires soon after that source, as happens by chance when events are "
            "few, so the weight's size means nothing. Fix them at zero (mask, --zero), give a "
            "slower decay, allow excitation only (positive=True, --positive), or in Python add a "
            "penalty (C=1e3). " + TRY_AUTO
        )
    stuck = [node for node, result in enumerate(fit.nodes) if not result.solution.converged]
    if sparse := [node for node in stuck if endless[node].any() or _has_few_events(fit, node)]:
        yield ConvergenceWarning(
            f"The fit of {name_nodes(sparse, names)} has not converged, and more "
            "iterations seldom help: the likelihood is nearly flat in some direction, as "
            "when events are too few for the weights. Fit fewer weights (mask), "
            "leave out the sparsest nodes, or allow excitation only (positive=True). " + TRY_AUTO
        )
    if slow := [node for node in stuck if node not in sparse]:
        yield ConvergenceWarning(
            f"The fit of {name_nodes(slow, names)} has not converged "
            f"(max_iter={fit.settings.max_iter}). Raise max_iter; if that does not help, the "
            "likelihood has no maximum."
        )


def check_enough_events(fit: Fit) -> Iterator[Warning]:
    """With inhibition, many weights can clip the intensity nearly everywhere but at events."""
    if fit.settings.penalised or fit.layout.n_weights < _MANY_WEIGHTS:
        return
    weights = fit.process.adjacency.reshape(fit.data.n_nodes, -1)
    counts = np.count_nonzero(weights, axis=1)
    few = (fit.data.predicted < _LEAST_EVENTS_PER_WEIGHT * counts) & (counts >= _MANY_WEIGHTS)
    if len(nodes := np.flatnonzero(few & (weights.min(axis=1) < 0))):
        yield IdentifiabilityWarning(
            f"Too few events in {name_nodes(nodes, fit.data.node_names)}: under "
            f"{_LEAST_EVENTS_PER_WEIGHT} for each weight. Those weights mostly fit noise, and will "
            "call many new events impossible. Fit fewer weights (mask, --zero), allow excitation "
            "only (positive=True, --positive), or in Python add a penalty (C=1e3). " + TRY_AUTO
        )


def _has_few_events(fit: Fit, node: int) -> bool:
    rates, weights = fit.process.baseline[node], fit.process.adjacency[node]
    needed = _EVENTS_PER_COEFFICIENT * (np.count_nonzero(weights) + rates.size)
    lowered = fit.settings.max_iter < Settings.max_iter  # which is then the likelier cause
    return not rates.any() or (not lowered and bool(fit.data.predicted[node] < needed))


def without_maximum(fit: Fit) -> Booleans:
    """The kernels that act as a dead time, or have a weight on its bound; shape (D, D)."""
    data, parameters = fit.data, fit.process.parameters
    # Most fits end here: even the lowest weight at the fastest decay is far from a dead time.
    fastest = max(parameters.decays.max() * data.duration / max(data.predicted.min(), 1), 1.0)
    if -parameters.weights.shape[2] * parameters.adjacency.min() * fastest < _DEAD_TIME_DEPTH:
        return np.zeros((data.n_nodes, data.n_nodes), dtype=bool)
    weights, decays = parameters.weights, parameters.weight_decays
    rates = np.maximum(data.predicted, 1) / data.duration
    usual = np.maximum(rates, parameters.piece_rates.max(axis=1))
    bounds = -0.999 * MAX_INHIBITION * np.maximum(rates[:, None, None] / decays, 1.0)
    deep = (weights * decays).sum(axis=2) < -_DEAD_TIME_DEPTH * usual[:, None]
    return deep | (weights < bounds).any(axis=2)
