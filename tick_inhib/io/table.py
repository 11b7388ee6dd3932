"""`Table`: named columns of cells, which every kind of file or frame becomes."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

#: Numbers, timestamps, durations, or else text.
Column: TypeAlias = pa.ChunkedArray


@dataclass
class Table:
    """Each column may be of any library. It is converted when it is first asked for."""

    columns: dict[str, Any]
    #: Gives the number that each row has in its source, such as that of its line. By default it is
    #: the row's own number. `place` turns such a number into words.
    numbers: Callable[[], Any] = lambda: range(2**62)
    place: Callable[[int], str] = "row {}".format
    #: For each line that could not be split into a row, its number and the reason.
    broken: dict[int, str] = field(default_factory=dict)
    delimiter: str = ""
    serial_shift: int | None = None  # only in a workbook: the days to add to its serial dates
    row_labels: Sequence[str] = ()  # the columns that were an index of ids or groups

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, name: str) -> Column:
        self.columns[name] = column = as_column(self.columns[name])
        return column

    def locate(self, row: int) -> str:
        return self.place(self.numbers()[row])


def as_column(values: Any) -> Column:
    """From a list of cells, or a column of NumPy, pandas or Arrow."""
    column = values
    if not isinstance(values, pa.ChunkedArray):
        kind = pa.string() if str(getattr(values, "dtype", "object")) == "object" else None
        try:  # `pa.array` may or may not give chunks, and a table's column always has them
            column = pa.table([pa.array(values, kind, from_pandas=True)], [""])[0]
        except (pa.ArrowException, UnicodeError, TypeError):
            return pa.chunked_array([list(map(spell, values))], pa.string())
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if is_numeric(column) or is_duration(column) or pa.types.is_timestamp(column.type):
        return column
    if not isinstance(column.type, pa.ExtensionType) and column.type != pa.bool_():
        with contextlib.suppress(pa.ArrowException):
            return column.cast(pa.string())
    return as_column(values.to_pylist() if column is values else list(values))


def flattened(table: pa.Table) -> pa.Table:
    """With a column for each nested field, under a dotted name."""
    has_nested = any(map(pa.types.is_struct, table.schema.types))
    return flattened(table.flatten()) if has_nested else table


def spell(cell: Any) -> str:
    """A value of Python's as a text file would have it."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return str(int(cell))
    if cell is None or (not isinstance(cell, str) and str(cell) in ("nan", "NaT", "<NA>")):
        return ""
    encoded = cell if isinstance(cell, bytes) else str(cell).encode(errors="replace")
    return encoded.decode(errors="replace")


def is_text(column: Column) -> bool:
    return column.type == pa.string()


def is_numeric(column: Column) -> bool:
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)


def is_duration(column: Column) -> bool:
    return pa.types.is_duration(column.type)


def as_text(column: Column) -> Column:
    """Cells as stripped text; empty where they are missing."""
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))


def sample(column: Column, size: int = 200) -> list[str]:
    """The text of some cells from all over a column, without the empty ones."""
    cells = (column[row].as_py() for row in range(0, len(column), max(len(column) // size, 1)))
    return [text for cell in cells if (text := spell(cell).strip())]
