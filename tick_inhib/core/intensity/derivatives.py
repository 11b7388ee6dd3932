"""The gradient and Hessian of the exact log-likelihood in every parameter, decays included.

The intensity is zero where a cooldown ends, so moving that end does not change the compensator to
first order. To second order it does: each zero crossing adds v v' / |slope|, where v is the
gradient of the underlying intensity there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData, merge
from tick_inhib.core.intensity import interval, one_node, state, zero_crossings
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.baseline import Baseline, Grid
from tick_inhib.core.kernels.parameters import Parameters
from tick_inhib.core.util.jit import inline, inline_always, jit_entry
from tick_inhib.core.util.threads import map_tasks
from tick_inhib.core.util.typing import Floats, Integers, Progress

_WORK_PER_CALL = 1 << 23  # events times weights, as Ctrl-C is seen only between calls
_LONG = 3000  # events a realization, from which the closed form is the faster
_SERIES_BELOW = 0.02  # decay * gap; the series of `_power_integrals` is exact to rounding there


class _Receiver(NamedTuple):
    """One receiver's parameters, ordered as P baselines, K jump sizes, U decays."""

    baselines: Floats
    grid: Grid
    jumps: Floats
    decays: Floats  # ascending
    sources: Integers  # (K,)
    components: Integers  # (K,)


class _Sums(NamedTuple):
    moments: Floats  # (3, K): the sums over past events of age**m * exp(-decay * age)
    arrivals: Floats  # (D,): events at the present instant, which do not act yet
    gradient: Floats
    hessian: Floats
    direction: Floats  # buffers from here on
    states: Floats
    per_component: Floats  # (4, U)
    stops: Floats
    work: Work


class Block(NamedTuple):
    """One receiver's derivatives."""

    positions: Integers  # of its parameters among the baseline, adjacency and decays, flattened
    gradient: Floats
    hessian: Floats


def total_derivatives(data: EventData, parameters: Parameters) -> Block:
    """The whole gradient and Hessian."""
    size = parameters.rates.size + parameters.adjacency.size + parameters.decays.size
    whole = Block(np.arange(size), np.zeros(size), np.zeros((size, size)))
    for block in derivative_blocks(data, parameters):
        whole.gradient[block.positions] += block.gradient
        whole.hessian[np.ix_(block.positions, block.positions)] += block.hessian
    return whole


def derivative_blocks(
    data: EventData,
    parameters: Parameters,
    n_threads: int = 1,
    progress: Progress = None,
    nodes: list[int] | None = None,
) -> list[Block]:
    """The derivatives of the log-likelihood, one block for each receiver or for each of `nodes`."""
    if not parameters.kernel.is_exponential:
        raise ValueError("analytic derivatives are for exponential kernels and their sums")
    if not parameters.link.is_clip:
        raise ValueError("analytic derivatives are for the paper's link: softness and floor of 0")
    n_nodes, decays, n_rates = data.n_nodes, parameters.decays, parameters.rates.size
    form, merged = parameters.baseline, [merge(realization) for realization in data.realizations]
    numbers: Any = np.arange(decays.size).reshape(decays.shape)
    owners: Any = parameters.kernel.decay_per_weight(numbers, n_nodes)

    def block(i: int) -> Block:
        baselines, weights = parameters.piece_rates[i].copy(), parameters.adjacency[i].ravel()
        used = np.unique(owners[i])
        used = used[np.argsort(decays.ravel()[used], kind="stable")]
        rank = np.zeros(decays.size, dtype=np.int64)
        rank[used] = np.arange(len(used))
        components, rates = rank[owners[i].ravel()], decays.ravel()[used]
        sources = np.repeat(np.arange(n_nodes), len(weights) // n_nodes)
        jumps = weights * rates[components]
        receiver = _Receiver(baselines, form.grid, jumps, rates, sources, components)
        positions = [
            i * form.n_features + np.arange(form.n_features),
            n_rates + i * len(weights) + np.arange(len(weights)),
            n_rates + parameters.adjacency.size + used,
        ]
        found = _in_closed_form(data, receiver)
        if found is None:
            sums = _accumulate(data, merged, i, receiver)
            found = sums.gradient, sums.hessian
        return Block(np.concatenate(positions), *_in_coefficients(receiver, form, *found))

    return map_tasks(block, range(n_nodes) if nodes is None else nodes, n_threads, progress)


def _in_closed_form(data: EventData, receiver: _Receiver) -> tuple[Floats, Floats] | None:
    """The gradient and the Hessian's lower half, if `one_node` applies and is faster."""
    plain = len(receiver.jumps) == len(receiver.baselines) == 1 and receiver.baselines[0] > 0
    if not plain or data.ties or data.conditioned or data.n_events < _LONG * len(data.ends):
        return None
    values = receiver.baselines.item(), receiver.jumps.item(), receiver.decays.item()
    if values[2] * (data.ends - data.starts).min() < 1:  # its terms would nearly cancel
        return None
    gradient, hessian = np.zeros(3), np.zeros((3, 3))
    for (times,), start, end in zip(data.realizations, data.starts, data.ends, strict=True):
        if (found := one_node.derivatives(times, (start, end), *values)) is None:
            return None
        gradient, hessian = gradient + found[0], hessian + found[1]
    return gradient, np.tril(hessian)


def _accumulate(
    data: EventData, merged: list[tuple[Floats, Integers]], node: int, receiver: _Receiver
) -> _Sums:
    n_weights, n_components = len(receiver.jumps), len(receiver.decays)
    size = len(receiver.baselines) + n_weights + n_components
    work = zero_crossings.workspace(n_components)
    stops = np.zeros(1) if work is None else work[zero_crossings.CROSSINGS]
    moments, arrivals = np.zeros((3, n_weights)), np.zeros(data.n_nodes + 1)
    buffers = np.zeros(size), np.zeros(n_components), np.zeros((4, n_components)), stops, work
    sums = _Sums(moments, arrivals, np.zeros(size), np.zeros((size, size)), *buffers)
    chunk = max(_WORK_PER_CALL // (n_weights + 8), 1)
    closing = np.array([data.n_nodes], dtype=np.uint16)
    for (times, nodes), start, end, given in zip(
        merged, data.starts, data.ends, data.given, strict=True
    ):
        sums.moments[:], sums.arrivals[:] = 0.0, np.append(given, 0)
        firsts = range(given.sum(), len(times), chunk)
        parts = [(times[k : k + chunk], nodes[k : k + chunk]) for k in firsts]
        for part_times, part_nodes in [*parts, (np.array([end]), closing)]:
            if not _run(receiver, sums, start, part_times, part_nodes, node):
                raise ValueError(
                    f"an event of node {node} falls where the intensity is zero, so the "
                    "log-likelihood is -inf and has no derivatives"
                )
            start = part_times[-1]
    return sums


def _in_coefficients(
    receiver: _Receiver, form: Baseline, gradient: Floats, lower: Floats
) -> tuple[Floats, Floats]:
    """The chain rule for jump = adjacency * decay, and for the levels of the baseline."""
    weights = len(receiver.baselines) + np.arange(len(receiver.jumps))
    rates = weights[-1] + 1 + receiver.components
    jacobian = np.eye(len(gradient))
    jacobian[weights, weights] = receiver.decays[receiver.components]
    jacobian[weights, rates] = receiver.jumps / receiver.decays[receiver.components]
    hessian = jacobian.T @ (lower + np.tril(lower, -1).T) @ jacobian
    hessian[weights, rates] += gradient[weights]
    hessian[rates, weights] += gradient[weights]

    def by_feature(rows: Floats) -> Floats:
        return np.concatenate([form.sums(rows[: form.n_pieces]), rows[form.n_pieces :]])

    return by_feature(jacobian.T @ gradient), by_feature(by_feature(hessian).T).T


@inline
def _add_point(receiver: _Receiver, sums: _Sums, piece: int, outer: float, linear: float) -> None:
    """Add -outer * v v' to the Hessian, and `linear` times the intensity's own derivatives."""
    first, moments, v = receiver.baselines.size, sums.moments, sums.direction
    for a in range(v.size):
        v[a] = a == piece
    for k in range(receiver.jumps.size):
        rate = first + receiver.jumps.size + receiver.components[k]
        v[first + k] = moments[0, k]
        v[rate] -= receiver.jumps[k] * moments[1, k]
        sums.hessian[rate, first + k] -= linear * moments[1, k]
        sums.hessian[rate, rate] += linear * receiver.jumps[k] * moments[2, k]
    for a in range(v.size):
        sums.gradient[a] += linear * v[a]
        row, scale = sums.hessian[a], outer * v[a]
        for b in range(a + 1):
            row[b] -= scale * v[b]


@inline
def _power_integrals(decay: float, gap: float, factor: float) -> tuple[float, float, float]:
    """The integrals of t**m * exp(-decay * t) over the gap, for m = 0, 1, 2."""
    x = decay * gap
    if x > _SERIES_BELOW:
        zeroth = (1.0 - factor) / decay
        first = (zeroth - gap * factor) / decay
        return zeroth, first, (2.0 * first - gap * gap * factor) / decay
    # The recursion cancels for small x; run it backwards from a series instead.
    series = 1.0 + x / 4 * (1.0 + x / 5 * (1.0 + x / 6 * (1.0 + x / 7 * (1.0 + x / 8))))
    second = factor * gap**3 / 3.0 * series
    first = (decay * second + gap * gap * factor) / 2.0
    return decay * first + gap * factor, first, second


@inline
def _pass_interval(
    receiver: _Receiver, sums: _Sums, piece: int, gap: float, positive: bool
) -> None:
    """Age the moments by `gap`, and subtract the compensator's derivatives if `positive`."""
    first, moments, table = receiver.baselines.size, sums.moments, sums.per_component
    for u in range(receiver.decays.size):
        table[3, u] = interval.decay_factor(receiver.decays[u], gap)
        table[0, u], table[1, u], table[2, u] = _power_integrals(
            receiver.decays[u], gap, table[3, u]
        )
    if positive:
        sums.gradient[piece] -= gap
    for k in range(receiver.jumps.size):
        u, jump = receiver.components[k], receiver.jumps[k]
        m0, m1, m2 = moments[0, k], moments[1, k], moments[2, k]
        if positive:
            rate = first + receiver.jumps.size + u
            aged = m1 * table[0, u] + m0 * table[1, u]
            twice_aged = m2 * table[0, u] + 2.0 * m1 * table[1, u] + m0 * table[2, u]
            sums.gradient[first + k] -= m0 * table[0, u]
            sums.gradient[rate] += jump * aged
            sums.hessian[rate, first + k] += aged
            sums.hessian[rate, rate] -= jump * twice_aged
        moments[0, k] = m0 * table[3, u]
        moments[1, k] = (m1 + gap * m0) * table[3, u]
        moments[2, k] = (m2 + gap * (2.0 * m1 + gap * m0)) * table[3, u]


@inline
def _read_states(receiver: _Receiver, sums: _Sums, states: Floats) -> Floats:
    for u in range(states.size):
        states[u] = 0.0
    for k in range(receiver.jumps.size):
        states[receiver.components[k]] += receiver.jumps[k] * sums.moments[0, k]
    return states


@inline
def _find_stops(
    baseline: float, states: Floats, decays: Floats, gap: float, stops: Floats, work: Work
) -> int:
    """Leave the gap's zero crossings in `stops`, and count them."""
    if work is not None:
        return zero_crossings.find_crossings(baseline, states, decays, gap, work)
    stops[0] = interval.time_to_restart(baseline, states, decays, work)
    return int(baseline + states[0] <= 0.0 and stops[0] < gap)


@inline_always
def _pass_gap(receiver: _Receiver, sums: _Sums, piece: int, gap: float) -> None:
    baseline, states = receiver.baselines[piece], _read_states(receiver, sums, sums.states)
    positive = interval.underlying(baseline, states, sums.work) > 0.0
    count = _find_stops(baseline, states, receiver.decays, gap, sums.stops, sums.work)
    start = 0.0
    for c in range(count):
        stop = sums.stops[c]
        _pass_interval(receiver, sums, piece, stop - start, positive)
        states, slope = _read_states(receiver, sums, sums.states), 0.0
        for u in range(states.size):
            slope += receiver.decays[u] * states[u]
        if 0.0 < 1.0 / abs(slope) < math.inf:
            _add_point(receiver, sums, piece, 1.0 / abs(slope), 0.0)
        start, positive = stop, not positive
    _pass_interval(receiver, sums, piece, gap - start, positive)


@jit_entry
def _run(
    receiver: _Receiver, sums: _Sums, now: float, times: Floats, nodes: Integers, node: int
) -> bool:
    """Take in a chunk of events; False if one of `node` is impossible."""
    n_pieces = receiver.baselines.size
    for k in range(times.size):
        if times[k] > now:
            for w in range(receiver.jumps.size):
                sums.moments[0, w] += sums.arrivals[receiver.sources[w]]
            for j in range(sums.arrivals.size):
                sums.arrivals[j] = 0.0
        while now < times[k]:
            piece, edge = state.piece_at(n_pieces, receiver.grid, now)
            edge = min(edge, times[k])
            _pass_gap(receiver, sums, piece, edge - now)
            now = edge
        if nodes[k] == node:
            piece, _ = state.piece_at(n_pieces, receiver.grid, now)
            intensity = interval.underlying(
                receiver.baselines[piece], _read_states(receiver, sums, sums.states), sums.work
            )
            if not intensity > 0.0:
                return False
            _add_point(receiver, sums, piece, 1.0 / intensity**2, 1.0 / intensity)
        sums.arrivals[nodes[k]] += 1.0
    return True
