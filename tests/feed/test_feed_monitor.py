"""`FeedMonitor` as an object: its input, its stored forms, and that cuts make no difference."""

import copy
import datetime
import json
import pickle
import zoneinfo
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import seasons
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES
from river import checks
from seasons import DAY, HOUR, MONDAY

from tick_inhib import ConfoundingWarning, ReadingNote, SignedHawkes, read_events
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor

SPRING = 1_711_670_400.0  # 2024-03-29, two days before summer time in Paris


def eventful(seed, rate=0.01):
    """Four days with an outage, a surge and retries."""
    times = seasons.feed(rate, 4, seed)
    times = seasons.scaled(times, MONDAY + 1.5 * DAY, MONDAY + 1.7 * DAY, 0)
    times = seasons.scaled(times, MONDAY + 2.5 * DAY, MONDAY + 2.6 * DAY, 5)
    return seasons.with_retries(times, MONDAY + 3.4 * DAY, MONDAY + 3.6 * DAY) + SPRING - MONDAY


def rows_of(form, n_nodes, seed):
    """Times, nodes and counts. The last node appears late."""
    times, rng = eventful(seed), np.random.default_rng(seed)
    nodes = np.minimum(rng.integers(n_nodes, size=len(times)), np.arange(len(times)) // 200)
    if form == "bins":
        pairs, counts = np.unique([times // 600 * 600, nodes], axis=1, return_counts=True)
        return pairs[0], pairs[1].astype(int), counts
    return times // 60 * 60 if form == "minutes" else times, nodes, np.ones(len(times), int)


def reloaded(monitor, how, folder):
    if how == "file":
        monitor.save(folder / "m.json")
        return type(monitor).load(folder / "m.json")
    return pickle.loads(pickle.dumps(monitor)) if how == "pickle" else monitor


FORMS = st.sampled_from(["exact", "minutes", "bins"])
CUTS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from(["file", "pickle", "advance", "singly"])), max_size=6
)


@given(FORMS, st.integers(1, 3), st.sampled_from([0, 900]), CUTS, st.integers(0, 99))
def test_the_alarms_are_the_same_however_the_feed_is_cut(
    tmp_path, form, n_nodes, lateness, cuts, seed
):
    columns = rows_of(form, n_nodes, seed)
    order = np.argsort(
        columns[0] + np.random.default_rng(0).uniform(0, lateness, len(columns[0])), kind="stable"
    )
    times, nodes, counts = (column[order] for column in columns)
    whole = FeedMonitor("6h", "Europe/Paris", lateness=lateness, closings=True)
    monitor, done, found = whole.clone(), 0, []
    expected = whole.update_many(times, nodes, counts) + whole.flush()
    for share, how in sorted(cuts):
        stop = max(int(share * (len(times) - 40)), done)
        found += monitor.update_many(times[done:stop], nodes[done:stop], counts[done:stop])
        done, monitor = stop, reloaded(monitor, how, tmp_path)
        if how == "advance" and not lateness:
            found += monitor.advance(times[done])
        while how == "singly" and done < min(stop + 30, len(times)):
            monitor.update(times[done], nodes[done], counts[done])
            found, done = found + monitor.alarms, done + 1
    found += monitor.update_many(times[done:], nodes[done:], counts[done:]) + monitor.flush()
    assert found == expected and len(found) >= 4
    assert monitor.incidents == whole.incidents and monitor.drift_level == whole.drift_level


@given(FORMS, CUTS, st.integers(0, 99))
def test_each_key_has_the_alarms_of_a_monitor_of_its_own(tmp_path, form, cuts, seed):
    times, keys, counts = rows_of(form, 2, seed)
    keyed, done, found = KeyedMonitor(FeedMonitor("6h", closings=True)), 0, []
    for share, how in [*sorted(cuts), (1, "")]:
        part = slice(done, done := int(share * len(times)))
        found += keyed.update_many(keys[part], times[part], counts=counts[part])
        keyed = reloaded(keyed, how, tmp_path)
    found += keyed.flush()
    for key in (0, 1):
        alone, own = FeedMonitor("6h", closings=True), keys == key
        expected = alone.update_many(times[own], counts=counts[own]) + alone.advance(times[-1])
        expected = [replace(alarm, key=str(key)) for alarm in expected + alone.flush()]
        assert [alarm for alarm in found if alarm.key == str(key)] == expected != []


@pytest.mark.parametrize("form", ["exact", "bins"])
def test_rows_that_come_late_give_the_alarms_of_ordered_ones(form):
    times, _, counts = rows_of(form, 1, 0)
    order = np.argsort(times + np.random.default_rng(0).uniform(0, 2000, len(times)))
    monitor = FeedMonitor(lateness="40 min")
    found = monitor.update_many(times[order], counts=counts[order]) + monitor.flush()
    assert found == FeedMonitor().update_many(times, counts=counts) != [] and not monitor.n_late
    monitor.update(times[0])
    assert monitor.n_late == 1


def test_dates_in_any_form_are_the_same_as_seconds():
    autumn, zone = 1_729_900_800, "Europe/Paris"  # the day before the hour that comes twice
    times = np.floor(eventful(0) - SPRING + autumn)
    expected = FeedMonitor(timezone=zone).update_many(times)
    aware = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone)
    naive = aware.tz_localize(None)
    for dates in (aware, pd.Series(aware), naive, naive.to_numpy(), list(naive.astype(str))):
        assert FeedMonitor(timezone=zone).update_many(dates) == expected != []
    monitor = FeedMonitor(timezone=zoneinfo.ZoneInfo(zone))
    for date, time in zip(naive[:1000].to_pydatetime(), times, strict=False):
        monitor.update(date)
        assert monitor.intake.clock == time
    assert monitor.advance(np.datetime64("2024-10-28T15:00"))[0].kind == "stall"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.update(SPRING), "in the past"),
        (lambda m: m.update(np.nan), "finite"),
        (lambda m: m.update("soon"), "'soon' is not a date"),
        (lambda m: m.update(pd.NaT), "not a date"),
        (lambda m: m.advance(SPRING * 1000), "milliseconds"),
        (lambda m: m.update_many([2e9, 2e12]), "milliseconds"),
        (lambda m: m.update_many([2e9 + 1, 2e9]), "at position 1"),
        (lambda m: m.update(2e9, count=-1), "whole number from 0, got -1"),
        (lambda m: m.update_many([2e9, 2e9], ["x", "y"], [1, 0.5]), "at position 1, a count"),
        (lambda m: m.update_many([2e9], counts=[1, 2]), "1 times, but the counts"),
        (lambda m: m.update_many([2e9], counts=["many"]), "must be numbers"),
        (lambda m: m.update_many([2e9] * 1001, range(1001)), "at most 1,000 nodes"),
        (lambda m: m.update(2e9, np.nan), "node is missing"),
        (lambda m: m.time_to_notice(-1), "factor"),
        (lambda m: FeedMonitor(7), "which is 7 seconds"),
        (lambda m: FeedMonitor("weekly"), "a length of time"),
        (lambda m: FeedMonitor(timezone="Mars"), "Europe/Paris"),
        (lambda m: FeedMonitor(lateness=-1), "lateness"),
        (lambda m: FeedMonitor(nodes=["a"]).update(0, "b"), "unknown node 'b'"),
        (lambda m: FeedMonitor.from_reference([1.0]), "different times"),
        (lambda m: KeyedMonitor(DriftMonitor()).update("a", 0, count=2), "FeedMonitor takes"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, words):
    monitor = FeedMonitor()
    monitor.update_many(eventful(0)[:500])
    before = pickle.dumps(monitor)
    with pytest.raises(ValueError, match=words):
        call(monitor)
    assert pickle.dumps(monitor) == before


@pytest.mark.parametrize("week", ["1w", "7 days", "168h", 604_800, datetime.timedelta(7)])
def test_a_length_of_time_can_be_spelled_in_many_ways(week):
    assert FeedMonitor(week).intake.arguments.seconds_between == 7 * DAY


def test_it_is_a_river_estimator():
    checks.check_estimator(FeedMonitor("1d", nodes=["a", "b"]))
    monitor, times = FeedMonitor("30d"), seasons.feed(0.01, 30, 0)
    monitor.mutate({"false_alarm_every": "6h"})
    assert len(monitor.update_many(times)) > 30 and monitor.clone().n_events == 0
    assert copy.deepcopy(monitor).incidents == monitor.clone(None, True).incidents
    with pytest.raises(AttributeError, match="in a clone"):
        monitor.timezone = "Asia/Tokyo"


def test_a_reference_is_learned_without_alarms_and_clones_keep_it(tmp_path):
    times = seasons.feed(0.02, 22, 0, "shop")
    past, coming = times[times < MONDAY + 21 * DAY], times[times >= MONDAY + 21 * DAY]
    halved = seasons.scaled(coming, 0, np.inf, 0.5)
    pd.DataFrame({"time": pd.to_datetime(past, unit="s", utc=True)}).to_csv(
        tmp_path / "r", index=False
    )
    with pytest.warns(ReadingNote):
        read = read_events(tmp_path / "r")
    for events in (past, [past], pd.to_datetime(past, unit="s"), read):
        monitor = FeedMonitor.from_reference(events, "30d")
        assert not (monitor.incidents or monitor.n_events or monitor.learning)
        for weeks in (10, -10):  # a clone joins on any Monday
            assert not monitor.clone().update_many(coming + weeks * 7 * DAY)
            assert len(monitor.clone().update_many(halved + weeks * 7 * DAY)) == 1
        assert [alarm.message[:9] for alarm in monitor.update_many(halved)] == ["rate fell"]
    assert not FeedMonitor("30d").update_many(halved)
    with pytest.raises(ValueError, match="from_reference again"):
        monitor.clone({"timezone": "Asia/Tokyo"})


@pytest.mark.parametrize("form", [np.asarray, lambda t: pd.to_datetime(t, unit="s")])
def test_a_reference_may_have_an_array_for_each_node(form):
    nodes = [form(seasons.feed(rate, 3, 0, "flat")) for rate in (0.1, 0.05)]
    monitor = FeedMonitor.from_reference(nodes, "1y", nodes=["a", "b"])
    coming = seasons.feed(0.1, 1, 1, "flat")[:500] + 3 * DAY
    assert monitor.update_many(coming, ["a"] * 500)[0].node_name == "b"


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("feed_monitor_v1.json", FeedMonitor),
        ("feed_monitor_v2.json", FeedMonitor),
        ("feed_monitor_v3.json", FeedMonitor),
        ("keyed_feeds_v4.json", KeyedMonitor),
        ("keyed_feeds_v2.json", KeyedMonitor),
        ("keyed_feeds_v3.json", KeyedMonitor),
    ],
)
def test_a_saved_file_goes_on_with_its_open_incident(name, kind):
    monitor = kind.load(FIXTURES / name)
    feed = monitor["shop"] if kind is KeyedMonitor else monitor
    assert [i.kind for i in feed.incidents if i.end is None] == ["stall"]
    assert (feed.timezone, round(feed.days_seen, 1)) == ("Europe/Paris", 1.5)
    times = eventful(0)
    alarms = feed.update_many(times[times > SPRING + 1.6 * DAY])
    assert [alarm.kind for alarm in alarms] == ["rate", "interaction"]


@given(st.data())
def test_a_damaged_file_is_called_damaged(tmp_path, data):
    document = json.loads((FIXTURES / "feed_monitor_v1.json").read_text())
    name = data.draw(st.sampled_from(["series", "ledger", "nodes", "arguments", "n_events"]))
    text = document["series"][0][1]
    document[name] = data.draw(st.sampled_from([None, "x", [[-1, text[:-400]]], [[0, text]]]))
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="is damaged"):
        FeedMonitor.load(tmp_path / "m.json")


def test_a_drift_monitor_warns_of_a_daily_cycle_that_its_model_lacks():
    times = seasons.feed(0.01, 3, 0)
    with pytest.warns(ConfoundingWarning, match="daily cycle.*FeedMonitor"):
        DriftMonitor.from_reference([times])
    daily = SignedHawkes([[0.005, 0.015]], [[0.0]], 1.0, period_length=DAY)
    DriftMonitor.from_reference([times], process=daily)


def test_bursts_and_trends_are_no_daily_cycle():
    from tick_inhib.streaming.drift.daily_cycle import check_daily_cycle

    bursty = SignedHawkes([0.002], [[0.85]], 1 / HOUR)
    feeds = [bursty.simulate(days * DAY, seed=s)[0] for s in range(100) for days in (2.5, 10)]
    feeds += [seasons.feed(0.01, 10, s, "flat", growth=0.1) for s in range(20)]
    assert sum(bool(list(check_daily_cycle(times, bursty))) for times in feeds) <= 3
    assert all(list(check_daily_cycle(seasons.feed(0.002, 7, s), bursty)) for s in range(20))
