"""The likelihood of one receiver among any number of sources, decays and baseline pieces."""

import math
from typing import cast

import numpy as np

from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.likelihood import clipping
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.likelihood.features import Features, Scratch, allocate, compute_features
from tick_inhib.core.likelihood.gram import add_gram, padded
from tick_inhib.core.util.fastmath import BLOCK, log_product, split
from tick_inhib.core.util.jit import inline_always, jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers


class MultivariateDesign:
    """A `Design`. Below a positive `floor`, the log of the intensity goes on as a parabola."""

    _features: Features

    def __init__(self, likelihood: Likelihood, node: int, rate: float, floor: float) -> None:
        self._likelihood, self._rate, self._floor = likelihood, rate, floor
        self._timeline, arrivals = likelihood.timeline()
        self._arrivals, self._n_components = arrivals[node], 0
        self._rows = np.empty((2, BLOCK))  # the intensity at a page of events, and its inverse

    @property
    def integrals(self) -> Floats:
        return self._features.integrals

    def set_decays(self, decays: Floats) -> None:
        data, kernel = self._likelihood.data, self._likelihood.layout.kernel
        distinct, slots = cast(Exponential, kernel).group_weights(decays, data.n_nodes)
        if len(distinct) != self._n_components:
            self._allocate(len(distinct))
        self._features = self._features._replace(factors=self._likelihood.decay_factors(distinct))
        self._features.decays[:], self._features.slots[:] = distinct, slots
        compute_features(self._features, self._timeline, self._arrivals, data.counts, self._scratch)

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        features, buffers = self._features, self._buffers
        gradient[:], hessian[:] = 0.0, 0.0
        events = features.pages, self._arrivals.pieces, self._floor, self._rows, buffers.pages[0]
        value = _event_terms(*events, coeffs, gradient, hessian, order)
        if value == math.inf:
            return value
        integrals = features.integrals.copy()
        if self._likelihood.clip and coeffs.min() < 0:
            record = features, self._timeline, buffers, self._scratch
            clipping.subtract_clipped(*record, coeffs, integrals, hessian, order)
        # The compensator is homogeneous in the coefficients, so it is their product with its
        # gradient: the integrals of the features over the time at positive intensity.
        gradient += integrals
        return value + float(coeffs @ integrals)

    def _allocate(self, n_components: int) -> None:
        layout, n_events = self._likelihood.layout, len(self._arrivals.gaps)
        n_picks = BLOCK * n_components + 1 + self._likelihood.data.ties
        picks, multipliers = np.empty(n_picks, np.int64), np.empty((n_components + 1, n_picks))
        self._scratch = Scratch(np.zeros(layout.n_nodes + 1), picks, multipliers)
        self._features = allocate(self._timeline, n_events, n_components, layout, self._rate)
        n_rows = padded(layout.n_weights + layout.baseline.n_pieces)
        self._buffers = clipping.allocate(n_components, layout.n_nodes, n_rows)
        self._n_components = n_components


@vectorised
def _intensities(page: Floats, pieces: Integers, coeffs: Floats, floor: float, out: Floats) -> int:
    """Write the underlying intensity at a page of events; count those not above `floor`."""
    n_weights = page.shape[0]
    for k in range(out.size):
        out[k] = coeffs[n_weights]
    if coeffs.size > n_weights + 1:
        for k in range(out.size):
            out[k] = coeffs[n_weights + pieces[k]]
    for j in range(n_weights):
        row, weight = page[j], coeffs[j]
        for k in range(out.size):
            out[k] += weight * row[k]
    low = 0
    for k in range(out.size):
        low += not out[k] > floor
    return low


@vectorised
def _invert(intensities: Floats, floor: float, inverses: Floats) -> float:
    """Write the inverses and return the sum of the logs, of intensities raised to `floor`."""
    mantissas, exponents = 1.0, 0
    for k in range(intensities.size):
        intensity = max(intensities[k], floor)
        mantissa, exponent = split(intensity)
        mantissas *= mantissa
        exponents += exponent
        inverses[k] = 1.0 / intensity
    return log_product(mantissas, exponents)


@vectorised
def _subtract_products(page: Floats, inverses: Floats, gradient: Floats) -> float:
    """Take page @ inverses off `gradient`, and return the sum of the inverses."""
    for j in range(page.shape[0]):
        row, total = page[j], 0.0
        for k in range(inverses.size):
            total += row[k] * inverses[k]
        gradient[j] -= total
    total = 0.0
    for k in range(inverses.size):
        total += inverses[k]
    return total


@inline_always
def _add_curvature(
    page: Floats, pieces: Integers, inverses: Floats, size: int, scaled: Floats, hessian: Floats
) -> None:
    n_weights = page.shape[0]
    for j in range(n_weights):
        row, out = page[j], scaled[j]
        for k in range(inverses.size):
            out[k] = row[k] * inverses[k]
    for p in range(n_weights, size):
        out = scaled[p]
        for k in range(inverses.size):
            out[k] = inverses[k] if pieces[k] == p - n_weights else 0.0
    add_gram(scaled, inverses.size, hessian)


@jit_entry
def _event_terms(
    pages: Floats,
    all_pieces: Integers,
    floor: float,
    buffers: Floats,
    scaled: Floats,
    coeffs: Floats,
    gradient: Floats,
    hessian: Floats,
    order: int,
) -> float:
    """Minus the sum of the logs of the intensity at the events, and its derivatives."""
    n_weights, value = pages.shape[1], 0.0
    for n in range(pages.shape[0]):
        page, pieces = pages[n], all_pieces[n * BLOCK : (n + 1) * BLOCK]
        intensities, inverses = buffers[0, : pieces.size], buffers[1, : pieces.size]
        low = _intensities(page, pieces, coeffs, floor, intensities)
        if low and floor == 0.0:
            return math.inf
        value -= _invert(intensities, floor, inverses)
        if order > 1:
            _add_curvature(page, pieces, inverses, coeffs.size, scaled, hessian)
        for k in range(pieces.size if low else 0):
            shortfall = max(1.0 - intensities[k] / floor, 0.0)
            value += shortfall + 0.5 * shortfall**2
            inverses[k] *= 1.0 + shortfall
        total = _subtract_products(page, inverses, gradient)
        if coeffs.size == n_weights + 1:
            gradient[n_weights] -= total
        else:
            for k in range(pieces.size):
                gradient[n_weights + pieces[k]] -= inverses[k]
    return value
