"""Small seeded versions of `benchmarks/drift.py`."""

import drift
import feeds
import numpy as np
import pytest
from table1 import from_paper


@pytest.mark.parametrize("name", drift.MODELS)
def test_the_false_alarm_interval_holds(name):
    assert 0.8 <= drift.measured_interval(drift.MODELS[name], 1000, 200) <= 3
    assert drift.measured_interval_from_reference(drift.MODELS[name], 1000, 6) >= 0.5


def test_delays_are_close_to_the_oracles():
    ratios = [
        feeds.mean_delay(
            drift.ours(from_paper(*old)), from_paper(*old), from_paper(*new), 60, n_after=800
        )
        / oracle
        for old, new, oracle in drift.CHANGES
    ]
    assert max(ratios) <= 2.5 and np.exp(np.log(ratios).mean()) <= 1.6


def test_the_changed_node_is_named():
    assert np.mean([drift.names_the_node(seed) for seed in range(40)]) >= 0.9


def test_a_stall_is_flagged_within_30_mean_gaps():
    assert max(map(drift.gaps_to_a_stall, range(5))) <= 30


def test_real_recordings(real_data):
    alarms = drift.real_alarms(real_data)
    heart = alarms["heartbeats 202"]
    assert np.sum(heart < 1142) <= 2 and np.any((heart >= 1142) & (heart <= 1173))
    assert len(alarms["heartbeats 100"]) <= 2
    assert 1887 <= alarms["coal"][0] <= 1905
    assert 30 <= alarms["retina"][0] <= 32
