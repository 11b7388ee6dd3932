"""Checks on the events of a feed. They come before any change of state."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.events import flat_times
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Booleans, Floats, Integers

WHY_PAST = (
    "either the rows are out of order, or an earlier row was dated too far ahead. "
    "A FeedMonitor with lateness='auto' copes with both"
)


def check_time(t: Any, clock: float, unit: str | None = None) -> float:
    """`t` as a float in the model's `unit`, if it is finite and not before `clock`."""
    if type(t) is float and clock < t < math.inf:  # the usual case, on the path of every event
        return t
    if not isinstance(t, (float, int)):
        t = units.beside(t, "A time", unit)
    if not isinstance(t, (float, numbers.Real)) or not math.isfinite(t):
        raise ValueError(f"a time must be a finite number, got {t!r}")
    if t < clock:
        raise ValueError(f"the time {t} is in the past: the feed has reached {clock}; {WHY_PAST}")
    return float(t)


def check_times(times: Any, clock: float, unit: str | None, ordered: bool = True) -> Floats:
    """The same for many times, which must also be in order unless `ordered` is False."""
    array = flat_times(units.beside(times, "`times`", unit), "`times`", refused="mMbcSU")
    good = np.isfinite(array)
    if ordered and len(array):
        good[0] &= array[0] >= clock
        good[1:] &= array[1:] >= array[:-1]
    if not good.all():
        k = int(good.argmin())
        try:
            check_time(array[k].item(), array[k - 1] if k else clock)
        except ValueError as error:
            raise ValueError(f"at position {k}, {error}") from None
    return array


def check_process(process: SignedHawkes) -> None:
    """Refuse a process that cannot be followed online."""
    if not process.parameters.link.is_clip:
        raise ValueError(
            "a process with a softness or a floor, such as AutoHawkes fits, cannot be followed "
            "online: restart times and the monitor's exact likelihood ratios need the paper's "
            "clip. Fit HawkesExpKern or HawkesSumExpKern, or use FeedMonitor, which needs no model"
        )
    if process.step_times:
        raise ValueError(
            "a stepwise baseline describes one record and not a live feed; use its last rates: "
            "process.replace(baseline=process.baseline[:, -1], step_times=None)"
        )


def are_counts(counts: Floats) -> Booleans:
    """Which are whole numbers from 0, small enough to be summed exactly."""
    return (counts >= 0) & (counts <= 1e15) & (counts == np.floor(counts))


def check_counts(counts: Any, n_rows: int) -> Floats:
    """Counts as floats, with NaN for one that is unknown."""
    try:
        if hasattr(counts, "isna"):  # NumPy cannot convert pandas's own missing value
            counts = np.where(counts.isna(), np.nan, np.asarray(counts))
        array = np.array(counts, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"counts must be numbers: {error}") from error
    if array.shape != (n_rows,):
        raise ValueError(f"there are {n_rows} times, but the counts have shape {array.shape}")
    if not (good := are_counts(array) | np.isnan(array)).all():
        place = f"at position {good.argmin()}, " if n_rows > 1 else ""
        count = array[good.argmin()]
        advice = "; multiply a rate by its bin's width, and round it" if 0 < count < 1e15 else ""
        raise ValueError(f"{place}a count must be a whole number from 0, got {count}{advice}")
    return array


@functools.lru_cache(maxsize=16)
def node_numbers(labels: tuple[str, ...]) -> dict[Any, int]:
    """Each node's number, under its name and under that number.

    If all the names are whole numbers themselves, as from a file, a number means that name.
    """
    named: dict[Any, int] = {label: number for number, label in enumerate(labels)}
    if all(label.isdecimal() and label == str(int(label)) for label in labels):
        named |= {int(label): number for label, number in named.items()}
        return named | ({0: 0} if len(labels) == 1 else {})
    return named | {number: number for number in range(len(labels))}


def check_node(node: Any, known: Mapping[Any, int]) -> int:
    """The number of an event's node. It may be None if there is only one, or `known` has None."""
    if node is None and None not in known:
        if any(known.values()):
            raise ValueError("the model has several nodes, so give each event's node too")
        return 0
    try:
        return known[node]
    except (KeyError, TypeError):
        labels = [key for key in known if isinstance(key, str)]
        listed = ", ".join(labels[:8]) + (", ..." if len(labels) > 8 else "")
        shown = node.item() if isinstance(node, np.generic) else node
        raise ValueError(f"unknown node {shown!r}; the model has {listed}") from None


def distinct_values(nodes: Any, count: int, role: str) -> tuple[list[Any], Integers]:
    """The nodes or keys of `count` events, as the distinct ones and each event's place in them."""
    array = np.asarray(nodes, dtype=None if hasattr(nodes, "dtype") else object)
    if array.shape != (count,):
        raise ValueError(f"there are {count} times, but the {role}s have shape {array.shape}")
    if array.dtype.kind in "iu" and count and array.min() >= 0 and array.max() < 2**16:
        present = np.bincount(array.astype(np.intp)) > 0
        return np.flatnonzero(present).tolist(), (np.cumsum(present) - 1)[array]
    places: dict[Any, int] = {}
    try:
        codes = [places.setdefault(node, len(places)) for node in array.tolist()]
    except TypeError as error:
        raise ValueError(f"a {role} must be a number or a name: {error}") from error
    return list(places), np.array(codes, dtype=np.intp)


def check_nodes(nodes: Any, count: int, known: Mapping[Any, int]) -> Integers:
    """The number of each event's node."""
    if nodes is None:
        return np.full(count, count and check_node(None, known), dtype=np.uint16)
    distinct, places = distinct_values(nodes, count, "node")
    return np.array([check_node(node, known) for node in distinct], dtype=np.uint16)[places]
