"""The power law that is cut off at some age, as tick's is."""

from dataclasses import dataclass

import numpy as np

from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.util.typing import Floats


@dataclass(frozen=True)
class TruncatedPowerLaw(Kernel):
    """The shape ``(1 + u) ** -exponent`` before the age `end`, and 0 from there on.

    The exponent may be any number from 0 up, so the shape is not scaled to an integral of 1.
    """

    exponent: float
    end: float
    description = "a truncated power law"
    heavy_tailed = True

    @property
    def norm(self) -> float:
        return float(self.integrals(np.array([self.end]))[0])

    def values(self, u: Floats) -> Floats:
        return np.where(u < self.end, (1 + u) ** -self.exponent, 0.0)

    def integrals(self, u: Floats) -> Floats:
        logs, power = np.log1p(np.minimum(u, self.end)), 1 - self.exponent
        return np.expm1(power * logs) / power if power else logs
