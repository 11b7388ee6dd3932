"""The formats of a time in one cell: a number, a date, or a time of day."""

import functools
import re
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

_MONTHS = "january february march april may june july august september october november december"
#: Hours ahead of UTC, for the abbreviations that need no --timezone.
_ZONES = {"z": 0, "utc": 0, "ut": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONES |= {"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
#: Bangladesh, China and Cuba use these too, so --timezone outranks them.
_ALSO_ELSEWHERE = "bst", "cst", "cdt"
_OTHER_ZONES = "ist idt nzst nzdt awst acst acdt hkt sgt pkt wib wita sast eat cat wat ast adt nst "
_OTHER_ZONES += "ndt akst akdt hst hdt mest brt art clt clst cot ict pht myt npt gst irst trt"
ZONE_NAMES = "|".join([*_ZONES, *_OTHER_ZONES.split()]).upper()

GROUPING = " '\u00a0\u202f\u2019"  # what may part thousands, besides a point or a comma
_NUMBER = re.compile(
    rf"[-+\u2212]?(\d{{1,3}}([.,{GROUPING}]\d{{3}})+([.,]\d*)?|\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?"
)
_CLOCK = r"(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?(?:\s*(?P<half>[ap])\.?m\.?)?"
CLOCK = re.compile(_CLOCK, re.IGNORECASE)
_TIME = rf"(?:(?:,?\s+(?:at\s+)?|[t_:]){_CLOCK})?"
_ZONE = rf"\s*(?P<zone>{ZONE_NAMES})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
_ZONE += r"(?:\s*(?:\(.*\)|\[.*\])|(?<=\d\d\d\d) [a-z]{3,4})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_MONTH = "|".join(["sept", *(f"{name[:3]}(?:{name[3:]})?" for name in _MONTHS.split())])
_DATES = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?|{_MONTH})[-/.]{_DAY}{_TIME}{_ZONE}",
    rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_YEAR}{_TIME}{_ZONE}",
    rf"{_DAY}[-/ ]*(?P<month>{_MONTH})\.?,?[-/ ]*{_YEAR}{_TIME}{_ZONE}",
    rf"(?P<month>{_MONTH})\.?[- ]+{_DAY}(?:,\s*|[- ]+)(?P<year>\d{{4}}){_TIME}{_ZONE}",
    rf"(?P<month>{_MONTH}) +{_DAY}{_TIME}{_ZONE} +(?P<year>\d{{4}})",
    rf"(?P<month>{_MONTH}) +{_DAY} +{_CLOCK}{_ZONE}",  # as in syslog, with no year
    rf"(?P<month>[01]\d)(?P<day>[0-3]\d) {_CLOCK}{_ZONE}",  # as in klog, with no year
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[t_ ](?P<h>\d\d):?(?P<m>\d\d):?(?P<s>\d\d)"
    rf"(?:[.,](?P<f>\d+))?{_ZONE}",
)
#: Found within any text that probably holds a date or a time of day, in whatever format.
DATE_LIKE = re.compile(
    rf"\d:[0-5]\d:[0-5]\d|(?<![\d.])(?:19|20)\d\d(?:[-/.][01]?\d[-/.][0-3]?\d|[01]\d[0-3]\d[-T_]\d)"
    rf"|(?<![\d.])\d\d?[-/.](?:\d\d?|{_MONTH})[-/.](?:19|20)\d\d\b",
    re.IGNORECASE,
)
LEAP_YEAR = 2000  # stands in for a missing year, as it has every day
_LONGEST = 80  # characters of a time


class UnknownZoneError(ValueError):
    """A date names its zone by an abbreviation that only --timezone can settle."""


def kind_of(cell: str) -> str | None:
    """Which of "number", "date" and "clock" a cell holds, if any."""
    if len(cell := cell.strip()) > _LONGEST:
        return None
    if _NUMBER.fullmatch(cell):
        return "number"
    return "clock" if CLOCK.fullmatch(cell) else "date" if match_date(cell) else None


@functools.cache
def _date_patterns() -> list[re.Pattern[str]]:
    return [re.compile(_WEEKDAY + pattern, re.IGNORECASE) for pattern in _DATES]


def match_date(cell: str) -> re.Match[str] | None:
    """The named parts of a date. Where day and month are both numbers up front, `a` and `b`."""
    patterns = _date_patterns() if len(cell) <= _LONGEST and re.search(r"\d", cell) else ()
    return next(filter(None, (pattern.fullmatch(cell) for pattern in patterns)), None)


def read_clock(parts: dict[str, str | None]) -> tuple[int, int, int, float]:
    """Hours, minutes, seconds and their fraction. 13 AM contradicts itself, as 13 PM does not."""
    hour, minute, second = (int(parts[name] or 0) for name in "hms")
    half = (parts.get("half") or "").lower()
    if max(minute, second) > 59 or hour > {"a": 12, "p": 23, "": 10**9}[half]:
        raise ValueError("no clock shows this time")
    hour = hour % 12 + 12 * (half == "p") if half else hour
    return hour, minute, second, float(f"0.{(parts['f'] or '0')[:9]}")


def read_date(cell: str, day_first: bool, timezone: str | None) -> tuple[Any, ...]:
    """What the clock showed, the fraction of a second, the zone's offset, and if there is a year.

    The offset is in seconds, or None for a local time. Raises ValueError if there is no such date.
    """
    if not (match := match_date(cell)):
        raise ValueError("it has the format of no date")
    parts = match.groupdict()
    day, month, digits = parts.get("day"), parts.get("month", ""), parts.get("year")
    if day is None:
        day, month = match.group("a", "b") if day_first else match.group("b", "a")
    if not month.isdigit():
        month = str(1 + [name[:3] for name in _MONTHS.split()].index(month[:3].lower()))
    year = int(digits or LEAP_YEAR)
    if digits and len(digits) == 2:
        year += 2000 if year < 69 else 1900
    hour, minute, second, fraction = read_clock(parts)
    wall = datetime(year, int(month), int(day), hour, minute, second)
    return wall, fraction, _offset(parts["zone"], parts["offset"], timezone), "year" in parts


@functools.cache
def _offset(name: str | None, number: str | None, timezone: str | None) -> float | None:
    """Of a zone's name, or of a number such as +05:30. None if `timezone` is to be used."""
    if number:
        digits = number[1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        if hours > 23 or minutes > 59:
            raise ValueError("no zone has this offset")
        return (3600 * hours + 60 * minutes) * (-1 if number[0] == "-" else 1)
    if not name:
        return None
    for month in (1, 7) if timezone else ():  # the zone's own names, for winter and for summer
        moment = datetime(2025, month, 1, tzinfo=ZoneInfo(str(timezone)))
        if moment.tzname() == name.upper() and (offset := moment.utcoffset()) is not None:
            return offset.total_seconds()
    if name.lower() in _ZONES and not (timezone and name.lower() in _ALSO_ELSEWHERE):
        return 3600.0 * _ZONES[name.lower()]
    if not timezone:
        raise UnknownZoneError(f"is in the zone {name}; say which that is with --timezone")
    return None
