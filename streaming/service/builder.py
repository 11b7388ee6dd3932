"""From a `ServiceConfig` to a `Pipeline` that is ready to run."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Document
from tick_inhib.io.loading import TextOptions, last_change
from tick_inhib.io.matching import in_seconds
from tick_inhib.io.text.decoding import check_encoding
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import Schema
from tick_inhib.streaming.connectors.feeds import FeedOptions, open_feed
from tick_inhib.streaming.connectors.file_sink import FileSink
from tick_inhib.streaming.connectors.sinks import Sink, SinkContext, is_file, open_sink
from tick_inhib.streaming.feed.arguments import seconds
from tick_inhib.streaming.feed.monitor import FeedMonitor
from tick_inhib.streaming.keyed import KeyedMonitor
from tick_inhib.streaming.service.checkpoints import Checkpoints
from tick_inhib.streaming.service.config import ServiceConfig
from tick_inhib.streaming.service.dispatcher import Dispatcher
from tick_inhib.streaming.service.gaps import OpenGaps, downtime
from tick_inhib.streaming.service.pipeline import Pipeline
from tick_inhib.streaming.service.startup import MonitorFactory
from tick_inhib.streaming.service.tally import Tally
from tick_inhib.streaming.storage import reporting_damage

_log = logging.getLogger(__name__)


class _Resumed(NamedTuple):
    """What a run goes on from."""

    monitors: KeyedMonitor | None
    tally: Tally
    gaps: OpenGaps
    feed: Document | None
    outputs: Document


def build_pipeline(config: ServiceConfig, stack: contextlib.ExitStack) -> Pipeline:
    """Open the checkpoint, the source and the sinks. `stack` closes them."""
    process = _with_last_rates(SignedHawkes.load(config.model)) if config.model else None
    checkpoints, signature = None, config.signature(process)
    if config.checkpoint:
        checkpoints = stack.enter_context(contextlib.closing(Checkpoints(config.checkpoint)))
    resumed = _Resumed(None, Tally(), OpenGaps(), None, {})
    if checkpoints and (loaded := checkpoints.load()):
        resumed = _resume(config, signature, *loaded)
    starting = config if resumed.monitors is None else replace(config, reference=None)
    # A reference is read as the source is, but as a finished file.
    history = replace(starting, source=starting.reference or "", follow=False, lateness=0.0)
    factory, kafka = MonitorFactory(starting, process, _feed_options(history, None, {})), {}
    if config.kafka_config:
        from tick_inhib.streaming.connectors.kafka.connection import read_settings

        kafka = read_settings(config.kafka_config)
    options = _feed_options(config, process, kafka)
    with naming_source(config.source):
        feed = open_feed(options, resumed.feed, _log.info)
    if feed.source:
        stack.callback(feed.source.close)
    folder = checkpoints.folder if checkpoints else None
    context = SinkContext(resumed.outputs, kafka, folder, config.source_name, config.alarms)
    opened = (open_sink(address, context) for address in config.alarms or ["-"])
    sinks = [stack.enter_context(contextlib.closing(sink)) for sink in opened]
    dispatcher = Dispatcher(sinks, config.closings, resumed.outputs)
    rejects = stack.enter_context(contextlib.closing(_rejects_sink(config, context)))
    state = checkpoints, signature, resumed.monitors, resumed.tally, resumed.gaps
    return Pipeline(config, feed, factory, dispatcher, rejects, *state)


def _with_last_rates(process: SignedHawkes) -> SignedHawkes:
    """Steps describe the record that was fitted, and a feed comes after it."""
    if not (process.step_times and process.parameters.link.is_clip):
        return process
    _log.info("The model's baseline has steps, and the feed is watched at the rates of the last.")
    rates = process.baseline  # at a rate of 0, no event could ever start
    last = np.where(rates[:, -1] > 0, rates[:, -1], rates.mean(axis=1))
    return process.replace(baseline=last, step_times=None)


def _rejects_sink(config: ServiceConfig, context: SinkContext) -> Sink:
    if not is_file(path := config.rejects_path):
        return open_sink(path, context)
    return FileSink(
        path, context, lazy=True, most_bytes=1e6 * config.max_rejects_size, private=True
    )


def _resume(config: ServiceConfig, signature: Document, path: Path, body: Document) -> _Resumed:
    """Read a checkpoint's `body`, and refuse it if it was made under other settings."""
    with reporting_damage(path):
        stored, feed, outputs = body["settings"], body["feed"], body["outputs"]
        stored["model"] = stored["model"] and SignedHawkes.from_dict(stored["model"]).to_dict()
        tally = Tally.from_dict(body["tally"])
        gaps = OpenGaps({int(p): float(length) for p, length in body.get("open_gaps", ())})
        monitors = KeyedMonitor.from_dict(body["engine"]) if body["engine"] else None
    changed = [name for name in signature if signature[name] != stored.get(name)]
    if monitors is None:  # nothing has been taken in, so a corrected command may start over
        return _Resumed(None, tally, gaps, None if changed else feed, outputs)
    if changed:
        raise ValueError(
            f"{config.checkpoint} was made with another --{changed[0].replace('_', '-')}; "
            "give the same, or use a new folder"
        )
    monitors.max_keys = config.max_keys
    monitors.expire_after = config.expire_after or monitors.expire_after
    _log.info(f"Going on from the checkpoint, after {tally.events:,} {config.things}.")
    if isinstance(monitors.monitor, FeedMonitor):
        # The sensitivity may change, so that trying another loses nothing of what was learned.
        every, old = config.time_between_false_alarms, monitors.monitor.intake.detector.arguments
        if seconds(every, "false_alarm_every") != old.seconds_between:
            monitors.table.retune(false_alarm_every=every)
            _log.info(f"It now aims at one false alarm in {every}, not in {old.false_alarm_every}.")
        monitors.table.retune(lateness=config.feed_lateness)
    elif config.asks_for_feed:
        _log.warning(f"It holds a DriftMonitor, which has no use for {config.asks_for_feed}.")
    gaps.downtime = downtime(monitors.table, path.stat().st_mtime)
    return _Resumed(monitors, tally, gaps, feed, outputs)


def _feed_options(c: ServiceConfig, process: SignedHawkes | None, kafka: Document) -> FeedOptions:
    if c.encoding:
        check_encoding(c.encoding)
    period = in_seconds(process).period_length if process else None
    form = TimeFormat(
        c.unit,
        c.decimal,
        c.day_first,
        c.timezone,
        period,
        exact=False,
        layout=c.time_format,
        year=c.year,
        written=last_change(c.source),
    )
    schema = Schema(form, c.time, c.node, c.key, c.trial, count=c.count or c.rate or c.counter)
    schema.measure, schema.reads_offsets = c.measure, not (c.timezone or c.asks_for_drift)
    text = TextOptions(
        schema.wanted,
        c.delimiter,
        c.header,
        c.decimal,
        c.encoding,
        c.pattern,
        c.time_format,
        c.sheet,
    )
    sort, checkpointed = not c.lateness, bool(c.checkpoint)
    rest = sort, kafka, c.partitions, checkpointed, c.lateness != 0 and not c.asks_for_drift
    return FeedOptions(c.source, schema, text, c.follow, *rest)


@contextlib.contextmanager
def naming_source(source: str) -> Iterator[None]:
    """Put the source's name before an error, unless it is a Kafka address, which may be secret."""
    try:
        yield
    except ValueError as error:
        if source.startswith("kafka://"):
            raise
        raise ValueError(f"{'standard input' if source == '-' else source}: {error}") from error
