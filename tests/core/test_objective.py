"""The tuned per-receiver likelihood against the plain sweep, which is tested against the maths."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tick_inhib import SignedHawkes
from tick_inhib.core.data.events import as_events
from tick_inhib.core.likelihood.design import Likelihood
from tick_inhib.core.likelihood.layout import Layout
from tick_inhib.core.likelihood.objective import Receiver
from tick_inhib.core.optimize.active_set import Limits, StepBuffers, find_target


def evaluate(p, data):
    layout = Layout(p.n_nodes, p.parameters.kernel, p.parameters.baseline)
    coeffs, likelihood = np.append(p.baseline, p.adjacency), Likelihood(data, layout)
    total, gradient, hessian = 0.0, np.zeros(len(coeffs)), np.zeros((len(coeffs), len(coeffs)))
    for node in range(p.n_nodes):
        receiver, index = Receiver(likelihood, node), layout.index(node)
        receiver.set_decays(layout.kernel.decays_of(node, p.decays))
        value, gradient[index], hessian[np.ix_(index, index)] = receiver.evaluate(coeffs[index], 2)
        total += value
    return total, gradient, hessian


def check(p, data):
    value, gradient, hessian = evaluate(p, data)
    size = len(gradient)
    assert_allclose(-value, p.log_likelihood(data), rtol=1e-11)
    assert_allclose(-gradient, p.gradient(data)[:size], rtol=1e-8, atol=1e-8)
    assert_allclose(-hessian, p.hessian(data)[:size, :size], rtol=1e-7, atol=1e-7)


@given(naive.processes(), naive.seeds, st.sampled_from([1, 30, 511, 1500]), st.integers(1, 3))
def test_value_and_derivatives(p, seed, size, n_runs):
    runs = [p.simulate(max_jumps=size, seed=seed + r) for r in range(n_runs)]
    ends = [max(np.concatenate(nodes)) + 0.1 * r for r, nodes in enumerate(runs)]
    check(p, as_events([*runs, [[]] * p.n_nodes], [*ends, 2.0]))


@given(naive.processes(), naive.seeds)
def test_many_short_realizations_share_blocks(p, seed):
    runs = [p.simulate(max_jumps=1 + r % 7, seed=seed + r) for r in range(120)]
    check(p, as_events(runs, [max(np.concatenate(nodes)) + 0.05 for nodes in runs]))


@pytest.mark.parametrize("n_nodes", [1, 3])
def test_ties_do_not_act_on_each_other(n_nodes):
    rng = np.random.default_rng(0)
    events = [np.append(rng.integers(0, 300, 700), np.full(1200, 150)) for _ in range(n_nodes)]
    p = SignedHawkes(np.full(n_nodes, 2.0), rng.uniform(-0.1, 0.1, (n_nodes, n_nodes)) - 0.05, 9.0)
    check(p, as_events(events, 301))


@pytest.mark.parametrize("n_nodes", [1, 2])
@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_extreme_units_neither_overflow_nor_underflow(n_nodes, unit):
    p = SignedHawkes(np.full(n_nodes, 2.0), -np.ones((n_nodes, n_nodes)), 2.0)
    events = p.simulate(max_jumps=3000, seed=0)
    scaled = p.replace(baseline=p.baseline / unit, decays=p.decays / unit)
    value = evaluate(scaled, as_events([times * unit for times in events]))[0]
    assert_allclose(-value + 3000 * np.log(unit), p.log_likelihood(events), rtol=1e-10)


@given(naive.seeds, st.integers(1, 14), st.integers(0, 4))
def test_the_step_minimises_the_penalised_quadratic(seed, n_coupled, n_pieces):
    size = n_coupled + n_pieces
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(2 * size + 2, size)), 2 * rng.normal(size=size)
    root[:, n_coupled:] *= np.arange(len(root))[:, None] % max(n_pieces, 1) == np.arange(n_pieces)
    hessian, lower = root.T @ root, rng.choice([-np.inf, -0.5, 0.0], size)
    limits = Limits(*rng.choice([0.0, 1.0], (2, size)), lower, rng.choice([np.inf, 0.0, 1.0], size))
    x = np.clip(rng.normal(size=size) * rng.integers(0, 2, size), limits.lower, limits.upper)

    def cost(y, size_of_y):
        smooth = gradient @ (y - x) + (y - x) @ hessian @ (y - x) / 2 + limits.ridge @ y**2 / 2
        return smooth + limits.lasso @ size_of_y

    bounds = [(0, high) for high in np.append(limits.upper, -limits.lower)]
    best = minimize(
        lambda z: cost(z[:size] - z[size:], z[:size] + z[size:]), np.zeros(2 * size), bounds=bounds
    )
    work = StepBuffers.allocate(size, n_coupled)
    find_target(x, gradient, np.tril(hessian), limits, 1e15, work)
    assert (limits.lower <= work.target).all() and (work.target <= limits.upper).all()
    assert cost(work.target, np.abs(work.target)) <= best.fun + 1e-9
