"""Lines from a file, a followed file or standard input."""

import contextlib
import logging
import os
import select
import time
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from tick_inhib.core.util.storage import FINGERPRINT_BYTES, fingerprint, open_bytes, read_at
from tick_inhib.core.util.typing import Document
from tick_inhib.io.decoding import MAX_LINE

_log = logging.getLogger(__name__)

#: Bytes. The first read is small so that the first alarms come soon; larger ones cost less a row.
_FIRST_READ, _PIPE_READ, _FILE_READ = 1 << 17, 1 << 22, 1 << 24


class Chunk(NamedTuple):
    """Whole lines, each ended by a newline."""

    data: bytes
    numbers: Sequence[int]  # of the lines, or the offsets of the messages
    partition: int = 0
    fresh: bool = False  # whether it opens a file, which may have a header
    fault: str | None = None  # why its one line is no use


class Source(Protocol):
    live: bool  # whether it waits for more, and so has a wall clock

    def read(self, timeout: float) -> list[Chunk] | None:
        """What has come, waiting up to `timeout` seconds for it; None at the end."""

    def position(self) -> Document:
        """JSON values from which to go on after all that `read` has returned."""

    def commit(self, position: Document) -> None:
        """Hear that everything before `position` is safely dealt with."""

    def waited(self) -> dict[int, float]:
        """For each partition that is known to have nothing more, the seconds since it had."""

    def backlog(self) -> float:
        """The bytes or messages that are known to be waiting."""

    def close(self) -> None: ...


class _Splitter:
    """Cuts a stream of bytes into whole lines, and holds at most one unfinished one."""

    def __init__(self, line: int = 0, skipping: bool = False) -> None:
        self.line, self.skipping, self.rest = line, skipping, b""

    def add(self, data: bytes) -> list[Chunk]:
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


class _Local:
    """What a file and a pipe share."""

    def __init__(self) -> None:
        self._heard, self._drained = time.monotonic(), False

    def commit(self, position: Document) -> None:
        pass

    def waited(self) -> dict[int, float]:
        return {0: time.monotonic() - self._heard} if self._drained else {}

    def _got(self, data: bytes) -> None:
        self._drained = not data
        if data:
            self._heard = time.monotonic()


class PipeSource(_Local):
    """Standard input or a named pipe. It cannot go back, so a restart takes whatever comes next."""

    live = True

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor, self._splitter, self._ended = descriptor, _Splitter(), False

    def read(self, timeout: float) -> list[Chunk] | None:
        if self._ended:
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
        return self._splitter.add(bytes(data)) + (self._splitter.finish() if self._ended else [])

    def position(self) -> Document:
        return {"kind": "pipe"}

    def backlog(self) -> float:
        return 0

    def close(self) -> None:
        pass


class FileSource(_Local):
    """A file, read to its end or followed through rotation and truncation."""

    def __init__(self, path: Path, follow: bool, position: dict[str, Any] | None) -> None:
        super().__init__()
        self.live, self._path = follow, path
        self._splitter, self._offset = _Splitter(), 0
        descriptor = self._find(position) if position else None
        if position and descriptor is not None:
            self._splitter = _Splitter(int(position["line"]), bool(position["skipping"]))
            self._offset = int(position["offset"])
        elif position:
            _log.warning(
                f"{path} is no longer the file that was being read; reading it from its start."
            )
        self._descriptor = open_bytes(path) if descriptor is None else descriptor
        self._tail = b""  # the last bytes read, of which the fingerprints are taken
        if self._offset:
            size = min(self._offset, FINGERPRINT_BYTES)
            self._tail = read_at(self._descriptor, size, self._offset - size)

    def read(self, timeout: float) -> list[Chunk] | None:
        # Reads end on multiples of their size, so that a restarted run cuts a file where an
        # unbroken one does. They are large because each costs a call per key.
        size = _FIRST_READ if self._offset < _FIRST_READ else _FILE_READ
        overlap = min(len(self._tail), FINGERPRINT_BYTES)
        data = read_at(
            self._descriptor, overlap + size - self._offset % size, self._offset - overlap
        )
        if data[:overlap] != self._tail[len(self._tail) - overlap :]:
            return self._start_over(f"{self._path} was truncated; reading it from its start.")
        data = data[overlap:]
        self._got(data)
        if data:
            self._offset += len(data)
            chunks = self._splitter.add(data)
            keep = len(self._splitter.rest) + FINGERPRINT_BYTES
            self._tail = (self._tail + data[-keep:])[-keep:]
            return chunks
        if self._was_rotated():
            os.close(self._descriptor)
            self._descriptor = open_bytes(self._path)
            return self._start_over(f"{self._path} was rotated; going on with the new file.")
        if not self.live:
            return self._splitter.finish() or None
        time.sleep(min(timeout, 0.05))
        return []

    def position(self) -> Document:
        held = len(self._splitter.rest)
        return {
            "kind": "file",
            "inode": os.fstat(self._descriptor).st_ino,
            "offset": self._offset - held,
            "fingerprint": zlib.crc32(self._tail[: len(self._tail) - held][-FINGERPRINT_BYTES:]),
            "line": self._splitter.line,
            "skipping": self._splitter.skipping,
        }

    def backlog(self) -> float:
        return max(os.fstat(self._descriptor).st_size - self._offset, 0)

    def close(self) -> None:
        os.close(self._descriptor)

    def _find(self, position: dict[str, Any]) -> int | None:
        """The file that a position lies in, which may have been renamed within its folder."""
        renamed = [
            Path(e.path) for e in os.scandir(self._path.parent) if e.inode() == position["inode"]
        ]
        for path in [*renamed, self._path]:
            with contextlib.suppress(OSError):
                descriptor = open_bytes(path)
                if fingerprint(descriptor, position["offset"]) == position["fingerprint"]:
                    return descriptor
                os.close(descriptor)
        return None

    def _was_rotated(self) -> bool:
        """Whether the path is another file, which its writer has moved on to."""
        try:
            new = os.stat(self._path)
        except FileNotFoundError:
            return False
        old = os.fstat(self._descriptor)
        return new.st_size > 0 and not os.path.samestat(new, old) and old.st_size <= self._offset

    def _start_over(self, message: str) -> list[Chunk]:
        _log.info(message)
        chunks = self._splitter.finish("it was never finished")
        self._splitter, self._offset, self._tail = _Splitter(), 0, b""
        return chunks
