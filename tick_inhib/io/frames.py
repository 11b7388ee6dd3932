"""Tables in memory, from any library, as a pandas frame of plain columns."""

from typing import Any

import numpy as np
import pandas as pd

from tick_inhib.io import sniffing
from tick_inhib.io.columns import ROW_LABELS, fold, names_time

_ID_WORDS = ("id", "index", "key", "number", "row")


def as_frame(source: Any) -> pd.DataFrame:
    """From an array, a dict of arrays, or a table or column of pandas, Polars or Arrow."""
    frame = _with_index_as_columns(_to_pandas(source))
    for number, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iuf":
            values = frame.iloc[:, number].array.__arrow_array__()
            frame.isetitem(number, values.to_pandas(date_as_object=False))
    return frame


def _to_pandas(source: Any) -> pd.DataFrame:
    if isinstance(source, np.ndarray):
        if source.ndim not in (1, 2):
            raise ValueError(f"an array of events has one or two axes, not {source.ndim}")
        source = source.astype(source.dtype.newbyteorder("="), copy=False)
        return pd.DataFrame(source.T if source.ndim == 2 and len(source) == 1 else source)
    library = type(source).__module__.partition(".")[0]
    if library == "polars":
        source = source.collect() if hasattr(source, "collect") else source
        parts = source.get_columns() if hasattr(source, "get_columns") else [source]
        return pd.DataFrame({column.name: _from_polars(column) for column in parts})
    if library != "pandas":
        for method in ("to_pandas", "toPandas", "compute"):  # Arrow's, Spark's and Dask's
            if hasattr(type(source), method):
                return pd.DataFrame(getattr(source, method)())
    return pd.DataFrame(source)


def _from_polars(column: Any) -> pd.Series:
    """Polars' own conversion needs pyarrow, which is an extra."""
    if column.dtype.is_integer() and column.null_count():  # floats would round nanoseconds off
        return pd.Series(column.to_list(), dtype=object)
    values = column.to_numpy()
    series = pd.Series(values if values.ndim == 1 else list(values))
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Each level of the index that has a name or holds dates becomes a column.

    An index of times comes first. Other levels come last, so that no column's number changes.
    """
    index, names = frame.index, [str(name).strip() for name in frame.columns]
    frame, row_labels = frame.reset_index(drop=True).set_axis(range(len(names)), axis=1), []
    for level in map(index.get_level_values, range(index.nlevels)):
        dated = level.dtype.kind in "mM"
        if level.name is None and not dated:
            continue
        name = "index" if level.name is None else str(level.name).strip()
        if name in names and level.name is not None:  # as set_index(drop=False) leaves it
            continue
        if fold(name) in ("node", "trial") and level.is_unique and len(level) > 20:
            continue  # it numbers the rows, and as a column would be refused as ids
        first = index.nlevels == 1 and (dated or names_time(name) > 0)
        place = 0 if first else len(names)
        frame.insert(place, len(names), level.array)
        names.insert(place, name)
        groups_rows = 2 * level.nunique() <= len(level) and names_time(name) < 2
        if not first and (groups_rows or fold(name).split("_")[-1] in _ID_WORDS):
            row_labels.append(name)
    frame = frame.set_axis(sniffing.unique(names), axis=1)
    frame.attrs = {ROW_LABELS: row_labels}
    return frame
