"""The compiled step of a detector: the Shiryaev-Roberts statistic, and the test for stalls.

`docs/maths.md` has the formulas and their sources.
"""

import math

import numpy as np

from tick_inhib.core.intensity import interval
from tick_inhib.core.intensity.state import advance, arrive, piece_at
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.baseline import Grid
from tick_inhib.core.likelihood.gram import dot
from tick_inhib.core.util.fastmath import exp_negative, log
from tick_inhib.core.util.jit import (
    inline,
    inline_always,
    jit_entry,
    jit_entry_with_gil,
    vectorised,
)
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.drift.arrays import (
    CAP,
    COUNT,
    FEED_STALL,
    NOW,
    SETTLED,
    STALLED,
    THRESHOLD,
    TOTAL,
    WINDOW,
    DesignViews,
    StateViews,
    sizes,
    view_design,
    view_state,
)

#: What a step found. After STALL the event has not been taken in, and must be given again.
QUIET, DRIFT, IMPOSSIBLE, STALL = range(4)
WHOLE_FEED = -1

#: The log-likelihood ratio of one event where nothing limits it, and after a reported stall.
NO_CAP = 60.0
_HIGHEST_RATIO = math.exp(NO_CAP)
_CAP_AFTER_STALL = 3.0  # so that the gap of a reported stall does not raise a second alarm
HIGHEST_SUM = 1e250  # the statistics stop growing here, short of overflow


@inline
def _model_increment(
    design: DesignViews, state: StateViews, i: int, t: float, grid: Grid, work: Work
) -> float:
    """The model's compensator for node i from the last event to `t`; the state is unchanged."""
    n_nodes, n_alternatives, n_components, n_pieces = sizes(design.settings)
    model = i * n_alternatives
    first, size = model * n_components, state.kernel_states.size
    states, decays = state.spare[:n_components], design.decays[first : first + n_components]
    for u in range(n_components):
        states[u] = state.kernel_states[first + u]
    for j in range(n_nodes):
        arrive(states, design.jumps[j * size + first :][:n_components], state.arrivals[j])
    baselines = design.baselines[model * n_pieces : (model + 1) * n_pieces]
    return advance(baselines, grid, states, decays, state.scalars[NOW], t, work, None, i)


@inline
def _safe_until(design: DesignViews, state: StateViews) -> float:
    """A time before which nothing can stall, from a ceiling on each node's intensity."""
    if state.scalars[STALLED]:
        return math.inf
    n_nodes, n_alternatives, n_components, n_pieces = sizes(design.settings)
    size, total, soonest = state.kernel_states.size, 0.0, math.inf
    for i in range(n_nodes):
        model, ceiling = i * n_alternatives, 0.0
        for p in range(n_pieces):
            ceiling = max(ceiling, design.baselines[model * n_pieces + p])
        for u in range(model * n_components, (model + 1) * n_components):
            kernel_state = state.kernel_states[u]
            for j in range(n_nodes):
                if state.arrivals[j]:
                    kernel_state += state.arrivals[j] * design.jumps[j * size + u]
            ceiling += max(kernel_state, 0.0)
        total += ceiling
        if n_nodes > 1:
            room = design.stalls[i] + state.discounted[i] - state.increments[model]
            soonest = min(soonest, room / ceiling)
    return state.scalars[NOW] + 0.999 * min(soonest, design.settings[FEED_STALL] / total)


@inline
def _stalled_by(design: DesignViews, state: StateViews, t: float, grid: Grid, work: Work) -> int:
    n_nodes, n_alternatives, _, _ = sizes(design.settings)
    found, total = n_nodes, 0.0
    if t <= state.scalars[SETTLED] or state.scalars[STALLED]:
        return found
    for i in range(n_nodes):
        increment = 0.0
        for until, sign in ((t, 1.0), (state.scalars[SETTLED], -1.0)):
            if until > state.scalars[NOW]:
                increment += sign * _model_increment(design, state, i, until, grid, work)
        if state.discounted[i] < math.inf:  # it is infinite once the node's stall is reported
            total += increment
        residual = state.increments[i * n_alternatives] + increment - state.discounted[i]
        if n_nodes > 1 and residual > design.stalls[i]:
            found = min(found, i)
    return WHOLE_FEED if total > design.settings[FEED_STALL] else found


@jit_entry
def stalled_by(constants: Floats, values: Floats, t: float, grid: Grid, work: Work) -> int:
    """The node with an unreported stall by `t`, or WHOLE_FEED, or D for none."""
    return _stalled_by(view_design(constants), view_state(constants, values), t, grid, work)


@jit_entry
def safe_until(constants: Floats, values: Floats) -> float:
    """A time before which `stalled_by` finds nothing."""
    return _safe_until(view_design(constants), view_state(constants, values))


@inline
def _pass_time(design: DesignViews, state: StateViews, t: float, grid: Grid, work: Work) -> None:
    """Let the events at NOW act, and move every alternative on to `t`."""
    states, increments, now = state.kernel_states, state.increments, state.scalars[NOW]
    for j in range(state.arrivals.size):
        if state.arrivals[j]:
            arrive(states, design.jumps[j * states.size : (j + 1) * states.size], state.arrivals[j])
            state.arrivals[j] = 0.0
    state.scalars[NOW] = t
    # With a constant baseline and one decay, closed forms update all alternatives in one vectorised
    # loop. Numba keeps only the branch that applies.
    if grid is None and work is None:
        gap, baselines, decays = t - now, design.baselines, design.decays
        for k in range(states.size):
            start, factor = states[k], interval.decay_factor(decays[k], gap)
            increments[k] += interval.clipped_integral(baselines[k], start, decays[k], gap, factor)
            states[k] = start * factor
        return
    _, _, n_components, n_pieces = sizes(design.settings)
    for k in range(increments.size):
        baselines = design.baselines[k * n_pieces : (k + 1) * n_pieces]
        own = slice(k * n_components, (k + 1) * n_components)
        decays = design.decays[own]
        increments[k] += advance(baselines, grid, states[own], decays, now, t, work, None, 0)


@inline
def _own_intensities(
    design: DesignViews, state: StateViews, node: int, out: Floats, grid: Grid, work: Work
) -> None:
    """The intensity of each of a node's alternatives, without its share of the model's."""
    _, n_alternatives, n_components, n_pieces = sizes(design.settings)
    baselines = design.baselines[node * n_alternatives * n_pieces :]
    states = state.kernel_states[node * n_alternatives * n_components :]
    if grid is None and work is None:
        for k in range(out.size):
            out[k] = max(baselines[k] + states[k], 0.0)
        return
    piece = piece_at(n_pieces, grid, state.scalars[NOW])[0]
    for k in range(out.size):
        own = states[k * n_components : (k + 1) * n_components]
        out[k] = max(interval.underlying(baselines[k * n_pieces + piece], own, work), 0.0)


@inline
def _likelihood_ratios(
    design: DesignViews, state: StateViews, node: int, cap: float, values: Floats
) -> None:
    """Turn the alternatives' own intensities at an event into likelihood ratios over its gap."""
    own = slice(node * values.size, (node + 1) * values.size)
    increments, shares = state.increments[own], design.shares[own]
    exponents, corrections = design.exponents[own], design.corrections[own]
    intensity, increment, contamination = values[0], increments[0], design.contamination[node]
    inverse = 1.0 / (intensity + contamination)
    if cap == NO_CAP:  # a true model needs no tempering, and so no logarithm
        for k in range(values.size):
            excess = increments[k] - (1.0 - shares[k]) * increment
            ratio = (values[k] + shares[k] * intensity) * inverse * _HIGHEST_RATIO
            values[k] = ratio * exp_negative(max(NO_CAP + excess, 0.0))
        return
    top = math.exp(cap)
    for k in range(values.size):
        ratio = (values[k] + shares[k] * intensity + contamination) * inverse
        evidence = log(max(ratio, 1e-300)) - increments[k] + (1.0 - shares[k]) * increment
        values[k] = top * exp_negative(max(cap + corrections[k] - exponents[k] * evidence, 0.0))


@inline
def _next_sum(total: float, ratio: float) -> float:
    """One step of a Shiryaev-Roberts statistic."""
    return min((total + 1.0) * ratio, HIGHEST_SUM)


@vectorised
def _accumulate(
    ratios: Floats, weights: Floats, sums: Floats, cusums: Floats, change_times: Floats, last: float
) -> float:
    """Take in each alternative's ratio, and return the weighted sum of their statistics."""
    total = 0.0
    for k in range(ratios.size):
        ratio, cusum, start = ratios[k], cusums[k], change_times[k]
        sums[k] = grown = _next_sum(sums[k], ratio)
        total += weights[k] * grown
        fresh = cusum <= 1.0
        change_times[k] = last if fresh else start
        cusums[k] = min((1.0 if fresh else cusum) * ratio, HIGHEST_SUM)
    return total


@inline_always
def _weigh(design: DesignViews, state: StateViews, node: int, ratios: Floats) -> None:
    own = slice(node * ratios.size, (node + 1) * ratios.size)
    statistics = state.sums[own], state.cusums[own], state.change_times[own]
    state.totals[node] = _accumulate(ratios, design.weights[own], *statistics, state.last[node])
    total = 0.0
    for i in range(state.totals.size):
        total += state.totals[i]
    state.scalars[TOTAL] = total


@inline
def _close_gap(state: StateViews, node: int, n_alternatives: int) -> None:
    increments = state.increments[node * n_alternatives : (node + 1) * n_alternatives]
    state.residuals[np.uint64(int(state.scalars[COUNT])) % np.uint64(WINDOW)] = increments[0]
    for k in range(increments.size):
        increments[k] = 0.0
    state.last[node] = state.scalars[NOW]
    state.discounted[node] = state.reported[node] = 0.0
    state.arrivals[node] += 1.0
    state.scalars[COUNT] += 1.0


@inline_always
def _step(
    design: DesignViews, state: StateViews, t: float, node: int, grid: Grid, work: Work
) -> int:
    scalars, (n_nodes, n_alternatives, _, _) = state.scalars, sizes(design.settings)
    if t > _safe_until(design, state) and _stalled_by(design, state, t, grid, work) < n_nodes:
        return STALL
    unsettled = scalars[NOW] < scalars[SETTLED]
    if t > scalars[NOW]:
        _pass_time(design, state, t, grid, work)
    if scalars[STALLED] or unsettled:
        scalars[STALLED] = 0.0
        for i in range(state.last.size):
            state.discounted[i] = max(state.discounted[i], state.increments[i * n_alternatives])
    ratios, found = state.spare[:n_alternatives], QUIET
    _own_intensities(design, state, node, ratios, grid, work)
    if ratios[0] + design.contamination[node] == 0.0:
        found = IMPOSSIBLE
    elif state.last[node] >= scalars[SETTLED]:
        reported = state.reported[node] > 0.0
        cap = min(design.settings[CAP], _CAP_AFTER_STALL) if reported else design.settings[CAP]
        _likelihood_ratios(design, state, node, cap, ratios)
        _weigh(design, state, node, ratios)
        found = DRIFT if scalars[TOTAL] >= design.settings[THRESHOLD] and not reported else QUIET
    _close_gap(state, node, n_alternatives)
    return found


@jit_entry
def step(
    constants: Floats, values: Floats, t: float, node: int, grid: Grid, work: Work
) -> tuple[int, float]:
    """Take in one event, unless a stall came before it; return what was found, and `safe_until`."""
    design, state = view_design(constants), view_state(constants, values)
    return _step(design, state, t, node, grid, work), _safe_until(design, state)


@jit_entry_with_gil
def plain_step(constants: Floats, values: Floats, t: float, node: int) -> tuple[int, float]:
    """`step` with no `grid` and no `work`. Passing None from Python costs more than the step."""
    design, state = view_design(constants), view_state(constants, values)
    return _step(design, state, t, node, None, None), _safe_until(design, state)


@jit_entry
def run(
    constants: Floats,
    values: Floats,
    times: Floats,
    nodes: Integers,
    grid: Grid,
    work: Work,
) -> tuple[int, int]:
    """Step until something is found: the event at which it was, and what."""
    design, state = view_design(constants), view_state(constants, values)
    for k in range(times.size):
        found = _step(design, state, times[k], int(np.int64(nodes[k])), grid, work)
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
    increments: Floats,
    grid: Grid,
    work: Work,
) -> None:
    """Without testing, write each event's intensity and increment under its node's alternatives."""
    design, state = view_design(constants), view_state(constants, values)
    n_alternatives = intensities.shape[1]
    for n in range(times.size):
        node = int(np.int64(nodes[n]))
        if times[n] > state.scalars[NOW]:
            _pass_time(design, state, times[n], grid, work)
        _own_intensities(design, state, node, intensities[n], grid, work)
        for k in range(n_alternatives):
            increments[n, k] = state.increments[node * n_alternatives + k]
        for k in range(1, n_alternatives):
            intensities[n, k] += design.shares[node * n_alternatives + k] * intensities[n, 0]
            increments[n, k] += design.shares[node * n_alternatives + k] * increments[n, 0]
        _close_gap(state, node, n_alternatives)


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
    count, n_alternatives = 0, ratios.shape[1]
    for n in order:
        node = nodes[n]
        own, row, total = sums[node], ratios[n], 0.0
        for k in range(n_alternatives):
            own[k] = _next_sum(own[k], row[k])
        own[n_alternatives] = dot(weights[node], own)
        for i in range(sums.shape[0]):
            total += sums[i, n_alternatives]
        if total >= threshold:
            count += 1
            for i in range(sums.shape[0]):
                for k in range(n_alternatives + 1):
                    sums[i, k] = 0.0
    return count
