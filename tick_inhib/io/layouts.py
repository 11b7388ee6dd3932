"""Dates that a cell alone does not settle: by --time-format, as serial numbers, or with no year."""

import datetime
import functools
import re

import numpy as np
import pandas as pd

from tick_inhib.core.util.typing import Booleans, Floats, Integers
from tick_inhib.io.cell_formats import NO_YEAR

#: The layout of a spreadsheet's dates, which count days from `SERIAL_ZERO`.
SERIAL, SERIAL_ZERO = "serial", datetime.datetime(1899, 12, 30)
_SERIAL_FROM, _SERIAL_TO = 32_874, 51_136  # 1990 and 2040: numbers between look like such dates
_DAY, _YEAR = 86_400, 365.25  # seconds, and days
_STRAY_DAYS = 31
_WORD, _UP_TO_TWO = r"[^\W\d_]+\.?", r" ?\d\d?"
_CODES = {
    **dict.fromkeys("aAbB", _WORD),
    **dict.fromkeys("dmHIMS", _UP_TO_TWO),
    **{"Y": r"\d{4}", "y": r"\d\d", "j": r"\d{1,3}", "f": r"\d{1,9}", "p": "[AaPp][Mm]"},
    **{"z": r"(?:Z|[-+]\d\d:?\d\d)", "Z": r"[A-Za-z][\w/]*", "%": "%"},
}
_SHORTHANDS = {
    "F": "%Y-%m-%d",
    "T": "%H:%M:%S",
    "R": "%H:%M",
    "D": "%m/%d/%y",
    "e": "%d",
    "h": "%b",
}


def looks_serial(first: float, last: float) -> bool:
    return _SERIAL_FROM <= first <= last < _SERIAL_TO


def has_year(layout: str) -> bool:
    return "%Y" in layout or "%y" in layout


def checked(layout: str) -> str:
    """A value of --time-format with its shorthands written out."""
    full = re.sub("%(.)", lambda code: _SHORTHANDS.get(code[1], code[0]), layout.strip())
    codes = re.findall("%(.?)", full)
    if unknown := [code for code in codes if code not in _CODES]:
        known = " ".join(f"%{code}" for code in sorted({*_CODES, *_SHORTHANDS}))
        advice = "Unix times need none" if unknown[0] == "s" else f"it takes {known}"
        raise ValueError(f"--time-format has no code %{unknown[0]}; {advice}")
    if len(set(codes) - {"%"}) < len(codes) - codes.count("%"):
        raise ValueError(f"--time-format {layout} has a code twice; the month is %m, minutes %M")
    if not ("j" in codes and has_year(full)) and not ("d" in codes and set("mbB") & set(codes)):
        raise ValueError(f"--time-format needs a day and a month, as in '%d.%m.%Y %H:%M': {layout}")
    if ("I" in codes) != ("p" in codes):
        raise ValueError("--time-format needs %I and %p together, or else %H")
    return full


@functools.cache
def expression(layout: str) -> str:
    """A regular expression that finds such a time within a line."""
    parts = re.findall(r"%.|\s+|[^%\s]", layout)
    found = (
        _CODES[p[1]] if p[0] == "%" else r"\s+" if p.isspace() else re.escape(p) for p in parts
    )
    return rf"(?<![^\W_]){''.join(found)}(?!\d)"


def as_iso(cells: pd.Series, layout: str) -> pd.Series:
    """Empty where a cell does not fit. A date without a year gets `NO_YEAR`."""
    if not has_year(layout):
        in_a_leap_year = as_iso("2000 " + cells, f"%Y {layout}")
        return pd.Series(
            [text and NO_YEAR + text[4:] for text in in_a_leap_year], cells.index, object
        )
    stamps = pd.to_datetime(cells, format=layout, errors="coerce", utc=True).dt.tz_localize(None)
    return _spelled(stamps.to_numpy(), "Z" * bool(re.search("%[zZ]", layout)), cells.index)


def serials_as_iso(days: Floats, index: pd.Index) -> pd.Series:
    """To the millisecond, as spreadsheets show them. Their calendar is wrong before March 1900."""
    good = (days > 60) & (days < 100_000)
    ticks = np.round(np.where(good, days, 0.0) * 1000 * _DAY).astype("timedelta64[ms]")
    stamps = np.datetime64(SERIAL_ZERO, "ms") + ticks
    stamps[~good] = np.datetime64("NaT", "ms")
    return _spelled(stamps, "", index)


def _spelled(stamps: np.ndarray, suffix: str, index: pd.Index) -> pd.Series:
    texts = np.datetime_as_string(stamps).tolist()
    return pd.Series(["" if text == "NaT" else text + suffix for text in texts], index, object)


def lack_year(iso: pd.Series) -> Booleans:
    return np.array([text.startswith(NO_YEAR) for text in iso], bool)


def first_year(iso: pd.Series, written: float) -> int:
    """The latest year for the first of some dates that puts none of them after `written`.

    That is a Unix time, and may be a day off, as the dates' zone is not known. It is an earlier
    year if a 29 February needs one.
    """
    iso = _without_strays(iso)
    dates = _month_days(iso[lack_year(iso)])
    years = _years(dates, 0, None)
    limit = datetime.datetime.fromtimestamp(written + _DAY, datetime.UTC)
    latest = int(np.max(10_000 * years + dates))
    year = (10_000 * limit.year + 100 * limit.month + limit.day - latest) // 10_000
    leaps = years[dates == 229][:1]
    return int(year - (year + leaps[0]) % 4) if len(leaps) else year


def with_years(iso: pd.Series, year: int, before: int | None) -> tuple[pd.Series, int, int | None]:
    """Give each date that lacks one the year that brings it nearest to the date before.

    `before` is the date before the first, as 100 * month + day, and is in `year`. Without it, the
    first is in `year`. Returns the same two for the last.
    """
    if not lack_year(iso).any():
        return iso, year, before
    iso = _without_strays(iso, before)
    rows = lack_year(iso)
    dates = _month_days(iso[rows])
    years, iso = _years(dates, year, before), iso.copy()
    iso[rows] = [f"{y:04d}{text[4:]}" for y, text in zip(years.tolist(), iso[rows], strict=True)]
    return iso, int(years[-1]), int(dates[-1])


def _without_strays(iso: pd.Series, before: int | None = None) -> pd.Series:
    """Empty the dates of any run that is over a month from the dates on both sides of it.

    A machine without a clock logs 1 January as it starts, and no year would be right for that.
    """
    rows = np.flatnonzero(lack_year(iso))
    dates = _month_days(iso.iloc[rows])
    places = _in_years(np.append(before or dates[0], dates))

    def are_far(steps: Floats) -> Booleans:
        return np.abs(steps - np.round(steps)) > _STRAY_DAYS / _YEAR

    iso, jumps = iso.copy(), np.flatnonzero(are_far(np.diff(places))).tolist()
    while len(jumps) > 1:
        first, stop = jumps.pop(0), jumps[0]
        if not are_far(places[stop + 1] - places[first]):
            iso.iloc[rows[first:stop]] = ""
            jumps.pop(0)
    return iso


def _in_years(dates: Integers) -> Floats:
    months, days = np.divmod(dates, 100)
    return months / 12 + days / _YEAR


def _month_days(iso: pd.Series) -> Integers:
    return np.array([int(text[5:7] + text[8:10]) for text in iso], np.int64)


def _years(dates: Integers, year: int, before: int | None) -> Integers:
    steps = np.diff(_in_years(np.append(before or dates[0], dates)))
    return year - np.round(steps).astype(np.int64).cumsum()
