"""Unpacking, with a limit that keeps a small file from filling the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from tick_inhib.core.util.text import listed
from tick_inhib.io.decoding import MAX_LINE

GZIP, NPY, ZIP, PARQUET = b"\x1f\x8b", b"\x93NUMPY", b"PK\x03\x04", b"PAR1"
BZIP2, XZ = tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), b"\xfd7zXZ\0"
XLS = b"\xd0\xcf\x11\xe0"
BINARY = GZIP, *BZIP2, XZ, NPY, ZIP, PARQUET, XLS
_COMPRESSORS: list[tuple[Any, str, Callable[[Any], Any]]] = [
    (GZIP, "gzip", gzip.open),
    (BZIP2, "bzip2", bz2.open),
    (XZ, "xz", lzma.open),
]
#: What a damaged compressed file raises.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)
#: In a zip archive: what an operating system leaves there, and what tells about the data.
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^/.][^/]*$|Thumbs\.db$|desktop\.ini$)")
_ABOUT = re.compile(r"(^|/)(read_?me|licen[cs]e|citation)[^/]*$|\.(md|pdf)$", re.IGNORECASE)
#: What any packed file may hold, and what a larger one may hold for each of its bytes. Times differ
#: from row to row, so real tables pack far less well: flights have 8 bytes and a cell to one.
_FREE_BYTES, _BYTES_PER_BYTE = 100_000_000, 200
_FREE_CELLS, _CELLS_PER_BYTE = 10_000_000, 20
_PART = 8 * MAX_LINE  # bytes
_ENDS_A_CELL = list(b"\n,;|\t")


def check_growth(n_packed: int, n_bytes: int = 0, n_cells: int = 0) -> None:
    """Raise if `n_packed` bytes unpack to too much."""
    for count, free, ratio, what in (
        (n_bytes, _FREE_BYTES, _BYTES_PER_BYTE, "bytes"),
        (n_cells, _FREE_CELLS, _CELLS_PER_BYTE, "cells"),
    ):
        if count > max(free, ratio * n_packed):
            raise ValueError(
                f"it unpacks to over {free:,} {what}, and to over the limit of {ratio} for each "
                "packed byte; if that is as it should be, unpack it or save fewer columns"
            )


def check_zip(content: bytes) -> None:
    """For an archive that a library unpacks. Its directory gives the sizes."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_growth(len(content), sum(member.file_size for member in archive.infolist()))


def unpack(content: bytes, notes: list[str]) -> bytes:
    """What a compressed file or a zip archive of one table holds; any other content as it is."""
    packed = io.BytesIO(content)
    name, opener = next((c[1:] for c in _COMPRESSORS if content.startswith(c[0])), ("zip", None))
    try:
        if opener:
            return _read(opener(packed), packed.tell)
        if not content.startswith(ZIP) or is_workbook(content):
            return content
        with zipfile.ZipFile(packed) as archive:
            if member := _only_table(archive, notes):
                return _read(archive.open(member), lambda: min(member.compress_size, len(content)))
            return content
    except RuntimeError as error:  # which is also that of a method that Python lacks
        cause = "it has a password" if "password" in str(error) else error
        raise ValueError(f"the zip archive cannot be unpacked: {cause}") from error
    except (*DAMAGE, zipfile.BadZipFile) as error:
        raise ValueError(f"the {name} data is damaged: {error}") from error


def is_workbook(content: bytes) -> bool:
    if not content.startswith(ZIP):
        return content.startswith(XLS)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError):
        return False
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= names:
        raise ValueError("it is a workbook in .xlsb or OpenDocument; save it as .xlsx or CSV")
    return "xl/workbook.xml" in names


def _only_table(archive: zipfile.ZipFile, notes: list[str]) -> zipfile.ZipInfo | None:
    """None for NumPy's archive of arrays."""
    files = [m for m in archive.infolist() if not (m.is_dir() or _LITTER.search(m.filename))]
    if files and all(member.filename.endswith(".npy") for member in files):
        return None
    tables = [member for member in files if not _ABOUT.search(member.filename)] or files
    if len(tables) != 1:
        names = listed([member.filename for member in tables]) or "no file"
        raise ValueError(f"a zip archive must hold one table, and this holds {names}")
    if len(files) > 1:
        notes.append(f"Read {tables[0].filename} from the archive.")
    return tables[0]


def _read(file: Any, n_packed: Callable[[], int]) -> bytes:
    """It gives up as soon as the content has grown too much, or a line is too long."""
    parts, n_cells = list[bytes](), 0
    with file:
        while part := file.read(_PART):
            parts.append(part)
            if not parts[0].startswith(BINARY):
                if len(part) == _PART and not (b"\n" in part or b"\r" in part):
                    raise ValueError(f"a line is longer than the limit of {MAX_LINE:,} characters")
                n_cells += _count_cells(part)
            check_growth(n_packed(), sum(map(len, parts)), n_cells)
    return b"".join(parts)


def check_parquet(content: bytes) -> None:
    """Its metadata give the size of all but texts that repeat, which it stores once."""
    from pyarrow import compute, parquet

    found = parquet.read_metadata(io.BytesIO(content))
    groups = map(found.row_group, range(found.num_row_groups))
    parts = [group.column(n) for group in groups for n in range(found.num_columns)]
    size = sum(max(8 * part.num_values, part.total_uncompressed_size) for part in parts)
    check_growth(len(content), size, found.num_rows)
    coded = (p for p in parts if p.physical_type == "BYTE_ARRAY" and p.has_dictionary_page)
    names = {part.path_in_schema for part in coded} & set(found.schema.to_arrow_schema().names)
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=list(names))
    for batch in file.iter_batches(columns=list(names)) if names else ():
        for column in (column for column in batch.columns if hasattr(column, "dictionary")):
            lengths = compute.binary_length(column.dictionary).take(column.indices)
            size += compute.sum(lengths).as_py() or 0
        check_growth(len(content), size)


def _count_cells(text: bytes) -> int:
    codes = np.frombuffer(text, np.uint8)
    ends = _ENDS_A_CELL if b"\n" in text else [*_ENDS_A_CELL, ord("\r")]
    return sum(int(np.count_nonzero(codes == end)) for end in ends)
