"""A gap in the source is neither judged nor learned, and an outage after it still is judged."""

import functools
import pickle
import time
from typing import NamedTuple

import numpy as np
import pytest
import seasons
from hypothesis import given, settings
from hypothesis import strategies as st
from seasons import DAY, HOUR, MINUTE, MONDAY

from tick_inhib import SignedHawkes
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor
from tick_inhib.streaming.intake.nodes import UNNAMED
from tick_inhib.streaming.keyed import batching, clocks
from tick_inhib.streaming.keyed.admission import KeyedRows
from tick_inhib.streaming.service.gaps import OpenGaps

KEYS = ["a", "b"]
NOON = MONDAY + 3.5 * DAY


class Rows(NamedTuple):
    times: np.ndarray
    keys: np.ndarray
    nodes: np.ndarray
    counts: np.ndarray

    def part(self, rows):
        return Rows._make(column[rows] for column in self)


def merged(parts, node=UNNAMED, width=None, of_nodes=False):
    """Each part is a key, or a node. With a `width`, the rows are counts."""
    counts = [np.ones(len(part)) for part in parts]
    if width:
        edges = np.arange(MONDAY, parts[0][-1], width)
        counts = [np.histogram(part, edges)[0] * 1.0 for part in parts]
        parts = [edges[:-1]] * len(parts)
    numbers = np.repeat(range(len(parts)), list(map(len, parts)))
    labels = (0 * numbers, numbers) if of_nodes else (numbers, np.full(len(numbers), node))
    rows = Rows(np.concatenate(parts), *labels, np.concatenate(counts))
    return rows.part(np.argsort(rows.times, kind="stable"))


class Run:
    """Keyed monitors as the service drives them."""

    def __init__(self, monitor, **options):
        self.monitors, self.gaps, self.alarms = KeyedMonitor(monitor, **options), OpenGaps(), []

    def take(self, rows):
        counts = None if (rows.counts == 1).all() else rows.counts
        batch = KeyedRows(rows.keys, KEYS, rows.times, rows.nodes, counts)
        self.alarms += self.gaps.before_rows(self.monitors.table, batch)
        taken = batching.take(self.monitors.table, batch)
        self.alarms += [alarm for alarm, _ in taken.alarms]
        return self

    def lose(self, rows, *stretches):
        """Take `rows` without those in each stretch of row numbers, which is told as a gap."""
        done = 0
        for first, stop in stretches:
            self.take(rows.part(slice(done, first))).gaps.open(self.monitors.table)
            done = stop
        return self.take(rows.part(slice(done, None)))


def delayed(rows, most):
    arrivals = rows.times + np.random.default_rng(0).uniform(0, most, len(rows.times))
    return rows.part(np.argsort(arrivals))


def shop(seed, rate=0.05, n_days=5):
    return seasons.feed(rate, n_days, seed)


def with_hourly_batches(times):
    lumps = MONDAY + HOUR * np.arange(5 * 24)[:, None] + np.linspace(400, 420, 300)
    return np.sort(np.append(times, lumps))


def steady(process):
    return merged([process.simulate(max_jumps=1200, seed=seed)[0] for seed in (0, 1)], node=0)


INHIBITED, REFRACTORY = SignedHawkes(1.05, -0.94, 0.8), SignedHawkes(1.6, -7.5, 0.1)
SLOW, FAST = SignedHawkes(0.2, 0.8, 0.02), SignedHawkes(5.0, 0.0, 1.0)
feed_monitor = functools.partial(FeedMonitor, "10y")
drift_monitor = functools.partial(DriftMonitor, false_alarm_interval=1e6)
#: A monitor, and rows on which it raises no alarm.
SETUPS = {
    "events": (feed_monitor, lambda: merged([shop(0), shop(1)])),
    "whole seconds": (feed_monitor, lambda: merged([np.floor(shop(0, 0.3))])),
    "late": (lambda: feed_monitor(lateness=120), lambda: merged([shop(0), shop(1)])),
    "nodes": (feed_monitor, lambda: merged([shop(0), shop(1)], of_nodes=True)),
    "counts": (feed_monitor, lambda: merged([shop(0, 1), shop(1, 1)], width=300)),
    "counts of seconds": (feed_monitor, lambda: merged([shop(0, 1)], width=20)),
    "counts of nodes": (feed_monitor, lambda: merged([shop(0, 1)] * 2, 0, 300, of_nodes=True)),
    "model": (lambda: drift_monitor(INHIBITED), lambda: steady(INHIBITED)),
    "cooldowns": (lambda: drift_monitor(REFRACTORY), lambda: steady(REFRACTORY)),
    "long memory": (lambda: drift_monitor(SLOW, start_time=0.0), lambda: steady(SLOW)),
    "model, late": (lambda: drift_monitor(INHIBITED, lateness=5.0), lambda: steady(INHIBITED)),
    "model, whole seconds": (
        lambda: drift_monitor(FAST, clock_step=1.0),
        lambda: (rows := steady(FAST))._replace(times=np.floor(rows.times)),
    ),
    "warm-up": (lambda: drift_monitor(warm_up=10_000), lambda: steady(INHIBITED)),
}


@functools.cache
def rows_of(setup):
    return SETUPS[setup][1]()


def stretch(rows, start, end):
    return tuple(rows.times.searchsorted([start, end]))


@pytest.mark.parametrize("setup", SETUPS)
@settings(max_examples=6)
@given(st.floats(0.05, 0.6), st.floats(0.02, 0.2))
def test_a_gap_raises_no_alarm_and_an_outage_after_it_does(setup, start, length):
    rows = rows_of(setup)
    first, stop, dies = (int(len(rows.times) * x) for x in (start, start + length, 0.85))
    run = Run(SETUPS[setup][0]()).lose(rows.part(slice(dies)), (first, stop))
    assert run.alarms == []
    last, soon = rows.times[dies - 1], np.ptp(rows.times) / 8
    assert "stall" in {alarm.kind for alarm in run.monitors.advance(last + soon)}


@pytest.mark.parametrize("setup", SETUPS)
def test_a_key_that_dies_in_a_gap_stalls_after_it(setup):
    rows = rows_of(setup)
    first, stop = len(rows.times) // 2, len(rows.times) * 7 // 10
    run = Run(SETUPS[setup][0]()).lose(rows.part(slice(stop + 1)), (first, stop))
    stalls = run.monitors.advance(rows.times[-1])
    assert {alarm.key for alarm in stalls if alarm.kind == "stall"} == set(run.monitors)
    assert min(alarm.time for alarm in stalls) > rows.times[stop]


@pytest.mark.parametrize("setup", SETUPS)
def test_monitors_that_are_stored_within_a_gap_go_on_alike(setup):
    rows = rows_of(setup)
    first, stop = len(rows.times) // 2, len(rows.times) * 7 // 10
    runs = [Run(SETUPS[setup][0]()).lose(rows.part(slice(stop + 1)), (first, stop)) for _ in "ab"]
    runs[1].monitors = pickle.loads(
        pickle.dumps(KeyedMonitor.from_dict(runs[1].monitors.to_dict()))
    )
    whole, stored = (run.take(rows.part(slice(stop + 1, None))).monitors for run in runs)
    assert stored.to_dict() == whole.to_dict()


@pytest.mark.parametrize("setup", ["counts", "counts of nodes"])
def test_a_gap_may_begin_and_end_within_a_bin(setup):
    rows = rows_of(setup)
    first, stop = stretch(rows, NOON, NOON + 2 * HOUR)
    assert Run(feed_monitor()).lose(rows, (first + 1, stop + 1)).alarms == []


@pytest.mark.parametrize(
    ("monitor", "rows"),
    [
        (lambda: feed_monitor(lateness=HOUR), lambda: delayed(merged([shop(0, 0.2)]), HOUR)),
        (lambda: drift_monitor(FAST, lateness=30), lambda: delayed(steady(FAST), 30)),
    ],
)
def test_the_late_rows_that_a_gap_takes_are_not_missed(monitor, rows):
    rows = rows()
    first, stop = len(rows.times) // 2, len(rows.times) * 7 // 10
    stop += int(rows.times[stop:].argmin())  # so that the first row after it is a very late one
    assert Run(monitor()).lose(rows, (first, stop)).alarms == []


@pytest.mark.parametrize("width", [None, 300])
def test_a_gap_at_every_noon_is_not_learned_as_a_quiet_hour(width):
    rows = merged([shop(0, 0.5)], width=width)
    noons = [stretch(rows, NOON - day * DAY, NOON - day * DAY + 2 * HOUR) for day in (3, 2, 1)]
    rows = rows.part(rows.times < NOON + HOUR)
    learned, whole = Run(feed_monitor()).lose(rows, *noons[1:]), Run(feed_monitor()).take(rows)
    rates = [run.monitors["a"].expected_rate for run in (learned, whole)]
    assert rates[0] == pytest.approx(rates[1], rel=0.05)


@pytest.mark.parametrize("width", [None, 60])
@pytest.mark.parametrize(("start", "end"), [(5, 8), (-20, 8), (8, 30), (-20, 5)])
def test_a_gap_that_takes_a_batch_or_part_of_its_slot_raises_no_alarm(width, start, end):
    rows = merged([with_hourly_batches(shop(0, 0.02))], width=width)
    lost = stretch(rows, NOON + start * MINUTE, NOON + end * MINUTE)
    alarms = Run(FeedMonitor("30d")).lose(rows.part(rows.times < NOON + 3 * HOUR), lost).alarms
    assert [alarm for alarm in alarms if alarm.time > NOON - HOUR] == []


@pytest.mark.parametrize(("start", "end"), [(5, 12), (15, 23)])
def test_on_the_first_day_the_level_is_learned_again_after_a_gap(start, end):
    rows = merged([shop(0, 1.0, 1)])
    lost = stretch(rows, MONDAY + start * HOUR, MONDAY + end * HOUR)
    assert Run(FeedMonitor()).lose(rows, lost).alarms == []


def test_an_incident_stays_open_through_a_gap_and_closes_after_it():
    rows = merged([seasons.scaled(shop(0, n_days=9), NOON, NOON + 4.25 * DAY, 0.3)])
    run = Run(feed_monitor(closings=True))
    run.lose(rows, stretch(rows, NOON + 3 * HOUR, NOON + 4 * DAY))
    assert [alarm.kind for alarm in run.alarms] == ["rate", "closed"]
    assert run.alarms[1].time > NOON + 4.25 * DAY


def test_a_gap_before_each_bin_leaves_none_unjudged():
    """As when a file is written anew for each row."""
    rows = merged([seasons.scaled(shop(0, 1), NOON, NOON + 5 * HOUR, 0.3)], width=HOUR)
    before_each = [(row, row) for row in range(2, len(rows.times))]
    expected = Run(FeedMonitor()).take(rows).alarms
    assert NOON in [alarm.time for alarm in expected]
    assert Run(FeedMonitor()).lose(rows, *before_each).alarms == expected


def test_a_gap_after_the_first_bin_is_not_taken_for_its_width():
    rows = merged([shop(0, 1)], width=300).part(slice(110))
    assert Run(FeedMonitor()).lose(rows, (1, 100)).monitors["a"].days_seen == 3000 / DAY


def test_a_warm_up_does_not_learn_a_gap():
    rows = steady(INHIBITED)
    process = Run(DriftMonitor(warm_up=400)).lose(rows, (400, 1800)).monitors["a"].process
    assert process.baseline == pytest.approx(INHIBITED.baseline, rel=0.25)


def test_no_key_expires_in_a_gap():
    run = Run(drift_monitor(INHIBITED), expire_after=50).lose(steady(INHIBITED), (400, 1800))
    assert run.monitors.n_expired == 0


@pytest.mark.parametrize("lost", [(400, 1800), (401, 1801), (402, 1802), (403, 1803)])
def test_a_key_that_runs_behind_has_its_own_gap(lost):
    rows = steady(INHIBITED).part(slice(2200))
    rows = rows._replace(times=rows.times + 300 * (rows.keys == 0))
    assert Run(drift_monitor(INHIBITED)).lose(rows, lost).alarms == []


def test_a_key_that_has_caught_up_in_a_gap_does_not_prolong_it(monkeypatch):
    times = NOON + np.array([0.0, -30 * DAY, HOUR])
    rows = Rows(times, np.array([0, 1, 1]), np.full(3, UNNAMED), np.ones(3))
    monkeypatch.setattr(time, "time", lambda: NOON + HOUR)
    assert Run(FeedMonitor()).lose(rows, (2, 2)).monitors.table.clocks == {0: NOON + HOUR}


def test_single_events_that_come_from_within_a_skipped_gap_are_left_out():
    rows = steady(FAST)
    run = Run(drift_monitor(FAST)).take(rows.part(slice(1000)))
    clocks.skip(run.monitors.table, 0, 20.0)
    for row in range(1000, 1300):
        run.take(rows.part(slice(row, row + 1)))
    assert run.alarms == []


def test_a_live_source_that_stays_silent_after_a_gap_stalls_by_the_wall_clock():
    run = Run(drift_monitor(FAST)).take(steady(FAST))
    run.gaps.open(run.monitors.table)
    assert run.gaps.idle(run.monitors.table, {0: 9.0}) == []
    assert {alarm.kind for alarm in run.gaps.idle(run.monitors.table, {0: 20.0})} == {"stall"}


def stopped_for(downtime):
    """Monitors of a feed with empty nights, which were stopped at noon and have just started."""
    rows = merged([seasons.feed(0.05, 6, 0, "empty nights")])
    run = Run(feed_monitor()).take(rows.part(rows.times < NOON))
    run.gaps.downtime = downtime
    run.gaps.open(run.monitors.table)
    return run, rows


def test_a_restart_at_night_expects_nothing_until_the_morning():
    run, _ = stopped_for(14 * HOUR)
    assert run.gaps.idle(run.monitors.table, {0: 4 * HOUR}) == []
    assert [alarm.kind for alarm in run.gaps.idle(run.monitors.table, {0: 6 * HOUR})] == ["stall"]


def test_rows_of_the_downtime_that_come_after_all_are_no_surge():
    run, rows = stopped_for(3 * HOUR)
    run.gaps.idle(run.monitors.table, {0: 20.0})
    alarms = run.take(rows.part(rows.times >= NOON)).alarms
    assert [alarm for alarm in alarms if alarm.time > NOON] == []
