"""`Parameters`: a model's numbers, with the kernel, baseline and link that give them meaning."""

from dataclasses import dataclass

import numpy as np

from tick_inhib.core.kernels.base import Kernel
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.kernels.link import Link
from tick_inhib.core.util.typing import Floats

#: A wait in which a model expects fewer events than this is not so unlikely (2e-9) that the clock
#: must be wrong.
_EVENTS_IN_SILENCE = 20.0


@dataclass(frozen=True, eq=False)
class Parameters:
    """The arrays are in tick's shapes. The properties give them in one shape for every family."""

    kernel: Kernel
    baseline: Baseline
    rates: Floats  # (D,), or (D, P) for a baseline of P features
    adjacency: Floats
    decays: Floats
    link: Link

    @property
    def piece_rates(self) -> Floats:
        """The baseline's level on each piece; shape (D, pieces)."""
        return self.baseline.levels(self.rates.reshape(len(self.adjacency), -1))

    @property
    def resting_rates(self) -> Floats:
        """The intensity on each piece when nothing has happened; shape (D, P)."""
        return np.array([self.link.intensities(i, row) for i, row in enumerate(self.piece_rates)])

    def expects_silence(self, until: Floats) -> bool:
        """Whether it is plausible that no event comes between time 0 and each time in `until`."""
        pieces = self.baseline.pieces(np.linspace(0.0, until.max(), 1000))
        mean_rate = self.resting_rates.sum(axis=0)[pieces].mean()
        return bool(mean_rate * until.max() < _EVENTS_IN_SILENCE)

    @property
    def weights(self) -> Floats:
        """The weight of each receiver, source and term; shape (D, D, U)."""
        return np.atleast_3d(self.adjacency)

    @property
    def weight_decays(self) -> Floats:
        """The decay that goes with each of `weights`."""
        return np.atleast_3d(self.kernel.decay_per_weight(self.decays, len(self.adjacency)))

    def as_exponentials(self) -> tuple[Floats, Floats] | None:
        """`weights` and `weight_decays` with each term written as exponentials, if it can be."""
        if (mixture := self.kernel.exponentials()) is None:
            return None
        norms, decays = mixture
        return self.weights * norms, self.weight_decays * decays
