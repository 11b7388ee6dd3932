"""Unpacking, with a limit that keeps a small file from filling the memory."""

import gzip
import io
import zlib

import numpy as np

from tick_inhib.io.decoding import MAX_LINE

GZIP, NPY, ZIP, PARQUET = b"\x1f\x8b", b"\x93NUMPY", b"PK\x03\x04", b"PAR1"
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


def decompress(content: bytes) -> bytes:
    """Unpack gzip, giving up as soon as it has grown too much or a line is too long."""
    packed, parts, n_cells = io.BytesIO(content), list[bytes](), 0
    try:
        with gzip.open(packed) as file:
            while part := file.read(_PART):
                parts.append(part)
                if not parts[0].startswith((NPY, ZIP, PARQUET)):
                    if len(part) == _PART and not (b"\n" in part or b"\r" in part):
                        raise ValueError(
                            f"a line is longer than the limit of {MAX_LINE:,} characters"
                        )
                    n_cells += _count_cells(part)
                check_growth(packed.tell(), sum(map(len, parts)), n_cells)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip data is damaged: {error}") from error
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
