"""`Link`: how the underlying intensity u of each node turns into its intensity.

    intensity = floor + softness * log(1 + exp(u / softness))

Both numbers are rates. As the softness goes to 0 the second term becomes the paper's max(u, 0). Far
below zero it is an exponential, so a large softness makes the effects of events multiply.
"""

from dataclasses import dataclass

import numpy as np

from tick_inhib.core.util.typing import Floats

#: Below this x, log(1 + exp(x)) equals exp(x) to rounding. As `jit` compiles this number in, this
#: file counts as compiled code.
EXPONENTIAL_BELOW = -37.0


@dataclass(frozen=True, eq=False)
class Link:
    """The arrays have an entry for each node."""

    softness: Floats
    floor: Floats

    @classmethod
    def clip(cls, n_nodes: int) -> "Link":
        return cls(np.zeros(n_nodes), np.zeros(n_nodes))

    @property
    def is_clip(self) -> bool:
        """Whether every node has the paper's link."""
        return not (self.softness.any() or self.floor.any())

    def intensities(self, node: int, underlying: Floats) -> Floats:
        softness, positive = self.softness[node], np.maximum(underlying, 0.0)
        if softness:
            with np.errstate(over="ignore"):
                positive += softness * np.log1p(np.exp(-np.abs(underlying) / softness))
        return positive + self.floor[node]

    def log_intensities(self, node: int, underlying: Floats) -> Floats:
        """It is -inf only where the intensity is zero, and not where it merely underflows."""
        softness = self.softness[node]
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(self.intensities(node, underlying))
            if not softness or self.floor[node]:
                return logs
            scaled = underlying / softness
        return np.where(scaled < EXPONENTIAL_BELOW, np.log(softness) + scaled, logs)
