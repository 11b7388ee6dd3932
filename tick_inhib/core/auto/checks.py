"""The warnings of an automatic fit."""

from collections.abc import Iterator

from tick_inhib.core.auto.receiver import MOST_STEPS
from tick_inhib.core.auto.result import AutoFit
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks import events
from tick_inhib.core.util.warnings import ConvergenceWarning, name_nodes


def run_checks(fit: AutoFit) -> Iterator[Warning]:
    """Those on the events themselves, as after every fit, and that on the solver."""
    yield from events.check_window_edges(fit)
    yield from events.check_ties(fit)
    yield from events.check_copies(fit)
    yield from events.check_empty_nodes(fit)
    yield from unconverged([r.node for r in fit.receivers if not r.converged], fit.data)


def unconverged(stuck: list[int], data: EventData) -> Iterator[Warning]:
    if stuck:
        yield ConvergenceWarning(
            f"The fit of {name_nodes(stuck, data.node_names)} has not converged in "
            f"{MOST_STEPS} steps. Its events may be almost fully determined by earlier ones, as "
            "copies or the beats of a clock are."
        )
