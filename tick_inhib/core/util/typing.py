"""Names for the array types that the package passes around."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence, Sized
from datetime import timedelta
from typing import Any, Protocol, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]

#: JSON values by name, as they are stored and printed.
Document = dict[str, Any]
#: Shows the user one line of information.
Note = Callable[[str], None]
#: Called now and then with the share of the work that is done.
Progress = Callable[[float], None] | None

#: One time or many: plain numbers, durations, or quantities with a unit.
Times = ArrayLike | SupportsFloat | timedelta | Sequence[timedelta]
#: A node or a key for each event.
Labels = Collection[Hashable]
#: What `numpy.random.default_rng` takes.
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
#: One array per node, in a list per realization if the events came as a list of realizations.
PerNode = list[Floats] | list[list[Floats]]


class NeoContainer(Protocol):
    """A block or segment of Neo."""

    @property
    def size(self) -> Mapping[str, int]: ...


#: Times, one array of them per node, or a list of such realizations; see `events.as_events`.
EventsLike = Sized | NeoContainer
