"""Compiled readers of one plain cell: a number, or an ISO date.

Each starts at `at`, and returns where the cell ended and its parts, as `dates.Parts` has them. A
number below `LARGE` is all fraction. The times are bit for bit those of the general reader. For
anything unusual, the end is `ODD`. The bytes must end with a newline, which stops every loop.
"""

import numpy as np
from numpy.typing import NDArray

from tick_inhib.core.util.jit import inline, inline_always

Bytes = NDArray[np.uint8]
ODD = -1
LARGE = 10**8  # such times count from a nearby origin, and keep digits that a double would drop

_MINUS, _PLUS, _POINT, _COLON, _SPACE, _ZERO, _E, _T, _Z = b"-+.: 0eTZ"
_LOWER_CASE = 32  # the bit that makes a letter so
_MOST_DIGITS = 19  # that 64 bits hold
_MOST_PLACES = 22  # after the point; a double holds the powers of ten up to there exactly
_TENS = 10.0 ** np.arange(_MOST_PLACES + 1)
_WHOLE_TENS = np.array([10**n for n in range(_MOST_DIGITS + 1)], np.uint64)
_FIVES = np.array([5**n for n in range(_MOST_PLACES + 1)], np.uint64)
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = _MONTH_DAYS.cumsum() - _MONTH_DAYS
_YEARS = 1678, 2261  # that pandas can hold in nanoseconds


@inline
def _digits(data: Bytes, at: int, value: np.uint64) -> tuple[int, np.uint64]:
    """Append the digits from `at` on to `value`."""
    while True:
        digit = np.uint64(data[np.uint64(at)]) - np.uint64(_ZERO)
        if digit > np.uint64(9):
            return at, value
        at, value = at + 1, value * np.uint64(10) + digit


@inline_always
def number(data: Bytes, at: int, mark: int) -> tuple[int, int, float]:
    """A number whose decimal mark is the byte `mark`."""
    sign = -1 if data[at] == _MINUS else 1
    first = at + (sign < 0)
    at, digits = _digits(data, first, np.uint64(0))
    n_digits, places = at - first, 0
    if data[at] == mark:
        stop, digits = _digits(data, at + 1, digits)
        at, places = stop, stop - at - 1
    if n_digits + places == 0:
        return ODD, 0, 0.0
    n_digits += places
    while n_digits > _MOST_DIGITS and (data[first] == _ZERO or data[first] == mark):
        first, n_digits = first + 1, n_digits - (data[first] == _ZERO)
    if data[at] | _LOWER_CASE == _E:
        first = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
        at, power = _digits(data, first, np.uint64(0))
        if not 0 < at - first < 4:
            return ODD, 0, 0.0
        places += int(np.int64(power)) * (1 if data[first - 1] == _MINUS else -1)
    while places < 0 and n_digits < _MOST_DIGITS:
        digits, places, n_digits = digits * np.uint64(10), places + 1, n_digits + 1
    if n_digits > _MOST_DIGITS or not 0 <= places <= _MOST_PLACES:
        return ODD, 0, 0.0
    value = np.float64(digits) / _TENS[places]
    if value >= 9e18:
        return ODD, 0, 0.0
    if value >= LARGE:
        whole, rest = divmod(digits, _WHOLE_TENS[places])
        return at, sign * int(np.int64(whole)), sign * (np.float64(rest) / _TENS[places])
    if digits > np.uint64(2**53):
        value = _nearest(digits, places, value)
    return at, 0, sign * value


@inline
def _nearest(digits: np.uint64, places: int, near: float) -> float:
    """The double nearest to digits / 10**places, from one that is a unit or so from it.

    The remainder is small, so its lowest 64 bits give it exactly.
    """
    bits = np.float64(near).view(np.int64)
    mantissa, exponent = np.uint64(bits & (2**52 - 1) | 2**52), (bits >> 52) - 1075
    shift = -exponent - places
    scaled = digits << np.uint64(shift) if shift < 64 else np.uint64(0)
    remainder = np.int64(scaled - mantissa * _FIVES[places])
    unit = np.int64((exponent + 1023) << 52).view(np.float64)
    return near + remainder / np.float64(_FIVES[places]) * unit


@inline
def _two_digits(data: Bytes, at: int) -> int:
    """Their value, or a number too large for any part of a date. It never reads past a newline."""
    tens = int(np.int64(data[at])) - _ZERO
    if not 0 <= tens <= 9:
        return 10_000
    ones = int(np.int64(data[at + 1])) - _ZERO
    return 10 * tens + ones if 0 <= ones <= 9 else 10_000


@inline
def _after(mark: int, data: Bytes, at: int) -> int:
    """The two digits that follow `mark` at `at`."""
    return _two_digits(data, at + 1) if data[at] == mark else 10_000


@inline_always
def date(data: Bytes, at: int, zoned: bool) -> tuple[int, int, float]:
    """A date such as 2024-01-31T10:20:30.5Z, which has a zone or not as `zoned` says."""
    at, days = _day(data, at)
    if at == ODD or not (data[at] == _T or data[at] == _SPACE):
        return ODD if zoned else at, 86_400 * days, 0.0
    hour = _two_digits(data, at + 1)
    if hour > 23:
        return ODD, 0, 0.0
    minute, second, fraction = _after(_COLON, data, at + 3), 0, 0.0
    if minute > 59:
        return ODD, 0, 0.0
    at += 6
    if data[at] == _COLON:
        second, at = _two_digits(data, at + 1), at + 3
        if second > 59:
            return ODD, 0, 0.0
        if data[at] == _POINT:
            stop, digits = _digits(data, at + 1, np.uint64(0))
            if not 0 < stop - at - 1 <= 9:
                return ODD, 0, 0.0
            at, fraction = stop, np.int64(digits) / _TENS[stop - at - 1]
    at, offset = _zone(data, at) if zoned else (at, 0)
    return at, 86_400 * days + 3600 * hour + 60 * (minute - offset) + second, fraction


@inline_always
def _day(data: Bytes, at: int) -> tuple[int, int]:
    """The days since 1970."""
    century = _two_digits(data, at)
    year = 100 * century + (_two_digits(data, at + 2) if century < 100 else 0)
    month = _after(_MINUS, data, at + 4) if _YEARS[0] <= year <= _YEARS[1] else 0
    if not 1 <= month <= 12:
        return ODD, 0
    day, leap = _after(_MINUS, data, at + 7), year % 4 == 0 and (year % 100 != 0 or year == 2000)
    if not 1 <= day <= _MONTH_DAYS[month] + (leap and month == 2):
        return ODD, 0
    years = np.uint32(year - (month < 3))  # whose leap day has passed
    leap_days = np.int64(years // 4 - years // 100 + years // 400) - 477  # 477 came before 1970
    return at + 10, 365 * (year - 1970) + leap_days + _DAYS_BEFORE[month] + day - 1


@inline_always
def _zone(data: Bytes, at: int) -> tuple[int, int]:
    """The minutes ahead of UTC."""
    if data[at] == _Z:
        return at + 1, 0
    hours = _two_digits(data, at + 1) if data[at] == _PLUS or data[at] == _MINUS else 24
    if hours > 23:
        return ODD, 0
    first = at + 3 + (data[at + 3] == _COLON)
    minutes = _two_digits(data, first)
    ahead = 60 * hours + minutes
    return ODD if minutes > 59 else first + 2, ahead if data[at] == _PLUS else -ahead
