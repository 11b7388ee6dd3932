"""Exact simulation by thinning, with a bound that leaves out the nodes in a cooldown.

Between events no node's intensity exceeds its baseline plus its positive kernel states. A node in
a cooldown adds nothing to the bound, which then holds up to the first restart time. When every node
is in one, the sampler jumps straight there. One node with one decay has a loop of its own, in which
excitation needs no thinning at all. Under a soft link or a floor there are no cooldowns, and the
bound is the link of `soft.ceiling`.
"""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.data.events import merge
from tick_inhib.core.intensity import interval, soft, state, zero_crossings
from tick_inhib.core.intensity.components import Components
from tick_inhib.core.intensity.recursion import follow
from tick_inhib.core.intensity.soft import Links
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.link import Link
from tick_inhib.core.util.fastmath import log
from tick_inhib.core.util.jit import inline, inline_always, jit_entry
from tick_inhib.core.util.typing import Floats, Integers, Progress

#: One run stops with an error beyond this many events, which take 2.5 GB.
MAX_SIMULATED_EVENTS = 250_000_000
_WORK_PER_CALL = 1 << 22  # proposals times states, as Ctrl-C is seen only between calls
#: A cooldown in which fewer proposals than this would come is not worth a stop at its end.
_FEW_PROPOSALS = 0.1


class _Buffers(NamedTuple):
    now: Floats  # one number
    states: Floats  # (D, U)
    running: Floats  # (D,): 1 for the nodes that the bound covers
    draws: Floats  # (2, n): random numbers, drawn ahead so that the loop has no call in it
    work: Work


class BaseSampler(ABC):
    """Draws the events of one realization, in as many calls of `run` as the caller likes."""

    rng: np.random.Generator

    @property
    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def _draw_into(self, end: float, times: Floats, nodes: Integers) -> tuple[int, bool]:
        """Draw some events; return how many, and whether no more can come before `end`."""

    def run(
        self,
        end_time: float | None,
        max_jumps: int | None,
        progress: Progress = None,
    ) -> tuple[Floats, Integers]:
        """The times and nodes of the next events, up to whichever limit comes first."""
        if max_jumps is not None and end_time is None and max_jumps > MAX_SIMULATED_EVENTS:
            raise too_many_events(f"max_jumps is {max_jumps:,}")
        start, end = self.now, math.inf if end_time is None else float(end_time)
        wanted = MAX_SIMULATED_EVENTS + 1 if max_jumps is None else max_jumps
        times, nodes = np.empty(0), np.empty(0, dtype=np.uint16)
        count, finished = 0, False
        while count < wanted and not finished:
            if count == len(times):
                size = min(self._room(count, start, end, wanted), MAX_SIMULATED_EVENTS + 1)
                times.resize(size, refcheck=False)
                nodes.resize(size, refcheck=False)
            drawn, finished = self._draw_into(end, times[count:], nodes[count:])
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


class Sampler(BaseSampler):
    """The sampler of exponential components."""

    def __init__(
        self,
        components: Components,
        rng: np.random.Generator,
        start: float = 0.0,
        link: Link | None = None,
    ) -> None:
        n_nodes, n_components = components.decays.shape
        if components.grid is not None and not components.baselines.any():
            # Without this, a run with no end time would pass through empty pieces for ever.
            components = components._replace(baselines=np.zeros((n_nodes, 1)), grid=None)
        self.components, self.rng, self._link = components, rng, link
        self.most_intensity = math.inf  # underlying; above it, a run stops with an error
        links = Links.of(link) if link else None
        self._loop: Any = functools.partial(_draw, links)
        constant = components.grid is None and components.baselines.all()
        if constant and n_nodes == n_components == 1 and links is None:
            self._loop = _draw_univariate
        self._buffers = _Buffers(
            np.array([float(start)]),
            np.zeros((n_nodes, n_components)),
            np.ones(n_nodes),
            np.empty((2, 32)),
            zero_crossings.workspace(n_components),
        )

    @property
    def now(self) -> float:
        return float(self._buffers.now[0])

    @property
    def states(self) -> Floats:
        return self._buffers.states

    def replay(self, history: list[Floats], until: float) -> None:
        """Take `history` as all that has happened between the start and `until`."""
        times, nodes = merge(history)
        for node in range(len(history)):
            trajectory = follow(self.components, times, nodes, (self.now, until), node)
            self.states[node] = trajectory.states
        self._buffers.now[0] = until

    def fork(self) -> "Sampler":
        """A sampler that goes on from here by itself, on the same random stream."""
        twin = Sampler(self.components, self.rng, self.now, self._link)
        twin.states[:] = self.states
        return twin

    def _draw_into(self, end: float, times: Floats, nodes: Integers) -> tuple[int, bool]:
        proposals = max(_WORK_PER_CALL // self.states.size, 1)
        drawn = self._loop(self.components, self._buffers, self.rng, end, proposals, times, nodes)
        if self.most_intensity < math.inf and self.states.sum(axis=1).max() > self.most_intensity:
            raise ValueError(
                f"the process exploded before time {self.now:g}, as one that was fitted to "
                "predict may when it feeds on its own events; ask for a shorter run, or limit "
                "the number of events"
            )
        return drawn


def too_many_events(cause: str) -> ValueError:
    return ValueError(
        f"a simulation is limited to {MAX_SIMULATED_EVENTS:,} events, and {cause}; "
        "ask for a shorter run"
    )


@inline_always
def _bound(components: Components, buffers: _Buffers, piece: int) -> tuple[float, float]:
    """A bound on the total intensity, and for how long it holds."""
    bound, valid = 0.0, math.inf
    for i in range(buffers.states.shape[0]):
        baseline, states = components.baselines[i, piece], buffers.states[i]
        ceiling = baseline
        for u in range(interval.n_components(states, buffers.work)):
            ceiling += max(states[u], 0.0)
        cooldown = interval.time_to_restart(baseline, states, components.decays[i], buffers.work)
        cooling = cooldown * ceiling > _FEW_PROPOSALS or ceiling == 0.0
        buffers.running[i] = not cooling
        if cooling:
            valid = min(valid, cooldown)
        else:
            bound += ceiling
    return bound, valid


@inline_always
def _decay_all(buffers: _Buffers, decays: Floats, gap: float) -> None:
    states, decay, factor = buffers.states, 0.0, 1.0
    for i in range(states.shape[0]):
        for u in range(interval.n_components(states, buffers.work)):
            if decays[i, u] != decay:
                decay = decays[i, u]
                factor = interval.decay_factor(decay, gap)
            states[i, u] *= factor


@inline_always
def _pick(
    components: Components, buffers: _Buffers, piece: int, mark: float, links: Links | None
) -> int:
    """The node whose share of the intensity holds `mark`; D if the mark lies above them all."""
    node, total = 0, 0.0
    for i in range(buffers.states.shape[0]):
        value = interval.underlying(components.baselines[i, piece], buffers.states[i], buffers.work)
        total += soft.intensity(value, links, i) * buffers.running[i]
        node += total <= mark
        if links is not None and total > mark:  # a soft link costs more than this branch
            break
    return node


@inline
def _soft_bound(components: Components, buffers: _Buffers, piece: int, links: Links) -> float:
    bound = 0.0
    for i in range(buffers.states.shape[0]):
        ceiling = soft.ceiling(components.baselines[i, piece], buffers.states[i])
        bound += soft.intensity(ceiling, links, i)
    return bound


@jit_entry
def _draw(
    links: Links | None,
    components: Components,
    buffers: _Buffers,
    rng: np.random.Generator,
    end: float,
    proposals: int,
    times: Floats,
    nodes: Integers,
) -> tuple[int, bool]:
    """Fill the buffers; return how many events came, and whether no more can come before `end`."""
    states, now, count = buffers.states, buffers.now[0], 0
    finished = False
    for _ in range(proposals):
        piece, edge = state.piece_at(components.baselines.shape[1], components.grid, now)
        if links is None:
            bound, valid = _bound(components, buffers, piece)
        else:
            bound, valid = _soft_bound(components, buffers, piece, links), math.inf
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
        _decay_all(buffers, components.decays, gap)
        if not proposed:
            finished = now >= end
            if finished:
                break
            continue
        node = _pick(components, buffers, piece, rng.random() * bound, links)
        state.arrive(states, components.jumps[node], 1.0)
        times[count], nodes[count] = now, node
        count += node < states.shape[0]
        if count == times.size:
            break
    buffers.now[0] = now
    return count, finished


@jit_entry
def _draw_univariate(
    components: Components,
    buffers: _Buffers,
    rng: np.random.Generator,
    end: float,
    proposals: int,
    times: Floats,
    nodes: Integers,
) -> tuple[int, bool]:
    """As `_draw`, for one node with one decay and a constant, positive baseline."""
    baseline, decay = components.baselines[0, 0], components.decays[0, 0]
    jump = components.jumps[0, 0, 0]
    state, now, count = buffers.states[0, 0], buffers.now[0], 0
    gaps, others = buffers.draws[0], buffers.draws[1]
    for _ in range(proposals // gaps.size):
        for k in range(gaps.size):
            gaps[k] = rng.standard_exponential() * (1.0 / baseline)
            others[k] = rng.standard_exponential() if jump > 0.0 else rng.random()
        for k in range(gaps.size):
            gap, factor, accepted = gaps[k], interval.decay_factor(decay, gaps[k]), True
            if jump > 0.0:
                # The state causes its own event once its integral exceeds an exponential draw.
                rest = state - decay * others[k]
                after = max(state * factor, rest)
                if after == rest and rest > 0.0:
                    gap = min(gap, log(state / rest) * (1.0 / decay))
            else:
                gap += interval.cooldown(baseline, state, decay)
                after = max(state, -baseline) * factor
                accepted = others[k] * baseline < baseline + after
            if now + gap >= end:
                buffers.states[0, 0] = state * interval.decay_factor(decay, end - now)
                buffers.now[0] = end
                return count, True
            now, state = now + gap, after + jump * accepted
            times[count] = now
            count += accepted
            if count == times.size:
                buffers.states[0, 0], buffers.now[0] = state, now
                return count, False
    buffers.states[0, 0], buffers.now[0] = state, now
    return count, False
