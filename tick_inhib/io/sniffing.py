"""Where the table lies in a text: its delimiter, header and first row."""

import csv
import json
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from tick_inhib.io import cell_formats
from tick_inhib.io.columns import fold, names_time

WHITESPACE, SINGLE, JSON, LOG = " ", "\x01", "json", "log"
# A spreadsheet's error in a first cell, or a name such as #general before a time, is no comment.
_ERROR_CELL = (
    r'(?:(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|WERT!|NV)"?(?:[,;|\t]|$)|#+"?[,;|\t])'
)
_NAME_CELL = r'[^\W\d][^\s,;|]*[,;|\t] ?"?-?\d'
COMMENT = re.compile(rf'^[ \t]*(?:"?#(?!{_ERROR_CELL}|{_NAME_CELL})|//|% ).*$', re.MULTILINE)
#: Comment lines, and rows whose cells are all empty.
IGNORED = re.compile(COMMENT.pattern + r'|^[ \t,;|"]+$', re.MULTILINE)
_AS_TEXT: dict[str, Any] = dict.fromkeys(("parse_float", "parse_int", "parse_constant"), str)
_MISSING = {"nan", "na", "n/a", "null", "none", "inf", "-inf", "-", "?"}
#: A unit of time or a pattern of dates, bare or in brackets.
_TIME_UNIT = re.compile(
    r"[(\[<]?\s*(?:in )?(?:(?:[mun\u00b5\u03bc]|milli|micro|nano)?(?:s|secs?|seconds?)"
    r"|min(?:ute)?s?|h|hrs?|hours?|d|days?|y|yrs?|years?|samples?|ticks?|frames?|utc|gmt"
    r"|(?:yy|mm|dd|hh)[ymdhsft]*(?:[-/:. ]+[ymdhsftz]+)+)\s*[)\]>]?",
    re.IGNORECASE,
)


@dataclass
class Dialect:
    """How the lines of a text make a table."""

    delimiter: str
    names: list[str]  # numbers from 0 if there is no header
    first_line: int  # of data, from 0
    has_header: bool
    pattern: str = ""  # this and the next are regular expressions, of a log
    aside: str = ""  # for its lines that are no events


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


def flat_json_records(text: str) -> list[dict[str, Any]] | None:
    """`json_record` of every line at once, if each is one object with no other inside it."""
    count = text.count("\n")
    flat = text.count("{") == text.count("}") == text.count("}\n{") + 1 == count
    if not (flat and text.startswith("{") and text.endswith("}\n")):
        return None
    try:
        records = json.loads("[" + text.replace("}\n{", "},{") + "]", **_AS_TEXT)
    except (ValueError, RecursionError):
        return None
    return records if len(records) == count else None


def json_record(line: str | bytes) -> dict[str, Any]:
    """One JSON object, with numbers kept as the text that spells them; a bare number is a time."""
    try:
        record = json.loads(line, **_AS_TEXT)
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
) -> Dialect | None:
    """The dialect that a text's first lines show, or None while they hold no row with a time.

    `wanted` are the columns that the user has named.
    """
    rows = rows_of(lines)
    if 2 * sum(line.lstrip().startswith("{") for line in rows.values()) >= max(len(rows), 1):
        return Dialect(JSON, [], 0, True)
    if delimiter is None:
        delimiter = _find_delimiter(list(rows.values()), wanted, decimal)
    delimiter = _checked_delimiter(delimiter)
    cells = {n: split(line, delimiter) for n, line in rows.items()}
    if (body := _find_body(cells.values())) is None:
        return None
    units = None if header is False else _find_units(cells, body.width, body.timed, wanted)
    first = next((n for n, row in cells.items() if n != units and _is_data(row, body)), None)
    if first is None:
        return None
    if units is not None:
        del cells[units]
        notes.append(
            f"Passed over a row of units, {lines[units][:60]!r}; --unit gives that of the times."
        )
    above = {n: row for n, row in cells.items() if n < first}
    if not above and (header or (header is None and _lacks_index_name(cells[first], body))):
        return Dialect(delimiter, unique(cells[first]), first + 1, True)
    line = None if header is False else _find_header(above, body, wanted)
    if titles := [n for n in above if line is None or n < line]:
        notes.append(f"Skipped {len(titles)} title line(s), the first {lines[titles[0]][:60]!r}.")
    if line is not None:
        return Dialect(delimiter, _header_names(cells[line], body), max(line, units or 0) + 1, True)
    remark = lines[first - 1] if first and header is None else ""
    names = _names_in_comment(remark, delimiter, body.width, wanted)
    return Dialect(delimiter, names or list(map(str, range(body.width))), first, bool(names))


def _checked_delimiter(given: str) -> str:
    delimiter = {"\\t": "\t", "tab": "\t", "space": WHITESPACE}.get(given, given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, tab or space, got {delimiter!r}")
    return delimiter


def rows_of(lines: list[str]) -> dict[int, str]:
    """The lines that are neither blank nor comments, by number."""
    return {n: line for n, line in enumerate(lines) if line.strip() and not IGNORED.match(line)}


class _Body(NamedTuple):
    """The last rows that hold a time and have the usual number of cells."""

    rows: list[list[str]]
    width: int
    timed: list[int]  # the columns in which most cells could be times


def _find_body(cells: Iterable[list[str]]) -> _Body | None:
    rows = [row for row in cells if any(map(cell_formats.kind_of, row))][-200:]
    if not rows:
        return None
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    counts = (sum(bool(cell_formats.kind_of(row[c])) for row in rows) for c in range(width))
    return _Body(rows, width, [c for c, count in enumerate(counts) if 2 * count > len(rows)])


def _lacks_index_name(row: list[str], body: _Body) -> bool:
    """Whether `row` is the header of a pandas frame with numbered columns and an unnamed index."""
    return body.width > 1 and not row[0] and bool(body.rows[-1][0])


def _find_header(above: dict[int, list[str]], body: _Body, wanted: Collection[str]) -> int | None:
    """The last line `above` the data that names a known column, or else that fits the columns."""
    wide = {n: row for n, row in above.items() if len(row) >= max(body.width - 1, 1)}
    named = [n for n, row in wide.items() if names_a_column(row, wanted, exactly=True)]
    whole = {n: row for n, row in wide.items() if len(row) >= body.width}
    filled = [n for n, row in whole.items() if all(row[c] or not c for c in body.timed)]
    return max(named or filled, default=None)


def _header_names(names: list[str], body: _Body) -> list[str]:
    """R writes no name over its row numbers, so a header may be one name short."""
    counted = len(names) == body.width - 1 and body.rows[0][0].isdigit() and body.rows[0][-1] != ""
    return unique([""] * counted + names)


def _names_in_comment(line: str, delimiter: str, width: int, wanted: Collection[str]) -> list[str]:
    """The header that `numpy.savetxt` writes as a comment; empty if `line` is none."""
    names = split(line.strip().lstrip("#%/").strip(), delimiter)
    fits = len(names) == width and names_a_column(names, wanted, exactly=width == 1)
    return unique(names) if fits else []


def _find_delimiter(rows: list[str], wanted: Collection[str], decimal: str | None) -> str:
    body = [row for row in rows if any(c.isdigit() for c in row)][-100:]
    whole = [cell_formats.kind_of(row.strip().strip('"')) for row in body]
    if 2 * (whole.count("date") + whole.count("clock")) > len(body):
        return "," if _header_parts_seconds(rows, body, wanted) else SINGLE
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        widths = [len(split(row, delimiter)) for row in body]
        if 2 * sum(width > 1 for width in widths) <= len(body):
            continue
        if delimiter == "," and _commas_are_decimal(rows, body, wanted, decimal):
            continue
        return delimiter
    return SINGLE


def _header_parts_seconds(rows: list[str], body: list[str], wanted: Collection[str]) -> bool:
    """Whether "10:00:05,2" is two cells, as under "time,node", rather than a decimal comma."""
    titles = [split(row, ",") for row in rows if not cell_formats.kind_of(row.strip('" '))]
    named = any(len(row) == 2 and names_a_column(row, wanted, exactly=False) for row in titles)
    return named and 2 * sum(bool(re.fullmatch(r"[^,]*\d,\d+", row)) for row in body) > len(body)


def _commas_are_decimal(
    rows: list[str], body: list[str], wanted: Collection[str], decimal: str | None
) -> bool:
    """Whether the commas lie within numbers, in one column or in columns parted by spaces."""
    pieces = [piece for row in body for piece in row.split() if "," in piece]
    numbers = [p for p in pieces if re.fullmatch(r"-?[\d.]+,\d+(e[-+]?\d+)?", p, re.IGNORECASE)]
    if 10 * len(numbers) < 9 * len(pieces):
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
        under_header &= marked or names_a_column(header, roles, exactly=False)
        gives_unit = any(_TIME_UNIT.fullmatch(row[c]) for c in timed if c < len(row))
        gives_unit |= all(cell in ("", "-") or cell[0] in "([<" for cell in row)
        if under_header and gives_unit and not asked and not any(map(cell_formats.kind_of, row)):
            return n
        header = row
    return None


def _is_data(row: list[str], body: _Body) -> bool:
    """Whether a row belongs to the data, even if a cell of it is missing or mistyped."""

    def plausible(cell: str) -> bool:
        numeric = cell[0] in "0123456789.-+" and 2 * sum(map(str.isalpha, cell)) < len(cell)
        return numeric or cell.lower() in _MISSING or cell_formats.kind_of(cell) is not None

    filled = [row[c] for c in body.timed if c < len(row) and row[c]]
    if not filled or any(names_time(cell) for cell in filled if not plausible(cell)):
        return False
    if len(row) < body.width:
        return all(map(cell_formats.kind_of, filled))
    return 2 * sum(map(plausible, filled)) >= len(filled)


def names_a_column(row: list[str], wanted: Collection[str], exactly: bool) -> bool:
    asked = {fold(name) for name in wanted if not name.isdigit()}
    return any(fold(cell) in asked or names_time(cell) > exactly for cell in row)


def unique(names: list[str]) -> list[str]:
    """Columns without a name, or with one that is taken, go by their numbers."""
    firsts = {name: n for n, name in reversed(list(enumerate(names)))}
    spare = [str(n) if str(n) not in firsts else f"column {n}" for n in range(len(names))]
    return [name if name and firsts[name] == n else spare[n] for n, name in enumerate(names)]
