"""How the `FeedMonitor` of each key stands, summed up for notes, views and metrics."""

from collections.abc import Mapping
from typing import NamedTuple, cast

from tick_inhib.streaming.alarm import Incident
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.keyed import KeyedMonitor


class Status(NamedTuple):
    observed: float  # events a second, over all keys
    expected: float
    open_incidents: list[tuple[str, Incident]]  # each with its key, the latest first
    n_learning: int
    busiest: tuple[str, FeedMonitor]  # of the keys, preferring those that are past their learning


def feed_monitors(monitors: KeyedMonitor | None) -> Mapping[str, FeedMonitor]:
    """The keys' monitors, or none if they are of the other kind."""
    are_feeds = monitors is not None and isinstance(monitors.monitor, FeedMonitor)
    return cast(Mapping[str, FeedMonitor], monitors if are_feeds else {})


def open_incidents(monitors: KeyedMonitor | None) -> list[tuple[str, Incident]]:
    """Each with its key, the latest first."""
    feeds = feed_monitors(monitors).items()
    alarmed = ((key, monitor) for key, monitor in feeds if monitor.intake.detector.ledger.cases)
    found = ((key, i) for key, monitor in alarmed for i in monitor.incidents if i.end is None)
    return sorted(found, key=lambda pair: -pair[1].opened)


def status_of(monitors: KeyedMonitor | None) -> Status | None:
    """None if there are no keys yet, or their monitors are of the other kind."""
    if not (feeds := feed_monitors(monitors)):
        return None
    standings = {key: (not m.learning, m.expected_rate) for key, m in feeds.items()}
    ready, expected = map(sum, zip(*standings.values(), strict=True))
    observed = sum(monitor.observed_rate for monitor in feeds.values())
    busiest = max(feeds.items(), key=lambda pair: standings[pair[0]])
    return Status(observed, expected, open_incidents(monitors), len(feeds) - ready, busiest)
