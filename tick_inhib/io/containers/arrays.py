"""NumPy's files and Parquet."""

import io
import zipfile
from collections.abc import Collection
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tick_inhib.io.columns import names_time
from tick_inhib.io.containers.packing import NPY, PARQUET, ZIP, check_growth, check_zip
from tick_inhib.io.table import flattened


def load(content: bytes, wanted: Collection[str], notes: list[str]) -> Any:
    """An array, a dict of them, or Arrow's table."""
    if content.startswith(PARQUET):
        try:
            return _from_parquet(content)
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"the Parquet data is damaged: {error}") from error
    if content.startswith(ZIP):
        check_zip(content)
    arrays = read_numpy(io.BytesIO(content), "it") if content.startswith((NPY, ZIP)) else {}
    if not arrays or not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise ValueError("it is packed twice, or holds more than arrays; unpack it first")
    check_growth(len(content), n_cells=sum(array.size for array in arrays.values()))
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    flat = {name: array for name, array in arrays.items() if array.ndim == 1}
    named = [name for name in flat if names_time(name) or name in wanted]
    if len(named) == 1 or (named and wanted):
        return {name: array for name, array in flat.items() if len(array) == len(flat[named[0]])}
    if len(flat) < len(arrays):
        raise ValueError(f"name the array of times with --time, among {', '.join(arrays)}")
    notes.append("Each array of the archive was read as one node.")
    nodes = np.repeat(list(flat), [len(array) for array in flat.values()])
    return {"time": np.concatenate(list(flat.values())), "node": nodes}


def read_numpy(file: IO[bytes], name: str) -> dict[str, Any]:
    """The arrays of an archive by their names, or a lone array under no name."""
    try:
        loaded = np.load(file, allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, OSError, SyntaxError, zipfile.BadZipFile) as error:
        causes = "it is damaged, or holds Python objects, which are never loaded"
        raise ValueError(f"NumPy cannot read {name}: {causes}") from error


def _from_parquet(content: bytes) -> pa.Table:
    """Its metadata give the size of all but texts that repeat, which it stores once."""
    from pyarrow import parquet

    found = parquet.read_metadata(io.BytesIO(content))
    groups = map(found.row_group, range(found.num_row_groups))
    parts = [group.column(n) for group in groups for n in range(found.num_columns)]
    size = sum(max(8 * part.num_values, part.total_uncompressed_size) for part in parts)
    check_growth(len(content), size, found.num_rows)
    coded = {p.path_in_schema for p in parts if p.physical_type == "BYTE_ARRAY"}
    names = list(coded & set(found.schema.to_arrow_schema().names))
    table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=names).read()
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        if isinstance(chunk, pa.DictionaryArray):
            size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    check_growth(len(content), size)
    return flattened(table)
