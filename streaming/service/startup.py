"""Making the monitors, once the first rows have shown what the configuration leaves open."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from tick_inhib.core.data.events import EventData, as_events
from tick_inhib.core.data.names import lookalike_notes
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.text import listed
from tick_inhib.io import columns, labels
from tick_inhib.io.matching import match_units, read_for
from tick_inhib.io.reader import read_events
from tick_inhib.streaming.base import Monitor
from tick_inhib.streaming.connectors.batches import Batch, refuse_ids
from tick_inhib.streaming.connectors.feeds import Feed, FeedOptions
from tick_inhib.streaming.connectors.finished import Survey
from tick_inhib.streaming.drift.arguments import MOST_WARM_UP, warm_up_size
from tick_inhib.streaming.drift.monitor import DriftMonitor
from tick_inhib.streaming.drift.warmup import LEAST_EVENTS
from tick_inhib.streaming.feed import wording
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.feed.stamps import StampZone
from tick_inhib.streaming.keyed import KeyedMonitor
from tick_inhib.streaming.service.config import ServiceConfig
from tick_inhib.streaming.service.priming import primed

_log = logging.getLogger(__name__)

#: A live key that has had no event for a week is forgotten, unless the user says otherwise.
_WEEK = 7 * 86_400.0
_WARM_UP_SHARE = 3  # a finished file is learned from for at most a third of its events


class MonitorFactory:
    """Refuses bad options and reads the reference at once, so that neither waits for the feed."""

    def __init__(
        self, config: ServiceConfig, process: SignedHawkes | None, reference: FeedOptions
    ) -> None:
        self._config, self._process = config, process
        self._options: dict[str, Any] = {
            "false_alarm_interval": config.events_between_false_alarms,
            "on_drift": config.on_drift or ("keep" if config.model else "refit"),
            "warm_up": config.warm_up,
            "lateness": config.lateness or 0.0,
            "clock_step": 0.0 if config.keep_ties else config.clock_step,
        }
        self._names = [name.strip() for name in config.nodes.split(",")] if config.nodes else None
        DriftMonitor(nodes=self._names, **self._options)
        self._seasonal = None if config.asks_for_drift else self._feed_monitor(reference)
        self._calibrated = (
            self._from_reference() if config.reference and not self._seasonal else None
        )

    def make(self, feed: Feed, early: list[Batch], final: bool) -> KeyedMonitor | None:
        """None while more rows than the `early` ones are needed to know the nodes."""
        seen = feed.survey or Survey()
        for batch in () if feed.survey else early:
            seen.count(batch)
        found = names = labels.in_order(seen.nodes)
        if self._seasonal and (self._config.asks_for_feed or feed.schema.format.is_absolute):
            _settle_clock(self._seasonal, feed, early)
            _log.info(self._choice(self._seasonal, feed))
            return self._keyed(self._seasonal, feed, names)
        if self._config.reference and not self._calibrated:
            self._calibrated = self._from_reference()
        known = final or feed.survey or self._names or self._calibrated
        n_rows = seen.keys.total()
        if found and not (self._process or self._names or self._calibrated):
            refuse_ids(feed.schema.node, len(names), n_rows)  # all keys share a model's nodes
        if found and not known and self._awaits_nodes(names, n_rows):
            return None
        return self._keyed(self._calibrated or self._monitor(feed, names), feed, names)

    def _keyed(self, monitor: Monitor, feed: Feed, names: list[str]) -> KeyedMonitor:
        for message in lookalike_notes("node", names):
            _log.info(message)
        live_keys = feed.source is not None and feed.source.live and feed.schema.key
        expire_after = self._config.expire_after or (_WEEK if live_keys else None)
        return KeyedMonitor(monitor, self._config.max_keys, expire_after)

    def _feed_monitor(self, reference: FeedOptions) -> FeedMonitor | None:
        """None if a reference shows that the times are not the calendar's."""
        c, step = self._config, self._options["clock_step"]
        every, zone = c.time_between_false_alarms, c.timezone or "UTC"
        monitor = FeedMonitor(every, zone, self._names, c.feed_lateness, step, closings=True)
        _set(monitor, stamps=None if c.timezone else StampZone(), measure=c.measure)
        return primed(monitor, reference, bool(c.asks_for_feed)) if c.reference else monitor

    def _choice(self, monitor: FeedMonitor, feed: Feed) -> str:
        each = " for each key" if feed.schema.key else ""
        given = monitor.intake.detector.arguments
        every = wording.duration(given.seconds_between)
        note = (
            f"FeedMonitor learns the daily and weekly rhythm in {given.zone}, and aims at "
            f"one false alarm in {every}{each}; --timezone and --false-alarm-every override."
        )
        if not feed.schema.format.unit:
            return f"{note} The times were taken to be in seconds; --unit overrides."
        return note if self._config.asks_for_feed else f"{note} --on-drift refit uses DriftMonitor."

    def _awaits_nodes(self, names: list[str], count: int) -> bool:
        """Whether a node that has not been among the first `count` rows may yet matter."""
        if (process := self._process) is None:
            return count < warm_up_size(self._config.warm_up, len(names))
        return (
            _takes_names(process, names) and len(names) < process.n_nodes and count < MOST_WARM_UP
        )

    def _monitor(self, feed: Feed, names: list[str]) -> DriftMonitor:
        if self._process is None:
            nodes = self._names or names or None
            warm_up = self._warm_up(feed, len(nodes) if nodes else 1)
            return DriftMonitor(nodes=nodes, **{**self._options, "warm_up": warm_up})
        process = match_units(self._process, feed.schema.format.unit and "s")
        if _takes_names(process, names) and len(names) == process.n_nodes:
            _log.info(f"The model's nodes were taken to be {listed(names)}.")
            process = process.replace(node_names=names)
        return DriftMonitor(process, **self._options)

    def _warm_up(self, feed: Feed, n_nodes: int) -> int:
        size = warm_up_size(self._config.warm_up, n_nodes)
        if self._config.warm_up is None and feed.survey is not None:
            counts = np.array([*feed.survey.keys.values()])
            size = min(
                size, max(int(np.median(counts[counts > 0])) // _WARM_UP_SHARE, LEAST_EVENTS)
            )
        each = " of each key" if feed.schema.key else ""
        _log.info(f"Learning from the first {size:,} events{each}; --warm-up overrides.")
        return size

    def _read_reference(self, trial: str | None) -> tuple[SignedHawkes | None, EventData]:
        path, asked = str(self._config.reference), self._config.reading(trial)
        if self._process:
            return read_for(self._process, path, asked)
        return None, read_events(path, **asked)

    def _from_reference(self) -> DriftMonitor:
        named = self._config.key or self._config.trial
        try:
            process, data = self._read_reference(named)
        except ValueError as error:
            if not (named and isinstance(error.__cause__, columns.NoSuchColumnError)):
                raise
            process, data = self._read_reference(None)  # one normal feed can stand for all keys
        sizes = [sum(map(len, nodes)) for nodes in data.realizations]
        typical = int(np.argsort(sizes, kind="stable")[len(sizes) // 2])
        if len(sizes) > 1:
            _log.info(
                f"The reference holds {len(sizes):,} separate feeds. The one of median size, "
                f"with {sizes[typical]:,} events, stands for all."
            )
        one = as_events(data.realizations[typical], start_times=data.starts[typical])
        events = replace(one, node_names=data.node_names, time_unit=data.time_unit)
        return DriftMonitor.from_reference(events, process=process, **self._options)


def _set(monitor: FeedMonitor, **values: Any) -> None:
    """Give a monitor that has had no rows some of the arguments that only the command has."""
    monitor.intake.set_arguments(replace(monitor.intake.detector.arguments, **values))


def _settle_clock(monitor: FeedMonitor, feed: Feed, early: list[Batch]) -> None:
    """Keep to UTC if neither a reference nor the feed's first rows have stamps with an offset."""
    detector = monitor.intake.detector
    if (stamps := detector.arguments.stamps) is None or stamps.changes:
        return
    for batch in early:
        if batch.offsets is not None and len(rows := np.flatnonzero(np.isfinite(batch.offsets))):
            if detector.origins:
                time = batch.times.item(rows[0]) - feed.schema.format.zero
                stamps.keep_utc(time, batch.offsets.item(rows[0]))
            return
    _set(monitor, stamps=None)


def _takes_names(process: SignedHawkes, names: list[str]) -> bool:
    """Whether the model has no names, and the feed's are not simply its nodes' numbers."""
    return not process.node_names and not set(names) <= set(process.labels)
