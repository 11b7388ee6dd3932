"""Sequences that are timed from their first event, and `condition_on_first`."""

import json

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from tick_inhib import (
    DataWarning,
    HawkesExpKern,
    HawkesPowerLawKern,
    HawkesSumExpKern,
    SignedHawkes,
)
from tick_inhib.core.data.events import as_events
from tick_inhib.core.data.windows import condition_on_first
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.objective import Receiver


def from_first(p, n_runs, seed=0):
    """Sequences that open with an event of node 0, and are then watched for 10."""
    rng, runs = np.random.default_rng(seed), []
    for _ in range(n_runs):
        first = [np.zeros(1)] + [np.empty(0)] * (p.n_nodes - 1)
        sampler = p.evaluator.sampler(rng, 0.0)
        sampler.replay(first, 0.0)
        times, nodes = sampler.run(10, None)
        runs.append([np.append(own, times[nodes == i]) for i, own in enumerate(first)])
    return runs


@pytest.fixture(scope="module")
def runs():
    return from_first(SignedHawkes(0.2, 0.5, 1), 2000)


def test_the_bias_is_warned_of_and_conditioning_removes_it(runs):
    with pytest.warns(DataWarning, match="2,000 of 2,000 .* condition_on_first=True"):
        assert HawkesExpKern().fit(runs, end_times=10).baseline > 0.35
    learner = HawkesExpKern().fit(runs, end_times=10, condition_on_first=True)
    for name, truth in (("baseline", 0.2), ("adjacency", 0.5), ("decays", 1)):
        low, high = learner.conf_int()[name].ravel()
        assert low < truth < high < 1.3 * low


@given(naive.processes(), naive.seeds)
def test_the_likelihood_and_its_derivatives_lack_the_first_term_alone(p, seed):
    events = p.simulate(max_jumps=25, seed=seed)
    start, node = min((times[0], i) for i, times in enumerate(events) if len(times))
    data = condition_on_first(as_events(events))
    expected = naive.log_likelihood(p, events, data.ends[0], start) - np.log(
        naive.baseline(p, node, start)
    )
    assert p.log_likelihood(data) == pytest.approx(expected, abs=1e-8)
    layout = Layout(p.n_nodes, p.parameters.kernel, p.parameters.baseline)
    coeffs, total = np.append(p.baseline, p.adjacency), 0.0
    for i in range(p.n_nodes):
        receiver = Receiver(Likelihood(data, layout), i)
        receiver.set_decays(layout.kernel.decays_of(i, p.decays))
        total -= receiver.evaluate(coeffs[layout.index(i)])[0]
    assert total == pytest.approx(expected, abs=1e-8)
    gradient = p.gradient(events, start_times=start)
    gradient[np.flatnonzero(coeffs == naive.baseline(p, node, start))] -= 1 / naive.baseline(
        p, node, start
    )
    assert_allclose(p.gradient(data), gradient, rtol=1e-7, atol=1e-7)


def test_each_clock_starts_at_its_own_first_event(runs):
    shifts = np.arange(300) * 7.0
    shifted = [[times + shift] for (times,), shift in zip(runs, shifts, strict=False)]
    moved = HawkesExpKern(1).fit(
        [*shifted, [[]]], end_times=[*shifts + 10, 5], condition_on_first=True
    )
    plain = HawkesExpKern(1).fit(runs[:300], end_times=10, condition_on_first=True)
    assert_allclose(moved.coeffs, plain.coeffs, rtol=1e-6)


def test_cascades_need_no_baseline():
    cascades = from_first(SignedHawkes([0, 0], [[0, 0], [2, 0.4]], 1), 500)
    learner = HawkesExpKern(1, positive=True).fit(cascades, end_times=10, condition_on_first=True)
    assert_allclose(learner.coeffs, [0, 0, 0, 0, 2, 0.4], atol=0.1)
    assert np.isfinite(learner.log_likelihood(cascades[:50], 10))


def test_later_events_and_the_bootstrap_are_conditioned_too(runs):
    learner = HawkesExpKern(1).fit(runs[:300], end_times=10, condition_on_first=True)
    assert learner.log_likelihood(runs[:300], 10) == pytest.approx(learner.log_likelihood())
    held_out = learner.goodness_of_fit(runs[300:600], 10)
    assert len(held_out.residuals[0]) == sum(len(times) - 1 for (times,) in runs[300:600])
    assert min(held_out.pvalue, learner.goodness_of_fit(n_simulations=19).pvalue) > 0.05
    assert learner.interaction_test(19).pvalue == 0.05


@pytest.mark.filterwarnings("ignore::tick_inhib.ConvergenceWarning")
@pytest.mark.parametrize(
    "learner",
    [
        HawkesSumExpKern([1.0, 10.0]),
        HawkesPowerLawKern(0.1, 10),
        HawkesExpKern(1, solver="svrg", random_state=0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("weight", [0.5, -0.5])
def test_every_learner_conditions(learner, weight):
    learner.fit(from_first(SignedHawkes(1, weight, 1), 200), end_times=10, condition_on_first=True)
    assert_allclose([learner.baseline[0], learner.get_kernel_norms()[0, 0]], [1, weight], atol=0.15)
    assert learner.log_likelihood() == pytest.approx(learner.goodness_of_fit().log_likelihood)


def test_what_cannot_be_conditioned_is_refused(runs):
    with pytest.raises(ValueError, match="least squares cannot"):
        HawkesExpKern(1, "least-squares").fit(runs[:50], end_times=10, condition_on_first=True)
    with pytest.raises(ValueError, match="no events to fit after the first"):
        HawkesExpKern().fit([[[1.0]], [[2.0]]], end_times=10, condition_on_first=True)


def test_it_reaches_the_command_line(cli, runs):
    rows = [(r, t) for r, (times,) in enumerate(runs) for t in times]
    pd.DataFrame(rows, columns=["trial", "time"]).to_csv("e.csv", index=False)
    assert "--condition-on-first" in cli("fit", "e.csv", "--end", 10)[2]
    common = "e.csv", "--end", 10, "--condition-on-first", "--json"
    fitted = json.loads(cli("fit", *common, "--save", "m.json")[1])
    assert fitted["baseline"] == pytest.approx([0.2], abs=0.02) and not fitted["warnings"]
    checked = json.loads(cli("check", *common, "--model", "m.json")[1])
    assert checked["log_likelihood"] == pytest.approx(fitted["log_likelihood"])
