"""The rounds of a fit with one form of baseline: solve each receiver, then learn the priors."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tick_inhib.core.auto import link_choice
from tick_inhib.core.auto.baselines import Candidate
from tick_inhib.core.auto.designs import Designs
from tick_inhib.core.auto.laplace import Assessment, assess
from tick_inhib.core.auto.prior import Evidence, Prior
from tick_inhib.core.auto.receiver import Blocks, SoftReceiver
from tick_inhib.core.auto.shapes import kernel_shapes
from tick_inhib.core.util.threads import map_tasks
from tick_inhib.core.util.typing import Floats, Progress

_ROUGH = 3.0  # of log-likelihood: what a solve may leave to gain while the priors still move
_CHECKED = 4  # receivers, on which the mesh is checked
_PROMISING = 3.0  # a z-value; among many nodes, no edge below it could be selected
_DAMPING = 0.3  # see `Prior.shrinkage`
_FIRST_NORM = 0.3  # the standard deviation of each term of a node's own kernel, at the start


class _Group(NamedTuple):
    """Vectors that share a prior."""

    blocks: Callable[[SoftReceiver], Blocks]
    places: Callable[[SoftReceiver], list[int]]
    #: The prior is on the jump over the receiver's rate to this power. With 0 it is on events
    #: added, as in a burst; with 1 on a relative change, as of a gain.
    relative: float


_GROUPS = {
    "own": _Group(lambda r: r.kernels, lambda r: [r.own], 0.0),
    "cross": _Group(lambda r: r.kernels, lambda r: r.others.tolist(), 0.5),
    "common": _Group(lambda r: r.kernels, lambda r: [len(r.sources)], 1.0),
    "pieces": _Group(lambda r: r.pieces, lambda r: [0], 1.0),
}


def fit_receiver(
    designs: Designs, tol: float, receiver: SoftReceiver
) -> tuple[SoftReceiver, Assessment]:
    """Solve and assess one receiver. It is returned too, as another process would change a copy."""
    design = designs.of(receiver.node, receiver.sources)
    return receiver, assess(receiver, design, receiver.solve(design, tol))


class Rounds:
    """At first each receiver follows only itself, and the other nodes as one population."""

    def __init__(
        self, designs: Designs, candidate: Candidate, n_threads: int, progress: Progress
    ) -> None:
        self.designs, self.candidate = designs, candidate
        self._n_threads, self._progress = n_threads, progress
        self._rates = designs.data.predicted / designs.data.duration
        self.receivers = [self._start(node) for node in np.flatnonzero(self._rates).tolist()]
        self.assessments: list[Assessment] = []
        self._priors: dict[str, Prior] = {}

    def _start(self, node: int) -> SoftReceiver:
        decays, shapes = self.designs.decays, self.candidate.shapes
        kernels, pieces = Blocks.zeros(2, len(decays)), Blocks.zeros(1, len(shapes))
        jumps = decays / self._rates[node]  # of terms with a norm of 1
        kernels.factors[0] = np.diag(np.maximum(_FIRST_NORM * jumps, np.minimum(jumps, 1.0)))
        if shapes.size:
            axes, sizes, _ = np.linalg.svd(shapes, full_matrices=False)
            pieces.factors[0] = axes * sizes
        return SoftReceiver(node, np.array([node]), link_choice.USUAL_SOFTNESS, kernels, pieces)

    @property
    def log_evidence(self) -> float:
        return sum(found.log_evidence for found in self.assessments) - self.candidate.cost

    def solve(self, tol: float = _ROUGH) -> None:
        task = functools.partial(fit_receiver, self.designs, tol)
        solved = map_tasks(task, self.receivers, self._n_threads, self._progress)
        self.receivers, self.assessments = map(list, zip(*solved, strict=True))

    def refine_mesh(self) -> bool:
        """Make the mesh finer if the busiest receivers need that, and say whether they did."""
        busiest = sorted(self.receivers, key=lambda receiver: -self._rates[receiver.node])
        return self.designs.refine(busiest[:_CHECKED])

    def learn_softness(self) -> None:
        now = np.array([receiver.softness for receiver in self.receivers])
        slopes, curvatures = np.array([(a.slope, a.curvature) for a in self.assessments]).T
        chosen = link_choice.next_softness(now, slopes, curvatures).tolist()
        for receiver, found, softness in zip(self.receivers, self.assessments, chosen, strict=True):
            receiver.flat += found.drift * math.log(softness / receiver.softness)
            receiver.softness = softness

    def drop_idle_sources(self) -> None:
        """Stop following the sources that have no kernel, and no sign of needing one."""
        shapes = kernel_shapes(self.designs.decays)
        for n, receiver in enumerate(self.receivers):
            scores, _ = receiver.kernels.evidence.along(shapes)
            kept = (np.abs(scores).max(axis=1) > _PROMISING) | np.array(
                [f.size > 0 for f in receiver.kernels.factors]
            )
            kept[receiver.own] = True
            self.receivers[n] = receiver.with_sources(receiver.sources[kept[:-1]])

    def learn_priors(self) -> None:
        n_followed = sum(len(receiver.sources) for receiver in self.receivers)
        shapes = kernel_shapes(self.designs.decays)
        self._learn("own", shapes)
        if n_followed > len(self.receivers):
            self._learn(
                "cross", shapes, self.designs.data.n_nodes * len(self.receivers) - n_followed
            )
        if self.designs.has_common:
            self._learn("common", shapes)
        if self.candidate.shapes.size:
            self._learn("pieces", self.candidate.shapes)

    def _learn(self, name: str, shapes: Floats, n_left_out: int = 0) -> None:
        group, relative = _GROUPS[name], self._rates / self._rates.mean()
        members = [(group.blocks(r), group.places(r)) for r in self.receivers]
        units = relative[[r.node for r in self.receivers]] ** (group.relative - 1)
        units = np.repeat(units, [len(places) for _, places in members])
        evidence = Evidence.join([b.evidence.take(places) for b, places in members]).scaled(units)
        before = np.concatenate([blocks.covariances[places] for blocks, places in members])
        damping = _DAMPING * (name in self._priors)
        if name not in self._priors:
            self._priors[name] = Prior(shapes, evidence, n_left_out)
        self._priors[name].learn(evidence)
        found = self._priors[name].shrinkage(evidence, before / units[:, None, None] ** 2, damping)
        vectors = ((blocks, g) for blocks, places in members for g in places)
        for (blocks, g), factor, slab, unit in zip(vectors, *found, units, strict=True):
            blocks.set_prior(g, unit * factor)
            blocks.slabs[g] = unit**2 * slab
