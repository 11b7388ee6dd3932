"""`Monitor`: what `DriftMonitor` and `FeedMonitor` share, in river's interface."""

import copy
import datetime
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from river import base

from tick_inhib.core.util.typing import Document, Labels, Times
from tick_inhib.core.util.warnings import emit
from tick_inhib.streaming.alarm import CLOSINGS, Alarm
from tick_inhib.streaming.intake.intake import Intake
from tick_inhib.streaming.intake.nodes import admit
from tick_inhib.streaming.storage import Codec, Saved

Moment = float | str | datetime.datetime | np.datetime64
_NUMBERS = np.arange(2**16, dtype=np.uint16)  # a slice of it is cheaper than a new array


def argument(name: str) -> Any:
    """A property for one of the constructor's arguments."""

    def change(self: "Monitor", value: Any) -> None:
        if name in self.intake.arguments.LIVE:
            self.intake.set_arguments(replace(self.intake.arguments, **{name: value}))
        else:
            self._change_start(name, value)

    return property(lambda self: getattr(self.intake.arguments, name), change)


class Monitor(Saved, base.DriftAndWarningDetector, base.Estimator):
    """Checks a feed's rows, and gives them to its intake. A subclass brings the detector."""

    intake: Intake[Any]  # all of the monitor's state; it is not public
    CODEC: ClassVar[type[Codec]]
    drift_level: Any  # these two are properties of each subclass
    learning: Any

    nodes, lateness, clock_step = argument("nodes"), argument("lateness"), argument("clock_step")

    @property
    def n_events(self) -> int:
        """How many events or bins have been given."""
        return self.intake.n_events

    @property
    def n_late(self) -> int:
        """How many of them were left out as too late, or with lateness="auto" as far ahead."""
        intake = self.intake
        return intake.n_ahead + (intake.reorderer.n_late if intake.reorderer else 0)

    @property
    def lateness_in_use(self) -> float:
        """For how long rows are now held to put them in order, as given or as learned."""
        return self.intake.lateness

    @property
    def alarms(self) -> list[Alarm]:
        """The alarms that the last call raised. A key of a `FeedMonitor` keeps the last of them."""
        return self.intake.alarms

    @property
    def alarm(self) -> Alarm | None:
        """The last alarm that the last call raised, if any. An incident's end does not count."""
        return next((a for a in reversed(self.alarms) if a.kind not in CLOSINGS), None)

    @property
    def drift_detected(self) -> bool:
        """Whether the last call raised such an alarm."""
        return bool(self.intake.alarms) and self.alarm is not None

    @property
    def step_in_use(self) -> float | None:
        """The clock step over which ties are now spread, as given or as detected."""
        return self.intake.ties.step or None

    def update(self, t: Moment, node: Hashable = None, count: float = 1) -> None:  # type: ignore[override]
        """Take in one event or bin. `drift_detected` and `alarm` then tell if it raised an alarm.

        Parameters
        ----------
        t : float
            The event's time, or the start of the bin. A `FeedMonitor` also takes a date.
        node : int or str, optional
            The node, by number or name. A `DriftMonitor` needs it if there are several. In a
            `FeedMonitor`, a row without a node counts for the feed as a whole only.
        count : int, default 1
            For a `FeedMonitor`, the events in the bin. From the first count that is not 1, all
            rows are bins.

        Raises
        ------
        ValueError
            If the time is invalid or in the past, the node is unknown or missing, or the count is
            invalid. The monitor is then unchanged.
        """
        intake, counts = self.intake, None
        # Each check has a shortcut for the usual case, because a call slows an event by a tenth.
        if not (type(t) is float and intake.clock < t < intake.latest and t > 0.0):
            t = self._check_time(t)
        if type(count) is not int or count != 1:
            counts = intake.arguments.check_counts([count], 1)
        try:
            number = intake.node_numbers[node]
        except (KeyError, TypeError):  # the node is new, or will be refused
            number = self._check_nodes([node], 1).item()
        if counts is not None or intake.take_one(t, number) is None:
            intake.take(np.array([t]), _NUMBERS[number : number + 1], counts)
            if (notes := intake.check_clock()) or intake.notes:
                emit(intake.take_notes() + notes)

    def update_many(
        self, times: Times, nodes: Labels | None = None, counts: Times | None = None
    ) -> list[Alarm]:
        """Take in many events or bins, with the same result as `update` on each.

        Parameters
        ----------
        times : array
            The events' times, or the starts of the bins. A `FeedMonitor` also takes dates.
        nodes : array of int or str, optional
            Each row's node. A `DriftMonitor` needs it if there are several.
        counts : array of int, optional
            For a `FeedMonitor`, the events in each bin. A bin's width is taken from the gaps
            between the rows, and a bin without a row has no events. NaN is an unknown count, whose
            bin is not watched. An alarm carries the time of the row that raised it.

        Returns
        -------
        list of Alarm
            The alarms that they raised, in order.

        Raises
        ------
        ValueError
            If a time is invalid or out of order, a node is unknown or missing, or a count is
            invalid. The monitor is then unchanged.
        """
        intake, given = self.intake, self.intake.arguments
        times = given.check_times(times, intake.clock, intake.front(), not intake.takes_late_rows)
        counts = given.check_counts(counts, len(times))
        alarms = intake.take(times, self._check_nodes(nodes, len(times)), counts)
        emit(intake.take_notes() + intake.check_clock())
        return alarms

    def advance(self, t: Moment) -> list[Alarm]:
        """Let time pass with no event, so that a stall is found before the feed resumes.

        Parameters
        ----------
        t : float
            The time that has been reached; no later row may start before it. A `FeedMonitor` also
            takes a date.

        Returns
        -------
        list of Alarm
            The alarms up to `t`, each reported once, with those of any held rows that were due. A
            `DriftMonitor` dates a stall at `t`, and a `FeedMonitor` when the incident opened.

        Raises
        ------
        ValueError
            If the time is invalid or in the past. The monitor is then unchanged.
        """
        alarms = self.intake.advance(self._check_time(t))
        emit(self.intake.take_notes())
        return alarms

    def flush(self) -> list[Alarm]:
        """Take in all the rows that are held, as for `lateness` or a bin, at the feed's end.

        Returns
        -------
        list of Alarm
            The alarms that those rows raised.
        """
        alarms = self.intake.flush()
        emit(self.intake.take_notes())
        return alarms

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
        monitor
            The new monitor.

        Raises
        ------
        ValueError
            If an argument is invalid, or the change needs the reference again.
        """
        if include_attributes and not new_params:
            return copy.deepcopy(self)
        return self._fresh(new_params or {})

    def _fresh(self, changes: Document) -> Self:
        """A monitor from the constructor. A subclass adds what a reference taught."""
        return super().clone(changes)

    def _check_time(self, t: Any) -> float:
        intake = self.intake
        if isinstance(t, float) and intake.clock < (t := float(t)) and abs(t) < intake.latest:
            return t
        earliest = -math.inf if intake.takes_late_rows else intake.clock
        return intake.arguments.check_time(t, earliest, intake.front())

    def _check_nodes(self, nodes: Any, count: int) -> Any:
        """The numbers of some rows' nodes. New nodes are admitted, so this check comes last."""
        places, names = self.intake.arguments.check_nodes(nodes, count)
        return places if names is None else admit(self.intake.detector.watch.table, places, names)

    def _change_start(self, name: str, value: Any) -> None:
        """Set an argument that is not `LIVE`."""
        raise AttributeError(f"{name} shapes what is learned, so change it in a clone")

    def _reset(self) -> None:
        """Forget the feed, as river's detectors do. What a reference taught stays."""
        self.intake = self.clone().intake

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(self.intake.arguments.LIVE)

    def _to_document(self) -> Document:
        codec = self.CODEC()
        stored = codec.store(self.intake)
        return codec.shared() | stored

    @classmethod
    def _from_document(cls, values: Document) -> Self:
        return around(cls.CODEC(values).restore(values), cls)


M = TypeVar("M", bound=Monitor)


def around(intake: Intake[Any], kind: type[M]) -> M:
    """A monitor with this state. It skips the constructor, and so the calibration."""
    monitor = kind.__new__(kind)
    monitor.intake = intake
    return monitor
