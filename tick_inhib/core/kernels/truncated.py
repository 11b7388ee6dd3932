"""The power law that is cut off at some age, as tick's is."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class TruncatedPowerLaw:
    """The shape ``(1 + u) ** -exponent`` before the age `end`, and 0 from there on.

    The exponent may be any number from 0 up, so the shape is not scaled to an integral of 1. It
    serves `core.mixed`, whose `power_sums` evaluates it.
    """

    exponent: float
    end: float
    is_exponential = False

    @property
    def norm(self) -> float:
        log, power = np.log1p(self.end), 1 - self.exponent
        return float(np.expm1(power * log) / power if power else log)

    @property
    def norms_by_sign(self) -> tuple[float, float]:
        return self.norm, 0.0
