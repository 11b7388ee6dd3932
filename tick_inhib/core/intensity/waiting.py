"""The median wait for the next event of any node: when the total compensator reaches log 2."""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity import interval, soft, state, zero_crossings
from tick_inhib.core.intensity.components import Components
from tick_inhib.core.intensity.soft import Links
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.link import Link
from tick_inhib.core.util.jit import jit_entry, subroutine
from tick_inhib.core.util.typing import Floats, Integers

HALF = math.log(2)  # the compensator at which no event has a chance of one half
_TOLERANCE = 1e-9  # in that compensator
_MOST_TRIALS = 400  # enough to grow a bracket across every double and then to halve it away
_WORK_PER_CALL = 1 << 18  # events times states, as Ctrl-C is seen only between calls


class _Walk(NamedTuple):
    states: Floats  # (D, U), at `now`
    now: Floats  # one number
    reached: Floats  # the states at the latest time known to lie before the median
    trial: Floats


def median_waits(
    components: Components, link: Link, times: Floats, nodes: Integers, origins: Floats
) -> Floats:
    """For each of the last ``len(origins)`` events, the wait from its origin, given those before.

    An origin lies between the event before and the event itself.
    """
    states, reached, trial = np.zeros((3, *components.decays.shape))
    walk, links = _Walk(states, np.full(1, -math.inf), reached, trial), Links.of(link)
    work, n_given = zero_crossings.workspace(states.shape[1]), len(times) - len(origins)
    waits = np.concatenate([np.full(n_given, math.nan), origins])
    step = max(_WORK_PER_CALL // states.size, 1)
    for part in (slice(first, first + step) for first in range(0, len(times), step)):
        _fill_waits(components, walk, times[part], nodes[part], waits[part], work, links)
    return waits[n_given:]


@subroutine
def _move_to(components: Components, walk: _Walk, t: float) -> None:
    interval.fade(walk.states, components.decays, t - walk.now[0])
    walk.now[0] = t


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target.flat[k] = source.flat[k]


@subroutine
def _try(
    components: Components, walk: _Walk, start: float, stop: float, work: Work, links: Links | None
) -> tuple[float, float]:
    """The total compensator from `reached` at `start` up to `stop`, and the intensity there."""
    _copy(walk.reached, walk.trial)
    increment = rate = 0.0
    for i in range(walk.states.shape[0]):
        rates, grid, states = components.baselines[i], components.grid, walk.trial[i]
        decays = components.decays[i]
        increment += state.advance(rates, grid, states, decays, start, stop, work, links, i)
        rate += soft.intensity(state.underlying(rates, grid, states, stop, work), links, i)
    return increment, rate


@subroutine
def _median_wait(components: Components, walk: _Walk, work: Work, links: Links | None) -> float:
    """Newton's method, kept within a bracket that grows fourfold until it holds the root."""
    origin, shortest = walk.now[0], 1.0 / components.decays[0, -1]
    _copy(walk.states, walk.reached)
    low, high, wait, passed = 0.0, math.inf, 0.0, 0.0
    step = 0.0
    for _ in range(_MOST_TRIALS):
        increment, rate = _try(components, walk, origin + low, origin + wait, work, links)
        left = HALF - passed - increment
        if abs(left) < _TOLERANCE:
            return wait
        if left > 0.0:
            low, passed = wait, passed + increment
            _copy(walk.trial, walk.reached)
        else:
            high = wait
        last, step = step, left / rate
        wait += step
        if high == math.inf:
            wait = wait if wait < 1e6 * (low + shortest) else 4.0 * (low + shortest)
        elif not low < wait < high or zero_crossings.swings_back(step, last):
            wait, step = 0.5 * (low + high), 0.0
            if not origin + low < origin + wait < origin + high:
                return wait
    return high


@jit_entry
def _fill_waits(
    components: Components,
    walk: _Walk,
    times: Floats,
    nodes: Integers,
    waits: Floats,
    work: Work,
    links: Links | None,
) -> None:
    """Replace each origin in `waits` that is not NaN by the wait from it."""
    for k in range(times.size):
        if not math.isnan(waits[k]):
            _move_to(components, walk, waits[k])
            waits[k] = _median_wait(components, walk, work, links)
        _move_to(components, walk, times[k])
        state.arrive(walk.states, components.jumps[nodes[k]], 1.0)
