"""Raw logs, with one event a line. The named groups of a regular expression are their columns."""

import functools
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from tick_inhib.io import cell_formats, layouts, sniffing
from tick_inhib.io.columns import names_time
from tick_inhib.io.sniffing import Dialect

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_ZONE = "|".join(name.upper() for name in cell_formats.ZONES)
_OFFSET = r"[-+](?:0\d|1[0-4])(?::?(?:00|30|45))?\b"
_OWN_ZONE = rf"(?:(?:{_ZONE})\b)?(?:{_OFFSET})?"
#: A zone after a space may as well be the next cell, or the message's first word.
_LOOSE_ZONE = rf"(?: (?:{_ZONE})\b(?: ?{_OFFSET})?| {_OFFSET})(?![.,]\d)"
_MOST_ZONES = 2  # in one log: those of winter and of summer
_BARE_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+|,\d{3,})?)?(?: ?(?i:[AP]M)\b)?"
#: Atomic, or a table's row could match with the zone or the fraction taken for its message.
_CLOCK = rf"(?>{_BARE_CLOCK}{_OWN_ZONE}(?:{_LOOSE_ZONE})?)"
_ISO = rf"\d{{4}}[-/]\d\d[-/]\d\d(?:T| +){_CLOCK}"
_CTIME = rf"[A-Z][a-z]{{2}} {_MONTH} +\d\d? {_CLOCK} \d{{4}}"
_OF_ACCESS = rf"\d\d/{_MONTH}/\d{{4}}[: ]"
_LEVELS = "trace debug info notice warning warn error critical crit fatal severe alert emerg"
_LEVEL = rf"\b(?:{_LEVELS.upper().replace(' ', '|')})|(?<=[\[=:])(?:{_LEVELS.replace(' ', '|')})"
_PROGRAM = r"(?P<program>[^\s:\[]+)(?:\[(?P<pid>\d+)\])?"
_HAS_LEVEL = rf"(?=(?:.{{0,80}}?(?P<level>{_LEVEL})\b)?)"
_QUOTED = r'(?:[^"\\]|\\.)*'
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_PLACEHOLDER = "2000-01-01T00:00:00"  # for a time in the user's format, while a table is sniffed
_N_COMPARED = 100  # rows, and lines above them that could be their header


class _Format(NamedTuple):
    name: str
    pattern: str
    #: Other lines that match this belong to the event above, as a traceback does, or to none.
    aside: str


_SYSLOG_ASIDE = r"\s|-- .* --$"  # journalctl marks each boot so
_STAMPED = _Format(
    "a log",
    rf"^(?:<\d+>)?\[?(?P<time>{_ISO}|{_CTIME}|{_OF_ACCESS}{_CLOCK})"
    rf"(?:\]:? *|:? +|[\t:](?={_LEVEL})|$)"
    rf"(?=(?:(?P<host>[\w.-]+) {_PROGRAM}:(?: |$))?){_HAS_LEVEL}(?P<message>.*)",
    # A line with a date near its start, or with that of an access log, is an event that is amiss.
    rf"\s|(?!\W{{0,2}}\d{{4}}[-/]\d|.{{0,20}}(?:\d{{4}}[-/]\d\d[-/]\d\d|{_MONTH} +\d\d? \d\d:)"
    rf"|.{{0,200}}\[{_OF_ACCESS})",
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
        rf"\[(?P<time>{_OF_ACCESS}{_CLOCK}|{_ISO})\] "
        rf'"(?:(?P<method>[A-Z]+) (?P<path>(?:[^\s?"\\]|\\.)*))?.*?" (?P<status>\d{{3}}|-) '
        rf'(?P<bytes>\S+)(?: "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})")?',
        "(?!)",
    ),
    _Format(
        "Redis's log",
        rf"^(?P<pid>\d+):(?P<role>[A-Z]) (?P<time>\d\d {_MONTH} \d{{4}} {_BARE_CLOCK}) "
        r"(?P<message>.*)",
        r"(?!\d+:)",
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
    raise ValueError("it does not fit the log's pattern")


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
        matches = {n: pattern.search(row) for n, row in rows.items()}
        entries = {n: match for n, match in matches.items() if match and _is_entry(match)}
        n_events = sum(bool(matches[n]) or not aside.match(row) for n, row in rows.items())
        if not entries or 2 * len(entries) < n_events:
            continue
        if known is _STAMPED and _is_table(lines, list(entries), wanted):
            return None
        filled = [name for name in pattern.groupindex if any(m[name] for m in entries.values())]
        notes.append(
            f"Read as {known.name} with one event a line, and the columns {', '.join(filled)}."
        )
        if _have_loose_zones([match["time"] for match in entries.values()]):
            return by_pattern(known.pattern, known.aside)
        return by_pattern(known.pattern.replace(f"(?:{_LOOSE_ZONE})?", ""), known.aside)
    return None


def sniff_by_layout(
    lines: list[str], layout: str, wanted: Collection[str], notes: list[str]
) -> Dialect | None:
    """A log, if times in this `layout` lie within its lines and are not cells of a table."""
    time = layouts.expression(layout)
    timed = {n: row for n, row in _plain_rows(lines).items() if re.search(time, row)}
    cell = re.compile(rf'(?:^|[,;|\t"]) *{time} *(?:$|[,;|\t"])')
    n_cells = sum(bool(cell.search(row)) for row in timed.values())
    if not timed or 2 * n_cells > len(timed) or _is_table(lines, list(timed), wanted):
        return None
    known = sniff(lines, wanted, own_notes := list[str]())
    match = known and re.search(known.pattern, next(iter(timed.values())))
    if match and re.fullmatch(time, match["time"]):  # a known format has more columns
        notes += own_notes
        return known
    return by_pattern(rf"^{_HAS_LEVEL}.*?(?P<time>{time})\W*(?P<message>.*)", r"\s")


def with_placeholders(lines: list[str], layout: str) -> list[str]:
    time = re.compile(layouts.expression(layout))
    return [time.sub(_PLACEHOLDER, line) for line in lines]


def _plain_rows(lines: list[str]) -> dict[int, str]:
    return sniffing.rows_of([_COLOUR.sub("", line) for line in lines])


def _is_entry(match: re.Match[str]) -> bool:
    """Whether a line has more than a time, and is not a table's row whose time goes on further."""
    first_cell = re.split(r"[,;|\t]", match.string, maxsplit=1)[0].strip()
    goes_on = len(first_cell) > match.end("time") and cell_formats.kind_of(first_cell)
    return bool(match.groupdict().get("message", True)) and not goes_on


def _have_loose_zones(times: list[str]) -> bool:
    """Whether what looks like a zone after a space is one: all times have it, and few differ."""
    zones = {found and found[0] for found in (re.search(f"{_LOOSE_ZONE}$", time) for time in times)}
    return None not in zones and len(zones) <= _MOST_ZONES


def _is_table(lines: list[str], entries: list[int], wanted: Collection[str]) -> bool:
    """Whether a column is asked for by number, or a line above the `entries` is their header."""
    rows = [lines[n] for n in entries[:_N_COMPARED]]
    above = [line for line in lines[: entries[0]] if line.strip()][-_N_COMPARED:]
    return any(map(str.isdecimal, wanted)) or any(_heads(line, rows, wanted) for line in above)


def _heads(line: str, rows: list[str], wanted: Collection[str]) -> bool:
    """Whether it starts with a word for time, or has as many cells as nearly all the `rows`.

    Where spaces part the cells, a date and its time of day may have one name between them.
    """
    is_comment, line = sniffing.COMMENT.match(line), line.lstrip("#%/ ")
    if names_time(re.split(r"[\s,;|]", line)[0].strip('"')) > 1:
        return True
    for delimiter in ("\t", ";", "|", sniffing.WHITESPACE):
        names = sniffing.split(line, delimiter)
        width, count = Counter(len(sniffing.split(r, delimiter)) for r in rows).most_common(1)[0]
        if delimiter == sniffing.WHITESPACE and re.search(r":\d\d,\d{3}", rows[0]):
            continue  # which is how Python and Java log, and no table with spaces is written
        short = delimiter == sniffing.WHITESPACE and len(names) == width - 1
        fits = len(names) > 1 and (len(names) == width or short) and count >= 0.9 * len(rows)
        if fits and (not is_comment or sniffing.names_a_column(names, wanted, exactly=False)):
            return True
    return False
