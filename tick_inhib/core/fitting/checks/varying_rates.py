"""Whether a rate that changes with time explains a node's events as well as interaction does.

The candidates are Poisson processes whose rate is a polynomial, a few steps or a cycle. Each is
fitted to binned counts, and its gain in log-likelihood is reduced by BIC's penalty.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.data.windows import time_between, time_up_to
from tick_inhib.core.fitting.counts import grouped_fit
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.typing import Floats

#: A rate does as well if it gains this share of what the kernels gain over no interaction, both
#: less BIC's penalty. The rest allows for its having only roughly the shape of the true rate.
_AS_WELL = 0.95
#: Interaction cannot keep a phase over this many turns, so such a cycle need only gain this share,
#: if that is at least this much. Real cycles come with weekends and holidays, which it misses.
_MANY_TURNS, _MOSTLY, _CLEAR_GAIN = 10, 0.5, 20.0
_LEAST_GAIN = 2.0  # in log-likelihood, for either to count as finding anything
_LEAST_EXCITED = 0.05  # the share of a node's events that are put down to excitation
_MOST_BINS = 4096  # so a cycle is seen if it repeats up to about a thousand times
_STEPS_PER_BIN = 100  # of a clock, from which bins hold as good as equal numbers of its ticks
#: These limit the candidates to shapes that BIC can afford on an ordinary record.
_MOST_SPLITS = 7
_MOST_DEGREE, _POLYNOMIAL_BINS = 4, 64  # a quartic needs no finer bins
_PHASES = (4, 8, 16, 32, 64)  # the numbers of equal pieces that a cycle is tried with
_LEAST_EVENTS = 10  # with fewer, neither side can show anything
_PILING_UP = 10  # a record of fewer time scales than this is too short for a kernel to settle
_BINS_PER_STEP = 8  # which keep 98% of the information on a slope
_PADDING = 4  # of the periodogram, so that its peak is close to a parabola


class VaryingRate(NamedTuple):
    gain: float  # in log-likelihood over no interaction, less BIC's penalty
    period: float | None = None  # None for a trend
    as_well: bool = True  # False for a cycle that only explains most of what the kernels do


class _Record(NamedTuple):
    """One node's events, on a clock that makes their rate constant if nothing interacts."""

    times: list[Floats]
    starts: Floats
    lengths: Floats
    log_likelihood: float  # without interaction


def find_varying_rate(
    data: EventData,
    process: SignedHawkes,
    node: int,
    log_likelihood: float,
    n_fitted: int,
    clock_step: float,
) -> VaryingRate | None:
    """The trend or cycle, if any, that does as well as the node's `n_fitted` kernel parameters.

    The node must be one for which `could_mimic_a_trend` holds.
    """
    count = int(data.predicted[node])
    n_bins, bic_penalty = min(2 ** count.bit_length(), _MOST_BINS), math.log(count) / 2
    times = [
        nodes[node][n:] for nodes, n in zip(data.realizations, data.given[:, node], strict=True)
    ]
    if clock_step * _STEPS_PER_BIN * n_bins > (data.ends - data.starts).max():
        rng = np.random.default_rng(0)  # spread, so that the clock's ticks are not found as a cycle
        times = [np.sort(own + clock_step * rng.random(len(own))) for own in times]
    record = _record(data, process, times)
    gain = log_likelihood - record.log_likelihood
    if gain < n_fitted / 2 + _LEAST_GAIN:  # noise gains a half for each parameter
        return None
    needed = max(_AS_WELL * (gain - n_fitted * bic_penalty), _LEAST_GAIN)
    enough = max(_MOSTLY * gain, _CLEAR_GAIN)
    counts, exposures = _bin_from_starts(record, n_bins)
    if process.step_times:
        slopes = _best_slopes(data, process.step_times, np.concatenate(times), bic_penalty)
        if slopes >= needed:
            return VaryingRate(slopes)
    if len(times) == 1 and _most_gain(counts, exposures) < min(needed, enough):
        return None
    cycle_gain, bins_per_turn = _best_cycle(counts, exposures, bic_penalty)
    cycle = VaryingRate(cycle_gain, bins_per_turn * float(record.lengths.max()) / n_bins)
    candidates = [VaryingRate(_best_trend(counts, exposures, bic_penalty, needed)), cycle]
    if len(record.times) > 1:
        joined = _bin_end_to_end(record, n_bins)
        candidates.append(VaryingRate(_best_trend(*joined, bic_penalty, needed)))
    best = max(candidates, key=lambda candidate: candidate.gain)
    if best.gain >= needed:
        return best
    repeats = n_bins >= _MANY_TURNS * bins_per_turn
    return cycle._replace(as_well=False) if repeats and cycle.gain >= enough else None


def could_mimic_a_trend(data: EventData, process: SignedHawkes, node: int) -> bool:
    """Excitation can follow any rate. Inhibition only can if it piles up over the record."""
    if data.predicted[node] < _LEAST_EVENTS:
        return False
    norms = process.parameters.weights[node]
    excited = np.maximum(norms.sum(axis=1), 0.0) @ data.counts
    # What steps leave of a trend makes for little excitation, which may still be significant.
    if excited >= _LEAST_EXCITED * data.predicted[node] or (process.step_times and excited):
        return True
    slowest = process.parameters.kernel.decays_of(node, process.decays).min()
    return bool(slowest * (data.ends - data.starts).max() < _PILING_UP and norms.any())


def _record(data: EventData, process: SignedHawkes, times: list[Floats]) -> _Record:
    count, period = sum(map(len, times)), process.period_length
    if process.step_times:
        return _record_on_steps(data, process.step_times, times)
    if period is None:
        poisson = count * (math.log(count / data.duration) - 1)
        return _Record(times, data.starts, data.ends - data.starts, poisson)
    edges = np.linspace(0, period, process.baseline.shape[1] + 1)
    counts = np.histogram(np.concatenate(times) % period, edges)[0]
    spans = _time_in_pieces(data.ends, edges) - _time_in_pieces(data.starts, edges)
    rates = counts / np.where(spans > 0, spans, 1.0)
    passed = np.append(0.0, np.cumsum(rates / rates.sum())) * period

    def even(t: Floats) -> Floats:
        return t // period * period + np.interp(t % period, edges, passed)

    poisson = float(counts[counts > 0] @ (np.log(rates[counts > 0]) - 1))
    return _Record(
        list(map(even, times)), even(data.starts), even(data.ends) - even(data.starts), poisson
    )


def _record_on_steps(data: EventData, steps: tuple[float, ...], times: list[Floats]) -> _Record:
    edges = np.array([data.starts.min(), *steps, data.ends.max()])
    counts, exposures = _between(edges, data, np.concatenate(times))
    rates = counts / np.maximum(exposures, 1e-300)
    passed = np.append(0.0, np.cumsum(rates * np.diff(edges)))
    passed *= (edges[-1] - edges[0]) / passed[-1]
    starts, ends, *even = (np.interp(t, edges, passed) for t in (data.starts, data.ends, *times))
    poisson = float(counts[counts > 0] @ (np.log(rates[counts > 0]) - 1))
    return _Record(even, starts, ends - starts, poisson)


def _between(edges: Floats, data: EventData, times: Floats) -> tuple[Floats, Floats]:
    """Counts and time observed between edges that span all realizations, on their own clock."""
    counts = np.histogram(np.minimum(times, edges[-1]), edges)[0]  # spreading moves some later
    return counts.astype(float), time_between(data, edges)


def _best_slopes(
    data: EventData, steps: tuple[float, ...], times: Floats, bic_penalty: float
) -> float:
    """The gain of a slope within the steps, one for all or one for each, by the score test."""
    edges = np.array([data.starts.min(), *steps, data.ends.max()])
    places = np.arange((len(edges) - 1) * _BINS_PER_STEP + 1) / _BINS_PER_STEP
    binned = _between(np.interp(places, np.arange(len(edges)), edges), data, times)
    counts, exposures = np.reshape(binned, (2, -1, _BINS_PER_STEP))
    shares = exposures / np.maximum(exposures.sum(axis=1, keepdims=True), 1e-300)
    centred = np.arange(_BINS_PER_STEP) - (shares @ np.arange(_BINS_PER_STEP))[:, None]
    scores = (counts * centred).sum(axis=1)
    variances = np.maximum(counts.sum(axis=1) * (shares * centred**2).sum(axis=1), 1e-9)
    common = scores.sum() ** 2 / variances.sum() / 2 - bic_penalty
    return float(max(common, (scores**2 / variances / 2 - bic_penalty).clip(0).sum()))


def _time_in_pieces(until: Floats, edges: Floats) -> Floats:
    """The time in each piece of the period from 0 to each of `until`, summed."""
    periods, rest = np.divmod(until, edges[-1])
    return periods.sum() * edges[1] + np.diff(time_up_to(edges, rest))


def _bin_from_starts(record: _Record, n_bins: int) -> tuple[Floats, Floats]:
    """Counts and time observed, in equal bins of the time since a realization's start."""
    edges = np.linspace(0, record.lengths.max(), n_bins + 1)
    if len(record.times) == 1:
        counts, tops = np.empty(n_bins), np.append(record.starts[0] + edges[1:-1], math.inf)
        _count_in_bins(record.times[0], tops, counts)
    else:
        counts = _count(record, record.starts, edges[1], n_bins)
    return counts.astype(float), np.diff(time_up_to(edges, record.lengths))


@jit_entry
def _count_in_bins(times: Floats, edges: Floats, counts: Floats) -> None:
    """Count the times up to each edge in turn. This beats bisection, which misses the cache."""
    done = 0
    for n, edge in enumerate(edges):
        first = done
        for stride in (8, 1):  # a cache line at a time, then within it
            while done + stride <= times.size and times[done + stride - 1] < edge:
                done += stride
        counts[n] = done - first


def _bin_end_to_end(record: _Record, n_bins: int) -> tuple[Floats, Floats]:
    """The same, with each realization following the one before."""
    width, before = record.lengths.sum() / n_bins, np.cumsum(record.lengths) - record.lengths
    counts = _count(record, record.starts - before, width, n_bins)
    return counts.astype(float), np.full(n_bins, width)


def _count(record: _Record, origins: Floats, width: float, n_bins: int) -> np.ndarray:
    ages = np.concatenate(record.times) - np.repeat(origins, list(map(len, record.times)))
    return np.bincount((ages / width).astype(np.intp).clip(0, n_bins - 1), minlength=n_bins)


def _most_gain(counts: Floats, exposures: Floats) -> float:
    """The gain of a rate for each bin, which no candidate on these bins can beat."""
    return float(grouped_fit(counts, exposures).sum() - grouped_fit(counts.sum(), exposures.sum()))


def _best_trend(counts: Floats, exposures: Floats, bic_penalty: float, needed: float) -> float:
    """The gain of steps or of a polynomial. One below `needed` may be understated."""
    gain, n_bins = _best_steps(counts, exposures, bic_penalty, needed), len(counts)
    coarse = np.reshape([counts, exposures], (2, min(n_bins, _POLYNOMIAL_BINS), -1)).sum(axis=2)
    if _most_gain(*coarse) < needed:
        return gain
    return max(gain, _best_polynomial(coarse[0], coarse[1] / exposures.sum(), bic_penalty))


def _best_polynomial(counts: Floats, shares: Floats, bic_penalty: float) -> float:
    """The gain of a polynomial rate, fitted by least squares to bins with these shares of time."""
    roots = np.sqrt(np.maximum(shares, 1e-300))[:, None]
    powers = np.vander(np.linspace(-1, 1, len(counts)), _MOST_DEGREE + 1, increasing=True)
    basis = np.linalg.qr(roots * powers).Q / roots
    rates = np.cumsum(basis * (counts @ basis), axis=1) / counts.sum()  # a column for each degree
    rates = np.maximum(rates, 0.01)  # of the mean rate; a polynomial can dip below zero
    gains = counts @ np.log(rates / (shares @ rates))
    return float((gains - bic_penalty * np.arange(_MOST_DEGREE + 1)).max())


def _best_steps(counts: Floats, exposures: Floats, bic_penalty: float, needed: float) -> float:
    """The gain of a step function found by binary segmentation.

    A split fits a rate and a time, and the time of a change costs as much as two parameters. After
    the second, which closes a bump, it gives up unless more of that size could gain the `needed`.
    """
    totals = np.zeros((2, len(counts) + 1))
    totals[:, 1:] = np.cumsum([counts, exposures / exposures.sum()], axis=1)

    def best_split(low: int, high: int) -> tuple[float, int, int, int]:
        left = totals[:, low:high] - totals[:, low, None]
        fits = grouped_fit(*left) + grouped_fit(*(totals[:, high, None] - totals[:, low:high]))
        split = int(fits.argmax())
        return float(fits[split] - fits[0]), low, low + split, high

    segments, gain, best = [best_split(0, len(counts))], 0.0, 0.0
    for done in range(1, _MOST_SPLITS + 1):
        segments.sort()
        more, low, split, high = segments.pop()
        gain += more - 3 * bic_penalty
        best = max(best, gain)
        hopeless = gain + (_MOST_SPLITS - done) * max(more - 3 * bic_penalty, 0.0) < needed
        if split == low or (done > 1 and hopeless):
            break
        segments += [best_split(low, split), best_split(split, high)]
    return best


def _best_cycle(counts: Floats, exposures: Floats, bic_penalty: float) -> tuple[float, float]:
    """The gain of a rate for each phase at the periodogram's peak, and its period in bins."""
    shares, size = exposures / exposures.sum(), _PADDING * len(counts)
    power = np.abs(np.fft.rfft(counts - counts.sum() * shares, size))
    least = 2 * _PADDING  # fewer than two turns are a trend
    peak = least + int(power[least:-1].argmax())
    below, top, above = power[peak - 1 : peak + 2].tolist()
    bend = below - 2 * top + above  # a parabola through the three finds the summit between them
    period = size / (peak + (min(max((below - above) / (2 * bend), -0.5), 0.5) if bend < 0 else 0))
    phases = ((np.arange(len(counts)) + 0.5) / period * _PHASES[-1]).astype(np.intp) % _PHASES[-1]
    folded = np.array([np.bincount(phases, values, _PHASES[-1]) for values in (counts, shares)])
    gain = max(
        grouped_fit(*folded.reshape(2, n, -1).sum(axis=2)).sum() - (n - 1) * bic_penalty
        for n in _PHASES
    )
    # Choosing among the frequencies costs the log of their number.
    return float(gain - grouped_fit(*folded.sum(axis=1))) - math.log(len(counts)), period
