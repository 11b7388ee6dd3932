"""The loop of an unattended monitor: read, detect, write, and now and then checkpoint."""

import contextlib
import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.core.util.warnings import ReadingNote
from tick_inhib.io.labels import Coded
from tick_inhib.streaming.alarm import CLOSINGS, Alarm, IncidentAlarm
from tick_inhib.streaming.connectors.batches import Batch, Reject, Row
from tick_inhib.streaming.connectors.feeds import Feed
from tick_inhib.streaming.connectors.finished import AHEAD
from tick_inhib.streaming.connectors.sinks import Sink, alarm_record
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.feed.watch import Listener
from tick_inhib.streaming.intake.nodes import TOO_MANY
from tick_inhib.streaming.keyed import KeyedMonitor, batching, clocks, screening
from tick_inhib.streaming.keyed.admission import FUTURE, LATE, TOO_MANY_KEYS, TOO_MANY_NODES
from tick_inhib.streaming.keyed.screening import Screened
from tick_inhib.streaming.keyed.table import KeyTable
from tick_inhib.streaming.service import clock
from tick_inhib.streaming.service.checkpoints import Checkpoints
from tick_inhib.streaming.service.config import ServiceConfig
from tick_inhib.streaming.service.dispatcher import Dispatcher, notice
from tick_inhib.streaming.service.gaps import OpenGaps
from tick_inhib.streaming.service.rows import keyed_rows, zero_of
from tick_inhib.streaming.service.startup import MonitorFactory
from tick_inhib.streaming.service.status import open_incidents
from tick_inhib.streaming.service.tally import Tally

_log = logging.getLogger(__name__)

UNKNOWN_NODE = "unknown node"
#: Each kind of row that is well-formed and cannot be taken, and the reason that the user is given.
REFUSALS = {
    UNKNOWN_NODE: "the model has no such node",
    LATE: "its time is in the past; see --lateness",
    FUTURE: AHEAD,
    TOO_MANY_KEYS: "--max-keys is {:,}; raise it, or lower --expire-after",
    TOO_MANY_NODES: TOO_MANY,
}
_GRACE = 1.0  # seconds that a live source may be held up without that counting towards a stall
_FURTHEST_AHEAD = 86_400.0  # seconds by which a live event may be ahead of the wall clock
_POLL = 0.2  # seconds that a read may wait, and so by which a stop or a stall may be late
#: Alarms, each with the record that was written for it.
Raised = list[tuple[Alarm, Document]]


@dataclass
class Pipeline:
    """Takes a feed's batches to the monitors, and their alarms to the sinks."""

    config: ServiceConfig
    feed: Feed
    factory: MonitorFactory
    dispatcher: Dispatcher
    rejects: Sink
    checkpoints: Checkpoints | None
    signature: Document  # of the settings, for a checkpoint
    monitors: KeyedMonitor | None  # None until the factory has seen enough rows
    tally: Tally
    gaps: OpenGaps
    slice_rows: int | None = None  # the most events between two calls of the observers
    #: Called after each batch and each wait, with its times and the new alarms.
    observers: list[Callable[["Pipeline", Floats, Raised], None]] = field(default_factory=list)
    #: Given the keys, times and nodes of the rows that were taken, before the observers are called.
    row_listeners: list[Callable[[Coded, Floats, Integers], None]] = field(default_factory=list)
    feed_listeners: list[Listener] = field(default_factory=list)  # to a `FeedMonitor`
    latest: float | None = None  # the time of the last event taken

    def __post_init__(self) -> None:
        self._early: list[Batch] = []
        self._gaps_before: set[int] = set()  # places among the early batches
        self._said: set[str] = set()
        self._changed = True

    def run(self, stopped: Callable[[], bool]) -> None:
        """Go on until the source ends or `stopped` says so, and leave a checkpoint."""
        self._resume_incidents()
        self._prepare_monitors()
        try:
            problem = self._watch(stopped)
        except (OSError, ValueError, KeyboardInterrupt) as error:
            with contextlib.suppress(OSError):  # the first error is the one to tell of
                self._deliver_the_rest(stopped, wait=not isinstance(error, KeyboardInterrupt))
            raise
        self._deliver_the_rest(stopped, wait=True)
        self._checkpoint()
        if problem:
            raise OSError(f"nothing has come because the source is down: {problem}")

    def _watch(self, stopped: Callable[[], bool]) -> str | None:
        """Returns what is wrong with the source, if that is why the run ends."""
        due, heard, problem = self._checkpoint(), time.monotonic(), None
        while not stopped():
            batches = self.feed.read(_POLL)
            if batches is None:
                self._finish()
                break
            self._count_losses()
            for batch in batches:
                self._changed = True
                self._early.append(batch)
                self._start(final=False)
            source = self.feed.source
            if batches:
                heard = time.monotonic()
            elif source and time.monotonic() - heard > (idle := self.config.idle_exit or math.inf):
                _, problem, quiet = source.health()
                if problem or quiet > idle:
                    break
            if source and source.live:
                self._pass_time(source.waited())
            if source and source.needs_checkpoint:
                due = 0.0
            if time.monotonic() >= due:
                due = self._checkpoint()
        if self.checkpoints is None:
            self._finish()
        self._checkpoint()
        return problem

    def _deliver_the_rest(self, stopped: Callable[[], bool], wait: bool) -> None:
        try:
            if wait and self.dispatcher.deliveries():
                self.dispatcher.drain(self.checkpoints is not None, stopped)
                self._changed = True
        finally:
            self._count_losses(at_the_end=True)

    @property
    def is_live(self) -> bool:
        return self.feed.source is not None and self.feed.source.live

    @property
    def lag(self) -> float | None:
        """Seconds from the last event to now, if times are dates or Unix times."""
        form = self.feed.schema.format
        if self.latest is None or not form.is_absolute:
            return None
        return time.time() - (self.latest - form.zero)

    @property
    def zero(self) -> float:
        """Where the monitors' time 0 lies among the feed's times."""
        form, monitors = self.feed.schema.format, self.monitors
        return form.zero if monitors is None else zero_of(monitors.monitor.intake.arguments, form)

    def record_of(self, alarm: Alarm, cell: Any = None) -> Document:
        """An alarm with its times as the feed spells them. `cell` is the time of its row."""
        form, zero = self.feed.schema.format, self.zero
        echoed = cell is not None and form.spells_whole_times
        when = form.echo(cell) if echoed else clock.spell(alarm.time + zero, self.monitors, form)
        return alarm_record(alarm, when, clock.spell(alarm.change_time + zero, self.monitors, form))

    def _prepare_monitors(self) -> None:
        if self.monitors is not None and isinstance(self.monitors.monitor, FeedMonitor):
            self.monitors.monitor.intake.detector.watch.listeners[:] = self.feed_listeners
            self.monitors.table.allow_lateness(self.feed.disorder)

    def _resume_incidents(self) -> None:
        if self.dispatcher.deliveries():
            alarms = (
                IncidentAlarm(
                    i.opened, 0, i.node, i.kind, i.start, i.message, i.node_name, key, incident=i.id
                )
                for key, i in open_incidents(self.monitors)
            )
            self.dispatcher.resume(list(map(self.record_of, alarms)))

    def _pass_time(self, waited: dict[int, float]) -> None:
        """Find the stalls in partitions that have `waited` so many seconds for a row."""
        waited = {partition: s - _GRACE for partition, s in waited.items() if s > _GRACE}
        if self.monitors is not None:
            self._end_waits(self.monitors.table, waited)
        waited = {} if self.config.event_time else waited
        self._report([] if self.monitors is None else self.gaps.idle(self.monitors.table, waited))

    def _end_waits(self, table: KeyTable, waited: dict[int, float]) -> None:
        """Pass the rows that are no further ahead than their source has `waited`, or are first."""
        for partition in waited.keys() & table.lookouts.keys():
            lookout, waiting = table.lookouts[partition]
            if partition in table.clocks:
                reached = max(table.clocks[partition], lookout.clock)
                reached += 0.0 if self.config.event_time else waited[partition]
            else:
                reached = min(self._now(), min((row.time for row in waiting), default=-math.inf))
            if len((due := screening.expect(table, partition, reached)).rows.times):
                self._changed = True
                self._give(due)

    def _now(self) -> float:
        """The wall clock as a time of the monitors, or infinity if it says nothing of the feed."""
        form = self.feed.schema.format
        return time.time() + form.zero - self.zero if form.is_absolute else math.inf

    def _finish(self) -> None:
        if self.monitors is None and self._early:
            self._start(final=True)
        if (monitors := self.monitors) is None:
            return
        table, notes = monitors.table, list[Warning]()
        for partition, (_, waiting) in table.lookouts.items():
            if waiting and self.checkpoints:
                _log.info(f"{len(waiting)} row(s) wait for later ones to bear out their times.")
            elif waiting:
                self._give(screening.finish(table, partition, self._now()))
        alarms = clocks.catch_up(table) if table.least_lateness else []
        # A later run may go on from the checkpoint in the middle of a clock step, or of a leap.
        alarms += clocks.flush_late(table) if self.checkpoints else clocks.flush(table, notes)
        self._say(notes)
        if alarms or monitors.monitor.lateness:
            self._changed = True
            self._report(alarms)

    def _start(self, final: bool) -> None:
        if self.monitors is None and any(len(batch.times) for batch in self._early):
            self.monitors = self.factory.make(self.feed, self._early, final)
            if self.monitors is None:
                return
            self._prepare_monitors()
        batches, self._early = self._early, []
        gaps_before, self._gaps_before = self._gaps_before, set()
        for place, batch in enumerate(batches):
            if place in gaps_before and self.monitors is not None:
                self.gaps.open(self.monitors.table)
            self._reject(batch.rejects)
            self.tally.asides += batch.n_asides
            done = 0
            while done < len(batch.times):  # an observer may change `slice_rows`
                first, done = done, done + (self.slice_rows or len(batch.times))
                own = batch.take(slice(first, done))
                for part in clock.in_stretches(own, self.monitors, self.feed.schema.format):
                    self._take(part)

    def _take(self, batch: Batch) -> None:
        assert self.monitors is not None
        table, form = self.monitors.table, self.feed.schema.format
        rows = keyed_rows(batch, given := table.original.intake.arguments, form)
        ahead = np.abs(rows.times) > given.LATEST
        if self.is_live:
            ahead |= rows.times > self._now() + _FURTHEST_AHEAD
        if (bad := ahead | (rows.nodes < 0)).any():
            kinds = np.where(ahead[bad], FUTURE, UNKNOWN_NODE).tolist()
            self._refuse(zip(map(batch.row, np.flatnonzero(bad).tolist()), kinds, strict=True))
            rows = keyed_rows(batch := batch.take(~bad), given, form)
        self._give(screening.screen(table, rows, lambda row: _storable(batch.row(row))))

    def _give(self, screened: Screened) -> None:
        """Give the monitors the rows that the lookout has passed, and reject its strays."""
        assert self.monitors is not None
        table, rows = self.monitors.table, screened.rows
        self._refuse((Row(*stray.about), FUTURE) for stray in screened.strays)
        if len(rows.times) and (alarms := self.gaps.before_rows(table, rows)):
            self._report(alarms)
        taken = batching.take(table, rows)
        self._say(taken.notes)
        self._refuse((Row(*screened.describe(row)), kind) for row, kind in taken.refused)
        refused = [row for row, _ in taken.refused]
        good = np.delete(np.arange(len(rows.times)), refused) if refused else slice(None)
        times = rows.times[good]
        counts = None if rows.counts is None else rows.counts[good]
        self.tally.add_rows(len(times), counts, bool(self.config.measure))
        for listener in self.row_listeners:
            listener(Coded(rows.keys[good], rows.names), times, rows.nodes[good])
        times = rows.times + zero if (zero := self.zero) else rows.times
        if len(times):
            self.latest = float(times.max())
        cells = [None if k is None else Row(*screened.describe(k)).time for _, k in taken.alarms]
        self._report([alarm for alarm, _ in taken.alarms], cells, times)

    def _say(self, notes: list[Warning]) -> None:
        for note in notes:
            _log.log(logging.INFO if isinstance(note, ReadingNote) else logging.WARNING, note)

    def _report(self, alarms: list[Alarm], cells: Iterable[Any] = (), times: Any = ()) -> None:
        """Write `alarms`. If rows at these `times` raised them, `cells` spell the alarms' times."""
        raised = [(a, self.record_of(a, cell)) for a, cell in itertools.zip_longest(alarms, cells)]
        for alarm, record in raised:
            if alarm.kind == "accepted" and not self.config.closings:
                key = f" of key {alarm.key}" if alarm.key else ""
                _log.info(f"Incident {alarm.incident}{key}, at {record['time']}: {alarm.message}.")
        self._changed = self._changed or bool(raised)
        self.tally.alarms.update(alarm.kind for alarm, _ in raised if alarm.kind not in CLOSINGS)
        self.dispatcher.write([record for _, record in raised])
        for observer in self.observers:
            observer(self, times, raised)

    def _refuse(self, rows: Iterable[tuple[Row, str]]) -> None:
        """Reject some rows, each with its kind among the `REFUSALS`."""
        reasons = {kind: text.format(self.config.max_keys) for kind, text in REFUSALS.items()}
        self._reject(Reject(kind, reasons[kind], row) for row, kind in rows)

    def _reject(self, rejects: Iterable[Reject]) -> None:
        records = []
        for kind, reason, row in rejects:
            self.tally.rejects[kind] += 1
            records.append({"place": row.place, "kind": kind, "reason": reason, "text": row.text})
            if kind not in self._said:
                self._said.add(kind)
                _log.warning(
                    f"Rejected {row.place}: {reason}. Such rows are kept in {self.rejects.name}."
                )
        if records:
            self.rejects.write(records)

    def _count_losses(self, at_the_end: bool = False) -> None:
        """Of rows before they were read, and of alarms before they were delivered."""
        for reason, n_rows in self.feed.source.take_gaps() if self.feed.source else ():
            self._changed = True
            self.tally.gaps += 1
            self.tally.lost += n_rows or 0
            _log.warning(f"Gap in the source: {reason}.")
            self.rejects.write([notice("gap", reason)])
            if self.monitors is None:
                self._gaps_before.add(len(self._early))
            else:
                self.gaps.open(self.monitors.table)
        last_chance = at_the_end and self.checkpoints is None
        if undelivered := self.dispatcher.take_undelivered(self.rejects.name, last_chance):
            self._changed = True
            self.tally.undelivered += len(undelivered)
            self.rejects.write(undelivered)

    def _checkpoint(self) -> float:
        """Flush the sinks, checkpoint, then tell the source. Returns when it is next due."""
        began = time.monotonic()
        self._count_losses()
        self._changed |= self.feed.source is not None and self.feed.source.needs_checkpoint
        if self._changed and not self._early and not self.feed.is_holding:
            outputs = {sink.name: sink.flush() for sink in (*self.dispatcher.sinks, self.rejects)}
            state = self.feed.state()
            if self.checkpoints:
                stored = None if self.monitors is None else self.monitors.to_dict()
                body = {"settings": self.signature, "feed": state, "outputs": outputs}
                rest = {"tally": vars(self.tally), "open_gaps": [*self.gaps.lengths.items()]}
                self.checkpoints.save(body | rest | {"engine": stored})
            if self.feed.source:
                self.feed.source.commit(state["position"])
            self._changed = False
        now = time.monotonic()
        # However large the state, checkpoints take no more than a tenth of the time.
        return now + max(self.config.checkpoint_interval, 9 * (now - began))


def _storable(row: Row) -> Row:
    """A row that may have to wait in a checkpoint, which holds JSON values only."""
    return row if isinstance(row.time, str | int | float) else row._replace(time=None)
