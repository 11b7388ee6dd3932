"""Prometheus metrics of a running monitor. Only fixed kinds and ten keys ever label them."""

import heapq
import time
from collections.abc import Iterator
from typing import Any

from tick_inhib.core.util.text import printable
from tick_inhib.streaming.alarm import KINDS
from tick_inhib.streaming.connectors.batches import MALFORMED
from tick_inhib.streaming.keyed import LATE, TOO_MANY_KEYS
from tick_inhib.streaming.service.pipeline import FUTURE, UNKNOWN_NODE, Pipeline
from tick_inhib.streaming.service.status import Status, status_of

try:
    import prometheus_client as prometheus
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
except ImportError:
    raise ImportError("metrics need prometheus-client: install the extra 'metrics'") from None

_TOP_KEYS = 10  # each is a time series in Prometheus
_REJECT_KINDS = (MALFORMED, UNKNOWN_NODE, LATE, FUTURE, TOO_MANY_KEYS)


class Metrics:
    """A pipeline's observer. It takes readings in the pipeline's thread, and serves the latest."""

    def __init__(self, port: int, host: str = "127.0.0.1") -> None:
        self._families: list[Any] = []
        self._next = 0.0
        registry = prometheus.CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = prometheus.start_http_server(port, host, registry)
        except OSError as error:
            raise OSError(f"metrics cannot be served on {host}:{port}: {error.strerror}") from None
        self.port = self._server.server_port

    def collect(self) -> list[Any]:
        return self._families

    def __call__(self, pipeline: Pipeline, *_: Any) -> None:
        if (began := time.monotonic()) >= self._next:
            self._families = list(_read(pipeline))
            self._next = began + max(0.2, 20 * (time.monotonic() - began))

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


def _read(pipeline: Pipeline) -> Iterator[Any]:
    tally, monitors, source = pipeline.tally, pipeline.monitors, pipeline.feed.source
    yield CounterMetricFamily("tick_inhib_events", "Events taken in.", tally.events)
    for name, kinds, counts in (
        ("alarms", KINDS, tally.alarms),
        ("rejects", _REJECT_KINDS, tally.rejects),
    ):
        family = CounterMetricFamily(f"tick_inhib_{name}", f"The {name} so far.", labels=["kind"])
        for kind in kinds:
            family.add_metric([kind], counts[kind])
        yield family
    if pipeline.lag is not None:
        yield GaugeMetricFamily("tick_inhib_lag_seconds", "Age of the last event.", pipeline.lag)
    backlog = source.backlog() if source else 0
    yield GaugeMetricFamily("tick_inhib_backlog", "Bytes or messages not yet read.", backlog)
    members = {} if monitors is None else monitors
    yield GaugeMetricFamily("tick_inhib_keys", "Keys being watched.", len(members))
    expired = 0 if monitors is None else monitors.n_expired
    yield CounterMetricFamily("tick_inhib_expired_keys", "Keys forgotten when idle.", expired)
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
