"""What comes of a fit."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.optimize.newton import Solution
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Booleans, Floats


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
        return self.process._log_likelihood(self.data)

    @property
    def coeffs(self) -> Floats:
        return np.concatenate([self.process.baseline.ravel(), self.process.adjacency.ravel()])

    @property
    def layout(self) -> Layout:
        return replace(self.settings, decays=self.process.decays).layout(self.data.n_nodes)

    @property
    def poisson_log_likelihood(self) -> float:
        """That of constant rates without interaction."""
        counts = self.data.predicted[self.data.predicted > 0]
        return float(counts @ (np.log(counts / self.data.duration) - 1))

    @property
    def n_parameters(self) -> int:
        """Those estimated; weights that a penalty or a bound has set to zero do not count."""
        acting = self.process.adjacency.reshape(self.data.n_nodes, -1).any(axis=1)
        n_decays = self.process.decays.size if self.settings.estimates_decays else 0
        if self.settings.decays is None and not self.settings.summed:
            n_decays = int(acting.sum())
        n_decays += self.settings.power_law and self.settings.exponent is None
        return int(self.process.baseline.size + np.count_nonzero(self.process.adjacency) + n_decays)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.data.predicted.sum()) * self.n_parameters - 2 * self.log_likelihood

    def was_fitted_on(self, data: EventData) -> bool:
        mine, theirs = (
            [times for nodes in d.realizations for times in nodes] for d in (self.data, data)
        )
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))
