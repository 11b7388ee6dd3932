"""What every learner does with its fit, whether or not it is in tick's interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

import joblib
import numpy as np

from tick_inhib import diagnostics
from tick_inhib.core.data import units, windows
from tick_inhib.core.data.events import EventData, as_events
from tick_inhib.core.fitting.result import Fitted
from tick_inhib.core.forecast import Forecast
from tick_inhib.core.intensity.evaluator import tracked_times
from tick_inhib.core.prediction import EventPredictions
from tick_inhib.core.process import SignedHawkes, events_for, realization_for
from tick_inhib.core.util.storage import Stored
from tick_inhib.core.util.typing import Document, EventsLike, Floats, Seed, Times
from tick_inhib.core.util.warnings import emit
from tick_inhib.diagnostics import bootstrap
from tick_inhib.learning.arguments import Arguments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

F = TypeVar("F", bound=Fitted)


class BaseLearner(Arguments, Stored, ABC, Generic[F]):
    """The methods that only need a fitted process and its events."""

    _fit: F | None = None

    @abstractmethod
    def _fit_to(self, events: EventsLike, data: EventData, start: Any) -> F:
        """Fit the checked `data` and keep the result, without raising its warnings."""

    @abstractmethod
    def _draw_residuals(self, result: diagnostics.GoodnessOfFit, **options: Any) -> "Figure": ...

    @property
    def process(self) -> SignedHawkes:
        """The fitted parameters."""
        return self._result("process").process

    @property
    def baseline(self) -> Floats:
        """Each node's fitted baseline."""
        return self._result("baseline").process.baseline.copy()

    @property
    def adjacency(self) -> Floats:
        """The fitted, signed weights: entry ``[i, j]`` is the effect of node j on node i."""
        return self._result("adjacency").process.adjacency.copy()

    @property
    def coeffs(self) -> Floats | None:
        """The baseline and then the adjacency, flattened; None before a fit."""
        return None if self._fit is None else self._fit.coeffs

    @property
    def n_nodes(self) -> int:
        """The number of nodes; 0 before a fit."""
        return 0 if self._fit is None else self._fit.data.n_nodes

    @property
    def converged(self) -> bool:
        """Whether the solver reached the optimum."""
        return self._result().converged

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return self._result().aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of events as the sample size."""
        return self._result().bic

    def interaction_test(
        self, n_simulations: int = 199, *, seed: Seed = 0, n_jobs: int | None = None
    ) -> diagnostics.InteractionTest:
        """Test whether events act on each other at all, by parametric bootstrap.

        Parameters
        ----------
        n_simulations : int, default 199
            How many records without interaction are drawn and fitted.
        seed : int or numpy.random.Generator, default 0
            The seed of the simulations.
        n_jobs : int, optional
            How many fits run at once, through joblib; by default one.

        Returns
        -------
        InteractionTest
            The likelihood-ratio statistic and its p-value.

        Raises
        ------
        ValueError
            If the learner is not fitted by the exact likelihood.
        """
        return bootstrap.interaction_test(self._result(), n_simulations, seed, n_jobs)

    def forecast(
        self, horizon: float, events: EventsLike | None = None, **options: object
    ) -> Forecast:
        """Forecast what follows `events` under the fitted parameters.

        Parameters
        ----------
        horizon : float
            The length of time over which events are counted.
        events : list of arrays, optional
            One realization; by default the one that was fitted.
        **options
            `end_time`, `start_time`, `level`, `n_simulations` and `seed`, as
            `SignedHawkes.forecast` takes them.

        Returns
        -------
        Forecast
            The next event's time and node, and each node's count.

        Raises
        ------
        ValueError
            If the learner is not fitted, or there are several realizations.
        """
        history = self._result().data if events is None else events
        return self.process.forecast(history, horizon, **cast(Document, options))

    def fit_each(self, datasets: Iterable[EventsLike], n_jobs: int | None = None) -> list[Self]:
        """A fitted copy of this learner for each data set, such as each trial or feed.

        The fits go through joblib, so `joblib.parallel_config` can send them to a cluster.

        Parameters
        ----------
        datasets : iterable
            Each item is events, as `fit` takes them.
        n_jobs : int, optional
            How many fits run at once, through joblib; by default one.

        Returns
        -------
        list of learners
            One for each data set, in order. This learner stays as it is.

        Raises
        ------
        ValueError
            If a data set cannot be fitted.
        """
        fit_quietly = joblib.delayed(BaseLearner._fit_quietly)
        work = (fit_quietly(self.__sklearn_clone__(), events) for events in datasets)
        results = joblib.Parallel(n_jobs)(work)
        for n, (_, warnings) in enumerate(results):
            emit(type(warning)(f"Data set {n}: {warning}") for warning in warnings)
        return [learner for learner, _ in results]

    def _fit_quietly(
        self,
        events: EventsLike,
        end_times: Any = None,
        start_times: Any = None,
        conditioned: bool = False,
        start: Any = None,
    ) -> tuple[Self, list[Warning]]:
        """The warnings are returned, because those raised in a worker would be lost."""
        data = as_events(events, end_times, start_times)
        if conditioned:
            data, notes = windows.condition_on_first(data), list[Warning]()
        else:
            steps = units.in_unit(self._options["step_times"], "step_times")
            data, notes = windows.settle_starts(data, windows.before_steps(steps))
        return self, notes + self._fit_to(events, data, start).warnings

    def log_likelihood(
        self,
        events: EventsLike | None = None,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
        since: Times | None = None,
    ) -> float:
        """The log-likelihood of `events` under the fitted parameters.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations, optional
            The times of each node; by default the events that were fitted.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.
        since : float or array, optional
            Only the events and the time after this count, given all that came before. So
            ``since=t`` on a whole record judges a fit that ended at t.

        Returns
        -------
        float
            It is ``-inf``, with a warning, when an event falls where the intensity is zero.

        Raises
        ------
        ValueError
            If the learner is not fitted, or the events are invalid or have other nodes.
        """
        result, data = self._result(), self._data(events, end_times, start_times, since)
        if data is result.data and result.log_likelihood > -np.inf:
            return result.log_likelihood
        return result.process.log_likelihood(data)

    def predict_events(
        self,
        events: EventsLike | None = None,
        *,
        start_times: Times | None = None,
        since: Times | None = None,
    ) -> EventPredictions:
        """Each event's own log-likelihood and predicted waiting time, given the events before it.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations, optional
            The times of each node; by default the events that were fitted.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.
        since : float or array, optional
            Only the events after this are predicted.

        Returns
        -------
        EventPredictions
            Arrays with an entry for each event, in the order of time.

        Raises
        ------
        ValueError
            If the learner is not fitted, or the events are invalid or have other nodes.
        """
        return self.process.predict_events(self._data(events, None, start_times, since))

    def goodness_of_fit(
        self,
        events: EventsLike | None = None,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
        since: Times | None = None,
        n_simulations: int = 0,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> diagnostics.GoodnessOfFit:
        """Test the fit by time rescaling.

        On the fitted events the plain p-values are far too lenient, and a bootstrap can correct
        them.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations, optional
            The times of each node; by default the events that were fitted.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.
        since : float or array, optional
            Only the events and the time after this count, given all that came before. So
            ``since=t`` on a whole record judges a fit that ended at t.
        n_simulations : int, default 0
            How many records are drawn and fitted for that correction, such as 199; 0 for none.
        seed : int or numpy.random.Generator, default 0
            The seed of the simulations.
        n_jobs : int, optional
            How many fits run at once, through joblib; by default one.

        Returns
        -------
        GoodnessOfFit
            The Kolmogorov-Smirnov and serial tests of the residuals.

        Raises
        ------
        ValueError
            If the learner is not fitted, the events are invalid, or a bootstrap is asked for on
            other events than the fitted ones.
        """
        result, data = self._result(), self._data(events, end_times, start_times, since)
        in_sample = result.was_fitted_on(data)
        if not n_simulations:
            return diagnostics.goodness_of_fit(result.process, data, in_sample=in_sample)
        if since is not None:
            raise ValueError("the bootstrap is of the whole fitted record, and takes no since")
        if not in_sample:
            raise ValueError("the bootstrap corrects for fitting; other events need no correction")
        return bootstrap.corrected_goodness_of_fit(result, n_simulations, seed, n_jobs)

    def plot(self, events: EventsLike | None = None, **options: object) -> "Figure":
        """Draw the fitted intensity, the kernels and a Q-Q plot.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations, optional
            The times of each node; by default the events that were fitted.
        **options
            `start_times`, `t_min`, `t_max` and `plot_nodes`, as `tick_inhib.plot.plot_fit` takes
            them.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Raises
        ------
        ValueError
            If the learner is not fitted, or the events are invalid or empty.
        """
        from tick_inhib.plot import plot_fit

        return plot_fit(self.process, self._data(events, None, None), **cast(Document, options))

    def estimated_intensity(
        self, events: EventsLike, intensity_track_step: float, end_time: float | None = None
    ) -> tuple[list[Floats], Floats]:
        """The fitted intensity over one realization, on a grid and just after each event.

        Parameters
        ----------
        events : list of arrays
            The times of each node.
        intensity_track_step : float
            The step of the grid, which holds its multiples.
        end_time : float, optional
            When observation ended; by default at the last event.

        Returns
        -------
        intensities : list of arrays
            One for each node.
        times : array
            The times at which they were evaluated.

        Raises
        ------
        ValueError
            If the learner is not fitted, the events are invalid or are several realizations, or
            the step is not positive.
        """
        data = realization_for(self.process, events, end_time)
        step = units.beside(intensity_track_step, "intensity_track_step", self._unit_of(data))
        if step is None or not 0 < step < np.inf:
            raise ValueError(f"intensity_track_step must be positive and finite, got {step}")
        times, probes = tracked_times(data.realizations[0], step, data.starts[0], data.ends[0])
        return list(self.process.intensity(data, probes)), times

    def qq_plots(
        self, events: EventsLike | None = None, end_time: Times | None = None, **kwargs: object
    ) -> "Figure":
        """Draw each node's residuals against their exponential law.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations, optional
            The times of each node; by default the events that were fitted.
        end_time : float, optional
            When observation ended; by default at the last event.
        **kwargs
            The learners in tick's interface draw with `tick.plot.qq_plots`, and pass these on to
            it. `AutoHawkes` takes none.

        Returns
        -------
        matplotlib.figure.Figure
            One plot for each node. Of many nodes, `AutoHawkes` draws the twelve that fit worst.

        Raises
        ------
        ValueError
            If the learner is not fitted, or the events are invalid or empty.
        """
        return self._draw_residuals(self.goodness_of_fit(events, end_time), **kwargs)

    def get_kernel_supports(self) -> Floats:
        """How far each fitted kernel is worth plotting.

        Returns
        -------
        array of shape (D, D)
            The age by which each kernel has lost 99% of its size; 0 where there is no kernel.
        """
        return self.process.kernel_supports()

    def get_kernel_values(self, i: int, j: int, abscissa_array: Times) -> Floats:
        """The fitted kernel from node j to node i.

        Parameters
        ----------
        i : int
            The receiving node.
        j : int
            The source node.
        abscissa_array : array
            The ages.

        Returns
        -------
        array
            Its value at each age.
        """
        return self.process.kernel_values(i, j, abscissa_array)

    def get_kernel_norms(self) -> Floats:
        """The signed norm of each fitted kernel: its integral over all ages.

        Returns
        -------
        array of shape (D, D)
            Entry ``[i, j]`` is for the kernel from node j to node i.
        """
        return self.process.kernel_norms()

    def get_baseline_values(self, i: int, abscissa_array: Times) -> Floats:
        """Node i's fitted baseline.

        Parameters
        ----------
        i : int
            The node.
        abscissa_array : array
            The times, counted from 0.

        Returns
        -------
        array
            Its value at each time.
        """
        return self.process.baseline_values(i, abscissa_array)

    def _result(self, wanted: str = "parameters") -> F:
        if self._fit is None:
            raise ValueError(f"You must fit data before getting estimated {wanted}")
        return self._fit

    def _data(
        self, events: EventsLike | None, end_times: Any, start_times: Any, since: Any = None
    ) -> EventData:
        result = self._result()
        given = result.data if events is None else events
        window = end_times, start_times, since
        return events_for(result.process, given, *window, result.data.conditioned)

    def _to_stored(self) -> Document:
        return vars(self) | {"_fit": self._fit and self._fit.to_dict()}

    def _unit_of(self, data: EventData) -> str | None:
        return data.time_unit or self.process.time_unit
