"""All nodes' events on one line, cut into blocks that the likelihood can treat one at a time."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData, merge, stretches
from tick_inhib.core.kernels.baseline import MAX_EDGES, Baseline
from tick_inhib.core.util.fastmath import BLOCK
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.threads import map_tasks
from tick_inhib.core.util.typing import Floats, Integers

_WORTH_THREADS = 10_000  # events; fewer are merged sooner than threads start


class Timeline(NamedTuple):
    """Entries are events, or markers (node D) at the edges of realizations and baseline pieces.

    Gap k runs from entry k to entry k + 1. A block is a run of gaps, which may span many short
    pieces and realizations.
    """

    times: Floats
    nodes: Integers
    pieces: Integers  # each gap's baseline piece; empty if there is only one
    spans: Floats  # the time observed in each piece
    joins: Integers  # the gaps that lie between two realizations
    firsts: Integers  # each block's first gap
    stops: Integers  # and the one after its last
    joins_before: Integers  # how many come before each block, and in all


class Arrivals(NamedTuple):
    """Where one node's events lie on a timeline, but for those that are given."""

    gaps: Integers  # the gap that leads up to each; events at one instant share it
    pieces: Integers


def build_timeline(
    data: EventData, baseline: Baseline, n_threads: int
) -> tuple[Timeline, list[Arrivals]]:
    if (n_edges := baseline.n_edges(data.duration)) > MAX_EDGES:
        raise ValueError(
            f"the baseline would change {n_edges:.3g} times, above the limit of "
            f"{MAX_EDGES:,}; is period_length in the unit of the events?"
        )
    times, nodes, openings = _line_up(data, baseline, n_threads)
    joins, n_gaps = openings[1:-1] - 1, len(times) - 1

    def pieces_of(entries: Integers) -> Integers:
        if baseline.n_pieces == 1:  # this saves looking the times up
            return np.zeros(len(entries), dtype=np.int32)
        return baseline.pieces(times[entries])

    pieces: Integers = np.zeros(0, np.int32)
    spans = np.array([data.duration])
    if baseline.n_pieces > 1:
        pieces, lengths = baseline.pieces(times[:-1]), np.diff(times)
        lengths[joins] = 0.0
        spans = np.bincount(pieces, lengths, baseline.n_pieces)
    edges = np.append(np.arange(0, n_gaps, BLOCK), n_gaps)
    blocks = edges[:-1], edges[1:], np.searchsorted(joins, edges)
    timeline = Timeline(times, nodes, pieces, spans, joins, *blocks)
    leading = np.empty(data.n_events, dtype=np.int64)
    cursors = np.cumsum(data.counts) - data.counts
    _find_leading_gaps(times, nodes, openings, cursors, leading)
    per_node = np.split(leading, cursors[:-1])
    if data.conditioned:  # only an event at a start has no time leading up to it
        per_node = [gaps[times[gaps + 1] > times[gaps]] for gaps in per_node]
    return timeline, [Arrivals(gaps, pieces_of(gaps + 1)) for gaps in per_node]


def _line_up(
    data: EventData, baseline: Baseline, n_threads: int
) -> tuple[Floats, Integers, Integers]:
    """The entries' times and nodes, and where each realization opens; the last is the end."""
    parts = []
    for realization, start, end in zip(data.realizations, data.starts, data.ends, strict=True):
        closing = np.concatenate([baseline.edges(start, end), [end]])
        times, sources = _merge([np.array([start]), *realization, closing], n_threads)
        sources -= 1  # the opening marker wraps around, and is set below
        sources[0] = data.n_nodes
        parts.append((times, sources))
    times, nodes = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return times, nodes, np.cumsum([0, *(len(part) for part, _ in parts)])


def _merge(arrays: list[Floats], n_threads: int) -> tuple[Floats, Integers]:
    """`merge`, with a long record cut into one stretch of time per thread."""
    if n_threads == 1 or max(map(len, arrays)) < _WORTH_THREADS:
        return merge(arrays)
    times, nodes = zip(*map_tasks(merge, stretches(arrays, n_threads), n_threads), strict=True)
    return np.concatenate(times), np.concatenate(nodes)


@jit_entry
def smallest_gap(timeline: Timeline, arrivals: Arrivals) -> float:
    """The shortest positive time from any event to a later one of this node."""
    times, nodes, smallest = timeline.times, timeline.nodes, np.inf
    for gap in arrivals.gaps:
        if nodes[gap] != nodes[0]:  # not a marker
            smallest = min(smallest, times[gap + 1] - times[gap])
    return smallest


@jit_entry
def _find_leading_gaps(
    times: Floats, nodes: Integers, openings: Integers, cursors: Integers, leading: Integers
) -> None:
    for r in range(openings.size - 1):
        gap = openings[r]
        for k in range(openings[r] + 1, openings[r + 1]):
            if times[k] > times[k - 1]:
                gap = k - 1
            if nodes[k] < cursors.size:
                leading[cursors[nodes[k]]] = gap
                cursors[nodes[k]] += 1
