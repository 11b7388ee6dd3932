"""A `FeedMonitor` that has learned from a reference file, key by key."""

import contextlib
import logging
from dataclasses import replace

import numpy as np

from tick_inhib.io import columns
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import NO_COUNT, Batch
from tick_inhib.streaming.connectors.feeds import FeedOptions, open_feed
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.keyed import KeyedMonitor, batching
from tick_inhib.streaming.keyed.admission import LATE
from tick_inhib.streaming.service.clock import in_stretches
from tick_inhib.streaming.service.rows import keyed_rows

_log = logging.getLogger(__name__)


def primed(monitor: FeedMonitor, options: FeedOptions, any_times: bool) -> FeedMonitor | None:
    """`monitor` with the reference that `options` name. None if that has no calendar times.

    Each key starts from its own rows. A reference without the column of keys stands for all.
    """
    try:
        try:
            return _learn(monitor, options, any_times)
        except columns.NoSuchColumnError:
            if not (options.schema.key or options.schema.trial):
                raise
            schema = replace(options.schema, key=None, trial=None)
            return _learn(monitor, replace(options, schema=schema), any_times)
    except ValueError as error:
        raise ValueError(f"{options.source}: {error}") from error


def _learn(monitor: FeedMonitor, options: FeedOptions, any_times: bool) -> FeedMonitor | None:
    keyed, notes, n_unknown = KeyedMonitor(monitor), list[str](), 0
    feed = open_feed(replace(options, schema=replace(options.schema)), None, notes.append)
    with contextlib.closing(feed.source) if feed.source else contextlib.nullcontext():
        while (batches := feed.read(0.0)) is not None:
            for batch in batches:
                if not (any_times or feed.schema.format.is_absolute):
                    return None
                _refuse_rejects(batch)
                n_unknown += len(batch.rejects)
                for part in in_stretches(batch, keyed, feed.schema.format):
                    notes += _take(keyed, part, feed.schema.format)
    if not len(keyed):
        raise ValueError("it holds no events")
    keyed.flush()
    if n_unknown:
        notes.append(f"{n_unknown:,} count(s) are empty or unreadable, and were not learned.")
    for message in notes:
        _log.info(f"In the reference: {message}")
    detector = monitor.intake.detector
    for key, member in keyed.items():
        learned = member.intake.detector.watch.paused(detector.arguments)
        detector.origins[key if feed.schema.key else None] = learned
    return monitor


def _refuse_rejects(batch: Batch) -> None:
    """A reference has no rejects file, so any bad row but an unknown count is an error."""
    for kind, reason, bad in batch.rejects:
        if kind != NO_COUNT:
            raise ValueError(f"{bad.place}: {reason}")


def _take(keyed: KeyedMonitor, batch: Batch, form: TimeFormat) -> list[str]:
    """The first row that cannot be taken is an error. Returns what the monitors have to say."""
    rows = keyed_rows(batch, given := keyed.monitor.intake.arguments, form)
    for row in np.flatnonzero((rows.nodes < 0) | (np.abs(rows.times) > given.LATEST)).tolist():
        raise ValueError(f"{batch.row(row).place}: its node or its time cannot be taken")
    taken = batching.take(keyed.table, rows)
    for row, reason in taken.refused:
        advice = "; give the rows in the order of their events" if reason == LATE else ""
        raise ValueError(f"{batch.row(row).place}: {reason}{advice}")
    return list(map(str, taken.notes))
