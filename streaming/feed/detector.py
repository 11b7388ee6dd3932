"""The way of one feed's rows to its series: put in order, then spread over ties or put in bins."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming import validation
from tick_inhib.streaming.alarm import CLOSINGS, Alarm, Incident, IncidentAlarm
from tick_inhib.streaming.feed.arguments import FeedArguments
from tick_inhib.streaming.feed.ledger import WHOLE, Ledger
from tick_inhib.streaming.feed.seasonal.series import NOTHING
from tick_inhib.streaming.feed.watch import Report, Watch
from tick_inhib.streaming.intake import nodes as node_tables
from tick_inhib.streaming.intake.bins import Binner, Bins, Rows
from tick_inhib.streaming.intake.nodes import Names, NodeTable
from tick_inhib.streaming.intake.reorder import NumberedEvents, Reorderer
from tick_inhib.streaming.intake.ties import Released, TieSpreader

Origins = dict[str | None, Watch]

_KEPT, _KEPT_BY_A_KEY = 1000, 4  # closed incidents
_PATIENCE_EVENTS, _LONGEST_PATIENCE = 12.0, 3600.0  # see `ties.Patience`


class FeedIntake:
    """Everything that a `FeedMonitor` knows. It and `KeyedMonitor` check rows for it.

    Rows pass through `reorderer` if some lateness is allowed. They then go to `watch` through
    `ties`, or through `binner` from the first row whose count is not 1. `origins` are what a
    reference taught: under None for all clones and keys, or under the key that it is for.
    """

    def __init__(
        self, arguments: FeedArguments, origins: Origins | None = None, key: str | None = None
    ) -> None:
        self.arguments, self.origins = arguments, origins or {}
        self.n_events = self.n_passed = 0  # the rows that were given, and that reached `watch`
        self.clock = -math.inf
        self.alarms: list[Alarm] = []  # those of the last call
        self.reorderer = Reorderer(arguments.lateness, self.clock) if arguments.lateness else None
        self.late_counts: dict[int, float] = {}  # of the rows that it holds, where they are not 1
        self.ties = TieSpreader(float(arguments.clock_step or 0.0), arguments.clock_step is None)
        self.binner: Binner | None = None
        self._warned = False
        origin = self._origin_of(key)
        self.watch = origin.paused(arguments) if origin else Watch(arguments, [])
        self.ledger = Ledger(_KEPT)
        self.watch.share_budget()

    def for_key(self, key: str | None) -> Self:
        """A fresh intake for one key of a keyed monitor. It shares what the keys share."""
        member = type(self)(self.arguments, self.origins, key)
        member.watch.listeners, member.ledger.most = self.watch.listeners, _KEPT_BY_A_KEY
        return member

    def keep_as_origin(self) -> None:
        """Take the rows so far as a reference: forget their incidents, and start clones here."""
        self.flush()
        self.origins = {None: self.watch.paused(self.arguments)}
        for series in self.watch.series.values():
            series.state["episodes"]["is_open"] = 0
        self.n_events = self.n_passed = 0
        self.ties = TieSpreader(self.ties.step, self.ties.detects, reached=self.ties.reached)
        self.alarms, self.ledger = [], Ledger(_KEPT)

    def set_arguments(self, arguments: FeedArguments) -> None:
        """Go on with other values of the `LIVE` arguments."""
        if arguments.lateness:
            self.reorderer = self.reorderer or Reorderer(arguments.lateness, self.clock)
            self.reorderer.lateness = arguments.lateness
        elif self.reorderer:
            self.alarms, self.reorderer = self.flush_late(), None
        self.arguments = self.watch.arguments = arguments
        self.watch.share_budget()

    def check_nodes(self, nodes: Any, count: int) -> tuple[Integers, Names | None]:
        return node_tables.check(self.arguments, nodes, count)

    def admit(self, nodes: Integers, names: Names | None) -> Integers:
        """This feed's numbers for checked nodes. If they are too many, nothing changes."""
        return node_tables.admit(self.watch.table, nodes, names)

    def first_nodes(self, key: str | None) -> NodeTable:
        """The nodes that a fresh key has from a reference."""
        return origin.table if (origin := self._origin_of(key)) else {}

    def check_bins(self) -> list[Warning]:
        """A warning if the bins are too wide, the first time."""
        found = list(self.binner.check_width()) if self.binner and not self._warned else []
        self._warned = self._warned or bool(found)
        return found

    @property
    def fixed_nodes(self) -> Mapping[Any, int] | None:
        """The numbers of the nodes that were declared. None if they are taken as they come."""
        return validation.node_numbers(labels) if (labels := self.arguments.labels) else None

    def take(self, times: Floats, nodes: Integers, counts: Floats | None = None) -> list[Alarm]:
        """Take in checked rows, and return their alarms."""
        first, self.n_events = self.n_events, self.n_events + len(times)
        events = NumberedEvents(times, nodes, range(first, self.n_events))
        if self.reorderer:
            events = self.reorderer.add(times, nodes, first)
            counts = self._counts_of(events.indices, counts, first)
        self.alarms = self._take_ordered(events, counts)
        return self.alarms

    def advance(self, time: float) -> list[Alarm]:
        """Let time pass with no event."""
        alarms = []
        if self.reorderer:
            alarms = self._release(time - self.reorderer.lateness)
            time = self.reorderer.released
        self.clock = time
        self.alarms = alarms + self._pass_to(time)
        return self.alarms

    def peek(self, time: float) -> list[Alarm]:
        """As `advance`, for a time that is only an estimate: earlier rows can still be taken."""
        time -= self.arguments.lateness
        return self.flush_late(time) + self._pass_to(time)

    def skip(self, start: float, end: float) -> list[Alarm]:
        """Neither judge nor learn the time between these two, in which rows were lost.

        Rows near it may be incomplete too: within the lateness, a clock step, or a bin of several.
        """
        alarms, lateness = self.peek(start), self.arguments.lateness
        start = min([start - lateness, *self.ties.held.times[:1]])
        end += lateness + self.ties.step
        if self.binner and not self.binner.gaps:  # the gap would pass for the width of a bin
            self.n_passed += len(self.binner.held.times)
            self.binner = Binner()
        elif self.binner and self.binner.waits:
            end += float(np.median(self.binner.gaps))
        return alarms + self._enter(self.watch.skip(start, end), NOTHING)

    def flush_late(self, until: float = math.inf) -> list[Alarm]:
        """Take in the rows up to `until` that are held for their lateness."""
        if self.reorderer and len(due := (held := self.reorderer.held.times)[held <= until]):
            return self._release(due[-1])
        return []

    def flush(self) -> list[Alarm]:
        alarms = self.flush_late() + self._take_spread(self.ties.flush())
        self.alarms = alarms + self._take_bins(self.binner.flush() if self.binner else ())
        return self.alarms

    def abandon(self, time: float) -> list[Alarm]:
        """The ends of the incidents that are open when a key expires."""
        about = IncidentAlarm(time, self.n_passed, None, "", time, "")
        for incident in self.ledger.current(self.watch.series):
            self._tell(incident)
        return self.ledger.abandon(about) if self.arguments.closings else []

    def earliest(self) -> float:
        """The earliest time that can still be taken."""
        return self.reorderer.released if self.reorderer else self.clock

    def quiet_until(self) -> float:
        """A time before which `peek` finds nothing."""
        time = self.watch.due()
        if self.binner and len(self.binner.held.times):
            time = self.binner.due()
        elif len(self.ties.held.times):
            own = self.ties.due(self._patience)
            time = min(time, own) if time <= self.ties.held.times[0] else own
        if self.reorderer and len(self.reorderer.held.times):
            time = min(time, self.reorderer.held.times[0])
        return time + self.arguments.lateness

    def _origin_of(self, key: str | None) -> Watch | None:
        return self.origins.get(key) or self.origins.get(None)

    def _patience(self) -> float:
        rate = self.watch.series[WHOLE].last_rate
        return min(_PATIENCE_EVENTS / rate, _LONGEST_PATIENCE) if rate else _LONGEST_PATIENCE

    def _counts_of(self, indices: Integers, counts: Floats | None, first: int) -> Floats | None:
        """The counts of the rows that `reorderer` has released. New `counts` start at `first`."""
        assert self.reorderer is not None
        if counts is None and not self.late_counts:
            return None
        found, new = np.ones(len(indices)), indices >= first
        found[~new] = [self.late_counts.pop(index, 1.0) for index in indices[~new].tolist()]
        if counts is not None:
            found[new] = counts[indices[new] - first]
            held = self.reorderer.held.indices
            for index in held[held >= first].tolist():
                if counts[index - first] != 1:
                    self.late_counts[index] = float(counts[index - first])
        return found

    def _release(self, until: float) -> list[Alarm]:
        assert self.reorderer is not None
        events = self.reorderer.release(until)
        return self._take_ordered(events, self._counts_of(events.indices, None, self.n_events))

    def _take_ordered(self, events: NumberedEvents, counts: Floats | None) -> list[Alarm]:
        if not len(events.times):
            return []
        self.clock, alarms = float(events.times[-1]), []
        if self.binner is None:
            if counts is None or (counts == 1).all():
                return self._take_events(events)
            first = int(np.argmax(counts != 1))
            alarms = self._take_events(events.part(slice(first))) if first else []
            alarms += self._take_spread(self.ties.flush())
            self.ties, self.binner = TieSpreader(0.0, False), Binner()
            events, counts = events.part(slice(first, None)), counts[first:]
        counts = np.ones(len(events.times)) if counts is None else counts
        return alarms + self._take_bins(self.binner.add(Rows(events.times, events.nodes, counts)))

    def _take_events(self, events: NumberedEvents) -> list[Alarm]:
        if self.ties.lets_through(events.times):
            return self._enter(self.watch.take_events(events.times, events.nodes), events.times)
        return self._take_spread(self.ties.add(events, self._patience))

    def _take_spread(self, parts: Iterable[Released]) -> list[Alarm]:
        alarms = []
        for part in parts:
            report = self.watch.take_events(part.times, part.nodes, part.step)
            alarms += self._enter(report, part.times)
        return alarms

    def _take_bins(self, parts: Iterable[Bins]) -> list[Alarm]:
        alarms = []
        for bins in parts:
            alarms += self._enter(self.watch.take_bins(bins), bins.rows.times)
        return alarms

    def _pass_to(self, time: float) -> list[Alarm]:
        """Move the series on to `time`, or to the first row that must still wait."""
        alarms = self._take_spread(self.ties.release(time, self._patience))
        if self.binner and time >= self.binner.due():
            alarms += self._take_bins(self.binner.flush())
        waiting = (self.binner or self.ties).held.times
        return alarms + self._enter(self.watch.pass_to(min([time, *waiting[:1]])), NOTHING)

    def _enter(self, report: Report, times: Floats) -> list[Alarm]:
        """The alarms that come of a `report` on the rows at these `times`."""
        alarms, first = [], self.n_passed
        self.n_passed += len(times)
        for number, news in report:
            node = self.watch.only_node if number == WHOLE else number
            index = first + int(times.searchsorted(news.stamp))
            name = node_tables.name_of(self.arguments, self.watch.table, node)
            about = IncidentAlarm(news.stamp, index, node, "", news.stamp, "", name)
            alarms += self.ledger.enter(number, news, about, self.arguments.zone, self._tell)
        return [a for a in alarms if self.arguments.closings or a.kind not in CLOSINGS]

    def _tell(self, closed: Incident) -> None:
        for listener in self.watch.listeners:
            listener.on_closing(self.watch.key, closed)
