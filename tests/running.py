"""Running the monitor as its own process, for tests that signal or kill it."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import feeds
import numpy as np
from table1 import from_paper

MODEL = from_paper(1.05, -0.75, 0.8)


def keyed_rows(n_keys, n_events, seed=0):
    """Keys and times in order of time. A third of the feeds change, and one in ten dies."""
    end, parts = n_events * 1.8, []
    for key in range(n_keys):
        after = from_paper(0.735, -0.75, 0.8) if key % 3 == 0 else MODEL
        times = feeds.changing(MODEL, after, n_events // 2, n_events, seed + key)[0]
        parts.append(times[times < (end / 2 if key % 10 == 1 else end)])
    keys = np.repeat([f"k{key}" for key in range(n_keys)], [len(part) for part in parts])
    order = np.argsort(times := np.concatenate(parts))
    return keys[order].tolist(), times[order].tolist()


def as_csv(keys, times):
    return "key,time\n" + "".join(f"{key},{t!r}\n" for key, t in zip(keys, times, strict=True))


@contextlib.contextmanager
def monitor(*arguments, folder, **options):
    """Its standard error goes to `folder`/log."""
    command = [sys.executable, "-m", "tick_inhib", "monitor", *map(str, arguments)]
    with open(Path(folder) / "log", "ab") as log:
        process = subprocess.Popen(command, cwd=folder, stderr=log, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return value


def records(path):
    path = Path(path)
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return list(map(json.loads, lines))


def checkpoints(folder):
    return sorted(Path(folder).glob("checkpoint-*.json"))


def latest(folder):
    """The body of the latest checkpoint, or None."""
    with contextlib.suppress(IndexError, FileNotFoundError):
        return json.loads(checkpoints(folder)[-1].read_text())["body"]
    return None


def events_saved(folder):
    return (latest(folder) or {"tally": {"events": 0}})["tally"]["events"]
