"""A `FeedMonitor`'s whole state as JSON values, for files and for pickles."""

import math
from collections.abc import Iterable

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import IncidentAlarm
from tick_inhib.streaming.feed.arguments import FeedArguments
from tick_inhib.streaming.feed.detector import FeedIntake
from tick_inhib.streaming.feed.ledger import WHOLE, Ledger
from tick_inhib.streaming.feed.seasonal.series import Series
from tick_inhib.streaming.feed.watch import Watch
from tick_inhib.streaming.intake.bins import Binner
from tick_inhib.streaming.intake.nodes import UNNAMED, NodeTable

#: It covers `seasonal/state.py` too. That of the keyed monitor rises with it.
#: In version 1, a key and an origin have no `nodes`, and share those of the original;
#: and no series is in or after a gap.
VERSION = 2


def to_json(intake: FeedIntake, original: FeedIntake | None = None) -> Document:
    """What a key shares with its `original` is left out."""
    ties, start = intake.ties, dict[str, object]()
    if original is None:
        origins = [[key, _series(watch)] for key, watch in intake.origins.items()]
        start = {"origins": origins}
    if original is None or intake.arguments is not original.arguments:
        start["arguments"] = intake.arguments.to_dict()
    return start | {
        **_series(intake.watch),
        "ledger": intake.ledger.to_dict(),
        "waiting": intake.reorderer and intake.reorderer.to_dict(),
        "waiting_counts": [list(pair) for pair in intake.late_counts.items()],
        "ties": ties.to_dict(),
        "stamps": [stamp for stamp in (ties.stamp_before, ties.last_stamp) if stamp > -math.inf],
        "bins": intake.binner and intake.binner.to_dict(),
        "n_events": intake.n_events,
        "n_passed": intake.n_passed,
        "clock": finite_or_none(intake.clock),
        "alarms": [alarm.to_dict() for alarm in intake.alarms],
    }


def from_json(values: Document, original: FeedIntake | None = None) -> FeedIntake:
    if original is None:
        arguments = FeedArguments(**values["arguments"])
        origins = {
            key: _watch(stored, Watch(arguments, []), values["nodes"])
            for key, stored in values["origins"]
        }
        intake = FeedIntake(arguments, origins)
    else:
        intake = original.for_key(None)
        if "arguments" in values:
            intake.set_arguments(FeedArguments(**values["arguments"]))
    if intake.reorderer:
        intake.reorderer.restore(values["waiting"], UNNAMED + 1)
    intake.late_counts = {int(index): float(count) for index, count in values["waiting_counts"]}
    if values["ties"] is not None:
        intake.ties.restore(values["ties"], UNNAMED + 1)
    for stamp in values["stamps"]:
        intake.ties.stamp_before, intake.ties.last_stamp = intake.ties.last_stamp, float(stamp)
    if values["bins"] is not None:
        intake.binner, intake.ties.step = Binner.from_dict(values["bins"]), 0.0
    stages = intake.reorderer, intake.ties, intake.binner
    held = [node for stage in stages if stage for node in stage.held.nodes.tolist()]
    _watch(values, intake.watch, original.watch.table if original else {}, held)
    intake.ledger = Ledger.from_dict(values["ledger"])
    if any(n not in intake.watch.series or k not in (0, 1) for n, k in intake.ledger.members):
        raise ValueError("an open incident is of no series")
    intake.n_events, intake.n_passed = int(values["n_events"]), int(values["n_passed"])
    intake.clock = float_or(values["clock"], -math.inf)
    intake.alarms = [IncidentAlarm(**alarm) for alarm in values["alarms"]]
    return intake


def _series(watch: Watch) -> Document:
    stored = [[number, series.to_text()] for number, series in watch.series.items()]
    nodes = {"nodes": dict(watch.table), "only_node": watch.only_node, "unnamed": watch.unnamed}
    return {"series": stored} | nodes


def _watch(values: Document, watch: Watch, shared: NodeTable, held: Iterable[int] = ()) -> Watch:
    """Without nodes of its own, it takes the `shared` ones that it has met or whose rows wait."""
    watch.series = {int(number): Series.from_text(text) for number, text in values["series"]}
    watch.only_node = None if values["only_node"] is None else int(values["only_node"])
    watch.unnamed = bool(values["unnamed"])
    if WHOLE not in watch.series:
        raise ValueError("the series of the whole feed is missing")
    if "nodes" in values:
        watch.table = dict(values["nodes"].items())
    else:
        own = {*watch.series, watch.only_node, *held}
        watch.table = {name: number for name, number in shared.items() if number in own}
    if not all(0 <= number < UNNAMED for number in watch.table.values()):
        raise ValueError("a node's number is impossible")
    return watch
