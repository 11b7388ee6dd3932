"""The power law, for one node."""

import math
from dataclasses import dataclass

import numpy as np

from tick_inhib.core.kernels.base import Kernel, ShapeParameter
from tick_inhib.core.util.typing import Floats


@dataclass(frozen=True)
class PowerLaw(Kernel):
    """The shape ``(exponent - 1) * (1 + u) ** -exponent``, whose integral is 1.

    So `adjacency` is still the kernel's signed norm, and one over the decay is its cutoff.

    Parameters
    ----------
    exponent : float
        Above 1 and at most 100. The nearer to 1, the heavier the tail.

    Attributes
    ----------
    exponent : float
        As given.

    Raises
    ------
    ValueError
        If the exponent is out of range.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> SignedHawkes([1.0], [[-0.5]], 4.0, kernel=PowerLaw(2.0)).kernel_values(0, 0, [0, 0.25])
    array([-2. , -0.5])
    """

    exponent: float
    description = "a power law"
    # Near 1 the tail is too heavy for any record, and beyond 20 it cannot be told from none.
    shape_parameter = ShapeParameter(
        "exponent", 1.0, 2.5, (1.05, 20.0), ("a trend", "an exponential")
    )
    heavy_tailed = True
    norm = 1.0

    def __post_init__(self) -> None:
        if not 1 < self.exponent <= 100:
            raise ValueError(f"a power law's exponent must lie in (1, 100], got {self.exponent}")

    @property
    def initial_rate(self) -> float:
        """The relative rate at which the shape first falls."""
        return self.exponent

    def values(self, u: Floats) -> Floats:
        return (self.exponent - 1) * (1 + u) ** -self.exponent

    def integrals(self, u: Floats) -> Floats:
        return -np.expm1((1 - self.exponent) * np.log1p(u))

    def exponentials(self) -> tuple[Floats, Floats]:
        """Exponentials that add up to the shape, to 1e-14 of its peak.

        A power law is a gamma mixture of exponentials, and the trapezoid rule in the log of the
        decay converges geometrically. That makes its likelihood linear in the number of events.

        Returns
        -------
        norms, decays : arrays
            Those of each exponential.
        """
        p = self.exponent
        # This step and range keep the errors of the rule and of its ends below rounding.
        step = 0.26 / math.sqrt(1 + p / 6)
        logs = np.arange(-46.0, 6.0, step)
        heights = np.exp(p * logs - np.exp(logs) - math.lgamma(p)) * step
        decays = np.exp(logs[heights > 1e-19])
        return (p - 1) * heights[heights > 1e-19] / decays, decays
