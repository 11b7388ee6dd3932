"""What a running `FeedMonitor` shows: what it can see, its part of the panel, and its figure."""

import logging
import math
from typing import Any

import numpy as np

from tick_inhib.core.util.text import printable
from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming import FeedMonitor
from tick_inhib.streaming.alarm import CLOSINGS
from tick_inhib.streaming.feed import wording
from tick_inhib.streaming.seasonal import zones
from tick_inhib.streaming.service.pipeline import Pipeline, Raised
from tick_inhib.streaming.service.status import Status, status_of

_log = logging.getLogger(__name__)

_DAY = 86_400.0
_MOST_BINS, _MOST_INCIDENTS = 40_000, 5000  # of a figure; the first is a year in quarter hours
_COARSER = {60.0: 5, 300.0: 3, 900.0: 4, 3600.0: 24}  # by how much a full figure's bins grow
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
                after = (
                    ""
                    if monitor.learning
                    else f"After {wording.duration(monitor.days_seen * _DAY)}: "
                )
                _log.info(f"{after}{outlook(status)}")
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
        opened = zones.local(str(monitor.timezone), incident.opened).strftime("%Y-%m-%d %H:%M")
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


class FeedTrace:
    """The ticks and incidents of all keys along a run, in bins that grow with it, for `--plot`."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._start, self._width = pipeline, math.nan, 60.0
        self._sums = np.zeros((3, 0))  # of the events, those expected, and the seconds forecast
        self._span = math.inf, -math.inf
        self._tick_seconds = self._tick_squares = 0.0
        self._incidents: dict[tuple[Any, Any], list[Any]] = {}
        pipeline.tick_listeners.append(self._add)
        pipeline.observers.append(self._observe)

    def draw(self, plot: Any) -> Any:
        first, last = self._span
        while self._width < 0.9 * self._tick_squares / (self._tick_seconds or 1.0):
            self._coarsen()  # a finer bin would show only how a tick was spread
        if not last - first >= 3 * self._width:
            raise ValueError("the feed is too short to plot")
        n_bins = math.ceil((last - self._start) / self._width)
        edges = self._start + self._width * np.arange(n_bins + 1)
        observed, expected, forecast = self._sums[:, :n_bins]
        watched = (edges[:-1] >= first) & (edges[1:] <= last)
        observed = np.where(watched, observed, np.nan)
        expected = np.where(watched & (forecast > 0.99 * self._width), expected, np.nan)
        incidents = [(a, min(b, last), *rest) for a, b, *rest in self._incidents.values()]
        return plot.plot_incidents(edges, observed, expected, incidents, self._zone)

    @property
    def _zone(self) -> str:
        return self._pipeline.config.timezone or "UTC"

    def _add(self, ticks: Floats) -> None:
        starts, ends, counts, expected = ticks.T
        self._span = min(self._span[0], starts[0]), max(self._span[1], ends[-1])
        self._tick_seconds += np.sum(ends - starts)
        self._tick_squares += np.sum((ends - starts) ** 2)
        self._make_room()
        low = int((starts[0] - self._start) // self._width)
        high = math.ceil((ends[-1] - self._start) / self._width)
        edges = self._start + self._width * np.arange(low, high + 1)
        values = counts, np.nan_to_num(expected), np.isfinite(expected) * (ends - starts)
        times = np.column_stack([starts, ends]).ravel()
        for sums, own in zip(self._sums, values, strict=True):
            totals = np.column_stack([own.cumsum() - own, own.cumsum()]).ravel()
            sums[low:high] += np.diff(np.interp(edges, times, totals))

    def _coarsen(self) -> None:
        group = _COARSER.get(self._width, 7)
        padded = np.pad(self._sums, ((0, 0), (0, -self._sums.shape[1] % group)))
        self._sums, self._width = padded.reshape(3, -1, group).sum(axis=2), self._width * group

    def _make_room(self) -> None:
        """Cover the span with bins, from a local midnight."""
        first, last = self._span
        if math.isnan(self._start):
            self._start = first - (first + zones.offset_at(self._zone, first)) % _DAY
        while (last - min(first, self._start)) / self._width > _MOST_BINS:
            self._coarsen()
        stride = max(_DAY, self._width)
        before = max(math.ceil((self._start - first) / stride), 0) * round(stride / self._width)
        self._start -= before * self._width
        after = math.ceil((last - self._start) / self._width) - before - self._sums.shape[1]
        if before or after > 0:
            self._sums = np.pad(self._sums, ((0, 0), (before, after + 1000 if after > 0 else 0)))

    def _observe(self, pipeline: Pipeline, times: Any, raised: Raised) -> None:
        for alarm, _ in raised:
            name = alarm.key, alarm.incident
            if alarm.kind in CLOSINGS and name in self._incidents:
                self._incidents[name][1] = alarm.change_time
            elif alarm.expected is not None and len(self._incidents) < _MOST_INCIDENTS:
                rose = (alarm.observed or 0) > alarm.expected
                direction = 0 if alarm.kind == "interaction" else 1 if rose else -1
                message = (
                    "".join(f"{n}: " for n in (alarm.key, alarm.node_name) if n) + alarm.message
                )
                self._incidents[name] = [alarm.change_time, math.inf, direction, message]
