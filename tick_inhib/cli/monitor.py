"""`tick-inhib monitor`: its options, signals and views. `streaming.service` does the work."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from typing import Any

import click

from tick_inhib.cli import console, options

_POSITIVE = click.FloatRange(0, min_open=True)


@click.command()
@click.argument("source")
@click.option(
    "--model", metavar="M.json", help="A model, taken as exact unless --reference is given."
)
@click.option("--reference", metavar="FILE", help="Normal events to fit and calibrate on.")
@click.option(
    "--warm-up", type=int, metavar="N", help="Events to learn from. [default: 500 a node]"
)
@click.option("--nodes", metavar="A,B", help="The nodes' names, if there is no model.")
@click.option(
    "--false-alarm-interval",
    type=float,
    default=10_000.0,
    metavar="N",
    help="Mean events between false alarms. [default: 10000]",
)
@click.option(
    "--on-drift",
    type=click.Choice(["keep", "refit"]),
    help="[default: keep with --model, else refit]",
)
@click.option("--lateness", type=float, default=0.0, metavar="T", help="Reorder events this late.")
@options.table_options
@options.tie_options
@click.option("--key", metavar="COLUMN", help="Watch each value of this column as its own feed.")
@click.option(
    "--max-keys", type=click.IntRange(1), default=100_000, metavar="N", help="[default: 100000]"
)
@click.option(
    "--expire-after",
    type=_POSITIVE,
    metavar="T",
    help="Forget a key this long idle. [default: a week, if live]",
)
@click.option("--follow", "-f", is_flag=True, help="Wait for more lines, as tail -F does.")
@click.option("--event-time", is_flag=True, help="Never find stalls by the wall clock.")
@click.option(
    "--idle-exit",
    type=_POSITIVE,
    metavar="SECONDS",
    help="Stop when nothing has come for this long.",
)
@click.option(
    "--alarms",
    multiple=True,
    metavar="A.jsonl",
    help="A file, - or kafka://...; may be repeated. [default: -]",
)
@click.option("--rejects", type=options.OutputPath(), help="Where bad rows are kept.")
@click.option("--checkpoint", metavar="DIR", help="Keep the state here, and go on from it.")
@click.option(
    "--checkpoint-interval",
    type=click.FloatRange(0),
    default=5.0,
    metavar="SECONDS",
    help="[default: 5]",
)
@click.option("--kafka-config", metavar="FILE", help="Client settings, as name=value lines.")
@click.option(
    "--partition",
    "partitions",
    type=click.IntRange(0),
    multiple=True,
    metavar="N",
    help="Read only this partition; may be repeated.",
)
@click.option(
    "--metrics-port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Serve Prometheus metrics.",
)
@click.option("--metrics-host", default="127.0.0.1", metavar="HOST", help="[default: 127.0.0.1]")
@options.plot_option
def monitor(plot: str | None, metrics_port: int | None, metrics_host: str, **given: Any) -> None:
    """Watch the events from SOURCE, and write an alarm as a line of JSON when they change.

    SOURCE is a file, - for standard input, or kafka://HOST:PORT/TOPIC. With neither --model nor
    --reference, the monitor learns from the first events.
    """
    from tick_inhib.cli import views
    from tick_inhib.streaming.connectors.sinks import is_file
    from tick_inhib.streaming.service.builder import build_pipeline, naming_source
    from tick_inhib.streaming.service.config import ServiceConfig

    config = ServiceConfig(**given)
    inputs = [config.source, config.model, config.reference, config.kafka_config]
    options.refuse_overwriting(inputs, [*filter(is_file, config.alarms), config.rejects, plot])
    if config.nodes and (config.model or config.reference):
        raise click.UsageError("--nodes is for a monitor without --model or --reference")
    console.explain_compiling()
    with contextlib.ExitStack() as stack:
        stopped = stack.enter_context(_stop_signals())
        pipeline = build_pipeline(config, lambda message: console.note(f"Note: {message}"), stack)
        trace = views.Trace(pipeline) if plot else None
        if metrics_port is not None:
            from tick_inhib.streaming.service.metrics import Metrics

            metrics = stack.enter_context(contextlib.closing(Metrics(metrics_port, metrics_host)))
            console.note(f"Serving metrics on http://{metrics_host}:{metrics.port}/metrics")
            metrics(pipeline)
            pipeline.observers.append(metrics)
        panel = views.LiveView(pipeline) if sys.stderr.isatty() else contextlib.nullcontext()
        with panel, naming_source(config.source):
            pipeline.run(lambda: bool(stopped))
        console.note(views.describe(pipeline))
        if pipeline.tally.rejects and not pipeline.tally.events and not stopped:
            raise ValueError("every row was rejected, so nothing was watched")
    if trace and plot:
        console.save_figure(trace.draw, plot)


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
