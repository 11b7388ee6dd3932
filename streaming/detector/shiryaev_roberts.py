"""The compiled step of a monitor: likelihood ratios of its lanes, and the watch for stalls."""

import math

import numpy as np

from tick_inhib.core.intensity import interval, periodic
from tick_inhib.core.kernels.baseline import Grid
from tick_inhib.core.util.fastmath import exp_negative, log
from tick_inhib.core.util.jit import inline, inline_always, jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.detector.arrays import (
    CAP,
    COUNT,
    FEED_STALL,
    NOW,
    SETTLED,
    STALLED,
    THRESHOLD,
    TOTAL,
    WINDOW,
    Lanes,
    State,
    sizes,
    view_lanes,
    view_state,
)

#: What a step found. After STALL the event has not been taken in, and must be given again.
QUIET, DRIFT, IMPOSSIBLE, STALL = range(4)
WHOLE_FEED = -1

#: The log-likelihood ratio of one event where nothing limits it, and after a reported stall.
NO_CAP = 60.0
_HIGHEST_RATIO = math.exp(NO_CAP)
_EXCUSED_CAP = 3.0


@inline
def _model_area(
    lanes: Lanes, state: State, i: int, t: float, grid: Grid, work: Floats | None
) -> float:
    """The model's compensator for node i from the last event to `t`. Nothing moves."""
    n_nodes, n_lanes, n_modes, n_pieces = sizes(lanes.settings)
    lane = i * n_lanes
    levels, decays = state.spare[:n_modes], lanes.decays[lane * n_modes : (lane + 1) * n_modes]
    for u in range(n_modes):
        levels[u] = state.levels[lane * n_modes + u]
        for j in range(n_nodes):
            levels[u] += (
                state.arrivals[j] * lanes.jumps[(j * n_nodes * n_lanes + lane) * n_modes + u]
            )
    baselines = lanes.baselines[lane * n_pieces : (lane + 1) * n_pieces]
    return periodic.advance(baselines, grid, levels, decays, state.scalars[NOW], t, work)


@inline
def _safe_until(lanes: Lanes, state: State) -> float:
    """A time before which nothing can stall, from a ceiling on each node's intensity."""
    if state.scalars[STALLED]:
        return math.inf
    n_nodes, n_lanes, n_modes, n_pieces = sizes(lanes.settings)
    total, soonest = 0.0, math.inf
    for i in range(n_nodes):
        lane, ceiling = i * n_lanes, 0.0
        for p in range(n_pieces):
            ceiling = max(ceiling, lanes.baselines[lane * n_pieces + p])
        for u in range(lane * n_modes, (lane + 1) * n_modes):
            level = state.levels[u]
            for j in range(n_nodes):
                if state.arrivals[j]:
                    level += state.arrivals[j] * lanes.jumps[j * state.levels.size + u]
            ceiling += max(level, 0.0)
        total += ceiling
        if n_nodes > 1:
            soonest = min(
                soonest, (lanes.stalls[i] + state.forgiven[i] - state.areas[lane]) / ceiling
            )
    return state.scalars[NOW] + 0.999 * min(soonest, lanes.settings[FEED_STALL] / total)


@inline
def _stalled_by(lanes: Lanes, state: State, t: float, grid: Grid, work: Floats | None) -> int:
    n_nodes, n_lanes, _, _ = sizes(lanes.settings)
    found, total = n_nodes, 0.0
    if t <= state.scalars[SETTLED] or state.scalars[STALLED]:
        return found
    for i in range(n_nodes):
        area = 0.0
        for until, sign in ((t, 1.0), (state.scalars[SETTLED], -1.0)):
            if until > state.scalars[NOW]:
                area += sign * _model_area(lanes, state, i, until, grid, work)
        total += area if state.forgiven[i] < math.inf else 0.0  # not a node known to be silent
        if n_nodes > 1 and state.areas[i * n_lanes] + area - state.forgiven[i] > lanes.stalls[i]:
            found = min(found, i)
    return WHOLE_FEED if total > lanes.settings[FEED_STALL] else found


@jit_entry
def stalled_by(constants: Floats, values: Floats, t: float, grid: Grid, work: Floats | None) -> int:
    """The node with an unreported stall by `t`, or WHOLE_FEED, or D for none."""
    return _stalled_by(view_lanes(constants), view_state(constants, values), t, grid, work)


@jit_entry
def safe_until(constants: Floats, values: Floats) -> float:
    """A time before which `stalled_by` finds nothing."""
    return _safe_until(view_lanes(constants), view_state(constants, values))


@inline
def _pass_time(lanes: Lanes, state: State, t: float, grid: Grid, work: Floats | None) -> None:
    """Let the events at NOW act, and move every lane on to `t`."""
    levels, areas, now = state.levels, state.areas, state.scalars[NOW]
    simple, first = grid is None and work is None, state.arrivals[0]
    for j in range(simple, state.arrivals.size):
        count = state.arrivals[j]
        if count:
            jumps = lanes.jumps[j * levels.size : (j + 1) * levels.size]
            for k in range(levels.size):
                levels[k] += count * jumps[k]
            state.arrivals[j] = 0.0
    state.arrivals[0] = 0.0
    state.scalars[NOW] = t
    if grid is None and work is None:
        gap, baselines, decays = t - now, lanes.baselines, lanes.decays
        for k in range(levels.size):
            level = levels[k] + first * lanes.jumps[k]  # here, to save one node a pass
            left = interval.decay_factor(decays[k], gap)
            areas[k] += interval.clipped_integral(baselines[k], level, decays[k], gap, left)
            levels[k] = level * left
        return
    _, _, n_modes, n_pieces = sizes(lanes.settings)
    for k in range(areas.size):
        baselines, modes = (
            lanes.baselines[k * n_pieces : (k + 1) * n_pieces],
            slice(k * n_modes, (k + 1) * n_modes),
        )
        areas[k] += periodic.advance(
            baselines, grid, levels[modes], lanes.decays[modes], now, t, work
        )


@inline
def _own_intensities(
    lanes: Lanes, state: State, node: int, out: Floats, grid: Grid, work: Floats | None
) -> None:
    """The intensity of each of a node's lanes, without its share of the model's."""
    _, n_lanes, n_modes, n_pieces = sizes(lanes.settings)
    baselines, levels = (
        lanes.baselines[node * n_lanes * n_pieces :],
        state.levels[node * n_lanes * n_modes :],
    )
    if grid is None and work is None:
        for k in range(out.size):
            out[k] = max(baselines[k] + levels[k], 0.0)
        return
    piece = periodic.piece_at(n_pieces, grid, state.scalars[NOW])[0]
    for k in range(out.size):
        own = levels[k * n_modes : (k + 1) * n_modes]
        out[k] = max(interval.underlying(baselines[k * n_pieces + piece], own, work), 0.0)


@inline
def _likelihood_ratios(lanes: Lanes, state: State, node: int, cap: float, values: Floats) -> None:
    """Turn the lanes' own intensities at an event into their ratios over the node's last gap."""
    own = slice(node * values.size, (node + 1) * values.size)
    areas, shares, tempers, tolls = (
        state.areas[own],
        lanes.shares[own],
        lanes.tempers[own],
        lanes.tolls[own],
    )
    intensity, area, floor = values[0], areas[0], lanes.floors[node]
    inverse = 1.0 / (intensity + floor)
    if cap == NO_CAP:  # a true model needs no tempering, and so no logarithm
        for k in range(values.size):
            excess = areas[k] - (1.0 - shares[k]) * area
            ratio = (values[k] + shares[k] * intensity) * inverse * _HIGHEST_RATIO
            values[k] = ratio * exp_negative(max(NO_CAP + excess, 0.0))
        return
    top = math.exp(cap)
    for k in range(values.size):
        ratio = (values[k] + shares[k] * intensity + floor) * inverse
        evidence = log(max(ratio, 1e-300)) - areas[k] + (1.0 - shares[k]) * area
        values[k] = top * exp_negative(max(cap + tolls[k] - tempers[k] * evidence, 0.0))


@inline
def _next_sum(total: float, ratio: float) -> float:
    """One step of a Shiryaev-Roberts statistic."""
    return min((total + 1.0) * ratio, 1e250)


@vectorised
def _accumulate(
    ratios: Floats, weights: Floats, sums: Floats, bests: Floats, since: Floats, last: float
) -> float:
    """Take in each lane's ratio, and return the weighted sum of their statistics."""
    total = 0.0
    for k in range(ratios.size):
        ratio, best, start = ratios[k], bests[k], since[k]
        sums[k] = grown = _next_sum(sums[k], ratio)
        total += weights[k] * grown
        fresh = best <= 1.0
        since[k] = last if fresh else start
        bests[k] = min((1.0 if fresh else best) * ratio, 1e250)
    return total


@inline_always
def _weigh(lanes: Lanes, state: State, node: int, ratios: Floats) -> None:
    own = slice(node * ratios.size, (node + 1) * ratios.size)
    state.totals[node] = _accumulate(
        ratios,
        lanes.weights[own],
        state.sums[own],
        state.bests[own],
        state.since[own],
        state.last[node],
    )
    total = 0.0
    for i in range(state.totals.size):
        total += state.totals[i]
    state.scalars[TOTAL] = total


@inline
def _close_gap(state: State, node: int, n_lanes: int) -> None:
    areas = state.areas[node * n_lanes : (node + 1) * n_lanes]
    state.residuals[np.uint64(int(state.scalars[COUNT])) % np.uint64(WINDOW)] = areas[0]
    for k in range(areas.size):
        areas[k] = 0.0
    state.last[node], state.forgiven[node], state.excused[node] = state.scalars[NOW], 0.0, 0.0
    state.arrivals[node] += 1.0
    state.scalars[COUNT] += 1.0


@inline_always
def _step(lanes: Lanes, state: State, t: float, node: int, grid: Grid, work: Floats | None) -> int:
    scalars, n_lanes = state.scalars, sizes(lanes.settings)[1]
    if t > _safe_until(lanes, state) and _stalled_by(lanes, state, t, grid, work) < state.last.size:
        return STALL
    unsettled = scalars[NOW] < scalars[SETTLED]
    if t > scalars[NOW]:
        _pass_time(lanes, state, t, grid, work)
    if scalars[STALLED] or unsettled:
        scalars[STALLED] = 0.0
        for i in range(state.last.size):
            state.forgiven[i] = max(state.forgiven[i], state.areas[i * n_lanes])
    ratios, found = state.spare[:n_lanes], QUIET
    _own_intensities(lanes, state, node, ratios, grid, work)
    if ratios[0] + lanes.floors[node] == 0.0:
        found = IMPOSSIBLE
    elif state.last[node] >= scalars[SETTLED]:
        excused = state.excused[node] > 0.0
        cap = min(lanes.settings[CAP], _EXCUSED_CAP) if excused else lanes.settings[CAP]
        _likelihood_ratios(lanes, state, node, cap, ratios)
        _weigh(lanes, state, node, ratios)
        found = DRIFT if scalars[TOTAL] >= lanes.settings[THRESHOLD] and not excused else QUIET
    _close_gap(state, node, n_lanes)
    return found


@jit_entry
def step(
    constants: Floats, values: Floats, t: float, node: int, grid: Grid, work: Floats | None
) -> int:
    """Take in one event, unless a stall came before it; return what was found."""
    return _step(view_lanes(constants), view_state(constants, values), t, node, grid, work)


@jit_entry
def run(
    constants: Floats,
    values: Floats,
    times: Floats,
    nodes: Integers,
    grid: Grid,
    work: Floats | None,
) -> tuple[int, int]:
    """Step until something is found: the event at which it was, and what."""
    lanes, state = view_lanes(constants), view_state(constants, values)
    for k in range(times.size):
        found = _step(lanes, state, times[k], int(np.int64(nodes[k])), grid, work)
        if found != QUIET:
            return k, found
    return times.size, QUIET


@jit_entry
def observe(
    constants: Floats,
    values: Floats,
    times: Floats,
    nodes: Integers,
    intensities: Floats,
    areas: Floats,
    grid: Grid,
    work: Floats | None,
) -> None:
    """Follow events without judging them, and write what each saw in its node's lanes."""
    lanes, state = view_lanes(constants), view_state(constants, values)
    n_lanes = intensities.shape[1]
    for n in range(times.size):
        node = int(np.int64(nodes[n]))
        if times[n] > state.scalars[NOW]:
            _pass_time(lanes, state, times[n], grid, work)
        _own_intensities(lanes, state, node, intensities[n], grid, work)
        for k in range(n_lanes):
            areas[n, k] = state.areas[node * n_lanes + k]
        for k in range(1, n_lanes):
            intensities[n, k] += lanes.shares[node * n_lanes + k] * intensities[n, 0]
            areas[n, k] += lanes.shares[node * n_lanes + k] * areas[n, 0]
        _close_gap(state, node, n_lanes)


@vectorised
def _dot(weights: Floats, values: Floats) -> float:
    total = 0.0
    for k in range(weights.size):
        total += weights[k] * values[k]
    return total


@jit_entry
def count_alarms(
    ratios: Floats,
    nodes: Integers,
    order: Integers,
    weights: Floats,
    threshold: float,
    sums: Floats,
) -> int:
    """How many alarms the rows of `ratios` raise when taken in `order`. `sums` is (D, K + 1)."""
    count, n_lanes = 0, ratios.shape[1]
    for n in order:
        node = nodes[n]
        own, row, total = sums[node], ratios[n], 0.0
        for k in range(n_lanes):
            own[k] = _next_sum(own[k], row[k])
        own[n_lanes] = _dot(weights[node], own)
        for i in range(sums.shape[0]):
            total += sums[i, n_lanes]
        if total >= threshold:
            count += 1
            for i in range(sums.shape[0]):
                for k in range(n_lanes + 1):
                    sums[i, k] = 0.0
    return count
