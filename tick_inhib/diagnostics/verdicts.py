"""What a fit and its tests say, in plain sentences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks.clock import too_short_for_clock
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Booleans, Floats
from tick_inhib.core.util.warnings import name_nodes
from tick_inhib.diagnostics import wording
from tick_inhib.diagnostics.bootstrap import InteractionTest
from tick_inhib.diagnostics.goodness import GoodnessOfFit

LEVEL = 0.05  # of every test that is put into words: the usual one
_MOST_EFFECTS = 8  # sentences, before a summary turns into a list
_EXPONENTIAL_REACH = 3.0  # time scales, within which 95% of an exponential's norm lies


def effects(process: SignedHawkes, data: EventData, pvalues: Floats, clear: Booleans) -> list[str]:
    """Who excites or inhibits whom and for how long, among the edges that are `clear`.

    The surest come first, because the largest weights are often those that are least determined.
    """
    sizes = np.abs(process.parameters.weights).sum(axis=2)
    edges = np.argwhere(clear & (sizes > 0)).tolist()
    edges.sort(key=lambda edge: (pvalues[*edge], -sizes[*edge]))
    if not edges:
        allowing = f", allowing for the {clear.size} kernels tested" if clear.size > 1 else ""
        return [f"No clear excitation or inhibition: no weight is beyond chance{allowing}."]
    lines = [_effect(process, i, j, data.clock_step) for i, j in edges[:_MOST_EFFECTS]]
    if len(edges) > _MOST_EFFECTS:
        lines.append(f"{len(edges) - _MOST_EFFECTS} less certain effects are left out.")
    return lines + _cooldown(process, data)


def _effect(process: SignedHawkes, i: int, j: int, step: float | None) -> str:
    labels, plural = process.labels, "s"
    subject, target = f"Node {labels[j]}", "itself" if i == j else f"node {labels[i]}"
    if process.n_nodes == 1:
        subject, target, plural = "Events", "later events", ""
    ages = process.kernel_supports()[i, j] * np.append(0.0, np.geomspace(1e-9, 2, 4000))
    values = process.kernel_values(i, j, ages)
    norms = np.cumsum(np.abs(values[1:] + values[:-1]) * np.diff(ages))
    last = int(np.searchsorted(norms, 0.95 * norms[-1]))
    signs = np.sign(values[: last + 1])

    def lasting(index: int) -> str:
        return wording.duration(ages[index], process.time_unit)

    def verb(index: int) -> str:
        return ("excite" if signs[index] > 0 else "inhibit") + plural

    if step and too_short_for_clock(process, i, j, step):
        opening, size = f"{subject} {verb(0)} {target}", wording.duration(step, process.time_unit)
        brief = f"shorter than the clock can show (its step is {size})"
        if ages[last] <= _EXPONENTIAL_REACH * step:
            return f"{opening}; the effect is {brief}."
        return f"{opening} for a time {brief}, then {verb(last)} until {lasting(last)}."
    half = int(np.argmax(np.abs(values) <= np.abs(values[0]) / 2))
    halving = f"the effect halves in {lasting(half)}"
    if process.parameters.kernel.heavy_tailed:  # most of its norm may lie far out
        return f"{subject} {verb(0)} {target}; {halving} and then fades ever more slowly."
    turns = (np.flatnonzero(signs[1:] * signs[:-1] < 0) + 1).tolist()
    if not turns:
        return f"{subject} {verb(last)} {target} for about {lasting(last + 1)}; {halving}."
    phases = [
        f"{verb(turn)} until {lasting(stop)}"
        for turn, stop in zip(turns, [*turns[1:], last], strict=True)
    ]
    opening = f"{subject} {verb(turns[0] - 1)} {target} for {lasting(turns[0])}"
    return ", then ".join([opening, *phases]) + "."


def _cooldown(process: SignedHawkes, data: EventData) -> list[str]:
    if process.n_nodes > 1 or process.adjacency.min() >= 0:
        return []
    first = [nodes[0][:100_000] for nodes in data.realizations]
    waits = np.concatenate(
        [w[0] for w in process.cooldowns([[t] for t in first], start_times=data.starts)]
    )
    if np.mean(waits > 0) < 0.01:
        return []
    typical = wording.duration(float(np.median(waits[waits > 0])), process.time_unit)
    return [
        f"After {np.mean(waits > 0):.0%} of events the intensity is zero, typically for {typical}."
    ]


def interaction(test: InteractionTest) -> str:
    verdict = "real" if test.pvalue <= LEVEL else "within chance"
    least = ", the least it can be" if test.pvalue * (test.n_simulations + 1) < 1.5 else ""
    return (
        f"Test for no interaction: the interaction is {verdict}. Bootstrap "
        f"{wording.pvalue(test.pvalue)}{least}, from {test.n_simulations} simulations."
    )


def is_rejected(result: GoodnessOfFit) -> bool:
    return result.pvalue <= LEVEL or bool(result.impossible or result.silent_nodes)


def goodness(
    result: GoodnessOfFit,
    process: SignedHawkes,
    format_time: Callable[[float], Any] = "{:.12g}".format,
    wrong_baseline: bool = False,
) -> list[str]:
    """Whether the model describes the events, and which p-value says so."""
    verdict = "rejected for its baseline" if wrong_baseline else "not rejected"
    lines = [
        f"Goodness of fit: the model is {'rejected' if is_rejected(result) else verdict}. "
        f"Kolmogorov-Smirnov distance {result.statistic:.3g}, {wording.pvalue(result.pvalue)} "
        f"({result.method_description})."
    ]
    failing = np.flatnonzero(result.node_pvalues < LEVEL / process.n_nodes)
    if process.n_nodes > 1 and len(failing):
        lines.append(f"The test fails on its own for {name_nodes(failing, process.labels)}.")
    if silent := result.silent_nodes:
        who = f" of {name_nodes(np.array(silent), process.labels)}" if process.n_nodes > 1 else ""
        lines.append(
            f"The events{who} stop long before the window ends: the model expects "
            f"{result.silences[silent].sum():,.0f} more."
        )
    lines.append(
        f"Serial correlation of the residuals: {result.serial_correlation:.2g}, "
        f"{wording.pvalue(result.serial_pvalue)}."
    )
    if result.impossible:
        several = any(realization for realization, _, _ in result.impossible)
        named = [
            str(format_time(time))
            + (f" of node {process.labels[node]}" if process.n_nodes > 1 else "")
            + (f" in realization {realization}" if several else "")
            for realization, node, time in result.impossible[:5]
        ]
        lines.append(
            f"{len(result.impossible):,} event(s) fall where the model's intensity is zero, at "
            f"{', '.join(named)}{', ...' if len(result.impossible) > 5 else ''}. They make the "
            f"log-likelihood -inf; without them it is {result.log_likelihood_of_possible:.2f}."
        )
    return lines
