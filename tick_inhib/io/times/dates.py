"""Columns of dates, as whole seconds since 1970 and their fractions."""

import contextlib
import re
import warnings
from collections import Counter
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.io.table import Column, Table, as_text, is_duration, is_text, sample
from tick_inhib.io.times import cells, layouts
from tick_inhib.io.times.numbers import Parts

_OFFSET = r"(?:Z|[-+]\d\d:?\d\d)$"
_ISO_OFFSET = rf"{_OFFSET}|[-+]\d\d$"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?P<zone>Z|[-+][\d:]+)?)?")
_WITHIN_HOUR = re.compile(r".*?\D\d\d?(:\d\d:\d\d(?:[.,:]\d{1,9})?)(?!\d)")
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH, _SECOND = datetime(1970, 1, 1), timedelta(seconds=1)


def in_arrow(column: Column) -> Parts | None:
    """Timestamps, durations, or text that is all in ISO 8601; None for any other column."""
    if is_text(column):
        if not (first := _ISO.fullmatch("".join(sample(column[:1])))):
            return None
        for unit in ("us", "ns"):
            with contextlib.suppress(pa.ArrowInvalid):
                if unit == "us" or _fit_nanoseconds(column):
                    return in_arrow(column.cast(pa.timestamp(unit, first["zone"] and "UTC")))
    if not (pa.types.is_timestamp(column.type) or is_duration(column)):
        return None
    per_second, counts = _PER_SECOND[column.type.unit], column.cast(pa.int64())
    counts = (counts.fill_null(0) if counts.null_count else counts).to_numpy()
    whole = counts // per_second  # `divmod` takes several times as long
    fractions = (counts - whole * per_second) / per_second
    offset = 0.0 if is_duration(column) or column.type.tz else np.nan
    return Parts(whole, fractions, column.is_valid().to_numpy(), offset)


def _fit_nanoseconds(dates: Column) -> bool:
    """Nanoseconds span only 584 years, and Arrow 18 lets a date beyond them overflow in silence."""
    ends = pc.min_max(dates).as_py()
    return ends["min"] >= "1678" and ends["max"] < "2262"


def from_serials(days: Floats) -> Parts:
    """To the millisecond, as spreadsheets show them. Their calendar is wrong before March 1900."""
    good = (days > 60) & (days < 100_000)
    whole, rests = np.divmod(np.rint(np.where(good, days, 0) * 86_400_000).astype(np.int64), 1000)
    return Parts(whole + (layouts.SERIAL_ZERO - _EPOCH) // _SECOND, rests / 1000, good, np.nan)


def by_hour(column: Column, layout: str | None) -> tuple[list[str], Integers, Any, Any]:
    """The different hours of some dates, and for each row its hour's number, seconds and fraction.

    A long log has millions of dates, but few hours. So the minutes and seconds are set to zero, in
    all the cells that have them in the usual place, and only the hours are left to be parsed.
    """
    text, seconds, fractions = as_text(column), 0, 0.0
    matches = (_WITHIN_HOUR.match(cell[:100]) for cell in sample(text, 20))
    places = Counter((m.span(1), re.sub(r"\d", "0", m[1])) for m in matches if m)
    if places and (not layout or re.search(r"%[HI]:%M:%S(?![.,:]%[^f])", layout)):
        (start, stop), zeros = max(places, key=places.__getitem__)  # as in ":00:00.000"
        shape = r":[0-5]\d:[0-5]\d" + re.escape(zeros[6:]).replace("0", r"\d")
        fits = pc.match_substring_regex(text, rf"^.{{{start}}}{shape}(?:[^\d:.,]|$)")
        own = pc.if_else(fits, pc.utf8_slice_codeunits(text, start, stop), zeros)
        for mark in set(zeros) - {"0"}:
            own = pc.replace_substring(own, mark, "")
        clock, rests = np.divmod(own.cast(pa.int64()).to_numpy(), scale := 10 ** len(zeros[7:]))
        seconds, fractions = 60 * (clock // 100) + clock % 100, rests / scale
        text = pc.if_else(fits, pc.utf8_replace_slice(text, start, stop, zeros), text)
    coded = text.dictionary_encode().combine_chunks()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy(), seconds, fractions


def read_any(texts: list[str], day_first: bool, timezone: str | None) -> Parts:
    """Dates in the formats that need no --time-format."""
    rows = np.zeros(len(texts), "i8, f8, ?, f8, ?")  # the fields of `Parts`
    for row, text in enumerate(texts):
        with contextlib.suppress(ValueError):
            wall, fraction, offset, has_year = cells.read_date(text, day_first, timezone)
            rows[row] = (wall - _EPOCH) // _SECOND, fraction, True, offset, not has_year
    return Parts(*(rows[f"f{n}"] for n in range(5)))


def read_layout(texts: list[str], layout: str) -> Parts:
    if yearless := not layouts.has_year(layout):
        texts, layout = [f"{cells.LEAP_YEAR} {text}" for text in texts], f"%Y {layout}"
    moments = pd.to_datetime(texts, format=layout, errors="coerce", utc=True)
    stamps = in_arrow(pa.chunked_array([pa.array(moments)]))
    assert stamps is not None
    return stamps._replace(offsets=0.0 if re.search("%[zZ]", layout) else np.nan, yearless=yearless)


def settle_day_first(texts: list[str], codes: Integers, column: Column, table: Table) -> bool:
    """Whether the day comes before the month, if some date shows it or it does not matter.

    `texts` and `codes` are what `by_hour` gives for the `column`.
    """
    firsts: dict[bool | None, int] = {}  # of the dates that show each order, or neither
    for n, text in enumerate(texts):
        if found := re.match(r"\D{0,12}(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d\d", text):
            a, b = (int(number) > 12 for number in found.groups())
            firsts.setdefault(a if a != b else None, n)
    rows = {order: int(np.argmax(codes == n)) for order, n in firsts.items()}
    advice = "give --day-first or --month-first"
    if True in rows and False in rows:
        day, month = table.locate(rows[True]), table.locate(rows[False])
        raise ValueError(f"{day} has the day first and {month} the month; {advice}")
    if list(rows) == [None]:
        place, cell = table.locate(rows[None]), column[rows[None]].as_py()
        raise ValueError(f"{place}: {cell!r} could have the day or the month first; {advice}")
    return True in firsts


def offsets_shown(column: Column, layout: str | None) -> Floats:
    """The offsets of dates that `in_arrow` or `read_layout` has read as UTC; NaN if unclear."""
    if not is_text(column):
        ahead = pc.subtract(pc.local_timestamp(column), column.cast(pa.timestamp(column.type.unit)))
        return ahead.cast(pa.int64()).to_numpy() / _PER_SECOND[column.type.unit]
    if layout:
        before = layouts.expression(layout.partition("%z")[0])
        ends = pc.struct_field(pc.extract_regex(column, rf"{before}(?P<zone>Z|[-+][\d:]+)"), 0)
    else:
        first = re.search(_ISO_OFFSET, column[0].as_py() or "")
        are_alike = first and pc.all(pc.ends_with(column, first[0])).as_py()  # which is quick
        ends = pc.utf8_slice_codeunits(column[:1] if are_alike else column, -len("+00:00"))
    coded = ends.fill_null("").dictionary_encode().combine_chunks()
    found = (re.search(_ISO_OFFSET, end) for end in coded.dictionary.to_pylist())
    stamps = read_any([f"2000-01-01 00:00{end[0] if end else ''}" for end in found], False, None)
    offsets = np.where(stamps.good, stamps.offsets, np.nan)[coded.indices.to_numpy()]
    return np.broadcast_to(offsets, len(column))


def format_as(layout: str, whole: int, fraction: float, zone: tzinfo) -> str:
    """A moment in the layout of --time-format."""
    moment = (_EPOCH + (whole + fraction) * _SECOND).replace(tzinfo=UTC)
    return moment.astimezone(zone).strftime(layout)


def format_like(
    example: str, stamp: Parts, whole: int, fraction: float, day_first: bool, zone: tzinfo
) -> str:
    """A moment in the format of `example` as far as that can be told, and else in ISO 8601.

    `stamp` is what `read_any` gives for the example.
    """
    offset = bool(stamp.good[0] and np.isfinite(stamp.offsets[0]))
    digits = len(((match := cells.match_date(example)) and match["f"]) or "")
    carry, rest = divmod(round(fraction * 10**digits), 10**digits)
    moment = (_EPOCH + (whole + carry) * _SECOND).replace(tzinfo=UTC).astimezone(zone)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        day_leads = day_first and example[4:5] != "-"  # in ISO 8601 it never does
        pattern = pd.tseries.api.guess_datetime_format(example, dayfirst=day_leads)
    if not pattern or "%d" not in pattern or stamp.yearless[0]:
        pattern = "%Y-%m-%dT%H:%M:%S" + (".%f" if digits else "") + ("%z" if offset else "")
    suffix, own = re.search(_OFFSET + r"|\b[A-Z]{3}$", example), moment.strftime("%z")
    if suffix and not (offset and moment.utcoffset() != stamp.offsets[0] * _SECOND):
        own = suffix[0]
    elif suffix and (":" in suffix[0] or suffix[0] == "Z"):
        own = f"{own[:3]}:{own[3:]}"
    # Older releases of pandas leave a zone's abbreviation in the pattern as it is.
    pattern = re.sub(r"%[zZ]|(?<= )[A-Z]{3,4}$" if offset else "%[zZ]", own, pattern)
    return moment.strftime(pattern.replace("%f", f"{rest:0{digits}d}"))
