"""Arrays, and tables in memory from any library, as a `Table`."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tick_inhib.io.columns import fold, names_time, unique
from tick_inhib.io.table import Table

_ID_WORDS = ("id", "index", "key", "number", "row")


def as_table(source: Any) -> Table:
    """From an array, a dict of arrays, or a table or column of pandas, Polars or Arrow.

    Each level of an index that has a name or holds dates becomes a column. An index of times comes
    first. Other levels come last, so that no column's number changes.
    """
    frame, row_labels = _to_pandas(source), []
    index, names = frame.index, [str(name).strip() for name in frame.columns]
    values = [column for _, column in frame.items()]
    for level in map(index.get_level_values, range(index.nlevels)):
        dated = level.dtype.kind in "mM"
        name = "index" if level.name is None else str(level.name).strip()
        is_copy = level.name is not None and name in names  # as set_index(drop=False) leaves
        if is_copy or (level.name is None and not dated):
            continue
        if fold(name) in ("node", "trial") and level.is_unique and len(level) > 20:
            continue  # it numbers the rows, and as a column would be refused as ids
        first = index.nlevels == 1 and (dated or names_time(name) > 0)
        values.insert(0 if first else len(names), level)
        names.insert(0 if first else len(names), name)
        groups_rows = 2 * level.nunique() <= len(level) and names_time(name) < 2
        if not first and (groups_rows or fold(name).split("_")[-1] in _ID_WORDS):
            row_labels.append(name)
    return Table(dict(zip(unique(names), values, strict=True)), row_labels=row_labels)


def _to_pandas(source: Any) -> pd.DataFrame:
    if isinstance(source, np.ndarray):
        if source.ndim not in (1, 2):
            raise ValueError(f"an array of events has one or two axes, not {source.ndim}")
        source = source.astype(source.dtype.newbyteorder("="), copy=False)
        return pd.DataFrame(source.T if source.ndim == 2 and len(source) == 1 else source)
    if type(source).__module__.startswith("polars"):
        source = (source.to_frame() if hasattr(source, "to_frame") else source).lazy()
        source = source.collect().to_arrow()
    if isinstance(source, pa.Table | pa.RecordBatch | pa.Array | pa.ChunkedArray):
        # NumPy's types would make floats of integers with a gap, and round nanoseconds off.
        source = source.to_pandas(types_mapper=_arrow_dtype)
    if isinstance(source, pd.Series):
        return source.to_frame()
    for method in ("to_pandas", "toPandas", "compute"):  # as in Spark and Dask
        if hasattr(type(source), method):
            return pd.DataFrame(getattr(source, method)())
    return pd.DataFrame(source)


def _arrow_dtype(kind: pa.DataType) -> pd.ArrowDtype | None:
    """pandas 2 can index by a coded column only as categories, which need signed codes."""
    as_categories = pa.types.is_dictionary(kind) and pa.types.is_signed_integer(kind.index_type)
    return None if as_categories else pd.ArrowDtype(kind)
