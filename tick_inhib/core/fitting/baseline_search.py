"""Whether the events call for another baseline than a fit has, and for which.

A rate that drifts or cycles is otherwise fitted as excitation. The counts propose forms of
baseline, the same model is fitted with them, and the likelihood ratio decides. So a steady process
keeps its baseline unless two tests err together: one that needs no model, and one that knows the
kernels.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tick_inhib.core import fitting
from tick_inhib.core.data.events import EventData, once
from tick_inhib.core.fitting.checks.events import check_window_edges
from tick_inhib.core.fitting.counts import DAY, LEAST_EVENTS, WEEK, Counts, gains_of
from tick_inhib.core.fitting.result import Fit, Method
from tick_inhib.core.kernels.baseline import MAX_EDGES, Baseline, as_baseline
from tick_inhib.core.util.typing import Floats, Progress

#: The level of the tests for a trend and for a cycle, after allowing for the forms and the nodes
#: that were tried. Together they reject a right baseline in under 5% of records.
_LEVEL = 0.025
#: A trend is tested with so many steps, against how the counts vary between the two numbers of
#: bins. A steady process varies alike on both scales, once they are longer than its memory.
_TESTED, _NOISE_BINS = (2, 4, 8), (16, 64)
_STEPS = 1, 2, 4, 8, 16, 32, 64, 128  # the last follows a twentyfold drift to within 1%
_CHANGE_BINS = 4096  # among whose edges an abrupt change is placed
_PHASES = 3, 6, 12, 24, 48, 96, 192  # pieces of a cycle, which divide a day into round lengths
_LEAST_TURNS = 2.5  # the steps that are tested can follow fewer
_FIRST_PHASES = 12  # enough to follow a sine to within 2% of its variance
_STEPS_PER_TURN = 4, 8, 16, 32  # where steps follow a cycle and a trend together
_MOST_RATES, _EVENTS_PER_RATE = 2048, 5  # over all nodes; standard errors cost the former's cube
_EDGES_PER_EVENT = 100  # each time that a cycle moves to its next piece costs as much as an event
#: The chi-squared law needs about this many events in each piece that excitation does not explain.
#: With fewer, a piece singles out the first event of a cluster, and gains up to twice as much.
_ENOUGH_CLUSTERS = 15


class Choice(NamedTuple):
    """A fit with a better baseline."""

    fit: Fit
    pvalue: float  # of the first fit's baseline
    period: float | None  # of the cycle that the events show, if they do
    trend: bool  # whether they show a trend
    partial: bool  # whether they show both, and the baseline can follow only one


class _Ladder(NamedTuple):
    """Ever finer baselines of one kind."""

    rungs: list[Baseline]
    first: int  # the pieces of the rung that is tested
    cost: float = 0.0  # in log-likelihood: what choosing the changes or the period gains on noise


class _Tried(NamedTuple):
    fit: Fit
    score: float  # half of AIC, with the ladder's cost; lower is better
    pvalue: float


_counts_of = once(Counts.of)


def find_period(data: EventData) -> float | None:
    """The period that `better_baseline` should try."""
    return _counts_of(data).period(_LEAST_TURNS) if data.predicted.sum() >= LEAST_EVENTS else None


def better_baseline(fit: Fit, period: float | None, progress: Progress = None) -> Choice | None:
    """The fit with the best steps or cycle by AIC, if the events reject the baseline of `fit`."""
    # A wrong window is a trend too, and its own warning says more.
    if fit.data.predicted.sum() < LEAST_EVENTS or any(check_window_edges(fit)):
        return None
    search = _Search(fit, progress)
    trend = search.trend()
    cycle, both = search.cycle(period), None
    if period and (trend or cycle):
        both = search.climb(_joint_ladder(search.counts, period), level=1.0)
    elif period and (search.is_varying or not fit.settings.kernel.is_exponential):
        both = search.climb(_joint_ladder(search.counts, period))
    if not (found := [tried for tried in (trend, cycle, both) if tried]):
        return None
    best = min(found, key=lambda tried: tried.score)
    partial = bool(trend and cycle and not both)
    has_trend = partial or best is trend or (best is both and bool(trend or cycle))
    period = period if partial or best is not trend else None
    return Choice(best.fit, min(tried.pvalue for tried in found), period, has_trend, partial)


class _Search:
    def __init__(self, fit: Fit, progress: Progress) -> None:
        self.counts, self._fit, self._progress = _counts_of(fit.data), fit, progress
        self._baseline = fit.process.parameters.baseline
        self.is_varying = self._baseline.n_pieces > 1
        # A penalty on the baselines would favour the form with the fewest.
        self._settings = replace(fit.settings, clip=True, penalises_baseline=False)
        self._null = fit if fit.method is Method.EXACT and fit.nodes else None

    def trend(self) -> _Tried | None:
        if (ladder := _trend_ladder(self.counts)) and self._baseline.step_times:
            ladder = ladder._replace(first=max(ladder.first, 2 * self._baseline.n_pieces))
        return ladder and self.climb(ladder)

    def cycle(self, period: float | None) -> _Tried | None:
        """The cycle, or the week if the cycle is a day and its days differ."""
        if not (period and self._settings.kernel.is_exponential):  # no other takes a cycle
            return None
        cost = math.log(self.counts.n_frequencies)
        best = self.climb(_Ladder([as_baseline(n, period) for n in _PHASES], _FIRST_PHASES, cost))
        if not (best and period == DAY and self.counts.last - self.counts.first >= 2 * WEEK):
            return best
        rungs = [as_baseline(7 * n, WEEK) for n in _PHASES]
        weekly = self.climb(_Ladder(rungs, 7 * best.fit.process.baseline.shape[1], cost))
        return weekly if weekly and weekly.score < best.score else best

    def climb(self, ladder: _Ladder, level: float = _LEVEL) -> _Tried | None:
        """The best rung by AIC that the events can afford, if the first passes its test."""
        data, n_nodes = self._fit.data, len(self.counts.times)
        n_events = data.predicted.sum()
        most = max(min(_MOST_RATES, n_events / _EVENTS_PER_RATE) / n_nodes, _PHASES[0])
        rungs = [rung for rung in ladder.rungs if 1 < rung.n_pieces <= most]
        most_edges = min(_EDGES_PER_EVENT * n_events, MAX_EDGES)
        if not (rungs := [rung for rung in rungs if rung.n_edges(data.duration) <= most_edges]):
            return None
        start = min(sum(rung.n_pieces < ladder.first for rung in rungs), len(rungs) - 1)
        best = first = self._try(rungs[start], ladder.cost)
        if first.pvalue > level:
            return None
        for onward in (rungs[start + 1 :], rungs[:start][::-1]):
            for rung in onward if best is first else ():
                if (tried := self._try(rung, ladder.cost)).score >= best.score:
                    break
                best = tried
        return best._replace(pvalue=first.pvalue)

    def _try(self, baseline: Baseline, cost: float) -> _Tried:
        from scipy.special import chdtrc

        self._null = self._null or self._refit(self._baseline)
        fit, data = self._refit(baseline), self._fit.data
        active, freedom = data.predicted > 0, baseline.n_pieces - 1
        before, after = (
            np.array([node.solution.objective for node in each.nodes])[active]
            for each in (self._null, fit)
        )
        clusters = data.predicted - np.maximum(fit.process.kernel_norms(), 0.0) @ data.counts
        needed = _ENOUGH_CLUSTERS * baseline.n_pieces
        inflation = 1 + needed / np.maximum(clusters[active], needed)
        ratios = np.maximum(2 * (before - after) / inflation, 0.0)
        pvalue = _either(chdtrc(freedom, ratios), chdtrc(freedom * len(ratios), ratios.sum()), cost)
        n_others = fit.n_parameters - fit.process.baseline.size
        # The inflation is an upper bound, which suits a test. A choice allows for half of it.
        n_rates = freedom * (1 + inflation).sum() / 2
        return _Tried(fit, after.sum() + n_rates + n_others + cost, pvalue)

    def _refit(self, baseline: Baseline) -> Fit:
        settings = replace(self._settings, baseline=baseline)
        return fitting.fit(self._fit.data, settings, progress=self._progress)


def _either(alone: Floats, together: float, cost: float) -> float:
    """One p-value from each node's own and that of their sum: one node may drift, or all."""
    least = together if len(alone) == 1 else 2 * min(len(alone) * alone.min(), together)
    return min(float(least) * len(_TESTED) * math.exp(cost), 1.0)


def _steps(counts: Counts, edges: Floats) -> Baseline:
    """A piece between each of `edges`. One that was never observed joins the one before."""
    edges = np.unique(edges)
    times = edges[:-1][counts.between(edges)[1] > 0][1:]
    return as_baseline(len(times) + 1, None, times)


def _joint_ladder(counts: Counts, period: float) -> _Ladder:
    turns = math.ceil((counts.last - counts.first) / period)
    sizes = [n * turns for n in _STEPS_PER_TURN]
    rungs = [_steps(counts, counts.equal_edges(n)) for n in sizes if n <= _MOST_RATES]
    return _Ladder(rungs, sizes[1])


def _trend_ladder(counts: Counts) -> _Ladder | None:
    """The kind of steps that follows the counts best, if they vary more slowly than noise does.

    The steps have equal lengths, for a smooth drift; or equal counts, for a rate that spans orders
    of magnitude; or they also start at abrupt changes.
    """
    from scipy.special import fdtrc

    coarse, fine = (counts.between(counts.edges_by_count(n)) for n in _NOISE_BINS)
    n_terms = np.maximum(np.count_nonzero(fine[0], axis=1) - np.count_nonzero(coarse[0], axis=1), 1)
    dispersions = np.maximum(2 * (gains_of(*fine) - gains_of(*coarse)) / n_terms, 1e-9)
    changes = counts.equal_edges(_CHANGE_BINS)[counts.changes(_CHANGE_BINS, dispersions)]

    def from_changes(n_bins: int) -> Floats:
        return np.union1d(changes, counts.equal_edges(n_bins))

    forms = [
        (kind, n, 0.0) for kind in (counts.equal_edges, counts.edges_by_count) for n in _TESTED
    ]
    if len(changes):
        forms += [(from_changes, n, len(changes) * math.log(_CHANGE_BINS)) for n in (1, *_TESTED)]
    pvalues, scores = [], []
    for kind, n, cost in forms:
        edges = kind(n)
        gains = np.maximum(gains_of(*counts.between(edges)) / dispersions, 0.0)
        freedom = len(edges) - 2
        alone = fdtrc(freedom, n_terms, 2 * gains / freedom)
        together = fdtrc(freedom * len(gains), n_terms.sum(), 2 * gains.mean() / freedom)
        pvalues.append(_either(alone, together, cost))
        scores.append(freedom * len(gains) + cost - gains.sum())
    if min(pvalues) > _LEVEL:
        return None
    kind, n, cost = forms[int(np.argmin(scores))]
    rungs = [_steps(counts, kind(size)) for size in _STEPS]
    return _Ladder(rungs, rungs[_STEPS.index(n)].n_pieces, cost)
