"""The check that a trend or cycle does not explain the events as well as interaction does."""

from collections.abc import Iterator

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.fitting.checks.events import check_window_edges
from tick_inhib.core.fitting.checks.varying_rates import could_mimic_a_trend, find_varying_rate
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.optimize.active_set import Limits, penalty
from tick_inhib.core.util.warnings import ConfoundingWarning, name_nodes


def check_trends(fit: Fit) -> Iterator[Warning]:
    data, process = fit.data, fit.process
    nodes = [node for node in range(len(fit.nodes)) if could_mimic_a_trend(data, process, node)]
    if not nodes:
        return
    clock_step, rates = ties.possible_step(data), {}
    limits = fit.settings.limits and fit.settings.coefficient_limits(data)
    for node in nodes:
        n_fitted = int(np.count_nonzero(process.adjacency[node])) + fit.settings.estimates_decays
        value = _log_likelihood(fit, node, limits)
        if rate := find_varying_rate(data, process, node, value, n_fitted, clock_step):
            rates[node] = rate
    # A wrong window is a trend too, and its own warning says more.
    if not rates or any(check_window_edges(fit)):
        return
    best = max(rates.values(), key=lambda rate: rate.gain)
    found = "a rate that changes along the record"
    remedy = "in steps, with n_steps or step_times (fit --n-steps or --step-time)"
    if process.step_times:
        remedy = "in more steps"
    if best.period:
        found = f"a cycle of period {float(f'{best.period:.4g}'):g}"
        remedy = "with n_baselines and period_length"
    how = "as well as" if best.as_well else "over half as well as"
    whose = f" of {name_nodes(rates, data.node_names)}" if data.n_nodes > 1 else ""
    yield ConfoundingWarning(
        f"A trend or cycle explains the events{whose} {how} interaction does: {found}. "
        "The weights may only be following that rate. Fit a steadier stretch, or let the "
        f"baseline vary {remedy}."
    )


def _log_likelihood(fit: Fit, node: int, limits: Limits | None) -> float:
    """That of one node: its objective without the penalty."""
    solution = fit.nodes[node].solution
    paid = penalty(limits.take(fit.layout.index(node)), solution.coeffs) if limits else 0.0
    return paid - solution.objective
