"""Baselines with steps, in the learners, in saved models and in the command."""

import json
import pickle
import warnings

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from inference import changing_poisson, judged_with_steps
from numpy.testing import assert_allclose
from sklearn.base import clone

from tick_inhib import (
    AutoHawkes,
    ConfoundingWarning,
    HawkesExpKern,
    HawkesPowerLawKern,
    HawkesSumExpKern,
    ModelHawkesExpKernLogLik,
    PowerLaw,
    SignedHawkes,
    TickInhibWarning,
)
from tick_inhib.diagnostics.uncertainty import estimate_uncertainty

STIMULUS = SignedHawkes([[2, 8, 3], [1, 1, 4]], [[-0.5, 0], [0.3, 0.2]], 5.0, step_times=[4, 5.5])
TRIALS = [STIMULUS.simulate(10, seed=seed) for seed in range(300)]
quiet = pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")


@pytest.mark.parametrize(
    "learner",
    [
        HawkesExpKern(step_times=[4, 5.5]),
        pytest.param(HawkesSumExpKern(step_times=[4, 5.5]), marks=pytest.mark.slow),
        HawkesExpKern(5, solver="bfgs", tol=1e-10, step_times=[4, 5.5]),
        HawkesExpKern(5, penalty="nuclear", C=1e5, step_times=[4, 5.5]),
    ],
    ids=repr,
)
def test_a_stimulus_at_known_times_is_told_from_interaction(learner):
    process = pickle.loads(pickle.dumps(clone(learner).fit(TRIALS, end_times=10))).process
    assert process.step_times == (4, 5.5)
    assert_allclose(process.baseline, STIMULUS.baseline, atol=0.3)
    assert_allclose(process.kernel_norms(), STIMULUS.adjacency, atol=0.06)


@quiet
@settings(max_examples=10)
@given(naive.seeds)
def test_the_fit_maximises_the_likelihood(seed):
    events = [STIMULUS.simulate(10, seed=seed + n) for n in range(20)]
    learner = HawkesExpKern(5, n_steps=4, tol=1e-9).fit(events, end_times=10)
    assert learner.process.step_times == (2.5, 5, 7.5)
    assert_allclose(learner.process.gradient(events, 10)[:12], 0, atol=0.01)
    model = ModelHawkesExpKernLogLik(5, step_times=[2.5, 5, 7.5]).fit(events, 10)
    assert pickle.loads(pickle.dumps(model)).loss(learner.coeffs) == pytest.approx(-learner.score())


def test_the_learners_methods_know_the_steps(tmp_path):
    learner = HawkesExpKern(5, step_times=[4, 5.5]).fit(TRIALS, end_times=10)
    intensities, times = learner.estimated_intensity(TRIALS[0], 0.3, 10)
    grid = ~np.isin(times, np.concatenate(TRIALS[0]))
    assert_allclose(intensities[0][grid], learner.process.intensity(TRIALS[0], times[grid])[0])
    assert_allclose(learner.get_baseline_values(0, [0, 4, 99]), learner.baseline[0])
    assert learner.network().mask.tolist() == [[True, False], [True, True]]
    assert learner.plot_estimated_intensity(TRIALS[0], show=False).axes
    learner.process.save(tmp_path / "m.json")
    assert SignedHawkes.load(tmp_path / "m.json") == learner.process


@pytest.mark.parametrize("weight", [0.4, -1.5])
def test_a_power_law_takes_steps(weight):
    truth = SignedHawkes([[3, 1, 5]], weight, 8.0, kernel=PowerLaw(2.5), step_times=[3, 4])
    events = [truth.simulate(6, seed=seed) for seed in range(40, 80)]
    learner = HawkesPowerLawKern(8.0, 2.5, tol=1e-9, step_times=[3, 4]).fit(events, end_times=6)
    best, errors = learner.process, learner.standard_errors()
    assert (np.abs(best.baseline - truth.baseline) < 3 * errors["baseline"]).all()
    assert abs(best.adjacency - weight) < 3 * errors["adjacency"] < 0.6

    def at(x):
        return best.replace(baseline=[x[:3]], adjacency=x[3]).log_likelihood(events, 6)

    assert_allclose(naive.differences(at, learner.coeffs), 0, atol=0.01)


@pytest.mark.parametrize(("n_steps", "decay"), [(10, None), (40, None), (40, 2.0)])
def test_a_decaying_rate_leaves_a_weight_whose_interval_covers_zero(n_steps, decay):
    assert judged_with_steps(0, 2000, n_steps, decay, 50)[0] >= 0.9


@quiet
def test_the_correction_is_the_bias_of_the_weight():
    """So the intervals are no wider than they need to be."""
    weights, corrections = [], []
    for seed in range(60):
        times = np.random.default_rng(seed).uniform(0, 1000, 2000)
        learner = HawkesExpKern(1.0, n_steps=40).fit(np.sort(times), end_times=1000)
        weights.append(learner.adjacency.item())
        corrections.append(estimate_uncertainty(learner._fit).corrections.item())
    assert np.mean(weights) < -0.06
    assert np.mean(weights) + np.mean(corrections) == pytest.approx(0, abs=0.02)


@quiet
def test_neither_the_steps_nor_their_bias_are_called_an_effect():
    for seed in range(10):
        events = changing_poisson("decays twentyfold", 2000, seed)
        for learner in HawkesExpKern(n_steps=40), HawkesExpKern(0.2, n_steps=40):
            text = str(learner.fit(events).summary())
            assert "Events inhibit" not in text and "Events excite" not in text
    assert "biases the weights" in text
    real = SignedHawkes([[4, 1]], -0.3, 5.0, step_times=[500]).simulate(1000, seed=0)
    assert "Events inhibit" in str(HawkesExpKern(n_steps=40).fit(real).summary())


@quiet
def test_a_weight_that_a_search_found_in_noise_has_zero_in_its_interval():
    runs = (np.random.default_rng(seed).exponential(1, 500).cumsum() for seed in range(60))
    ends = np.array([HawkesExpKern().fit(times).conf_int()["adjacency"][0, 0] for times in runs])
    assert (ends.prod(axis=1) <= 0).mean() >= 0.9


@quiet
@pytest.mark.parametrize("penalty", ["l1", "l2", "elasticnet"])
def test_a_penalty_leaves_the_steps_alone(penalty):
    events = SignedHawkes(2, 0, 5).simulate(1000, seed=0)
    for solver in "newton", "agd":
        learner = HawkesExpKern(5, penalty=penalty, C=100, solver=solver, n_steps=20).fit(events)
        assert abs(learner.adjacency.item()) < 0.02
        assert learner.baseline.mean() == pytest.approx(2, abs=0.1)


def test_a_fit_says_which_time_scales_its_steps_hide():
    events = SignedHawkes(1, 0.6, 0.05).simulate(1000, seed=3)
    with pytest.warns(TickInhibWarning, match="steps hide any time scale above 10,"):
        HawkesExpKern(n_steps=20).fit(events, end_times=1000)


def test_too_few_steps_are_warned_of():
    events = changing_poisson("decays twentyfold", 20_000, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TickInhibWarning)
        for n_steps, remedy in ((None, "with n_steps or step_times"), (5, "in more steps")):
            with pytest.warns(ConfoundingWarning, match=remedy):
                HawkesExpKern(n_steps=n_steps).fit(events)


@pytest.mark.slow
def test_the_automatic_learner_takes_the_steps_that_it_is_given():
    learner = AutoHawkes(step_times=[4, 5.5]).fit(TRIALS, end_times=10)
    assert pickle.loads(pickle.dumps(learner)).process.step_times == (4, 5.5)
    assert_allclose(learner.process.parameters.resting_rates, STIMULUS.baseline, rtol=0.3)
    assert not learner.network().mask[0, 1]
    learner = AutoHawkes(n_steps=20).fit(changing_poisson("decays twentyfold", 2000, 0))
    assert abs(learner.get_kernel_norms().item()) < 0.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_steps": 0}, "n_steps must be a whole number of at least 1"),
        ({"n_steps": 10**9}, "more than the 6 events"),
        ({"n_steps": 2, "step_times": [1]}, "not both"),
        ({"n_steps": 2, "n_baselines": 2, "period_length": 1}, "periodic or has steps"),
        ({"n_steps": 2, "gofit": "least-squares"}, "need a likelihood"),
        ({"n_steps": 2, "solver": "bfgs", "C": 10}, "out of a penalty"),
        ({"step_times": [1_700_000_200]}, "step at 1700000200 is"),
        ({"step_times": [2, 1]}, "must increase"),
        ({"step_times": [[1], [2]]}, "one list for all nodes"),
        ({"step_times": [np.nan]}, "must be finite"),
        ({"step_times": [4000]}, "step at 4000 is not within the time that is fitted, 0 to 24"),
        ({"n_steps": 3}, "nothing was observed in the step from 8 to 16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_steps_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        HawkesExpKern(1.0, **options).fit(
            [[[1, 2, 3]], [[21, 22, 23]]], None, [4, 24], start_times=[0, 20]
        )


def test_the_command_takes_steps_as_dates_and_a_saved_model_keeps_them(cli):
    truth = SignedHawkes([[0.2, 2.0]], [[-0.5]], 2.0, step_times=[3600])
    noon = pd.Timestamp("2024-05-01 12:00", tz="UTC")
    dates = pd.Series(
        noon + pd.to_timedelta(truth.simulate(7200, seed=0)[0], unit="s"), name="time"
    )
    dates.to_csv("all.csv", index=False)
    dates[-1000:].to_csv("late.csv", index=False)
    status, out, err = cli("fit", "all.csv", "--step-time", "2024-05-01 13:00", "--save", "m.json")
    assert status == 0 and "next piece at 2024-05-01 13:00:00" in out and "Warning" not in err
    assert_allclose(SignedHawkes.load("m.json").baseline, truth.baseline, rtol=0.1)
    for name in "all.csv", "late.csv":
        assert json.loads(cli("check", name, "--model", "m.json", "--json")[1])["pvalue"] > 0.01
    np.savetxt("plain.txt", truth.simulate(100, seed=0)[0])
    assert "steps count from 0" in cli("check", "plain.txt", "--model", "m.json")[2]
    found = json.loads(cli("fit", "all.csv", "--n-steps", 4, "--holdout", 0.2, "--json")[1])
    assert_allclose(found["step_times"], [1440, 2880, 4320], rtol=0.01)
    for flags, cause in (
        (["--n-steps", 2, "--step-time", 1], "only one of"),
        (["--step-time", "soon"], "not spelled like the times"),
        (["--step-time", "2024-05-02 13:00"], "step at 2024-05-02 13:00:00"),
    ):
        status, _, err = cli("fit", "all.csv", *flags)
        assert status and cause in err


@quiet
@pytest.mark.slow
def test_the_bias_of_steps_is_not_chosen_as_a_further_term():
    regular = SignedHawkes([[300, 200]], -2.5, 500.0, step_times=[5])
    records = [regular.simulate(10, seed=seed) for seed in range(10)]
    assert sum(HawkesSumExpKern(n_steps=30).fit(own).n_decays > 1 for own in records) <= 1
    held = HawkesSumExpKern(n_decays=2, n_steps=30).fit(records[0])
    errors = held.standard_errors()
    assert errors["decays"][0] == 0 and np.isfinite(errors["adjacency"]).all()
