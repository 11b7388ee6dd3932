"""The local time of a run's `FeedMonitor`, which without --timezone is that of the stamps."""

from collections.abc import Iterator

from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import Batch
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.feed.stamps import StampZone
from tick_inhib.streaming.feed.zones import Zone
from tick_inhib.streaming.keyed import KeyedMonitor


def zone_of(monitors: KeyedMonitor | None, named: str | None = None) -> Zone:
    """The zone of the monitors' rhythm. If they have none, it is the one that the user `named`."""
    if monitors is not None and isinstance(monitors.monitor, FeedMonitor):
        return monitors.monitor.intake.detector.arguments.zone
    return named or "UTC"


def in_stretches(batch: Batch, monitors: KeyedMonitor | None, form: TimeFormat) -> Iterator[Batch]:
    """The batch, cut where its stamps move the clock. Take in each part before the next."""
    if batch.offsets is not None and isinstance(zone := zone_of(monitors), StampZone):
        yield from map(batch.take, zone.follow(batch.times - form.zero, batch.offsets))
    else:
        yield batch


def spell(time: float, monitors: KeyedMonitor | None, form: TimeFormat) -> str | int | float:
    """A batch's time as the feed spells it, on the clock that the alarms' messages use."""
    zone = zone_of(monitors)
    offset = zone.at(time - form.zero).shown if isinstance(zone, StampZone) else None
    return form.format_time(time, offset)
