"""Exact simulation of a mixed model, by thinning.

Each node has a bound on its intensity, which holds up to a time of its own. A proposal falls to a
node in proportion to the bounds, and only that node's intensity and bound are then worked out. An
event raises the bound of each node that it acts on by the kernel's peak.

A bound looks ahead for about four of its own proposals. So it takes in inhibition and ignores what
is far off, and a long cooldown or a baseline's quiet stretch costs a few steps.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity.thinning import BaseSampler
from tick_inhib.core.mixed import history as past
from tick_inhib.core.mixed.history import History
from tick_inhib.core.mixed.terms import Packed
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.typing import Floats, Integers

_PROPOSALS_AHEAD = 4.0  # so one bound in fifty runs out unused
_MOST_GROWTH = 16.0  # of the time looked ahead, from one bound to the next
_LEAST_AHEAD = 1e-15  # as a share of the time, so that a bound never ends where it begins
_FOR_EVER = 1e150  # a run that has no end time and gets this far has died out
_STEPS_PER_CALL = 16_384  # as Ctrl-C is seen only between calls
_SPARE, _LEAST_SPARE = 1 << 16, 256  # room for further events: in all, and for each node
_FINISHED, _PAUSED, _NO_ROOM, _OUT_OF_STEPS = range(4)


class _Bounds(NamedTuple):
    now: Floats  # one number
    rates: Floats  # (D,)
    until: Floats  # (D,): when each runs out
    ahead: Floats  # (D,): how far its successor will look


class MixedSampler(BaseSampler):
    """As `thinning.Sampler`. `events` are those of each node between 0 and `now`."""

    def __init__(
        self, packed: Packed, rng: np.random.Generator, events: list[Floats], now: float
    ) -> None:
        self._packed, self.rng = packed, rng
        self._reached = now  # by the last event or end time
        n_nodes = len(events)
        self._spare = max(_SPARE // n_nodes, _LEAST_SPARE)
        self._history = past.of_events(packed, events, self._spare)
        # The first bounds run out at once.
        ahead = np.full(n_nodes, _PROPOSALS_AHEAD / packed.highest if packed.highest else _FOR_EVER)
        self._bounds = _Bounds(np.array([now]), np.zeros(n_nodes), np.full(n_nodes, now), ahead)

    @property
    def now(self) -> float:
        return float(self._bounds.now[0])

    def _draw_into(self, end: float, times: Floats, nodes: Integers) -> tuple[int, bool]:
        packed, before = self._packed, self.now
        count, outcome = _draw(packed, self._history, self._bounds, self.rng, end, times, nodes)
        if outcome == _NO_ROOM:
            self._history = past.with_room(packed, self._history, self.now, self._spare)
        elif outcome == _OUT_OF_STEPS and self.now == before:
            raise ValueError(
                f"at time {before:g} the intensity nears {self._bounds.rates.sum():.2g}, so high "
                "that double precision cannot tell the events' times apart"
            )
        elif outcome == _FINISHED and end == math.inf:  # the process has died out
            self._bounds.now[0] = max(self._history.latest.max(), self._reached)
            self._bounds.until[:] = self.now
        elif outcome == _FINISHED:
            self._reached = end
        return count, outcome == _FINISHED


@jit_entry
def _draw(
    packed: Packed,
    history: History,
    bounds: _Bounds,
    rng: np.random.Generator,
    end: float,
    times: Floats,
    nodes: Integers,
) -> tuple[int, int]:
    """Fill `times` and `nodes`; return how many events came, and why no more did."""
    rates, until, ahead = bounds.rates, bounds.until, bounds.ahead
    now, count, outcome = bounds.now[0], 0, _OUT_OF_STEPS
    for _ in range(_STEPS_PER_CALL + rates.size):
        total, node = 0.0, 0
        for i in range(rates.size):
            total += rates[i]
            node = i if until[i] < until[node] else node
        proposal = now + rng.standard_exponential() / total
        now = proposal if proposal < until[node] else until[node]
        if now >= min(end, _FOR_EVER):
            now, outcome = end, _FINISHED
            break
        mark = math.inf  # the proposal's height within its node's bound
        if now == proposal:
            mark, node = rng.random() * total, 0
            while mark >= rates[node] and node + 1 < rates.size:
                mark -= rates[node]
                node += 1
        until[node] = now + max(ahead[node], _LEAST_AHEAD * now)
        value, bound = past.ceiling(packed, history, node, now, until[node])
        rates[node] = max(bound, 0.0)
        ahead[node] = min(_MOST_GROWTH * ahead[node], _PROPOSALS_AHEAD / rates[node], _FOR_EVER)
        if mark < value:
            for k in range(packed.first_outgoing[node], packed.first_outgoing[node + 1]):
                term = packed.outgoing[k]
                past.jump(packed, history, term, now)
                rates[packed.receivers[term]] += packed.peaks[term]
            past.record(history, node, now)
            times[count], nodes[count] = now, node
            count += 1
            if history.counts[node] == history.offsets[node + 1] - history.offsets[node]:
                outcome = _NO_ROOM
                break
            if count == times.size:
                outcome = _PAUSED
                break
    bounds.now[0] = now
    return count, outcome
