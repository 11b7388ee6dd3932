"""Where the table lies in a text: its delimiter, header and first row."""

import csv
import json
import re
import shlex
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from tick_inhib.io import cell_formats
from tick_inhib.io.columns import fold, names_time

WHITESPACE, SINGLE, JSON = " ", "\x01", "json"
# A spreadsheet's error in a first cell, or a name such as #general before a time, is no comment.
_ERROR_CELL = (
    r'(?:(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|WERT!|NV)"?(?:[,;|\t]|$)|#+"?[,;|\t])'
)
_NAME_CELL = r'[^\W\d][^\s,;|]*[,;|\t] ?"?-?\d'
COMMENT = re.compile(rf'^[ \t]*(?:"?#(?!{_ERROR_CELL}|{_NAME_CELL})|//|% ).*$', re.MULTILINE)
#: Comment lines, and rows whose cells are all empty.
IGNORED = re.compile(COMMENT.pattern + r'|^[ \t,;|"]+$', re.MULTILINE)
_MISSING = {"nan", "na", "n/a", "null", "none", "inf", "-inf", "-", "?"}
#: A unit of time or a pattern of dates, bare or in brackets.
_TIME_UNIT = re.compile(
    r"[(\[<]?\s*(?:in )?(?:(?:[mun\u00b5\u03bc]|milli|micro|nano)?(?:s|secs?|seconds?)"
    r"|min(?:ute)?s?|h|hrs?|hours?|d|days?|y|yrs?|years?|samples?|ticks?|frames?|utc|gmt"
    r"|(?:yy|mm|dd|hh)[ymdhsft]*(?:[-/:. ]+[ymdhsftz]+)+)\s*[)\]>]?",
    re.IGNORECASE,
)


@dataclass
class TextLayout:
    delimiter: str
    names: list[str]  # numbers from 0 if there is no header
    first_line: int  # of data, from 0
    has_header: bool


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, stripped."""
    if '"' not in line:
        cells = line.split(None if delimiter == WHITESPACE else delimiter)
    else:
        try:
            reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True)
            cells = shlex.split(line) if delimiter == WHITESPACE else next(reader)
        except (csv.Error, ValueError):
            cells = line.split(None if delimiter == WHITESPACE else delimiter)
    return [cell.strip() for cell in cells]


def json_record(line: str | bytes) -> dict[str, Any]:
    """One JSON object, with numbers kept as the text that spells them; a bare number is a time."""
    try:
        record = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON") from None
    if isinstance(record, str):
        return {"time": record}
    if not isinstance(record, dict):
        raise ValueError("it is not a JSON object")
    return record


def sniff(
    lines: list[str],
    wanted: Collection[str],
    delimiter: str | None,
    header: bool | None,
    decimal: str | None,
    notes: list[str],
) -> TextLayout | None:
    """The layout that a text's first lines show, or None while they hold no row with a time.

    `wanted` are the columns that the user has named.
    """
    rows = {n: line for n, line in enumerate(lines) if line.strip() and not IGNORED.match(line)}
    objects = [n for n, line in rows.items() if line.lstrip().startswith("{")]
    if rows and 2 * len(objects) >= len(rows):
        return TextLayout(JSON, [], 0, True)
    if delimiter is None:
        delimiter = _find_delimiter(list(rows.values()), wanted, decimal)
    delimiter = {"\\t": "\t", "tab": "\t", "space": WHITESPACE}.get(delimiter, delimiter)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, tab or space, got {delimiter!r}")
    cells = {n: split(line, delimiter) for n, line in rows.items()}
    body = [row for row in cells.values() if any(map(cell_formats.kind_of, row))][-200:]
    if not body:
        return None
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    timed = [
        c
        for c in range(width)
        if 2 * sum(bool(cell_formats.kind_of(r[c])) for r in body) > len(body)
    ]
    units = None if header is False else _find_units(cells, width, timed, wanted)
    first = next(
        (n for n, row in cells.items() if n != units and _is_data(row, width, timed)), None
    )
    if first is None:
        return None
    if units is not None:
        del cells[units]
        notes.append(
            f"Passed over a row of units, {lines[units][:60]!r}; --unit gives that of the times."
        )
    above = [n for n in cells if n < first]
    if header is None and not above and cells[first][0] == "" and body[-1][0] and width > 1:
        header = True  # pandas leaves the name of its index empty
    if header and not above:
        return TextLayout(delimiter, unique(cells[first]), first + 1, True)
    fitting = [n for n in above if len(cells[n]) >= width or len(cells[n]) == width - 1 > 0]
    named = [n for n in fitting if _names_a_column(cells[n], wanted, exactly=True)]
    fitting = [
        n for n in fitting if len(cells[n]) >= width and all(cells[n][c] or not c for c in timed)
    ]
    line = (named or fitting)[-1] if header is not False and (named or fitting) else None
    titles = [n for n in above if line is None or n < line]
    if titles:
        notes.append(f"Skipped {len(titles)} title line(s), the first {lines[titles[0]][:60]!r}.")
    if line is not None:
        names = cells[line]
        # R writes no name over its row numbers.
        counted = len(names) == width - 1 and body[0][0].isdigit() and body[0][-1] != ""
        return TextLayout(
            delimiter, unique([""] * counted + names), max(line, units or 0) + 1, True
        )
    remark = split(lines[first - 1].strip().lstrip("#%/").strip(), delimiter) if first else []
    if (
        header is None
        and len(remark) == width
        and _names_a_column(remark, wanted, exactly=width == 1)
    ):
        return TextLayout(delimiter, unique(remark), first, True)  # as numpy.savetxt writes one
    return TextLayout(delimiter, list(map(str, range(width))), first, False)


def _find_delimiter(rows: list[str], wanted: Collection[str], decimal: str | None) -> str:
    body = [row for row in rows if any(c.isdigit() for c in row)][-100:]
    whole = [cell_formats.kind_of(row.strip().strip('"')) for row in body]
    if 2 * (whole.count("date") + whole.count("clock")) > len(body):
        return SINGLE
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        widths = [len(split(row, delimiter)) for row in body]
        if 2 * sum(width > 1 for width in widths) <= len(body):
            continue
        if delimiter == "," and _commas_are_decimal(rows, body, wanted, decimal):
            continue
        return delimiter
    return SINGLE


def _commas_are_decimal(
    rows: list[str], body: list[str], wanted: Collection[str], decimal: str | None
) -> bool:
    """Whether the commas lie within numbers, in one column or in columns parted by spaces."""
    pieces = [piece for row in body for piece in row.split() if "," in piece]
    if 10 * sum(bool(re.fullmatch(r"-?[\d.]+,\d+(e[-+]?\d+)?", p, re.I)) for p in pieces) < 9 * len(
        pieces
    ):
        return False
    if decimal or any(len(row.split()) > 1 for row in body[-3:]):
        return decimal != "."
    if any(re.search(r"\.(?!\d{3}[.,])", piece) for piece in pieces):
        return False
    titles = [row for row in rows if not row.lstrip(" -")[:1].isdigit()]
    if titles or wanted:
        return len(wanted) < 2 and bool(titles) and "," not in titles[-1]
    raise ValueError(
        f"{body[0].strip()!r} could be two columns or a number with a decimal comma; "
        "name the columns (--time 0 or 1, --node), or give --decimal ,"
    )


def _find_units(
    cells: dict[int, list[str]], width: int, timed: list[int], wanted: Collection[str]
) -> int | None:
    """The line under the header, if it gives the columns' units and holds no number or date."""
    header: list[str] = []
    for n, row in cells.items():
        if any(cell_formats.kind_of(row[c]) for c in timed if c < len(row)) and len(row) >= width:
            return None
        under_header = len(header) >= width and all(header[c] or not c for c in timed)
        # The row could as well be a header such as "seconds,node", under a title.
        roles = {*map(fold, wanted), "node", "trial"}
        asked = any(fold(cell) in roles for cell in row)
        marked = any(cell[:1] in ("(", "[", "<") or cell.lower() in _MISSING for cell in row)
        under_header &= marked or _names_a_column(header, roles, exactly=False)
        gives_unit = any(_TIME_UNIT.fullmatch(row[c]) for c in timed if c < len(row))
        gives_unit |= all(cell in ("", "-") or cell[0] in "([<" for cell in row)
        if under_header and gives_unit and not asked and not any(map(cell_formats.kind_of, row)):
            return n
        header = row
    return None


def _is_data(row: list[str], width: int, timed: list[int]) -> bool:
    """Whether a row belongs to the data, even if a cell of it is missing or mistyped."""

    def plausible(cell: str) -> bool:
        numeric = cell[0] in "0123456789.-+" and 2 * sum(map(str.isalpha, cell)) < len(cell)
        return numeric or cell.lower() in _MISSING or cell_formats.kind_of(cell) is not None

    filled = [row[c] for c in timed if c < len(row) and row[c]]
    if not filled or any(names_time(cell) for cell in filled if not plausible(cell)):
        return False
    if len(row) < width:
        return all(map(cell_formats.kind_of, filled))
    return 2 * sum(map(plausible, filled)) >= len(filled)


def _names_a_column(row: list[str], wanted: Collection[str], exactly: bool) -> bool:
    asked = {fold(name) for name in wanted if not name.isdigit()}
    return any(fold(cell) in asked or names_time(cell) > exactly for cell in row)


def unique(names: list[str]) -> list[str]:
    """Columns without a name, or with one that is taken, go by their numbers."""
    spare = [str(n) if str(n) not in names else f"column {n}" for n in range(len(names))]
    return [name if name and name not in names[:n] else spare[n] for n, name in enumerate(names)]
