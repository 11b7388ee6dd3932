"""A sheet of an Excel workbook as delimited text, which is then read as any other."""

import contextlib
import csv
import datetime
import importlib
import io
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from tick_inhib.core.util.text import listed
from tick_inhib.io.columns import names_time
from tick_inhib.io.containers.packing import XLS, check_growth, check_zip
from tick_inhib.io.table import spell
from tick_inhib.io.times import layouts
from tick_inhib.io.times.cells import kind_of

DELIMITER = "\t"
_HEAD_ROWS = 50  # in which a sheet of events shows itself
_LEAST_TIMES = 3  # among them
Rows = Iterable[Iterable[Any]]


def as_text(content: bytes, sheet: str | None, notes: list[str]) -> tuple[str, bool, int]:
    """A line for each row, whether the rows have several cells, and the shift of serial dates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and drawings
        book = _open_xls(content) if content.startswith(XLS) else _open_xlsx(content)
        rows = _trimmed(book.rows(_choose(book, sheet, notes)), len(content))
        columns = [list(cells) for cells in itertools.zip_longest(*rows)]
    _restore_dates(columns, book.first_day)
    lines, text = zip(*(map(_spell, cells) for cells in columns), strict=True), io.StringIO()
    if len(columns) > 1:
        csv.writer(text, delimiter=DELIMITER, lineterminator="\n").writerows(lines)
    else:  # such as lines of CSV or of a log that were pasted in
        text.writelines(f"{line}\n" for (line,) in lines)
    return text.getvalue(), len(columns) > 1, (book.first_day - layouts.SERIAL_ZERO).days


class _Book(NamedTuple):
    names: list[str]
    hidden: set[str]
    first_day: datetime.datetime  # that of serial number 0
    cells: Callable[[str], Rows]

    def rows(self, name: str) -> Iterator[list[Any]]:
        with _reporting_damage():
            yield from map(list, self.cells(name))


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    """Both libraries let through whatever a damaged part raises."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"the workbook is damaged or has a password ({cause})") from error


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(f"reading a workbook needs {name}: install the extra 'excel'") from None


def _open_xlsx(content: bytes) -> _Book:
    openpyxl = _library("openpyxl")
    check_zip(content)
    with _reporting_damage():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def cells(name: str) -> Rows:
        (sheet := book[name]).reset_dimensions()  # many programs write wrong ones
        return sheet.iter_rows(values_only=True)

    hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
    return _Book([sheet.title for sheet in book.worksheets], hidden, book.epoch, cells)


def _open_xls(content: bytes) -> _Book:
    xlrd = _library("xlrd")
    with _reporting_damage():
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def cells(name: str) -> Rows:
        return (map(value, row) for row in book.sheet_by_name(name).get_rows())

    hidden = {sheet.name for sheet in book.sheets() if sheet.visibility}
    first_day = datetime.datetime(1904, 1, 1) if book.datemode else layouts.SERIAL_ZERO
    return _Book(book.sheet_names(), hidden, first_day, cells)


def _choose(book: _Book, asked: str | None, notes: list[str]) -> str:
    names = book.names
    if asked is not None:
        alike = [name for name in names if name.casefold() == asked.casefold()]
        if not alike and not (asked.isdecimal() and int(asked) < len(names)):
            raise ValueError(f"--sheet {asked} is not one of the sheets: {listed(names)}")
        return alike[0] if alike else names[int(asked)]
    counts = {name: _count_times(book.rows(name)) for name in names if name not in book.hidden}
    least = min(max(counts.values(), default=0), _LEAST_TIMES) or 1
    found = [name for name, count in counts.items() if count >= least] or list(counts)[:1]
    if len(found) != 1:
        sheets = listed(found or names)
        raise ValueError(f"several sheets could hold the events: {sheets}; give --sheet")
    if len(names) > 1:
        notes.append(f"Read the sheet {found[0]!r}; --sheet chooses among {listed(names)}.")
    return found[0]


def _count_times(rows: Rows) -> int:
    head = itertools.islice(rows, _HEAD_ROWS)
    return sum(any(kind_of(_spell(cell)) for cell in row) for row in head)


def _trimmed(rows: Iterable[list[Any]], n_packed: int) -> Iterator[list[Any]]:
    """Without the empty cells at their ends. The limit is on the table that they will fill."""
    n_cells = width = 0
    for count, cells in enumerate(rows, 1):
        n_cells += len(cells)
        while cells and cells[-1] in (None, ""):
            cells.pop()
        width = max(width, len(cells))
        check_growth(n_packed, n_cells=max(n_cells, count * width))
        yield cells


def _restore_dates(columns: list[list[Any]], first_day: datetime.datetime) -> None:
    """Numbers among dates have lost their format, as have times from 0 to 1 beside days."""

    def date(cell: Any) -> Any:
        is_number = isinstance(cell, int | float)
        if not (is_number and (0 <= cell < 1 or layouts.looks_serial(cell, cell))):
            return cell
        moment = first_day + datetime.timedelta(milliseconds=round(cell * 86_400_000))
        return moment.time() if cell < 1 else moment

    def are_days(cells: list[Any]) -> bool:
        found = [date(cell) for cell in cells if not isinstance(cell, str | None)]
        return bool(found) and all(str(cell).endswith(" 00:00:00") for cell in found)

    for cells, beside in itertools.pairwise([*columns, []]):
        numbers, parts = ([c for c in own if isinstance(c, int | float)] for own in (cells, beside))
        is_named = any(isinstance(cell, str) and names_time(cell) for cell in beside[:_HEAD_ROWS])
        joins = is_named and parts and all(0 <= part < 1 for part in parts) and are_days(cells)
        if joins:
            beside[:] = map(date, beside)
        if joins or sum(isinstance(cell, datetime.datetime) for cell in cells) >= len(numbers):
            cells[:] = map(date, cells)
            if are_days(cells):
                cells[:] = (c.date() if isinstance(c, datetime.datetime) else c for c in cells)


def _spell(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(spell(cell).replace(DELIMITER, " ").splitlines())
