"""The global search for a decay, over the profile likelihood.

The profile has several local maxima, so the search covers the whole range that the data can
resolve with a logarithmic grid, and then refines the best peaks. On long records the grid is
first raced on samples: a decay drops out once it trails the best by three standard errors.

A *place* is the log of a decay over the slowest one, and a *value* is an objective to minimise.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.optimize.newton import NodeSolver, Solution

_GRID_STEP, _RACE_STEP = math.log(2.5), math.log(4.0)
_GRID_TOL = 0.5  # of the log-likelihood, before a last Newton step, while peaks are being compared
_GAIN_TOL = 1e-7
_MARGIN = 3.0  # standard errors


def decay_range(data: EventData, smallest_gap: float, least: float) -> tuple[float, float]:
    """The slowest and fastest decays that the data can tell from their neighbours.

    A slower kernel is flat over the record. A faster one is gone before any event sees it, and
    can only act as a dead time just under the smallest gap.
    """
    slowest = max(1.0 / data.duration, 0.1 / max((data.ends - data.starts).tolist()), least)
    return slowest, min(max(10.0 / smallest_gap, 10.0 * slowest), 1e16 * slowest)


class Profile:
    """The best value of some receivers that share a decay, by place."""

    def __init__(self, solvers: list[NodeSolver], unit: float, tick: Callable[[], None]) -> None:
        self.solvers, self._unit, self._tick = solvers, unit, tick
        self.points: dict[float, tuple[float, list[Solution]]] = {}
        self.hints: Profile | None = None  # the same profile on a smaller sample
        self.improvements: list[list[Solution]] = []
        self.best = self._bar = math.inf
        self._null: float | None = None

    def solve(self, place: float, tol: float, bar: float = math.inf) -> float:
        """The value, unless it is sure to end above `bar`; then some value above that."""
        decays, near = np.array([self._unit * math.exp(place)]), self._nearest(place)
        solutions = [
            solver.solve(decays, near[n].coeffs if near else None, tol, bar=bar)
            for n, solver in enumerate(self.solvers)
        ]
        value = sum(solution.objective for solution in solutions)
        self.points[place] = value, solutions
        if value < self.best:
            self.best = value
            self.improvements.append(solutions)
            # Twice a gain in log-likelihood is a squared number of standard errors.
            score = math.sqrt(2.0 * max(self.null() - value, 0.0))
            self._bar = (
                self.null() - max(score - _MARGIN, 0.0) ** 2 / 2 if score > _MARGIN else math.inf
            )
        self._tick()
        return value

    def at(self, place: float) -> float:
        """The value as it is known, or well enough to compare peaks."""
        if place in self.points:
            return self.points[place][0]
        tol = _GRID_TOL + (1e-3 * (self.null() - self.best) if self.points else 0.0)
        return self.solve(place, tol, self._bar if len(self.solvers) == 1 else math.inf)

    def keeps_up(self, place: float) -> bool:
        return self.at(place) <= self._bar

    def null(self) -> float:
        """The value without interaction."""
        if self._null is None:
            self._null = sum(solver.poisson_objective() for solver in self.solvers)
        return self._null

    def _nearest(self, place: float) -> list[Solution] | None:
        """Solutions to start from."""
        for profile, reach in ((self, 0.4), (self.hints, 0.7), (self, 1.5)):
            if profile and profile.points:
                known = min(profile.points, key=lambda other: abs(other - place))
                if abs(known - place) < reach:
                    return profile.points[known][1]
        return None


class Found(NamedTuple):
    solutions: list[Solution]
    gain: float  # over no interaction
    on_bound: bool
    spread: float  # the ratio of the fastest to the slowest decay that fits about as well


class Sample(NamedTuple):
    """The profile on a few windows of the record, and the slowest place that it can judge."""

    profile: Profile
    slowest: float


def search(
    profile: Profile, samples: Iterable[Sample], span: float, usual: float, tol: float
) -> Found:
    """Minimise `profile` over [0, span]. `samples` come smallest first.

    Places near `usual` are tried first: a good value early lets hopeless places be dropped soon.
    """
    starts = _race(profile, samples, _grid(span, _RACE_STEP), usual)
    if not starts:
        grid = _grid(span, _GRID_STEP)
        for place in sorted(grid, key=lambda place: abs(place - usual)):
            profile.at(place)
        starts = [(grid[k], grid[1]) for k in _dips(profile, grid, range(len(grid)))]
    starts.sort(key=lambda start: profile.at(start[0]))
    worst = profile.best + 0.4 * max(profile.null() - profile.best, 0.0) + 0.3
    ends = [
        _refine(profile, *start, span, tol) for start in starts[:4] if profile.at(start[0]) <= worst
    ]
    return _found(profile, min(ends, key=profile.at), span)


def search_near(profile: Profile, place: float, span: float, tol: float) -> Found:
    """The local minimum that lies downhill from `place`."""
    return _found(profile, _refine(profile, min(max(place, 0.0), span), 0.1, span, tol, 1.0), span)


def _grid(span: float, step: float) -> list[float]:
    n_steps = max(math.ceil(span / step - 1e-6), 2)
    return [span * (k / n_steps) for k in range(n_steps + 1)]


def _found(profile: Profile, place: float, span: float) -> Found:
    value, solutions = profile.points[place]
    close = [other for other, (found, _) in profile.points.items() if found < value + 2.0]
    return Found(
        solutions, profile.null() - value, place in (0.0, span), math.exp(max(close) - min(close))
    )


def _race(
    profile: Profile, samples: Iterable[Sample], grid: list[float], usual: float
) -> list[tuple[float, float]]:
    """Places from which the whole record's best peak may be reached, each with a first step."""
    running: list[int] = []
    unjudged = len(grid)  # the points below this have not been tried on any sample
    for sample, slowest in samples:
        entering = [k for k in range(unjudged) if grid[k] >= slowest]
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
    for k in sorted(_dips(last, grid, running), key=lambda k: last.at(grid[k])):
        place, step = grid[k], grid[1]
        if unjudged < k < len(grid) - 1 and last.null() - last.at(place) > 50:
            place, step = _refine(last, place, step, grid[-1], _GRID_TOL, enough=0.1), 0.03
        profile.at(place)
        starts.append((place, step))
    slow = list(range(unjudged - 1, -1, -2))[::-1]
    return starts + [(grid[k], grid[1]) for k in _dips(profile, grid, slow, 2)]


def _dips(profile: Profile, grid: list[float], points: Iterable[int], reach: int = 1) -> list[int]:
    """The grid points that no neighbour among them beats."""
    values = {k: profile.at(grid[k]) for k in points}
    return [
        k
        for k, value in values.items()
        if value <= min(values.get(k + s, value) for s in (-reach, reach))
    ]


def _bracket(
    profile: Profile, place: float, step: float, span: float, growth: float
) -> list[float]:
    """Walk downhill to three places whose middle one is lowest. At a bound, two are the same."""

    def beside(centre: float, move: float) -> float:
        wanted = min(max(centre + move, 0.0), span)
        return next((known for known in profile.points if abs(known - wanted) < 1e-9), wanted)

    behind, ahead = beside(place, -step), beside(place, step)
    if profile.at(ahead) >= profile.at(place):
        behind, ahead, step = ahead, behind, -step
    while ahead != place and profile.at(ahead) < profile.at(place):
        step *= growth if abs(step) < 0.5 else 1.0
        behind, place, ahead = place, ahead, beside(ahead, step)
    return sorted([behind, place, ahead])


def _refine(
    profile: Profile,
    place: float,
    step: float,
    span: float,
    tol: float,
    growth: float = 2.5,
    enough: float = _GAIN_TOL,
) -> float:
    """Close in on the minimum downhill from `place`, by parabolas kept within a bracket."""
    low, best, high = rough = _bracket(profile, place, step, span, growth)
    tried = {known: profile.at(known) for known in rough}
    if best in (low, high):
        inside = best + (0.01 if best == low else -0.01)
        tried[best], tried[inside] = profile.solve(best, tol), profile.solve(inside, tol)
        if tried[best] <= tried[inside]:
            return best
        best = inside
    for turn in range(60):
        a, b, c = sorted(tried, key=tried.__getitem__)[:3]
        slope = (tried[b] - tried[a]) / (b - a)
        bend = ((tried[c] - tried[a]) / (c - a) - slope) / (c - b)
        place = 0.5 * (a + b - slope / bend) if bend > 0 else math.nan
        close = max(abs(b - a), abs(c - a)) < 0.1 or (enough > _GAIN_TOL and turn > 0)
        if high - low < 1e-5 or (close and bend * (place - best) ** 2 < enough):
            break
        if not low < place < high or turn % 6 == 5:
            place = best + 0.382 * max(low - best, high - best, key=abs)
        elif abs(place - best) < 0.01 and not close:
            room = max(high - best, best - low)
            place = best + math.copysign(min(0.01, 0.3 * room), low + high - 2 * best)
        if place in tried:
            break
        tried[place] = profile.solve(place, tol)
        if tried[place] < tried[best]:
            low, high = (best, high) if place > best else (low, best)
            best = place
        else:
            low, high = (low, place) if place > best else (place, high)
    if best in rough:
        profile.solve(best, tol)
    return best
