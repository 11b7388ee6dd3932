"""Telling times from nodes from realizations in nested sequences."""

from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.adapters import RawEvents
from tick_inhib.core.util.warnings import warn

#: More lists than this with one time in each are the rows of a column, and not so many nodes.
_MOST_LONE_EVENTS = 20


def unnest(events: Any, n_nodes: int | None) -> RawEvents:
    """Plain sequences as realizations, in seconds if they carry a unit. They bring no windows.

    An array of shape (N, 1) is the times of one node, unless `n_nodes` says that there are N.
    """
    if hasattr(events, "columns"):
        raise ValueError("a table of events goes through tick_inhib.read_events first")
    _warn_if_indexed_by_time(events)
    nesting = _depth(events, n_nodes)
    if not 1 <= nesting <= 3:
        raise ValueError(
            "events must be a sequence of times, a list of one such sequence per node, or a list "
            f"of such realizations; got {type(events).__name__} nested {nesting} deep"
        )
    realizations = [[events]] if nesting == 1 else [events] if nesting == 2 else list(events)
    lists = [nodes for nodes in realizations if hasattr(nodes, "__len__")]
    steps = [getattr(nodes, "clock_step", None) or 0.0 for nodes in lists]
    found = RawEvents(
        realizations, [], [], None, None, max(steps, default=0.0) or None, nesting == 3
    )
    filled = [times for nodes in lists for times in nodes if _has_items(times)]
    carrying = list(filter(units.has_unit, filled))
    if not carrying:
        return found
    size = units.size_of_unit(carrying[0])
    if size != 1 and len(carrying) < len(filled):
        warn("Only some nodes' times carry a unit; the rest are taken to be in it too.")

    def seconds(times: Any) -> Any:
        return units.in_unit(times, "events") if units.has_unit(times) else np.multiply(times, size)

    converted = [list(map(seconds, nodes)) for nodes in realizations]
    return found._replace(
        realizations=converted, unit="s", converted_from=None if size == 1 else size
    )


def _depth(value: Any, n_nodes: int | None) -> int:
    """How many levels of sequences lie above the numbers, a column counting as one."""
    if isinstance(value, str | bytes | dict | set) or not hasattr(value, "__len__"):
        return 0
    if getattr(value, "dtype", object) != object:  # noqa: E721 (a dtype is not a type)
        shape = np.shape(value)
        is_column = len(shape) > 1 and shape[-1] == 1 and shape[-2] not in (1, n_nodes)
        return len(shape) - is_column
    if not len(value):
        return 1
    # A column of one time looks like any other level, so the items with more of them decide.
    telling = (item for item in value if getattr(item, "shape", None) != (1, 1))
    below = _depth(next(telling, next(iter(value))), n_nodes)
    least = 1 if getattr(value, "ndim", 1) == 2 else _MOST_LONE_EVENTS  # an array of objects
    many = len(value) > least and len(value) != n_nodes
    if below == 1 and many and all(hasattr(row, "__len__") and len(row) == 1 for row in value):
        return 1
    return 1 + below


def _has_items(times: Any) -> bool:
    return getattr(times, "ndim", 1) > 0 and hasattr(times, "__len__") and len(times) > 0


def _warn_if_indexed_by_time(events: Any) -> None:
    """A pandas Series of prices, say, has its times in the index."""
    index = getattr(events, "index", None)
    dated = getattr(getattr(index, "dtype", None), "kind", None) in ("m", "M")
    named = any(str(name).lower() == "time" for name in getattr(index, "names", ()))
    if (dated or named) and not getattr(events, "is_monotonic_increasing", True):
        warn(
            "The values of this Series were taken as the times, though its index looks "
            "like them. To use the index, pass the Series to tick_inhib.read_events."
        )
