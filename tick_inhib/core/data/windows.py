"""Where observation starts: at the given time, or at each realization's first event."""

from dataclasses import replace

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.util.typing import Floats


def first_events(data: EventData) -> Floats:
    """The time of each realization's first event, or its start if it has none."""
    firsts = ([times[0] for times in nodes if len(times)] for nodes in data.realizations)
    return np.array([min(own, default=data.starts[r]) for r, own in enumerate(firsts)])


def condition_on_first(data: EventData) -> EventData:
    """Observe each realization from its first event on, and take that event as given."""
    if data.conditioned:
        return data
    filled = [any(map(len, nodes)) for nodes in data.realizations]
    return replace(data, starts=np.where(filled, first_events(data), data.ends), conditioned=True)


def starts_late(data: EventData) -> bool:
    """Whether some first event comes far later than any gap between events explains."""
    busiest = int(data.counts.argmax())
    longest = data.gaps[busiest].largest
    # Few gaps say little about the longest that chance gives, so they need a wider margin.
    factor = 10 if data.counts[busiest] >= 20 * len(data.starts) else 200
    return longest > 0 and max((first_events(data) - data.starts).tolist()) > factor * longest
