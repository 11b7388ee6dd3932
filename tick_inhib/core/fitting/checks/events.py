"""What a user should be told about the events, and about a fit to them."""

import math

import numpy as np

from tick_inhib.core.data import ties, windows
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.decay_search import DecaySearch
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.intensity.components import decay_per_weight
from tick_inhib.core.optimize.newton import MAX_INHIBITION
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Booleans
from tick_inhib.core.util.warnings import (
    ConvergenceWarning,
    DataWarning,
    IdentifiabilityWarning,
    name_edges,
    name_nodes,
)

#: One event that takes this many times a node's usual intensity off it is a dead time. The weight
#: then only matters through its logarithm, and runs on until rounding or a bound stops it.
_DEAD_TIME_DEPTH = 1e4
#: The usual rule for regressions on events: fewer than this for each coefficient are too few.
_EVENTS_PER_COEFFICIENT = 10


def require_events(data: EventData) -> None:
    if not data.n_events:
        raise ValueError("there are no events to fit")
    if not data.predicted.any():
        raise ValueError("there are no events to fit after the first of each realization")
    if not data.duration > 0:
        raise ValueError("no time was observed: every event is at the start; give an end time")


def window_notes(data: EventData) -> list[Warning]:
    """Whether the events seem to have been observed over other windows than those assumed."""
    notes: list[Warning] = []
    if windows.starts_late(data):
        first = windows.first_events(data)
        r = int((first - data.starts).argmax())
        notes.append(
            DataWarning(
                f"Late start: observation starts at {data.starts[r]:.12g} but the first event is "
                f"at {first[r]:.12g}, and that silence will be read as strong excitation. If the "
                f"recording began later, give its start time: start_times={first[r].item()!r}."
            )
        )
    return notes + _edge_notes(data)


def _edge_notes(data: EventData) -> list[Warning]:
    """Windows that open or close on an event each count one event too many.

    The bias passes a standard error once they outnumber the square root of the events.
    """
    if len(data.starts) < max(math.sqrt(data.n_events), 10):
        return []
    sizes = np.array([sum(map(len, nodes)) for nodes in data.realizations])
    lasts = [max((t[-1] for t in nodes if len(t)), default=math.nan) for nodes in data.realizations]
    opened = np.sum(
        (windows.first_events(data) - data.starts <= (data.clock_step or 0.0)) & (sizes > 0)
    )
    closed = np.sum(lasts == data.ends)
    most = max(0.9 * np.count_nonzero(sizes), math.sqrt(data.n_events))
    notes: list[Warning] = []
    if opened >= most and not data.conditioned:
        notes.append(
            DataWarning(
                f"{opened:,} of {len(sizes):,} realizations have an event at their very start. If "
                "each is timed from its first event, that event is no chance one, and counting it "
                "biases the baseline up and the weights down: fit with condition_on_first=True "
                "(--condition-on-first)."
            )
        )
    if closed >= most and np.ptp(sizes) > 0:  # stopping at a set number of events is unbiased
        notes.append(
            DataWarning(
                f"{closed:,} of {len(sizes):,} realizations end at their last event. If they were "
                "watched for longer, leaving out that quiet time biases the fit: give end_times "
                "(--end)."
            )
        )
    return notes


def data_notes(data: EventData) -> list[Warning]:
    notes: list[Warning] = []
    if data.ties:
        step = ties.clock_step(data)
        tied = [node for node, gaps in enumerate(data.gaps) if gaps.ties]
        notes.append(
            DataWarning(
                f"{data.ties:,} ties (events at the same time) in "
                f"{name_nodes(tied, data.node_names)}"
                + (f"; the clock step seems to be {step:g}" if step else "")
                + ". A coarse clock hides excitation and looks like inhibition. Spread the events "
                "within the step with a fixed seed: tick_inhib.spread_ties(events, seed=0)."
            )
        )
    if not data.counts.all():
        empty = name_nodes(np.flatnonzero(data.counts == 0), data.node_names)
        notes.append(
            IdentifiabilityWarning(
                f"No events in {empty}: the influence of an empty node cannot be estimated, "
                "and is set to 0."
            )
        )
    return notes


def fit_notes(
    data: EventData, process: SignedHawkes, stuck: list[int], max_iter: int
) -> list[Warning]:
    """The weights without a maximum, and why each node in `stuck` has not converged."""
    notes: list[Warning] = []
    endless = _without_maximum(data, process)
    if endless.any():
        notes.append(
            ConvergenceWarning(
                f"The likelihood has no maximum in {endless.sum():,} weight(s), which run off "
                f"towards the bound on inhibition: {name_edges(endless, process.labels)}. The "
                "receiver never fires soon after that source, as happens by chance when events are "
                "few, so the weight's size means nothing. Fix them at zero (mask), give a slower "
                "decay, add a penalty (C=1e3), or allow excitation only (positive=True)."
            )
        )
    starved = [
        node
        for node in stuck
        if not process.baseline[node].any()
        or endless[node].any()
        # A limit that the user has lowered is the likelier cause.
        or (max_iter >= Settings.max_iter and _has_few_events(data, process, node))
    ]
    if starved:
        notes.append(
            ConvergenceWarning(
                f"The fit of {name_nodes(starved, data.node_names)} has not converged, and more "
                "iterations seldom help: the likelihood is nearly flat in some direction, as "
                "when events are too few for the weights. Fit fewer weights (mask), "
                "leave out the sparsest nodes, or allow excitation only (positive=True)."
            )
        )
    if slow := [node for node in stuck if node not in starved]:
        notes.append(
            ConvergenceWarning(
                f"The fit of {name_nodes(slow, data.node_names)} has not converged "
                f"(max_iter={max_iter}). Raise max_iter; if that does not help, the likelihood "
                "has no maximum."
            )
        )
    return notes


def _has_few_events(data: EventData, process: SignedHawkes, node: int) -> bool:
    n_coefficients = np.count_nonzero(process.adjacency[node]) + process.baseline[node].size
    return bool(data.predicted[node] < _EVENTS_PER_COEFFICIENT * n_coefficients)


def _without_maximum(data: EventData, process: SignedHawkes) -> Booleans:
    """The kernels that act as a dead time, or have a weight on its bound; shape (D, D)."""
    shape = data.n_nodes, data.n_nodes, -1
    if process.adjacency.min() >= 0:
        return np.zeros(shape[:2], dtype=bool)
    weights = process.adjacency.reshape(shape)
    decays = decay_per_weight(process.adjacency, process.decays).reshape(shape)
    rates = np.maximum(data.predicted, 1) / data.duration
    usual = np.maximum(rates, process.baseline.reshape(data.n_nodes, -1).max(axis=1))
    bounds = -0.999 * MAX_INHIBITION * np.maximum(rates[:, None, None] / decays, 1.0)
    deep = (weights * decays).sum(axis=2) < -_DEAD_TIME_DEPTH * usual[:, None]
    return deep | (weights < bounds).any(axis=2)


def found_by_chance(searches: list[DecaySearch], n_free: list[int], shared: bool) -> list[int]:
    """The nodes whose gain over no interaction is one that a search often finds in noise."""
    return [
        node
        for node, found in enumerate(searches)
        if n_free[node] and found.gain < chance_gain(sum(n_free) if shared else n_free[node])
    ]


def decay_notes(
    data: EventData, searches: list[DecaySearch], n_free: list[int], by_chance: list[int]
) -> list[Warning]:
    """Which decays end on a bound of the search, or fit no better than others or than none."""
    nodes = [node for node, count in enumerate(n_free) if count]
    bounded = [node for node in nodes if searches[node].on_bound]
    unknown = [node for node in nodes if searches[node].spread > 100 or node in by_chance]
    notes: list[Warning] = []
    if bounded:
        notes.append(
            ConvergenceWarning(
                f"The decay of {name_nodes(bounded, data.node_names)} ends on a bound of the range "
                "that the data can resolve, so the kernel stands for a trend, a dead time or a "
                "coarse clock."
            )
        )
    if unknown:
        notes.append(
            IdentifiabilityWarning(
                f"The decay of {name_nodes(unknown, data.node_names)} is not identified: very "
                "different decays, or no interaction at all, fit about as well. Give the decay "
                "if you know it."
            )
        )
    return notes


def chance_gain(n_weights: int) -> float:
    """The gain that the best decay exceeds by chance in about one record in twenty.

    At fast decays a weight can act as a dead time, which is worth two degrees of freedom. This is
    half Wilson and Hilferty's chi-squared quantile for those, at 1% to allow for the search.
    """
    variance = 1 / (9 * n_weights)
    return n_weights * (1 - variance + 2.33 * math.sqrt(variance)) ** 3
