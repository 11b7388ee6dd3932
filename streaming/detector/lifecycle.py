"""The life of one feed, given checked events in order: learning, watching, and learning again."""

import math
from typing import Any, NamedTuple

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.detector import calibration, shiryaev_roberts
from tick_inhib.streaming.detector.arrays import COUNT, NOW, SETTLED
from tick_inhib.streaming.detector.design import Bank, Stretch
from tick_inhib.streaming.detector.state import Tracker
from tick_inhib.streaming.detector.warmup import Memory, learn

_CHUNK = 1 << 21  # events times lanes in one compiled call, as Ctrl-C is seen only between calls
WARM_UP_PER_NODE = 500


class Policy(NamedTuple):
    interval: float
    refit: bool
    warm_up: int | None
    detector: Any  # a river detector to clone for each node, or None
    spreads_ties: bool = False


class Watch:
    """With a `tracker` it is watching; without, it is filling `memory` to learn from.

    Alarms are numbered by position in what `feed` is given, and stalls are dated when they became
    stalls, so neither depends on how the feed is cut.
    """

    __slots__ = ("detectors", "memory", "n_nodes", "names", "policy", "process", "tracker")

    def __init__(self, policy: Policy, n_nodes: int, names: tuple[str, ...] | None) -> None:
        self.policy, self.n_nodes, self.names = policy, n_nodes, names
        self.process: SignedHawkes | None = None
        self.tracker: Tracker | None = None
        self.memory: Memory | None = Memory()
        self.detectors: dict[int, Any] | None = None

    def adopt(self, bank: Bank, state: Floats | None = None) -> None:
        """Start watching with `bank`."""
        self.process, self.tracker = bank.process, Tracker(bank, state)
        self.memory = Memory() if self.policy.refit else None
        self.detectors = None if self.policy.detector is None else {}

    def calibrate(self, process: SignedHawkes, stretch: Stretch) -> None:
        """Start watching for departures from `stretch`, going on from its end."""
        policy = self.policy
        bank, state = calibration.for_reference(
            process, stretch, policy.interval, policy.detector is None
        )
        state[COUNT], state[SETTLED] = 0, stretch.times[0]
        self.adopt(bank, state)

    def set_policy(self, policy: Policy) -> None:
        """Go on under another interval, warm-up or reaction to drift, with the evidence so far."""
        old, self.policy = self.policy, policy
        if self.tracker:
            self.tracker.bank = calibration.with_interval(
                self.tracker.bank, old.interval, policy.interval, policy.detector is None
            )
            if policy.refit != old.refit:
                self.memory = Memory() if policy.refit else None

    def feed(self, times: Floats, nodes: Integers) -> list[Alarm]:
        alarms: list[Alarm] = []
        done = 0
        while done < len(times):
            take = self._watch if self.tracker else self._learn
            done += take(times[done:], nodes[done:], done, alarms)
        return alarms

    def stalls(self, t: float, index: int) -> list[Alarm]:
        """The stalls up to `t` that have not been reported."""
        alarms = []
        if self.tracker:
            self.tracker.begin(t)
            while alarm := self.tracker.stall(t, index):
                alarms.append(alarm)
        elif self.memory and (deadline := self.memory.deadline(self._period())) < t:
            self.memory.stalled = True
            node = 0 if self.n_nodes == 1 else None
            alarms.append(
                Alarm(deadline, index, node, "stall", self.memory.times[-1], "the feed has stalled")
            )
        return alarms

    def react(self, found: int, index: int, node: int, t: float) -> Alarm | None:
        """The alarm, if any, for the event that the tracker has just taken in."""
        if found == shiryaev_roberts.QUIET and self.detectors is None:
            return None
        tracker = self.tracker
        assert tracker is not None
        if found == shiryaev_roberts.QUIET:
            alarm = self._ask_detector(tracker, t, node, index)
        else:
            alarm = tracker.explain(found, index, node)
        if alarm:
            tracker.restart()
            if self.memory is not None:
                self.memory.keep(self._warm_up() - 1, alarm.change_time)
                self.tracker = None
        return alarm

    def safe_until(self) -> float:
        """A time before which `stalls` finds nothing."""
        if self.tracker:
            return self.tracker.safe_until()
        return self.memory.deadline(self._period()) if self.memory else math.inf

    def patience(self) -> float:
        """How long after the last event `stalls` is sure to find nothing."""
        until = self.safe_until()
        if until == math.inf:
            return until
        last = self.tracker.state[NOW] if self.tracker else self.memory and self.memory.times[-1]
        return max(until - float(last or 0.0), 0.0)

    def _period(self) -> float:
        return (self.process.period_length or 0.0) if self.process else 0.0

    def _warm_up(self) -> int:
        return self.policy.warm_up or min(WARM_UP_PER_NODE * self.n_nodes, 100_000)

    def _watch(self, times: Floats, nodes: Integers, index: int, alarms: list[Alarm]) -> int:
        """Take in events up to the first alarm, and return how many."""
        tracker = self.tracker
        assert tracker is not None
        tracker.begin(times[0])
        size = 1 if self.detectors is not None else max(_CHUNK // len(tracker.state), 1) * 16
        k, found = tracker.run(times[:size], nodes[:size])
        taken = k + (found not in (shiryaev_roberts.QUIET, shiryaev_roberts.STALL))
        if self.memory is not None:
            self.memory.add(times[:taken], nodes[:taken], self._warm_up())
        if found == shiryaev_roberts.STALL:
            alarms += self.stalls(times[k], index + k)
        elif alarm := self.react(found, index + taken - 1, int(nodes[taken - 1]), times[taken - 1]):
            alarms.append(alarm)
        return taken

    def _ask_detector(self, tracker: Tracker, t: float, node: int, index: int) -> Alarm | None:
        assert self.detectors is not None
        if node not in self.detectors:  # a node's first residual has no event to start from
            self.detectors[node] = self.policy.detector.clone()
            return None
        detector = self.detectors[node]
        detector.update(tracker.last_residual())
        if not detector.drift_detected:
            return None
        words = f"{type(detector).__name__} found a change in the residuals"
        return tracker.alarm(t, index, node, "residuals", t, words)

    def _learn(self, times: Floats, nodes: Integers, index: int, alarms: list[Alarm]) -> int:
        """Take in events up to a stall or until there are enough to learn from."""
        memory, like = self.memory, self.process
        assert memory is not None
        alarms += self.stalls(times[0], index)
        wanted = memory.wanted(times, self._warm_up(), self._period())
        taken = memory.before_stall(times[:wanted], self._period())
        memory.add(times[:taken], nodes[:taken])
        if taken == wanted:
            stretch = memory.stretch()
            if stretch.times[-1] > stretch.times[0]:
                process = learn(stretch, self.n_nodes, self.names, like, self.policy.spreads_ties)
                self.calibrate(process, stretch)
            else:
                memory.keep(1)
        return taken
