"""What a column of counts may hold, and how a run ends that has watched nothing."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from running import records
from seasons import MONDAY

from tick_inhib.cli import monitor as command

KEPT = "--checkpoint", "state", "--alarms", "a.jsonl"
SERIES = "--key", "key", "--node", "host"


def minutes(n_bins=300):
    """Counts of two keys with two hosts each. Those of key b fall for 20 minutes near the end."""
    levels = [MONDAY + 60 * np.arange(n_bins), ["a", "b"], ["x", "y"]]
    table = pd.MultiIndex.from_product(levels, names=["time", "key", "host"]).to_frame(index=False)
    falls = (table["key"] == "b") & (table["time"] - MONDAY).between(250 * 60, 269 * 60)
    return table.assign(n=np.random.default_rng(0).poisson(np.where(falls, 10, 200)))


def run(cli, table, *options, **form):
    table.to_csv("e.csv", index=False, **form)
    status, out, err = cli("monitor", "e.csv", *options)
    return status, told(map(json.loads, out.splitlines())), err


def told(alarms):
    return [(a["key"], a["time"], a["message"]) for a in alarms]


def readings(table, flag):
    totals = table.groupby(["key", "host"])["n"].cumsum() + 10**6
    return table.assign(n=totals if flag == "--counter" else table["n"] / 60)


@pytest.mark.parametrize("flag", ["--rate", "--counter"])
def test_readings_with_missed_scrapes_give_only_the_true_alarm_however_they_are_cut(cli, flag):
    table = readings(minutes(), flag)
    if flag == "--counter":  # one host restarts
        table.loc[400::4, "n"] -= table.loc[396, "n"]
    table = table.drop([*range(600, 608), 701, 802, 803])  # all, one host, and one key
    options = flag, "n", *SERIES, "--false-alarm-every", "1y"
    alarms = run(cli, table, *options)[1]
    assert [(key, (time - MONDAY) // 300) for key, time, _ in alarms] == [("b", 250 // 5)]
    for size in (3, 600, 601, 795, 798, len(table)):
        run(cli, table[:size], *options, *KEPT)
    assert told(records("a.jsonl")) == alarms


@pytest.mark.parametrize("flag", ["--rate", "--counter"])
def test_a_reference_of_readings_teaches_what_its_counts_do(cli, flag):
    table, found = minutes(), []
    table.loc[:3, "n"] = np.nan  # as a counter's first rise is
    for own, option in ((table, "--count"), (readings(table.fillna(0), flag), flag)):
        own.loc[:3, "n"] = own.loc[:3, "n"] if option == "--counter" else np.nan
        own.loc[980:983, "n"] = own.loc[980:983, "n"] if option == "--counter" else np.nan
        own[:980].to_csv("old.csv", index=False)
        found.append(run(cli, own[980:], option, "n", *SERIES, "--reference", "old.csv")[1])
    assert found[1] == found[0] != []


def test_a_long_silence_of_a_counter_is_a_stall_and_no_surge_follows(cli):
    table = readings(minutes(240), "--counter").drop(range(400, 480))
    alarms = run(cli, table, "--counter", "n", *SERIES, "--false-alarm-every", "1y")[1]
    assert [(key, "no events" in message) for key, _, message in alarms] == [
        ("a", True),
        ("b", True),
    ]


def test_rates_with_decimal_commas_are_the_counts(cli):
    table = minutes().astype({"time": int})
    expected = run(cli, table, "--count", "n", *SERIES)[1]
    found = run(cli, readings(table, "--rate"), "--rate", "n", *SERIES, sep=";", decimal=",")[1]
    assert found == expected != []


def test_a_counter_or_a_rate_as_counts_is_named(cli):
    assert "--counter" in run(cli, readings(minutes(40), "--counter"), "--count", "n", *SERIES)[2]
    status, _, err = run(cli, readings(minutes(40), "--rate"), "--count", "n", *SERIES)
    assert status == 1
    assert "use --rate" in err.splitlines()[-1]
    assert cli("monitor", "e.csv", "--count", "n", "--rate", "n")[0] == 2


def test_unknown_counts_are_no_stall_and_are_told_of(cli):
    table = minutes(240).astype({"n": object})
    table.loc[400:479, "n"] = ["", "n/a", "-1", "#DIV/0!"] * 20
    options = "--count", "n", *SERIES, "--false-alarm-every", "1y", "--lateness", 60, *KEPT
    run(cli, table[:442], *options)
    status, _, err = run(cli, table, *options, "--report", "r.html")
    assert (status, records("a.jsonl")) == (0, [])
    assert f"{table['n'].drop(range(400, 480)).sum():,} events" in err
    assert "its bin is unknown" in err
    assert [row["kind"] for row in records("state/rejects.jsonl")] == ["unknown count"] * 80
    assert Path("r.html").exists()


def seconds(n_good, n_bad=0):
    return pd.DataFrame({"time": [*(MONDAY + 30 * np.arange(n_good)), *["soon"] * n_bad]})


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (seconds(10), (), "the monitor never left its warm-up"),
        (seconds(10), ("--warm-up", 500), "takes 500 events; the most that came is 10"),
        (seconds(60).assign(k=range(60)), ("--key", "k"), "none of the 60 keys left its warm-up"),
        (seconds(90).assign(n=[""] * 46 + [5] * 44), ("--count", "n"), "46 of 90 rows were"),
        (seconds(90).assign(k=range(90)), ("--key", "k", "--max-keys", 3), "--max-keys is 3"),
    ],
)
def test_a_run_that_watched_little_fails_and_says_why(cli, table, options, words):
    status, _, err = run(cli, table, *options)
    assert status == 1
    assert words in err.splitlines()[-1]


def test_one_key_past_its_warm_up_is_enough(cli):
    assert run(cli, seconds(100).assign(k=["a"] * 99 + ["b"]), "--key", "k")[0] == 0


def test_resumed_runs_are_judged_by_their_own_rows(cli):
    sizes = [(10, 0), (10, 0), (200, 0), (200, 0), (200, 1), (200, 40), (200, 40)]
    ends = [run(cli, seconds(*size), *KEPT) for size in sizes]
    assert [status for status, _, _ in ends] == [0, 0, 0, 0, 0, 1, 0]
    assert ["never left its warm-up" in err for _, _, err in ends] == [True] * 2 + [False] * 5


def test_a_run_that_a_signal_stops_in_its_warm_up_has_not_failed(cli, monkeypatch):
    def signal_at_once(stack, handler, *names):
        if "SIGTERM" in names:
            handler(15, None)

    monkeypatch.setattr(command, "_handle", signal_at_once)
    status, _, err = run(cli, seconds(10))
    assert status == 0
    assert "So far, no row has come" in err
