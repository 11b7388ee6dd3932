"""The command records each gap in its source, and keeps it from the monitors."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import running
import seasons
from paths import FIXTURES
from running import MODEL, records, wait_for
from seasons import DAY, HOUR, MONDAY

from tick_inhib.streaming import FeedMonitor, KeyedMonitor
from tick_inhib.streaming.connectors.sources import Gap, Local
from tick_inhib.streaming.service.gaps import downtime

SAVING = "--checkpoint", "state", "--alarms", "a.jsonl"
TIMES = MODEL.simulate(1000, seed=0)[0]
BEFORE, AFTER = TIMES[TIMES < 300], TIMES[TIMES > 600]


def table(times, counts=None):
    if counts is None:
        return "time\n" + "".join(f"{t:.3f}\n" for t in times)
    return "time,n\n" + "".join(f"{t:.0f},{n}\n" for t, n in zip(times, counts, strict=True))


def kinds(path):
    return [record["kind"] for record in records(path)]


@pytest.fixture
def piped(cli, monkeypatch):
    """Run on a pipe with these times. Unless it `ends`, the monitor stops while it is open."""

    def run(times, ends=True):
        MODEL.save("m.json")
        reading, writing = os.pipe()
        with open(reading) as reader, open(writing, "w") as writer:
            print(table(times) if len(times) else "", end="", file=writer, flush=True)
            if ends:
                writer.close()
            monkeypatch.setattr(sys, "stdin", reader)
            assert cli("monitor", "-", "--model", "m.json", "--idle-exit", 0.01, *SAVING)[0] == 0

    return run


def test_a_pipe_that_was_left_open_is_a_gap_and_only_a_later_outage_alarms(piped):
    piped(BEFORE, ends=False)
    piped(np.append(AFTER, 2000))
    assert kinds("state/rejects.jsonl") == ["gap"]
    assert [alarm["change_time"] for alarm in records("a.jsonl")] == [round(AFTER[-1], 3)]


def test_a_pipe_that_was_read_to_its_end_is_no_gap(piped):
    piped(BEFORE)
    piped(AFTER)
    assert kinds("state/rejects.jsonl") == []
    assert kinds("a.jsonl") == ["stall"]


def test_a_gap_stays_open_through_a_run_without_rows(piped):
    piped(BEFORE, ends=False)
    piped([])
    piped(AFTER)
    assert kinds("state/rejects.jsonl") == ["gap"]
    assert kinds("a.jsonl") == []


def test_checkpoint_format_5_opens_within_its_gap(piped):
    """It was made as by the first two runs of the test above."""
    shutil.copytree(FIXTURES / "checkpoint_v5", "state")
    piped(AFTER)
    assert running.events_saved("state") == len(BEFORE) + len(AFTER)
    assert kinds("a.jsonl") == []


def test_a_file_that_was_replaced_raises_no_stall(cli):
    MODEL.save("m.json")
    for times in BEFORE, AFTER:
        Path("e.csv").write_text(table(times))
        cli("monitor", "e.csv", "--model", "m.json", *SAVING)
    assert kinds("state/rejects.jsonl") == ["gap"]
    assert kinds("a.jsonl") == []


@pytest.fixture
def gap_between_reads(monkeypatch):
    """A table of two nodes, whose source reports a gap after the rows of `BEFORE`."""
    lines = [f"{t:.3f},{'xy'[n % 2]}\n" for n, t in enumerate([*BEFORE, *AFTER])]
    head = "time,node\n" + "".join(lines[: len(BEFORE)])
    Path("e.csv").write_text(head + "".join(lines[len(BEFORE) :]))
    monkeypatch.setattr("tick_inhib.streaming.connectors.file_source._FIRST_READ", len(head))
    told = []

    def take_gaps(source):
        if told or source.position()["offset"] <= len(head):
            return []
        told.append(Gap("rows were deleted"))
        return told

    monkeypatch.setattr(Local, "take_gaps", take_gaps)
    return "monitor", "e.csv", "--follow", "--idle-exit", 0.01, "--rejects", "r"


def test_a_gap_among_the_rows_that_wait_for_the_nodes_keeps_its_place(cli, gap_between_reads):
    _, out, err = cli(*gap_between_reads)
    assert out == ""
    assert "never left its warm-up" in err.splitlines()[-1]
    assert kinds("r") == ["gap"]


def test_the_page_expects_no_events_in_a_gap(cli, gap_between_reads):
    rate = len(TIMES) / 2000
    type(MODEL)([rate, rate], np.zeros((2, 2)), 1.0, node_names=["x", "y"]).save("m.json")
    cli(*gap_between_reads, "--model", "m.json", "--event-time", "--report", "r.html")
    data = Path("r.html").read_text("utf-8").partition('type="application/json">')[2]
    expected = json.loads(data.partition("</script>")[0])["total"]["expected"]
    assert sum(filter(None, expected)) == pytest.approx(len(BEFORE) + len(AFTER), rel=0.05)


@pytest.mark.parametrize(("behind", "expected"), [(60.0, HOUR), (30 * DAY, 0.0)])
def test_the_downtime_counts_only_for_a_feed_that_keeps_up_with_the_clock(
    monkeypatch, behind, expected
):
    monitors = KeyedMonitor(FeedMonitor())
    monitors.update("a", MONDAY - behind)
    monkeypatch.setattr(time, "time", lambda: MONDAY + HOUR)
    assert downtime(monitors.table, MONDAY) == expected


@pytest.mark.slow
@pytest.mark.parametrize("counted", [False, True])
def test_sigkill_on_a_pipe(tmp_path, counted):
    killed, outage = MONDAY + 2.4 * DAY, MONDAY + 2.75 * DAY
    times = seasons.scaled(seasons.feed(0.05, 3, 0), outage, outage + 2 * HOUR, 0)
    starts = np.arange(MONDAY, MONDAY + 3 * DAY, 300)
    counts = np.bincount(starts.searchsorted(times, "right") - 1)
    flags = "-", "--false-alarm-every", "1y", *SAVING, *(["--count", "n"] if counted else [])

    def rows(start, end):
        own = (start <= (stamps := starts if counted else times)) & (stamps < end)
        return table(stamps[own], counts[own] if counted else None).encode()

    with running.monitor(*flags, folder=tmp_path, stdin=subprocess.PIPE) as process:
        process.stdin.write(rows(MONDAY, killed))
        process.stdin.flush()
        wait_for(lambda: running.events_saved(tmp_path / "state") >= np.sum(times < killed))
    process.stdin.close()  # only now that it has been killed
    with running.monitor(*flags, folder=tmp_path, stdin=subprocess.PIPE) as process:
        process.communicate(rows(killed + 5 * HOUR, np.inf), 200)
    assert kinds(tmp_path / "state/rejects.jsonl") == ["gap"]
    (alarm,) = records(tmp_path / "a.jsonl")
    assert outage <= alarm["time"] < outage + HOUR
