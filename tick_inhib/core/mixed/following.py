"""One receiver of a mixed model along given events: its intensity, and its compensator.

The integral of the underlying intensity is known exactly, so only the clipping needs work. On an
interval, the intensity cannot exceed its first value plus all that its terms rise, nor lie below
its last value less that. An interval whose sign this leaves open is halved.
"""

import numpy as np

from tick_inhib.core.data.events import merge
from tick_inhib.core.mixed import history as past
from tick_inhib.core.mixed.history import History
from tick_inhib.core.mixed.terms import Packed
from tick_inhib.core.util.jit import inline_always, jit_entry, subroutine
from tick_inhib.core.util.typing import Floats, Integers

_TOLERANCE = 1e-10  # a bound on the compensator's error at each zero crossing
_MOST_HALVINGS = 64  # more than a double has bits
_CHUNK = 8192  # events per compiled call, as Ctrl-C is seen only between calls
_PROBE = 0  # in merged events; a node's own number is one less than its entry there


def follow(
    packed: Packed, events: list[Floats], node: int, probes: Floats, compensator: bool, signed: bool
) -> Floats:
    """A node's underlying intensity just before each of the sorted `probes`, or its `compensator`.

    Only a compensator that is `signed` can be clipped.
    """
    sources = set(packed.sources[packed.firsts[node] : packed.firsts[node + 1]].tolist())
    acting = [times if source in sources else times[:0] for source, times in enumerate(events)]
    history = past.empty(packed, np.array(list(map(len, acting))))
    times, nodes = merge([probes, *acting])
    values, stack = np.empty(len(times)), np.zeros((_MOST_HALVINGS * compensator, 4))
    now = np.zeros(1)
    for first in range(0, len(times), _CHUNK):
        part = slice(first, first + _CHUNK)
        _run(packed, history, node, times[part], nodes[part], now, stack, signed, values[part])
    return np.cumsum(values)[nodes == _PROBE] if compensator else values[nodes == _PROBE]


@subroutine
def _totals(
    packed: Packed, history: History, node: int, t: float, integrate: bool
) -> tuple[float, float, float]:
    return past.totals(packed, history, node, t, integrate)


@inline_always
def _increment(
    packed: Packed,
    history: History,
    node: int,
    start: float,
    stop: float,
    stack: Floats,
    signed: bool,
) -> float:
    """The compensator increment over a gap. `stack` holds the ends of the intervals to come."""
    value, rise, integral = _totals(packed, history, node, start, True)
    total, depth, t = 0.0, 0, stop
    while True:
        stack[depth, 0] = t
        stack[depth, 1], stack[depth, 2], stack[depth, 3] = _totals(packed, history, node, t, True)
        while True:
            end, risen = stack[depth, 0], stack[depth, 2] - rise
            lowest, highest = stack[depth, 1] - risen, value + risen
            t = start + 0.5 * (end - start)
            in_doubt = signed and min(highest, -lowest) * (end - start) > _TOLERANCE
            if in_doubt and start < t < end and depth + 1 < len(stack):
                depth += 1
                break
            if highest > 0.0:
                total += max(stack[depth, 3] - integral, 0.0)
            if depth == 0:
                return total
            start, value, rise, integral = end, stack[depth, 1], stack[depth, 2], stack[depth, 3]
            depth -= 1


@jit_entry
def _run(
    packed: Packed,
    history: History,
    node: int,
    times: Floats,
    nodes: Integers,
    now: Floats,
    stack: Floats,
    signed: bool,
    values: Floats,
) -> None:
    """Take in merged events, and note the compensator increment that leads up to each.

    If `stack` is empty, note the underlying intensity at each probe instead.
    """
    for k in range(times.size):
        t = times[k]
        if stack.size:
            values[k] = _increment(packed, history, node, now[0], t, stack, signed)
        elif nodes[k] == _PROBE:
            values[k] = _totals(packed, history, node, t, False)[0]
        now[0] = t
        if nodes[k] != _PROBE:
            source = int(nodes[k]) - 1
            for term in range(packed.firsts[node], packed.firsts[node + 1]):
                if packed.sources[term] == source:
                    past.jump(packed, history, term, t)
            past.record(history, source, t)
