"""Forecasts, from many simulated continuations of a history."""

import math
from dataclasses import dataclass, field

import numpy as np

from tick_inhib.core.intensity.thinning import Sampler
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.validation import whole_number

_SHORTFALL = 0.03  # by which the chance of a count's interval may fall below the level asked for
_MOST_EVENTS = 10**9  # over all continuations; about a minute's work


@dataclass(frozen=True, eq=False)
class Forecast:
    """What may follow a history, if the parameters are right.

    Attributes
    ----------
    start, horizon, level : float
        The counts are for the time from `start` to `start + horizon`.
    next_time : float
        The median time of the next event of any node; infinite if there may well be none.
    next_time_interval : array of shape (2,)
    next_node_probabilities : array of shape (D,)
    mean_counts : array of shape (D,)
    count_intervals : integer array of shape (D, 2)
        Both ends are included.
    count_coverages : array of shape (D,)
        The chance of each interval. Counts are whole, so it is only as near to `level` as can be.
    counts : integer array of shape (n_simulations, D)
        The simulated counts, for any other question.
    """

    start: float
    horizon: float
    level: float
    next_time: float
    next_time_interval: Floats
    next_node_probabilities: Floats
    mean_counts: Floats
    count_intervals: Integers
    count_coverages: Floats
    counts: Integers = field(repr=False)


def forecast(
    sampler: Sampler, n_nodes: int, horizon: float, level: float, n_simulations: int
) -> Forecast:
    """Continue from where `sampler` is."""
    if not 0 < horizon < math.inf:
        raise ValueError(f"horizon must be positive and finite, got {horizon}")
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level}")
    n_simulations = whole_number(n_simulations, "n_simulations", 20)
    end, firsts = sampler.now + horizon, np.full(n_simulations, math.inf)
    leaders, counts = np.zeros(n_nodes), np.zeros((n_simulations, n_nodes), dtype=np.int64)
    most = max(_MOST_EVENTS // n_simulations, 100)
    for n in range(n_simulations):
        run = sampler.fork()
        times, nodes = run.run(end, most)
        if len(times) == most:
            raise ValueError(
                f"a continuation has over {most:,} events, too many for {n_simulations:,} "
                "simulations: shorten the horizon, or check that the model is stable"
            )
        counts[n] = np.bincount(nodes, minlength=n_nodes)
        if not len(times):
            times, nodes = run.run(None, 1)
        if len(times):
            firsts[n] = times[0]
            leaders[nodes[0]] += 1
    low, median, high = np.quantile(
        firsts, [(1 - level) / 2, 0.5, (1 + level) / 2], method="inverted_cdf"
    )
    found = np.array([_count_interval(column, level) for column in counts.T])
    next_event = float(median), np.array([low, high]), leaders / n_simulations
    means, intervals, coverages = counts.mean(axis=0), found[:, :2].astype(np.int64), found[:, 2]
    return Forecast(sampler.now, horizon, level, *next_event, means, intervals, coverages, counts)


def _count_interval(counts: Integers, level: float) -> tuple[float, float, float]:
    """The central interval, less either end where that brings its chance closer to `level`."""
    low, high = np.quantile(counts, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    choices = [
        (a, b, float(np.mean((counts >= a) & (counts <= b))))
        for a in (low, low + 1)
        for b in (high, high - 1)
    ]
    fair = [choice for choice in choices if choice[2] >= level - _SHORTFALL]
    return min(fair, key=lambda choice: abs(choice[2] - level))
