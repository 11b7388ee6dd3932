"""Any supported file or object as a table of cells."""

import contextlib
import csv
import io
import json
import os
import re
import sys
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tick_inhib.core.util.typing import Booleans
from tick_inhib.io import decoding, layouts, logs, ragged, sniffing
from tick_inhib.io.columns import OF_A_LOG, names_time
from tick_inhib.io.containers import packing, workbooks
from tick_inhib.io.containers.packing import NPY, PARQUET, ZIP, check_growth, check_parquet
from tick_inhib.io.dates import Locate
from tick_inhib.io.frames import as_frame
from tick_inhib.io.times import WORKBOOK, WORKBOOK_1904

SNIFFED_LINES = 2000
_EXTRA = "\0extra"
_JSON_ARRAY = re.compile(r'\s*\[\s*(?:[{"]|-?\d[\d.]*(?:[eE][-+]?\d+)?\s*(?:,|\]\s*$))')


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

    def sniff(self, lines: list[str], notes: list[str]) -> sniffing.Dialect | None:
        if self.pattern is not None:
            return logs.by_pattern(self.pattern)
        may_be_log = self.delimiter is None and self.header is None
        if self.time_format not in (None, layouts.SERIAL):
            layout = layouts.checked(str(self.time_format))
            if may_be_log and (found := logs.sniff_by_layout(lines, layout, self.wanted, notes)):
                return found
            lines = logs.with_placeholders(lines, layout)
        elif may_be_log and (found := logs.sniff(lines, self.wanted, notes)):
            return found
        return sniffing.sniff(lines, self.wanted, self.delimiter, self.header, self.decimal, notes)


@dataclass
class Table:
    frame: pd.DataFrame
    locate: Locate = lambda row: f"row {row}"  # where a row lies, for a message
    delimiter: str = ""
    broken: Booleans | None = None  # rows that could not be split into the table's columns
    reason: str = ""


def is_plain_text(head: bytes) -> bool:
    """Whether a file that begins so can be read line by line, as bytes."""
    packed = head.startswith((*packing.BINARY, b"[{", b"[\n", b"[\r"))
    return not (
        packed or decoding.wide_encoding(head) or (b"\r" in head[:-1] and b"\n" not in head)
    )


def read_bytes(source: Any, notes: list[str]) -> bytes | None:
    """The content of a path ("-" is standard input) or an open file; None for anything else."""
    if isinstance(source, str | os.PathLike):
        content = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    elif hasattr(source, "read"):
        content = source.read()
        content = content.encode() if isinstance(content, str) else content
    else:
        return None
    return packing.unpack(content, notes)


def last_change(source: Any) -> float | None:
    """The Unix time at which a path was last written to, if it is a file that holds anything."""
    is_file = isinstance(source, str | os.PathLike) and source != "-" and os.path.isfile(source)
    return os.path.getmtime(source) if is_file and os.path.getsize(source) else None


def load(source: Any, options: TextOptions, notes: list[str]) -> Table:
    """From what `read_bytes` takes, a DataFrame, a Series or an array."""
    content = read_bytes(source, notes)
    return Table(as_frame(source)) if content is None else from_bytes(content, options, notes)


def from_bytes(content: bytes, options: TextOptions, notes: list[str]) -> Table:
    if packing.is_workbook(content):
        text, has_cells, first_day = workbooks.as_text(content, options.sheet, notes)
        if has_cells:
            options = replace(options, delimiter=workbooks.DELIMITER)
        table = _from_text(text, options, notes)
        kind = WORKBOOK if first_day == layouts.SERIAL_ZERO else WORKBOOK_1904
        return replace(table, delimiter=kind, locate=lambda row: f"row {table.locate(row)[5:]}")
    if options.sheet is not None:
        raise ValueError("--sheet is for a workbook, and this is none")
    if content.startswith((NPY, ZIP)):
        return Table(_from_numpy(content, options.wanted, notes))
    if content.startswith(PARQUET):
        return Table(_from_parquet(content))
    if content.startswith(packing.BINARY):
        raise ValueError("it is packed twice; unpack it first")
    return _from_text(decoding.decode(content, options.encoding, notes), options, notes)


def _from_numpy(content: bytes, wanted: Collection[str], notes: list[str]) -> pd.DataFrame:
    if content.startswith(ZIP):
        with contextlib.suppress(zipfile.BadZipFile):
            packing.check_zip(content)
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, OSError, SyntaxError, zipfile.BadZipFile) as error:
        cause = (
            "it holds Python objects, which are never loaded" if "pickle" in str(error) else error
        )
        raise ValueError(f"NumPy cannot read it: {cause}") from error
    if not arrays or not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise ValueError("it is packed twice, or holds more than arrays; unpack it first")
    check_growth(len(content), n_cells=sum(array.size for array in arrays.values()))
    if len(arrays) == 1:
        return as_frame(next(iter(arrays.values())))
    flat = {name: array for name, array in arrays.items() if array.ndim == 1}
    named = [name for name in flat if names_time(name) or name in wanted]
    if len(named) == 1 or (named and wanted):
        return as_frame({name: a for name, a in flat.items() if len(a) == len(flat[named[0]])})
    if len(flat) < len(arrays):
        raise ValueError(f"name the array of times with --time, among {', '.join(arrays)}")
    nodes = np.repeat(list(flat), [len(array) for array in flat.values()])
    notes.append("Each array of the archive was read as one node.")
    return as_frame({"time": np.concatenate(list(flat.values())), "node": nodes})


def _from_parquet(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow
    except ImportError:
        raise ImportError("reading Parquet needs pyarrow: install the extra 'parquet'") from None
    try:
        check_parquet(content)
        return as_frame(pd.read_parquet(io.BytesIO(content)))
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet data is damaged: {error}") from error


def _from_text(text: str, options: TextOptions, notes: list[str]) -> Table:
    if _JSON_ARRAY.match(text) and text.rstrip().endswith("]") and options.pattern is None:
        try:
            items = json.loads(text, parse_float=str, parse_int=str)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not JSON: {error}") from error
        records = [item if isinstance(item, dict) else {"time": item} for item in items]
        return Table(ragged.from_records(records, options.wanted), lambda row: f"item {row}")
    head = text[: 4 * decoding.MAX_LINE].split("\n", SNIFFED_LINES)
    found = options.sniff(head[:-1] if len(head) > SNIFFED_LINES else head, notes)
    if found is None:
        raise ValueError(options.no_time if text.strip() else "it is empty")
    body = text.split("\n", found.first_line)[-1] if text.count("\n") >= found.first_line else ""
    if count := len(sniffing.COMMENT.findall(body)):
        notes.append(f"Skipped {count:,} comment line(s) among the rows.")
    body = sniffing.IGNORED.sub("", body)
    if found.delimiter == sniffing.JSON:
        return _from_json_lines(body, options.wanted)
    if found.delimiter == sniffing.LOG:
        return _from_log(body, found, notes)

    def locate(row: int) -> str:
        return f"line {found.first_line + _line_of(body, found.delimiter, row)}"

    if not body.strip():
        raise ValueError("it holds no row with a time")
    body, spare = ragged.without_wide_rows(body, found.delimiter, len(found.names)), [_EXTRA]
    while True:  # rows with too many cells are marked, so the spare columns must hold them
        ragged.check_padding(body.count("\n") + 1, len(found.names + spare), len(body))
        try:
            frame = read_cells(
                io.StringIO(body), found.delimiter, found.names + spare, dtype=object
            )
            break
        except pd.errors.ParserError as error:
            if (seen := re.search(r"saw (\d+)", str(error))) and len(spare) < 1000:
                spare = [f"{_EXTRA}{n}" for n in range(2 * (int(seen[1]) - len(found.names)))]
                continue
            cause = str(error)
            if row := re.search(r"starting at row (\d+)", cause):
                line = found.first_line + int(row[1]) + 1
                cause = f"a quote opens near line {line} and never closes"
            raise ValueError(f"the table cannot be split into columns: {cause}") from error
    if not isinstance(frame.index, pd.RangeIndex):
        raise ValueError(f"{locate(0)} has more cells than the table has columns; see --delimiter")
    broken = frame[spare].fillna("").ne("").any(axis=1).to_numpy()
    reason = "it has more cells than the table has columns"
    return Table(frame[found.names], locate, found.delimiter, broken, reason)


def read_cells(buffer: Any, delimiter: str, names: list[str], **options: Any) -> pd.DataFrame:
    """Split rows into named columns. No text stands for a missing value: a node may be "NA"."""
    return pd.read_csv(
        buffer,
        sep=r"\s+" if delimiter == sniffing.WHITESPACE else delimiter,
        header=None,
        names=names,
        keep_default_na=False,
        skipinitialspace=True,
        low_memory=False,
        **options,
    )


def _from_json_lines(text: str, wanted: Collection[str]) -> Table:
    records, numbers, broken = [], [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            numbers.append(number)
            try:
                records.append(sniffing.json_record(line))
                broken.append(False)
            except ValueError:
                records.append({})
                broken.append(True)
    frame = as_frame(ragged.from_records(records, wanted))
    return Table(
        frame, lambda row: f"line {numbers[row]}", "", np.array(broken), "it is not a JSON object"
    )


def _from_log(text: str, dialect: sniffing.Dialect, notes: list[str]) -> Table:
    records, numbers, broken, asides, reason = [], [], [], [], ""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            cells, fits = logs.split(line, dialect), True
        except ValueError as error:
            cells, fits, reason = [""] * len(dialect.names), False, str(error)
        if cells is None:
            asides.append(number)
        else:
            records.append(cells)
            numbers.append(number)
            broken.append(not fits)
    if all(broken):
        raise ValueError(f"no line fits the pattern, the first being {text.lstrip()[:100]!r}")
    if asides:
        notes.append(
            f"Passed over {len(asides):,} line(s) that start no event, from line {asides[0]} on."
        )
    frame = pd.DataFrame(records, columns=dialect.names, dtype=object)
    frame.attrs[OF_A_LOG] = True
    return Table(frame, lambda row: f"line {numbers[row]}", "", np.array(broken), reason)


def _line_of(body: str, delimiter: str, row: int) -> int:
    """The line on which a row ends, counting from 1: blank lines and quoted line ends shift it."""
    lines = [line if line.strip() else "" for line in body.split("\n")]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for _ in zip(range(row + 1), filter(None, reader), strict=False):
            pass
    except csv.Error:
        pass
    return reader.line_num
