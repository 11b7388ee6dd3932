"""Inputs on which tick gives a wrong answer, a NaN or a cryptic error."""

import pickle

import naive
import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from tick_inhib import (
    DataWarning,
    HawkesExpKern,
    HawkesSumExpKern,
    IdentifiabilityWarning,
    ModelHawkesExpKernLogLik,
    Newton,
    SignedHawkes,
    spread_ties,
)

PROCESS = SignedHawkes([1], [[0.5]], 1)


@pytest.fixture(scope="module")
def times():
    return PROCESS.simulate(2000, seed=0)[0]


def adjacency(events, decays=None, **window):
    return HawkesExpKern(decays).fit(events, **window).adjacency[0, 0]


def test_inhibition_is_negative():
    assert adjacency(SignedHawkes(2, -1, 1).simulate(2000, seed=0)) == pytest.approx(-1, rel=0.1)


@pytest.mark.parametrize("decays", [0.025, None])
def test_small_rates_converge(decays):
    p = SignedHawkes(0.01, 0.8, 0.025)
    events = p.simulate(2922, seed=1)
    learner = HawkesExpKern(decays).fit(events)
    assert learner.converged and learner.log_likelihood() >= p.log_likelihood(events)


def test_the_decay_is_estimated(times):
    learner = HawkesExpKern().fit([times])
    assert_allclose([learner.adjacency[0, 0], learner.decays[0, 0]], [0.5, 1], rtol=0.15)


@pytest.mark.parametrize("unit", [1e-3, 3600])
def test_a_given_decay_in_another_unit(times, unit):
    assert adjacency(times * unit, 1 / unit) == pytest.approx(adjacency(times, 1.0), abs=1e-9)


@pytest.mark.filterwarnings("ignore::tick_inhib.ConvergenceWarning")
def test_a_coarse_clock_names_ties_step_and_remedy(times):
    with pytest.warns(DataWarning, match="ties.*clock step seems to be 1.*seed.*spread_ties"):
        adjacency(times.round())
    spread = spread_ties(times.round())
    assert_array_equal(np.floor(spread[0]), times.round())
    assert_array_equal(spread, spread_ties(times.round()))
    assert adjacency(spread) == pytest.approx(0.5, abs=0.06)


def test_an_empty_node_has_no_influence(times):
    with pytest.warns(IdentifiabilityWarning, match="node 1.*cannot be estimated"):
        learner = HawkesExpKern().fit([times, []])
    assert_allclose(learner.adjacency, [[adjacency(times), 0], [0, 0]], atol=1e-5)
    assert learner.baseline[1] == 0


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.tolist(),
        lambda t: [tuple(t)],
        lambda t: [t.astype(np.int64)],
        lambda t: [np.repeat(t, 2)[::2]],
        lambda t: pd.Series(t, index=np.arange(len(t))[::-1] + 5),
        lambda t: [pd.Series(t)],
        lambda t: t[None, :],
        lambda t: [[t]],
        lambda t: t[:, None],
        lambda t: [t[:, None]],
        lambda t: [[t[:, None]]],
        lambda t: t[:, None].tolist(),
        lambda t: list(t[:, None]),
        lambda t: t[:, None].astype(object),
        lambda t: polars.Series(t),
        lambda t: [np.frombuffer(t.tobytes())],
        lambda t: t.astype(">f8"),
    ],
)
def test_any_container_is_accepted(times, form):
    whole = np.unique((times * 1e9).round())
    assert adjacency(form(whole)) == adjacency([whole])


def test_unsorted_times_are_sorted_on_a_copy(times):
    shuffled = np.random.default_rng(0).permutation(times)
    kept = shuffled.copy()
    assert adjacency([shuffled]) == adjacency([times])
    assert_array_equal(shuffled, kept)


@pytest.mark.parametrize(
    ("events", "window", "message"),
    [
        ([[1.0], [2.0, np.nan, 3.0]], {}, "node 1 has the time nan"),
        ([[np.nan]], {}, "node 0 has the time nan"),
        ([[1.0, np.inf]], {}, "node 0 has the time inf"),
        ([[1.0], [-2.0, 1.0]], {}, "node 1 has the time -2.0"),
        ([[[1.0]], [[5.0]]], {"end_times": 4}, "node 0 of realization 1 has the time 5.0, after"),
        ([[1.0]], {"end_times": np.nan}, "end_times must be finite"),
        ([[1.0]], {"end_times": [2, 3]}, "end_times has 2 values for 1"),
        ([[[1.0]], [[1.0], [2.0]]], {}, "realization 1 does not have 1 nodes"),
        ([["a"]], {}, "node 0 is not a sequence of numbers"),
        (np.array(["2020-01-01"], "M8[s]"), {}, "datetime64"),
        ([[]], {}, "no events"),
        ([0.0], {}, "no time was observed"),
        (3.0, {}, "events must be a sequence"),
        (list(np.array(["2020-01-01"], "M8[s]")), {}, "datetime64"),
        (polars.Series(np.array(["2020-01-01"], "M8[ms]")), {}, "datetime64"),
        ([[1.0]], {"end_times": np.datetime64("2020-01-01")}, "end_times holds dates"),
        (np.ones((5000, 2)), {}, "5,000 nodes"),
    ],
)
def test_bad_events_are_named(events, window, message):
    with pytest.raises(ValueError, match=message):
        HawkesExpKern().fit(events, **window)


@pytest.mark.parametrize("decays", [0, -1.0, [1, -2], np.nan, "fast"])
def test_bad_decays_are_refused(decays):
    with pytest.raises(ValueError, match="decays must be"):
        HawkesExpKern(decays)


def test_clone_and_pickle(times):
    learner = HawkesExpKern(C=100.0, positive=True).fit(times)
    twin = clone(learner)
    assert twin.decays is None and twin.coeffs is None and twin.penalty == "l2"
    assert twin.fit(times).process == learner.process == pickle.loads(pickle.dumps(learner)).process


def test_grid_search_finds_the_decay():
    runs = [PROCESS.simulate(300, seed=seed) for seed in range(6)]
    search = GridSearchCV(HawkesExpKern(), {"decays": [0.01, 1.0, 100.0]}, cv=3).fit(runs)
    assert search.best_params_ == {"decays": 1.0}


@pytest.mark.parametrize(
    "call",
    [
        lambda t, n: HawkesExpKern(1.0, max_iter=n(10)).fit(t).coeffs,
        lambda t, n: HawkesExpKern(1.0, max_iter=n(100), solver="bfgs").fit(t).coeffs,
        lambda t, n: HawkesExpKern(1.0, "least-squares", max_iter=n(10)).fit(t).coeffs,
        lambda t, n: HawkesExpKern(1.0, n_threads=n(2)).fit([t[::2], t[1::2]]).coeffs,
        lambda t, n: HawkesSumExpKern(n_decays=n(1)).fit(t).coeffs,
        lambda t, n: HawkesExpKern(1.0).fit(t).interaction_test(n(3)).pvalue,
        lambda t, n: PROCESS.forecast(t, 1.0, n_simulations=n(20)).counts,
        lambda t, n: (
            ModelHawkesExpKernLogLik(1.0, n_baselines=n(2), period_length=9).fit(t).loss(np.ones(3))
        ),
        lambda t, n: (
            Newton(max_iter=n(10), verbose=False)
            .set_model(ModelHawkesExpKernLogLik(1.0).fit(t))
            .solve()
        ),
    ],
)
def test_a_count_may_be_a_whole_float_and_no_other(times, call):
    assert_array_equal(call(times, float), call(times, int))
    with pytest.raises(ValueError, match=r"max_iter|n_\w+ must be"):
        call(times, lambda n: n + 0.5)


@pytest.mark.parametrize("max_iter", [-5, np.nan, "10", None])
def test_a_bad_max_iter_is_refused(max_iter):
    with pytest.raises(ValueError, match="max_iter must be a whole number of at least 0"):
        HawkesExpKern(max_iter=max_iter)


def test_a_column_is_one_node_unless_the_model_has_as_many_as_its_rows():
    two = SignedHawkes([1, 2], np.eye(2) / 2, 1)
    columns = [np.array([[0.5]]), np.array([[1.0], [2.0], [4.0]])]
    assert two.log_likelihood(columns) == two.log_likelihood([[0.5], [1, 2, 4]])
    assert two.log_likelihood(np.array([[1.0], [2.0]])) == two.log_likelihood([[1], [2]])
    assert PROCESS.log_likelihood(np.array([[1.0], [2.0]])) == PROCESS.log_likelihood([1, 2])


def test_a_series_with_its_times_in_the_index_is_noticed():
    prices = pd.Series([3.0, 1.0, 2.0], pd.date_range("2024-01-01", periods=3))
    with pytest.warns(DataWarning, match="its index looks like them"):
        PROCESS.log_likelihood(prices)


def test_changing_the_callers_arrays_after_a_fit_changes_nothing(times):
    mine, decays = times.copy(), np.array([1.0])
    learner, model = HawkesExpKern(decays).fit(mine), ModelHawkesExpKernLogLik(decays).fit(mine)
    before = learner.goodness_of_fit().pvalue, learner.score(), str(learner.summary())
    mine *= 0.5
    decays *= 7
    assert (learner.goodness_of_fit().pvalue, learner.score(), str(learner.summary())) == before
    assert model.loss(learner.coeffs) == pytest.approx(-learner.score())


def test_a_score_floors_the_intensity_and_the_log_likelihood_does_not():
    learner, events = HawkesExpKern(1.0), [1.0, 1.1, 5.0, 5.05, 9.0]
    p = SignedHawkes(1, -3, 1)
    with pytest.warns(DataWarning, match="2 of 5 events"):
        score = learner.score(events, 10, p.baseline, p.adjacency)
    logs = np.log([max(naive.underlying(p, [events], 0, t), 0.5e-3) for t in events])
    assert score == pytest.approx((logs.sum() - naive.compensator(p, [events], 0, 10) + 10) / 5)
    fitted = learner.fit(p.simulate(500, seed=0))
    for owner in (p, fitted):
        with pytest.warns(DataWarning, match="-inf: 2 event"):
            assert owner.log_likelihood(events) == -np.inf


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
def test_grid_search_finds_the_decay_when_every_fit_calls_some_event_impossible():
    ring = SignedHawkes([0.1] * 10, 0.4 * np.eye(10) + 0.2 * np.roll(np.eye(10), 1, axis=1), 2)
    runs = [ring.simulate(max_jumps=1000, seed=seed) for seed in range(10)]
    search = GridSearchCV(HawkesExpKern(), {"decays": [0.02, 0.2, 2, 20]}).fit(runs)
    assert search.best_params_ == {"decays": 2}
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
