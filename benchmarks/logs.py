"""`read_events` on logs and JSON Lines of 300,000 rows: this checkout against another.

    git worktree add ../release <commit> && python benchmarks/logs.py ../release [word ...]

Each checkout reads each file in a process of its own, first a short one so that start-up is left
out. Times are the least CPU time of three. Words select the files whose names hold them.
"""

import json
import os
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

N = 300_000
JOB = """
import json, sys, time, warnings
from tick_inhib import read_events
warnings.simplefilter("ignore")
small, large, options = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
read_events(small, **options)
spent = []
for _ in range(3):
    began = time.process_time()
    events = read_events(large, **options)
    spent.append(time.process_time() - began)
print(min(spent), events.n_events)
"""
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/120.0 Safari/537.36"
#: A line in the codes of strftime and of str.format, and the options to read it with.
FILES = {
    "JSON Lines, numbers": ('{{"time": {t:.6f}, "node": "n{k}", "size": {n}}}', {}),
    "JSON Lines, Unix times": ('{{"time": {unix:.3f}, "node": "n{k}", "size": {n}}}', {}),
    "JSON Lines, dates": ('{{"ts": "%Y-%m-%dT%H:%M:%S.%fZ", "level": "l{k}", "msg": "row {n} done"}}', {"node": "level"}),
    "access log": (f'10.0.0.{{k}} - - [%d/%b/%Y:%H:%M:%S +0000] "GET /a/{{n}} HTTP/1.1" 20{{k}} {{n}} "-" "{AGENT}"', {"node": "status"}),
    "syslog": ("%b %d %H:%M:%S web-1 cron{k}[{n}]: session opened for a user", {"node": "program"}),
    "log with ISO dates": ("%Y-%m-%d %H:%M:%S,{ms:03} INFO worker {k} has finished job {n}", {"node": "level"}),
    "log with --time-format": ("INFO %y/%m/%d %H:%M:%S worker {k} has finished job {n}", {"time_format": "%y/%m/%d %T"}),
    "log with --pattern": ("job {n} at=%Y-%m-%dT%H:%M:%S.%fZ by {k}", {"pattern": r"at=(?P<time>\S+) by (?P<node>\d)"}),
}  # fmt: skip


def lines(template):
    start = datetime(2024, 3, 14, tzinfo=UTC)
    for n, t in enumerate(np.random.default_rng(0).exponential(2, N).cumsum().tolist()):
        moment = start + timedelta(seconds=t)
        values = {"n": n, "k": n % 3, "t": t, "unix": moment.timestamp(), "ms": int(t % 1 * 1000)}
        yield moment.strftime(template).format(**values) + "\n"


def seconds(checkout, folder, options):
    environment = os.environ | {"PYTHONPATH": str(Path(checkout).resolve())}
    command = [sys.executable, "-c", JOB, "small", "large", json.dumps(options)]
    spent, n_events = subprocess.check_output(command, cwd=folder, env=environment).split()
    assert int(n_events) == N
    return float(spent)


if __name__ == "__main__":
    print("| File | Other, s | This, s | Times faster |\n|---|---|---|---|")
    for name, (template, options) in FILES.items():
        if sys.argv[2:] and not any(word in name for word in sys.argv[2:]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            rows = list(lines(template))
            Path(folder, "small").write_text("".join(rows[:3000]))
            Path(folder, "large").write_text("".join(rows))
            old, new = (
                seconds(c, folder, options) for c in (sys.argv[1], Path(__file__).parents[1])
            )
        print(f"| {name} | {old:.2f} | {new:.2f} | {old / new:.1f} |", flush=True)
