"""How the monitor behaves. How well it detects is in `test_drift_studies.py`."""

import json
import pickle

import feeds
import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from paths import FIXTURES
from river import base, checks, drift
from scipy.stats import kstest
from table1 import from_paper

from tick_inhib import SignedHawkes
from tick_inhib.core.data.events import merge
from tick_inhib.io import read_events
from tick_inhib.streaming import DriftMonitor

BEFORE, WEAKER = from_paper(1.05, -0.75, 0.8), from_paper(0.8, -0.375, 0.8)
TWO = SignedHawkes([1, 2], [[-1.0, 0.6], [0.3, -0.2]], 2.0, node_names=["a", "b"])
SETUPS = {
    "keep": lambda: DriftMonitor(BEFORE, 300),
    "refit": lambda: DriftMonitor(BEFORE, 300, "refit", warm_up=60),
    "warm-up": lambda: DriftMonitor(None, 300, "refit", warm_up=80),
    "late": lambda: DriftMonitor(BEFORE, 300, lateness=3.0),
    "plugged": lambda: DriftMonitor(BEFORE, detector=drift.PageHinkley(threshold=10)),
}


def eventful(seed):
    """A change, a stall, and another change."""
    times = feeds.changing(BEFORE, from_paper(3, 0.4, 1), 200, 200, seed)[0]
    return np.append(times, times[-1] + 100 + WEAKER.simulate(max_jumps=200, seed=seed)[0])


def one_by_one(monitor, times):
    alarms = []
    for t in times:
        monitor.update(t)
        assert monitor.drift_detected == (monitor.alarm is not None)
        alarms += monitor.alarms
    return alarms


def test_it_is_a_river_detector():
    for monitor in (
        DriftMonitor(),
        DriftMonitor(BEFORE),
        DriftMonitor.from_reference(eventful(0)[:100]),
    ):
        assert isinstance(monitor, base.DriftAndWarningDetector)
        checks.check_estimator(monitor)


@given(st.sampled_from(sorted(SETUPS)), naive.seeds, st.lists(st.integers(0, 600), max_size=6))
def test_alarms_do_not_depend_on_how_the_feed_is_cut(tmp_path, setup, seed, cuts):
    times = eventful(seed)
    if setup == "late":
        times = times + np.random.default_rng(seed).normal(0, 1.5, len(times))
    whole, cut, alarms = SETUPS[setup](), SETUPS[setup](), []
    for n, part in enumerate(np.split(times, sorted(cuts))):
        alarms += cut.update_many(part)
        if n % 2 or setup == "plugged":
            cut = pickle.loads(pickle.dumps(cut))
        else:
            cut.save(tmp_path / "monitor.json")
            cut = DriftMonitor.load(tmp_path / "monitor.json")
    assert alarms == one_by_one(whole, times) != []
    assert (cut.n_events, cut.n_late, cut.drift_level) == (600, whole.n_late, whole.drift_level)


@given(naive.processes(kinds=("receiver", "sum")), naive.seeds)
def test_residuals_and_p_value_are_the_batch_ones(p, seed):
    events = p.simulate(max_jumps=260, seed=seed)
    times, nodes = merge(events)
    monitor = DriftMonitor(p, detector=drift.ADWIN(), start_time=0)
    monitor.update_many(times, nodes)
    expected = np.empty(260)
    for i, values in enumerate(p.residuals(events)):
        expected[nodes == i] = values
    assert_allclose(monitor.residuals, expected[-200:], rtol=0, atol=1e-9)
    assert monitor.ks_pvalue == pytest.approx(kstest(expected[-200:], "expon").pvalue, abs=2e-5)


@pytest.mark.parametrize(
    ("before", "after", "kind", "words"),
    [
        ((1, 0, 1), (2, 0, 1), "rate", "rate rose"),
        ((1, 1, 2), (0.3, 1, 2), "rate", "rate fell"),
        ((1, 0, 1), (0.4, 6, 10), "interaction", "excitation appeared"),
        ((0.546, 0, 0.8), (1.05, -1.5, 1.6), "interaction", "inhibition appeared"),
        ((1, 1.4, 2), (3.3, 0, 2), "interaction", "excitation weakened"),
        ((1, 1, 2), (1, 15, 30), "time-scale", "effects fade faster"),
    ],
)
def test_alarms_explain_themselves(before, after, kind, words):
    said, errors = [], []
    for seed in range(30):
        times = feeds.changing(from_paper(*before), from_paper(*after), 300, 600, seed)[0]
        alarm = next(
            a for a in DriftMonitor(from_paper(*before)).update_many(times) if a.index >= 300
        )
        said.append((alarm.kind, alarm.message))
        errors.append(np.searchsorted(times, alarm.change_time) - 300)
        assert alarm.change_time <= alarm.time == times[alarm.index] and alarm.node == 0
    assert max(said, key=said.count) == (kind, words)
    assert np.median(np.abs(errors)) < 15


def test_an_event_in_a_cooldown_is_an_alarm_only_for_an_exact_model():
    p = from_paper(2.85, -2.5, 1.8)
    times = p.simulate(max_jumps=1200, seed=0)[0]
    k = 1000 + np.argmax(p.cooldowns(times)[0][1000:] > 0.01)
    glitchy = np.insert(times, k + 1, times[k] + 0.005)
    assert DriftMonitor(p).update_many(glitchy)[0].kind == "cooldown"
    assert DriftMonitor.from_reference(times[:1000]).update_many(glitchy[1000:]) == []


def test_a_stall_is_reported_once_without_an_event():
    times = BEFORE.simulate(max_jumps=100, seed=0)[0]
    monitor = DriftMonitor(BEFORE)
    monitor.update_many(times)
    for start in (times[-1], 5000.0):
        alarms = [alarm for t in range(1, 2000) for alarm in monitor.advance(start + t)]
        assert [(a.kind, a.change_time) for a in alarms] == [("stall", start)]
        monitor.update(start + 2000 if start == 5000 else 5000.0)
        assert not monitor.drift_detected


def test_a_stalled_feed_and_a_silent_node_are_told_apart():
    times, nodes = feeds.steady(TWO, 600, 0)
    monitor = DriftMonitor(TWO)
    monitor.update_many(times, nodes)
    assert [(a.kind, a.node) for a in monitor.advance(times[-1] + 500)] == [("stall", None)]
    assert monitor.update_many(times + times[-1] + 500, nodes) == []
    half_dead = TWO.replace(baseline=[0, 2], adjacency=[[0, 0], [0.3, -0.2]])
    alarms = DriftMonitor(TWO).update_many(*feeds.changing(TWO, half_dead, 300, 300, 0))
    assert [(a.kind, a.node, a.node_name) for a in alarms] == [("stall", 0, "a")]


def test_a_warm_up_sees_stalls_too():
    monitor = DriftMonitor()
    monitor.update_many(np.arange(50.0))
    assert monitor.learning and not monitor.advance(55)
    assert [a.kind for a in monitor.advance(70) + monitor.advance(700)] == ["stall"]


def test_joining_a_feed_midway_at_unix_times_is_quiet():
    heart = SignedHawkes(24.6, -24, 1.23)
    runs = [heart.simulate(max_jumps=130, seed=seed)[0][100:] + 1.7e9 for seed in range(30)]
    assert sum(len(DriftMonitor(heart).update_many(times)) for times in runs) <= 1


def test_refit_learns_the_new_regime_and_keep_does_not():
    times = feeds.changing(BEFORE, WEAKER, 1000, 6000, 0)[0]
    keep, refit, unaided = (
        DriftMonitor(BEFORE),
        DriftMonitor(BEFORE, on_drift="refit"),
        DriftMonitor(on_drift="refit"),
    )
    assert len(keep.update_many(times)) > 50 and keep.process == BEFORE
    for monitor in (refit, unaided):
        alarms = monitor.update_many(times)
        assert 1000 <= alarms[0].index < 1300 and len(alarms) <= 2
        assert monitor.process.adjacency[0, 0] == pytest.approx(-0.47, abs=0.2)
        assert len(monitor.intake.detector.recent) <= 1000
    assert refit.clone().process == BEFORE


def test_a_clone_keeps_a_references_calibration():
    times = eventful(0)
    monitor = DriftMonitor.from_reference(times[:150])
    twin = monitor.clone()
    assert (
        twin.n_events == 0
        and twin.intake.detector.state.design is monitor.intake.detector.state.design
    )
    with pytest.raises(ValueError, match="in the past"):
        monitor.update(times[100])


def test_lateness_reorders_and_counts():
    times = feeds.changing(BEFORE, WEAKER, 300, 300, 0)[0]
    arrival = np.argsort(times + np.random.default_rng(0).uniform(0, 5, 600))
    monitor = DriftMonitor(BEFORE, lateness=5)
    alarms = monitor.update_many(np.append(times[arrival], [1.0, 2.0])) + monitor.flush()
    expected = DriftMonitor(BEFORE).update_many(times)
    assert (
        [(a.time, arrival[a.index]) for a in alarms] == [(a.time, a.index) for a in expected] != []
    )
    assert monitor.n_late == 2


def test_a_plugged_detector_gets_the_residuals():
    times = feeds.changing(BEFORE, from_paper(0.5, -0.75, 0.8), 300, 500, 0)[0]
    detector, expected = drift.ADWIN(), []
    for k, residual in enumerate(BEFORE.residuals(times)[0][1:], 1):
        detector.update(residual)
        expected += [k] * detector.drift_detected
    alarms = DriftMonitor(BEFORE, detector=drift.ADWIN()).update_many(times)
    assert [a.index for a in alarms if a.kind == "residuals"] == expected != []


def test_a_warning_comes_before_the_alarm():
    monitor, warned = DriftMonitor(from_paper(1, 0, 1)), []
    for t in feeds.changing(from_paper(1, 0, 1), from_paper(1.3, 0, 1), 300, 1000, 0)[0]:
        monitor.update(t)
        if monitor.drift_detected:
            break
        warned.append(monitor.warning_detected)
    assert warned[-1] and not any(warned[:100])


@pytest.mark.parametrize("setup", sorted(SETUPS))
def test_bad_input_leaves_the_state_as_it_was(setup):
    monitor = SETUPS[setup]()
    monitor.update_many([1.0, 2.0, 2.0, 9.0])
    before = pickle.dumps(monitor)
    calls = [
        lambda: monitor.update(np.nan),
        lambda: monitor.update(10.0, "x"),
        lambda: monitor.update_many([10.0, np.inf]),
        lambda: monitor.update_many([10.0, 11.0], [0, 1]),
        lambda: monitor.advance(np.nan),
    ]
    for call in calls + [lambda: monitor.update(1.0), lambda: monitor.advance(1.0)] * (
        setup != "late"
    ):
        with pytest.raises(ValueError, match=r"finite|unknown node|in the past"):
            call()
    assert pickle.dumps(monitor) == before


@pytest.mark.parametrize(
    "options",
    [
        {"process": [1.0]},
        {"false_alarm_interval": 0},
        {"on_drift": "x"},
        {"warm_up": 3},
        {"lateness": -1},
        {"nodes": "ab"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DriftMonitor(**options)


def test_monitor_format_1_opens_and_goes_on():
    monitor = DriftMonitor.load(FIXTURES / "monitor_v1.json")
    assert (monitor.n_events, monitor.process, monitor.on_drift) == (100, BEFORE, "refit")
    alarm = monitor.update_many(200 + 3.5 * np.arange(40))[0]
    assert (alarm.index, alarm.kind) == (114, "rate")


@given(st.data())
def test_any_damage_to_a_monitor_file_is_a_value_error(tmp_path, data):
    document = place = json.loads((FIXTURES / "monitor_v1.json").read_text())
    while True:
        key = data.draw(
            st.sampled_from(sorted(place) if isinstance(place, dict) else range(len(place)))
        )
        if not isinstance(place[key], dict | list) or not place[key] or data.draw(st.booleans()):
            break
        place = place[key]
    place[key] = data.draw(st.sampled_from([None, "x", "AAAA", -1, 7, 1e300, [], {}, [[1]]]))
    (tmp_path / "m.json").write_text(json.dumps(document))
    try:
        monitor = DriftMonitor.load(tmp_path / "m.json")
    except ValueError as error:
        assert "m.json" in str(error)
    else:
        assert np.isfinite(monitor.drift_level)


def test_a_node_that_was_empty_in_the_reference_cannot_wake_unseen():
    times = BEFORE.simulate(4000, seed=0)[0]
    monitor = DriftMonitor.from_reference([times[times < 2000], []])
    woken = np.sort(np.random.default_rng(0).uniform(2000, 4000, 200))
    alarms = monitor.update_many(*merge([times[times >= 2000], woken]))
    assert alarms[0].node == 1
    assert alarms[0].time < woken[30]


def test_numbers_mean_the_names_that_are_numbers():
    events = TWO.simulate(500, seed=0)
    times, nodes = merge(events)
    monitor = DriftMonitor(TWO.replace(node_names=["1", "2"]))
    with pytest.raises(ValueError, match="unknown node 0"):
        monitor.update_many(times, nodes)
    with pytest.raises(ValueError, match="several nodes"):
        monitor.update_many(times)
    plain = DriftMonitor(TWO)
    assert monitor.update_many(times, nodes + 1) == plain.update_many(times, nodes)
    assert_allclose(monitor.residuals, plain.residuals)


def test_a_reference_in_unix_times_goes_on_in_them():
    times = 1.7e9 + BEFORE.simulate(2000, seed=0)[0]
    with pytest.warns(UserWarning):
        monitor = DriftMonitor.from_reference(read_events(times[:800]))
    assert monitor.update_many(times[800:]) == []


def test_a_quiet_night_is_no_stall_while_learning_again():
    daily = SignedHawkes([[0.0, 4.0]], [[-0.4]], 3.0, period_length=24)
    reference = daily.simulate(2400, seed=2)
    monitor = DriftMonitor.from_reference(reference, process=daily, on_drift="refit")
    busier = 2400 + daily.replace(baseline=[[0.0, 8.0]]).simulate(120, seed=3)[0]
    alarms = monitor.update_many(busier)
    assert alarms
    assert "stall" not in [alarm.kind for alarm in alarms]


@pytest.mark.parametrize("options", [{"nodes": 5}, {"nodes": ["x", "y"], "process": TWO}])
def test_nodes_that_contradict_a_reference(options):
    with pytest.raises(ValueError, match="nodes"):
        DriftMonitor.from_reference(TWO.simulate(100, seed=0), **options)
