"""What is asked of a fit."""

import math
from dataclasses import dataclass
from typing import Any

from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.optimize.active_set import Limits
from tick_inhib.core.util.typing import Booleans
from tick_inhib.core.util.validation import check_tolerance, whole_number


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
        check_tolerance(self.tol)
        for name in ("n_baselines", "n_terms", "max_iter", "n_threads"):
            if (value := getattr(self, name)) is not None:
                least = -math.inf if name == "n_threads" else 0
                object.__setattr__(self, name, whole_number(value, name, least))

    @property
    def estimates_decays(self) -> bool:
        return self.decays is None or isinstance(self.decays, str)

    def layout(self, n_nodes: int) -> Layout:
        n_terms = None
        if self.summed:
            n_terms = (self.n_terms or 1) if self.estimates_decays else len(self.decays)
        return Layout(n_nodes, n_terms, self.n_baselines, self.period_length)
