"""A call that is refused changes nothing, whatever is wrong with it."""

import functools
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tick_inhib import SignedHawkes
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor, OnlineIntensity

TWO = SignedHawkes([1, 2], [[-1.0, 0.6], [0.3, -0.2]], 2.0, node_names=["a", "b"])
MONITORS = {
    "model": lambda: DriftMonitor(TWO, 1000),
    "learning, late": lambda: DriftMonitor(nodes=["a", "b"], lateness=2.0),
    "feed": FeedMonitor,
    "feed, late": lambda: FeedMonitor(lateness=2.0),
    "feed, declared": lambda: FeedMonitor(nodes=["a", "b"]),
}
SETUPS = {
    "online": lambda: OnlineIntensity(TWO),
    **MONITORS,
    **{
        f"keyed {name}": lambda make=make: KeyedMonitor(make(), max_keys=2, expire_after=50.0)
        for name, make in MONITORS.items()
    },
}
#: Each row has a key, a time after the last call's, a node and a count. A few of each are bad.
ROW = st.tuples(
    st.sampled_from(["k", "k", "l", "m", None]),
    st.sampled_from([1.0, 1.0, 1.0, 0.0, 100.0, -5.0, math.nan]),
    st.sampled_from(["a", "a", "b", "c", "d", None, math.nan]),
    st.sampled_from([1, 1, 1, 1, 3, -1]),
)
CALL = st.tuples(
    st.sampled_from(["update", "update_many", "advance"]), st.lists(ROW, min_size=1, max_size=3)
)


def prepared(monitor, method, rows, now):
    keys, times, nodes, counts = zip(*rows, strict=True)
    times = [now + time for time in times]
    if method == "advance":
        return functools.partial(getattr(monitor, "advance", monitor.update), times[0])
    columns = [list(keys)] * isinstance(monitor, KeyedMonitor) + [times, list(nodes)]
    if not isinstance(monitor, OnlineIntensity) and set(counts) != {1}:
        columns.append(list(counts))
    arguments = [column[0] for column in columns] if method == "update" else columns
    return functools.partial(getattr(monitor, method), *arguments)


@pytest.mark.parametrize("setup", SETUPS)
@settings(max_examples=15)
@given(st.lists(CALL, min_size=10, max_size=15))
def test_a_refused_call_changes_nothing(setup, calls):
    monitor, now = SETUPS[setup](), 10.0
    prepared(monitor, "update", [("k", 0.0, "a", 1)], now)()
    for method, rows in calls:
        before = pickle.dumps(monitor)
        try:
            prepared(monitor, method, rows, now)()
        except ValueError:
            assert pickle.dumps(monitor) == before
        else:
            now += max(0.0, *(time for _, time, _, _ in rows))


@pytest.mark.parametrize(
    ("keys", "times", "nodes", "words"),
    [
        (["k"], [5.0], ["new"], "in the past"),
        (["l", "m"], [11.0, 11.0], ["new", "newer"], "max_keys"),
        (["l"] + ["k"] * 1000, [11.0] * 1001, range(1001), "at most 1,000 nodes"),
    ],
)
def test_a_refused_row_admits_no_node(keys, times, nodes, words):
    monitors = KeyedMonitor(FeedMonitor(), max_keys=2)
    monitors.update("k", 10.0, "a")
    before = monitors.to_dict()
    with pytest.raises(ValueError, match=words):
        monitors.update_many(keys, times, nodes)
    assert monitors.to_dict() == before
