"""The check that a trend or cycle does not explain the events as well as interaction does.

The rivals are Poisson processes whose rate is a polynomial, or has the abrupt changes or the cycle
that `Counts` finds. A *gain* is in log-likelihood over no interaction, less BIC's penalty.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.data.events import EventData
from tick_inhib.core.data.windows import time_up_to
from tick_inhib.core.fitting.checks.events import check_window_edges
from tick_inhib.core.fitting.counts import Counts, gains_of, grouped_fit, predicted_times
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.optimize.active_set import penalty
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.warnings import ConfoundingWarning, name_nodes

#: A rate does as well if it has this share of the kernels' gain. The rest allows for its having
#: only roughly the shape of the true rate.
_AS_WELL = 0.95
#: Interaction cannot keep a phase over this many turns, so such a cycle need only gain this share,
#: if that is at least this much. Real cycles come with weekends and holidays, which it misses.
_MANY_TURNS, _MOSTLY, _CLEAR_GAIN = 10, 0.5, 20.0
_LEAST_GAIN = 2.0  # in log-likelihood, for either side to count as finding anything
_LEAST_EXCITED = 0.05  # the share of a node's events that are put down to excitation
_LEAST_EVENTS = 10  # with fewer, neither side can show anything
_PILING_UP = 10  # a record of fewer time scales than this is too short for a kernel to settle
_MOST_BINS = 4096  # so a cycle is seen if it repeats up to about 2,000 times
_LEAST_TURNS = 2  # a cycle with fewer is a trend
_MOST_DEGREE, _POLYNOMIAL_BINS = 4, 64  # BIC seldom affords more, and a quartic needs no finer bins
_PHASES = (4, 8, 16, 32, 64)  # the numbers of equal pieces that a cycle is tried with
_BINS_PER_STEP = 8  # which keep 98% of the information on a slope


class _Rival(NamedTuple):
    gain: float
    period: float | None = None  # None for a trend
    as_well: bool = True  # False for a cycle that only explains most of what the kernels do


def check_trends(fit: Fit) -> Iterator[Warning]:
    data, process = fit.data, fit.process
    if not (nodes := [node for node in range(len(fit.nodes)) if _could_mimic_a_trend(fit, node)]):
        return
    clock_step, rivals = ties.possible_step(data), {}
    limits = fit.settings.limits and fit.settings.coefficient_limits(data)
    for node in nodes:
        solution = fit.nodes[node].solution
        paid = penalty(limits.take(fit.layout.index(node)), solution.coeffs) if limits else 0.0
        if rival := _find_rival(fit, node, paid - solution.objective, clock_step):
            rivals[node] = rival
    # A wrong window is a trend too, and its own warning says more.
    if not rivals or any(check_window_edges(fit)):
        return
    best = max(rivals.values(), key=lambda rival: rival.gain)
    found = "a rate that changes along the record"
    remedy = "in steps, with n_steps or step_times (fit --n-steps or --step-time)"
    if process.step_times:
        remedy = "in more steps"
    if best.period:
        found = f"a cycle of period {float(f'{best.period:.4g}'):g}"
        remedy = "with n_baselines and period_length"
    how = "as well as" if best.as_well else "over half as well as"
    whose = f" of {name_nodes(rivals, data.node_names)}" if data.n_nodes > 1 else ""
    yield ConfoundingWarning(
        f"A trend or cycle explains the events{whose} {how} interaction does: {found}. "
        "The weights may only be following that rate. Fit a steadier stretch, or let the "
        f"baseline vary {remedy}."
    )


def _could_mimic_a_trend(fit: Fit, node: int) -> bool:
    """Excitation can follow any rate. Inhibition only can if it piles up over the record."""
    data, process = fit.data, fit.process
    if data.predicted[node] < _LEAST_EVENTS:
        return False
    norms = process.parameters.weights[node]
    excited = np.maximum(norms.sum(axis=1), 0.0) @ data.counts
    # What steps leave of a trend makes for little excitation, which may still be significant.
    if excited >= _LEAST_EXCITED * data.predicted[node] or (process.step_times and excited):
        return True
    slowest = process.parameters.kernel.decays_of(node, process.decays).min()
    return bool(slowest * (data.ends - data.starts).max() < _PILING_UP and norms.any())


def _find_rival(fit: Fit, node: int, log_likelihood: float, clock_step: float) -> _Rival | None:
    """The trend or cycle, if any, that does as well as the node's fitted `log_likelihood`."""
    data, baseline, count = fit.data, fit.process.parameters.baseline, int(fit.data.predicted[node])
    n_bins, price = min(2 ** count.bit_length(), _MOST_BINS), math.log(count) / 2
    n_fitted = np.count_nonzero(fit.process.adjacency[node]) + fit.settings.estimates_decays
    times = predicted_times(data, node, clock_step, (data.ends - data.starts).max() / n_bins)
    poisson, (starts, ends, *even) = _on_even_clock(data, baseline, times)
    if (gain := log_likelihood - poisson) < n_fitted / 2 + _LEAST_GAIN:  # noise gains a half each
        return None
    needed = max(_AS_WELL * (gain - n_fitted * price), _LEAST_GAIN)
    enough = max(_MOSTLY * gain, _CLEAR_GAIN)
    if steps := baseline.step_times:
        slopes = _slopes_gain(Counts([times], data.starts, data.ends), steps, price)
        if slopes >= needed:
            return _Rival(slopes)
    counts, rivals = Counts([even], starts, ends, data.time_unit), []
    if len(times) > 1:  # the rate may change from one realization to the next, or within each
        joins = np.append(0.0, np.cumsum(ends - starts))
        chained = Counts([list(map(np.add, even, joins[:-1] - starts))], joins[:1], joins[-1:])
        rivals.append(_Rival(_trend_gain(chained, n_bins, price, needed)))
        aligned = list(map(np.subtract, even, starts))
        counts = Counts([aligned], 0 * starts, ends - starts, data.time_unit)
    # No rate on these bins can beat one for each bin, which settles most sound fits at once.
    if gains_of(*counts.binned(n_bins))[0] >= min(needed, enough):
        if period := counts.period(_LEAST_TURNS, n_bins):
            rivals.append(_Rival(_cycle_gain(counts, n_bins, period, price), period))
        rivals.append(_Rival(_trend_gain(counts, n_bins, price, needed)))
    if (best := max(rivals, key=lambda rival: rival.gain, default=None)) and best.gain >= needed:
        return best
    longest = (counts.last - counts.first) / _MANY_TURNS
    cycles = (r for r in rivals if r.period and r.period <= longest and r.gain >= enough)
    return next((cycle._replace(as_well=False) for cycle in cycles), None)


def _on_even_clock(
    data: EventData, baseline: Baseline, times: list[Floats]
) -> tuple[float, list[Floats]]:
    """The log-likelihood of a node's `times` without interaction, and a new clock.

    On that clock the baseline alone has a constant rate. It gives the starts, the ends and `times`.
    """
    count, moments = sum(map(len, times)), [data.starts, data.ends, *times]
    if baseline.n_pieces == 1:
        return count * (math.log(count / data.duration) - 1), moments
    # Steps are treated as a cycle that has one turn.
    edges = np.array([data.starts.min(), *(baseline.step_times or ()), data.ends.max()])
    if baseline.period:
        edges = np.linspace(0, baseline.period, baseline.n_pieces + 1)
    origin, edges = edges[0], edges - edges[0]
    folded = [np.divmod(t - origin, edges[-1]) for t in moments]
    until = [n.sum() * np.diff(edges) + np.diff(time_up_to(edges, t)) for n, t in folded[:2]]
    counts = np.bincount(baseline.pieces(np.concatenate(times)), minlength=baseline.n_pieces)
    spans = np.where(until[1] > until[0], until[1] - until[0], 1.0)
    passed = np.append(0.0, np.cumsum(counts / spans * np.diff(edges)))
    even = [edges[-1] * (n + np.interp(t, edges, passed / passed[-1])) for n, t in folded]
    return float(grouped_fit(counts, spans).sum()) - count, even


def _trend_gain(counts: Counts, n_bins: int, price: float, needed: float) -> float:
    """That of abrupt changes, each of which costs three parameters, or that of a polynomial.

    A gain below `needed` may be understated.
    """
    changes, gain = counts.changes(n_bins), 0.0
    if len(changes):
        edges = counts.equal_edges(n_bins)[[0, *changes, n_bins]]
        gain = gains_of(*counts.between(edges))[0] - 3 * price * len(changes)
    (binned,), shares = coarse = counts.binned(min(n_bins, _POLYNOMIAL_BINS))
    if gains_of(*coarse)[0] < needed:
        return gain
    roots = np.sqrt(np.maximum(shares, 1e-300))[:, None]
    powers = np.vander(np.linspace(-1, 1, len(binned)), _MOST_DEGREE + 1, increasing=True)
    basis = np.linalg.qr(roots * powers).Q / roots
    rates = np.cumsum(basis * (binned @ basis), axis=1) / binned.sum()  # a column for each degree
    rates = np.maximum(rates, 0.01)  # of the mean rate; a least-squares fit can dip below zero
    gains = binned @ np.log(rates / (shares @ rates)) - price * np.arange(_MOST_DEGREE + 1)
    return float(max(gain, gains.max()))


def _cycle_gain(counts: Counts, n_bins: int, period: float, price: float) -> float:
    """That of a rate for each phase. Choosing the frequency costs the log of their number."""
    (binned,), shares = counts.binned(n_bins)
    turns = (np.arange(n_bins) + 0.5) / n_bins * (counts.last - counts.first) / period
    phases = (turns * _PHASES[-1]).astype(np.intp) % _PHASES[-1]
    folded = np.array([np.bincount(phases, values, _PHASES[-1]) for values in (binned, shares)])
    fits = [grouped_fit(*folded.reshape(2, n, -1).sum(axis=2)).sum() for n in (1, *_PHASES)]
    return float(max(fits[1:] - price * (np.array(_PHASES) - 1)) - fits[0]) - math.log(n_bins)


def _slopes_gain(counts: Counts, steps: tuple[float, ...], price: float) -> float:
    """That of a slope within the steps, one for all or one for each, by the score test."""
    edges = np.array([counts.first, *steps, counts.last])
    places = np.arange((len(edges) - 1) * _BINS_PER_STEP + 1) / _BINS_PER_STEP
    found = counts.between(np.interp(places, np.arange(len(edges)), edges))
    binned, exposures = (np.reshape(values, (-1, _BINS_PER_STEP)) for values in found)
    shares = exposures / np.maximum(exposures.sum(axis=1, keepdims=True), 1e-300)
    centred = np.arange(_BINS_PER_STEP) - (shares @ np.arange(_BINS_PER_STEP))[:, None]
    scores = (binned * centred).sum(axis=1)
    variances = np.maximum(binned.sum(axis=1) * (shares * centred**2).sum(axis=1), 1e-9)
    common = scores.sum() ** 2 / variances.sum() / 2 - price
    return float(max(common, (scores**2 / variances / 2 - price).clip(0).sum()))
