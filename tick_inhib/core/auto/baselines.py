"""The stepwise and periodic baselines that the events' counts suggest, for a fit to try."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.data.events import EventData
from tick_inhib.core.kernels.baseline import Baseline, as_baseline
from tick_inhib.core.util.typing import Floats

_LEAST_EVENTS = 30  # with fewer, no trend can be told from excitation
_TREND_BINS = 512  # among whose edges an abrupt change is placed
#: Equal pieces. A rate that changes twentyfold along them loses 0.001 bits an event to the steps.
_TREND_PIECES, _COSINES = 32, 8
_MOST_CHANGES = 6
_CYCLE_BINS = 1 << 16
_CYCLE_PIECES, _HARMONICS = 48, 12  # half hours of a day
_MOST_NODES = 32  # the busiest, in which a cycle is looked for
_LEAST_TURNS = 4  # fewer are a trend
_PADDING = 4  # of the periodogram, so that no peak falls between its points
_NEIGHBOURS = 50  # frequencies on each side, whose median is the level of the noise
_FALSE_CYCLES = 1e-3  # the chance of proposing one where there is none
_CALENDAR = 3600.0, 86_400.0, 7 * 86_400.0  # seconds


class Candidate(NamedTuple):
    baseline: Baseline
    shapes: Floats  # (pieces, shapes): of which a node's deviations from its mean are made
    cost: float  # in log-likelihood: what choosing the period or the changes may gain on noise
    gain: float = 0.0  # that of a trend's steps alone over constant rates, less what noise gives


CONSTANT = Candidate(Baseline(), np.empty((1, 0)), 0.0)


def given(steps: Baseline) -> Candidate:
    """Steps that the user knows of. The pieces may differ one by one, and follow a trend."""
    size = steps.n_pieces
    smooth = _cosines((np.arange(size) + 0.5) / size)[:, : size // 2]
    return Candidate(steps, np.column_stack([smooth, np.eye(size) - 1 / size]), 0.0)


def _cosines(places: Floats) -> Floats:
    """A column for each smooth shape of a trend, at places from 0 to 1 along the record."""
    return np.cos(np.pi * np.outer(places, np.arange(1, _COSINES + 1)))


def propose(data: EventData) -> Iterator[Candidate]:
    """A trend and a cycle, each if the counts show one. A fit decides if kernels explain it too."""
    if data.predicted.sum() < _LEAST_EVENTS:
        return
    # Times are spread over the clock's step, so that its ticks are not found as a cycle.
    rng, step = np.random.default_rng(0), ties.possible_step(data)
    times = [np.concatenate(own) for own in zip(*data.realizations, strict=True)]
    times = [own + step * rng.random(len(own)) for own in times if len(own)]
    yield from _trend(data, times)
    yield from _cycle(data, times)


def _binned(data: EventData, times: list[Floats], n_bins: int) -> tuple[Floats, Floats, Floats]:
    """Equal bins over all realizations: their edges, each node's counts, and the time observed."""
    edges = np.linspace(data.starts.min(), data.ends.max(), n_bins + 1)
    counts = [np.histogram(np.minimum(own, edges[-1]), edges)[0] for own in times]
    passed = np.zeros(n_bins + 1)
    for sign, limits in ((1, np.sort(data.starts)), (-1, np.sort(data.ends))):
        before = limits.searchsorted(edges)
        passed += sign * (
            before * (edges - edges[0]) - np.append(0, np.cumsum(limits - edges[0]))[before]
        )
    return edges, np.array(counts, dtype=float), np.maximum(np.diff(passed), 0.0)


def _fit(counts: Floats, exposures: Floats) -> Floats:
    """The part of a Poisson log-likelihood, at its own rate, that depends on the grouping."""
    return counts * np.log((counts + 1e-300) / (exposures + 1e-12))


def _trend(data: EventData, times: list[Floats]) -> Iterator[Candidate]:
    edges, counts, exposures = _binned(data, times, _TREND_BINS)
    totals = np.pad(counts.cumsum(axis=1), [(0, 0), (1, 0)])
    passed = np.append(0.0, exposures.cumsum() / exposures.sum())
    cost, changes = math.log(_TREND_BINS), [0, _TREND_BINS]

    def best_split(low: int, high: int) -> tuple[float, int]:
        left, spent = totals[:, low:high] - totals[:, low, None], passed[low:high] - passed[low]
        right = totals[:, high, None] - totals[:, low:high]
        fits = _fit(left, spent) + _fit(right, passed[high] - passed[low:high])
        # Only nodes that pay for a further rate, by BIC, count towards a change.
        gains = (fits - fits[:, :1] - np.log(totals[:, -1:] + len(totals)) / 2).clip(0).sum(axis=0)
        return float(gains.max()), low + int(gains.round(6).argmax())

    for _ in range(_MOST_CHANGES):
        gain, split = max(map(best_split, changes[:-1], changes[1:]))
        if gain <= cost:
            break
        changes = sorted([*changes, split])
    if len(changes) > 2:
        found = np.array(changes[1:-1])
        firsts = np.union1d(found, np.arange(0, _TREND_BINS, _TREND_BINS // _TREND_PIECES))
        middles = (firsts + np.append(firsts[1:], _TREND_BINS)) / (2 * _TREND_BINS)
        smooth = _cosines(middles)
        shapes = np.column_stack([smooth, (firsts[:, None] >= found) - 1 + found / _TREND_BINS])
        ends = np.append(firsts, _TREND_BINS)
        gain = _fit(np.diff(totals[:, ends]), np.diff(passed[ends])).sum()
        gain -= _fit(totals[:, -1], np.ones(1)).sum() + len(totals) * len(firsts) / 2
        yield Candidate(as_baseline(len(firsts), None, edges[firsts[1:]]), shapes, cost, gain)


def _cycle(data: EventData, times: list[Floats]) -> Iterator[Candidate]:
    """A cycle keeps its phase, so its peak stands far above the frequencies next to it."""
    from scipy.ndimage import median_filter

    busiest = sorted(times, key=len)[-_MOST_NODES:]
    n_bins = min(4 << sum(map(len, busiest)).bit_length(), _CYCLE_BINS)
    edges, counts, exposures = _binned(data, busiest, n_bins)
    totals = counts.sum(axis=1, keepdims=True)
    centred = (counts - totals * exposures / exposures.sum()) / np.sqrt(totals)
    powers = np.abs(np.fft.rfft(centred, _PADDING * n_bins)[:, : _PADDING * n_bins // 4]) ** 2
    # Nodes may be in phase or not. Either way, the mean of their ratios to the noise has no longer
    # a tail than one exponential has.
    power = powers.mean(axis=0)
    noise = median_filter(power[::_PADDING], 2 * _NEIGHBOURS + 1, mode="mirror")
    ratios = power / np.maximum(np.repeat(noise, _PADDING) / math.log(2), 1.0)
    ratios[: _LEAST_TURNS * _PADDING] = 0.0
    cost = math.log(len(ratios))
    peak = int((power * (ratios > cost - math.log(_FALSE_CYCLES))).argmax())
    if not peak:
        return
    span = edges[-1] - edges[0]
    turns = _summit(busiest, edges[0], span, peak / _PADDING)
    for multiple in (3, 2):  # the peak may be a harmonic, as of a day with two rush hours
        if ratios[round(turns * _PADDING / multiple)] > cost:
            turns /= multiple
            break
    period = span / turns
    for known in _CALENDAR if data.time_unit == "s" else ():
        period = known if abs(span / known - turns) < 0.25 else period
    phases = 2 * np.pi * np.outer(np.arange(_CYCLE_PIECES) + 0.5, np.arange(1, _HARMONICS + 1))
    shapes = np.hstack([np.cos(phases / _CYCLE_PIECES), np.sin(phases / _CYCLE_PIECES)])
    yield Candidate(as_baseline(_CYCLE_PIECES, period), shapes, cost)


def _summit(times: list[Floats], origin: float, span: float, turns: float) -> float:
    """The number of turns in `span`, near `turns`, at which the events' periodogram peaks."""
    places = [2j * np.pi * (own - origin) / span for own in times]
    for step in (0.5 / _PADDING, 0.05 / _PADDING):
        below, top, above = (
            sum(abs(np.exp(own * (turns + side * step)).sum()) ** 2 / len(own) for own in places)
            for side in (-1, 0, 1)
        )
        if (bend := below - 2 * top + above) < 0:
            turns += step * min(max((below - above) / (2 * bend), -2.0), 2.0)
    return turns
