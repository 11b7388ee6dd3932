"""What later models build on: a baseline's features, tasks that pickle, and refits."""

import functools
import pickle
from dataclasses import dataclass, replace

import joblib
import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tick_inhib import HawkesExpKern, PowerLaw, SignedHawkes
from tick_inhib.core.auto import baselines, rounds
from tick_inhib.core.auto.designs import Designs
from tick_inhib.core.data.events import as_events
from tick_inhib.core.fitting import Settings
from tick_inhib.core.fitting.fitter import Fitter
from tick_inhib.core.intensity.derivatives import total_derivatives
from tick_inhib.core.intensity.evaluator import Evaluator
from tick_inhib.core.kernels.baseline import Baseline, StepBaseline, as_baseline
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.objective import Receiver

STEPS = tuple(np.arange(1.0, 40))
COLUMNS = np.column_stack([np.ones(40), np.random.default_rng(0).uniform(-1, 1, 40)])
TWO = SignedHawkes([1.0, 1.0], [[0.3, 0.0], [0.4, -0.6]], 5.0)


@dataclass(frozen=True)
class WithCovariate(StepBaseline):
    features = COLUMNS


FORM = WithCovariate(40, None, STEPS)


@pytest.mark.parametrize(
    "p",
    [
        TWO,
        SignedHawkes([1.0], [[[0.5, -0.9]]], [1.0, 9.0]),
        pytest.param(
            SignedHawkes([1.0], [[-0.9]], 4.0, kernel=PowerLaw(2)), marks=pytest.mark.slow
        ),
    ],
    ids=["one decay", "sum", "power law"],
)
def test_the_exact_likelihood_takes_the_features_of_a_baseline(p):
    rates = np.array([[2.0, 0.7], [1.5, -0.4]])[: p.n_nodes]
    stepped = p.replace(baseline=rates @ COLUMNS.T, step_times=STEPS)
    data = as_events(stepped.simulate(40, seed=0), 40)
    parameters = replace(p.parameters, baseline=FORM, rates=rates)
    layout, coeffs = Layout(p.n_nodes, parameters.kernel, FORM), np.append(rates, p.adjacency)

    def loss(x):
        own, adjacency = layout.split(x)
        return -stepped.replace(baseline=own @ COLUMNS.T, adjacency=adjacency).log_likelihood(data)

    assert Evaluator(parameters).log_likelihood(data) == pytest.approx(-loss(coeffs))
    receiver, index = Receiver(Likelihood(data, layout), p.n_nodes - 1), layout.index(p.n_nodes - 1)
    receiver.set_decays(np.atleast_1d(p.decays))
    _, gradient, hessian = receiver.evaluate(coeffs[index], 2)
    assert_allclose(gradient, naive.differences(loss, coeffs)[index], atol=1e-5)
    bends = naive.differences(lambda x: receiver.evaluate(x, 2)[1], coeffs[index])
    assert_allclose(hessian, bends, rtol=1e-3, atol=1e-3)
    if p.kernel is None:
        block = total_derivatives(data, parameters)
        assert_allclose(-block.gradient[index], gradient, atol=1e-8)
        assert_allclose(-block.hessian[np.ix_(index, index)], hessian, atol=1e-7)


def test_the_soft_likelihood_takes_the_features_of_a_baseline():
    data, decays = as_events(TWO.simulate(40, seed=0), 40), np.array([0.5, 3.0])
    own, stepped = (
        Designs(data, decays, form).of(1, np.arange(2))
        for form in (FORM, as_baseline(40, None, STEPS))
    )
    matrix = np.block([[np.eye(4), np.zeros((4, 2))], [np.zeros((40, 4)), COLUMNS]])
    coeffs = np.array([0.1, -0.2, 0.3, -0.5, 0.4, -0.9])
    found, expected = own.information(coeffs), stepped.information(matrix @ coeffs)
    assert found[0] == pytest.approx(expected[0])
    assert_allclose(found[1], expected[1] @ matrix)
    assert_allclose(found[2], matrix.T @ expected[2] @ matrix)
    assert_allclose(own.event_features, stepped.event_features @ matrix)


@pytest.mark.slow
def test_a_pickled_task_gives_the_same_result_in_another_process():
    data = as_events(TWO.simulate(400, seed=0))
    designs = Designs(data, np.array([0.5, 3.0]), Baseline(), refinement=2.0)
    receiver = rounds.Rounds(designs, baselines.CONSTANT, 1, None).receivers[1]
    tasks = [
        (Fitter(data, Settings(), None, lambda share: None).fit_receiver, 1),
        (Fitter(data, Settings(5.0)).fit_receiver, 1),
        (Fitter(data, Settings(5.0)).solve_at, (1, np.array([2.0]), None, 1e-5)),
        (
            functools.partial(rounds.fit_receiver, designs, 1e-3),
            receiver.with_sources(np.arange(2)),
        ),
    ]
    sent = [joblib.delayed(task)(item) for task, item in pickle.loads(pickle.dumps(tasks))]
    there, here = joblib.Parallel(2)(sent), [task(item) for task, item in tasks]
    searched, given, solved, (soft, assessment) = there
    assert_array_equal(searched.solution.coeffs, here[0].solution.coeffs)
    assert_array_equal(given.solution.coeffs, here[1].solution.coeffs)
    assert_array_equal(solved.coeffs, here[2].coeffs)
    assert_array_equal(soft.flat, here[3][0].flat)
    assert assessment.log_evidence == here[3][1].log_evidence


def test_a_stored_fit_refits_with_its_own_settings():
    first, second = (TWO.simulate(300, seed=seed) for seed in range(2))
    learner = HawkesExpKern(5.0, positive=True, n_baselines=2, period_length=9)
    again = pickle.loads(pickle.dumps(learner.fit(first)))._result().refit(as_events(second))
    assert again.process == learner.fit(second).process


def test_a_fit_by_another_objective_is_not_refitted():
    learner = HawkesExpKern(5.0, "least-squares").fit(TWO.simulate(300, seed=0))
    with pytest.raises(ValueError, match=r"needs a fit by the exact likelihood.*least squares"):
        learner.interaction_test(2)
