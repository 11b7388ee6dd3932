"""Messages from a topic.

The source assigns itself its partitions and never joins a consumer group. The state of a key lives
in this process's checkpoint, so a rebalance could only hand its events to a process without that
state; this way there are none. A group only holds offsets.
"""

import logging
import math
import threading
import time
from collections import defaultdict
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.connectors.kafka.connection import Connection
from tick_inhib.streaming.connectors.kafka.partition import Partition
from tick_inhib.streaming.connectors.kafka.survey import TIMEOUT, Offsets, Survey, Surveyor
from tick_inhib.streaming.connectors.sources import Chunk, Gap, Health

_log = logging.getLogger(__name__)

_MESSAGES_PER_READ = 20_000  # enough to make the cost of a batch small
_STARVED = 10.0  # seconds without a fetch from a leader that answers, after which it counts as down
_RECONNECTING = 10.0  # seconds that producers may take to come back: librdkafka's longest back-off
_END = KafkaError._PARTITION_EOF  # noqa: SLF001 (these are public)
_OUT_OF_RANGE = KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION  # noqa: SLF001
#: Each value that librdkafka takes for auto.offset.reset, and the one that it means.
_RESETS = {"latest": "latest", "largest": "latest", "end": "latest", "error": "error"}
_RESETS |= dict.fromkeys(("earliest", "smallest", "beginning"), "earliest")


class KafkaSource:
    live = True

    def __init__(
        self,
        url: str,
        settings: dict[str, str],
        partitions: tuple[int, ...],
        position: Document | None,
        checkpointed: bool,
    ) -> None:
        self._link = link = Connection(url, settings)
        position = position or {"topic": link.topic, "offsets": {}}
        if position["topic"] != link.topic:
            raise ValueError(f"the checkpoint is of the topic {position['topic']}")
        if (reset := settings.get("auto.offset.reset", "earliest").lower()) not in _RESETS:
            raise ValueError(f"auto.offset.reset must be earliest, latest or error, got {reset}")
        self._reset, self._wanted = _RESETS[reset], partitions
        # With checkpoints, a group's offsets may be ahead of the state that was fallen back on.
        self._resumes_group = "group.id" in settings and not checkpointed
        self._commits = "group.id" in settings or checkpointed
        checksums, lasts = position.get("checksums", {}), position.get("last_messages", {})
        self._parts = {
            int(p): Partition(n, lasts.get(p, n - 1), checksums.get(p))
            for p, n in position["offsets"].items()
        }
        self._n_at_first: int | None = position.get("n_partitions_at_first")
        self._gaps: list[Gap] = []
        self._starved: str | None = None  # why nothing can be read, though the leaders answer
        self._survey: Survey | None = None  # the last survey that was acted on
        # When the consumer lost its place. The first survey after that moment replaces it.
        self._lost_touch: float | None = None
        self.needs_checkpoint = False
        self._has_unsaved_rows = False  # new rows cause a checkpoint without being asked
        self._consumer = self._connect()
        self._surveyor = Surveyor(link, partitions)

    def read(self, timeout: float) -> list[Chunk]:
        self._link.raise_refusal()
        if (survey := self._surveyor.latest) and survey is not self._survey:
            self._act_on(survey)
            if self.needs_checkpoint:
                return []
        messages = self._consumer.consume(_MESSAGES_PER_READ, timeout)
        grouped = defaultdict[Any, list[Any]](list)
        for message in messages:
            if (error := message.error()) is None or error.code() == _END:
                grouped[message.partition()].append(message)
            else:
                self._on_error(error, message)
        before = [part.next for part in self._parts.values()]
        chunks = [self._chunk(p, grouped[p]) for p in sorted(grouped)]
        self._has_unsaved_rows |= any(chunk.numbers for chunk in chunks)
        if not self._has_unsaved_rows and before != [part.next for part in self._parts.values()]:
            self.needs_checkpoint = True  # or a restart could take deleted markers for lost rows
        if len(messages) < _MESSAGES_PER_READ:  # or some partitions may not have had their turn
            self._check_service()
        return [chunk for chunk in chunks if chunk.numbers]

    def position(self) -> Document:
        return {
            "kind": "kafka",
            "topic": self._link.topic,
            "offsets": {str(p): part.next for p, part in self._parts.items()},
            "last_messages": {str(p): part.last for p, part in self._parts.items()},
            "checksums": {str(p): part.checksum for p, part in self._parts.items()},
            "n_partitions_at_first": self._n_at_first,
        }

    def commit(self, position: Document) -> None:
        """Publish offsets. The rows are dealt with either way, so a failure is only noted."""
        self.needs_checkpoint = self._has_unsaved_rows = False
        topic = self._link.topic
        offsets = [TopicPartition(topic, int(p), n) for p, n in position["offsets"].items()]
        try:
            if offsets and self._commits:
                self._consumer.commit(offsets=offsets, asynchronous=True)
        except KafkaException as error:
            self._on_commit(error.args[0], [])

    def waited(self) -> dict[int, float]:
        return {p: part.quiet for p, part in self._reading() if part.is_at_end}

    def health(self) -> Health:
        if (survey := self._surveyor.latest) is None:
            return Health(False, None, 0.0)
        overdue = time.monotonic() - survey.began > 4 * TIMEOUT
        if problem := survey.problem or self._starved or ("no broker answers" if overdue else None):
            return Health(False, f"Kafka: {problem}", 0.0)
        waited = self.waited()
        return Health(True, None, min((waited.get(p, 0.0) for p in survey.held), default=0.0))

    def take_gaps(self) -> list[Gap]:
        gaps, self._gaps = self._gaps, []
        return gaps

    def backlog(self) -> float:
        held = self._held
        behind = (held[p].readable - part.next for p, part in self._reading() if p in held)
        return sum(max(count, 0) for count in behind)

    def close(self) -> None:
        """Closing waits for the last commit, so give up on it if the broker is away."""
        self._surveyor.close()
        closing = self._disconnect()
        closing.join(3.0)
        if closing.is_alive() and self._commits:
            _log.warning("Kafka: the last offsets were not committed: the broker did not answer.")

    @property
    def _held(self) -> dict[int, Offsets]:
        return self._survey.held if self._survey else {}

    def _connect(self) -> Consumer:
        fixed = {
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "error",  # or librdkafka would skip messages without a word
            "on_commit": self._on_commit,
        }
        return self._link.open(Consumer, {"group.id": "tick-inhib"}, fixed)

    def _disconnect(self) -> threading.Thread:
        closing = threading.Thread(target=self._consumer.close, daemon=True)
        closing.start()
        return closing

    def _reading(self) -> list[tuple[int, Partition]]:
        return [(p, part) for p, part in list(self._parts.items()) if part.is_assigned]

    def _act_on(self, survey: Survey) -> None:
        before, self._survey = self._survey, survey
        if survey.problem:
            self._link.say("survey", f"{survey.problem}; trying again.")
        elif before and before.problem:
            _log.info(f"Kafka: the topic {self._link.topic} can be read again.")
        if self._n_at_first is None:
            self._n_at_first = survey.n_partitions
        if survey.n_partitions:
            self._check_partitions(survey.n_partitions)
            if before and survey.n_partitions > (before.n_partitions or math.inf):
                self._lost_touch = 0.0  # the consumer may not hear of a new partition for minutes
        for p, part in self._reading():
            held = survey.held.get(p)
            if held is None or before is None or held.stop < before.held[p].stop:
                self._let_go(p)
                part.grace = _RECONNECTING
            else:
                part.confirm(held, before.held[p], survey.began)
        if self._lost_touch is not None and survey.began > self._lost_touch and survey.held:
            # The topic may be another by now, and a new client knows nothing of the old one.
            self._disconnect()
            self._consumer, self._lost_touch = self._connect(), None
            for part in self._parts.values():
                part.is_assigned = False
        if self._lost_touch is None:
            self._assign(survey.held)

    def _check_partitions(self, count: int) -> None:
        if self._wanted and max(self._wanted) >= count:
            missing = min(p for p in self._wanted if p >= count)
            raise ValueError(f"the topic {self._link.topic} has no partition {missing}")
        for p in [p for p in self._parts if p >= count]:
            self._report(Gap(f"partition {p} is gone, so the topic was made anew"))
            del self._parts[p]
            self._lost_touch = 0.0

    def _assign(self, held: dict[int, Offsets]) -> None:
        if new := [p for p in held if p not in self._parts]:
            self._place(new, held)
        starts = []
        for p, part in self._parts.items():
            if p in held and not part.is_assigned:
                if (count := held[p].start - part.next) > 0:
                    lost = f"{count:,} message(s) of partition {p} were deleted unread"
                    self._report(Gap(f"{lost}, from offset {part.next}", count))
                    part.restart(held[p].start)
                starts.append(TopicPartition(self._link.topic, p, part.assign(held[p])))
        if starts:
            self._consumer.incremental_assign(starts)

    def _place(self, new: list[int], held: dict[int, Offsets]) -> None:
        """Choose where to start partitions that have no offset yet."""
        try:
            stored = self._group_offsets(new) if self._resumes_group else {}
        except KafkaException as error:
            cause = self._link.check(error.args[0], needs_group=True)
            self._starved = f"the group's offsets: {cause}"
            self._link.say("group", f"{self._starved}; trying again.")
            return
        for p in new:
            is_added = p >= (self._n_at_first or 0)  # so all that it holds came after the start
            if p not in stored and self._resumes_group and self._reset == "error" and not is_added:
                raise OSError(
                    f"Kafka: the group has no offset for partition {p}, and auto.offset.reset=error"
                )
            at_end = self._reset == "latest" and not is_added
            offset = stored.get(p, held[p].readable if at_end else held[p].start)
            self._parts[p] = Partition(offset, offset - 1)
            if offset == held[p].start:
                self._parts[p].restart(held[p].start)
        self.needs_checkpoint = True

    def _group_offsets(self, partitions: list[int]) -> dict[int, int]:
        asked = [TopicPartition(self._link.topic, p) for p in partitions]
        found = self._consumer.committed(asked, TIMEOUT)
        for error in filter(None, (part.error for part in found)):
            raise KafkaException(error)
        return {part.partition: part.offset for part in found if part.offset >= 0}

    def _chunk(self, p: int, items: list[Any]) -> Chunk:
        """The new messages among `items`, which may also hold marks of the partition's end."""
        part, messages = self._parts.get(p), [item for item in items if item.error() is None]
        if part is None or not part.is_assigned:
            return Chunk(b"", [], p)
        if messages and not part.is_verified:
            if not part.is_the_same(messages[0]):
                self._start_anew(p, f"the message at offset {messages[0].offset()} is another")
                return Chunk(b"", [], p)
            part.is_verified = True
        if messages and messages[0].offset() < part.next:
            messages = [message for message in messages if message.offset() >= part.next]
        if messages:
            part.hear(messages[-1])
        if items[-1].error() is None:
            part.is_at_end = False
        elif max(items[-1].offset(), self._held[p].stop) < part.next:
            self._start_anew(p, f"it ends before offset {part.next}")
        else:
            part.reach_end(items[-1].offset())
        lines = [
            (m.value() or b"").replace(b"\n", b" ").replace(b"\r", b" ") + b"\n" for m in messages
        ]
        return Chunk(b"".join(lines), [message.offset() for message in messages], p)

    def _check_service(self) -> None:
        """Find a partition whose leader answers, and yet no fetch brings anything."""
        held, now = self._held, time.monotonic()
        starved = [p for p, part in self._reading() if p in held and now - part.served > _STARVED]
        if starved := [p for p in starved if not self._has_shrunk(p)]:
            self._starved = f"partition {starved[0]}: its messages cannot be fetched"
            self._link.say("starved", f"{self._starved}; trying again.")
        elif self._reading():
            self._starved = None

    def _has_shrunk(self, p: int) -> bool:
        """After a fetch has failed: whether the partition is too short, and so was started anew."""
        part, held = self._parts.get(p), self._held.get(p)
        if not part or not part.is_assigned or part.is_verified or held is None:
            return False
        if shrunk := held.stop < part.next:
            self._start_anew(p, f"it ends before offset {part.next}")
        return shrunk

    def _start_anew(self, p: int, evidence: str) -> None:
        self._report(Gap(f"partition {p} was made anew or cut back, since {evidence}"))
        _log.info(f"Kafka: reading partition {p} from its start.")
        part, held = self._parts[p], self._held
        part.restart(held[p].start if p in held else 0)
        self._let_go(p)

    def _let_go(self, p: int) -> None:
        """Take no more from a partition until it is known to be the same one."""
        self._consumer.incremental_unassign([TopicPartition(self._link.topic, p)])
        self._parts[p].is_assigned, self._lost_touch = False, time.monotonic()

    def _report(self, gap: Gap) -> None:
        if self._reset == "error":
            raise OSError(f"Kafka: {gap.reason}, and auto.offset.reset=error")
        self._gaps.append(gap)

    def _on_error(self, error: KafkaError, message: Any) -> None:
        if error.code() not in _OUT_OF_RANGE:
            self._link.note_error(error)
        elif not self._has_shrunk(message.partition()):
            self._lost_touch = time.monotonic()

    def _on_commit(self, error: KafkaError | None, partitions: list[TopicPartition]) -> None:
        if error := error or next((part.error for part in partitions if part.error), None):
            self._link.say("commit", f"offsets were not committed: {error.str()}.")
