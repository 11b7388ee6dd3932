"""What happens to one node in the interval between two events.

The underlying intensity is a baseline plus one *kernel state* for each decay: the sum of the
kernel's terms with that decay over all past events. A state jumps at an event, and is multiplied by
the *decay factor* exp(-decay * gap) until the next. The baseline is constant here, and `state.py`
joins such intervals across the pieces of a baseline that is not.

`work` comes from `zero_crossings.workspace`. It is None when there is one decay, and Numba then
compiles the closed forms alone.
"""

import math

from tick_inhib.core.intensity.soft import Links, softplus_integral
from tick_inhib.core.intensity.zero_crossings import CROSSINGS, Work, find_crossings
from tick_inhib.core.util.fastmath import UNDERFLOW, exp_negative, log
from tick_inhib.core.util.jit import inline, inline_always, inline_unfused
from tick_inhib.core.util.typing import Floats


@inline
def decay_factor(decay: float, gap: float) -> float:
    """The share of a kernel state that is left after `gap`."""
    return exp_negative(decay * gap)


@inline
def fill_decay_factors(decay: float, times: Floats, out: Floats) -> None:
    """Write to `out` the decay factor of each gap between successive `times`."""
    later = times[1:]
    for k in range(later.size):
        out[k] = decay_factor(decay, later[k] - times[k])


@inline
def fade(states: Floats, decays: Floats, gap: float) -> None:
    """Decay `states` in place over a gap. The arrays are contiguous and have one shape."""
    for k in range(states.size):
        states.flat[k] *= decay_factor(decays.flat[k], gap)


@inline
def depth(baseline: float, state: float) -> float:
    """The factor by which a state must shrink for the intensity to restart; 1 if it is positive."""
    return -state * (1.0 / baseline) if state < -baseline else 1.0


@inline
def cooldown(baseline: float, state: float, decay: float) -> float:
    """The time until the intensity restarts, for one decay."""
    return log(depth(baseline, state)) * (1.0 / decay) if state < -baseline else 0.0


@inline_unfused
def clipped_integral(
    baseline: float, state: float, decay: float, gap: float, factor: float
) -> float:
    """The compensator increment over a gap whose decay factor is `factor`, for one decay."""
    positive_time = gap - cooldown(baseline, state, decay)
    increment = baseline * positive_time + (max(state, -baseline) - state * factor) * (1.0 / decay)
    return max(increment, 0.0) if state * factor > -baseline else 0.0


@inline
def n_components(states: Floats, work: Work) -> int:
    """The number of kernel states, as a constant of the compiled code when it is one."""
    if work is None:
        return 1
    return states.shape[-1]


@inline
def underlying(baseline: float, states: Floats, work: Work) -> float:
    """The intensity before it is clipped at zero."""
    total = baseline
    for u in range(n_components(states, work)):
        total += states[u]
    return total


@inline_always
def _advance_mixed(
    baseline: float, states: Floats, decays: Floats, gap: float, work: Floats
) -> float:
    """`advance` for several decays: add up the stretches between crossings that are positive."""
    count = find_crossings(baseline, states, decays, gap, work)
    positive = underlying(baseline, states, work) > 0.0
    total = start = 0.0
    for k in range(count + 1):
        stop = work[CROSSINGS, k] if k < count else gap
        increment = baseline * (stop - start)
        for u in range(states.size):
            after = states[u] * decay_factor(decays[u], stop - start)
            increment += (states[u] - after) / decays[u]
            states[u] = after
        if positive:
            total += max(increment, 0.0)
        start, positive = stop, not positive
    return total


@inline
def advance(
    baseline: float,
    states: Floats,
    decays: Floats,
    gap: float,
    work: Work,
    links: Links | None,
    node: int,
) -> float:
    """Decay `states` in place over a gap, and return the compensator increment over it."""
    if links is not None and links.softness[node] > 0.0:
        total = softplus_integral(baseline, states, decays, gap, links.softness[node], links)
        fade(states, decays, gap)
    elif work is not None:
        total = _advance_mixed(baseline, states, decays, gap, work)
    else:
        state, factor = states[0], decay_factor(decays[0], gap)
        states[0], total = state * factor, clipped_integral(baseline, state, decays[0], gap, factor)
    return total if links is None else total + links.floor[node] * gap


@inline_always
def _time_to_restart_mixed(baseline: float, states: Floats, decays: Floats, work: Floats) -> float:
    """`time_to_restart` for several decays. It searches until the states cannot matter."""
    size = 0.0
    for u in range(states.size):
        size += abs(states[u])
    horizon = min(math.log(2.0 + 2.0 * size / baseline), UNDERFLOW) if baseline > 0.0 else UNDERFLOW
    count = find_crossings(baseline, states, decays, horizon / decays[0], work)
    if count:
        return work[CROSSINGS, 0]
    # A positive baseline always restarts, so no crossing means that only rounding kept it at 0.
    return 0.0 if baseline > 0.0 else math.inf


@inline
def time_to_restart(baseline: float, states: Floats, decays: Floats, work: Work) -> float:
    """The time until the intensity is positive if no event comes; infinite if it never is."""
    if underlying(baseline, states, work) > 0.0:
        return 0.0
    if work is not None:
        return _time_to_restart_mixed(baseline, states, decays, work)
    return cooldown(baseline, states[0], decays[0]) if baseline > 0.0 else math.inf
