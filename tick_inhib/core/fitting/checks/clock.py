"""The check that no effect is shorter than a coarse clock can show."""

import math
from collections.abc import Iterator

import numpy as np

from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.warnings import DataWarning, name_nodes


def check_clock_step(fit: Fit) -> Iterator[Warning]:
    """Spreading ties puts the events of one step close together, which fits a fast kernel."""
    data, step = fit.data, fit.data.clock_step
    if step and (nodes := receivers_too_fast_for_clock(fit.process, step) - set(fit.by_chance)):
        whose = f" on {name_nodes(sorted(nodes), data.node_names)}" if data.n_nodes > 1 else ""
        yield DataWarning(
            f"The effect{whose} is shorter than the clock can show: it fades within the step of "
            f"{step:g} over which ties were spread. Its time scale comes from the "
            "spreading, and is only an upper bound."
        )


def too_short_for_clock(process: SignedHawkes, i: int, j: int, step: float) -> bool:
    """Whether a kernel halves sooner than an exponential whose time scale is the clock's step."""
    first, later = process.kernel_values(i, j, [0.0, math.log(2) * step]).tolist()
    return first != 0 and later / first < 0.5


def receivers_too_fast_for_clock(process: SignedHawkes, step: float) -> set[int]:
    """The nodes on which some effect is shorter than a clock with this step can show."""
    edges = np.argwhere(process.kernel_supports() > 0).tolist()
    return {i for i, j in edges if too_short_for_clock(process, i, j, step)}
