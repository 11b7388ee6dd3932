"""What comes of a fit."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.decay_search import DecaySearch
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.optimize.node_solver import Solution
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Booleans, Document, Floats, Progress


class Method(enum.Enum):
    """What a fit minimised. The values are only for display."""

    EXACT = "exact likelihood"
    PENALISED = "penalised likelihood"
    APPROXIMATE = "approximate likelihood"
    LEAST_SQUARES = "least squares"
    NUCLEAR = "likelihood with a nuclear penalty"


class NodeResult(NamedTuple):
    """What the solver found for one receiver."""

    solution: Solution
    path: list[Solution]  # the points on the way there
    search: DecaySearch | None = None  # None if its decay was given


class Fitted(ABC):
    """What the result of every kind of fit offers."""

    process: SignedHawkes
    data: EventData
    warnings: list[Warning]
    if TYPE_CHECKING:  # each is a field of one kind of fit, and computed by the other

        @property
        def converged(self) -> bool: ...
        @property
        def n_parameters(self) -> float: ...

    @abstractmethod
    def refit(self, data: EventData, progress: Progress = None, **changes: Any) -> Self:
        """Fit other events as these were fitted. Every kind takes `n_threads` and `checked`."""

    @abstractmethod
    def to_dict(self) -> Document:
        """The stored form."""

    @cached_property
    def log_likelihood(self) -> float:
        return self.process.evaluator.log_likelihood(self.data)

    @property
    def coeffs(self) -> Floats:
        return np.concatenate([self.process.baseline.ravel(), self.process.adjacency.ravel()])

    @property
    def poisson_log_likelihood(self) -> float:
        """That of constant rates without interaction."""
        counts = self.data.predicted[self.data.predicted > 0]
        return float(counts @ (np.log(counts / self.data.duration) - 1))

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


@dataclass(frozen=True, eq=False)
class Fit(Fitted):
    """A fitted process, with what is needed to judge it."""

    process: SignedHawkes
    data: EventData
    settings: Settings
    free: Booleans  # the coefficients that were estimated
    converged: bool
    warnings: list[Warning]
    method: Method
    nodes: list[NodeResult] = field(repr=False)  # empty if another solver found the coefficients
    known_log_likelihood: float | None
    by_chance: list[int]  # the nodes whose effects a search may have found in noise
    #: `fitting.fit`, which imports this module and sets it once the search is over.
    procedure: Callable[..., Self] | None = None

    def refit(self, data: EventData, progress: Progress = None, **changes: Any) -> Self:
        """The `changes` may be any of the settings."""
        if self.procedure is None or self.method not in (Method.EXACT, Method.PENALISED):
            raise ValueError(
                "fitting again, as the bootstrap does, needs a fit by the exact likelihood; "
                f"this one used {self.method.value}"
            )
        return self.procedure(data, replace(self.settings, **changes), None, progress)

    @cached_property
    def log_likelihood(self) -> float:
        """The exact one, whatever was maximised."""
        if self.known_log_likelihood is not None:
            return self.known_log_likelihood
        return self.process.evaluator.log_likelihood(self.data)

    @property
    def layout(self) -> Layout:
        parameters = self.process.parameters
        return Layout(self.data.n_nodes, parameters.kernel, parameters.baseline)

    @property
    def free_weights(self) -> Booleans:
        """The weights that were estimated; shape (D, D, U)."""
        n_nodes = self.data.n_nodes
        return self.free[self.process.baseline.size :].reshape(n_nodes, n_nodes, -1)

    @property
    def n_parameters(self) -> int:
        """Those estimated; weights that a penalty or a bound has set to zero do not count."""
        p, settings = self.process.parameters, self.settings
        n_decays = int(settings.shares_decay)
        if settings.decays is None:
            n_decays = p.kernel.n_decays(int(p.weights.any(axis=(1, 2)).sum()))
        return int(p.rates.size + np.count_nonzero(p.weights) + n_decays + settings.estimates_shape)

    def to_dict(self) -> Document:
        """The stored form. Of the solver's work it keeps the paths, for the learner's history."""
        names = "process", "free", "converged", "warnings", "known_log_likelihood", "by_chance"
        return {name: getattr(self, name) for name in names} | {
            "data": self.data.to_dict(),
            "settings": self.settings.to_dict(),
            "method": self.method.name,
            "paths": [list(map(tuple, node.path)) for node in self.nodes],
        }

    @classmethod
    def from_dict(cls, values: Document, procedure: Callable[..., Self]) -> Self:
        fields = dict(values)
        fields["data"] = EventData.from_dict(values["data"])
        fields["settings"] = Settings.from_dict(values["settings"])
        fields["method"] = Method[values["method"]]
        paths = [[Solution(*point) for point in path] for path in fields.pop("paths")]
        return cls(**fields, nodes=[NodeResult(p[-1], p) for p in paths], procedure=procedure)
