"""`Design`, the protocol of one receiver's objective, and the `Likelihood` that designs draw on."""

import functools
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.likelihood import features
from tick_inhib.core.likelihood.gram import padded
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Arrivals, Timeline, build_timeline
from tick_inhib.core.util.typing import Floats

#: An evaluation's `order` is 1 for the gradient, and 2 for the Hessian too. The third asks for
#: an approximate Hessian, which is enough to choose Newton's direction: on a long record, it takes
#: the zero crossings from a sample of the blocks.
STEERING = 3
#: The same, at a point so near the last one that the zero crossings' share of it may be kept.
NEARBY = 4


class Objective(Protocol):
    """What Newton's method needs of a convex function."""

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        """Return the value and write the gradient; from `order` 2, the Hessian's lower half too."""


class Design(Objective, Protocol):
    """Coefficients are the receiver's weights and then its baselines, in units of its mean rate.

    `univariate`, `multivariate` and `shape` each hold one, and `objective.Receiver` picks it.
    """

    @property
    def integrals(self) -> Floats:
        """The integral of each coefficient's feature over the time observed."""

    def set_decays(self, decays: Floats) -> None:
        """Compute the features for these decays, as `Kernel.decays_of` gives them."""


def in_features(evaluate: Callable[..., Any]) -> Callable[..., Any]:
    """Let a design's `evaluate`, which takes a level for each piece, take any baseline's features.

    Pieces may be very many, so `evaluate` then gets a narrow Hessian. It writes each piece's own
    curvature on the diagonal, or in the last column where the diagonal lies beyond that.
    """

    @functools.wraps(evaluate)
    def evaluated(
        design: Any, coeffs: Floats, gradient: Floats, hessian: Floats, order: int, *more: float
    ) -> Any:
        layout: Layout = design.layout
        if layout.baseline.features is None:
            return evaluate(design, coeffs, gradient, hessian, order, *more)
        levels, edge, size = layout.by_piece(coeffs), layout.n_weights, len(coeffs)
        slopes, bends = np.zeros(len(levels)), np.zeros((padded(len(levels)), padded(edge) + 1))
        result = evaluate(design, levels, slopes, bends, order, *more)
        gradient[:], pieces = layout.by_feature(slopes), np.arange(edge, len(levels))
        if order > 1:
            hessian[:size, :edge] = layout.by_feature(bends[: len(levels), :edge])
            own = bends[pieces, np.minimum(pieces, padded(edge))]
            hessian[edge:size, edge:size] = layout.baseline.products(own)
        return result

    return evaluated


class Likelihood:
    """Events and a model's shape, with what their receivers share.

    With `searching`, a design is used only until the next `set_decays` of any design in its thread.
    The decay factors are then overwritten, as fresh memory costs more than computing them.
    """

    def __init__(
        self,
        data: EventData,
        layout: Layout,
        clip: bool = True,
        n_threads: int = 1,
        searching: bool = False,
    ) -> None:
        self.data, self.layout, self.clip, self._n_threads = data, layout, clip, n_threads
        self._timeline: tuple[Timeline, list[Arrivals]] | None = None
        self._searching = searching
        self._last = threading.local() if searching else SimpleNamespace()
        self._lock = threading.Lock()

    def timeline(self) -> tuple[Timeline, list[Arrivals]]:
        with self._lock:
            if self._timeline is None:
                self._timeline = build_timeline(self.data, self.layout.baseline, self._n_threads)
            return self._timeline

    def decay_factors(self, decays: Floats) -> Floats:
        """The decay factor of every gap. The last are kept, as receivers often share decays."""
        key, factors = getattr(self._last, "factors", (b"", np.empty(0)))
        if key != decays.tobytes():
            timeline, _ = self.timeline()
            if not (self._searching and len(factors) == len(decays)):
                factors = np.empty((len(decays), len(timeline.times) - 1))
            features.fill_decay_factors(np.array(decays), timeline.times, timeline.joins, factors)
            self._last.factors = decays.tobytes(), factors
        return factors
