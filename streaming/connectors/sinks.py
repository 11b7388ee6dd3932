"""Where alarms go.

To add a sink, write a class with the methods of `Sink` in a new file here, and add its line to
`SINKS`. Its constructor takes the address and a `SinkContext`.
"""

import abc
import hashlib
import itertools
import json
import os
import pkgutil
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from tick_inhib.core.util.text import printable
from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import Alarm

#: The sink for a path, and for each ``scheme://``. Each is imported only if it is used.
SINKS = {
    "": "file_sink:FileSink",
    "http": "http:open_http_sink",
    "https": "http:open_http_sink",
    "kafka": "kafka.sink:KafkaSink",
}
#: The start of a path that is probably an HTTP address with a mistake in its scheme.
_MISTYPED = re.compile(r"\s*(https?:|(localhost|[\w-]+(\.[\w-]+)+)(:\d+)?/)", re.IGNORECASE)


def alarm_record(alarm: Alarm, time: Any, change_time: Any) -> dict[str, Any]:
    """An alarm with its times as given, and an id that is the same whenever it is raised again."""
    incident = [] if alarm.incident is None else [alarm.incident]
    identity = json.dumps([alarm.key or "", alarm.index, alarm.node, alarm.kind, time, *incident])
    record = {"id": hashlib.sha256(identity.encode()).hexdigest()[:24], **alarm.to_dict()}
    return {**record, "key": alarm.key or None, "time": time, "change_time": change_time}


def sentence(record: Document, quote: Callable[[str], str] = str) -> str:
    """An alarm's record in one line, with its key and its node as `quote` gives them."""
    key = f" {quote(record['key'])}:" if record["key"] else ""
    node = f" node {quote(record['node_name'])}:" if record["node_name"] else ""
    since = "" if "incident" in record else f" (since {record['change_time']})"
    return printable(f"{record['time']}{key}{node} {record['message']}{since}")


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


class Delivery(NamedTuple):
    n_waiting: int
    problem: str | None  # why the last try failed, if it did


class Undelivered(NamedTuple):
    record: Document
    reason: str


class Courier(Sink):
    """A sink that delivers in the background. Its position holds the records that wait."""

    #: Whether it is given the ends of incidents even without --closings.
    tracks_incidents = False

    def resume(self, openings: list[Document]) -> None:
        """Hear of the incidents that are open in the checkpoint."""

    @abc.abstractmethod
    def delivery(self) -> Delivery:
        """Any thread may call it."""

    @abc.abstractmethod
    def take_undelivered(self, everything: bool = False) -> list[Undelivered]:
        """What it has given up since the last call. With `everything`, it gives up the rest."""

    @abc.abstractmethod
    def drain(self, patience: float, stopped: Callable[[], bool]) -> None:
        """Wait until all is delivered, or nothing has been for `patience` seconds."""


@dataclass(frozen=True)
class SinkContext:
    """What a sink may need besides its address."""

    positions: Document  # what each sink's `flush` gave at the checkpoint, by its name
    kafka: dict[str, str]  # the settings from --kafka-config
    folder: Path | None = None  # that of the checkpoints, if there are any
    source: str = ""  # a short name for what is watched, which holds no secret
    addresses: Sequence[str] = ()  # all that --alarms names
    _names: set[str] = field(default_factory=set)

    def new_name(self, kind: str, mark: str) -> str:
        """A name without a secret, such as "webhook 2", for the address with this `mark_of`.

        An address keeps the name that it has in the checkpoint. A new one takes the first that no
        other keeps, and so what waited for an address that it corrects.
        """
        marks = {name: (position or {}).get("mark") for name, position in self.positions.items()}
        given = set(map(mark_of, self.addresses))
        own = (name for name in marks if marks[name] == mark)
        numbered = (f"{kind} {n}" if n > 1 else kind for n in itertools.count(1))
        free = (name for name in numbered if marks.get(name) not in given)
        name = next(name for name in itertools.chain(own, free) if name not in self._names)
        self._names.add(name)
        return name


def mark_of(address: str) -> str:
    """Enough of a hash to tell a few addresses apart, and too little to guess one by.

    It leaves out a password, which may be weak enough to be guessed all the same.
    """
    without_login = re.sub("//[^/]*@", "//", address.strip(), count=1)
    return hashlib.sha256(without_login.encode(errors="replace")).hexdigest()[:6]


def is_file(address: str) -> bool:
    return address != "-" and not _scheme(address)


def open_sink(address: str, context: SinkContext) -> Sink:
    """The sink for a value of --alarms. No error quotes an address, which may hold a secret."""
    if address == "-":
        return OutputSink()
    if (
        is_file(address)
        and _MISTYPED.match(address)
        and not os.path.isdir(os.path.dirname(address))
    ):
        raise ValueError("--alarms names a file in no folder; an address starts with https://")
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
