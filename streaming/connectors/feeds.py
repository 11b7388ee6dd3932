"""Where batches come from: lines as they arrive, or a whole file put in order first."""

import bisect
import codecs
import dataclasses
import os
import stat
import sys
import zlib
from pathlib import Path
from typing import Any, Protocol

from tick_inhib.core.util.typing import Document, Note
from tick_inhib.io import loading, recordings
from tick_inhib.io.table import Table, spell
from tick_inhib.io.text import decoding, records
from tick_inhib.streaming.connectors import finished
from tick_inhib.streaming.connectors.batches import Batch, Row, Schema
from tick_inhib.streaming.connectors.decoder import Decoder
from tick_inhib.streaming.connectors.file_source import FileSource
from tick_inhib.streaming.connectors.finished import Survey
from tick_inhib.streaming.connectors.sources import PipeSource, Source

_ROWS_PER_READ = 50_000  # between two chances to checkpoint or to stop
#: Rows that are kept, in about 100 MB, to spare decoding a file twice. No result depends on it.
_MOST_KEPT = 5_000_000
_ROWS_PER_REJECT = 25  # that take as much memory as one rejected row with its text
_SORTED = "The rows are not in order of time, and were sorted."


class Feed(Protocol):
    source: Source | None
    survey: Survey | None  # of a finished file, if it was looked over
    disorder: float  # the seconds by which its rows are known to be out of order
    schema: Schema

    @property
    def is_holding(self) -> bool:
        """Whether rows have been read that no batch has carried yet."""

    def read(self, timeout: float) -> list[Batch] | None: ...

    def state(self) -> Document: ...


class LineFeed:
    def __init__(
        self, source: Source, decoder: Decoder, survey: Survey | None = None, disorder: float = 0.0
    ) -> None:
        self.source: Any = source
        self._decoder, self.schema = decoder, decoder.schema
        self.survey, self.disorder = survey, disorder

    @property
    def is_holding(self) -> bool:
        return self._decoder.is_holding

    def read(self, timeout: float) -> list[Batch] | None:
        chunks = self.source.read(timeout)
        if chunks is None:
            self._decoder.finish()
            return None
        return [batch for chunk in chunks for batch in self._decoder.decode(chunk, True)]

    def state(self) -> Document:
        state = {"position": self.source.position(), "decoder": self._decoder.to_dict()}
        return state | ({"disorder": self.disorder} if self.disorder else {})


@dataclasses.dataclass
class KeptFeed:
    """A finished file in its own order, as it was decoded when it was looked over."""

    batches: list[Batch]
    schema: Schema
    survey: Survey | None
    disorder: float
    source: Source | None = None
    is_holding: bool = False

    def read(self, timeout: float) -> list[Batch] | None:
        return [self.batches.pop(0)] if self.batches else None

    def state(self) -> Document:
        """It has no position, so it serves only a run without checkpoints."""
        return {}


class SortedFeed:
    """A finished file in order of time. Its position is a count of rows."""

    source: Source | None = None
    is_holding, disorder = False, 0.0

    def __init__(self, whole: Batch, schema: Schema, position: dict[str, Any] | None) -> None:
        self.schema, self._done, self._begun = schema, 0, False
        if position:
            self._done, self._begun = int(position["rows"]), bool(position["begun"])
        # An earlier run may have taken a row that is now seen to be far ahead.
        for rejects_strays in (schema.format.is_absolute, False):
            self._whole = finished.in_order(whole, rejects_strays)
            if not position or self.state()["position"] == position:
                break
        else:
            raise ValueError("the rows that the checkpoint has dealt with have changed since")
        self.survey: Survey | None = Survey()
        self.survey.count(self._whole)

    def read(self, timeout: float) -> list[Batch] | None:
        if self._begun and self._done >= len(self._whole.times):
            return None
        batch = self._whole.take(slice(self._done, self._done + _ROWS_PER_READ), not self._begun)
        self._done, self._begun = self._done + len(batch.times), True
        return [batch]

    def state(self) -> Document:
        checksum = zlib.crc32(self._whole.times[: self._done].tobytes())
        position = {"rows": self._done, "begun": self._begun, "checksum": checksum}
        return {"position": {"kind": "sorted", **position}}


@dataclasses.dataclass(frozen=True)
class FeedOptions:
    source: str  # a path, "-", or kafka://HOST:PORT/TOPIC
    schema: Schema
    text: loading.TextOptions
    follow: bool = False
    sort: bool = True
    kafka: dict[str, str] = dataclasses.field(default_factory=dict)
    partitions: tuple[int, ...] = ()
    checkpointed: bool = False
    reorders: bool = False  # whether the monitor puts rows in order, if their times are dates


def open_feed(options: FeedOptions, state: dict[str, Any] | None, note: Note) -> Feed:
    """Open a source at its start, or where `state` says. `note` hears how its rows are read."""
    position = state["position"] if state else None
    messages = options.source.startswith("kafka://")
    decoder = Decoder(options.schema, options.text, note, messages)
    if state and "decoder" in state:
        decoder.restore(state["decoder"])
    path = Path(options.source)
    if not messages and recordings.reader_of(options.source):
        raise ValueError(
            "it is a folder, or a recording in NWB or MATLAB, and the monitor reads only tables "
            "and logs; in Python, give a monitor the times from read_events"
        )
    piped = not messages and (options.source == "-" or _is_special(path, options.follow))
    of_file = ("file",) if options.follow else ("file", "sorted")
    kinds = ("kafka",) if messages else ("pipe",) if piped else of_file
    if position and position["kind"] not in kinds:
        raise ValueError(f"the checkpoint is of another kind of source ({position['kind']})")
    if messages:
        from tick_inhib.streaming.connectors.kafka.source import KafkaSource

        settings = options.source, options.kafka, options.partitions
        return LineFeed(KafkaSource(*settings, position, options.checkpointed), decoder)
    if not piped:
        return _open_file(options, decoder, state or {}, note)
    if sys.platform == "win32":  # its `select` waits on sockets only
        raise ValueError("a pipe cannot be monitored on Windows; write the feed to a file")
    descriptor = sys.stdin.fileno() if options.source == "-" else os.open(path, os.O_RDONLY)
    return LineFeed(PipeSource(descriptor, position), decoder)


def _is_special(path: Path, follow: bool) -> bool:
    """Whether it is anything but a file. One that is followed need not be there yet."""
    try:
        return not stat.S_ISREG(path.stat().st_mode)
    except FileNotFoundError:
        if follow:
            return False
        raise


def _has_lines(path: Path, options: FeedOptions) -> bool:
    """Whether it is plain text with one row to a line, or not there yet."""
    try:
        with path.open("rb") as file:
            head = file.read(2 * decoding.MAX_LINE)
    except FileNotFoundError:
        return True
    head = head.lstrip(b"\0") if head.startswith(b"\0" * 4) else head
    may_be_document = not options.text.pattern and not (options.follow and head.startswith(b"{"))
    is_document = may_be_document and records.is_document(head.removeprefix(codecs.BOM_UTF8))
    return loading.is_plain_text(head[:4096]) and not is_document


def _open_file(options: FeedOptions, decoder: Decoder, state: Document, note: Note) -> Feed:
    """A finished file is looked over first. It is read whole only if it is packed or shuffled."""
    path, position = Path(options.source), state.get("position")
    resumed, disorder = position and position["kind"], float(state.get("disorder", 0.0))
    if options.text.sheet is not None or not _has_lines(path, options):
        if options.follow:
            raise ValueError("only plain text can be followed, not compressed, binary or UTF-16")
        return SortedFeed(_read_table(path, options, note), options.schema, position)
    survey, kept = None, None
    if not options.follow and resumed != "sorted" and not (resumed and decoder.schema.settled):
        survey, kept = _look_over(path, options, decoder)
    if resumed == "sorted" or (survey and not resumed and _needs_sorting(survey, options, decoder)):
        note(_SORTED)
        whole, kept = finished.joined(kept or list(finished.batches_of(path, decoder))), None
        return SortedFeed(whole, decoder.schema, position)
    if survey and options.sort and (disorder := min(survey.disorder, finished.MOST_DISORDER)):
        note(_SORTED)
    if kept and not options.checkpointed:
        return KeptFeed(kept, decoder.schema, survey, disorder)
    source = FileSource(path, options.follow, position)
    return LineFeed(source, decoder, survey, 0.0 if options.follow else disorder)


def _look_over(
    path: Path, options: FeedOptions, decoder: Decoder
) -> tuple[Survey, list[Batch] | None]:
    """Read a finished text file. Its batches are kept if they are few, or have to be sorted."""
    survey, size = Survey(), 0
    kept: list[Batch] | None = []
    for batch in finished.batches_of(path, decoder):
        survey.count(batch)
        if options.reorders and decoder.schema.format.is_absolute and not options.sort:
            kept = None  # a `FeedMonitor` that is given its lateness needs only the format
            break
        survey.follow(batch.times)
        size += len(batch.times) + _ROWS_PER_REJECT * len(batch.rejects)
        fits = size <= _MOST_KEPT or _needs_sorting(survey, options, decoder)
        kept = [*kept, batch] if fits and kept is not None else None
    decoder.schema.format.rewind()
    return survey, kept


def _needs_sorting(survey: Survey, options: FeedOptions, decoder: Decoder) -> bool:
    """Whether a file's order is too poor for its monitor to put right as it reads."""
    reorders = options.reorders and decoder.schema.format.is_absolute
    return options.sort and not survey.is_ordered and (survey.is_shuffled or not reorders)


def _read_table(path: Path, options: FeedOptions, note: Note) -> Batch:
    notes, schema = list[str](), options.schema
    schema.format.exact = True

    def choose(head: Table) -> tuple[list[str], list[str]]:
        """All columns are read, because a rejected row is written out whole."""
        time, taken = schema.find_columns(head, [])
        numeric = [*time, taken["count"]] if "count" in taken else time
        return numeric, [name for name in head.columns if name not in numeric]

    table = loading.load(path, options.text, choose, notes)
    schema.settle(table, notes)
    for message in notes:
        note(message)

    def describe(number: int) -> Row:
        if number in table.broken:
            return Row(table.place(number), "")
        row = bisect.bisect_left(table.numbers(), number)
        cells = (spell(table[name][row].as_py()) for name in table.columns)
        return Row(table.place(number), ",".join(cells))

    return schema.batch(table, describe)
