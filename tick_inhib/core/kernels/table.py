"""A function that is given as a table, for a baseline or as a kernel's shape."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tick_inhib.core.util.typing import Floats


@dataclass(frozen=True, eq=False)
class Table:
    """A function of time that is linear on each of some cells of equal width, and may jump between.

    It is 0 before `start`. The last cell is cut off at `end`. From there on the function is
    `after`; or, if it is `cyclic`, it repeats with the period `end`.
    """

    start: float
    width: float
    end: float
    lefts: Floats  # the value at the start of each cell
    slopes: Floats
    after: float = 0.0
    cyclic: bool = False

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls(0.0, 1.0, 0.0, np.empty(0), np.empty(0), value)

    @classmethod
    def periodic(cls, rates: Floats, period: float) -> Self:
        """Constant on equal pieces of the period."""
        return cls(0.0, period / len(rates), period, rates, np.zeros(len(rates)), cyclic=True)

    @cached_property
    def segments(self) -> "Segments":
        """The cells, with one more for the time before them and one for the time after."""
        edges = self.start + self.width * np.arange(len(self.lefts))
        starts = np.concatenate([[0.0], edges, [self.end]])
        lefts = np.concatenate([[0.0], self.lefts, [self.after]])
        slopes = np.concatenate([[0.0], self.slopes, [0.0]])
        return Segments(starts, np.append(np.diff(starts), 0.0), lefts, slopes)

    @property
    def long_run_mean(self) -> float:
        return float(self.segments.integrals.sum() / self.end) if self.cyclic else self.after

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest value, counting 0 as one."""
        ends = self.segments.lefts, self.segments.rights
        return float(np.min(ends)), float(np.max(ends))


@dataclass(frozen=True, eq=False)
class Segments:
    """Straight lines that follow each other. The last is flat and endless, with a length of 0."""

    starts: Floats
    lengths: Floats
    lefts: Floats
    slopes: Floats

    @cached_property
    def rights(self) -> Floats:
        return self.lefts + self.slopes * self.lengths

    @property
    def integrals(self) -> Floats:
        return (self.lefts + self.rights) / 2 * self.lengths

    @property
    def positive_integrals(self) -> Floats:
        """The integral of the positive part of each: a trapezoid, a triangle or nothing."""
        low, high = np.minimum(self.lefts, self.rights), np.maximum(self.lefts, self.rights)
        crossing = (low < 0) & (high > 0)
        triangles = high**2 / np.where(crossing, 2 * (high - low), 1.0) * self.lengths
        return np.where(crossing, triangles, np.maximum(self.integrals, 0.0))


@dataclass(frozen=True)
class Tabulated:
    """The shape in a table that ends at 0. It need not be monotone, and serves `core.mixed`."""

    table: Table
    is_exponential = False

    @property
    def norm(self) -> float:
        return float(self.table.segments.integrals.sum())

    @cached_property
    def norms_by_sign(self) -> tuple[float, float]:
        positive = float(self.table.segments.positive_integrals.sum())
        return positive, min(self.norm - positive, 0.0)
