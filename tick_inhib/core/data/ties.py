"""A coarse clock: finding its step, and spreading the ties that it leaves."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.conversion import EARLIEST
from tick_inhib.core.data.events import STRETCH, EventData, as_events, merge, stretches
from tick_inhib.core.util.typing import EventsLike, Floats, PerNode, Seed

CONVINCING_GAPS = 5  # so many gaps on one grid are no accident
_FIRST_EVENTS, _FIRST_REALIZATIONS = 5000, 50  # that show a coarse clock, at little cost
#: A grid is tested on gaps up to this many times the smallest, as longer ones gather rounding. The
#: step may be down to a tenth of the smallest gap, and a gap may be off it by a tenth of a step.
_LONGEST_GAP, _MOST_PARTS, _OFF_GRID = 40, 10, 0.1


def clock_step(data: EventData) -> float | None:
    """The largest step of which the short gaps are multiples; None without two distinct times."""
    gaps = _short_gaps(data.realizations)
    return (common_step(gaps) or float(gaps.min())) if len(gaps) else None


def evident_step(data: EventData) -> float | None:
    """The clock's step if it is so coarse that the first events' smallest gap keeps recurring."""
    gaps = _first_gaps(data)
    return common_step(gaps) if len(gaps) and smallest_recurs(gaps) else None


def smallest_recurs(gaps: Floats) -> bool:
    """Whether the smallest of some positive gaps comes too often, within rounding, for chance."""
    return bool(np.count_nonzero(gaps < 1.01 * gaps.min()) >= CONVINCING_GAPS)


def possible_step(data: EventData) -> float:
    """A step that the first events allow the clock; on a fine clock it is negligible, or 0."""
    gaps = _first_gaps(data)
    return (common_step(gaps) or 0.0) if len(gaps) else 0.0


def _first_gaps(data: EventData) -> Floats:
    first = data.realizations[:_FIRST_REALIZATIONS]
    return _short_gaps([[times[:_FIRST_EVENTS] for times in nodes] for nodes in first])


def _short_gaps(realizations: list[list[Floats]]) -> Floats:
    """The positive gaps in order, but for some that are too long for `common_step` to look at."""
    found, smallest = [], np.inf
    for nodes in realizations:
        times = np.empty(0)
        for part in stretches(nodes, sum(map(len, nodes)) // STRETCH):
            times = np.concatenate([times[-1:], merge(part)[0]])
            gaps = times[1:] - times[:-1]
            gaps = gaps[gaps > 0]
            smallest = gaps.min(initial=smallest)
            found.append(gaps[gaps < _LONGEST_GAP * smallest])
    return np.concatenate(found)


def common_step(gaps: Floats, least: int = 1) -> float | None:
    """The largest step of which the short `gaps` are multiples, if there are `least` of them."""
    smallest = gaps.min()
    short = gaps[gaps < _LONGEST_GAP * smallest][:10_000]
    for parts in range(1, _MOST_PARTS + 1) if len(short) >= least else ():
        multiples = short * parts / smallest
        if np.abs(multiples - multiples.round()).max() < _OFF_GRID:
            return float(f"{short.sum() / multiples.round().sum():.4g}")
    return None


class SpreadRealization(list[Floats]):
    """A list of one array of times per node, as `spread_ties` returns it.

    Parameters
    ----------
    nodes : iterable of arrays
        The times of each node.
    clock_step : float, optional
        The step over which they were spread.

    Attributes
    ----------
    clock_step : float or None
        As given. A fit reads it to tell an effect that is too short for the clock.
    """

    def __init__(self, nodes: Iterable[Floats] = (), clock_step: float | None = None) -> None:
        super().__init__(nodes)
        self.clock_step = clock_step


def spread(data: EventData, step: float, seed: Any = 0) -> list[list[Floats]]:
    """Every time moved to a uniform place within the step that it opens."""
    rng = np.random.default_rng(seed)

    def moved(times: Floats) -> Floats:
        places = rng.random(len(times))
        places *= step
        places += times
        places.sort(kind="stable")  # which is quick on times that are nearly in order
        return places

    return [SpreadRealization(map(moved, nodes), step) for nodes in data.realizations]


def spread_ties(events: EventsLike, step: float | None = None, seed: Seed = 0) -> PerNode:
    """Undo a coarse clock: move each event to a seeded, uniform place within its clock step.

    Events at one instant do not act on each other, so ties hide excitation, and the empty time
    within a step looks like inhibition. Each time t moves into ``[t, t + step)``. The
    result remembers the step, so that a fit can tell an effect that is too short for the clock.

    Parameters
    ----------
    events : list of arrays, or a list of such realizations
        The times of each node. One bare sequence is one node.
    step : float, optional
        The clock's step. By default it is detected, and events without ties stay as they are.
    seed : int, default 0
        The seed of the places within the steps.

    Returns
    -------
    list of arrays, or a list of such realizations
        The moved times, sorted.

    Raises
    ------
    ValueError
        If the events or the step are invalid, or all events share one time and no step is given.

    Examples
    --------
    >>> spread_ties([1, 1, 2, 4])[0].round(2)
    array([1.27, 1.64, 2.04, 4.02])
    """
    data = as_events(events, start_times=EARLIEST)
    step = units.beside(step, "step", data.time_unit)
    if step is not None and not 0 < step < np.inf:
        raise ValueError(f"step must be positive and finite, got {step}")
    if step is None and data.ties:
        step = clock_step(data)
        if step is None:
            raise ValueError("all events share one time, so the clock step must be given")
    realizations = data.realizations if step is None else spread(data, step, seed)
    return realizations if data.nested else realizations[0]
