"""`SignedHawkes`: the parameters of a process, and all that follows from them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tick_inhib.core.data import units, windows
from tick_inhib.core.data.events import EventData, as_events, unmerge
from tick_inhib.core.forecast import Forecast, forecast
from tick_inhib.core.intensity import stability
from tick_inhib.core.intensity.derivatives import total_derivatives
from tick_inhib.core.intensity.direct import DirectEvaluator
from tick_inhib.core.intensity.evaluator import Evaluator
from tick_inhib.core.intensity.recursion import Trajectory
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.kernels.baseline import as_baseline
from tick_inhib.core.kernels.exponential import exponential_family
from tick_inhib.core.kernels.link import Link
from tick_inhib.core.kernels.parameters import Parameters
from tick_inhib.core.prediction import EventPredictions, predict_events
from tick_inhib.core.util.storage import PathLike, load_document, save_document
from tick_inhib.core.util.typing import Document, EventsLike, Floats, PerNode, Progress, Seed, Times
from tick_inhib.core.util.validation import as_floats, check_limits
from tick_inhib.core.util.warnings import emit, warn

#: Version 2 added `_LATER`. Those that are not in use are left out, and read as their defaults.
_FORMAT_VERSION = 2
_LATER = "step_times", "softness", "floor"
_ARRAYS = "baseline", "adjacency", "decays"
_OPTIONAL = "kernel", "period_length", "node_names", "time_unit"


class SignedHawkes:
    r"""A Hawkes process whose events may excite or inhibit, as an immutable value.

    The intensity of node :math:`i` is the positive part of its *underlying intensity*

    .. math::
        \lambda^\star_i(t) = \mu_i + \sum_j \sum_{t^j_k < t}
            a_{ij} \beta_{ij} e^{-\beta_{ij} (t - t^j_k)}

    where :math:`\mu` is `baseline`, :math:`a` is `adjacency` and :math:`\beta` is `decays`.
    With a `softness` :math:`s` and a `floor` :math:`f` the intensity is instead

    .. math::
        \lambda_i(t) = f_i + s_i \log(1 + e^{\lambda^\star_i(t) / s_i})

    of which the positive part is the limit. Such an intensity has no cooldowns. Its compensator is
    integrated numerically, within a relative error of 1e-6, or 1e-12 events for each gap if that is
    more.

    Methods take `events` as one array of times per node, a list of such realizations, or one bare
    sequence for a single node. Observation runs from `start_times` (0 by default) to `end_times`
    (the last event by default). If both the process and the events name their nodes, they are
    paired by name, and results come in the order of the process's nodes. Times and rates that carry
    a unit, such as Neo's, are converted to `time_unit`, or else to seconds.

    Parameters
    ----------
    baseline : array of shape (D,) or (D, P)
        Each node's rate when nothing has happened. With P columns it is periodic, and constant on
        each of P equal pieces of `period_length`, counted from time 0; or it steps at `step_times`.
        Under a soft link it is the underlying intensity's, and may be negative.
    adjacency : array of shape (D, D) or (D, D, U)
        Entry ``[i, j]`` is the signed norm of the kernel from node j to node i. With a third
        axis, each kernel is a sum of U exponentials.
    decays : float or array
        One number, one per receiving node (D,) or one per pair (D, D); (U,) for sums.
    kernel : PowerLaw, MonotoneKernel or another shape, optional
        For one node, a shape g to take the exponential's place: the kernel is then
        ``adjacency * decay * g(decay * t)``.
    period_length : float, optional
        The period of a periodic baseline.
    step_times : array of shape (P - 1,), optional
        The times at which a stepwise baseline moves on to its next column. The last holds for ever.
    softness : float or array of shape (D,), default 0
        The width of the link's knee, as a rate. Where the underlying intensity lies well below
        ``-softness``, the effects of events multiply.
    floor : float or array of shape (D,), default 0
        A rate that is added to the intensity, so that no event is impossible.
    node_names : sequence of str, optional
        Labels for summaries, plots and alarms.
    time_unit : str, optional
        The unit of time, such as ``"s"`` or ``"ms"``.

    Attributes
    ----------
    baseline, adjacency, decays : arrays
        The parameters, read-only, in the shapes that were given.
    softness, floor : float or array
        As given.
    kernel, period_length, step_times, node_names, time_unit
        As given; None if they were not.

    Raises
    ------
    ValueError
        If a parameter is not finite, a rate is negative, a decay is not positive, or the shapes do
        not agree.

    Examples
    --------
    >>> p = SignedHawkes(baseline=[1.6], adjacency=[[-7.5]], decays=0.1)
    >>> round(p.log_likelihood([0.2, 0.9, 2.5], end_times=2.6), 6)
    -1.992535
    >>> p.restart_times([0.2, 0.9, 2.5])[0].round(3)
    array([0.2  , 0.9  , 4.656])

    References
    ----------
    Bonnet, Martinez Herrera and Sangnier, "Maximum Likelihood Estimation for Hawkes Processes
    with self-excitation or inhibition".
    """

    baseline: Floats
    adjacency: Floats
    decays: Floats
    kernel: Kernel | None
    period_length: float | None
    step_times: tuple[float, ...] | None
    softness: float | Floats
    floor: float | Floats
    node_names: tuple[str, ...] | None
    time_unit: str | None
    parameters: Parameters  # the same, as the rest of the package reads them

    def __init__(
        self,
        baseline: ArrayLike,
        adjacency: ArrayLike,
        decays: ArrayLike,
        *,
        kernel: Kernel | None = None,
        period_length: float | None = None,
        step_times: ArrayLike | None = None,
        softness: ArrayLike = 0.0,
        floor: ArrayLike = 0.0,
        node_names: Sequence[str] | None = None,
        time_unit: str | None = None,
    ) -> None:
        if units.has_unit([baseline, decays, period_length, step_times, softness, floor]):
            time_unit = time_unit or "s"
            baseline = units.in_unit(baseline, "baseline", time_unit, units.RATE)
            decays = units.in_unit(decays, "decays", time_unit, units.RATE)
            period_length = units.in_unit(period_length, "period_length", time_unit)
            step_times = units.in_unit(step_times, "step_times", time_unit)
            softness = units.in_unit(softness, "softness", time_unit, units.RATE)
            floor = units.in_unit(floor, "floor", time_unit, units.RATE)
        if kernel is not None and not isinstance(kernel, Kernel):
            raise ValueError(f"kernel must be a PowerLaw or a MonotoneKernel, got {kernel!r}")
        adjacency = validation.check_adjacency(adjacency)
        family = exponential_family(adjacency)
        decays = validation.check_decays(decays, family, len(adjacency))
        softness = validation.check_link(softness, "softness", len(adjacency))
        floor = validation.check_link(floor, "floor", len(adjacency))
        link = Link(np.full(len(adjacency), softness), np.full(len(adjacency), floor))
        baseline = validation.check_baseline(
            baseline, len(adjacency), period_length, step_times, link.softness > 0
        )
        period = float(period_length) if period_length and baseline.ndim > 1 else None
        form = as_baseline(baseline[0].size, period, step_times)
        kernel = None if kernel is None or kernel.is_exponential else kernel
        if kernel:
            validation.check_shape_fits(kernel, adjacency.size, form)
        if kernel and kernel.exponentials() is None and not link.is_clip:
            raise ValueError(f"{kernel.description} cannot have a softness or a floor")
        for array in (baseline, adjacency, decays, softness, floor):
            array.flags.writeable = False
        names = None if node_names is None else tuple(map(str, node_names))
        if names is not None and not len(names) == len(set(names)) == len(adjacency):
            raise ValueError(f"node_names must be {len(adjacency)} different names, got {names}")
        vars(self).update(
            baseline=baseline,
            adjacency=adjacency,
            decays=decays,
            kernel=kernel,
            period_length=period,
            step_times=form.step_times,
            softness=softness if softness.ndim else float(softness),
            floor=floor if floor.ndim else float(floor),
            node_names=names,
            time_unit=None if time_unit is None else str(time_unit),
            parameters=Parameters(kernel or family, form, baseline, adjacency, decays, link),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"SignedHawkes is immutable; use replace({name}=...) for a copy")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SignedHawkes) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((*self.baseline.flat, *self.adjacency.flat, *self.decays.flat))

    def __repr__(self) -> str:
        given = (
            f"{name}={value!r}" for name, value in self._arguments().items() if value is not None
        )
        return f"SignedHawkes({', '.join(given)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(SignedHawkes, **self._arguments()), ()

    @property
    def n_nodes(self) -> int:
        """The number of nodes, D."""
        return len(self.adjacency)

    @property
    def labels(self) -> tuple[str, ...]:
        """The nodes' names, or their numbers as text."""
        return self.node_names or tuple(map(str, range(self.n_nodes)))

    @functools.cached_property
    def evaluator(self) -> Evaluator:
        """What the rest of the package computes with. It is not public.

        :meta private:
        """
        recursive = self.parameters.kernel.exponentials() is not None
        return (Evaluator if recursive else DirectEvaluator)(self.parameters)

    def replace(self, **changes: object) -> "SignedHawkes":
        """A copy with some constructor arguments changed.

        Parameters
        ----------
        **changes
            Arguments of the constructor, and their new values.

        Returns
        -------
        SignedHawkes
            The changed copy.

        Raises
        ------
        ValueError
            If the new parameters are invalid.
        """
        return SignedHawkes(**{**self._arguments(), **changes})

    def kernel_values(self, i: int, j: int, t: Times) -> Floats:
        """What one event of node j adds to node i's underlying intensity, `t` later.

        Parameters
        ----------
        i : int
            The receiving node.
        j : int
            The source node.
        t : float or array
            The ages. The kernel is 0 at negative ones.

        Returns
        -------
        array
            The kernel's values, in the shape of `t`.
        """
        ages = np.asarray(units.beside(t, "t", self.time_unit), dtype=float)[..., None]
        rates = self.parameters.weight_decays[i, j]
        scaled = rates * np.maximum(ages, 0.0)
        shape = self.parameters.kernel.values(scaled.ravel())
        terms = self.adjacency[i, j] * rates * shape.reshape(scaled.shape)
        return np.where(ages >= 0, terms, 0.0).sum(axis=-1)

    def baseline_values(self, i: int, t: Times) -> Floats:
        """Node i's baseline at the times `t`.

        Parameters
        ----------
        i : int
            The node.
        t : float or array
            The times, counted from 0.

        Returns
        -------
        array
            The baseline's values, in the shape of `t`.
        """
        times = as_floats(units.beside(t, "t", self.time_unit), "t")
        return self.parameters.piece_rates[i][self.parameters.baseline.pieces(times)]

    def kernel_norms(self) -> Floats:
        """The signed norm of each kernel: its integral over all ages.

        Returns
        -------
        array of shape (D, D)
            Entry ``[i, j]`` is for the kernel from node j to node i.
        """
        return self.parameters.kernel.norm * self.parameters.weights.sum(axis=2)

    def kernel_supports(self) -> Floats:
        """The age by which each kernel's terms have lost 99% of their size.

        Returns
        -------
        array of shape (D, D)
            Entry ``[i, j]`` is for the kernel from node j to node i; 0 where there is no kernel.
        """
        ages = (self.parameters.weights != 0) * self.parameters.kernel.support
        return (ages / self.parameters.weight_decays).max(axis=2)

    def spectral_radius(self) -> float:
        """The spectral radius of the norms of the kernels' exciting parts.

        Returns
        -------
        float
            Below 1, the process is stable however strong its inhibition.
        """
        return stability.spectral_radius(self.parameters)

    def log_likelihood(
        self,
        events: EventsLike,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
        since: Times | None = None,
    ) -> float:
        """The log-likelihood of `events`, which is exact unless the link is soft.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.
        since : float or array, optional
            Only the events and the time after this count, given all that came before. It is one
            time, or one for each realization.

        Returns
        -------
        float
            It is ``-inf``, with a warning that counts them, if events fall where the intensity is
            zero.

        Raises
        ------
        ValueError
            If the events are invalid, or their nodes are not those of the process.
        """
        data = events_for(self, events, end_times, start_times, since)
        total = self.evaluator.log_likelihood(data)
        if total == -np.inf:
            count = sum(
                np.isinf(self.parameters.link.log_intensities(i, node.underlying)).sum()
                for nodes in self.evaluator.trajectories(data)
                for i, node in enumerate(nodes)
            )
            warn(
                f"The log-likelihood is -inf: {count:,} event(s) fall where the intensity is zero. "
                "goodness_of_fit lists them, and a learner's score stays finite."
            )
        return total

    def predict_events(
        self, events: EventsLike, *, start_times: Times | None = None, since: Times | None = None
    ) -> EventPredictions:
        """Each event's own log-likelihood and predicted waiting time, given the events before it.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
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
            If the events are invalid, or their nodes are not those of the process.
        """
        return predict_events(self.evaluator, events_for(self, events, None, start_times, since))

    def gradient(
        self,
        events: EventsLike,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
    ) -> Floats:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        array
            The derivatives in `baseline`, `adjacency` and `decays`, each flattened, in that order.

        Raises
        ------
        ValueError
            If the events are invalid, the log-likelihood is ``-inf``, the kernel is not
            exponential, or the process has a softness or a floor.
        """
        data = events_for(self, events, end_times, start_times)
        return total_derivatives(data, self.parameters).gradient

    def hessian(
        self,
        events: EventsLike,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
    ) -> Floats:
        """The Hessian of the log-likelihood.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        square array
            The second derivatives in `baseline`, `adjacency` and `decays`, each flattened, in that
            order.

        Raises
        ------
        ValueError
            If the events are invalid, the log-likelihood is ``-inf``, the kernel is not
            exponential, or the process has a softness or a floor.
        """
        data = events_for(self, events, end_times, start_times)
        return total_derivatives(data, self.parameters).hessian

    def underlying_intensity(
        self, events: EventsLike, t: Times, *, start_times: Times | None = None
    ) -> Floats:
        """The intensity before it is clipped at zero, just before each time in `t`.

        Parameters
        ----------
        events : list of arrays
            One realization: the times of each node.
        t : float or array
            The times at which to evaluate.
        start_times : float, optional
            When observation began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        array of shape (D, len(t))
            Negative during a cooldown.

        Raises
        ------
        ValueError
            If the events are invalid or are several realizations, or a time is before the start.
        """
        return self._at_times(events, t, start_times, lambda node: node.underlying)

    def intensity(
        self, events: EventsLike, t: Times, *, start_times: Times | None = None
    ) -> Floats:
        """The intensity just before each time in `t`.

        Parameters
        ----------
        events : list of arrays
            One realization: the times of each node.
        t : float or array
            The times at which to evaluate.
        start_times : float, optional
            When observation began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        array of shape (D, len(t))
            The positive part of the underlying intensity, or its soft link.

        Raises
        ------
        ValueError
            If the events are invalid or are several realizations, or a time is before the start.
        """
        rows = self.underlying_intensity(events, t, start_times=start_times)
        return np.array([self.parameters.link.intensities(i, row) for i, row in enumerate(rows)])

    def compensator(
        self, events: EventsLike, t: Times, *, start_times: Times | None = None
    ) -> Floats:
        """The integral of the intensity from the start up to each time in `t`.

        Parameters
        ----------
        events : list of arrays
            One realization: the times of each node.
        t : float or array
            The times at which to evaluate.
        start_times : float, optional
            When observation began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        array of shape (D, len(t))
            The number of events that the process expects of each node by each time.

        Raises
        ------
        ValueError
            If the events are invalid or are several realizations, or a time is before the start.
        """
        return self._at_times(events, t, start_times, lambda node: np.cumsum(node.residuals))

    def residuals(self, events: EventsLike, *, start_times: Times | None = None) -> PerNode:
        """For each event, its node's compensator since that node's last event, or the start.

        Under the model the residuals are independent and exponential with mean 1.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        list of arrays
            One array per node, in a list per realization if `events` are a list of realizations.

        Raises
        ------
        ValueError
            If the events are invalid, or their nodes are not those of the process.
        """
        return self._per_event(events, start_times, lambda node, _: node.residuals, False)

    def restart_times(self, events: EventsLike, *, start_times: Times | None = None) -> PerNode:
        """For each event, the first time from then on at which its node's intensity is positive.

        Later events of other nodes count, as they can cut a cooldown short or prolong it.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        list of arrays
            One array per node, in a list per realization if `events` are a list of realizations.

        Raises
        ------
        ValueError
            If the events are invalid, or their nodes are not those of the process.
        """
        return self._per_event(events, start_times, lambda node, _: node.restart_times, True)

    def cooldowns(self, events: EventsLike, *, start_times: Times | None = None) -> PerNode:
        """For each event, how long its node's intensity then stays at zero.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.

        Returns
        -------
        list of arrays
            One array per node, in a list per realization if `events` are a list of realizations.

        Raises
        ------
        ValueError
            If the events are invalid, or their nodes are not those of the process.
        """
        return self._per_event(events, start_times, lambda node, t: node.restart_times - t, True)

    def simulate(
        self,
        end_time: float | None = None,
        max_jumps: int | None = None,
        seed: Seed = None,
        *,
        force: bool = False,
        progress: Progress = None,
    ) -> list[Floats]:
        """Draw one realization, up to `end_time` or `max_jumps` events, whichever comes first.

        Parameters
        ----------
        end_time : float, optional
            The time at which to stop.
        max_jumps : int, optional
            The number of events, of all nodes together, at which to stop.
        seed : int or numpy.random.Generator, optional
            Anything that `numpy.random.default_rng` takes.
        force : bool, default False
            Run a process that may explode even though `max_jumps` does not bound it. A soft link
            damps its kernels, so such a process is run anyway, and stopped if it does explode.
        progress : callable, optional
            Called now and then with the share that is done.

        Returns
        -------
        list of arrays
            The times of each node.

        Raises
        ------
        ValueError
            If neither limit is given, the process may explode, or the run would be too long.
        """
        end_time = units.beside(end_time, "end_time", self.time_unit)
        check_limits(end_time, max_jumps)
        sampler = self.evaluator.sampler(np.random.default_rng(seed), 0.0)
        if max_jumps is None and not force:
            if self.parameters.link.is_clip:
                stability.require_stable(self.spectral_radius(), "force=True")
            elif self.spectral_radius() >= 1:
                sampler.most_intensity = stability.runaway_intensity(self.parameters)
        limit = None if max_jumps is None else int(max_jumps)
        return unmerge(*sampler.run(end_time, limit, progress), self.n_nodes)

    def forecast(
        self,
        events: EventsLike,
        horizon: float,
        end_time: float | None = None,
        *,
        start_time: float | None = None,
        level: float = 0.9,
        n_simulations: int = 2000,
        seed: Seed = 0,
    ) -> Forecast:
        """Forecast the next event's time, and the counts over `horizon`, after one realization.

        The intervals cover what chance may do, and take the parameters as known.

        Parameters
        ----------
        events : list of arrays
            The history: the times of each node.
        horizon : float
            The length of time over which events are counted.
        end_time : float, optional
            When the forecast starts; by default at the last event.
        start_time : float, optional
            When the history began; by default at 0, or at a first event that is far from 0.
        level : float, default 0.9
            The probability of each interval.
        n_simulations : int, default 2000
            How many continuations are drawn; at least 20.
        seed : int or numpy.random.Generator, default 0
            The seed of the simulations.

        Returns
        -------
        Forecast
            The next event's time and node, and each node's count.

        Raises
        ------
        ValueError
            If an argument is invalid, or the continuations would hold too many events.
        """
        data = realization_for(self, events, end_time, start_time)
        sampler = self.evaluator.sampler(np.random.default_rng(seed), data.starts[0])
        sampler.replay(data.realizations[0], float(data.ends[0]))
        horizon = units.beside(horizon, "horizon", data.time_unit or self.time_unit)
        return forecast(sampler, self.n_nodes, horizon, level, n_simulations)

    def to_dict(self) -> Document:
        """The constructor's arguments as plain numbers, lists and text.

        Returns
        -------
        dict
            JSON values, which `from_dict` takes.

        Raises
        ------
        ValueError
            If the kernel is a `MonotoneKernel`, which is code.
        """
        return {**self._arguments(), "kernel": self.kernel and self.kernel.to_dict()}

    def _arguments(self) -> dict[str, Any]:
        lists = {name: getattr(self, name).tolist() for name in _ARRAYS}
        given = {name: getattr(self, name) for name in _OPTIONAL}
        later = {name: np.asarray(getattr(self, name)).tolist() for name in _LATER}
        given |= {name: value for name, value in later.items() if value}
        return lists | given | {"node_names": self.node_names and list(self.node_names)}

    @classmethod
    def from_dict(cls, values: Document) -> "SignedHawkes":
        """The process that `to_dict` describes.

        Parameters
        ----------
        values : dict
            The constructor's arguments. Other keys are ignored.

        Returns
        -------
        SignedHawkes
            The process.

        Raises
        ------
        ValueError
            If a parameter is missing or invalid.
        """
        for name in _ARRAYS:
            if name not in values:
                raise ValueError(f"{name} is missing")
        optional: Document = {name: values.get(name) for name in _OPTIONAL}
        optional |= {name: values[name] for name in _LATER if name in values}
        if values.get("kernel") is not None:
            optional["kernel"] = Kernel.from_dict(values["kernel"])
        return cls(values["baseline"], values["adjacency"], values["decays"], **optional)

    def save(self, path: PathLike, about: Document | None = None) -> None:
        """Write the process as versioned JSON. The file is replaced whole or not at all.

        Parameters
        ----------
        path : str or path
            The file.
        about : dict, optional
            Any JSON values to keep beside the parameters.

        Raises
        ------
        OSError
            If the file cannot be written.
        ValueError
            If the kernel is a `MonotoneKernel`, which is code.
        """
        save_document(path, "model", _FORMAT_VERSION, {**self.to_dict(), "about": about})

    @classmethod
    def load(cls, path: PathLike) -> "SignedHawkes":
        """Read a process that `save` or ``tick-inhib fit --save`` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        SignedHawkes
            The process.

        Raises
        ------
        ValueError
            If the file is damaged, is of another kind, or is from a later release.
        """
        document = load_document(path, "model", _FORMAT_VERSION)
        try:
            return cls.from_dict(document)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{path} is damaged: {error}") from error

    def _per_event(
        self,
        events: EventsLike,
        start_times: Any,
        read: Callable[[Trajectory, Floats], Floats],
        restarts: bool,
    ) -> list[Any]:
        """What `read` makes of each node's trajectory and times, nested as `events` are."""
        data = events_for(self, events, None, start_times)
        followed = self.evaluator.trajectories(data, restarts=restarts)
        values = [list(map(read, *both)) for both in zip(followed, data.realizations, strict=True)]
        return values if data.nested else values[0]

    def _at_times(
        self, events: EventsLike, t: Any, start_times: Any, read: Callable[[Trajectory], Floats]
    ) -> Floats:
        data = realization_for(self, events, None, start_times)
        queries = as_floats(units.beside(t, "t", data.time_unit or self.time_unit), "t").ravel()
        return self.evaluator.at_times(data, queries, read)


def events_for(
    process: SignedHawkes,
    events: EventsLike,
    end_times: Any = None,
    start_times: Any = None,
    since: Any = None,
    conditioned: bool = False,
) -> EventData:
    """`events`, checked, in the unit of `process` and with its nodes in its order."""
    unit, n_nodes = process.time_unit, process.n_nodes
    data = as_events(events, end_times, start_times, unit=unit, n_nodes=n_nodes)
    data = data.in_order_of(process.node_names, "the model")
    if data.converted_from and not unit and data is not events:
        data.check_unit(float(process.parameters.resting_rates.mean()), "the model")
    if data.n_nodes != n_nodes:
        raise ValueError(f"the events have {data.n_nodes} node(s), but the process has {n_nodes}")
    if conditioned:
        data = windows.condition_on_first(data)
    elif not isinstance(events, EventData):
        data, notes = windows.settle_starts(data, process.parameters.expects_silence)
        emit(notes)
    return windows.hold_out(data, since, unit)


def realization_for(
    process: SignedHawkes, events: EventsLike, end_time: Any = None, start_time: Any = None
) -> EventData:
    """As `events_for`, where only one realization is allowed."""
    data = events_for(process, events, end_time, start_time)
    if len(data.realizations) > 1:
        raise ValueError(f"give one realization at a time, not {len(data.realizations)}")
    return data
