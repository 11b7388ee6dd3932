"""`FeedMonitor`: incidents on a feed with a daily and weekly rhythm, in river's interface."""

import datetime
from collections.abc import Sequence
from typing import Self, cast

from tick_inhib.core.util.storage import NewerFormatError
from tick_inhib.core.util.typing import Document, EventsLike, Times
from tick_inhib.streaming.alarm import Incident
from tick_inhib.streaming.base import Monitor, argument
from tick_inhib.streaming.feed import reference, snapshot, wording
from tick_inhib.streaming.feed.arguments import FeedArguments
from tick_inhib.streaming.feed.detector import FeedDetector
from tick_inhib.streaming.feed.ledger import WHOLE
from tick_inhib.streaming.feed.seasonal.series import Series
from tick_inhib.streaming.intake.intake import Intake
from tick_inhib.streaming.intake.ties import TieSpreader

Duration = str | float | datetime.timedelta
_WARNING_LEVEL = 0.7  # the share of its limit from which a statistic is river's warning


class FeedMonitor(Monitor):
    """Learns a feed's daily and weekly rhythm, and raises one alarm for each incident.

    It judges how many events come, over windows from minutes to a day, and how they come, by a
    Hawkes statistic on a clock that the rhythm rescales. A silence is judged by the events that
    should have come. The limits follow from `false_alarm_every` and the feed's own past.
    From the second day, a change far beyond anything in that past is reported whatever they are.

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
        Those that come later still are left out and counted in `n_late`. With "auto", which the
        command uses, the lateness is learned, and a row far ahead of the others is left out too.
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
    >>> import numpy as np
    >>> times = np.cumsum(np.random.default_rng(0).exponential(10.0, 40_000))
    >>> monitor = FeedMonitor(false_alarm_every="30d")
    >>> monitor.update_many(times)
    []
    >>> [alarm.message for alarm in monitor.advance(times[-1] + 600)]
    ['the feed has stalled...: no events since ..., where ... were expected']
    """

    intake: Intake[FeedDetector]
    _FORMAT, CODEC = ("feed monitor", snapshot.VERSION), snapshot.FeedCodec

    false_alarm_every, timezone = argument("false_alarm_every"), argument("timezone")
    closings = argument("closings")

    def __init__(
        self,
        false_alarm_every: Duration = "7d",
        timezone: str = "UTC",
        nodes: int | Sequence[str] | None = None,
        lateness: Duration = 0.0,
        clock_step: float | None = None,
        closings: bool = False,
    ) -> None:
        given = FeedArguments(nodes, lateness, clock_step, false_alarm_every, timezone, closings)
        self.intake = Intake(FeedDetector(given, {}))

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
        intake = monitor.intake
        monitor.update_many(*reference.rows(events, counts, intake.detector.arguments))
        intake.flush()
        intake.detector.keep_as_origin()
        intake.n_events, intake.alarms, ties = 0, [], intake.ties
        intake.ties = TieSpreader(ties.step, ties.detects, reached=ties.reached)
        intake.choose_path()
        return monitor

    @property
    def incidents(self) -> list[Incident]:
        """The open incidents and the last 1,000 closed ones, oldest first. A key keeps four."""
        return self.intake.detector.ledger.current(self.intake.detector.watch.series)

    @property
    def warning_detected(self) -> bool:
        """Whether an incident is open, or some statistic is near its limit."""
        return self.drift_level >= _WARNING_LEVEL

    @property
    def drift_level(self) -> float:
        """The highest statistic over its limit. It is at least 1 while an incident is open."""
        return max(series.level for series in self.intake.detector.watch.series.values())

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
    def _whole(self) -> Series:
        return self.intake.detector.watch.series[WHOLE]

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
        return self._whole.time_to_notice(float(factor)) + self.lateness_in_use

    def outlook(self) -> str:
        """What the monitor can see now, in a sentence.

        Returns
        -------
        str
            How long an outage and a halving would take to report.
        """
        return wording.outlook(self.learning, self.time_to_notice(0), self.time_to_notice(0.5))

    def _fresh(self, changes: Document) -> Self:
        twin, old = super()._fresh(changes), self.intake.detector
        if old.origins:
            new = twin.intake.detector.arguments
            if (new.zone, new.labels) != (old.arguments.zone, old.arguments.labels):
                raise ValueError("that change needs the reference: call from_reference again")
            twin.intake = Intake(FeedDetector(new, old.origins))
        return twin

    def _to_stored(self) -> Document:
        return vars(self) | {"intake": self._to_document(), "version": snapshot.VERSION}

    def _from_stored(self, attributes: Document) -> None:
        if (version := attributes.pop("version")) > snapshot.VERSION:
            raise NewerFormatError(f"this pickle has format version {version}; upgrade tick-inhib")
        vars(self).update(attributes, intake=self.CODEC().restore(attributes["intake"]))
