"""The checks that run after every fit, and warn when it may mislead.

A check is a function that takes the `Fit` and yields warnings. To add one, write it in a file here
and add it to `CHECKS`. A check that needs standard errors is too slow to run after every fit, and
goes in `diagnostics`, as that for shared drive does.
"""

from collections.abc import Callable, Iterator

from tick_inhib.core.fitting.checks import clock, convergence, decays, events, overlap, trends
from tick_inhib.core.fitting.result import Fit

#: Those of the events themselves, which an automatic fit runs too.
EVENT_CHECKS = (
    events.check_window_edges,
    events.check_ties,
    events.check_copies,
    events.check_empty_nodes,
)
#: In the order in which their warnings are shown.
CHECKS: tuple[Callable[[Fit], Iterator[Warning]], ...] = (
    *EVENT_CHECKS,
    convergence.check_convergence,
    convergence.check_enough_events,
    decays.check_decays_found,
    overlap.check_overlapping_terms,
    clock.check_clock_step,
    trends.check_trends,
)


def run_checks(fit: Fit) -> list[Warning]:
    return [warning for check in CHECKS for warning in check(fit)] if fit.settings.checked else []
