"""The likelihood of one receiver among any number of sources, decays and baseline pieces."""

import math
from typing import cast

import numpy as np

from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.likelihood.clipping import one_decay, pairs, several_decays, together
from tick_inhib.core.likelihood.design import NEARBY, STEERING, Likelihood, in_features
from tick_inhib.core.likelihood.features import PAGE_WIDTH, Features, allocate, compute_features
from tick_inhib.core.likelihood.gram import add_gram, add_piece_rows, padded
from tick_inhib.core.util.fastmath import BLOCK, aligned_zeros, log_product, split
from tick_inhib.core.util.jit import inline_always, jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers

#: A Hessian that only gives a direction needs so many blocks, and events of the rarest source.
_STEERING_BLOCKS, _STEERING_EVENTS = 128, 200
_BLOCKS_PER_CALL = 4000  # times the decays, as Ctrl-C is seen only between calls


class MultivariateDesign:
    """A `Design`. Below a positive `floor`, the log of the intensity goes on as a parabola."""

    _features: Features
    _buffers: one_decay.Buffers | several_decays.Buffers

    def __init__(self, likelihood: Likelihood, node: int, rate: float, floor: float) -> None:
        self._likelihood, self._rate, self._floor = likelihood, rate, floor
        self.layout, (self._timeline, arrivals) = likelihood.layout, likelihood.timeline()
        self._arrivals, self.n_components = arrivals[node], 0
        self._rows = aligned_zeros(2, BLOCK)  # the intensity at a page of events, and its inverse
        self._scaled = aligned_zeros(padded(likelihood.layout.n_weights), PAGE_WIDTH)
        self._has_curvature = False  # whether the buffers hold that of the last Hessian
        counts = likelihood.data.counts
        by_blocks = len(self._timeline.firsts) // _STEERING_BLOCKS
        by_events = int(counts[counts > 0].min(initial=counts.max())) // _STEERING_EVENTS
        self._steering_stride = max(min(by_blocks, by_events), 1)

    @property
    def integrals(self) -> Floats:
        return self.layout.by_feature(self._features.integrals)

    @property
    def pages(self) -> Floats:
        """The features at the receiver's events."""
        return self._features.pages

    def set_decays(self, decays: Floats) -> None:
        data, kernel = self._likelihood.data, self.layout.kernel
        distinct, slots = cast(Exponential, kernel).group_weights(decays, data.n_nodes)
        if len(distinct) != self.n_components:
            self._allocate(len(distinct))
        self._features = self._features._replace(factors=self._likelihood.decay_factors(distinct))
        self._features.decays[:], self._features.slots[:] = distinct, slots
        state, self._has_curvature = np.zeros(data.n_nodes + 1), False
        compute_features(self._features, self._timeline, self._arrivals, data.counts, state)

    def evaluate(self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int) -> float:
        return self.evaluate_smoothed(coeffs, gradient, hessian, order, 0.0)[0]

    @in_features
    def evaluate_smoothed(
        self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int, width: float
    ) -> tuple[float, float]:
        """`evaluate` with the kinks of clipping rounded off over `width`, and that value's excess.

        The value is above the true one, and the value less the excess is below it. At the minimum
        of the smoothed objective, they enclose the true minimum. Only one decay is smoothed.
        """
        value = self._evaluate_events(coeffs, gradient, hessian, order)
        if value == math.inf:
            return value, 0.0
        integrals, excess = self._features.integrals.copy(), 0.0
        if self._likelihood.clip and (width or coeffs.min() < 0):
            excess = self._subtract_clipped(coeffs, integrals, hessian, order, width)
        elif order > 1:
            self._has_curvature = False
        # The compensator is homogeneous in the coefficients, so it is their product with its
        # gradient: the integrals of the features over the time at positive intensity.
        gradient += integrals
        return value + float(coeffs @ integrals) + excess, excess

    def evaluate_unclipped(self, coeffs: Floats, gradient: Floats) -> float:
        """The value and gradient, with the underlying intensity integrated below zero too."""
        value = self._evaluate_events(coeffs, gradient, np.empty((0, 0)), 1)
        gradient += self.integrals
        return value + float(coeffs @ self.integrals)

    def clipped_integrals(self, coeffs: Floats) -> Floats:
        """As `together.clipped_integrals`, for any receivers that share this one's decay."""
        return together.clipped_integrals(self._features, self._timeline, coeffs)

    def _evaluate_events(
        self, coeffs: Floats, gradient: Floats, hessian: Floats, order: int
    ) -> float:
        events = self.pages, self._arrivals.pieces, self._floor, self._rows, self._scaled
        return _event_terms(*events, coeffs, gradient, hessian, order)

    def _subtract_clipped(
        self, coeffs: Floats, integrals: Floats, hessian: Floats, order: int, width: float
    ) -> float:
        features, timeline, buffers = self._features, self._timeline, self._buffers
        stride = self._steering_stride if order >= STEERING else order - 1
        if order == NEARBY and self._has_curvature:
            stride = 0
        elif stride:
            pairs.clear(buffers.pairs)
            self._has_curvature = self.n_components == 1  # else `pairs` holds a part of it only
        excess = 0.0
        if isinstance(buffers, one_decay.Buffers):
            excess = one_decay.subtract_clipped(
                features, timeline, buffers, coeffs, width, stride, integrals
            )
        else:
            count = max(_BLOCKS_PER_CALL // self.n_components, 1)
            for first in range(0, len(timeline.firsts), count):
                blocks = first, first + count
                several_decays.subtract_clipped(
                    features, timeline, buffers, coeffs, blocks, stride, integrals, hessian
                )
        if order > 1 and buffers.pairs.sums.size:
            pairs.add_to_hessian(buffers.pairs, features.slots, self.pages.shape[1], hessian)
        return excess

    def room(self, coeffs: Floats, move: Floats) -> float:
        """The multiple of `move` at which the first event becomes impossible."""
        levels, changes = self.layout.by_piece(coeffs), self.layout.by_piece(move)
        return _room(self.pages, self._arrivals.pieces, levels, changes, self._rows)

    def _allocate(self, n_components: int) -> None:
        layout, n_events = self.layout, len(self._arrivals.gaps)
        self._features = allocate(self._timeline, n_events, n_components, layout, self._rate)
        lone = n_components == 1
        self._buffers = (
            one_decay.allocate(layout) if lone else several_decays.allocate(n_components, layout)
        )
        self.n_components = n_components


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


@jit_entry
def _room(pages: Floats, all_pieces: Integers, coeffs: Floats, move: Floats, rows: Floats) -> float:
    fastest = 0.0
    for n in range(pages.shape[0]):
        pieces = all_pieces[n * BLOCK : (n + 1) * BLOCK]
        intensities, changes = rows[0, : pieces.size], rows[1, : pieces.size]
        _intensities(pages[n], pieces, coeffs, 0.0, intensities)
        _intensities(pages[n], pieces, move, 0.0, changes)
        for k in range(pieces.size):
            fastest = max(fastest, -changes[k] / intensities[k])
    return 1.0 / fastest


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
    page: Floats, pieces: Integers, inverses: Floats, scaled: Floats, hessian: Floats
) -> None:
    n_weights = page.shape[0]
    for j in range(n_weights):
        row, out = page[j], scaled[j]
        for k in range(inverses.size):
            out[k] = row[k] * inverses[k]
    add_gram(scaled, inverses.size, hessian)
    add_piece_rows(scaled, n_weights, pieces, inverses, hessian)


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
    for i in range(coeffs.size):
        gradient[i] = 0.0
        if order > 1:
            row = hessian[i]
            for j in range(n_weights):
                row[j] = 0.0
            row[min(i, row.size - 1)] = 0.0
    for n in range(pages.shape[0]):
        page, pieces = pages[n], all_pieces[n * BLOCK : (n + 1) * BLOCK]
        intensities, inverses = buffers[0, : pieces.size], buffers[1, : pieces.size]
        low = _intensities(page, pieces, coeffs, floor, intensities)
        if low and floor == 0.0:
            return math.inf
        value -= _invert(intensities, floor, inverses)
        if order > 1:
            varying = pieces[: pieces.size * (coeffs.size > n_weights + 1)]
            _add_curvature(page, varying, inverses, scaled, hessian)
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
