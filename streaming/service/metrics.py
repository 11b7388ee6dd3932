"""Prometheus metrics of a running monitor. Only fixed kinds and ten keys ever label them."""

import copy
import heapq
import time
from collections.abc import Iterator
from typing import Any

from tick_inhib.core.util.text import printable
from tick_inhib.streaming.alarm import KINDS
from tick_inhib.streaming.connectors.batches import COUNT_FAULTS, MALFORMED
from tick_inhib.streaming.service.pipeline import REFUSALS, Pipeline
from tick_inhib.streaming.service.status import Status, status_of

try:
    import prometheus_client as prometheus
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
except ImportError:
    raise ImportError("metrics need prometheus-client: install the extra 'metrics'") from None

_TOP_KEYS = 10  # each is a time series in Prometheus


class Metrics:
    """A pipeline's observer. It takes readings in the pipeline's thread, and serves the latest."""

    def __init__(self, pipeline: Pipeline, port: int, host: str = "127.0.0.1") -> None:
        # Prometheus takes a counter that it first sees at a million for a million new events.
        self._before, self._n_expired = copy.deepcopy(pipeline.tally), _n_expired(pipeline)
        self._pipeline, self._started = pipeline, time.time()
        self._families: list[Any] = []
        self._next = 0.0
        self(pipeline)
        registry = prometheus.CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = prometheus.start_http_server(port, host, registry)
        except OSError as error:
            raise OSError(f"metrics cannot be served on {host}:{port}: {error.strerror}") from None
        self.port = self._server.server_port

    def collect(self) -> list[Any]:
        """Health is read as it is asked for, since a pipeline that is held up takes no readings."""
        source = self._pipeline.feed.source
        is_up = source is None or source.health().is_up
        waiting = sum(d.n_waiting for d in self._pipeline.dispatcher.deliveries().values())
        return [
            *self._families,
            GaugeMetricFamily("tick_inhib_waiting_alarms", "Not yet taken over HTTP.", waiting),
            GaugeMetricFamily("tick_inhib_source_up", "Whether the source can be read.", is_up),
            GaugeMetricFamily("process_start_time_seconds", "When counting began.", self._started),
        ]

    def __call__(self, pipeline: Pipeline, *_: Any) -> None:
        if (began := time.monotonic()) >= self._next:
            self._families = [*self._counters(pipeline), *_gauges(pipeline)]
            self._next = began + max(0.2, 20 * (time.monotonic() - began))

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _counters(self, pipeline: Pipeline) -> Iterator[Any]:
        now, before = pipeline.tally, self._before
        for name, text, count in (
            ("events", "Events taken in.", now.events - before.events),
            ("gaps", "Places where the source lost rows, or may have.", now.gaps - before.gaps),
            ("lost_rows", "Rows that are known to be lost in them.", now.lost - before.lost),
            ("undelivered_alarms", "Alarms given up.", now.undelivered - before.undelivered),
            ("passed_over_lines", "Of a log; they start no event.", now.asides - before.asides),
            ("expired_keys", "Keys forgotten when idle.", _n_expired(pipeline) - self._n_expired),
        ):
            yield CounterMetricFamily(f"tick_inhib_{name}", text, count)
        for name, kinds, counts in (
            ("alarms", KINDS, now.alarms - before.alarms),
            ("rejects", (MALFORMED, *COUNT_FAULTS, *REFUSALS), now.rejects - before.rejects),
        ):
            family = CounterMetricFamily(f"tick_inhib_{name}", f"The {name}.", labels=["kind"])
            for kind in kinds:
                family.add_metric([kind], counts[kind])
            yield family


def _n_expired(pipeline: Pipeline) -> int:
    return 0 if pipeline.monitors is None else pipeline.monitors.n_expired


def _gauges(pipeline: Pipeline) -> Iterator[Any]:
    monitors, source = pipeline.monitors, pipeline.feed.source
    if pipeline.lag is not None:
        yield GaugeMetricFamily("tick_inhib_lag_seconds", "Age of the last event.", pipeline.lag)
    backlog = source.backlog() if source else 0
    yield GaugeMetricFamily("tick_inhib_backlog", "Bytes or messages not yet read.", backlog)
    members = {} if monitors is None else monitors
    yield GaugeMetricFamily("tick_inhib_keys", "Keys being watched.", len(members))
    top = heapq.nlargest(_TOP_KEYS, ((m.drift_level, key) for key, m in members.items()))
    yield GaugeMetricFamily(
        "tick_inhib_drift_level", "The highest of any key; 1 is an alarm.", top[0][0] if top else 0
    )
    by_key = GaugeMetricFamily("tick_inhib_key_drift_level", "The ten highest.", labels=["key"])
    for key, level in {printable(key)[:200]: level for level, key in top if key}.items():
        by_key.add_metric([key], level)
    yield by_key
    if status := status_of(monitors):
        yield from _read_feeds(status)


def _read_feeds(status: Status) -> Iterator[Any]:
    for name, text, value in (
        ("open_incidents", "Incidents that are open.", len(status.open_incidents)),
        ("observed_rate", "Events a second over the last half hour.", status.observed),
        ("expected_rate", "Those that were expected.", status.expected),
    ):
        yield GaugeMetricFamily(f"tick_inhib_{name}", text, value)
    text = "How long a change of the busiest key would take to report."
    family = GaugeMetricFamily("tick_inhib_time_to_notice_seconds", text, labels=["change"])
    for change, factor in (("outage", 0.0), ("halving", 0.5)):
        family.add_metric([change], status.busiest[1].time_to_notice(factor))
    yield family
