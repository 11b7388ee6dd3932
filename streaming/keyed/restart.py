"""Going on from stored monitors under a new run's settings: which may change, and which may not."""

import math
from dataclasses import replace
from typing import Any, cast

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.keyed.monitor import KeyedMonitor
from tick_inhib.streaming.keyed.storage import Monitor

#: Two fits to the same events agree to within this, whichever machines made them.
_TOLERANCE = 1e-6


def changed_setting(stored: Monitor, given: Monitor) -> str | None:
    """Of two monitors of one kind, the first setting in which they have to agree and do not."""
    before, now = _binding(stored), _binding(given)
    if now["clock_step"] is None:  # to be found, or else as it was
        del now["clock_step"]
    return next((name for name in now if not _agree(now[name], before[name])), None)


def retune(monitors: KeyedMonitor, **values: Any) -> None:
    """Give each key's `FeedMonitor` other arguments, with nothing lost of what it has learned."""
    original = cast(FeedMonitor, monitors.monitor)
    if (arguments := replace(original.intake.arguments, **values)) != original.intake.arguments:
        for member in (original, *monitors.values()):
            cast(FeedMonitor, member).intake.set_arguments(arguments)


def _binding(monitor: Monitor) -> Document:
    given = monitor.intake.arguments
    shared = {"lateness": given.lateness, "clock_step": given.clock_step}
    if isinstance(monitor, FeedMonitor):
        feed = monitor.intake.arguments
        return {"timezone": feed.zone, "nodes": feed.labels} | shared
    drift = monitor.intake.arguments
    return shared | {
        "model": drift.process and drift.process.to_dict(),
        "nodes": (drift.n_nodes, drift.names),
        "false_alarm_interval": drift.false_alarm_interval,
        "warm_up": drift.warm_up,
        "on_drift": drift.on_drift,
    }


def _agree(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_agree(a[name], b[name]) for name in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_agree, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_TOLERANCE)
    return bool(a == b)
