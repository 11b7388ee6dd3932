"""The global search for a decay, over the profile likelihood.

The profile has several local maxima, so the search covers the whole range that the data can
resolve with a logarithmic grid, and then refines the best peaks. On long records the grid is first
thinned by successive elimination on growing samples: a decay drops out once it trails the best by
three standard errors.

A *log-decay* here is the log of a decay over the slowest one, and a *value* is the objective to
minimise: the penalised negative log-likelihood.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.optimize.newton import ROUNDING
from tick_inhib.core.optimize.node_solver import NodeSolver, Solution

#: Peaks of the profile are wider than these ratios of decays. Samples have wider peaks still.
_GRID_STEP, _ELIMINATION_STEP = math.log(2.5), math.log(4.0)
_GRID_TOL = 0.5  # of the log-likelihood, before a last Newton step, while peaks are being compared
_GAIN_TOL = 1e-7  # of the log-likelihood, at which refining a peak stops
_MARGIN = 3.0  # standard errors, by which the best decay of the record seldom trails on a sample
#: A grid point can lie well below its peak. So the best few are refined, unless they trail the best
#: by more than this share of its gain over no interaction, plus this much log-likelihood.
_MOST_PEAKS, _TRAILING_SHARE, _TRAILING_GAIN = 4, 0.4, 0.3
_AS_LIKELY = 2.0  # of log-likelihood: the edge of a 95% likelihood interval
_CLEAR_PEAK = 50.0  # of log-likelihood: a sample that gains this much places the peak well
#: Steps in the log-decay: a parabola through points within the first is trusted, and one through
#: points closer than the second would be mostly the solver's error.
_CLOSE, _LEAST_STEP = 0.1, 0.01
_MOST_STEPS = 60  # to refine a peak; golden sections alone would need under 30
_GOLDEN_SECTION = 0.382  # the step that is taken when a parabola does not help


def decay_range(data: EventData, smallest_gap: float, least: float) -> tuple[float, float]:
    """The slowest and fastest decays that the data can tell from their neighbours.

    A slower kernel is flat over the record. A faster one is gone before any event sees it, and
    can only act as a dead time just under the smallest gap. The range never starts below `least`.
    """
    slowest = max(1.0 / data.duration, 0.1 / max((data.ends - data.starts).tolist()), least)
    return slowest, min(max(10.0 / smallest_gap, 10.0 * slowest), 1e16 * slowest)


class Profile:
    """The best value of some receivers that share a decay, as a function of the log-decay."""

    def __init__(
        self, solvers: list[NodeSolver], slowest: float, on_step: Callable[[], None]
    ) -> None:
        self.solvers, self._slowest, self._on_step = solvers, slowest, on_step
        self.points: dict[float, tuple[float, list[Solution]]] = {}
        self.doubts: dict[float, float] = {}  # by about how much each value may be too high
        self.rough: set[float] = set()  # where a value was found only well enough to compare peaks
        self.hints: Profile | None = None  # the same profile on a smaller sample
        self.improvements: list[list[Solution]] = []
        self.best = self._cutoff = math.inf
        self._null: float | None = None

    def solve(self, log_decay: float, tol: float, cutoff: float = math.inf) -> float:
        """The value, unless it is sure to end above `cutoff`; then some value above that."""
        decays, near = np.array([self._slowest * math.exp(log_decay)]), self._nearest(log_decay)
        solutions, value, doubt = [], 0.0, 0.0
        for n, solver in enumerate(self.solvers):
            start = near[n].coeffs if near else None
            solutions.append(solver.solve(decays, start, tol, cutoff=cutoff))
            value, doubt = value + solutions[n].objective, doubt + solver.doubt
        self.points[log_decay], self.doubts[log_decay] = (value, solutions), doubt
        self.rough.discard(log_decay)
        if value < self.best:
            self.best = value
            self.improvements.append(solutions)
            # Twice a gain in log-likelihood is a squared number of standard errors.
            score = math.sqrt(2.0 * max(self.null() - value, 0.0))
            self._cutoff = (
                self.null() - max(score - _MARGIN, 0.0) ** 2 / 2 if score > _MARGIN else math.inf
            )
        self._on_step()
        return value

    def at(self, log_decay: float, cutoff: float = math.inf) -> float:
        """The value as it is known, or well enough to compare peaks."""
        if log_decay in self.points:
            return self.points[log_decay][0]
        tol = _GRID_TOL + (1e-3 * (self.null() - self.best) if self.points else 0.0)
        cutoff = min(cutoff, self._cutoff) if len(self.solvers) == 1 else math.inf
        value = self.solve(log_decay, tol, cutoff)
        self.rough.add(log_decay)
        return value

    def lowest(self, log_decay: float) -> float:
        """About the least that a known value can be."""
        return self.points[log_decay][0] - self.doubts[log_decay]

    def keeps_up(self, log_decay: float) -> bool:
        """Whether the value is within `_MARGIN` standard errors of the best so far."""
        return self.at(log_decay) <= self._cutoff

    def null(self) -> float:
        """The value without interaction."""
        if self._null is None:
            self._null = sum(solver.poisson_objective() for solver in self.solvers)
        return self._null

    def _nearest(self, log_decay: float) -> list[Solution] | None:
        """Solutions to start from: close ones first, then a smaller sample's, then any near."""
        hint = self.hints and self.hints.within(0.7, log_decay)
        return self.within(0.4, log_decay) or hint or self.within(1.5, log_decay)

    def within(self, reach: float, log_decay: float) -> list[Solution] | None:
        """The solutions at the closest known log-decay, if it is within `reach`."""
        found = None
        for other, (_, solutions) in self.points.items():
            if (gap := abs(other - log_decay)) < reach:
                found, reach = solutions, gap
        return found


class DecaySearch(NamedTuple):
    solutions: list[Solution]
    gain: float  # over no interaction
    on_bound: bool
    spread: float  # the ratio of the fastest to the slowest decay that fits about as well


class Sample(NamedTuple):
    """The profile on a few windows of the record, and the least log-decay that it can judge."""

    profile: Profile
    least_log_decay: float


def search(
    profile: Profile, samples: Iterable[Sample], span: float, usual: float, tol: float
) -> DecaySearch:
    """Minimise `profile` over [0, span]. `samples` come smallest first.

    Log-decays near `usual` are tried first: a good value early lets hopeless ones be dropped soon.
    """
    starts = _eliminate(profile, samples, _grid(span, _ELIMINATION_STEP), usual)
    if not starts:
        grid = _grid(span, _GRID_STEP)
        for log_decay in sorted(grid, key=lambda log_decay: abs(log_decay - usual)):
            # The further a value trails the best, the less exactly it is needed.
            profile.at(log_decay, profile.best + _AS_LIKELY)
        starts = [(grid[k], grid[1]) for k in _local_minima(profile, grid, range(len(grid)))]
    starts.sort(key=lambda start: profile.at(start[0]))
    gain = max(profile.null() - profile.best, 0.0)
    worst = profile.best + _TRAILING_SHARE * gain + _TRAILING_GAIN
    peaks = (peak for peak in starts[:_MOST_PEAKS] if profile.lowest(peak[0]) <= worst)
    ends = [_refine(profile, *peak, span, tol) for peak in peaks]
    return _outcome(profile, min(ends, key=profile.at), span)


def search_near(profile: Profile, log_decay: float, span: float, tol: float) -> DecaySearch:
    """The local minimum that lies downhill from `log_decay`."""
    start = min(max(log_decay, 0.0), span)
    return _outcome(profile, _refine(profile, start, _CLOSE, span, tol, growth=1.0), span)


def _grid(span: float, step: float) -> list[float]:
    n_steps = max(math.ceil(span / step - 1e-6), 2)
    return [span * (k / n_steps) for k in range(n_steps + 1)]


def _outcome(profile: Profile, log_decay: float, span: float) -> DecaySearch:
    value, solutions = profile.points[log_decay]
    close = [other for other, (found, _) in profile.points.items() if found <= value + _AS_LIKELY]
    spread = math.exp(max(close) - min(close))
    return DecaySearch(solutions, profile.null() - value, log_decay in (0.0, span), spread)


def _eliminate(
    profile: Profile, samples: Iterable[Sample], grid: list[float], usual: float
) -> list[tuple[float, float]]:
    """Successive elimination: the log-decays that are worth refining, each with a first step."""
    running: list[int] = []
    unjudged = len(grid)  # the points below this have not been tried on any sample
    for sample, least in samples:
        entering = [k for k in range(unjudged) if grid[k] >= least]
        if entering or running:
            running, unjudged = entering + running, unjudged - len(entering)
            sample.hints, profile.hints = profile.hints, sample
            for k in sorted(running, key=lambda k: abs(grid[k] - usual)):
                sample.at(grid[k])
            running = [k for k in running if sample.keeps_up(grid[k])]
            usual = min((grid[k] for k in running), key=sample.at)
    if profile.hints is None:
        return []
    last, starts = profile.hints, []
    for k in sorted(_local_minima(last, grid, running), key=lambda k: last.at(grid[k])):
        log_decay, step = grid[k], grid[1]
        if unjudged < k < len(grid) - 1 and last.null() - last.at(log_decay) > _CLEAR_PEAK:
            # The peak of the whole record is then close, so its search starts with a short step.
            log_decay, step = _refine(last, log_decay, step, grid[-1], _GRID_TOL, enough=0.1), 0.03
        profile.at(log_decay)
        starts.append((log_decay, step))
    slow = list(range(unjudged - 1, -1, -2))[::-1]
    return starts + [(grid[k], grid[1]) for k in _local_minima(profile, grid, slow, 2)]


def _local_minima(
    profile: Profile, grid: list[float], points: Iterable[int], reach: int = 1
) -> list[int]:
    """The grid points that no neighbour among them beats."""
    values = {k: profile.at(grid[k]) for k in points}
    return [
        k
        for k, value in values.items()
        if value <= min(values.get(k + s, value) for s in (-reach, reach))
    ]


def _bracket(
    profile: Profile, log_decay: float, step: float, span: float, growth: float
) -> list[float]:
    """Walk downhill to three log-decays whose middle one is lowest. At a bound, two coincide."""

    def beside(centre: float, move: float) -> float:
        wanted = min(max(centre + move, 0.0), span)
        return next((known for known in profile.points if abs(known - wanted) < 1e-9), wanted)

    behind, ahead = beside(log_decay, -step), beside(log_decay, step)
    if profile.at(ahead) >= profile.at(log_decay):
        behind, ahead, step = ahead, behind, -step
    while ahead != log_decay and profile.at(ahead) < profile.at(log_decay):
        step *= growth if abs(step) < 0.5 else 1.0
        behind, log_decay, ahead = log_decay, ahead, beside(ahead, step)
    return sorted([behind, log_decay, ahead])


def _cannot_catch_up(profile: Profile, low: float, middle: float, high: float) -> bool:
    """Whether the peak in a bracket stays well behind the best value.

    A convex profile falls no faster on one side of the middle than it rises on the other. Twice
    that allows for one that is not convex.
    """
    lowest = profile.lowest(middle)
    if (behind := lowest - profile.best - _AS_LIKELY - 2 * _GRID_TOL) <= 0:
        return False
    slopes = [(profile.at(end) - lowest) / abs(end - middle) for end in {low, high} - {middle}]
    return behind > 2.0 * max(slopes) * max(high - middle, middle - low)


def _refine(
    profile: Profile,
    log_decay: float,
    step: float,
    span: float,
    tol: float,
    growth: float = 2.5,
    enough: float = _GAIN_TOL,
) -> float:
    """Close in on the minimum downhill from `log_decay`, by parabolas kept within a bracket."""
    low, best, high = _bracket(profile, log_decay, step, span, growth)
    tried = {known: profile.at(known) for known in (low, best, high)}
    exactly, n_failed = enough == _GAIN_TOL, 0
    for turn in range(_MOST_STEPS):
        if _cannot_catch_up(profile, low, best, high):
            return best
        least = max(enough, profile.doubts[best], ROUNDING * abs(tried[best]))
        on_bound, trusting = best in (low, high), turn > 0 and not exactly
        log_decay = best if on_bound else _by_parabola(tried, low, best, high, least, trusting)
        # A rough value may be too high, and shut the minimum out of the bracket. The solver's doubt
        # can show that, and so can a parabola that has no minimum within it.
        rough = sorted(profile.rough & {low, best, high}) if exactly else []
        doubtful = [at for at in rough if math.isnan(log_decay) or profile.lowest(at) < tried[best]]
        if doubtful:
            tried |= {at: profile.solve(at, tol) for at in doubtful}
            if tried[lowest := min(doubtful, key=tried.__getitem__)] < tried[best]:
                return _refine(profile, lowest, step, span, tol, growth)
            continue
        if on_bound:
            tried[best] = profile.solve(best, tol)
            log_decay = best + (_LEAST_STEP if best == low else -_LEAST_STEP)
        # Every sixth step is a golden section, so that the bracket is sure to shrink.
        elif math.isnan(log_decay) or (turn % 6 == 5 and log_decay != best):
            log_decay = best + _GOLDEN_SECTION * max(low - best, high - best, key=abs)
        if log_decay in tried:
            break
        tried[log_decay] = profile.solve(log_decay, tol)
        if tried[log_decay] < tried[best]:
            low, high = (best, high) if log_decay > best else (low, best)
            best = log_decay
        elif on_bound:
            break
        else:
            low, high = (low, log_decay) if log_decay > best else (log_decay, high)
        n_failed += not any(solution.converged for solution in profile.points[log_decay][1])
        if n_failed > 1:  # such values say more of the steps taken so far than of the decay
            break
    if best in profile.rough:
        profile.solve(best, tol)
    return best


def _by_parabola(
    tried: dict[float, float], low: float, best: float, high: float, least: float, trusting: bool
) -> float:
    """The next log-decay, from the three best values; NaN if they point out of the bracket.

    It is `best` if under `least` is left to gain. They tell that if they are close, or `trusting`.
    """
    a, b, c = sorted(tried, key=tried.__getitem__)[:3]
    slope = (tried[b] - tried[a]) / (b - a)
    bend = ((tried[c] - tried[a]) / (c - a) - slope) / (c - b)
    log_decay = 0.5 * (a + b - slope / bend) if bend > 0 else math.nan
    close = trusting or max(abs(b - a), abs(c - a)) < _CLOSE
    flat = max(tried[low], tried[high]) - tried[best] < least and high - low < 2 * _CLOSE
    if flat or high - low < 1e-5 or (close and bend * (log_decay - best) ** 2 < least):
        return best
    if not low < log_decay < high:
        return math.nan
    if abs(log_decay - best) < _LEAST_STEP and not close:
        room = max(high - best, best - low)
        return best + math.copysign(min(_LEAST_STEP, 0.3 * room), low + high - 2 * best)
    return log_decay
