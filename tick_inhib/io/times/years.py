"""The years of dates that have none, as in syslog. A day is given as 100 * month + day."""

import datetime

import numpy as np

from tick_inhib.core.util.typing import Booleans, Floats, Integers
from tick_inhib.io.times.numbers import Parts

_DAY, _YEAR = 86_400, 365.25  # seconds, and days
_STRAY_DAYS = 31


def first_year(stamps: Parts, written: float) -> int:
    """The latest year for the first of some dates that puts none of them after `written`.

    That is a Unix time, and may be a day off, as the dates' zone is not known. It is an earlier
    year if a 29 February needs one.
    """
    days = _days(stamps.whole[stamps.good & stamps.yearless])
    days = days[~_strays(days, None)]
    years = _years(days, 0, None)
    limit = datetime.datetime.fromtimestamp(written + _DAY, datetime.UTC)
    latest = int(np.max(10_000 * years + days))
    year = (10_000 * limit.year + 100 * limit.month + limit.day - latest) // 10_000
    leaps = years[days == 229][:1]
    return int(year - (year + leaps[0]) % 4) if len(leaps) else year


def add_years(stamps: Parts, year: int, before: int | None) -> tuple[int, int | None]:
    """Give each date that lacks one the year that brings it nearest to the date before, in place.

    `before` is the day before the first, and is in `year`. Without it, the first is in `year`.
    Returns the same two for the last.
    """
    if not len(rows := np.flatnonzero(stamps.good & stamps.yearless)):
        return year, before
    strays = _strays(days := _days(stamps.whole[rows]), before)
    stamps.good[rows[strays]] = False
    rows, days = rows[~strays], days[~strays]
    years = _years(days, year, before)
    months = (12 * (years - 1970) + days // 100 - 1).astype("M8[M]")
    midnights = months.astype("M8[s]").astype(np.int64) + (days % 100 - 1) * _DAY
    stamps.whole[rows] = midnights + stamps.whole[rows] % _DAY
    stamps.good[rows] = (days != 229) | (years % 4 == 0)
    return int(years[-1]), int(days[-1])


def _days(seconds: Integers) -> Integers:
    dates = seconds.astype("M8[s]").astype("M8[D]")
    months = dates.astype("M8[M]")
    return 100 * (months.astype(np.int64) % 12 + 1) + (dates - months).astype(np.int64) + 1


def _strays(days: Integers, before: int | None) -> Booleans:
    """The dates of any run that is over a month from the dates on both sides of it.

    A machine without a clock logs 1 January as it starts, and no year would be right for that.
    """
    places, strays = _in_years(days, before), np.zeros(len(days), bool)

    def are_far(steps: Floats) -> Booleans:
        return np.abs(steps - np.round(steps)) > _STRAY_DAYS / _YEAR

    jumps = np.flatnonzero(are_far(np.diff(places))).tolist()[::-1]
    while len(jumps) > 1:
        first, stop = jumps.pop(), jumps[-1]
        if not are_far(places[stop + 1] - places[first]):
            strays[first : jumps.pop()] = True
    return strays


def _in_years(days: Integers, before: int | None) -> Floats:
    months, rests = np.divmod(np.append(before or days[0], days), 100)
    return months / 12 + rests / _YEAR


def _years(days: Integers, year: int, before: int | None) -> Integers:
    return year - np.round(np.diff(_in_years(days, before))).astype(np.int64).cumsum()
