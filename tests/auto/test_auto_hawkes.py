"""`AutoHawkes` from the outside: what it predicts, what it chooses, and what it refuses."""

import json
import pickle

import circuits
import numpy as np
import pytest
from inference import changing_poisson
from paths import FIXTURES
from sklearn.base import clone
from spike_protocol import bits_per_spike
from table1 import PROCESSES

from tick_inhib import (
    AutoHawkes,
    ConvergenceWarning,
    HawkesExpKern,
    HawkesSumExpKern,
    IdentifiabilityWarning,
    SignedHawkes,
    read_events,
)
from tick_inhib.core.auto import receiver
from tick_inhib.core.auto.fitter import fit_auto
from tick_inhib.core.data.events import as_events
from tick_inhib.core.likelihood import memory

CHAIN = SignedHawkes([1.0] * 3, [[-0.5, 0, 0], [0.5, 0, 0], [0, -0.5, 0]], 5.0, time_unit="s")


@pytest.fixture(scope="module")
def events():
    return CHAIN.simulate(700, seed=0)


@pytest.fixture(scope="module")
def learner(events):
    return AutoHawkes().fit(events, 700.0)


@pytest.mark.parametrize("row", [2, 5])
def test_it_loses_little_where_the_papers_model_is_true(row):
    train, fresh = (PROCESSES[row].simulate(max_jumps=5000, seed=seed) for seed in (0, 1))
    learner = AutoHawkes().fit(train)
    loss = (PROCESSES[row].log_likelihood(fresh) - learner.log_likelihood(fresh)) / 5000
    assert 0 < loss / np.log(2) < 0.01
    assert learner.choices["softness"][0] < 0.1 and learner.converged


@pytest.mark.slow
def test_it_finds_nothing_in_poisson_events():
    events = SignedHawkes(np.geomspace(0.03, 3, 5), np.zeros((5, 5)), 1).simulate(500, seed=0)
    learner = AutoHawkes()
    assert abs(bits_per_spike(learner, events)) < 0.003
    assert np.abs(learner.get_kernel_norms()).max() < 0.02
    assert learner.choices["baseline"] == "constant"


@pytest.mark.slow
def test_it_finds_a_soft_link():
    truth = SignedHawkes([9.0], [[[-6.0, 0.2]]], [4.0, 40.0], softness=3.0)
    assert 1.5 < AutoHawkes().fit(truth.simulate(2000, seed=0)).process.softness[0] < 6


@pytest.mark.parametrize("factor", [1e-4, 60.0])
def test_no_result_depends_on_the_unit(events, learner, factor):
    other = AutoHawkes().fit([factor * times for times in events], 700.0 * factor)
    assert other.decays * factor == pytest.approx(learner.decays)
    assert other.get_kernel_norms() == pytest.approx(learner.get_kernel_norms(), abs=1e-5)
    assert other.process.floor * factor == pytest.approx(learner.process.floor)
    assert other.network().mask.tolist() == learner.network().mask.tolist()


def test_threads_change_nothing(events, learner):
    assert AutoHawkes(n_threads=2).fit(events, 700.0).adjacency == pytest.approx(learner.adjacency)


@pytest.mark.parametrize(
    ("rate", "form"),
    [
        ("decays twentyfold", "stepwise"),
        ("steps down to a third", "stepwise"),
        ("100 cycles", "periodic"),
    ],
)
@pytest.mark.slow
def test_a_changing_rate_is_not_read_as_excitation(rate, form):
    events = changing_poisson(rate, 2000, 0)
    learner = AutoHawkes().fit(events)
    assert learner.choices["baseline"] == form
    assert abs(learner.get_kernel_norms().item()) < 0.15
    assert not learner.network().mask.any()


def test_excitation_is_not_read_as_a_changing_rate():
    learner = AutoHawkes().fit(SignedHawkes(1, 0.8, 1).simulate(max_jumps=2000, seed=0))
    assert learner.choices["baseline"] == "constant"
    assert learner.get_kernel_norms().item() == pytest.approx(0.8, abs=0.1)


def test_a_stimulus_in_each_trial_becomes_steps():
    truth = SignedHawkes([[5.0, 15.0]], [[0.0]], 1.0, step_times=[1.0])
    learner = AutoHawkes().fit([truth.simulate(2.0, seed=seed) for seed in range(60)], 2.0)
    assert learner.process.intensity([[]], [0.8, 1.2])[0] == pytest.approx([5, 15], rel=0.15)


def test_a_period_near_a_day_is_a_day():
    truth = SignedHawkes([[1e-4, 2e-3, 1e-3]], [[0.0]], 1.0, period_length=86_400)
    events = read_events(truth.simulate(20 * 86_400, seed=0)[0], unit="s", start=0)
    assert AutoHawkes().fit(events).process.period_length == 86_400


@pytest.mark.slow
def test_many_sparse_nodes_get_their_parents_and_little_else():
    events, adjacency = circuits.one_parent_each(45, 80)
    shares = []
    fit = fit_auto(as_events(events), progress=shares.append)
    assert fit.n_sources < 45 and not fit.warnings
    assert np.abs(fit.process.kernel_norms() - adjacency).mean() < 0.5 * adjacency.mean()
    assert shares == sorted(shares) and shares[-1] == 1 and len(shares) > 45


def test_a_unit_that_was_silent_does_not_ruin_the_score(events):
    late = np.linspace(600, 699, 300)
    with pytest.warns(IdentifiabilityWarning, match="No events in node 3"):
        learner = AutoHawkes().fit([*(times[times < 500] for times in events), []], 500.0)
    assert np.isfinite(learner.log_likelihood([*events, late], since=500.0))
    assert not learner.get_kernel_norms()[:, 3].any()
    assert np.isinf(learner.standard_errors()["kernel_norms"][3]).all()


def test_intervals_hold_the_true_norm_and_are_not_wide():
    truth = SignedHawkes(1.05, -0.94, 0.8)
    learners = (AutoHawkes().fit(truth.simulate(max_jumps=1000, seed=seed)) for seed in range(15))
    low, high = np.array([each.conf_int()["kernel_norms"][0, 0] for each in learners]).T
    assert np.mean((low < -0.94) & (high > -0.94)) >= 0.8 and np.median(high - low) < 0.7


def test_intervals_are_about_whole_kernels(learner):
    found = learner.conf_int()
    low, high = np.moveaxis(found["kernel_norms"], -1, 0)
    assert np.all((low <= learner.get_kernel_norms()) & (learner.get_kernel_norms() <= high))
    assert np.all((low * high > 0)[CHAIN.adjacency != 0]) and (high - low).min() > 0.02
    assert np.all(np.diff(learner.conf_int(0.5)["kernel_norms"]) <= np.diff(found["kernel_norms"]))
    assert np.all(found["baseline"][:, 0] < learner.baseline)
    with pytest.raises(ValueError, match="level must lie"):
        learner.conf_int(95)


@pytest.mark.parametrize("kind", [AutoHawkes, HawkesExpKern, lambda: HawkesSumExpKern([1.0, 5.0])])
@pytest.mark.slow
def test_every_learner_judges_held_out_events_in_one_step(kind):
    events = SignedHawkes(1.0, 0.5, 5.0).simulate(600, seed=0)
    early = events[0][events[0] <= 400]
    learner, n_late = kind().fit(early, end_times=400.0), len(events[0]) - len(early)
    late = learner.log_likelihood(events, since=400.0)
    assert late == pytest.approx(learner.log_likelihood(events) - learner.log_likelihood())
    assert learner.score(events, since=400.0) == pytest.approx(
        (late + events[0][-1] - 400) / n_late
    )
    assert learner.predict_events(events, since=400.0).log_likelihood.sum() == pytest.approx(late)
    result = learner.goodness_of_fit(events, since=400.0)
    assert (result.method, len(result.residuals[0])) == ("plain", n_late)


def test_it_has_the_other_learners_methods(events, learner):
    intensities, times = learner.estimated_intensity(events, 10.0)
    assert np.min(intensities) > 0 and len(times) == 70 + sum(map(len, events))
    expected = CHAIN.forecast(events, 5.0, 700.0).mean_counts
    assert learner.forecast(5.0).mean_counts == pytest.approx(expected, rel=0.2)
    assert learner.aic < -2 * learner._fit.poisson_log_likelihood and learner.aic < learner.bic
    assert len(learner.qq_plots().axes) == 3
    assert len(learner.plot_estimated_intensity(events, [0]).axes) == 3
    assert json.loads(json.dumps(learner.choices))["n_sources"] == 3
    assert clone(learner).n_nodes == 0 and repr(AutoHawkes(2)) == "AutoHawkes(n_threads=2)"
    [one] = AutoHawkes().fit_each([events[0][:150]])
    assert one.interaction_test(9).pvalue == 0.1
    assert one.goodness_of_fit(n_simulations=3).method == "bootstrap"


def test_a_pickle_opens_whole(learner):
    twin = pickle.loads(pickle.dumps(learner))
    assert twin.process == learner.process and str(twin.summary()) == str(learner.summary())
    assert b"core.auto" not in pickle.dumps(learner)
    stored, network = pickle.loads((FIXTURES / "auto_v2.pickle").read_bytes())
    assert stored.network().mask.tolist() == network.mask.tolist() and network.mask[1, 0]
    assert network.edges[0].size == pytest.approx(stored.network().edges[0].size, rel=0.01)


def test_a_fit_whose_bound_on_stability_fails_is_simulated_until_it_explodes():
    bursty = SignedHawkes([-60.0], [[[-9.0, 3.5]]], [2.0, 20.0], softness=20.0)
    assert bursty.spectral_radius() > 1 and 10 < len(bursty.simulate(100, seed=0)[0]) < 200
    with pytest.raises(ValueError, match="exploded before time"):
        bursty.replace(adjacency=[[[3.0, -0.1]]], baseline=[1.0]).simulate(1000, seed=0)


@pytest.mark.parametrize(
    "events", [[5.0], [[1.0], [2.0], [3.0]], np.arange(1.0, 200), [[0.0, 1, 2.5], [0.0, 0.3]]]
)
def test_degenerate_events_give_finite_answers(events):
    learner = AutoHawkes().fit(events)
    assert np.isfinite(learner.log_likelihood()) and "nan" not in str(learner.summary()).split()
    assert not np.isnan(learner.conf_int()["kernel_norms"]).any()
    assert learner.network().mask.any() == (len(events) > 100)


def test_what_is_wrong_is_said(monkeypatch, events):
    with pytest.raises(ValueError, match="no events to fit"):
        AutoHawkes().fit([[], []])
    with pytest.raises(ValueError, match="must fit data"):
        AutoHawkes().network()
    monkeypatch.setattr(receiver, "minimise", lambda design, start, *_: (start, False))
    with pytest.warns(ConvergenceWarning, match="node 0 has not converged"):
        assert not AutoHawkes().fit(events[0]).converged
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    with pytest.raises(MemoryError, match="would need about"):
        AutoHawkes().fit(np.arange(1e6))


@pytest.mark.slow
def test_it_predicts_real_bursty_units(real_data):
    units = read_events(real_data / "retina_high_light.txt", unit="s")
    assert bits_per_spike(AutoHawkes(), list(units)) > 0.18
    beats = read_events(real_data / "heartbeats_202.csv")
    assert bits_per_spike(AutoHawkes(), list(beats)) > 0.6  # its last step would give -0.6
