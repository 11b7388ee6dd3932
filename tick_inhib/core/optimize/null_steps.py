"""Newton's method past the kinks of several decays: learn from each step that overshoots.

Such a step is not taken, as in bundle methods. The curvature that it met is added to the Hessian,
so that the next step turns aside, where a shorter one would stop at the same kink. A step that
gains little has met a kink too. It is taken, and learned from in the same way.
"""

import math
from collections.abc import Iterator

import numpy as np

from tick_inhib.core.likelihood.design import STEERING
from tick_inhib.core.optimize.kinks import Iterate, Point, Problem, towards
from tick_inhib.core.util.typing import Floats

_AT_END = 0.03  # the share of the Hessian where a null step ended that is added too
_KEPT = 0.7  # of what was added, after a step that is taken
_POOR = 0.5  # a step that gains under this share of what was predicted has met a kink
#: After a step that gains this many times what was predicted, only this share is kept.
_OVERCAUTIOUS, _RELAXED = 1.2, 0.25
_MOST_NULL = 40  # steps in a row; each shortens the next, which is then below rounding


def descend(problem: Problem, point: Point, tol: float) -> Iterator[Iterate]:
    """Each point from the one whose Hessian `problem` holds, until under `tol` is left to gain."""
    own, n_null = _pack(problem), 0
    added = np.zeros_like(own)
    while n_null < _MOST_NULL:
        _unpack(own + added, problem)
        target, fall, longest = problem.newton_step(point)
        if not n_null:
            yield Iterate(point.x, point.value, max(fall, tol))
        share = min(longest, 1.0, 2.0 ** (2 - n_null))
        if fall < tol and not n_null:  # the last step needs no Hessian
            trial = problem.evaluate(towards(point.x, target, share), 1)
            point = min(point, trial, key=lambda point: point.value)
            yield Iterate(point.x, point.value, fall)
            return
        trial = problem.evaluate(towards(point.x, target, share), STEERING)
        gain, predicted = point.value - trial.value, fall * share * (1 - share / 2)
        if gain > 0:
            added *= _KEPT if gain < _OVERCAUTIOUS * predicted else _RELAXED
        if -math.inf < gain < _POOR * predicted:
            added += _secant(point, trial, own.shape[1] - 1)
        if gain > 0:
            point, own, n_null = trial, _pack(problem), 0
            continue
        n_null += 1
        if trial.value < math.inf:
            added += _AT_END * _pack(problem)


def _pack(problem: Problem) -> Floats:
    """The Hessian's columns for the weights, and its diagonal as a last column."""
    size, n_weights = len(problem.work.target), problem.design.pages.shape[1]
    return np.column_stack([problem.hessian[:size, :n_weights], problem.hessian.diagonal()[:size]])


def _unpack(packed: Floats, problem: Problem) -> None:
    rows = np.arange(len(packed))
    problem.hessian[: len(packed), : packed.shape[1] - 1] = packed[:, :-1]
    problem.hessian[rows, rows] = packed[:, -1]


def _secant(start: Point, end: Point, n_weights: int) -> Floats:
    """The curvature of rank one that explains the gradient's change along a step, packed.

    Among the pieces, a diagonal that is no smaller stands for it.
    """
    change = end.gradient - start.gradient
    bend = change @ (end.x - start.x)
    vector = change / math.sqrt(bend) if bend > 0 else np.zeros(len(change))
    weights, pieces = vector[:n_weights], np.abs(vector[n_weights:])
    return np.column_stack(
        [np.outer(vector, weights), np.append(weights**2, pieces * pieces.sum())]
    )
