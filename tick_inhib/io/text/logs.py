"""The formats of logs, which have one event a line.

A known format has a regular expression for its lines, and one for each column, whose group `x` is
the cell. Arrow runs these, so they have no look-around. Only --pattern is in Python's syntax.
"""

import itertools
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from tick_inhib.io.columns import names_time
from tick_inhib.io.text import sniffing
from tick_inhib.io.text.sniffing import LOG, Dialect
from tick_inhib.io.times import cells, layouts

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_ZONE, _OFFSET = rf"(?:{cells.ZONE_NAMES})\b", r"[-+](?:0\d|1[0-4])(?::?(?:00|30|45))?\b"
#: A zone after a space may as well be the next cell, or the message's first word.
_LOOSE_ZONE = rf"(?: {_ZONE}(?: ?{_OFFSET})?| {_OFFSET})"
_MOST_ZONES = 2  # in one log: those of winter and of summer
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+|,\d{3,})?)?(?: ?(?i:[AP]M)\b)?"
_CLOCK += rf"(?:[A-Z]{{1,4}}\b)?(?:{_OFFSET})?{_LOOSE_ZONE}?"
_ISO = rf"\d{{4}}[-/]\d\d[-/]\d\d(?:T| +){_CLOCK}"
_OF_ACCESS = rf"\d\d/{_MONTH}/\d{{4}}[: ]"
_STAMP = rf"{_ISO}|[A-Z][a-z]{{2}} {_MONTH} +\d\d? {_CLOCK} \d{{4}}|{_OF_ACCESS}{_CLOCK}"
_STAMP += rf"|\d\d?[-/.]\d\d?[-/.]\d{{4}} +{_CLOCK}"
_LEVELS = "trace|debug|info|notice|warning|warn|error|critical|crit|fatal|severe|alert|emerg"
LEVEL = rf"\b(?:{_LEVELS.upper()})\b"
_ANY_LEVEL = rf"(?P<x>{LEVEL}|[\[=:](?:{_LEVELS})\b)"
_PROGRAM = r"(?P<program>[^\s:\[]+)(?:\[(?P<pid>\d+)\])?"
_QUOTED = r'(?:[^"\\]|\\.)*'
_KEY, _VALUE = r"[\w.@/-]+", rf'"{_QUOTED}"|[^\s"]\S*|'
_PAIRS = rf"(?:{_KEY}(?:=(?:{_VALUE}))? +)*?"  # in logfmt, where a key may stand alone
COLOUR = r"\x1b\[[\d;]*m"
_N_COMPARED = 100  # rows, and lines above them that could be their header


def _known(*pieces: str, aside: str, **fields: str) -> Dialect:
    """Each group is a column, and `fields` are further ones or quicker expressions for them.

    Capturing is slow, so a column's expression has only its own group, and ends with its piece.
    """

    def only(kept: str, source: str) -> str:
        return re.sub(r"\(\?P<(\w+)>", lambda m: "(?P<x>" if m[1] == kept else "(?:", source)

    own: dict[str, str] = {}
    for piece, start in zip(pieces, itertools.accumulate(pieces), strict=True):
        own |= {name: only(name, start) for name in re.findall(r"\(\?P<(\w+)>", piece)}
    own |= fields
    return Dialect(LOG, list(own), 0, False, only("", "".join(pieces)), aside, own)


_SYSLOG = _known(
    rf"^(?:<\d+>)?(?P<time>{_MONTH} +\d\d? (?:\d{{4}} )?{_CLOCK}) ",
    rf" *(?P<host>\S+) *(?:{_PROGRAM})?",
    r":? ?(?P<message>.*)",
    aside=r"\s|-- .* --$",  # journalctl marks each boot so
)
_RFC_5424 = _known(
    rf"^(?:\d+ )?<\d+>1 (?P<time>{_ISO}) ",
    r"(?P<host>\S+) (?P<program>\S+) (?P<pid>\S+) ",
    r"\S+ ?(?P<message>.*)",
    aside=_SYSLOG.aside,
)
_ACCESS = _known(
    r"^(?:(?P<host>[^\s,#]+) )??(?P<client>[^\s,#]+(?:, [^\s,]+)*) \S+ (?P<user>\S+|[^\[]+?) \[",
    rf'(?P<time>{_OF_ACCESS}{_CLOCK}|{_ISO})\] ".*?" (?:\d{{3}}|-) (?P<bytes>\S+)',
    rf'(?: "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})")?',
    aside="(?!)",
    time=r' \[(?P<x>\d[^\[\]]*)\] "',
    method=r'\] "(?P<x>[A-Z]+) ',
    path=r'\] "[A-Z]+ (?P<x>(?:[^\s?"\\]|\\.)*)',
    status=r'" (?P<x>\d{3}|-) ',
)
_REDIS = _known(
    rf"^(?P<pid>\d+):(?P<role>[A-Z]) (?P<time>\d\d {_MONTH} \d{{4}} {_CLOCK}) ",
    "(?P<message>.*)",
    aside=r"(?!\d+:)",
)
_KLOG = _known(
    r"^(?P<level>[IWEF])(?P<time>(?:\d{4})?\d{4} \d\d:\d\d:\d\d\.\d+) ",
    r" *(?P<pid>\d+) (?P<source>[^\s:]+):\d+\] ?(?P<message>.*)",
    aside=r"(?![IWEF]\d{4})",
)
_STAMPED = _known(
    rf"^(?:<\d+>)?\[?(?P<time>{_STAMP})(?:\]:? *|:? +|[\t:]{LEVEL}|$)",
    rf"(?:(?P<host>[\w.-]+) {_PROGRAM}:(?: |$))?",
    # A line with a date near its start, or with that of an access log, is an event that is amiss.
    aside=rf"\s|(?!\W{{0,2}}\d{{4}}[-/]\d"
    rf"|.{{0,20}}(?:\d{{4}}[-/]\d\d[-/]\d\d|{_MONTH} +\d\d? \d\d:)|.{{0,200}}\[{_OF_ACCESS})",
    time=rf"^(?:<\d+>)?\[?(?P<x>{_STAMP})(?:[\]:\t ]|$)",
    level=_ANY_LEVEL,
    message=rf"^(?:<\d+>)?\[?(?:{_STAMP})(?:\]:? *|:? +|[\t:]|$)(?P<x>.*)",
)
_FORMATS = [("syslog", _SYSLOG), ("syslog", _RFC_5424), ("an access log", _ACCESS)]
_FORMATS += [("Redis's log", _REDIS), ("klog", _KLOG), ("a log", _STAMPED)]
#: rsyslog counts a program's repeated lines, and other daemons those of the line before.
REPEATS = r"^(?:\S*[^\s:] +)+?(?:(?P<last>last)|\S+:) message repeated (?P<n>\d{1,18}) times"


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


def by_pattern(pattern: str) -> Dialect:
    own = checked(pattern)
    return Dialect(LOG, list(re.compile(own).groupindex), 0, False, own, "(?!)")


def extract(lines: pa.Array, dialect: Dialect, name: str) -> pa.Array:
    """One column of some lines that fit a known format."""
    found = pc.extract_regex(lines, dialect.fields[name]).flatten()[0].fill_null("")
    if name == "level":  # one in lower case is found with the mark before it
        found = pc.ascii_ltrim(found, "[=:")
    return pc.ascii_trim(found, '"')


def sniff(lines: list[str], wanted: Collection[str], notes: list[str]) -> Dialect | None:
    """The known format that most lines have; None if they have none, or are better read as a table.

    Lines that start with a time may be a table with spaces between its cells. They are taken for
    one if they have a header, or if the user has asked for a column by its number.
    """
    rows = _plain_rows(lines)
    texts = pa.array(rows.values(), pa.string())
    for name, known in (*_FORMATS, ("logfmt", _logfmt(rows.values(), wanted))):
        fits = pc.match_substring_regex(texts, known.pattern)
        numbers = [n for n, fit in zip(rows, fits.to_pylist(), strict=True) if fit]
        if not numbers:
            continue
        entries, others = texts.filter(fits), texts.filter(pc.invert(fits)).to_pylist()
        times = extract(entries, known, "time").to_pylist() if "time" in known.names else []
        n_entries = len(numbers)
        if known is _STAMPED:
            n_entries = sum(map(_is_entry, entries.to_pylist(), times))
        if 2 * n_entries < len(numbers) + sum(not re.match(known.aside, row) for row in others):
            continue
        if known is _STAMPED and _is_table(lines, numbers, wanted):
            return None
        head = entries[: 2 * _N_COMPARED]
        filled = [n for n in known.names if any(extract(head, known, n).to_pylist())]
        notes.append(f"Read as {name} with one event a line, and the columns {', '.join(filled)}.")
        endings = (re.search(f"{_LOOSE_ZONE}$", time[-12:]) for time in times)
        zones = {ending and ending[0] for ending in endings}
        if None not in zones and len(zones) <= _MOST_ZONES:
            return known
        fields = {n: field.replace(f"{_LOOSE_ZONE}?", "") for n, field in known.fields.items()}
        return replace(known, fields=fields)
    return None


def _logfmt(rows: Collection[str], wanted: Collection[str]) -> Dialect:
    """Lines of pairs such as `level=info msg="a b"`. The commonest keys are the columns."""
    text = "\n".join(row for row in rows if re.match(f"{_KEY}=", row))
    keys = Counter(re.findall(rf"(?<!\S)({_KEY})=(?:{_VALUE})", text)).most_common()
    names = [key for n, (key, _) in enumerate(keys) if n < 100 or key in wanted]
    fields = {key: rf"^{_PAIRS}{re.escape(key)}=(?P<x>{_VALUE})" for key in names}
    return Dialect(LOG, names, 0, False, rf"^{_KEY}=(?:{_VALUE}) +{_PAIRS}{_KEY}=", r"\s", fields)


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
    known, first = sniff(lines, wanted, own := list[str]()), pa.array(timed.values())[:1]
    if known and any(re.fullmatch(time, extract(first, known, n)[0].as_py()) for n in known.names):
        notes += own  # a known format has more columns
        return known
    stamp = rf"(?:^|[\W_])(?P<time>{time})(?:\W+|\D|$)"
    quick = rf"(?:^|[\W_])(?P<x>{time})(?:\D|$)"
    return _known(stamp, "(?P<message>.*)", aside=r"\s", time=quick, level=_ANY_LEVEL)


def _plain_rows(lines: list[str]) -> dict[int, str]:
    return sniffing.rows_of(re.sub(COLOUR, "", "\n".join(lines)).split("\n"))


def _is_entry(line: str, time: str) -> bool:
    """Whether a line has more than a time, and is not a table's row whose time goes on further."""
    first_cell = re.split(r"[,;|\t]", line[:100], maxsplit=1)[0].strip()
    goes_on = len(time) < len(first_cell) < len(time) + 12 and cells.kind_of(first_cell)
    return not goes_on and line.strip("[]: ") != time


def _is_table(lines: list[str], entries: list[int], wanted: Collection[str]) -> bool:
    """Whether a column is asked for by number, or a line above the `entries` is their header."""
    rows = [lines[n] for n in entries[:_N_COMPARED]]
    above = [line for line in lines[: entries[0]] if line.strip()][-_N_COMPARED:]
    by_number = any(re.fullmatch(r"[\d+]+", name) for name in wanted)
    return by_number or any(_heads(line, rows, wanted) for line in above)


def _heads(line: str, rows: list[str], wanted: Collection[str]) -> bool:
    """Whether it starts with a word for time, or has as many cells as nearly all the `rows`.

    Where spaces part the cells, a date and its time of day may have one name between them.
    """
    is_comment, line = sniffing.COMMENT.match(line), sniffing.uncommented(line)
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
