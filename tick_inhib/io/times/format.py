"""A column of times, in whatever format, as floats that have lost no precision."""

import math
import re
import time as clock
import zoneinfo
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from datetime import timezone as fixed_zone
from decimal import Decimal
from fractions import Fraction
from typing import Any, Self

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.data.units import UNITS
from tick_inhib.core.util.typing import Document, Floats
from tick_inhib.io.table import Column, Table, as_column, is_duration, is_numeric, is_text, sample
from tick_inhib.io.times import cells, dates, layouts, numbers, summer, years
from tick_inhib.io.times.numbers import LARGE, Parts

_CHUNK = 1 << 16  # rows
#: A number that may be a date without marks, as 20240314 and 20240314233000 are.
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_NAMES_UNIT = re.compile(
    r"(?<![a-z])([mun]?s|secs?|(milli)?seconds?|min|minutes?|samples?)(?![a-z])"
)


def column_kind(column: Column, layout: str | None = None) -> str | None:
    """The kind of time that most of a column's cells hold, if they do."""
    if not is_text(column) and not is_numeric(column):
        return "clock" if is_duration(column) else "date"
    if layout not in (None, layouts.SERIAL):
        good = dates.read_layout(sample(column), str(layout)).good
        return "date" if 2 * good.sum() >= max(len(good), 1) else None
    kinds = list(map(cells.kind_of, sample(column))) if is_text(column) else ["number"]
    best = max(("number", "date", "clock"), key=kinds.count)
    return best if 2 * kinds.count(best) >= max(len(kinds), 1) else None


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
    #: These two are for the hour that summer time repeats; see `summer.localise`.
    recent: summer.Recent = ()
    slack: float | None = None
    layout: str | None = None  # that of --time-format, or `layouts.SERIAL`
    serial_shift: int = 0  # days to add to a serial date
    #: For dates without one: the year of the first, and a Unix time that they are not after.
    year: int | None = None
    written: float | None = None
    #: The year and the date that the last of them had, as `years.add_years` gives them.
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
        try:
            if self.timezone:
                zoneinfo.ZoneInfo(self.timezone)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            advice = "give a name like Europe/Paris"
            raise ValueError(f"--timezone {self.timezone} is unknown; {advice}") from None

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        """From its stored fields. Older ones have the `latest` time in place of `recent`."""
        fields = dict(values)
        latest = fields.pop("latest", None)
        recent = fields.pop("recent", () if latest is None else [(latest, 1)])
        return cls(**fields, recent=tuple((time, n_rows) for time, n_rows in recent))

    @property
    def is_absolute(self) -> bool:
        """Whether the times count from 1970."""
        unix = self.unit and units.unix_unit(self.origin, self.origin, self.unit)
        return self.kind == "date" or bool(unix)

    def detect(self, column: Column, table: Table, notes: list[str], name: str = "") -> Floats:
        """Settle the format on a column, or on the first rows of a feed, and parse that."""
        self.kind = column_kind(column) or "number"
        if self.layout and (is_text(column) or is_numeric(column)):
            self.kind = "date"
        if self.kind != "number":
            if self.unit not in (None, "s"):
                raise ValueError(f"--unit {self.unit} is for numbers, and the times are not")
            self.unit = "s"
        if self.kind == "clock" and is_text(column):
            notes.append("The times have no date, and were read as hours:minutes[:seconds].")
        if self.decimal is None and (self.kind == "number" or self.layout == layouts.SERIAL):
            self.decimal = numbers.settle_decimal(column, table)
        self.serial_shift = table.serial_shift or 0
        whole, fractions, good, *_ = parts = self._split(column, table, notes)
        if good.any():
            self.example = str(column[int(good.argmax())].as_py()).strip()
            if not good.all():
                whole, fractions = whole[good], fractions[good]
            first = int(whole.min()) + int(fractions.min())
            last = int(whole.max()) + float(fractions.max())
            plain = self.kind == "number" and not (self.unit or _NAMES_UNIT.search(name.lower()))
            if plain and layouts.looks_serial(first, last):
                if table.serial_shift is not None:  # the cells have lost their format
                    notes.append("The times were read as serial dates; --unit overrides.")
                    self.layout = layouts.SERIAL
                    return self.detect(column, table, notes)
                notes.append("If the times are a spreadsheet's serial dates, give --unit serial.")
            spelled = self.example, str(first), f"{last:.0f}"
            if plain and all(map(_COMPACT_DATE.fullmatch, spelled)):
                notes.append(f"If {self.example} is a date and no number, give --time-format.")
            self._place_origin(first, last, notes)
        return self._join(parts)

    def parse(self, column: Any) -> Floats:
        """NaN where a cell holds no time. The column may be of any library."""
        return self._join(self._split(as_column(column), None, []))

    def parse_with_offsets(self, column: Column) -> tuple[Floats, Floats | None]:
        """As `parse`, with the seconds by which each date says that it is ahead of UTC.

        An offset is NaN where a date has none, and they are None if no date has one.
        """
        parts = self._split(column, None, [])
        offsets: Any = parts.offsets if self.kind == "date" else np.nan
        if not np.ndim(offsets) and offsets == 0:
            offsets = dates.offsets_shown(column, self.layout)
        is_shown = np.ndim(offsets) and (np.isfinite(offsets) & parts.good).any()
        return self._join(parts), offsets if is_shown else None

    def why_bad(self, cell: Any) -> str:
        """What is wrong with a cell for which `parse` gave NaN."""
        if not (text := "".join(sample(as_column([cell])))):
            return "the time is missing"
        try:
            cells.read_date(text, bool(self.day_first), self.timezone)
        except ValueError as error:
            if isinstance(error, cells.UnknownZoneError) and not self.layout:
                return f"{text!r} {error}"
        zone = f" in {self.timezone}" if self.timezone and self.kind == "date" else ""
        said, kind = repr(text[:60]), "time of day" if self.kind == "clock" else self.kind
        if self.year and kind == "date" and (self.layout or cells.kind_of(text) == "date"):
            strays = "or is months away from the rows around it"
            return f"{said} is no date{zone} if the first is in {self.year}, {strays}"
        layout = f" in the format {self.layout}" if self.layout else ""
        return f"{said} is not a {kind}{layout}{zone}"

    def rewind(self) -> None:
        """Forget the rows that have been parsed, so that the first may come again."""
        self.recent, self.reached = (), None

    def parse_flag(self, value: Any, flag: str) -> float:
        """One time given by the user: in the file's format, in ISO 8601 or with a decimal point."""
        if self.kind == "clock" and units.has_unit(value):
            return self.zero + float(units.in_unit(value, flag))
        value = units.beside(value, flag, self.unit)
        own = replace(self, reached=self.reached if flag == "--end" else None)
        for form in (replace(own), replace(own, layout=None), replace(own, decimal=".")):
            if not math.isnan(time := float(form.parse([value])[0])):
                return time
        raise ValueError(f"{flag} {value} is not spelled like the times, such as {self.example}")

    @property
    def zero(self) -> float:
        """Where the file's time 0 lies."""
        return self.phase - float(self.origin * self._scale)

    def format_time(self, time: float, offset: float | None = None) -> str | int | float:
        """The inverse of `parse`: text for dates, and a number in the file's unit for numbers.

        If the dates show their offset from UTC, this one has `offset` seconds, if that is given.
        """
        value = self.origin + (Fraction(time) - Fraction(self.phase)) / self._scale
        if self.kind == "date":
            return self._format_date(math.floor(value), float(value % 1), offset)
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
            return cell.isoformat() if isinstance(cell, datetime) else str(cell).strip()
        point = self.decimal if isinstance(cell, str) and self.decimal else "."
        number = Decimal(numbers.plain_numbers(as_column([cell]), point)[0].as_py())
        return int(number) if number == int(number) and self.example.isdigit() else float(number)

    @property
    def _scale(self) -> Fraction:
        return UNITS[self.unit or "s"]

    def _format_date(self, whole: int, fraction: float, offset: float | None) -> str:
        zone: tzinfo = zoneinfo.ZoneInfo(self.timezone or "UTC")
        if self.layout and layouts.has_year(self.layout):
            if offset is not None and "%z" in self.layout:
                zone = fixed_zone(timedelta(seconds=offset))
            return dates.format_as(self.layout, whole, fraction, zone)
        example = "2000-01-01T00:00:00" if self.layout else self.example
        if offset is not None and "%z" in (self.layout or ""):
            example += "+00:00"
        stamp = dates.read_any([example], bool(self.day_first), self.timezone)
        if stamp.good[0] and np.isfinite(shown := stamp.offsets[0]):
            wall = stamp.whole.astype("M8[s]").item()
            # Stamps that agree with --timezone follow it into summer time and out of it.
            if offset is not None or zone.utcoffset(wall) != timedelta(seconds=shown):
                zone = fixed_zone(timedelta(seconds=shown if offset is None else offset))
        return dates.format_like(example, stamp, whole, fraction, bool(self.day_first), zone)

    def _place_origin(self, first: int, last: float, notes: list[str]) -> None:
        if self.unit is None and (unit := units.unix_unit(first, last)):
            self.unit = unit
            notes.append(f"The times look like Unix times in {unit}; --unit overrides.")
        if LARGE <= abs(first) < 2**63 and (self.kind == "date" or last < 1000 * first):
            self.origin = first
            self.phase = self._phase_in(self.period)

    def with_period(self, period: float) -> Self:
        """The format that would have been found for a baseline with this period."""
        return replace(self, period=period, phase=self._phase_in(period))

    def _phase_in(self, period: float | None) -> float:
        return float(self.origin * self._scale % Fraction(period)) if period else 0.0

    def _split(self, column: Column, table: Table | None, notes: list[str]) -> Parts:
        """With a `table`, what is still open about dates is settled, and doubt is an error."""
        if self.kind == "number" and (is_text(column) or is_numeric(column)):
            return numbers.split_numbers(column, self.decimal or ".", self.exact)
        if self.kind == "clock" and is_text(column):
            return numbers.split_clocks(column)
        parts = self._dates(column, table)
        parts = parts._replace(good=parts.good.copy())  # Arrow's memory cannot be written to
        whole, fractions, good, offsets, yearless = parts
        if table is not None:
            self._settle_year(parts, notes)
        if self.year is None:
            good &= ~np.asarray(yearless)  # among dates that have a year
        else:
            self.reached = years.add_years(parts, *(self.reached or (self.year, None)))
        local = good & np.isnan(offsets)
        if np.ndim(offsets):
            whole -= np.nan_to_num(offsets).astype(np.int64)
        if self.timezone and local.any():
            doubt = summer.localise(parts, local, self.timezone, self.recent, self.slack)
            if doubt is not None and table is not None and self.exact:
                raise ValueError(
                    f"{table.locate(doubt)}: {column[doubt]} comes twice in {self.timezone}, and "
                    "the rows are in no order that tells which is meant; give them in the order "
                    "in which they were written, or give such dates their offset, as in +02:00"
                )
            if not self.exact and good.any():
                self.recent = summer.remember(self.recent, (whole + fractions)[good])
        elif table is not None and local.any():
            if (local != good).any():
                place, cell = table.locate(row := int(local.argmax())), column[row].as_py()
                raise ValueError(f"{place}: {cell!r} lacks a zone; give --timezone")
            notes.append("The dates have no zone and were read as UTC; --timezone overrides.")
        return parts

    def _dates(self, column: Column, table: Table | None) -> Parts:
        is_typed = not (is_text(column) or is_numeric(column))
        if (is_typed or not self.layout) and (stamps := dates.in_arrow(column)):
            return stamps
        if self.layout == layouts.SERIAL:
            whole, fractions, *_ = numbers.split_numbers(column, self.decimal or ".", False)
            return dates.from_serials(whole + fractions + self.serial_shift)
        texts, codes, seconds, fractions = dates.by_hour(column, self.layout)
        if self.layout:
            hours = dates.read_layout(texts, self.layout)
        else:
            if self.day_first is None and table is not None:
                self.day_first = dates.settle_day_first(texts, codes, column, table)
            hours = dates.read_any(texts, bool(self.day_first), self.timezone)
        rows = Parts._make(np.take(field, codes) if np.ndim(field) else field for field in hours)
        return rows._replace(whole=rows.whole + seconds, fractions=rows.fractions + fractions)

    def _settle_year(self, stamps: Parts, notes: list[str]) -> None:
        n_yearless = np.count_nonzero(stamps.good & stamps.yearless)
        if not n_yearless or 2 * n_yearless < np.count_nonzero(stamps.good):
            self.year = None
        elif self.year is None:
            self.year = years.first_year(stamps, self.written or clock.time())
            limit = "the file's last change" if self.written else "today"
            notes.append(
                f"The dates have no year. The first was put in {self.year}, the latest that keeps "
                f"them before {limit}; --year overrides."
            )

    def _join(self, parts: Parts) -> Floats:
        """It overwrites the fractions, as a large file leaves no room for copies."""
        (whole, times, good, *_), scale = parts, self._scale
        for first in range(0, len(times), _CHUNK):
            times[first : first + _CHUNK] += whole[first : first + _CHUNK] - self.origin
        if scale != 1:
            times *= scale.numerator
            times /= scale.denominator
        times += self.phase
        times[~good] = np.nan
        return times
