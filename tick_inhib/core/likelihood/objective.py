"""The negative log-likelihood as one convex problem per receiving node."""

import math
import threading
from typing import Any

import numpy as np
from numba.extending import overload

from tick_inhib.core.data.events import EventData
from tick_inhib.core.intensity.components import piece_width
from tick_inhib.core.likelihood import features, multivariate, univariate
from tick_inhib.core.likelihood.gram import padded
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.timeline import Arrivals, Timeline, build_timeline
from tick_inhib.core.util.jit import OPTIONS
from tick_inhib.core.util.typing import Floats


def evaluate_design(
    design: Any, coeffs: Floats, gradient: Floats, hessian: Floats, order: int
) -> float:
    """The negative log-likelihood and its gradient; at `order` 2, its Hessian's lower half too."""
    return float(design.evaluate(coeffs, gradient, hessian, order))


@overload(evaluate_design, jit_options=OPTIONS, strict=False)
def _compiled_evaluate_design(*_: Any) -> Any:
    """Compiled code only ever holds a `UnivariateDesign`."""
    return lambda design, coeffs, gradient, hessian, order: univariate.evaluate(
        design, coeffs, gradient, hessian
    )


class Likelihood:
    """Events and a model's shape, with what their receivers share."""

    def __init__(
        self, data: EventData, layout: Layout, clip: bool = True, n_threads: int = 1
    ) -> None:
        self.data, self.layout, self.clip, self._n_threads = data, layout, clip, n_threads
        self._timeline: tuple[Timeline, list[Arrivals]] | None = None
        self._factors: tuple[bytes, Floats] | None = None
        self._lock = threading.Lock()

    @property
    def is_univariate(self) -> bool:
        layout, data = self.layout, self.data
        return layout.n_weights == layout.n_baselines == 1 and not (data.ties or data.conditioned)

    def timeline(self) -> tuple[Timeline, list[Arrivals]]:
        with self._lock:
            if self._timeline is None:
                n_pieces = self.layout.n_baselines
                width = piece_width(n_pieces, self.layout.period_length)
                self._timeline = build_timeline(self.data, n_pieces, width, self._n_threads)
            return self._timeline

    def decay_factors(self, decays: Floats) -> Floats:
        """The fade over every gap. The last ones are kept, as receivers often share decays."""
        known, times = self._factors, self.timeline()[0].times
        if known is None or known[0] != decays.tobytes():
            known = decays.tobytes(), np.empty((len(decays), len(times) - 1))
            features.fill_decay_factors(np.array(decays), times, known[1])
            self._factors = known
        return known[1]


class Receiver:
    """One node's share of the negative log-likelihood, at decays set by `set_decays`.

    `design` works on coefficients free of the unit of time: the user's, times `scale`. Its
    value is the node's negative log-likelihood less `offset`. With a `floor` (in units of the
    node's mean rate) the log goes on as a parabola below it, so that the value stays finite.
    The faster solo design, used where it applies unless `general`, returns infinity there.
    """

    design: Any

    def __init__(
        self, likelihood: Likelihood, node: int, floor: float = 0.0, general: bool = False
    ) -> None:
        data, layout = likelihood.data, likelihood.layout
        self.likelihood, self.node, self.floor = likelihood, node, floor
        self.n_events = int(data.predicted[node])
        self.rate = max(self.n_events, 1) / data.duration
        self.offset = -self.n_events * math.log(self.rate)
        self.scale = np.full(layout.n_weights + layout.n_baselines, 1.0 / self.rate)
        self.design = None
        if likelihood.is_univariate and not general:
            self.design = univariate.build(data, self.rate, likelihood.clip, floor)

    def set_decays(self, decays: Floats) -> None:
        """Set the decays, as `Layout.decays_of` gives them."""
        if isinstance(self.design, univariate.UnivariateDesign):
            self.design.decays[0] = decay = decays[0]
            self.scale[0] = decay / self.rate
            univariate.compute_features(self.design)
            return
        likelihood, layout = self.likelihood, self.likelihood.layout
        sources = np.arange(layout.n_nodes)
        if layout.n_terms:
            order = np.argsort(decays, kind="stable")
            distinct, slots = decays[order], order[:, None] + sources * layout.n_terms
            self.scale[: layout.n_weights] = np.tile(decays, layout.n_nodes) / self.rate
        else:
            distinct = np.unique(decays) if len(decays) > 1 else decays
            slots = np.where(distinct[:, None] == decays, sources, -1)
            self.scale[: layout.n_weights] = decays / self.rate
        if self.design is None or self.design.features.slots.shape != slots.shape:
            timeline, arrivals = likelihood.timeline()
            self.design = multivariate.build(
                likelihood.data,
                timeline,
                arrivals[self.node],
                (len(slots), layout.n_nodes, layout.n_weights),
                layout.n_baselines,
                self.rate,
                likelihood.clip,
            )._replace(floor=self.floor)
        self.design = design = self.design._replace(
            features=self.design.features._replace(factors=likelihood.decay_factors(distinct))
        )
        design.features.decays[:], design.features.slots[:] = distinct, slots
        counts = likelihood.data.counts
        features.compute_features(
            design.features, design.timeline, design.arrivals, counts, design.scratch
        )

    def spans(self) -> Floats:
        """The time observed in each baseline piece, in the design's units."""
        holder = (
            self.design
            if isinstance(self.design, univariate.UnivariateDesign)
            else self.design.features
        )
        return holder.integrals[self.likelihood.layout.n_weights :]

    def poisson(self) -> Floats:
        """The best coefficients without interaction, which no event contradicts."""
        layout = self.likelihood.layout
        coeffs = np.zeros(len(self.scale))
        if layout.n_baselines == 1:
            coeffs[-1] = min(self.n_events, 1)
        else:
            counts = np.bincount(self.design.arrivals.pieces, minlength=layout.n_baselines)
            spans = self.spans()
            coeffs[layout.n_weights :] = counts / np.where(spans > 0, spans, 1.0)
        return coeffs

    def evaluate(self, coeffs: Floats, order: int = 1) -> tuple[float, Floats, Floats]:
        """The value, gradient and (at `order` 2) Hessian, for coefficients in the user's units."""
        size = len(coeffs)
        rows = padded(size) if order == 2 else 2
        gradient, hessian = np.empty(size), np.zeros((rows, rows))
        value = self.design.evaluate(coeffs * self.scale, gradient, hessian, order)
        if order == 2:
            lower = np.tril(hessian[:size, :size])
            hessian = (lower + np.tril(lower, -1).T) * np.outer(self.scale, self.scale)
        return value + self.offset, gradient * self.scale, hessian
