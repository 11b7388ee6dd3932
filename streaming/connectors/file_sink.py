"""JSON Lines in a file that others may rotate or remove."""

import contextlib
import json
import logging
import math
import os
import stat

from tick_inhib.core.util.storage import (
    PRIVATE,
    SHARED,
    fingerprint,
    make_private,
    open_bytes,
    read_at,
)
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.connectors.journal import Journal
from tick_inhib.streaming.connectors.sinks import SinkContext

_log = logging.getLogger(__name__)

#: A restart rereads at most 64 MB from the file's end. The journal lists the records before that.
_MOST_REREAD = 1 << 26


class FileSink:
    """Appends each record once to whichever file has the name.

    A `lazy` file is created only when it is written to. One that would grow past `most_bytes` is
    renamed to NAME.old first, in place of any earlier one. Only its owner can read a `private` one.
    """

    def __init__(
        self,
        path: str,
        context: SinkContext,
        lazy: bool = False,
        most_bytes: float = math.inf,
        private: bool = False,
    ) -> None:
        self.name, self._descriptor, self._most_bytes = os.path.abspath(path), -1, most_bytes
        position = context.positions.get(self.name)
        self._journal = Journal(context.folder, self.name, position)
        self._private = private
        if private:
            make_private(f"{os.path.realpath(path)}.old")
        if lazy and not os.path.exists(path):
            return
        self._open()
        if position and self._is_regular:
            self._recover(position)

    def write(self, records: list[Document]) -> None:
        records = self._journal.undelivered(records)
        lines = [f"{json.dumps(record)}\n".encode() for record in records]
        first = 0
        try:
            while first < len(lines):
                self._follow_the_name()
                if count := self._n_fitting(lines[first:]):
                    self._append(lines[first : first + count], records[first : first + count])
                else:
                    self._set_aside()
                first += count
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None

    def flush(self) -> Document | None:
        if self._descriptor < 0:
            return {"size": 0, "fingerprint": 0} | self._journal.flush()
        if not self._is_regular:
            return None
        os.fsync(self._descriptor)
        size = os.fstat(self._descriptor).st_size
        position = {"size": size, "fingerprint": fingerprint(self._descriptor, size)}
        return position | self._journal.flush()

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1

    @property
    def _is_regular(self) -> bool:
        return stat.S_ISREG(os.fstat(self._descriptor).st_mode)

    def _open(self) -> None:
        mode = PRIVATE if self._private else SHARED
        self._descriptor = open_bytes(self.name, os.O_RDWR | os.O_CREAT | os.O_APPEND, mode)
        if self._private:  # whoever rotated it may have made the new one
            make_private(self.name)

    def _follow_the_name(self) -> None:
        if self._descriptor >= 0:
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.stat(self.name), os.fstat(self._descriptor)):
                    return
            _log.info(f"{self.name} was rotated or removed, and is opened again.")
            if self._is_regular:
                os.fsync(self._descriptor)
            self.close()
        self._open()

    def _n_fitting(self, lines: list[bytes]) -> int:
        """How many of `lines` the file has room for. An empty file takes at least one."""
        size = os.fstat(self._descriptor).st_size
        for count, line in enumerate(lines if self._is_regular else ()):
            if size and size + len(line) > self._most_bytes:
                return count
            size += len(line)
        return len(lines)

    def _append(self, lines: list[bytes], records: list[Document]) -> None:
        content = memoryview(b"".join(lines))
        while content:
            content = content[os.write(self._descriptor, content) :]
        if self._journal.is_kept and self._is_regular:
            os.fsync(self._descriptor)  # or a power cut could leave them in the journal alone
            self._journal.add(records)

    def _set_aside(self) -> None:
        self.close()
        path = os.path.realpath(self.name)
        dropped = ", and the rows that were there are gone" * os.path.exists(f"{path}.old")
        os.replace(path, f"{path}.old")
        _log.warning(f"{path} reached its size limit. It is now {path}.old{dropped}.")

    def _recover(self, position: Document) -> None:
        """Learn what was written after the checkpoint, and drop a line that a crash cut short."""
        size, start = os.fstat(self._descriptor).st_size, int(position["size"])
        if size < start or fingerprint(self._descriptor, start) != position["fingerprint"]:
            start = 0
        start = max(start, size - _MOST_REREAD)
        *lines, unfinished = read_at(self._descriptor, size - start, start).split(b"\n")
        if unfinished.startswith((b"{", b"\0")):
            os.ftruncate(self._descriptor, size - len(unfinished))
        elif unfinished:  # which another program wrote
            os.write(self._descriptor, b"\n")
        self._journal.include(filter(None, map(_as_record, lines)))


def _as_record(line: bytes) -> Document | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
