"""Names for the array types that the package passes around."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]

#: JSON values by name, as they are stored and printed.
Document = dict[str, Any]
#: Shows the user one line of information.
Note = Callable[[str], None]
#: Called now and then with the share of the work that is done.
Progress = Callable[[float], None] | None

#: One array of times per node, or a list of such realizations; see `events.as_events`.
EventsLike = Any
