"""A `FeedMonitor`'s whole state as JSON values, for files and for pickles."""

from collections.abc import Iterable
from typing import Any

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import IncidentAlarm
from tick_inhib.streaming.feed import migration
from tick_inhib.streaming.feed.arguments import FeedArguments
from tick_inhib.streaming.feed.detector import FeedDetector
from tick_inhib.streaming.feed.ledger import WHOLE, Ledger
from tick_inhib.streaming.feed.seasonal.series import Series
from tick_inhib.streaming.feed.watch import Watch
from tick_inhib.streaming.intake.intake import Intake
from tick_inhib.streaming.intake.nodes import UNNAMED, NodeTable
from tick_inhib.streaming.storage import Codec

#: The format's version, which covers `seasonal/state.py` too. That of the keyed monitor rises with
#: it. In version 1, a key and an origin have no `nodes`, and share those of the original; and no
#: series is in or after a gap. `migration` reads the series and the ledger of versions 1 and 2.
VERSION = 3


class FeedCodec(Codec):
    def store(self, intake: Intake[FeedDetector], original: Any = None) -> Document:
        detector, stored = intake.detector, intake.to_dict()
        if original is None:
            stored["origins"] = [[key, _series(watch)] for key, watch in detector.origins.items()]
        if original is None or intake.arguments is not original.arguments:
            stored["arguments"] = detector.arguments.to_dict()
        own = {"ledger": detector.ledger.to_dict(), "n_passed": detector.n_passed}
        return stored | own | _series(detector.watch)

    def restore(self, values: Document, original: Any = None, key: str = "") -> Intake[Any]:
        if original is None:
            given = FeedArguments(**values["arguments"])
            watches = (
                (k, _watch(v, Watch(given, []), values["nodes"])) for k, v in values["origins"]
            )
            detector = FeedDetector(given, dict(watches))
        else:
            detector = original.detector.for_key(key)
            if "arguments" in values:
                detector.set_arguments(FeedArguments(**values["arguments"]))
        intake = Intake(detector).restore(values, UNNAMED + 1, IncidentAlarm)
        stages = intake.reorderer, intake.ties, intake.binner
        held = [node for stage in stages if stage for node in stage.held.nodes.tolist()]
        _watch(values, detector.watch, original.detector.watch.table if original else {}, held)
        ledger, series = values["ledger"], detector.watch.series
        if "cases" not in ledger:
            ledger = migration.ledger(ledger, {n: own.state for n, own in series.items()})
            detector.watch.share_budget()
        detector.ledger = Ledger.from_dict(ledger)
        members = [
            m for case in detector.ledger.cases.values() for m in (case.source, *case.members)
        ]
        if any(n not in series or k not in (0, 1) for n, k in members):
            raise ValueError("an open incident is of no series")
        detector.n_passed = int(values["n_passed"])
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
