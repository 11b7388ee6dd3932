"""The likelihood of one receiver among any number of sources, decays and baseline pieces."""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.likelihood import clipping
from tick_inhib.core.likelihood import features as features_module
from tick_inhib.core.likelihood.clipping import ClippingBuffers, subtract_clipped
from tick_inhib.core.likelihood.features import Features, Scratch
from tick_inhib.core.likelihood.gram import add_gram, padded
from tick_inhib.core.likelihood.timeline import Arrivals, Timeline
from tick_inhib.core.util.fastmath import BLOCK, log_product, split
from tick_inhib.core.util.jit import inline_always, jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers


class MultivariateDesign(NamedTuple):
    timeline: Timeline
    arrivals: Arrivals
    features: Features
    scratch: Scratch
    clipping_buffers: ClippingBuffers
    buffers: Floats  # (2, BLOCK): the intensity at a page of events, and one over it
    clip: bool  # False for the approximate likelihood, which lets the intensity go negative
    floor: float  # below this intensity the log goes on as a parabola; 0 keeps the log

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        features, clipping_buffers = self.features, self.clipping_buffers
        gradient[:], hessian[:] = 0.0, 0.0
        events = (
            features.pages,
            self.arrivals.pieces,
            self.floor,
            self.buffers,
            clipping_buffers.pages[0],
        )
        value = _event_terms(*events, coeffs, gradient, hessian, order)
        if value == math.inf:
            return value
        integrals = features.integrals.copy()
        if self.clip and coeffs.min() < 0:
            subtract_clipped(
                features,
                self.timeline,
                clipping_buffers,
                self.scratch,
                coeffs,
                integrals,
                hessian,
                order,
            )
        # The compensator is homogeneous in the coefficients, so it is their product with its
        # gradient: the areas under the features while the node is running.
        gradient += integrals
        return value + float(coeffs @ integrals)


def build(
    data: EventData,
    timeline: Timeline,
    arrivals: Arrivals,
    shape: tuple[int, int, int],
    n_pieces: int,
    rate: float,
    clip: bool,
) -> MultivariateDesign:
    """Buffers for `shape` = (decays, sources, weights); `features.compute_features` fills them."""
    n_components, n_nodes, n_weights = shape
    n_picks = BLOCK * n_components + 1 + data.ties
    scratch = Scratch(
        np.zeros(n_nodes + 1),
        np.empty(n_picks, dtype=np.int64),
        np.empty((n_components + 1, n_picks)),
    )
    return MultivariateDesign(
        timeline,
        arrivals,
        features_module.allocate(timeline, len(arrivals.gaps), shape, n_pieces, rate),
        scratch,
        clipping.allocate(n_components, n_nodes, padded(n_weights + n_pieces)),
        np.empty((2, BLOCK)),
        clip,
        0.0,
    )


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
