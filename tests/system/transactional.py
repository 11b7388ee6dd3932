"""A stub of one Kafka partition with transactions, its two clients, and a clock to wind forward.

Neither test broker can stand in. The mock cluster hands out uncommitted messages, and Tansu says
that committed offsets end at 0 while a transaction is open.
"""

import time
from concurrent.futures import Future
from types import SimpleNamespace

from confluent_kafka import IsolationLevel, KafkaError, TopicPartition
from confluent_kafka.admin import OffsetSpec

MARKER = None  # in the log, where a transaction ends


class Clock:
    ahead = 0.0

    def monotonic(self):
        return time.monotonic() + self.ahead


class Log:
    def __init__(self):
        self.entries, self.start, self.aborted, self.open_from = [], 0, set(), None
        self.committed = {}  # the group's offsets

    def send(self, *values):
        self.entries += [str(value).encode() for value in values]

    def begin(self, *values):
        self.open_from = len(self.entries)
        self.send(*values)

    def end(self, commit=True):
        if not commit:
            self.aborted.update(range(self.open_from, len(self.entries)))
        self.entries.append(MARKER)
        self.open_from = None

    def transact(self, *values, commit=True):
        self.begin(*values)
        self.end(commit)

    def stop(self, only_committed):
        is_held_back = only_committed and self.open_from is not None
        return self.open_from if is_held_back else len(self.entries)

    def visible(self, first, only_committed=True):
        """The offsets from `first` on at which a consumer gets a message."""
        offsets = range(first, self.stop(only_committed))
        hidden = self.aborted if only_committed else ()
        return [n for n in offsets if self.entries[n] is not MARKER and n not in hidden]


class Admin:
    def __init__(self, log):
        self.log = log

    def list_topics(self, topic, timeout):
        found = SimpleNamespace(error=None, partitions={0: SimpleNamespace(leader=1)})
        return SimpleNamespace(topics={topic: found})

    def list_offsets(self, asked, request_timeout, isolation_level=None):
        ((partition, spec),) = asked.items()
        stop = self.log.stop(isolation_level == IsolationLevel.READ_COMMITTED)
        is_first = isinstance(spec, type(OffsetSpec.earliest()))
        answer = Future()
        answer.set_result(SimpleNamespace(offset=self.log.start if is_first else stop))
        return {partition: answer}


def message(offset, value=None, code=None):
    return SimpleNamespace(
        partition=lambda: 0,
        offset=lambda: offset,
        value=lambda: value,
        timestamp=lambda: (1, 0),
        error=lambda: code and KafkaError(code),
    )


class Consumer:
    """As in librdkafka, an end is told once, and only by a later fetch from exactly there."""

    def __init__(self, log, settings):
        self.log, self.offset, self.told = log, None, None
        self.only_committed = settings.get("isolation.level", "").lower() != "read_uncommitted"

    def incremental_assign(self, partitions):
        self.offset, self.told = partitions[0].offset, None

    def incremental_unassign(self, partitions):
        self.offset = None

    def consume(self, count, timeout):
        log, first, stop = self.log, self.offset, self.log.stop(self.only_committed)
        if first is None:
            return []
        if not log.start <= first <= len(log.entries):
            self.offset = None
            return [message(first, code=KafkaError._AUTO_OFFSET_RESET)]
        if first == stop != self.told:
            self.told = stop
            return [message(stop, code=KafkaError._PARTITION_EOF)]
        self.offset = max(first, stop)
        return [message(n, log.entries[n]) for n in log.visible(first, self.only_committed)]

    def commit(self, offsets, asynchronous):
        self.log.committed |= {part.partition: part.offset for part in offsets}

    def committed(self, partitions, timeout):
        return [TopicPartition("events", p, n) for p, n in self.log.committed.items()]

    def close(self):
        pass
