"""Each receiver's design, on a mesh as fine as the size of the fit allows."""

import math
import threading
from typing import Any

import numpy as np

from tick_inhib.core.auto.receiver import SoftReceiver
from tick_inhib.core.auto.shapes import most_terms
from tick_inhib.core.data.events import EventData
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.likelihood.memory import require_bytes
from tick_inhib.core.likelihood.soft.design import SoftDesign
from tick_inhib.core.likelihood.soft.mesh import Mesh, Resolution
from tick_inhib.core.likelihood.soft.population import Population
from tick_inhib.core.util.typing import Floats, Integers

#: At a fineness of 1, panels grow fourfold and are at most a quarter of the receiver's mean gap.
#: That sums a decay to 0.3%. A fit with few cells in all starts up to four times as fine.
_GROWTH, _PER_GAP, _FEW_CELLS = 4.0, 4.0, 2e5
_FINEST_AT_FIRST, _FINEST = 4.0, 32.0
#: A mesh is fine enough if a finer one changes the compensator by less than this share. Such an
#: error costs little log-likelihood, unless the fit has learned to hide peaks between the points.
_AGREEMENT = 2e-3


class Designs:
    """Receivers that follow every node share one mesh. For the others it is made at each use.

    A pickle holds only the constructor's arguments, and the rest is built again where it is opened.
    """

    def __init__(
        self,
        data: EventData,
        decays: Floats,
        baseline: Baseline,
        common: bool = True,
        refinement: float = 1.0,
    ) -> None:
        self.data, self.decays, self.baseline = data, decays, baseline
        #: With one other node, a common kernel would be no different from that node's own.
        self.has_common = common and np.count_nonzero(data.counts) > 2
        self._population = Population(data, decays) if self.has_common else None
        self._shared: Mesh | None = None
        self._refinement = refinement
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Designs, (self.data, self.decays, self.baseline, self.has_common, self._refinement)

    def of(self, node: int, sources: Integers) -> SoftDesign:
        if len(sources) < self.data.n_nodes:
            return SoftDesign(self._mesh(node, sources), node, self._population)
        with self._lock:
            self._shared = self._shared or self._mesh(node, sources)
        return SoftDesign(self._shared, node)

    def refine(self, receivers: list[SoftReceiver]) -> bool:
        """Double the fineness if that changes these receivers' compensators; say if it did."""
        change = total = 0.0
        for receiver in receivers:
            node, sources = receiver.node, receiver.sources
            if 2 * self._fineness(sources) > _FINEST:
                return False
            population = self._population if len(sources) < self.data.n_nodes else None
            finer = SoftDesign(self._mesh(node, sources, 2.0), node, population)
            now, then = (
                design.compensator(receiver.coeffs(design, receiver.flat))
                for design in (self.of(node, sources), finer)
            )
            change, total = change + abs(then - now), total + then
        # A change well below the Poisson noise of the count does not matter.
        if coarse := change > max(_AGREEMENT * total, math.sqrt(total) / 8):
            self._refinement, self._shared = 2 * self._refinement, None
        return coarse

    def _fineness(self, sources: Integers) -> float:
        n_cells = self.data.counts[sources].sum() * self.data.n_nodes
        return self._refinement * min(max(_FEW_CELLS / n_cells, 1.0), _FINEST_AT_FIRST)

    def _mesh(self, node: int, sources: Integers, finer: float = 1.0) -> Mesh:
        counts, fineness = self.data.predicted, finer * self._fineness(sources)
        n_events = counts[node] if len(sources) < len(counts) else counts.max()
        widest = self.data.duration / n_events / _PER_GAP / fineness
        resolution = Resolution(1 + (_GROWTH - 1) / fineness, widest)
        return Mesh(self.data, sources, self.decays, self.baseline, resolution)


def require_memory(data: EventData, n_sources: int, n_threads: int) -> None:
    """Refuse early a fit that would not fit in memory. The factors count arrays of doubles."""
    counts, n_terms = np.sort(data.counts).astype(float), most_terms(data.n_nodes)
    n_cells, n_coeffs = counts[-n_sources:].sum(), (n_sources + 1) * n_terms
    per_cell = 4 * n_terms + 100 + 12 * n_terms * (n_sources < data.n_nodes)
    per_receiver = per_cell * n_cells + 4 * n_coeffs * counts[-1]
    kept = 12 * data.n_nodes * n_coeffs * n_terms + 4 * data.n_nodes**2 * n_terms
    require_bytes(data, 8.0 * (min(n_threads, data.n_nodes) * per_receiver + kept))
