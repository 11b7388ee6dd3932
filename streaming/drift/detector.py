"""`ModelDetector`: learns a model of one feed, tests the feed against it, and may learn again."""

import math
from dataclasses import replace
from typing import Any, Self

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.warnings import DataWarning
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.drift.arguments import DriftArguments, warm_up_size
from tick_inhib.streaming.drift.arrays import COUNT, NOW, SETTLED
from tick_inhib.streaming.drift.calibration import for_reference, is_exact, with_interval
from tick_inhib.streaming.drift.design import DetectorDesign, MergedEvents
from tick_inhib.streaming.drift.shiryaev_roberts import IMPOSSIBLE, QUIET, STALL, plain_step, step
from tick_inhib.streaming.drift.state import DetectorState
from tick_inhib.streaming.drift.warmup import RecentEvents, learn
from tick_inhib.streaming.intake.detector import Detector
from tick_inhib.streaming.intake.ties import Released

#: A compiled call takes this many events, divided by the size of the state. That bounds its time,
#: because Ctrl-C is seen only between calls.
_CHUNK = 1 << 25


class ModelDetector(Detector):
    """With a `state` it is detecting. Without one, it gathers `recent` events to learn from.

    `origin` is the design that the monitor and its clones start from.
    """

    # Slots keep a key's state compact, which matters when each of many keys gets one event.
    __slots__ = (
        "arguments",
        "detectors",
        "exact_stalls",
        "origin",
        "process",
        "recent",
        "resumed",
        "state",
    )
    arguments: DriftArguments

    def __init__(self, arguments: DriftArguments, origin: DetectorDesign | None = None) -> None:
        self.arguments, self.origin = arguments, origin
        self.process: SignedHawkes | None = None
        self.state: DetectorState | None = None
        self.recent: RecentEvents | None = RecentEvents()
        self.detectors: dict[int, Any] | None = None  # by node, the clones of a river detector
        self.resumed = -math.inf  # the end of the source's last gap; earlier events are left out
        self.exact_stalls = False  # whether a stall is dated when it began, not when it was noticed
        if origin is not None:
            state = self.adopt(origin)
            if arguments.start_time is not None:
                state.begin(arguments.start_time, settled=True)

    def for_key(self, key: str) -> Self:
        member = type(self)(self.arguments, self.origin)
        member.exact_stalls = True
        return member

    def adopt(self, design: DetectorDesign, values: Floats | None = None) -> DetectorState:
        """Start detecting with `design`, from a blank state or from `values`."""
        self.process, self.state = design.process, DetectorState(design, values)
        self.recent = RecentEvents() if self.arguments.on_drift == "refit" else None
        self.detectors = None if self.arguments.detector is None else {}
        return self.state

    def calibrate(self, process: SignedHawkes, events: MergedEvents) -> DetectorState:
        """Start detecting departures from `events`, going on from the last of them."""
        interval, built_in = self.arguments.false_alarm_interval, self.arguments.detector is None
        design, values = for_reference(process, events, float(interval), built_in)
        values[COUNT], values[SETTLED] = 0, events.times[0]
        return self.adopt(design, values)

    def set_arguments(self, arguments: DriftArguments) -> None:
        old, self.arguments = self.arguments, arguments
        self.origin = self.origin and with_interval(self.origin, old, arguments)
        if self.state:
            self.state.design = with_interval(self.state.design, old, arguments)
            if arguments.on_drift != old.on_drift:
                self.recent = RecentEvents() if arguments.on_drift == "refit" else None

    def take_events(self, events: Released) -> list[Alarm]:
        times, nodes, stamps, indices, unsure_until, _ = events
        if unsure_until > -math.inf and self.state:
            self.state.judge_from(unsure_until, times[0])
        alarms: list[Alarm] = []  # their indices are places in `times`, until they are dated
        done = int(times.searchsorted(self.resumed)) if self.resumed > -math.inf else 0
        while done < len(times):
            take = self._detect if self.state else self._learn
            done += take(times[done:], nodes[done:], done, alarms)
        for k, alarm in enumerate(alarms):
            exact = self.exact_stalls and alarm.kind == "stall"
            time = alarm.time if exact else float(stamps[alarm.index])
            index = max(int(indices[alarm.index]), 0)  # a reference's last stamp is before 0
            since = min(alarm.change_time, time)
            alarms[k] = replace(alarm, index=index, time=time, change_time=since)
        return alarms

    def take_one(
        self, t: float, node: int, index: int, last: float, out: list[Alarm]
    ) -> float | None:
        if self.recent is not None or self.detectors is not None:
            return None
        if not ((state := self.state) and index and last >= self.resumed):
            return None
        constants, grid, work = state.design.constants, state.grid, state.work
        if grid is None and work is None:
            found, quiet_until = plain_step(constants, state.values, t, node)
        else:
            found, quiet_until = step(constants, state.values, t, node, grid, work)
        if found == STALL:
            return None
        if found and (alarm := self._react(found, index, node, t)):
            out.append(alarm)
        return quiet_until

    def pass_to(self, time: float, held_since: float, index: int, now: float | None) -> list[Alarm]:
        stalls = [] if held_since < math.inf else self._stalls(time, index)
        return stalls if now is None else [replace(alarm, time=now) for alarm in stalls]

    def skip(self, start: float, end: float, n_dropped: int) -> list[Alarm]:
        self.resumed = max(self.resumed, end)
        if self.state:
            self.state.skip_to(self.resumed)
            if self.recent:
                self.recent.keep(0)
        return []

    def patience(self) -> float:
        until = self.quiet_until(math.inf)
        if until == math.inf:
            return until
        last = self.state.values[NOW] if self.state else self.recent and self.recent.times[-1]
        return max(until - float(last or 0.0), 0.0)

    def quiet_until(self, held_since: float) -> float:
        if held_since < math.inf:
            return math.inf
        if self.state:
            return self.state.safe_until()
        return self.recent.deadline(self._period(), self.resumed) if self.recent else math.inf

    def check_step(self, step: float) -> list[Warning]:
        from tick_inhib.core.fitting.checks.clock import receivers_too_fast_for_clock

        design = self.origin
        if design and is_exact(design) and receivers_too_fast_for_clock(design.process, step):
            message = (
                f"The feed's clock has a step of {step:g}, and some effect of the model is shorter "
                "than it can show, so expect false alarms. Calibrate on a reference instead."
            )
            return [DataWarning(message)]
        return []

    def _stalls(self, t: float, index: int) -> list[Alarm]:
        """The stalls up to `t` that have not been reported, each dated when it became one."""
        alarms = []
        if self.state:
            self.state.begin(t)
            while alarm := self.state.stall(t, index):
                alarms.append(alarm)
        elif self.recent and (deadline := self.quiet_until(math.inf)) < t:
            self.recent.stalled = True
            node = 0 if self.arguments.n_nodes == 1 else None
            since = max(self.recent.times[-1], self.resumed)
            alarms.append(Alarm(deadline, index, node, "stall", since, "the feed has stalled"))
        return alarms

    def _react(self, found: int, index: int, node: int, t: float) -> Alarm | None:
        """The alarm, if any, for the event that the state has just taken in."""
        if found == QUIET and self.detectors is None:
            return None
        state = self.state
        assert state is not None
        if found == IMPOSSIBLE and t <= self.resumed + state.settling_after_gap:
            return None  # the events that were lost may have made it possible
        if found == QUIET:
            alarm = self._ask_detector(state, t, node, index)
        else:
            alarm = state.explain(found, index, node)
        if alarm:
            state.restart()
            if self.recent is not None:
                self.recent.keep(self._warm_up() - 1, alarm.change_time)
                self.state = None
        return alarm

    def _period(self) -> float:
        return (self.process.period_length or 0.0) if self.process else 0.0

    def _warm_up(self) -> int:
        return warm_up_size(self.arguments.warm_up, self.arguments.n_nodes)

    def _detect(self, times: Floats, nodes: Integers, index: int, alarms: list[Alarm]) -> int:
        """Take in events up to the first alarm, and return how many."""
        state = self.state
        assert state is not None
        state.begin(times[0])
        size = 1 if self.detectors is not None else max(_CHUNK // len(state.values), 16)
        k, found = state.run(times[:size], nodes[:size])
        taken = k + (found not in (QUIET, STALL))
        if self.recent is not None:
            self.recent.add(times[:taken], nodes[:taken], self._warm_up())
        if found == STALL:
            alarms += self._stalls(times[k], index + k)
        elif alarm := self._react(
            found, index + taken - 1, int(nodes[taken - 1]), times[taken - 1]
        ):
            alarms.append(alarm)
        return taken

    def _ask_detector(self, state: DetectorState, t: float, node: int, index: int) -> Alarm | None:
        assert self.detectors is not None
        if node not in self.detectors:  # a node's first residual has no event to start from
            self.detectors[node] = self.arguments.detector.clone()
            return None
        detector = self.detectors[node]
        detector.update(state.last_residual())
        if not detector.drift_detected:
            return None
        message = f"{type(detector).__name__} found a change in the residuals"
        return state.alarm(t, index, node, "residuals", t, message)

    def _learn(self, times: Floats, nodes: Integers, index: int, alarms: list[Alarm]) -> int:
        """Take in events up to a stall or until there are enough to learn from."""
        recent, arguments = self.recent, self.arguments
        assert recent is not None
        alarms += self._stalls(times[0], index)
        if recent and recent.times[-1] < self.resumed:
            recent.close_gap(times[0], self._period())
        wanted = recent.wanted(times, self._warm_up(), self._period())
        taken = recent.before_stall(times[:wanted], self._period())
        recent.add(times[:taken], nodes[:taken])
        if taken == wanted:
            events = recent.merged()
            if events.times[-1] > events.times[0]:
                spreads = arguments.clock_step is None
                process = learn(events, arguments.n_nodes, arguments.names, self.process, spreads)
                self.calibrate(process, events)
            else:
                recent.keep(1)
        return taken
