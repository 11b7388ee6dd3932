"""Fits of inputs that are sparse, ill conditioned or without a maximum, each against a yardstick.

    TICK_INHIB_DATA=... python benchmarks/hard.py [pieces] [terms] [trials] [hippocampus] [taxi] [sparse]

Times are of the CPU, on one thread, and the best of several turns. tick's learners are at their
defaults: least squares with positive weights, stopped after 100 steps.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import spike_protocol
import tick.hawkes
from circuits import one_parent_each

from tick_inhib import HawkesExpKern, HawkesSumExpKern, SignedHawkes, read_events

DAY = 86_400


def cpu_race(*jobs, seconds=3.0):
    """The least CPU time of each job, and its result."""
    best, results, began = np.full(len(jobs), np.inf), [None] * len(jobs), time.process_time()
    for turn in range(100):
        for n, job in enumerate(jobs):
            start = time.process_time()
            results[n] = job()
            best[n] = min(best[n], time.process_time() - start)
        if turn and time.process_time() - began > seconds:  # the first turn may have compiled
            break
    return best, results


def row(name, ours, **yardsticks):
    (mine, *others), (learner, *_) = cpu_race(ours, *yardsticks.values())
    against = "; ".join(
        f"{mine / other:.2g} times {label} ({other:.3g} s)"
        for label, other in zip(yardsticks, others, strict=True)
    )
    converged = "yes" if learner.converged else "NO"
    print(f"| {name} | {mine:.3g} | {against} | {converged} |", flush=True)


def flights(days=28, node=None):
    table = pd.read_csv(Path(os.environ["TICK_INHIB_DATA"]) / "feeds" / "flights.csv.gz")
    dates = pd.to_datetime(table.time)
    table = table[dates < dates.min().normalize() + pd.Timedelta(days=days)]
    return read_events(table, time="time", node=node, period_length=7 * DAY)


def pieces():
    for name, events in {"flights": flights(), "by airport": flights(node="origin")}.items():

        def fit(count, period, events=events):
            return lambda: HawkesExpKern(n_baselines=count, period_length=period).fit(events)

        row(f"168 pieces, {name}", fit(168, 7 * DAY), **{"24 pieces": fit(24, DAY)})


def against_tick(name, decays, events):
    row(
        name,
        lambda: HawkesSumExpKern(decays, C=1e3).fit(events),
        tick=lambda: tick.hawkes.HawkesSumExpKern(decays, C=1e3).fit(events),
    )


def terms():
    for name, weight in {"exciting": 0.5, "Poisson": 0.0, "inhibited": -1.0}.items():
        events = SignedHawkes(1, weight, 2).simulate(max_jumps=5000, seed=0)
        against_tick(f"40 decays, {name}", np.geomspace(0.01, 1e4, 40), events)


def marked_trials(count=500, seed=0):
    """Trials of about six events, and a node that marks each one's start and end."""
    rng, process = np.random.default_rng(seed), SignedHawkes(3, 0.5, 20)
    lengths = rng.uniform(0.5, 1.5, count)
    return [
        [process.simulate(length, seed=seed + r)[0], np.array([0.0, length])]
        for r, length in enumerate(lengths)
    ]


def trials():
    against_tick("500 trials, 50 decays", np.geomspace(0.1, 1e6, 50), marked_trials())


def hippocampus():
    events = spike_protocol.hippocampus()
    events = [times - min(own[0] for own in events) for times in events]
    row(
        "hippocampus",
        lambda: HawkesExpKern().fit(events),
        positive=lambda: HawkesExpKern(positive=True).fit(events),
    )


def taxi():
    table = pd.read_csv(Path(os.environ["TICK_INHIB_DATA"]) / "sequences" / "taxi.csv.gz")
    trials = (own for _, own in table.query("part == 'train'").groupby("trial"))
    events = [[own["time"][own["node"] == n].to_numpy() for n in range(10)] for own in trials]
    for name, options in {"taxi": {}, "taxi, first given": {"condition_on_first": True}}.items():
        row(
            name,
            lambda o=options: HawkesSumExpKern().fit(events, **o),
            single=lambda o=options: HawkesExpKern().fit(events, **o),
        )


def sparse():
    for count in (100, 400):
        events, _ = one_parent_each(250, count)
        began = time.process_time()
        tick.hawkes.HawkesExpKern(2.0).fit(events)
        print(f"| 250 nodes, {count} events each, tick | {time.process_time() - began:.3g} | | |")
        for name, options in {"plain": {}, "lasso": {"penalty": "l1"}}.items():
            row(
                f"250 nodes, {count} events each, {name}",
                lambda e=events, o=options: HawkesExpKern(2.0, **o).fit(e),
                positive=lambda e=events, o=options: HawkesExpKern(2.0, positive=True, **o).fit(e),
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Input | Seconds | Against | Converged |\n|---|---|---|---|")
    for part in sys.argv[1:] or ["pieces", "terms", "trials", "hippocampus", "taxi", "sparse"]:
        globals()[part]()
