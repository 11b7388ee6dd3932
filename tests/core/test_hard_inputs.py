"""Sparse, ill-conditioned and endless fits reach their minimum, and in few steps."""

import _thread
import signal
import time
import warnings
from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

from tick_inhib import HawkesExpKern, HawkesSumExpKern, IdentifiabilityWarning, SignedHawkes
from tick_inhib.core.data import events as event_data
from tick_inhib.core.data import ties
from tick_inhib.core.data.events import as_events
from tick_inhib.core.fitting import Settings, fit
from tick_inhib.core.fitting.fitter import Fitter
from tick_inhib.core.intensity import derivatives, zero_crossings
from tick_inhib.core.kernels.exponential import SumOfExponentials
from tick_inhib.core.likelihood.design import NEARBY, STEERING
from tick_inhib.core.likelihood.gram import padded
from tick_inhib.core.optimize import active_set
from tick_inhib.core.optimize.active_set import Limits, StepBuffers, find_target
from tick_inhib.core.optimize.newton import MAX_INHIBITION
from tick_inhib.core.util import progress

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")]


def poisson(counts, end, seed=0):
    rng = np.random.default_rng(seed)
    return [np.sort(rng.uniform(0, end, count)) for count in counts]


def steps(learner):
    return max(len(node.path) for node in learner._result().nodes)


def receiver_of(events, decay, node=0):
    receiver = Fitter(as_events(events), Settings(decay)).solver(node).receiver
    receiver.set_decays(np.array([decay]))
    return receiver


def smoothed(design, coeffs, width, order=1):
    gradient, hessian = np.empty(len(coeffs)), np.zeros((padded(len(coeffs)),) * 2)
    return *design.evaluate_smoothed(coeffs, gradient, hessian, order, width), gradient, hessian


@given(naive.seeds, st.sampled_from([1e-3, 0.3, 300.0]), st.sampled_from([0.01, 1.0]))
def test_smoothing_encloses_the_objective_and_has_its_own_gradient(seed, decay, width):
    events = poisson([3, 200, 200], 50, seed)
    design, rng = receiver_of(events, decay).design, np.random.default_rng(seed)
    coeffs = np.append(0.0, rng.normal(size=2) * [1, 0] + [0, -1])
    lowest = (coeffs @ design.pages[0][:, :3]).min()
    coeffs = np.append(coeffs, max(0.1 - lowest, 0.1))
    value, excess, gradient, _ = smoothed(design, coeffs, width)
    assert value - excess - 1e-9 <= smoothed(design, coeffs, 0.0)[0] <= value + 1e-9
    slopes = naive.differences(lambda x: smoothed(design, x, width)[0], coeffs, 1e-6)
    assert_allclose(gradient, slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("n_nodes", "decay"), [(40, 0.5), (12, 0.002)])
def test_a_minimum_on_kinks_is_reached(n_nodes, decay):
    """A lower bound from duality proves it: no clipping pattern can do better than the best one."""
    events = poisson([25] + [60] * (n_nodes - 1), 300)
    found = Fitter(as_events(events), Settings(decay)).fit_receiver(0)
    assert found.solution.converged and len(found.path) < 45
    receiver = receiver_of(events, decay)
    x, bounds = found.solution.coeffs * receiver.scale, [(None, None)] * n_nodes + [(0, None)]
    exact = smoothed(receiver.design, x, 0.0)[0]
    assert_allclose(exact + receiver.offset, found.solution.objective, rtol=1e-12)

    def objective(x):
        value, _, gradient, _ = smoothed(receiver.design, x, 1e-3)
        return (value, gradient) if np.isfinite(value) else (1e9, np.zeros(len(x)))

    options = {"maxiter": 500, "ftol": 1e-12}
    other = minimize(objective, x, jac=True, bounds=bounds, method="SLSQP", options=options)
    value, excess, _, _ = smoothed(receiver.design, other.x, 1e-3)
    assert exact - (value - excess) < 0.01


def test_many_sources_have_the_exact_hessian_and_a_sample_comes_close():
    rng = np.random.default_rng(0)
    p = SignedHawkes(np.ones(40), rng.choice([-0.3, 0.0, 0.05], (40, 40)), 2.0)
    events = p.simulate(max_jumps=600, seed=0)
    own = np.append(p.adjacency[0], 1.0)
    block = derivatives.derivative_blocks(as_events(events), p.parameters)[0]
    expected = np.roll(-block.hessian[:41, :41], (-1, -1), (0, 1))
    assert_allclose(receiver_of(events, 2.0).evaluate(own, 2)[2], expected, rtol=1e-8, atol=1e-9)
    p = SignedHawkes([1, 1], [[-1, -0.5], [0.3, -1]], 2.0)
    receiver = receiver_of(p.simulate(max_jumps=150_000, seed=0), 2.0)
    x = np.array([-0.9, -0.45, 1]) * receiver.scale
    exact, sample = (
        np.tril(smoothed(receiver.design, x, 0.0, order)[3]) for order in (2, STEERING)
    )
    assert 1e-9 < np.abs(sample - exact).max() / np.abs(exact).max() < 0.02


def test_a_nearby_hessian_keeps_the_last_restarts_but_never_another_decays():
    p = SignedHawkes([1, 1], [[-1, -0.5], [0.3, -1]], 2.0)
    events = p.simulate(max_jumps=2000, seed=0)
    receiver = receiver_of(events, 2.0)
    design, x = receiver.design, np.array([-0.5, -0.3, 1]) * receiver.scale
    value, _, gradient, exact = smoothed(design, x, 0.0, 2)
    smoothed(design, x * [0.95, 0.95, 1], 0.0, STEERING)
    near = smoothed(design, x, 0.0, NEARBY)
    assert_allclose([near[0], *near[2]], [value, *gradient], rtol=1e-12)
    assert 1e-9 < np.abs(np.tril(near[3] - exact)).max() / np.abs(exact).max() < 0.2
    receiver.set_decays(np.array([3.0]))
    assert_allclose(*(smoothed(design, x, 0.0, order)[3] for order in (NEARBY, 2)), rtol=1e-12)


@pytest.mark.parametrize(
    ("n", "per_pair", "n_pieces", "paired"),
    [(3, False, 1, False), (11, True, 1, False), (35, False, 1, True), (20, False, 3, True)],
)
def test_pages_of_crossings_give_the_exact_hessian(n, per_pair, n_pieces, paired):
    rng = np.random.default_rng(0)
    if per_pair:
        weights, decays = -0.2 * rng.random((n, n)), rng.choice([1, 4, 9], (n, n))
    else:  # a brief lift, and then a dip: about two crossings in a gap
        decays = np.array([3000, 1, 300])
        weights = [0.015, -0.2 / n, -0.05] * rng.uniform(0.8, 1, (n, n, 3))
    periodic = {"period_length": 2.0} if n_pieces > 1 else {}
    rates = rng.uniform(1, 2, (n, n_pieces) if periodic else n)
    p = SignedHawkes(rates, weights, decays, **periodic)
    events = as_events([p.simulate(max_jumps=700, seed=seed) for seed in range(2)])
    settings = Settings(p.decays, p.parameters.baseline, kernel=p.parameters.kernel)
    receiver = Fitter(events, settings).solver(0).receiver
    receiver.set_decays(p.decays[0] if per_pair else p.decays)
    own = np.append(p.adjacency[0], p.baseline[0])
    block = derivatives.derivative_blocks(events, p.parameters)[0]
    expected = np.roll(-block.hessian[: len(own), : len(own)], (-n_pieces,) * 2, (0, 1))
    assert_allclose(receiver.evaluate(own, 2)[2], expected, rtol=1e-7, atol=1e-8)
    assert receiver.design._buffers.pairs.sums.any() == paired


@given(naive.seeds, st.integers(1, 4))
def test_a_record_merged_in_stretches_has_the_same_order_and_clock(seed, n_nodes):
    rng = np.random.default_rng(seed)
    events = [np.sort(rng.integers(300, size=rng.integers(2, 80))) / 4 for _ in range(n_nodes)]
    step = ties.clock_step(as_events(events))
    with mock.patch.object(event_data, "STRETCH", 7), mock.patch.object(ties, "STRETCH", 7):
        times, nodes = event_data.merge(events)
        assert ties.clock_step(as_events(events)) == step
    expected = sorted((time, node) for node, own in enumerate(events) for time in own)
    assert list(zip(times, nodes, strict=True)) == expected


def test_pieces_without_events_are_zero_and_cost_no_steps():
    times = poisson([6000], 28 * 24)[0]
    times = times[times % 24 > 6]
    learner = HawkesExpKern(n_baselines=168, period_length=168).fit(times)
    assert learner.converged and not learner.baseline.reshape(7, 24)[:, :6].any()
    slow = HawkesExpKern(0.01, n_baselines=168, period_length=168).fit(times)
    assert slow.converged and steps(slow) < 30
    assert learner.log_likelihood() >= slow.log_likelihood()


@pytest.mark.parametrize(("weight", "seed"), [(0.0, 0), (-1.0, 2)])
def test_forty_decays(weight, seed):
    events = SignedHawkes(1, weight, 2).simulate(max_jumps=1000, seed=seed)
    learner = HawkesSumExpKern(np.geomspace(0.01, 1e4, 40), C=1e3).fit(events)
    assert learner.converged and steps(learner) < 50
    paid = 0.5 * (learner.coeffs**2).sum()
    objective = learner._result().nodes[0].solution.objective
    assert_allclose(paid - learner.process.log_likelihood(events), objective, atol=1e-7)
    assert np.abs(learner.process.gradient(events)[:41] - learner.coeffs).max() < 0.05


@pytest.mark.parametrize("seed", range(12))
def test_the_decays_of_sparse_nodes_end_on_a_peak(seed):
    """Loosely solved points of the grid can be too low, and must not fence the search in."""
    rng = np.random.default_rng(seed)
    events = SignedHawkes(np.ones(4), rng.uniform(-1.5, 0.2, (4, 4)), 3).simulate(30, seed=seed)
    found = HawkesExpKern().fit(events)._result()
    for factor in (0.95, 1.05):
        beside = HawkesExpKern(found.process.decays * factor).fit(events)._result()
        for node, other in zip(found.nodes, beside.nodes, strict=True):
            assert node.search.on_bound or node.solution.objective < other.solution.objective + 1e-3


def test_a_weight_without_a_maximum_starts_on_its_bound():
    source = np.arange(1.0, 200, 2)
    events = [source + np.random.default_rng(0).uniform(0.9, 1.9, 100), source]
    result = fit(as_events(events), Settings(40.0, mask=np.array([[0, 1], [0, 0]], bool)))
    assert result.converged and len(result.nodes[0].path) < 8
    assert_allclose(result.process.adjacency[0, 1], -MAX_INHIBITION)
    assert "no maximum in 1 weight(s)" in str(result.warnings[0])


def test_fast_terms_within_a_slower_ones_cooldown_reach_their_bound():
    """On a coarse clock, no event feels them. Moving them must not beat the fit."""
    events = SignedHawkes([1, 0.3], [[0.4, 0], [-1, 0.4]], 2).simulate(max_jumps=4000, seed=0)
    events = [np.floor(times * 20) / 20 for times in events]
    learner = HawkesSumExpKern(np.geomspace(0.1, 1500, 10)).fit(events)
    assert learner.converged and steps(learner) < 30
    lowered = learner.adjacency.copy()
    lowered[:, :, -2:] = -MAX_INHIBITION
    rival = learner.process.replace(adjacency=lowered).log_likelihood(events)
    assert np.isfinite(rival) and learner.log_likelihood() > rival - 0.01


def test_a_sum_with_ten_weights_for_each_event_is_given_up_early_and_says_so():
    events, decays = poisson([5, 40] + [60] * 38, 600), [1, 10, 100]
    mask = np.arange(40)[:, None] < np.full(40, 2)
    found = HawkesSumExpKern(decays, mask=mask).fit(events)._result()
    assert [node.solution.converged for node in found.nodes[:2]] == [False, True]
    assert len(found.nodes[0].path) == 11
    assert any("node 0 has not converged, and more" in str(note) for note in found.warnings)
    assert HawkesSumExpKern(decays, mask=mask, C=1e3).fit(events).converged


@pytest.mark.parametrize(
    ("n_events", "options", "warns"),
    [(299, {}, True), (300, {}, False), (299, {"C": 1e3}, False), (299, {"positive": True}, False)],
)
def test_a_wide_sum_with_more_weights_than_events_warns_before_it_starts(n_events, options, warns):
    learner = HawkesSumExpKern(np.geomspace(0.1, 1000, 10), **options)
    with (
        warnings.catch_warnings(action="error", category=IdentifiabilityWarning),
        mock.patch.object(Fitter, "run", side_effect=InterruptedError),
        pytest.raises(IdentifiabilityWarning if warns else InterruptedError),
    ):
        learner.fit(poisson([n_events] * 30, 600))


@given(naive.seeds, st.sampled_from([0.0, 1e-10, 1e-6]))
def test_a_hessian_that_rounding_has_made_indefinite_gives_a_step_downhill(seed, error):
    rng, size = np.random.default_rng(seed), 60
    root, noise = rng.normal(size=(size, 5)), rng.normal(size=(size, size))
    hessian = root @ root.T + error * (noise + noise.T) + 1e-11 * np.eye(size)
    gradient, work = root @ rng.normal(size=5), StepBuffers.allocate(size)
    fall = find_target(np.zeros(size), gradient, hessian.copy(), Limits.none(size), 1e30, work)
    best = gradient @ np.linalg.pinv(root @ root.T, rcond=1e-9) @ gradient
    assert_allclose(fall, best, rtol=0.01)
    assert np.abs(work.target).max() < 10


def test_a_minimum_that_just_touches_its_bounds_takes_few_factorisations():
    """There, rounding decides whether a coefficient is pulled off its bound."""
    rng, size = np.random.default_rng(0), 12
    limits, work = Limits.none(size)._replace(lower=np.zeros(size)), StepBuffers.allocate(size)
    for _ in range(100):
        root, x = rng.normal(size=(size, size)), rng.random(size)
        hessian, best = root @ root.T, rng.random(size) * rng.integers(2, size=size)
        with mock.patch.object(active_set, "solve", wraps=active_set.solve) as solve:
            find_target.py_func(x, hessian @ (x - best), hessian, limits, 1e300, work)
        assert solve.call_count < size
        assert_allclose(work.target, best, atol=1e-9)


@given(naive.seeds, st.sampled_from([3, 12, 40]), st.sampled_from([0.0, 1e-14, -1e-14]))
def test_every_crossing_of_many_terms_counts_even_beside_a_zero_at_the_start(seed, size, offset):
    rng, decays = np.random.default_rng(seed), np.geomspace(0.5, 500, size)
    jumps = rng.normal(size=size) * np.sqrt(decays)
    jumps[-1] -= 1 + jumps.sum() + offset
    settings = Settings(decays, kernel=SumOfExponentials(size))
    receiver = Fitter(as_events([[0.0], []], 3.0), settings).solver(1).receiver
    receiver.set_decays(decays)
    weights = np.zeros((2, 2, size))
    weights[1, 0] = jumps / decays
    lags = np.append(0, np.geomspace(1e-7, 3, 20_000))
    expected = np.trapezoid(np.maximum(1 + np.exp(-np.outer(lags, decays)) @ jumps, 0), lags)
    assert_allclose(receiver.evaluate(np.append(weights[1], 1))[0], expected, atol=1e-5)
    p = SignedHawkes([1, 1], weights, decays)
    assert_allclose(-p.log_likelihood([[0.0], []], 3.0) - 3, expected, atol=1e-5)


def clipped_integral(baseline, jumps, decays, end):
    """In closed form between the zeros that a fine grid brackets."""

    def underlying(t):
        return baseline + np.exp(-np.multiply.outer(t, decays)) @ jumps

    lags = np.append(0, np.geomspace(1e-9 * end, end, 4000))
    turns = np.flatnonzero(np.diff(underlying(lags) > 0))
    edges = np.array([0, *(brentq(underlying, *lags[k : k + 2], xtol=1e-16) for k in turns), end])
    areas = np.diff(baseline * edges - np.exp(-np.outer(edges, decays)) @ (jumps / decays))
    return areas[underlying((edges[1:] + edges[:-1]) / 2) > 0].sum()


def test_newtons_steps_do_not_swing_between_two_points_around_a_zero():
    jumps, decays = np.array([-0.966, -1.47e9, 2.53e8]), np.array([2.639, 105.6, 418.0])
    for baseline in np.linspace(0.5, 0.95, 200):
        found = zero_crossings.zero_between(baseline, jumps, decays, 0.0, 1.2382, True)
        assert abs(baseline + jumps @ np.exp(-decays * found)) < 1e-9


@given(naive.seeds, st.integers(2, 6))
def test_terms_of_wildly_different_sizes_are_clipped_rightly(seed, size):
    rng = np.random.default_rng(seed)
    decays = np.sort(10 ** rng.uniform(-0.5, 3, size))
    settings = Settings(decays, kernel=SumOfExponentials(size))
    receiver = Fitter(as_events([[0.0], []], 3.0), settings).solver(1).receiver
    receiver.set_decays(decays)
    for _ in range(10):
        jumps = rng.choice([-1, -1, 1], size) * 10 ** (
            rng.random(size) * rng.choice([0.3, 9], size)
        )
        weights = np.zeros((2, 2, size))
        weights[1, 0] = jumps / decays
        expected, slack = clipped_integral(2, jumps, decays, 3), 1e-11 * np.abs(weights).sum()
        in_a_fit = receiver.evaluate(np.append(weights[1], 2))[0]
        alone = -SignedHawkes([1, 2], weights, decays).log_likelihood([[0.0], []], 3.0) - 3
        assert_allclose([in_a_fit, alone], expected, rtol=1e-9, atol=slack + 1e-9)


@pytest.mark.parametrize("weight", [0.5, -0.2, -3.0])
def test_the_closed_form_derivatives_are_the_general_ones(weight):
    p = SignedHawkes(1.3, weight, 2.5)
    runs = [p.simulate(max_jumps=size, seed=size) for size in (9000, 20)]
    ends = [run[0][-1] + 0.01 for run in runs]
    with mock.patch.object(derivatives, "_accumulate", side_effect=AssertionError):
        closed = p.gradient(runs, ends), p.hessian(runs, ends)
    with mock.patch.object(derivatives, "_LONG", np.inf):
        assert_allclose(closed[0], p.gradient(runs, ends), rtol=1e-9, atol=1e-8)
        assert_allclose(closed[1], p.hessian(runs, ends), rtol=1e-9)


@pytest.mark.parametrize(
    ("n_nodes", "decays", "options"),
    [(1, 2.0, {}), (3, [1.0, 8.0], {"n_baselines": 2, "period_length": 5}), (64, 2.0, {})],
)
def test_standard_errors_at_given_decays_are_those_of_the_general_hessian(n_nodes, decays, options):
    p = SignedHawkes(np.ones(n_nodes), 0.1 / n_nodes - np.eye(n_nodes), 2.0)
    events = [p.simulate(max_jumps=200 * n_nodes, seed=seed) for seed in range(2)]
    learner = (HawkesSumExpKern if options else HawkesExpKern)(decays, **options).fit(events)
    errors = learner.standard_errors()
    found = np.append(errors["baseline"], errors["adjacency"])
    for index, _, hessian in derivatives.derivative_blocks(
        as_events(events), learner.process.parameters
    ):
        own = index < len(found)
        variances = np.linalg.inv(-hessian[np.ix_(own, own)]).diagonal()
        assert_allclose(found[index[own]] ** 2, variances, rtol=1e-7)


LEARNERS = [
    lambda **options: HawkesExpKern(2.0, **options),
    lambda **options: HawkesExpKern(gofit="least-squares", **options),
    lambda **options: HawkesSumExpKern(n_decays=2, **options),
]


@pytest.mark.parametrize("make", LEARNERS)
def test_a_verbose_learner_shows_progress_and_another_does_not(make, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", -1.0)
    events = SignedHawkes(1, 0.5, 2).simulate(max_jumps=300, seed=0)
    make().fit(events)
    assert capsys.readouterr().err == ""
    make(verbose=True).fit(events)
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Fitting")]
    shares = [int(line.split()[1].rstrip("%")) for line in lines]
    assert shares == sorted(shares) and shares[-1] > 0


@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_ends_a_fit_between_two_steps(n_threads, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    data, shares = as_events(poisson([25] + [60] * 39, 300)), []

    def interrupt(share):
        shares.append(share)
        if len(shares) == 5:
            _thread.interrupt_main()
        time.sleep(0.001)

    with pytest.raises(KeyboardInterrupt):
        fit(data, Settings(0.5, n_threads=n_threads), progress=interrupt)
    assert max(shares) < 0.5
