"""The bias that a rate for each step leaves in the weights.

A step's rate is fitted to that step's own count. Given the count, each event leaves one fewer to
come, which looks like inhibition. This is the incidental-parameter bias of a dynamic panel (Nickell
1981). To first order, each step takes one event's worth from the score of a node's own weight.
"""

import math

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.intensity import stability
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.util.typing import Floats

#: The fewest time scales that a search lets a mean step last. The bias in a weight is about 2 over
#: that number, and slower kernels cannot be told from the steps.
_LEAST_TIME_SCALES = 5.0
_PLACES = (np.arange(32) + 0.5) / 32  # within a step, over which a kernel's share is averaged
_MOST_RADIUS = 0.9  # a fit that is nearer to exploding says little about the sizes of clusters


def slowest_decay(data: EventData, baseline: Baseline) -> float:
    """The slowest that a search may find beside this baseline."""
    return _LEAST_TIME_SCALES * baseline.n_pieces / data.duration if baseline.step_times else 0.0


def missing_score(fit: Fit) -> Floats:
    """By how much the steps lower each weight's score on average; shape (D, D, U).

    It is the share of the kernel that falls in its event's own step, summed over the steps, times
    the source's events that one event of the receiver leads to.
    """
    parameters, data = fit.process.parameters, fit.data
    if not parameters.baseline.step_times:
        return np.zeros(parameters.weights.shape)
    widths = np.diff([data.starts.min(), *parameters.baseline.step_times, data.ends.max()])
    remaining = np.outer(widths, _PLACES).ravel()
    decays, places = np.unique(parameters.weight_decays, return_inverse=True)
    shares = [parameters.kernel.integrals(decay * remaining).mean() for decay in decays]
    exciting = np.maximum(fit.process.kernel_norms(), 0.0)
    exciting *= _MOST_RADIUS / max(stability.radius_of(exciting), _MOST_RADIUS)
    clusters = np.linalg.inv(np.eye(data.n_nodes) - exciting).T
    totals = len(widths) * np.array(shares)[places.reshape(parameters.weights.shape)]
    return totals * clusters[:, :, None]


def false_gain(data: EventData, baseline: Baseline, own: Floats, decays: Floats) -> float:
    """The log-likelihood that the bias alone would gain, for receivers that inhibit themselves.

    `own` has a row for each receiver, with the weights of its kernel on itself at `decays`.
    """
    if not baseline.step_times:
        return 0.0
    slowest = np.where(own < 0, decays, np.inf).min(axis=1)
    time_scales = slowest * data.duration / baseline.n_pieces
    # Half the squared z-value of the bias. The 4/3 gives its limit for kernels that outlast a step.
    return float((baseline.n_pieces / (time_scales + 4 / 3)).sum())


def without(gain: float, false: float) -> float:
    """A gain less a false one. They are squares of z-values, and it is those that add up."""
    return max(math.sqrt(max(gain, 0.0)) - math.sqrt(false), 0.0) ** 2 if false > 0 else gain


def fair_gain(fit: Fit, gain: float, nodes: list[int]) -> float:
    """What some receivers gain over no interaction, less what the steps may have caused."""
    p = fit.process.parameters
    own, decays = p.weights[nodes, nodes], p.weight_decays[nodes, nodes]
    return without(gain, false_gain(fit.data, p.baseline, own, decays))
