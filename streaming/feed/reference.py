"""A stretch of history, in any of the forms that events take, as rows in order."""

from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.conversion import EARLIEST
from tick_inhib.core.data.events import as_events, merge
from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming.feed.arguments import FeedArguments, holds_dates
from tick_inhib.streaming.validation import check_counts


def rows(events: Any, counts: Any, arguments: FeedArguments) -> tuple[Floats, Any, Floats | None]:
    """The times, nodes and counts of a reference, for `update_many`."""

    def plain(times: Any) -> Floats:
        return arguments.check_times(times, -np.inf, -np.inf, ordered=False)

    if counts is not None:
        times = plain(events)
        order = np.argsort(times, kind="stable")
        return _some(times[order]), None, check_counts(counts, len(times))[order]
    if holds_dates(events):
        events = np.sort(plain(events))
    elif isinstance(events, list | tuple) and any(map(holds_dates, events[:1000])):
        events = [np.sort(plain(times)) for times in events]
    data = as_events(events, None, EARLIEST)
    if len(data.realizations) > 1:
        raise ValueError(f"a reference is one realization, not {len(data.realizations)}")
    times, numbers = merge(data.realizations[0])
    zero = getattr(getattr(events, "format", None), "zero", 0.0)
    times = _some(times * (units.seconds_in(data.time_unit) or 1.0) - zero)
    if data.n_nodes == 1 and not data.node_names:
        return times, None, None
    if not data.node_names and arguments.labels and len(arguments.labels) != data.n_nodes:
        raise ValueError(
            f"the reference has {data.n_nodes} nodes, but nodes is {arguments.nodes!r}"
        )
    names = data.node_names or arguments.labels
    return times, np.array(names, object)[numbers] if names else numbers, None


def _some(times: Floats) -> Floats:
    if not len(times) or times[0] == times[-1]:
        raise ValueError("a reference needs events at different times")
    return times
