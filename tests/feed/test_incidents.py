"""What `FeedMonitor` finds, what it says, and how often it is wrong."""

import math
import re
import zoneinfo

import feed_protocol
import incidents
import numpy as np
import pandas as pd
import pytest
import real_feeds
import seasons
from hypothesis import given
from hypothesis import strategies as st
from seasons import DAY, HOUR, MINUTE, MONDAY

from tick_inhib.streaming import FeedMonitor, KeyedMonitor
from tick_inhib.streaming.feed import zones
from tick_inhib.streaming.feed.seasonal import state

NOON = MONDAY + 22.5 * DAY  # of a Tuesday
STEADY = seasons.feed(0.05, 32, 0)


def watched(times, **options):
    """A wary monitor after a feed, and its alarms from the third week on."""
    monitor = FeedMonitor("90d", **options)
    return monitor, incidents.within(monitor.update_many(times), MONDAY + 14 * DAY, np.inf)


@pytest.mark.parametrize("kind", seasons.WEIGHTS)
@pytest.mark.parametrize(("rate", "whole_seconds"), [(0.002, False), (0.05, True)])
@pytest.mark.slow
def test_false_alarms_come_as_often_as_asked(kind, rate, whole_seconds):
    counts = incidents.openings(rate, 84, 8, kind, whole_seconds, ("1d", "7d"))[:, 1]
    assert all(0.5 < ratio < 1.5 for ratio in counts / (8 * 70) * [1, 7])


@pytest.mark.slow
def test_a_busy_exciting_feeds_nights_are_not_odd_timing():
    monitor = FeedMonitor("1d")
    days = [monitor.update_many(times) for times in seasons.days(10, 34, 0, "waves", "exciting")]
    assert sum(alarm.kind == "interaction" for alarms in days[14:] for alarm in alarms) <= 14


def test_nodes_share_one_budget():
    times = seasons.feed(0.05, 84, 0)
    alarms = FeedMonitor("1d").update_many(
        times, np.random.default_rng(0).integers(8, size=len(times))
    )
    assert 0.5 < len(incidents.within(alarms, MONDAY + 14 * DAY, np.inf)) / 70 < 1.5


@pytest.mark.parametrize("change", incidents.CHANGES)
def test_an_incident_opens_once_in_the_right_words(change):
    runs = [incidents.one_incident(change, seed, 0.05) for seed in range(20)]
    words = incidents.CHANGES[change][1]
    assert sum(len(alarms) == 1 and words in alarms[0].message for alarms in runs) >= 18


@pytest.mark.parametrize("factor", [0, 0.4, 3])
def test_an_alarm_has_the_true_numbers_and_its_incident_the_true_span(factor):
    times = seasons.scaled(STEADY, NOON, NOON + 3 * HOUR, factor)
    times = times[times < NOON + DAY]
    monitor, (alarm, closing) = watched(times, closings=True, timezone="Asia/Kolkata")
    inside = (times > alarm.change_time) & (times < alarm.time)
    minutes = np.linspace(alarm.change_time, alarm.time, 100) - MONDAY
    rate = 0.05 * seasons.rhythm("waves")[(minutes // 60 % 10_080).astype(int)].mean()
    assert alarm.observed == inside.sum() and alarm.index == np.sum(times < alarm.time)
    assert alarm.expected == pytest.approx(rate * (alarm.time - alarm.change_time), rel=0.1)
    numbers = rf": {alarm.observed or 'no'} events since 17:\d\d(:\d\d)?, where ([\d.]+) were"
    assert float(re.search(numbers, alarm.message)[2]) == pytest.approx(alarm.expected, abs=0.5)
    incident = monitor.incidents[-1]
    assert (incident.id, closing.incident, closing.kind) == (alarm.incident, incident.id, "closed")
    assert incident.start == pytest.approx(NOON, abs=10 * MINUTE)
    assert incident.end == closing.change_time == pytest.approx(NOON + 3 * HOUR, abs=10 * MINUTE)
    ratios = sorted([factor, alarm.observed / alarm.expected])
    assert 0.8 * ratios[0] <= incident.peak <= 1.2 * ratios[1] and not incident.accepted


def test_a_lasting_change_is_accepted_after_three_days_and_is_then_the_normal():
    times = seasons.scaled(STEADY, NOON, NOON + 7 * DAY, 0.5)
    monitor, (fell, accepted, rose) = watched(times, closings=True)
    assert accepted.kind == "accepted" and "accepted as the new normal" in accepted.message
    assert accepted.time == pytest.approx(fell.time + 3 * DAY, abs=HOUR)
    assert monitor.incidents[-2].accepted and rose.message.startswith("rate rose")
    assert rose.time == pytest.approx(NOON + 7 * DAY, abs=HOUR)


@pytest.mark.parametrize("factor", [0.02, 0.1, 10])
def test_a_large_lasting_change_is_accepted_too_and_a_later_outage_is_seen(factor):
    after = seasons.scaled(seasons.feed(0.05 * factor, 32, 1), NOON + 7 * DAY, NOON + 8 * DAY, 0)
    times = np.append(STEADY[STEADY < NOON], after[after > NOON])
    _, alarms = watched(times, closings=True)
    assert [alarm.kind for alarm in alarms[-3:]] == ["accepted", "stall", "closed"]
    assert alarms[-3].time < NOON + 4 * DAY and len(alarms) <= 6


@pytest.mark.parametrize(("factor", "days"), [(0.5, 2), (3, 2), (0, 5), (0, 1000)])
def test_an_incident_is_not_learned(factor, days):
    times = seasons.scaled(STEADY, NOON - 2 * DAY, NOON + min(days - 2, 5) * DAY, factor)
    shift = 143 * 7 * DAY * (days > 5)
    times = seasons.scaled(
        np.where(times > NOON, times + shift, times), NOON + shift + 7 * DAY, np.inf, 0.5
    )
    _, again = [alarm for alarm in watched(times)[1] if alarm.kind != "interaction"]
    assert again.time == pytest.approx(NOON + shift + 7 * DAY, abs=HOUR)


@pytest.mark.parametrize("then", ["stall", "rate rose", "bunched"])
def test_it_is_not_blind_during_an_incident(then):
    times, later = seasons.scaled(STEADY, NOON, NOON + 2 * DAY, 0.6), NOON + DAY
    if then == "bunched":
        times = seasons.with_retries(times, later, later + HOUR)
    else:
        times = seasons.scaled(times, later, later + HOUR, 0 if then == "stall" else 5)
    _, alarms = watched(times)
    assert then in alarms[1].message and later < alarms[1].time < later + HOUR


@pytest.mark.parametrize("weeks", [-2818, -2820, -6000])  # across 1970, and before it
def test_the_year_makes_no_difference(weeks):
    times = seasons.scaled(STEADY, NOON, NOON + HOUR, 0)
    found, expected = (FeedMonitor().update_many(times + n * 7 * DAY) for n in (weeks, 0))
    assert [(a.kind, a.index) for a in found] == [(a.kind, a.index) for a in expected] != []


def test_a_burst_closes_on_a_feed_that_has_next_to_no_events():
    times = seasons.flooded(
        seasons.feed(0.3 / DAY, 400, 0, "flat"), NOON + 300 * DAY, NOON + 300.1 * DAY, 0.002
    )
    incident = watched(times)[0].incidents[-1]
    assert incident.opened > NOON + 300 * DAY and incident.end < NOON + 301 * DAY


def test_the_first_hour_is_watched():
    times = seasons.feed(1, 1, 0, "flat")
    for factor, words in ((0, "stalled"), (0.3, "rate fell"), (3, "rate rose")):
        changed = seasons.scaled(times, MONDAY + HOUR / 2, MONDAY + HOUR, factor)
        (alarm,) = FeedMonitor().update_many(changed[changed < MONDAY + 2 * HOUR])
        assert words in alarm.message and 0 < alarm.time - MONDAY - HOUR / 2 < 10 * MINUTE


def test_delays():
    assert np.median([incidents.drop_with_empty_nights(seed) for seed in range(9)]) < HOUR
    assert max(incidents.stall_after_a_gap(seed) for seed in range(10)) < MINUTE


def test_nights_closed_days_and_growth_are_no_incidents():
    assert not watched(seasons.feed(0.05, 60, 0, "shop", growth=0.01))[1]


def test_the_rhythm_follows_summer_time():
    local = pd.to_datetime(seasons.feed(0.05, 120, 0, "shop"), unit="s")
    dates = local.tz_localize("Europe/Paris")
    for zone, alarmed in (("Europe/Paris", False), ("UTC", True)):
        alarms = watched(dates, timezone=zone)[1]
        assert bool(incidents.within(alarms, MONDAY + 90 * DAY, MONDAY + 97 * DAY)) == alarmed


@pytest.mark.parametrize("period", [1.0, 90.0, 1800.0, 4 * HOUR])
def test_a_clockwork_feed_is_quiet_until_it_stops(period):
    times = MONDAY + np.arange(0, max(3 * DAY, 200 * period), period)
    monitor = FeedMonitor()
    assert not monitor.update_many(times)
    assert monitor.advance(times[-1] + 7 * DAY)[0].time - times[-1] <= 12 * period


@pytest.mark.parametrize("period", [30.0, 600.0, 3600.0, DAY])
def test_a_feed_that_comes_in_batches_settles(period):
    times, monitor = seasons.batched(seasons.feed(0.2, 28, 0, "flat"), period), FeedMonitor()
    assert len(incidents.within(monitor.update_many(times), MONDAY + 7 * DAY, np.inf)) <= 6
    assert monitor.advance(times[-1] + 2 * DAY)[0].time - times[-1] <= max(3 * period, 300)


@pytest.mark.parametrize("days", [range(36), range(0, 36, 7), range(12, 36)])
@pytest.mark.parametrize("width", [0, 300])
def test_a_scheduled_job_is_learned_and_then_missed(days, width):
    def alarms(days):
        rng, base = np.random.default_rng(0), seasons.feed(0.05, 36, 0)
        jobs = [MONDAY + day * DAY + 2 * HOUR + rng.uniform(0, 100, 1000) for day in days]
        times, counts = np.sort(np.concatenate([base, *jobs])), None
        if width:  # on a grid of its own, across the slots' edges
            times, counts = np.unique((times - 130) // width * width + 130, return_counts=True)
        found = FeedMonitor("90d").update_many(times, counts=counts)
        return [a for a in found if a.time > NOON and abs(a.time % DAY - 2 * HOUR) < HOUR]

    assert not alarms(days)
    (missed,) = alarms(days[:-1])
    assert missed.message.startswith("rate fell") and missed.time > MONDAY + 35 * DAY


def test_a_feed_that_flaps_is_not_an_incident_at_each_turn():
    flapping = abs(STEADY - NOON) < 6 * HOUR
    times = np.sort(np.where(flapping, seasons.batched(STEADY, HOUR / 2), STEADY))
    monitor, alarms = watched(times[times < NOON + DAY])
    assert 1 <= len(alarms) <= 4 and monitor.incidents[-1].end is not None


def test_a_second_outage_soon_after_the_first_is_reported_as_fast():
    end = MONDAY + 1.5 * DAY
    times = seasons.scaled(seasons.feed(1, 2, 0, "flat"), end - 2 * HOUR, end, 0)
    times, monitor = times[times < end + 10 * MINUTE], FeedMonitor("90d")
    assert len(monitor.update_many(times)) == 1
    (alarm,) = monitor.advance(times[-1] + HOUR)
    assert alarm.kind == "stall" and alarm.time - times[-1] < MINUTE


def test_a_young_monitor_does_not_take_a_drop_for_its_feeds_dispersion():
    assert max(incidents.drop_with_empty_nights(seed, 3) for seed in range(80, 100)) < 2 * HOUR


def test_timing_is_not_judged_far_below_the_clocks_step():
    alarms = FeedMonitor("3h").update_many(seasons.feed(0.02, 20, 0, "flat") // 60 * 60)
    spans = [re.search(r"within ([\d.]+) s", a.message) for a in alarms if a.time > MONDAY + DAY]
    assert min(float(span[1]) for span in spans if span) >= 15


def test_a_node_that_changes_is_named_and_a_change_of_all_opens_once():
    nodes = np.random.default_rng(0).choice(
        ["a", "b", "c", "d"], len(STEADY), p=[0.3, 0.3, 0.3, 0.1]
    )
    kept = ~((nodes == "d") & (abs(STEADY - NOON) < 2 * HOUR)) & (abs(STEADY - NOON - DAY) > HOUR)
    alarms = FeedMonitor("90d").update_many(STEADY[kept], nodes[kept])
    found = [(a.node_name, a.kind) for a in incidents.within(alarms, NOON - 7 * DAY, np.inf)]
    assert found == [("d", "stall"), (None, "stall")]


@pytest.mark.parametrize("width", [1, 300, 3600, 86_400])
def test_counts_cost_a_row_each_and_an_alarm_has_its_rows_time(width):
    starts = MONDAY + 17 + width * np.arange(max(20 * DAY // width, 100))
    counts = np.random.default_rng(0).gamma(100, 1e7, len(starts)).round()
    first = len(starts) - max(5, 300 // width)
    counts[first:] *= 3
    monitor = FeedMonitor("1y")
    *early, alarm = monitor.update_many(starts, counts=counts)
    assert len(early) <= 2 and alarm.time == starts[alarm.index]
    assert 0 <= alarm.time - starts[first] < max(width, 60) and "rate rose" in alarm.message
    assert alarm.observed == pytest.approx(
        counts[starts.searchsorted(alarm.change_time) : alarm.index + 1].sum()
    )
    assert monitor.n_events == len(starts)


def test_the_nodes_of_a_bin_may_be_stamped_a_little_apart():
    starts, nodes = np.repeat(MONDAY + 300 * np.arange(2000), 3), np.tile([0, 1, 2], 2000)
    counts = np.random.default_rng(0).poisson(200, 6000) * (
        (starts < MONDAY + 6 * DAY) | (nodes > 0)
    )
    expected = FeedMonitor("1y").update_many(starts, nodes, counts)
    monitor, rows = FeedMonitor("1y"), (starts + 2 * nodes, nodes, counts)
    cuts = (slice(1), slice(1, 302), slice(302, None))
    found = [a for cut in cuts for a in monitor.update_many(*(column[cut] for column in rows))]
    assert found == expected and [(a.node, a.kind) for a in found] == [(0, "stall")]


def test_daily_bins_pass_through_summer_time():
    days, counts = pd.date_range("2024-01-01", periods=330), np.full(330, 100_000)
    counts[-1] = 90_000
    (alarm,) = FeedMonitor("1y", "Europe/Paris").update_many(days, counts=counts)
    assert alarm.index == 329


@pytest.mark.parametrize("width", [0, 300])
def test_a_backlog_after_a_stall_is_no_surge(width):
    times, counts = STEADY[STEADY < NOON + DAY], np.ones(len(STEADY))
    if width:
        times, counts = np.unique(times // width * width, return_counts=True)
    keyed, cut = KeyedMonitor(FeedMonitor("90d"), expire_after="7d"), times.searchsorted(NOON)
    keyed.update_many(["a"] * cut, times[:cut], counts=counts[:cut])
    assert [alarm.kind for alarm in keyed.advance(NOON + 2 * HOUR)] == ["stall"]
    rest = slice(cut, len(times))
    assert not keyed.update_many(["a"] * len(times[rest]), times[rest], counts=counts[rest])
    assert keyed["a"].incidents[-1].end == pytest.approx(NOON + 2 * HOUR, abs=10 * MINUTE)


@pytest.mark.parametrize("closings", [True, False])
def test_an_incident_ends_when_its_key_expires(closings):
    times = STEADY[STEADY < NOON]
    keyed = KeyedMonitor(FeedMonitor("90d", closings=closings), expire_after="6h")
    keyed.update_many(["a"] * len(times), times)
    stall, *ends = keyed.advance(NOON + DAY)
    assert stall.kind == "stall" and not keyed
    expected = [("closed", "a", stall.incident, times[-1] + 6 * HOUR)] * closings
    assert [(a.kind, a.key, a.incident, a.time) for a in ends] == expected


def test_a_surge_closes_within_hours_though_its_events_bunched_too():
    start, end = MONDAY + 15 * DAY, MONDAY + 15.2 * DAY
    for seed in range(25):
        times = seasons.flooded(np.empty(0), MONDAY, end + 4 * HOUR, 1 / MINUTE, seed)
        (monitor := FeedMonitor()).update_many(seasons.flooded(times, start, end, 2 / MINUTE, seed))
        surges = [incident for incident in monitor.incidents if start < incident.opened < end]
        assert surges and all(incident.end for incident in surges)


def test_rows_that_stop_coming_are_a_stall():
    starts, monitor = MONDAY + 300 * np.arange(600), FeedMonitor()
    monitor.update_many(starts, counts=np.random.default_rng(0).poisson(50, 600))
    assert not monitor.advance(starts[-1] + 599)
    (alarm,) = monitor.advance(starts[-1] + DAY)
    assert (alarm.kind, alarm.change_time) == ("stall", starts[-1] + 300)


@pytest.mark.parametrize("factor", [0, 0.5, 2])
@pytest.mark.slow
def test_the_time_to_notice_is_about_the_real_one(factor):
    monitor = FeedMonitor()
    assert monitor.time_to_notice(factor) == math.inf and "40 events" in monitor.outlook()
    ratios = []
    for seed in range(25):
        times = seasons.scaled(seasons.feed(0.05, 23, seed), NOON, np.inf, factor)
        monitor = FeedMonitor.from_reference(times[times < NOON])
        promised = monitor.time_to_notice(factor)
        alarms = monitor.update_many(times[times > NOON]) + monitor.advance(NOON + DAY)
        ratios.append(promised / (alarms[0].time - NOON))
    assert 0.6 < np.median(ratios) < 1.6


@pytest.mark.parametrize("silence", [11, 90, 4000])
def test_an_open_stall_does_not_lengthen_the_time_to_notice(silence):
    monitor = FeedMonitor.from_reference(NOON - 0.5 * np.arange(4000)[::-1])
    before = monitor.time_to_notice(0)
    (alarm,) = monitor.advance(NOON + silence)
    assert monitor.time_to_notice(0) == before == alarm.time - NOON


@pytest.mark.slow
def test_a_key_is_small():
    assert incidents.bytes_a_key(60) <= 32_000


def test_the_timing_statistic_and_the_windows_equal_their_formulas():
    times, monitor = seasons.feed(0.2, 1, 0, "flat"), FeedMonitor("100y")
    monitor.update_many(times[times < MONDAY + 2 * HOUR])
    s = monitor.intake.detector.watch.series[-1].state[0]
    frame = times[(times >= MONDAY + 2 * HOUR) & (times < MONDAY + 2 * HOUR + 60)]
    monitor.advance(MONDAY + 2 * HOUR)
    gaps = np.diff(frame, prepend=s["now"]) * s["rate"] + np.eye(len(frame))[0] * s["missed"]
    before, level, clock = s["timing"]["traces"].copy(), s["timing"]["mean_gap"], [0.0]
    for gap in gaps:
        clock.append(clock[-1] + min(gap / level, 4))
        level += (min(gap, 6 * level) - level) / 20
    monitor.update_many(frame)
    for m, decay in enumerate(state.DECAYS):
        traces = [
            before[m] * np.exp(-decay * t)
            + sum(decay * np.exp(-decay * (t - u)) for u in clock[:k])
            for k, t in enumerate(clock[1:], 1)
        ]
        assert s["timing"]["shares"][m] == pytest.approx(sum(x / (1 + x) for x in traces))
    ages = s["now"] - (times[times < s["now"]] // 60 + 1) * 60
    assert s["windows"]["observed"] == pytest.approx(
        [np.exp(-ages / w).sum() for w in state.WINDOWS]
    )


@given(
    st.sampled_from(["Europe/Paris", "Australia/Lord_Howe", "America/Havana", "Pacific/Apia"]),
    st.floats(1.2e9, 2e9),
)
def test_an_offset_holds_until_it_is_said_to_end(zone, time):
    def offset(t):
        return (
            pd.Timestamp(int(t), unit="s", tz=zoneinfo.ZoneInfo(zone)).utcoffset().total_seconds()
        )

    for _ in range(8):
        now, until, after = zones.offsets(zone, time)
        assert {offset(t) for t in np.linspace(time, until - 1, 9)} == {now}
        assert until > time and offset(until) == after
        time = until


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left out")  # the first flights of a carrier that seldom flies
def test_the_public_feeds(real_data):
    feeds = [feed_protocol.load(name, real_data) for name in feed_protocol.FEEDS]
    found = feed_protocol.score(real_feeds.feed_monitor, feeds)
    assert found["false a week"] <= 1.5
    least = {"labelled": 0.93, "outage": 0.95, "surge": 0.85, "halved": 0.87, "retries": 0.82}
    assert not [name for name in least if found[name] < least[name]]
    assert max(real_feeds.vanishing_carriers(real_data, n_days=2)) <= 3 * HOUR
