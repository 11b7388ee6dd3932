"""Monitors on feeds whose stamps are whole seconds. False alarms are in `test_drift_studies.py`."""

import json
import pickle
import shutil
from pathlib import Path

import feeds
import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES
from running import as_csv, records
from scipy.stats import kstest

from tick_inhib import DataWarning, SignedHawkes, read_events
from tick_inhib.streaming import DriftMonitor, KeyedMonitor

STEADY = SignedHawkes(20, 0, 1)
SETUPS = {
    "true model": lambda: DriftMonitor(STEADY, 300),
    "given step": lambda: DriftMonitor(STEADY, 300, clock_step=1),
    "warm-up": lambda: DriftMonitor(None, 300, "refit", warm_up=80),
    "late": lambda: DriftMonitor(STEADY, 300, lateness=2.0),
    "reference": lambda: DriftMonitor.from_reference(
        np.floor(STEADY.simulate(20, seed=0)[0]) - 19, 300
    ),
}


def eventful(seed):
    """Whole seconds with a surge and a stall, and then a fine clock with some duplicates."""
    times = np.floor(feeds.changing(STEADY, STEADY.replace(baseline=50), 300, 300, seed)[0])
    fine = times[-1] + 30 + STEADY.simulate(max_jumps=1200, seed=seed)[0]
    return np.concatenate([times, fine[:1100], np.repeat(fine[1100:], 2)])


@given(st.sampled_from(sorted(SETUPS)), naive.seeds, st.lists(st.integers(0, 1900), max_size=6))
def test_alarms_do_not_depend_on_how_the_feed_is_cut(tmp_path, setup, seed, cuts):
    times, whole, cut, alarms = eventful(seed), SETUPS[setup](), SETUPS[setup](), []
    for n, part in enumerate(np.split(times, sorted([2, 7, *cuts]))):
        if n % 3 == 2 and len(part) < 700:
            for t in part:
                cut.update(t)
                alarms += cut.alarms
        else:
            alarms += cut.update_many(part)
        cut.save(tmp_path / "monitor.json")
        cut = (
            pickle.loads(pickle.dumps(cut))
            if n % 2
            else DriftMonitor.load(tmp_path / "monitor.json")
        )
    assert alarms + cut.flush() == whole.update_many(times) + whole.flush() != []
    assert all(a.change_time <= a.time == times[a.index] for a in alarms)
    assert cut.drift_level == whole.drift_level


@given(naive.seeds, st.lists(st.integers(0, 1500), max_size=6), st.sampled_from([None, 3.0]))
def test_keyed_alarms_do_not_depend_on_cuts_or_restarts(seed, cuts, expire_after):
    times = np.concatenate([eventful(seed + k)[: 400 + 100 * k] for k in range(3)])
    keys = np.repeat(["a", "b", "c"], [400, 500, 600])[np.argsort(times, kind="stable")]
    times.sort()
    whole, cut = (KeyedMonitor(DriftMonitor(STEADY, 300), 9, expire_after) for _ in range(2))
    alarms = []
    for rows in np.split(np.arange(1500), sorted(cuts)):
        alarms += cut.update_many(keys[rows], times[rows])
        cut = KeyedMonitor.from_dict(json.loads(json.dumps(cut.to_dict())))
    expected = whole.update_many(keys, times)
    assert sorted(alarms + cut.advance(1e3), key=repr) == sorted(
        expected + whole.advance(1e3), key=repr
    )


@pytest.mark.parametrize("step", [1, 0.1, 1 / 30, 60])
def test_the_step_is_found_and_the_residuals_are_exponential(step):
    monitor = DriftMonitor(SignedHawkes(5 / step, 0, 1))
    times = np.floor(SignedHawkes(5, 0, 1).simulate(300, seed=0)[0]) * step + 1.7e9
    monitor.update_many(times)
    assert monitor.step_in_use == pytest.approx(step, rel=1e-3)
    assert kstest(monitor.residuals, "expon").pvalue > 0.01


def test_changes_and_stalls_are_still_found_in_time():
    delays = []
    for seed in range(20):
        times = np.floor(feeds.changing(STEADY, STEADY.replace(baseline=40), 1000, 1000, seed)[0])
        monitor = DriftMonitor(STEADY)
        delays.append(next(a.index for a in monitor.update_many(times) if a.index >= 980) - 1000)
        assert "stall" not in [alarm.kind for alarm in monitor.advance(times[-1] + 0.5)]
        assert [alarm.kind for alarm in monitor.advance(times[-1] + 3)][-1] == "stall"
    assert np.mean(delays) < 60


def test_duplicates_on_a_fine_clock_are_taken_as_they_come():
    times = STEADY.simulate(500, seed=0)[0]
    times = np.repeat(times, 1 + (np.random.default_rng(0).random(len(times)) < 0.2))
    detecting, keeping = DriftMonitor(STEADY, 300), DriftMonitor(STEADY, 300, clock_step=0)
    assert detecting.update_many(times) + detecting.flush() == keeping.update_many(times) != []


def test_a_feed_that_dies_in_a_probe_stalls_and_a_stuck_clock_alarms():
    monitor = DriftMonitor(STEADY)
    monitor.update_many([0.1, 0.2, 0.2, 0.2, 0.2])
    assert [alarm.kind for alarm in monitor.advance(10)] == ["stall"]
    assert monitor.update_many(np.full(150_000, 10.0))


def test_an_exact_model_that_is_too_fast_for_the_clock_is_warned_of():
    fast = SignedHawkes(10, 0.5, 20)
    with pytest.warns(DataWarning, match="step of 1, and some effect of the model is shorter"):
        DriftMonitor(fast).update_many(np.floor(fast.simulate(30, seed=0)[0]))


def test_the_command_spreads_ties_and_resumes_within_a_step(cli):
    times = (
        np.floor(feeds.changing(STEADY, STEADY.replace(baseline=30), 4000, 1000, 0)[0])
        .astype(int)
        .tolist()
    )
    STEADY.save("m.json")
    flags = "e.csv", "--key", "key", "--model", "m.json"
    for count in (2010, 5000):
        Path("e.csv").write_text(as_csv(["k"] * count, times[:count]))
        err = cli("monitor", *flags, "--checkpoint", "state", "--alarms", "cut.jsonl")[2]
    cli("monitor", *flags, "--checkpoint", "other", "--alarms", "whole.jsonl")
    alarms = records("whole.jsonl")
    assert "clock step of 1." in err and records("cut.jsonl") == alarms
    assert sum(a["index"] < 3980 for a in alarms) <= 1 < len(alarms)
    assert len(cli("monitor", *flags, "--keep-ties")[1].splitlines()) > 100
    assert (
        "another --clock-step"
        in cli("monitor", *flags, "--checkpoint", "state", "--clock-step", 2)[2]
    )


def test_format_1_goes_on_taking_ties_as_they_come():
    assert DriftMonitor.load(FIXTURES / "monitor_v1.json").clock_step == 0


def test_format_2_opens_with_the_events_that_it_holds(cli):
    """Each was saved after the first 150 events of this feed, in the middle of a step."""
    times, flags = (
        np.repeat(np.arange(16.0), [20] * 8 + [60] * 8),
        ("--key", "key", "--model", "m.json"),
    )
    fresh = DriftMonitor(STEADY)
    expected = [(alarm.index, alarm.time) for alarm in fresh.update_many(times)]
    for version in (2, 3, 4):
        monitor = DriftMonitor.load(FIXTURES / f"monitor_v{version}.json")
        keyed, rest = KeyedMonitor.load(FIXTURES / f"keyed_v{version}.json"), times[150:]
        for alarms in (monitor.update_many(rest), keyed.update_many(["k"] * 490, rest)):
            assert [(alarm.index, alarm.time) for alarm in alarms] == expected != []
    shutil.copytree(FIXTURES / "checkpoint_v2", "state")
    STEADY.save("m.json")
    Path("e.csv").write_text(as_csv(["k"] * 640, times.tolist()))
    _, out, err = cli("monitor", "e.csv", *flags, "--checkpoint", "state")
    assert "after 150 events" in err
    assert [(a["index"], a["time"]) for a in map(json.loads, out.splitlines())] == expected


@pytest.mark.parametrize("size", [4, 200, 1000, 5000])
def test_a_burst_on_a_fine_clock_neither_waits_nor_delays_a_stall(size):
    times = STEADY.simulate(25, seed=0)[0]
    detecting, keeping = DriftMonitor(STEADY), DriftMonitor(STEADY, clock_step=0)
    for monitor in (detecting, keeping):
        monitor.update_many(times)
        assert bool(monitor.update_many([25.01] * size)) == (size > 4)
        assert monitor.advance(25.7)[-1].kind == "stall"
    later = np.append(26.0, 40 + times)
    assert detecting.update_many(later) == keeping.update_many(later)
    assert detecting.step_in_use is None


def test_the_step_follows_a_clock_that_changes():
    monitor, times = DriftMonitor(STEADY), STEADY.simulate(300, seed=0)[0]
    monitor.update_many(np.where(times < 50, times, np.floor(times))[times < 200])
    assert monitor.step_in_use == 1
    monitor.update_many(times[times >= 200][:15])
    assert monitor.step_in_use is None


@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
def test_a_reference_that_the_reader_has_spread_may_end_within_a_step():
    times = np.floor(STEADY.simulate(300, seed=0)[0])
    monitor = DriftMonitor.from_reference(read_events(times[:3010]))
    assert times[3009] == times[3010] and monitor.update_many(times[3010:]) == []
