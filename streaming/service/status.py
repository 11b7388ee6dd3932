"""How the `FeedMonitor` of each key stands, summed up for notes, views and metrics."""

from typing import NamedTuple

from tick_inhib.streaming.alarm import Incident
from tick_inhib.streaming.feed_monitor import FeedMonitor
from tick_inhib.streaming.keyed import KeyedMonitor


class Status(NamedTuple):
    observed: float  # events a second, over all keys
    expected: float
    open_incidents: list[tuple[str, Incident]]  # each with its key, the latest first
    n_learning: int
    busiest: tuple[str, FeedMonitor]  # of the keys, preferring those that are past their learning


def status_of(monitors: KeyedMonitor | None) -> Status | None:
    """None if there are no keys yet, or their monitors are of the other kind."""
    members = [(key, m) for key, m in (monitors or {}).items() if isinstance(m, FeedMonitor)]
    if not members:
        return None
    expected = [monitor.expected_rate for _, monitor in members]
    learning = [monitor.learning for _, monitor in members]
    incidents = [(key, i) for key, monitor in members for i in monitor.incidents if i.end is None]
    busiest = max(range(len(members)), key=lambda k: (not learning[k], expected[k]))
    return Status(
        sum(monitor.observed_rate for _, monitor in members),
        sum(expected),
        sorted(incidents, key=lambda pair: -pair[1].opened),
        sum(learning),
        members[busiest],
    )
