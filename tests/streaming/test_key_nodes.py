"""Each key of a `FeedMonitor` has nodes of its own, which go when it expires."""

import json
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES
from running import records

from tick_inhib.streaming import FeedMonitor, KeyedMonitor, spark
from tick_inhib.streaming.intake import nodes
from tick_inhib.streaming.keyed import admission, batching

START = 1_709_510_400.0


def pods(count):
    """Keys that come one after another, each with a node of a new name."""
    numbers = np.arange(count)
    names = {role: [f"{role}{n}" for n in numbers] for role in ("key", "node")}
    return pd.DataFrame(names | {"time": START + 100.0 * numbers})


def test_the_nodes_of_expired_keys_are_forgotten():
    monitors = KeyedMonitor(FeedMonitor(), expire_after=10)
    for key, node, time in pods(1100).itertuples(index=False):
        monitors.update(key, time, node)
    assert list(monitors) == ["key1099"]
    assert pickle.dumps(monitors).count(b"node1") == 1


def test_the_limit_is_for_each_key():
    monitors, names = KeyedMonitor(FeedMonitor(lateness=10)), [f"n{n}" for n in range(2000)]
    monitors.update_many(["a", "b"] * 1000, [START] * 2000, names)
    with pytest.raises(ValueError, match="in key 'b', a feed has at most 1,000 nodes"):
        monitors.update_many(["a", "b"], [START] * 2, ["n0", "n0"])


ROWS = st.tuples(st.sampled_from("ab"), st.sampled_from([1.0, 4.0, 20.0]), st.integers(0, 5))


@given(rows=st.lists(ROWS, min_size=12, max_size=40), size=st.integers(1, 40))
def test_a_source_loses_just_the_rows_of_surplus_nodes(monkeypatch, rows, size):
    for module in admission, nodes:
        monkeypatch.setattr(module, "MOST_NODES", 3)
    keys, waits, places = map(np.array, zip(*rows, strict=True))
    times, expected, alive = START + waits.cumsum(), [], {}
    for row, (key, time, node) in enumerate(zip(keys, times, places, strict=True)):
        last, own = alive.get(key, (time, set()))
        own = {node} | (own if time <= last + 10 else set())
        if len(own) > 3:
            expected.append((row, admission.TOO_MANY_NODES))
        else:
            alive[key] = time, own
    monitors, found = KeyedMonitor(FeedMonitor(), expire_after=10), []
    for first in range(0, len(rows), size):
        part = slice(first, first + size)
        events = (keys[part] == "b").astype(int), ["a", "b"], times[part], places[part]
        taken = batching.take(monitors.table, admission.KeyedRows(*events, None, list("uvwxyz")))
        found += [(first + row, reason) for row, reason in taken.refused]
    assert found == expected


def test_a_key_keeps_the_names_of_its_reference_to_itself():
    times = START + np.arange(0, 7200, 5.0)
    original = FeedMonitor()
    original.update_many(times, ["x", "y"] * 720)
    original.intake.detector.keep_as_origin()
    monitors = KeyedMonitor(original)
    monitors.update("other", times[-1], "z")
    monitors = KeyedMonitor.from_dict(monitors.to_dict())
    alarms = monitors.update_many(["a"] * 180, times[-1] + 2.5 * np.arange(180), ["y"] * 180)
    assert [(alarm.node, alarm.node_name) for alarm in alarms if alarm.key == "a"] == [(1, "y")]
    assert monitors["a"].intake.detector.watch.table == {"x": 0, "y": 1}


def test_keys_that_shared_their_nodes_in_format_2_each_keep_their_own():
    monitors = KeyedMonitor.load(FIXTURES / "keyed_nodes_v2.json")
    tables = {key: monitor.intake.detector.watch.table for key, monitor in monitors.items()}
    assert tables == {"a": {"x": 1, "y": 2}, "b": {"z": 3, "waiting": 4}}
    alarm = monitors.update_many(["a"] * 89, START + 4605 + 10.0 * np.arange(89), ["x"] * 89)[0]
    assert (alarm.key, alarm.node, alarm.node_name) == ("a", 2, "y")


def test_the_command_takes_more_names_than_one_feed_may_have(cli):
    pods(1100).to_csv("e.csv", index=False)
    status, _, err = cli("monitor", "e.csv", "--key", "key", "--expire-after", 10)
    assert status == 0
    assert "1,100 events" in err
    assert records("tick-inhib-rejects.jsonl") == []


@pytest.mark.parametrize("flags", [(), ("--key", "key", "--warm-up", 50)])
def test_ids_are_still_refused_as_the_nodes_of_one_feed_or_model(cli, flags):
    pods(300).to_csv("e.csv", index=False)
    assert "holds ids or measurements" in cli("monitor", "e.csv", *flags)[2]


@mock.patch.object(admission, "MOST_NODES", 2)
def test_the_command_rejects_a_surplus_node_and_admits_none_from_a_rejected_row(cli):
    rows = [(5, "x"), (1, "late"), (6, "y"), (7, "z")]
    Path("e.csv").write_text("time,node\n" + "".join(f"{START + t},{node}\n" for t, node in rows))
    cli("monitor", "e.csv", "--lateness", 1, "--rejects", "r")
    found = [(row["place"], row["kind"]) for row in records("r")]
    assert found == [("line 3", "late"), ("line 5", "too many nodes")]


def test_a_bucket_of_spark_takes_and_forgets_them_too():
    fresh, state = KeyedMonitor(FeedMonitor(), expire_after=10).to_dict(), mock.Mock(exists=False)
    step = spark._Step(fresh, 1, True, False, False)
    assert list(step.run(iter([pods(1100)]), state)) == []
    ((stored,),) = state.update.call_args.args
    assert [row[-1]["nodes"] for row in json.loads(stored)["keys"]] == [{"node1099": 0}]
