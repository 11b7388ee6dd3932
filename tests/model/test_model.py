"""The likelihood model in tick's hands."""

import pickle
from unittest import mock

import naive
import numpy as np
import pytest
import tick.hawkes
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tick.prox import (
    ProxElasticNet,
    ProxL1,
    ProxL1w,
    ProxL2Sq,
    ProxNuclear,
    ProxPositive,
    ProxTV,
    ProxZero,
)
from tick.solver import AGD, BFGS, GD

from tick_inhib import ModelHawkesExpKernLogLik, Newton, SignedHawkes
from tick_inhib.core.likelihood.clipping import together
from tick_inhib.model import terms

ONE = SignedHawkes(2.85, -2.5 / 1.8, 1.8)
TWO = SignedHawkes([1, 2], [[-1.0, 0.6], [0.3, -0.2]], 1.8)


@pytest.mark.parametrize("n_nodes", [1, 4])
def test_excitation_gives_ticks_loss_and_derivatives(n_nodes):
    rng = np.random.default_rng(0)
    p = SignedHawkes(rng.random(n_nodes), 0.8 * rng.random((n_nodes, n_nodes)) / n_nodes, 2.0)
    events, ends = [p.simulate(500, seed=seed) for seed in range(2)], np.array([500.0, 510.0])
    ours = ModelHawkesExpKernLogLik(2.0).fit(events, ends)
    theirs = tick.hawkes.ModelHawkesExpKernLogLik(2.0).fit(events, ends)
    x = rng.random(ours.n_coeffs)
    assert_allclose(ours.loss(x), theirs.loss(x), rtol=0, atol=1e-10)
    assert_allclose(ours.grad(x), theirs.grad(x), rtol=0, atol=1e-10)
    assert_allclose(ours.hessian(x).toarray(), theirs.hessian(x).toarray(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("p", [ONE, TWO])
@pytest.mark.parametrize(
    ("solver", "prox"),
    [
        (GD, ProxZero()),
        (AGD, ProxZero()),
        (GD, ProxPositive()),
        (AGD, ProxPositive((0, 1))),
        (BFGS, ProxL2Sq(0.0)),
        (BFGS, ProxL2Sq(0.01)),
    ],
)
def test_ticks_solvers_reach_newtons_optimum_from_zero(p, solver, prox):
    model = ModelHawkesExpKernLogLik(1.8).fit(p.simulate(max_jumps=1000, seed=0))
    best = Newton(verbose=False).set_model(model).set_prox(prox).solve()
    found = solver(tol=1e-14, max_iter=3000, verbose=False).set_model(model).set_prox(prox).solve()
    assert_allclose(found, best, atol=1e-3)


@pytest.mark.parametrize(
    "prox",
    [
        ProxL1(0.03),
        ProxL1(0.01, (2, 6), positive=True),
        ProxL1w(0.02, np.arange(6.0)),
        ProxL2Sq(0.05),
        ProxElasticNet(0.03, 0.5),
        ProxNuclear(0.05, n_rows=2, range=(2, 6)),
        ProxTV(0.02, (2, 6)),
    ],
    ids=lambda prox: prox.name,
)
def test_newton_stops_where_a_proximal_step_goes_nowhere(prox):
    model = ModelHawkesExpKernLogLik(1.8).fit(TWO.simulate(max_jumps=1000, seed=0))
    best = Newton(verbose=False).set_model(model).set_prox(prox).solve()
    assert_allclose(prox.call(best - 0.1 * model.grad(best), 0.1), best, atol=1e-6)
    theirs = AGD(0.2, 1e-14, 3000, linesearch=False, verbose=False).set_model(model).set_prox(prox)
    assert_allclose(theirs.solve(np.append([1, 1], np.zeros(4))), best, atol=1e-3)


@pytest.mark.parametrize("x", [[0.0, 0.0], [-1.0, 0.5], [1.0, -30.0]])
def test_the_loss_stays_finite_and_high_where_the_likelihood_is_zero(x):
    model, x = ModelHawkesExpKernLogLik(1.8).fit(ONE.simulate(max_jumps=100, seed=0)), np.array(x)
    assert model.loss(np.array([2.85, -1.38])) < model.loss(x) < np.inf
    if x.all():
        assert_allclose(model.grad(x), naive.differences(model.loss, x), rtol=1e-5)


def test_newton_estimates_the_decay_and_keeps_a_history(capsys):
    events = TWO.simulate(max_jumps=5000, seed=0)
    model = ModelHawkesExpKernLogLik("shared").fit(events)
    with pytest.raises(ValueError, match="decay is not known"):
        model.loss(np.ones(6))
    solver = Newton(print_every=1).set_model(model)
    best = solver.solve()
    assert model.decay == pytest.approx(1.8, rel=0.1)
    assert solver.get_history("obj")[-1] == pytest.approx(model.loss(best), abs=1e-9)
    assert (np.diff(solver.get_history("obj")) <= 0).all()
    assert "n_iter" in capsys.readouterr().out
    assert pickle.loads(pickle.dumps(model)).loss(best) == model.loss(best)


def test_threads_do_not_change_the_loss():
    events, x = TWO.simulate(500, seed=0), np.append(TWO.baseline, TWO.adjacency)
    losses = [ModelHawkesExpKernLogLik(1.8, n).fit(events, 500).loss(x) for n in (1, 2)]
    expected = -(TWO.log_likelihood(events, 500) + 1000) / sum(map(len, events))
    assert losses[0] == losses[1] == pytest.approx(expected)


@given(naive.seeds, st.sampled_from([7, 20]), st.sampled_from([0.02, 2.0, 500.0]))
def test_receivers_in_one_pass_give_what_each_gives_alone(seed, n_nodes, decay):
    rng = np.random.default_rng(seed)
    ends = rng.uniform(5, 40, 3)
    events = [
        [np.sort(rng.uniform(0, end, rng.integers(60)).round(2)) for _ in range(n_nodes)]
        for end in ends
    ]
    model = ModelHawkesExpKernLogLik(decay).fit(events, ends + 0.01)
    x = np.append(rng.uniform(-0.1, 2, n_nodes), rng.uniform(-1, 0.5, n_nodes**2))
    with mock.patch.object(terms, "evaluate_together", wraps=terms.evaluate_together) as joint:
        value, gradient = model.loss_and_grad(x)
    assume(joint.called)
    with mock.patch.object(together, "FEWEST", n_nodes + 1):
        expected, slopes = model.loss_and_grad(x)
    assert_allclose(value, expected, rtol=1e-10)
    assert_allclose(gradient, slopes, rtol=1e-9, atol=1e-10 * np.abs(slopes).max())


def test_the_loss_of_receivers_in_one_pass_is_the_naive_one():
    p = SignedHawkes(np.ones(6), -0.1 - np.eye(6), 1.5)
    events = p.simulate(20, seed=0)
    model, count = ModelHawkesExpKernLogLik(1.5).fit(events, 20), sum(map(len, events))
    expected = -(naive.log_likelihood(p, events, 20) + 6 * 20) / count
    assert_allclose(model.loss(np.append(p.baseline, p.adjacency)), expected, rtol=1e-7)
