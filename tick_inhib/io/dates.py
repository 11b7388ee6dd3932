"""Columns of dates, as whole seconds since 1970 and their fractions."""

import re
import warnings
import zoneinfo
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tick_inhib.core.util.typing import Booleans, Floats, Integers
from tick_inhib.io import cell_formats

_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[-+]\d\d:?\d\d)?)?"
_OFFSET = r"(?:Z|[-+]\d\d:?\d\d)$"
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # in a second

Locate = Callable[[int], str]


class Parts(NamedTuple):
    """Times, split so that large ones keep their precision."""

    whole: Integers
    fractions: Floats
    good: Booleans  # which cells hold a time at all

    @classmethod
    def blank(cls, size: int) -> "Parts":
        return cls(np.zeros(size, np.int64), np.zeros(size), np.zeros(size, bool))


def check_timezone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"--timezone {name} is unknown; give a name like Europe/Paris") from None


def format_as(layout: str, whole: int, fraction: float, timezone: str | None) -> str:
    """A moment in the layout of --time-format."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=whole + fraction)
    return moment.astimezone(zoneinfo.ZoneInfo(timezone or "UTC")).strftime(layout)


def settle_day_first(cells: pd.Series, locate: Locate) -> bool:
    """Whether the day comes before the month, if some date shows it or it does not matter."""
    shown: dict[bool, int] = {}
    doubt = None
    starts = (
        cells.str.extract(r"^\D{0,12}(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d\d").dropna().drop_duplicates()
    )
    for row, a, b in starts.astype(int).itertuples():
        if (a > 12) != (b > 12):
            shown.setdefault(a > 12, row)
        elif a != b and doubt is None:
            doubt = row
    if len(shown) == 2:
        raise ValueError(
            f"{locate(shown[True])} has the day first and {locate(shown[False])} the month; "
            "give --day-first or --month-first"
        )
    if not shown and len(starts):
        row = starts.index[0] if doubt is None else doubt
        raise ValueError(
            f"{locate(row)}: {cells[row]!r} could have the day or the month first; "
            "give --day-first or --month-first"
        )
    return next(iter(shown), False)


def as_iso(cells: pd.Series, day_first: bool) -> pd.Series:
    cells = cells.astype(object)
    other = ~cells.str.fullmatch(_ISO).astype(bool)
    if other.any():
        cells = cells.copy()
        spelled = {cell: cell_formats.to_iso(cell, day_first) or "" for cell in set(cells[other])}
        cells[other] = [spelled[cell] for cell in cells[other]]
    return cells


def have_zones(cells: pd.Series) -> Booleans:
    """Which of some ISO dates say their offset from UTC."""
    return np.array(cells.str[10:].str.contains(_OFFSET), dtype=bool)


def split_stamps(stamps: pd.Series) -> Parts:
    """The parts of a column of pandas dates or durations."""
    good, per_second = stamps.notna().to_numpy(), _TICKS[stamps.dt.unit]
    whole, ticks = np.divmod(np.where(good, stamps.array.asi8, 0), per_second)
    return Parts(whole, ticks / per_second, good)


def parse_iso(cells: pd.Series) -> Parts:
    """Dates without a zone are read as UTC."""
    zoned = have_zones(cells)
    parts = Parts.blank(len(cells))
    for rows in (zoned, ~zoned):  # apart, or pandas lends one date's zone to the next
        if rows.any():
            stamps = pd.to_datetime(cells[rows], format="ISO8601", utc=True, errors="coerce")
            for whole, part in zip(parts, split_stamps(stamps), strict=True):
                whole[rows] = part
    return parts


def localise(
    parts: Parts, rows: Booleans, timezone: str, last: float | None
) -> tuple[Parts, int | None]:
    """Read the wall-clock times in `rows` in a time zone.

    In the hour that repeats when summer time ends, a time is taken as the earlier unless that
    would go backwards. Also returns a row in that hour if the order of the rows cannot tell.
    """
    whole, fractions, good = parts.whole.copy(), parts.fractions, parts.good.copy()
    wall = pd.DatetimeIndex(whole[rows].astype("datetime64[s]"))
    summer, winter = (
        wall.tz_localize(timezone, np.full(len(wall), flag), "NaT") for flag in (True, False)
    )
    early, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
    good[rows] &= ~np.asarray(summer.isna())
    whole[rows] = np.where(good[rows], early, 0)
    repeats = np.flatnonzero(rows)[early != late]
    order = np.flatnonzero(good)
    backwards = last is None and len(order) > 0 and whole[order[0]] > whole[order[-1]] + 3600
    order = order[::-1] if backwards else order
    before = dict(zip(order[1:].tolist(), order[:-1].tolist(), strict=True)) if len(repeats) else {}
    shifts = list(zip(repeats, (late - early)[early != late], strict=True))
    for row, shift in reversed(shifts) if backwards else shifts:
        previous = whole[before[row]] + fractions[before[row]] if row in before else last
        if previous is not None and whole[row] + fractions[row] < previous:
            whole[row] += shift
    jumbled = len(repeats) and (np.diff(whole[order]) < 0).any()
    return Parts(whole, fractions, good), int(repeats[0]) if jumbled else None


def format_like(
    example: str, whole: int, fraction: float, day_first: bool, timezone: str | None
) -> str:
    """A moment in the format of `example` as far as that can be told, and else in ISO 8601."""
    iso = cell_formats.to_iso(example, day_first) or ""
    zone: Any = zoneinfo.ZoneInfo(timezone) if timezone else UTC
    offset = re.search(_OFFSET, iso[10:])
    if offset:
        zone = datetime.strptime(offset[0], "%z").tzinfo
    digits = len((cell_formats.date_parts(example) or {}).get("f") or "")
    carry, ticks = divmod(round(fraction * 10**digits), 10**digits)
    moment = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=whole + carry)).astimezone(zone)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pattern = pd.tseries.api.guess_datetime_format(
            example, dayfirst=day_first and example[4:5] != "-"
        )
    if not pattern or "%d" not in pattern or iso.startswith(cell_formats.NO_YEAR):
        pattern = "%Y-%m-%dT%H:%M:%S" + (".%f" if digits else "") + ("%z" if offset else "")
    suffix = re.search(_OFFSET + r"|\b[A-Z]{3}$", example)
    pattern = re.sub("%[zZ]", suffix[0] if suffix else "%z", pattern)
    return moment.strftime(pattern.replace("%f", f"{ticks:0{digits}d}"))
