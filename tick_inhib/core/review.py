"""What a user should be told about the events, and about a fit to them."""

import math

import numpy as np

from tick_inhib.core import clock
from tick_inhib.core.events import EventData
from tick_inhib.core.modes import decay_per_weight
from tick_inhib.core.newton import MAX_INHIBITION
from tick_inhib.core.notes import (
    ConvergenceWarning,
    DataWarning,
    IdentifiabilityWarning,
    name_nodes,
)
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.search import Found


def require_events(data: EventData) -> None:
    if not data.n_events:
        raise ValueError("there are no events to fit")
    if not data.predicted.any():
        raise ValueError("there are no events to fit after the first of each realization")
    if not data.duration > 0:
        raise ValueError("no time was observed: every event is at the start; give an end time")


def data_notes(data: EventData) -> list[Warning]:
    notes: list[Warning] = []
    if clock.starts_late(data):
        first = clock.first_events(data)
        r = int((first - data.starts).argmax())
        notes.append(
            DataWarning(
                f"Late start: observation starts at {data.starts[r]:.12g} but the first event is "
                f"at {first[r]:.12g}, and that silence will be read as strong excitation. If the "
                f"recording began later, give its start time: start_times={first[r].item()!r}."
            )
        )
    if data.ties:
        step = clock.clock_step(data)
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
    notes: list[Warning] = []
    if stuck:
        notes.append(
            ConvergenceWarning(
                f"The fit of {name_nodes(stuck, data.node_names)} has not converged "
                f"(max_iter={max_iter}). Raise max_iter; if that does not help, the likelihood "
                "has no maximum."
            )
        )
    rates = np.maximum(data.counts, 1) / data.duration
    if process.adjacency.min() < -0.999 * MAX_INHIBITION:
        decays = decay_per_weight(process.adjacency, process.decays).reshape(len(rates), -1)
        floor = -0.999 * MAX_INHIBITION * np.maximum(rates[:, None] / decays, 1.0)
        bounded = np.flatnonzero((process.adjacency.reshape(floor.shape) < floor).any(axis=1))
        if len(bounded):
            notes.append(
                ConvergenceWarning(
                    f"The inhibition of {name_nodes(bounded, data.node_names)} ends on its bound: "
                    "the likelihood has no maximum, and the size of that weight means nothing."
                )
            )
    return notes


def found_by_chance(searches: list[Found], n_free: list[int], shared: bool) -> list[int]:
    """The nodes whose gain over no interaction is one that a search often finds in noise."""
    return [
        node
        for node, found in enumerate(searches)
        if n_free[node] and 2 * found.gain < _chance(sum(n_free) if shared else n_free[node])
    ]


def decay_notes(
    data: EventData, searches: list[Found], n_free: list[int], by_chance: list[int]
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


def _chance(n_weights: int) -> float:
    """Twice the gain that the best decay exceeds by chance in about one record in twenty.

    At fast decays a weight can act as a dead time, which is worth two degrees of freedom. This is
    Wilson and Hilferty's chi-squared quantile for those, at 1% to allow for the search.
    """
    variance = 1 / (9 * n_weights)
    return 2 * n_weights * (1 - variance + 2.33 * math.sqrt(variance)) ** 3
