"""Alarms to a topic."""

import json
import time
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.connectors.batches import LONGEST_NAME
from tick_inhib.streaming.connectors.kafka.connection import Connection
from tick_inhib.streaming.connectors.sinks import SinkContext

_FLUSH_SECONDS = 300.0  # long enough for a broker to restart
_MOST_QUEUED = 50_000  # alarms; half of what librdkafka's queue holds by default


class KafkaSink:
    """Sends each alarm at least once, under its key. Its `id` lets a consumer drop repeats."""

    def __init__(self, url: str, context: SinkContext) -> None:
        self.name, self._link = url, Connection(url, context.kafka)
        self._failure: str | None = None
        self._producer = self._link.open(
            Producer, {"acks": "all", "message.timeout.ms": 0, "max.in.flight": 1}, {}
        )

    def write(self, records: list[Document]) -> None:
        for record in map(_within_the_limit, records):
            if len(self._producer) > _MOST_QUEUED:
                self.flush()
            key = (record["key"] or "").encode(errors="replace")
            try:
                self._producer.produce(
                    self._link.topic, json.dumps(record), key, on_delivery=self._delivered
                )
            except KafkaException as error:
                raise self._undelivered(self._link.check(error.args[0])) from None
        self._producer.poll(0)

    def flush(self) -> None:
        """Wait for the broker. If it does not answer, stop: the last checkpoint still holds."""
        deadline = time.monotonic() + _FLUSH_SECONDS
        while (waiting := self._producer.flush(0.2)) and time.monotonic() < deadline:
            self._link.raise_refusal()
        self._link.raise_refusal()
        if waiting or self._failure:
            raise self._undelivered(self._failure or f"no answer for {_FLUSH_SECONDS:.0f} s")

    def close(self) -> None:
        self._producer.purge()

    def _delivered(self, error: KafkaError | None, message: Any) -> None:
        if error:
            self._failure = self._link.check(error)
        else:
            self._link.note_answer()

    def _undelivered(self, cause: str) -> OSError:
        return OSError(f"alarms could not be delivered to Kafka: {cause}")


def _within_the_limit(record: Document) -> Document:
    """An older checkpoint may hold a name of any length, which no message has room for."""
    names = {field: record[field] for field in ("key", "node_name") if record[field]}
    return record | {field: name[:LONGEST_NAME] for field, name in names.items()}
