"""Checks on single arguments: arrays of numbers, counts and limits."""

import math
import sys
from typing import Any

import numpy as np

from tick_inhib.core.util.typing import Floats


def as_floats(values: Any, name: str, finite: bool = True) -> Floats:
    """Copy `values` into a float array, or say that the argument `name` is not finite numbers."""
    try:
        dated = np.asarray(values).dtype.kind == "M"
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or a regular array of numbers") from error
    if dated:
        raise ValueError(f"{name} holds dates; give plain numbers, or use tick_inhib.read_events")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)].flat[0]}")
    return array


def whole_number(value: Any, name: str, least: float = -math.inf) -> int:
    """A count as an int. One given as 10.0 or 1e3 is accepted, and infinity is no limit."""
    try:
        if value >= least and (value == math.inf or value == int(value)):
            return int(min(value, sys.maxsize))
    except (TypeError, ValueError, OverflowError):
        pass
    bound = f" of at least {least}" if least > -math.inf else ""
    raise ValueError(f"{name} must be a whole number{bound}, got {value!r}")


def check_tolerance(tol: Any) -> None:
    if not 0 <= tol < math.inf:
        raise ValueError(f"tol must be finite and not negative, got {tol}")


def check_limits(end_time: float | None, max_jumps: int | None) -> None:
    """The two ways to end a simulation."""
    if end_time is None and max_jumps is None:
        raise ValueError("Either end_time or max_jumps must be set")
    if end_time is not None and not 0 <= end_time < math.inf:
        raise ValueError(f"end_time must be finite and not negative, got {end_time}")
    if max_jumps is not None and not (0 <= max_jumps < math.inf and max_jumps == int(max_jumps)):
        raise ValueError(f"max_jumps must be whole and not negative, got {max_jumps}")
