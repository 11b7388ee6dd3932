"""Whether a process can explode.

Inhibition only ever lowers the intensity, so a process is dominated by the linear one that keeps
the positive part of each kernel. It is stable when that one is.
"""

import math

import numpy as np

from tick_inhib.core.intensity import interval, zero_crossings
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.kernels.parameters import Parameters
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.typing import Floats

_HORIZON = 50.0  # time scales, after which what is left of a kernel is below rounding


def spectral_radius(parameters: Parameters) -> float:
    """The spectral radius of the matrix of the norms of the kernels' positive parts."""
    return radius_of(exciting_norms(parameters))


def exciting_norms(parameters: Parameters) -> Floats:
    weights = parameters.weights
    if weights.shape[2] > 1:
        return positive_norms(weights, parameters.decays)
    return np.maximum(parameters.kernel.norm * weights[:, :, 0], 0.0)


def positive_norms(weights: Floats, decays: Floats) -> Floats:
    """The norm of the positive part of each sum of exponentials, which can change sign."""
    if weights.min() >= 0:
        return weights.sum(axis=2)
    order, norms = np.argsort(decays), np.empty(weights.shape[:2])
    states = np.ascontiguousarray((weights * decays)[:, :, order])
    _positive_norms(states, decays[order], norms, zero_crossings.workspace(len(decays)))
    return norms


def radius_of(norms: Floats) -> float:
    if np.isinf(norms).any():
        return math.inf
    return float(norms[0, 0] if len(norms) == 1 else np.abs(np.linalg.eigvals(norms)).max())


def runaway_intensity(parameters: Parameters) -> float:
    """An underlying intensity that only an explosion reaches.

    It is several events within the shortest time scale, far above any rate at rest.
    """
    return float(10 * parameters.decays.max() + 1000 * parameters.resting_rates.max())


def require_stable(radius: float, override: str | None) -> None:
    """Refuse a process that may explode; `override` names the argument that forces a run."""
    if radius >= 1 and override is None:
        raise ValueError(f"the process is not stable (spectral radius of {radius:.3g})")
    if radius >= 1:
        raise ValueError(
            "Simulation not launched as this Hawkes process is not stable (spectral radius of "
            f"{radius:.3g} for its exciting part). Limit the number of events, or use {override}"
        )


@jit_entry
def _positive_norms(states: Floats, decays: Floats, norms: Floats, work: Work) -> None:
    for i in range(norms.shape[0]):
        for j in range(norms.shape[1]):
            gap = _HORIZON / decays[0]
            norms[i, j] = interval.advance(0.0, states[i, j], decays, gap, work, None, i)
