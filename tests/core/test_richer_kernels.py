"""Sums of exponentials, periodic baselines, power laws and kernels of the user's own."""

import json
import pickle

import numpy as np
import pytest
import tick.hawkes
import tick.plot
from hypothesis import given
from hypothesis import strategies as st
from naive import seeds
from numpy.testing import assert_allclose

from tick_inhib import (
    ConfoundingWarning,
    HawkesExpKern,
    HawkesPowerLawKern,
    HawkesSumExpKern,
    ModelHawkesSumExpKernLogLik,
    MonotoneKernel,
    PowerLaw,
    SignedHawkes,
    SimuHawkesSumExpKernels,
    goodness_of_fit,
)
from tick_inhib.streaming import DriftMonitor, OnlineIntensity

BURSTY = SignedHawkes([1.0], [[[0.9, -1.0]]], [2.0, 20.0])
DAILY = SignedHawkes([[0.3, 2.0, 5.0, 1.0]], [[-0.4]], 3.0, period_length=24)
POWER = SignedHawkes(3.0, -2.0, 2.0, kernel=PowerLaw(2.0))


def test_excitation_gives_ticks_loss_and_gradient():
    rng, decays = np.random.default_rng(0), np.array([5.0, 0.5, 2.0])
    events = SignedHawkes([1, 0.5], 0.2 * rng.random((2, 2, 3)), decays).simulate(500, seed=0)
    ours = ModelHawkesSumExpKernLogLik(decays).fit(events, 500.0)
    theirs, x = tick.hawkes.ModelHawkesSumExpKernLogLik(decays).fit(events, 500.0), rng.random(14)
    assert_allclose(ours.loss(x), theirs.loss(x), rtol=0, atol=1e-10)
    assert_allclose(ours.grad(x), theirs.grad(x), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "p",
    [
        SignedHawkes(1, [[[0.5]]], [2.0]),
        BURSTY,
        SignedHawkes(1, [[[0.5, -0.8, 0.3]]], [0.1, 2.0, 40.0]),
        SignedHawkes([1, 1], [[[0.4, -0.5], [0.2, 0]], [[-0.6, 0.3], [0, 0.2]]], [1.0, 15.0]),
    ],
)
def test_bic_finds_the_decays(p):
    events = p.simulate(max_jumps=12_000, seed=0)
    learner = HawkesSumExpKern().fit(events)
    low, high = learner.conf_int(0.999)["decays"].T
    assert (low < p.decays).all() and (p.decays < high).all() and (high < 8 * low).all()
    assert learner.log_likelihood() >= p.log_likelihood(events)
    slopes = learner.process.gradient(events)[-len(p.decays) :]
    assert np.abs(slopes * learner.standard_errors()["decays"]).max() < 0.05


def test_the_errors_of_shared_decays_invert_the_whole_information():
    p = SignedHawkes([1, 1], [[[0.4, -0.5], [0.2, 0]], [[-0.6, 0.3], [0, 0.2]]], [1.0, 15.0])
    events = p.simulate(max_jumps=5000, seed=0)
    learner = HawkesSumExpKern(n_decays=2).fit(events)
    expected = np.sqrt(np.linalg.inv(-learner.process.hessian(events)).diagonal())
    assert_allclose(np.concatenate(list(learner.standard_errors().values()), axis=None), expected)


def test_the_summary_tells_both_phases():
    text = str(HawkesSumExpKern([2, 20]).fit(BURSTY.simulate(2000, seed=0)).summary())
    assert "Events inhibit later events for 0.13" in text and "then excite until" in text


def test_a_matrix_of_decays():
    p = SignedHawkes([1, 1.5], [[0.4, -1.2], [0.5, -0.6]], [[9, 0.7], [0.5, 6]])
    assert_allclose(
        HawkesExpKern(p.decays).fit(p.simulate(20_000, seed=0)).adjacency, p.adjacency, atol=0.08
    )


@pytest.mark.slow
def test_a_daily_cycle_is_not_taken_for_excitation_or_drift():
    events = DAILY.simulate(24 * 200, seed=0)
    with pytest.warns(ConfoundingWarning, match="a cycle of period 24\\."):
        assert HawkesExpKern().fit(events).adjacency[0, 0] > 0.3
    learner = HawkesExpKern(n_baselines=4, period_length=24).fit(events)
    assert_allclose(learner.baseline, DAILY.baseline, rtol=0.15)
    assert learner.adjacency[0, 0] == pytest.approx(-0.4, abs=0.05)
    monitor = DriftMonitor.from_reference(events, process=learner.process, on_drift="refit")
    later = 24 * 200 + DAILY.simulate(24 * 100, seed=1)[0]
    assert len(monitor.update_many(later)) <= 1
    busier = DAILY.replace(baseline=2 * DAILY.baseline).simulate(24 * 100, seed=2)[0]
    assert 1 <= len(monitor.update_many(24 * 300 + busier)) <= 2
    assert_allclose(monitor.process.baseline, 2 * DAILY.baseline, rtol=0.5)


def test_ticks_periodic_usage():
    baseline, decays = np.array([[0.3, 0.5, 0.9], [0.8, 0.2, 0.4]]), [0.5, 2.0]
    simulator = SimuHawkesSumExpKernels(
        np.full((2, 2, 2), 0.1), decays, baseline, 20_000, 30, seed=0, verbose=False
    )
    simulator.simulate()
    arguments = {"n_baselines": 3, "period_length": 30.0}
    learner = HawkesSumExpKern(decays, **arguments).fit(simulator.timestamps)
    assert_allclose(learner.baseline, baseline, atol=0.06)
    ours = HawkesSumExpKern(decays, C=1e3, gofit="least-squares", positive=True, **arguments)
    theirs = tick.hawkes.HawkesSumExpKern(decays, solver="bfgs", tol=1e-12, **arguments)
    assert_allclose(*(each.fit(simulator.timestamps).coeffs for each in (ours, theirs)), atol=1e-4)
    figure = tick.plot.plot_hawkes_baseline_and_kernels(learner, hawkes=simulator, show=False)
    assert set(figure.axes[0].lines[1].get_ydata()) == {0.3, 0.5, 0.9}
    assert [
        n for n in dir(theirs) if n[0] != "_" and hasattr(theirs, n) and not hasattr(learner, n)
    ] == []


@given(st.floats(1.05, 100), seeds)
def test_a_power_laws_exponentials_add_up_to_it(exponent, seed):
    shape, ages = (
        PowerLaw(exponent),
        np.append(0, 10 ** np.random.default_rng(seed).uniform(-4, 12, 30)),
    )
    areas, decays = shape.exponentials()
    assert_allclose(
        np.exp(-np.outer(ages, decays)) @ (areas * decays),
        shape.values(ages),
        rtol=0,
        atol=1e-13 * exponent,
    )


@pytest.mark.parametrize(("weight", "exponent"), [(-2.0, 2.0), (0.7, 1.3), (-30.0, 1.1)])
def test_a_power_law_agrees_with_direct_sums(weight, exponent):
    fast = SignedHawkes(3.0, weight, 2.0, kernel=(shape := PowerLaw(exponent)))
    direct = fast.replace(kernel=MonotoneKernel(shape.values))
    events = fast.simulate(max_jumps=150, seed=0)
    for method in ("log_likelihood", "restart_times", "residuals"):
        assert_allclose(
            getattr(fast, method)(events), getattr(direct, method)(events), rtol=0, atol=1e-9
        )
    assert_allclose(
        OnlineIntensity(fast).update_many(events[0]), direct.residuals(events)[0], atol=1e-9
    )


@pytest.mark.parametrize("weight", [-1.4, 0.5])
def test_an_exponential_given_as_a_function_is_the_exponential(weight):
    closed = SignedHawkes(2.85, weight, 1.8)
    own = SignedHawkes(2.85, 1, 1, kernel=MonotoneKernel(lambda t: weight * 1.8 * np.exp(-1.8 * t)))
    events = own.simulate(max_jumps=600, seed=0)
    assert goodness_of_fit(closed, events).pvalue > 0.01
    events, t = np.append(events[0][:50], events[0][[3, 20]]), np.linspace(0, 60, 41)
    for method in ("underlying_intensity", "compensator"):
        assert_allclose(
            getattr(own, method)(events, t), getattr(closed, method)(events, t), atol=1e-9
        )
    assert_allclose(own.restart_times(events), closed.restart_times(events), atol=1e-9)
    assert own.log_likelihood(events, 99) == pytest.approx(
        closed.log_likelihood(events, 99), abs=1e-9
    )
    assert own.kernel_norms() == pytest.approx(weight)


def test_the_limits_of_a_kernel_of_ones_own(tmp_path):
    own = SignedHawkes(1, 1, 1, kernel=MonotoneKernel(lambda t: -np.exp(-t)))
    with pytest.raises(ValueError, match="limited to 10,000 events"):
        own.log_likelihood(np.arange(1.0, 20_000))
    with pytest.raises(ValueError, match="is code"):
        own.save(tmp_path / "m.json")
    with pytest.raises(ValueError, match="monotone"):
        MonotoneKernel(lambda t: t * np.exp(-t))


@pytest.mark.slow
def test_the_power_law_learner(tmp_path):
    events = POWER.simulate(max_jumps=1000, seed=0)
    learner = HawkesPowerLawKern().fit(events)
    assert learner.log_likelihood() == pytest.approx(learner.process.log_likelihood(events))
    assert learner.log_likelihood() >= POWER.log_likelihood(events)
    for name, truth in (("baseline", 3), ("adjacency", -2), ("decays", 2), ("exponent", 2)):
        low, high = learner.conf_int(0.999)[name].ravel()
        assert low < truth < high < np.inf
    learner.process.save(tmp_path / "m.json")
    assert SignedHawkes.load(tmp_path / "m.json") == pickle.loads(pickle.dumps(learner)).process


@pytest.mark.parametrize(
    ("p", "flags"),
    [
        (BURSTY, "--kernel sum"),
        (BURSTY, "--decay 2 --decay 20"),
        (DAILY, "--n-baselines 4 --period-length 24"),
        (POWER, "--exponent 2 --decay 2"),
    ],
)
@pytest.mark.slow
def test_each_reaches_the_command_line(cli, p, flags):
    np.savetxt("e.txt", p.simulate(max_jumps=1500, seed=0)[0])
    assert cli("fit", "e.txt", *flags.split(), "--save", "m.json", "--plot", "p.png")[0] == 0
    fitted = SignedHawkes.load("m.json")
    assert (fitted.kernel, fitted.period_length) == (p.kernel, p.period_length)
    assert_allclose(fitted.adjacency, p.adjacency, rtol=0.35)
    assert json.loads(cli("check", "e.txt", "--model", "m.json", "--json")[1])["pvalue"] > 0.05
    assert "1,500 events, 0 alarm" in cli("monitor", "e.txt", "--model", "m.json")[2]


@pytest.mark.parametrize("exponent", [1.0001, 100])
@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
def test_a_power_law_at_either_end_of_its_range_has_a_summary(exponent):
    learner = HawkesPowerLawKern(0.02, exponent).fit(SignedHawkes(1, 0.5, 2).simulate(300, seed=0))
    errors = learner.standard_errors()
    assert errors["exponent"] == 0 and 0 < errors["adjacency"] < np.inf
    assert "fixed" in str(learner.summary())
