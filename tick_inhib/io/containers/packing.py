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

import pyarrow as pa

from tick_inhib.core.util.text import listed

GZIP, NPY, ZIP, PARQUET = b"\x1f\x8b", b"\x93NUMPY", b"PK\x03\x04", b"PAR1"
BZIP2, XZ = tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), b"\xfd7zXZ\0"
XLS, ZSTD = b"\xd0\xcf\x11\xe0", (b"\x28\xb5\x2f\xfd", b"P*M\x18")  # pzstd begins with the last
BINARY = GZIP, *BZIP2, XZ, *ZSTD, NPY, ZIP, PARQUET, XLS
#: By the usual suffix of a file's name: how its content begins, the format, and how to open it.
COMPRESSORS: dict[str, tuple[Any, str, Callable[[Any], Any]]] = {
    ".gz": (GZIP, "gzip", gzip.open),
    ".bz2": (BZIP2, "bzip2", bz2.open),
    ".xz": (XZ, "xz", lzma.open),
    ".zst": (ZSTD, "zstd", lambda file: pa.CompressedInputStream(file, "zstd")),
}
#: What a damaged compressed file raises.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)
#: In a zip archive: what an operating system leaves there, and what tells about the data.
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^/.][^/]*$|Thumbs\.db$|desktop\.ini$)")
_ABOUT = re.compile(r"(^|/)(read_?me|licen[cs]e|citation)[^/]*$|\.(md|pdf)$", re.IGNORECASE)
#: What any packed file may hold, and what a larger one may hold for each of its bytes. Times differ
#: from row to row, so real tables pack far less well: flights have 8 bytes and a cell to one.
_FREE_BYTES, _BYTES_PER_BYTE = 100_000_000, 200
_FREE_CELLS, _CELLS_PER_BYTE = 10_000_000, 20
_PART = 1 << 23  # bytes that are unpacked between two checks of that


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
    packed, name = io.BytesIO(content), "zip"
    try:
        for start, own_name, opener in COMPRESSORS.values():
            if content.startswith(start):
                name = own_name
                return _read(opener(packed), packed.tell)
        if not content.startswith(ZIP) or is_workbook(content):
            return content
        with zipfile.ZipFile(packed) as archive:
            if not (member := _only_table(archive, notes)):
                return content
            if member.flag_bits & 1:
                raise ValueError("the zip archive cannot be unpacked: it has a password")
            return _read(archive.open(member), lambda: min(member.compress_size, len(content)))
    except NotImplementedError as error:
        raise ValueError(f"the zip archive cannot be unpacked: {error}") from error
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
    """It gives up as soon as the content has grown too much."""
    content, n_cells, is_text = io.BytesIO(), 0, True
    with file:
        while part := file.read(_PART):
            if not content.tell():
                is_text = not part.startswith(BINARY)
            if is_text:
                n_cells += sum(map(part.count, b",;|\t\n" if b"\n" in part else b",;|\t\r"))
            content.write(part)
            check_growth(n_packed(), content.tell(), n_cells)
    return content.getvalue()
