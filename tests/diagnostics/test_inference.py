"""Intervals, tests, networks and forecasts: small seeded versions of `benchmarks/inference.py`."""

import json
from pathlib import Path

import inference
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import poisson

from tick_inhib import HawkesExpKern, HawkesSumExpKern, IdentifiabilityWarning, SignedHawkes
from tick_inhib.io.writer import write_csv

ROW_3 = inference.PROCESSES[2]
CHAIN = SignedHawkes([1, 1, 1], [[0, 0, 0], [0.5, 0, 0], [0, -0.5, -0.3]], 3.0, node_names="abc")


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
@pytest.mark.slow
class TestStudies:
    @pytest.mark.parametrize("name", ["(1.05, -0.75, 0.8)", "(1.6, -0.75, 0.1)", "two nodes"])
    def test_intervals_cover(self, name):
        assert 0.92 <= inference.covered(inference.CASES[name], 100).mean() <= 0.98

    def test_forecasts_cover(self):
        assert 0.87 <= inference.forecasts_covered(ROW_3, 150).mean() <= 0.95

    def test_bootstrap_tests_keep_their_level(self):
        *corrected, in_sample = inference.rejections(120, 19)
        assert min(corrected) >= 0.01 and max(corrected) <= 0.1 and in_sample < 0.02

    @pytest.mark.parametrize(
        ("family", "n_nodes", "n_runs"),
        [(family, 1, 20 if family == "power law" else 150) for family in inference.FAMILIES]
        + [("decay 50", 3, 150), ("sum of 4 given", 3, 150)],
    )
    def test_networks_keep_their_level(self, family, n_nodes, n_runs):
        assert inference.share_with_an_edge(family, n_nodes, n_runs) <= 0.05

    @pytest.mark.parametrize("family", inference.FAMILIES)
    def test_every_family_finds_a_real_edge(self, family):
        weight, decay = (0.4, 1) if family == "positive" else (-1, 3)
        events = SignedHawkes(1, weight, decay).simulate(max_jumps=500, seed=0)
        assert inference.FAMILIES[family]().fit(events).network(0.05).mask.all()

    def test_the_level_of_a_network_is_not_far_below_what_is_asked(self):
        assert inference.share_with_an_edge("decay 1", 1, 500) >= 0.01

    def test_networks_are_recovered(self):
        found, false = np.mean([inference.recovered(seed) for seed in range(3)], axis=0)
        assert found >= 0.95 and false <= 0.07


def test_both_tests_have_power():
    learner = HawkesExpKern().fit(
        SignedHawkes([1.0], [[[0.9, -1.0]]], [2, 20]).simulate(400, seed=0)
    )
    assert (
        learner.interaction_test(39).pvalue
        == learner.goodness_of_fit(n_simulations=39).pvalue
        == 1 / 40
    )
    assert "bootstrap" in learner.goodness_of_fit(n_simulations=1).method_description


def test_criteria_count_what_was_estimated():
    events = CHAIN.simulate(500, seed=0)
    for learner, count in (
        (HawkesExpKern("shared"), 13),
        (HawkesExpKern(3, mask=CHAIN.adjacency != 0), 6),
    ):
        value = learner.fit(events).log_likelihood()
        assert_allclose(
            [learner.aic, learner.bic],
            count * np.array([2, np.log(sum(map(len, events)))]) - 2 * value,
        )
    assert_array_equal(learner.standard_errors()["adjacency"] > 0, CHAIN.adjacency != 0)
    assert learner.conf_int()["decays"].shape == learner.conf_int()["adjacency"].shape == (3, 3, 2)


def test_intervals_are_refused_where_they_do_not_hold():
    learner = HawkesExpKern(0.8, C=10).fit(ROW_3.simulate(500, seed=0))
    with pytest.raises(ValueError, match="penalised likelihood"):
        learner.conf_int()
    assert "std. error" not in str(learner.summary())


def test_a_network_of_sums():
    events = CHAIN.simulate(3000, seed=0)
    network = HawkesSumExpKern([3.0, 20.0]).fit(events).network(0.01)
    assert sorted((e.source, e.target, e.weight > 0) for e in network.edges) == [
        (0, 1, True),
        (1, 2, False),
        (2, 2, False),
    ]
    assert not network.process.adjacency[~network.mask].any()


def test_a_poisson_forecast_is_the_known_one():
    found = SignedHawkes([2, 6], np.zeros((2, 2)), 1).forecast(
        [[1.0], []], 5, 3, n_simulations=10_000
    )
    assert_allclose(found.next_time_interval - 3, -np.log([0.95, 0.05]) / 8, rtol=0.15)
    assert_allclose(
        [*found.mean_counts, *found.next_node_probabilities], [10, 30, 0.25, 0.75], rtol=0.05
    )
    low, high = found.count_intervals.T
    assert_allclose(
        poisson.cdf(high, [10, 30]) - poisson.cdf(low - 1, [10, 30]),
        found.count_coverages,
        atol=0.01,
    )


def test_a_forecast_knows_the_cooldown():
    p, history = SignedHawkes(1.6, -7.5, 0.1), [0.2, 0.9, 2.5]
    found = p.forecast(history, 2)
    assert found.next_time_interval[0] > p.restart_times(history)[0][-1] and not found.counts.any()


def test_each_reaches_the_command_line(cli):
    with open("e.csv", "wb") as file:
        write_csv(file, CHAIN.simulate(1500, seed=1), "abc")
    flags = "--shared-decay --fdr 0.01 --bootstrap 19 --zero c c --save m.json --plot-network n.png"
    out = " ".join(cli("fit", "e.csv", *flags.split())[1].split())
    assert (
        "Node a excites node b" in out
        and "bootstrap p-value" in out
        and "interaction is real" in out
    )
    about = json.loads(Path("m.json").read_text())["about"]
    assert sorted(edge["source"] + edge["target"] for edge in about["edges"]) == ["ab", "bc"]
    assert about["interaction_test"]["pvalue"] == 0.05 and Path("n.png").exists()
    found = json.loads(cli("forecast", "e.csv", "--model", "m.json", "--horizon", 20, "--json")[1])
    assert (
        found["mean_counts"][0] == pytest.approx(20, rel=0.1)
        and found["next_time"] > found["start"]
    )
    assert "median wait" in cli("forecast", "e.csv", "--model", "m.json", "--horizon", 20)[1]


@pytest.mark.slow
def test_independent_fits_spread_over_a_dask_cluster():
    from distributed import Client, get_task_stream

    trials = [ROW_3.simulate(300, seed=seed) for seed in range(4)]

    def work():
        learners = HawkesExpKern().fit_each(trials)
        pvalue = learners[0].goodness_of_fit(n_simulations=40).pvalue
        return np.append([each.coeffs for each in learners], pvalue)

    local = work()
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(**cluster), joblib.parallel_config(backend="dask"), get_task_stream() as stream:
        assert_allclose(work(), local, rtol=1e-6)
    assert len({task["worker"] for task in stream.data}) == 2


@pytest.mark.filterwarnings("ignore::tick_inhib.ConvergenceWarning")
def test_warnings_of_independent_fits_are_not_lost():
    with pytest.warns(IdentifiabilityWarning, match="Data set 1: The decay"):
        HawkesExpKern().fit_each(
            [ROW_3.simulate(300, seed=0), SignedHawkes(1, 0, 1).simulate(300, seed=0)]
        )
