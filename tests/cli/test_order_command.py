"""`tick-inhib monitor` on rows that are stray, far ahead or late, from each kind of source."""

import json
import sys
import time

import numpy as np
import pandas as pd
import pytest
import running
import seasons
from running import records
from seasons import DAY, HOUR, MONDAY

from tick_inhib.streaming.connectors import feeds, finished
from tick_inhib.streaming.feed.detector import FeedDetector

YEAR = 365 * DAY
FOLLOW = "--follow", "--idle-exit", 0.01, "--event-time"
COUNTS = "--key", "key", "--count", "n"
SOURCES = {"file": ["e.csv"], "packed": ["e.csv.gz"], "followed": ["e.csv", *FOLLOW], "pipe": ["-"]}


def only_quick(values, *quick):
    """The values as parameters, of which all but the `quick` ones are marked as slow."""
    return [pytest.param(v, marks=() if v in quick else pytest.mark.slow) for v in values]


def table(counted):
    """Two keys for three days. One is out for some hours of the last."""
    a, b = (seasons.feed(0.01, 3, seed).round(3) for seed in range(2))
    a = seasons.scaled(a, MONDAY + 2.4 * DAY, MONDAY + 2.7 * DAY, 0)
    rows = pd.DataFrame({"time": np.r_[a, b], "key": ["a"] * len(a) + ["b"] * len(b), "n": 1})
    if counted:
        rows = rows.groupby([rows.time // 1800 * 1800, "key"]).n.sum().reset_index()
    return rows.sort_values("time", kind="stable")


def with_row(rows, place, time, key="a"):
    return pd.concat(
        [rows[:place], pd.DataFrame([{"time": time, "key": key, "n": 1}]), rows[place:]]
    )


@pytest.fixture
def watch(cli, monkeypatch, tmp_path):
    """Run the command on some rows: (each alarm's key, time and message, the rejected rows)."""

    def run(rows, source, *options):
        name = "e.csv.gz" if source == "packed" else "e.csv"
        rows.to_csv(name, index=False)
        (tmp_path / "r").unlink(missing_ok=True)
        with open(name) as file:
            monkeypatch.setattr(sys, "stdin", file)
            status, out, _ = cli("monitor", *SOURCES[source], "--rejects", "r", *options)
        assert status == 0
        alarms = [
            (a.get("key"), a["time"], a["message"]) for a in map(json.loads, out.splitlines())
        ]
        return sorted(alarms), [(row["place"], row["kind"]) for row in records("r")]

    return run


@pytest.mark.parametrize("source", only_quick(SOURCES, "file", "pipe"))
@pytest.mark.parametrize("options", [pytest.param((), marks=pytest.mark.slow), COUNTS])
def test_a_stray_row_changes_no_alarm(watch, source, options):
    rows = table("--count" in options)
    expected, _ = watch(rows, source, *options)
    assert expected
    assert watch(with_row(rows, 0, MONDAY - 3 * DAY), source, *options) == (expected, [])
    assert watch(with_row(rows, 100, 1e9), source, *options)[0] == expected
    for place, ahead, key in (0, YEAR, "a"), (len(rows) - 20, 20 * HOUR, "a"), (99, YEAR, "x"):
        stray = with_row(rows, place, rows.time.iloc[place] + ahead, key)
        assert watch(stray, source, *options) == (expected, [(f"line {place + 2}", "future")])


@pytest.mark.parametrize("source", only_quick(["file", "followed"], "file"))
@pytest.mark.parametrize("options", [(), ("--lateness", 60), ("--warm-up", 500)])
def test_a_row_far_ahead_waits_in_the_checkpoint(watch, source, options):
    rows, options = table(False)[:900], ("--key", "key", *options)
    stray = with_row(
        rows, 800, rows.time.iloc[800] + (YEAR if "--warm-up" in options else 20 * HOUR)
    )
    runs = [watch(part, source, *options, "--checkpoint", "s") for part in (stray[:801], stray)]
    assert [rejects for _, rejects in runs] == [[], [("line 802", "future")]]
    assert sorted(runs[0][0] + runs[1][0]) == watch(rows, source, *options, "--checkpoint", "t")[0]


def test_a_sorted_file_goes_on_if_an_earlier_release_took_its_row_far_ahead(watch, monkeypatch):
    rows = with_row(table(False)[:900], 800, MONDAY + YEAR)
    with monkeypatch.context() as earlier:
        earlier.setattr(finished, "_strays", lambda times, keys: [])
        watch(rows, "packed", "--checkpoint", "s")
    assert watch(rows, "packed", "--checkpoint", "s") == ([], [])


def test_a_last_row_alone_shows_a_short_silence_but_not_a_long_or_a_future_one(watch):
    rows = table(False)[:900]
    last = rows.time.max()
    assert "stalled" in watch(with_row(rows, 900, last + DAY), "file")[0][0][2]
    assert watch(with_row(rows, 900, last + YEAR), "file") == ([], [("line 902", "future")])
    rows = rows.assign(time=rows.time + (time.time() - last) // 1)
    ahead = with_row(rows, 900, time.time() + 20 * HOUR)
    assert watch(ahead, "followed")[1] == [("line 902", "future")]


@pytest.mark.slow
def test_the_row_that_ends_a_live_silence_does_not_wait(tmp_path):
    now, options = time.time(), ("--follow", "--checkpoint", "s", "--checkpoint-interval", 0.1)
    path, saved = tmp_path / "e.csv", lambda: running.events_saved(tmp_path / "s")
    path.write_text("time\n" + "".join(f"{now - 50 + k / 2}\n" for k in range(100)))
    with running.monitor("e.csv", *options, folder=tmp_path):
        running.wait_for(lambda: saved() == 100)
        time.sleep(5)
        with path.open("a") as file:
            file.write(f"{now + 12}\n{now + 20 * HOUR}\n")
        running.wait_for(lambda: saved() > 100)
        assert saved() == 101


def slow_log():
    """Two hours of requests, written as they end, with half an hour of slow ones."""
    rng = np.random.default_rng(0)
    starts = np.sort(rng.uniform(0, 2 * HOUR, 15_000))
    taken = np.where(np.abs(starts - HOUR) < 900, rng.uniform(5, 300, 15_000), 0.3)
    return pd.DataFrame({"time": MONDAY + np.floor(starts[np.argsort(starts + taken)])})


@pytest.mark.parametrize("source", only_quick(SOURCES, "file", "pipe"))
def test_slow_requests_are_neither_lost_nor_reported(watch, source):
    assert watch(slow_log(), source, "--false-alarm-every", "1y") == ([], [])


def test_a_lateness_that_is_given_is_kept(watch):
    times = slow_log().time
    for lateness in (0, 60):
        _, rejects = watch(slow_log()[:8000], "pipe", "--lateness", lateness)
        # A row that leaps ahead waits for its turn, and so makes no other row late.
        assert len(rejects) == pytest.approx(
            (times < times.cummax() - lateness)[:8000].sum(), abs=5
        )


@pytest.mark.parametrize("options", only_quick([(), ("--on-drift", "keep")], ()))
@pytest.mark.parametrize("order", ["jittered", "reversed", "by key"])
def test_a_file_gives_the_alarms_of_its_sorted_rows_whatever_its_size(
    watch, monkeypatch, order, options
):
    rows, options = table(False), ("--key", "key", *options)
    expected = watch(rows, "file", *options)
    jitter = np.random.default_rng(0).uniform(0, 2000, len(rows))
    by = {"jittered": rows.time + jitter, "reversed": -rows.time, "by key": rows.key}[order]
    rows = rows.iloc[np.argsort(by.to_numpy(), kind="stable")]
    assert expected[0]
    assert watch(rows, "file", *options) == expected
    monkeypatch.setattr(finished, "_FIRST_BLOCK", 20_000)
    monkeypatch.setattr(finished, "_BLOCK", 15_000)
    monkeypatch.setattr(feeds, "_MOST_KEPT", 100)
    assert watch(rows, "file", *options) == expected


def test_a_key_that_the_reference_lacks_is_a_newcomer(watch, monkeypatch):
    rows, newcomers = table(False), []
    monkeypatch.setattr(FeedDetector, "begin_as_newcomer", lambda d: newcomers.append(d.watch.key))
    is_old = rows.time < MONDAY + 2 * DAY
    rows[is_old & (rows.key == "a")].to_csv("old.csv", index=False)
    watch(rows[~is_old], "file", "--key", "key", "--reference", "old.csv")
    assert newcomers == ["b"]
