"""Where alarms and rejected lines go, as JSON Lines."""

import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Any, Protocol

from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.connectors.sources import Note, fingerprint


def alarm_record(alarm: Alarm, time: Any, change_time: Any) -> dict[str, Any]:
    """An alarm with its times as given, and an id that is the same whenever it is raised again."""
    identity = json.dumps([alarm.key or "", alarm.index, alarm.node, alarm.kind, time])
    record = {"id": hashlib.sha256(identity.encode()).hexdigest()[:24], **alarm.to_dict()}
    return {**record, "key": alarm.key or None, "time": time, "change_time": change_time}


class Sink(Protocol):
    name: str

    def write(self, records: list[dict[str, Any]]) -> None: ...

    def secure(self) -> dict[str, Any] | None:
        """Make what was written durable; return where it ends, if that can be gone back to."""

    def close(self) -> None: ...


def _lines(records: list[dict[str, Any]]) -> str:
    return "".join(json.dumps(record) + "\n" for record in records)


class OutputSink:
    name = "-"

    def write(self, records: list[dict[str, Any]]) -> None:
        sys.stdout.write(_lines(records))
        sys.stdout.flush()

    def secure(self) -> None:
        return None

    def close(self) -> None:
        pass


class FileSink:
    """Appends to a file. After a crash it drops what lies beyond the checkpoint, which the monitor
    is about to write again. A `lazy` one creates the file only when there is something to write."""

    def __init__(
        self, path: str, position: dict[str, Any] | None, note: Note, lazy: bool = False
    ) -> None:
        self.name, self._descriptor = os.path.abspath(path), -1
        if lazy and not Path(path).exists():
            return
        self._open()
        status = os.fstat(self._descriptor)
        if position and Path(path).is_file():
            size = position["size"]
            same = fingerprint(self._descriptor, size) == position["fingerprint"]
            if same and status.st_size >= size:
                os.ftruncate(self._descriptor, size)
            else:
                note(f"{path} is not as the checkpoint left it; adding to it as it is.")

    def write(self, records: list[dict[str, Any]]) -> None:
        if self._descriptor < 0:
            self._open()
        content = memoryview(_lines(records).encode())
        try:
            while content:
                content = content[os.write(self._descriptor, content) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None

    def secure(self) -> dict[str, Any] | None:
        if self._descriptor < 0:
            return {"size": 0, "fingerprint": 0}
        if not os.path.isfile(self.name):
            return None
        os.fsync(self._descriptor)
        size = os.fstat(self._descriptor).st_size
        return {"size": size, "fingerprint": fingerprint(self._descriptor, size)}

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)

    def _open(self) -> None:
        self._descriptor = os.open(self.name, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
