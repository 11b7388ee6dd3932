"""The one path from a file's bytes, or an object in memory, to a `Table`."""

import io
import itertools
import json
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from tick_inhib.io.containers import arrays, packing, workbooks
from tick_inhib.io.frames import as_table
from tick_inhib.io.table import Table
from tick_inhib.io.text import decoding, logs, records, sniffing
from tick_inhib.io.text.splitting import Splitter
from tick_inhib.io.times import cells, layouts

_HEAD_LINES = 2000  # which show a text's dialect, and which columns to read
_PLACEHOLDER = "2000-01-01T00:00:00"  # for a time in the user's format, while a table is sniffed
_LEAST_WORDS = 5  # in a line with only a time of day, for it to be a message and no row
#: The last row of a W3C log before it names its columns anew, which may then be others.
_BEFORE_NEW_FIELDS = re.compile(r"(?m)^\d.*\n(?=(?:#.*\n)*#Fields:)")
Choice = TypeVar("Choice")


@dataclass(frozen=True)
class TextOptions:
    """What the user has said about a text file's layout."""

    wanted: Collection[str] = ()
    delimiter: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    pattern: str | None = None
    time_format: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.pattern is not None:
            logs.checked(self.pattern)
            if self.delimiter:
                raise ValueError("--pattern and --delimiter both say how to split a line; give one")

    @property
    def no_time(self) -> str:
        """What to say of a text in which `sniff` finds nothing."""
        if self.time_format:
            return f"it holds no row with a time in the format {self.time_format}"
        return "it holds no row with a time; for a log, see --time-format and --pattern"

    def require_rows(self, table: Table) -> None:
        if len(table):
            return
        if self.pattern:
            raise ValueError("no line fits the pattern")
        for number, why in table.broken.items():
            raise ValueError(f"{self.no_time}; {table.place(number)}: {why}")
        raise ValueError(self.no_time)

    def sniff(self, data: bytes, notes: list[str]) -> sniffing.Dialect | None:
        """The dialect that some lines in UTF-8 show, or None while they hold no row with a time."""
        if self.pattern is not None:
            return logs.by_pattern(self.pattern)
        lines = _head(data[: 4 * decoding.MAX_LINE], _HEAD_LINES).decode(errors="ignore")
        if ending := _BEFORE_NEW_FIELDS.search(lines):
            lines = lines[: ending.end()]
        rows, is_open = lines.split("\n")[:-1], self.delimiter is None and self.header is None
        if self.time_format not in (None, layouts.SERIAL):
            layout = layouts.checked(str(self.time_format))
            if is_open and (found := logs.sniff_by_layout(rows, layout, self.wanted, notes)):
                return found
            time = re.compile(rf"(?<![^\W_]){layouts.expression(layout)}(?!\d)")
            rows = [time.sub(_PLACEHOLDER, row) for row in rows]
        elif is_open and (found := logs.sniff(rows, self.wanted, notes)):
            return found
        found = sniffing.sniff(rows, self.wanted, self.delimiter, self.header, self.decimal, notes)
        if is_open and found and found.delimiter == sniffing.WHITESPACE:
            _refuse_unknown_log(rows[found.first_line :], found.has_header or bool(self.wanted))
        return found


def _refuse_unknown_log(lines: list[str], has_columns: bool) -> None:
    """Raise if lines that split at spaces look more like a log's messages than a table's rows.

    They do if their number of words varies. Unless the columns have names, they also do if most
    lines hold a level such as INFO, or a time of day without a date.
    """
    dated = [row for row in sniffing.rows_of(lines).values() if cells.DATE_LIKE.search(row[:200])]
    rows = [sniffing.split(row, sniffing.WHITESPACE) for row in dated]

    def is_entry(line: str, row: list[str]) -> bool:
        lacks_date = len(row) >= _LEAST_WORDS and "date" not in map(cells.kind_of, row)
        return lacks_date or bool(re.search(logs.LEVEL, line))

    n_entries = 0 if has_columns else sum(map(is_entry, dated, rows))
    n_usual = max(Counter(map(len, rows)).values(), default=0)
    if 2 * n_entries > len(dated) or n_usual < 0.9 * len(dated) - 1:
        raise ValueError(
            f"it looks like a log of an unknown format, with lines such as {dated[0][:60]!r}; "
            "give the format of its dates with --time-format, or --delimiter space for a table"
        )


def _head(data: bytes, n_lines: int) -> bytes:
    return b"".join(itertools.islice(io.BytesIO(data), n_lines))


def on_head(data: bytes, choose: Callable[[bytes], Choice], n_lines: int = _HEAD_LINES) -> Choice:
    """`choose` on the first lines of a text, or on all of it if those leave a doubt."""
    try:
        return choose(head := _head(data, n_lines))
    except ValueError:
        if len(head) == len(data):
            raise
        return choose(data)


def is_plain_text(head: bytes) -> bool:
    """Whether a file that begins so can be read line by line, as bytes."""
    is_wide = not json.detect_encoding(head).startswith("utf-8")
    has_returns_only = b"\r" in head[:-1] and b"\n" not in head
    return not (head.startswith(packing.BINARY) or is_wide or has_returns_only)


def last_change(source: Any) -> float | None:
    """The Unix time at which a path was last written to, if it is a file that holds anything."""
    is_file = isinstance(source, str | os.PathLike) and source != "-" and os.path.isfile(source)
    return os.path.getmtime(source) if is_file and os.path.getsize(source) else None


#: Looks at a table's first rows, and says which columns hold times or counts, and which labels.
Chooser = Callable[[Table], tuple[list[str], list[str]]]


def load(source: Any, options: TextOptions, choose: Chooser, notes: list[str]) -> Table:
    """From a path ("-" is standard input), an open file, an array or a frame.

    The table has at least the columns that `choose` gives, and no other is read from a text.
    """
    if isinstance(source, str | os.PathLike):
        source = sys.stdin.buffer if source == "-" else io.BytesIO(Path(source).read_bytes())
    if not hasattr(source, "read"):
        table = as_table(source)
    else:
        content = source.read()
        content = packing.unpack(content.encode() if isinstance(content, str) else content, notes)
        if packing.is_workbook(content):
            text, has_cells, shift = workbooks.as_text(content, options.sheet, notes)
            options = replace(options, delimiter=workbooks.DELIMITER) if has_cells else options
            table = _from_text(text.encode(errors="replace") + b"\n", options, choose, notes)
            return replace(table, place="row {}".format, serial_shift=shift)
        if options.sheet is not None:
            raise ValueError("--sheet is for a workbook, and this is none")
        if content.startswith(packing.BINARY):
            table = as_table(arrays.load(content, options.wanted, notes))
        else:
            content = decoding.decode(content, options.encoding, notes)
            if options.pattern or not records.is_document(content[: 2 * decoding.MAX_LINE]):
                return _from_text(content, options, choose, notes)
            rows = records.from_document(content.decode())
            names = records.common_fields(rows, options.wanted)
            table = Table({n: [row.get(n) for row in rows] for n in names}, place="item {}".format)
    if not len(table):
        raise ValueError("it holds no events")
    choose(table)
    return table


def _from_text(data: bytes, options: TextOptions, choose: Chooser, notes: list[str]) -> Table:
    if line := decoding.long_line(data):
        raise ValueError(f"line {line} is longer than the limit of {decoding.MAX_LINE:,} bytes")
    if not (dialect := options.sniff(data, notes)):
        raise ValueError(options.no_time if data.strip() else "it is empty")

    def choose_in(lines: bytes) -> tuple[list[str], list[str]]:
        roles = (b'"node":', b'"trial":') if dialect.delimiter == sniffing.JSON else ()
        if any(role not in lines and role in data for role in roles):
            raise ValueError("a later object has a field that these lack")
        table = Splitter(dialect, joins=True).split(lines, dialect.first_line, None, options.wanted)
        options.require_rows(table)
        return choose(table)

    splitter, (numeric, labelled) = Splitter(dialect, joins=True), on_head(data, choose_in)
    table = splitter.split(data, dialect.first_line, numeric + labelled, numeric)
    if splitter.n_comments:
        notes.append(f"Skipped {splitter.n_comments:,} comment line(s) among the rows.")
    if asides := splitter.asides:
        count, first = len(asides), asides[0]
        notes.append(f"Passed over {count:,} line(s) that start no event, from line {first} on.")
    return table
