"""`OnlineIntensity`: the state of a process, kept up to date one event at a time."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from river import base

from tick_inhib.core.data import units
from tick_inhib.core.intensity import zero_crossings
from tick_inhib.core.intensity.components import Components
from tick_inhib.core.intensity.state import advance, arrive, restart_time, underlying
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.baseline import Grid
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.jit import inline, jit_entry
from tick_inhib.core.util.storage import Stored
from tick_inhib.core.util.typing import Floats, Integers, Labels, Times
from tick_inhib.streaming import validation

# Long sums take two places: the total, and what rounding has dropped from it.
_NOW, _RESIDUAL, _LOG_LIKELIHOOD, _DROPPED, _IMPOSSIBLE = range(5)
_BEFORE, _INCREMENT, _COMPENSATOR = range(3)
_WORK_PER_CALL = 1 << 21  # events times states, as Ctrl-C is seen only between calls


class OnlineIntensity(Stored, base.Base):
    """Follows a process along a feed, in constant memory and O(D) time per event.

    It takes the same steps as `SignedHawkes` does over a whole record, and gives the same values.
    Only differences of times enter, and long sums are compensated, so neither Unix times nor very
    long feeds cost precision.

    Parameters
    ----------
    process : SignedHawkes
        The model.
    start_time : float, default 0
        When observation starts. Only the first residuals, the compensator and the log-likelihood
        depend on it.

    Attributes
    ----------
    n_events : int
        How many events have been given.

    Raises
    ------
    ValueError
        If `process` is not a `SignedHawkes`, or its kernel is a `MonotoneKernel`.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> state = OnlineIntensity(SignedHawkes([1.6], [[-7.5]], 0.1))
    >>> for t in [0.2, 0.9, 2.5]:
    ...     state.update(t)
    >>> state.intensity(3.0), state.restart_time.round(3), round(state.residual, 3)
    (array([0.]), array([4.656]), 0.417)
    """

    def __init__(self, process: SignedHawkes, start_time: float = 0.0) -> None:
        if not isinstance(process, SignedHawkes):
            raise ValueError(f"process must be a SignedHawkes, got {type(process).__name__}")
        validation.check_process(process)
        self.process, self.start_time = process, start_time
        self.n_events = 0
        self._known = validation.node_numbers(process.labels)
        self._states = np.zeros_like(process.evaluator.components.decays)
        self._work = zero_crossings.workspace(self._states.shape[-1])
        self._totals = np.zeros(5)
        self._totals[_NOW] = validation.check_time(start_time, -math.inf, process.time_unit)
        self._per_node = np.zeros((process.n_nodes, 4))
        self._per_node[:, _BEFORE] = [
            process.baseline_values(i, self.time) for i in range(process.n_nodes)
        ]

    @property
    def time(self) -> float:
        """The time of the last event, or the start."""
        return float(self._totals[_NOW])

    @property
    def residual(self) -> float | None:
        """The last event's node's compensator since its event before; None before any event."""
        return float(self._totals[_RESIDUAL]) if self.n_events else None

    @property
    def log_likelihood(self) -> float:
        """That of the events so far, observed up to the last; -inf once one was impossible."""
        if self.n_impossible:
            return -math.inf
        return float(
            self._totals[_LOG_LIKELIHOOD : _DROPPED + 1].sum() - self._per_node[:, _INCREMENT].sum()
        )

    @property
    def n_impossible(self) -> int:
        """How many events came while their node's intensity was zero."""
        return int(self._totals[_IMPOSSIBLE])

    @property
    def restart_time(self) -> Floats:
        """When each node's intensity is next positive if no event comes; `time` if it is now."""
        restarts, spare = np.empty(len(self._states)), np.empty(self._states.shape[-1])
        _restart_times(
            self.process.evaluator.components, self._states, self.time, restarts, spare, self._work
        )
        return restarts

    def update(self, t: float, node: Hashable = None) -> None:
        """Take in one event. It may be at the same time as the last.

        Parameters
        ----------
        t : float
            The event's time.
        node : int or str, optional
            The event's node, by number or name. It is needed if there are several.

        Raises
        ------
        ValueError
            If the time is not finite or is in the past, or the node is unknown or missing. Nothing
            changes then.
        """
        time = validation.check_time(t, self._totals.item(_NOW), self.process.time_unit)
        alone = node is None and len(self._states) == 1
        number = 0 if alone else validation.check_node(node, self._known)
        # Numba takes arrays from Python several times faster than a tuple of them.
        arrays = *self.process.evaluator.components, self._states, self._per_node, self._totals
        _update(*arrays, time, number, self._work)
        self.n_events += 1

    def update_many(self, times: Times, nodes: Labels | None = None) -> Floats:
        """Take in many events, in order of time.

        Parameters
        ----------
        times : array
            The events' times.
        nodes : array of int or str, optional
            Each event's node. It is needed if there are several.

        Returns
        -------
        array
            Each event's residual: its node's compensator since that node's event before.

        Raises
        ------
        ValueError
            If a time is not finite or is out of order, or a node is unknown. Nothing changes then.
        """
        times = validation.check_times(times, self.time, self.process.time_unit)
        numbers = validation.check_nodes(nodes, len(times), self._known)
        residuals, chunk = np.empty(len(times)), _WORK_PER_CALL // self._states.size + 1
        model = self.process.evaluator.components
        state = self._states, self._per_node, self._totals
        for part in (slice(first, first + chunk) for first in range(0, len(times), chunk)):
            _update_many(model, state, times[part], numbers[part], residuals[part], self._work)
            self.n_events += len(times[part])
        return residuals

    def underlying_intensity(self, t: float | None = None) -> Floats:
        """Each node's intensity before it is clipped at zero, if no event comes before `t`.

        At the time of the last event this is the left limit, which that event saw.

        Parameters
        ----------
        t : float, optional
            A time from the last event on. By default, just after the last event.

        Returns
        -------
        array of shape (D,)
            Negative during a cooldown.

        Raises
        ------
        ValueError
            If `t` is before the last event.
        """
        t = units.beside(t, "t", self.process.time_unit)
        if t == self.time:
            return self._per_node[:, _BEFORE].copy()
        return self._look_ahead(t)[0]

    def intensity(self, t: float | None = None) -> Floats:
        """Each node's intensity, if no event comes before `t`.

        Parameters
        ----------
        t : float, optional
            A time from the last event on. By default, just after the last event.

        Returns
        -------
        array of shape (D,)
            The positive part of the underlying intensity.

        Raises
        ------
        ValueError
            If `t` is before the last event.
        """
        return np.maximum(self.underlying_intensity(t), 0.0)

    def compensator(self, t: float | None = None) -> Floats:
        """The integral of each node's intensity from the start, if no event comes before `t`.

        Parameters
        ----------
        t : float, optional
            A time from the last event on. By default, just after the last event.

        Returns
        -------
        array of shape (D,)
            The number of events that the process expects of each node by then.

        Raises
        ------
        ValueError
            If `t` is before the last event.
        """
        return self._per_node[:, _INCREMENT:].sum(axis=1) + self._look_ahead(t)[1]

    def event_probability(
        self, horizon: float, node: Hashable = None, t: float | None = None
    ) -> float:
        """The chance of an event within `horizon` after `t`, given none between the last and `t`.

        Parameters
        ----------
        horizon : float
            The length of time.
        node : int or str, optional
            Count this node's events alone, supposing that the others stay quiet meanwhile.
        t : float, optional
            A time from the last event on. By default, just after the last event.

        Returns
        -------
        float
            The probability.

        Raises
        ------
        ValueError
            If `horizon` is negative, `t` is before the last event, or the node is unknown.
        """
        horizon = units.beside(horizon, "horizon", self.process.time_unit)
        if not horizon >= 0:
            raise ValueError(f"horizon must not be negative, got {horizon}")
        start = self._later(t)
        increments = self._look_ahead(start + horizon)[1] - self._look_ahead(start)[1]
        which = slice(None) if node is None else validation.check_node(node, self._known)
        return -math.expm1(-max(np.sum(increments[which]), 0.0))

    def _later(self, t: float | None) -> float:
        """A checked time from the last event on, which is that event's by default."""
        unit = self.process.time_unit
        return self.time if t is None else validation.check_time(t, self.time, unit)

    def _look_ahead(self, t: float | None) -> Floats:
        """Each node's underlying intensity at `t`, over its compensator since the last event."""
        values = np.zeros((self.process.n_nodes, 2))
        model = self.process.evaluator.components
        _pass_time(model, self._states.copy(), values, self.time, self._later(t), self._work)
        return values.T


@inline
def _add(sums: Floats, place: int, value: float) -> None:
    total = sums[place] + value
    added = total - sums[place]
    sums[place + 1] += (sums[place] - (total - added)) + (value - added)
    sums[place] = total


@jit_entry
def _pass_time(
    model: Components, states: Floats, per_node: Floats, now: float, t: float, work: Work
) -> None:
    for i in range(states.shape[0]):
        rates, grid, own = model.baselines[i], model.grid, states[i]
        per_node[i, _INCREMENT] += advance(rates, grid, own, model.decays[i], now, t, work, None, i)
        per_node[i, _BEFORE] = underlying(rates, grid, own, t, work)


@jit_entry
def _update(
    baselines: Floats,
    grid: Grid,
    decays: Floats,
    jumps: Floats,
    states: Floats,
    per_node: Floats,
    totals: Floats,
    t: float,
    node: int,
    work: Work,
) -> None:
    if t > totals[_NOW]:
        model = Components(baselines, grid, decays, jumps)
        _pass_time(model, states, per_node, totals[_NOW], t, work)
    own = per_node[node]
    totals[_NOW], totals[_RESIDUAL] = t, own[_INCREMENT]
    if own[_BEFORE] > 0.0:
        _add(totals, _LOG_LIKELIHOOD, math.log(own[_BEFORE]) - own[_INCREMENT])
    else:
        totals[_IMPOSSIBLE] += 1.0
    _add(own, _COMPENSATOR, own[_INCREMENT])
    own[_INCREMENT] = 0.0
    arrive(states, jumps[node], 1.0)


@jit_entry
def _update_many(
    model: Components, state: Any, times: Floats, nodes: Integers, residuals: Floats, work: Work
) -> None:
    (baselines, grid, decays, jumps), (states, per_node, totals) = model, state
    for k in range(times.size):
        node = int(np.int64(nodes[k]))
        _update(baselines, grid, decays, jumps, states, per_node, totals, times[k], node, work)
        residuals[k] = totals[_RESIDUAL]


@jit_entry
def _restart_times(
    model: Components, states: Floats, now: float, restarts: Floats, spare: Floats, work: Work
) -> None:
    for i in range(restarts.size):
        rates, decays = model.baselines[i], model.decays[i]
        restarts[i] = restart_time(rates, model.grid, states[i], decays, now, spare, work)
