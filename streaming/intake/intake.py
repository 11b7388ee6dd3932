"""`Intake`: the way of one feed's checked rows to its detector."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.intake.arguments import Arguments
from tick_inhib.streaming.intake.bins import Binner, Bins
from tick_inhib.streaming.intake.detector import Detector
from tick_inhib.streaming.intake.lookout import Lookout, Verdicts
from tick_inhib.streaming.intake.opening import Opening
from tick_inhib.streaming.intake.reorder import LearningReorderer, Reorderer
from tick_inhib.streaming.intake.rows import NO_ROWS, Rows
from tick_inhib.streaming.intake.ties import Released, TieSpreader

D = TypeVar("D", bound=Detector)


@dataclass(slots=True, init=False, eq=False, repr=False)
class Intake(Generic[D]):
    """With its `detector`, this is everything that a monitor knows.

    Rows pass through `lookout` if the lateness is learned, and through `reorderer` if some is
    allowed. A feed's first rows wait in `opening`. Rows then reach the detector through `ties`, or
    through `binner` from the first row whose count is not 1.
    """

    detector: D
    arguments: Arguments
    node_numbers: dict[Any, int]  # this and `latest` are the arguments', at hand for single events
    latest: float
    lookout: Lookout | None  # a key has none, as its keyed monitor looks out for all keys
    ahead: Rows  # those that wait for the lookout's verdict
    n_ahead: int  # the rows that it has left out
    reorderer: Reorderer | None
    opening: Opening | None
    ties: TieSpreader
    binner: Binner | None
    n_events: int
    clock: float
    alarms: list[Alarm]  # those of the last call
    notes: tuple[Warning, ...]  # which have yet to be told
    clock_checked: bool
    direct: bool

    def __init__(self, detector: D) -> None:
        given = self.arguments = detector.arguments
        self.detector, self.node_numbers, self.latest = detector, given.node_numbers, given.LATEST
        self.n_events, self.clock, self.alarms, self.clock_checked = 0, given.start, [], False
        self.lookout = Lookout(has_calendar=True) if given.learns else None
        self.ahead, self.n_ahead, self.notes, self.opening = NO_ROWS, 0, (), None
        self.reorderer = Reorderer(given.lateness, self.clock) if given.fixed_lateness else None
        if given.HAS_CALENDAR:
            span = detector.reference_span()
            self.opening = Opening(span[1] if span else None)
        self.ties = TieSpreader(float(given.clock_step or 0.0), given.clock_step is None)
        self.binner = None
        if given.measure:  # a first reading of 1 is no event
            self.ties, self.binner = TieSpreader(0.0, False), Binner.of(given.measure)
        self.choose_path()

    def for_key(self, key: str) -> Self:
        """A fresh intake for one key of a keyed monitor."""
        return type(self)(self.detector.for_key(key))

    @property
    def lateness(self) -> float:
        """For how long rows are now held, as given or as learned."""
        return self.reorderer.lateness if self.reorderer else 0.0

    @property
    def takes_late_rows(self) -> bool:
        return bool(self.reorderer or self.lookout)

    @property
    def last_step(self) -> float:
        """The latest gap between the feed's stamps. It is not finite if there has been none."""
        if self.binner and self.binner.gaps:
            return self.binner.gaps[-1]
        return self.ties.last_stamp - self.ties.stamp_before

    def choose_path(self) -> None:
        """Set `direct`: whether an event with a new time would pass every stage unchanged."""
        holds_rows = self.lookout or self.reorderer or self.opening or self.binner
        self.direct = not holds_rows and self.ties.is_idle

    def set_arguments(self, arguments: Arguments) -> None:
        """Go on with other values of the `LIVE` arguments."""
        if arguments.lateness != self.arguments.lateness:
            self.alarms = self._settle_ahead()
            self.lookout = Lookout(has_calendar=True) if arguments.learns else None
            if self.lookout:
                self.lookout.join(self.clock, [self.last_step])
            if arguments.fixed_lateness:
                old = self.reorderer or Reorderer(0.0, self.clock)
                self.reorderer = Reorderer(arguments.lateness, old.released, old.n_late, old.held)
            else:
                self.alarms, self.reorderer = self.alarms + self.flush_late(), None
        self.arguments = arguments
        self.detector.set_arguments(arguments)
        self.choose_path()

    def allow_lateness(self, least: float) -> None:
        """If the lateness is learned, keep it from falling below `least`."""
        if self.arguments.learns and least:
            self.expect_late_rows()
        if isinstance(self.reorderer, LearningReorderer):
            self.reorderer.allow(least)

    def expect_late_rows(self) -> None:
        """Start to learn the lateness. Until a row is out of order, no reorderer slows the feed."""
        if not self.reorderer:
            has_bins = bool(self.binner or (self.opening and self.opening.held.odd_counts()))
            self.reorderer = LearningReorderer(0.0, self.clock, has_bins=has_bins)
            self.direct = False

    def take_one(self, time: float, node: int) -> float | None:
        """Take in an event without arrays, and return `quiet_until`; None if it needs `take`."""
        if not (self.direct and time > self.clock):
            return None
        alarms: list[Alarm] = []
        quiet_until = self.detector.take_one(time, node, self.n_events, self.clock, alarms)
        if quiet_until is not None:
            self.alarms, self.n_events = alarms, self.n_events + 1
            self.ties.stamp_before = self.ties.last_stamp
            self.clock = self.ties.last_stamp = time
        return quiet_until

    def take(
        self,
        times: Floats,
        nodes: Integers,
        counts: Floats | None = None,
        left_out: list[int] | None = None,
    ) -> list[Alarm]:
        """Take in checked rows, and return their alarms. `left_out` gets the late rows' indices."""
        first, self.n_events = self.n_events, self.n_events + len(times)
        if self.direct and counts is None and self.ties.lets_through(times):
            events = Released(times, nodes, times, range(first, self.n_events))
            self.clock, self.alarms = self.ties.last_stamp, self.detector.take_events(events)
        else:
            rows = Rows(times, nodes, np.arange(first, self.n_events), counts)
            self.alarms = self._take_screened(self._screened(rows), left_out)
        return self.alarms

    def advance(self, time: float) -> list[Alarm]:
        """Let time pass with no event."""
        alarms, until = [], time
        if self.lookout:
            self.lookout.expected = max(self.lookout.expected, time)
            alarms = self._take_screened(self._screened(NO_ROWS))
            until = max(time, self.clock)
        if self.reorderer:
            alarms += self._take_ordered(self.reorderer.release(time - self.lateness))
            until = self.reorderer.released
        self.clock = until
        self.alarms = alarms + self._pass_to(until, time)
        return self.alarms

    def peek(self, time: float) -> list[Alarm]:
        """As `advance`, for a time that is only an estimate: earlier rows can still be taken."""
        time -= self.lateness
        return self.flush_late(time) + self._pass_to(time, None)

    def skip(self, start: float, end: float) -> list[Alarm]:
        """Neither judge nor learn the time between these two, in which rows were lost.

        Rows near it may be incomplete too: within the lateness, a clock step, or a bin of several.
        """
        alarms = self.flush_late(start - self.lateness) + self._open(NO_ROWS, math.inf)
        alarms, lateness, n_dropped = alarms + self.peek(start), self.lateness, 0
        start, end = min(start - lateness, self.ties.held.start), end + lateness + self.ties.step
        if self.binner and not self.binner.gaps:  # the gap would pass for the width of a bin
            n_dropped, self.binner = len(self.binner.held.times), Binner.of(self.arguments.measure)
        elif self.binner and self.binner.waits:
            end += float(np.median(self.binner.gaps))
        return alarms + self.detector.skip(start, end, n_dropped)

    def flush_late(self, until: float = math.inf) -> list[Alarm]:
        """Take in the rows up to `until` that are held for their lateness."""
        if self.reorderer and len(due := (held := self.reorderer.held.times)[held <= until]):
            return self._take_ordered(self.reorderer.release(due[-1]))
        return []

    def flush(self) -> list[Alarm]:
        """Take in all the rows that are held."""
        alarms = self._settle_ahead() + self.flush_late() + self._open(NO_ROWS, math.inf)
        alarms += self._take_spread(self.ties.flush())
        self.alarms = alarms + self._take_bins(self.binner.flush() if self.binner else ())
        return self.alarms

    def front(self) -> float:
        """The time that the rows have reached, with those that are held for their lateness."""
        return max([self.clock, *(self.reorderer.held.times[-1:] if self.reorderer else ())])

    def earliest(self) -> float:
        """The earliest time that is not late. If the lateness is learned, that is the newest."""
        if isinstance(self.reorderer, LearningReorderer):
            return max(self.reorderer.newest, self.reorderer.released)
        return self.reorderer.released if self.reorderer else self.clock

    def quiet_until(self) -> float:
        """A time before which `peek` finds nothing."""
        if self.opening and len(self.opening.held.times):
            time = self.opening.due
        elif self.binner and len(self.binner.held.times):
            time = self.binner.due()
        elif len(held := self.ties.held.times):
            time = min(self.ties.due(self.detector.patience), self.detector.quiet_until(held[0]))
        else:
            time = self.detector.quiet_until(math.inf)
        if self.reorderer:
            time = min(time, self.reorderer.held.start)
        return time + self.lateness

    def take_notes(self) -> list[Warning]:
        """The warnings about the first rows that have not been told yet."""
        notes, self.notes = list(self.notes), ()
        return notes

    def check_clock(self) -> list[Warning]:
        """Warn, once, of counts that are not what they seem, or of a clock that is too coarse."""
        if self.clock_checked or not (self.binner or self.ties.step):
            return []
        found = self.binner.check() if self.binner else self.detector.check_step(self.ties.step)
        self.clock_checked = found is not None
        return found or []

    def to_dict(self) -> Document:
        """What the rows have changed, apart from the detector, as JSON values."""
        stamps = self.ties.stamp_before, self.ties.last_stamp
        stored: Document = {
            "waiting": self.reorderer and self.reorderer.to_dict(),
            "ties": self.ties.to_dict(),
            "stamps": [stamp for stamp in stamps if stamp > -math.inf],
            "n_events": self.n_events,
            "clock": finite_or_none(self.clock),
            "alarms": [alarm.to_dict() for alarm in self.alarms],
        }
        if self.arguments.TAKES_COUNTS:
            stored["waiting_counts"] = self.reorderer.held.odd_counts() if self.reorderer else []
            stored["bins"] = self.binner and self.binner.to_dict()
        if self.opening:
            stored["opening"] = [self.opening.held.to_lists(), self.opening.held.odd_counts()]
        if self.lookout:
            stored["ahead"] = [self.ahead.to_lists(), self.ahead.odd_counts(), self.n_ahead]
            stored["lookout"] = self.lookout.to_dict()
        return stored

    def restore(self, values: Document, n_nodes: int, kind: type[Alarm]) -> Self:
        """The inverse of `to_dict`, on a fresh intake whose alarms are of this `kind`."""
        ties = self.ties
        if self.arguments.learns and values["waiting"]:
            self.expect_late_rows()
        if self.reorderer:
            self.reorderer.restore(values["waiting"], values.get("waiting_counts", []), n_nodes)
        if self.lookout and "lookout" in values:
            rows, counts, self.n_ahead = values["ahead"]
            self.ahead = Rows.from_lists(rows, n_nodes, counts)
            self.lookout.restore(values["lookout"], len(self.ahead.times))
        if values.get("ties") is not None:
            ties.restore(values["ties"], n_nodes)
        for stamp in values.get("stamps", ()):
            ties.stamp_before, ties.last_stamp = ties.last_stamp, float(stamp)
        if self.arguments.TAKES_COUNTS and values["bins"] is not None:
            self.binner, ties.step = Binner.from_dict(values["bins"]), 0.0
        self.n_events, self.clock = int(values["n_events"]), float_or(values["clock"], -math.inf)
        if self.opening and "opening" in values:
            rows, counts = values["opening"]
            self.opening.add(Rows.from_lists(rows, n_nodes, counts), -math.inf, [])
        elif self.clock > -math.inf:
            self.opening = None
        self.alarms = [kind(**alarm) for alarm in values["alarms"]]
        self.choose_path()
        return self

    def _screened(self, rows: Rows) -> Rows:
        """The rows that the lookout passes, if there is one."""
        if not self.lookout:
            return rows
        rows = self.ahead.followed_by(rows) if len(self.ahead.times) else rows
        verdicts = self.lookout.screen(rows.times, np.zeros(len(rows.times), np.uint8))
        return self._passed(rows, verdicts) if verdicts else rows

    def _settle_ahead(self) -> list[Alarm]:
        if not self.lookout:
            return []
        return self._take_screened(self._passed(self.ahead, self.lookout.finish(self.ahead.times)))

    def _passed(self, rows: Rows, verdicts: Verdicts) -> Rows:
        self.ahead = rows.part(np.array(verdicts.waiting, np.intp))
        self.n_ahead += len(verdicts.strays)
        return rows.part(verdicts.passed)

    def _take_screened(self, rows: Rows, left_out: list[int] | None = None) -> list[Alarm]:
        is_trusting = self.lookout and not self.reorderer
        if is_trusting and (np.diff(rows.times, prepend=self.clock) < 0).any():
            self.expect_late_rows()
        if self.reorderer:
            rows = self.reorderer.add(rows, [] if left_out is None else left_out)
        return self._take_ordered(rows)

    def _take_ordered(self, rows: Rows) -> list[Alarm]:
        if not len(rows.times):
            return []
        self.clock = float(rows.times[-1])
        return self._open(rows, self.clock) if self.opening else self._take_begun(rows)

    def _open(self, rows: Rows, now: float) -> list[Alarm]:
        """Add rows to the opening, if there is one, and take in all of its rows once it ends."""
        if not (opening := self.opening):
            return []
        begun = opening.add(rows, now, notes := list[Warning]())
        self.notes += tuple(notes)
        if begun is None:
            return []
        self.opening = None
        self.choose_path()
        if opening.is_newcomer:
            self.detector.begin_as_newcomer()
        return self._take_begun(begun)

    def _take_begun(self, rows: Rows) -> list[Alarm]:
        if self.binner:
            return self._take_bins(self.binner.add(rows))
        if rows.counts is None or (rows.counts == 1).all():
            return self._take_events(rows)
        events, rows = rows.split(int(np.argmax(rows.counts != 1)))
        alarms = self._take_events(events) + self._take_spread(self.ties.flush())
        self.ties, self.binner = TieSpreader(0.0, False), Binner()
        self.direct = False
        return alarms + self._take_bins(self.binner.add(rows))

    def _take_events(self, rows: Rows) -> list[Alarm]:
        times, nodes, indices, _ = rows
        if self.ties.lets_through(times):
            return self.detector.take_events(Released(times, nodes, times, indices))
        return self._take_spread(self.ties.add(Rows(times, nodes, indices), self.detector.patience))

    def _take_spread(self, parts: Iterable[Released]) -> list[Alarm]:
        alarms = [alarm for part in parts for alarm in self.detector.take_events(part)]
        self.choose_path()
        return alarms

    def _take_bins(self, parts: Iterable[Bins]) -> list[Alarm]:
        return [alarm for bins in parts for alarm in self.detector.take_bins(bins)]

    def _pass_to(self, time: float, now: float | None) -> list[Alarm]:
        """Pass on the rows whose clock step or bin is over by `time`, and then the time itself."""
        alarms = self._open(NO_ROWS, time)
        if self.opening and len(self.opening.held.times):
            return alarms
        alarms += self._take_spread(self.ties.release(time, self.detector.patience))
        if self.binner and time >= self.binner.due():
            alarms += self._take_bins(self.binner.flush())
        late = (self.reorderer.held if self.reorderer else NO_ROWS).indices
        index = int(late[0]) if len(late) else self.n_events
        since = self.binner.waiting_since(time) if self.binner else self.ties.held.start
        return alarms + self.detector.pass_to(time, since, index, now)
