"""What every source of lines gives, and the one for standard input."""

import os
import select
import time
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from tick_inhib.core.util.typing import Document
from tick_inhib.io.text.decoding import MAX_LINE

_PIPE_READ = 1 << 22  # bytes


class Chunk(NamedTuple):
    """Whole lines, each ended by a newline."""

    data: bytes
    numbers: Sequence[int]  # of the lines, or the offsets of the messages
    partition: int = 0
    fresh: bool = False  # whether it opens a file, which may have a header
    fault: str | None = None  # why its one line is no use


class Gap(NamedTuple):
    """A place in a source where rows were lost, or may have been."""

    reason: str
    n_rows: int | None = None  # if that is known


class Health(NamedTuple):
    is_up: bool
    problem: str | None  # why it is not; None while it is first being reached
    quiet: float  # the seconds for which it is known to have had nothing to give


class Source(Protocol):
    live: bool  # whether it waits for more, and so has a wall clock
    needs_checkpoint: bool  # whether it has found a position that a restart could not find again

    def read(self, timeout: float) -> list[Chunk] | None:
        """What has come, waiting up to `timeout` seconds for it; None at the end."""

    def position(self) -> Document:
        """JSON values from which to go on after all that `read` has returned."""

    def commit(self, position: Document) -> None:
        """Hear that everything before `position` is safely dealt with."""

    def waited(self) -> dict[int, float]:
        """For each partition that is known to have nothing more, the seconds since it had."""

    def health(self) -> Health:
        """Any thread may call it."""

    def take_gaps(self) -> list[Gap]:
        """The gaps that have been found since the last call."""

    def backlog(self) -> float:
        """The bytes or messages that are known to be waiting."""

    def close(self) -> None: ...


class LineCutter:
    """Cuts a stream of bytes into whole lines, and holds at most one unfinished one."""

    def __init__(self, line: int = 0, skipping: bool = False) -> None:
        self.line, self.skipping, self.rest = line, skipping, b""

    def add(self, data: bytes) -> list[Chunk]:
        if not self.rest:  # a writer leaves a hole of zeros in a file that is truncated under it
            data = data.lstrip(b"\0")
        if self.skipping:  # the rest of a line that was too long
            _, newline, data = data.partition(b"\n")
            self.skipping = not newline
        data, newline, self.rest = (self.rest + data).rpartition(b"\n")
        chunks = [self._chunk(data + newline)] if newline else []
        if len(self.rest) > MAX_LINE:
            chunks += self.finish(f"it is longer than {MAX_LINE:,} bytes")
            self.skipping = True
        return chunks

    def finish(self, fault: str | None = None) -> list[Chunk]:
        rest, self.rest = self.rest, b""
        return [self._chunk(rest + b"\n", fault)] if rest else []

    def _chunk(self, data: bytes, fault: str | None = None) -> Chunk:
        first, self.line = self.line + 1, self.line + data.count(b"\n")
        return Chunk(data, range(first, self.line + 1), 0, first == 1, fault)


class Local:
    """What a file and a pipe share."""

    needs_checkpoint = False

    def __init__(self) -> None:
        self._heard, self._drained = time.monotonic(), False
        self._gaps: list[Gap] = []

    def commit(self, position: Document) -> None:
        self.needs_checkpoint = False

    def waited(self) -> dict[int, float]:
        return {0: time.monotonic() - self._heard} if self._drained else {}

    def health(self) -> Health:
        return Health(True, None, time.monotonic() - self._heard if self._drained else 0.0)

    def take_gaps(self) -> list[Gap]:
        gaps, self._gaps = self._gaps, []
        return gaps

    def _got(self, data: bytes) -> None:
        self._drained = not data
        if data:
            self._heard = time.monotonic()


class PipeSource(Local):
    """Standard input or a named pipe. It cannot go back, so a restart takes whatever comes next.

    That is a gap, unless the run before read its pipe to the end.
    """

    live = True

    def __init__(self, descriptor: int, position: Document | None) -> None:
        super().__init__()
        self._descriptor, self._cutter, self._ended = descriptor, LineCutter(), False
        self._finished = False  # whether the end has been told, and so all rows are dealt with
        if position and not position.get("finished"):
            reason = "the last run stopped before its pipe ended, and a pipe cannot be read again"
            self._gaps.append(Gap(reason))

    def read(self, timeout: float) -> list[Chunk] | None:
        if self._ended:
            self._finished = self.needs_checkpoint = True
            return None
        data, deadline = bytearray(), time.monotonic() + timeout
        while len(data) < _PIPE_READ and not self._ended:
            if not select.select([self._descriptor], [], [], 0.002 if data else timeout)[0]:
                break
            data += (part := os.read(self._descriptor, _PIPE_READ))
            self._ended = not part
            if time.monotonic() > deadline:
                break
        self._got(bytes(data))
        return self._cutter.add(bytes(data)) + (self._cutter.finish() if self._ended else [])

    def position(self) -> Document:
        return {"kind": "pipe", "finished": self._finished}

    def backlog(self) -> float:
        return 0

    def close(self) -> None:
        pass
