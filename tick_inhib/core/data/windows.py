"""Where observation starts, and from when events are predicted and not merely given."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.events import EventData, as_events, one_each
from tick_inhib.core.util.typing import Booleans, Document, Floats
from tick_inhib.core.util.warnings import ReadingNote


@dataclass(frozen=True, eq=False)
class HeldOut(EventData):
    """Events of which only those after `since` are predicted."""

    since: Floats = field(kw_only=True)

    @property
    def scored_from(self) -> Floats:
        return self.since


def hold_out(data: EventData, since: Any, unit: str | None = None) -> EventData:
    """Take the events up to `since` as given. It is one time, or one for each realization."""
    if since is None:
        return data
    times = one_each(units.beside(since, "since", data.time_unit or unit), "since", len(data.ends))
    if (times > data.ends).all():
        raise ValueError(f"since is {times.min()}, after observation ends at {data.ends.max()}")
    times = np.clip(times, data.starts if data.conditioned else None, data.ends)
    values: Document = data.to_dict() | {"gaps": data.gaps, "conditioned": True}
    return HeldOut(**values, since=times)


def split(data: EventData, share: float) -> tuple[EventData, EventData]:
    """The events to fit, and those to judge by, which hold the last `share` of the time observed.

    Several realizations are not cut: the last ones are held out whole.
    """
    if len(data.ends) > 1:
        passed = np.cumsum(data.ends - data.starts)[:-1]
        count = 1 + int(np.abs(passed - (1 - share) * data.duration).argmin())
        return data.select(slice(count)), data.select(slice(count, None))
    cut = data.starts[0] + (1 - share) * data.duration
    early = as_events([[times[times <= cut] for times in data.realizations[0]]], cut, data.starts)
    return data.with_events(early), hold_out(data, cut)


def time_up_to(edges: Floats, lengths: Floats) -> Floats:
    """The sum over `lengths` of min(edge, length), for each edge."""
    ordered = np.sort(lengths)
    shorter = np.searchsorted(ordered, edges)
    return np.append(0.0, np.cumsum(ordered))[shorter] + edges * (len(ordered) - shorter)


def time_between(edges: Floats, starts: Floats, ends: Floats) -> Floats:
    """The time that was observed between each of `edges` and the next, over all realizations."""
    if len(starts) == 1:
        clipped = np.minimum(np.maximum(edges, starts), ends)
        return clipped[1:] - clipped[:-1]
    until_ends, until_starts = (
        time_up_to(edges - edges[0], limits - edges[0]) for limits in (ends, starts)
    )
    return np.maximum(np.diff(until_ends - until_starts), 0.0)


def first_events(data: EventData) -> Floats:
    """The time of each realization's first event, or its start if it has none."""
    firsts = ([times[0] for times in nodes if len(times)] for nodes in data.realizations)
    return np.array([min(own, default=data.starts[r]) for r, own in enumerate(firsts)])


def condition_on_first(data: EventData) -> EventData:
    """Observe each realization from its first event on, and take that event as given."""
    return data if data.conditioned else replace(_from_first_events(data), conditioned=True)


def _from_first_events(data: EventData) -> EventData:
    """A realization without events then has no length."""
    filled, firsts = _filled(data), first_events(data)
    earliest = firsts[filled].min() if filled.any() else data.ends
    ends = np.where(filled, data.ends, np.maximum(data.ends, earliest))
    return replace(data, starts=np.where(filled, firsts, ends), ends=ends)


def _filled(data: EventData) -> Booleans:
    return np.array([any(map(len, nodes)) for nodes in data.realizations])


def last_events(data: EventData) -> Floats:
    """The time of each realization's last event, or its end if it has none."""
    lasts = ([times[-1] for times in nodes if len(times)] for nodes in data.realizations)
    return np.array([max(own, default=data.ends[r]) for r, own in enumerate(lasts)])


def starts_late(data: EventData) -> bool:
    """Whether the wait for some first event is far longer than any silence that follows it."""
    busiest = int(data.counts.argmax())
    gap = data.gaps[busiest].largest
    # Few gaps say little about the longest that chance gives, so they need a wider margin.
    factor = 10 if data.counts[busiest] >= 20 * len(data.starts) else 200
    wait = max((first_events(data) - data.starts).tolist())
    return 0 < factor * gap < wait and 10 * (data.ends - last_events(data)).max() < wait


def settle_starts(
    data: EventData, expects_silence: Callable[[Floats], bool]
) -> tuple[EventData, list[Warning]]:
    """Start at the first events if no start was given and the clock did not begin with the record.

    That is so for Unix times, and for others that start late unless the model `expects_silence`
    up to their first events. The second result holds the note, if a start has moved.
    """
    if not (data.assumed_starts and data.n_events):
        return data, []
    firsts = first_events(data)[_filled(data)]
    is_unix = units.unix_unit(firsts.min(), data.ends.max(), data.time_unit)
    if not is_unix and (not starts_late(data) or expects_silence(firsts)):
        return data, []
    each = "each realization's first event"
    each = each if len(data.starts) > 1 else f"the first event, {firsts[0]:.13g}"
    note = f"Observation starts at {each}, which is far from time 0; start_times overrides."
    return _from_first_events(data), [ReadingNote(note)]


def before_steps(step_times: Any) -> Callable[[Floats], bool]:
    """What a fit expects: the time before a first step has a rate of its own, which may be 0."""
    first_step = np.min(np.append([] if step_times is None else step_times, np.inf))
    return lambda firsts: bool(first_step <= firsts.min())
