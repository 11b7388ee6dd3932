"""One key's latest events, and what the model of its `DriftMonitor` expected of its events."""

import math

import numpy as np

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.online import OnlineIntensity
from tick_inhib.streaming.report.rates import Rates

N_KEPT = 500  # events; as many as a monitor learns one node's model from


class Recent:
    __slots__ = ("_accounts", "_key", "_state", "nodes", "times")

    def __init__(self, key: str) -> None:
        self._key, self.times = key, np.empty(0)
        self.nodes: Integers = np.empty(0, np.uint16)
        self._state: OnlineIntensity | None = None
        # For each node: up to when its compensator has gone to the rates, how much of it has, and
        # the sum of its residuals. The last two differ until its first event under a new model.
        self._accounts = np.empty((3, 0))

    def add(self, times: Floats, nodes: Integers) -> Floats:
        """Take in sorted events, and return their times. One that is late is moved to the last."""
        times = np.maximum(times, self.times[-1] if len(self.times) else -math.inf)
        self.times = np.concatenate([self.times, times[-N_KEPT:]])[-N_KEPT:].copy()
        self.nodes = np.concatenate([self.nodes, nodes[-N_KEPT:]])[-N_KEPT:].copy()
        return times

    def follow(self, process: SignedHawkes | None, now: float, rates: Rates) -> None:
        """Judge the coming events by `process`. If they are the first, they begin `now`."""
        if process is (self._state.process if self._state else None):
            return
        if self._state:
            self.count_silence(self._state.time, rates)
        self._state = None
        if process is not None:
            state = OnlineIntensity(process, self.times[0] if len(self.times) else now)
            residuals = state.update_many(self.times, self.nodes)
            summed = np.bincount(self.nodes, residuals, process.n_nodes)
            since = np.full(process.n_nodes, state.time)
            self._state, self._accounts = state, np.array([since, state.compensator(), summed])

    def count(self, times: Floats, nodes: Integers, rates: Rates) -> None:
        """As `add`. The compensator's growth between a node's events is what was expected then."""
        before = self.times[-1] if len(self.times) else times[0]
        times = self.add(times, nodes)
        points = np.empty((len(times), 4))
        points[:, 0] = points[:, 1] = times
        points[:, 2:] = 1.0, 0.0 if self._state else np.nan
        rates.add(self._key, points)
        if self._state is None:
            rates.add(self._key, np.array([[before, times[-1], 0.0, np.nan]]))
            return
        residuals, (since, counted, summed) = self._state.update_many(times, nodes), self._accounts
        spans = points.copy()
        spans[:, 2], spans[:, 3] = 0.0, residuals
        for node in np.flatnonzero(np.bincount(nodes)).tolist():
            own = np.flatnonzero(nodes == node)
            spans[own[1:], 0], spans[own[0], 0] = times[own[:-1]], since[node]
            spans[own[0], 3] -= counted[node] - summed[node]
            since[node] = times[own[-1]]
            counted[node] = summed[node] = summed[node] + residuals[own].sum()
        rates.add(self._key, spans, 1 / len(since))

    def count_silence(self, now: float, rates: Rates) -> None:
        """Add what has been expected since each node's last event. It is not noted as counted."""
        if self._state is None:
            rates.add(self._key, np.array([[self.times[-1], max(now, self.times[-1]), 0, np.nan]]))
            return
        now, (since, counted, _) = max(now, self._state.time), self._accounts
        spans = np.zeros((len(since), 4))
        spans[:, 0], spans[:, 1], spans[:, 3] = since, now, self._state.compensator(now) - counted
        rates.add(self._key, spans, 1 / len(since))
