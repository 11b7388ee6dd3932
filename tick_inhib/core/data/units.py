"""Times and rates that carry a unit, as plain numbers.

They are the quantities of Neo, Pint and Astropy, and the durations of Python, NumPy and pandas.
NumPy drops the unit of any of them without a word, so every argument that is a time or a rate
comes through here first.
"""

import datetime
from fractions import Fraction
from typing import Any

import numpy as np

from tick_inhib.core.util.warnings import DataWarning, emit

#: Seconds in each unit.
UNITS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}
_SPELLED_OUT = {"nanosecond": "ns", "microsecond": "us", "millisecond": "ms", "second": "s"}
_SPELLED_OUT |= {"usec": "us", "msec": "ms", "sec": "s", "minute": "min", "min": "min"}
_SPELLED_OUT |= {"hour": "h", "hr": "h", "day": "d"}
_DAYS = {"week": 7.0, "year": 365.25, "yr": 365.25}
_UNIX_FROM, _UNIX_TO = 6e8, 4.2e9  # seconds from 1989 to 2103: numbers between look like Unix times
#: The power of time in an argument's dimension.
TIME, RATE = 1, -1


def seconds_in(label: str | None) -> float | None:
    """The length of the unit that `label` names, such as "ms" or "hours"; None if it is unknown."""
    name = (label or "").strip().lower().replace("\u00b5", "u").replace("\u03bc", "u")
    if days := _DAYS.get(name.removesuffix("s")):
        return days * float(UNITS["d"])
    size = UNITS.get(_SPELLED_OUT.get(name.removesuffix("s"), name))
    return None if size is None else float(size)


def unix_unit(first: float, last: float, unit: str | None = None) -> str | None:
    """The unit in which two times look like Unix times, if any; only `unit`, if that is known."""
    for name in (unit,) if unit else ("s", "ms", "us", "ns"):
        size = seconds_in(name) or 0.0
        if _UNIX_FROM <= first * size <= last * size <= _UNIX_TO:
            return name
    return None


def has_unit(value: Any) -> bool:
    """Whether `value` carries a unit, or is a list that begins with such values."""
    if isinstance(value, list | tuple):
        return any(map(has_unit, value[:100]))
    if hasattr(value, "magnitude"):
        return bool(getattr(value, "dimensionality", False))
    return (
        isinstance(value, datetime.timedelta)
        or getattr(getattr(value, "dtype", None), "kind", None) == "m"
        or (hasattr(value, "to_value") and bool(str(value.unit)))
    )


def magnitude(value: Any) -> Any:
    """`value` without its unit."""
    if isinstance(value, list | tuple):
        return list(map(magnitude, value))
    if hasattr(value, "to_value"):
        return value.value
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    return getattr(value, "magnitude", value)


def in_unit(value: Any, name: str, unit: str | None = None, power: int = TIME) -> Any:
    """The argument `name` in `unit`, or in seconds if that is not known. Plain numbers stay."""
    if not has_unit(value):
        return value
    if isinstance(value, list | tuple):
        return [in_unit(item, name, unit, power) for item in value]
    try:
        number, size = _split(value, power)
    except (TypeError, ValueError) as error:
        kind = "a time" if power == TIME else "a rate"
        raise ValueError(f"{name} must be {kind}: {error}") from error
    converted = np.asarray(number, float) * (size / (seconds_in(unit) or 1.0) ** power)
    return converted if converted.ndim else float(converted)


def beside(value: Any, name: str, unit: str | None) -> Any:
    """As `in_unit`, for a time that goes with numbers in `unit`. It warns if that is a guess."""
    converted = in_unit(value, name, unit)
    if converted is not value and seconds_in(unit) is None and changes_size(value, converted):
        emit([assumed_seconds(name)])
    return converted


def size_of_unit(value: Any) -> float:
    """The seconds in the unit of a quantity, or of the first in a list. It is 1 for a duration."""
    if isinstance(value, list | tuple):
        return size_of_unit(next(filter(has_unit, value)))
    unit = getattr(value, "unit" if hasattr(value, "to_value") else "units", None)
    return 1.0 if unit is None else float(in_unit(1.0 * unit, "events"))


def changes_size(value: Any, converted: Any) -> bool:
    """Whether a conversion did more than take the unit off."""
    return not np.array_equal(np.asarray(magnitude(value), float), converted)


def assumed_seconds(name: str) -> DataWarning:
    return DataWarning(
        f"{name} was converted to seconds, but the numbers that it goes with have no known unit. "
        "If they are not in seconds, give it as a plain number in their unit."
    )


def _split(value: Any, power: int) -> tuple[Any, float]:
    """The numbers in `value`, and the size of their unit in seconds to the `power`."""
    target = "s" if power == TIME else "1/s"
    if hasattr(value, "rescale"):  # Neo's
        return value.magnitude, float(value.units.rescale(target).magnitude)
    if hasattr(value, "m_as"):  # Pint's
        return value.m_as(target), 1.0
    if hasattr(value, "to_value"):  # Astropy's
        return value.to_value(target), 1.0
    if power != TIME:
        raise ValueError("it is a duration")
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(seconds=1), 1.0
    return np.asarray(value) / np.timedelta64(1, "s"), 1.0
