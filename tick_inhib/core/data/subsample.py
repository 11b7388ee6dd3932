"""Short windows spread over a long record, on which a first fit is cheap."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tick_inhib.core.data.events import EventData, as_events

_N_WINDOWS = 6  # so that no one part of the record decides
_FIRST_SIZE = 3000  # events per node, on which a clear effect already shows
_LARGEST_SHARE = 0.2  # of the record; a larger sample would save little
_LEAST_PART, _MOST_PARTS = 250, 16  # a cut loses the history before it, so parts are few and long
_GROWTH = 5  # from one sample to the next, so that all cost little more than the last


def samples(data: EventData) -> Iterator[EventData]:
    """Ever larger samples, up to a fifth of the record; none for a short one."""
    share = _FIRST_SIZE * data.n_nodes / max(data.n_events, 1)
    while share <= _LARGEST_SHARE:
        if (sample := part(data, share)).duration > 0:
            yield sample
        share *= _GROWTH


def part(data: EventData, share: float) -> EventData:
    """Whole realizations, or else windows with like numbers of the busiest node's events."""
    stride = round(1 / share)
    if len(data.realizations) >= stride * _N_WINDOWS:
        return data.select(slice(None, None, stride))
    busiest = int(data.counts.argmax())
    size = max(int(share * data.counts[busiest] / _N_WINDOWS), 1)
    stops = np.cumsum([len(nodes[busiest]) for nodes in data.realizations])
    windows, starts, ends = [], [], []
    for first in np.arange(_N_WINDOWS) * stops[-1] // _N_WINDOWS:
        r = np.searchsorted(stops, first, side="right")
        nodes = data.realizations[r]
        guide = nodes[busiest][first - stops[r] :][: size + 1]
        starts.append(guide[0])
        ends.append(guide[-1])
        windows.append([times[slice(*np.searchsorted(times, guide[[0, -1]]))] for times in nodes])
    return as_events(windows, ends, starts)


def partition(data: EventData) -> list[EventData]:
    """The whole record in up to 16 parts with events, for stochastic solvers."""
    count = min(max(data.n_events // _LEAST_PART, 1), _MOST_PARTS)
    if len(data.realizations) >= count:
        parts = [data.select(slice(first, None, count)) for first in range(count)]
    else:
        parts = []
        for nodes, start, end in zip(data.realizations, data.starts, data.ends, strict=True):
            edges = np.linspace(start, end, count // len(data.realizations) + 1)
            pieces = [np.split(times, np.searchsorted(times, edges[1:-1])) for times in nodes]
            windows = zip(zip(*pieces, strict=True), edges[1:], edges[:-1], strict=True)
            first, *rest = (as_events(*window) for window in windows)
            parts += [replace(first, conditioned=data.conditioned), *rest]
    return [part for part in parts if part.predicted.any() and part.duration > 0]
