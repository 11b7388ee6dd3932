"""`HawkesExpKern`: each objective, penalty and solver, and tick's ways of showing a fit."""

import pickle

import numpy as np
import pytest
import tick.hawkes
import tick.plot
from numpy.testing import assert_allclose, assert_array_equal

from tick_inhib import ConvergenceWarning, HawkesExpKern, SignedHawkes, SimuHawkesExpKernels

SIGNED = SignedHawkes([1, 2], [[-1.0, 0.6], [0.3, -0.2]], 2.0)
EXCITING = SignedHawkes([1, 0.5], [[0.3, 0.2], [0.3, 0.2]], 2.0)


@pytest.fixture(scope="module")
def events():
    return SIGNED.simulate(max_jumps=3000, seed=0)


@pytest.fixture(scope="module")
def learner(events):
    return HawkesExpKern().fit(events)


def test_it_has_every_public_name_of_ticks(events, learner):
    theirs = tick.hawkes.HawkesExpKern(2.0).fit(events)
    names = [name for name in dir(theirs) if name[0] != "_" and hasattr(theirs, name)]
    assert [name for name in names if not hasattr(learner, name)] == []


@pytest.mark.parametrize("gofit", ["likelihood", "least-squares"])
@pytest.mark.parametrize(
    ("solver", "penalty"),
    [
        *((s, p) for s in ("gd", "agd") for p in ("none", "l1", "l2", "elasticnet", "nuclear")),
        ("bfgs", "none"),
        ("bfgs", "l2"),
        ("svrg", "none"),
        ("svrg", "l1"),
    ],
)
def test_every_solver_reaches_newtons_optimum(events, gofit, solver, penalty):
    options = {"gofit": gofit, "penalty": penalty, "C": None if penalty == "none" else 100}
    best = HawkesExpKern(2.0, **options).fit(events)
    seed = 0 if solver == "svrg" else None
    other = HawkesExpKern(
        2.0, solver=solver, tol=1e-12, max_iter=2000, random_state=seed, **options
    )
    assert_allclose(other.fit(events).coeffs, best.coeffs, atol=2e-3)
    assert best.adjacency[0, 0] < -0.3
    assert pickle.loads(pickle.dumps(other))._solver_obj.history.values["obj"]


def test_sgd_comes_close_and_says_how_close(events):
    learner = HawkesExpKern(2.0, solver="sgd", max_iter=5, random_state=0)
    with pytest.warns(ConvergenceWarning, match="units of log-likelihood short"):
        learner.fit(events)
    assert_array_equal(np.sign(learner.adjacency), np.sign(SIGNED.adjacency))


@pytest.mark.parametrize("penalty", ["none", "l2"])
def test_ticks_settings_give_ticks_fit(penalty):
    events = EXCITING.simulate(2000, seed=0)
    options = {
        "penalty": penalty,
        "C": None if penalty == "none" else 1e3,
        "gofit": "least-squares",
    }
    solver = "bfgs" if penalty == "l2" else "agd"
    theirs = tick.hawkes.HawkesExpKern(2.0, solver=solver, tol=1e-14, max_iter=5000, **options)
    ours = HawkesExpKern(2.0, positive=True, **options).fit(events)
    assert_allclose(ours.coeffs, theirs.fit(events).coeffs, atol=1e-4)


def test_least_squares_does_not_depend_on_the_unit_or_origin(events):
    plain = HawkesExpKern(gofit="least-squares").fit(events)
    for unit in (1e-6, 1e6):
        moved = [(times + 100) * unit for times in events]
        other = HawkesExpKern(gofit="least-squares").fit(moved, start_times=100 * unit)
        assert_allclose(other.adjacency, plain.adjacency, atol=1e-4)


def test_defaults():
    assert (HawkesExpKern().penalty, HawkesExpKern(C=10).penalty) == ("none", "l2")
    assert HawkesExpKern(penalty="l1").C == 1000
    assert repr(HawkesExpKern(2.0, C=10)) == "HawkesExpKern(decays=2.0, C=10)"


def test_constraints(events):
    assert HawkesExpKern(2.0, positive=True).fit(events).adjacency.min() == 0
    masked = HawkesExpKern(2.0, mask=[[True, True], [False, True]]).fit(events)
    assert_array_equal(masked.adjacency == 0, [[False, False], [True, False]])
    assert np.abs(np.delete(masked.process.gradient(events)[:6], 4)).max() < 1e-3
    sparse = SIGNED.replace(adjacency=[[-1, 0], [0.5, 0]]).simulate(2000, seed=0)
    lasso = HawkesExpKern(2.0, penalty="l1", C=30).fit(sparse)
    assert lasso.adjacency[0, 0] < -0.5
    slopes = lasso.process.gradient(sparse)[:6] / sum(map(len, sparse))
    assert_allclose(
        slopes[lasso.coeffs != 0], np.sign(lasso.coeffs[lasso.coeffs != 0]) / 30, atol=1e-6
    )


def test_the_approximate_likelihood_agrees_only_without_cooldowns(events):
    def gap(data):
        fits = [HawkesExpKern(2.0, gofit=g).fit(data) for g in ("likelihood", "approx-likelihood")]
        return np.abs(fits[0].coeffs - fits[1].coeffs).max()

    assert gap(EXCITING.simulate(500, seed=0)) < 1e-9
    assert gap(events) > 0.1


def test_score_is_the_likelihood_on_ticks_scale(events, learner):
    end = max(map(max, events))
    assert learner.score() == pytest.approx((learner.log_likelihood() + 2 * end) / 3000)
    given = HawkesExpKern(2.0).score(events, 2 * end, SIGNED.baseline, SIGNED.adjacency)
    assert given == pytest.approx((SIGNED.log_likelihood(events, 2 * end) + 4 * end) / 3000)


def test_any_start_gives_the_same_fit(events):
    best = HawkesExpKern(2.0).fit(events).coeffs
    for start in (0, 1.0, -50, np.arange(6.0)):
        assert_allclose(HawkesExpKern(2.0).fit(events, start).coeffs, best, atol=1e-5)


def test_a_failed_fit_or_setting_loses_nothing(events):
    learner = HawkesExpKern(2.0, C=10).fit(events)
    before = learner.process
    with pytest.raises(ValueError):
        learner.fit([[np.nan]])
    with pytest.raises(ValueError):
        learner.C = -1
    assert learner.process == before and learner.C == 10


def test_estimated_intensity(events, learner):
    values, times = learner.estimated_intensity(events, 0.5)
    on_grid = times % 0.5 == 0
    assert on_grid.sum() == len(times) - 3000
    assert_allclose(np.array(values)[:, on_grid], learner.process.intensity(events, times[on_grid]))
    assert np.min(values) == 0


def test_ticks_plots_take_our_objects(events, learner):
    simulator = SimuHawkesExpKernels(SIGNED.adjacency, 2.0, [1, 2], end_time=20, seed=0)
    simulator.track_intensity(0.01)
    simulator.simulate()
    simulator.store_compensator_values()
    kernels = tick.plot.plot_hawkes_kernels(learner, hawkes=simulator, show=False)
    fitted, true = (line.get_ydata()[0] for line in kernels.axes[0].lines)
    assert true == -2 and fitted == pytest.approx(-2, rel=0.2)
    figures = [
        tick.plot.plot_hawkes_kernel_norms(learner, show=False),
        tick.plot.plot_history([learner], show=False),
        tick.plot.plot_point_process(simulator, show=False),
        tick.plot.qq_plots(simulator, show=False),
        learner.plot_estimated_intensity(events, t_max=10, show=False),
        learner.qq_plots(events, show=False),
    ]
    assert all(figure.axes[0].has_data() for figure in figures)
