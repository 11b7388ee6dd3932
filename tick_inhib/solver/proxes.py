"""tick's proxes as penalties and bounds on single coefficients, and the other way round."""

from typing import Any, ClassVar

import numpy as np
from tick.prox import ProxElasticNet, ProxL1, ProxL1w, ProxL2Sq, ProxPositive, ProxZero
from tick.prox.base import Prox

from tick_inhib.core.optimize.active_set import Limits
from tick_inhib.core.util.typing import Floats


def prox_range(prox: Prox, n_coeffs: int) -> slice:
    first, stop = prox.range or (0, n_coeffs)
    if stop > n_coeffs:
        raise ValueError(f"the prox's range ends at {stop}, but there are {n_coeffs} coefficients")
    return slice(first, stop)


def as_limits(prox: Prox, n_coeffs: int) -> Limits | None:
    """The same penalty as `prox`, or None if that ties coefficients together."""
    limits, kind, within = Limits.none(n_coeffs), type(prox), prox_range(prox, n_coeffs)
    if kind is ProxL1:
        limits.lasso[within] = prox.strength
    elif kind is ProxL1w:
        limits.lasso[within] = prox.strength * prox.weights
    elif kind is ProxL2Sq:
        limits.ridge[within] = prox.strength
    elif kind is ProxElasticNet:
        limits.lasso[within] = prox.strength * prox.ratio
        limits.ridge[within] = prox.strength * (1 - prox.ratio)
    elif kind not in (ProxZero, ProxPositive):
        return None
    if kind is ProxPositive or getattr(prox, "positive", False):
        limits.lower[within] = 0.0
    return limits


class ProxBounded(Prox):
    """Another prox, followed by clipping to bounds."""

    _attrinfos: ClassVar[dict[str, Any]] = {"inner": {}, "lower": {}, "upper": {}}

    def __init__(self, inner: Prox, lower: Floats, upper: Floats) -> None:
        super().__init__()
        self.inner, self.lower, self.upper = inner, lower, upper
        self.dtype = np.dtype("float64")

    def _call(self, coeffs: Floats, step: Any, out: Floats) -> None:
        np.clip(self.inner.call(coeffs, step), self.lower, self.upper, out=out)

    def value(self, coeffs: Floats) -> float:
        return float(self.inner.value(coeffs))
