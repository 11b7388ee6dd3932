"""`tick-inhib monitor` with the monitor that learns a feed's rhythm."""

import json
import shutil
import signal
import time

import numpy as np
import pandas as pd
import pytest
import running
import seasons
from matplotlib import dates
from paths import FIXTURES
from running import records, wait_for
from seasons import DAY, HOUR, MONDAY

from tick_inhib import plot
from tick_inhib.cli import feed_views
from tick_inhib.streaming import FeedMonitor, KeyedMonitor
from tick_inhib.streaming.service.status import status_of

NOON = MONDAY + 9.5 * DAY
TIMES = seasons.scaled(seasons.feed(0.02, 11, 0), NOON, NOON + 4 * HOUR, 0.2).round(3)
KEYED = ("--key", "key", "--checkpoint", "state", "--alarms", "a.jsonl")


def parsed(out):
    return list(map(json.loads, out.splitlines()))


def write(name="e.csv", **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def as_dates(times):
    return pd.to_datetime(np.round(times * 1000), unit="ms")


@pytest.mark.parametrize("times", [TIMES, (TIMES * 1000).round().astype(int), as_dates(TIMES)])
def test_calendar_times_get_the_librarys_incidents(cli, times):
    status, out, err = cli("monitor", write(time=times))
    expected = [(a.index, a.message, a.observed) for a in FeedMonitor().update_many(TIMES)]
    assert [(a["index"], a["message"], a["observed"]) for a in parsed(out)] == expected != []
    assert status == 0 and "FeedMonitor learns" in err and "An outage would now take" in err


@pytest.mark.parametrize(
    ("shift", "options", "seasonal"),
    [
        (0, ("--warm-up", 500), False),
        (0, ("--on-drift", "refit"), False),
        (0, ("--false-alarm-interval", 10_000), False),
        (MONDAY, (), False),
        (MONDAY, ("--false-alarm-every", "1d"), True),
        (0, ("--lateness", 5), True),
    ],
)
def test_the_times_and_flags_choose_the_monitor(cli, shift, options, seasonal):
    status, _, err = cli("monitor", write(time=TIMES[:1500] - shift), *options)
    assert status == 0 and ("FeedMonitor learns" in err) == seasonal


def test_flags_of_both_monitors_are_refused(cli):
    status, _, err = cli("monitor", write(time=TIMES), "--closings", "--warm-up", 500)
    assert status == 2 and "--closings" in err and "--warm-up" in err


def test_closings_are_added_to_the_same_openings(cli):
    openings = parsed(cli("monitor", write(time=TIMES))[1])
    both = parsed(cli("monitor", "e.csv", "--closings")[1])
    assert [a for a in both if a["kind"] not in ("closed", "accepted")] == openings
    assert sorted(a["incident"] for a in both) == sorted(2 * [a["incident"] for a in openings])


def test_counts_with_a_bad_row(cli):
    starts, counts = np.unique(TIMES // 900 * 900, return_counts=True)
    cells = counts.astype(object)
    cells[50] = "1.5"
    _, out, err = cli("monitor", write(time=starts, n=cells), "--count", "n", "--rejects", "r")
    expected = FeedMonitor().update_many(starts, counts=np.where(cells == "1.5", np.nan, counts))
    assert [(a["time"], a["message"]) for a in parsed(out)] == [
        (a.time, a.message) for a in expected
    ]
    assert expected and f"{len(TIMES) - counts[50]:,} events" in err
    assert [row["place"] for row in records("r")] == ["line 52"]


def test_each_key_starts_from_its_own_rows_of_a_reference(cli):
    keys, times = map(np.array, running.seasonal_rows(2, 16, 0.01))
    new = times >= MONDAY + 15 * DAY
    write("old.csv", key=keys[~new], time=times[~new])
    new &= (keys == "k0") | (times < MONDAY + 15.4 * DAY)
    options = "--key", "key", "--reference", "old.csv", "--false-alarm-every", "90d"
    (alarm,) = parsed(cli("monitor", write(key=keys[new], time=times[new]), *options)[1])
    assert (alarm["key"], alarm["kind"]) == ("k1", "stall") and alarm["time"] < MONDAY + 15.45 * DAY


def test_restarts_change_no_alarm(cli):
    keys, times = running.seasonal_rows(3, 6)
    for size in (700, 701, 2000, len(keys)):
        cli("monitor", write(key=keys[:size], time=times[:size]), *KEYED, "--closings")
    assert records("a.jsonl") == parsed(cli("monitor", "e.csv", *KEYED[:2], "--closings")[1]) != []


def test_a_restart_may_change_the_sensitivity_and_keeps_what_was_learned(cli):
    early = TIMES[TIMES < MONDAY + 8 * DAY]
    cli("monitor", write(key="a", time=early), *KEYED)
    err = cli("monitor", write(key="a", time=TIMES), *KEYED, "--false-alarm-every", "3h")[2]
    monitor = FeedMonitor()
    expected = monitor.update_many(early)
    monitor.false_alarm_every = "3h"
    expected += monitor.update_many(TIMES[len(early) :])
    assert [alarm["message"] for alarm in records("a.jsonl")] == [a.message for a in expected]
    assert "one false alarm in 3h, not in 7d" in err and "events of 1 key," in err


@pytest.mark.parametrize(("name", "seasonal"), [("v1_dates", False), ("v2_feeds", True)])
def test_a_checkpoint_goes_on_with_the_monitor_that_it_holds(cli, name, seasonal):
    shutil.copytree(FIXTURES / f"checkpoint_{name}", "state")
    times = MONDAY + np.append(60 * np.arange(200), DAY + np.arange(3))
    status, _, err = cli("monitor", write(key="a", time=times), *KEYED)
    assert status == 0 and "Going on from the checkpoint, after 150 events" in err
    assert [(a["kind"], "incident" in a) for a in records("a.jsonl")][:1] == [("stall", seasonal)]


def test_the_figure_has_the_counts_the_forecast_and_the_incidents(cli, monkeypatch):
    figures, draw = [], plot.plot_incidents
    monkeypatch.setattr(plot, "plot_incidents", lambda *a: figures.append(draw(*a)) or figures[0])
    alarms = parsed(cli("monitor", write(time=TIMES), "--plot", "p.png")[1])
    whole, close = figures[0].axes
    (days, observed), (_, expected) = (line.get_data() for line in whole.lines)
    edges = DAY * np.append(days - np.diff(days)[0] / 2, days[-1] + np.diff(days)[0] / 2)
    assert observed[1:-2] == pytest.approx(np.histogram(TIMES, edges)[0][1:-2], abs=1e-3)
    assert expected[30:200].sum() == pytest.approx(observed[30:200].sum(), rel=0.15)
    assert len(whole.patches) == len(alarms) and "rate fell" in close.get_title("left")
    assert isinstance(whole.xaxis.get_major_formatter(), dates.ConciseDateFormatter)


def test_the_figure_is_no_finer_than_the_bins(cli, monkeypatch):
    figures, draw = [], plot.plot_incidents
    monkeypatch.setattr(plot, "plot_incidents", lambda *a: figures.append(draw(*a)) or figures[0])
    write(time=MONDAY + DAY * np.arange(40), n=[1000] * 35 + [500] * 5)
    assert cli("monitor", "e.csv", "--count", "n", "--plot", "p.png")[0] == 0
    assert [axes.get_ylabel() for axes in figures[0].axes] == ["events a day"] * 2


def test_the_panel_has_the_numbers_the_open_incidents_and_the_progress():
    keyed, times = KeyedMonitor(FeedMonitor()), TIMES[TIMES < NOON + 3 * HOUR]
    *_, alarm = keyed.update_many([""] * len(times), times)
    panel = "\n".join(line for line, _ in feed_views.panel_lines(status_of(keyed), 1))
    assert f"where {3600 * keyed[''].expected_rate:.0f} are expected" in panel
    assert alarm.message in panel and "1 incident" in panel and "week's rhythm" in panel


@pytest.mark.slow
def test_a_live_feed_stalls_by_the_wall_clock_and_says_what_it_sees(tmp_path):
    write(tmp_path / "e.csv", key="a", time=time.time() - 0.4 * np.arange(4000)[::-1])
    with running.monitor("e.csv", "--follow", *KEYED, "--metrics-port", 0, folder=tmp_path) as run:
        (alarm,) = wait_for(lambda: records(tmp_path / "a.jsonl"))
        assert alarm["kind"] == "stall"
        assert alarm["expected"] == pytest.approx(25, rel=0.01)  # in the shortest stall, of 10 s
        wait_for(lambda: running.metrics(tmp_path)["tick_inhib_open_incidents",] == 1)
        metrics = running.metrics(tmp_path)
        assert metrics["tick_inhib_expected_rate",] == pytest.approx(2.5, rel=0.05)
        assert metrics["tick_inhib_time_to_notice_seconds", "outage"] == pytest.approx(10)
        said = (tmp_path / "log").read_text().count("An outage would now take")
        run.send_signal(signal.SIGUSR1)
        wait_for(lambda: (tmp_path / "log").read_text().count("An outage would now take") > said)
