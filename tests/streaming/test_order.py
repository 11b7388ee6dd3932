"""No single row blinds or derails a monitor: stray first rows, rows far ahead, and late rows."""

import json
import math
import pickle
from dataclasses import replace
from unittest import mock

import naive
import numpy as np
import pandas as pd
import pytest
import seasons
from hypothesis import given, settings
from hypothesis import strategies as st
from seasons import DAY, HOUR, MONDAY

from tick_inhib import DataWarning
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor, spark
from tick_inhib.streaming.feed.detector import FeedDetector
from tick_inhib.streaming.intake.lookout import Lookout

YEAR = 365 * DAY
few = settings(max_examples=max(settings().max_examples // 4, 1))
WIDTHS = st.sampled_from([None, 300.0, HOUR])  # of the bins; None for events
CUTS = st.lists(st.integers(0, 60), max_size=4)
tolerant = pytest.mark.filterwarnings("ignore:Left out:tick_inhib.DataWarning")


def with_outage(seed, width):
    """The times and counts of three days, with an outage on the last."""
    times = seasons.scaled(seasons.feed(0.02, 3, seed), MONDAY + 2.4 * DAY, MONDAY + 2.7 * DAY, 0)
    if width is None:
        return times, np.ones(len(times))
    return np.unique(times // width * width, return_counts=True)


def restored(monitor):
    stored = json.loads(json.dumps(monitor._to_document(), allow_nan=False))
    return type(monitor)._from_document(stored)


def in_pieces(monitor, cuts, *columns):
    """The alarms, and the monitor, which is stored and restored at each cut."""
    alarms = []
    for rows in np.split(np.arange(len(columns[0])), sorted(cuts)):
        alarms += monitor.update_many(*(c if c is None else c[rows] for c in columns))
        monitor = restored(monitor)
    return [replace(alarm, index=0) for alarm in alarms + monitor.flush()], monitor


@pytest.fixture
def heard(monkeypatch):
    """Stands in for each `FeedDetector`, and lists what they hear: (key, time, count)."""
    rows = []

    def take(detector, times, counts):
        rows.extend((detector.watch.key, *row) for row in zip(times, counts, strict=True))
        return []

    def take_events(detector, events):
        return take(detector, events.stamps, np.ones(len(events.stamps)))

    monkeypatch.setattr(FeedDetector, "take_events", take_events)
    monkeypatch.setattr(
        FeedDetector, "take_bins", lambda d, b: take(d, b.rows.times, b.rows.counts)
    )
    monkeypatch.setattr(FeedDetector, "begin_as_newcomer", lambda d: take(d, ["new"], [0]))
    return rows


# The first rows.

STRAYS = [[0.0], [MONDAY - 3 * DAY], [0.0, 1.0, MONDAY - 3 * DAY], [0.0, 60.0, 120.0]]


@tolerant
@few
@given(WIDTHS, st.sampled_from(STRAYS), st.sampled_from([1, 0, 900]), CUTS, st.integers(0, 99))
def test_stray_first_rows_change_no_alarm(width, strays, count, cuts, seed):
    times, counts = with_outage(seed, width)
    expected, _ = in_pieces(FeedMonitor(), [], times, None, counts)
    times, counts = np.append(strays, times), np.append([count] * len(strays), counts)
    assert expected
    assert in_pieces(FeedMonitor(), cuts, times, None, counts)[0] == expected
    keyed = in_pieces(
        KeyedMonitor(FeedMonitor()), cuts, np.full(len(times), ""), times, None, counts
    )
    assert keyed[0] == [replace(alarm, key="") for alarm in expected]


@pytest.mark.parametrize("width", [None, HOUR])
def test_a_stray_row_changes_neither_a_reference_nor_its_clone(width):
    times, counts = with_outage(0, width)
    old = times < MONDAY + 2 * DAY
    taught = FeedMonitor.from_reference(times[old], counts=counts[old])
    expected = taught.clone().update_many(times[~old], counts=counts[~old])
    with pytest.warns(DataWarning, match=r"Left out 1 row\(s\) up to 1970-01-01"):
        taught = FeedMonitor.from_reference(np.r_[times[old], 0], counts=np.r_[counts[old], 1])
    with pytest.warns(DataWarning, match="Left out"):
        found = taught.clone().update_many(np.r_[0, times[~old]], counts=np.r_[1, counts[~old]])
    assert expected
    assert found == expected


def test_a_clone_that_goes_on_from_its_reference_holds_no_row():
    monitor = FeedMonitor.from_reference(MONDAY + 60.0 * np.arange(100)).clone()
    monitor.update(MONDAY + 6000)
    assert [alarm.kind for alarm in monitor.advance(MONDAY + 9 * HOUR)] == ["stall"]


@pytest.mark.parametrize(
    "times",
    [np.add.outer(DAY * np.arange(9), np.arange(size)).ravel() for size in (1, 3, 10, 20, 30, 50)]
    + [np.r_[np.arange(11), 3 * DAY + np.arange(60)], np.r_[0, 9 * HOUR + 600 * np.arange(60)]],
    ids=len,
)
def test_daily_batches_and_a_shop_that_shuts_keep_their_start(heard, times):
    monitor = FeedMonitor()
    monitor.update_many(MONDAY + times)
    monitor.flush()
    assert [time for _, time, _ in heard] == list(MONDAY + times)


@pytest.mark.parametrize(("n_rows", "count"), [(40, 1), (4, 500), (11, 500)])
def test_a_stall_soon_after_the_start_is_found(n_rows, count):
    times, counts = MONDAY + 60.0 * np.arange(n_rows), np.full(n_rows, count)
    monitor, keyed = FeedMonitor(), KeyedMonitor(FeedMonitor())
    monitor.update_many(times, counts=counts)
    keyed.update_many(["a"] * n_rows, times, counts=counts)
    assert [alarm.kind for alarm in restored(monitor).advance(MONDAY + 3 * HOUR)] == ["stall"]
    assert [alarm.kind for alarm in restored(keyed).advance(MONDAY + 3 * HOUR)] == ["stall"]


@pytest.mark.parametrize("place", [0, 5, 10])
def test_an_absurd_count_among_the_first_bins_is_unknown(heard, place):
    counts = np.where(np.arange(20) == place, 2.0**32 - 1, 300 + np.arange(20))
    with pytest.warns(DataWarning, match="The count 4294967295 at 2024.* is taken as unknown"):
        FeedMonitor().update_many(MONDAY + 60.0 * np.arange(20), counts=counts)
    np.testing.assert_equal([row[2] for row in heard], np.where(counts > 1e9, np.nan, counts))


# Keys that are new.


def statuses(width, start):
    """A key with rows for three days, after a stray one, and a key that begins at `start`."""
    step = width or 600.0
    old, new = MONDAY + np.arange(0, 3 * DAY, step), MONDAY + start + step * np.arange(40)
    order = np.argsort(times := np.r_[0.0, old, new], kind="stable")
    keys = np.repeat(["200", "503"], [len(old) + 1, len(new)])
    return keys[order], times[order], None, np.full(len(times), 7 if width else 1)


@tolerant
@few
@given(
    WIDTHS,
    st.sampled_from([0, DAY - HOUR, DAY, 2 * DAY]),
    st.lists(st.integers(0, 400), max_size=4),
)
def test_a_key_that_begins_a_day_after_the_first_is_a_newcomer(heard, width, start, cuts):
    heard.clear()
    in_pieces(KeyedMonitor(FeedMonitor()), cuts, *statuses(width, start))
    assert [key for key, time, _ in heard if time == "new"] == ["503"] * (start >= DAY)
    first = next(time for key, time, _ in heard if key == "503")
    assert first == ("new" if start >= DAY else MONDAY + start)


@pytest.mark.parametrize(("n_rows", "count"), [(40, 1), (2, 9)])
@pytest.mark.parametrize("how", ["pickle", "older version"])
def test_a_newcomer_waits_for_40_events_or_a_second_bin(monkeypatch, n_rows, count, how):
    keyed, begin = KeyedMonitor(FeedMonitor()), mock.Mock()
    monkeypatch.setattr(FeedDetector, "begin_as_newcomer", begin)
    keyed.update_many(["a"] * 50, MONDAY + HOUR * np.arange(50))
    older = {name: value for name, value in keyed.to_dict().items() if name != "beginning"}
    keyed = pickle.loads(pickle.dumps(keyed)) if how == "pickle" else KeyedMonitor.from_dict(older)
    keyed.update_many(
        ["b"] * n_rows, MONDAY + 49 * HOUR + np.arange(n_rows), None, [count] * n_rows
    )
    begin.assert_called_once_with()


# Rows far ahead.


def verdicts(times, keys, cuts, has_calendar):
    """The rows that pass, in order, and the strays."""
    lookout, waiting, passed, strays = Lookout(has_calendar), np.empty(0, int), [], []
    for new in np.split(np.arange(len(times)), cuts):
        rows = np.append(waiting, new)
        found = lookout.screen(times[rows], keys[rows]) or (slice(None), [], [])
        passed, strays = [*passed, *rows[found[0]]], [*strays, *rows[found[1]]]
        waiting = rows[found[2]]
        lookout = Lookout(has_calendar).restore(lookout.to_dict(), len(waiting))
    last = lookout.finish(times[waiting])
    return [*passed, *waiting[last.passed]], [*strays, *waiting[last.strays]]


@few
@given(naive.seeds, st.booleans(), st.sampled_from([0.0, 0.02, 0.3]))
def test_the_verdicts_on_a_batch_are_those_on_its_rows_one_by_one(seed, has_calendar, disorder):
    rng = np.random.default_rng(seed)
    times = np.floor(np.cumsum(rng.lognormal(1, 2.5, 250)))
    times += (rng.random(250) < disorder) * rng.choice([-HOUR, -9, 40, 2 * HOUR, YEAR], 250)
    keys = rng.geometric(0.5, 250)
    passed, strays = verdicts(times, keys, np.arange(250), has_calendar)
    assert sorted(passed + strays) == list(range(250))
    with mock.patch("tick_inhib.streaming.intake.lookout._FEW", 30):
        assert verdicts(times, keys, [70], has_calendar) == (passed, strays)


@tolerant
@few
@given(WIDTHS, st.sampled_from([20 * HOUR, YEAR]), st.integers(0, 50), st.sampled_from("abx"))
def test_a_row_far_ahead_changes_no_alarm_of_any_key(width, ahead, place, key):
    times, counts = (np.repeat(column, 2) for column in with_outage(place, width))
    columns = np.resize(["a", "b"], len(times)), times, counts
    if key == "x" and ahead < YEAR:  # the feed would reach it, and then it is a new key's row
        ahead = 4 * DAY
    keys, more, counts = map(np.insert, columns, [place] * 3, (key, times[place] + ahead, 1))
    fresh = KeyedMonitor(FeedMonitor(lateness="auto"), expire_after="12h")
    expected, _ = in_pieces(restored(fresh), [], columns[0], times, None, columns[2])
    found, keyed = in_pieces(fresh, [place, place + 1], keys, more, None, counts)
    assert sorted(found, key=str) == sorted(expected, key=str)
    assert (sorted(keyed), keyed.n_expired) == (["a", "b"], 0)


@few
@given(WIDTHS, st.sampled_from([20 * HOUR, YEAR]), st.integers(0, 50), st.integers(1, 2))
def test_rows_far_ahead_are_left_out_and_a_real_silence_is_followed(width, ahead, place, n_strays):
    times, counts = with_outage(place, width)
    times = np.where(times > MONDAY + 2.5 * DAY, times + ahead, times)
    expected, _ = in_pieces(FeedMonitor(), [], times, None, counts)
    times = np.insert(times, place, [times[place] + ahead] * n_strays)
    counts = np.insert(counts, place, [1] * n_strays)
    found, monitor = in_pieces(FeedMonitor(lateness="auto"), [place + 1], times, None, counts)
    assert found == expected
    assert monitor.n_late == n_strays


def test_daily_bins_do_not_wait_when_a_running_monitor_gets_a_lookout():
    monitor, keyed = FeedMonitor(), KeyedMonitor(FeedMonitor())
    times, counts = MONDAY + DAY * np.arange(31), np.append(np.full(30, 5000), 0)
    monitor.update_many(times[:30], counts=counts[:30])
    keyed.update_many(["a"] * 30, times[:30], counts=counts[:30])
    monitor.lateness = "auto"
    keyed.table.retune(lateness="auto")
    assert monitor.update_many(times[30:], counts=counts[30:])
    assert keyed.update("a", times[30], count=0)


def test_keys_whose_rows_come_one_key_after_another_lose_none():
    days = {"a": np.arange(200) / 100, "b": [1, 5], "c": np.arange(300) / 200}
    keyed = KeyedMonitor(FeedMonitor(lateness="auto"))
    for key, own in days.items():
        keyed.update_many([key] * len(own), MONDAY + DAY * np.array(own))
    keyed.flush()
    assert {key: keyed[key].n_events for key in keyed} == {"a": 200, "b": 2, "c": 300}


def test_a_refused_call_leaves_the_rows_that_wait():
    keyed = KeyedMonitor(FeedMonitor(lateness="auto"), max_keys=1)
    keyed.update_many(["a"] * 6, MONDAY + np.r_[np.arange(5), YEAR])
    before = keyed.to_dict()
    with pytest.raises(ValueError, match="max_keys"):
        keyed.update_many(list("aaab"), MONDAY + 5 + np.arange(4))
    assert keyed.to_dict() == before


def test_without_auto_the_error_names_the_cause():
    with pytest.raises(ValueError, match=r"dated too far ahead.*lateness='auto'"):
        FeedMonitor().update_many([MONDAY, MONDAY + YEAR, MONDAY + 1])
    with pytest.raises(ValueError, match=r"dated too far ahead.*lateness='auto'"):
        KeyedMonitor(FeedMonitor()).update_many(["a"] * 3, [MONDAY, MONDAY + YEAR, MONDAY + 1])
    with pytest.raises(ValueError, match="is for a FeedMonitor"):
        DriftMonitor(lateness="auto")


@pytest.mark.parametrize(
    ("lateness", "message"), [("auto", "1 row(s): future"), (0, "5 row(s): late; either the")]
)
def test_a_bucket_of_spark_rejects_the_row_or_names_the_cause(lateness, message):
    step = spark._Step(
        KeyedMonitor(FeedMonitor(lateness=lateness)).to_dict(), 1, False, False, False
    )
    state = mock.Mock(exists=False)
    for times in (np.r_[np.arange(5), YEAR], 5.0 + np.arange(5)):
        found = list(
            step.run([pd.DataFrame({"key": "a", "time": MONDAY + times, "node": ""})], state)
        )
        state.exists, state.get = True, state.update.call_args.args[0]
    assert found[0]["message"].item().startswith(message)


# Late rows.


def requests(share, durations, seed=0, hours=2.0):
    """The stamps of a server's log, written as requests end. From 0:30 to 1:00 some are slow."""
    rng = np.random.default_rng(seed)
    starts = np.sort(rng.uniform(0, hours * HOUR, int(hours * HOUR * 5)))
    slow = (np.abs(starts - 0.75 * HOUR) < 0.25 * HOUR) & (rng.random(len(starts)) < share)
    taken = np.where(slow, rng.uniform(*durations, len(starts)), rng.exponential(0.2, len(starts)))
    return MONDAY + np.floor(starts[np.argsort(starts + taken)])


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
@pytest.mark.parametrize("durations", [(5, 10), (5, 300), (60, 60)])
def test_slow_requests_lose_no_row_and_raise_no_alarm(share, durations):
    times = requests(share, durations)
    alarms, monitor = in_pieces(FeedMonitor("1y", lateness="auto"), [9000], times)
    assert alarms == []
    assert monitor.intake.detector.n_passed == len(times)


@few
@given(naive.seeds, st.lists(st.integers(0, 200), max_size=5))
def test_each_late_event_is_counted_once_however_the_feed_is_cut(heard, seed, cuts):
    rng = np.random.default_rng(seed)
    times = MONDAY + 5.0 * np.arange(200) - rng.choice([0, 0, 0, 0, 7, 300, 800], 200)
    times[:3], times[[50, 120]] = MONDAY, (0.0, MONDAY - HOUR)
    outcomes = []
    for own in ([], cuts):
        heard.clear()
        _, monitor = in_pieces(FeedMonitor(lateness="auto", clock_step=0), own, times)
        outcomes.append(([time for _, time, _ in heard], monitor.n_late, monitor.lateness_in_use))
    assert outcomes[1] == outcomes[0]
    assert outcomes[0][0] == sorted(outcomes[0][0])
    assert (len(heard), monitor.n_late) == (198, 2)


def test_the_lateness_is_learned_from_more_than_one_row_and_shrinks_again():
    monitor, seconds = FeedMonitor(lateness="auto"), MONDAY + np.arange(8 * HOUR)
    monitor.update_many(np.r_[seconds[:1000], seconds[200]])
    assert monitor.lateness_in_use == 0
    monitor.update_many(np.r_[seconds[1000:1100], seconds[1099] - 100])
    assert monitor.lateness_in_use == pytest.approx(2 * 100 + 120)
    assert monitor.time_to_notice() > 320
    monitor.update_many(seconds[1100:])
    assert monitor.lateness_in_use == 0


def test_a_bin_that_is_too_late_is_left_out(heard):
    times = MONDAY + 60.0 * np.r_[:20, 21, 20, 22:30]
    monitor = FeedMonitor(lateness="auto")
    monitor.update_many(times, counts=np.full(30, 50))
    assert [time for _, time, _ in heard] == [time for time in times if time != MONDAY + 1200]
    assert monitor.n_late == 1


@pytest.mark.parametrize("width", [None, 300.0])
def test_a_feed_in_order_gets_each_alarm_in_the_same_call(width):
    times = seasons.scaled(seasons.feed(0.05, 2, 0), MONDAY + 1.5 * DAY, math.inf, 0.3)
    times, counts = np.unique(times // width * width if width else times, return_counts=True)
    calls = np.array_split(np.arange(len(times)), 150)
    found = [
        [monitor.update_many(times[rows], counts=counts[rows]) for rows in calls]
        for monitor in (FeedMonitor(), FeedMonitor(lateness="auto"))
    ]
    assert any(found[0])
    assert found[1] == found[0]
