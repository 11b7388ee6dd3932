"""What happens to one node between two events.

The underlying intensity is a baseline plus one *level* per decay. A level jumps at events and
fades exponentially between them. The likelihood, the simulator and the stream all move through
time with the functions here.

`work` comes from `crossings.workspace`. It is None when there is one decay, and Numba then compiles
the closed forms alone.
"""

import math

from tick_inhib.core.intensity.zero_crossings import CROSSINGS, find_crossings
from tick_inhib.core.util.fastmath import exp_negative, log
from tick_inhib.core.util.jit import inline, pasted
from tick_inhib.core.util.typing import Floats


@inline
def fade(decay: float, gap: float) -> float:
    """The share of a level that is left after `gap`."""
    return exp_negative(decay * gap)


@inline
def fades(decay: float, times: Floats, out: Floats) -> None:
    """Write the fade over each gap between successive `times`."""
    later = times[1:]
    for k in range(later.size):
        out[k] = fade(decay, later[k] - times[k])


@inline
def depth(baseline: float, level: float) -> float:
    """The factor by which a level must shrink for the intensity to restart; 1 if it is running."""
    return -level * (1.0 / baseline) if level < -baseline else 1.0


@inline
def cooldown(baseline: float, level: float, decay: float) -> float:
    """The time until the intensity restarts, for one decay."""
    return log(depth(baseline, level)) * (1.0 / decay) if level < -baseline else 0.0


@inline
def clipped_integral(baseline: float, level: float, decay: float, gap: float, left: float) -> float:
    """The integral of the intensity over a gap, for one decay; `left` is `fade(decay, gap)`."""
    running = gap - cooldown(baseline, level, decay)
    area = baseline * running + (max(level, -baseline) - level * left) * (1.0 / decay)
    return max(area, 0.0) if level * left > -baseline else 0.0


@inline
def n_modes(levels: Floats, work: Floats | None) -> int:
    """The number of levels, as a constant of the compiled code when it is one."""
    if work is None:
        return 1
    return levels.shape[-1]


@inline
def underlying(baseline: float, levels: Floats, work: Floats | None) -> float:
    """The intensity before it is clipped at zero."""
    total = baseline
    for u in range(n_modes(levels, work)):
        total += levels[u]
    return total


@pasted
def _advance_mixed(
    baseline: float, levels: Floats, decays: Floats, gap: float, work: Floats
) -> float:
    """`advance` for several decays: add up the stretches between crossings that are positive."""
    count = find_crossings(baseline, levels, decays, gap, work)
    positive = underlying(baseline, levels, work) > 0.0
    total = start = 0.0
    for k in range(count + 1):
        stop = work[CROSSINGS, k] if k < count else gap
        area = baseline * (stop - start)
        for u in range(levels.size):
            after = levels[u] * fade(decays[u], stop - start)
            area += (levels[u] - after) / decays[u]
            levels[u] = after
        if positive:
            total += max(area, 0.0)
        start, positive = stop, not positive
    return total


@inline
def advance(
    baseline: float, levels: Floats, decays: Floats, gap: float, work: Floats | None
) -> float:
    """Fade `levels` in place over a gap, and return the integral of the intensity over it."""
    if work is not None:
        return _advance_mixed(baseline, levels, decays, gap, work)
    level, left = levels[0], fade(decays[0], gap)
    levels[0] = level * left
    return clipped_integral(baseline, level, decays[0], gap, left)


@pasted
def _wait_mixed(baseline: float, levels: Floats, decays: Floats, work: Floats) -> float:
    """`wait` for several decays, searching up to where the levels can no longer matter."""
    size = 0.0
    for u in range(levels.size):
        size += abs(levels[u])
    horizon = min(math.log(2.0 + 2.0 * size / baseline), 700.0) if baseline > 0.0 else 700.0
    count = find_crossings(baseline, levels, decays, horizon / decays[0], work)
    return work[CROSSINGS, 0] if count else math.inf


@inline
def wait(baseline: float, levels: Floats, decays: Floats, work: Floats | None) -> float:
    """The time until the intensity is positive if no event comes; infinite if it never is."""
    if underlying(baseline, levels, work) > 0.0:
        return 0.0
    if work is not None:
        return _wait_mixed(baseline, levels, decays, work)
    return cooldown(baseline, levels[0], decays[0]) if baseline > 0.0 else math.inf
