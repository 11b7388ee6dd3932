"""The functions of `interval.py` between two absolute times, under a baseline of several pieces.

`baselines` are one node's rates on the pieces, and `grid` comes from its `Baseline`. For a constant
baseline the grid is None, and Numba then leaves the pieces out of the machine code.
"""

import math

import numpy as np

from tick_inhib.core.intensity import interval
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.baseline import Grid
from tick_inhib.core.util.jit import inline, inline_always
from tick_inhib.core.util.typing import Floats


@inline
def piece_at(n_pieces: int, grid: Grid, t: float) -> tuple[int, float]:
    """The piece that holds `t`, and the time at which it ends."""
    if grid is None:
        return 0, math.inf
    number = np.floor(t / grid)
    if (number + 1.0) * grid <= t:
        number += 1.0
    return int(number) % n_pieces, (number + 1.0) * grid


@inline
def underlying(baselines: Floats, grid: Grid, states: Floats, t: float, work: Work) -> float:
    """The underlying intensity at `t`, from the kernel states at `t`."""
    return interval.underlying(baselines[piece_at(baselines.size, grid, t)[0]], states, work)


@inline_always
def _total_size(values: Floats) -> float:
    total = 0.0
    for k in range(values.size):
        total += abs(values[k])
    return total


@inline
def advance(
    baselines: Floats,
    grid: Grid,
    states: Floats,
    decays: Floats,
    start: float,
    stop: float,
    work: Work,
) -> float:
    """Decay `states` in place from `start` to `stop`, and return the compensator increment."""
    if grid is None:
        return interval.advance(baselines[0], states, decays, stop - start, work)
    total, period = 0.0, grid * baselines.size
    while start < stop:
        piece, edge = piece_at(baselines.size, grid, start)
        edge = min(edge, stop)
        total += interval.advance(baselines[piece], states, decays, edge - start, work)
        start = edge
        if stop - start > 2.0 * period and _total_size(states) < 1e-300:
            periods = np.floor((stop - start) / period) - 1.0
            total += periods * grid * _total_size(baselines)
            start += periods * period
    return total


@inline
def restart_time(
    baselines: Floats,
    grid: Grid,
    states: Floats,
    decays: Floats,
    t: float,
    spare: Floats,
    work: Work,
) -> float:
    """The first time from `t` on at which the intensity is positive, if no event comes.

    `spare` is a buffer of the size of `states`, which are left as they are.
    """
    if grid is None:
        return t + interval.time_to_restart(baselines[0], states, decays, work)
    for u in range(states.size):
        spare[u] = states[u]
    while True:
        piece, edge = piece_at(baselines.size, grid, t)
        restart = t + interval.time_to_restart(baselines[piece], spare, decays, work)
        if restart < edge or _total_size(baselines) == 0.0:
            return restart
        for u in range(spare.size):
            spare[u] *= interval.decay_factor(decays[u], edge - t)
        t = edge
