"""From chunks of lines to batches. One line is one row, so no bad line can spoil another."""

import codecs
import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from tick_inhib.core.util.typing import Document, Note
from tick_inhib.io import columns, loading
from tick_inhib.io.labels import Coded
from tick_inhib.io.table import Table
from tick_inhib.io.text import decoding, logs
from tick_inhib.io.text.sniffing import JSON, JSON_LINES, Dialect
from tick_inhib.io.text.splitting import Splitter
from tick_inhib.io.times.summer import Recent
from tick_inhib.streaming.connectors.batches import MALFORMED, Batch, Reject, Row, Schema
from tick_inhib.streaming.connectors.sources import Chunk

_PATIENCE = 20  # lines of a live source that may come before its format has to be clear
_SAMPLE = 10_000  # lines on which the format of the times is settled, if those are enough
_KEPT = 10_000  # bytes of a rejected line


class Decoder:
    def __init__(
        self, schema: Schema, options: loading.TextOptions, note: Note, messages: bool = False
    ) -> None:
        self.schema, self._options, self._note, self._messages = schema, options, note, messages
        self._splitter: Splitter | None = None  # None until the lines' dialect is known
        self._previous: Dialect | None = None  # that of the file before
        if messages:
            dialect = logs.by_pattern(options.pattern) if options.pattern else JSON_LINES
            self._splitter = Splitter(dialect, messages=True)
        self._held: list[Chunk] = []
        self._n_held = 0  # of the lines that may be rows
        self._said: set[str] = set()
        #: Each partition's latest times. They pass the end of summer time at their own pace.
        self._recent: dict[int, Recent] = {}

    @property
    def is_holding(self) -> bool:
        """Whether some lines are waiting for the format to become clear."""
        return bool(self._held)

    def decode(self, chunk: Chunk, patient: bool) -> list[Batch]:
        """With `patient`, lines are held for a while if they leave the format in doubt."""
        if chunk.fault:
            return [self._rejected(chunk, {1: chunk.fault})]
        left = []
        if chunk.fresh:
            left = self._begin_file(chunk)
            chunk = chunk._replace(data=chunk.data.removeprefix(codecs.BOM_UTF8))
        if self._splitter and self.schema.settled:
            return [self._batch(chunk)]
        return left + self._hold(chunk, patient)

    def finish(self) -> None:
        """Raise if the source has ended with its format still in doubt."""
        if self._held and not self.schema.settled:
            self._settle(self._held[-1], patient=False)

    def to_dict(self) -> Document:
        layout = self._splitter and dataclasses.asdict(self._splitter.dialect)
        return {
            "schema": self.schema.to_dict(),
            "layout": layout,
            "recent": [*self._recent.items()],
        }

    def restore(self, values: Document) -> None:
        self.schema, layout = Schema.from_dict(values["schema"]), values["layout"]
        self._splitter = Splitter(Dialect(**layout), messages=self._messages) if layout else None
        self._recent = {p: tuple(map(tuple, own)) for p, own in values.get("recent", ())}

    def _begin_file(self, chunk: Chunk) -> list[Batch]:
        """Forget the layout of the file before. Returns any of its rows that were still held."""
        if not loading.is_plain_text(chunk.data[:4096]):
            raise ValueError("a stream must be plain text, not compressed, binary or UTF-16")
        left = []
        for held in self._held:
            lines = enumerate(held.data.split(b"\n"), 1)
            rows = [n for n, line in lines if n > 1 and line.strip()]  # the first may be a header
            reason = "its file ended before the columns were clear"
            left.append(self._rejected(held, dict.fromkeys(rows, reason)))
        self._previous = self._splitter.dialect if self._splitter else self._previous
        self._splitter, self._held = None, []
        return left

    def _hold(self, chunk: Chunk, patient: bool) -> list[Batch]:
        """Keep lines until the format is clear, and then give all that were kept."""
        if self._splitter and self._messages:
            if not len(table := self._split(self._splitter, chunk)):  # they show no format
                return [self._rejected(chunk, table.broken)]
            self._n_held += len(table)
        else:
            if self._held:
                first = self._held.pop()
                numbers = [*first.numbers, *chunk.numbers]
                chunk = first._replace(data=first.data + chunk.data, numbers=numbers)
            self._n_held = len(chunk.numbers)
        self._held.append(chunk)
        if not self._settle(chunk, patient and self._n_held < _PATIENCE):
            return []
        held, self._held = self._held, []
        return list(map(self._batch, held))

    def _rejected(self, chunk: Chunk, faults: dict[int, str]) -> Batch:
        """A batch with no events, and these lines as its rejected rows."""
        describe, none = self._describer(chunk), np.empty(0, np.int64)
        rejects = [Reject(MALFORMED, why, describe(line)) for line, why in faults.items()]
        return Batch(np.empty(0), None, Coded(none, []), none, describe, rejects)

    def _settle(self, chunk: Chunk, patient: bool) -> bool:
        """Whether these lines make the format clear. Unless `patient`, a doubt is an error."""
        notes, dialect = list[str](), None

        def settle_on(data: bytes) -> None:
            table = self._split(splitter(), chunk._replace(data=data))
            self._options.require_rows(table)
            self.schema.settle(table, notes)

        try:
            known = self._splitter and self._splitter.dialect
            dialect = known or self._sniff(chunk, patient, notes)
            splitter = functools.partial(Splitter, dialect, messages=self._messages)
            if not self.schema.settled:
                loading.on_head(chunk.data, settle_on, _SAMPLE)
            elif dialect.delimiter != JSON:
                for name in self.schema.wanted:
                    columns.find(dialect.names, name, "the column")
        except ValueError as error:
            if not patient:
                raise
            self._say([f"Waiting for more rows, because {error}."] if dialect else [])
            return False
        self._splitter = splitter()
        self._say(notes)
        return True

    def _sniff(self, chunk: Chunk, patient: bool, notes: list[str]) -> Dialect:
        """A file may go on without its header, or with rows that are no use, as the last did."""
        try:
            found = self._options.sniff(self._in_utf8(chunk.data), notes)
        except ValueError:
            if not self._previous:
                raise
            found, patient = None, False
        if self._previous and not (found.has_header if found else patient):
            return dataclasses.replace(self._previous, first_line=0)
        if not found:
            raise ValueError(self._options.no_time)
        return found

    def _batch(self, chunk: Chunk) -> Batch:
        assert self._splitter is not None
        table = self._split(self._splitter, chunk, self.schema.wanted)
        if n_asides := len(self._splitter.asides):
            self._say(["Lines that start no event, as in a traceback, are passed over."])
        form = self.schema.format
        form.recent = self._recent.get(chunk.partition, form.recent)
        batch = self.schema.batch(table, self._describer(chunk))
        if self._messages:
            self._recent[chunk.partition] = form.recent
        return dataclasses.replace(batch, partition=chunk.partition, n_asides=n_asides)

    def _split(self, splitter: Splitter, chunk: Chunk, names: list[str] | None = None) -> Table:
        skipped = splitter.dialect.first_line if chunk.fresh else 0
        needed = self.schema.numeric or self.schema.wanted
        table = splitter.split(self._in_utf8(chunk.data), skipped, names, needed)
        return dataclasses.replace(table, place=functools.partial(self._place, chunk))

    def _in_utf8(self, data: bytes) -> bytes:
        data = decoding.to_utf8(data, self._options.encoding or "utf-8", notes := list[str]())
        self._say(notes)
        return data.replace(b"\r\n", b"\n") if b"\r" in data else data

    def _place(self, chunk: Chunk, line: int) -> str:
        kind = f"partition {chunk.partition}, offset" if self._messages else "line"
        return f"{kind} {chunk.numbers[line - 1]}"

    def _describer(self, chunk: Chunk) -> Callable[[int], Row]:
        """Gives each line of a chunk, by its number from 1."""
        ends = functools.cache(lambda: np.flatnonzero(np.frombuffer(chunk.data, np.uint8) == 10))

        def describe(line: int) -> Row:
            text = chunk.data[ends()[line - 2] + 1 if line > 1 else 0 : ends()[line - 1]][:_KEPT]
            shown = text.decode(errors="backslashreplace").rstrip("\r")
            return Row(self._place(chunk, line), shown)

        return describe

    def _say(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._said and len(self._said) < 100:
                self._said.add(note)
                self._note(note)
