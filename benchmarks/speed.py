"""Our speed against the fastest peer at each job. It needs the extra `bench`.

    python benchmarks/speed.py [table] [threads] [small] [sums] [floor]

Everything runs in one process on one thread, warm, on a million events. Each time is the best of
several, taken in turns so that a busy machine slows all alike.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import math
import sys
import time
import warnings

import numba
import numpy as np
from drift import TEN
from scipy.optimize import minimize
from table1 import PROCESSES

from tick_inhib import (
    HawkesExpKern,
    ModelHawkesExpKernLogLik,
    ModelHawkesSumExpKernLogLik,
    SignedHawkes,
)

N = 1_000_000
EXCITING = {1: SignedHawkes(1, 0.5, 2), 10: SignedHawkes(np.ones(10), np.full((10, 10), 0.05), 2)}
INHIBITED = {1: PROCESSES[4], 10: TEN}
SUMS = SignedHawkes(1, [[[0.25, 0.25]]], [2, 20]), SignedHawkes(1, [[[0.9, -1.0]]], [2, 20])


def race(*jobs, seconds=6.0):
    """The best time of each job, and its result."""
    results, best, began = [job() for job in jobs], [math.inf] * len(jobs), time.perf_counter()
    while best[-1] == math.inf or time.perf_counter() - began < seconds:
        for n, job in enumerate(jobs):
            for _ in range(3 if best[n] < 0.1 else 1):
                start = time.perf_counter()
                job()
                best[n] = min(best[n], time.perf_counter() - start)
    return best, results


def loss_job(kind, p, events):
    decays = float(p.decays) if p.decays.ndim == 0 else p.decays
    model, x = kind(decays).fit(events), np.append(p.baseline, p.adjacency)
    return lambda: model.loss_and_grad(x)


def tick_under_scipy(events):
    import tick.hawkes

    model = tick.hawkes.ModelHawkesExpKernLogLik(2.0).fit(events)
    x = minimize(model.loss_and_grad, np.array([1.0, 0.1]), jac=True, bounds=[(1e-9, None)] * 2).x
    return SignedHawkes(*x, 2.0)


def intensify_fit(events, decay_given):
    import intensify

    end, n = max(times[-1] for times in events), len(events)
    if n == 1:
        model = intensify.Hawkes(mu=0.5, kernel=intensify.ExponentialKernel(0.3, 1.0))
        found = model.fit(events[0], T=end).flat_params()
        return SignedHawkes(found["mu"], found["alpha"], found["beta"])
    kernels = [
        [intensify.ExponentialKernel(0.03, 2.0 if decay_given else 1.0) for _ in events]
        for _ in events
    ]
    model = intensify.MultivariateHawkes(n_dims=n, mu=[0.5] * n, kernel=kernels)
    fitted = model.fit(events, T=end, fit_decay=not decay_given).process
    alpha, beta = (
        [[getattr(k, name) for k in row] for row in fitted.kernel_matrix]
        for name in ("alpha", "beta")
    )
    return SignedHawkes(fitted.mu, alpha, beta)


def ms(seconds):
    return f"{seconds * 1e3:,.0f}" if seconds > 0.1 else f"{seconds * 1e3:.3g}"


def row(name, peer_name, target, peer, ours, inhibited, events=None):
    (theirs, mine, signed), results = race(peer, ours, inhibited)
    gain = (
        f"{results[1].log_likelihood(events) - results[0].log_likelihood(events):+.2g}"
        if events
        else ""
    )
    print(
        f"| {name} | {peer_name} | {ms(theirs)} | {ms(mine)} | {theirs / mine:.1f} | {target} "
        f"| {ms(signed)} | {signed / mine:.1f} | {gain} |",
        flush=True,
    )


def table():
    import hawkes
    import tick.hawkes

    print(
        "| Job | Peer | Peer, ms | Ours, ms | Times faster | Target | Inhibited, ms | Over exciting | Gain |"
    )
    print("|---" * 9 + "|")
    for n, (loss, given, estimated) in {1: (15, 5, 4), 10: (3, 3, 10)}.items():
        p, q, nodes = EXCITING[n], INHIBITED[n], "1 node" if n == 1 else "10 nodes"
        events, signed = p.simulate(max_jumps=N, seed=0), q.simulate(max_jumps=N, seed=0)
        jobs = [
            loss_job(tick.hawkes.ModelHawkesExpKernLogLik, p, events),
            loss_job(ModelHawkesExpKernLogLik, p, events),
            loss_job(ModelHawkesExpKernLogLik, q, signed),
        ]
        row(f"Loss and gradient, {nodes}", "tick", loss, *jobs)

        def fit(events, decays):
            return lambda: HawkesExpKern(decays).fit(events).process

        peer = (
            (lambda e=events: tick_under_scipy(e))
            if n == 1
            else (lambda e=events: intensify_fit(e, True))
        )
        name = "tick under scipy" if n == 1 else "intensify"
        row(
            f"Fit, decay given, {nodes}",
            name,
            given,
            peer,
            fit(events, 2.0),
            fit(signed, q.decays),
            events,
        )
        jobs = [lambda e=events: intensify_fit(e, False), fit(events, None), fit(signed, None)]
        row(f"Fit, decay estimated, {nodes}", "intensify", estimated, *jobs, events)
        module = hawkes.univariate if n == 1 else hawkes.multivariate
        theirs = module.Parameters(
            *((1.0, 0.5) if n == 1 else (p.baseline.copy(), p.adjacency.copy())), 2.0
        )
        end, signed_end = N / 2 / n, max(times[-1] for times in signed)
        jobs = [
            lambda m=module, theirs=theirs, end=end: m.simulate(theirs, end, 1),
            lambda p=p, end=end: p.simulate(end, seed=1),
            lambda q=q, end=signed_end: q.simulate(end, seed=1),
        ]
        row(f"Simulate, {nodes}", "hawkes-rs", 1.5, *jobs)


def threads():
    events = EXCITING[10].simulate(max_jumps=N, seed=0)
    for decays in (2.0, None):
        jobs = [
            lambda n=n, d=decays: HawkesExpKern(d, n_threads=n).fit(events).process for n in (1, 2)
        ]
        (one, two), results = race(*jobs)
        print(
            f"decays={decays}: two threads are {one / two:.2f} times faster; same fit: {results[0] == results[1]}"
        )


def papers_recipe(times):
    """L-BFGS-B from (1, 0, 1) on a likelihood in plain Python."""

    def objective(x):
        baseline, alpha, beta = x.tolist()
        total, state, before = 0.0, 0.0, 0.0
        for t in times:
            after, wait = state * math.exp(-beta * (t - before)), 0.0
            if baseline + after <= 0:
                return 1e9
            if state < -baseline:
                wait, state = math.log(-state / baseline) / beta, -baseline
            total += (
                baseline * (t - before - wait) + (state - after) / beta - math.log(baseline + after)
            )
            state, before = after + alpha, t
        return total

    return -minimize(
        objective, [1.0, 0.0, 1.0], bounds=[(1e-9, None), (None, None), (1e-9, None)]
    ).fun


def small():
    runs = [p.simulate(max_jumps=200, seed=seed)[0] for p in PROCESSES[1:] for seed in range(20)]
    (theirs, ours), (old, new) = race(
        lambda: [papers_recipe(times.tolist()) for times in runs],
        lambda: [HawkesExpKern().fit(times).log_likelihood() for times in runs],
    )
    print(
        f"200 events: the recipe {theirs * 10:.2f} ms, ours {ours * 10:.2f} ms, {theirs / ours:.1f} times faster"
    )
    print(
        f"the recipe is over 0.01 short in {np.sum(np.array(new) > np.array(old) + 0.01)} of 100, ours in",
        np.sum(np.array(old) > np.array(new) + 0.01),
    )


def sums():
    pairs = {"exciting": (EXCITING[1], SUMS[0]), "inhibited": (INHIBITED[1], SUMS[1])}
    for name, (one, two) in pairs.items():
        a, b = one.simulate(max_jumps=N, seed=0), two.simulate(max_jumps=N, seed=0)
        times, _ = race(
            lambda p=one, e=a: p.log_likelihood(e),
            lambda p=two, e=b: p.log_likelihood(e),
            loss_job(ModelHawkesExpKernLogLik, one, a),
            loss_job(ModelHawkesSumExpKernLogLik, two, b),
        )
        for label, (single, double) in (
            ("log_likelihood", times[:2]),
            ("loss_and_grad", times[2:]),
        ):
            print(
                f"{name}, {label}: {single * 1e3:.3g} and {double * 1e3:.3g} ns an event, {double / single:.1f} times"
            )


@numba.njit(fastmath=True)
def plain_sum(values):
    total = 0.0
    for k in range(values.size):
        total += values[k]
    return total


def floor():
    events = EXCITING[1].simulate(max_jumps=N, seed=0)
    (summing, ours), _ = race(
        lambda: plain_sum(events[0]), loss_job(ModelHawkesExpKernLogLik, EXCITING[1], events)
    )
    print(
        f"summing {summing * 1e3:.3f} ns an event, the likelihood {ours * 1e3:.3f}: {ours / summing:.1f} times"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["table", "threads", "small", "sums", "floor"]:
        globals()[part]()
