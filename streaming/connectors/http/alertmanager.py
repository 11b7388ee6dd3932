"""Incidents as alerts of Prometheus Alertmanager: each fires while it is open."""

import math
import time
from collections.abc import Hashable
from datetime import UTC, datetime

from tick_inhib.core.util.text import printable
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import CLOSINGS
from tick_inhib.streaming.connectors.http.endpoint import Endpoint, Failure
from tick_inhib.streaming.connectors.http.outbox import Outbox
from tick_inhib.streaming.connectors.sinks import SinkContext, sentence

API_PATH = "/api/v2/alerts"
#: Alertmanager keeps alerts in memory only, so those that fire are sent again this often.
RESEND_SECONDS = 60.0
#: An alert ends this many seconds after it was last sent. That outlasts a restart of the monitor.
LIFETIME = 900.0
_ALERTS_A_REQUEST = 500  # a few hundred KB, under the 1 MB that nginx allows by default


class AlertmanagerSink(Outbox):
    """What waits is an alert, with its times in Unix seconds and no end while it fires.

    An alarm of a `DriftMonitor` has no end, so it is sent once and fires for the `LIFETIME`.
    """

    tracks_incidents = True

    def __init__(self, endpoint: Endpoint, context: SinkContext) -> None:
        super().__init__("Alertmanager", endpoint, context, _ALERTS_A_REQUEST)
        self._firing: dict[tuple[str | None, int], Document] = {}  # by key and incident
        self._resend_at = 0.0
        self.start()

    def resume(self, openings: list[Document]) -> None:
        with self._changed:
            self._firing = {(r["key"], r["incident"]): self._alert(r) for r in openings}
            self._resend_at = 0.0
            self._changed.notify_all()

    def write(self, records: list[Document]) -> None:
        alerts = []
        with self._changed:
            for record in records:
                name = record["key"], record.get("incident", 0)
                if record["kind"] not in CLOSINGS:
                    alerts.append(self._alert(record))
                    if "incident" in record:
                        if not self._firing:
                            self._resend_at = time.monotonic() + RESEND_SECONDS
                        self._firing[name] = alerts[-1]
                elif alert := self._firing.pop(name, None):
                    annotations = alert["annotations"] | {"resolution": record["message"]}
                    end = max(time.time(), alert["start"])
                    alerts.append(alert | {"annotations": annotations, "end": end})
            super().write(alerts)

    def _alert(self, record: Document) -> Document:
        """The labels are the same whenever an alarm is raised again, and differ between alarms."""
        labels = {
            "alertname": "FeedIncident" if "incident" in record else "FeedDrift",
            "source": self._source,
            "key": record["key"],
            "node": record["node_name"] or record["node"],
            "kind": record["kind"],
            "incident": record.get("incident"),
            "opened": record["time"],
        }
        return {
            "labels": {n: printable(str(v)) for n, v in labels.items() if v is not None},
            "annotations": {"summary": sentence(record), "since": str(record["change_time"])},
            "start": time.time(),
        }

    def _send(self, items: list[Document]) -> Failure | None:
        now = time.time()
        return self._endpoint.post(
            [
                {
                    "labels": alert["labels"],
                    "annotations": alert["annotations"],
                    "startsAt": _spelled(alert["start"]),
                    "endsAt": _spelled(alert.get("end") or max(now, alert["start"]) + LIFETIME),
                }
                for alert in items
            ]
        )

    def _subject(self, item: Document) -> Hashable:
        return frozenset(item["labels"].items())

    def _chore_due(self) -> float:
        return self._resend_at if self._firing else math.inf

    def _chore(self) -> Failure | None:
        with self._changed:
            alerts = list(self._firing.values())
        failure = None
        for first in range(0, len(alerts), _ALERTS_A_REQUEST):
            if failure := self._renew(alerts[first : first + _ALERTS_A_REQUEST]):
                break
        if failure is None or failure.is_refusal:
            self._resend_at = time.monotonic() + RESEND_SECONDS
        return failure

    def _renew(self, alerts: list[Document]) -> Failure | None:
        """Send alerts again. If refused, they go singly, so one cannot make the others lapse."""
        failure = self._send(alerts)
        if failure and failure.is_refusal and len(alerts) > 1:
            for alert in alerts:
                if (own := self._send([alert])) is None:
                    failure = None
                elif not own.is_refusal:
                    return own
        return failure


def _spelled(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
