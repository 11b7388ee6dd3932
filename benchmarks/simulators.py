"""`SimuHawkes` against tick's on mixed kernels, and the level of a test on its residuals.

python benchmarks/simulators.py [speed | level]
"""

import sys
import time
from pathlib import Path

import numpy as np
import tick.hawkes
from scipy.stats import kstest
from tick.base import TimeFunction
from tick.hawkes import (
    HawkesKernel0,
    HawkesKernelExp,
    HawkesKernelPowerLaw,
    HawkesKernelSumExp,
    HawkesKernelTimeFunc,
)

import tick_inhib


def bump(norm, support, n_points=50):
    times = np.linspace(0, support, n_points)
    heights = 2 * norm / support * np.sin(np.pi * times / support) ** 2
    return HawkesKernelTimeFunc(t_values=times, y_values=heights)


def square(size, make):
    return [[make(i, j) for j in range(size)] for i in range(size)]


def cases():
    """The kernels, the baselines, and the number of events."""
    times, rng = np.linspace(0, 100, 1000), np.random.default_rng(0)
    waves = TimeFunction((times, 1.1 + np.sin(times * np.pi / 50)), TimeFunction.Cyclic)
    pulses = TimeFunction((times, 0.1 + 100 * (abs(times - 50) < 0.2)), TimeFunction.Cyclic)
    exp, law = HawkesKernelExp(0.3, 2.0), HawkesKernelPowerLaw(0.1, 0.5, 1.5, 20)
    wave = HawkesKernelTimeFunc(t_values=np.array([0, 0.5, 2]), y_values=np.array([-2, 0.6, 0]))
    return {
        "Time function, 1 node": ([[bump(0.5, 3)]], [1.0], 300_000),
        "Time function, sparse events": ([[bump(0.3, 20, 1000)]], [1e-5], 300_000),
        "Time function, 1,000 events in its support": ([[bump(0.5, 500)]], [1.0], 20_000),
        "Time function that changes sign": ([[wave]], [2.0], 300_000),
        "Time functions, 10 nodes": (square(10, lambda i, j: bump(0.05, 3)), [0.5] * 10, 100_000),
        "Power law, support of 2 events": ([[HawkesKernelPowerLaw(0.3, 0.5, 1.5, 1.4)]], [1.0], 300_000),
        "Power law, support of 30 events": ([[law]], [1.0], 300_000),
        "Power law, tick's default support": ([[HawkesKernelPowerLaw(0.15, 0.5, 1.3)]], [1.0], 10_000),
        "Power law that inhibits": ([[HawkesKernelPowerLaw(-0.5, 0.2, 1.5, 20)]], [3.0], 100_000),
        "One kernel of each kind, 2 nodes": ([[exp, law], [HawkesKernel0(), bump(0.5, 3)]], [0.5, 0.2], 300_000),
        "Exponential, cyclic baseline": ([[exp]], [waves], 300_000),
        "Exponential, pulses in the baseline": ([[exp]], [pulses], 30_000),
        "Exponential and sums, 2 nodes": ([[exp, HawkesKernelSumExp([0.1, 0.2], [1, 5])], [exp, exp]], [0.5, 0.2], 300_000),
        "Sums with decays of their own, 10 nodes": (square(10, lambda i, j: HawkesKernelSumExp([0.03, 0.02], rng.uniform(1, 9, 2))), [0.5] * 10, 100_000),
    }  # fmt: skip


def microseconds(module, kernels, baseline, n_events):
    """The best of three runs, with the construction of the simulator."""
    best = np.inf
    for seed in range(3):
        began = time.process_time()
        simulator = module.SimuHawkes(
            kernels, baseline, max_jumps=n_events, seed=seed, verbose=False
        )
        simulator.threshold_negative_intensity()
        simulator.simulate()
        best = min(best, time.process_time() - began)
    return 1e6 * best / n_events


def speed():
    print("| Model | tick, µs an event | tick-inhib | Times faster |\n|---|---|---|---|")
    for name, case in cases().items():
        theirs, ours = (microseconds(module, *case) for module in (tick.hawkes, tick_inhib))
        print(f"| {name} | {theirs:.2f} | {ours:.2f} | {theirs / ours:.1f} |", flush=True)


def level(n_runs=1000):
    """Each node's first 100 residuals, from a compensator that knows only tick's kernel values."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import mixed_naive

    pvalues = mixed_naive.pvalues([mixed_naive.residuals(seed) for seed in range(n_runs)])
    for alpha in (0.01, 0.05, 0.1):
        print(
            f"Rejected at {alpha}: {(pvalues < alpha).mean():.3f}; by node {(pvalues < alpha).mean(axis=0)}"
        )
    print(
        f"The p-values against a uniform law: p = {kstest(pvalues.ravel(), 'uniform').pvalue:.2f}"
    )


if __name__ == "__main__":
    for study in sys.argv[1:] or ["speed", "level"]:
        {"speed": speed, "level": level}[study]()
