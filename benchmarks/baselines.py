"""How often a right baseline is rejected, and what is fitted where the rate drifts or cycles.

python benchmarks/baselines.py [RUNS [FIRST_SEED]]
"""

import sys
import warnings

import numpy as np

from tick_inhib import SignedHawkes
from tick_inhib.core import fitting
from tick_inhib.core.data.events import as_events
from tick_inhib.core.fitting.baseline_search import better_baseline, find_period

PLACES = (np.arange(2000) + 0.5) / 2000
#: The baseline's shape along the record.
SHAPES = {
    "constant": np.ones(1),
    "falls twentyfold": 20.0**-PLACES,
    "rises twentyfold": 1 + 19 * PLACES,
    "jumps fivefold": 1 + 4.0 * (PLACES > 0.37),
    "falls as 1 / t": 1 / (PLACES + 0.01),
    "3 cycles": 1 + 0.9 * np.sin(6 * np.pi * PLACES),
    "30 cycles": 1 + 0.9 * np.sin(60 * np.pi * PLACES),
    "12 cycles that grow fivefold": 5**PLACES * (1 + 0.8 * np.sin(24 * np.pi * PLACES)),
}


def process(shape, weight, n_events, decay=2.0):
    """One with a mean rate near 1, so that `n_events` is also its end time."""
    rates = SHAPES[shape] / SHAPES[shape].mean() * (1 - weight)
    steps = np.linspace(0, n_events, len(rates) + 1)[1:-1]
    return SignedHawkes([rates], [[weight]], decay, step_times=steps)


def outcomes(truth, end, seeds):
    """For each run: whether the constant is rejected, and the first weight with it and in the end."""
    rows = []
    for seed in seeds:
        fit = fitting.fit(as_events(truth.simulate(end, seed=seed), end))
        choice = better_baseline(fit, find_period(fit.data))
        final = choice.fit if choice else fit
        rows.append([bool(choice), fit.process.adjacency[0, 0], final.process.adjacency[0, 0]])
    return np.array(rows)


def main(n_runs=400, first_seed=10_000):
    sizes, seeds = (300, 3000, 30_000), range(first_seed, first_seed + n_runs)
    steady = {f"Weight {w}": process("constant", w, 1) for w in (0, 0.5, 0.8, 0.95, -0.5)}
    steady["Three nodes"] = SignedHawkes([0.2] * 3, 0.2 * np.eye(3) + 0.1, 2.0)
    steady["Two time scales, of which one is fitted"] = SignedHawkes(
        [0.3], [[[0.3, 0.4]]], [0.2, 10]
    )
    for name, truth in steady.items():
        cells = [f"{outcomes(truth, n, seeds)[:, 0].mean():.1%}" for n in sizes]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for shape in list(SHAPES)[1:]:
        weight, cells = 0.3 if "cycles" in shape else 0.5, []
        for n in sizes:
            rejected, before, after = outcomes(process(shape, weight, n), n, seeds[: n_runs // 8]).T
            cells.append(f"{rejected.mean():.0%}: {np.median(before):.2f}, {np.median(after):.2f}")
        print(f"| {shape.capitalize()} | {weight} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
