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
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tick_inhib.core.util.typing import Booleans
from tick_inhib.io import decoding, ragged, sniffing
from tick_inhib.io.columns import names_time
from tick_inhib.io.dates import Locate
from tick_inhib.io.frames import as_frame
from tick_inhib.io.packing import GZIP, NPY, PARQUET, ZIP, check_growth, check_parquet, decompress

SNIFFED_LINES = 2000
_EXTRA = "\0extra"


@dataclass(frozen=True)
class TextOptions:
    """What the user has said about a text file's layout."""

    wanted: Collection[str] = ()
    delimiter: str | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def sniff(self, lines: list[str], notes: list[str]) -> sniffing.Dialect | None:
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
    packed = head.startswith((NPY, ZIP, PARQUET, GZIP, b"[{", b"[\n", b"[\r"))
    return not (
        packed or decoding.wide_encoding(head) or (b"\r" in head[:-1] and b"\n" not in head)
    )


def read_bytes(source: Any) -> bytes | None:
    """The content of a path ("-" is standard input) or an open file; None for anything else."""
    if isinstance(source, str | os.PathLike):
        content = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    elif hasattr(source, "read"):
        content = source.read()
        content = content.encode() if isinstance(content, str) else content
    else:
        return None
    return decompress(content) if content.startswith(GZIP) else content


def load(source: Any, options: TextOptions, notes: list[str]) -> Table:
    """From what `read_bytes` takes, a DataFrame, a Series or an array."""
    content = read_bytes(source)
    return Table(as_frame(source)) if content is None else from_bytes(content, options, notes)


def from_bytes(content: bytes, options: TextOptions, notes: list[str]) -> Table:
    if content.startswith((NPY, ZIP)):
        return Table(_from_numpy(content, options.wanted, notes))
    if content.startswith(PARQUET):
        return Table(_from_parquet(content))
    return _from_text(decoding.decode(content, options.encoding, notes), options, notes)


def _from_numpy(content: bytes, wanted: Collection[str], notes: list[str]) -> pd.DataFrame:
    if content.startswith(ZIP):
        with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as file:
            check_growth(len(content), sum(member.file_size for member in file.infolist()))
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, OSError, SyntaxError, zipfile.BadZipFile) as error:
        cause = (
            "it holds Python objects, which are never loaded" if "pickle" in str(error) else error
        )
        raise ValueError(f"NumPy cannot read it: {cause}") from error
    if not arrays or not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise ValueError(
            "it is a zip archive and not NumPy's; unpack it, or save a workbook as CSV"
        )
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
    if re.match(r"\s*\[\s*[-{\"\d]", text) and text.rstrip().endswith("]"):
        try:
            items = json.loads(text, parse_float=str, parse_int=str)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not JSON: {error}") from error
        records = [item if isinstance(item, dict) else {"time": item} for item in items]
        return Table(ragged.from_records(records, options.wanted), lambda row: f"item {row}")
    head = text[: 4 * decoding.MAX_LINE].split("\n", SNIFFED_LINES)
    found = options.sniff(head[:-1] if len(head) > SNIFFED_LINES else head, notes)
    if found is None:
        raise ValueError("it holds no row with a time" if text.strip() else "it is empty")
    body = text.split("\n", found.first_line)[-1] if text.count("\n") >= found.first_line else ""
    if count := len(sniffing.COMMENT.findall(body)):
        notes.append(f"Skipped {count:,} comment line(s) among the rows.")
    body = sniffing.IGNORED.sub("", body)
    if found.delimiter == sniffing.JSON:
        return _from_json_lines(body, options.wanted)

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
