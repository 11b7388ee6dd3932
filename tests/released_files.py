"""The files that a release stores, and what each of them gives when a run goes on from it.

There are saved models and monitors, the checkpoints of the command, and the state of a Spark query.
Each is made from the first part of a feed, and goes on with the rest. `released.py` records them.
"""

import contextlib
import dataclasses
import io
import json
import os
import random
import re
import sys
import tempfile
import types
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import tick_inhib as ti
from tick_inhib.cli.main import main
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor
from tick_inhib.streaming.spark import monitor_stream

HOUR, DAY = 3600, 86_400
START = 1_703_894_400  # 2023-12-30 in Unix time, so that the feed goes on into a new year
PAIR = ti.SignedHawkes([0.005, 0.003], [[-0.03, 0.1], [0.1, 0.0]], 0.02, node_names=["a", "b"])
SOFT = ti.SignedHawkes(
    [[1.0, -0.5, 2.0], [0.5, 1.0, 0.2]],
    [[[0.3, -1.5], [0.2, 0.1]], [[-0.6, 0.4], [0.1, -0.2]]],
    [1.0, 12.0],
    step_times=[4.0, 9.5],
    softness=[0.8, 0.05],
    floor=[0.0, 0.02],
    node_names=["a", "b"],
    time_unit="ms",
)
#: What is stored has seen the feed until CUT, which lies inside an outage. It goes on until END.
CUT, END = 1.5 * DAY, 2.2 * DAY


def flatten(value):
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for item in value:
            yield from flatten(item)
    else:
        yield value


def feed_rows(start, end):
    """The rows of one feed between two times, which are seconds from START.

    Key y stops from 33 to 39 hours. The whole feed stops from 44 to 47 hours, and is four times as
    busy from 50 to 51. Python's own generator is used, because its numbers never change.
    """
    draw, t, rows = random.Random(0).random, 0.0, []
    while (t := t - np.log(1 - draw()) * (20 if 50 <= t / HOUR < 51 else 80)) < end:
        key, node = "xy"[draw() < 0.5], "ab"[draw() < 0.4]
        stopped = 44 <= t / HOUR < 47 or (key == "y" and 33 <= t / HOUR < 39)
        if t >= start and not stopped:
            rows.append((START + round(t, 2), key, node))
    return pd.DataFrame(rows, columns=["time", "key", "node"])


def binned(rows):
    """The same rows as counts for each quarter of an hour."""
    starts = rows["time"] // 900 * 900
    return rows.groupby([starts, "key"]).size().reset_index(name="count")


def give(name, monitor, rows):
    """Give a monitor the columns that its name calls for, and return its alarms."""
    if "counts" in name:
        rows = binned(rows[rows["key"] == "y"])
        return monitor.update_many(rows["time"], counts=rows["count"])
    times = np.floor(rows["time"] / 60) * 60 if "coarse" in name else rows["time"]
    nodes = None if "reference" in name else rows["node"]
    keys = [rows["key"]] if isinstance(monitor, KeyedMonitor) else []
    return monitor.update_many(*keys, times, nodes)


def feed_monitors():
    for name, monitor in {
        "nodes": FeedMonitor("1d", "Europe/Paris", lateness="5m", closings=True),
        "counts": FeedMonitor(closings=True),
        "keyed": KeyedMonitor(FeedMonitor("1d", closings=True), expire_after=DAY),
    }.items():
        give(name, monitor, feed_rows(0, CUT))
        yield name, monitor


def drift_monitors():
    for name, monitor in {
        "true model": DriftMonitor(PAIR, 1000, lateness=300.0, start_time=START),
        "coarse, learning": DriftMonitor(warm_up=200, nodes=["a", "b"], on_drift="refit"),
        "keyed": KeyedMonitor(DriftMonitor(PAIR, 1000), expire_after=2 * HOUR),
    }.items():
        give(name, monitor, feed_rows(CUT - 8 * HOUR, CUT))
        yield name, monitor


def feed_results(name, monitor):
    alarms = give(name, monitor, feed_rows(CUT, END)) + monitor.flush()
    members = monitor.values() if isinstance(monitor, KeyedMonitor) else [monitor]
    found = [dataclasses.astuple(alarm) for alarm in alarms]
    for member in members:
        found += [member.n_events, member.drift_level]
        if isinstance(member, FeedMonitor):
            found += [member.expected_rate, list(map(dataclasses.astuple, member.incidents))]
    return found


def dated(rows, layout, line):
    dates = pd.to_datetime(rows["time"], unit="s").dt.strftime(layout)
    return "".join(line % row + "\n" for row in rows.assign(date=dates).to_dict("records"))


ACCESS = '10.0.0.1 - - [%(date)s +0100] "GET /%(key)s HTTP/1.1" 200 12'
#: For each checkpoint: the source's header, a function that writes its rows, and the flags.
SOURCES = {
    "model": (
        "time,key,node\n",
        lambda rows: rows.to_csv(index=False, header=False),
        "--model model.json --key key --false-alarm-interval 1000 --lateness 60",
    ),
    "dates": (
        "when;key;node\n",
        lambda rows: dated(rows, "%d.%m.%Y %H:%M:%S", "%(date)s;%(key)s;%(node)s"),
        "--key key --timezone Europe/Paris --closings",
    ),
    "counts as JSON": (
        "",
        lambda rows: binned(rows).to_json(orient="records", lines=True),
        "--key key --count count",
    ),
    "syslog": (
        "",
        lambda rows: dated(rows, "%b %d %H:%M:%S", "%(date)s %(key)s %(node)s[7]: done"),
        "--node program",
    ),
    "access log": ("", lambda rows: dated(rows, "%d/%b/%Y:%H:%M:%S", ACCESS), "--key path"),
    "pattern": (
        "",
        lambda rows: dated(rows, "%Y%m%d-%H%M%S", "user=%(key)s at=%(date)s"),
        r"--pattern user=(?P<key>\w+).at=(?P<time>\S+) --time-format %Y%m%d-%H%M%S",
    ),
}


def run_command(name, end):
    """Run `monitor` in the current folder, on a source that has grown until `end`."""
    header, as_text, flags = SOURCES[name]
    Path("source").write_text(header + as_text(feed_rows(0, CUT)))
    if end > CUT:
        with open("source", "a") as source:
            source.write(as_text(feed_rows(CUT, end)))
    os.utime("source", (START + end, START + end))  # which gives syslog's dates their year
    PAIR.save("model.json")
    notes, status = io.StringIO(), None
    try:
        with contextlib.redirect_stderr(notes):
            main(f"monitor source --checkpoint state --alarms alarms.jsonl {flags}".split())
    except SystemExit as stop:
        status = stop.code
    assert status == 0, notes.getvalue()
    # A run that ignored the checkpoint and read the source again could give the same alarms.
    assert bool(re.search(r"after [\d,]+ events", notes.getvalue())) == (end > CUT)
    Path("source").unlink()
    Path("model.json").unlink()
    return [json.loads(line) for line in Path("alarms.jsonl").read_text().splitlines()]


def run_spark_batch(name, rows, stored=None):
    """Run one bucket of `monitor_stream` on one batch, and return its alarms and its new state.

    A mock takes Spark's place, so that no Java is needed. It only catches the function that Spark
    would call, which is then called as Spark calls it.
    """
    monitor = FeedMonitor("1d", closings=True) if name == "feed" else DriftMonitor(PAIR, 1000)
    spark, events = mock.MagicMock(), mock.MagicMock(columns=list(rows), dtypes={"time": "double"})
    spark.NumericType = float
    with mock.patch.dict(sys.modules, {f"pyspark{m}": spark for m in ("", ".sql", ".sql.types")}):
        monitor_stream(events, monitor, buckets=1)
    step, _, schema, *_ = next(c for c in events.mock_calls if "WithState" in c[0]).args
    assert schema == "state string"  # Spark refuses a checkpoint whose state has another schema
    saved = []
    state = types.SimpleNamespace(exists=bool(stored), get=(stored,), update=saved.extend)
    frames = list(step((0,), iter([rows]), state))
    records = [json.loads(frame.to_json(orient="records", double_precision=6)) for frame in frames]
    return list(flatten(records)), saved[0]


def store():
    """Write each stored form into a folder of its own, in the current one."""
    saved = {"model, soft steps": SOFT, "model, plain": PAIR}
    for name, monitor in feed_monitors():
        saved[f"{type(monitor).__name__}, feed, {name}"] = monitor
    for name, monitor in drift_monitors():
        saved[f"{type(monitor).__name__}, drift, {name}"] = monitor
    for name, value in saved.items():
        Path(name).mkdir()
        value.save(Path(name, "saved.json"))
    for name in SOURCES:
        Path(f"checkpoint, {name}").mkdir()
        with contextlib.chdir(f"checkpoint, {name}"):
            run_command(name, CUT)
    for name in ("feed", "drift"):
        Path(f"spark, {name}").mkdir()
        Path(f"spark, {name}", "state.json").write_text(run_spark_batch(name, feed_rows(0, CUT))[1])


def go_on(name):
    """What the stored form in the current folder gives, as a list of plain values."""
    kind, _, variant = name.partition(", ")
    if kind == "checkpoint":
        return run_command(variant, END)
    if kind == "spark":
        return run_spark_batch(variant, feed_rows(CUT, END), Path("state.json").read_text())[0]
    if kind == "model":
        model = ti.SignedHawkes.load("saved.json")
        events = [np.arange(0.5, 12), np.arange(0.7, 12, 2)]
        found = [model.log_likelihood(events), model.residuals(events), model.node_names]
        return list(flatten([*found, model.time_unit, model.simulate(max_jumps=10, seed=0)]))
    classes = {cls.__name__: cls for cls in (DriftMonitor, FeedMonitor, KeyedMonitor)}
    return list(flatten(feed_results(variant, classes[kind].load("saved.json"))))


def write(path):
    """Pack the stored forms into the archive at `path`, and return what each one gives."""
    expected = {}
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        store()
        for file in sorted(Path().rglob("*.json*")):
            archive.write(file)
        for name in sorted(os.listdir()):
            with contextlib.chdir(name):
                expected[name] = go_on(name)
    return expected
