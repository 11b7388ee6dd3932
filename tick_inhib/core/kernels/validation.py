"""Checks on baselines, adjacencies and decays, shared by everything that takes them."""

from typing import Any

import numpy as np

from tick_inhib.core.data.events import MAX_NODES
from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.kernels.baseline import Baseline, as_baseline
from tick_inhib.core.util.typing import Booleans, Floats
from tick_inhib.core.util.validation import as_floats


def check_adjacency(adjacency: Any) -> Floats:
    array = as_floats(adjacency, "adjacency")
    if array.size == 1 and array.ndim < 2:
        array = array.reshape(1, 1)
    if array.ndim not in (2, 3) or array.shape[0] != array.shape[1] or not array.size:
        raise ValueError(f"adjacency must have shape (D, D) or (D, D, U), got {array.shape}")
    if len(array) > MAX_NODES:
        raise ValueError(f"adjacency has {len(array):,} nodes, above the limit of {MAX_NODES:,}")
    return array


def check_decays(decays: Any, kernel: Kernel | None = None, n_nodes: int = 1) -> Floats:
    """Positive decays, in a shape that goes with the `kernel`, if one is given."""
    array = as_floats(decays, "decays")
    if array.size and array.min() <= 0:
        place = np.unravel_index(array.argmin(), array.shape)
        where = f" at decays[{', '.join(map(str, place))}]" if place else ""
        raise ValueError(f"decays must be positive, got {array.min()}{where}")
    if kernel and array.shape not in (allowed := kernel.decay_shapes(n_nodes)):
        shapes = " or ".join(str(shape) if shape else "one number" for shape in allowed)
        raise ValueError(f"decays for {n_nodes} node(s) must be {shapes}, got {array.shape}")
    return array


def check_decays_in_use(decays: Any, adjacency: Floats, kernel: Kernel) -> Floats:
    """As `check_decays`, but a decay whose weights are all 0 may be anything, and is replaced."""
    array, n_nodes = as_floats(decays, "decays", finite=False), len(adjacency)
    valid = (array > 0) & (array < np.inf)
    if array.shape in kernel.decay_shapes(n_nodes) and not valid.all():
        places = kernel.decay_per_weight(
            np.arange(array.size, dtype=float).reshape(array.shape), n_nodes
        )
        unused = ~np.isin(np.arange(array.size), places[adjacency != 0]).reshape(array.shape)
        array = np.where(unused & ~valid, array[valid].max() if valid.any() else 1.0, array)
    return check_decays(array, kernel, n_nodes)


def check_link(value: Any, name: str, n_nodes: int) -> Floats:
    """A softness or a floor: one non-negative rate, or one per node."""
    array = as_floats(value, name)
    if array.shape not in ((), (n_nodes,)):
        raise ValueError(
            f"{name} must be one number, or one for each of {n_nodes} node(s), got {array.shape}"
        )
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, got {array.min()}")
    return array


def check_baseline(
    baseline: Any,
    n_nodes: int,
    period_length: float | None,
    step_times: Any = None,
    soft: Booleans | bool = False,
) -> Floats:
    """One rate per node, or one per node and piece. Only `soft` nodes may have a negative one."""
    array = np.atleast_1d(as_floats(baseline, "baseline"))
    if array.ndim > 2 or len(array) != n_nodes or not array.size:
        raise ValueError(
            f"baseline has shape {array.shape}, but the adjacency has {n_nodes} node(s)"
        )
    if (negative := (array.reshape(n_nodes, -1).min(axis=1) < 0) & np.logical_not(soft)).any():
        node = negative.argmax()
        raise ValueError(f"the baseline of node {node} is {array[node].min()}; it must be >= 0")
    if array.ndim == 2:
        as_baseline(array.shape[1], period_length, step_times)
    return array[:, 0] if array.shape[1:] == (1,) else array


def check_shape_fits(kernel: Kernel, n_weights: int, baseline: Baseline) -> None:
    """What a kernel that is not exponential can go with."""
    takes_steps = kernel.exponentials() is not None
    if n_weights > 1 or baseline.period or (baseline.step_times and not takes_steps):
        steps = ", or one with steps" if takes_steps else ""
        raise ValueError(f"{kernel.description} is for one node with a constant baseline{steps}")


def check_decay_request(decays: Any) -> None:
    """Decays that are given, or one of the two ways to ask for their estimation."""
    if isinstance(decays, str):
        if decays != "shared":
            raise ValueError(f"decays must be numbers, None or 'shared', got {decays!r}")
    elif decays is not None:
        check_decays(decays)


def check_terms(decays: Any, n_decays: int | None) -> None:
    """The decays of a sum of exponentials, or how many of them to estimate."""
    if n_decays is not None and not (1 <= n_decays <= 10 and n_decays % 1 == 0):
        raise ValueError(f"n_decays must be from 1 to 10, got {n_decays}")
    if decays is not None:
        array = check_decays(decays)
        if array.ndim != 1 or not array.size or n_decays not in (None, array.size):
            raise ValueError(
                f"decays must be a list of {n_decays or 'one or more'} numbers, got {decays}"
            )
