"""The monitor's input, alarms and rejects under logrotate itself."""

import gzip
import json
import signal
import subprocess
import time

import pytest
import running
from running import MODEL, as_csv, keyed_rows, wait_for

from tick_inhib.streaming import DriftMonitor, KeyedMonitor

KEYS, TIMES = keyed_rows(30, 300)
HEADER, *LINES = as_csv(KEYS, TIMES).splitlines(keepends=True)
N_PARTS = 6
OPTIONS = (
    *("e.csv", "--follow", "--model", "m.json", "--key", "key", "--event-time"),
    *("--alarms", "a.jsonl", "--rejects", "r.jsonl"),
    *("--checkpoint", "state", "--checkpoint-interval", 0.1),
)


def rotate(folder, directives):
    names = " ".join(str(folder / name) for name in ("e.csv", "a.jsonl", "r.jsonl"))
    rules = "\n".join([f"{names} {{", "missingok", "rotate 20", *directives.split(","), "}"])
    (folder / "rules").write_text(rules + "\n")
    (folder / "rules").chmod(0o644)
    subprocess.run(["logrotate", "-f", "-s", folder / "status", folder / "rules"], check=True)
    time.sleep(0.05)  # so that no two files have the same time of change


def write_part(folder, number):
    """Returns the number of events so far. Each part ends with a row that is no use."""
    first, stop = (n * len(LINES) // N_PARTS for n in (number, number + 1))
    with open(folder / "e.csv", "a") as file:
        file.writelines([HEADER] * (number == 0) + LINES[first:stop] + [f"k0,bad{number}\n"])
    return stop


def all_records(folder, name):
    contents = [
        gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        for path in folder.glob(f"{name}*")
    ]
    return [json.loads(line) for content in contents for line in content.splitlines()]


@pytest.mark.parametrize(
    "directives",
    ["create", "nocreate,compress", "create,compress,delaycompress", "copytruncate,compress"],
)
def test_nothing_is_lost_or_repeated_while_it_runs_or_while_it_is_down(tmp_path, directives):
    MODEL.save(tmp_path / "m.json")

    def take_in(number):
        count = write_part(tmp_path, number)
        wait_for(lambda: running.events_saved(tmp_path / "state") == count)

    with running.monitor(*OPTIONS, folder=tmp_path):
        for number in (0, 1):
            take_in(number)
            rotate(tmp_path, directives)
        take_in(2)
    for number in (3, 4):
        write_part(tmp_path, number)
        rotate(tmp_path, directives)
    with running.monitor(*OPTIONS, folder=tmp_path) as process:
        take_in(5)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
    expected = KeyedMonitor(DriftMonitor(MODEL)).update_many(KEYS, TIMES)
    found = [(alarm["time"], alarm["key"]) for alarm in all_records(tmp_path, "a.jsonl")]
    assert sorted(found) == sorted((alarm.time, alarm.key) for alarm in expected) != []
    rejected = sorted(row["text"] for row in all_records(tmp_path, "r.jsonl"))
    assert rejected == [f"k0,bad{number}" for number in range(N_PARTS)]
