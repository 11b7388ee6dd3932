"""What the learners in tick's interface do: fit, score, and show the result as tick's do."""

import numbers
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from tick.base.learner import LearnerOptim

from tick_inhib import diagnostics
from tick_inhib.core import fitting
from tick_inhib.core.data import units
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting import Fit, Settings
from tick_inhib.core.fitting.settings import are_estimated
from tick_inhib.core.kernels.baseline import Baseline, as_baseline
from tick_inhib.core.process import SignedHawkes, events_for, realization_for
from tick_inhib.core.util.progress import progress_if
from tick_inhib.core.util.typing import Document, EventsLike, Floats, Times
from tick_inhib.core.util.validation import as_floats
from tick_inhib.core.util.warnings import emit
from tick_inhib.diagnostics import scoring
from tick_inhib.diagnostics.network import select_network
from tick_inhib.diagnostics.uncertainty import estimate_uncertainty
from tick_inhib.inference import tick_solvers
from tick_inhib.inference.options import Options, computed, penalty_limits, steps_of
from tick_inhib.learning.base import BaseLearner
from tick_inhib.simulation import SimuHawkesExpKernels, SimuHawkesSumExpKernels
from tick_inhib.solver.newton import fill_history, iterates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Learner(Options, BaseLearner[Fit]):
    """The methods that the learners in tick's interface share."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.events: EventsLike | None = None
        self._fit: Fit | None = None
        self._history: dict[str, list[Any]] | None = None

    @abstractmethod
    def _shape(self) -> dict[str, Any]:
        """The fields of `Settings` that say which kernels are fitted."""

    @abstractmethod
    def _build_model(self, decays: Any, baseline: Baseline) -> Any:
        """An unfitted tick model of the learner's objective."""

    def _likelihood_model(self, kind: Any, decays: Any, baseline: Baseline) -> Any:
        form: Document = {"step_times": baseline.step_times}
        form |= {"n_baselines": int(self.n_baselines), "period_length": self.period_length}
        return kind(decays, self.n_threads, exact=self.gofit == "likelihood", **form)

    def fit(
        self,
        events: EventsLike,
        start: ArrayLike | None = None,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
        condition_on_first: bool = False,
    ) -> Self:
        """Fit the model to `events`.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        start : float or array, optional
            As in tick, the *coefficients* to start from. None are needed.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When it began; by default at 0, or at a first event that is far from 0.
        condition_on_first : bool, default False
            For sequences that were recorded because of their first event, such as a post and its
            replies. Observation then starts at that event, which acts on later ones but is not
            itself predicted. Events that the learner is given later are treated alike.

        Returns
        -------
        self
            The fitted learner. A warning says what may make the fit misleading.

        Raises
        ------
        ValueError
            If the events are invalid or empty, or do not go with the learner's arguments.
        MemoryError
            If the fit would need more memory than is available.
        """
        emit(self._fit_quietly(events, end_times, start_times, condition_on_first, start)[1])
        return self

    def _fit_to(self, events: EventsLike, data: EventData, start: Any) -> Fit:
        settings = self._settings(data)
        if not data.time_unit:
            emit(map(units.assumed_seconds, self._converted))
        elif not settings.estimates_decays and "decays" not in self._converted:
            data.check_unit(float(np.median(settings.decays)), "the decay")
        start = self._checked_start(start, settings, data.n_nodes)
        if self.solver == "newton" and self.gofit != "least-squares" and self.penalty != "nuclear":
            with progress_if(self.verbose, "Fitting") as update:
                result, history = fitting.fit(data, settings, start, update), None
            if self.verbose:
                self._replay(result, verbose=True)
        else:
            result, history = tick_solvers.solve(self, self._build_model, data, settings, start)
        # The events are copied last, into the memory that the solver has just given back.
        self._fit = replace(result, data=data.copy())
        self.events, self._history = events, history
        return self._fit

    @computed(writable=False)
    def decays(self) -> ArrayLike | None:
        """As given, or as estimated: shape (U,) for a sum, and else (D, D)."""
        given = self._options["decays"]
        if self._fit is None or not are_estimated(given):
            return given
        return self._like_decays(self.process.decays)

    def standard_errors(self) -> dict[str, Floats]:
        """The standard errors of the parameters, from the observed information.

        Returns
        -------
        dict of arrays
            Under "baseline", "adjacency", "decays" and, for a power law, "exponent", each in its
            parameter's shape; a single decay is repeated for each pair of nodes. An error is 0 for
            what was fixed, and infinite for what the events do not determine.

        Raises
        ------
        ValueError
            If the learner is not fitted by the exact likelihood without a penalty.
        """
        errors = estimate_uncertainty(self._result()).errors
        return {**errors, "decays": self._like_decays(errors["decays"])}

    def conf_int(self, level: float = 0.95) -> dict[str, Floats]:
        """Wald confidence intervals for the baseline, adjacency and decays.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        dict of arrays
            Under each parameter's name, its shape with a last axis for the lower and upper ends.

        Raises
        ------
        ValueError
            If the learner is not fitted by the exact likelihood without a penalty, or `level` is
            not between 0 and 1.
        """
        intervals = estimate_uncertainty(self._result()).intervals(level)
        ends = [self._like_decays(intervals["decays"][..., side]) for side in (0, 1)]
        return {**intervals, "decays": np.stack(ends, axis=-1)}

    def network(self, fdr: float = 0.05) -> diagnostics.Network:
        """Select edges at a false discovery rate, and refit on them. The learner stays as it is.

        The rate assumes that the nodes have no common cause outside the model. Shared drive, such
        as a stimulus or a brain state, makes unconnected nodes predict each other, and then most
        edges can be false. A `ConfoundingWarning` says so when most pairs of three or more nodes
        seem to excite each other; drive that only a few nodes share goes unnoticed.

        Parameters
        ----------
        fdr : float, default 0.05
            The false discovery rate: the expected share of selected edges that are false.

        Returns
        -------
        Network
            The selected edges, their p-values, and the process refitted on them.

        Raises
        ------
        ValueError
            If the learner is not fitted by the exact likelihood without a penalty, or `fdr` is not
            between 0 and 1.
        """
        network, refit = select_network(self._result(), fdr)
        emit(refit.warnings)
        return network

    def score(
        self,
        events: EventsLike | None = None,
        end_times: Times | None = None,
        baseline: ArrayLike | None = None,
        adjacency: ArrayLike | None = None,
        *,
        start_times: Times | None = None,
        since: Times | None = None,
    ) -> float:
        """The log-likelihood on tick's scale, ``(log-likelihood + D * T) / n_events``.

        One impossible event would make every model's score ``-inf``. So an intensity below a
        thousandth of the node's mean rate in `events` counts as that, with a warning.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations, optional
            The times of each node; by default the events that were fitted.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        baseline : array, optional
            A baseline to score in place of the fitted one.
        adjacency : array, optional
            An adjacency to score in place of the fitted one.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.
        since : float or array, optional
            Only the events and the time after this count, given all that came before. So
            ``since=t`` on a whole record judges a fit that ended at t.

        Returns
        -------
        float
            The score; higher is better.

        Raises
        ------
        ValueError
            If a parameter is neither fitted nor given, or the events are invalid or empty.
        """
        if events is None and self._fit is None:
            raise ValueError("You must either call `fit` before `score` or provide events")
        decays = self._options["decays"]
        baseline = units.in_unit(baseline, "baseline", None, units.RATE)
        process = SignedHawkes(
            self.baseline if baseline is None else baseline,
            self.adjacency if adjacency is None else adjacency,
            self.process.decays if are_estimated(decays) else decays,
            kernel=self._fit.process.kernel if self._fit else None,
            period_length=self.period_length,
            step_times=self.process.step_times if self.n_steps else self.step_times,
        )
        if process.n_nodes == self.n_nodes:
            return scoring.score(process, self._data(events, end_times, start_times, since))
        given = self._result().data if events is None else events
        return scoring.score(process, events_for(process, given, end_times, start_times, since))

    def summary(self) -> diagnostics.Summary:
        """The fit in words and a table.

        Returns
        -------
        Summary
            It prints in a terminal and renders in a notebook.

        Raises
        ------
        ValueError
            If the learner is not fitted.
        """
        return diagnostics.summarise(self._result())

    def plot_estimated_intensity(
        self,
        events: EventsLike,
        n_points: int = 10000,
        plot_nodes: list[int] | None = None,
        t_min: float | None = None,
        t_max: float | None = None,
        intensity_track_step: float | None = None,
        max_jumps: int | None = None,
        show: bool = True,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw the fitted intensity over one realization with `tick.plot.plot_point_process`.

        Parameters
        ----------
        events : list of arrays
            The times of each node.
        n_points : int, default 10000
            The number of points on each curve.
        plot_nodes : list of int, optional
            The nodes to draw; by default all.
        t_min : float, optional
            The first time to draw.
        t_max : float, optional
            The last time to draw.
        intensity_track_step : float, optional
            The step at which the intensity is evaluated; by default from `n_points`.
        max_jumps : int, optional
            The most events to draw of each node.
        show : bool, default True
            Whether to show the figure.
        ax : list of matplotlib.axes.Axes, optional
            The axes to draw on, one for each node.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        Raises
        ------
        ValueError
            If the learner is not fitted, or the events are invalid or are several realizations.
        """
        from tick.plot import plot_point_process

        data = realization_for(self.process, events)
        t_min, t_max, intensity_track_step = (
            units.beside(time, "A time", self._unit_of(data))
            for time in (t_min, t_max, intensity_track_step)
        )
        t_min = t_min if t_min is not None or data.starts[0] <= 0 else float(data.starts[0])
        end = max(float(data.ends[0]), t_max or 0.0)
        step = intensity_track_step or (end - (t_min or 0.0)) / n_points
        run = SimpleNamespace(n_nodes=data.n_nodes, end_time=end, simulation_time=end)
        run.timestamps = list(data.realizations[0])
        run.tracked_intensity, run.intensity_tracked_times = self.estimated_intensity(
            replace(data, ends=np.array([end])), step
        )
        window = {"t_min": t_min, "t_max": t_max, "max_jumps": max_jumps}
        return plot_point_process(run, True, n_points, plot_nodes, show=show, ax=ax, **window)

    def _draw_residuals(self, result: diagnostics.GoodnessOfFit, **options: Any) -> "Figure":
        from tick.plot import qq_plots

        return qq_plots(residuals=result.residuals, **options)

    # tick's own functions look for these, as `tick.plot.plot_history` does.

    def _corresponding_simu(self) -> Any:
        kind = SimuHawkesSumExpKernels if self.adjacency.ndim == 3 else SimuHawkesExpKernels
        return kind(self.adjacency, self.decays, self.baseline, period_length=self.period_length)

    @property
    def _fitted(self) -> bool:
        return self._fit is not None

    @property
    def _model_obj(self) -> Any:
        if self._fit is None:
            return self._build_model(self._options["decays"], Baseline())
        return self._build_model(self.process.decays, self.process.parameters.baseline)

    @property
    def _prox_obj(self) -> Any:
        return tick_solvers.build_prox(self, self._fit.layout if self._fit else None)

    @property
    def _solver_obj(self) -> Any:
        if self._fit is not None and self._history is None:
            return self._replay(self._fit, verbose=False)
        solver = tick_solvers.build_solver(self)
        solver.history._set("values", self._history or {})  # noqa: SLF001 (read-only in tick)
        return solver

    def _replay(self, result: Fit, verbose: bool) -> Any:
        """A solver whose history is that of a fit made in `core`."""
        solver = tick_solvers.build_solver(self)
        solver.verbose = verbose
        fill_history(solver, iterates(result))
        solver.verbose = self.verbose
        return solver

    def _like_decays(self, values: Floats) -> Floats:
        """Values that go with the process's decays, in the shape that tick gives `decays`."""
        return np.array(self.process.parameters.kernel.decay_per_weight(values, self.n_nodes))

    def _from_stored(self, attributes: Document) -> None:
        stored = attributes["_fit"]
        vars(self).update(attributes, _fit=stored and Fit.from_dict(stored, fitting.fit))
        self._add_later_arguments()

    def _settings(self, data: EventData) -> Settings:
        steps = steps_of(self)
        baseline = steps.on(data) if steps else as_baseline(self.n_baselines, self.period_length)
        return Settings(
            self._options["decays"],
            **self._shape(),
            baseline=baseline,
            mask=None if self.mask is None else np.array(self.mask, dtype=bool),
            positive=self.positive,
            limits=penalty_limits(self),
            # Each step has a share of the events, so a full penalty would push its rate into the
            # weights.
            penalises_baseline=not baseline.step_times,
            clip=self.gofit != "approx-likelihood",
            tol=self.tol,
            max_iter=self.max_iter,
            n_threads=self.n_threads,
        )

    def _checked_start(self, start: Any, settings: Settings, n_nodes: int) -> Floats | None:
        if start is None:
            return None
        size = settings.layout(n_nodes).n_coeffs
        coeffs = as_floats([start] * size if isinstance(start, numbers.Real) else start, "start")
        if coeffs.shape != (size,):
            raise ValueError(f"'start' array has wrong shape {coeffs.shape} instead of ({size}, )")
        return coeffs


LearnerOptim.register(Learner)
