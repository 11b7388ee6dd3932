"""`DriftMonitor`: change detection on one feed, in river's interface."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from river import base

from tick_inhib.core.data import units
from tick_inhib.core.data.conversion import EARLIEST
from tick_inhib.core.data.events import as_events, merge
from tick_inhib.core.process import SignedHawkes, events_for
from tick_inhib.core.util import kolmogorov
from tick_inhib.core.util.typing import Document, EventsLike, Floats
from tick_inhib.core.util.warnings import TickInhibWarning, emit, warn
from tick_inhib.streaming import validation
from tick_inhib.streaming.base import Monitor, argument, around
from tick_inhib.streaming.drift import snapshot
from tick_inhib.streaming.drift.arguments import DriftArguments
from tick_inhib.streaming.drift.calibration import for_true_model, is_exact, with_interval
from tick_inhib.streaming.drift.daily_cycle import check_daily_cycle
from tick_inhib.streaming.drift.design import MergedEvents
from tick_inhib.streaming.drift.detector import ModelDetector
from tick_inhib.streaming.drift.warmup import LEAST_EVENTS, learn, spread_reference
from tick_inhib.streaming.intake.arguments import node_names
from tick_inhib.streaming.intake.intake import Intake


class DriftMonitor(Monitor):
    """Raises an alarm when a feed of events stops following its model.

    Each node is compared, by exact likelihood ratios, with some thirty ways in which it might have
    changed: its rate, its excitation or inhibition at the same rate, their time scale, an effect
    appearing, events inside a cooldown. The ratios add up to one Shiryaev-Roberts statistic with
    one threshold. A gap that is too long for the model is a stall.

    A `process` given here is taken as exact. A model that was fitted to a real feed never is, so
    use `from_reference` for those, or give no model and let the monitor learn one.

    Setting `false_alarm_interval`, `on_drift`, `warm_up` or `lateness` takes effect at once. The
    other arguments shape the start, so on a running monitor they wait for a clone or a reset.

    Parameters
    ----------
    process : SignedHawkes, optional
        The model. Without one, the monitor learns it from the first `warm_up` events.
    false_alarm_interval : float, default 10,000
        The average run length: the mean number of events between false alarms, over all nodes and
        statistics together.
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

    Attributes
    ----------
    n_events : int
        How many events have been given.
    alarms : list of Alarm
        Those that the last call raised.

    Raises
    ------
    ValueError
        If an argument is invalid, or the process has a `MonotoneKernel`.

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

    intake: Intake[ModelDetector]
    _FORMAT, CODEC = ("monitor", snapshot.VERSION), snapshot.DriftCodec
    _deferred: tuple[tuple[str, Any], ...] = ()  # arguments that were set too late for this run

    false_alarm_interval, on_drift = argument("false_alarm_interval"), argument("on_drift")
    warm_up, start_time = argument("warm_up"), argument("start_time")
    detector = argument("detector")

    def __init__(
        self,
        process: SignedHawkes | None = None,
        false_alarm_interval: float = 10_000,
        on_drift: str = "keep",
        warm_up: int | None = None,
        nodes: int | Sequence[str] | None = None,
        lateness: float = 0.0,
        detector: base.DriftDetector | None = None,
        start_time: float | None = None,
        clock_step: float | None = None,
    ) -> None:
        policy = false_alarm_interval, on_drift, warm_up
        given = DriftArguments(nodes, lateness, clock_step, process, *policy, detector, start_time)
        interval, built_in = float(false_alarm_interval), detector is None
        origin = for_true_model(process, interval, built_in) if process else None
        self.intake = Intake(ModelDetector(given, origin))

    @classmethod
    def from_reference(
        cls,
        events: EventsLike,
        false_alarm_interval: float = 10_000,
        *,
        process: SignedHawkes | None = None,
        **options: object,
    ) -> Self:
        """Fit a stretch of normal history, calibrate on it, and go on from its end.

        The calibration allows for the error of the fit and for a model that is only roughly right,
        and no single event can raise an alarm. After dates or Unix times from `read_events`, the
        monitor's clock counts seconds since 1970. It warns if the events have a daily cycle that
        the model lacks, for which `FeedMonitor` is made.

        Parameters
        ----------
        events : list of arrays
            One realization of at least 20 events: the times of each node.
        false_alarm_interval : float, default 10000
            The average run length: the mean number of events between false alarms.
        process : SignedHawkes, optional
            A model to calibrate; by default one is fitted to `events`.
        **options
            The constructor's other arguments.

        Returns
        -------
        DriftMonitor
            A monitor whose clock stands at the last of `events`.

        Raises
        ------
        ValueError
            If the events are invalid, too few or several realizations, or an option is invalid.
        """
        if process is not None:
            validation.check_process(process)
        prepare = as_events if process is None else functools.partial(events_for, process)
        data = prepare(events, None, EARLIEST)
        zero = getattr(getattr(events, "format", None), "zero", 0.0)
        if process is not None:  # the reader counts in seconds, and the model may not
            zero /= units.seconds_in(data.time_unit) or 1.0
        if len(data.realizations) > 1:
            raise ValueError(f"a reference is one realization, not {len(data.realizations)}")
        times, numbers = merge(data.realizations[0])
        merged = MergedEvents(times - zero, numbers)
        if data.n_events < LEAST_EVENTS or merged.times[0] == merged.times[-1]:
            raise ValueError(
                f"a reference needs at least {LEAST_EVENTS} events at different times, "
                f"got {len(np.unique(merged.times))}"
            )
        nodes: Any = options.pop("nodes", None)
        names = data.node_names or node_names(nodes)
        if nodes is not None and (process is not None or data.node_names):
            raise ValueError("nodes names the nodes, and the process or the events already do")
        if nodes is not None and (len(names) if names else nodes) != data.n_nodes:
            raise ValueError(f"the reference has {data.n_nodes} node(s), but nodes is {nodes!r}")
        monitor = cls(None, false_alarm_interval, **cast(Document, options))
        ties, spread = spread_reference(merged, monitor.clock_step, data.clock_step)
        if process is None:
            process = learn(spread, data.n_nodes, names, None, ties.detects)
            process = process.replace(time_unit=data.time_unit)
        emit(check_daily_cycle(merged.times, process))
        detector = ModelDetector(replace(monitor.intake.detector.arguments, process=process))
        intake = monitor.intake = Intake(detector)
        detector.origin, intake.ties = detector.calibrate(process, spread).design, ties
        intake.choose_path()
        # The last stamp of a reference that was spread lies up to a step before its last event.
        intake.clock = float(merged.times[-1]) - (data.clock_step or 0.0)
        if data.converted_from and process.time_unit == "s":
            warn("The reference was converted to seconds, so plain times must be in seconds.")
        if intake.reorderer:
            intake.reorderer.release(intake.clock)
        return monitor

    @property
    def process(self) -> SignedHawkes | None:
        """The model in force, or the last one while a new one is being learned."""
        return self.intake.detector.process

    @property
    def warning_detected(self) -> bool:
        """Whether the statistic is within a factor of ten of its threshold."""
        state, detectors = self.intake.detector.state, self.intake.detector.detectors
        if state and detectors is not None:
            return any(getattr(d, "warning_detected", False) for d in detectors.values())
        return state is not None and state.near_alarm

    @property
    def drift_level(self) -> float:
        """The statistic on a log scale on which 1 raises an alarm; about 0.4 on a steady feed."""
        return state.level if (state := self.intake.detector.state) else 0.0

    @property
    def learning(self) -> bool:
        """Whether the monitor is gathering events for a model, and so reports only stalls."""
        return self.intake.detector.state is None

    @property
    def residuals(self) -> Floats:
        """The last 200 residuals under the model in force, oldest first."""
        return state.residuals() if (state := self.intake.detector.state) else np.empty(0)

    @property
    def ks_pvalue(self) -> float:
        """The Kolmogorov-Smirnov p-value of `residuals`; 1 while there are none."""
        uniforms = np.sort(np.exp(-self.residuals))
        return kolmogorov.pvalue(kolmogorov.distance(uniforms), len(uniforms))

    def _fresh(self, changes: Document) -> Self:
        changes = dict(self._deferred) | changes
        origin, given = self.intake.detector.origin, self.intake.detector.arguments
        if origin is None or "process" in changes:
            return super()._fresh(changes)
        wanted = replace(given, **changes)
        if (wanted.detector is None) != (given.detector is None):
            if is_exact(origin):
                return super()._fresh(changes)
            raise ValueError("that change needs a new calibration: call from_reference again")
        detector = ModelDetector(wanted, with_interval(origin, given, wanted))
        return around(Intake(detector), type(self))

    def _to_stored(self) -> Document:
        return vars(self) | {"intake": snapshot.to_pickled(self.intake)}

    def _from_stored(self, attributes: Document) -> None:
        vars(self).update(attributes, intake=snapshot.from_pickled(attributes["intake"]))

    def _reset(self) -> None:
        self._become(self.clone())

    def _become(self, fresh: Self) -> None:
        fresh.intake.detector.exact_stalls = self.intake.detector.exact_stalls
        vars(self).update(vars(fresh), _deferred=())

    def _get_params(self) -> dict[str, Any]:
        return {**super()._get_params(), "process": self.intake.detector.arguments.process}

    def _change_start(self, name: str, value: Any) -> None:
        value = getattr(replace(self.intake.arguments, **{name: value}), name)
        if self.intake.n_events or self.intake.clock != self.intake.arguments.start:
            self._deferred += ((name, value),)
            message = f"This monitor is running, so {name} changes only in a clone or a reset."
            warn(message, TickInhibWarning)
        else:
            self._become(self.clone({name: value}))
