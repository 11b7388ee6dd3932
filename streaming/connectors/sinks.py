"""Where alarms go. Rejected rows are kept by a `FileSink` too.

To add a sink, write a class with the methods of `Sink` in a new file here, and add its line to
`SINKS`. Its constructor takes the address and a `SinkContext`.
"""

import hashlib
import json
import logging
import os
import pkgutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from tick_inhib.core.util.storage import fingerprint, open_bytes
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import Alarm

_log = logging.getLogger(__name__)

#: The sink for each ``scheme://`` of an address. Each is imported only if it is used.
SINKS = {
    "kafka": "kafka:KafkaSink",
}


def alarm_record(alarm: Alarm, time: Any, change_time: Any) -> dict[str, Any]:
    """An alarm with its times as given, and an id that is the same whenever it is raised again."""
    incident = [] if alarm.incident is None else [alarm.incident]
    identity = json.dumps([alarm.key or "", alarm.index, alarm.node, alarm.kind, time, *incident])
    record = {"id": hashlib.sha256(identity.encode()).hexdigest()[:24], **alarm.to_dict()}
    return {**record, "key": alarm.key or None, "time": time, "change_time": change_time}


class Sink(Protocol):
    """Somewhere that alarms are written to.

    Before each checkpoint the monitor calls `flush`. After a crash it goes on from the checkpoint,
    and writes the later alarms again with the same ``id``. So a sink delivers each alarm at least
    once. It delivers exactly once if it drops an ``id`` that it has, or goes back to the position
    that `flush` gave.

    Attributes
    ----------
    name : str
        What its position is stored under in a checkpoint.
    """

    name: str

    def write(self, records: list[Document]) -> None:
        """Write some alarms. They need not be durable yet.

        Parameters
        ----------
        records : list of dict
            The fields of each `Alarm` and its ``id``, as JSON values.

        Raises
        ------
        OSError
            If they cannot be written. The monitor then stops.
        """

    def flush(self) -> Document | None:
        """Make all that was written durable.

        Returns
        -------
        dict or None
            The position that has been reached, as JSON values, if the sink can go back to one.

        Raises
        ------
        OSError
            If something was lost. The monitor then stops without a new checkpoint.
        """

    def close(self) -> None:
        """Let go of any file or connection."""


@dataclass(frozen=True)
class SinkContext:
    """What a sink may need besides its address."""

    positions: Document  # what each sink's `flush` gave at the checkpoint, by its name
    kafka: dict[str, str]  # the settings from --kafka-config


def is_file(address: str) -> bool:
    return address != "-" and _scheme(address) not in SINKS


def open_sink(address: str, context: SinkContext, lazy: bool = False) -> Sink:
    """The sink for a value of --alarms. A `lazy` file is created only when it is written to."""
    if is_file(address):
        return FileSink(address, context, lazy)
    if address == "-":
        return OutputSink()
    return pkgutil.resolve_name(f"{__package__}.{SINKS[_scheme(address)]}")(address, context)


def _scheme(address: str) -> str:
    return address.partition("://")[0] if "://" in address else ""


def _lines(records: list[dict[str, Any]]) -> str:
    return "".join(json.dumps(record) + "\n" for record in records)


class OutputSink:
    """Writes JSON Lines to standard output."""

    name = "-"

    def write(self, records: list[dict[str, Any]]) -> None:
        sys.stdout.write(_lines(records))
        sys.stdout.flush()

    def flush(self) -> None:
        return None

    def close(self) -> None:
        pass


class FileSink:
    """Appends JSON Lines to a file.

    After a crash it drops what lies beyond the checkpoint, which is about to be written again.
    """

    def __init__(self, path: str, context: SinkContext, lazy: bool = False) -> None:
        self.name, self._descriptor = os.path.abspath(path), -1
        if lazy and not Path(path).exists():
            return
        self._open()
        status = os.fstat(self._descriptor)
        if (position := context.positions.get(self.name)) and Path(path).is_file():
            size = position["size"]
            same = fingerprint(self._descriptor, size) == position["fingerprint"]
            if same and status.st_size >= size:
                os.ftruncate(self._descriptor, size)
            else:
                _log.warning(f"{path} is not as the checkpoint left it; adding to it as it is.")

    def write(self, records: list[dict[str, Any]]) -> None:
        if self._descriptor < 0:
            self._open()
        content = memoryview(_lines(records).encode())
        try:
            while content:
                content = content[os.write(self._descriptor, content) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None

    def flush(self) -> dict[str, Any] | None:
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
        self._descriptor = open_bytes(self.name, os.O_RDWR | os.O_CREAT | os.O_APPEND)
