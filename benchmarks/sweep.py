"""A seeded hunt for slow fits, over nodes, sparsity, terms, pieces, trials, ties and penalties.

    python benchmarks/sweep.py [COUNT [FIRST_SEED]]

It takes most of an hour, nearly all for three cases with more weights than events.

Each case has 20,000 events. Its cost is CPU time on one thread for each event and parameter. That
flatters many nodes, as an event is in the likelihood of one receiver only. So the cost for each event
and parameter of one receiver is given too. Each fit's own log-likelihood is compared with that of
its process, which other code computes.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sys
import time
import warnings

import numpy as np
import pandas as pd

from tick_inhib import HawkesExpKern, HawkesSumExpKern, SignedHawkes

N = 20_000
CHOICES = {
    "nodes": [1, 2, 5, 20, 60],
    "sparsity": [1, 30, 1000],  # the busiest node's baseline over the rarest's
    "truth": ["exciting", "signed", "none"],
    "terms": ["estimated", "slow", 1, 3, 10],
    "pieces": [1, 1, 24, 200],
    "realizations": [1, 30, 1000],
    "ties": [False, True],
    "penalty": ["none", "l1", "l2", "positive"],
}


def draw(seed):
    """The case's choices, its events, their ends, and a learner."""
    rng = np.random.default_rng(seed)
    case = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    n_nodes, count = case["nodes"], case["realizations"]
    rates = np.geomspace(1, 1 / case["sparsity"], n_nodes)
    weights = {"exciting": [0.4], "signed": [0.4, -1.0], "none": [0.0]}[case["truth"]]
    adjacency = np.diag(rng.choice(weights, n_nodes)) @ rng.permutation(np.eye(n_nodes))
    events = SignedHawkes(rates, adjacency, 2.0).simulate(max_jumps=N, seed=seed)
    duration = max(times[-1] for times in events if len(times))
    if case["ties"]:
        events = [np.floor(times * 20) / 20 for times in events]
    edges = np.linspace(0, duration, count + 1)
    parts = [np.split(times, np.searchsorted(times, edges[1:-1])) for times in events]
    events = [[node[r] - edges[r] for node in parts] for r in range(count)]
    options = {"positive": True} if case["penalty"] == "positive" else {"penalty": case["penalty"]}
    if case["pieces"] > 1:
        options |= {"n_baselines": case["pieces"], "period_length": min(duration / 10, edges[1])}
    terms = case["terms"]
    if terms in (3, 10):
        learner = HawkesSumExpKern(np.geomspace(0.1, 10**terms**0.5, terms), **options)
    else:
        learner = HawkesExpKern({"estimated": None, "slow": 0.01, 1: 2.0}[terms], **options)
    return case, events, np.diff(edges), learner


def measure(seed):
    case, events, ends, learner = draw(seed)
    began = time.process_time()
    learner.fit(events, end_times=ends)
    spent = time.process_time() - began
    print(f"{seed}: {spent:.2f} s", file=sys.stderr)
    size = len(learner.coeffs) + case["nodes"] * (case["terms"] == "estimated")
    cost = spent / N / size * 1e9
    found = {"seconds": spent, "parameter": cost, "receiver's parameter": cost * case["nodes"]}
    found["error"] = abs(learner.log_likelihood() - learner.process.log_likelihood(events, ends))
    return {"seed": seed, **case, **found, "converged": learner.converged}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, first = [*map(int, sys.argv[1:]), *[120, 0][len(sys.argv) - 1 :]]
    for seed in (19, 22, 98, 114):  # these compile every path
        measure(seed)
    table = pd.DataFrame(map(measure, range(first, first + count)))
    for cost in ("parameter", "receiver's parameter"):
        median = table[cost].median()
        table[cost] /= median
        print(
            f"median {median:.0f} ns an event and {cost}; {(table[cost] > 20).sum()} over 20 times"
        )
    for cost in ("parameter", "receiver's parameter", "seconds"):
        print(table.nlargest(10, cost).round(2).to_string(index=False))
    print(f"log-likelihoods differ by at most {table.error.max():.2g}")
    print(f"not converged:\n{table[~table.converged].round(2).to_string(index=False)}")
