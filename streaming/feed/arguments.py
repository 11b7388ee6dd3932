"""The arguments of `FeedMonitor` and of its methods, checked."""

import datetime
import math
import re
import zoneinfo
from collections.abc import Iterator, KeysView, ValuesView
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.util.typing import Document, Floats
from tick_inhib.streaming import validation
from tick_inhib.streaming.drift.arguments import node_names

#: Those that can change while a monitor runs.
LIVE = ("false_alarm_every", "lateness", "closings")
MOST_NODES = 1000  # each has a series of its own
_SHORTEST_BUDGET, _LONGEST_BUDGET = 3600.0, 3.2e9  # an hour, and a century
LATEST = 1e11  # seconds, which is the year 5138
_SHORT_UNITS = {"w": "week", "m": "min", "y": "year"}


@dataclass(frozen=True)
class FeedArguments:
    """Those of `FeedMonitor`, as they were given. Clones share one."""

    false_alarm_every: Any = "7d"
    timezone: Any = "UTC"
    nodes: Any = None
    lateness: Any = 0.0
    clock_step: Any = None
    closings: bool = False

    unit, start_time = "s", None

    def __post_init__(self) -> None:
        if isinstance(self.nodes, Iterator | KeysView | ValuesView):  # a clone cannot copy these
            vars(self)["nodes"] = list(self.nodes)
        for name in ("lateness", "clock_step"):
            if (value := getattr(self, name)) is not None or name == "lateness":
                vars(self)[name] = seconds(value, name)
        if not _SHORTEST_BUDGET <= self.seconds_between <= _LONGEST_BUDGET:
            raise ValueError(
                "false_alarm_every must be from an hour to a century, such as '12h' or '7d'; got "
                f"{self.false_alarm_every!r}, which is {self.seconds_between:g} seconds"
            )
        try:
            zoneinfo.ZoneInfo(self.zone)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            message = f"timezone {self.timezone!r} is unknown; give a name like Europe/Paris"
            raise ValueError(message) from None
        if len(self.labels) > MOST_NODES:
            raise ValueError(f"nodes must be at most {MOST_NODES:,}; watch more as keys")

    @cached_property
    def seconds_between(self) -> float:
        return seconds(self.false_alarm_every, "false_alarm_every")

    @cached_property
    def zone(self) -> str:
        return str(self.timezone)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The nodes that were declared, if any."""
        return node_names(self.nodes) or tuple(map(str, range(self.nodes or 0)))

    def to_dict(self) -> Document:
        every, nodes = self.false_alarm_every, self.nodes
        if nodes is not None:
            nodes = int(nodes) if isinstance(nodes, int | np.integer) else list(self.labels)
        return {
            "false_alarm_every": every if isinstance(every, str) else self.seconds_between,
            "timezone": self.zone,
            "nodes": nodes,
            "lateness": self.lateness,
            "clock_step": self.clock_step,
            "closings": bool(self.closings),
        }

    def check_time(self, t: Any, clock: float, latest: float = -math.inf) -> float:
        """`t` as Unix seconds, if it is not before `clock`. The feed has reached `latest`."""
        if type(t) is not float and _is_date(t):
            t = self._date_seconds(t, max(clock, latest))
        time = validation.check_time(t, clock, self.unit)
        if abs(time) > LATEST:
            raise ValueError(_not_seconds(time))
        return time

    def check_times(
        self, times: Any, clock: float, ordered: bool = True, latest: float = -math.inf
    ) -> Floats:
        """The same for many times, which must also be in order unless `ordered` is False."""
        if holds_dates(times):
            times = self._dates_seconds(times, max(clock, latest))
        array = validation.check_times(times, clock, self.unit, ordered)
        ends = array[[0, -1]] if ordered and len(array) else array
        if np.abs(ends).max(initial=0.0) > LATEST:
            raise ValueError(_not_seconds(array[np.abs(array).argmax()]))
        return array

    def _date_seconds(self, date: Any, latest: float) -> float:
        if isinstance(date, datetime.datetime) and date == date:  # pandas's NaT is one too
            if date.tzinfo:
                return date.timestamp()
            plain = datetime.datetime.combine(
                date.date(), date.time(), zoneinfo.ZoneInfo(self.zone)
            )
            if (time := plain.timestamp()) == plain.replace(fold=1).timestamp():
                return time
        return float(self._dates_seconds([date], latest)[0])

    def _dates_seconds(self, dates: Any, latest: float) -> Floats:
        """Dates without a zone are in the monitor's. In a repeated hour they never go back."""
        import pandas as pd

        from tick_inhib.io.times import TimeFormat

        if hasattr(dates, "to_pandas") or np.ndim(dates) == 1:
            column = pd.Series(dates.to_pandas() if hasattr(dates, "to_pandas") else dates)
        else:
            raise ValueError(f"`times` must be a flat sequence, got shape {np.shape(dates)}")
        known = latest if latest > -math.inf else -LATEST
        form = TimeFormat("s", timezone=self.zone, kind="date", exact=False, latest=known)
        times = form.parse(column.reset_index(drop=True))
        if np.isnan(times).any():
            k = int(np.isnan(times).argmax())
            place = f"at position {k}, " if len(times) > 1 else ""
            raise ValueError(f"{place}{column.iloc[k]!r} is not a date and time in {self.zone}")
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


def check_counts(counts: Any, n_rows: int) -> Floats:
    try:
        array = np.array(counts, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"counts must be numbers: {error}") from error
    if array.shape != (n_rows,):
        raise ValueError(f"there are {n_rows} times, but the counts have shape {array.shape}")
    if not (good := validation.are_counts(array)).all():
        place = f"at position {good.argmin()}, " if n_rows > 1 else ""
        raise ValueError(
            f"{place}a count must be a whole number from 0, got {array[good.argmin()]}"
        )
    return array
