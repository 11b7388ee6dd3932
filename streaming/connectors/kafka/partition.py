"""How far one partition has been read, and for how long it is known to have been quiet."""

import time
import zlib
from dataclasses import dataclass, field
from typing import Any

from tick_inhib.streaming.connectors.kafka.survey import INTERVAL

#: In place of a checksum: the partition had no message before the next one.
NO_MESSAGE = -1


def checksum(message: Any) -> int:
    return zlib.crc32(b"%d %s" % (message.timestamp()[1], message.value() or b""))


@dataclass
class Partition:
    """Reading starts one message early, as that message shows whether the topic is the same."""

    next: int  # offset
    checksum: int | None = None  # of the message before it, if that is known
    # The rest is of the present connection.
    is_assigned: bool = False
    is_verified: bool = False
    end: int | None = None  # the offset at which the consumer has said that nothing is left
    quiet: float = 0.0  # seconds
    grace: float = 0.0  # seconds of silence that do not count, once it is assigned again
    counted_to: float = 0.0  # the moment up to which they are counted
    served: float = field(default_factory=time.monotonic)  # when it last was not kept waiting

    def restart(self, offset: int) -> None:
        """Go on at the oldest message that the partition has."""
        self.next, self.checksum = offset, NO_MESSAGE

    def assign(self, held: range) -> int:
        """The offset to fetch from."""
        self.is_assigned, self.is_verified = True, self.next <= held.start
        self.end, self.served = None, time.monotonic()
        self.quiet, self.grace = -self.grace, 0.0
        return self.next - (not self.is_verified)

    def is_the_same(self, message: Any) -> bool:
        """Whether the first `message` to come agrees with what was read before."""
        if message.offset() >= self.next:  # compaction has removed the one before
            return True
        if self.checksum is None:
            self.checksum = checksum(message)
        return self.checksum == checksum(message)

    def hear(self, last: Any) -> None:
        self.next, self.checksum = last.offset() + 1, checksum(last)
        self.quiet, self.served = 0.0, time.monotonic()

    def reach_end(self, offset: int) -> None:
        self.end = offset
        self.served = self.counted_to = time.monotonic()

    def confirm(self, held: range, when: float) -> None:
        """Hear that the leader held these offsets at the moment `when`."""
        if self.end is not None and held.stop <= self.end and when > self.counted_to:
            # A broker that was slow to answer may have kept the producers waiting too.
            self.quiet += when - self.counted_to if when - self.counted_to < 3 * INTERVAL else 0.0
            self.served = self.counted_to = when
