"""The loss of fixed events at fixed decays, as a sum over receivers."""

import math

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.likelihood.clipping import together
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.memory import require_memory
from tick_inhib.core.likelihood.objective import Receiver, evaluate_together
from tick_inhib.core.util.threads import map_tasks
from tick_inhib.core.util.typing import Floats, Integers

#: A receiver's value, gradient and Hessian. The last means nothing below `order` 2.
Term = tuple[float, Floats, Floats]


class Terms:
    """Each receiver's features are computed when they are first needed, and kept."""

    def __init__(self, data: EventData, layout: Layout, decays: Floats, clip: bool) -> None:
        require_memory(data, layout, data.n_nodes, decays)
        self.data, self.layout, self.decays = data, layout, decays
        self.likelihood = Likelihood(data, layout, clip)
        self.indices: Integers = np.array([layout.index(node) for node in range(data.n_nodes)])
        self._receivers: dict[tuple[int, bool], Receiver] = {}
        plain = layout.n_weights == layout.n_nodes and layout.baseline.n_pieces == 1
        self._can_join = clip and plain and data.n_nodes >= together.FEWEST and not np.ptp(decays)

    def receiver(self, node: int, general: bool = False) -> Receiver:
        key = node, general or not self.layout.is_univariate(self.data)
        if key not in self._receivers:
            # At a maximum no event has an intensity below one over the time observed, so a floor
            # under that leaves the maximum where it is.
            floor = min(1e-6, 0.5 / max(self.data.counts[node], 1))
            receiver = Receiver(self.likelihood, node, float(floor), key[1])
            receiver.set_decays(self.layout.kernel.decays_of(node, self.decays))
            self._receivers[key] = receiver
        return self._receivers[key]

    def evaluate(self, coeffs: Floats, order: int, n_threads: int) -> list[Term]:
        """Each receiver's term. A negative baseline counts as 0 and pays for its distance."""
        rows = coeffs[self.indices]
        baselines = rows[:, self.layout.n_weights :]
        below = np.minimum(baselines, 0.0)
        baselines -= below
        groups = self._groups(rows, order)
        found = map_tasks(lambda nodes: self._evaluate(nodes, rows, order), groups, n_threads)
        terms = {node: term for part in found for node, term in part.items()}
        for node in set(below.nonzero()[0].tolist()):
            terms[node] = self._with_wall(node, terms[node], below[node], order)
        return [terms[node] for node in range(len(rows))]

    def _groups(self, rows: Floats, order: int) -> list[list[int]]:
        """The receivers, with those that are clipped in groups if one pass can serve several."""
        can_join = self._can_join and order == 1
        nodes = np.flatnonzero(rows.min(axis=1) < 0).tolist() if can_join else []
        if len(nodes) < together.FEWEST:
            return [[node] for node in range(len(rows))]
        count = math.ceil(len(nodes) / together.MOST)
        alone = [[node] for node in set(range(len(rows))).difference(nodes)]
        return [nodes[n::count] for n in range(count)] + alone

    def _evaluate(self, nodes: list[int], rows: Floats, order: int) -> dict[int, Term]:
        if len(nodes) > 1:
            values, gradients = evaluate_together(list(map(self.receiver, nodes)), rows[nodes])
            found = zip(nodes, values.tolist(), gradients, strict=True)
            return {node: (value, gradient, np.empty(0)) for node, value, gradient in found}
        (node,) = nodes
        term = self.receiver(node).evaluate(rows[node], order)
        if term[0] == math.inf:
            term = self.receiver(node, general=True).evaluate(rows[node], order)
        return {node: term}

    def _with_wall(self, node: int, term: Term, below: Floats, order: int) -> Term:
        (value, gradient, hessian), wall = term, self.data.duration / self.receiver(node).rate
        for piece in np.flatnonzero(below):
            slot = self.layout.n_weights + piece
            gradient[slot] = wall * below[piece]
            if order == 2:
                hessian[slot], hessian[:, slot], hessian[slot, slot] = 0.0, 0.0, wall
        return value + 0.5 * wall * float(below @ below), gradient, hessian
