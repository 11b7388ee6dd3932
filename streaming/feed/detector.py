"""`FeedDetector`: gives a feed's rows to its series, and makes incidents of what they find."""

import math
from typing import Self

from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming.alarm import CLOSINGS, Alarm, IncidentAlarm
from tick_inhib.streaming.feed.arguments import FeedArguments
from tick_inhib.streaming.feed.ledger import WHOLE, Ledger
from tick_inhib.streaming.feed.seasonal.series import NOTHING
from tick_inhib.streaming.feed.watch import Report, Watch
from tick_inhib.streaming.intake.bins import Bins
from tick_inhib.streaming.intake.detector import Detector
from tick_inhib.streaming.intake.nodes import NodeTable, name_of
from tick_inhib.streaming.intake.ties import Released

#: What a reference taught: under None for all clones and keys, or under the key that it is for.
Origins = dict[str | None, Watch]

#: How many closed incidents a monitor keeps. A key keeps few, because there may be 100,000 keys.
_KEPT, _KEPT_BY_A_KEY = 1000, 4
#: The patience is the time in which this many events are expected, up to this many seconds.
_PATIENCE_EVENTS, _LONGEST_PATIENCE = 12.0, 3600.0


class FeedDetector(Detector):
    arguments: FeedArguments

    def __init__(self, arguments: FeedArguments, origins: Origins, key: str | None = None) -> None:
        self.arguments, self.origins = arguments, origins
        self.n_passed = 0  # the rows that have left the intake
        origin = origins.get(key) or origins.get(None)
        self.watch = origin.paused(arguments) if origin else Watch(arguments, [])
        self.ledger = Ledger(_KEPT)
        self.watch.share_budget()

    def for_key(self, key: str) -> Self:
        member = type(self)(self.arguments, self.origins, key)
        member.watch.listeners, member.watch.key = self.watch.listeners, key
        member.ledger.most = _KEPT_BY_A_KEY
        return member

    def begin_as_newcomer(self) -> None:
        self.watch.series[WHOLE].begin_as_newcomer()

    def keep_as_origin(self) -> None:
        """Take the rows so far as a reference: forget their incidents, and start clones here."""
        self.origins = {None: self.watch.paused(self.arguments)}
        for series in self.watch.series.values():
            series.state["episodes"]["is_open"] = 0
        self.n_passed, self.ledger = 0, Ledger(_KEPT)

    def first_nodes(self, key: str) -> NodeTable:
        """The nodes that a fresh key has from a reference."""
        origin = self.origins.get(key) or self.origins.get(None)
        return origin.table if origin else {}

    def reference_span(self) -> tuple[float, float] | None:
        own = self.origins.get(self.watch.key) or self.origins.get(None)
        watches = [own] if own else [] if self.watch.key else self.origins.values()
        wholes = [watch.series[WHOLE] for watch in watches]
        spans = [(now - s.age, now) for s in wholes for now in s.state["now"].tolist() if s.age]
        return min(spans, default=None)

    def set_arguments(self, arguments: FeedArguments) -> None:
        self.arguments = self.watch.arguments = arguments
        self.watch.share_budget()

    def take_events(self, events: Released) -> list[Alarm]:
        report = self.watch.take_events(events.times, events.nodes, events.step)
        return self._enter(report, events.times)

    def take_bins(self, bins: Bins) -> list[Alarm]:
        return self._enter(self.watch.take_bins(bins), bins.rows.times)

    def pass_to(self, time: float, held_since: float, index: int, now: float | None) -> list[Alarm]:
        return self._enter(self.watch.pass_to(min(time, held_since)), NOTHING)

    def skip(self, start: float, end: float, n_dropped: int) -> list[Alarm]:
        self.n_passed += n_dropped
        return self._enter(self.watch.skip(start, end), NOTHING)

    def patience(self) -> float:
        rate = self.watch.series[WHOLE].last_rate
        return min(_PATIENCE_EVENTS / rate, _LONGEST_PATIENCE) if rate else _LONGEST_PATIENCE

    def quiet_until(self, held_since: float) -> float:
        due = min(series.due() for series in self.watch.series.values())
        return due if due <= held_since else math.inf

    def expire(self, time: float) -> list[Alarm]:
        about = IncidentAlarm(time, self.n_passed, None, "", time, "")
        return self.ledger.abandon(about, self.watch.series) if self.arguments.closings else []

    def _enter(self, report: Report, times: Floats) -> list[Alarm]:
        """The alarms that come of a `report` on the rows at these `times`."""
        alarms, first = [], self.n_passed
        self.n_passed += len(times)
        for number, news in report:
            node = self.watch.only_node if number == WHOLE else number
            index = first + int(times.searchsorted(news.stamp))
            name = name_of(self.arguments.labels, self.watch.table, node)
            about = IncidentAlarm(news.stamp, index, node, "", news.stamp, "", name)
            alarms += self.ledger.enter(number, news, about, self.arguments.zone)
        return [a for a in alarms if self.arguments.closings or a.kind not in CLOSINGS]
