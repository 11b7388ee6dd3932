"""`tick-inhib monitor` on files and pipes, and what it survives."""

import errno
import gzip
import io
import json
import os
import re
import shutil
import signal
import subprocess
import types
from pathlib import Path

import feeds
import numpy as np
import pytest
import running
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES, ROOT
from running import MODEL, as_csv, keyed_rows, records, wait_for
from table1 import from_paper

from tick_inhib import SignedHawkes
from tick_inhib.io.writer import write_csv
from tick_inhib.streaming import DriftMonitor, KeyedMonitor
from tick_inhib.streaming.connectors import feeds as feeds_module
from tick_inhib.streaming.connectors import file_source
from tick_inhib.streaming.service import checkpoints as checkpoints_module
from tick_inhib.streaming.service.checkpoints import Checkpoints

TIMES = feeds.changing(MODEL, from_paper(0.735, -0.75, 0.8), 700, 300, 0)[0].round(6)
KEYED = ("--model", "m.json", "--key", "key", "--checkpoint", "state", "--alarms", "a.jsonl")


@pytest.fixture(autouse=True)
def model_file(tmp_path):
    MODEL.save(tmp_path / "m.json")


def parsed(out):
    return list(map(json.loads, out.splitlines()))


@pytest.mark.parametrize(
    "content",
    [
        "".join(f"{t}\n" for t in TIMES).encode(),
        "\r\n".join(["\ufeffx;Time", *(f"a;{t}".replace(".", ",") for t in TIMES[::-1])]).encode(),
        "".join(f'{{"time": {t}}}\n' for t in TIMES).encode(),
        gzip.compress("\n".join(["time", *map(str, TIMES)]).encode("utf-16")),
    ],
    ids=["plain", "reversed spreadsheet", "json", "packed"],
)
def test_a_replay_gives_the_librarys_alarms(cli, content):
    Path("e").write_bytes(content)
    status, out, _ = cli("monitor", "e", "--model", "m.json")
    expected = [
        (a.index, a.time, a.kind, a.change_time) for a in DriftMonitor(MODEL).update_many(TIMES)
    ]
    assert status == 0 and expected
    assert [(a["index"], a["time"], a["kind"], a["change_time"]) for a in parsed(out)] == expected


def test_a_reference_a_warm_up_and_a_plot(cli):
    (
        np.savetxt("all.txt", TIMES),
        np.savetxt("old.txt", TIMES[:500]),
        np.savetxt("new.txt", TIMES[500:]),
    )
    warmed = parsed(cli("monitor", "all.txt", "--warm-up", 500, "--plot", "p.png")[1])
    referred = parsed(cli("monitor", "new.txt", "--reference", "old.txt")[1])
    assert (
        TIMES[700] < warmed[0]["time"] < TIMES[820]
        and TIMES[700] < referred[0]["time"] < TIMES[820]
    )
    assert Path("p.png").stat().st_size > 10_000


def test_alarms_keep_names_and_spell_times_as_the_input_did(cli):
    p = SignedHawkes([1, 1], np.zeros((2, 2)), 1, node_names=["=left", "right"], time_unit="s")
    p.save("two.json")
    times, nodes = feeds.changing(p, p.replace(baseline=[1, 4]), 200, 100, 0)
    stamps = np.datetime64("2024-03-20T10:00:00") + (times * 1e3).astype("m8[ms]")
    spelled = [f"{s[8:10]}.{s[5:7]}.{s[:4]} {s[11:]}" for s in np.datetime_as_string(stamps)]
    Path("e.csv").write_text(
        "at,who\n" + "".join(f"{s},{p.labels[n]}\n" for s, n in zip(spelled, nodes, strict=True))
    )
    alarm = parsed(cli("monitor", "e.csv", "--model", "two.json", "--node", "who")[1])[0]
    assert alarm["node_name"] == "right" and alarm["time"] == spelled[alarm["index"]]
    assert alarm["change_time"] in spelled


@pytest.mark.slow
def test_nodes_are_found_on_a_pipe(tmp_path):
    p, file = SignedHawkes([1, 1], np.zeros((2, 2)), 1), io.BytesIO()
    write_csv(
        file,
        feeds.unmerge(*feeds.changing(p, p.replace(baseline=[1, 0.3]), 1500, 300, 0), 2),
        ["x", "y"],
    )
    with running.monitor(
        "-", folder=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        out = process.communicate(file.getvalue(), 200)[0]
    assert [(a["node_name"], a["message"]) for a in parsed(out)] == [("y", "rate fell")]


@pytest.mark.parametrize("size", [100, 1 << 20])
def test_bad_lines_are_counted_and_kept(cli, monkeypatch, size):
    monkeypatch.setattr(file_source, "_FIRST_READ", size * 50)
    monkeypatch.setattr(file_source, "_FILE_READ", size * 50)
    lines = running.as_csv(["k"] * len(TIMES), TIMES.tolist()).encode().splitlines(keepends=True)
    bad = [
        b"k,nan\n",
        b'k,"12\n',
        b"\xff\xfe\0\n",
        b",5\n",
        b"k,1,2\n",
        b"k," + b"9" * 2_500_000 + b"\n",
        b"k\n",
    ]
    Path("clean.csv").write_bytes(b"".join(lines))
    for n, line in enumerate(bad):
        lines.insert(1 + 100 * n, line)
    Path("dirty.csv").write_bytes(b"".join(lines))
    _, out, err = cli("monitor", "dirty.csv", "--model", "m.json", "--key", "key", "--rejects", "r")
    assert out == cli("monitor", "clean.csv", "--model", "m.json", "--key", "key")[1] != ""
    assert "7 rejected" in err
    assert [r["place"] for r in records("r")] == [f"line {2 + 100 * n}" for n in range(7)]
    assert records("r")[1]["text"] == 'k,"12'


def test_too_many_keys_are_refused_with_a_message(cli):
    Path("e.csv").write_text("key,time\na,1\nb,2\nc,3\na,4\n")
    _, _, err = cli("monitor", "e.csv", *KEYED, "--max-keys", 2)
    assert "Rejected line 4: --max-keys is 2" in err and "3 events of 2 keys" in err
    assert records("state/rejects.jsonl")[0]["text"] == "c,3"


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.slow
def test_a_live_file_stalls_by_the_wall_clock_serves_metrics_and_saves_on_a_signal(tmp_path, stop):
    fast = MODEL.replace(baseline=MODEL.baseline * 100, decays=MODEL.decays * 100)
    fast.save(tmp_path / "m.json")
    key, times = 'a"b\x1b\\', fast.simulate(max_jumps=100, seed=0)[0]
    (tmp_path / "e").write_text(
        "".join(json.dumps({"key": key, "time": t}) + "\n" for t in times) + "junk\n"
    )
    options = "e", "--follow", *KEYED, "--checkpoint-interval", 1000
    with running.monitor(*options, "--metrics-port", 0, folder=tmp_path) as process:
        assert [(a["key"], a["kind"]) for a in wait_for(lambda: records(tmp_path / "a.jsonl"))] == [
            (key, "stall")
        ]

        def scrape():
            found = running.metrics(tmp_path)
            return found if found["tick_inhib_alarms_total", "stall"] else None

        metrics = wait_for(scrape)
        assert (
            metrics["tick_inhib_events_total",] == 100
            and metrics["tick_inhib_rejects_total", "malformed"] == 1
        )
        assert 0 < metrics["tick_inhib_key_drift_level", 'a"b\\x1b\\'] < 1
        rule = (ROOT / "examples" / "alerts.yml").read_text()
        unserved = set(re.findall(r"(?:tick_inhib|process)_\w+", rule)) - {
            name for name, *_ in metrics
        }
        assert unserved == {"tick_inhib_open_incidents"}  # which only a FeedMonitor has
        with pytest.raises(ValueError, match="in use by another monitor"):
            Checkpoints(tmp_path / "state")
        process.send_signal(stop)
        assert process.wait(30) == 0
    assert running.events_saved(tmp_path / "state") == 100


@pytest.fixture
def halfway(cli):
    """A run checkpointed halfway through a file; returns the alarms of an unbroken one."""
    keys, times = running.keyed_rows(6, 300)
    Path("e.csv").write_text(running.as_csv(keys, times))
    whole = cli("monitor", "e.csv", *KEYED[:4])[1]
    expected = KeyedMonitor(DriftMonitor(MODEL)).update_many(keys, times)
    assert (
        [(a["key"], a["time"]) for a in parsed(whole)] == [(a.key, a.time) for a in expected] != []
    )
    for size in (1000, 1300):
        Path("e.csv").write_text(running.as_csv(keys[:size], times[:size]))
        assert cli("monitor", "e.csv", *KEYED)[0] == 0
    Path("e.csv").write_text(running.as_csv(keys, times))
    return whole


def test_counters_start_at_0_with_the_process(tmp_path, halfway):
    options = "e.csv", "--follow", *KEYED, "--event-time", "--metrics-port", 0
    new_events = len(Path("e.csv").read_text().splitlines()) - 1 - 1300
    new_alarms = len(parsed(halfway)) - len(records("a.jsonl"))
    with running.monitor(*options, folder=tmp_path):
        wait_for(lambda: "Serving metrics" in Path("log").read_text())
        wait_for(lambda: running.metrics(tmp_path)["tick_inhib_events_total",] >= new_events)
        metrics = running.metrics(tmp_path)
    alarms = sum(count for (name, *_), count in metrics.items() if "alarms_total" in name)
    assert (metrics["tick_inhib_events_total",], alarms) == (new_events, new_alarms)
    assert new_alarms < len(parsed(halfway))


def test_a_restart_drops_a_line_that_was_cut_short(cli, halfway):
    with open("a.jsonl", "a") as file:
        file.write('{"half')
    assert "Going on from the checkpoint, after 1,300 events" in cli("monitor", "e.csv", *KEYED)[2]
    assert Path("a.jsonl").read_text() == halfway


@pytest.mark.parametrize(
    "damage", [lambda text: text[:500], lambda text: text.replace('"line": 1', '"line": 2')]
)
def test_a_damaged_checkpoint_falls_back(cli, halfway, damage):
    path = running.checkpoints("state")[-1]
    path.write_text(damage(path.read_text()))
    assert "falling back to the previous checkpoint" in cli("monitor", "e.csv", *KEYED)[2]
    assert Path("a.jsonl").read_text() == halfway


def test_a_newer_checkpoint_or_other_settings_are_refused(cli, halfway):
    before = Path("a.jsonl").read_text()
    status, _, err = cli("monitor", "e.csv", *KEYED, "--false-alarm-interval", 500)
    assert status == 1 and "another --false-alarm-interval" in err
    path = running.checkpoints("state")[-1]
    path.write_text(path.read_text().replace('"version": 7', '"version": 8'))
    status, _, err = cli("monitor", "e.csv", *KEYED)
    assert status == 1 and "upgrade tick-inhib" in err and Path("a.jsonl").read_text() == before


def test_a_full_disk_leaves_the_last_checkpoint_whole(cli, halfway, monkeypatch):
    before = {path: path.read_bytes() for path in running.checkpoints("state")}

    def full(descriptor, fsync=os.fsync):
        if os.fstat(descriptor).st_size > 20_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        status, _, err = cli("monitor", "e.csv", *KEYED)
    assert status == 1 and "No space left on device" in err.splitlines()[-1]
    assert {p: p.read_bytes() for p in Path("state").glob("*checkpoint*")} == before
    cli("monitor", "e.csv", *KEYED)
    assert Path("a.jsonl").read_text() == halfway


def test_checkpoint_format_1_opens_and_goes_on(cli):
    shutil.copytree(FIXTURES / "checkpoint_v1", "state")
    Path("e.csv").write_text(
        "key,time\na,1\nb,2\na,4\nb,5\n" + "".join(f"a,{t}\n" for t in range(6, 40, 2))
    )
    _, _, err = cli("monitor", "e.csv", *KEYED)
    assert "after 3 events" in err and "21 events of 2 keys" in err
    assert [(a["key"], a["kind"], a["change_time"]) for a in records("a.jsonl")] == [
        ("b", "stall", 5)
    ]


def test_checkpoint_format_3_opens_and_goes_on(cli):
    """It was made by following a file with a gap, and with the rows up to a,4."""
    shutil.copytree(FIXTURES / "checkpoint_v3", "state")
    Path("e.csv.1").write_text("key,time\nb,2\na,4\nb,5\n")
    Path("e.csv").write_text("key,time\n" + "".join(f"a,{t}\n" for t in range(6, 40, 2)))
    _, _, err = cli("monitor", "e.csv", *KEYED, "--follow", "--event-time", "--idle-exit", 0.2)
    assert "after 4 events" in err and "22 events of 2 keys" in err and "had 1 gap(s)" in err
    assert [(a["key"], a["kind"], a["change_time"]) for a in records("a.jsonl")] == [
        ("b", "stall", 5)
    ]


@given(st.data())
def test_no_damaged_checkpoint_is_taken_for_whole(tmp_path, data):
    original = running.checkpoints(FIXTURES / "checkpoint_v1")[-1]
    content = bytearray(original.read_bytes().rstrip())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place : place + data.draw(st.integers(1, 50))] = data.draw(st.binary(max_size=3))
    (tmp_path / original.name).write_bytes(content)
    folder = Checkpoints(tmp_path)
    try:
        assert folder.load()[1] == running.latest(FIXTURES / "checkpoint_v1")
    except ValueError as error:
        assert original.name in str(error)
    finally:
        folder.close()


def test_the_keys_of_a_reference_are_not_pooled(cli):
    for name, seed in (("old.csv", 0), ("new.csv", 10)):
        rows = [
            (t, f"k{k}") for k in range(3) for t in MODEL.simulate(1200, seed=seed + k)[0].tolist()
        ]
        times, keys = zip(*sorted(rows), strict=True)
        Path(name).write_text(running.as_csv(keys, times))
    np.savetxt("one.txt", MODEL.simulate(1200, seed=5)[0])
    for reference in ("old.csv", "one.txt"):
        status, out, err = cli("monitor", "new.csv", "--key", "key", "--reference", reference)
        assert (status, out, "3 separate feeds" in err) == (0, "", reference == "old.csv")


def test_rejecting_every_row_is_a_failure(cli):
    Path("e.csv").write_text("node,time\na,1\nb,2\n")
    status, _, err = cli("monitor", "e.csv", "--model", "m.json")
    assert status == 1 and "every row was rejected" in err


def test_windows_replays_a_file_and_says_what_it_cannot_do(cli, monkeypatch):
    MODEL.save("m.json")
    Path("feed.csv").write_text(as_csv(*keyed_rows(3, 600)))
    flags = "--model", "m.json", "--key", "key"
    assert cli("monitor", "feed.csv", *flags, "--alarms", "usual.jsonl")[0] == 0
    os.mkfifo("pipe")
    monkeypatch.delattr(os, "pread")
    assert cli("monitor", "feed.csv", *flags, "--alarms", "windows.jsonl")[0] == 0
    assert records("windows.jsonl") == records("usual.jsonl") != []
    for module in checkpoints_module, feeds_module:
        monkeypatch.setattr(module, "sys", types.SimpleNamespace(platform="win32"))
    for arguments in ("feed.csv", "--checkpoint", "state"), ("pipe",):
        status, _, err = cli("monitor", *arguments, *flags)
        assert status == 1 and "on Windows" in err


def test_the_log_has_levels_and_can_go_to_a_file(cli):
    Path("e.csv").write_text("key,time\na,1\nb,2\nc\x1b,x\na,4\n")
    options = "e.csv", "--key", "key", "--rejects", "r"
    usual = cli("monitor", *options)[2]
    assert "Note: Learning from" in usual and "Warning: Rejected line 4" in usual
    assert "Note:" not in cli("monitor", *options, "--log-level", "warning")[2]
    assert cli("monitor", *options, "--log-file", "log")[2] == "".join(usual.splitlines(True)[-2:])
    assert cli("monitor", "absent.csv", "--log-file", "log")[0] == 1
    lines = Path("log").read_text().splitlines()
    levels = [re.fullmatch(r"[-\d]+T[-+:\d]+ (\w+) tick_inhib\S*: .*", x)[1] for x in lines]
    assert levels[-4:] == ["WARNING", "INFO", "ERROR", "ERROR"] and "absent.csv" in lines[-1]


def test_lengths_of_time_may_have_a_unit(cli):
    Path("e.csv").write_text("key,time\na,100\na,30\nb,4000\na,4001\n")
    runs = [
        cli("monitor", "e.csv", "--key", "key", "--lateness", late, "--expire-after", idle)
        for late, idle in (("90", "3600"), ("1.5min", "1h"), ("1min", "2h"))
    ]
    assert runs[0] == runs[1] and "1 expired ones, 0 alarm(s), 0 rejected" in runs[1][2]
    assert "2 keys, 0 alarm(s), 1 rejected" in runs[2][2]
    assert "such as '90s'" in cli("monitor", "e.csv", "--lateness", "3 moons")[2]


def test_a_recording_is_refused_with_the_reason(cli):
    Path("phy").mkdir()
    Path("r.mat").write_bytes(b"MATLAB 5.0 MAT-file\n1\n2\n")
    for source in "phy", "r.mat":
        assert "reads only tables and logs" in cli("monitor", source)[2]


@pytest.mark.parametrize("command", [("monitor",), ("fit", "--decay", 1)])
def test_a_column_of_counts_that_is_not_used_gets_a_note(cli, command):
    Path("e.csv").write_text("time,Count\n1,5\n2.5,7\n4,1\n")
    assert "only monitor --count Count" in cli(*command, "e.csv", "--time", "time")[2]
