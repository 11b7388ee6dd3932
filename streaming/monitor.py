"""`DriftMonitor`: the watch on one feed, in river's interface."""

import copy
import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from river import base

from tick_inhib.core import kolmogorov, units
from tick_inhib.core.arrays import EventsLike, Floats, Integers
from tick_inhib.core.events import MAX_NODES, as_events, merge
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.storage import PathLike, load_document, save_document
from tick_inhib.streaming import calibration, inputs, snapshot, statistic
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.bank import Bank, Stretch
from tick_inhib.streaming.learning import LEAST_EVENTS, learn
from tick_inhib.streaming.reorder import Reorderer
from tick_inhib.streaming.watch import Policy, Watch


class DriftMonitor(base.DriftAndWarningDetector, base.Estimator):
    """Raises an alarm when a feed of events stops following its model.

    Each node is compared, by exact likelihood ratios, with some thirty ways in which it might have
    changed: its rate, its excitation or inhibition at the same rate, their time scale, an effect
    appearing, events inside a cooldown. The ratios add up to one Shiryaev-Roberts statistic with
    one threshold. A silence that is too long for the model is a stall.

    A `process` given here is taken as exact. A model that was fitted to a real feed never is, so
    use `from_reference` for those, or give no model and let the monitor learn one.

    Parameters
    ----------
    process : SignedHawkes, optional
        The model. Without one, the monitor learns it from the first `warm_up` events.
    false_alarm_interval : float, default 10,000
        The mean number of events between false alarms, over all nodes and statistics together.
    on_drift : {"keep", "refit"}, default "keep"
        After an alarm, "keep" holds the model and restarts the statistics. "refit" learns a new
        model from `warm_up` events since the change, and meanwhile reports only stalls.
    warm_up : int, optional
        How many events to learn from; by default 500 for each node.
    nodes : int or list of str, optional
        The number of nodes, or their names, when there is no model; by default one node.
    lateness : float, default 0
        How far out of order events may arrive. They are held that long and then taken in order.
        Those that come later still are left out and counted in `n_late`.
    detector : river drift detector, optional
        Takes the place of the built-in statistic. Each node's residuals go to a clone of it.
    start_time : float, optional
        When the feed began, with no events before. By default the monitor joins it at the first
        time that it is given.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> before = SignedHawkes([1.05], [[-0.94]], 0.8)
    >>> after = SignedHawkes([0.8], [[-0.47]], 0.8)  # the same rate, with less inhibition
    >>> times = before.simulate(1000, seed=1)[0], 1000 + after.simulate(1000, seed=2)[0]
    >>> monitor = DriftMonitor(before)
    >>> monitor.update_many(times[0])
    []
    >>> for t in times[1]:
    ...     monitor.update(t)
    ...     if monitor.drift_detected:
    ...         break
    >>> 1000 < monitor.alarm.time < 1200
    True
    """

    n_events: int  #: How many events have been given.
    alarms: list[Alarm]  #: Those that the last call raised.
    _watch: Watch
    _reorderer: Reorderer | None
    _known: dict[Any, int]
    _clock: float
    _plain: bool

    def __init__(
        self,
        process: SignedHawkes | None = None,
        false_alarm_interval: float = 10_000,
        on_drift: str = "keep",
        warm_up: int | None = None,
        nodes: int | Sequence[str] | None = None,
        lateness: float = 0.0,
        detector: Any = None,
        start_time: float | None = None,
    ) -> None:
        self._configure(
            process, false_alarm_interval, on_drift, warm_up, nodes, lateness, detector, start_time
        )
        if process is not None:
            self._begin(
                calibration.for_true_model(process, float(false_alarm_interval), detector is None)
            )

    @classmethod
    def from_reference(
        cls,
        events: EventsLike,
        false_alarm_interval: float = 10_000,
        *,
        process: SignedHawkes | None = None,
        **options: Any,
    ) -> Self:
        """Fit a stretch of history, calibrate on it, and go on from its end.

        The calibration allows for the error of the fit and for a model that is only roughly right,
        and no single event can raise an alarm. A `process` is calibrated instead of fitting one.
        Other `options` are the constructor's. After dates or Unix times from `read_events`, the
        monitor's clock counts seconds since 1970.
        """
        earliest = -np.finfo(float).max
        data = (
            as_events(events, None, earliest)
            if process is None
            else process._data(events, None, earliest)
        )
        zero = getattr(getattr(events, "format", None), "zero", 0.0)
        if process is not None:  # the reader counts in seconds, and the model may not
            zero /= units.seconds_in(data.time_unit) or 1.0
        if len(data.realizations) > 1:
            raise ValueError(f"a reference is one realization, not {len(data.realizations)}")
        times, numbers = merge(data.realizations[0])
        stretch = Stretch(times - zero, numbers)
        if data.n_events < LEAST_EVENTS or stretch.times[0] == stretch.times[-1]:
            raise ValueError(
                f"a reference needs at least {LEAST_EVENTS} events at different times, "
                f"got {len(np.unique(stretch.times))}"
            )
        nodes = options.pop("nodes", None)
        names = data.node_names or _names(nodes)
        if nodes is not None and (process is not None or data.node_names):
            raise ValueError("nodes names the nodes, and the process or the events already do")
        if nodes is not None and (len(names) if names else nodes) != data.n_nodes:
            raise ValueError(f"the reference has {data.n_nodes} node(s), but nodes is {nodes!r}")
        if process is None:
            process = learn(stretch, data.n_nodes, names, None).replace(time_unit=data.time_unit)
        monitor = cls(None, false_alarm_interval, **options)
        monitor._configure(**{**monitor._arguments(), "process": process})
        monitor._watch.calibrate(process, stretch)
        assert monitor._watch.tracker is not None
        monitor._origin, monitor._clock = monitor._watch.tracker.bank, float(stretch.times[-1])
        if monitor._reorderer:
            monitor._reorderer.release(monitor._clock)
        return monitor

    @property
    def process(self) -> SignedHawkes | None:
        """The model in force, or the last one while a new one is being learned."""
        return self._watch.process

    @property
    def alarm(self) -> Alarm | None:
        """The alarm that the last call raised, if any; the last of them if it raised several."""
        return self.alarms[-1] if self.alarms else None

    @property
    def drift_detected(self) -> bool:
        """Whether the last call raised an alarm."""
        return bool(self.alarms)

    @property
    def warning_detected(self) -> bool:
        """Whether the statistic is within a factor of ten of its threshold."""
        tracker, detectors = self._watch.tracker, self._watch.detectors
        if tracker and detectors is not None:
            return any(getattr(d, "warning_detected", False) for d in detectors.values())
        return tracker is not None and tracker.near_alarm

    @property
    def drift_level(self) -> float:
        """The statistic on a log scale on which 1 raises an alarm; about 0.4 on a steady feed."""
        return self._watch.tracker.level if self._watch.tracker else 0.0

    @property
    def learning(self) -> bool:
        """Whether the monitor is gathering events for a model, and so reports only stalls."""
        return self._watch.tracker is None

    @property
    def n_late(self) -> int:
        """How many events came later than `lateness` allows."""
        return self._reorderer.n_late if self._reorderer else 0

    @property
    def residuals(self) -> Floats:
        """The last 200 residuals under the model in force, oldest first."""
        return self._watch.tracker.residuals() if self._watch.tracker else np.empty(0)

    @property
    def ks_pvalue(self) -> float:
        """The Kolmogorov-Smirnov p-value of `residuals`; 1 while there are none."""
        uniforms = np.sort(np.exp(-self.residuals))
        return kolmogorov.pvalue(kolmogorov.distance(uniforms), len(uniforms))

    def update(self, t: float, node: Any = 0) -> None:  # type: ignore[override]
        """Take in an event of `node`, given by number or name. A bad one only raises."""
        watch = self._watch
        time = inputs.check_time(t, -math.inf if self._reorderer else self._clock)
        number = inputs.check_node(node, self._known)
        tracker = watch.tracker
        # Most events change nothing but the compiled state, and skip the general path.
        if tracker and self._plain and self.n_events:
            constants, state = tracker.bank.constants, tracker.state
            found = statistic.step(constants, state, time, number, tracker.width, tracker.work)
            if found != statistic.STALL:
                alarm = found and watch.react(found, self.n_events, number, time)
                self.alarms = [alarm] if alarm else []
                self.n_events, self._clock = self.n_events + 1, time
                return
        self._take(np.array([time]), np.array([number], dtype=np.uint16))

    def update_many(self, times: Any, nodes: Any = None) -> list[Alarm]:
        """Take in many events, and return their alarms. If one event is bad, none is taken."""
        times = inputs.check_times(times, self._clock, ordered=not self._reorderer)
        return self._take(times, inputs.check_nodes(nodes, len(times), self._known))

    def advance(self, t: float) -> list[Alarm]:
        """Let time pass up to `t` with no event. A stall raises an alarm, once."""
        time = inputs.check_time(t, -math.inf if self._reorderer else self._clock)
        return self._pass(time)

    def flush(self) -> list[Alarm]:
        """Take in the events that `lateness` still holds, as at the end of a feed."""
        self.alarms = []
        if self._reorderer and len(self._reorderer.held[0]):
            self.alarms = self._feed(*self._reorderer.release(self._reorderer.held[0][-1]))
        return self.alarms

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A monitor with the same arguments and calibration, and no history."""
        changes = new_params or {}
        if include_attributes and not changes:
            return copy.deepcopy(self)
        if self._origin is None or "process" in changes:
            return super().clone(changes)
        arguments = {**self._arguments(), **changes}
        plugged = arguments["detector"] is None, self.detector is None
        if arguments["false_alarm_interval"] != self.false_alarm_interval or len(set(plugged)) > 1:
            if self._origin.constants[statistic.CAP] == statistic.NO_CAP:
                return super().clone(changes)
            raise ValueError("that change needs a new calibration: call from_reference again")
        return self._assembled(arguments, self._origin)

    def save(self, path: PathLike) -> None:
        """Write the whole state as versioned JSON, atomically."""
        banks = snapshot.Banks()
        body = snapshot.capture(self, banks)
        save_document(path, "monitor", snapshot.VERSION, {"banks": banks.to_list(), **body})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file from `save`. The monitor goes on exactly as the saved one would have."""
        document = load_document(path, "monitor", snapshot.VERSION)
        with snapshot.reporting_damage(path):
            return snapshot.restore(cls, document, snapshot.Banks.from_list(document["banks"]))

    def _configure(
        self,
        process: SignedHawkes | None,
        false_alarm_interval: float,
        on_drift: str,
        warm_up: int | None,
        nodes: int | Sequence[str] | None,
        lateness: float,
        detector: Any,
        start_time: float | None,
    ) -> None:
        if process is not None and not isinstance(process, SignedHawkes):
            raise ValueError(
                f"process must be a SignedHawkes, got {type(process).__name__}; "
                "a learner has one as .process, and events go to from_reference"
            )
        if false_alarm_interval is None or not 10 <= false_alarm_interval <= 1e15:
            raise ValueError(
                f"false_alarm_interval must be from 10 to 1e15, got {false_alarm_interval}"
            )
        if on_drift not in ("keep", "refit"):
            raise ValueError(f"on_drift must be 'keep' or 'refit', got {on_drift!r}")
        if warm_up is not None and not (LEAST_EVENTS <= warm_up <= 100_000 and warm_up % 1 == 0):
            raise ValueError(
                f"warm_up must be from {LEAST_EVENTS} to 100,000 events, got {warm_up}"
            )
        if not 0 <= lateness < math.inf:
            raise ValueError(f"lateness must be finite and not negative, got {lateness}")
        if detector is not None and not isinstance(detector, base.DriftDetector):
            raise ValueError(f"detector must be a river DriftDetector, got {detector!r}")
        if process is not None and nodes is not None:
            raise ValueError("nodes is for a monitor without a model; the model has its own")
        self._given, self.false_alarm_interval, self.on_drift = (
            process,
            false_alarm_interval,
            on_drift,
        )
        self.warm_up, self.nodes, self.lateness = warm_up, nodes, lateness
        self.detector, self.start_time = detector, start_time
        self.n_events = 0
        self.alarms = []
        self._clock = -math.inf if start_time is None else inputs.check_time(start_time, -math.inf)
        names = process.node_names if process else _names(nodes)
        n_nodes = process.n_nodes if process else len(names) if names else int(nodes or 1)  # type: ignore[arg-type]
        self._known = inputs.node_numbers(names or tuple(map(str, range(n_nodes))))
        policy = Policy(
            float(false_alarm_interval), on_drift == "refit", warm_up and int(warm_up), detector
        )
        self._watch = Watch(policy, n_nodes, names)
        self._reorderer = Reorderer(lateness, self._clock) if lateness else None
        self._plain = not (lateness or policy.refit or detector is not None)
        self._origin: Bank | None = None  # what a clone starts from
        self._exact_stalls = False  # whether stalls are dated when they began, not when noticed

    def _begin(self, bank: Bank) -> None:
        self._origin = bank
        self._watch.adopt(bank)
        if self.start_time is not None and self._watch.tracker:
            self._watch.tracker.begin(self.start_time, settled=True)

    @classmethod
    def _assembled(cls, arguments: dict[str, Any], bank: Bank | None) -> Self:
        """A monitor that starts from a bank at hand, and so needs no calibration."""
        monitor = cls.__new__(cls)
        monitor._configure(**arguments)
        if bank is not None:
            monitor._begin(bank)
        return monitor

    def _arguments(self) -> dict[str, Any]:
        names = (
            "false_alarm_interval",
            "on_drift",
            "warm_up",
            "nodes",
            "lateness",
            "detector",
            "start_time",
        )
        return {"process": self._given, **{name: getattr(self, name) for name in names}}

    def _get_params(self) -> dict[str, Any]:
        return {**super()._get_params(), "process": self._given}

    def _take(self, times: Floats, nodes: Integers) -> list[Alarm]:
        first, self.n_events = self.n_events, self.n_events + len(times)
        if self._reorderer:
            self.alarms = self._feed(*self._reorderer.add(times, nodes, first))
        else:
            self.alarms = self._feed(times, nodes, range(first, self.n_events))
        return self.alarms

    def _feed(self, times: Floats, nodes: Integers, indices: Any) -> list[Alarm]:
        if len(times):
            self._clock = float(times[-1])
        return [
            dataclasses.replace(
                alarm,
                index=int(indices[alarm.index]),
                time=alarm.time if self._exact_stalls else float(times[alarm.index]),
            )
            for alarm in self._watch.feed(times, nodes)
        ]

    def _pass(self, time: float) -> list[Alarm]:
        alarms, until = [], time
        if self._reorderer:
            alarms = self._feed(*self._reorderer.release(time - self.lateness))
            until = self._reorderer.released
        self._clock = until
        stalls = self._watch.stalls(until, self._next_index())
        self.alarms = alarms + [dataclasses.replace(alarm, time=time) for alarm in stalls]
        return self.alarms

    def _glance(self, time: float) -> list[Alarm]:
        """As `advance`, for a time that is only an estimate: earlier events can still be taken."""
        alarms = []
        if self._reorderer:
            held, time = self._reorderer.held[0], time - self.lateness
            if len(ripe := held[held <= time]):
                alarms = self._feed(*self._reorderer.release(ripe[-1]))
        return alarms + self._watch.stalls(time, self._next_index())

    def _floor(self) -> float:
        """The earliest time that can still be taken."""
        return self._reorderer.released if self._reorderer else self._clock

    def _quiet_until(self) -> float:
        """A time before which `_glance` finds nothing."""
        time = self._watch.safe_until()
        if self._reorderer and len(self._reorderer.held[0]):
            time = min(time, self._reorderer.held[0][0])
        return time + self.lateness

    def _next_index(self) -> int:
        held: Any = self._reorderer.held[2] if self._reorderer else ()
        return int(held[0]) if len(held) else self.n_events


def _names(nodes: int | Sequence[str] | None) -> tuple[str, ...] | None:
    """The names in a `nodes` argument, if it is not a count."""
    if nodes is None or isinstance(nodes, int | np.integer):
        if nodes is not None and not 1 <= nodes <= MAX_NODES:
            raise ValueError(f"nodes must be from 1 to {MAX_NODES:,}, got {nodes}")
        return None
    names = tuple(map(str, nodes)) if isinstance(nodes, Iterable) else ()
    if isinstance(nodes, str) or not 1 <= len(set(names)) == len(names) <= MAX_NODES:
        raise ValueError(f"nodes must be a count or a list of different names, got {nodes!r}")
    return names
