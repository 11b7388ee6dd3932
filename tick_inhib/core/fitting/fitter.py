"""One fit in progress: Newton per node, inside a search over the decay."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tick_inhib.core.data import subsample, ties
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks import events, overlap
from tick_inhib.core.fitting.decay_search import (
    DecaySearch,
    Profile,
    Sample,
    decay_range,
    search,
    search_near,
)
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.power_law import PowerLaw
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.memory import require_memory
from tick_inhib.core.likelihood.objective import Likelihood, Receiver
from tick_inhib.core.likelihood.timeline import smallest_gap
from tick_inhib.core.optimize.active_set import Limits, penalty
from tick_inhib.core.optimize.newton import NodeSolver, Solution
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.threads import map_nodes, thread_count
from tick_inhib.core.util.typing import Floats

T = TypeVar("T")


class NodeResult(NamedTuple):
    solution: Solution
    path: list[Solution]
    found: DecaySearch | None = None


def coefficient_limits(data: EventData, layout: Layout, settings: Settings) -> Limits:
    """The settings as limits on the summed log-likelihood, with empty nodes held at zero."""
    limits = Limits.none(layout.n_coeffs)
    if settings.limits is not None:
        for values, given, factor in zip(
            limits, settings.limits, (data.n_events, data.n_events, 1, 1), strict=True
        ):
            values[:] = given * factor
    (lowest_baseline, lowest), (_, highest) = layout.split(limits.lower), layout.split(limits.upper)
    lowest_baseline[:] = 0.0
    if settings.positive:
        lowest[:] = 0.0
    if settings.mask is not None:
        if settings.mask.shape not in (layout.adjacency_shape, layout.adjacency_shape[:2]):
            raise ValueError(
                f"mask has shape {settings.mask.shape}, but the events have {data.n_nodes} node(s)"
            )
        lowest[~settings.mask] = highest[~settings.mask] = 0.0
    if not data.predicted.all():
        lowest[data.predicted == 0] = highest[data.predicted == 0] = 0.0
        lowest[:, data.counts == 0] = highest[:, data.counts == 0] = 0.0
    return limits


class Fitter:
    def __init__(
        self,
        data: EventData,
        settings: Settings,
        start: Floats | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.data, self.settings, self.layout = data, settings, settings.layout(data.n_nodes)
        self._start, self._progress, self._done = start, progress, 0.0
        self._shared = isinstance(settings.decays, str)
        self.n_threads = thread_count(settings.n_threads)
        self.decays = None
        if not settings.estimates_decays:
            self.decays = validation.check_decays(settings.decays, self.layout.adjacency_shape)
        require_memory(
            data, self.layout, data.n_nodes if self._shared else self.n_threads, self.decays
        )
        self.limits = coefficient_limits(data, self.layout, settings)
        self.likelihood = Likelihood(data, self.layout, settings.clip, self.n_threads)
        self._samples = [Likelihood(s, self.layout, settings.clip) for s in subsample.samples(data)]
        self._clock_step = ties.evident_step(data) if settings.estimates_decays else None
        self._cancel = threading.Event()

    def run(self) -> list[NodeResult]:
        nodes = list(range(self.data.n_nodes))
        if not self.settings.estimates_decays:
            return self.for_each_node(self._solve)
        if self._shared:
            return self._search(nodes)
        return self.for_each_node(lambda node: self._search([node])[0])

    def for_each_node(self, work: Callable[[int], T]) -> list[T]:
        return map_nodes(work, self.data.n_nodes, self.n_threads, self._cancel)

    def solver(self, node: int, likelihood: Likelihood | None = None) -> NodeSolver:
        """A node's solver, on the whole record or on a sample with the penalty scaled to it."""
        limits = self.limits.take(self.layout.index(node))
        if likelihood is not None:
            share = likelihood.data.n_events / self.data.n_events
            limits = limits._replace(lasso=limits.lasso * share, ridge=limits.ridge * share)
        receiver = Receiver(likelihood or self.likelihood, node)
        return NodeSolver(receiver, limits, self.settings.max_iter, self._cancel)

    def report(self, share: float) -> None:
        self._done += share
        if self._progress is not None:
            self._progress(min(self._done, 1.0))

    def _solve(self, node: int) -> NodeResult:
        assert self.decays is not None
        decays = self.layout.decays_of(node, self.decays)
        start = None if self._start is None else self._start[self.layout.index(node)]
        if start is None and self._samples:
            start = self.solver(node, self._samples[0]).solve(decays, None, 1.0).coeffs
        path: list[Solution] = []
        solution = self.solver(node).solve(decays, start, self.settings.tol, path)
        self.report(1 / self.data.n_nodes)
        return NodeResult(solution, path)

    def decay_range(self, nodes: list[int]) -> tuple[float, float]:
        gap = self.data.gaps[0].smallest
        if self.data.n_nodes > 1:
            timeline, arrivals = self.likelihood.timeline()
            gap = min(smallest_gap(timeline, arrivals[node]) for node in nodes)
        # Nothing happens between two ticks of a clock, which a faster kernel would mistake for a
        # dead time.
        gap = max(gap, 10 * (self._clock_step or 0.0))
        return decay_range(self.data, gap, self.settings.slowest_decay)

    def _search(self, nodes: list[int]) -> list[NodeResult]:
        slowest, fastest = self.decay_range(nodes)
        left = len(nodes) / self.data.n_nodes

        def tick() -> None:  # the number of points is not known ahead, so approach the end
            nonlocal left
            self.report(0.08 * left)
            left *= 0.92

        profile = Profile([self.solver(node) for node in nodes], slowest, tick)
        samples = (
            Sample(
                Profile([self.solver(node, sample) for node in nodes], slowest, lambda: None),
                math.log(3 * len(sample.data.starts) / sample.data.duration / slowest),
            )
            for sample in self._samples
        )
        span, tol = math.log(fastest / slowest), min(self.settings.tol, 1e-5)
        if self.settings.clip:
            usual = max(self.data.counts[nodes].mean(), 1) / self.data.duration / slowest
            found = search(profile, samples, span, math.log(usual), tol)
        else:
            # The approximate likelihood grows without bound towards a dead time on any record.
            # The maximum that means something, where there is one, is next to the exact one.
            exact = Fitter(self.data, replace(self.settings, clip=True))._search(nodes)[0]
            found = search_near(profile, math.log(exact.solution.decays[0] / slowest), span, tol)
        self.report(left)
        return [
            NodeResult(solution, [point[n] for point in profile.improvements], found)
            for n, solution in enumerate(found.solutions)
        ]

    def gather(self, solutions: list[Solution]) -> Floats:
        """The coefficients, from each node's."""
        coeffs = np.empty(self.layout.n_coeffs)
        for node, solution in enumerate(solutions):
            coeffs[self.layout.index(node)] = solution.coeffs
        return coeffs

    def conclude(self, results: list[NodeResult], kernel: PowerLaw | None = None) -> Fit:
        data, layout, settings = self.data, self.layout, self.settings
        coeffs = self.gather([result.solution for result in results])
        decays: Any = self.decays
        if decays is None:
            decays = [result.solution.decays[0] for result in results]
        process = SignedHawkes(
            *layout.split(coeffs),
            decays[0] if self._shared else decays,
            kernel=kernel,
            period_length=layout.period_length,
            node_names=data.node_names,
            time_unit=data.time_unit,
        )
        free = self.limits.lower < self.limits.upper
        stuck = [node for node, result in enumerate(results) if not result.solution.converged]
        misplaced = events.window_notes(data)
        notes = misplaced + events.data_notes(data)
        notes += events.fit_notes(data, process, stuck, settings.max_iter)
        by_chance: list[int] = []
        if settings.estimates_decays:
            n_free = layout.split(free)[1].sum(axis=1)  # type: ignore[arg-type]
            searches = [result.found for result in results if result.found]
            by_chance = events.found_by_chance(searches, n_free.tolist(), self._shared)
            notes += events.decay_notes(data, searches, n_free.tolist(), by_chance)
        penalised = settings.limits is not None and np.any(settings.limits[:2])
        if settings.seeks_artefacts:
            notes += overlap.overlap_notes(process, free[process.baseline.size :], bool(penalised))
            notes += overlap.clock_notes(data, process, by_chance)
            if not misplaced:  # a wrong window is a trend too, and its own note says more
                notes += self._trend_notes(process, [result.solution for result in results])
        method = "penalised likelihood" if penalised else "exact likelihood"
        plain = settings.clip and not penalised
        return Fit(
            process,
            data,
            settings,
            free,
            not stuck,
            notes,
            method if settings.clip else "approximate likelihood",
            [result.path for result in results],
            -sum(result.solution.objective for result in results) if plain else None,
            by_chance,
        )

    def _trend_notes(self, process: SignedHawkes, solutions: list[Solution]) -> list[Warning]:
        log_likelihoods = [-solution.objective for solution in solutions]
        if self.settings.limits is not None:
            for node, solution in enumerate(solutions):
                limits = self.limits.take(self.layout.index(node))
                log_likelihoods[node] += penalty(limits, solution.coeffs)
        n_weights = np.count_nonzero(process.adjacency.reshape(len(solutions), -1), axis=1)
        n_fitted = (n_weights + self.settings.estimates_decays).tolist()
        return overlap.trend_notes(self.data, process, log_likelihoods, n_fitted)
