"""Where alarms go.

To add a sink, write a class with the methods of `Sink` in a new file here, and add its line to
`SINKS`. Its constructor takes the address and a `SinkContext`.
"""

import hashlib
import json
import pkgutil
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import Alarm

#: The sink for a path, and for each ``scheme://``. Each is imported only if it is used.
SINKS = {
    "": "file_sink:FileSink",
    "kafka": "kafka.sink:KafkaSink",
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
    once. It delivers exactly once if it drops an ``id`` that it has had, or goes back to the
    position that `flush` gave.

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
    folder: Path | None = None  # that of the checkpoints, if there are any


def is_file(address: str) -> bool:
    return address != "-" and not _scheme(address)


def open_sink(address: str, context: SinkContext) -> Sink:
    """The sink for a value of --alarms. No error quotes an address, which may hold a secret."""
    if address == "-":
        return OutputSink()
    if (scheme := _scheme(address)) not in SINKS:
        known = ", ".join(f"{name}://" for name in SINKS if name)
        raise ValueError(f"--alarms cannot go to {scheme}://; give a file, - or one of {known}")
    return pkgutil.resolve_name(f"{__package__}.{SINKS[scheme]}")(address, context)


def _scheme(address: str) -> str:
    found = re.match(r"\s*([a-zA-Z][a-zA-Z0-9+.-]+)://", address)
    return found[1].lower() if found else ""


class OutputSink:
    """Writes JSON Lines to standard output."""

    name = "-"

    def write(self, records: list[dict[str, Any]]) -> None:
        sys.stdout.write("".join(json.dumps(record) + "\n" for record in records))
        sys.stdout.flush()

    def flush(self) -> None:
        return None

    def close(self) -> None:
        pass
