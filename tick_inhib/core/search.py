"""The global search for a decay, over the profile likelihood.

The profile has several local maxima, so the search covers the whole range that the data can
resolve with a logarithmic grid, and then refines the best peaks. On long records the grid is
first raced on samples: a decay drops out once it trails the best by three standard errors.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tick_inhib.core.events import EventData
from tick_inhib.core.newton import NodeSolver, Solution

_GRID_STEP = math.log(2.5)
_GRID_TOL = 0.05  # of the log-likelihood, while peaks are only being compared
_GAIN_TOL = 1e-7
_RACE_MARGIN = 3.0


def decay_range(data: EventData, smallest_gap: float, least: float) -> tuple[float, float]:
    """The slowest and fastest decays that the data can tell from their neighbours.

    A slower kernel is flat over the record. A faster one is gone before any event sees it, and
    can only act as a dead time just under the smallest gap.
    """
    slowest = max(1.0 / data.duration, 0.1 / max((data.ends - data.starts).tolist()), least)
    return slowest, min(max(10.0 / smallest_gap, 10.0 * slowest), 1e16 * slowest)


class Profile:
    """The best objective of some receivers that share a decay, by the log of that decay."""

    def __init__(self, solvers: list[NodeSolver], unit: float, tick: Callable[[], None]) -> None:
        self.solvers, self._unit, self._tick = solvers, unit, tick
        self.points: dict[float, tuple[float, list[Solution]]] = {}
        self.hints: Profile | None = None  # the same profile on a smaller sample
        self.improvements: list[list[Solution]] = []
        self._best = math.inf

    def __call__(self, place: float, tol: float = _GRID_TOL) -> float:
        decays = np.array([self._unit * math.exp(place)])
        near = self._nearest(place)
        solutions = [
            solver.solve(decays, near[n].coeffs if near else None, tol)
            for n, solver in enumerate(self.solvers)
        ]
        value = sum(solution.objective for solution in solutions)
        self.points[place] = value, solutions
        if value < self._best:
            self._best = value
            self.improvements.append(solutions)
        self._tick()
        return value

    def at(self, place: float) -> float:
        return self.points[place][0] if place in self.points else self(place)

    def _nearest(self, place: float) -> list[Solution] | None:
        """Solutions to start from."""
        known = min(self.points, key=lambda other: abs(other - place), default=math.inf)
        if abs(known - place) > 0.5 * _GRID_STEP and self.hints and place in self.hints.points:
            return self.hints.points[place][1]
        return self.points[known][1] if abs(known - place) < 1.5 * _GRID_STEP else None

    def null(self) -> float:
        """The objective without interaction."""
        return sum(solver.poisson_objective() for solver in self.solvers)


class Found(NamedTuple):
    solutions: list[Solution]
    gain: float  # over no interaction
    on_bound: bool
    spread: float  # the ratio of the fastest to the slowest decay that fits about as well


class Sample(NamedTuple):
    """The profile on a few windows of the record, and the slowest place that it can judge."""

    profile: Profile
    slowest: float


def search(profile: Profile, samples: Iterable[Sample], span: float, tol: float) -> Found:
    """Minimise `profile` over [0, span]. `samples` come smallest first."""
    grid = _grid(span, _GRID_STEP)
    peaks = _race(profile, samples, grid)
    best = min(map(profile.at, (grid[k] for k in peaks)))
    gain = max(profile.null() - best, 0.0)
    ends = []
    for k in sorted(peaks, key=lambda k: profile.at(grid[k]))[:4]:
        if profile.at(grid[k]) <= best + 0.3 * gain + 0.3:
            ends.append(_refine(profile, grid, _descend(profile, grid, k), tol))
    return _found(profile, min(ends, key=profile.at), grid)


def search_near(profile: Profile, place: float, span: float, tol: float) -> Found:
    """The local minimum that lies downhill from `place`."""
    grid = _grid(span, _GRID_STEP / 4)
    k = _descend(profile, grid, min(range(len(grid)), key=lambda k: abs(grid[k] - place)))
    return _found(profile, _refine(profile, grid, k, tol), grid)


def _grid(span: float, step: float) -> list[float]:
    n_steps = max(math.ceil(span / step - 1e-6), 2)
    return [span * k / n_steps for k in range(n_steps + 1)]


def _found(profile: Profile, place: float, grid: list[float]) -> Found:
    value, solutions = profile.points[place]
    close = [other for other, (found, _) in profile.points.items() if found < value + 2.0]
    spread = math.exp(max(close) - min(close))
    return Found(solutions, profile.null() - value, place in (grid[0], grid[-1]), spread)


def _race(profile: Profile, samples: Iterable[Sample], grid: list[float]) -> list[int]:
    """The grid points from which the whole record's best peak may be reached."""
    running: list[int] = []
    unjudged = len(grid)  # the points below this have not been tried on any sample
    for sample, slowest in samples:
        entering = [k for k in range(unjudged) if grid[k] >= slowest]
        if not entering and not running:
            continue
        running, unjudged = entering + running, unjudged - len(entering)
        sample.hints, profile.hints = profile.hints, sample
        values = {k: sample(grid[k]) for k in running}
        # Twice a gain in log-likelihood is a squared number of standard errors.
        null = sample.null()
        scores = {k: math.sqrt(2.0 * max(null - value, 0.0)) for k, value in values.items()}
        running = [k for k in running if scores[k] >= max(scores.values()) - _RACE_MARGIN]
    if profile.hints is not None:
        running = [*range(unjudged - 1, -1, -2)][::-1] + _dips(running, profile.hints, grid, 0.0)
        return _dips(running, profile, grid, 2.5 * _GRID_STEP)
    return _dips(list(range(len(grid))), profile, grid, 0.0)


def _dips(points: list[int], profile: Profile, grid: list[float], reach: float) -> list[int]:
    """The points that no neighbour among them beats."""
    values = [profile.at(grid[k]) for k in points]
    reach = max(reach, 1.01 * _GRID_STEP)
    return [
        k
        for n, k in enumerate(points)
        if not any(
            values[m] < values[n] and abs(grid[points[m]] - grid[k]) <= reach
            for m in (n - 1, n + 1)
            if 0 <= m < len(points)
        )
    ]


def _descend(profile: Profile, grid: list[float], k: int) -> int:
    while True:
        lowest = min(
            [k, max(k - 1, 0), min(k + 1, len(grid) - 1)], key=lambda n: profile.at(grid[n])
        )
        if lowest == k:
            return k
        k = lowest


def _refine(profile: Profile, grid: list[float], k: int, tol: float) -> float:
    """Close in on the minimum next to grid point k, by parabolas kept within a bracket."""
    low, high = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    tried = {place: profile.at(place) for place in (low, grid[k], high)}
    best = grid[k]
    if best in (low, high):
        inside = best + (0.01 if best == low else -0.01)
        tried[inside], tried[best] = profile(inside, tol), profile(best, tol)
        if tried[best] <= tried[inside]:
            return best
        best = inside
    for turn in range(60):
        a, b, c = sorted(tried, key=tried.__getitem__)[:3]
        slope = (tried[b] - tried[a]) / (b - a)
        bend = ((tried[c] - tried[a]) / (c - a) - slope) / (c - b)
        place = 0.5 * (a + b - slope / bend) if bend > 0 else math.nan
        close = max(abs(b - a), abs(c - a)) < 0.1
        if high - low < 1e-5 or (close and bend * (place - best) ** 2 < _GAIN_TOL):
            break
        if not low < place < high or turn % 6 == 5:
            place = best + 0.382 * max(low - best, high - best, key=abs)
        elif abs(place - best) < 0.01 and not close:
            place = best + math.copysign(
                min(0.01, 0.3 * max(high - best, best - low)), low + high - 2 * best
            )
        if place in tried:
            break
        tried[place] = profile(place, tol)
        if tried[place] < tried[best]:
            low, high = (best, high) if place > best else (low, best)
            best = place
        else:
            low, high = (low, place) if place > best else (place, high)
    if best == grid[k]:
        profile(best, tol)
    return best
