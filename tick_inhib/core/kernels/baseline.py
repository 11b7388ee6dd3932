"""`Baseline`: how a node's baseline varies with time.

A baseline is constant on each of a number of *pieces*. The classes here say which piece holds at
each time, and which *features* the piece has. Its level is the sum of those, each times a
coefficient, just as the kernels are sums of features times weights.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.validation import as_floats

#: The pieces as compiled code gets them: None for a constant baseline, the width of a piece for a
#: periodic one, and the times of the steps for a stepwise one. Only `intensity/state.py` looks
#: inside it.
Grid = float | Floats | None
#: Each edge of a piece costs as much as a block of events.
MAX_EDGES = 5_000_000


@dataclass(frozen=True)
class Baseline:
    """A constant baseline, and the protocol of the others."""

    n_pieces: int = 1
    period: float | None = None
    step_times: tuple[float, ...] | None = None

    @property
    def grid(self) -> Grid:
        return None

    @property
    def features(self) -> Floats | None:
        """A row of features for each piece, such as the values of covariates.

        None stands for the identity, in which each piece has a rate of its own. The methods below
        then cost next to nothing. The clip needs levels that are not negative.
        """
        return None

    @property
    def n_features(self) -> int:
        """The number of one node's coefficients."""
        return self.n_pieces if self.features is None else self.features.shape[1]

    def levels(self, coeffs: Floats) -> Floats:
        """The level on each piece, from the coefficients along the last axis."""
        return coeffs if self.features is None else coeffs @ self.features.T

    def sums(self, by_piece: np.ndarray) -> Floats:
        """Each feature's sum against some weights, which have a row for each piece."""
        return by_piece if self.features is None else self.features.T @ by_piece

    def products(self, by_piece: Floats) -> Floats:
        """The sum of each product of two features, against a weight for each piece."""
        if self.features is None:
            return np.diag(by_piece)
        return self.sums(by_piece[:, None] * self.features)

    def pieces(self, times: Floats) -> Integers:
        """The piece that holds at each time."""
        return np.zeros(times.shape, dtype=np.int32)

    def n_edges(self, duration: float) -> float:
        """About how often the piece changes in so much time."""
        return 0.0

    def edges(self, start: float, end: float) -> Floats:
        """The times after `start` and up to `end` at which a new piece begins."""
        return np.empty(0)


@dataclass(frozen=True)
class PeriodicBaseline(Baseline):
    """Pieces of equal width that repeat with the period, counted from time 0."""

    @property
    def grid(self) -> float:
        assert self.period is not None
        return float(self.period / self.n_pieces)

    def pieces(self, times: Floats) -> Integers:
        return (self._pieces_since_zero(times) % self.n_pieces).astype(np.int32)

    def n_edges(self, duration: float) -> float:
        return duration / self.grid

    def edges(self, start: float, end: float) -> Floats:
        low, high = self._pieces_since_zero(np.array([start, end]))
        return np.arange(low + 1, high + 1) * self.grid

    def _pieces_since_zero(self, times: Floats) -> Floats:
        """Rounded exactly as the compiled `piece_at` rounds."""
        numbers = np.floor(times / self.grid)
        return numbers + ((numbers + 1) * self.grid <= times)


@dataclass(frozen=True)
class StepBaseline(Baseline):
    """A new piece begins at each of `step_times`. The first and the last have no other end."""

    @property
    def grid(self) -> Floats:
        return np.array(self.step_times)

    def pieces(self, times: Floats) -> Integers:
        return np.searchsorted(self.grid, times, "right").astype(np.int32)

    def n_edges(self, duration: float) -> float:
        return self.n_pieces - 1

    def edges(self, start: float, end: float) -> Floats:
        return self.grid[slice(*self.pieces(np.array([start, end])))]


def as_baseline(
    n_baselines: int, period_length: float | None, step_times: ArrayLike | None = None
) -> Baseline:
    """The baseline that tick's two arguments ask for, or the one with steps at `step_times`."""
    if step_times is not None:
        return _stepwise(n_baselines, period_length, as_floats(step_times, "step_times").ravel())
    if n_baselines <= 0 or n_baselines != int(n_baselines):
        raise ValueError(f"n_baselines must be positive and whole, got {n_baselines}")
    if n_baselines > 1 and period_length is None:
        raise ValueError("period_length must be given if multiple baselines are used")
    if period_length is not None and not 0 < period_length < math.inf:
        raise ValueError(f"period_length must be positive and finite, got {period_length}")
    return PeriodicBaseline(int(n_baselines), period_length) if n_baselines > 1 else Baseline()


def _stepwise(n_pieces: int, period_length: float | None, times: Floats) -> Baseline:
    if period_length is not None:
        raise ValueError("a baseline is periodic or stepwise: give period_length or step_times")
    if len(times) != n_pieces - 1:
        raise ValueError(
            f"{len(times)} step time(s) need a baseline with {len(times) + 1} columns, "
            f"and it has {n_pieces}"
        )
    if (np.diff(times) <= 0).any():
        raise ValueError(f"step_times must increase, got {times.tolist()}")
    return StepBaseline(n_pieces, None, tuple(times.tolist())) if len(times) else Baseline()
