"""A simulator's baselines: for each node a rate, the rates on pieces of a period, or a function."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from tick.base import TimeFunction

from tick_inhib.core.data import units
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.baseline import as_baseline
from tick_inhib.core.kernels.table import Table
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.validation import as_floats
from tick_inhib.simulation.time_functions import baseline_table


def entries_of(baseline: Any) -> list[Any]:
    """One entry for each node, in seconds if it came with a unit."""
    baseline = units.in_unit(baseline, "baseline", None, units.RATE)
    if isinstance(baseline, list | tuple):
        return list(baseline)
    return list(np.atleast_1d(baseline))


def checked(baseline: Any, n_nodes: int, period_length: float | None) -> NDArray[Any]:
    """A float array of shape (D,) or (D, P) if one can hold the entries; else an object array."""
    if (
        isinstance(baseline, np.ndarray)
        and baseline.dtype == float
        and not units.has_unit(baseline)
    ):
        return validation.check_baseline(baseline, n_nodes, period_length)
    entries = [
        entry if isinstance(entry, TimeFunction) else as_floats(entry, "baseline")
        for entry in entries_of(baseline)
    ]
    arrays = [entry for entry in entries if isinstance(entry, np.ndarray)]
    if len(arrays) == len(entries) and len({a.shape for a in arrays if a.size != 1}) <= 1:
        return validation.check_baseline(np.broadcast_arrays(*arrays), n_nodes, period_length)
    if len(entries) != n_nodes:
        raise ValueError(f"baseline has {len(entries)} entries, for {n_nodes} node(s)")
    mixed = np.empty(n_nodes, dtype=object)
    for node, entry in enumerate(entries):
        _table(entry, node, period_length)
        mixed[node] = entry.item() if isinstance(entry, np.ndarray) and entry.size == 1 else entry
    return mixed


def as_rates(baseline: NDArray[Any]) -> Floats | None:
    """Checked baselines as `SignedHawkes` takes them, or None if it cannot."""
    if baseline.dtype == float:
        return baseline
    rates = [e.border_value if getattr(e, "is_constant", False) else e for e in baseline]
    is_plain = all(isinstance(rate, float) and rate >= 0 for rate in rates)
    return np.array(rates) if is_plain else None


def as_tables(baseline: NDArray[Any], period_length: float | None) -> list[Table]:
    return [_table(entry, node, period_length) for node, entry in enumerate(baseline)]


def values(entry: Any, period_length: float | None, times: Floats) -> Floats:
    """One checked baseline at the given times."""
    if isinstance(entry, TimeFunction):
        return np.reshape(entry.value(times.ravel()) if times.size else [], times.shape)
    return np.ravel(entry)[as_baseline(np.size(entry), period_length).pieces(times)]


def _table(entry: Any, node: int, period_length: float | None) -> Table:
    try:
        if isinstance(entry, TimeFunction):
            return baseline_table(entry)
        if np.ndim(entry) > 1:
            raise ValueError("it must be a rate, a list of rates or a TimeFunction")
        period = as_baseline(np.size(entry), period_length).period
        if np.min(entry) < 0:
            raise ValueError(f"it must be >= 0, got {np.min(entry)}")
    except ValueError as error:
        raise ValueError(f"the baseline of node {node}: {error}") from None
    return Table.periodic(entry, period) if period else Table.constant(np.asarray(entry).item())
