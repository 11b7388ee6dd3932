"""What a running monitor shows: a live panel on a terminal, a last line, and a replay's figure."""

import sys
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from tick_inhib.cli import feed_views
from tick_inhib.core.util.text import printable
from tick_inhib.streaming import Alarm, DriftMonitor
from tick_inhib.streaming.connectors.sinks import sentence
from tick_inhib.streaming.report.recorder import Recorder
from tick_inhib.streaming.service.pipeline import Pipeline, Raised
from tick_inhib.streaming.service.status import status_of

_POINTS = 2000  # of a figure: about one for each pixel


def describe(pipeline: Pipeline) -> str:
    tally, monitors = pipeline.tally, pipeline.monitors
    keys = ""
    if monitors is not None and pipeline.feed.schema.key:
        keys = " of 1 key" if len(monitors) == 1 else f" of {len(monitors):,} keys"
        if monitors.n_expired:
            keys += f" and {monitors.n_expired:,} expired ones"
    line = f"{tally.events:,} {pipeline.config.things}{keys}, {tally.alarms.total():,} alarm(s), "
    line += f"{tally.rejects.total():,} rejected row(s)."
    if tally.asides:
        line += f" {tally.asides:,} line(s) started no event."
    if tally.gaps:
        lost = f", with at least {tally.lost:,} row(s) lost" if tally.lost else ""
        line += f" The source had {tally.gaps:,} gap(s){lost}."
    status = status_of(monitors)
    detectors = (monitor.intake.detector for monitor in (monitors or {}).values())
    learning = status.n_learning if status else sum(each.process is None for each in detectors)
    if status and status.open_incidents:
        line += f" {len(status.open_incidents):,} incident(s) are still open."
    if learning:
        line += f" {f'{learning:,} key(s) are' if keys else 'The monitor is'} still in the warm-up."
    if steps := {step for monitor in (monitors or {}).values() if (step := monitor.step_in_use)}:
        line += f" Ties were spread over a clock step of {min(steps):g}."
    return line


def _highest(pipeline: Pipeline) -> tuple[float, str, DriftMonitor | None]:
    """The highest drift level of any key, that key, and its monitor unless that is learning."""
    monitors = cast(Mapping[str, DriftMonitor], pipeline.monitors or {})
    level, key = max(((m.drift_level, key) for key, m in monitors.items()), default=(0.0, ""))
    return level, key, monitors[key] if monitors and not monitors[key].learning else None


class LiveView:
    """A panel on standard error. It is shown within the context of `live`.

    Alarms that go to the same terminal scroll by above it.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        from rich.console import Console
        from rich.live import Live

        self.live = Live(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._recent: deque[str] = deque(maxlen=5)
        self._drawn, self._events, self._next = time.monotonic(), pipeline.tally.events, 0.0
        self._speed = 0.0
        pipeline.observers.append(self._observe)

    def _observe(self, pipeline: Pipeline, times: Any, raised: Raised) -> None:
        self._recent.extend(sentence(record) for _, record in raised[-5:])
        if (now := time.monotonic()) >= self._next:
            if now - self._drawn >= 1:
                self._speed = (pipeline.tally.events - self._events) / (now - self._drawn)
                self._drawn, self._events = now, pipeline.tally.events
            self.live.update(self._panel(pipeline), refresh=True)
            self._next = now + max(0.25, 10 * (time.monotonic() - now))

    def _panel(self, pipeline: Pipeline) -> Any:
        from rich.panel import Panel
        from rich.text import Text

        tally, text = pipeline.tally, Text()
        text.append(f"{pipeline.config.things:8} {tally.events:,} ({self._speed:,.0f} a second), ")
        text.append(f"{tally.rejects.total():,} rejected\n")
        if problem := pipeline.feed.source and pipeline.feed.source.health().problem:
            text.append(f"source   {printable(problem)}\n", "red")
        for name, (n_waiting, failure) in pipeline.dispatcher.deliveries().items():
            if failure:
                text.append(f"waiting  {n_waiting:,} alarm(s) for {name}: {failure}\n", "red")
        if status := status_of(pipeline.monitors):
            for line, style in feed_views.panel_lines(status, len(pipeline.monitors or ())):
                text.append(f"{line}\n", style)
        else:
            self._add_drift(text, pipeline)
        text.append(f"alarms   {tally.alarms.total():,}")
        for line in self._recent:
            text.append(f"\n  {line}", "" if status else "red")
        return Panel(text, title="tick-inhib monitor", title_align="left")

    def _add_drift(self, text: Any, pipeline: Pipeline) -> None:
        (level, key, monitor), n_keys = _highest(pipeline), len(pipeline.monitors or ())
        if key:
            text.append(f"keys     {n_keys:,}; most drift at {printable(key)}\n")
        if monitor is None:
            text.append("drift    learning a model\n")
            return
        bar = ("#" * round(30 * min(level, 1.0))).ljust(30, ".")
        text.append("drift    ").append(bar, "yellow" if monitor.warning_detected else "green")
        text.append(f" {level:.2f} of 1\nfit      Kolmogorov-Smirnov p = {monitor.ks_pvalue:.2g}")
        text.append(f" on the last {len(monitor.residuals)} events\n")


class Trace:
    """Readings along a run, thinned as it grows, for `--plot`."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._alarms = pipeline, list[Alarm]()
        self._readings: list[tuple[float, int, float, float]] = []
        self._of_feed = Recorder(pipeline, details=False)
        survey = pipeline.feed.survey
        pipeline.slice_rows = max(survey.keys.total() // _POINTS, 1) if survey else 100
        pipeline.observers.append(self._observe)

    def draw(self, plot: Any) -> Any:
        if status_of(self._pipeline.monitors):
            return feed_views.draw(self._of_feed, plot)
        if len(self._readings) < 2:
            raise ValueError("there are too few events to plot")
        form = self._pipeline.feed.schema.format
        times, counts, levels, pvalues = np.array(self._readings).T
        alarms = [(a.time, a.change_time, a.message) for a in self._alarms]
        since = f" since {form.format_time(0.0)}" if form.origin else ""
        return plot.plot_replay(times, counts, levels, pvalues, alarms, form.unit and "s", since)

    def _observe(self, pipeline: Pipeline, times: Any, raised: Raised) -> None:
        self._alarms += [alarm for alarm, _ in raised][: _POINTS - len(self._alarms)]
        if not len(times) or pipeline.monitors is None:
            return
        if not self._of_feed.tests_a_model:
            pipeline.slice_rows = None
            return
        level, _, monitor = _highest(pipeline)
        tested = len(pipeline.monitors) == 1 and len(self._readings) % 4 == 0
        drifted = any(alarm.kind != "stall" for alarm, _ in raised)
        pvalue = monitor.ks_pvalue if monitor and tested else np.nan
        level = 1.0 if drifted else level if monitor else np.nan
        self._readings.append((times.max(), pipeline.tally.events, level, pvalue))
        if len(self._readings) > 2 * _POINTS:
            self._readings = self._readings[::2]
            pipeline.slice_rows = 2 * (pipeline.slice_rows or 1)
