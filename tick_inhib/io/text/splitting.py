"""From lines to named columns, for a finished file and a live feed alike.

Arrow splits a block of lines at once. A block that it cannot take whole, because of a comment or a
bad row, is cut smaller until few lines are left. Those are split one by one, to the same cells.
"""

import csv
import functools
import io
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tick_inhib.core.util.typing import Integers
from tick_inhib.io.columns import unique
from tick_inhib.io.table import Table, as_column
from tick_inhib.io.text import logs, records, sniffing
from tick_inhib.io.text.decoding import MAX_LINE, long_line
from tick_inhib.io.text.sniffing import JSON, LOG, WHITESPACE, Dialect

#: Bytes in a block. Below the first, Arrow's setting up costs more than it saves.
_SMALL, _LARGE = 1 << 11, 1 << 22
#: Cells that short rows may be padded to, or repeated lines may grow to; more in a larger text.
_FREE_CELLS, _CELLS_PER_BYTE = 10_000_000, 10
#: A line may be a comment, or have no cell that is filled, only if it starts with one of these
#: bytes, and then only if it matches this.
_ODD_STARTS = np.isin(np.arange(256), list(b'\n \t,;|"#/%'))
_ODD_LINE = r'^(?:[ \t]*(?:"?#|//|% )|[ \t,;|"]*$)'
_Block = tuple[pa.Table, Sequence[int]]  # rows, and the numbers of their lines


class Splitter:
    """With `joins`, a quoted cell may span lines. With `messages`, no line is a comment."""

    def __init__(self, dialect: Dialect, joins: bool = False, messages: bool = False) -> None:
        self.dialect, self._joins, self._messages = dialect, joins, messages
        self._last_event = pa.array([""])  # a line, for "last message repeated"

    def split(
        self, data: bytes, skipped: int, names: list[str] | None, needed: Collection[str] = ()
    ) -> Table:
        """Split whole lines of UTF-8 into the columns `names`, after the first `skipped` lines.

        `needed` lists those of the `names` that hold times or counts. If `names` is None, every
        column is given; for JSON, that means the common fields and any that are `needed`.

        Lines count from 1. After the call, `asides` lists the lines of a log that start no event,
        and `n_comments` counts the comment lines.
        """
        self._names, self._needed = names or self.dialect.names, needed
        self._broken, self.asides, self.n_comments = dict[int, str](), list[int](), 0
        self._spare, width = max(_FREE_CELLS, _CELLS_PER_BYTE * len(data)), len(self._names)
        if width > _CELLS_PER_BYTE and width * (n_lines := data.count(b"\n")) > self._spare:
            raise ValueError(
                f"most rows have far fewer cells than the widest, and {n_lines:,} rows of "
                f"{width:,} cells are above the limit of {_FREE_CELLS:,} for such a table"
            )
        file, blocks = io.BytesIO(data), list[_Block]()
        self._line = sum(1 for _ in itertools.islice(file, skipped))
        # A size of 0 gives one line. JSON's first is split alone, to keep its time's spelling.
        size = 0 if self.dialect.delimiter == JSON else _LARGE
        while width and (at := file.tell()) < len(data):
            block = data[at : data.index(b"\n", min(at + size, len(data) - 1)) + 1]
            if found := self._at_once(block):
                file.seek(at + len(block))
            elif (size := min(size, len(block))) > _SMALL:
                size //= 4
                continue
            blocks.append(found or self._one_by_one(file, at + len(block)))
            size = min(2 * size or _LARGE, _LARGE)
        blocks = blocks or [self._one_by_one(file, len(data))]
        table, lines = pa.concat_tables(rows for rows, _ in blocks), [own for _, own in blocks]
        numbers = functools.cache(lambda: np.concatenate([np.array(own, int) for own in lines]))
        columns = dict(zip(table.column_names, table.columns, strict=True))
        return Table(columns, numbers, "line {}".format, self._broken, self.dialect.delimiter)

    def _at_once(self, block: bytes) -> _Block | None:
        """None unless Arrow finds one row in each line, and none that needs a closer look."""
        if self.dialect.delimiter == LOG:
            return self._of_a_log(block)
        if len(block) < _SMALL / 2 or b"\0" in block or b"\r" in block or long_line(block):
            return None
        codes = np.frombuffer(block, np.uint8)
        firsts = np.append(codes[0], codes[1:][np.flatnonzero(codes[:-1] == ord("\n"))])
        try:
            if self.dialect.delimiter != JSON:
                table = self._of_a_table(block, bool(_ODD_STARTS[firsts].any()))
            else:
                are_objects = (firsts == ord("{")).all()
                table = are_objects and records.in_arrow(block, self._names, self._needed)
        except (ValueError, pa.ArrowException, RecursionError):
            return None
        if not table or len(table) != len(firsts):
            return None
        self._line += len(table)
        return table, range(self._line - len(table) + 1, self._line + 1)

    def _of_a_table(self, block: bytes, has_odd_start: bool) -> pa.Table | None:
        delimiter = self.dialect.delimiter
        if has_odd_start and _has(block[:-1], f"(?m){_ODD_LINE}"):
            return None
        has_runs = delimiter == WHITESPACE and _has(block, r"(?m)\t|^ | \s")
        if b'"' in block:  # Arrow allows no space before a quote, and closes one that is left open
            is_open = block.count(b'"', block.rfind(b"\n", 0, -1) + 1) % 2
            if has_runs or is_open or _has(block, rf'(?m)(?:^|{re.escape(delimiter)}) +"'):
                return None
        elif has_runs:
            block = b"\n".join(map(b" ".join, map(bytes.split, block.split(b"\n"))))
        names, kinds = self.dialect.names, dict.fromkeys(self._names, pa.string())
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(block), column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=kinds, include_columns=self._names, check_utf8=False
            ),
        )
        if any(cell != cell.strip() for row in table[:1].to_pylist() for cell in row.values()):
            table = pa.table(list(map(pc.utf8_trim_whitespace, table.columns)), self._names)
        has_header = self.dialect.has_header and pc.index(table[0], self._names[0]).as_py() >= 0
        return None if has_header else table

    def _of_a_log(self, block: bytes) -> _Block:
        dialect = self.dialect
        texts = pc.split_pattern(pa.array([block[:-1]], pa.string()), "\n").flatten()
        if b"\x1b" in block:
            texts = pc.replace_substring_regex(texts, logs.COLOUR, "")
        fits = pc.binary_length(texts).to_numpy() <= MAX_LINE
        if dialect.fields:
            fits &= pc.match_substring_regex(texts, dialect.pattern).to_numpy(False)
        else:
            matches = list(map(re.compile(dialect.pattern).search, texts.to_pylist()))
            fits &= np.array(matches, bool)
        odd = fits & pc.match_substring_regex(texts, _ODD_LINE).to_numpy(False)
        fits[odd] = [not self._is_ignored(line) for line in texts.filter(odd).to_pylist()]
        numbers, self._line = np.arange(len(texts)) + self._line + 1, self._line + len(texts)
        others = texts.filter(~fits).to_pylist()
        for number, line in zip(numbers[~fits].tolist(), others, strict=True):
            self._cells(number, line, None)
        events, numbers = texts.filter(fits), numbers[fits]
        if not dialect.fields:
            kept: list[Any] = list(itertools.compress(matches, fits.tolist()))
            return pa.table({n: as_column([m[n] for m in kept]) for n in self._names}), numbers
        sources, rows = events, None
        if "program" in dialect.names and b" message repeated " in block:
            sources, rows = self._repeats(events, numbers)
        self._last_event = sources[-1:] if len(sources) else self._last_event
        own = {name: events if name in ("time", "host") else sources for name in self._names}
        table = pa.table({name: logs.extract(own[name], dialect, name) for name in own})
        return (table, numbers) if rows is None else (table.take(rows), numbers[rows])

    def _repeats(self, events: pa.Array, numbers: Integers) -> tuple[pa.Array, Integers]:
        """The line that each of syslog's stands for, and the rows, each as often as it counts."""
        lasts, said = pc.extract_regex(events, logs.REPEATS).flatten()
        counts = said.fill_null("1").cast(pa.int64()).to_numpy().copy()
        rows = np.arange(len(events))
        for row in np.flatnonzero(counts > 1).tolist():
            if counts[row] > self._spare:
                counts[row], self._broken[int(numbers[row])] = 0, "it is repeated too many times"
            self._spare -= int(counts[row])
        own = np.where(pc.equal(lasts.fill_null(""), "").to_numpy(False), rows + 1, 0)
        sources = pa.concat_arrays([self._last_event, events]).take(np.maximum.accumulate(own))
        return sources, rows.repeat(counts)

    def _one_by_one(self, file: io.BytesIO, stop: int) -> _Block:
        def following() -> Iterator[str]:
            for line in file:
                self._line += 1
                yield line.decode()

        found, lines = {}, following()
        while file.tell() < stop:
            line, number = next(lines)[:-1], self._line
            if (cells := self._cells(number, line, lines if self._joins else None)) is not None:
                found[number] = cells
        rows = list(found.values())
        names = self._names or records.common_fields(rows, self._needed)
        return pa.table({n: as_column([row.get(n) for row in rows]) for n in names}), list(found)

    def _is_ignored(self, line: str) -> bool:
        return not self._messages and (not line.strip() or bool(sniffing.IGNORED.match(line)))

    def _cells(self, number: int, line: str, following: Iterator[str] | None) -> Any:
        """A line's cells by name; or None, and then the line is accounted for."""
        dialect = self.dialect
        try:
            if self._is_ignored(line):
                self.n_comments += bool(sniffing.COMMENT.match(line))
                if line.startswith("#Fields:") and dialect.has_header and dialect.names:
                    names = sniffing.names_in_comment(line, dialect.delimiter)
                    self.dialect = replace(dialect, names=unique(names))  # they may have changed
            elif len(line) > MAX_LINE:
                raise ValueError(f"it is longer than {MAX_LINE:,} bytes")
            elif not line.strip():
                raise ValueError("it is empty, as a tombstone is")
            elif dialect.delimiter == JSON:
                return records.from_line(line)
            elif dialect.delimiter == LOG:
                if not re.match(dialect.aside, line):
                    raise ValueError("it does not fit the log's pattern")
                self.asides.append(number)
            elif "\0" in line:
                raise ValueError("it holds a zero byte")
            else:
                return self._row(line, following)
        except csv.Error:
            raise ValueError(f"a quote opens near line {number} and never closes") from None
        except ValueError as error:
            self._broken[number] = str(error)
        return None

    def _row(self, line: str, following: Iterator[str] | None) -> dict[str, str] | None:
        """The cells in a line of a table; None if it repeats the header."""
        delimiter, names = self.dialect.delimiter, self.dialect.names
        if delimiter == WHITESPACE and len(line.split()) == len(names):
            following = None  # the row is whole, and a web server logs a quote as it came
        if any((cells := sniffing.split(line, delimiter, following))[len(names) :]):
            raise ValueError("it has more cells than the table has columns")
        is_header = self.dialect.has_header and cells == names
        return None if is_header else dict(zip(names, cells, strict=False))


def _has(block: bytes, pattern: str) -> bool:
    return pc.match_substring_regex(block, pattern).as_py()
