"""Fits that would mislead say so, and sound ones stay quiet. Any other warning is an error."""

import json
import re
import warnings
from dataclasses import replace

import inference
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tick_inhib import (
    ConfoundingWarning,
    ConvergenceWarning,
    DataWarning,
    HawkesExpKern,
    HawkesSumExpKern,
    IdentifiabilityWarning,
    SignedHawkes,
    read_events,
    spread_ties,
)
from tick_inhib.core.fitting.checks import decays
from tick_inhib.core.fitting.checks.convergence import check_convergence
from tick_inhib.io.writer import write_csv

HALF = SignedHawkes(1, 0.5, 1)


def fit(learner, events, **window):
    """The fitted learner and all that it warned of, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        learner.fit(events, **window)
    return learner, "\n".join(str(note.message) for note in caught)


def in_one_line(text):
    return " ".join(str(text).split())


def under_shared_gain(n_nodes, seed=0):
    """Unconnected nodes whose common rate is drawn anew in each of 3,000 slots."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.lognormal(0, 0.5, 3000), (n_nodes, 3000))
    return [np.sort(np.repeat(np.arange(3000), row) + rng.random(row.sum())) for row in counts]


@pytest.mark.parametrize("learner", [HawkesExpKern(), HawkesSumExpKern([1.0, 5.0])], ids=repr)
def test_shared_drive_is_named(learner):
    learner.fit(under_shared_gain(6))
    with pytest.warns(ConfoundingWarning, match="shared drive"):
        learner.network(0.05)
    assert "shared drive" in in_one_line(learner.summary())


@pytest.mark.parametrize("flags", [[], ["--fdr", 0.05]])
def test_the_command_names_shared_drive_once(cli, flags):
    with open("e.csv", "wb") as file:
        write_csv(file, under_shared_gain(6), "abcdef")
    _, out, err = cli("fit", "e.csv", *flags)
    assert in_one_line(out).count("shared drive") == err.count("shared drive") == 1
    assert "shared drive" in json.loads(cli("fit", "e.csv", "--json", *flags)[1])["warnings"][0]


@pytest.mark.parametrize("seed", range(4))
def test_a_network_in_which_a_third_of_pairs_excite_is_no_shared_drive(seed):
    linked = np.random.default_rng(seed).permutation(36).reshape(6, 6) < 12
    events = SignedHawkes(np.ones(6), 0.2 * linked, 3).simulate(2000, seed=seed)
    assert HawkesExpKern(3).fit(events).network().mask[linked].all()


def sparse_nodes(seed):
    rng = np.random.default_rng(seed)
    return [rng.uniform(0, 600, rng.poisson(600 * rate)) for rate in np.geomspace(0.03, 3, 15)]


def test_weights_without_a_maximum_are_named_with_a_remedy_that_works():
    events = sparse_nodes(0)
    learner, said = fit(HawkesExpKern(), events)
    assert "max_iter" not in said and "C=1e3" in said and "positive=True" in said
    named = {(int(i), int(j)) for j, i in re.findall(r"(\d+) -> (\d+)", said)}
    assert named >= set(map(tuple, np.argwhere(learner.adjacency < -1e4).tolist())) != set()
    for i, j in named:  # the likelihood is as good as flat in each
        halved = learner.adjacency
        halved[i, j] /= 2
        assert (
            learner.process.replace(adjacency=halved).log_likelihood(events)
            > learner.log_likelihood() - 1
        )
    for remedy in ({"C": 1e3}, {"positive": True}):
        assert "no maximum" not in fit(HawkesExpKern(**remedy), events)[1]


@pytest.mark.parametrize("seed", [11, 29])
def test_a_node_with_too_few_events_is_not_sent_to_max_iter(seed):
    events = sparse_nodes(seed)
    learner, said = fit(HawkesExpKern(1 / 600), events)
    assert learner.converged and "Too few events" in said and "max_iter" not in said
    for remedy in ({"C": 1e3}, {"positive": True}):
        assert "Too few events" not in fit(HawkesExpKern(1 / 600, **remedy), events)[1]
    whole = learner._result()
    stuck = whole.nodes[0]._replace(solution=whole.nodes[0].solution._replace(converged=False))
    said = " ".join(map(str, check_convergence(replace(whole, nodes=[stuck, *whole.nodes[1:]]))))
    assert "node 0 has not converged, and more iterations seldom help" in said


def test_too_few_iterations_are_still_named():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        HawkesExpKern(1, max_iter=1).fit(HALF.simulate(2000, seed=0))


def test_a_lowered_max_iter_is_named_even_when_events_are_few():
    events = HALF.simulate(max_jumps=15, seed=0)
    assert "Raise max_iter" in fit(HawkesExpKern(1, max_iter=1), events)[1]


@pytest.mark.parametrize(
    "learner",
    [
        HawkesSumExpKern(np.geomspace(0.1, 10, 15)),
        HawkesSumExpKern(np.geomspace(0.1, 10, 15), positive=True),
        HawkesSumExpKern(np.geomspace(0.1, 10, 15), C=1e9),
        HawkesSumExpKern([1.0, 1.0]),
    ],
)
def test_close_decays_leave_only_the_summed_kernel(learner):
    with pytest.warns(IdentifiabilityWarning, match="Only the summed kernel is identified"):
        learner.fit(HALF.simulate(3000, seed=0))
    assert learner.get_kernel_norms()[0, 0] == pytest.approx(0.5, abs=0.1)


def test_decays_well_apart_or_under_a_ridge_are_quiet():
    events = HALF.simulate(3000, seed=0)
    assert not fit(HawkesSumExpKern([0.1, 0.3, 1, 3, 10]), events)[1]
    assert not fit(HawkesSumExpKern(np.geomspace(0.1, 10, 15), C=1e3), events)[1]


@pytest.mark.filterwarnings("ignore::tick_inhib.IdentifiabilityWarning")
def test_a_summed_kernel_is_tested_whole_when_its_terms_cannot_be():
    events = SignedHawkes([1, 1], [[0, 0], [0.5, 0]], 1).simulate(3000, seed=0)
    learner = HawkesSumExpKern(np.geomspace(0.1, 10, 15)).fit(events)
    assert [(edge.source, edge.target) for edge in learner.network().edges] == [(0, 1)]


@pytest.mark.parametrize("name", inference.RATES)
def test_a_trend_or_cycle_is_named(name):
    runs = (inference.changing_poisson(name, 2000, seed) for seed in range(10))
    assert inference.share_called_a_trend(runs) == 1


@pytest.mark.parametrize("weight", [0, 0.2, 0.5, 0.8, -1])
def test_true_interaction_is_seldom_called_a_trend(weight):
    runs = (SignedHawkes(1, weight, 1).simulate(max_jumps=2000, seed=seed) for seed in range(40))
    assert inference.share_called_a_trend(runs) <= 0.025


@pytest.mark.parametrize(
    "learner",
    [
        HawkesExpKern(),
        HawkesExpKern(0.1, "least-squares", C=1e3),
        HawkesSumExpKern(),
        HawkesExpKern(n_baselines=3, period_length=7),
    ],
    ids=repr,
)
def test_every_learner_names_a_trend_in_its_summary_too(learner):
    _, said = fit(
        learner, inference.changing_poisson("decays twentyfold", 2000, 0) + 1e4, start_times=1e4
    )
    assert "A trend or cycle explains" in said
    assert "A trend or cycle explains" in in_one_line(" ".join(learner.summary().opening))


def test_a_cycle_is_given_its_period_and_the_remedy_works():
    events = inference.changing_poisson("5 cycles", 3000, 0)
    period = re.search(r"a cycle of period ([\d.]+\d)", fit(HawkesExpKern(), events)[1])[1]
    assert float(period) == pytest.approx(200, rel=0.03)
    learner = HawkesExpKern(0.5, n_baselines=24, period_length=200).fit(events)
    assert abs(learner.adjacency[0, 0]) < 0.15


@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
@pytest.mark.parametrize("n_events", [25_000, 330_000], ids=["a month", "a year"])
@pytest.mark.slow
def test_the_day_is_found_in_departures_from_new_york(real_data, n_events):
    events = read_events(
        pd.read_csv(real_data / "feeds" / "flights.csv.gz", nrows=n_events)["time"]
    )
    period = re.search(r"a cycle of period ([\d.e+]+\d)", fit(HawkesExpKern(), events)[1])[1]
    assert float(period) == pytest.approx(86_400, rel=1e-3)


def test_a_trend_is_found_in_one_node_within_trials_and_across_them():
    trend = inference.changing_poisson("decays twentyfold", 2000, 0)
    assert "of node 1 as well" in fit(HawkesExpKern(), [HALF.simulate(1000, seed=0)[0], trend])[1]
    within = [
        [inference.changing_poisson("steps down to a third", 100, seed)] for seed in range(30)
    ]
    across = [[trend[trend // 100 == k] % 100] for k in range(10)]
    assert "A trend or cycle" in fit(HawkesExpKern(), within, end_times=1000)[1]
    assert "A trend or cycle" in fit(HawkesExpKern(), across, end_times=100)[1]


@pytest.mark.parametrize(("n_trials", "rate"), [(50, 0.02), (800, 0.001)])
def test_the_steps_of_a_clock_are_no_cycle(n_trials, rate):
    p = SignedHawkes(rate, 0.3, 0.02)
    trials = [[np.unique(np.floor(p.simulate(2000, seed=seed)[0]))] for seed in range(n_trials)]
    assert not fit(HawkesExpKern(), trials, end_times=2000)[1]


def test_an_effect_within_the_clocks_step_is_said_to_be_so(cli):
    stamps = np.floor(SignedHawkes(0.3, 0.4, 50).simulate(10_000, seed=0)[0])
    for events in (spread_ties(stamps), spread_ties([[stamps], [stamps]])[:1]):
        with pytest.warns(DataWarning, match="shorter than the clock can show"):
            HawkesExpKern().fit(events)
    pd.DataFrame({"time": stamps}).to_csv("e.csv", index=False)
    out = in_one_line(cli("fit", "e.csv", "--unit", "s")[1])
    assert "Events excite later events; the effect is shorter than the clock can show" in out
    assert "halves" not in out


def test_an_effect_that_outlasts_the_clocks_step_is_described():
    slow = SignedHawkes(0.5, 0.5, 0.2)
    learner = HawkesExpKern().fit(spread_ties(np.floor(slow.simulate(20_000, seed=0)[0])))
    assert "halves in" in str(learner.summary())
    assert_allclose(learner.decays, 0.2, rtol=0.2)


def test_short_realizations_without_end_times_are_noticed():
    runs = [HALF.simulate(5, seed=seed) for seed in range(300)]
    with pytest.warns(DataWarning, match="end at their last event.*end_times"):
        HawkesExpKern(1).fit(runs)
    HawkesExpKern(1).fit(runs, end_times=5)
    HawkesExpKern(1).fit([HALF.simulate(max_jumps=8, seed=seed) for seed in range(300)])


@pytest.mark.parametrize("n_weights", [1, 2, 10, 250, 62_500])
def test_a_gain_is_chance_up_to_the_chi_squared_quantile(n_weights):
    edge = stats.chi2.isf(0.01, 2 * n_weights) / 2
    found = [decays.is_chance(share * edge, n_weights) for share in (0, 0.999, 1.001, 10)]
    assert found == [True, True, False, False]
