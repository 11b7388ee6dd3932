"""`Recorder`: listens to a pipeline, and keeps what a page or a figure shows of its past."""

import math
import time
from collections.abc import Mapping

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.io.labels import Coded
from tick_inhib.streaming.base import Monitor
from tick_inhib.streaming.drift.monitor import DriftMonitor
from tick_inhib.streaming.report.incidents import IncidentLog
from tick_inhib.streaming.report.rates import Rates
from tick_inhib.streaming.report.recent import Recent
from tick_inhib.streaming.service.clock import zone_of
from tick_inhib.streaming.service.pipeline import Pipeline, Raised

LIVE_DAYS = 14  # of a live feed's rates that are kept
#: Rows are gathered until there are this many for each key, because each key costs a call.
_EVENTS_A_KEY = 50
#: A key's new model is seen only between slices of a batch. Each is this share of the run so far.
_SLICE_SHARE, _LEAST_SLICE = 0.01, 5


class Recorder:
    """Without `details`, it keeps only the incidents and a `FeedMonitor`'s total rates.

    It `is_live` if a live source is `served`. What is shown only at the end is a replay.
    """

    def __init__(self, pipeline: Pipeline, details: bool = True, served: bool = False) -> None:
        self.is_live = served and pipeline.is_live
        self.pipeline, self.incidents = pipeline, IncidentLog()
        self._details = details
        self._rates: Rates | None = None
        self._recent: dict[str, Recent] = {}
        self._held: list[tuple[Coded, Floats, Integers]] = []
        self._n_held = self._n_rows = self._n_expired = 0
        self._latest, self._heard_at = -math.inf, time.monotonic()
        self._n_gaps = pipeline.tally.gaps
        self._slices = details and pipeline.slice_rows is None
        self.incidents.resume(pipeline.monitors)
        pipeline.feed_listeners.append(self)
        pipeline.observers.append(self._observe)
        if details:
            pipeline.row_listeners.append(self._hold)
        if self._slices:
            pipeline.slice_rows = _LEAST_SLICE

    @property
    def tests_a_model(self) -> bool:
        monitors = self.pipeline.monitors
        return monitors is not None and isinstance(monitors.monitor, DriftMonitor)

    @property
    def members(self) -> Mapping[str, Monitor]:
        return self.pipeline.monitors or {}

    def on_frames(self, key: str, frames: Floats) -> None:
        self._own_rates.add(key, frames)

    def rates(self) -> Rates:
        """Up to now. For a `DriftMonitor` that takes a call for each key."""
        self._hand_out()
        if not self.tests_a_model:
            return self._own_rates
        rates, now = self._own_rates.fork(), self._latest
        source, config = self.pipeline.feed.source, self.pipeline.config
        if source and source.live and not config.event_time:
            now += min(time.monotonic() - self._heard_at, source.health().quiet)
        for recent in self._recent.values():
            recent.count_silence(now, rates)
        return rates

    def recent(self, key: str) -> Recent | None:
        self._hand_out()
        return self._recent.get(key)

    @property
    def _own_rates(self) -> Rates:
        """Made when first needed, as the first rows may choose the kind of monitor."""
        if self._rates:
            return self._rates
        feed = self.pipeline.feed
        zone = None if self.tests_a_model else zone_of(self.pipeline.monitors)
        kept = LIVE_DAYS * 86_400.0 if self.is_live else math.inf
        rates = Rates(zone, self._details and bool(feed.schema.key), kept)
        if self.pipeline.monitors is not None:
            self._rates = rates
        return rates

    def _hold(self, keys: Coded, times: Floats, nodes: Integers) -> None:
        if self._n_gaps < self.pipeline.tally.gaps:  # a model expects nothing of unwatched time
            self._hand_out()
            self._n_gaps, self._recent = self.pipeline.tally.gaps, {}
        if len(times):
            self._held.append((keys, times, nodes))
            self._n_held += len(times)
            self._n_rows += len(times)
            self._latest, self._heard_at = max(self._latest, times.max()), time.monotonic()

    def _observe(self, pipeline: Pipeline, _: Floats, raised: Raised) -> None:
        self.incidents.add([alarm for alarm, _ in raised])
        if (monitors := pipeline.monitors) is None:
            return
        enough = max(min(_EVENTS_A_KEY, len(monitors)) * len(monitors), _LEAST_SLICE)
        if self._n_held >= enough:
            self._hand_out()
        if self._slices:
            rows = max(enough, int(_SLICE_SHARE * self._n_rows))
            pipeline.slice_rows = rows if self.tests_a_model else None
        if monitors.n_expired > self._n_expired + len(monitors) // 10:
            self._n_expired = monitors.n_expired
            self._hand_out()
            self._own_rates.keep_only(monitors)
            self.incidents.keep_only(monitors)

    def _hand_out(self) -> None:
        """Give the rows that are held to their keys, and forget the keys that have expired."""
        monitors, held, self._held, self._n_held = self.pipeline.monitors, self._held, [], 0
        if not held or monitors is None:
            return
        numbers: dict[str, int] = {}
        parts = [(_renumbered(keys, numbers), times, nodes) for keys, times, nodes in held]
        codes, times, nodes = map(np.concatenate, zip(*parts, strict=True))
        order, stops = np.lexsort((times, codes)), np.bincount(codes).cumsum().tolist()
        times, rates, tests_a_model = times[order], self._own_rates, self.tests_a_model
        # A `FeedMonitor`'s key is drawn as one node.
        nodes = nodes[order].astype(np.uint16) * tests_a_model
        for key, first, stop in zip(numbers, [0, *stops], stops, strict=False):
            is_new, own = key not in self._recent, slice(first, stop)
            recent = self._recent[key] = self._recent.get(key) or Recent(key)
            if not tests_a_model:
                recent.add(times[own], nodes[own])
                continue
            if is_new:
                recent.follow(monitors.monitor.intake.detector.process, times[first], rates)
            recent.count(times[own], nodes[own], rates)
            if monitor := monitors.get(key):
                recent.follow(monitor.intake.detector.process, times[first], rates)
        if len(self._recent) > len(monitors):
            self._recent = {key: own for key, own in self._recent.items() if key in monitors}


def _renumbered(keys: Coded, numbers: dict[str, int]) -> Integers:
    """Each row's key by its place in `numbers`, to which the new ones are added."""
    present, places = np.unique(keys.codes, return_inverse=True)
    names = (keys.names[code] for code in present.tolist())
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])[places]
