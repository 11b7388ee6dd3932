"""Raw logs, with one event a line. The named groups of a regular expression are their columns."""

import functools
import re
from collections.abc import Collection
from typing import NamedTuple

from tick_inhib.io import cell_formats, layouts, sniffing
from tick_inhib.io.columns import fold, names_time
from tick_inhib.io.sniffing import Dialect

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_ZONE = "|".join(name.upper() for name in cell_formats.ZONES)
#: Atomic, or a table's row could match with the zone or the fraction taken for its message.
_CLOCK = rf"(?>\d\d?:\d\d(?::\d\d(?:\.\d+|,\d{{3,}})?)?(?: ?(?i:[AP]M)\b)?(?: ?(?:{_ZONE})\b)?"
_CLOCK += r"(?: ?[-+]\d\d:?\d\d\b|[-+]\d\d\b)?)"
_ISO = rf"\d{{4}}[-/]\d\d[-/]\d\d[T ]{_CLOCK}"
_CTIME = rf"[A-Z][a-z]{{2}} {_MONTH} +\d\d? {_CLOCK} \d{{4}}"
_LEVELS = "trace debug info notice warning warn error critical crit fatal severe alert emerg"
_LEVEL = rf"\b(?:{_LEVELS.upper().replace(' ', '|')})|(?<=[\[=:])(?:{_LEVELS.replace(' ', '|')})"
_PROGRAM = r"(?P<program>[^\s:\[]+)(?:\[(?P<pid>\d+)\])?"
_HAS_LEVEL = rf"(?=(?:.{{0,80}}?(?P<level>{_LEVEL})\b)?)"
_QUOTED = r'(?:[^"\\]|\\.)*'
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_PLACEHOLDER = "2000-01-01T00:00:00"  # for a time in the user's format, while a table is sniffed
_LONGEST_HEADER = 2000  # characters


class _Format(NamedTuple):
    name: str
    pattern: str
    #: Other lines that match this belong to the event above, as a traceback does, or to none.
    aside: str


_SYSLOG_ASIDE = r"\s|-- .* --$"  # journalctl marks each boot so
_STAMPED = _Format(
    "a log",
    rf"^(?:<\d+>)?\[?(?P<time>{_ISO}|{_CTIME})(?:\]:? *|:? +|\t(?={_LEVEL})|$)"
    rf"(?=(?:(?P<host>[\w.-]+) {_PROGRAM}:(?: |$))?){_HAS_LEVEL}(?P<message>.*)",
    r"(?!\W{0,2}\d{4}[-/]\d|\[\w{3} \w{3} )",
)
_FORMATS = (
    _Format(
        "syslog",
        rf"^(?:<\d+>)?(?P<time>{_MONTH} +\d\d? (?:\d{{4}} )?{_CLOCK}) +(?P<host>\S+) *"
        rf"(?:{_PROGRAM})?:? ?(?P<message>.*)",
        _SYSLOG_ASIDE,
    ),
    _Format(
        "syslog",
        rf"^(?:\d+ )?<\d+>1 (?P<time>{_ISO}) (?P<host>\S+) (?P<program>\S+) (?P<pid>\S+) \S+ ?"
        r"(?P<message>.*)",
        _SYSLOG_ASIDE,
    ),
    _Format(
        "an access log",
        r"^(?:(?P<host>[^\s,]+) )??(?P<client>[^\s,]+(?:, [^\s,]+)*) "
        r"\S+ (?P<user>\S+|[^\[]{1,200}?) "
        rf"\[(?P<time>\d\d/{_MONTH}/\d{{4}}:{_CLOCK}|{_ISO})\] "
        rf'"(?:(?P<method>[A-Z]+) (?P<path>(?:[^\s?"\\]|\\.)*))?.*?" (?P<status>\d{{3}}|-) '
        rf'(?P<bytes>\S+)(?: "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})")?',
        "(?!)",
    ),
    _STAMPED,
)


def checked(pattern: str) -> str:
    """A value of --pattern in Python's syntax, though its groups may be named as in (?<time>)."""
    own = re.sub(r"(?<!\\)\(\?<(?=[^=!])", "(?P<", pattern)
    try:
        groups = re.compile(own).groupindex
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"--pattern is not a regular expression: {error}") from None
    if not groups:
        raise ValueError(r"--pattern needs a named group for the time, as in 'at (?P<time>\S+)'")
    return own


def columns_of(pattern: str) -> list[str]:
    return list(re.compile(checked(pattern)).groupindex)


def by_pattern(pattern: str, aside: str = "(?!)") -> Dialect:
    return Dialect(sniffing.LOG, columns_of(pattern), 0, False, checked(pattern), aside)


def split(line: str, dialect: Dialect) -> list[str] | None:
    """A line's cells; None if it is no event of its own. Raises ValueError if it does not fit."""
    pattern, aside = _compiled(dialect.pattern, dialect.aside)
    line = _COLOUR.sub("", line)
    if match := pattern.search(line):
        return list(match.groupdict("").values())
    if aside.match(line):
        return None
    is_known = any(dialect.pattern == known.pattern for known in _FORMATS)
    raise ValueError(f"it does not fit {'the format of the log' if is_known else 'the pattern'}")


@functools.lru_cache(maxsize=16)
def _compiled(pattern: str, aside: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    return re.compile(pattern), re.compile(aside)


def sniff(lines: list[str], wanted: Collection[str], notes: list[str]) -> Dialect | None:
    """The known format that most lines have; None if they have none, or are better read as a table.

    Lines that start with a time may be a table with spaces between its cells. They are taken for
    one if they have a header, or if the user has asked for a column by its number.
    """
    rows = _plain_rows(lines)
    for known in _FORMATS:
        pattern, aside = _compiled(known.pattern, known.aside)
        matches = [pattern.search(row) for row in rows]
        fitting = [n for n, match in enumerate(matches) if match and _is_entry(match)]
        n_events = sum(
            bool(m) or not aside.match(row) for m, row in zip(matches, rows, strict=True)
        )
        if not fitting or 2 * len(fitting) < n_events:
            continue
        if known is _STAMPED and (
            any(map(str.isdecimal, wanted)) or _has_header(rows[: fitting[0]], wanted)
        ):
            return None
        filled = [name for name in pattern.groupindex if any(m and m[name] for m in matches)]
        notes.append(
            f"Read as {known.name} with one event a line, and the columns {', '.join(filled)}."
        )
        return by_pattern(known.pattern, known.aside)
    return None


def _plain_rows(lines: list[str]) -> list[str]:
    rows = (_COLOUR.sub("", line) for line in lines)
    return [row for row in rows if row.strip() and not sniffing.IGNORED.match(row)]


def _is_entry(match: re.Match[str]) -> bool:
    """Whether a line has more than a time, and is not a table's row whose time goes on further."""
    first_cell = re.split(r"[,;|\t]", match.string, maxsplit=1)[0].strip()
    goes_on = len(first_cell) > match.end("time") and cell_formats.kind_of(first_cell)
    return bool(match.groupdict().get("message", True)) and not goes_on


def sniff_by_layout(lines: list[str], layout: str, wanted: Collection[str]) -> Dialect | None:
    """A log, if times in this `layout` lie within its lines and are not cells of a table."""
    time = layouts.expression(layout)
    rows = _plain_rows(lines)
    timed = [n for n, row in enumerate(rows) if re.search(time, row)]
    cell = re.compile(rf'(?:^|[,;|\t"]) *{time} *(?:$|[,;|\t"])')
    if not timed or 2 * sum(bool(cell.search(rows[n])) for n in timed) > len(timed):
        return None
    if any(map(str.isdecimal, wanted)) or _has_header(rows[: timed[0]], wanted):
        return None
    return by_pattern(rf"^{_HAS_LEVEL}.*?(?P<time>{time})\W*(?P<message>.*)", r"\s")


def with_placeholders(lines: list[str], layout: str) -> list[str]:
    time = re.compile(layouts.expression(layout))
    return [time.sub(_PLACEHOLDER, line) for line in lines]


def _has_header(above: list[str], wanted: Collection[str]) -> bool:
    asked = {*map(fold, wanted), "node", "trial"}
    for line in above:
        cells = {*re.split(r"[,;|\t]", line[:_LONGEST_HEADER]), *line[:_LONGEST_HEADER].split()}
        if not line[0].isspace() and any(
            fold(cell.strip('" ')) in asked or names_time(cell.strip('" ')) > 1 for cell in cells
        ):
            return True
    return False
