"""What a running `FeedMonitor` shows: what it can see, its part of the panel, and its figure."""

import logging
from typing import Any

import numpy as np

from tick_inhib.core.util.text import printable
from tick_inhib.streaming import FeedMonitor
from tick_inhib.streaming.feed import wording, zones
from tick_inhib.streaming.report.recorder import Recorder
from tick_inhib.streaming.service.clock import zone_of
from tick_inhib.streaming.service.pipeline import Pipeline
from tick_inhib.streaming.service.status import Status, status_of

_log = logging.getLogger(__name__)

_DAY = 86_400.0
_STAGES = (2, 14)  # days, after which the monitor sees much more than before
_SHOWN = 5  # open incidents in the panel


def outlook(status: Status) -> str:
    key, monitor = status.busiest
    return (f"For {key}, the busiest key: " if key else "") + monitor.outlook()


class Outlook:
    """Says what the monitor can see: as it starts, as it learns, and when asked."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._wanted, self._stage, self._n_events = True, 0, -1
        pipeline.observers.append(self._observe)

    def ask(self, *_: Any) -> None:
        self._wanted = True

    def _observe(self, pipeline: Pipeline, *_: Any) -> None:
        grown = self._stage <= len(_STAGES) and pipeline.tally.events >= 1.2 * self._n_events + 1
        if not (self._wanted or grown):
            return
        self._n_events = pipeline.tally.events
        if status := status_of(pipeline.monitors):
            monitor = status.busiest[1]
            stage = 0 if monitor.learning else 1 + sum(monitor.days_seen >= d for d in _STAGES)
            if self._wanted or stage > self._stage:
                after = f"After {wording.duration(monitor.days_seen * _DAY)}: "
                _log.info(("" if monitor.learning else after) + outlook(status))
            self._wanted, self._stage = False, max(stage, self._stage)


def panel_lines(status: Status, n_keys: int) -> list[tuple[str, str]]:
    """The lines of the live panel, each with its style."""
    key, monitor = status.busiest
    name, size = next(
        (pair for pair in (("a second", 1), ("a minute", 60)) if status.expected * pair[1] >= 10),
        ("an hour", 3600),
    )
    observed, expected = status.observed * size, status.expected * size
    lines = [(f"rate     {observed:,.0f} events {name}, where {expected:,.0f} are expected", "")]
    if key:
        lines.append((f"keys     {n_keys:,}, of which {status.n_learning:,} are starting up", ""))
    lines += [
        (f"learned  {_progress(monitor)}", ""),
        (f"sees     {printable(outlook(status))}", ""),
    ]
    n_open = len(status.open_incidents)
    lines.append((f"open     {n_open:,} incident(s)", "red" if n_open else "green"))
    for key, incident in status.open_incidents[:_SHOWN]:
        zone = monitor.intake.detector.arguments.zone
        opened = zones.local(zone, incident.opened).strftime("%Y-%m-%d %H:%M")
        names = "".join(f" {name}:" for name in (key, incident.node_name) if name)
        lines.append((printable(f"  {opened}{names} {incident.message}"), "red"))
    return lines


def _progress(monitor: FeedMonitor) -> str:
    days = monitor.days_seen
    if days < 1:
        return f"{days:.0%} of the first day; it goes by the last half hour"
    if days < 7:
        return f"the day's rhythm, and {days / 7:.0%} of the first week"
    return f"the day's and the week's rhythm, from {days:.0f} days"


def draw(recorder: Recorder, plot: Any) -> Any:
    """The rates and the incidents of all keys along a run, for `--plot`."""
    curve = recorder.rates().total()
    if curve is None or curve.watched.sum() < 3:
        raise ValueError("the feed is too short to plot")
    # The bins start at a local midnight, so that the figure's wider ones start at round times.
    zone, width = zone_of(recorder.pipeline.monitors), curve.edges[1] - curve.edges[0]
    first, last = curve.edges[0], curve.edges[-1]
    before = round((first + zones.offset_at(zone, first)) % _DAY / width) if width < _DAY else 0
    edges = first + width * np.arange(-before, len(curve.edges))
    observed, expected = (
        np.append(np.full(before, np.nan), np.where(curve.watched > 0.99, counts, np.nan))
        for counts in (curve.observed, curve.expected)
    )
    incidents = [
        (
            entry.start,
            last if entry.end is None else entry.end,
            entry.direction,
            "".join(f"{name}: " for name in (entry.key, entry.node) if name) + entry.message,
        )
        for entry in recorder.incidents.entries()
    ]
    return plot.plot_incidents(edges, observed, expected, incidents, zones.tzinfo_at(zone, last))
