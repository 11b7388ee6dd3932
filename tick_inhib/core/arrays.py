"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]

#: One array of times per node, or a list of such realizations; see `events.as_events`.
EventsLike = Any


def as_floats(values: Any, name: str) -> Floats:
    """Copy `values` into a float array, or say that the argument `name` is not finite numbers."""
    try:
        dated = np.asarray(values).dtype.kind == "M"
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or a regular array of numbers") from error
    if dated:
        raise ValueError(f"{name} holds dates; give plain numbers, or use tick_inhib.read_events")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)].flat[0]}")
    return array
