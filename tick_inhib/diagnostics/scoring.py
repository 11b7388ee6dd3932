"""A score that can rank models even when each calls some event impossible."""

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.warnings import warn

#: In a score, no event's intensity counts as less than this share of its node's mean rate.
FLOOR = 1e-3


def score(process: SignedHawkes, data: EventData) -> float:
    """The log-likelihood on tick's scale, with the intensity at each event raised to the floor.

    The mean rates are those of the events that are scored, so every model gets the same floor.
    """
    if not data.n_events:
        raise ValueError("a score is per event, and there are no events; use log_likelihood")
    floors = FLOOR * data.counts / (data.duration or np.inf)
    total, n_raised = 0.0, 0
    for trajectories in process.evaluator.trajectories(data):
        for floor, trajectory in zip(floors, trajectories, strict=True):
            n_raised += int(np.count_nonzero(trajectory.underlying < floor))
            logs = np.log(np.maximum(trajectory.underlying, floor))
            total += logs.sum() - trajectory.residuals.sum() - trajectory.tail
    if n_raised:
        warn(
            f"{n_raised:,} of {data.n_events:,} events fall where the intensity is below a "
            "thousandth of their node's mean rate, and the score counts it as that. "
            "log_likelihood is exact."
        )
    return float(total + data.n_nodes * data.duration) / data.n_events
