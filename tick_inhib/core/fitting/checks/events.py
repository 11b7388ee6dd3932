"""Checks on the events themselves: their windows, ties, copies and empty nodes."""

import math
from collections.abc import Iterator

import numpy as np

from tick_inhib.core.data import copies, ties, windows
from tick_inhib.core.fitting.result import Fitted
from tick_inhib.core.util.warnings import (
    ConfoundingWarning,
    DataWarning,
    IdentifiabilityWarning,
    name_nodes,
)

_LEAST_WINDOWS = 10  # with fewer, events on their edges may be chance
_NEARLY_ALL = 0.9  # of the realizations
_MOST_PAIRS = 4  # that a message names


def check_window_edges(fit: Fitted) -> Iterator[Warning]:
    """Windows that open or close on an event each count one event too many.

    The bias passes a standard error once they outnumber the square root of the events.
    """
    data = fit.data
    if len(data.starts) < max(math.sqrt(data.n_events), _LEAST_WINDOWS):
        return
    sizes = np.array([sum(map(len, nodes)) for nodes in data.realizations])
    waits = windows.first_events(data) - data.starts
    opened = np.sum((waits <= (data.clock_step or 0.0)) & (sizes > 0))
    closed = np.count_nonzero(sizes) if data.assumed_ends else 0
    most = max(_NEARLY_ALL * np.count_nonzero(sizes), math.sqrt(data.n_events))
    if opened >= most and not data.conditioned:
        yield DataWarning(
            f"{opened:,} of {len(sizes):,} realizations have an event at their very start. If "
            "each is timed from its first event, that event is no chance one, and counting it "
            "biases the baseline up and the weights down: fit with condition_on_first=True "
            "(--condition-on-first)."
        )
    if closed >= most and np.ptp(sizes) > 0:  # stopping at a set number of events is unbiased
        yield DataWarning(
            f"{closed:,} of {len(sizes):,} realizations end at their last event. If they were "
            "watched for longer, leaving out that quiet time biases the fit: give end_times "
            "(--end)."
        )


def check_ties(fit: Fitted) -> Iterator[Warning]:
    data = fit.data
    if data.ties:
        step = ties.clock_step(data)
        tied = name_nodes((n for n, gaps in enumerate(data.gaps) if gaps.ties), data.node_names)
        yield DataWarning(
            f"{data.ties:,} ties (events at the same time) in {tied}"
            + (f"; the clock step seems to be {step:g}" if step else "")
            + ". A coarse clock hides excitation and looks like inhibition. Spread the events "
            "within the step with a fixed seed: tick_inhib.spread_ties(events, seed=0)."
        )


def check_copies(fit: Fitted) -> Iterator[Warning]:
    if not (found := sorted(copies.find_copies(fit.data), key=lambda pair: -pair.n_events)):
        return
    labels, unit = fit.process.labels, f" {fit.data.time_unit}" if fit.data.time_unit else ""

    def described(pair: copies.Copies) -> str:
        lag = f"{pair.lag:.2g}{unit} later" if pair.lag else "at the same time"
        return (
            f"{pair.n_events:,} of node {labels[pair.first]}'s {fit.data.counts[pair.first]:,} "
            f"events come again in node {labels[pair.second]}, {lag}"
        )

    more = f"; and so on in {len(found) - _MOST_PAIRS} more pair(s)" * (len(found) > _MOST_PAIRS)
    yield ConfoundingWarning(
        f"Shared spikes: {'; '.join(map(described, found[:_MOST_PAIRS]))}{more}. They look like "
        "single events that were counted twice, as spike sorters do. The fit includes them, so its "
        "weights between those nodes are no interaction; the network's edges leave them out."
    )


def check_empty_nodes(fit: Fitted) -> Iterator[Warning]:
    if not fit.data.counts.all():
        empty = name_nodes(np.flatnonzero(fit.data.counts == 0), fit.data.node_names)
        yield IdentifiabilityWarning(
            f"No events in {empty}: the influence of an empty node cannot be estimated, "
            "and is set to 0."
        )
