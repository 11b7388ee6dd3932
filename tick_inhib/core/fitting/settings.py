"""What is asked of a fit."""

from dataclasses import astuple, dataclass, field, replace
from typing import Any, Self

from tick_inhib.core.data.events import EventData
from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.kernels.baseline import Baseline, as_baseline
from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.optimize.active_set import Limits
from tick_inhib.core.util.typing import Booleans, Document
from tick_inhib.core.util.validation import check_tolerance, whole_number


@dataclass(frozen=True, eq=False)
class Settings:
    """What to fit. `decays` are numbers, None to estimate them, or "shared" for one in all."""

    decays: Any = None
    baseline: Baseline = field(default_factory=Baseline)
    kernel: Kernel = field(default_factory=Exponential)
    fixed_shape: bool = False  # whether the kernel's shape parameter is given
    mask: Booleans | None = None  # False where the adjacency is fixed at zero
    positive: bool = False
    limits: Limits | None = None  # per coefficient or one for all; penalties are per event
    penalises_baseline: bool = True
    slowest_decay: float = 0.0  # that a search may find
    clip: bool = True  # False for the approximate likelihood
    tol: float = 1e-5
    max_iter: int = 100
    n_threads: int = 1
    checked: bool = True  # False skips the fit checks, where no one would read their warnings

    def __post_init__(self) -> None:
        check_tolerance(self.tol)
        object.__setattr__(self, "max_iter", whole_number(self.max_iter, "max_iter", 0))
        object.__setattr__(self, "n_threads", whole_number(self.n_threads, "n_threads"))

    @property
    def estimates_decays(self) -> bool:
        return are_estimated(self.decays)

    @property
    def shares_decay(self) -> bool:
        """Whether one decay is estimated for all receivers."""
        return isinstance(self.decays, str)

    @property
    def estimates_shape(self) -> bool:
        return self.kernel.shape_parameter is not None and not self.fixed_shape

    @property
    def penalised(self) -> bool:
        return self.limits is not None and bool(self.limits.lasso.any() or self.limits.ridge.any())

    def layout(self, n_nodes: int) -> Layout:
        kernel = self.kernel if self.estimates_decays else self.kernel.with_decays(self.decays)
        return Layout(n_nodes, kernel, self.baseline)

    def coefficient_limits(self, data: EventData) -> Limits:
        """The settings as limits on the summed log-likelihood, with empty nodes held at zero."""
        layout = self.layout(data.n_nodes)
        limits = Limits.none(layout.n_coeffs)
        if self.limits is not None:
            for values, given in zip(limits, self.limits.scaled(data.n_events), strict=True):
                values[:] = given
        lowest_baseline, lowest = layout.split(limits.lower)
        _, highest = layout.split(limits.upper)
        lowest_baseline[:] = 0.0
        if not self.penalises_baseline:
            layout.split(limits.lasso)[0][:] = layout.split(limits.ridge)[0][:] = 0.0
        if self.positive:
            lowest[:] = 0.0
        if self.mask is not None:
            if self.mask.shape not in (layout.adjacency_shape, layout.adjacency_shape[:2]):
                raise ValueError(
                    f"mask has shape {self.mask.shape}, but the events have {data.n_nodes} node(s)"
                )
            lowest[~self.mask] = highest[~self.mask] = 0.0
        if not data.predicted.all():
            lowest[data.predicted == 0] = highest[data.predicted == 0] = 0.0
            lowest[:, data.counts == 0] = highest[:, data.counts == 0] = 0.0
        return limits

    def to_dict(self) -> Document:
        return vars(self) | {
            "baseline": astuple(self.baseline),
            "kernel": self.kernel.to_dict(),
            "limits": self.limits and tuple(self.limits),
        }

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        baseline, kernel = as_baseline(*values["baseline"]), Kernel.from_dict(values["kernel"])
        limits = values["limits"] and Limits(*values["limits"])
        return replace(cls(**values), baseline=baseline, kernel=kernel, limits=limits)


def are_estimated(decays: object) -> bool:
    """Whether a `decays` argument asks for them to be estimated."""
    return decays is None or isinstance(decays, str)
