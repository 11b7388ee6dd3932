"""What is asked of a fit, and what comes of it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tick_inhib.core import parameters
from tick_inhib.core.arrays import Booleans, Floats
from tick_inhib.core.events import EventData
from tick_inhib.core.newton import Solution
from tick_inhib.core.objective import Layout
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.quadratic import Limits


@dataclass(frozen=True, eq=False)
class Settings:
    """What to fit. `decays` are numbers, None to estimate them, or "shared" for one in all."""

    decays: Any = None
    n_baselines: int = 1
    period_length: float | None = None
    summed: bool = False  # whether each kernel is a sum with a term per decay
    n_terms: int | None = None  # of a sum whose decays are estimated; None leaves it to BIC
    power_law: bool = False
    exponent: float | None = None  # of a power law; None estimates it
    mask: Booleans | None = None  # False where the adjacency is fixed at zero
    positive: bool = False
    limits: Limits | None = None  # per coefficient or one for all; penalties are per event
    slowest_decay: float = 0.0  # that a search may find
    clip: bool = True  # False for the approximate likelihood
    tol: float = 1e-5
    max_iter: int = 100
    n_threads: int = 1
    seeks_artefacts: bool = True  # False saves the time where no one reads the notes

    def __post_init__(self) -> None:
        parameters.check_tolerance(self.tol)
        for name in ("n_baselines", "n_terms", "max_iter", "n_threads"):
            if (value := getattr(self, name)) is not None:
                least = -math.inf if name == "n_threads" else 0
                object.__setattr__(self, name, parameters.whole_number(value, name, least))

    @property
    def estimates_decays(self) -> bool:
        return self.decays is None or isinstance(self.decays, str)

    def layout(self, n_nodes: int) -> Layout:
        n_terms = None
        if self.summed:
            n_terms = (self.n_terms or 1) if self.estimates_decays else len(self.decays)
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
