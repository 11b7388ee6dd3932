"""The monitor's false alarms, detection delays and cost.

    python benchmarks/drift.py [intervals] [delays] [others] [nodes] [clocks] [real] [cost]

Triples are (baseline, alpha, beta), where alpha is adjacency * decay. `real` reads the recordings
from the folder named by TICK_INHIB_DATA.
"""

import itertools
import os
import sys
import time
import tracemalloc
from pathlib import Path

import feeds
import numpy as np
from river import drift
from table1 import PROCESSES, ROWS, from_paper

from tick_inhib import SignedHawkes
from tick_inhib.core.data.events import unmerge
from tick_inhib.streaming import DriftMonitor

ROW_3 = ROWS[2]
#: Before and after.
CHANGES = [
    (ROW_3, (1.365, -0.75, 0.8)),
    (ROW_3, (0.735, -0.75, 0.8)),
    (ROW_3, (0.8, -0.375, 0.8)),
    (ROW_3, (0.546, 0, 0.8)),
    ((0.546, 0, 0.8), ROW_3),
    ((1, 0.6, 2), (0.571, 1.2, 2)),
    ((2.43, -0.98, 0.4), (2.43, -1.96, 0.8)),
]
TEN = SignedHawkes(
    np.ones(10),
    np.where(np.random.default_rng(0).permutation(100) < 50, -0.25, 0.1).reshape(10, 10),
    2,
)
MODELS = {
    **{str(row): process for row, process in zip(ROWS, PROCESSES, strict=True)},
    "(1, 1, 2)": from_paper(1, 1, 2),
    "10 nodes": TEN,
}
RIVER = {
    "ADWIN": lambda x: drift.ADWIN(delta=np.exp(-x)),
    "Page-Hinkley": lambda x: drift.PageHinkley(threshold=10 * x),
    "KSWIN": lambda x: drift.KSWIN(alpha=np.exp(-x), seed=0),
}


def measured_interval(process, interval, n_alarms):
    """Over what was asked for; infinite if no alarm comes."""
    events = feeds.steady(process, int(interval * n_alarms), seed=1)
    count = len(DriftMonitor(process, interval).update_many(*events))
    return n_alarms / count if count else np.inf


def measured_interval_from_reference(process, interval, n_feeds):
    count = 0
    for seed in range(n_feeds):
        times, nodes = feeds.steady(process, 1000 + 3 * interval, seed)
        reference = unmerge(times[:1000], nodes[:1000], process.n_nodes)
        monitor = DriftMonitor.from_reference(reference, interval)
        count += len(monitor.update_many(times[1000:], nodes[1000:]))
    return 3 * n_feeds / count if count else np.inf


def ours(process):
    return lambda *events: [alarm.index for alarm in DriftMonitor(process).update_many(*events)]


def from_a_reference(process):
    """As `ours`, with the model fitted and calibrated on 1,000 other events for each run."""
    seeds = itertools.count()

    def detect(*events):
        monitor = DriftMonitor.from_reference(process.simulate(max_jumps=1000, seed=next(seeds)))
        return [alarm.index for alarm in monitor.clone().update_many(*events)]

    return detect


def alarms_on_a_coarse_clock(rate, interval, n_events, seed):
    """False alarms on Poisson events, with exact times and then in whole seconds.

    Each row counts those of the true model, of a reference of 2,000 events, and of a warm-up.
    """
    process, counts = SignedHawkes(rate, 0, 1), []
    exact = 1.7e9 + seed * 0.37 + process.simulate(max_jumps=2000 + n_events, seed=seed)[0]
    for times in (exact, np.floor(exact)):
        monitors = (
            DriftMonitor(process, interval),
            DriftMonitor.from_reference(times[:2000], interval),
            DriftMonitor(None, interval),
        )
        counts.append([len(m.update_many(times[2000:]) + m.flush()) for m in monitors])
    return np.array(counts)


def river_alarms(detector, residuals, after=np.inf):
    for k, residual in enumerate(residuals.tolist()):
        detector.update(residual)
        if detector.drift_detected:
            yield k
            if k >= after:
                return


def tune(make, size):
    """The setting that gives a false alarm in 10,000 exact residuals."""
    residuals, low, high = np.random.default_rng(0).exponential(size=size), 0.001, 16.0
    for _ in range(8):
        middle = (low + high) / 2
        quiet = len(list(river_alarms(make(middle), residuals))) <= size / 10_000
        low, high = (low, middle) if quiet else (middle, high)
    return high, size / max(len(list(river_alarms(make(high), residuals))), 1)


def random_change(rng):
    """A process and a change to it that brings 0.02 to 0.7 nats of evidence an event."""
    while True:
        weights = [
            rng.choice([0, rng.uniform(0.2, 0.7), -rng.uniform(0.3, 3)], p=[0.2, 0.4, 0.4])
        ] * 2
        if rng.random() < 0.7:
            weights[1] = (
                rng.uniform(-2, 0.7) if rng.random() < 0.5 else weights[0] * rng.uniform(0, 1.4)
            )
        decay, (faster, busier) = np.exp(rng.uniform(-1, 2)), np.exp(rng.normal(0, [0.8, 0.3]))
        before = SignedHawkes(1, weights[0], decay)
        after = SignedHawkes(busier, weights[1], decay * (faster if rng.random() < 0.5 else 1))
        information = (
            feeds.evidence(before, after, *feeds.steady(after, 5000, 0)).clip(max=5).mean()
        )
        if 0.02 < information < 0.7 and weights[1] < 0.9:
            return before, after


def one_node_changes(seed):
    """Ten nodes of which one changes its baseline or its effects: the process, and that node."""
    node, baseline, adjacency = seed % 10, TEN.baseline.copy(), TEN.adjacency.copy()
    kind = seed // 10 % 4
    if kind < 2:
        baseline[node] *= (1.5, 0.6)[kind]
    elif kind == 2:
        adjacency[node, node] -= 0.8
    else:
        adjacency[node] = 0
    return TEN.replace(baseline=baseline, adjacency=adjacency), node


def names_the_node(seed):
    after, node = one_node_changes(seed)
    alarms = DriftMonitor(TEN).update_many(*feeds.changing(TEN, after, 500, 6000, seed))
    return next((alarm.node for alarm in alarms if alarm.index >= 500), None) == node


def gaps_to_a_stall(seed):
    times = PROCESSES[2].simulate(max_jumps=200, seed=seed)[0]
    monitor, gap = DriftMonitor(PROCESSES[2]), np.diff(times).mean()
    monitor.update_many(times)
    return next(k / 10 for k in range(1, 1000) if monitor.advance(times[-1] + gap * k / 10))


def real_alarms(folder):
    """The times of the alarms on each recording."""
    retina = [np.loadtxt(folder / f"retina_{light}_light.txt") for light in ("low", "high")]
    cases = {
        "heartbeats 202": (np.loadtxt(folder / "heartbeats_202.csv", skiprows=1), 600, 10_000),
        "heartbeats 100": (np.loadtxt(folder / "heartbeats_100.csv", skiprows=1), 600, 10_000),
        "coal": (np.loadtxt(folder / "coal.csv", delimiter=",", skiprows=1)[:, 1], 80, 1000),
        "retina": (np.append(retina[0], 30 + retina[1]), 500, 10_000),
    }
    return {
        name: np.array(
            [a.time for a in DriftMonitor.from_reference(t[:n], interval).update_many(t[n:])]
        )
        for name, (t, n, interval) in cases.items()
    }


def intervals():
    print(
        "| Model | 1,000 | 10,000 | Reference, 1,000 | Reference, 10,000 |\n|---|---|---|---|---|"
    )
    for name, process in MODELS.items():
        ratios = [measured_interval(process, interval, 300) for interval in (1000, 10_000)]
        ratios += [measured_interval_from_reference(process, size, 50) for size in (1000, 10_000)]
        print(f"| {name} | " + " | ".join(f"{ratio:.2f}" for ratio in ratios) + " |", flush=True)


def delays():
    tuned = {
        name: tune(make, 60_000 if name == "KSWIN" else 400_000) for name, make in RIVER.items()
    }
    print(
        "river's false-alarm intervals:", {name: round(found[1]) for name, found in tuned.items()}
    )
    print(f"| Change | Oracle | True model | Reference | {' | '.join(RIVER)} |\n{'|---' * 7}|")
    ratios = []
    for old, new in CHANGES:
        before, after = from_paper(*old), from_paper(*new)
        detectors = feeds.oracle(before, after, 1e4), ours(before), from_a_reference(before)
        row = [feeds.mean_delay(detect, before, after, 300) for detect in detectors]
        for name, make in RIVER.items():

            def detect(times, _, make=make, name=name, before=before):
                return river_alarms(make(tuned[name][0]), before.residuals(times)[0], 300)

            row.append(feeds.mean_delay(detect, before, after, 30))
        ratios.append([row[1] / row[0], row[2] / row[0]])
        print(
            f"| {old} to {new} | " + " | ".join(f"{value:,.0f}" for value in row) + " |", flush=True
        )
    print(
        "true model and reference over the oracle: worst", np.max(ratios, axis=0).round(2), end=" "
    )
    print("geometric mean", np.exp(np.log(ratios).mean(axis=0)).round(2))


def others():
    rng, ratios = np.random.default_rng(1), []
    for _ in range(40):
        before, after = random_change(rng)
        detectors = ours(before), feeds.oracle(before, after, 1e4)
        ratios.append(np.divide(*(feeds.mean_delay(f, before, after, 100) for f in detectors)))
    print(f"40 random changes, over the oracle: worst {max(ratios):.2f}", end=" ")
    print(f"geometric mean {np.exp(np.log(ratios).mean()):.2f}")


def nodes():
    print(f"the first alarm names the node: {np.mean([names_the_node(s) for s in range(400)]):.1%}")
    print(f"mean gaps to a stall, at most: {max(map(gaps_to_a_stall, range(100)))}")


def clocks():
    print("| Events a second | True model | Reference | Warm-up |\n|---|---|---|---|")
    for rate in (0.01, 1, 20, 300):
        exact, coarse = sum(alarms_on_a_coarse_clock(rate, 10_000, 60_000, s) for s in range(50))
        cells = (f"{b} ({a})" for a, b in zip(exact, coarse, strict=True))
        print(f"| {rate} | {' | '.join(cells)} |", flush=True)


def real():
    for name, times in real_alarms(Path(os.environ["TICK_INHIB_DATA"])).items():
        print(name, len(times), "alarms, the first at", times[:3].round(1))


def cost():
    times = PROCESSES[2].simulate(max_jumps=10**7, seed=0)[0]
    values, residuals = (
        times[:200_000].tolist(),
        PROCESSES[2].residuals(times[:200_000])[0].tolist(),
    )

    def loop(update, values):
        for value in values:
            update(value)

    jobs = {
        "PageHinkley.update": lambda: loop(drift.PageHinkley().update, residuals),
        "update": lambda: loop(DriftMonitor(PROCESSES[2]).update, values),
        "update_many": lambda: DriftMonitor(PROCESSES[2]).update_many(times[:200_000]),
    }
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(15):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            best[name] = min(best[name], (time.perf_counter() - began) / 200_000)
    for name, seconds in best.items():
        print(f"{name}: {seconds * 1e9:.0f} ns, {seconds / best['PageHinkley.update']:.2f} times")
    monitor = DriftMonitor(PROCESSES[2], on_drift="refit")
    tracemalloc.start()
    for n, chunk in enumerate(times.reshape(100, -1), 1):
        monitor.update_many(chunk)
        if n in (10, 100):
            print(f"bytes held after {n * 100_000:.0e} events:", tracemalloc.get_traced_memory()[0])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["intervals", "delays", "others", "nodes", "clocks", "cost"]:
        globals()[part]()
