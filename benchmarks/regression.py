"""The jobs of `speed.py`, the monitors and start-up: this checkout against another.

    git worktree add ../release <commit> && python benchmarks/regression.py ../release [word ...]

Each checkout has a worker process, and they take turns so that a busy machine slows both alike.
Each time is the best of several turns, and the ratio is the median over the turns. Words select
the jobs whose names hold them.
"""

import functools
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
SECONDS, TURNS = 10.0, 15  # at least, for each job


def jobs(processes):
    """For each name, a function that prepares the job and returns it. Public names only."""
    import tick_inhib as ti
    from tick_inhib.streaming import DriftMonitor, KeyedMonitor, OnlineIntensity

    p = {name: ti.SignedHawkes.from_dict(values) for name, values in processes.items()}
    events = functools.cache(lambda name: p[name].simulate(max_jumps=1_000_000, seed=0))

    def loss(name):
        summed = p[name].adjacency.ndim == 3
        kind = ti.ModelHawkesSumExpKernLogLik if summed else ti.ModelHawkesExpKernLogLik
        model = kind(p[name].decays).fit(events(name))
        return functools.partial(
            model.loss_and_grad, np.append(p[name].baseline, p[name].adjacency)
        )

    def fit(name, decays, n_threads=1):
        return lambda: ti.HawkesExpKern(decays, n_threads=n_threads).fit(events(name))

    def small():
        rows = [process for name, process in p.items() if name.startswith("row")]
        runs = [row.simulate(max_jumps=200, seed=seed)[0] for row in rows for seed in range(20)]
        return lambda: [ti.HawkesExpKern().fit(times).log_likelihood() for times in runs]

    def one_by_one(make):
        times = events("1 node, inhibited")[0][:20_000].tolist()
        return lambda: list(map(make(p["1 node, inhibited"]).update, times))

    def keyed():
        times, keys = np.repeat(events("1 node")[0][:100], 1000), np.tile(np.arange(1000), 100)
        return lambda: KeyedMonitor(DriftMonitor(p["1 node"])).update_many(keys, times)

    def scattered():
        times = p["row 1"].simulate(max_jumps=62_500 * 100, seed=0)[0].reshape(-1, 100)
        reads = iter((times - times[:, :1]).T)
        keys = np.array([f"k-{n}" for n in range(62_500)], object)
        monitor = KeyedMonitor(DriftMonitor(p["row 1"]))
        return lambda: monitor.update_many(keys, next(reads))

    found = {"fit, 200 events": small}
    for n in (name for name in p if "node" in name):
        found[f"loss, {n}"] = lambda n=n: loss(n)
        found[f"fit, given, {n}"] = lambda n=n: fit(n, p[n].decays)
        found[f"fit, estimated, {n}"] = lambda n=n: fit(n, None)
        found[f"simulate, {n}"] = lambda n=n: lambda: p[n].simulate(max_jumps=1_000_000, seed=0)
    found["fit, given, 2 threads"] = lambda: fit("10 nodes", 2.0, 2)
    found["fit, estimated, 2 threads"] = lambda: fit("10 nodes", None, 2)
    for n in ("1 node", "1 node, inhibited", "sum", "sum, inhibited"):
        found[f"log_likelihood, {n}"] = lambda n=n: lambda: p[n].log_likelihood(events(n))
        found[f"loss, {n}"] = lambda n=n: loss(n)
    found["monitor, update"] = lambda: one_by_one(DriftMonitor)
    found["monitor, online update"] = lambda: one_by_one(OnlineIntensity)
    found["monitor, many"] = lambda: (
        lambda: DriftMonitor(p["1 node"]).update_many(*events("1 node"))
    )
    found["monitor, 1,000 keys"] = keyed
    found["monitor, 62,500 keys, one event each"] = scattered

    file = Path(tempfile.mkdtemp()) / "events.txt"
    np.savetxt(file, p["1 node, inhibited"].simulate(max_jumps=2000, seed=0)[0])
    for name, arguments in {
        "--help": ["-m", "tick_inhib", "--help"],
        "fit": ["-m", "tick_inhib", "fit", file],
        "monitor": ["-m", "tick_inhib", "monitor", file],
        "a learner": ["-c", "from tick_inhib import HawkesExpKern"],
        "streaming": ["-c", "import tick_inhib.streaming"],
    }.items():
        options = {"capture_output": True, "check": True, "cwd": file.parent}
        run = functools.partial(subprocess.run, [sys.executable, *arguments], **options)
        found[f"start-up, {name}"] = lambda run=run: run
    return found


def work():
    """Time each job whose name comes on standard input."""
    warnings.simplefilter("ignore")
    found = jobs(pickle.load(sys.stdin.buffer))
    prepared = functools.lru_cache(1)(lambda name: found[name]())
    print("|".join(found), flush=True)
    for line in sys.stdin:
        job, began = prepared(line.strip()), time.perf_counter()
        job()
        print(time.perf_counter() - began, flush=True)


def start(checkout, processes):
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(Path(checkout).resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    worker = subprocess.Popen([sys.executable, __file__, "--worker"], env=environment, **pipes)
    worker.stdin.write(pickle.dumps(processes))
    return worker, worker.stdout.readline().decode().strip().split("|")


def timed(worker, name):
    worker.stdin.write(f"{name}\n".encode())
    return float(worker.stdout.readline())


def compare(other, words):
    from speed import EXCITING, INHIBITED, SUMS
    from table1 import PROCESSES

    processes = {f"row {n}": p for n, p in enumerate(PROCESSES[1:])}
    for kind, by_size, summed in zip(("", ", inhibited"), (EXCITING, INHIBITED), SUMS, strict=True):
        processes |= {f"1 node{kind}": by_size[1], f"10 nodes{kind}": by_size[10]}
        processes[f"sum{kind}"] = summed
    plain = {name: p.to_dict() for name, p in processes.items()}
    (theirs, names), (ours, _) = start(other, plain), start(Path(__file__).parents[1], plain)
    print("| Job | Other, ms | This, ms | Ratio |\n|---|---|---|---|")
    for name in names:
        if not words or any(word in name for word in words):
            timed(theirs, name), timed(ours, name)  # these compile
            rounds, end = [], time.perf_counter() + SECONDS
            while len(rounds) < TURNS or time.perf_counter() < end:
                rounds.append((timed(theirs, name), timed(ours, name)))
            old, new = 1e3 * np.min(rounds, axis=0)
            ratio = np.median([after / before for before, after in rounds])
            print(f"| {name} | {old:.4g} | {new:.4g} | {ratio:.2f} |", flush=True)
    for worker in (theirs, ours):
        worker.communicate()


if __name__ == "__main__":
    work() if sys.argv[1] == "--worker" else compare(sys.argv[1], sys.argv[2:])
