"""Thresholds that keep the average run length to a false alarm, for a true or a fitted model.

Under a true model, the weighted sum of the Shiryaev-Roberts statistics less the number of events
is a martingale. The average run length is then the threshold times the mean overshoot, whatever
the number of nodes and alternatives, and only the overshoot has to be measured.

On a real feed the model is only roughly right. Each likelihood ratio is then tempered and corrected
so that its mean on the reference is at most 1, and the threshold comes from a block bootstrap.
`docs/maths.md` has the formulas.
"""

import dataclasses
import functools
import math

import numpy as np

from tick_inhib.core.data.events import merge
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.drift import arrays, shiryaev_roberts
from tick_inhib.streaming.drift.arguments import DriftArguments
from tick_inhib.streaming.drift.arrays import CAP, FEED_STALL, SETTLING, THRESHOLD, view_design
from tick_inhib.streaming.drift.design import (
    DetectorDesign,
    MergedEvents,
    Observed,
    build_design,
    model_only,
)

_STALL_SHARE = 0.04  # of the false alarms go to the feed's stalls, and as many to its nodes'
_OUTLIER_CAP = 2.5  # the most log-likelihood ratio that one event of a real feed can bring
_CONTAMINATION = 0.02  # of a real feed's events, which may come whatever the model says
_MOST_REFERENCE = 50_000  # events that calibration looks at: the latest
_MOST_LOG_THRESHOLD = 500.0  # below the log of `HIGHEST_SUM`
#: Simulated events on which the overshoot is measured: fewer where each costs more. The threshold
#: at which it is measured is low enough for them to hold this many alarms.
_SIMULATED, _SIMULATED_IF_COSTLY, _TRIAL_ALARMS = 60_000, 20_000, 300
_SIZING_EVENTS = 2000  # of each node, on which the alternatives are sized
_SAFETY = 1.1  # on the threshold, for the false alarms that stalls take and the overshoot's error
#: A fit to n events is off by a divergence of a few over n. Each alternative's size is raised by
#: this over n, so that the error of the fit does not look like a change.
_FIT_ERROR = 5.0
_TAIL_ONE_IN, _LEAST_TAIL = 20, 8  # the largest residuals, to which an exponential tail is fitted
_BEYOND_LARGEST = 1.5  # times the reference's largest residual, below which nothing is a stall
_UNKNOWN_TAIL = 5.0  # times the true model's stall limit, where too few residuals show the tail
_BOOTSTRAP_INTERVAL = 10_000  # the longest run length that is measured; longer are extrapolated
_BOOTSTRAP_RUNS = 6  # run lengths that the resampled blocks add up to


@functools.lru_cache(maxsize=16)
def for_true_model(
    process: SignedHawkes, interval: float, with_alternatives: bool
) -> DetectorDesign:
    """A design for a feed that follows `process` exactly."""
    cheap = with_alternatives and process.evaluator.components.decays.size == 1
    size = _SIMULATED if cheap else _SIMULATED_IF_COSTLY
    events = MergedEvents(*merge(process.simulate(max_jumps=size, seed=0)))
    sizing = events.part(slice(_SIZING_EVENTS * process.n_nodes))
    design = build_design(process, sizing) if with_alternatives else model_only(process)
    views = view_design(design.constants)
    views.settings[CAP] = shiryaev_roberts.NO_CAP
    views.settings[FEED_STALL] = views.stalls[:] = math.log(interval / _STALL_SHARE)
    views.settings[SETTLING] = _settling_time(process, sizing)
    trial, overshoot = min(interval, size / _TRIAL_ALARMS), 1.0
    if with_alternatives:
        evidence = _evidence(design, design.observe(events), events.nodes)
        ratios = np.exp(np.minimum(evidence, shiryaev_roberts.NO_CAP))
        order = np.arange(len(evidence))
        overshoot = _average_run_length(design, ratios, events.nodes, order, trial) / trial
    views.settings[THRESHOLD] = _SAFETY * interval / min(max(overshoot, 1.0), 2.0)
    return design


def for_reference(
    process: SignedHawkes, events: MergedEvents, interval: float, with_alternatives: bool
) -> tuple[DetectorDesign, Floats]:
    """A design for a feed that goes on like `events`, and the state after the last of them."""
    events = events.part(slice(-_MOST_REFERENCE, None))
    counts = np.maximum(np.bincount(events.nodes, minlength=process.n_nodes), 1)
    least = _FIT_ERROR / counts
    design = build_design(process, events, least) if with_alternatives else model_only(process)
    views, observed = view_design(design.constants), design.observe(events)
    views.settings[CAP], views.settings[SETTLING] = _OUTLIER_CAP, _settling_time(process, events)
    settled = events.times > events.times[0] + views.settings[SETTLING]
    members = [np.flatnonzero(settled & (events.nodes == i)) for i in range(process.n_nodes)]
    # Optimism: each fitted parameter gains about one unit of log-likelihood on these events alone.
    n_weights = np.count_nonzero(process.parameters.weights, axis=(1, 2))
    optimism = (n_weights + process.parameters.baseline.n_pieces) / counts
    rates = counts / np.ptp(events.times)
    for node, rows in enumerate(members):
        usual = observed.intensities[rows, 0].mean() if len(rows) else 0.0
        views.contamination[node] = (_CONTAMINATION + optimism[node]) * (usual or rates[node])
        views.stalls[node] = _stall_limit(observed.increments[rows, 0], interval)
    views.settings[FEED_STALL] = views.stalls.max()
    evidence = _evidence(design, observed, events.nodes)
    exponents = views.exponents.reshape(process.n_nodes, -1)
    corrections = views.corrections.reshape(process.n_nodes, -1)
    for node, rows in enumerate(members):
        exponents[node], corrections[node] = _temper_and_correct(evidence[rows], optimism[node])
    views.settings[THRESHOLD] = interval
    if with_alternatives and settled.any():
        nodes = events.nodes[settled]
        corrected = np.minimum(
            exponents[nodes] * evidence[settled] - corrections[nodes], _OUTLIER_CAP
        )
        views.settings[THRESHOLD] = _bootstrap_threshold(design, np.exp(corrected), nodes, interval)
    return design, observed.state


def with_interval(
    design: DetectorDesign, before: DriftArguments, after: DriftArguments
) -> DetectorDesign:
    """The same design at another false-alarm interval.

    A reference is not kept, so its limits are scaled as calibration extrapolates them: the log of
    the threshold with the log of the interval, and the stall limits with their rarity.
    """
    old, new = float(before.false_alarm_interval), float(after.false_alarm_interval)
    if new == old:
        return design
    changed = dataclasses.replace(design, constants=arrays.aligned(design.constants))
    views = view_design(changed.constants)
    growth = math.log(new / _STALL_SHARE) / math.log(old / _STALL_SHARE)
    views.stalls[:] *= growth
    views.settings[FEED_STALL] *= growth
    if is_exact(design):
        fresh = for_true_model(design.process, new, after.detector is None)
        views.settings[THRESHOLD] = fresh.constants[THRESHOLD]
    else:
        views.settings[THRESHOLD] = _extrapolate(views.settings[THRESHOLD], old, new)
    return changed


def is_exact(design: DetectorDesign) -> bool:
    """Whether the design takes its model as true, rather than being calibrated on a reference."""
    return bool(design.constants[CAP] == shiryaev_roberts.NO_CAP)


def _settling_time(process: SignedHawkes, events: MergedEvents) -> float:
    """How long events from before the feed was joined could still hold a node back."""
    if process.adjacency.min() >= 0 or len(events.times) < 2:
        return 0.0
    mean_gap = np.ptp(events.times) / len(events.times)
    # Two time scales, but no more than ten events' worth, so that a slow kernel does not blind it.
    return float(min(2 / process.decays.min(), 10 * mean_gap))


def _evidence(design: DetectorDesign, observed: Observed, nodes: Integers) -> Floats:
    """Each alternative's log-likelihood ratio over the gap that each event closes."""
    increments = observed.increments
    raised = (
        observed.intensities + view_design(design.constants).contamination[nodes, None] + 1e-300
    )
    return np.log(raised / raised[:, :1]) - increments + increments[:, :1]


def _stall_limit(residuals: Floats, interval: float) -> float:
    """The residual that is rare enough, if the reference's largest ones fall off exponentially."""
    rarity = math.log(interval / _STALL_SHARE)
    n_largest = min(max(len(residuals) // _TAIL_ONE_IN, _LEAST_TAIL), len(residuals) - 1)
    if n_largest < 4:
        return _UNKNOWN_TAIL * rarity
    edge, *largest = np.sort(residuals)[-n_largest - 1 :]
    # The mean excess is the tail's scale. It is raised by two of its standard errors.
    scale = max(float(np.mean(largest) - edge), 1.0) * (1 + 2 / math.sqrt(n_largest))
    rare = edge + scale * (rarity + math.log(n_largest / len(residuals)))
    return max(rarity, rare, _BEYOND_LARGEST * largest[-1])


def _temper_and_correct(evidence: Floats, optimism: float) -> tuple[Floats, Floats]:
    """For each alternative, the tempering exponent g and the drift correction c.

    The statistic takes exp(g * evidence - c) as an event's likelihood ratio. Evidence that comes in
    runs is worth less than its sum, so g is one event's variance over the long-run variance.
    c is chosen so that the ratio's mean on the reference is at most 1, and is then raised by the
    standard error of that mean and by the `optimism` of a model that was fitted to those events.
    """
    n, n_alternatives = evidence.shape
    if n < 10:  # too few to measure, so halve the evidence and correct it heavily
        return np.full(n_alternatives, 0.5), np.full(n_alternatives, 0.3)
    values = evidence.clip(-3 * _OUTLIER_CAP, _OUTLIER_CAP)
    centred = values - values.mean(axis=0)
    block = max(round(math.sqrt(n)), 2)
    running = np.cumsum(centred, axis=0)
    single = centred.var(axis=0) + 1e-12
    long_run = np.mean((running[block:] - running[:-block]) ** 2, axis=0) / block
    long_run = np.maximum(long_run / (1 + math.sqrt(block / n)), single)
    exponents = single / long_run
    gain = np.log(np.mean(np.exp(np.minimum(exponents * evidence, _OUTLIER_CAP)), axis=0) + 1e-300)
    gain += exponents**2 * (long_run - single) / 2
    margin = exponents * (np.sqrt(long_run / n) + 2 * optimism)
    return exponents, np.maximum(gain + margin, 0.0)


def _average_run_length(
    design: DetectorDesign, ratios: Floats, nodes: Integers, order: Integers, threshold: float
) -> float:
    """The average run length to an alarm when the rows of `ratios` are taken in `order`."""
    weights = view_design(design.constants).weights.reshape(design.process.n_nodes, -1)
    sums = np.zeros((len(weights), weights.shape[1] + 1))
    alarms = shiryaev_roberts.count_alarms(ratios, nodes, order, weights, threshold, sums)
    return len(order) / max(alarms, 0.5)


def _bootstrap_threshold(
    design: DetectorDesign, ratios: Floats, nodes: Integers, interval: float
) -> float:
    """The least threshold from `interval` up that keeps resampled blocks of the reference quiet."""
    n, trial = len(ratios), min(interval, _BOOTSTRAP_INTERVAL)
    block = max(round(2 * math.sqrt(n)), 1)
    starts = np.random.default_rng(0).integers(n, size=int(_BOOTSTRAP_RUNS * trial / block) + 1)
    order = (starts[:, None] + np.arange(block)).ravel() % n
    threshold = trial
    while threshold < 1e30 and _average_run_length(design, ratios, nodes, order, threshold) < trial:
        threshold *= 2 if threshold < 30 * trial else 10
    return _extrapolate(threshold, trial, interval)


def _extrapolate(threshold: float, known: float, wanted: float) -> float:
    """The threshold at the `wanted` interval, if its log grows with the log of the interval."""
    power = math.log(threshold) * math.log(wanted) / math.log(known)
    return math.exp(min(power, _MOST_LOG_THRESHOLD))
