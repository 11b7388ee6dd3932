"""The check that the events determine the decays that a search has found."""

import math
from collections.abc import Iterator

import numpy as np

from tick_inhib.core.fitting.decay_search import DecaySearch
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.fitting.step_bias import fair_gain, slowest_decay
from tick_inhib.core.util.warnings import ConvergenceWarning, IdentifiabilityWarning, name_nodes

_WIDEST_SPREAD = 100  # the ratio of decays that fit about as well, beyond which none is identified
_CHANCE = 0.01  # for one decay; allowing for the search, that is about one record in twenty


def check_decays_found(fit: Fit) -> Iterator[Warning]:
    """Which decays end on a bound of the search, or fit no better than others or than none."""
    searches, names = _searches(fit), fit.data.node_names
    if bounded := [node for node, search in searches.items() if search.on_bound]:
        yield ConvergenceWarning(
            f"The decay of {name_nodes(bounded, names)} ends on a bound of the range "
            "that the data can resolve, so the kernel stands for a trend, a dead time or a "
            "coarse clock." + _beside_steps(fit)
        )
    if vague := [n for n, s in searches.items() if s.spread > _WIDEST_SPREAD or n in fit.by_chance]:
        yield IdentifiabilityWarning(
            f"The decay of {name_nodes(vague, names)} is not identified: very "
            "different decays, or no interaction at all, fit about as well. Give the decay "
            "if you know it." + _beside_steps(fit)
        )


def _beside_steps(fit: Fit) -> str:
    if not (slowest := slowest_decay(fit.data, fit.process.parameters.baseline)):
        return ""
    return (
        f" The baseline's steps hide any time scale above {1 / slowest:.3g}, and the intervals do "
        "not cover such effects; fewer steps hide less."
    )


def found_by_chance(fit: Fit) -> list[int]:
    """The nodes whose gain over no interaction is one that a search often finds in noise."""
    free, shared = fit.free_weights, fit.settings.shares_decay
    searches, found = _searches(fit), []
    for node, search in searches.items():
        nodes = list(searches) if shared else [node]
        if is_chance(fair_gain(fit, search.gain, nodes), int(np.count_nonzero(free[nodes]))):
            found.append(node)
    return found


def is_chance(gain: float, n_weights: int) -> bool:
    """Whether the best decay often gains this much log-likelihood by chance.

    At fast decays a weight can act as a dead time, which is worth two degrees of freedom. Twice a
    gain in log-likelihood is then chi-squared.
    """
    # Laurent and Massart's bound on the quantile settles most fits, and saves 60 ms of imports.
    if gain > n_weights + math.sqrt(-2 * n_weights * math.log(_CHANCE)) - math.log(_CHANCE):
        return False
    from scipy.special import chdtri

    return bool(2 * gain < chdtri(2 * n_weights, _CHANCE))


def _searches(fit: Fit) -> dict[int, DecaySearch]:
    """The outcome of the search, for each receiver that had one and has a free weight."""
    free = fit.free_weights
    return {n: node.search for n, node in enumerate(fit.nodes) if node.search and free[n].any()}
