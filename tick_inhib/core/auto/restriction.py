"""An automatic fit again, with only some kernels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tick_inhib.core.auto.designs import Designs
from tick_inhib.core.auto.receiver import Blocks, SoftReceiver
from tick_inhib.core.auto.result import AutoFit, as_process, unconverged
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats

_TOLERANCE = 1e-3  # of log-likelihood


class Kept(NamedTuple):
    """One kernel that is kept, in the units of `SoftReceiver`."""

    start: Floats
    factor: Floats  # of its prior; without columns, it stays at `start`


def restrict(
    fit: AutoFit, kept: dict[tuple[int, int], Kept]
) -> tuple[SignedHawkes, Floats, list[Warning]]:
    """Fit the baselines and the `kept` kernels, by receiver and source. The link stays.

    Beside the process and the warnings, it returns the events that each kernel adds for each event
    of its source, with the shape (D, D).
    """
    data, decays, form = fit.data, fit.process.decays, fit.process.parameters.baseline
    designs, receivers = Designs(data, decays, form, common=False), []
    effects = np.zeros((data.n_nodes, data.n_nodes))
    for old in fit.receivers:
        receiver = _restricted(old, {j: kept[i, j] for i, j in kept if i == old.node}, len(decays))
        while designs.refine([receiver]):
            pass
        design = designs.of(receiver.node, receiver.sources)
        receiver.solve(design, _TOLERANCE)
        receivers.append(receiver)
        whole = design.compensator(receiver.coeffs(design, receiver.flat))
        for g, j in enumerate(receiver.sources):
            if receiver.kernels.values[g].any():
                without = receiver.flat
                without[g * len(decays) : (g + 1) * len(decays)] = 0.0
                lost = whole - design.compensator(receiver.coeffs(design, without))
                effects[receiver.node, j] = (1 - fit.floor) * lost / data.counts[j]
    process = as_process(receivers, data, decays, form, fit.floor)
    return process, effects, list(unconverged(receivers, data))


def _restricted(receiver: SoftReceiver, kept: dict[int, Kept], n_terms: int) -> SoftReceiver:
    sources = np.array(sorted({receiver.node, *kept}))
    kernels = Blocks.zeros(len(sources) + 1, n_terms)
    for j, (start, factor) in kept.items():
        g = int(sources.searchsorted(j))
        kernels.values[g], kernels.factors[g] = start, factor
    return replace(receiver, sources=sources, kernels=kernels, pieces=replace(receiver.pieces))
