"""A shape that the user gives as a function, for one node."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tick_inhib.core.kernels.base import AGES, Kernel
from tick_inhib.core.util.typing import Floats

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # exact to rounding between two of `AGES`


@dataclass(frozen=True)
class MonotoneKernel(Kernel):
    """A shape of your own: any monotone function that tends to 0, of either sign.

    Its cost is quadratic in the number of events, of which there may be 10,000 per realization.
    A process with one cannot be saved or monitored.

    Parameters
    ----------
    function : callable
        From an array of ages to the kernel's values.
    integral : callable, optional
        Its integral from 0. By default it comes from quadrature, which is exact to rounding for a
        smooth function; give it for one with jumps or kinks.

    Attributes
    ----------
    function, integral : callables
        As given.

    Raises
    ------
    ValueError
        If the function is not finite and monotone, is zero, or does not tend to 0.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> p = SignedHawkes([1.0], [[1.0]], 1.0, kernel=MonotoneKernel(lambda t: -2 * np.exp(-t * t)))
    >>> p.restart_times([1.0])[0].round(4)
    array([1.8326])
    """

    function: Callable[[Floats], Floats]
    integral: Callable[[Floats], Floats] | None = None
    description = "a kernel of your own"

    def __post_init__(self) -> None:
        values = self.values(AGES)
        if values.shape != AGES.shape or not np.isfinite(values).all():
            raise ValueError(
                "a kernel must take an array of ages from 0 up, and give finite values"
            )
        sizes = values * np.sign(values[0])
        if (
            (np.diff(sizes) > 1e-12 * sizes[0]).any()
            or not 0 <= sizes[-1] <= 1e-6 * sizes[0]
            or sizes[0] == 0
        ):
            raise ValueError("a kernel must be monotone, not zero, and tend to 0")

    def values(self, u: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(self.function(u), dtype=float)

    def integrals(self, u: Floats) -> Floats:
        if self.integral is not None:
            return np.asarray(self.integral(u), dtype=float)
        knot = np.searchsorted(AGES, u, "right") - 1
        return self._at_knots[knot] + self._quadrature(AGES[knot], u)

    @cached_property
    def _at_knots(self) -> Floats:
        return np.append(0.0, np.cumsum(self._quadrature(AGES[:-1], AGES[1:])))

    def _quadrature(self, low: Floats, high: Floats) -> Floats:
        points = low[:, None] + np.outer(high - low, (_POINTS + 1) / 2)
        return self.values(points.ravel()).reshape(points.shape) @ _WEIGHTS * (high - low) / 2
