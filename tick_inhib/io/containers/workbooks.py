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
from tick_inhib.io import cell_formats, layouts
from tick_inhib.io.columns import names_time
from tick_inhib.io.containers.packing import XLS, check_growth, check_zip

DELIMITER = "\t"
_HEAD_ROWS = 50  # in which a sheet of events shows itself
_LEAST_TIMES = 3  # among them
Rows = Iterable[Iterable[Any]]


def as_text(
    content: bytes, sheet: str | None, notes: list[str]
) -> tuple[str, bool, datetime.datetime]:
    """A line for each row, whether the rows have several cells, and the date of serial number 0."""
    read = _open_xls if content.startswith(XLS) else _open_xlsx
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and drawings
        book = read(content)
        rows = list(_trimmed(book.rows(_choose(book, sheet, notes)), len(content)))
    _restore_days_and_clocks(rows, book.first_day)
    spellings = [_spelling(rows, n, book.first_day) for n in range(max(map(len, rows), default=0))]
    lines = ([spell(cell) for spell, cell in zip(spellings, row, strict=False)] for row in rows)
    if len(spellings) < 2:  # such as lines of CSV or of a log that were pasted in
        return "".join(f"{''.join(cells)}\n" for cells in lines), False, book.first_day
    text = io.StringIO()
    writer = csv.writer(text, delimiter=DELIMITER, lineterminator="\n")
    writer.writerows(cells + [""] * (len(spellings) - len(cells)) for cells in lines)
    return text.getvalue(), True, book.first_day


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
        raise ValueError(
            f"several sheets could hold the events: {listed(found or names)}; give --sheet"
        )
    if len(names) > 1:
        notes.append(f"Read the sheet {found[0]!r}; --sheet chooses among {listed(names)}.")
    return found[0]


def _count_times(rows: Rows) -> int:
    head = itertools.islice(rows, _HEAD_ROWS)
    return sum(any(cell_formats.kind_of(_spell(cell)) for cell in row) for row in head)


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


def _restore_days_and_clocks(rows: list[list[Any]], first_day: datetime.datetime) -> None:
    """A column of times from 0 to 1 beside one of days holds times of day that lack a format."""
    head = next((n for n, row in enumerate(rows[:_HEAD_ROWS]) if any(map(names_time, row))), None)
    if head is None:
        return
    for column in range(1, len(rows[head])):
        body = [row for row in rows[head + 1 :] if len(row) > column and row[column] is not None]
        days, parts = [row[column - 1] for row in body], [row[column] for row in body]
        are_parts = all(isinstance(part, int | float) and 0 <= part < 1 for part in parts)
        if are_parts and names_time(rows[head][column]) and all(map(_is_day, days)):
            for row, day, part in zip(body, days, parts, strict=True):
                row[column - 1] = (
                    day if isinstance(day, datetime.datetime) else _date(day, first_day)
                )
                row[column] = _date(part, first_day).time()


def _is_day(cell: Any) -> bool:
    if isinstance(cell, datetime.datetime):
        return cell.time() == datetime.time()
    return isinstance(cell, int | float) and cell % 1 == 0 and layouts.looks_serial(cell, cell)


def _date(serial: float, first_day: datetime.datetime) -> datetime.datetime:
    return first_day + datetime.timedelta(milliseconds=round(serial * 86_400_000))


def _spelling(
    rows: list[list[Any]], column: int, first_day: datetime.datetime
) -> Callable[[Any], str]:
    """How a column's cells are written. A number among dates is one that has lost its format."""
    cells = [row[column] for row in rows if column < len(row)]
    dates = [cell for cell in cells if isinstance(cell, datetime.datetime)]
    numbers = [cell for cell in cells if isinstance(cell, int | float)]
    if not dates or len(dates) < len(numbers):
        return _spell
    are_days = not numbers and all(map(_is_day, dates))

    def spell(cell: Any) -> str:
        if isinstance(cell, int | float) and layouts.looks_serial(cell, cell):
            cell = _date(cell, first_day)
        return _spell(cell.date() if are_days and isinstance(cell, datetime.datetime) else cell)

    return spell


def _spell(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if cell is None else " ".join(str(cell).replace(DELIMITER, " ").splitlines())
