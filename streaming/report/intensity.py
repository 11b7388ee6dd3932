"""A key's underlying intensity over its last events, with the restart times."""

import warnings
from typing import cast

import numpy as np

from tick_inhib.core.data.events import unmerge
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.streaming.drift.design import MergedEvents
from tick_inhib.streaming.drift.warmup import LEAST_EVENTS, learn, spread_reference

_N_SHOWN, _MOST_NODES = 40, 4  # the events, and the busiest nodes among them
_POINTS_A_GAP = 12


def picture(times: Floats, nodes: Integers, process: SignedHawkes | None) -> Document:
    """Without a `process`, one is fitted to these events, as one node. Raises ValueError."""
    if process is None:
        if len(np.unique(times)) < LEAST_EVENTS:
            raise ValueError(f"it needs {LEAST_EVENTS} events at different times")
        spread = spread_reference(MergedEvents(times, np.zeros_like(nodes)), None, None)[1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            process = learn(spread, 1, None, None, True)
        times, nodes = spread
    shown = times[-_N_SHOWN:]
    if shown[0] == shown[-1]:
        raise ValueError("its last events all have one time")
    by_node, start = unmerge(times, nodes, process.n_nodes), times[0]
    restarts = cast(list[Floats], process.restart_times(by_node, start_times=start))
    counts = np.bincount(nodes[-_N_SHOWN:], minlength=process.n_nodes)
    busiest = sorted(np.argsort(-counts, kind="stable")[:_MOST_NODES].tolist())
    ends = [own[own > events] for own, events in zip(restarts, by_node, strict=True)]
    ends = [own[(own >= shown[0]) & (own <= shown[-1])] for own in ends]
    # The intensity moves fastest just after an event, so the points are closest there.
    steps = np.linspace(0, 1, _POINTS_A_GAP) ** 3
    grid = shown[:-1, None] + np.diff(shown)[:, None] * steps
    grid[:, 0], grid[:, -1] = np.nextafter(shown[:-1], np.inf), shown[1:]
    grid = np.unique(np.concatenate([grid.ravel(), *(ends[node] for node in busiest)]))
    values = process.underlying_intensity(by_node, grid, start_times=start)
    return {
        "end": float(shown[-1]),
        "grid": grid - shown[-1],
        "n_events": len(times),
        "n_nodes": process.n_nodes,
        "nodes": [
            {
                "name": process.labels[node],
                "underlying": values[node],
                "events": shown[nodes[-_N_SHOWN:] == node] - shown[-1],
                "restarts": np.unique(ends[node]) - shown[-1],
            }
            for node in busiest
        ],
    }
