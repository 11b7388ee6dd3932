"""Whether intervals cover, tests keep their level, and networks are recovered.

    python benchmarks/inference.py [coverage] [forecasts] [levels] [network] [null_edges] [trends]
        [steps] [held_out] [fx]

The last two read the recordings from the folder named by TICK_INHIB_DATA.
"""

import functools
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import kstest
from table1 import PROCESSES, ROWS

from tick_inhib import (
    ConfoundingWarning,
    HawkesExpKern,
    HawkesPowerLawKern,
    HawkesSumExpKern,
    SignedHawkes,
    TickInhibWarning,
    read_events,
)

TWO_NODES = SignedHawkes([0.5, 1], [[-0.38, 0.6], [0.15, 0.1875]], [5, 8])
CASES = {
    **{str(row): p for row, p in zip(ROWS[1:], PROCESSES[1:], strict=True)},
    "two nodes": TWO_NODES,
}


def covered(p, n_runs):
    """For each parameter, the share of 95% intervals that hold it."""
    hits, truth = (
        [],
        np.concatenate([p.baseline, p.adjacency.ravel(), np.broadcast_to(p.decays, p.n_nodes)]),
    )
    for seed in range(n_runs):
        found = HawkesExpKern().fit(p.simulate(max_jumps=2000, seed=seed)).conf_int(0.95)
        ends = np.vstack(
            [found["baseline"], found["adjacency"].reshape(-1, 2), found["decays"][:, 0]]
        )
        hits.append((ends[:, 0] <= truth) & (truth <= ends[:, 1]))
    return np.mean(hits, axis=0)


def forecasts_covered(p, n_runs):
    """The same for 90% forecasts from a fit: the next event, then each node's count."""
    hits = []
    for seed in range(n_runs):
        whole = p.simulate(max_jumps=2200, seed=seed)
        times = np.sort(np.concatenate(whole))
        now, horizon = times[1999], times[1999] / 100  # some twenty events
        found = (
            HawkesExpKern().fit([t[t <= now] for t in whole]).forecast(horizon, n_simulations=500)
        )
        truth = [times[2000], *(np.sum((t > now) & (t <= now + horizon)) for t in whole)]
        ends = np.vstack([found.next_time_interval, found.count_intervals])
        hits.append((ends[:, 0] <= truth) & (truth <= ends[:, 1]))
    return np.mean(hits, axis=0)


def rejections(n_runs, n_simulations):
    """At the 5% level under each null: no interaction, the corrected fit, and the in-sample fit."""
    pvalues = []
    for seed in range(n_runs):
        poisson = HawkesExpKern().fit(SignedHawkes(1, 0, 1).simulate(max_jumps=200, seed=seed))
        row_3 = HawkesExpKern().fit(PROCESSES[2].simulate(max_jumps=200, seed=seed))
        tests = (
            poisson.interaction_test(n_simulations, seed=seed),
            row_3.goodness_of_fit(n_simulations=n_simulations, seed=seed),
            row_3.goodness_of_fit(),
        )
        pvalues.append([test.pvalue for test in tests])
    return np.mean(np.array(pvalues) <= 0.05, axis=0)


def random_network(rng):
    while True:
        weights = np.zeros(100)
        signs = np.resize(rng.permutation([-1, 1]), 25)
        weights[rng.permutation(100)[:25]] = rng.uniform(0.15, 0.5, 25) * signs
        p = SignedHawkes(np.ones(10), weights.reshape(10, 10), 2.0)
        if p.spectral_radius() < 0.9:
            return p


def recovered(seed):
    """The share of true edges found with the right sign, and the share of false ones found."""
    p = random_network(np.random.default_rng(seed))
    found = HawkesExpKern().fit(p.simulate(max_jumps=50_000, seed=seed)).network(0.05)
    right = (np.sign(found.process.adjacency) == np.sign(p.adjacency)) & (p.adjacency != 0)
    return right.sum() / 25, np.sum(found.mask & (p.adjacency == 0)) / max(found.mask.sum(), 1)


FAMILIES = {
    "exponential": HawkesExpKern,
    "shared decay": lambda: HawkesExpKern("shared"),
    "decay 1": lambda: HawkesExpKern(1.0),
    "decay 50": lambda: HawkesExpKern(50.0),
    "positive": lambda: HawkesExpKern(1.0, positive=True),
    "sum": HawkesSumExpKern,
    "sum of 2": lambda: HawkesSumExpKern(n_decays=2),
    "sum of 4 given": lambda: HawkesSumExpKern([0.1, 1.0, 10.0, 100.0]),
    "power law": HawkesPowerLawKern,
    "power law given": lambda: HawkesPowerLawKern(1.0, 2.0),
}


def share_with_an_edge(family, n_nodes, n_runs):
    """On independent Poisson nodes of rate 1 and 500 events each, at a rate of 5%."""
    poisson = SignedHawkes(np.ones(n_nodes), np.zeros((n_nodes, n_nodes)), 1)
    runs = (poisson.simulate(max_jumps=500 * n_nodes, seed=seed) for seed in range(n_runs))
    return np.mean([FAMILIES[family]().fit(run).network(0.05).mask.any() for run in runs])


RATES = {
    "decays twentyfold": lambda u: np.exp(-3 * u),
    "rises twentyfold": lambda u: np.exp(3 * u),
    "falls as 1 / t": lambda u: 1 / (u + 0.003),
    "steps down to a third": lambda u: 1 + 2 * (u < 0.3),
    "5 cycles": lambda u: 1 + 0.8 * np.sin(10 * np.pi * u),
    "100 cycles": lambda u: 1 + 0.8 * np.sin(200 * np.pi * u),
}


def changing_poisson(name, n_events, seed):
    """Poisson events on [0, 1000] whose rate has the shape of `RATES[name]`."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 20_001)
    areas = np.append(0, np.cumsum(RATES[name](grid[1:])))
    return 1000 * np.sort(np.interp(rng.random(rng.poisson(n_events)), areas / areas[-1], grid))


def share_called_a_trend(runs):
    warned = []
    for events in runs:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            HawkesExpKern().fit(events)
        warned.append(any(note.category is ConfoundingWarning for note in caught))
    return np.mean(warned)


def judge(p, times, split):
    """On the events after `split`, given all before: log-likelihood, impossible ones, distance."""
    intensities, residuals = p.intensity(times, times[split:])[0], p.residuals(times)[0][split:]
    log_likelihood = np.log(intensities[intensities > 0]).sum() - residuals.sum()
    return log_likelihood, times[split:][intensities == 0], kstest(residuals, "expon").statistic


def ticks_best(train):
    """Of tick's exponential learners over a grid of decays, the likeliest on the fitted events."""
    import tick.hawkes

    candidates, options = [], {"penalty": "none", "tol": 1e-12, "max_iter": 3000}
    grid = np.geomspace(0.1, 1e4, 21)
    for decay in grid:
        learner = tick.hawkes.HawkesExpKern(float(decay), **options).fit([train])
        candidates.append(SignedHawkes(learner.baseline, learner.adjacency, decay))
    for decays in (grid[first::step].copy() for step in (2, 4, 6) for first in range(step)):
        learner = tick.hawkes.HawkesSumExpKern(decays, **options).fit([train])
        candidates.append(SignedHawkes(learner.baseline, learner.adjacency, decays))
    return max(candidates, key=lambda p: p.log_likelihood(train))


def span(values):
    return f"{values.min():.1%} to {values.max():.1%}"


def coverage():
    for name, p in CASES.items():
        print(f"| {name} | {span(covered(p, 500))} |", flush=True)


def forecasts():
    for name, p in CASES.items():
        first, *counts = forecasts_covered(p, 1000)
        print(f"| {name} | {first:.1%} | {', '.join(f'{c:.1%}' for c in counts)} |", flush=True)


def levels():
    print(
        "no interaction {:.1%}, corrected fit {:.1%}, in-sample fit {:.1%}".format(
            *rejections(1000, 99)
        )
    )


def network():
    found, false = np.array([recovered(seed) for seed in range(50)]).T
    print(f"found {found.mean():.1%} (worst run {found.min():.0%}), false share {false.mean():.1%}")


def null_edges():
    for family in FAMILIES:
        sizes = [(1, 1000)] if "power" in family else [(1, 1000), (3, 300)]
        shares = " | ".join(f"{share_with_an_edge(family, *size):.1%}" for size in sizes)
        print(f"| {family} | {shares} |", flush=True)


def trends():
    draws = {name: functools.partial(changing_poisson, name) for name in RATES}
    for weight in (0.5, 0.8, 0.95):
        draws[f"Hawkes, weight {weight}"] = functools.partial(
            SignedHawkes(1, weight, 1).simulate, None
        )
    for name, draw in draws.items():
        shares = [share_called_a_trend(draw(n, seed) for seed in range(200)) for n in (200, 2000)]
        print(f"| {name} | {shares[0]:.0%} | {shares[1]:.0%} |", flush=True)


def on_steps(weight, n_events, seed):
    """Events on [0, 1000] with a decay of 2, whose baseline falls twentyfold in a smooth way."""
    edges = np.linspace(0, 1000, 1001)
    rates = RATES["decays twentyfold"](edges[1:] / 1000)
    rates *= n_events / rates.sum() * (1 - weight)
    return SignedHawkes([rates], weight, 2.0, step_times=edges[1:-1]).simulate(1000, seed=seed)


def judged_with_steps(weight, n_events, n_steps, decay, n_runs):
    """The shares of runs whose 95% interval holds the weight, and that miss it without a warning."""
    hits, unwarned = [], []
    for seed in range(n_runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            learner = HawkesExpKern(decay, n_steps=n_steps)
            learner.fit(on_steps(weight, n_events, seed), end_times=1000)
        low, high = learner.conf_int()["adjacency"][0, 0]
        hits.append(low <= weight <= high)
        unwarned.append(not hits[-1] and all(n.category is not ConfoundingWarning for n in caught))
    return np.mean(hits), np.mean(unwarned)


def steps():
    counts = (None, 5, 10, 20, 40)
    print(f"| Weight | Events | Decay | {' | '.join(f'{n} steps' for n in counts)} |")
    for weight, n_events in ((0, 200), (0, 2000), (0, 20_000), (0.5, 2000), (-0.5, 2000)):
        for decay in (2.0, None):
            found = [judged_with_steps(weight, n_events, n, decay, 200) for n in counts]
            cells = " | ".join(f"{hit:.0%} ({silent:.0%})" for hit, silent in found)
            print(
                f"| {weight} | {n_events:,} | {'given' if decay else 'estimated'} | {cells} |",
                flush=True,
            )


def held_out():
    folder = Path(os.environ["TICK_INHIB_DATA"])
    for name, unit in (("retina_high_light.txt", "s"), ("grasshopper_spike_times1.txt", "us")):
        times = read_events(folder / name, unit=unit)[0]
        train = times[: (split := int(0.7 * len(times)))]
        signed_sum = HawkesSumExpKern().fit(train).process
        models = {
            "Poisson": SignedHawkes(split / train[-1], 0, 1),
            "tick's best": ticks_best(train),
            "one signed exponential": HawkesExpKern().fit(train).process,
            f"signed sum of {len(signed_sum.decays)}": signed_sum,
        }
        for label, p in models.items():
            value, impossible, distance = judge(p, times, split)
            print(f"| {name} | {label} | {value:.2f} | {distance:.3f} | {impossible.tolist()} |")


def fx():
    events = read_events(Path(os.environ["TICK_INHIB_DATA"]) / "fx_jumps.csv", node=0, unit="ms")
    HawkesSumExpKern(n_decays=2).fit(TWO_NODES.simulate(500, seed=0))  # loads the compiled code
    for options in (
        {"decays": [1.0, 30.0, 1000.0]},
        {"n_decays": 3},
        {"n_decays": 3, "n_threads": 2},
    ):
        began = time.perf_counter()
        learner = HawkesSumExpKern(**options).fit(events)
        seconds = time.perf_counter() - began
        print(
            options, f"{seconds:.1f} s", learner.decays, learner.log_likelihood(), learner.converged
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", TickInhibWarning)
    for part in sys.argv[1:] or [
        "coverage",
        "forecasts",
        "levels",
        "network",
        "null_edges",
        "trends",
        "steps",
    ]:
        globals()[part]()
