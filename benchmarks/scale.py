"""How time and memory grow, and how long the command takes to start.

    python benchmarks/scale.py [growth FIGURE.png] [wide] [startup] [online]

Each job runs in a process of its own, and memory is that process's peak.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import tick_inhib
from tick_inhib import SignedHawkes

ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
JOB = """
import json, resource, sys, time, warnings
import numpy as np
import tick.hawkes, tick_inhib
warnings.simplefilter("ignore")
library, n_nodes, n_events, decays = json.loads(sys.argv[1])
p = tick_inhib.SignedHawkes(np.ones(n_nodes), np.full((n_nodes, n_nodes), 0.5 / n_nodes), 2)
learner = (tick.hawkes if library == "tick" else tick_inhib).HawkesExpKern(decays)
learner.fit(p.simulate(max_jumps=1000, seed=0))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
events, times = p.simulate(max_jumps=n_events, seed=0), []
while len(times) < 3 or (sum(times) < 2 and len(times) < 20):
    began = time.perf_counter()
    learner.fit(events)
    times.append(time.perf_counter() - began)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([min(times), (peak - before) * 1024e-9, peak * 1024e-9]))
"""


def measure(*job):
    """Seconds, gigabytes for the events and the fit, and gigabytes in all."""
    return json.loads(
        subprocess.check_output([sys.executable, "-c", JOB, json.dumps(job)], env=ONE_THREAD)
    )


def growth(path="scaling.png"):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
    for n_nodes, powers in ((1, range(3, 9)), (10, range(4, 8))):
        for decays, label in ((2.0, "decay given"), (None, "decay estimated")):
            found = np.array([measure("ours", n_nodes, 10**power, decays) for power in powers])
            name = f"{n_nodes} node{'s' * (n_nodes > 1)}, {label}"
            print(
                name,
                "seconds",
                found[:, 0].round(4),
                "ratios",
                (found[1:, 0] / found[:-1, 0]).round(1),
            )
            print("   GB", found[:, 1].round(3), "in all", found[-1, 2].round(2), flush=True)
            axes.loglog([10**power for power in powers], found[:, 0], "o-", label=name)
    axes.set(xlabel="events", ylabel="seconds to fit, one thread")
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside upper center", ncols=2)
    figure.savefig(path, dpi=100)


def wide():
    for library in ("ours", "tick"):
        print(
            "100 nodes, {}: {:.1f} s, {:.2f} GB, {:.2f} GB in all".format(
                library, *measure(library, 100, 10**6, 2.0)
            )
        )


def seconds(command, repeats=1, **options):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, **options)
        times.append(time.perf_counter() - began)
    return min(times)


def startup():
    command, folder = [sys.executable, "-m", "tick_inhib"], Path(tempfile.mkdtemp())
    env = {
        **os.environ,
        "NUMBA_CACHE_DIR": str(folder),
        "PYTHONPATH": str(Path(tick_inhib.__path__[0]).parent),
    }
    np.savetxt(folder / "small.txt", SignedHawkes(2, -1, 3).simulate(max_jumps=1000, seed=0)[0])
    fit = [*command, "fit", folder / "small.txt"]
    print(f"first fit {seconds(fit, env=env):.1f} s")
    jobs = {
        "later fits": fit,
        "import tick.hawkes": [sys.executable, "-c", "import tick.hawkes"],
        "--help": [*command, "--help"],
    }
    rounds = [[seconds(job, env=env) for job in jobs.values()] for _ in range(8)]
    print(
        ", ".join(
            f"{name} {best:.2f} s" for name, best in zip(jobs, np.min(rounds, axis=0), strict=True)
        )
    )
    ten = SignedHawkes(np.ones(10), np.full((10, 10), -0.1), 2).simulate(
        max_jumps=5_000_000, seed=0
    )
    np.savez(folder / "long.npz", *ten)
    long, waits = [*command, "fit", folder / "long.npz"], []
    whole = seconds(long, 2, env=env)
    for share in np.linspace(0.1, 0.8, 8):
        process = subprocess.Popen(
            long,
            env=env,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        time.sleep(share * whole)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait()
        waits.append(time.perf_counter() - began)
    print(f"Ctrl-C stops a fit of {whole:.0f} s within {max(waits):.2f} s")
    shutil.rmtree(folder)


def online():
    """1e8 events at Unix times, against the same gaps in exactly summed batches from time 0."""
    import math

    from tick_inhib.streaming import OnlineIntensity

    p = SignedHawkes(2.85, -2.5 / 1.8, 1.8)
    times = (p.simulate(max_jumps=10**8, seed=0)[0] + 1.7e9) - 1.7e9
    state, batch = OnlineIntensity(p, start_time=1.7e9), p.residuals(times)[0]
    parts = zip(np.split(times, 100), np.split(batch, 100), strict=True)
    worst = max(np.abs(state.update_many(t + 1.7e9) - r).max() for t, r in parts)
    print(
        f"residuals differ by {worst:.1g}, the compensator by {state.compensator()[0] - math.fsum(batch):.1g}"
    )


if __name__ == "__main__":
    for part, *arguments in (
        [sys.argv[1:]] if sys.argv[1:] else [["growth"], ["wide"], ["startup"], ["online"]]
    ):
        globals()[part](*arguments)
