"""Setting a monitor's arguments, resetting it, and what it is given for nodes and times."""

import feeds
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from river import drift

from tick_inhib import SignedHawkes, TickInhibWarning
from tick_inhib.streaming import DriftMonitor, KeyedMonitor, OnlineIntensity

ONE = SignedHawkes(1.05, -0.94, 0.8, time_unit="s")
TWO = SignedHawkes([1, 2], [[-1.0, 0.6], [0.3, -0.2]], 2.0)
TIMES = feeds.changing(ONE, ONE.replace(baseline=0.8), 1500, 1500, 0)[0]


@pytest.mark.filterwarnings("ignore:The feed's clock")
@pytest.mark.parametrize("process", [ONE, None])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("false_alarm_interval", 100),
        ("on_drift", "refit"),
        ("lateness", 400.0),
        ("clock_step", 3.0),
        ("detector", drift.PageHinkley(threshold=5)),
    ],
)
def test_setting_an_argument_takes_effect(process, name, value, tmp_path):
    expected = DriftMonitor(process, **{name: value}).update_many(TIMES)
    assert expected != DriftMonitor(process).update_many(TIMES)
    monitor = DriftMonitor(process)
    setattr(monitor, name, value)
    others = [monitor.clone()]
    if name != "detector":
        monitor.save(tmp_path / "m.json")
        others.append(DriftMonitor.load(tmp_path / "m.json"))
    assert all(each.update_many(TIMES) == expected for each in (monitor, *others))


@pytest.mark.parametrize("interval", [100, 1e6])
def test_a_new_interval_on_a_reference_is_close_to_calibrating_again(interval):
    monitor, again = (DriftMonitor.from_reference(TIMES[:1000], each) for each in (1e4, interval))
    before = len(monitor.clone().update_many(TIMES[1000:]))
    twin = monitor.clone({"false_alarm_interval": interval})
    monitor.mutate({"false_alarm_interval": interval})
    counts = [len(each.update_many(TIMES[1000:])) for each in (monitor, monitor.clone(), twin)]
    assert_allclose(counts, len(again.update_many(TIMES[1000:])), rtol=0.15)
    assert (counts[0] > 1.3 * before) if interval < 1e4 else (counts[0] < 0.8 * before)


def test_a_running_monitor_keeps_its_evidence_and_its_held_events():
    monitor, expected = DriftMonitor(ONE, 1e9, lateness=5), DriftMonitor(ONE).update_many(TIMES)
    assert monitor.update_many(TIMES[: expected[0].index - 1]) == []
    monitor.false_alarm_interval, monitor.lateness = 10_000, 0
    assert monitor.update_many(TIMES[monitor.n_events :]) == expected
    learning = DriftMonitor(warm_up=2000)
    learning.update_many(TIMES[:100])
    learning.warm_up = 150
    learning.update_many(TIMES[100:150])
    assert not learning.learning


def test_what_cannot_change_while_running_waits_and_says_so():
    monitor = DriftMonitor()
    monitor.update(1.0)
    with pytest.warns(TickInhibWarning, match="nodes changes only in a clone or a reset"):
        monitor.nodes = 2
    assert monitor.nodes is None and monitor.clone().nodes == 2
    with pytest.raises(ValueError, match="false_alarm_interval must be"):
        monitor.false_alarm_interval = 0
    assert monitor.false_alarm_interval == 10_000


@pytest.mark.parametrize(
    "make",
    [
        DriftMonitor,
        lambda: DriftMonitor(ONE, on_drift="refit", lateness=2),
        lambda: DriftMonitor.from_reference(TIMES[:500]).clone(),
    ],
)
def test_rivers_reset_forgets_the_feed(make):
    monitor = make()
    alarms = monitor.update_many(TIMES)
    monitor._reset()
    assert (monitor.n_events, monitor.drift_detected, monitor.drift_level) == (0, False, 0)
    assert monitor.update_many(TIMES) == alarms != []


@pytest.mark.parametrize(
    "nodes",
    [
        lambda: pd.Series(["a", "b", "a"]).unique(),
        lambda: pd.Series(["a", "b"], dtype="category").unique(),
        lambda: pd.Index([3, 5]),
        lambda: [np.int64(3), np.int64(5)],
        lambda: {"a": 1, "b": 2}.keys(),
        lambda: iter("ab"),
        lambda: range(2),
        lambda: np.int64(2),
    ],
)
def test_any_collection_of_nodes_can_be_saved(tmp_path, nodes):
    monitor = DriftMonitor(nodes=nodes(), warm_up=np.int32(50))
    monitor.save(tmp_path / "m.json")
    KeyedMonitor(monitor).save(tmp_path / "k.json")
    loaded = DriftMonitor.load(tmp_path / "m.json"), KeyedMonitor.load(tmp_path / "k.json").monitor
    assert all(
        each.intake.arguments.node_numbers == monitor.intake.arguments.node_numbers
        for each in (*loaded, monitor.clone())
    )


@pytest.mark.parametrize(
    ("make", "key"),
    [(DriftMonitor, ()), (OnlineIntensity, ()), (lambda p: KeyedMonitor(DriftMonitor(p)), ("k",))],
)
def test_an_event_needs_a_node_if_there_are_several(make, key):
    with pytest.raises(ValueError, match="several nodes, so give each event's node"):
        make(TWO).update(*key, 1.0)


def test_times_with_a_unit_are_converted():
    train = 1e3 * TIMES * pq.ms
    expected = DriftMonitor(ONE, lateness=2).update_many(TIMES)
    monitor = DriftMonitor(ONE, lateness=2000 * pq.ms)
    monitor.update(train[0])
    assert [a.index for a in monitor.update_many(train[1:])] == [a.index for a in expected] != []
    state, plain = OnlineIntensity(ONE), OnlineIntensity(ONE)
    assert_allclose(state.update_many(train), plain.update_many(TIMES), atol=1e-9)
    assert state.event_probability(3000 * pq.ms) == pytest.approx(plain.event_probability(3))


def test_a_subclass_keeps_its_own_attributes():
    class Tagged(DriftMonitor):
        def __init__(self, process=None, lateness=0.0):
            self.tag = "x"
            super().__init__(process, lateness=lateness)

    monitor = Tagged(ONE, 2.0)
    monitor.start_time = 0.0
    monitor._reset()
    assert (monitor.tag, monitor.lateness, monitor.start_time) == ("x", 2, 0)


def test_keys_whose_settings_differ_from_the_shared_ones_are_saved_with_them():
    keyed = KeyedMonitor(DriftMonitor(ONE))
    keyed.update("old", 0.0)
    keyed.monitor.lateness, keyed.monitor.on_drift = 2, "refit"
    keyed.update("new", 1.0)
    loaded = KeyedMonitor.from_dict(keyed.to_dict())
    assert [(m.lateness, m.on_drift) for m in loaded.values()] == [(0, "keep"), (2, "refit")]
