"""Whether a process can explode.

Inhibition only ever lowers the intensity, so a process is dominated by the linear one that keeps
the positive part of each kernel. It is stable when that one is.
"""

import numpy as np

from tick_inhib.core.intensity import interval, zero_crossings
from tick_inhib.core.util.jit import kernel
from tick_inhib.core.util.typing import Floats


def spectral_radius(adjacency: Floats, decays: Floats) -> float:
    """The spectral radius of the matrix of the areas of the kernels' positive parts."""
    if adjacency.size == len(adjacency) ** 2:
        areas = np.maximum(adjacency, 0.0).reshape(adjacency.shape[:2])
    else:
        order = np.argsort(decays)
        levels = np.ascontiguousarray((adjacency * decays)[:, :, order])
        areas = np.empty(adjacency.shape[:2])
        _positive_areas(levels, decays[order], areas, zero_crossings.workspace(len(decays)))
    return float(areas[0, 0] if len(areas) == 1 else np.abs(np.linalg.eigvals(areas)).max())


def require_stable(radius: float, override: str | None) -> None:
    """Refuse a process that may explode; `override` names the argument that forces a run."""
    if radius >= 1 and override is None:
        raise ValueError(f"the process is not stable (spectral radius of {radius:.3g})")
    if radius >= 1:
        raise ValueError(
            "Simulation not launched as this Hawkes process is not stable (spectral radius of "
            f"{radius:.3g} for its exciting part). Limit the number of events, or use {override}"
        )


@kernel
def _positive_areas(levels: Floats, decays: Floats, areas: Floats, work: Floats | None) -> None:
    for i in range(areas.shape[0]):
        for j in range(areas.shape[1]):
            areas[i, j] = interval.advance(0.0, levels[i, j], decays, 50.0 / decays[0], work)
