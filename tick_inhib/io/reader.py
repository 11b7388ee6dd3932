"""Events from a text table."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from tick_inhib.core.events import EventData, as_events

UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_events(
    source: Any,
    time: str | None = None,
    node: str | None = None,
    trial: str | None = None,
    unit: str | None = None,
    start: Any = None,
    end: Any = None,
) -> EventData:
    """Read a CSV file, or one time per line."""
    table = pd.read_csv(source, comment="#", header=None, dtype=str)
    if pd.to_numeric(table.iloc[0], errors="coerce").isna().any():
        table = table.iloc[1:].set_axis(list(table.iloc[0]), axis=1)
    table.columns = table.columns.astype(str)
    candidates = [time] if time else [name for name in table if name not in (node, trial)]
    if len(candidates) != 1 or any(name and name not in table for name in (time, node, trial)):
        raise ValueError(f"name the columns with --time, --node, --trial, among {list(table)}")
    scale = UNITS[unit or "s"]
    times = table[candidates[0]].to_numpy(float) / scale
    nodes, names = pd.factorize(table[node] if node else np.zeros(len(times)), sort=True)
    trials = pd.factorize(table[trial] if trial else np.zeros(len(times)))[0]
    events = [
        [times[(trials == r) & (nodes == i)] for i in range(len(names))] for r in np.unique(trials)
    ]
    data = as_events(events, end and float(end) / scale, start and float(start) / scale)
    return dataclasses.replace(
        data, node_names=tuple(names) if node else None, time_unit="s" if unit else None
    )
