"""From chunks of lines to batches. One line is one row, so no bad line can spoil another."""

import codecs
import dataclasses
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from tick_inhib.core.util.typing import Document, Note
from tick_inhib.io import columns, decoding, logs, ragged, sniffing, tables
from tick_inhib.io.columns import Coded
from tick_inhib.io.sniffing import Dialect
from tick_inhib.streaming.connectors.batches import MALFORMED, Batch, Reject, Row, Schema
from tick_inhib.streaming.connectors.sources import Chunk

_PATIENCE = 20  # lines of a live source that may come before its format has to be clear
_SAMPLE = 10_000  # lines on which the columns are settled, if those are enough
_VERBATIM: Document = {"skip_blank_lines": False, "na_filter": False}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # later ones always round correctly
    _VERBATIM["float_precision"] = "round_trip"
_KEPT = 10_000  # characters of a rejected line


class Decoder:
    def __init__(
        self, schema: Schema, options: tables.TextOptions, note: Note, messages: bool = False
    ) -> None:
        self.schema, self._options, self._note, self._messages = schema, options, note, messages
        self.dialect = Dialect(sniffing.JSON, [], 0, True) if messages else None
        if messages and options.pattern is not None:
            self.dialect = logs.by_pattern(options.pattern)
        self._previous: Dialect | None = None
        self._held: list[Chunk] = []
        self._n_held = 0  # of the lines that may be rows
        self._said: set[str] = set()

    @property
    def is_holding(self) -> bool:
        """Whether some lines are waiting for the format to become clear."""
        return bool(self._held)

    def decode(self, chunk: Chunk, patient: bool) -> list[Batch]:
        """With `patient`, lines are held for a while if they leave the format in doubt."""
        if chunk.fault:
            return [self._rejected(chunk, {0: chunk.fault})]
        left = self._begin_file(chunk) if chunk.fresh else []
        if chunk.fresh:
            chunk = chunk._replace(data=chunk.data.removeprefix(codecs.BOM_UTF8))
        if self.dialect and self.schema.settled:
            return [self._batch(chunk)]
        return left + self._hold(chunk, patient)

    def finish(self) -> None:
        """Raise if the source has ended with its format still in doubt."""
        if self._held and not self.schema.settled:
            self._settle(self._held[-1])

    def to_dict(self) -> Document:
        return {
            "schema": self.schema.to_dict(),
            "layout": self.dialect and dataclasses.asdict(self.dialect),
        }

    def restore(self, values: Document) -> None:
        self.schema = Schema.from_dict(values["schema"])
        self.dialect = Dialect(**values["layout"]) if values["layout"] else None

    def _begin_file(self, chunk: Chunk) -> list[Batch]:
        """Forget the layout of the file before. Returns any of its rows that were still held."""
        if not tables.is_plain_text(chunk.data[:4096]):
            raise ValueError("a stream must be plain text, not compressed, binary or UTF-16")
        left = []
        for held in self._held:
            lines = enumerate(held.data.split(b"\n"))
            rows = [n for n, line in lines if n and line.strip()]  # the first may be a header
            reason = "its file ended before the columns were clear"
            left.append(self._rejected(held, dict.fromkeys(rows, reason)))
        self._previous, self.dialect, self._held = self.dialect or self._previous, None, []
        return left

    def _hold(self, chunk: Chunk, patient: bool) -> list[Batch]:
        """Keep lines until the format is clear, and then give all that were kept."""
        if self._messages:
            faults = self._split(chunk, [])[2]
            if len(faults) == len(chunk.numbers):  # they say nothing about the format
                return [self._rejected(chunk, faults)]
            self._n_held += len(chunk.numbers) - len(faults)
        else:
            if self._held:
                first = self._held.pop()
                numbers = [*first.numbers, *chunk.numbers]
                chunk = first._replace(data=first.data + chunk.data, numbers=numbers)
            self._n_held = len(chunk.numbers)
        self._held.append(chunk)
        try:
            self._settle(chunk, patient := patient and self._n_held < _PATIENCE)
        except ValueError as error:
            if not patient:
                raise
            if self.dialect:
                self._say([f"Waiting for more rows, because {error}."])
            self.dialect = self.dialect if self._messages else None
            return []
        held, self._held = self._held, []
        return list(map(self._batch, held))

    def _rejected(self, chunk: Chunk, faults: dict[int, str]) -> Batch:
        """A batch with no events, and these lines as its rejected rows."""
        lines, none = chunk.data.split(b"\n"), np.empty(0, np.int64)
        rejects = [
            Reject(MALFORMED, why, self._row(chunk, n, lines[n])) for n, why in faults.items()
        ]
        return Batch(np.empty(0), None, Coded(none, []), none, lambda n: rejects[n].row, rejects)

    def _settle(self, chunk: Chunk, patient: bool = False) -> None:
        notes: list[str] = []
        if self.dialect is None:
            head = [
                line[:_KEPT]
                for line in self._text(chunk.data[: 4 * decoding.MAX_LINE]).split("\n")[:-1]
            ]
            try:
                found = self._options.sniff(head[:2000], notes)
            except ValueError:
                if not self._previous:
                    raise
                found, patient = None, False
            # A file may go on without its header, or with rows that are no use.
            if self._previous and not (found.has_header if found else patient):
                found = dataclasses.replace(self._previous, first_line=0)
            if found is None:
                raise ValueError(self._options.no_time)
            self.dialect = found
        if not self.schema.settled:
            *lines, rest = chunk.data.split(b"\n", _SAMPLE)
            try:
                self._settle_schema(chunk._replace(data=b"\n".join([*lines, b""])), notes)
            except ValueError:
                if not rest:
                    raise
                self._settle_schema(chunk, notes)
        elif self.dialect.delimiter != sniffing.JSON:
            for name in self.schema.wanted:
                columns.find(self.dialect.names, name, "the column")
        self._say(notes)

    def _settle_schema(self, chunk: Chunk, notes: list[str]) -> None:
        frame, rows, faults = self._split(chunk, None)
        good = [n for n in range(len(frame)) if n not in faults]
        if not good or self.dialect is None:
            is_log = self._options.pattern is not None
            raise ValueError(
                "no line fits the pattern" if is_log else "it holds no row with a time"
            )
        frame.attrs[columns.OF_A_LOG] = self.dialect.delimiter == sniffing.LOG

        def locate(row: int) -> str:
            return self._row(chunk, rows[good[row]], b"").place

        self.schema.settle(
            frame.iloc[good].reset_index(drop=True), locate, self.dialect.delimiter, notes
        )

    def _batch(self, chunk: Chunk) -> Batch:
        if chunk.fresh and self.dialect:
            skipped = self.dialect.first_line
            chunk = Chunk(
                chunk.data.split(b"\n", skipped)[-1], chunk.numbers[skipped:], chunk.partition
            )
        frame, faults = self._split_quickly(chunk), dict[int, str]()
        rows: Any = range(len(chunk.numbers))
        if frame is None:
            frame, rows, faults = self._split(chunk, self.schema.wanted)
        ends: list[Any] = []

        def describe(row: int) -> Row:
            if not ends:
                ends.append(np.flatnonzero(np.frombuffer(chunk.data, np.uint8) == 10))
            line = rows[row]
            return self._row(
                chunk, line, chunk.data[ends[0][line - 1] + 1 if line else 0 : ends[0][line]]
            )

        is_log = self.dialect is not None and self.dialect.delimiter == sniffing.LOG
        n_lines = sum(bool(line.strip()) for line in chunk.data.split(b"\n")) if is_log else 0
        batch, n_asides = self.schema.batch(frame, describe, faults), max(n_lines - len(rows), 0)
        return dataclasses.replace(batch, partition=chunk.partition, n_asides=n_asides)

    def _split_quickly(self, chunk: Chunk) -> pd.DataFrame | None:
        """All lines at once, if each is a plain row of the table."""
        found, schema, data = self.dialect, self.schema, chunk.data
        assert found is not None
        if found.delimiter in (sniffing.WHITESPACE, sniffing.LOG) or len(chunk.numbers) < 50:
            return None
        if found.delimiter == sniffing.JSON:
            records = None if _has_long_line(data) else sniffing.flat_json_records(self._text(data))
            if records is None:
                return None
            cells = {name: [record.get(name) for record in records] for name in schema.wanted}
            return pd.DataFrame(cells, dtype=object)
        delimiter, per_row = found.delimiter.encode(), len(found.names) - 1
        regular = data.count(delimiter) == per_row * len(chunk.numbers)
        regular &= data.count(delimiter, 0, data.find(b"\n")) == per_row  # pandas pads to the first
        if not regular or any(mark in data for mark in (b'"', b"#", b"\0")):
            return None
        kinds: dict[str, Any] = dict.fromkeys(found.names, object)
        kinds |= {name: "category" for name in (schema.node, schema.key) if name}
        numeric = schema.format.kind == "number" and schema.format.decimal != ","
        if numeric:
            del kinds[schema.time[0]]
        options = {"dtype": kinds, "encoding": self._options.encoding, **_VERBATIM}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                frame = tables.read_cells(io.BytesIO(data), found.delimiter, found.names, **options)
        except (ValueError, pd.errors.ParserWarning):
            return None
        plain = isinstance(frame.index, pd.RangeIndex) and len(frame) == len(chunk.numbers)
        if numeric:
            plain = plain and frame[schema.time[0]].dtype.kind in "if"
        return frame if plain and not _has_long_line(data) else None

    def _split(
        self, chunk: Chunk, names: list[str] | None
    ) -> tuple[pd.DataFrame, list[int], dict[int, str]]:
        """Line by line: the cells, the line that each row is from, and the rows that are broken."""
        found = self.dialect
        assert found is not None
        records, rows, faults = [], list[int](), {}
        header = found.names if found.has_header else None
        width, is_json = len(found.names), found.delimiter == sniffing.JSON
        if names is None and not is_json:
            ragged.check_padding(chunk.data.count(b"\n"), width, len(chunk.data))
        kept = [n for n, name in enumerate(found.names) if names is None or name in names]
        for n, line in enumerate(self._text(chunk.data).split("\n")[:-1]):
            title = chunk.fresh and n < found.first_line
            if not self._messages and (title or not line.strip() or sniffing.IGNORED.match(line)):
                continue
            record: Any = {} if is_json else [""] * len(kept)
            try:
                if len(line) > decoding.MAX_LINE:
                    raise ValueError(f"it is longer than {decoding.MAX_LINE:,} bytes")
                if not line.strip():
                    raise ValueError("it is empty, as a tombstone is")
                if is_json:
                    record = sniffing.json_record(line)
                elif found.delimiter == sniffing.LOG:
                    if (cells := logs.split(line, found)) is None:
                        self._say(
                            ["Lines that start no event, as in a traceback, are passed over."]
                        )
                        continue
                    record = [cells[c] for c in kept]
                elif (cells := sniffing.split(line, found.delimiter)) == header:
                    continue
                elif any(cells[width:]) or "\0" in line:
                    raise ValueError("it does not split into the table's columns")
                else:
                    record = [cells[c] if c < len(cells) else "" for c in kept]
            except ValueError as error:
                faults[len(rows)] = str(error)
            records.append(record)
            rows.append(n)
        if is_json and names is None:
            return ragged.from_records(records, self.schema.wanted), rows, faults
        names = names if is_json else [found.names[c] for c in kept]
        return pd.DataFrame(records, columns=names, dtype=object), rows, faults

    def _text(self, data: bytes) -> str:
        try:
            text = data.decode(self._options.encoding or "utf-8")
        except UnicodeError:
            text = "\n".join(map(self._line, data.split(b"\n")))
        return text.replace("\r\n", "\n")

    def _line(self, data: bytes) -> str:
        try:
            return data.decode(self._options.encoding or "utf-8")
        except UnicodeError:
            self._say(
                ["Some lines are not UTF-8 and were read as Windows-1252; --encoding overrides."]
            )
            return data.decode("cp1252", "backslashreplace")

    def _row(self, chunk: Chunk, line: int, data: bytes) -> Row:
        number = chunk.numbers[line]
        place = (
            f"partition {chunk.partition}, offset {number}" if self._messages else f"line {number}"
        )
        return Row(place, data[:_KEPT].decode(errors="backslashreplace").rstrip("\r\n"))

    def _say(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._said and len(self._said) < 100:
                self._said.add(note)
                self._note(note)


def _has_long_line(data: bytes) -> bool:
    """True if a line may be over the limit; a false alarm only costs time."""
    step = decoding.MAX_LINE // 2
    return any(data.find(b"\n", start, start + step) < 0 for start in range(0, len(data), step))
