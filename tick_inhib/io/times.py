"""A column of times, in whatever format, as floats that have lost no precision."""

import math
import re
import time as clock
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, Self

import numpy as np
import pandas as pd

from tick_inhib.core.data import units
from tick_inhib.core.data.units import UNITS
from tick_inhib.core.util.typing import Booleans, Floats
from tick_inhib.io import cell_formats, dates, layouts
from tick_inhib.io.dates import Locate, Parts
from tick_inhib.io.typed.cells import LARGE

_CHUNK = 1 << 16  # rows
#: In place of a delimiter: the cells are a workbook's, where a date may have lost its format.
WORKBOOK, WORKBOOK_1904 = "workbook", "workbook that counts from 1904"
_DAYS_TO_1904 = 1462
_NAMES_UNIT = re.compile(
    r"(?<![a-z])([mun]?s|secs?|(milli)?seconds?|min|minutes?|samples?)(?![a-z])"
)


def sample(column: pd.Series, size: int = 200) -> pd.Series:
    """Cells from all over a column."""
    return column.iloc[:: max(len(column) // size, 1)]


def column_kind(column: pd.Series, layout: str | None = None) -> str | None:
    """The kind of time that most of a column's cells hold, if they do."""
    if layout not in (None, layouts.SERIAL) and column.dtype.kind not in "mM":
        cells = as_text(sample(column))
        n_dates = np.sum(layouts.as_iso(cells, str(layout)) != "")
        return "date" if 2 * n_dates >= max(np.sum(cells != ""), 1) else None
    if column.dtype.kind in "iufmM":
        return {"m": "clock", "M": "date"}.get(column.dtype.kind, "number")
    kinds = [cell_formats.kind_of(cell) for cell in as_text(sample(column)) if cell]
    best = max(("number", "date", "clock"), key=kinds.count)
    return best if 2 * kinds.count(best) >= max(len(kinds), 1) else None


def as_text(column: pd.Series) -> pd.Series:
    """Cells as stripped text; empty where they are missing."""
    cells = column.astype(object).where(column.notna(), "")
    return pd.Series([str(cell).strip() for cell in cells], column.index, object)


@dataclass
class TimeFormat:
    """The format of a column of times. `detect` fills in what the user did not say.

    `parse` gives (time - origin) in seconds if the unit is known, plus `phase`. The phase keeps a
    periodic baseline in step with the original clock.
    """

    unit: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    period: float | None = None
    kind: str | None = None
    origin: int = 0
    phase: float = 0.0
    example: str = ""
    exact: bool = True  # whether long decimals keep digits that a double would drop
    latest: float | None = None  # on a live feed, for the hour that summer time repeats
    layout: str | None = None  # that of --time-format, or `layouts.SERIAL`
    serial_shift: int = 0  # days to add to a serial date
    #: For dates without one: the year of the first, and a Unix time that they are not after.
    year: int | None = None
    written: float | None = None
    #: The year and the date that the last of them had, as `layouts.with_years` gives them.
    reached: tuple[int, int | None] | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, layouts.SERIAL):
            self.layout = layouts.checked(str(self.layout))
            if self.unit not in (None, "s"):
                raise ValueError("--time-format and --unit both say what the times are; give one")
        if self.unit and self.unit.lower() == layouts.SERIAL:
            self.unit, self.layout = None, layouts.SERIAL
        if self.year is not None and not 1900 <= self.year <= 2200:
            raise ValueError(f"--year must be from 1900 to 2200, got {self.year}")
        self.unit = self.unit and self.unit.lower().replace("\u00b5", "u").replace("\u03bc", "u")
        if self.unit is not None and self.unit not in UNITS:
            raise ValueError(f"--unit must be one of {', '.join(UNITS)}, serial, got {self.unit!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', got {self.decimal!r}")
        if self.timezone:
            dates.check_timezone(self.timezone)

    @property
    def is_absolute(self) -> bool:
        """Whether the times count from 1970."""
        unix = self.unit and units.unix_unit(self.origin, self.origin, self.unit)
        return self.kind == "date" or bool(unix)

    def detect(
        self,
        column: pd.Series,
        locate: Locate,
        notes: list[str],
        delimiter: str = "",
        parts: Parts | None = None,
    ) -> Floats:
        """Settle the format on a column, or on the first rows of a feed, and parse that.

        With the `parts` of all its cells, which are alike, the column may be only the first few.
        """
        self.kind = column_kind(column) or "number"
        self.serial_shift = _DAYS_TO_1904 * (delimiter == WORKBOOK_1904)
        if self.layout and column.dtype.kind not in "mM":
            self.kind = "date"
        if self.kind != "number":
            if self.unit not in (None, "s"):
                raise ValueError(f"--unit {self.unit} is for numbers, and the times are not")
            self.unit = "s"
        if self.kind == "date":
            self._detect_dates(column, locate, notes)
        elif self.kind == "clock" and column.dtype.kind != "m":
            notes.append("The times have no date, and were read as hours:minutes[:seconds].")
        elif self.decimal is None and column.dtype.kind == "O":
            self.decimal = _settle_decimal(column, delimiter, locate)
        if parts is None:
            parts = self._split(column, locate)
        elif self.kind == "date":
            local = np.full(len(parts.good), not dates.have_zones(column)[0])
            parts = self._localise(parts, local, column, locate)
        if parts.good.any():
            whole, fractions, _ = parts if parts.good.all() else (p[parts.good] for p in parts)
            self.example = str(column.iloc[int(parts.good.argmax())]).strip()
            highest = whole.max()
            last = highest + fractions.max(where=whole == highest, initial=-np.inf)
            if self._may_be_serial(column, whole.min(), last):
                if delimiter in (WORKBOOK, WORKBOOK_1904):
                    notes.append("The times were read as serial dates; --unit overrides.")
                    self.layout = layouts.SERIAL
                    return self.detect(column, locate, notes, delimiter)
                notes.append("If the times are a spreadsheet's serial dates, give --unit serial.")
            self._place_origin(whole.min(), float(last), notes)
        return self._join(parts)

    def parse(self, column: pd.Series) -> Floats:
        """NaN where a cell holds no time."""
        return self._join(self._split(column, None))

    def rewind(self) -> None:
        """Forget the rows that have been parsed, so that the first may come again."""
        self.latest = self.reached = None

    def parse_flag(self, value: Any, flag: str) -> float:
        """One time given by the user, in the format of the file."""
        if self.kind == "clock" and units.has_unit(value):
            return self.zero + float(units.in_unit(value, flag))
        value = units.beside(value, flag, self.unit)
        cell, near = pd.Series([value], dtype=object), self.reached if flag == "--end" else None
        time = replace(self, reached=near).parse(cell)[0]
        if math.isnan(time) and self.layout:
            time = replace(self, reached=near, layout=None).parse(cell)[0]
        if math.isnan(time) and self.decimal == ",":
            time = self._join(split_numbers(pd.Series([value], dtype=object), ".", True))[0]
        if math.isnan(time):
            raise ValueError(
                f"{flag} {value} is not spelled like the times, such as {self.example}"
            )
        return float(time)

    @property
    def zero(self) -> float:
        """Where the file's time 0 lies."""
        return self.phase - float(self.origin * self._scale)

    def format_time(self, time: float) -> str | int | float:
        """The inverse of `parse`: text for dates, and a number in the file's unit for numbers."""
        value = self.origin + (Fraction(time) - Fraction(self.phase)) / self._scale
        whole, fraction = divmod(value, 1)
        if self.kind == "date" and layouts.has_year(self.layout or ""):
            return dates.format_as(str(self.layout), whole, float(fraction), self.timezone)
        if self.kind == "date":
            example = "2000-01-01T00:00:00" if self.layout else self.example
            return dates.format_like(
                example, whole, float(fraction), bool(self.day_first), self.timezone
            )
        if self.kind == "clock":
            minutes, seconds = divmod(round(value, 6), 60)
            text = f"{minutes // 60:02d}:{minutes % 60:02d}:{float(seconds):09.6f}"
            return text.rstrip("0").rstrip(".")
        if self.example.isdigit() and (abs(value - round(value)) < 1e-3 or value > 1e14):
            return round(value)
        return time if self.origin == 0 and self._scale == 1 else float(f"{float(value):.16g}")

    @property
    def spells_whole_times(self) -> bool:
        """Whether a cell tells a reader its time, as one without a year or a serial does not."""
        return self.year is None and self.layout != layouts.SERIAL

    def echo(self, cell: Any) -> str | int | float:
        """A cell that `parse` could read, as a JSON value."""
        if self.kind != "number":
            return cell.isoformat() if isinstance(cell, pd.Timestamp) else str(cell).strip()
        text = str(cell).strip()
        number = Decimal(
            _plain_number(text, self.decimal or ".") if isinstance(cell, str) else text
        )
        return int(number) if number == int(number) and self.example.isdigit() else float(number)

    @property
    def _scale(self) -> Fraction:
        return UNITS[self.unit or "s"]

    def _detect_dates(self, column: pd.Series, locate: Locate, notes: list[str]) -> None:
        if column.dtype.kind == "M":
            zoned = np.array([column.dt.tz is not None])
        else:
            cells = as_text(column).reset_index(drop=True)
            if self.day_first is None and not self.layout:
                self.day_first = dates.settle_day_first(cells, locate)
            if self.layout == layouts.SERIAL and self.decimal is None:
                self.decimal = _settle_decimal(cells, "", locate)
            iso = self._as_iso(cells)
            self._settle_year(iso, notes)
            zoned = dates.have_zones(iso[iso != ""])
            if zoned.any() and not zoned.all() and not self.timezone:
                row = iso.index[iso != ""][zoned.argmin()]
                raise ValueError(f"{locate(row)}: {cells[row]!r} lacks a zone; give --timezone")
        if not zoned.any() and not self.timezone:
            notes.append("The dates have no zone and were read as UTC; --timezone overrides.")

    def _settle_year(self, iso: pd.Series, notes: list[str]) -> None:
        if not (lacking := layouts.lack_year(iso)).any() or 2 * lacking.sum() < np.sum(iso != ""):
            self.year = None
        elif self.year is None:
            self.year = layouts.first_year(iso, self.written or clock.time())
            limit = "the file's last change" if self.written else "today"
            notes.append(
                f"The dates have no year. The first was put in {self.year}, the latest that keeps "
                f"them before {limit}; --year overrides."
            )

    def _as_iso(self, cells: pd.Series) -> pd.Series:
        if self.layout == layouts.SERIAL:
            whole, fractions, good = split_numbers(cells, self.decimal or ".", False)
            days = np.where(good, whole + fractions + self.serial_shift, 0.0)
            return layouts.serials_as_iso(days, cells.index)
        if self.layout:
            return layouts.as_iso(cells, self.layout)
        return dates.as_iso(cells, bool(self.day_first))

    def _with_years(self, iso: pd.Series) -> pd.Series:
        """Among dates that have a year, one that has none is a bad cell."""
        if self.year is None:
            return iso
        iso, year, date = layouts.with_years(iso, *(self.reached or (self.year, None)))
        self.reached = year, date
        return iso

    def _may_be_serial(self, column: pd.Series, first: float, last: float) -> bool:
        plain = self.kind == "number" and self.unit is None
        named = _NAMES_UNIT.search(str(column.name).lower())
        return plain and not named and layouts.looks_serial(first, last)

    def _place_origin(self, first: int, last: float, notes: list[str]) -> None:
        if self.unit is None and (unit := units.unix_unit(int(first), last)):
            self.unit = unit
            notes.append(f"The times look like Unix times in {unit}; --unit overrides.")
        if abs(first) >= LARGE and (self.kind == "date" or last < 1000 * float(first)):
            self.origin = int(first)
            self.phase = self._phase_in(self.period)

    def with_period(self, period: float) -> Self:
        """The format that would have been found for a baseline with this period."""
        return replace(self, period=period, phase=self._phase_in(period))

    def _phase_in(self, period: float | None) -> float:
        return float(self.origin * self._scale % Fraction(period)) if period else 0.0

    def _split(self, column: pd.Series, locate: Locate | None) -> Parts:
        if column.dtype.kind in "mM":
            parts = dates.split_stamps(column)
            local = np.full(len(column), column.dtype.kind == "M" and column.dt.tz is None)
        elif self.kind == "date":
            iso = self._with_years(self._as_iso(as_text(column)))
            parts, local = dates.parse_iso(iso), ~dates.have_zones(iso)
        elif self.kind == "clock":
            return _split_clocks(as_text(column))
        else:
            return split_numbers(column, self.decimal or ".", self.exact)
        return self._localise(parts, local, column, locate)

    def _localise(
        self, parts: Parts, local: Booleans, column: pd.Series, locate: Locate | None
    ) -> Parts:
        if not self.timezone or not (local & parts.good).any():
            return parts
        parts, doubt = dates.localise(parts, local & parts.good, self.timezone, self.latest)
        if doubt is not None and locate and self.exact:
            raise ValueError(
                f"{locate(doubt)}: {column.iloc[doubt]} comes twice in {self.timezone}, and the "
                "rows are not in order; sort them, or give --timezone UTC"
            )
        if not self.exact and parts.good.any():
            self.latest = float((parts.whole + parts.fractions)[parts.good][-1])
        return parts

    def _join(self, parts: Parts) -> Floats:
        """It overwrites the fractions, as a large file leaves no room for copies."""
        whole, fractions, good = parts
        scale = self._scale
        times = fractions
        for first in range(0, len(times), _CHUNK):
            times[first : first + _CHUNK] += whole[first : first + _CHUNK] - self.origin
        if scale != 1:
            times *= scale.numerator
            times /= scale.denominator
        times += self.phase
        times[~good] = np.nan
        return times


def _settle_decimal(column: pd.Series, delimiter: str, locate: Locate) -> str:
    """The decimal mark, from the first number that can be read in one way only."""
    if "," not in "".join(map(str, column)):
        many = sample(as_text(column)).str.fullmatch(r"-?\d{1,3}(\.\d{3}){2,}")
        return "," if many.sum() > 1 else "."
    votes, doubt = {".": 0, ",": 0}, None
    for row, cell in enumerate(as_text(column)):
        marks = re.findall("[.,]", cell)
        if not marks or cell_formats.kind_of(cell) != "number":
            continue
        if len(marks) == 1 and re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell):
            doubt = (row, cell) if doubt is None and "," in cell else doubt
        else:
            votes[marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")] += 1
        if sum(votes.values()) > 50:
            break
    if doubt and not any(votes.values()):
        if delimiter == ";":
            return ","
        raise ValueError(
            f"{locate(doubt[0])}: the comma in {doubt[1]!r} could mark decimals or thousands; "
            "give --decimal , or --decimal ."
        )
    return max(votes, key=votes.__getitem__)


def split_numbers(column: pd.Series, decimal: str, exact: bool) -> Parts:
    if column.dtype.kind in "iu" and not column.hasnans:
        return Parts(column.to_numpy(np.int64), np.zeros(len(column)), np.ones(len(column), bool))
    cells = None
    if column.dtype.kind == "f":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        cells = column.to_numpy(object)
        try:
            values = cells.astype(float)
            tidy = decimal == "." and "_" not in "".join(map(str, cells))
        except (TypeError, ValueError, OverflowError):
            tidy = False
        if not tidy:
            cells = np.array([_plain_number(cell, decimal) for cell in as_text(column)], object)
            values = cells.astype(float)
    good = np.isfinite(values)
    whole = np.where(np.abs(values) < 9e18, np.trunc(values), 0).astype(np.int64)
    fractions = np.where(good, values - whole, 0.0)
    if cells is not None:
        for row in np.flatnonzero(np.abs(whole) >= (LARGE if exact else 2**53)).tolist():
            number = Decimal(str(cells[row]).strip())
            whole[row], fractions[row] = int(number), float(number % 1)
    return Parts(whole, fractions, good)


def _plain_number(cell: str, decimal: str) -> str:
    """The cell as a Python number, or "nan"."""
    if cell_formats.kind_of(cell) != "number":
        return "nan"
    marks = cell_formats.GROUPING + ".,".replace(decimal, "")
    whole, point, rest = cell.replace("\u2212", "-").partition(decimal)
    grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+", whole)
    plain = (re.sub(f"[{marks}]", "", whole) if grouped else whole) + "." * len(point) + rest
    misplaced = re.search(f"[{marks},]", whole * (not grouped) + rest) or decimal in rest
    return "nan" if misplaced else plain


def _split_clocks(cells: pd.Series) -> Parts:
    parts = Parts.blank(len(cells))
    for row, cell in enumerate(cells):
        if len(cell) < 40 and (m := cell_formats.CLOCK.fullmatch(cell)) and len(m["h"]) < 10:
            hour = cell_formats.hour_of(m["h"], m["half"])
            parts.whole[row] = 3600 * (hour or 0) + 60 * int(m["m"]) + int(m["s"] or 0)
            parts.fractions[row] = float(f"0.{m['f'] or 0}")
            parts.good[row] = hour is not None and max(m["m"], m["s"] or "") < "60"
    return parts
