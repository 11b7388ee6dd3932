"""The keys in order of how unusual they are."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tick_inhib.streaming.drift.arrays import WINDOW
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.report.incidents import Entry, Totals
from tick_inhib.streaming.report.rates import Curve, Rates
from tick_inhib.streaming.report.recorder import Recorder

_HIGHEST_LEVEL = 1e6  # JSON has no infinity


class Standing(NamedTuple):
    state: str  # "incident", "learning" or "normal"
    level: float
    n_incidents: int
    size: float = 0.0  # this and the rest are of a `FeedMonitor`
    observed: float | None = None  # events a second, over about the last half hour
    expected: float | None = None


def rank_keys(recorder: Recorder, rates: Rates) -> dict[str, Standing]:
    """By the size of their largest incident or by their number of alarms, and then by level.

    A live feed is asked what is wrong now, so there only the open incidents count. A key of a
    `DriftMonitor` is in one while its last alarm is among the events whose residuals it keeps.
    """
    log, is_live = recorder.incidents, recorder.is_live
    entries = defaultdict[str, list[Entry]](list)
    for entry in log.open.values() if is_live else log.entries():
        entries[entry.key].append(entry)
    standings, ranks = {}, {}
    for key, monitor in recorder.members.items():
        own, past = entries.get(key, []), log.totals.get(key) or Totals()
        figures: tuple[float, ...] = ()
        if isinstance(monitor, FeedMonitor):
            curve = rates.of(key) if own else None
            size = max((_size(curve, entry) for entry in own if curve), key=abs, default=0.0)
            alarmed, weight = any(entry.end is None for entry in own), abs(size)
            count = monitor.intake.detector.ledger.n_opened
            figures = size, monitor.observed_rate, monitor.expected_rate
        else:
            alarmed = 0 <= monitor.n_events - past.last_index < WINDOW
            weight, count = 0 if is_live else past.count, past.count
        state = "incident" if alarmed else "learning" if monitor.learning else "normal"
        level = min(max(monitor.drift_level, float(alarmed)), _HIGHEST_LEVEL)
        standings[key] = Standing(state, level, count, *figures)
        ranks[key] = -weight, -level
    return {key: standings[key] for key in sorted(ranks, key=ranks.__getitem__)}


def _size(curve: Curve, entry: Entry) -> float:
    """How far the count in the incident's bins is from the forecast, in standard deviations.

    The square root of a Poisson count has a standard deviation of about a half.
    """
    end = math.inf if entry.end is None else entry.end
    bins = (curve.edges[1:] > entry.start) & (curve.edges[:-1] < end) & np.isfinite(curve.expected)
    return 2 * (math.sqrt(curve.observed[bins].sum()) - math.sqrt(curve.expected[bins].sum()))
