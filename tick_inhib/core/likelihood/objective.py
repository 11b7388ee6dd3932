"""The negative log-likelihood as one convex problem per receiving node."""

import math
from typing import cast

import numpy as np

from tick_inhib.core.likelihood import univariate
from tick_inhib.core.likelihood.design import Design, Likelihood
from tick_inhib.core.likelihood.gram import padded
from tick_inhib.core.likelihood.multivariate import MultivariateDesign
from tick_inhib.core.likelihood.shape import ShapeDesign
from tick_inhib.core.util.typing import Floats


class Receiver:
    """One node's share of the negative log-likelihood, at decays set by `set_decays`.

    `design` works on coefficients free of the unit of time: the user's, times `scale`. Its
    value is the node's negative log-likelihood less `offset`. With a `floor` (in units of the
    node's mean rate) the log goes on as a parabola below it, so that the value stays finite.
    The faster univariate design, used where it applies unless `general`, returns infinity there.
    """

    design: Design

    def __init__(
        self, likelihood: Likelihood, node: int, floor: float = 0.0, general: bool = False
    ) -> None:
        data, layout = likelihood.data, likelihood.layout
        self.likelihood, self.node = likelihood, node
        self.n_events = int(data.predicted[node])
        self.rate = max(self.n_events, 1) / data.duration
        self.offset = -self.n_events * math.log(self.rate)
        self.scale = np.full(layout.n_weights + layout.baseline.n_features, 1.0 / self.rate)
        if not layout.kernel.is_exponential:
            self.design = ShapeDesign(likelihood, self.rate)
        elif layout.is_univariate(data) and not general:
            self.design = univariate.build(data, self.rate, likelihood.clip, floor)
        else:
            self.design = MultivariateDesign(likelihood, node, self.rate, floor)

    def set_decays(self, decays: Floats) -> None:
        """Set the decays, as `Kernel.decays_of` gives them."""
        weights = self.scale[: self.likelihood.layout.n_weights]
        if len(decays) == 1:  # a search does this at each point, and broadcasting is slower
            weights.fill(decays.item() / self.rate)
        else:
            weights.reshape(-1, len(decays))[:] = decays / self.rate
        self.design.set_decays(decays)

    def poisson(self) -> Floats:
        """The best coefficients without interaction, which no event contradicts.

        If features of the baseline overlap, they are only a first guess.
        """
        layout = self.likelihood.layout
        coeffs = np.zeros(len(self.scale))
        if layout.baseline.n_pieces == 1:
            coeffs[-1] = min(self.n_events, 1)
        else:
            _, arrivals = self.likelihood.timeline()
            counts = np.bincount(arrivals[self.node].pieces, minlength=layout.baseline.n_pieces)
            spans = self.design.integrals[layout.n_weights :]
            coeffs[layout.n_weights :] = layout.baseline.sums(counts) / np.where(
                spans > 0, spans, 1.0
            )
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


def evaluate_together(receivers: list[Receiver], coeffs: Floats) -> tuple[Floats, Floats]:
    """The values and gradients of `evaluate`, for receivers that `clipping.together` can take."""
    designs = [cast(MultivariateDesign, receiver.design) for receiver in receivers]
    clipped = designs[0].clipped_integrals(coeffs)
    scales, gradients = np.array([receiver.scale for receiver in receivers]), np.empty(coeffs.shape)
    values = np.array([receiver.offset for receiver in receivers]) - (coeffs * clipped).sum(axis=1)
    values += list(map(MultivariateDesign.evaluate_unclipped, designs, coeffs * scales, gradients))
    return values, gradients * scales - clipped
