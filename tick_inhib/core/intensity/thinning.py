"""Exact simulation by thinning, with a bound that leaves out the nodes in a cooldown.

Between events no node's intensity exceeds its baseline plus its positive levels. A silent node
adds nothing to the bound, which then holds up to the first restart; when every node is silent,
the sampler jumps straight there. One node with one decay has a loop of its own, in which
excitation needs no thinning at all.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import merge
from tick_inhib.core.intensity import interval, periodic, zero_crossings
from tick_inhib.core.intensity.components import Modes
from tick_inhib.core.intensity.recursion import sweep
from tick_inhib.core.util.fastmath import log
from tick_inhib.core.util.jit import kernel, pasted
from tick_inhib.core.util.typing import Floats, Integers

#: One run stops with an error beyond this many events, which take 2.5 GB.
MAX_SIMULATED_EVENTS = 250_000_000
_WORK_PER_CALL = 1 << 22  # proposals times levels, so that Ctrl-C is heard


class _State(NamedTuple):
    now: Floats  # one number
    levels: Floats  # (D, U)
    running: Floats  # (D,): 1 for the nodes that the bound covers
    draws: Floats  # (2, n): random numbers, drawn ahead so that the loop has no call in it
    work: Floats | None


class Sampler:
    """Draws the events of one realization, in as many stretches as the caller likes."""

    def __init__(self, modes: Modes, rng: np.random.Generator, start: float = 0.0) -> None:
        n_nodes, n_modes = modes.decays.shape
        if modes.width is not None and not modes.baselines.any():
            # Or a run without an end time would go from one empty piece to the next for ever.
            modes = modes._replace(baselines=np.zeros((n_nodes, 1)), width=None)
        self.modes, self.rng = modes, rng
        self._state = _State(
            np.array([float(start)]),
            np.zeros((n_nodes, n_modes)),
            np.ones(n_nodes),
            np.empty((2, 32)),
            zero_crossings.workspace(n_modes),
        )

    @property
    def now(self) -> float:
        return float(self._state.now[0])

    @property
    def levels(self) -> Floats:
        return self._state.levels

    def replay(self, history: list[Floats], until: float) -> None:
        """Take `history` as all that has happened between the start and `until`."""
        times, nodes = merge(history)
        for node in range(len(history)):
            self.levels[node] = sweep(self.modes, times, nodes, (self.now, until), node).levels
        self._state.now[0] = until

    def fork(self) -> "Sampler":
        """A sampler that goes on from here by itself, on the same random stream."""
        twin = Sampler(self.modes, self.rng, self.now)
        twin.levels[:] = self.levels
        return twin

    def run(
        self,
        end_time: float | None,
        max_jumps: int | None,
        progress: Callable[[float], None] | None = None,
    ) -> tuple[Floats, Integers]:
        """The times and nodes of the next events, up to whichever limit comes first."""
        if max_jumps is not None and end_time is None and max_jumps > MAX_SIMULATED_EVENTS:
            raise too_many_events(f"max_jumps is {max_jumps:,}")
        start, end = self.now, math.inf if end_time is None else float(end_time)
        wanted = MAX_SIMULATED_EVENTS + 1 if max_jumps is None else max_jumps
        proposals = max(_WORK_PER_CALL // self.levels.size, 1)
        times, nodes = np.empty(0), np.empty(0, dtype=np.uint16)
        count, finished = 0, False
        alone = self.levels.size == 1 and self.modes.width is None and self.modes.baselines.all()
        draw = _draw_alone if alone else _draw
        while count < wanted and not finished:
            if count == len(times):
                size = min(self._room(count, start, end, wanted), MAX_SIMULATED_EVENTS + 1)
                times.resize(size, refcheck=False)
                nodes.resize(size, refcheck=False)
            drawn, finished = draw(
                self.modes, self._state, self.rng, end, proposals, times[count:], nodes[count:]
            )
            count += drawn
            if count > MAX_SIMULATED_EVENTS:
                raise too_many_events(f"the run has reached only time {self.now:g}")
            if progress is not None:
                progress(max(count / wanted, (self.now - start) / (end - start or 1.0)))
        times.resize(count, refcheck=False)
        nodes.resize(count, refcheck=False)
        return times, nodes

    def _room(self, count: int, start: float, end: float, wanted: int) -> int:
        """The next buffer size: what the rate so far predicts, within bounds."""
        if end == math.inf:
            return wanted
        expected = count * (end - start) / (self.now - start) if self.now > start else 0.0
        if expected > 4 * MAX_SIMULATED_EVENTS and count > 1e6 and wanted > MAX_SIMULATED_EVENTS:
            raise too_many_events(f"this run is heading for {expected:.2g}")
        return min(int(min(max(1.02 * expected, 1.1 * count), 64.0 * count)) + 1024, wanted)


def too_many_events(cause: str) -> ValueError:
    return ValueError(
        f"a simulation is limited to {MAX_SIMULATED_EVENTS:,} events, and {cause}; "
        "ask for a shorter run"
    )


@pasted
def _bound(modes: Modes, state: _State, piece: int) -> tuple[float, float]:
    """A bound on the total intensity, and for how long it holds."""
    bound, valid = 0.0, math.inf
    for i in range(state.levels.shape[0]):
        baseline, levels = modes.baselines[i, piece], state.levels[i]
        ceiling = baseline
        for u in range(interval.n_modes(levels, state.work)):
            ceiling += max(levels[u], 0.0)
        silence = interval.wait(baseline, levels, modes.decays[i], state.work)
        # A cooldown that ends sooner than an event could come is not worth a stop.
        silent = silence * ceiling > 0.1 or ceiling == 0.0
        state.running[i] = not silent
        if silent:
            valid = min(valid, silence)
        else:
            bound += ceiling
    return bound, valid


@pasted
def _fade_all(state: _State, decays: Floats, gap: float) -> None:
    levels, decay, left = state.levels, 0.0, 1.0
    for i in range(levels.shape[0]):
        for u in range(interval.n_modes(levels, state.work)):
            if decays[i, u] != decay:
                decay = decays[i, u]
                left = interval.fade(decay, gap)
            levels[i, u] *= left


@pasted
def _pick(modes: Modes, state: _State, piece: int, mark: float) -> int:
    """The node whose share of the intensity holds `mark`; D if the mark lies above them all."""
    node, total = 0, 0.0
    for i in range(state.levels.shape[0]):
        intensity = interval.underlying(modes.baselines[i, piece], state.levels[i], state.work)
        total += max(intensity, 0.0) * state.running[i]
        node += total <= mark
    return node


@kernel
def _draw(
    modes: Modes,
    state: _State,
    rng: np.random.Generator,
    end: float,
    proposals: int,
    times: Floats,
    nodes: Integers,
) -> tuple[int, bool]:
    """Fill the buffers; return how many events came, and whether no more can come before `end`."""
    levels, now, count = state.levels, state.now[0], 0
    finished = False
    for _ in range(proposals):
        piece, edge = periodic.piece_at(modes.baselines.shape[1], modes.width, now)
        bound, valid = _bound(modes, state, piece)
        limit = min(edge, end)
        gap = rng.standard_exponential() / bound
        proposed = gap < valid and now + gap < limit
        if proposed:
            now += gap
        elif now + valid < limit:
            gap, now = valid, now + valid
        elif limit < math.inf:
            gap, now = limit - now, limit
        else:
            finished = True
            break
        _fade_all(state, modes.decays, gap)
        if not proposed:
            finished = now >= end
            if finished:
                break
            continue
        node = _pick(modes, state, piece, rng.random() * bound)
        for i in range(levels.shape[0]):
            for u in range(interval.n_modes(levels, state.work)):
                levels[i, u] += modes.jumps[node, i, u]
        times[count], nodes[count] = now, node
        count += node < levels.shape[0]
        if count == times.size:
            break
    state.now[0] = now
    return count, finished


@kernel
def _draw_alone(
    modes: Modes,
    state: _State,
    rng: np.random.Generator,
    end: float,
    proposals: int,
    times: Floats,
    nodes: Integers,
) -> tuple[int, bool]:
    """As `_draw`, for one node with one decay and a constant, positive baseline."""
    baseline, decay, jump = modes.baselines[0, 0], modes.decays[0, 0], modes.jumps[0, 0, 0]
    level, now, count = state.levels[0, 0], state.now[0], 0
    gaps, others = state.draws[0], state.draws[1]
    for _ in range(proposals // gaps.size):
        for k in range(gaps.size):
            gaps[k] = rng.standard_exponential() * (1.0 / baseline)
            others[k] = rng.standard_exponential() if jump > 0.0 else rng.random()
        for k in range(gaps.size):
            gap, left, accepted = gaps[k], interval.fade(decay, gaps[k]), True
            if jump > 0.0:
                # The level has its own first event, when its area has run down by an exponential.
                rest = level - decay * others[k]
                after = max(level * left, rest)
                if after == rest and rest > 0.0:
                    gap = min(gap, log(level / rest) * (1.0 / decay))
            else:
                gap += interval.cooldown(baseline, level, decay)
                after = max(level, -baseline) * left
                accepted = others[k] * baseline < baseline + after
            if now + gap >= end:
                state.levels[0, 0], state.now[0] = level * interval.fade(decay, end - now), end
                return count, True
            now, level = now + gap, after + jump * accepted
            times[count] = now
            count += accepted
            if count == times.size:
                state.levels[0, 0], state.now[0] = level, now
                return count, False
    state.levels[0, 0], state.now[0] = level, now
    return count, False
