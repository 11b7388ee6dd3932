"""What `FeedMonitor` promises for every feed. `benchmarks/guarantees.py` runs many more seeds."""

import count_protocol
import guarantees
import numpy as np
import pandas as pd
import pytest
import real_counts
import seasons
from seasons import DAY, HOUR, MINUTE, MONDAY

from tick_inhib.streaming import FeedMonitor, KeyedMonitor

NOON = MONDAY + 18.5 * DAY


def daily(counts, width=DAY, budget="1y"):
    monitor = FeedMonitor(budget, closings=True)
    return monitor, monitor.update_many(MONDAY + width * np.arange(len(counts)), counts=counts)


@pytest.mark.filterwarnings("ignore::tick_inhib.DataWarning")  # of feeds that are nearly silent
@pytest.mark.parametrize("check", guarantees.CHECKS)
@pytest.mark.parametrize(
    "seeds", [range(30), pytest.param(range(30, 400), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_guarantee_holds_on_generated_feeds(check, seeds):
    failed, n_covered = guarantees.failures(check, seeds)
    assert failed == []
    assert n_covered > len(seeds) / 3


def test_a_collapse_in_a_mild_incident_is_a_second_alarm_and_both_close_together():
    monitor, alarms = daily([10_000] * 35 + [8000] * 2 + [100] * 4 + [10_000] * 2)
    assert [(a.index, a.kind) for a in alarms] == [
        (35, "rate"),
        (37, "rate"),
        *[(40, "accepted")] * 2,
        (41, "rate"),
    ]
    assert (alarms[1].observed, round(alarms[1].expected)) == (100, 10_000)
    assert monitor.incidents[0].peak == pytest.approx(0.01)


def test_a_mild_incident_stays_open_while_the_feed_is_further_off():
    counts = np.repeat([10_000, 9000, 100, 8000, 10_000], [35 * 24, 5, 5, 12, 12])
    _, alarms = daily(counts, HOUR)
    assert [(a.incident, a.message[:5]) for a in alarms] == [
        (1, "rate "),
        (2, "rate "),
        (2, "eased"),
        (1, "back "),
    ]
    assert alarms[-1].change_time == MONDAY + (35 * 24 + 22) * HOUR


def test_a_rise_does_not_close_in_an_outage():
    _, alarms = daily(np.repeat([10_000, 11_000, 100], [35 * 24, 5, 30]), HOUR)
    assert [a.kind for a in alarms] == ["rate", "rate"]


def test_a_slide_is_reported_again_before_it_is_accepted():
    _, alarms = daily(np.repeat([10_000, 8500, 7000], [35 * 24, 12, 7 * 24]), HOUR)
    assert [a.kind for a in alarms] == ["rate", "rate", "accepted", "accepted"]
    assert alarms[1].observed / alarms[1].expected == pytest.approx(0.7)


def test_an_open_incident_keeps_its_totals_and_its_closing_carries_them():
    monitor, (alarm,) = daily(np.repeat([1000, 500, 400], [35 * 24, 3, 2]), HOUR)
    assert (alarm.observed, alarm.peak) == (500, pytest.approx(0.5))
    (open_one,) = monitor.incidents
    assert (open_one.observed, open_one.expected) == (2300, pytest.approx(5000))
    (closing,) = monitor.update_many(alarm.time + HOUR * np.arange(5, 12), counts=[1000] * 7)
    assert (closing.observed, closing.peak) == (2300, pytest.approx(0.4))
    assert closing.message == (
        "back to normal after 5 h: 2,300 events, where 5,000 were expected; at its peak, 40% of "
        "the expected rate"
    )


def test_a_wild_count_on_the_first_day_is_one_alarm_and_hides_no_later_outage():
    counts = np.random.default_rng(0).poisson(500, 60 * 24).astype(float)
    counts[np.arange(4, 60, 9) * 24 + 16] = 5
    starts = MONDAY + HOUR * np.arange(len(counts))
    expected = [a.time for a in FeedMonitor("1y").update_many(starts, counts=counts)]
    counts[16] = 2**32 - 1
    first, *rest = FeedMonitor("1y").update_many(starts, counts=counts)
    assert (first.time, first.observed) == (starts[16], 2**32 - 1)
    assert [a.time for a in rest] == expected
    assert len(expected) == 7


@pytest.mark.parametrize("as_nodes", [False, True])
@pytest.mark.parametrize(("rate", "minutes"), [(5, 30), (1, 360), (0.02, 30)])
def test_a_newcomer_alarms_as_it_starts_if_it_is_busy_and_never_stalls(as_nodes, rate, minutes):
    usual = seasons.feed(0.05, 26, 0)
    errors = seasons.flooded(np.empty(0), NOON + 17, NOON + minutes * MINUTE, rate)
    order = np.argsort(times := np.append(usual, errors))
    times, names = times[order], np.repeat(["ok", "error"], [len(usual), len(errors)])[order]
    monitor = FeedMonitor("1y")
    if as_nodes:
        alarms = monitor.update_many(times, names)
    else:
        alarms = KeyedMonitor(monitor).update_many(names, times)
    found = [(a.message[:9], a.time <= NOON + 2 * MINUTE) for a in alarms if a.time > NOON]
    assert found == [("rate rose", True)] * (rate >= 1)


def test_a_newcomer_that_stays_is_accepted_and_can_then_stall():
    usual, new = seasons.feed(0.05, 22, 0), seasons.flooded(np.empty(0), NOON, NOON + 2 * DAY, 0.2)
    order = np.argsort(times := np.append(usual, new))
    keys = np.repeat(["old", "new"], [len(usual), len(new)])[order]
    alarms = KeyedMonitor(FeedMonitor("1y", closings=True)).update_many(keys, times[order])
    assert [a.kind for a in alarms if a.key == "new"] == ["rate", "accepted", "stall"]


def test_a_steady_flood_is_one_incident_though_the_nights_are_empty():
    times = seasons.flooded(seasons.feed(0.05, 22, 0, "empty nights"), NOON, NOON + 2 * DAY, 0.2)
    alarms = FeedMonitor("1y").update_many(times)
    assert len([alarm for alarm in alarms if alarm.time > NOON]) == 1


@pytest.mark.parametrize("frequency", ["3D", "7D", "MS"])
def test_bins_may_be_wider_than_a_day(frequency):
    dates = pd.date_range("2020-01-01", periods=60, freq=frequency)
    counts = np.where(np.arange(60) == 40, 100, 10_000)
    monitor = FeedMonitor("1y", "Europe/Paris", closings=True)
    fell, closed = monitor.update_many(dates, counts=counts)
    assert (fell.index, fell.observed) == (40, 100)
    assert fell.expected == pytest.approx(10_000, rel=0.01)
    assert closed.kind == "closed"
    width = (dates[-1] - dates[-2]).total_seconds()
    assert monitor.time_to_notice(0) == pytest.approx(width, rel=0.05)


def test_daily_bins_that_miss_their_second_day_are_not_two_days_wide():
    dates = pd.date_range("2024-01-05", periods=60)[np.r_[0, 2:60]]
    (monitor := FeedMonitor()).update_many(dates, counts=[1000] * len(dates))
    assert monitor.time_to_notice(0) == DAY


def test_a_new_weekly_shape_is_learned_within_a_month():
    shape = np.where(np.arange(210) < 70, 1, np.tile([0.8, 0.8, 0.9, 1, 1.4, 1.4, 0.7], 30))
    counts = np.random.default_rng(0).gamma(1000, 20 * shape).round()
    _, alarms = daily(counts, budget="90d")
    assert 70 <= min(a.index for a in alarms if a.index > 30) <= 71
    assert len([a for a in alarms if a.index > 100 and a.kind == "rate"]) <= 2


def test_an_unknown_count_is_neither_judged_nor_learned():
    counts = np.where(np.arange(10 * 24) % 24 // 6 == 2, np.nan, 1000.0)
    counts[-24:] = 1000
    monitor, alarms = daily(counts, HOUR)
    assert alarms == []
    assert monitor.expected_rate == pytest.approx(1000 / HOUR)


@pytest.mark.slow
def test_the_public_counts(real_data):
    feeds = count_protocol.feeds(real_data)
    shares = count_protocol.gross_incidents(real_counts.feed_monitor, feeds)
    assert min(min(pair) for pair in shares.values()) >= 0.98
    caught, others = count_protocol.labelled_incidents(real_counts.feed_monitor, feeds)
    assert caught >= 0.85
    assert others <= 1.1
    assert max(real_counts.outage_delays(real_data)) <= 4 * MINUTE
    assert real_counts.nab_score(real_data) >= 82
