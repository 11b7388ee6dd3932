"""Columns of numbers and of times of day, split so that large ones keep their precision."""

import contextlib
import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tick_inhib.core.util.typing import Booleans, Floats, Integers
from tick_inhib.io.table import Column, Table, as_text, is_text, sample
from tick_inhib.io.times import cells

LARGE = 10**8  # such times count from a nearby origin, and keep digits that a double would drop
_MOST_VOTES = 50  # cells that settle the decimal mark


class Parts(NamedTuple):
    """Each time is `whole + fractions`. A time that a double holds well may be all fraction."""

    whole: Integers
    fractions: Floats
    good: Booleans  # which cells hold a time at all
    #: These two are of dates, and may be one value for all of them.
    offsets: Any = 0.0  # seconds by which the clock is ahead of UTC; NaN for a local time
    yearless: Any = False  # such a date is in `cells.LEAP_YEAR`


def split_numbers(column: Column, decimal: str, exact: bool) -> Parts:
    """With `exact`, large decimals keep all their digits. Large integers always do."""
    if pa.types.is_integer(column.type):
        with contextlib.suppress(pa.ArrowInvalid):  # an unsigned one may be too large
            whole = column.cast(pa.int64()).fill_null(0).to_numpy()
            return Parts(whole, np.zeros(len(whole)), column.is_valid().to_numpy())
    plain, floats = _as_floats(column, decimal)
    values = np.require(floats.to_numpy(), requirements="W")
    parts = Parts(np.zeros(len(values), np.int64), values, np.isfinite(values))
    limit = LARGE if exact else 2**53
    if is_text(plain) and not -limit < values.min(initial=0) <= values.max(initial=0) < limit:
        large = (np.abs(values) >= limit) & (np.abs(values) < 9e18)
        parts.whole[large], values[large] = _all_digits(plain.filter(large), values[large])
    return parts


def _as_floats(column: Column, decimal: str) -> tuple[Column, Column]:
    """The cells as Python would spell them, and as floats."""
    has_commas = is_text(column) and decimal == ","
    if not (has_commas and _may_hold(column, b".")):
        plain = pc.replace_substring(column, ",", ".") if has_commas else column
        with contextlib.suppress(pa.ArrowInvalid):
            return plain, plain.cast(pa.float64(), safe=False)
    plain = plain_numbers(column, decimal)
    return plain, plain.cast(pa.float64())


def plain_numbers(column: Column, decimal: str) -> Column:
    """Without marks between thousands, and with a decimal point. What is no number is "nan"."""
    text = pc.replace_substring(as_text(column), "\u2212", "-")
    marks, point = f"[{cells.GROUPING}{'.,'.replace(decimal, '')}]", f"[{decimal}]"
    digits = rf"([1-9]\d{{0,2}}({marks}\d{{3}})+|\d+)({point}\d*)?|{point}\d+"
    valid = pc.match_substring_regex(text, rf"^[-+]?({digits})([eE][-+]?\d+)?$")
    bare = pc.replace_substring(pc.replace_substring_regex(text, marks, ""), decimal, ".")
    return pc.if_else(valid, bare, "nan")


def _all_digits(plain: Column, values: Floats) -> tuple[Integers, Floats]:
    if not _may_hold(plain, b".eE+"):
        return plain.cast(pa.int64()).to_numpy(), np.zeros(len(values))
    if not _may_hold(plain, b"eE") and np.abs(values).max() < 2**52:
        rests = pc.binary_join_element_wise("0", pc.ascii_ltrim(plain, "+-0123456789"), "")
        fractions = np.copysign(rests.cast(pa.float64()).to_numpy(), values)
        return np.rint(values - fractions).astype(np.int64), fractions
    numbers = list(map(Decimal, plain.to_pylist()))
    return np.array(list(map(int, numbers))), np.array([float(n % 1) for n in numbers])


def _may_hold(column: Column, marks: bytes) -> bool:
    """Whether any of these bytes is in a column's memory. That is quick, and may say so wrongly."""
    texts = (bytes(chunk.buffers()[2] or b"") for chunk in column.chunks if len(chunk))
    return any(mark in text for text in texts for mark in marks)


def settle_decimal(column: Column, table: Table) -> str:
    """The decimal mark, from the first numbers that can be read in one way only."""
    if not is_text(column) or not _may_hold(column, b","):
        many = [cell for cell in sample(column) if re.fullmatch(r"-?\d{1,3}(\.\d{3}){2,}", cell)]
        return "," if len(many) > 1 else "."
    text, votes = as_text(column), list[str]()
    doubtful = pc.match_substring_regex(text, r"^-?[1-9]\d{0,2}[.,]\d{3}$")
    marked = pc.match_substring_regex(text, r"^[^.,]*\d[.,]|^[-+]?[.,]\d")
    for cell in text.filter(pc.and_not(marked, doubtful))[:_MOST_VOTES].to_pylist():
        if cells.kind_of(cell) == "number":
            last = re.findall("[.,]", cell)[-1]
            votes.append(last if cell.count(last) == 1 else ".,".replace(last, ""))
    row = pc.index(pc.and_(doubtful, pc.match_substring(text, ",")), True).as_py()
    if votes or row < 0:
        return max(".,", key=votes.count)
    if table.delimiter == ";":
        return ","
    raise ValueError(
        f"{table.locate(row)}: the comma in {text[row].as_py()!r} could mark decimals or "
        "thousands; give --decimal , or --decimal ."
    )


def split_clocks(column: Column) -> Parts:
    parts = Parts(*(np.zeros(len(column), kind) for kind in (np.int64, float, bool)))
    for row, cell in enumerate(as_text(column).to_pylist()):
        if len(cell) < 40 and (match := cells.CLOCK.fullmatch(cell)):
            with contextlib.suppress(ValueError):
                hour, minute, second, parts.fractions[row] = cells.read_clock(match.groupdict())
                parts.whole[row], parts.good[row] = 3600 * hour + 60 * minute + second, True
    return parts
