"""Running the monitor as its own process, for tests that signal or kill it."""

import contextlib
import json
import re
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import feeds
import numpy as np
import seasons
from prometheus_client.parser import text_string_to_metric_families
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


def seasonal_rows(n_keys, n_days, rate=0.004):
    """Keys and Unix times in order, in whole seconds. Each key has its own rhythm and an outage."""
    parts = []
    for key in range(n_keys):
        times = seasons.feed(rate * (1 + key % 3), n_days, key, ("waves", "empty nights")[key % 2])
        noon = seasons.MONDAY + (2.5 + key % (n_days - 3)) * seasons.DAY
        parts.append(np.floor(seasons.scaled(times, noon, noon + 5 * seasons.HOUR, 0)))
    keys = np.repeat([f"k{key}" for key in range(n_keys)], [len(part) for part in parts])
    order = np.argsort(times := np.concatenate(parts), kind="stable")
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


def metrics(folder):
    """The samples of the monitor that logs to `folder`, by name and labels."""
    url = re.search(r"http://127\.0\.0\.1:\d+/metrics", (Path(folder) / "log").read_text())[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        families = text_string_to_metric_families(reply.read().decode())
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def checkpoints(folder):
    return sorted(Path(folder).glob("checkpoint-*.json"))


def latest(folder):
    """The body of the latest checkpoint, or None."""
    with contextlib.suppress(IndexError, FileNotFoundError):
        return json.loads(checkpoints(folder)[-1].read_text())["body"]
    return None


def events_saved(folder):
    return (latest(folder) or {"tally": {"events": 0}})["tally"]["events"]
