"""`tick-inhib monitor`: from options to a running pipeline."""

import contextlib
import functools
import os
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tick_inhib.cli import console
from tick_inhib.cli.engines import EngineMaker
from tick_inhib.cli.options import in_seconds
from tick_inhib.cli.views import LiveView, Trace, describe
from tick_inhib.core.process import SignedHawkes
from tick_inhib.io.decoding import check_encoding
from tick_inhib.io.tables import TextOptions
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming import KeyedMonitor, snapshot
from tick_inhib.streaming.connectors.batches import Schema
from tick_inhib.streaming.connectors.feeds import FeedOptions, open_feed
from tick_inhib.streaming.connectors.sinks import FileSink, OutputSink, Sink
from tick_inhib.streaming.service.checkpoints import Checkpoints
from tick_inhib.streaming.service.pipeline import Pipeline, Tally

#: The options that a checkpoint's state depends on.
_BINDING = (
    "time",
    "node",
    "trial",
    "key",
    "unit",
    "timezone",
    "nodes",
    "warm_up",
    "false_alarm_interval",
    "on_drift",
    "lateness",
    "clock_step",
)


def watch(given: dict[str, Any]) -> None:
    console.explain_compiling()
    with contextlib.ExitStack() as stack:
        stopped = stack.enter_context(_stop_signals())
        pipeline = _assemble(given, stack)
        trace = Trace(pipeline) if given["plot"] else None
        if given["metrics_port"] is not None:
            from tick_inhib.streaming.service.metrics import Metrics

            metrics = stack.enter_context(
                contextlib.closing(Metrics(given["metrics_port"], given["metrics_host"]))
            )
            console.note(
                f"Serving metrics on http://{given['metrics_host']}:{metrics.port}/metrics"
            )
            metrics(pipeline)
            pipeline.observers.append(metrics)
        with (
            LiveView(pipeline) if sys.stderr.isatty() else contextlib.nullcontext(),
            _naming(given["source"]),
        ):
            pipeline.run(lambda: bool(stopped))
        console.note(describe(pipeline))
        if pipeline.tally.rejects and not pipeline.tally.events and not stopped:
            raise ValueError("every row was rejected, so nothing was watched")
    if trace:
        console.save_figure(trace.draw, given["plot"])


def _note(message: str) -> None:
    console.note(f"Note: {message}")


def _assemble(given: dict[str, Any], stack: contextlib.ExitStack) -> Pipeline:
    process = SignedHawkes.load(given["model"]) if given["model"] else None
    signature = {name: given[name] for name in _BINDING} | {"reference": bool(given["reference"])}
    signature["keep_ties"] = given["keep_ties"] or None  # as where a checkpoint lacks it
    signature["model"] = process and process.to_dict()
    checkpoints, loaded = None, None
    if given["checkpoint"]:
        checkpoints = stack.enter_context(contextlib.closing(Checkpoints(given["checkpoint"])))
        loaded = checkpoints.load(_note)
    engine, tally, state, outputs = None, Tally(), None, {}
    if loaded:
        with snapshot.reporting_damage(loaded[0]):
            stored, state, outputs = (loaded[1][name] for name in ("settings", "feed", "outputs"))
            stored["model"] = stored["model"] and SignedHawkes.from_dict(stored["model"]).to_dict()
            counts = loaded[1]["tally"]
            tally = Tally(counts["events"], Counter(counts["alarms"]), Counter(counts["rejects"]))
            engine = KeyedMonitor.from_dict(loaded[1]["engine"]) if loaded[1]["engine"] else None
        changed = [name for name in signature if signature[name] != stored.get(name)]
        if engine is None:  # nothing has been taken in, so a corrected command may start over
            state = state if not changed else None
        elif changed:
            raise ValueError(
                f"{given['checkpoint']} was made with another --{changed[0].replace('_', '-')}; "
                "give the same, or use a new folder"
            )
        else:
            engine.max_keys = given["max_keys"]
            engine.expire_after = given["expire_after"] or engine.expire_after
            _note(f"Going on from the checkpoint, after {tally.events:,} events.")
    maker = EngineMaker(given if engine is None else {**given, "reference": None}, process)
    settings = {}
    if given["kafka_config"]:
        from tick_inhib.streaming.connectors.kafka import read_settings

        settings = read_settings(given["kafka_config"])
    wanted = _feed_options(given, process, settings)
    with _naming(given["source"]):
        feed = open_feed(wanted, state, _note)
    if feed.source:
        stack.callback(feed.source.close)

    def open_sink(name: str, lazy: bool = False) -> Sink:
        sink: Sink
        if name == "-":
            sink = OutputSink()
        elif name.startswith("kafka://"):
            from tick_inhib.streaming.connectors.kafka import KafkaSink

            sink = KafkaSink(name, settings, _note)
        else:
            sink = FileSink(name, outputs.get(os.path.abspath(name)), _note, lazy)
        return stack.enter_context(contextlib.closing(sink))

    return Pipeline(
        feed,
        functools.partial(maker.make, feed),
        [open_sink(name) for name in given["alarms"] or ["-"]],
        open_sink(given["rejects"] or _default_rejects(given), lazy=True),
        _note,
        checkpoints,
        given["checkpoint_interval"],
        signature,
        engine,
        tally,
        wall_clock=not given["event_time"],
        idle_exit=given["idle_exit"],
    )


def _feed_options(
    given: dict[str, Any], process: SignedHawkes | None, kafka: dict[str, str]
) -> FeedOptions:
    if given["encoding"]:
        check_encoding(given["encoding"])
    period = in_seconds(process).period_length if process else None
    form = TimeFormat(
        given["unit"], given["decimal"], given["day_first"], given["timezone"], period, exact=False
    )
    schema = Schema(form, given["time"], given["node"], given["key"], given["trial"])
    text = TextOptions(
        schema.wanted, given["delimiter"], given["header"], given["decimal"], given["encoding"]
    )
    return FeedOptions(
        given["source"],
        schema,
        text,
        given["follow"],
        not given["lateness"],
        kafka,
        given["partitions"],
        bool(given["checkpoint"]),
    )


def _default_rejects(given: dict[str, Any]) -> str:
    if given["checkpoint"]:
        return str(Path(given["checkpoint"]) / "rejects.jsonl")
    return "tick-inhib-rejects.jsonl"


@contextlib.contextmanager
def _naming(source: str) -> Iterator[None]:
    """Say which source an error is about. A Kafka address might hold a password, so not that."""
    try:
        yield
    except ValueError as error:
        if source.startswith("kafka://"):
            raise
        raise ValueError(f"{'standard input' if source == '-' else source}: {error}") from error


@contextlib.contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """The first SIGINT or SIGTERM asks for a clean stop, and a second one does not wait."""
    heard: list[int] = []

    def hear(number: int, frame: Any) -> None:
        if heard:
            raise KeyboardInterrupt
        heard.append(number)

    before = {number: signal.signal(number, hear) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield heard
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
