"""What is said when the events call for another baseline."""

import numpy as np

from tick_inhib.core.fitting import Fit
from tick_inhib.core.fitting.baseline_search import Choice, better_baseline, find_period
from tick_inhib.core.util.warnings import ConfoundingWarning
from tick_inhib.diagnostics import wording

_MOST_LISTED = 8  # step times in a piece of advice


def check_baseline(fit: Fit) -> list[Warning]:
    """A warning that names the trend or cycle and what to fit, if the baseline is rejected."""
    if (choice := better_baseline(fit, find_period(fit.data))) is None:
        return []
    kind = "fitted" if fit.process.baseline.ndim > 1 else "constant"
    message = (
        f"The {kind} baseline is rejected ({wording.pvalue(choice.pvalue)}): {_finding(choice)}, "
        f"which the weights are left to follow. Fit {_advice(choice)}. {_effect(fit, choice)}"
    )
    return [ConfoundingWarning(message), *check_choice(choice)]


def check_choice(choice: Choice) -> list[Warning]:
    """A warning if the chosen baseline follows only one of a trend and a cycle."""
    message = (
        "The record is too long for one baseline to follow both its trend and its cycle, so the "
        "weights still follow one of them. Fit a shorter stretch."
    )
    return [ConfoundingWarning(message)] if choice.partial else []


def describe_choice(choice: Choice) -> str:
    """For a command that has fitted `choice` in place of a constant baseline."""
    baseline = choice.fit.process.parameters.baseline
    form = f"{baseline.n_pieces} steps, of which the last holds from then on"
    if baseline.period:
        period = wording.duration(baseline.period, choice.fit.data.time_unit, 4)
        form = f"{baseline.n_pieces} pieces that repeat every {period}"
    return (
        f"Baseline: {form}. A constant is rejected ({wording.pvalue(choice.pvalue)}), as "
        f"{_finding(choice)}; --n-steps 1 fits one all the same."
    )


def _finding(choice: Choice) -> str:
    parts = ["a trend"] if choice.trend else []
    if period := choice.fit.process.period_length or choice.period:
        parts.append(f"a cycle of period {wording.duration(period, choice.fit.data.time_unit, 4)}")
    return f"the rate has {' and '.join(parts)}"


def _advice(choice: Choice) -> str:
    baseline, data = choice.fit.process.parameters.baseline, choice.fit.data
    if baseline.period:
        return f"n_baselines={baseline.n_pieces}, period_length={baseline.period:.8g}"
    times = np.array(baseline.step_times)
    widths = np.diff([data.starts.min(), *times, data.ends.max()])
    if np.ptp(widths) < 1e-3 * widths.mean():
        return f"n_steps={baseline.n_pieces}"
    if len(times) > _MOST_LISTED:
        return f"steps, such as n_steps={2 * len(widths)}, or AutoHawkes, which chooses its own"
    decimals = 3 - int(np.floor(np.log10(widths.min())))
    return f"step_times={times.round(decimals).tolist()}"


def _effect(fit: Fit, choice: Choice) -> str:
    """The kernel norm that changes most."""
    before, after = fit.process.kernel_norms(), choice.fit.process.kernel_norms()
    i, j = np.unravel_index(np.abs(after - before).argmax(), before.shape)
    labels = fit.process.labels
    whose = f" of {labels[j]} -> {labels[i]}" if len(labels) > 1 else ""
    if i in choice.fit.by_chance:
        return f"With such a baseline, no clear effect{whose} is left."
    return (
        f"With such a baseline, the kernel norm{whose} is {wording.number(after[i, j], 2)} in "
        f"place of {wording.number(before[i, j], 2)}."
    )
