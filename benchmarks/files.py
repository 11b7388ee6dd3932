"""`tick-inhib fit` on CSV files of 1e7 rows, against `pandas.read_csv`.

    python benchmarks/files.py [times] [digits] [nodes] [dates]

Each job runs in a process of its own, first on a small file, so that start-up is left out of the
CPU time. Memory is the peak of the whole process.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tick_inhib import SignedHawkes

N = 10**7
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
JOB = """
import contextlib, io, json, sys, time, warnings
warnings.simplefilter("ignore")
name, small, large = sys.argv[1:]
if name == "pandas":
    from pandas import read_csv as job
elif name == "read_events":
    from tick_inhib import read_events as job
else:
    from tick_inhib.cli.main import cli
    def job(path):
        with contextlib.redirect_stdout(io.StringIO()):
            cli(["fit", path, "--n-threads", "1"], standalone_mode=False)
job(small)
began = time.process_time()
job(large)
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(json.dumps([time.process_time() - began, int(peak) * 1024e-9]))
"""


def simulated(n_nodes=1):
    p = SignedHawkes(np.ones(n_nodes), np.full((n_nodes, n_nodes), 0.5 / n_nodes), 2)
    events = p.simulate(max_jumps=N, seed=0)
    table = pd.DataFrame({"time": np.concatenate(events)})
    if n_nodes > 1:
        table["node"] = np.repeat([f"unit {n}" for n in range(n_nodes)], list(map(len, events)))
    return table.sort_values("time")


def dates():
    stamps = np.datetime64("2024-01-01") + (simulated().time * 1e6).to_numpy("timedelta64[us]")
    return pd.DataFrame({"time": np.datetime_as_string(stamps)})


TABLES = {
    "times": lambda: simulated().round(6),
    "digits": simulated,
    "nodes": lambda: simulated(2).round(6),
    "dates": dates,
}


def compare(name, folder):
    table, paths = TABLES[name](), [folder / "small.csv", folder / "large.csv"]
    table[:100_000].to_csv(paths[0], index=False)
    table.to_csv(paths[1], index=False)
    turns = [
        [
            json.loads(
                subprocess.run(
                    [sys.executable, "-c", JOB, job, *paths],
                    env=ONE_THREAD,
                    capture_output=True,
                    check=True,
                ).stdout
            )
            for job in ("pandas", "read_events", "fit")
        ]
        for _ in range(3)
    ]
    best = np.min(turns, axis=0)
    cells = [
        f"{s:.2f} s ({s / best[0, 0]:.1f}), {gb:.2f} GB ({gb / best[0, 1]:.1f})" for s, gb in best
    ]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    print("| File | pandas | `read_events` | `tick-inhib fit` |\n|---|---|---|---|")
    for part in sys.argv[1:] or TABLES:
        with tempfile.TemporaryDirectory() as place:
            compare(part, Path(place))
