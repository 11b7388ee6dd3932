"""The one update of a node's kernel states: `advance` to an event, and let the event `arrive`.

A compiled loop follows a node through merged events like this::

    for k in range(times.size):
        t = times[k]
        compensator += advance(baselines, grid, states, decays, now, t, work, links, node)
        before, now = underlying(baselines, grid, states, t, work), t
        if nodes[k] == node:
            log_likelihood += soft.log_intensity(before, links, node)
        arrive(states, jumps[nodes[k], node], 1.0)

`baselines`, `states` and `decays` are the node's rows of the model's `Components`. Three arguments
may be None, and Numba then leaves the general case out of the machine code:

- `grid`, from `Baseline.grid`, is None for a constant baseline.
- `work`, from `zero_crossings.workspace`, is None for one decay.
- `links`, from `soft.Links.of`, is None for the paper's clip. `node` only selects among the links.
"""

import math

import numpy as np

from tick_inhib.core.intensity import interval, soft
from tick_inhib.core.intensity.soft import Links
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.baseline import Grid
from tick_inhib.core.util.jit import inline, inline_always
from tick_inhib.core.util.typing import Floats

#: Kernel states below this rate are as good as 0, so whole periods of a cycle are passed at once.
_FADED = 1e-300


@inline
def piece_at(n_pieces: int, grid: Grid, t: float) -> tuple[int, float]:
    """The piece that holds `t`, and the time at which it ends."""
    if grid is None:
        return 0, math.inf
    if isinstance(grid, float):
        number = np.floor(t / grid)
        if (number + 1.0) * grid <= t:
            number += 1.0
        return int(number) % n_pieces, (number + 1.0) * grid
    low, high = 0, grid.size
    while low < high:
        middle = (low + high) // 2
        if grid[middle] <= t:
            low = middle + 1
        else:
            high = middle
    return low, grid[low] if low < grid.size else math.inf


@inline
def _period(n_pieces: int, grid: Grid) -> float:
    """Infinite if the pieces do not repeat."""
    return n_pieces * grid if isinstance(grid, float) else math.inf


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
    links: Links | None,
    node: int,
) -> float:
    """Decay `states` in place from `start` to `stop`, and return the compensator increment."""
    if grid is None:
        return interval.advance(baselines[0], states, decays, stop - start, work, links, node)
    total, period = 0.0, _period(baselines.size, grid)
    while start < stop:
        piece, edge = piece_at(baselines.size, grid, start)
        edge = min(edge, stop)
        total += interval.advance(baselines[piece], states, decays, edge - start, work, links, node)
        start = edge
        if stop - start > 2.0 * period and _total_size(states) < _FADED:
            skipped = (np.floor((stop - start) / period) - 1.0) * period
            for piece in range(baselines.size):
                total += skipped / baselines.size * soft.intensity(baselines[piece], links, node)
            start += skipped
    return total


@inline
def arrive(states: Floats, jumps: Floats, weight: float) -> None:
    """Add an event's `jumps` to `states`. The `weight` is 1 for a plain event, and n for n at once.

    The two arrays are contiguous and have one shape, which may cover one node or many.
    """
    for k in range(states.size):
        states.flat[k] += weight * jumps.flat[k]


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

    Only the paper's clip has such cooldowns. `spare` is a buffer of the size of `states`, which are
    left as they are.
    """
    if grid is None:
        return t + interval.time_to_restart(baselines[0], states, decays, work)
    for u in range(states.size):
        spare[u] = states[u]
    while True:
        piece, edge = piece_at(baselines.size, grid, t)
        restart = t + interval.time_to_restart(baselines[piece], spare, decays, work)
        if restart < edge or edge == math.inf or _total_size(baselines) == 0.0:
            return restart
        interval.fade(spare, decays, edge - t)
        t = edge
