"""`DriftMonitor`: the watch on one feed, in river's interface."""

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from river import base

from tick_inhib.core.data import units
from tick_inhib.core.data.conversion import EARLIEST
from tick_inhib.core.data.events import as_events, merge
from tick_inhib.core.fitting.checks.clock import receivers_too_fast_for_clock
from tick_inhib.core.process import SignedHawkes, events_for
from tick_inhib.core.util import kolmogorov
from tick_inhib.core.util.storage import PathLike, load_document, save_document
from tick_inhib.core.util.typing import EventsLike, Floats, Integers
from tick_inhib.core.util.warnings import DataWarning, TickInhibWarning, emit
from tick_inhib.streaming import arguments, snapshot, validation
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.detector import calibration, shiryaev_roberts
from tick_inhib.streaming.detector.design import Bank, Stretch
from tick_inhib.streaming.detector.lifecycle import Policy, Watch
from tick_inhib.streaming.detector.reorder import Reorderer
from tick_inhib.streaming.detector.ties import Released, TieSpreader
from tick_inhib.streaming.detector.warmup import LEAST_EVENTS, learn, spread_reference


class DriftMonitor(base.DriftAndWarningDetector, base.Estimator):
    """Raises an alarm when a feed of events stops following its model.

    Each node is compared, by exact likelihood ratios, with some thirty ways in which it might have
    changed: its rate, its excitation or inhibition at the same rate, their time scale, an effect
    appearing, events inside a cooldown. The ratios add up to one Shiryaev-Roberts statistic with
    one threshold. A silence that is too long for the model is a stall.

    A `process` given here is taken as exact. A model that was fitted to a real feed never is, so
    use `from_reference` for those, or give no model and let the monitor learn one.

    Setting `false_alarm_interval`, `on_drift`, `warm_up` or `lateness` takes effect at once. The
    other arguments shape the start, so on a running monitor they wait for a clone or a reset.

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
        Takes the place of the built-in statistic. Each node's residuals go to a clone of it, so it
        cannot be one of the binary detectors.
    start_time : float, optional
        When the feed began, with no events before. By default the monitor joins it at the first
        time that it is given.
    clock_step : float, optional
        The step of a coarse clock. The events of one stamp are then held until the clock moves on,
        or until `flush`, and are spread over the step. By default it is detected once ties are
        frequent; 0 takes ties as they come.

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
    false_alarm_interval: float = arguments.argument()
    on_drift: str = arguments.argument()
    warm_up: int | None = arguments.argument()
    nodes: int | Sequence[str] | None = arguments.argument()
    lateness: float = arguments.argument()
    detector: Any = arguments.argument()
    start_time: float | None = arguments.argument()
    clock_step: float | None = arguments.argument()
    _watch: Watch
    _ties: TieSpreader
    _reorderer: Reorderer | None
    _known: dict[Any, int]
    _clock: float
    _plain: bool  # whether an event with a new time can go straight to the compiled step
    _deferred: tuple[tuple[str, Any], ...] = ()  # arguments that were set too late for this run
    _told_of_step = False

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
        clock_step: float | None = None,
    ) -> None:
        self._configure(
            process=process,
            false_alarm_interval=false_alarm_interval,
            on_drift=on_drift,
            warm_up=warm_up,
            nodes=nodes,
            lateness=lateness,
            detector=detector,
            start_time=start_time,
            clock_step=clock_step,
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
        prepare = as_events if process is None else functools.partial(events_for, process)
        data = prepare(events, None, EARLIEST)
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
        names = data.node_names or arguments.node_names(nodes)
        if nodes is not None and (process is not None or data.node_names):
            raise ValueError("nodes names the nodes, and the process or the events already do")
        if nodes is not None and (len(names) if names else nodes) != data.n_nodes:
            raise ValueError(f"the reference has {data.n_nodes} node(s), but nodes is {nodes!r}")
        monitor = cls(None, false_alarm_interval, **options)
        ties, spread = spread_reference(stretch, monitor.clock_step, data.clock_step)
        if process is None:
            process = learn(spread, data.n_nodes, names, None, ties.detects)
            process = process.replace(time_unit=data.time_unit)
        monitor._configure(**{**monitor._arguments(), "process": process})
        monitor._ties = ties
        monitor._watch.calibrate(process, spread)
        monitor._choose_path()
        assert monitor._watch.tracker is not None
        monitor._origin = monitor._watch.tracker.bank
        # The last stamp of a reference that was spread lies up to a step before its last event.
        monitor._clock = float(stretch.times[-1]) - (data.clock_step or 0.0)
        if data.converted_from and process.time_unit == "s":
            message = "The reference was converted to seconds, so plain times must be in seconds."
            emit([DataWarning(message)])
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
    def step_in_use(self) -> float | None:
        """The clock step over which ties are now spread, as given or as detected."""
        return self._ties.step or None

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

    def update(self, t: float, node: Any = None) -> None:  # type: ignore[override]
        """Take in an event of `node`, given by number or name. A bad one only raises.

        The default is node 0, with one warning if there are several.
        """
        watch, ties = self._watch, self._ties
        time = validation.check_time(t, -math.inf if self._reorderer else self._clock, self._unit)
        if node is not None:
            number = validation.check_node(node, self._known)
        else:
            number = 0 if watch.n_nodes == 1 else validation.default_node(self, self._known)
        tracker = watch.tracker
        # Most events change nothing but the compiled state, and skip the general path.
        if tracker and self._plain and self.n_events and time > self._clock:
            constants, state = tracker.bank.constants, tracker.state
            found = shiryaev_roberts.step(
                constants, state, time, number, tracker.width, tracker.work
            )
            if found != shiryaev_roberts.STALL:
                alarm = found and watch.react(found, self.n_events, number, time)
                self.alarms = [alarm] if alarm else []
                self.n_events += 1
                ties.before = ties.last
                self._clock = ties.last = time
                return
        self._take(np.array([time]), np.array([number], dtype=np.uint16))
        emit(self._clock_notes())

    def update_many(self, times: Any, nodes: Any = None) -> list[Alarm]:
        """Take in many events, and return their alarms. If one event is bad, none is taken."""
        times = validation.check_times(times, self._clock, self._unit, ordered=not self._reorderer)
        self._take(times, validation.check_nodes(nodes, len(times), self._known))
        emit(self._clock_notes())
        return self.alarms

    def advance(self, t: float) -> list[Alarm]:
        """Let time pass up to `t` with no event. A stall raises an alarm, once."""
        time = validation.check_time(t, -math.inf if self._reorderer else self._clock, self._unit)
        return self._pass(time)

    def flush(self) -> list[Alarm]:
        """Take in the events that `lateness` or a coarse clock holds, as at the end of a feed."""
        self.alarms = self._flush_late() + self._judge(self._ties.flush())
        return self.alarms

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A monitor with the same arguments and calibration, and no history."""
        if include_attributes and not new_params:
            return copy.deepcopy(self)
        changes = {**dict(self._deferred), **(new_params or {})}
        if self._origin is None or "process" in changes:
            return super().clone(changes)
        wanted = arguments.checked({**self._arguments(), **changes})
        if (wanted["detector"] is None) != (self.detector is None):
            if calibration.is_exact(self._origin):
                return super().clone(changes)
            raise ValueError("that change needs a new calibration: call from_reference again")
        return self._assembled(wanted, self._origin_at(wanted["false_alarm_interval"]))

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_ties" not in state:  # from before ties were spread, and calibrated on them as they are
            process = state["_given"]
            vars(self).update(
                clock_step=0.0, _ties=TieSpreader(0.0), _unit=process and process.time_unit
            )

    def _reset(self) -> None:
        """Forget the feed, as river's detectors do. The model and its calibration stay."""
        fresh = self.clone()
        fresh._exact_stalls = self._exact_stalls
        vars(self).update(vars(fresh))

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(arguments.LIVE)

    def _configure(self, **given: Any) -> None:
        given = arguments.checked(given)
        process = self._given = given.pop("process")
        vars(self).update(given)
        self.n_events = 0
        self.alarms = []
        self._deferred, self._told_of_step = (), False
        self._unit = process and process.time_unit
        self._clock = -math.inf if self.start_time is None else float(self.start_time)
        names = process.node_names if process else arguments.node_names(self.nodes)
        n_nodes = process.n_nodes if process else len(names) if names else int(given["nodes"] or 1)
        self._known = validation.node_numbers(names or tuple(map(str, range(n_nodes))))
        self._watch = Watch(self._policy(), n_nodes, names)
        self._reorderer = Reorderer(self.lateness, self._clock) if self.lateness else None
        self._ties = TieSpreader(self.clock_step)
        self._origin: Bank | None = None  # what a clone starts from
        self._exact_stalls = False  # whether stalls are dated when they began, not when noticed
        self._choose_path()

    def _policy(self) -> Policy:
        return Policy(
            float(self.false_alarm_interval),
            self.on_drift == "refit",
            self.warm_up and int(self.warm_up),
            self.detector,
            self.clock_step is None,
        )

    def _choose_path(self) -> None:
        simple = not self.lateness and self.on_drift == "keep" and self.detector is None
        self._plain = simple and self._ties.is_idle

    def _change(self, name: str, value: Any) -> None:
        """Set one of the constructor's arguments."""
        if not hasattr(self, "_watch"):  # a subclass sets it before calling the constructor
            vars(self)[name] = value
            return
        value = arguments.checked({**self._arguments(), name: value})[name]
        if name in arguments.INITIAL:
            begun = -math.inf if self.start_time is None else self.start_time
            if self.n_events or self._clock != begun:
                self._deferred += ((name, value),)
                message = f"This monitor is running, so {name} changes only in a clone or a reset."
                emit([TickInhibWarning(message)])
            else:
                vars(self).update(vars(self.clone({name: value})))
            return
        if name == "false_alarm_interval":
            self._origin = self._origin_at(value)
        if name == "lateness":
            self._set_lateness(value)
        vars(self)[name] = value
        self._watch.set_policy(self._policy())
        self._choose_path()

    def _origin_at(self, interval: float) -> Bank | None:
        old, with_lanes = self._watch.policy.interval, self.detector is None
        return self._origin and calibration.with_interval(
            self._origin, old, float(interval), with_lanes
        )

    def _set_lateness(self, lateness: float) -> None:
        if not lateness:
            self.alarms, self._reorderer = self._flush_late(), None
        elif self._reorderer:
            self._reorderer.lateness = lateness
        else:
            self._reorderer = Reorderer(lateness, self._clock)

    def _begin(self, bank: Bank) -> None:
        self._origin = bank
        self._watch.adopt(bank)
        if self.start_time is not None and self._watch.tracker:
            self._watch.tracker.begin(self.start_time, settled=True)

    @classmethod
    def _assembled(cls, given: dict[str, Any], bank: Bank | None) -> Self:
        """A monitor that starts from a bank at hand, and so needs no calibration."""
        monitor = cls.__new__(cls)
        monitor._configure(**given)
        if bank is not None:
            monitor._begin(bank)
        return monitor

    def _arguments(self) -> dict[str, Any]:
        names = arguments.LIVE + arguments.INITIAL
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
        if self._ties.lets_through(times):
            return self._watch_events(times, nodes, times, indices)
        return self._judge(self._ties.add(times, nodes, indices, self._watch.patience))

    def _judge(self, parts: Iterable[Released]) -> list[Alarm]:
        alarms = []
        for times, nodes, stamps, indices, unsure_until in parts:
            if unsure_until > -math.inf and self._watch.tracker:
                self._watch.tracker.judge_from(unsure_until, times[0])
            alarms += self._watch_events(times, nodes, stamps, indices)
        self._choose_path()
        return alarms

    def _watch_events(
        self, times: Floats, nodes: Integers, stamps: Floats, indices: Any
    ) -> list[Alarm]:
        """The alarms of some events, dated as those events were stamped."""
        alarms = []
        for alarm in self._watch.feed(times, nodes):
            exact = self._exact_stalls and alarm.kind == "stall"
            time = alarm.time if exact else float(stamps[alarm.index])
            index = max(int(indices[alarm.index]), 0)  # a reference's last stamp is before 0
            since = min(alarm.change_time, time)
            alarms.append(dataclasses.replace(alarm, index=index, time=time, change_time=since))
        return alarms

    def _flush_late(self) -> list[Alarm]:
        if not (self._reorderer and len(self._reorderer.held[0])):
            return []
        return self._feed(*self._reorderer.release(self._reorderer.held[0][-1]))

    def _pass(self, time: float) -> list[Alarm]:
        alarms, until = [], time
        if self._reorderer:
            alarms = self._feed(*self._reorderer.release(time - self.lateness))
            until = self._reorderer.released
        self._clock = until
        alarms += self._judge(self._ties.release(until, self._watch.patience))
        self.alarms = alarms + [dataclasses.replace(a, time=time) for a in self._stalls(until)]
        return self.alarms

    def _glance(self, time: float) -> list[Alarm]:
        """As `advance`, for a time that is only an estimate: earlier events can still be taken."""
        alarms = []
        if self._reorderer:
            held, time = self._reorderer.held[0], time - self.lateness
            if len(ripe := held[held <= time]):
                alarms = self._feed(*self._reorderer.release(ripe[-1]))
        alarms += self._judge(self._ties.release(time, self._watch.patience))
        return alarms + self._stalls(time)

    def _stalls(self, time: float) -> list[Alarm]:
        """There are none while events wait for their clock step to end."""
        return [] if len(self._ties.held[0]) else self._watch.stalls(time, self._next_index())

    def _floor(self) -> float:
        """The earliest time that can still be taken."""
        return self._reorderer.released if self._reorderer else self._clock

    def _quiet_until(self) -> float:
        """A time before which `_glance` finds nothing."""
        waiting = len(self._ties.held[0])
        time = self._ties.due(self._watch.patience) if waiting else self._watch.safe_until()
        if self._reorderer and len(self._reorderer.held[0]):
            time = min(time, self._reorderer.held[0][0])
        return time + self.lateness

    def _next_index(self) -> int:
        held: Any = self._reorderer.held[2] if self._reorderer else ()
        return int(held[0]) if len(held) else self.n_events

    def _clock_notes(self) -> list[Warning]:
        """Once, if the clock is too coarse for a model that is taken as exact."""
        step, bank = self._ties.step, self._origin
        if self._told_of_step or not step:
            return []
        self._told_of_step = True
        if bank is None or not calibration.is_exact(bank):
            return []
        if not receivers_too_fast_for_clock(bank.process, step):
            return []
        return [
            DataWarning(
                f"The feed's clock has a step of {step:g}, and some effect of the model is shorter "
                "than it can show, so expect false alarms. Calibrate on a reference instead."
            )
        ]
