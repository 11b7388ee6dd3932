"""`FeedMonitor`: incidents on a feed with a daily and weekly rhythm, in river's interface."""

import copy
import datetime
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from river import base

from tick_inhib.core.util.storage import (
    PRIVATE,
    NewerFormatError,
    PathLike,
    Stored,
    load_document,
    save_document,
)
from tick_inhib.core.util.typing import Document, EventsLike, Labels, Times
from tick_inhib.core.util.warnings import emit
from tick_inhib.streaming.alarm import CLOSINGS, Alarm, Incident
from tick_inhib.streaming.drift.snapshot import reporting_damage
from tick_inhib.streaming.feed import reference, snapshot, wording
from tick_inhib.streaming.feed.arguments import LIVE, FeedArguments, check_counts
from tick_inhib.streaming.feed.detector import FeedIntake
from tick_inhib.streaming.feed.ledger import WHOLE
from tick_inhib.streaming.feed.seasonal.series import Series
from tick_inhib.streaming.intake.nodes import UNNAMED

Duration = str | float | datetime.timedelta
Moment = float | str | datetime.datetime | np.datetime64
_NO_NODE = np.full(1, UNNAMED, np.uint16)
_WARNING_LEVEL = 0.7


def _argument(name: str) -> Any:
    """A property for one of the constructor's arguments."""

    def change(self: "FeedMonitor", value: Any) -> None:
        if name not in LIVE:
            raise AttributeError(f"{name} shapes what is learned, so change it in a clone")
        self.intake.set_arguments(replace(self.intake.arguments, **{name: value}))

    return property(lambda self: getattr(self.intake.arguments, name), change)


class FeedMonitor(Stored, base.DriftAndWarningDetector, base.Estimator):
    """Learns a feed's daily and weekly rhythm, and raises one alarm for each incident.

    It judges how many events come, over windows from minutes to a day, and how they come, by a
    Hawkes statistic on a clock that the rhythm rescales. A silence is judged by the events that
    should have come. The limits follow from `false_alarm_every` and the feed's own past.

    An incident is not learned as normal. It closes when the feed is back to normal, and a change
    that lasts for three days is accepted; on the first day, one that lasts for an hour.

    Times are Unix seconds, or dates. Setting `false_alarm_every`, `lateness` or `closings` takes
    effect at once.

    Parameters
    ----------
    false_alarm_every : str, float or timedelta, default "7d"
        The mean time between false alarms, over all statistics and nodes together, such as "12h"
        or "30d". A number is in seconds.
    timezone : str, default "UTC"
        The zone whose days and summer time the rhythm follows, and of dates that have none.
    nodes : int or list of str, optional
        The number of nodes, or their names; others are then refused. By default they are taken
        as they come, up to 1,000.
    lateness : str, float or timedelta, default 0
        How far out of order rows may arrive. They are held that long and then taken in order.
        Those that come later still are left out and counted in `n_late`.
    clock_step : float, optional
        The step of a coarse clock, as in `DriftMonitor`. By default it is detected.
    closings : bool, default False
        Whether an incident's end is reported too, as an alarm of the kind "closed" or "accepted".

    Attributes
    ----------
    incidents : list of Incident
        The latest ones, open and closed.
    alarms : list of IncidentAlarm
        Those that the last call raised.

    Raises
    ------
    ValueError
        If an argument is invalid.

    Examples
    --------
    >>> times = np.cumsum(np.random.default_rng(0).exponential(10.0, 40_000))
    >>> monitor = FeedMonitor(false_alarm_every="30d")
    >>> monitor.update_many(times)
    []
    >>> [alarm.message for alarm in monitor.advance(times[-1] + 600)]
    ['the feed has stalled...: no events since ..., where ... were expected']
    """

    intake: FeedIntake  # all of the monitor's state; it is not public

    false_alarm_every, timezone = _argument("false_alarm_every"), _argument("timezone")
    nodes, lateness = _argument("nodes"), _argument("lateness")
    clock_step, closings = _argument("clock_step"), _argument("closings")

    def __init__(
        self,
        false_alarm_every: Duration = "7d",
        timezone: str = "UTC",
        nodes: int | Sequence[str] | None = None,
        lateness: Duration = 0.0,
        clock_step: float | None = None,
        closings: bool = False,
    ) -> None:
        given = false_alarm_every, timezone, nodes, lateness, clock_step, closings
        self.intake = FeedIntake(FeedArguments(*given))

    @classmethod
    def from_reference(
        cls,
        events: EventsLike,
        false_alarm_every: Duration = "7d",
        *,
        counts: Times | None = None,
        **options: object,
    ) -> Self:
        """Learn from a stretch of history, without alarms, and go on from its end.

        The history may have incidents of its own, which are not learned. Clones keep what was
        learned, and start at the first time that they are given.

        Parameters
        ----------
        events : array or list of arrays
            The times of the feed or of each of its nodes, or what `read_events` gave.
        false_alarm_every : str, float or timedelta, default "7d"
            The mean time between false alarms.
        counts : array, optional
            For one array of times, the count of the bin that starts at each.
        **options
            The constructor's other arguments.

        Returns
        -------
        FeedMonitor
            A monitor whose clock stands at the last of `events`.

        Raises
        ------
        ValueError
            If the events are invalid, none or several realizations, or an option is invalid.
        """
        monitor = cls(false_alarm_every, **cast(Document, options))
        monitor.update_many(*reference.rows(events, counts, monitor.intake.arguments))
        monitor.intake.keep_as_origin()
        return monitor

    @property
    def n_events(self) -> int:
        """How many rows have been given."""
        return self.intake.n_events

    @property
    def alarms(self) -> list[Alarm]:
        """Those that the last call raised. A key keeps the last of them."""
        return self.intake.alarms

    @property
    def alarm(self) -> Alarm | None:
        """The alarm of the last incident that the last call opened, if any."""
        return next((a for a in reversed(self.alarms) if a.kind not in CLOSINGS), None)

    @property
    def incidents(self) -> list[Incident]:
        """The open incidents and the last 1,000 closed ones, oldest first. A key keeps four."""
        return self.intake.ledger.current(self.intake.watch.series)

    @property
    def drift_detected(self) -> bool:
        """Whether the last call opened an incident."""
        return bool(self.intake.alarms) and self.alarm is not None

    @property
    def warning_detected(self) -> bool:
        """Whether an incident is open, or some statistic is near its limit."""
        return self.drift_level >= _WARNING_LEVEL

    @property
    def drift_level(self) -> float:
        """The highest statistic over its limit. It is at least 1 while an incident is open."""
        return max(series.level for series in self.intake.watch.series.values())

    @property
    def learning(self) -> bool:
        """Whether it has seen too little to report anything: 40 events, and 12 minutes or bins."""
        return not self._whole.is_ready

    @property
    def days_seen(self) -> float:
        """For how long it has watched. It knows the day's rhythm after 1, the week's after 7."""
        return self._whole.age / 86_400

    @property
    def observed_rate(self) -> float:
        """The events a second over about the last half hour."""
        return self._whole.recent_rates()[0]

    @property
    def expected_rate(self) -> float:
        """The events a second that were expected over the same time."""
        return self._whole.recent_rates()[1]

    @property
    def step_in_use(self) -> float | None:
        """The clock step over which ties are now spread, as given or as detected."""
        return self.intake.ties.step or None

    @property
    def n_late(self) -> int:
        """How many rows came later than `lateness` allows."""
        return self.intake.reorderer.n_late if self.intake.reorderer else 0

    @property
    def _whole(self) -> Series:
        return self.intake.watch.series[WHOLE]

    def update(self, t: Moment, node: Hashable = None, count: float = 1) -> None:  # type: ignore[override]
        """Take in one event or bin. `drift_detected` and `alarm` then tell of a new incident.

        Parameters
        ----------
        t : float or date
            The event's time, or the start of the bin.
        node : int or str, optional
            Its node. Without one, it counts for the feed as a whole only.
        count : int, default 1
            The events in the bin. From the first count that is not 1, all rows are bins.

        Raises
        ------
        ValueError
            If the time is invalid or in the past, or the node or the count is invalid. The monitor
            is then unchanged.
        """
        intake = self.intake
        time = intake.arguments.check_time(t, self._earliest, intake.clock)
        counts = None if type(count) is int and count == 1 else check_counts([count], 1)
        nodes = _NO_NODE if node is None else intake.admit(*intake.check_nodes([node], 1))
        intake.take(np.array([time]), nodes, counts)
        emit(intake.check_bins())

    def update_many(
        self, times: Times, nodes: Labels | None = None, counts: Times | None = None
    ) -> list[Alarm]:
        """Take in many events or bins, with the same result as `update` on each.

        Parameters
        ----------
        times : array of floats or dates
            The events' times, or the starts of the bins.
        nodes : array of int or str, optional
            Each row's node.
        counts : array of int, optional
            The events in each bin. A bin's width is taken from the gaps between the rows, and a
            bin without a row has no events. An alarm carries the time of the row that raised it.

        Returns
        -------
        list of Alarm
            One for each incident that opened, in order.

        Raises
        ------
        ValueError
            If a time is invalid or out of order, or a node or a count is invalid. The monitor is
            then unchanged.
        """
        intake = self.intake
        times = intake.arguments.check_times(times, intake.clock, not intake.reorderer)
        counts = None if counts is None else check_counts(counts, len(times))
        alarms = intake.take(times, intake.admit(*intake.check_nodes(nodes, len(times))), counts)
        emit(intake.check_bins())
        return alarms

    def advance(self, t: Moment) -> list[Alarm]:
        """Let time pass with no event, so that a stall is found before the feed resumes.

        Parameters
        ----------
        t : float or date
            The time that has been reached. For bins, no row will start before it.

        Returns
        -------
        list of Alarm
            One for each incident that opened by then, dated when it did.

        Raises
        ------
        ValueError
            If the time is invalid or in the past. The monitor is then unchanged.
        """
        intake = self.intake
        return intake.advance(intake.arguments.check_time(t, self._earliest, intake.clock))

    def flush(self) -> list[Alarm]:
        """Take in the rows that `lateness`, a coarse clock or a bin holds, as at the feed's end.

        Returns
        -------
        list of Alarm
            The alarms that those rows raised.
        """
        return self.intake.flush()

    def time_to_notice(self, factor: float = 0.0) -> float:
        """About how long a change in the whole feed's rate that began now would take to report.

        Parameters
        ----------
        factor : float, default 0
            The new rate over the expected one: 0 is an outage, and 0.5 a halving.

        Returns
        -------
        float
            Seconds. It is infinite if that would take over two days, or while `learning`.

        Raises
        ------
        ValueError
            If the factor is negative or not finite.
        """
        if not 0 <= factor < 1e9:
            raise ValueError(f"factor must be from 0 to 1e9, got {factor}")
        return self._whole.time_to_notice(float(factor)) + self.lateness

    def outlook(self) -> str:
        """What the monitor can see now, in a sentence.

        Returns
        -------
        str
            How long an outage and a halving would take to report.
        """
        return wording.outlook(self.learning, self.time_to_notice(0), self.time_to_notice(0.5))

    def clone(self, new_params: Document | None = None, include_attributes: bool = False) -> Self:
        """A monitor with the same arguments and what a reference taught, and no other history.

        Parameters
        ----------
        new_params : dict, optional
            Arguments of the constructor to change.
        include_attributes : bool, default False
            Copy the history too, if no argument changes.

        Returns
        -------
        FeedMonitor
            The new monitor.

        Raises
        ------
        ValueError
            If an argument is invalid, or the change needs the reference again.
        """
        if include_attributes and not new_params:
            return copy.deepcopy(self)
        twin, old = super().clone(new_params), self.intake
        if old.origins:
            new = twin.intake.arguments
            if (new.zone, new.labels) != (old.arguments.zone, old.arguments.labels):
                raise ValueError("that change needs the reference: call from_reference again")
            twin.intake = FeedIntake(new, old.origins)
        return twin

    def save(self, path: PathLike) -> None:
        """Write the whole state as versioned JSON. The file is replaced whole or not at all.

        The state holds recent events, so only its owner can read a new file.

        Parameters
        ----------
        path : str or path
            The file.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        body = snapshot.to_json(self.intake)
        save_document(path, "feed monitor", snapshot.VERSION, body, PRIVATE)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a monitor that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        FeedMonitor
            It goes on exactly as the saved one would have.

        Raises
        ------
        ValueError
            If the file is damaged, is of another kind, or is from a later release.
        """
        document, monitor = load_document(path, "feed monitor", snapshot.VERSION), cls.__new__(cls)
        with reporting_damage(path):
            monitor.intake = snapshot.from_json(document)
        return monitor

    @property
    def _earliest(self) -> float:
        return -math.inf if self.intake.reorderer else self.intake.clock

    def _to_stored(self) -> Document:
        return vars(self) | {"intake": snapshot.to_json(self.intake), "version": snapshot.VERSION}

    def _from_stored(self, attributes: Document) -> None:
        if (version := attributes.pop("version")) > snapshot.VERSION:
            raise NewerFormatError(f"this pickle has format version {version}; upgrade tick-inhib")
        vars(self).update(attributes, intake=snapshot.from_json(attributes["intake"]))

    def _reset(self) -> None:
        """Forget the feed, as river's detectors do. What a reference taught stays."""
        self.intake = self.clone().intake

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(LIVE)
