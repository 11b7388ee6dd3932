import dataclasses
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import MODEL, keyed_rows

from tick_inhib.streaming import DriftMonitor, KeyedMonitor

KEYS, TIMES = map(np.array, keyed_rows(12, 200))
SETUPS = {
    "shared": lambda: KeyedMonitor(DriftMonitor(MODEL, 1000)),
    "own warm-up": lambda: KeyedMonitor(DriftMonitor(None, 1000, "refit", warm_up=40)),
    "expiring": lambda: KeyedMonitor(DriftMonitor(MODEL, 100), expire_after=6.0),
    "late": lambda: KeyedMonitor(DriftMonitor(MODEL, 1000, lateness=2.0), expire_after=50.0),
}


@pytest.mark.parametrize("setup", ["shared", "own warm-up"])
def test_each_key_gets_the_alarms_of_its_own_monitor(setup):
    keyed = SETUPS[setup]()
    alarms = keyed.update_many(KEYS, TIMES)
    for key in keyed:
        own = keyed.monitor.clone().update_many(TIMES[key == KEYS])
        found = [
            dataclasses.replace(a, key=None) for a in alarms if a.key == key and a.kind != "stall"
        ]
        assert found == [alarm for alarm in own if alarm.kind != "stall"]
    assert {"k1", "k11"} <= {alarm.key for alarm in alarms if alarm.kind == "stall"}


@given(st.sampled_from(sorted(SETUPS)), st.lists(st.integers(0, len(TIMES)), max_size=8))
def test_alarms_do_not_depend_on_cuts_or_restarts(tmp_path, setup, cuts):
    whole, cut, alarms = SETUPS[setup](), SETUPS[setup](), []
    for rows in np.split(np.arange(len(TIMES)), sorted(cuts)):
        alarms += cut.update_many(KEYS[rows], TIMES[rows])
        cut.save(tmp_path / "keyed.json")
        cut = KeyedMonitor.load(tmp_path / "keyed.json")
    assert alarms == whole.update_many(KEYS, TIMES) != []
    assert (sorted(cut), cut.n_expired) == (sorted(whole), whole.n_expired)


def test_a_key_that_runs_behind_has_not_stalled():
    keyed, own = SETUPS["shared"](), TIMES[KEYS == "k2"]
    keyed.update_many(["ahead"] * len(own), own + 1e6)
    assert [a for t in own for a in keyed.update("behind", t) if a.kind == "stall"] == []
    assert {alarm.key for alarm in keyed.advance(own[-1] + 1e6 + 100)} == {"ahead", "behind"}


def test_idle_keys_expire_and_the_cap_is_named():
    keyed = KeyedMonitor(DriftMonitor(MODEL), max_keys=2, expire_after=100)
    keyed.update_many([1, "b"], [0.0, 1.0])
    for keys, times, message in (
        (["b", "c"], [2, 3], "'c' would be one more than max_keys=2"),
        (["b", "b"], [5, 4], "in the past of key 'b'"),
    ):
        with pytest.raises(ValueError, match=message):
            keyed.update_many(keys, times)
    assert keyed["b"].n_events == keyed["1"].n_events == 1
    keyed.advance(200)
    keyed.update("c", 200)
    assert list(keyed) == ["c"] and keyed.n_expired == 2


def test_a_key_takes_under_5_kb():
    keyed = SETUPS["shared"]()
    keyed.update("first", 0)
    tracemalloc.start()
    keyed.update_many(np.tile(np.arange(2000), 3), np.repeat([1.0, 3.0, 5.0], 2000))
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size / 2000 < 5000


def test_keyed_format_1_opens_and_goes_on():
    keyed = KeyedMonitor.load(Path(__file__).parent / "fixtures" / "keyed_v1.json")
    assert {key: monitor.n_events for key, monitor in keyed.items()} == {"a": 2, "b": 1}
    assert [(alarm.key, alarm.change_time) for alarm in keyed.advance(100)] == [("b", 2), ("a", 4)]
