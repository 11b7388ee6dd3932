"""Goodness of fit by time rescaling."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.process import SignedHawkes, events_for
from tick_inhib.core.util import kolmogorov
from tick_inhib.core.util.typing import Document, EventsLike, Floats, Times

_METHODS = {
    "plain": "plain p-value, valid for events that were not fitted",
    "in-sample": "in-sample p-value, too lenient because these events were fitted",
    "bootstrap": "bootstrap p-value, corrected for fitting on these events",
}


@dataclass(frozen=True, eq=False)
class GoodnessOfFit:
    """How far the residuals are from independent exponentials with mean 1.

    Attributes
    ----------
    statistic, pvalue : float
        The Kolmogorov-Smirnov distance of all nodes' residuals pooled, and its p-value.
    node_statistics, node_pvalues : array of shape (D,)
        The same for each node; 0 and 1 for a node without events.
    serial_correlation, serial_pvalue : float
        The correlation of successive residuals within nodes, on the uniform scale.
    method : {"plain", "in-sample", "bootstrap"}
        Which kind of p-values these are.
    residuals : list of arrays
        One per node. Realizations are joined end to end, so that the time after one's last event
        counts towards the next one's first.
    impossible : list of (realization, node, time)
        The events that fall where the intensity is zero.
    log_likelihood_of_possible : float
        The log-likelihood without the terms of those events, which make it -inf.
    silences : array of shape (D,)
        How many events the model expected after each node's last one. That time closes no
        residual, so the other figures cannot see it.
    """

    statistic: float
    pvalue: float
    node_statistics: Floats
    node_pvalues: Floats
    serial_correlation: float
    serial_pvalue: float
    method: str
    residuals: list[Floats] = field(repr=False)
    impossible: list[tuple[int, int, float]] = field(repr=False)
    log_likelihood_of_possible: float = field(repr=False)
    silences: Floats = field(repr=False)

    @property
    def silent_nodes(self) -> list[int]:
        """The nodes that end in a silence which the model gives a chance below 0.001 in all."""
        return np.flatnonzero(self.silences > math.log(1000 * len(self.silences))).tolist()

    @property
    def log_likelihood(self) -> float:
        """The exact log-likelihood; ``-inf`` if some event is impossible."""
        return -math.inf if self.impossible else self.log_likelihood_of_possible

    @property
    def method_description(self) -> str:
        """`method` in words, with how far its p-values can be trusted."""
        return _METHODS[self.method]

    def to_dict(self) -> Document:
        """The figures as plain numbers and lists, without the residuals.

        Returns
        -------
        dict
            JSON values.
        """
        names = "statistic", "pvalue", "method", "node_statistics", "node_pvalues"
        figures = (*names, "serial_correlation", "serial_pvalue")
        plain = {name: np.asarray(getattr(self, name)).tolist() for name in figures}
        return plain | {"n_impossible": len(self.impossible), "silent_nodes": self.silent_nodes}


def goodness_of_fit(
    process: SignedHawkes,
    events: EventsLike,
    end_times: Times | None = None,
    *,
    start_times: Times | None = None,
    since: Times | None = None,
    in_sample: bool = False,
) -> GoodnessOfFit:
    """Test whether `events` could come from `process`, by time rescaling.

    Measured by its compensator, the gaps of each node are then independent and exponential.

    Parameters
    ----------
    process : SignedHawkes
        The model.
    events : list of arrays, or a list of such realizations
        The times of each node. One bare sequence is one node.
    end_times : float or array, optional
        When the observation of each realization ended; by default at its last event.
    start_times : float or array, optional
        When each realization began; by default at 0, or at a first event that is far from 0.
    since : float or array, optional
        Only the events and the time after this count, given all that came before. It is one
        time, or one for each realization.
    in_sample : bool, default False
        Set it if the process was fitted to these events, so that the result says so.

    Returns
    -------
    GoodnessOfFit
        The Kolmogorov-Smirnov and serial tests of the residuals.

    Raises
    ------
    ValueError
        If the events are invalid or empty, or their nodes are not those of the process.

    Examples
    --------
    >>> p = SignedHawkes([2.0], [[-1.0]], 3.0)
    >>> events = p.simulate(max_jumps=1000, seed=0)
    >>> goodness_of_fit(p, events).pvalue > 0.05
    True
    >>> goodness_of_fit(p.replace(baseline=[1.0], adjacency=[[0.0]]), events).pvalue > 0.05
    False
    """
    data = events_for(process, events, end_times, start_times, since)
    if not data.predicted.any():
        raise ValueError("there are no events to test")
    rescaled = rescale(process, data)
    distances, correlation, n_pairs = measure(rescaled.residuals)
    sizes = np.append(data.predicted, data.predicted.sum())
    pvalues = np.array(list(map(kolmogorov.pvalue, distances.tolist(), sizes.tolist())))
    tests = float(distances[-1]), float(pvalues[-1]), distances[:-1], pvalues[:-1]
    serial_pvalue = math.erfc(abs(correlation) * math.sqrt(n_pairs / 2))
    method = "in-sample" if in_sample else "plain"
    return GoodnessOfFit(*tests, correlation, serial_pvalue, method, **rescaled._asdict())


class Rescaled(NamedTuple):
    """The last four fields of `GoodnessOfFit`."""

    residuals: list[Floats]
    impossible: list[tuple[int, int, float]]
    log_likelihood_of_possible: float
    silences: Floats


class Misfit(NamedTuple):
    distances: Floats  # Kolmogorov-Smirnov, of each node and then of all pooled
    correlation: float  # of successive residuals
    n_pairs: int  # on which that is measured


def rescale(process: SignedHawkes, data: EventData) -> Rescaled:
    """Measure the events by the compensator, with the realizations joined end to end."""
    parts: list[list[Floats]] = [[] for _ in range(data.n_nodes)]
    carried, impossible, total = np.zeros(data.n_nodes), [], 0.0
    for r, trajectories in enumerate(process.evaluator.trajectories(data)):
        for node, trajectory in enumerate(trajectories):
            if trajectory.log_likelihood > -math.inf:
                total += trajectory.log_likelihood
            else:
                logs = process.parameters.link.log_intensities(node, trajectory.underlying)
                possible = logs > -math.inf
                total += logs[possible].sum() - trajectory.compensator
                times = data.realizations[r][node][data.given[r, node] :]
                impossible += [(r, node, t) for t in times[~possible].tolist()]
            if len(trajectory.residuals):
                trajectory.residuals[0] += carried[node]
                carried[node] = 0.0
            carried[node] += trajectory.tail
            parts[node].append(trajectory.residuals)
    joined = [arrays[0] if len(arrays) == 1 else np.concatenate(arrays) for arrays in parts]
    impossible.sort(key=lambda event: (event[0], event[2]))
    return Rescaled(joined, impossible, float(total), carried)


def measure(residuals: list[Floats]) -> Misfit:
    """How far each node's residuals are from independent exponentials."""
    products = squares = 0.0
    uniforms, distances = [], []
    for values in residuals:
        centred = np.negative(values)
        np.exp(centred, out=centred)
        mean = centred.mean() if len(values) else 0.0
        centred -= mean
        products, squares = products + centred[1:] @ centred[:-1], squares + centred @ centred
        centred += mean
        centred.sort()
        uniforms.append(centred)
        distances.append(kolmogorov.distance(centred))
    pooled = np.sort(np.concatenate(uniforms)) if len(uniforms) > 1 else None
    distances.append(distances[0] if pooled is None else kolmogorov.distance(pooled))
    n_pairs = sum(max(len(values) - 1, 0) for values in residuals)
    correlation = float(products / squares) if squares > 1e-20 else 0.0
    return Misfit(np.array(distances), correlation, n_pairs)
