"""A Kafka source and alarm sink, through confluent-kafka.

The source assigns itself its partitions and never joins a consumer group. The state of a key lives
in this process's checkpoint, so a rebalance could only hand its events to a process without that
state; this way there are none. The group id serves only to publish offsets.
"""

import json
import logging
import re
import threading
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from tick_inhib.core.util.storage import PathLike
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.connectors.sinks import SinkContext
from tick_inhib.streaming.connectors.sources import Chunk

try:
    import confluent_kafka as client
except ImportError:
    raise ImportError("Kafka needs confluent-kafka: install the extra 'kafka'") from None

_log = logging.getLogger(__name__)

_SECRET = re.compile(
    r"password|secret|token|passphrase|\.pem|\.key$|jaas|oauthbearer\.config|user\.info"
)
_MESSAGES_PER_READ = 20_000  # enough to make the cost of a batch small
_METADATA_SECONDS = 30.0  # between looks for new partitions
_REPEAT_SECONDS = 30.0  # between notes of one kind
_FLUSH_SECONDS = 300.0  # long enough for a broker to restart
_MOST_QUEUED = 50_000  # alarms; half of what librdkafka's queue holds by default


def read_settings(path: PathLike) -> dict[str, str]:
    """librdkafka's settings from a file of `name=value` lines. No message quotes the file."""
    settings = {}
    lines = Path(path).read_bytes().decode("utf-8-sig", "replace").splitlines()
    for number, line in enumerate(map(str.strip, lines), 1):
        name, equals, value = line.partition("=")
        if line and not line.startswith("#"):
            if not equals or not re.fullmatch(r"[a-z0-9._]+", name.strip()):
                raise ValueError(f"{path}: line {number} is not name=value")
            settings[name.strip()] = value.strip()
    return settings


def split_url(url: str) -> tuple[str, str]:
    """The brokers and the topic."""
    match = re.fullmatch(r"kafka://([^/@?]+)/([\w.-]+)", url)
    if not match:
        raise ValueError(
            "a Kafka address is kafka://HOST:PORT/TOPIC; credentials go in --kafka-config"
        )
    return match[1], match[2]


class _Connection(logging.Handler):
    """A client's settings, and its messages with every secret taken out."""

    def __init__(self, url: str, settings: dict[str, str]) -> None:
        super().__init__()
        brokers, self.topic = split_url(url)
        self._last_said = defaultdict[Any, float](lambda: -_REPEAT_SECONDS)
        self._secrets = sorted(
            (v for k, v in settings.items() if v and _SECRET.search(k)), key=len, reverse=True
        )
        self.trouble = False  # whether an error has come since this was last cleared
        logger = logging.Logger("kafka")
        logger.addHandler(self)
        self.settings: dict[str, Any] = {
            "reconnect.backoff.max.ms": 2000,
            **settings,
            "bootstrap.servers": brokers,
            "error_cb": self._on_error,
            "logger": logger,
        }

    def open(self, kind: Any, defaults: dict[str, Any], fixed: dict[str, Any]) -> Any:
        try:
            return kind({**defaults, **self.settings, **fixed})
        except client.KafkaException as error:
            raise ValueError(
                f"Kafka refused its settings: {self.clean(error.args[0].str())}"
            ) from None

    def clean(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def say(self, kind: Any, text: str) -> None:
        if time.monotonic() - self._last_said[kind] >= _REPEAT_SECONDS:
            self._last_said[kind] = time.monotonic()
            _log.warning(f"Kafka: {self.clean(text)}")

    def emit(self, record: logging.LogRecord) -> None:
        if "debug" in self.settings:
            _log.info(f"Kafka: {self.clean(record.getMessage())}")

    def _on_error(self, error: Any) -> None:
        self.trouble = True
        self.say(error.code(), f"{error.str()}; trying again.")


class KafkaSource:
    live = True

    def __init__(
        self,
        url: str,
        settings: dict[str, str],
        partitions: tuple[int, ...],
        position: dict[str, Any] | None,
        checkpointed: bool,
    ) -> None:
        self._link = link = _Connection(url, settings)
        if position and position["topic"] != link.topic:
            raise ValueError(f"the checkpoint is of the topic {position['topic']}")
        self._next = {int(p): int(o) for p, o in position["offsets"].items()} if position else {}
        # With checkpoints, a group's offsets may be ahead of the state that was fallen back on.
        latest = settings.get("auto.offset.reset") in ("latest", "largest", "end")
        self._start = client.OFFSET_END if latest else client.OFFSET_BEGINNING
        self._start = self._start if checkpointed else client.OFFSET_STORED
        defaults = {"group.id": "tick-inhib", "auto.offset.reset": "earliest"}
        manual = {"enable.auto.commit": False, "enable.auto.offset.store": False}
        fixed = manual | {"enable.partition.eof": True}
        self._consumer = link.open(client.Consumer, defaults, fixed)
        self._wanted, self._assigned, self._looked = set(partitions), set[int](), -_METADATA_SECONDS
        self._drained: dict[int, float] = {}

    def read(self, timeout: float) -> list[Chunk]:
        if time.monotonic() - self._looked > (_METADATA_SECONDS if self._assigned else 0.5):
            self._assign()
        grouped = defaultdict[int, list[Any]](list)
        for message in self._consumer.consume(_MESSAGES_PER_READ, timeout):
            error = message.error()
            if error is None:
                grouped[message.partition()].append(message)
                self._drained.pop(message.partition(), None)
            elif error.code() == client.KafkaError._PARTITION_EOF:  # noqa: SLF001 (it is public)
                self._drained.setdefault(message.partition(), time.monotonic())
            elif error.fatal():
                raise OSError(f"Kafka: {self._link.clean(error.str())}")
            else:
                self._link.say(error.code(), f"{error.str()}; trying again.")
        if (
            self._link.trouble
        ):  # a lack of messages says nothing about the feed while a broker is away
            self._link.trouble = False
            self._drained = dict.fromkeys(self._drained, time.monotonic() + 2)
        return [self._chunk(partition, grouped[partition]) for partition in sorted(grouped)]

    def position(self) -> Document:
        offsets = {str(partition): offset for partition, offset in self._next.items()}
        return {"kind": "kafka", "topic": self._link.topic, "offsets": offsets}

    def commit(self, position: Document) -> None:
        """Publish offsets. The checkpoint is what counts, so a failure is only noted."""
        topic = self._link.topic
        offsets = [client.TopicPartition(topic, int(p), o) for p, o in position["offsets"].items()]
        try:
            if offsets:
                self._consumer.commit(offsets=offsets, asynchronous=True)
        except client.KafkaException as error:
            self._link.say("commit", f"offsets were not committed: {error.args[0].str()}")

    def waited(self) -> dict[int, float]:
        return {partition: time.monotonic() - since for partition, since in self._drained.items()}

    def backlog(self) -> float:
        parts = [client.TopicPartition(self._link.topic, p) for p in self._next]
        ends = [self._consumer.get_watermark_offsets(part, cached=True)[1] for part in parts]
        return sum(
            max(end - offset, 0) for end, offset in zip(ends, self._next.values(), strict=True)
        )

    def close(self) -> None:
        """Closing waits for the last commit, so give up on it if the broker is away."""
        closing = threading.Thread(target=self._consumer.close, daemon=True)
        closing.start()
        closing.join(3.0)

    def _assign(self) -> None:
        topic = self._link.topic
        try:
            found = self._consumer.list_topics(topic, timeout=1.0).topics[topic]
        except client.KafkaException as error:
            found = error.args[0]
        self._looked = time.monotonic()
        if problem := (found if isinstance(found, client.KafkaError) else found.error):
            self._link.say("metadata", f"waiting for the topic {topic}: {problem.str()}")
            return
        if missing := self._wanted - set(found.partitions):
            raise ValueError(f"the topic {topic} has no partition {min(missing)}")
        if new := sorted((self._wanted or set(found.partitions)) - self._assigned):
            self._assigned.update(new)
            starts = [client.TopicPartition(topic, p, self._next.get(p, self._start)) for p in new]
            self._consumer.incremental_assign(starts)

    def _chunk(self, partition: int, messages: list[Any]) -> Chunk:
        expected = self._next.get(partition, messages[0].offset())
        if not expected <= messages[0].offset() <= expected + 100:  # transactions leave small holes
            self._link.say(
                ("gap", partition),
                f"partition {partition} went on at offset {messages[0].offset()} and not "
                f"{expected}: messages were deleted before they were read, or the topic is new.",
            )
        self._next[partition] = messages[-1].offset() + 1
        lines = [
            (m.value() or b"").replace(b"\n", b" ").replace(b"\r", b" ") + b"\n" for m in messages
        ]
        return Chunk(b"".join(lines), [message.offset() for message in messages], partition)


class KafkaSink:
    """Sends each alarm at least once, under its key. Its `id` lets a consumer drop repeats."""

    def __init__(self, url: str, context: SinkContext) -> None:
        self.name, self._link = url, _Connection(url, context.kafka)
        self._failure: str | None = None
        self._producer = self._link.open(
            client.Producer, {"acks": "all", "message.timeout.ms": 0, "max.in.flight": 1}, {}
        )

    def write(self, records: list[dict[str, Any]]) -> None:
        for record in records:
            if len(self._producer) > _MOST_QUEUED:
                self.flush()
            key = (record["key"] or "").encode(errors="replace")
            self._producer.produce(
                self._link.topic, json.dumps(record), key, on_delivery=self._delivered
            )
        self._producer.poll(0)

    def flush(self) -> None:
        """Wait for the broker. If it does not answer, stop: the last checkpoint still holds."""
        deadline = time.monotonic() + _FLUSH_SECONDS
        while (waiting := self._producer.flush(0.2)) and time.monotonic() < deadline:
            pass
        if waiting or self._failure:
            cause = self._failure or f"no answer for {_FLUSH_SECONDS:.0f} s"
            raise OSError(f"alarms could not be delivered to Kafka: {cause}")

    def close(self) -> None:
        self._producer.purge()

    def _delivered(self, error: Any, message: Any) -> None:
        if error:
            self._failure = self._link.clean(error.str())
