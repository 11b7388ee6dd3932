"""What is computed after a fit has the fit's settings, and the shapes of its parameters."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tick_inhib import (
    AutoHawkes,
    HawkesExpKern,
    HawkesPowerLawKern,
    HawkesSumExpKern,
    SignedHawkes,
    read_events,
)
from tick_inhib.diagnostics import bootstrap

STIMULUS = SignedHawkes([[1.0, 40.0, 1.0]], [[0.0]], 1.0, step_times=[100, 103])
TWO = SignedHawkes([1.0, 1.0], [[0.3, 0.0], [0.4, -0.3]], 5.0).simulate(300, seed=0)


@pytest.fixture
def refits(monkeypatch):
    """The fits that a bootstrap makes."""
    made, replicate = [], bootstrap._replicate

    def spy(statistic, *others):
        return replicate(lambda fit: made.append(fit) or statistic(fit), *others)

    monkeypatch.setattr(bootstrap, "_replicate", spy)
    return made


@pytest.mark.parametrize(
    "copy", [lambda x: x, lambda x: pickle.loads(pickle.dumps(x))], ids=["", "pickled"]
)
@pytest.mark.parametrize("steps", [{"step_times": [100, 103]}, {"n_steps": 1}], ids=str)
def test_an_automatic_bootstrap_keeps_the_steps(refits, steps, copy):
    truth = STIMULUS if "step_times" in steps else SignedHawkes(1, 0, 1)
    learner = copy(AutoHawkes(**steps).fit(truth.simulate(200, seed=0), 200))
    learner.interaction_test(2)
    learner.goodness_of_fit(n_simulations=2)
    assert [fit.steps for fit in refits] == [learner.process.parameters.baseline] * 4
    assert_allclose([fit.process.kernel_norms() for fit in refits], 0, atol=0.2)


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
def test_a_bootstrap_keeps_the_unit_the_clock_and_the_limits(refits):
    events = read_events(np.round(1000 * TWO[0], -2), unit="ms")
    HawkesExpKern(positive=True, C=50.0, n_steps=3).fit(events).interaction_test(3)
    assert {(fit.data.time_unit, fit.data.clock_step) for fit in refits} == {("s", 0.1)}
    assert all(fit.settings.penalised for fit in refits)
    assert all(fit.process.adjacency >= 0 for fit in refits)
    assert {fit.process.baseline.size for fit in refits} == {3}


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
@pytest.mark.parametrize(
    ("learner", "n_nodes"),
    [
        (AutoHawkes(), 1),
        (AutoHawkes(n_steps=3), 2),
        (HawkesExpKern(), 2),
        (HawkesExpKern([[5.0, 1.0], [2.0, 3.0]]), 2),
        (HawkesExpKern("shared", n_steps=2), 2),
        (HawkesSumExpKern([1.0, 5.0], n_baselines=2, period_length=9), 2),
        pytest.param(HawkesPowerLawKern(), 1, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_each_error_and_interval_has_the_shape_of_what_it_names(learner, n_nodes):
    errors, intervals = learner.fit(TWO[:n_nodes]).standard_errors(), learner.conf_int()
    assert errors.keys() == intervals.keys()
    for name in errors:
        value = learner.get_kernel_norms() if name == "kernel_norms" else getattr(learner, name)
        assert errors[name].shape == np.shape(value)
        assert intervals[name].shape == (*np.shape(value), 2)
        assert np.all(intervals[name][..., 0] <= value)
        assert np.all(value <= intervals[name][..., 1])
