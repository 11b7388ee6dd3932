"""The way of one feed's events to its detector: put in order, spread over ties, and dated."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.warnings import DataWarning
from tick_inhib.streaming import validation
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.drift.arguments import Arguments
from tick_inhib.streaming.drift.calibration import is_exact, with_interval
from tick_inhib.streaming.drift.design import DetectorDesign
from tick_inhib.streaming.drift.detector import Lifecycle
from tick_inhib.streaming.drift.shiryaev_roberts import STALL, plain_step, step
from tick_inhib.streaming.intake.reorder import NO_EVENTS, NumberedEvents, Reorderer
from tick_inhib.streaming.intake.ties import Released, TieSpreader


class Intake:
    """Everything that a monitor knows. `DriftMonitor` and `KeyedMonitor` check events for it.

    Events pass through `reorderer` if some lateness is allowed, through `ties`, and then to
    `lifecycle`. `origin` is the design that the monitor and its clones start from.
    """

    def __init__(self, arguments: Arguments, origin: DetectorDesign | None = None) -> None:
        self.arguments, self.origin = arguments, origin
        self.n_events, self.clock = 0, arguments.start
        self.alarms: list[Alarm] = []  # those of the last call
        self.reorderer = Reorderer(arguments.lateness, self.clock) if arguments.lateness else None
        self.ties = TieSpreader(float(arguments.clock_step or 0.0), arguments.clock_step is None)
        self.lifecycle = Lifecycle(arguments)
        self.exact_stalls = False  # whether a stall is dated when it began, not when it was noticed
        self.told_of_step = False
        if origin is not None:
            state = self.lifecycle.adopt(origin)
            if arguments.start_time is not None:
                state.begin(arguments.start_time, settled=True)
        self.choose_path()

    def for_key(self, key: str | None) -> Self:
        """A fresh intake for one key of a keyed monitor."""
        member = type(self)(self.arguments, self.origin)
        member.exact_stalls = True
        return member

    def check_nodes(self, nodes: Any, count: int) -> tuple[Integers, None]:
        """The nodes' numbers. They are the model's, so no key needs their names."""
        return validation.check_nodes(nodes, count, self.fixed_nodes), None

    @property
    def fixed_nodes(self) -> Mapping[Any, int]:
        return self.arguments.node_numbers

    def choose_path(self) -> None:
        """Set `direct`: whether an event with a new time can go straight to the compiled step."""
        given = self.arguments
        plain = not given.lateness and given.on_drift == "keep" and given.detector is None
        self.direct = plain and self.ties.is_idle

    def set_arguments(self, arguments: Arguments) -> None:
        """Go on with other values of the `LIVE` arguments."""
        self.origin = self.origin and with_interval(self.origin, self.arguments, arguments)
        if arguments.lateness:
            self.reorderer = self.reorderer or Reorderer(arguments.lateness, self.clock)
            self.reorderer.lateness = arguments.lateness
        elif self.reorderer:
            self.alarms, self.reorderer = self.flush_late(), None
        self.arguments = arguments
        self.lifecycle.set_arguments(arguments)
        self.choose_path()

    def take_directly(self, time: float, node: int) -> float | None:
        """Take in an event that changes only the compiled state, as most do; else return None.

        The result is that of `quiet_until` after it.
        """
        state, ties = self.lifecycle.state, self.ties
        if not (
            state and self.direct and self.n_events and time > self.clock >= self.lifecycle.resumed
        ):
            return None
        constants, grid, work = state.design.constants, state.grid, state.work
        if grid is None and work is None:
            found, quiet_until = plain_step(constants, state.values, time, node)
        else:
            found, quiet_until = step(constants, state.values, time, node, grid, work)
        if found == STALL:
            return None
        alarm = found and self.lifecycle.react(found, self.n_events, node, time)
        self.alarms = [alarm] if alarm else []
        self.n_events += 1
        ties.stamp_before = ties.last_stamp
        self.clock = ties.last_stamp = time
        return quiet_until

    def take(self, times: Floats, nodes: Integers) -> list[Alarm]:
        """Take in checked events, and return their alarms."""
        first, self.n_events = self.n_events, self.n_events + len(times)
        if self.reorderer:
            self.alarms = self._take_ordered(*self.reorderer.add(times, nodes, first))
        else:
            self.alarms = self._take_ordered(times, nodes, range(first, self.n_events))
        return self.alarms

    def advance(self, time: float) -> list[Alarm]:
        """Let time pass with no event."""
        alarms, until = [], time
        if self.reorderer:
            alarms = self._take_ordered(*self.reorderer.release(time - self.reorderer.lateness))
            until = self.reorderer.released
        self.clock = until
        alarms += self._take_spread(self.ties.release(until, self.lifecycle.patience))
        self.alarms = alarms + [replace(alarm, time=time) for alarm in self._stalls(until)]
        return self.alarms

    def peek(self, time: float) -> list[Alarm]:
        """As `advance`, for a time that is only an estimate: earlier events can still be taken."""
        time -= self.arguments.lateness
        alarms = self.flush_late(time)
        alarms += self._take_spread(self.ties.release(time, self.lifecycle.patience))
        return alarms + self._stalls(time)

    def skip(self, start: float, end: float) -> list[Alarm]:
        """Neither judge nor learn the time between these two, in which events were lost.

        The events within the lateness or a clock step of it may be incomplete too.
        """
        alarms = self.peek(start)
        self.lifecycle.skip_to(end + self.arguments.lateness + self.ties.step)
        return alarms

    def flush_late(self, until: float = math.inf) -> list[Alarm]:
        """Take in the events up to `until` that are held for their lateness."""
        if self.reorderer and len(due := (held := self.reorderer.held.times)[held <= until]):
            return self._take_ordered(*self.reorderer.release(due[-1]))
        return []

    def flush(self) -> list[Alarm]:
        self.alarms = self.flush_late() + self._take_spread(self.ties.flush())
        return self.alarms

    def earliest(self) -> float:
        """The earliest time that can still be taken."""
        return self.reorderer.released if self.reorderer else self.clock

    def quiet_until(self) -> float:
        """A time before which `peek` finds nothing."""
        lifecycle, waiting = self.lifecycle, len(self.ties.held.times)
        time = self.ties.due(lifecycle.patience) if waiting else lifecycle.safe_until()
        if self.reorderer and len(self.reorderer.held.times):
            time = min(time, self.reorderer.held.times[0])
        return time + self.arguments.lateness

    def check_clock(self) -> Iterator[Warning]:
        """Warn, once, if the clock is too coarse for a model that is taken as exact."""
        step, design = self.ties.step, self.origin
        if step and not self.told_of_step:
            from tick_inhib.core.fitting.checks.clock import receivers_too_fast_for_clock

            self.told_of_step = True
            if design and is_exact(design) and receivers_too_fast_for_clock(design.process, step):
                yield DataWarning(
                    f"The feed's clock has a step of {step:g}, and some effect of the model is "
                    "shorter than it can show, so expect false alarms. Calibrate on a reference "
                    "instead."
                )

    def _take_ordered(self, times: Floats, nodes: Integers, indices: Any) -> list[Alarm]:
        if len(times):
            self.clock = float(times[-1])
        if self.ties.lets_through(times):
            return self._detect(times, nodes, times, indices)
        events = NumberedEvents(times, nodes, indices)
        return self._take_spread(self.ties.add(events, self.lifecycle.patience))

    def _take_spread(self, parts: Iterable[Released]) -> list[Alarm]:
        alarms = []
        for times, nodes, stamps, indices, unsure_until, _ in parts:
            if unsure_until > -math.inf and self.lifecycle.state:
                self.lifecycle.state.judge_from(unsure_until, times[0])
            alarms += self._detect(times, nodes, stamps, indices)
        self.choose_path()
        return alarms

    def _detect(self, times: Floats, nodes: Integers, stamps: Floats, indices: Any) -> list[Alarm]:
        """The alarms of some events, dated as those events were stamped."""
        alarms = []
        for alarm in self.lifecycle.feed(times, nodes):
            exact = self.exact_stalls and alarm.kind == "stall"
            time = alarm.time if exact else float(stamps[alarm.index])
            index = max(int(indices[alarm.index]), 0)  # a reference's last stamp is before 0
            since = min(alarm.change_time, time)
            alarms.append(replace(alarm, index=index, time=time, change_time=since))
        return alarms

    def _stalls(self, time: float) -> list[Alarm]:
        """The stalls up to `time`. There are none while events wait for their clock step to end."""
        late = (self.reorderer.held if self.reorderer else NO_EVENTS).indices
        index = int(late[0]) if len(late) else self.n_events
        return [] if len(self.ties.held.times) else self.lifecycle.stalls(time, index)
