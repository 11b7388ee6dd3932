"""The formats of a time in one cell: a number, a date, or a time of day."""

import re

_MONTHS = "january february march april may june july august september october november december"
ZONES = {"z": 0, "utc": 0, "ut": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONES |= {"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

#: In the ISO form of a date that has no year. Until that is filled in, it cannot be parsed.
NO_YEAR = "????"
GROUPING = " '\u00a0\u202f\u2019"
_NUMBER = re.compile(
    rf"[-+\u2212]?(\d{{1,3}}([.,{GROUPING}]\d{{3}})+([.,]\d*)?|\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?"
)
_CLOCK = r"(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?(?:\s*(?P<half>[ap])\.?m\.?)?"
CLOCK = re.compile(_CLOCK, re.IGNORECASE)
_TIME = rf"(?:(?:,?\s+(?:at\s+)?|[t_:]){_CLOCK})?"
_ZONE = r"\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
_ZONE += r"(?:\s*(?:\(.*\)|\[.*\])|(?<=\d\d\d\d) [a-z]{3,4})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_DATES = [
    re.compile(_WEEKDAY + pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?|[a-z]{{3}})[-/.]{_DAY}{_TIME}{_ZONE}",
        rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?(?P<year>\d{{4}}|\d\d){_TIME}{_ZONE}",
        rf"{_DAY}[-/ ]?(?P<month>[a-z]{{3,9}})\.?,?[-/ ]?(?P<year>\d{{4}}|\d\d){_TIME}{_ZONE}",
        rf"(?P<month>[a-z]{{3,9}})\.?[- ]+{_DAY}(?:, *|[- ])(?P<year>\d{{4}}){_TIME}{_ZONE}",
        rf"(?P<month>[a-z]{{3}}) +{_DAY}{_TIME}{_ZONE} (?P<year>\d{{4}})",
        rf"(?P<month>[a-z]{{3}}) +{_DAY} {_CLOCK}{_ZONE}",  # as in syslog, with no year
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[t_ ](?P<h>\d\d):?(?P<m>\d\d):?(?P<s>\d\d)"
        rf"(?:[.,](?P<f>\d+))?{_ZONE}",
    )
]


def kind_of(cell: str) -> str | None:
    """ "number", "date", "clock" or None."""
    cell = cell.strip()
    if len(cell) > 80:
        return None
    if _NUMBER.fullmatch(cell):
        return "number"
    if CLOCK.fullmatch(cell):
        return "clock"
    return "date" if to_iso(cell, True) else None


def date_parts(cell: str) -> dict[str, str | None] | None:
    """The named parts of a date. Where day and month are both numbers up front, `a` and `b`."""
    cell = " ".join(cell[:200].split())
    match = next(filter(None, (pattern.fullmatch(cell) for pattern in _DATES)), None)
    return match.groupdict() if match else None


def hour_of(hour: str | None, half: str | None) -> int | None:
    """On the 24-hour clock. None for 13 AM, which contradicts itself as 13 PM does not."""
    number = int(hour or 0)
    if not half:
        return number
    afternoon = half.lower() == "p"
    return number % 12 + 12 * afternoon if number <= (23 if afternoon else 12) else None


def to_iso(cell: str, day_first: bool) -> str | None:
    """The same date in ISO 8601, or None if it has the format of none."""
    parts = date_parts(cell)
    if parts is None:
        return None
    day, month = parts.get("day"), parts.get("month") or ""
    if day is None:
        day, month = (parts["a"] or "", parts["b"] or "")[:: 1 if day_first else -1]
    if not month.isdigit():
        named = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month.lower())]
        month = str(named[0]) if named else ""
    zone, offset = (parts["zone"] or "").lower(), parts["offset"] or ""
    if not month or (zone and zone not in ZONES):
        return None
    if offset:
        digits = offset[1:].replace(":", "")
        offset = offset[0] + (digits.zfill(2) + "00" if len(digits) < 3 else digits.zfill(4))
    elif zone:
        offset = f"{ZONES[zone]:+03d}00"
    year = int(parts.get("year") or 0)
    if len(parts.get("year") or "") == 2:
        year += 2000 if year < 69 else 1900
    hour = hour_of(parts["h"], parts.get("half"))
    # Like 30 February, an impossible hour passes here, and is refused when parsed.
    clock = f"{99 if hour is None else hour:02d}:{parts['m'] or '00'}:{parts['s'] or '00'}"
    start = f"{year:04d}" if "year" in parts else NO_YEAR
    return f"{start}-{int(month):02d}-{int(day):02d}T{clock}.{(parts['f'] or '0')[:9]}{offset}"
