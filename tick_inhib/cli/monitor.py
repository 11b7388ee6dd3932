"""`tick-inhib monitor`: its options, signals and views. `streaming.service` does the work."""

import contextlib
import logging
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import click

from tick_inhib.cli import console, options
from tick_inhib.cli.options import FILE, FROM_0, FROM_1, POSITIVE, Duration, OutputPath, option

_log = logging.getLogger(__name__)

#: Other users of a machine can read a command line, and not its environment.
_SECRET_ALARMS = "TICK_INHIB_ALARMS"


@click.command()
@click.argument("source")
@option("--false-alarm-every TIME", "Mean time between false alarms, as 12h. [default: 7d]")
@option("--count COLUMN", "Each row is a bin, with this many events.")
@option("--rate COLUMN", "Each row is a bin, with this many events a second.")
@option("--counter COLUMN", "Each row has a running total of events, which may be reset.")
@option("--closings", "Write a line when an incident closes, too.", is_flag=True)
@option("--reference FILE", "Past events to learn from first.")
@option("--model M.json", "A model, taken as exact unless --reference is given.")
@option("--warm-up N", "Events to learn from. [default: 500 a node, or a third of a file]", int)
@option("--nodes A,B", "The nodes' names, if there is no model.")
@option(
    "--false-alarm-interval N",
    "Mean events between false alarms. [default: 10000]",
    float,
    default=10_000.0,
)
@option("--on-drift", "[default: keep with --model, else refit]", click.Choice(["keep", "refit"]))
@option(
    "--lateness T",
    "Reorder events this late, as 90s. [default: learned]",
    Duration(click.FLOAT),
    default=0.0,
)
@options.table_options
@options.tie_options
@option("--key COLUMN", "Watch each value of this column as its own feed.")
@option("--max-keys N", "[default: 100000]", FROM_1, default=100_000)
@option(
    "--expire-after T", "Forget a key this long idle. [default: 7d, if live]", Duration(POSITIVE)
)
@option("--follow", "Wait for more lines, as tail -F does.", name="-f", is_flag=True)
@option("--event-time", "Never find stalls by the wall clock.", is_flag=True)
@option("--idle-exit SECONDS", "Stop when nothing has come for this long.", POSITIVE)
@option(
    "--alarms A.jsonl",
    "A file, -, kafka://..., or the HTTP address of a webhook or of Alertmanager's /api/v2/alerts; "
    f"may be repeated. Addresses in ${_SECRET_ALARMS} are added. [default: -]",
    multiple=True,
)
@option("--rejects", "Where bad rows are kept.", FILE)
@option(
    "--max-rejects-size MB",
    "At this size the file is renamed to NAME.old. [default: 100]",
    POSITIVE,
    default=100.0,
)
@option("--checkpoint DIR", "Keep the state here, and go on from it.")
@option("--checkpoint-interval SECONDS", "[default: 5]", click.FloatRange(0), default=5.0)
@option("--kafka-config FILE", "Client settings, as name=value lines.")
@option(
    "--partition N",
    "Read only this partition; may be repeated.",
    FROM_0,
    name="partitions",
    multiple=True,
)
@option("--metrics-port PORT", "Serve Prometheus metrics.", click.IntRange(0, 65535))
@option("--metrics-host HOST", "[default: 127.0.0.1]", default="127.0.0.1")
@option("--report R.html", "Write a page of the run at its end.", OutputPath((".html", ".htm")))
@option("--serve PORT", "Serve that page while it runs.", click.IntRange(0, 65535))
@option("--serve-host HOST", "[default: 127.0.0.1]", default="127.0.0.1")
@option("--log-file", "Log here, with times, in place of standard error.", FILE)
@option(
    "--log-level", "[default: info]", click.Choice(["info", "warning", "error"]), default="info"
)
@options.plot_option
def monitor(
    plot: str | None,
    report: str | None,
    serve: int | None,
    serve_host: str,
    metrics_port: int | None,
    metrics_host: str,
    log_file: str | None,
    log_level: str,
    **given: Any,
) -> None:
    """Watch the events from SOURCE, and write an alarm as a line of JSON when they change.

    SOURCE is a file, - for standard input, or kafka://HOST:PORT/TOPIC. If its times are dates
    or Unix times, FeedMonitor learns their daily and weekly rhythm, in --timezone or else at the
    dates' own offset, and reports each incident once. On SIGUSR1 it says how soon it would notice
    an outage or a halving.

    Other times, or any of --model, --warm-up, --on-drift and --false-alarm-interval, choose
    DriftMonitor. It tests a model, which it learns from the first events unless one is given.
    """
    from tick_inhib.cli import feed_views, logs, views
    from tick_inhib.streaming.connectors.sinks import is_file
    from tick_inhib.streaming.service.builder import build_pipeline, naming_source
    from tick_inhib.streaming.service.config import ServiceConfig
    from tick_inhib.streaming.service.outcome import Outcome

    source_of = click.get_current_context().get_parameter_source
    for name in ("false_alarm_interval", "lateness"):  # giving one, even as its default, matters
        if source_of(name) is click.core.ParameterSource.DEFAULT:
            given[name] = None
    if addresses := os.environ.get(_SECRET_ALARMS, "").split():
        if any(map(is_file, addresses)):
            raise click.UsageError(f"${_SECRET_ALARMS} takes addresses such as https://..., only")
        given["alarms"] = (*(given["alarms"] or ["-"]), *addresses)
    try:
        config = ServiceConfig(**given)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    inputs = [config.source, config.model, config.reference, config.kafka_config]
    outputs = [*filter(is_file, config.alarms), config.rejects, plot, report, log_file]
    options.refuse_overwriting(inputs, outputs)
    if config.nodes and (config.model or config.reference):
        raise click.UsageError("--nodes is for a monitor without --model or --reference")
    console.explain_compiling()
    with contextlib.ExitStack() as stack:
        stack.enter_context(logs.showing(log_level, log_file))
        stopped: list[int] = []

        def stop(number: int, _: Any) -> None:
            """The first signal asks for a clean stop, and a second one does not wait."""
            if stopped:
                raise KeyboardInterrupt
            stopped.append(number)

        _handle(stack, stop, "SIGINT", "SIGTERM")
        pipeline = build_pipeline(config, stack)
        outcome, trace = Outcome(pipeline), views.Trace(pipeline) if plot else None
        _handle(stack, feed_views.Outlook(pipeline).ask, "SIGUSR1")
        if metrics_port is not None:
            from tick_inhib.streaming.service.metrics import Metrics

            metrics = Metrics(pipeline, metrics_port, metrics_host)
            stack.callback(metrics.close)
            _log.info(f"Serving metrics on http://{metrics_host}:{metrics.port}/metrics")
            pipeline.observers.append(metrics)
        pages = None
        if report or serve is not None:
            from tick_inhib.cli.pages import Pages

            pages = Pages(pipeline, report, serve is not None)
            if serve is not None:
                pages.serve(serve, serve_host, stack)
        panel = views.LiveView(pipeline).live if sys.stderr.isatty() else contextlib.nullcontext()
        with panel, naming_source(config.source):
            pipeline.run(lambda: bool(stopped))
        console.note(summary := views.describe(pipeline))
        if log_file:
            _log.info(summary)
        failure = None
        if shortfall := outcome.shortfall(bool(stopped)):
            if shortfall.is_failure:
                failure = ValueError(shortfall.reason)
                if log_file:
                    _log.error(shortfall.reason)
            else:
                _log.warning(f"So far, {shortfall.reason}.")
        if pages and (pipeline.tally.rows or not failure):
            pages.finish(lambda: bool(stopped))
    if trace and plot:
        # A run that has failed may have nothing to draw, and its own cause is the one to tell of.
        with contextlib.suppress(ValueError) if failure else contextlib.nullcontext():
            console.save_figure(trace.draw, plot)
    if lost := pipeline.dispatcher.n_given_up:
        raise OSError(f"{lost:,} alarm(s) were not delivered; see {pipeline.rejects.name}")
    if failure:
        raise failure


def _handle(stack: contextlib.ExitStack, handler: Callable[..., None], *names: str) -> None:
    """Call `handler` on those of the signals that this system has, until `stack` closes."""
    for name in names:
        if number := getattr(signal, name, None):
            stack.callback(signal.signal, number, signal.signal(number, handler))
