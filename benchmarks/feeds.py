"""Simulated feeds that change, and the oracle that a monitor is measured against."""

import numba
import numpy as np

from tick_inhib.core.data.events import merge, unmerge
from tick_inhib.core.intensity.thinning import Sampler


def steady(process, n_events, seed):
    return merge(process.simulate(max_jumps=n_events, seed=seed))


def changing(before, after, n_before, n_after, seed):
    """Times and nodes of a feed whose parameters change at an event; the history carries over."""
    rng = np.random.default_rng(seed)
    history = before.simulate(max_jumps=n_before, seed=rng)
    old = merge(history)
    sampler = Sampler(after.evaluator.components, rng)
    sampler.replay(history, old[0][-1])
    return tuple(map(np.append, old, sampler.run(None, n_after)))


def evidence(before, after, times, nodes):
    """Each event's log-likelihood ratio of `after` against `before`, since the event before."""
    events, total = unmerge(times, nodes, before.n_nodes), 0.0
    for sign, process in ((1, after), (-1, before)):
        intensity = process.intensity(events, times)[nodes, np.arange(len(times))]
        increment = np.diff(process.compensator(events, times).sum(axis=0), prepend=0)
        total = total + sign * (np.log(intensity + 1e-300) - increment)
    return total


@numba.njit
def cusum_alarms(increments, threshold):
    alarms, cusum = [0][:0], 0.0
    for k in range(len(increments)):
        cusum = max(cusum + increments[k], 0.0)
        if cusum >= threshold:
            alarms.append(k)
            cusum = 0.0
    return alarms


def oracle(before, after, interval, n_null=1_000_000):
    """The CUSUM that is told the new parameters, at the same interval between false alarms."""
    null, low, high = evidence(before, after, *steady(before, n_null, 0)), 0.0, 30.0
    for _ in range(20):
        middle = (low + high) / 2
        quiet = len(cusum_alarms(null, middle)) <= n_null / interval
        low, high = (low, middle) if quiet else (middle, high)
    return lambda times, nodes: cusum_alarms(evidence(before, after, times, nodes), high)


def mean_delay(detect, before, after, n_runs, n_before=300, n_after=3000):
    """Mean events from the change to the first alarm after it, counting a miss as `n_after`."""
    delays = []
    for seed in range(n_runs):
        alarms = detect(*changing(before, after, n_before, n_after, 1000 + seed))
        delays.append(next((k - n_before + 1 for k in alarms if k >= n_before), n_after))
    return float(np.mean(delays))
