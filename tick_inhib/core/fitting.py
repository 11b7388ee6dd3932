"""Maximum likelihood with no starting point: Newton per node, inside a search over the decay."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tick_inhib.core import parameters, review, subsample
from tick_inhib.core.arrays import Booleans, Floats
from tick_inhib.core.events import EventData
from tick_inhib.core.memory import require_memory
from tick_inhib.core.newton import NodeSolver, Solution
from tick_inhib.core.objective import Layout, Likelihood, Receiver
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.quadratic import Limits
from tick_inhib.core.search import Found, Profile, Sample, decay_range, search, search_near
from tick_inhib.core.timeline import smallest_gap

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Settings:
    """What to fit. `decays` are numbers, None to estimate them, or "shared" for one in all."""

    decays: Any = None
    n_baselines: int = 1
    period_length: float | None = None
    summed: bool = False  # whether each kernel is a sum with a term per decay
    mask: Booleans | None = None  # False where the adjacency is fixed at zero
    positive: bool = False
    limits: Limits | None = None  # on tick's coefficients, with penalties per event as in tick
    slowest_decay: float = 0.0  # that a search may find
    clip: bool = True  # False for the approximate likelihood
    tol: float = 1e-5
    max_iter: int = 100
    n_threads: int = 1

    @property
    def estimates_decays(self) -> bool:
        return self.decays is None or isinstance(self.decays, str)

    def layout(self, n_nodes: int) -> Layout:
        n_terms = len(self.decays) if self.summed else None
        return Layout(n_nodes, n_terms, self.n_baselines, self.period_length)


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted process, with what is needed to judge it."""

    process: SignedHawkes
    data: EventData
    settings: Settings
    free: Booleans  # the coefficients that were estimated
    converged: bool
    notes: list[Warning]
    method: str
    paths: list[list[Solution]] = field(default_factory=list, repr=False)  # per node
    known_log_likelihood: float | None = None
    by_chance: list[int] = field(default_factory=list)  # nodes whose searched effects may be noise

    @cached_property
    def log_likelihood(self) -> float:
        """The exact one, whatever was maximised."""
        if self.known_log_likelihood is not None:
            return self.known_log_likelihood
        return self.process.log_likelihood(self.data)

    @property
    def coeffs(self) -> Floats:
        return np.concatenate([self.process.baseline.ravel(), self.process.adjacency.ravel()])

    @property
    def layout(self) -> Layout:
        return self.settings.layout(self.data.n_nodes)

    @property
    def poisson_log_likelihood(self) -> float:
        """That of constant rates without interaction."""
        counts = self.data.counts[self.data.counts > 0]
        return float(counts @ (np.log(counts / self.data.duration) - 1))

    @property
    def n_parameters(self) -> int:
        """Those estimated; weights that a penalty or a bound has set to zero do not count."""
        acting = self.process.adjacency.reshape(self.data.n_nodes, -1).any(axis=1)
        n_decays = self.process.decays.size if self.settings.estimates_decays else 0
        if self.settings.decays is None and not self.settings.summed:
            n_decays = int(acting.sum())
        return int(self.process.baseline.size + np.count_nonzero(self.process.adjacency) + n_decays)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.data.n_events) * self.n_parameters - 2 * self.log_likelihood

    def was_fitted_on(self, data: EventData) -> bool:
        mine, theirs = (
            [times for nodes in d.realizations for times in nodes] for d in (self.data, data)
        )
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))


class NodeResult(NamedTuple):
    solution: Solution
    path: list[Solution]
    found: Found | None = None


def coefficient_limits(data: EventData, layout: Layout, settings: Settings) -> Limits:
    """The settings as limits on the summed log-likelihood, with empty nodes held at zero."""
    limits = Limits.none(layout.n_coeffs)
    if settings.limits is not None:
        lasso, ridge, lower, upper = settings.limits
        limits = Limits(lasso * data.n_events, ridge * data.n_events, lower.copy(), upper.copy())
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
    if not data.counts.all():
        empty = data.counts == 0
        lowest[empty] = highest[empty] = lowest[:, empty] = highest[:, empty] = 0.0
    return limits


def fit(
    data: EventData,
    settings: Settings | None = None,
    start: Floats | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit `data`. What deserves a warning is left in the result's `notes`, not raised."""
    review.require_events(data)
    job = Job(data, settings or Settings(), start, progress)
    return job.conclude(job.run())


class Job:
    """One fit in progress."""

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
        self.n_threads = settings.n_threads if settings.n_threads > 0 else os.cpu_count() or 1
        self.decays = None
        if not settings.estimates_decays:
            self.decays = parameters.check_decays(settings.decays, self.layout.adjacency_shape)
        require_memory(data, self.layout, data.n_nodes if self._shared else self.n_threads)
        self.limits = coefficient_limits(data, self.layout, settings)
        self.likelihood = Likelihood(data, self.layout, settings.clip)
        self._samples = [Likelihood(s, self.layout, settings.clip) for s in subsample.samples(data)]
        self._cancel = threading.Event()

    def run(self) -> list[NodeResult]:
        nodes = list(range(self.data.n_nodes))
        if not self.settings.estimates_decays:
            return self.for_each_node(self._solve)
        if self._shared:
            return self._search(nodes)
        return self.for_each_node(lambda node: self._search([node])[0])

    def for_each_node(self, work: Callable[[int], T]) -> list[T]:
        nodes = range(self.data.n_nodes)
        if min(self.n_threads, len(nodes)) == 1:
            return [work(node) for node in nodes]
        with ThreadPoolExecutor(self.n_threads) as pool:
            try:
                return list(pool.map(work, nodes))
            except BaseException:
                self._cancel.set()
                raise

    def solver(self, node: int, likelihood: Likelihood | None = None) -> NodeSolver:
        """A node's solver, on the whole record or on a sample with the penalty scaled to it."""
        limits = self.limits.take(self.layout.index(node))
        if likelihood is not None:
            share = likelihood.data.n_events / self.data.n_events
            limits = limits._replace(lasso=limits.lasso * share, ridge=limits.ridge * share)
        receiver = Receiver(likelihood or self.likelihood, node)
        return NodeSolver(receiver, limits, self.settings.max_iter, self._cancel)

    def _report(self, share: float) -> None:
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
        self._report(1 / self.data.n_nodes)
        return NodeResult(solution, path)

    def decay_range(self, nodes: list[int]) -> tuple[float, float]:
        gap = self.data.gaps[0].smallest
        if self.data.n_nodes > 1:
            timeline, arrivals = self.likelihood.timeline()
            gap = min(smallest_gap(timeline, arrivals[node]) for node in nodes)
        return decay_range(self.data, gap, self.settings.slowest_decay)

    def _search(self, nodes: list[int]) -> list[NodeResult]:
        slowest, fastest = self.decay_range(nodes)
        left = len(nodes) / self.data.n_nodes

        def tick() -> None:  # the number of points is not known ahead, so approach the end
            nonlocal left
            self._report(0.08 * left)
            left *= 0.92

        profile = Profile([self.solver(node) for node in nodes], slowest, tick)
        samples = (
            Sample(
                Profile([self.solver(node, sample) for node in nodes], slowest, lambda: None),
                math.log(5 * len(sample.data.starts) / sample.data.duration / slowest),
            )
            for sample in self._samples
        )
        span, tol = math.log(fastest / slowest), min(self.settings.tol, 1e-5)
        if self.settings.clip:
            found = search(profile, samples, span, tol)
        else:
            # The approximate likelihood grows without bound towards a dead time on any record.
            # The maximum that means something, where there is one, is next to the exact one.
            exact = Job(self.data, replace(self.settings, clip=True))._search(nodes)[0]
            found = search_near(profile, math.log(exact.solution.decays[0] / slowest), span, tol)
        self._report(left)
        return [
            NodeResult(solution, [point[n] for point in profile.improvements], found)
            for n, solution in enumerate(found.solutions)
        ]

    def conclude(self, results: list[NodeResult]) -> Fit:
        data, layout, settings = self.data, self.layout, self.settings
        coeffs = np.empty(layout.n_coeffs)
        for node, result in enumerate(results):
            coeffs[layout.index(node)] = result.solution.coeffs
        decays: Any = self.decays
        if decays is None:
            decays = [result.solution.decays[0] for result in results]
        process = SignedHawkes(
            *layout.split(coeffs),
            decays[0] if self._shared else decays,
            period_length=layout.period_length,
            node_names=data.node_names,
            time_unit=data.time_unit,
        )
        free = self.limits.lower < self.limits.upper
        stuck = [node for node, result in enumerate(results) if not result.solution.converged]
        notes = review.data_notes(data) + review.fit_notes(data, process, stuck, settings.max_iter)
        by_chance: list[int] = []
        if settings.estimates_decays:
            n_free = layout.split(free)[1].sum(axis=1)  # type: ignore[arg-type]
            searches = [result.found for result in results if result.found]
            by_chance = review.found_by_chance(searches, n_free.tolist(), self._shared)
            notes += review.decay_notes(data, searches, n_free.tolist(), by_chance)
        penalised = settings.limits is not None and np.any(settings.limits[:2])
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
