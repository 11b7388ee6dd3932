"""Thresholds that keep the false-alarm interval, for a true model and for a fitted one.

Under a true model, the weighted sum of the Shiryaev-Roberts statistics less the number of events
is a martingale. The mean run to an alarm is then the threshold times the mean overshoot, whatever
the number of nodes and lanes, and only the overshoot has to be measured.

On a real feed, each lane's likelihood ratio is first made fair again on the reference stretch.
"""

import dataclasses
import functools
import math

import numpy as np

from tick_inhib.core.data.events import merge
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.detector import shiryaev_roberts
from tick_inhib.streaming.detector.arrays import (
    CAP,
    FEED_STALL,
    SETTLING,
    THRESHOLD,
    aligned,
    by_lane,
    view_lanes,
)
from tick_inhib.streaming.detector.design import Bank, Stretch, build_bank, model_only

_STALL_SHARE = 0.04  # of the false alarms, for the feed and again for its nodes
_GLITCH_CAP = 2.5  # the most log-likelihood ratio that one event of a real feed can bring
_STRAY_SHARE = 0.02  # of a real feed's events, which may come whatever the model says
_MOST_REFERENCE = 50_000  # events that calibration looks at: the latest
_MOST_LOG_THRESHOLD = 500.0  # the statistics stop growing at 1e250


@functools.lru_cache(maxsize=16)
def for_true_model(process: SignedHawkes, interval: float, with_lanes: bool) -> Bank:
    """A bank for a feed that follows `process` exactly."""
    n_nodes = process.n_nodes
    size = 60_000 if with_lanes and process.evaluator.components.decays.size == 1 else 20_000
    stretch = Stretch(*merge(process.simulate(max_jumps=size, seed=0)))
    sizing = stretch.part(slice(2000 * n_nodes))
    bank = build_bank(process, sizing) if with_lanes else model_only(process)
    lanes = view_lanes(bank.constants)
    lanes.settings[CAP] = shiryaev_roberts.NO_CAP
    lanes.settings[FEED_STALL] = lanes.stalls[:] = math.log(interval / _STALL_SHARE)
    lanes.settings[SETTLING] = _settling_time(process, sizing)
    trial, overshoot = min(interval, size / 300), 1.0
    if with_lanes:
        evidence = _evidence(bank, *bank.observe(stretch)[:2], stretch.nodes)
        ratios, order = (
            np.exp(np.minimum(evidence, shiryaev_roberts.NO_CAP)),
            np.arange(len(evidence)),
        )
        overshoot = _mean_run(bank, ratios, stretch.nodes, order, trial) / trial
    lanes.settings[THRESHOLD] = 1.1 * interval / min(max(overshoot, 1.0), 2.0)
    return bank


def for_reference(
    process: SignedHawkes, stretch: Stretch, interval: float, with_lanes: bool
) -> tuple[Bank, Floats]:
    """A bank for a feed that goes on like `stretch`, and the state at the end of that."""
    stretch = stretch.part(slice(-_MOST_REFERENCE, None))
    counts = np.maximum(np.bincount(stretch.nodes, minlength=process.n_nodes), 1)
    bank = build_bank(process, stretch, 5.0 / counts) if with_lanes else model_only(process)
    lanes, seen = view_lanes(bank.constants), bank.observe(stretch)
    lanes.settings[CAP], lanes.settings[SETTLING] = _GLITCH_CAP, _settling_time(process, stretch)
    settled = stretch.times > stretch.times[0] + lanes.settings[SETTLING]
    members = [np.flatnonzero(settled & (stretch.nodes == i)) for i in range(process.n_nodes)]
    # Each fitted parameter flatters the model by about one unit of log-likelihood.
    weights = process.adjacency.reshape(process.n_nodes, -1)
    flattery = (np.count_nonzero(weights, axis=1) + process.baseline[0].size) / counts
    rates = counts / np.ptp(stretch.times)
    for node, rows in enumerate(members):
        usual = seen.intensities[rows, 0].mean() if len(rows) else 0.0
        lanes.floors[node] = (_STRAY_SHARE + flattery[node]) * (usual or rates[node])
        lanes.stalls[node] = _stall_limit(seen.areas[rows, 0], interval)
    lanes.settings[FEED_STALL] = lanes.stalls.max()
    evidence = _evidence(bank, seen.intensities, seen.areas, stretch.nodes)
    tempers, tolls = (by_lane(bank.constants, values)[:, :, 0] for values in lanes[-2:])
    for node, rows in enumerate(members):
        tempers[node], tolls[node] = _temper(evidence[rows], flattery[node])
    lanes.settings[THRESHOLD] = interval
    if with_lanes and settled.any():
        nodes = stretch.nodes[settled]
        fair = np.minimum(tempers[nodes] * evidence[settled] - tolls[nodes], _GLITCH_CAP)
        lanes.settings[THRESHOLD] = _bootstrap_threshold(bank, np.exp(fair), nodes, interval)
    return bank, seen.state


def with_interval(bank: Bank, old: float, new: float, with_lanes: bool) -> Bank:
    """The same lanes at another false-alarm interval.

    A reference is not kept, so its limits are scaled as calibration extrapolates them: the log of
    the threshold with the log of the interval, and the stall limits with their rarity.
    """
    if new == old:
        return bank
    changed = dataclasses.replace(bank, constants=aligned(bank.constants))
    lanes = view_lanes(changed.constants)
    growth = math.log(new / _STALL_SHARE) / math.log(old / _STALL_SHARE)
    lanes.stalls[:] *= growth
    lanes.settings[FEED_STALL] *= growth
    if is_exact(bank):
        lanes.settings[THRESHOLD] = for_true_model(bank.process, new, with_lanes).constants[
            THRESHOLD
        ]
    else:
        lanes.settings[THRESHOLD] = _extrapolate(lanes.settings[THRESHOLD], old, new)
    return changed


def is_exact(bank: Bank) -> bool:
    """Whether the bank takes its model as true, rather than being calibrated on a reference."""
    return bool(bank.constants[CAP] == shiryaev_roberts.NO_CAP)


def _settling_time(process: SignedHawkes, stretch: Stretch) -> float:
    """How long events from before the feed was joined could still hold a node back."""
    if process.adjacency.min() >= 0 or len(stretch.times) < 2:
        return 0.0
    mean_gap = np.ptp(stretch.times) / len(stretch.times)
    return float(min(2 / process.decays.min(), 10 * mean_gap))


def _evidence(bank: Bank, intensities: Floats, areas: Floats, nodes: Integers) -> Floats:
    """Each lane's log-likelihood ratio over the gap that each event closes."""
    raised = intensities + view_lanes(bank.constants).floors[nodes, None] + 1e-300
    return np.log(raised / raised[:, :1]) - areas + areas[:, :1]


def _stall_limit(residuals: Floats, interval: float) -> float:
    """The residual that is rare enough, if the reference's largest ones fall off exponentially."""
    rarity = math.log(interval / _STALL_SHARE)
    n_largest = min(max(len(residuals) // 20, 8), len(residuals) - 1)
    if n_largest < 4:
        return 5.0 * rarity
    edge, *largest = np.sort(residuals)[-n_largest - 1 :]
    scale = max(float(np.mean(largest) - edge), 1.0) * (1 + 2 / math.sqrt(n_largest))
    return max(
        rarity, edge + scale * (rarity + math.log(n_largest / len(residuals))), 1.5 * largest[-1]
    )


def _temper(evidence: Floats, flattery: float) -> tuple[Floats, Floats]:
    """For each lane, a factor and a toll after which its ratio has a mean of at most 1.

    Evidence that comes in runs is worth less than its sum, and the factor is the share of its
    long-run variance that single events explain. The toll takes off whatever the lane still gains
    on the reference, and then what it could gain through the error of having seen only that.
    """
    n, n_lanes = evidence.shape
    if n < 10:
        return np.full(n_lanes, 0.5), np.full(n_lanes, 0.3)
    values = evidence.clip(-3 * _GLITCH_CAP, _GLITCH_CAP)
    centred = values - values.mean(axis=0)
    block = max(round(math.sqrt(n)), 2)
    running = np.cumsum(centred, axis=0)
    single = centred.var(axis=0) + 1e-12
    long_run = np.mean((running[block:] - running[:-block]) ** 2, axis=0) / block
    long_run = np.maximum(long_run / (1 + math.sqrt(block / n)), single)
    tempers = single / long_run
    gain = np.log(np.mean(np.exp(np.minimum(tempers * evidence, _GLITCH_CAP)), axis=0) + 1e-300)
    gain += tempers**2 * (long_run - single) / 2
    doubt = tempers * (np.sqrt(long_run / n) + 2 * flattery)
    return tempers, np.maximum(gain + doubt, 0.0)


def _mean_run(
    bank: Bank, ratios: Floats, nodes: Integers, order: Integers, threshold: float
) -> float:
    weights = by_lane(bank.constants, view_lanes(bank.constants).weights)[:, :, 0]
    sums = np.zeros((len(weights), weights.shape[1] + 1))
    alarms = shiryaev_roberts.count_alarms(
        ratios, nodes, order, np.ascontiguousarray(weights), threshold, sums
    )
    return len(order) / max(alarms, 0.5)


def _bootstrap_threshold(bank: Bank, ratios: Floats, nodes: Integers, interval: float) -> float:
    """The least threshold from `interval` up that keeps resampled blocks of the reference quiet."""
    n, trial = len(ratios), min(interval, 10_000)
    block = max(round(2 * math.sqrt(n)), 1)
    starts = np.random.default_rng(0).integers(n, size=int(6 * trial / block) + 1)
    order = (starts[:, None] + np.arange(block)).ravel() % n
    threshold = trial
    while threshold < 1e30 and _mean_run(bank, ratios, nodes, order, threshold) < trial:
        threshold *= 2 if threshold < 30 * trial else 10
    return _extrapolate(threshold, trial, interval)


def _extrapolate(threshold: float, known: float, wanted: float) -> float:
    """The threshold at the `wanted` interval, if its log grows with the log of the interval."""
    power = math.log(threshold) * math.log(wanted) / math.log(known)
    return math.exp(min(power, _MOST_LOG_THRESHOLD))
