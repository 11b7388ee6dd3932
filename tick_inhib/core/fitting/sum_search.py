"""Choosing the decays of a sum of exponentials, which all kernels share.

Terms are added one at a time. The new decay is tried over the whole range with the others held,
and then all move together by Newton's method on the profile likelihood. With many nodes each of
those solves is dear, so the decays are first found on a sample.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from tick_inhib.core.data import subsample
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks.decays import is_chance
from tick_inhib.core.fitting.fitter import Fitter
from tick_inhib.core.fitting.result import Fit, NodeResult
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.fitting.step_bias import fair_gain, false_gain, without
from tick_inhib.core.intensity.derivatives import derivative_blocks
from tick_inhib.core.kernels.exponential import Exponential, SumOfExponentials
from tick_inhib.core.kernels.link import Link
from tick_inhib.core.kernels.parameters import Parameters
from tick_inhib.core.optimize.node_solver import Solution
from tick_inhib.core.util.typing import Floats, Progress
from tick_inhib.core.util.warnings import ConvergenceWarning, IdentifiabilityWarning, name_nodes

MOST_TERMS = 5  # that BIC may choose
#: Two decays closer than this act as one with a polynomial factor, with ever larger weights.
_LEAST_RATIO = 1.5
_GRID_RATIO = 5.0  # between the decays at which a new term is tried; Newton's method does the rest
_BESIDE = 0.7  # a new term is also tried at half and at twice each decay, which can make a hump
#: The best few places for a new term are refined, if they gain this share of what the best gains.
_MOST_STARTS, _CLOSE_SHARE = 3, 0.7
_ENOUGH = 1e-4  # of log-likelihood: a smaller gain ends the refining
_ENOUGH_IF_SPARSE = 0.1  # about how much a sparse node's value varies from one solve to the next
_ROUGH = 1.0  # of log-likelihood: what a solve may leave to gain while sums are only compared
#: From so many weights in each term on, a term that BIC would accept stands out from noise by
#: about three standard errors on this share of the events. A sample has at least so many events.
_MANY_WEIGHTS, _SHARE, _LEAST_SAMPLE = 64, 1 / 16, 3000
_LEFT_OUT = 0.1  # of the events, at most, are of receivers that are too rare for the sample
_EVENTS_PER_WEIGHT = 2  # that a receiver needs, or its weights would only fit noise


class _Point(NamedTuple):
    objective: float
    logs: Floats  # of the decays, ascending
    solutions: list[Solution]

    @property
    def coeffs(self) -> list[Floats]:
        return [solution.coeffs for solution in self.solutions]


class _Sum(NamedTuple):
    """The best decays that have been found for one number of terms."""

    terms: "_Terms"
    point: _Point
    settled: bool  # whether the decays have converged


def fit_sum(data: EventData, settings: Settings, progress: Progress) -> Fit:
    """Fit as many decays as the kernel of `settings` has terms, or as many as lower the BIC."""
    wanted, left = cast(SumOfExponentials, settings.kernel).n_terms, 1.0
    if settings.mask is not None and settings.mask.ndim > 2:
        raise ValueError("a mask with an entry per term needs the decays to be given")

    def on_step(count: int) -> None:  # the number of steps is not known ahead, so approach the end
        nonlocal left
        left *= 0.97**count
        if progress:
            progress(1 - left)

    search, sample = _Search(data, settings, on_step), _sample(data, settings)
    if sample is None:
        best, point, settled = _chosen(search.grown(_ENOUGH), wanted)
    else:
        scouted = _Search(*sample, on_step).grown(_ROUGH)
        best, point, settled = _chosen(map(search.carried_over, scouted), wanted)
    sparse = np.flatnonzero((data.predicted > 0) & (data.predicted < best.n_weights))
    # Under deep clipping the profile is all kinks, and refining creeps along for minutes. That is
    # spared where it has no maximum to reach, because some node has fewer events than weights.
    is_rough = bool(sample and len(sparse) and best.is_deeply_clipped(point))
    if sample and len(point.logs) == 1:
        best, point, settled = next(search.grown(_ENOUGH))
    elif is_rough:
        noisy = data.predicted < _EVENTS_PER_WEIGHT * best.n_weights
        tols = np.maximum(np.where(noisy, _ROUGH, _ENOUGH_IF_SPARSE), settings.tol)
        point, settled = best.solve(point.logs, point.coeffs, tols), True
    elif sample:
        point, settled = best.refine(point, _ENOUGH_IF_SPARSE if len(sparse) else _ENOUGH)
    nodes = [NodeResult(solution, [solution]) for solution in point.solutions]
    fit = replace(best.fitter.conclude(nodes, np.exp(point.logs)), settings=settings)
    if len(point.logs) == 1:
        single = search.single.conclude(search.single_results)
        return replace(fit, warnings=single.warnings, by_chance=single.by_chance)
    n_weights = int(fit.free_weights.sum())
    if n_weights and is_chance(
        fair_gain(fit, best.gain(point), list(range(data.n_nodes))), n_weights
    ):
        fit.by_chance.extend(range(data.n_nodes))
        message = "The decays are not identified: no interaction at all fits about as well."
        fit.warnings.append(IdentifiabilityWarning(message))
    if is_rough:
        message = (
            "The decays come from a sample, because there are fewer events than weights in "
            f"{name_nodes(sparse, data.node_names)}. Without such nodes, all events refine them."
        )
        fit.warnings.append(IdentifiabilityWarning(message))
    if not settled:
        fit.warnings.append(ConvergenceWarning("The decays have not converged."))
    elif best.held(point.logs).any():
        message = (
            "A decay ends on a bound, of its range or next to another. The kernel is sound, "
            "but the weights and decays of its terms should not be read one by one."
        )
        fit.warnings.append(ConvergenceWarning(message))
    return replace(fit, converged=fit.converged and settled)


def _sample(data: EventData, settings: Settings) -> tuple[EventData, Settings] | None:
    """A part of a large fit on which to look for decays, with its rare receivers left out."""
    mask = np.ones((data.n_nodes,) * 2, dtype=bool) if settings.mask is None else settings.mask
    if mask.shape != (data.n_nodes,) * 2 or mask.sum() < _MANY_WEIGHTS:
        return None
    n_terms = cast(SumOfExponentials, settings.kernel).n_terms or MOST_TERMS
    needed, counts = _EVENTS_PER_WEIGHT * n_terms * data.n_nodes, np.sort(data.predicted)
    rarest = counts[np.searchsorted(counts.cumsum(), _LEFT_OUT * counts.sum())]
    share = max(_SHARE, _LEAST_SAMPLE / data.n_events, needed / rarest)
    if share > 0.5 or (sample := subsample.part(data, share)).duration == 0:
        return None
    kept = (data.predicted >= rarest) | (sample.predicted >= needed)
    return sample, replace(settings, mask=mask & kept[:, None], checked=False)


class _Search:
    """Sums of any length on one set of events."""

    def __init__(self, data: EventData, settings: Settings, on_step: Callable[[int], None]) -> None:
        self._data, self._settings, self._on_step = data, settings, on_step
        one = replace(settings, decays="shared", kernel=Exponential())
        self.single = Fitter(data, one, None, lambda _: on_step(0))
        self._limits = self.single.decay_range(list(range(data.n_nodes)))

    @cached_property
    def single_results(self) -> list[NodeResult]:
        return self.single.run()

    def _terms(self, n_terms: int) -> "_Terms":
        settings = replace(self._settings, checked=self._settings.checked and n_terms > 1)
        return _Terms(self._data, settings, n_terms, self._limits, self._on_step)

    def grown(self, enough: float) -> Iterator[_Sum]:
        """Ever longer sums, each refined until less than `enough` is left to gain."""
        solutions = [result.solution for result in self.single_results]
        point = _Point(sum(s.objective for s in solutions), np.log(solutions[0].decays), solutions)
        found: _Sum | None = _Sum(self._terms(1), point, True)
        while found:
            yield found
            found = self._terms(len(found.point.logs) + 1).grow(found.point, enough)

    def carried_over(self, found: _Sum) -> _Sum:
        """The weights on these events, at the decays that other events gave."""
        terms, starts = self._terms(len(found.point.logs)), [None] * self._data.n_nodes
        # Each node may be off by a tenth of what BIC asks of it for a term. One with fewer events
        # than a term has weights cannot tell which sum is better, and is solved only in the end.
        size, counts = self._data.n_nodes, self._data.predicted
        tol = np.where(counts < size, math.inf, 0.05 * math.log(self._data.n_events) * size)
        return _Sum(terms, terms.solve(terms.within_range(found.point.logs), starts, tol), False)


def _chosen(sums: Iterable[_Sum], wanted: int | None) -> _Sum:
    """The sum with `wanted` terms, or else the last before BIC stops falling."""
    longer = islice(sums, wanted or MOST_TERMS)
    best = next(longer)
    data, settings = best.terms.fitter.data, best.terms.fitter.settings
    for found in longer:
        bic_penalty = 0.5 * math.log(data.n_events) * (found.terms.n_free - best.terms.n_free + 1)
        if not wanted and _gain(data, settings, best.point, found.point) <= bic_penalty:
            break
        best = found
    if wanted and len(best.point.logs) < wanted:
        raise ValueError(f"the events cannot tell {wanted} decays apart")
    return best


def _gain(data: EventData, settings: Settings, before: _Point, after: _Point) -> float:
    """What a further term gains, beyond following the bias of a baseline's steps."""

    def false(point: _Point) -> float:
        size = len(point.logs)
        own = [s.coeffs[node * size :][:size] for node, s in enumerate(point.solutions)]
        return false_gain(data, settings.baseline, np.array(own), np.exp(point.logs))

    return without(before.objective - after.objective, false(after) - false(before))


class _Terms:
    """The profile likelihood of sums of one length."""

    def __init__(
        self,
        data: EventData,
        settings: Settings,
        n_terms: int,
        limits: tuple[float, float],
        on_step: Callable[[int], None],
    ) -> None:
        self.fitter = Fitter(
            data, replace(settings, decays=np.ones(n_terms)), None, lambda _: on_step(0)
        )
        self._on_step = on_step
        self._low, self._high = map(math.log, limits)
        free = self.fitter.limits.lower < self.fitter.limits.upper
        self.n_free, weights = int(free.sum()), free[data.n_nodes * settings.baseline.n_pieces :]
        self.n_weights = weights.reshape(data.n_nodes, -1).sum(axis=1)  # free, of each receiver
        # The constraints, as rows @ logs >= edges.
        self._rows = np.diff(np.eye(n_terms), axis=0, prepend=0, append=0)
        self._edges = np.array([self._low, *[math.log(_LEAST_RATIO)] * (n_terms - 1), -self._high])

    def grow(self, point: _Point, enough: float) -> _Sum | None:
        """The best sum found by adding a term to `point`."""
        count = math.ceil((self._high - self._low) / math.log(_GRID_RATIO)) + 1
        beside = np.append(point.logs - _BESIDE, point.logs + _BESIDE)
        log_decays = np.append(np.linspace(self._low, self._high, count), beside)
        log_decays = log_decays[(log_decays >= self._low) & (log_decays <= self._high)]
        apart = np.abs(log_decays[:, None] - point.logs).min(axis=1) > math.log(_LEAST_RATIO)
        tried = []
        for log_decay in np.sort(log_decays[apart]):
            slot = int(np.searchsorted(point.logs, log_decay))
            slots = slot + len(point.logs) * np.arange(len(point.solutions))
            starts = [np.insert(solution.coeffs, slots, 0.0) for solution in point.solutions]
            tried.append(self.solve(np.insert(point.logs, slot, log_decay), starts, _ROUGH))
        values = np.array([np.inf, *(trial.objective for trial in tried), np.inf])
        minima = [
            t for n, t in enumerate(tried, 1) if values[n] <= min(values[n - 1], values[n + 1])
        ]
        minima.sort(key=lambda trial: trial.objective)
        least = _CLOSE_SHARE * (point.objective - values.min()) - 2
        n_starts = 1 if enough >= _ROUGH else _MOST_STARTS
        close = [t for t in minima[:n_starts] if point.objective - t.objective >= least]
        refined = (_Sum(self, *self.refine(trial, enough)) for trial in close)
        return min(refined, key=lambda found: found.point.objective, default=None)

    def within_range(self, logs: Floats) -> Floats:
        """The same decays, moved as little as the constraints need."""
        apart = math.log(_LEAST_RATIO) * np.arange(len(logs))
        return np.clip(logs, self._low + apart, self._high - apart[::-1])

    def gain(self, point: _Point) -> float:
        """The log-likelihood that `point` gains over no interaction."""
        solvers = map(self.fitter.kept_solver, range(len(point.solutions)))
        return sum(solver.poisson_objective() for solver in solvers) - point.objective

    def is_deeply_clipped(self, point: _Point) -> bool:
        """Whether the busiest node's underlying intensity lies below zero on average."""
        node = int(self.fitter.data.predicted.argmax())
        receiver = self.fitter.kept_solver(node).receiver
        receiver.set_decays(np.exp(point.logs))
        return bool(receiver.design.integrals @ (point.coeffs[node] * receiver.scale) < 0)

    def held(self, logs: Floats) -> np.ndarray:
        return self._rows @ logs - self._edges < 1e-9

    def solve(self, logs: Floats, starts: Sequence[Floats | None], tol: float | Floats) -> _Point:
        tols = np.broadcast_to(tol, len(starts)).tolist()
        requests = [(n, np.exp(logs), start, tols[n]) for n, start in enumerate(starts)]
        solutions = self.fitter.map(self.fitter.solve_at, requests)
        self._on_step(1)
        return _Point(sum(solution.objective for solution in solutions), logs, solutions)

    def refine(self, point: _Point, enough: float) -> tuple[_Point, bool]:
        """Move the decays until less than `enough` is left to gain, and say whether that was so."""
        tol = _ROUGH if enough >= _ROUGH else min(self.fitter.settings.tol, Settings.tol)
        point = self.solve(point.logs, point.coeffs, tol)
        for _ in range(60):
            gradient, hessian = self._derivatives(point)
            step = self._step(point.logs, gradient, hessian)
            if (promised := -gradient @ step) < enough:
                return point, True
            for share in 0.5 ** np.arange(8):
                trial = self.solve(point.logs + share * step, point.coeffs, tol)
                if trial.objective < point.objective or share * promised < 2 * enough:
                    break
            if trial.objective > point.objective - enough:  # a kink, where a weight meets a bound
                return min(point, trial, key=lambda p: p.objective), True
            point = trial
        return point, False

    def _step(self, logs: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """Newton's step within the constraints, which are dropped where they do not push back."""
        spectrum, axes = np.linalg.eigh(hessian)
        least = np.abs(axes.T @ gradient) / 1.5 + 1e-9  # so no step moves a log by more than 1.5
        inverse = axes / np.maximum(np.abs(spectrum), least) @ axes.T
        active = list(np.flatnonzero(self.held(logs)))
        while True:
            rows = self._rows[active]
            forces = np.linalg.pinv(rows @ inverse @ rows.T) @ rows @ inverse @ gradient
            if (forces >= 0).all():
                break
            del active[int(forces.argmin())]
        step = inverse @ (rows.T @ forces - gradient)
        speeds, room = self._rows @ step, self._rows @ logs - self._edges
        closing = speeds < -1e-9
        return step * min([1.0, *(np.maximum(room[closing], 0.0) / -speeds[closing])])

    def _derivatives(self, point: _Point) -> tuple[Floats, Floats]:
        """Those of the profile in the logs of the decays: the coefficients follow along."""
        fitter, layout, limits = self.fitter, self.fitter.layout, self.fitter.limits
        coeffs = layout.join(solution.coeffs for solution in point.solutions)
        decays, size = np.exp(point.logs), len(point.logs)
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        moving = coeffs != 0
        link = Link.clip(layout.n_nodes)
        parameters = Parameters(layout.kernel, layout.baseline, *layout.split(coeffs), decays, link)
        acted_on = np.flatnonzero(parameters.weights.any(axis=(1, 2))).tolist()
        blocks = derivative_blocks(fitter.data, parameters, fitter.n_threads, nodes=acted_on)
        for index, slopes, bends in blocks:
            own = np.flatnonzero(moving[index[:-size]])
            inner = np.diag(limits.ridge[index[own]]) - bends[np.ix_(own, own)]
            root = np.sqrt(np.maximum(inner.diagonal(), 1e-300))[:, None]
            coupling = bends[own, -size:] / root
            followed = np.linalg.lstsq(inner / root / root.T, coupling, rcond=1e-12)[0]
            gradient -= slopes[-size:]
            hessian -= bends[-size:, -size:] + coupling.T @ followed
        return gradient * decays, hessian * np.outer(decays, decays) + np.diag(gradient * decays)
