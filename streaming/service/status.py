"""How the `FeedMonitor` of each key stands, summed up for notes, views and metrics."""

from typing import NamedTuple

from tick_inhib.streaming.alarm import Incident
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.keyed.monitor import KeyedMonitor


class Status(NamedTuple):
    observed: float  # events a second, over all keys
    expected: float
    open_incidents: list[tuple[str, Incident]]  # each with its key, the latest first
    n_learning: int
    busiest: tuple[str, FeedMonitor]  # of the keys, preferring those that are past their learning


def open_incidents(monitors: KeyedMonitor | None) -> list[tuple[str, Incident]]:
    """Each with its key, the latest first."""
    feeds = ((key, m) for key, m in (monitors or {}).items() if isinstance(m, FeedMonitor))
    found = (
        (key, incident)
        for key, monitor in feeds
        if monitor.intake.ledger.members
        for incident in monitor.incidents
        if incident.end is None
    )
    return sorted(found, key=lambda pair: -pair[1].opened)


def status_of(monitors: KeyedMonitor | None) -> Status | None:
    """None if there are no keys yet, or their monitors are of the other kind."""
    members = [(key, m) for key, m in (monitors or {}).items() if isinstance(m, FeedMonitor)]
    if not members:
        return None
    expected = [monitor.expected_rate for _, monitor in members]
    learning = [monitor.learning for _, monitor in members]
    busiest = max(range(len(members)), key=lambda k: (not learning[k], expected[k]))
    return Status(
        sum(monitor.observed_rate for _, monitor in members),
        sum(expected),
        open_incidents(monitors),
        sum(learning),
        members[busiest],
    )
