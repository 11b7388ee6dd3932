"""The exact signed likelihood behind tick's model interface."""

import copy
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse import csr_matrix
from tick.base_model import LOSS_AND_GRAD, ModelSecondOrder, ModelSelfConcordant

from tick_inhib.core.data import units, windows
from tick_inhib.core.data.events import EventData, as_events
from tick_inhib.core.fitting import Settings
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.baseline import as_baseline
from tick_inhib.core.kernels.steps import Steps
from tick_inhib.core.util.storage import Stored
from tick_inhib.core.util.typing import Document, EventsLike, Floats, Times
from tick_inhib.core.util.warnings import emit
from tick_inhib.model.terms import Term, Terms

_READ_ONLY = ("approx", "data", "exact", "n_baselines", "period_length", "step_times")


class ModelSignedHawkes(ModelSecondOrder, ModelSelfConcordant, Stored):
    """What the exponential and sum-of-exponentials models share."""

    pass_per_operation: ClassVar = {**ModelSecondOrder.pass_per_operation, LOSS_AND_GRAD: 1}
    _decays_name = "decays"  # of the argument
    _attrinfos: ClassVar[dict[str, Any]] = {
        **{name: {"writable": False} for name in _READ_ONLY},
        **{name: {} for name in ("_events", "_end_times", "_decays", "_terms")},
    }

    def __init__(
        self,
        decays: ArrayLike | None,
        n_threads: int = 1,
        *,
        exact: bool = True,
        n_baselines: int = 1,
        period_length: float | None = None,
        step_times: ArrayLike | None = None,
    ) -> None:
        ModelSecondOrder.__init__(self)
        period_length = units.in_unit(period_length, "period_length")
        if steps := Steps.asked(step_times, None):
            if n_baselines not in (1, steps.n_pieces):
                raise ValueError(
                    "a baseline is periodic or has steps: give n_baselines or the steps"
                )
            n_baselines, step_times = steps.n_pieces, steps.times
        self.step_times = as_baseline(n_baselines, period_length, step_times).step_times
        self.n_baselines, self.period_length = n_baselines, period_length
        self.n_threads, self.exact, self.approx = n_threads, exact, 0
        self.dtype = np.dtype("float64")
        self.data: EventsLike | None = None
        self._events: EventData | None = None
        self._end_times: Any = None
        self._terms: Terms | None = None
        self.decays = decays

    @property
    def decays(self) -> ArrayLike | None:
        """As given, or as `Newton` has estimated them. They can be set."""
        return self._decays

    @decays.setter
    def decays(self, value: ArrayLike | None) -> None:
        value = copy.deepcopy(units.in_unit(value, self._decays_name, None, units.RATE))
        self._check_decays(value)
        self._decays, self._terms = value, None

    def _check_decays(self, decays: Any) -> None:
        validation.check_decay_request(decays)

    def settings(self) -> Settings:
        """What `Newton` fits to minimise this model's loss.

        Returns
        -------
        Settings
            The decays, the baseline and the kernel.
        """
        baseline = as_baseline(self.n_baselines, self.period_length, self.step_times)
        return Settings(self._decays, baseline, clip=self.exact, n_threads=self.n_threads)

    def checked_events(self) -> EventData:
        """The events that the model was given, for `Newton`.

        Returns
        -------
        EventData
            The checked events with their windows.

        Raises
        ------
        ValueError
            If `fit` has not been called.
        """
        if self._events is None:
            raise ValueError("call ``fit`` before using the model")
        return self._events

    def fit(
        self,
        events: EventsLike,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
    ) -> Self:
        """Give the model its events, and the window in which each realization was observed.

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
        self
            The model, which is then ready for a solver.

        Raises
        ------
        ValueError
            If the events are invalid or empty.
        """
        if end_times is None and not self._fitted:
            end_times = self._end_times
        ModelSecondOrder.fit(self, self._observed(as_events(events, end_times, start_times)).copy())
        self._set("data", events)
        return self

    def incremental_fit(self, events: EventsLike, end_time: float | None = None) -> None:
        """Add one realization to those that the model has.

        Parameters
        ----------
        events : list of arrays
            The times of each node.
        end_time : float, optional
            When observation ended; by default at the last event.

        Raises
        ------
        ValueError
            If the events are invalid, or have other nodes than those before.
        """
        added = self._observed(as_events(events, end_time, n_nodes=self.n_nodes))
        data = as_events([added] if self._events is None else [self._events, added])
        self.fit(data, data.ends)
        self._set("data", data.realizations)

    def _observed(self, data: EventData) -> EventData:
        data, notes = windows.settle_starts(data, windows.before_steps(self.step_times))
        emit(notes)
        return data

    def hessian(self, x: Floats) -> csr_matrix:
        """The Hessian of the loss. Each receiver's coefficients make one dense block.

        Parameters
        ----------
        x : array
            The coefficients.

        Returns
        -------
        scipy.sparse.csr_matrix
            The second derivatives.

        Raises
        ------
        ValueError
            If the model has no events or no decay yet, or `x` has the wrong size or is not finite.
        """
        blocks, indices = self.hessian_blocks(x), self._ready().indices
        rows = np.broadcast_to(indices[:, :, None], blocks.shape)
        return csr_matrix((blocks.ravel(), (rows.ravel(), rows.swapaxes(1, 2).ravel())))

    def astype(self, dtype_or_object_with_dtype: DTypeLike) -> Self:
        """The model itself, which computes in double precision only.

        Parameters
        ----------
        dtype_or_object_with_dtype : dtype
            It must be float64.

        Returns
        -------
        self
            This model.

        Raises
        ------
        ValueError
            For any other type.
        """
        if np.dtype(dtype_or_object_with_dtype) != self.dtype:
            raise ValueError(f"{self.name} computes in float64 only")
        return self

    @property
    def n_jumps(self) -> int:
        """The number of events."""
        return 0 if self._events is None else self._events.n_events

    @property
    def n_nodes(self) -> int:
        """The number of nodes; 0 before `fit`."""
        return 0 if self._events is None else self._events.n_nodes

    @property
    def end_times(self) -> ArrayLike | None:
        """When each realization's observation ended. It can be set before `fit`."""
        return self._end_times if self._events is None else self._events.ends

    @end_times.setter
    def end_times(self, value: ArrayLike | None) -> None:
        if self._fitted:
            raise RuntimeError("You cannot set end_times once model has been fitted")
        self._end_times = value

    def _to_stored(self) -> Document:
        """tick keeps each attribute under its name with two more underscores before it."""
        events = self._events and self._events.to_dict()
        return vars(self) | {"___events": events, "___terms": None}

    def _from_stored(self, attributes: Document) -> None:
        events = attributes["___events"]
        attributes = {"__step_times": None} | attributes  # which earlier pickles lack
        super()._from_stored(attributes | {"___events": events and EventData.from_dict(events)})

    def _set_data(self, data: EventData) -> None:
        data.require_events()
        self._events, self._terms = data, None

    def _get_n_coeffs(self) -> int:
        return self.settings().layout(self.n_nodes).n_coeffs

    def _get_sc_constant(self) -> float:
        return 2.0

    def _ready(self) -> Terms:
        if self._terms is None:
            settings, data = self.settings(), self.checked_events()
            if settings.estimates_decays:
                raise ValueError("the decay is not known yet: set it, or let `Newton` estimate it")
            layout = settings.layout(self.n_nodes)
            decays = validation.check_decays(settings.decays, layout.kernel, self.n_nodes)
            self._terms = Terms(data, layout, decays, self.exact)
        return self._terms

    def _evaluate(self, coeffs: Floats, order: int) -> list[Term]:
        terms, coeffs = self._ready(), np.asarray(coeffs, dtype=float)
        if coeffs.shape != (terms.layout.n_coeffs,):
            raise ValueError(f"expected {terms.layout.n_coeffs} coefficients, got {coeffs.shape}")
        if not np.isfinite(coeffs).all():
            raise ValueError(
                "the coefficients hold NaN or infinity; is the solver's step too long?"
            )
        return terms.evaluate(coeffs, order, self.n_threads)

    def _loss_and_grad(self, coeffs: Floats, out: Floats) -> float:
        terms = self._ready()
        data, total = terms.data, 0.0
        for index, (value, gradient, _) in zip(
            terms.indices, self._evaluate(coeffs, 1), strict=True
        ):
            total += value
            out[index] = gradient / data.n_events
        return (total - data.n_nodes * data.duration) / data.n_events

    def _loss(self, coeffs: Floats) -> float:
        return self._loss_and_grad(coeffs, np.empty(len(coeffs)))

    def _grad(self, coeffs: Floats, out: Floats) -> None:
        self._loss_and_grad(coeffs, out)

    def hessian_blocks(self, coeffs: Floats) -> Floats:
        """The dense blocks of the Hessian of the loss.

        Parameters
        ----------
        coeffs : array
            The coefficients.

        Returns
        -------
        array of shape (D, K, K)
            For each receiver, the second derivatives in its weights and then its baselines.
        """
        return np.array([hessian for _, _, hessian in self._evaluate(coeffs, 2)]) / self.n_jumps

    def _hessian_norm(self, coeffs: Floats, point: Floats) -> float:
        parts = np.asarray(point)[self._ready().indices]
        return float(np.einsum("ia,iab,ib->", parts, self.hessian_blocks(coeffs), parts))
