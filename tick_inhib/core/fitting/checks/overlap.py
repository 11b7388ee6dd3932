"""Warnings that a fitted kernel is not what it seems."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks import varying_rates
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Booleans, Floats
from tick_inhib.core.util.warnings import (
    ConfoundingWarning,
    DataWarning,
    IdentifiabilityWarning,
    name_edges,
    name_nodes,
)

#: Terms cancel when their areas add up to this many times that of the kernel's size. Two
#: estimated decays at their closest make a hump for which the ratio is 5.
_CANCELLING = 10.0
#: Decays are too close when some weight's variance is this many times that of a lone term.
_INFLATED = 1000.0


def trend_notes(
    data: EventData,
    process: SignedHawkes,
    log_likelihoods: Sequence[float],
    n_fitted: Sequence[int],
) -> list[Warning]:
    """For each node there is its log-likelihood, and its number of fitted kernel parameters."""
    clock_step = functools.cache(lambda: ties.possible_step(data))  # most fits never need it
    rates = {
        node: rate
        for node, figures in enumerate(zip(log_likelihoods, n_fitted, strict=True))
        if (rate := varying_rates.find_varying_rate(data, process, node, *figures, clock_step))
    }
    if not rates:
        return []
    best = max(rates.values(), key=lambda rate: rate.gain)
    period, how = best.period, "as well as" if best.as_well else "over half as well as"
    found = (
        f"a cycle of period {float(f'{period:.4g}'):g}"
        if period
        else "a rate that changes along the record"
    )
    whose = f" of {name_nodes(rates, data.node_names)}" if data.n_nodes > 1 else ""
    return [
        ConfoundingWarning(
            f"A trend or cycle explains the events{whose} {how} interaction does: {found}. "
            "The weights may only be following that rate. Fit a steadier stretch, or let the "
            "baseline vary with n_baselines and period_length (for a trend, the record's length)."
        )
    ]


def too_short_for_clock(process: SignedHawkes, i: int, j: int, step: float) -> bool:
    """Whether a kernel halves sooner than an exponential whose time scale is the clock's step."""
    first, later = process.kernel_values(i, j, [0.0, math.log(2) * step]).tolist()
    return first != 0 and later / first < 0.5


def receivers_too_fast_for_clock(process: SignedHawkes, step: float) -> set[int]:
    """The nodes on which some effect is shorter than a clock with this step can show."""
    edges = np.argwhere(process.kernel_supports() > 0).tolist()
    return {i for i, j in edges if too_short_for_clock(process, i, j, step)}


def clock_notes(data: EventData, process: SignedHawkes, by_chance: list[int]) -> list[Warning]:
    """Spreading ties puts the events of one step close together, which fits a fast kernel."""
    if not data.clock_step:
        return []
    nodes = sorted(receivers_too_fast_for_clock(process, data.clock_step).difference(by_chance))
    if not nodes:
        return []
    whose = f" on {name_nodes(nodes, data.node_names)}" if data.n_nodes > 1 else ""
    return [
        DataWarning(
            f"The effect{whose} is shorter than the clock can show: it fades within the step of "
            f"{data.clock_step:g} over which ties were spread. Its time scale comes from the "
            "spreading, and is only an upper bound."
        )
    ]


def overlap_notes(process: SignedHawkes, free: Booleans, penalised: bool) -> list[Warning]:
    """Whether the terms of a sum stand in for each other. `free` weights were estimated."""
    if process.adjacency.ndim < 3 or len(process.decays) < 2:
        return []
    cancelling = _cancelling(process.adjacency, process.decays)
    patterns = np.unique(free.reshape(-1, len(process.decays)), axis=0)
    close = not penalised and any(_inflation(process.decays[used]) > _INFLATED for used in patterns)
    if not (close or cancelling.any()):
        return []
    which = (
        f" ({name_edges(cancelling, process.labels)})" if process.n_nodes > 1 and not close else ""
    )
    return [
        IdentifiabilityWarning(
            f"Only the summed kernel is identified{which}: its terms can stand in for each other, "
            f"so their weights, from {process.adjacency.min():.3g} to "
            f"{process.adjacency.max():.3g}, mean nothing one by one. Read the kernel's values and "
            "norm, or use fewer decays, a factor of 3 or more apart."
        )
    ]


def _cancelling(adjacency: Floats, decays: Floats) -> Booleans:
    """The kernels whose large terms leave little when they are added up."""
    sizes = np.abs(adjacency).sum(axis=2)
    suspects = (sizes > 1) & (adjacency.min(axis=2) < 0) & (adjacency.max(axis=2) > 0)
    edges = np.append(0.0, np.geomspace(0.1 / decays.max(), 20 / decays.min(), 200))
    norms = adjacency[suspects] @ np.diff(-np.exp(-np.outer(decays, edges)))
    suspects[suspects] = sizes[suspects] > _CANCELLING * np.abs(norms).sum(axis=1)
    return suspects


def _inflation(decays: Floats) -> float:
    """The largest variance inflation factor among exponentials, on Poisson events.

    Their Gram matrix is a Cauchy matrix, whose inverse has these products on its diagonal.
    """
    with np.errstate(divide="ignore", over="ignore"):
        ratios = (np.add.outer(decays, decays) / np.subtract.outer(decays, decays)) ** 2
        np.fill_diagonal(ratios, 1.0)
        return float(ratios.prod(axis=1).max(initial=1.0))
