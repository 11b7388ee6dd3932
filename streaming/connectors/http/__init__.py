"""Alarms over HTTP: to a chat tool's webhook, or to Prometheus Alertmanager."""

from tick_inhib.streaming.connectors.http.alertmanager import API_PATH, AlertmanagerSink
from tick_inhib.streaming.connectors.http.endpoint import Endpoint
from tick_inhib.streaming.connectors.http.webhook import WebhookSink
from tick_inhib.streaming.connectors.sinks import Sink, SinkContext


def open_http_sink(address: str, context: SinkContext) -> Sink:
    endpoint = Endpoint(address)
    is_alertmanager = endpoint.url.path.rstrip("/").endswith(API_PATH)
    return (AlertmanagerSink if is_alertmanager else WebhookSink)(endpoint, context)
