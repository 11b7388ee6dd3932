"""Where the table lies in a text: its delimiter, header and first row."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from tick_inhib.io.columns import fold, names_time, unique
from tick_inhib.io.text.decoding import MAX_LINE
from tick_inhib.io.times.cells import kind_of

WHITESPACE, SINGLE, JSON, LOG = " ", "\x01", "json", "log"
# A spreadsheet's error in a first cell, or a name such as #general before a time, is no comment.
_ERROR_CELL = (
    r'(?:(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|WERT!|NV)"?(?:[,;|\t]|$)|#+"?[,;|\t])'
)
_NAME_CELL = r'[^\W\d][^\s,;|]*[,;|\t] ?"?-?\d'
COMMENT = re.compile(rf'^[ \t]*(?:"?#(?!{_ERROR_CELL}|{_NAME_CELL})|//|% ).*$', re.MULTILINE)
#: Comment lines, and rows whose cells are all empty.
IGNORED = re.compile(COMMENT.pattern + r'|^[ \t,;|"]+$', re.MULTILINE)
_WORD = re.compile(r"\S+", re.ASCII)  # a space that does not break is part of its cell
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
    aside: str = ""  # for its lines that are no events, such as those of a traceback
    fields: dict[str, str] = field(default_factory=dict)  # of a known log; see `logs`


JSON_LINES = Dialect(JSON, [], 0, True)


def split(line: str, delimiter: str, following: Iterator[str] | None = None) -> list[str]:
    """A line's cells, stripped.

    A quote that is left open goes on into the `following` lines, and csv.Error is raised if it
    never closes. Without such lines, it is an ordinary character.
    """
    is_spaced = delimiter == WHITESPACE
    if '"' in line:
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
        own, end = line.replace("\t", " ").strip() if is_spaced else line, iter([""])
        lines = itertools.chain([own.replace("\r", " ") + "\n"], following or (), end)
        cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        if next(end, None) is not None:
            return [cell.strip() for cell in cells]
        if following:
            raise csv.Error
    cells = _WORD.findall(line) if is_spaced else line.split(delimiter)
    return [cell.strip() for cell in cells]


def uncommented(line: str) -> str:
    """Without the mark of a comment, and the label that W3C's and Zeek's logs give their header."""
    return re.sub(r"^[#%/\s]*((?i:fields)[:\t]\s*)?", "", line)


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
        return JSON_LINES
    if delimiter is None:
        delimiter = _find_delimiter(list(rows.values()), wanted, decimal)
    delimiter = _checked_delimiter(delimiter)
    cells = {n: split(line, delimiter) for n, line in rows.items()}
    if (body := _find_body(cells.values())) is None:
        return None
    units = None if header is False else _find_units(cells, body, wanted)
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
    for remark in reversed(lines[:first] if header is None else ()):  # as `numpy.savetxt` writes
        names = names_in_comment(remark, delimiter)
        fits = len(names) == body.width and not any(map(kind_of, names))
        if fits and names_a_column(names, wanted, exactly=body.width == 1):
            return Dialect(delimiter, unique(names), first, True)
    return Dialect(delimiter, list(map(str, range(body.width))), first, False)


def _checked_delimiter(given: str) -> str:
    delimiter = {"\\t": "\t", "tab": "\t", "space": WHITESPACE}.get(given, given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, tab or space, got {delimiter!r}")
    return delimiter


def rows_of(lines: list[str]) -> dict[int, str]:
    """The lines that are neither blank, too long nor comments, by number."""
    filled = ((n, line) for n, line in enumerate(lines) if 0 < len(line.strip()) <= MAX_LINE)
    return {n: line for n, line in filled if not IGNORED.match(line)}


class _Body(NamedTuple):
    """The last rows that hold a time and have the usual number of cells."""

    rows: list[list[str]]
    width: int
    timed: list[int]  # the columns in which most cells could be times


def _find_body(cells: Iterable[list[str]]) -> _Body | None:
    timed = (row for row in reversed(list(cells)) if any(map(kind_of, row)))
    rows = list(itertools.islice(timed, 200))[::-1]
    if not rows:
        return None
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    counts = (sum(bool(kind_of(row[c])) for row in rows) for c in range(width))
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
    return unique(["", *names] if counted else names)


def names_in_comment(line: str, delimiter: str) -> list[str]:
    """A header that is a comment. CloudFront puts spaces between names, and tabs in rows."""
    text = uncommented(line)
    return split(text, WHITESPACE if delimiter == "\t" and delimiter not in text else delimiter)


def _find_delimiter(rows: list[str], wanted: Collection[str], decimal: str | None) -> str:
    body = [row for row in rows if any(c.isdigit() for c in row)][-100:]
    whole = [kind_of(row.strip().strip('"')) for row in body]
    if 2 * (whole.count("date") + whole.count("clock")) > len(body):
        return "," if _header_parts_seconds(rows, body, wanted) else SINGLE
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        splits = 2 * sum(len(split(row, delimiter)) > 1 for row in body) > len(body)
        if splits and not (delimiter == "," and _commas_are_decimal(rows, body, wanted, decimal)):
            return delimiter
    return SINGLE


def _header_parts_seconds(rows: list[str], body: list[str], wanted: Collection[str]) -> bool:
    """Whether "10:00:05,2" is two cells, as under "time,node", rather than a decimal comma."""
    titles = [split(row, ",") for row in rows if not kind_of(row.strip('" '))]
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


def _find_units(cells: dict[int, list[str]], body: _Body, wanted: Collection[str]) -> int | None:
    """The line under the header, if it gives the columns' units and holds no number or date."""
    header, roles = list[str](), {*map(fold, wanted), "node", "trial"}
    for n, row in cells.items():
        timed = [row[c] for c in body.timed if c < len(row)]
        if any(map(kind_of, timed)) and len(row) >= body.width:
            return None
        under_header = len(header) >= body.width and all(header[c] or not c for c in body.timed)
        # The row could as well be a header such as "seconds,node", under a title.
        marked = any(cell[:1] in ("(", "[", "<") or cell.lower() in _MISSING for cell in row)
        under_header &= marked or names_a_column(header, roles, exactly=False)
        gives_unit = any(map(_TIME_UNIT.fullmatch, timed))
        gives_unit |= all(cell in ("", "-") or cell[0] in "([<" for cell in row)
        if under_header and gives_unit and not any(fold(c) in roles or kind_of(c) for c in row):
            return n
        header = row
    return None


def _is_data(row: list[str], body: _Body) -> bool:
    """Whether a row belongs to the data, even if a cell of it is missing or mistyped."""

    def plausible(cell: str) -> bool:
        numeric = cell[0] in "0123456789.-+" and 2 * sum(map(str.isalpha, cell)) < len(cell)
        return numeric or cell.lower() in _MISSING or kind_of(cell) is not None

    filled = [row[c] for c in body.timed if c < len(row) and row[c]]
    if not filled or any(names_time(cell) for cell in filled if not plausible(cell)):
        return False
    if len(row) < body.width:
        return all(map(kind_of, filled))
    return 2 * sum(map(plausible, filled)) >= len(filled)


def names_a_column(row: list[str], wanted: Collection[str], exactly: bool) -> bool:
    """Whether a cell is a `wanted` name or a word for time; unless `exactly`, has such a word."""
    asked = {fold(name) for name in wanted if not name.isdigit()}
    return any(fold(cell) in asked or names_time(cell) > int(exactly) for cell in row)
