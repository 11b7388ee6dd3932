import dataclasses
import tracemalloc
from pathlib import Path
from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES
from running import MODEL, as_csv, keyed_rows

from tick_inhib import ReadingNote
from tick_inhib.streaming import DriftMonitor, KeyedMonitor
from tick_inhib.streaming.keyed import batching, clocks
from tick_inhib.streaming.keyed.admission import KeyedRows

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


def test_a_partition_that_waits_stalls_only_its_own_keys():
    keyed = SETUPS["shared"]()
    for partition, key in enumerate("ab"):
        take(keyed, [key], np.ones(1), partition)
    alarms = clocks.idle(keyed.table, {1: 100.0, 2: 100.0})
    assert [(a.key, a.kind) for a in alarms] == [("b", "stall")]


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
    keyed = KeyedMonitor.load(FIXTURES / "keyed_v1.json")
    assert {key: monitor.n_events for key, monitor in keyed.items()} == {"a": 2, "b": 1}
    assert [(alarm.key, alarm.change_time) for alarm in keyed.advance(100)] == [("b", 2), ("a", 4)]


def take(keyed, keys, times, partition=0):
    names, codes = np.unique(keys, return_inverse=True)
    rows = KeyedRows(codes, names.tolist(), times, 0 * codes, partition=partition)
    return batching.take(keyed.table, rows)


def taken(keyed, keys, times):
    """The alarms and the refused rows, as a source gets them."""
    result = take(keyed, keys, times)
    return [alarm for alarm, _ in result.alarms], [row for row, _ in result.refused]


def test_keys_that_follow_one_another_share_a_small_table(cli):
    keys, times = np.repeat(np.arange(40), 20), 2.0 * np.arange(800)
    keyed = KeyedMonitor(DriftMonitor(MODEL), max_keys=5, expire_after=60)
    keyed.update_many(keys, times)
    assert keyed.n_expired + len(keyed) == 40 and len(keyed) <= 5
    Path("e.csv").write_text(as_csv(keys.tolist(), times.tolist()))
    err = cli("monitor", "e.csv", "--key", "key", "--max-keys", 5, "--expire-after", 60)[2]
    assert " 0 rejected" in err
    assert f"800 events of {len(keyed)} keys and {keyed.n_expired} expired ones" in err


@given(naive.seeds, st.integers(1, 6), st.lists(st.integers(0, 300), max_size=8), st.booleans())
def test_a_full_table_refuses_the_rows_that_a_plain_loop_does(seed, max_keys, cuts, sliced):
    rng = np.random.default_rng(seed)
    keys, times = (
        (np.arange(300) // 30 + rng.integers(0, 4, 300)).astype(str),
        rng.exponential(size=300).cumsum(),
    )
    heard, expected = {}, []
    for row, (key, t) in enumerate(zip(keys, times, strict=True)):
        heard = {k: last for k, last in heard.items() if t <= last + 8}
        if key in heard or len(heard) < max_keys:
            heard[key] = t
        else:
            expected.append(row)
    whole, cut = (KeyedMonitor(DriftMonitor(MODEL, 100), max_keys, 8) for _ in range(2))
    alarms, refused = [], []
    for rows in np.split(np.arange(300), sorted(cuts)):
        more, places = taken(cut, keys[rows], times[rows])
        alarms, refused = alarms + more, refused + rows[places].tolist()
    with mock.patch("tick_inhib.streaming.keyed.batching._LEAST_SLICE", 7 if sliced else 1000):
        assert taken(whole, keys, times) == (alarms, refused)
    assert refused == expected and sorted(whole) == sorted(cut) == sorted(heard)


def test_a_new_expiry_reaches_the_keys_that_are_there():
    keyed = KeyedMonitor(DriftMonitor())
    keyed.update("a", 0.0)
    keyed.expire_after = 10
    keyed.update("b", 50.0)
    assert list(keyed) == ["b"]
    with pytest.raises(ValueError, match="max_keys must be"):
        keyed.max_keys = 0


@pytest.mark.parametrize("order", [1, -1])
def test_keys_that_look_alike_get_a_note_across_a_restart(order):
    first, second = ["pump", "Pump."][::order]
    keyed = KeyedMonitor(DriftMonitor())
    keyed.update(first, 0.0)
    with pytest.warns(ReadingNote, match=f"'{first}' and '{second}'"):
        KeyedMonitor.from_dict(keyed.to_dict()).update(second, 1.0)


@pytest.mark.parametrize("setup", sorted(SETUPS))
@pytest.mark.parametrize("size", [7, 40])
def test_a_few_rows_for_each_key_leave_the_state_that_arrays_leave(setup, size):
    def run():
        keyed, rows = SETUPS[setup](), np.split(np.arange(len(TIMES)), range(0, len(TIMES), size))
        return [take(keyed, KEYS[r], TIMES[r]) for r in rows], keyed.to_dict()

    with mock.patch("tick_inhib.streaming.keyed.batching._FEW_ROWS", 0):
        expected = run()
    assert run() == expected and any(taken.alarms for taken in expected[0])
