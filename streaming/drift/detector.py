"""The life of one feed's detector, given checked events in order: learn, detect, learn again."""

import math
from typing import Any

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.drift import calibration, shiryaev_roberts
from tick_inhib.streaming.drift.arguments import Arguments, warm_up_size
from tick_inhib.streaming.drift.arrays import COUNT, NOW, SETTLED
from tick_inhib.streaming.drift.design import DetectorDesign, MergedEvents
from tick_inhib.streaming.drift.state import DetectorState
from tick_inhib.streaming.drift.warmup import RecentEvents, learn

_CHUNK = 1 << 21  # events times state in one compiled call, as Ctrl-C is seen only between calls


class Lifecycle:
    """With a `state` it is detecting; without one, it gathers `recent` events to learn from.

    Alarms are numbered by position in what `feed` is given, and stalls are dated when they became
    stalls, so neither depends on how the feed is cut.
    """

    __slots__ = ("arguments", "detectors", "process", "recent", "resumed", "state")

    def __init__(self, arguments: Arguments) -> None:
        self.arguments = arguments
        self.process: SignedHawkes | None = None
        self.state: DetectorState | None = None
        self.recent: RecentEvents | None = RecentEvents()
        self.detectors: dict[int, Any] | None = None
        self.resumed = -math.inf  # the end of the source's last gap; earlier events are left out

    def adopt(self, design: DetectorDesign, values: Floats | None = None) -> DetectorState:
        """Start detecting with `design`, from a blank state or from `values`."""
        self.process, self.state = design.process, DetectorState(design, values)
        self.recent = RecentEvents() if self.arguments.on_drift == "refit" else None
        self.detectors = None if self.arguments.detector is None else {}
        return self.state

    def calibrate(self, process: SignedHawkes, events: MergedEvents) -> DetectorState:
        """Start detecting departures from `events`, going on from the last of them."""
        interval, built_in = self.arguments.false_alarm_interval, self.arguments.detector is None
        design, values = calibration.for_reference(process, events, float(interval), built_in)
        values[COUNT], values[SETTLED] = 0, events.times[0]
        return self.adopt(design, values)

    def set_arguments(self, arguments: Arguments) -> None:
        """Go on under another interval, warm-up or reaction to drift, with the evidence so far."""
        old, self.arguments = self.arguments, arguments
        if self.state:
            self.state.design = calibration.with_interval(self.state.design, old, arguments)
            if arguments.on_drift != old.on_drift:
                self.recent = RecentEvents() if arguments.on_drift == "refit" else None

    def skip_to(self, t: float) -> None:
        """Neither judge nor learn the time up to `t`, in which events were lost."""
        self.resumed = max(self.resumed, t)
        if self.state:
            self.state.skip_to(self.resumed)
            if self.recent:
                self.recent.keep(0)

    def feed(self, times: Floats, nodes: Integers) -> list[Alarm]:
        alarms: list[Alarm] = []
        done = int(times.searchsorted(self.resumed)) if self.resumed > -math.inf else 0
        while done < len(times):
            take = self._detect if self.state else self._learn
            done += take(times[done:], nodes[done:], done, alarms)
        return alarms

    def stalls(self, t: float, index: int) -> list[Alarm]:
        """The stalls up to `t` that have not been reported."""
        alarms = []
        if self.state:
            self.state.begin(t)
            while alarm := self.state.stall(t, index):
                alarms.append(alarm)
        elif self.recent and (deadline := self.safe_until()) < t:
            self.recent.stalled = True
            node = 0 if self.arguments.n_nodes == 1 else None
            since = max(self.recent.times[-1], self.resumed)
            alarms.append(Alarm(deadline, index, node, "stall", since, "the feed has stalled"))
        return alarms

    def react(self, found: int, index: int, node: int, t: float) -> Alarm | None:
        """The alarm, if any, for the event that the state has just taken in."""
        if found == shiryaev_roberts.QUIET and self.detectors is None:
            return None
        state = self.state
        assert state is not None
        if found == shiryaev_roberts.IMPOSSIBLE and t <= self.resumed + state.settling_after_gap:
            return None  # the events that were lost may have made it possible
        if found == shiryaev_roberts.QUIET:
            alarm = self._ask_detector(state, t, node, index)
        else:
            alarm = state.explain(found, index, node)
        if alarm:
            state.restart()
            if self.recent is not None:
                self.recent.keep(self._warm_up() - 1, alarm.change_time)
                self.state = None
        return alarm

    def safe_until(self) -> float:
        """A time before which `stalls` finds nothing."""
        if self.state:
            return self.state.safe_until()
        return self.recent.deadline(self._period(), self.resumed) if self.recent else math.inf

    def patience(self) -> float:
        """How long after the last event `stalls` is sure to find nothing."""
        until = self.safe_until()
        if until == math.inf:
            return until
        last = self.state.values[NOW] if self.state else self.recent and self.recent.times[-1]
        return max(until - float(last or 0.0), 0.0)

    def _period(self) -> float:
        return (self.process.period_length or 0.0) if self.process else 0.0

    def _warm_up(self) -> int:
        return warm_up_size(self.arguments.warm_up, self.arguments.n_nodes)

    def _detect(self, times: Floats, nodes: Integers, index: int, alarms: list[Alarm]) -> int:
        """Take in events up to the first alarm, and return how many."""
        state = self.state
        assert state is not None
        state.begin(times[0])
        size = 1 if self.detectors is not None else max(_CHUNK // len(state.values), 1) * 16
        k, found = state.run(times[:size], nodes[:size])
        taken = k + (found not in (shiryaev_roberts.QUIET, shiryaev_roberts.STALL))
        if self.recent is not None:
            self.recent.add(times[:taken], nodes[:taken], self._warm_up())
        if found == shiryaev_roberts.STALL:
            alarms += self.stalls(times[k], index + k)
        elif alarm := self.react(found, index + taken - 1, int(nodes[taken - 1]), times[taken - 1]):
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
        alarms += self.stalls(times[0], index)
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
