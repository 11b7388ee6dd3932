"""Small seeded versions of `benchmarks/drift.py`."""

import drift
import feeds
import numpy as np
import pytest
from table1 import from_paper


@pytest.mark.parametrize("name", drift.MODELS)
@pytest.mark.slow
def test_the_false_alarm_interval_holds(name):
    assert 0.8 <= drift.measured_interval(drift.MODELS[name], 1000, 200) <= 3
    assert 0.5 <= drift.measured_interval_from_reference(drift.MODELS[name], 1000, 25) <= 15


@pytest.mark.slow
def test_delays_are_close_to_the_oracles():
    ratios = []
    for old, new in drift.CHANGES:
        before, after = from_paper(*old), from_paper(*new)
        detectors = drift.ours(before), feeds.oracle(before, after, 1e4, n_null=200_000)
        ratios.append(
            np.divide(*(feeds.mean_delay(d, before, after, 60, n_after=800) for d in detectors))
        )
    assert min(ratios) >= 0.8  # no monitor is much quicker than one that is told the change
    assert max(ratios) <= 2.5 and np.exp(np.log(ratios).mean()) <= 1.6


@pytest.mark.parametrize("rate", [0.01, 1, 20, 300])
@pytest.mark.slow
def test_whole_seconds_give_the_false_alarms_that_exact_times_do(rate):
    exact, coarse = sum(drift.alarms_on_a_coarse_clock(rate, 1000, 20_000, s) for s in range(5))
    assert 70 <= coarse[0] <= 130  # 100 are asked for
    assert (coarse[1:] <= 100).all() and (coarse[1:] >= exact[1:] / 3).all() and coarse.all()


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
