"""Asking the brokers, every second, which offsets a topic's partitions hold.

A consumer that gets nothing cannot tell a quiet topic from a broker that is away. An answer from a
partition's leader can.
"""

import threading
import time
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from tick_inhib.streaming.connectors.kafka.connection import Connection

INTERVAL = 1.0  # seconds between two surveys, which is how finely a silence is measured
TIMEOUT = 5.0  # seconds that a broker has to answer; a healthy one takes milliseconds


class Offsets(NamedTuple):
    """What a partition holds. Its offsets also count the markers that end transactions."""

    start: int
    stop: int  # the high watermark, which alone can show that a partition has shrunk
    readable: int  # where it stops for the consumer, which may have to wait for a transaction


class Survey(NamedTuple):
    began: float  # by `time.monotonic`
    n_partitions: int | None  # None if no broker answered, and 0 if there is no such topic
    held: dict[int, Offsets]  # of each partition whose leader answered
    problem: str | None


class Surveyor:
    """It has a thread and a client of its own, so that a slow broker holds up nothing else."""

    def __init__(self, link: Connection, partitions: tuple[int, ...]) -> None:
        self._link, self._partitions = link, partitions
        self._admin = link.open(AdminClient, {"allow.auto.create.topics": False}, {})
        level = link.settings.get("isolation.level", "read_committed")  # librdkafka's default
        self._level = IsolationLevel[level.upper()]
        self.latest: Survey | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join(INTERVAL)

    def _run(self) -> None:
        while not self._closed.is_set():
            began = time.monotonic()
            try:
                survey = self._ask(began)
            except KafkaException as error:
                cause = self._link.check(error.args[0])
                survey = Survey(began, None, {}, f"no broker answers ({cause})")
            self._admin.poll(0)  # for the errors of its connections
            self.latest = survey
            self._closed.wait(began + INTERVAL - time.monotonic())

    def _ask(self, began: float) -> Survey:
        topic = self._link.topic
        found = self._admin.list_topics(topic, timeout=TIMEOUT).topics[topic]
        self._link.note_answer()
        if found.error or not found.partitions:
            absent = not found.error or found.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
            cause = "it does not exist" if absent else self._link.check(found.error)
            return Survey(began, 0 if absent else None, {}, f"the topic {topic}: {cause}")
        wanted = [p for p in self._partitions or sorted(found.partitions) if p in found.partitions]
        led = [TopicPartition(topic, p) for p in wanted if found.partitions[p].leader >= 0]
        problems = dict.fromkeys(wanted, "it has no leader")
        answers = (
            self._offsets(led, OffsetSpec.earliest, IsolationLevel.READ_UNCOMMITTED),
            self._offsets(led, OffsetSpec.latest, IsolationLevel.READ_UNCOMMITTED),
            self._offsets(led, OffsetSpec.latest, self._level),
        )
        held = {}
        for part in led:
            try:
                start, stop, readable = (answer[part].result().offset for answer in answers)
            except KafkaException as error:
                problems[part.partition] = self._link.check(error.args[0])
            else:
                held[part.partition] = Offsets(start, stop, max(readable, start))
                del problems[part.partition]
        problem = next((f"partition {p}: {cause}" for p, cause in problems.items()), None)
        return Survey(began, len(found.partitions), held, problem)

    def _offsets(
        self, parts: list[TopicPartition], end: Any, level: IsolationLevel
    ) -> dict[TopicPartition, Any]:
        if not parts:
            return {}
        asked = {part: end() for part in parts}
        return self._admin.list_offsets(asked, isolation_level=level, request_timeout=TIMEOUT)
