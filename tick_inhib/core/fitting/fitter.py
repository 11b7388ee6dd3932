"""One fit in progress: Newton's method on each receiver, inside a search over the decay."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeVar

from tick_inhib.core.data import subsample, ties
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks import run_checks
from tick_inhib.core.fitting.checks.decays import found_by_chance
from tick_inhib.core.fitting.decay_search import Profile, Sample, decay_range, search, search_near
from tick_inhib.core.fitting.result import Fit, Method, NodeResult
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.fitting.step_bias import slowest_decay
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.likelihood.memory import require_memory
from tick_inhib.core.likelihood.objective import Receiver
from tick_inhib.core.likelihood.timeline import smallest_gap
from tick_inhib.core.optimize.node_solver import NodeSolver, Solution
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.threads import Cancelled, map_tasks, thread_count
from tick_inhib.core.util.typing import Floats, Progress

T = TypeVar("T")
_SHARE_PER_STEP = 0.08  # of the progress that is left; a solve or a search takes up to some tens
_PER_WINDOW = 3  # time scales: a sample cannot judge a kernel that outlasts a third of its windows


class _Watch:
    """What ties a fit to its caller's process: the progress so far, and whether to stop."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._done, self.cancel = progress, 0.0, threading.Event()

    def heartbeat(self) -> None:
        """Stop if another thread has, and let a long solve show that it is alive."""
        if self.cancel.is_set():
            raise Cancelled
        self.report(0.0)

    def report(self, share: float) -> None:
        self._done += share
        if self._progress is not None:
            self._progress(min(self._done, 1.0))


@dataclass
class _Steps:
    """Reports steps whose number is not known ahead, each as a share of the work that is `left`."""

    report: Callable[[float], None]
    left: float

    def __call__(self) -> None:
        self.report(_SHARE_PER_STEP * self.left)
        self.left *= 1 - _SHARE_PER_STEP


class Fitter:
    """The solvers of one fit. It solves each receiver, in a search if its decay is not given.

    `fit_receiver` and `solve_at` are tasks that pickle. A pickle holds only the events, the
    settings and the start, and the rest is built again where it is opened.
    """

    def __init__(
        self,
        data: EventData,
        settings: Settings,
        start: Floats | None = None,
        progress: Progress = None,
    ) -> None:
        self.data, self.settings, self.layout = data, settings, settings.layout(data.n_nodes)
        self._start, self.watch = start, _Watch(progress)
        self.n_threads = thread_count(settings.n_threads)
        self.decays = None
        if not settings.estimates_decays:
            self.decays = validation.check_decays(settings.decays, self.layout.kernel, data.n_nodes)
        at_once = data.n_nodes if settings.shares_decay else self.n_threads
        require_memory(data, self.layout, at_once, self.decays)
        self.limits = settings.coefficient_limits(data)
        self.likelihood = Likelihood(
            data, self.layout, settings.clip, self.n_threads, settings.estimates_decays
        )
        # A search needs every sample. With the decays given, the smallest gives a starting point.
        samples = islice(subsample.samples(data), None if settings.estimates_decays else 1)
        self._samples = [Likelihood(sample, self.layout, settings.clip) for sample in samples]
        self._clock_step = ties.evident_step(data) if settings.estimates_decays else None
        self._kept: dict[int, NodeSolver] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Fitter, (self.data, self.settings, self._start)

    def run(self) -> list[NodeResult]:
        if self.settings.shares_decay:
            return self.search_decay(list(range(self.data.n_nodes)))
        return self.map(self.fit_receiver, range(self.data.n_nodes))

    def map(self, task: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        return map_tasks(task, items, self.n_threads, None, self.watch.cancel)

    def fit_receiver(self, node: int) -> NodeResult:
        """Fit one receiver, and its own decay if that is not given."""
        if self.decays is None:
            return self.search_decay([node])[0]
        decays = self.layout.kernel.decays_of(node, self.decays)
        start = None if self._start is None else self._start[self.layout.index(node)]
        if start is None and self._samples:
            start = self.solver(node, self._samples[0]).solve(decays, None, 1.0).coeffs
        path: list[Solution] = []
        on_step = _Steps(self.watch.report, 1 / self.data.n_nodes)
        best = self.solver(node).solve(decays, start, self.settings.tol, path, on_step=on_step)
        self.watch.report(on_step.left)
        return NodeResult(best, path)

    def solve_at(self, request: tuple[int, Floats, Floats | None, float]) -> Solution:
        """Solve a receiver at other decays. The request is its node, those, a start and a `tol`."""
        return self.kept_solver(request[0]).solve(*request[1:])

    def kept_solver(self, node: int) -> NodeSolver:
        """A node's solver, whose buffers serve one set of decays after another."""
        if node not in self._kept:
            self._kept[node] = self.solver(node)
        return self._kept[node]

    def solver(self, node: int, likelihood: Likelihood | None = None) -> NodeSolver:
        """A node's solver, on the whole record or on a sample with the penalty scaled to it."""
        limits = self.limits.take(self.layout.index(node))
        if likelihood is not None:
            limits = limits.scaled(likelihood.data.n_events / self.data.n_events)
        receiver = Receiver(likelihood or self.likelihood, node)
        return NodeSolver(receiver, limits, self.settings.max_iter, self.watch.heartbeat)

    def decay_range(self, nodes: list[int]) -> tuple[float, float]:
        gap = self.data.gaps[0].smallest
        if self.data.n_nodes > 1:
            timeline, arrivals = self.likelihood.timeline()
            gap = min(smallest_gap(timeline, arrivals[node]) for node in nodes)
        # Nothing happens within a step of a clock, which a faster kernel would mistake for a dead
        # time.
        gap = max(gap, 10 * (self._clock_step or 0.0))
        beside_steps = slowest_decay(self.data, self.settings.baseline)
        return decay_range(self.data, gap, max(self.settings.slowest_decay, beside_steps))

    def search_decay(self, nodes: list[int]) -> list[NodeResult]:
        """Fit some receivers with the one decay that suits them best."""
        on_step = _Steps(self.watch.report, len(nodes) / self.data.n_nodes)
        slowest, fastest = self.decay_range(nodes)
        profile = Profile([self.solver(node) for node in nodes], slowest, on_step)
        samples = (
            Sample(
                Profile([self.solver(node, sample) for node in nodes], slowest, lambda: None),
                math.log(_PER_WINDOW * len(sample.data.starts) / sample.data.duration / slowest),
            )
            for sample in self._samples
        )
        span, tol = math.log(fastest / slowest), min(self.settings.tol, Settings.tol)
        if self.settings.clip:
            # At the rate of all events together, a state neither stands still nor dies in a gap.
            usual = self.data.n_events / self.data.duration / slowest
            found = search(profile, samples, span, math.log(usual), tol)
        else:
            # The approximate likelihood grows without bound towards a dead time on any record.
            # The maximum that means something, where there is one, is next to the exact one.
            exact = Fitter(self.data, replace(self.settings, clip=True)).search_decay(nodes)[0]
            found = search_near(profile, math.log(exact.solution.decays[0] / slowest), span, tol)
        self.watch.report(on_step.left)
        return [
            NodeResult(solution, [point[n] for point in profile.improvements], found)
            for n, solution in enumerate(found.solutions)
        ]

    def conclude(
        self, nodes: list[NodeResult], decays: Any = None, kernel: Kernel | None = None
    ) -> Fit:
        """The fit, with its checks run. `decays` and `kernel` replace those of the settings."""
        data, layout, settings = self.data, self.layout, self.settings
        solutions = [node.solution for node in nodes]
        if decays is None and (decays := self.decays) is None:
            found = [solution.decays[0] for solution in solutions]
            decays = found[0] if settings.shares_decay else found
        process = SignedHawkes(
            *layout.split(layout.join(solution.coeffs for solution in solutions)),
            decays,
            kernel=kernel,
            period_length=layout.baseline.period,
            step_times=layout.baseline.step_times,
            node_names=data.node_names,
            time_unit=data.time_unit,
        )
        method = Method.PENALISED if settings.penalised else Method.EXACT
        method = method if settings.clip else Method.APPROXIMATE
        free, converged = self.limits.lower < self.limits.upper, all(s.converged for s in solutions)
        known = -sum(s.objective for s in solutions) if method is Method.EXACT else None
        fit = Fit(process, data, settings, free, converged, [], method, nodes, known, [])
        fit.by_chance.extend(found_by_chance(fit))
        fit.warnings.extend(run_checks(fit))
        return fit
