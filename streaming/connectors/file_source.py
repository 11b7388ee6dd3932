"""Lines from a file, read to its end or followed through rotation and truncation."""

import contextlib
import errno
import logging
import os
import time
import zlib
from pathlib import Path
from typing import IO

from tick_inhib.core.util.storage import FINGERPRINT_BYTES
from tick_inhib.core.util.typing import Document
from tick_inhib.io.containers.packing import DAMAGE
from tick_inhib.streaming.connectors import rotation
from tick_inhib.streaming.connectors.rotation import Generation
from tick_inhib.streaming.connectors.sources import Chunk, Gap, Health, LineCutter, Local

_log = logging.getLogger(__name__)

#: Bytes. The first read is small so that the first alarms come soon; larger ones cost less a row.
_FIRST_READ, _FILE_READ = 1 << 17, 1 << 24


class _Reading:
    """One open file, and how far it has been read."""

    def __init__(
        self, log_path: Path, generation: Generation, position: Document | None = None
    ) -> None:
        self.generation, self._file = generation, generation.open()
        self._log_path, self._real_path = log_path, str(generation.path.resolve())
        self._seen = self.status()  # at the last read
        self.cutter, self.offset = LineCutter(), 0
        self._tail = b""  # the last bytes read, of which the fingerprints are taken
        self._opening = position and position.get("opening")  # the first position past a row
        if position:
            self.cutter = LineCutter(int(position["line"]), bool(position["skipping"]))
            self.offset = int(position["offset"])
            size = min(self.offset, FINGERPRINT_BYTES)
            self._file.seek(self.offset - size)
            self._tail = self._file.read(size)

    def read(self) -> bytes | None:
        """The next bytes, if any; None if those before them are no longer what was read."""
        # Reads end on multiples of their size, so that a restarted run cuts a file where an
        # unbroken one does. They are large because each costs a call per key.
        size = _FIRST_READ if self.offset < _FIRST_READ else _FILE_READ
        size -= self.offset % size
        if self.generation.packed:  # it does not change, and going back would unpack it again
            return _read_some(self._file, size)
        status, overlap = self.status(), min(len(self._tail), FINGERPRINT_BYTES)
        self._file.seek(self.offset - overlap)
        data = self._file.read(overlap + size)
        if data[:overlap] != self._tail[len(self._tail) - overlap :]:
            return None
        if self.cutter.line <= 1 and status.st_mtime_ns != self._seen.st_mtime_ns:
            # No row has been read that would show a truncation, so look for a copy instead.
            found, _ = rotation.whereabouts(self._log_path, self.position())
            if found and found.inode != status.st_ino:
                return None
        self._seen = status
        return data[overlap:]

    def take(self, data: bytes) -> list[Chunk]:
        self.offset += len(data)
        chunks = self.cutter.add(data)
        keep = len(self.cutter.rest) + FINGERPRINT_BYTES
        self._tail = (self._tail + data[-keep:])[-keep:]
        if not self._opening and self.cutter.line > 1:
            self._opening = self._place()
        return chunks

    def position(self) -> Document:
        packed = self.generation.packed
        return {
            "kind": "file",
            "path": self._real_path,
            "inode": self._seen.st_ino,
            "modified": self.generation.modified if packed else self._seen.st_mtime_ns,
            "size": self._seen.st_size,
            **self._place(),
            "opening": self._opening,
            "line": self.cutter.line,
            "skipping": self.cutter.skipping,
        }

    def status(self) -> os.stat_result:
        return os.fstat(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _place(self) -> Document:
        """The end of the last whole line, and the fingerprint of what lies before it."""
        held = len(self.cutter.rest)
        before = self._tail[: len(self._tail) - held][-FINGERPRINT_BYTES:]
        return {"offset": self.offset - held, "fingerprint": zlib.crc32(before)}


def _read_some(archive: IO[bytes], size: int) -> bytes:
    """Up to `size` bytes. What comes before any damage is returned, and the next read raises."""
    data = bytearray()
    try:
        while len(data) < size and (part := archive.read1(size - len(data))):  # type: ignore[attr-defined]
            data += part
    except EOFError:
        if not data:
            raise
    return bytes(data)


class FileSource(Local):
    """With `follow` it waits for more lines, and for a file that is not there."""

    def __init__(self, path: Path, follow: bool, position: Document | None) -> None:
        super().__init__()
        self.live, self._path = follow, path
        self._reading: _Reading | None = None
        self._left = position or {"kind": "file"}  # the position, while no file is open
        self._problem: str | None = None
        self._open_next()

    def read(self, timeout: float) -> list[Chunk] | None:
        if reading := self._reading or self._open_next():
            try:
                data = reading.read()
            except DAMAGE as error:
                if not reading.generation.packed:
                    raise
                self._gaps.append(Gap(f"{reading.generation.path} is damaged: {error}"))
                data = b""
            if data is None:
                _log.info(f"{self._path} was truncated.")
                return self._leave(reading, finished=False)
            self._got(data)
            if data:
                self._problem = None
                return reading.take(data)
            if self._was_rotated(reading):
                return self._leave(reading, finished=True)
            if not self.live:
                return reading.cutter.finish() or None
            # A writer may still have a file that is deleted, so it stays open.
            is_gone = not reading.status().st_nlink and not self._path.exists()
            self._set_problem(f"{self._path} was removed" if is_gone else None)
        time.sleep(min(timeout, 0.05))
        return []

    def position(self) -> Document:
        return self._reading.position() if self._reading else self._left

    def health(self) -> Health:
        if self._problem:
            return Health(False, self._problem, 0.0)
        return super().health()

    def waited(self) -> dict[int, float]:
        return {} if self._problem else super().waited()

    def backlog(self) -> float:
        reading = self._reading
        return max(reading.status().st_size - reading.offset, 0) if reading else 0

    def close(self) -> None:
        if self._reading:
            self._reading.close()

    def _was_rotated(self, reading: _Reading) -> bool:
        """Whether the path is another file, which its writer has moved on to."""
        old = reading.status()
        if reading.generation.packed:
            return True
        with contextlib.suppress(OSError):
            if os.path.samestat(new := os.stat(self._path), old):
                return False
            if new.st_size:
                return reading.status().st_size <= reading.offset
        # The new file is empty or missing. The writer may still have the old one, unless it has
        # written to one in between.
        _, later = rotation.whereabouts(self._path, reading.position())
        return any(file.path != self._path for file in later)

    def _leave(self, reading: _Reading, finished: bool) -> list[Chunk]:
        """Close a file. If it was truncated, a copy of it may hold the rest."""
        self._left, self._reading = reading.position() | {"finished": finished}, None
        reading.close()
        if not finished and rotation.whereabouts(self._path, self._left)[0]:
            return []
        return reading.cutter.finish("it was never finished")

    def _open_next(self) -> _Reading | None:
        try:
            self._reading = self._next_reading()
        except OSError as error:
            if not self.live:
                raise
            self._set_problem(f"{error.filename or self._path} cannot be read: {error.strerror}")
            if "offset" not in self._left:  # what is written from now on may be rotated unseen
                self._left = {"modified": time.time_ns()} | self._left
            return None
        self._set_problem(None)
        return self._reading

    def _set_problem(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            _log.warning(f"{problem}; waiting for it.")
        elif self._problem and not problem:
            _log.info(f"{self._path} can be read now.")
            self._heard = time.monotonic()
        self._problem = problem

    def _next_reading(self) -> _Reading:
        """The rest of the file that was left, or else the next. Nothing changes if this raises."""
        path, left = self._path, self._left
        if "offset" not in left:
            files = rotation.written_since(path, left["modified"]) if "modified" in left else []
            if len(files) > 1:
                return self._first_readable(None, files, [])
            return _Reading(path, Generation.at(path))
        found, later = rotation.whereabouts(path, left)
        finished = left.get("finished")
        if found and (not finished or found.path == path or found.modified > left["modified"]):
            if found.path != path:
                _log.info(f"Reading the rest of {path} from {found.path}.")
            return _Reading(path, found, left)
        if not found and left.get("opening"):
            # Rows that came between a copy and the truncation were read, but are not in the copy.
            found = next((f for f in later if f.path != path and f.holds(left["opening"])), None)
            later = later[later.index(found) + 1 :] if found else later
        gaps = []
        if not (found or finished):
            gaps.append(
                f"{path} was truncated or replaced, and no rotated copy holds whatever followed "
                f"its line {left['line']:,}"
            )
        elif not found and any(file.path != path for file in later):
            gaps.append(f"rotated files before {later[0].path} may have been deleted unread")
        return self._first_readable(found, later, gaps)

    def _first_readable(
        self, last: Generation | None, files: list[Generation], gaps: list[str]
    ) -> _Reading:
        """Open the first of `files` that can be, and only then add `gaps` to those found."""
        for file in files:
            if count := rotation.n_missing(last, file):
                gaps.append(f"{count} rotated file(s) before {file.path} are missing")
            try:
                reading = _Reading(self._path, file)
            except OSError as error:
                if file.path == self._path:
                    raise
                gaps.append(f"{file.path} cannot be read: {error.strerror or error}")
                last = file
                continue
            self._gaps += map(Gap, gaps)
            is_new = file.path == self._path and not file.path.is_symlink()
            name = "the new file" if is_new else file.path.resolve()
            _log.info(f"{self._path} was rotated; going on with {name}.")
            return reading
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self._path))
