"""Table 1 and the error box plots of Bonnet, Martinez Herrera and Sangnier.

    python benchmarks/table1.py [FIGURE.png]

Parameters are the paper's (baseline, alpha, beta), where alpha is adjacency * decay.
"""

import sys
from typing import NamedTuple

import numpy as np

from tick_inhib import SignedHawkes, goodness_of_fit
from tick_inhib.core.data.events import as_events
from tick_inhib.core.fitting import Settings, fit

ROWS = [
    (0.5, -0.001, 0.4),
    (0.5, -0.2, 0.4),
    (1.05, -0.75, 0.8),
    (2.43, -0.98, 0.4),
    (2.85, -2.5, 1.8),
    (1.6, -0.75, 0.1),
]


def from_paper(baseline, alpha, beta):
    return SignedHawkes([baseline], [[alpha / beta]], beta)


PROCESSES = [from_paper(*row) for row in ROWS]


class Study(NamedTuple):
    estimates: np.ndarray
    pvalues: np.ndarray
    gains: np.ndarray  # in log-likelihood, over the true parameters
    warned: int


def study(process, n_runs, clip):
    estimates, pvalues, gains, warned = [], [], [], 0
    for seed in range(n_runs):
        data = as_events(process.simulate(max_jumps=200, seed=seed))
        result = fit(data, Settings(clip=clip))
        p = result.process
        estimates.append([p.baseline[0], p.adjacency[0, 0] * p.decays[0], p.decays[0]])
        pvalues.append(goodness_of_fit(p, data).pvalue)
        gains.append(result.log_likelihood - process.log_likelihood(data))
        warned += bool(result.warnings)
    return Study(np.array(estimates), np.array(pvalues), np.array(gains), warned)


def draw(studies, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 6, figsize=(14, 6), layout="constrained", height_ratios=[2, 1])
    for n, (row, process, pair) in enumerate(zip(ROWS, PROCESSES, studies, strict=True)):
        top, bottom = axes[:, n]
        for result, shift, colour, name in zip(
            pair, (-0.18, 0.18), ("#6aa5d8", "#e8a15c"), ("exact", "approximate"), strict=True
        ):
            errors = np.abs(result.estimates / row - 1)
            style = {"boxprops": {"facecolor": colour}, "medianprops": {"color": "black"}}
            place = {"positions": np.arange(3) + shift, "widths": 0.3, "flierprops": {"ms": 2}}
            top.boxplot(errors, patch_artist=True, label=name, **place, **style)
        top.set(yscale="log", ylim=(1e-3, 1e4), title=str(row))
        top.set_xticks(range(3), [r"$\lambda_0$", r"$\alpha$", r"$\beta$"])
        events = process.simulate(max_jumps=20_000, seed=0)
        t = np.linspace(0, events[0][12], 2000)
        bottom.plot(t, process.intensity(events, t)[0], color="#c8402f", lw=1)
        silent = process.cooldowns(events)[0].sum() / events[0][-1]
        bottom.set(title=f"at zero: {silent:.0%}", xlabel="time", ylim=(0, 1.1 * row[0]))
    axes[0, 0].set_ylabel("relative absolute error")
    axes[1, 0].set_ylabel("intensity")
    axes[0, 1].legend(loc="upper right")
    figure.savefig(path, dpi=90)


def main():
    studies = [[study(process, 100, clip) for clip in (True, False)] for process in PROCESSES]
    print(
        "| Truth | Method | Mean estimates | Worst error | Mean p | As likely as truth | Warned |"
    )
    print("|---|---|---|---|---|---|---|")
    for row, pair in zip(ROWS, studies, strict=True):
        for name, result in zip(("exact", "approximate"), pair, strict=True):
            means = result.estimates.mean(axis=0)
            worst = np.abs(means / row - 1).max()
            print(
                f"| {row} | {name} | {', '.join(f'{value:.3g}' for value in means)} "
                f"| {f'{worst:.1%}' if worst < 10 else '> 1000%'} | {result.pvalues.mean():.2g} "
                f"| {np.sum(result.gains >= 0)} | {result.warned} |"
            )
    draw(studies, sys.argv[1] if len(sys.argv) > 1 else "table1.png")


if __name__ == "__main__":
    main()
