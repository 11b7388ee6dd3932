"""The arguments of `FeedMonitor` and of its methods, checked."""

import datetime
import math
import re
import zoneinfo
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.util.typing import Document, Floats
from tick_inhib.streaming.feed.stamps import StampZone
from tick_inhib.streaming.intake.arguments import Arguments
from tick_inhib.streaming.intake.nodes import MOST_NODES, UNNAMED

_SHORTEST_BUDGET, _LONGEST_BUDGET = 3600.0, 3.2e9  # seconds: an hour, and a century
_SHORT_UNITS = {"w": "week", "m": "min", "y": "year"}


@dataclass(frozen=True)
class FeedArguments(Arguments):
    """Times are Unix seconds or dates, and lengths of time may be text such as "7d"."""

    false_alarm_every: Any
    timezone: Any
    closings: bool
    #: Only the command sets these two. With `stamps`, the rhythm follows them and not `timezone`.
    stamps: StampZone | None = None
    measure: str | None = None  # `readings.RATE` or `readings.COUNTER`, if the counts are readings

    LIVE = ("false_alarm_every", "lateness", "closings")
    TAKES_COUNTS = HAS_CALENDAR = True
    LATEST = 1e11  # seconds, which is the year 5138; a larger time is in a smaller unit

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(stored := vars(self)["stamps"], dict):
            vars(self)["stamps"] = StampZone.from_dict(stored)
        if not _SHORTEST_BUDGET <= self.seconds_between <= _LONGEST_BUDGET:
            raise ValueError(
                "false_alarm_every must be from an hour to a century, such as '12h' or '7d'; got "
                f"{self.false_alarm_every!r}, which is {self.seconds_between:g} seconds"
            )
        try:
            zoneinfo.ZoneInfo(self.zone_name)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            message = f"timezone {self.timezone!r} is unknown; give a name like Europe/Paris"
            raise ValueError(message) from None
        if len(self.labels) > MOST_NODES:
            raise ValueError(f"nodes must be at most {MOST_NODES:,}; watch more as keys")

    @cached_property
    def seconds_between(self) -> float:
        return seconds(self.false_alarm_every, "false_alarm_every")

    @cached_property
    def zone_name(self) -> str:
        return str(self.timezone)

    @cached_property
    def zone(self) -> str | StampZone:
        """Whose local time the rhythm and the messages follow."""
        return self.stamps or self.zone_name

    @cached_property
    def node_numbers(self) -> dict[Any, int]:
        return super().node_numbers | {None: UNNAMED}

    def binding(self) -> Document:
        return {"timezone": self.zone_name} | super().binding()

    def duration(self, value: Any, name: str) -> float:
        return seconds(value, name)

    def to_dict(self) -> Document:
        every, nodes = self.false_alarm_every, self.nodes
        if nodes is not None:
            nodes = int(nodes) if isinstance(nodes, int | np.integer) else list(self.labels)
        optional = {"stamps": self.stamps and self.stamps.to_dict(), "measure": self.measure}
        return {name: value for name, value in optional.items() if value} | {
            "false_alarm_every": every if isinstance(every, str) else self.seconds_between,
            "timezone": self.zone_name,
            "nodes": nodes,
            "lateness": self.lateness,
            "clock_step": self.clock_step,
            "closings": bool(self.closings),
        }

    def check_time(self, t: Any, clock: float, latest: float) -> float:
        if not isinstance(t, float) and _is_date(t):
            t = self._date_seconds(t, latest)
        if abs(time := super().check_time(t, clock, latest)) > self.LATEST:
            raise ValueError(_not_seconds(time))
        return time

    def check_times(self, times: Any, clock: float, latest: float, ordered: bool) -> Floats:
        if holds_dates(times):
            times = self._dates_seconds(times, latest)
        array = super().check_times(times, clock, latest, ordered)
        ends = array[[0, -1]] if ordered and len(array) else array
        if np.abs(ends).max(initial=0.0) > self.LATEST:
            raise ValueError(_not_seconds(array[np.abs(array).argmax()]))
        return array

    def _date_seconds(self, date: Any, latest: float) -> float:
        if isinstance(date, datetime.datetime) and date == date:  # pandas's NaT is one too
            if date.tzinfo:
                return date.timestamp()
            plain = datetime.datetime.combine(
                date.date(), date.time(), zoneinfo.ZoneInfo(self.zone_name)
            )
            if (time := plain.timestamp()) == plain.replace(fold=1).timestamp():
                return time
        return float(self._dates_seconds([date], latest)[0])

    def _dates_seconds(self, dates: Any, latest: float) -> Floats:
        """Dates without a zone are in the monitor's. The feed has reached `latest`."""
        import pandas as pd

        from tick_inhib.io.times import TimeFormat, summer

        if hasattr(dates, "to_pandas") or np.ndim(dates) == 1:
            column = pd.Series(dates.to_pandas() if hasattr(dates, "to_pandas") else dates)
        else:
            raise ValueError(f"`times` must be a flat sequence, got shape {np.shape(dates)}")
        form = TimeFormat("s", timezone=self.zone_name, kind="date", exact=False)
        # The feed's pace is not known to a call with one date, so the slack does not follow it.
        form.slack = summer.MOST_SLACK if self.lateness else summer.LEAST_SLACK
        form.recent = ((max(latest, -self.LATEST), 1),)
        times = form.parse(column.reset_index(drop=True))
        if np.isnan(times).any():
            k = int(np.isnan(times).argmax())
            place = f"at position {k}, " if len(times) > 1 else ""
            raise ValueError(
                f"{place}{column.iloc[k]!r} is not a date and time in {self.zone_name}"
            )
        return times


def _is_date(value: Any) -> bool:
    return isinstance(value, datetime.date | np.datetime64 | str)


def holds_dates(times: Any) -> bool:
    if getattr(getattr(times, "dtype", None), "kind", "O") in "fium":
        return False
    if isinstance(times, str) or not hasattr(times, "__len__") or not getattr(times, "ndim", 1):
        return False
    return _is_date(next(iter(times), None))


def _not_seconds(time: float) -> str:
    return f"times must be Unix seconds or dates, and {time:.6g} looks like milliseconds or less"


def seconds(value: Any, name: str) -> float:
    """A length of time, from seconds, a duration, or text such as "90 min" or "7d"."""
    number = value
    if isinstance(value, str):
        found = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*([a-zA-Z]*)\s*", value)
        size = found and units.seconds_in(_SHORT_UNITS.get(found[2], found[2]) or "s")
        number = float(found[1]) * size if found and size else None
    number = units.in_unit(number, name)
    if not isinstance(number, int | float | np.number) or not 0 <= number < math.inf:
        raise ValueError(f"{name} must be a length of time, such as '90s' or '7d'; got {value!r}")
    return float(number)
