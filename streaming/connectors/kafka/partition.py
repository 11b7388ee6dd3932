"""How far one partition has been read, and for how long it is known to have been quiet."""

import time
import zlib
from dataclasses import dataclass, field
from typing import Any

from tick_inhib.streaming.connectors.kafka.survey import INTERVAL, Offsets

#: In place of a checksum: the partition had no message before the next one.
NO_MESSAGE = -1
#: Seconds for which a broker lets a transaction stay open, by default. One that lasts longer hangs.
LONGEST_TRANSACTION = 900.0


def checksum(message: Any) -> int:
    return zlib.crc32(b"%d %s" % (message.timestamp()[1], message.value() or b""))


@dataclass
class Partition:
    """Reading starts at the last message that was read, which shows whether the topic is the same.

    Markers and aborted messages, which a consumer never gets, may lie between `last` and `next`.
    """

    next: int  # the first offset that has not been dealt with
    last: int  # the offset of the last message before it
    checksum: int | None = None  # of that message, if it is known
    # The rest is of the present connection.
    is_assigned: bool = False
    is_verified: bool = False
    is_at_end: bool = False  # whether nothing is left that the consumer may read
    quiet: float = 0.0  # seconds
    grace: float = 0.0  # seconds of silence that do not count, once it is assigned again
    counted_to: float = 0.0  # the moment up to which they are counted
    served: float = field(default_factory=time.monotonic)  # when it last was not kept waiting
    heard: float = field(default_factory=time.monotonic)  # when its last message came

    def restart(self, offset: int) -> None:
        """Go on at the oldest message that the partition has."""
        self.next, self.last, self.checksum = offset, offset - 1, NO_MESSAGE

    def assign(self, held: Offsets) -> int:
        """The offset to fetch from."""
        self.is_assigned, self.is_verified = True, self.next <= held.start
        self.is_at_end, self.served = False, time.monotonic()
        self.quiet, self.grace = -self.grace, 0.0
        return max(self.last, held.start)

    def is_the_same(self, message: Any) -> bool:
        """Whether the first `message` to come agrees with what was read before."""
        if message.offset() >= self.next:  # compaction has removed the one before
            return True
        if self.checksum is None:
            self.checksum = checksum(message)
        return self.checksum == checksum(message)

    def hear(self, last: Any) -> None:
        self.next, self.last, self.checksum = last.offset() + 1, last.offset(), checksum(last)
        self.quiet = 0.0
        self.served = self.heard = time.monotonic()

    def reach_end(self, offset: int) -> None:
        self.next, self.is_at_end = max(self.next, offset), True
        self.served = self.counted_to = time.monotonic()

    def confirm(self, held: Offsets, before: Offsets, when: float) -> None:
        """Hear what the leader held at the moment `when`, and at the survey `before` that."""
        if not (self.is_verified or self.is_at_end) and held.readable < self.next <= held.stop:
            self.reach_end(self.next)  # a fetch from inside an open transaction brings no word
        if self.is_at_end and held.readable <= self.next and when > self.counted_to:
            # A broker that was slow to answer may have kept the producers waiting too.
            self.quiet += when - self.counted_to if when - self.counted_to < 3 * INTERVAL else 0.0
            self.served = self.counted_to = when
        is_written_to = held.stop > max(before.stop, held.readable)  # behind an open transaction
        if is_written_to and when - self.heard < LONGEST_TRANSACTION:
            self.quiet = min(self.quiet, 0.0)
