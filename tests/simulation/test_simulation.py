import naive
import numpy as np
import pytest
import tick.hawkes
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ks_2samp

from tick_inhib import SignedHawkes, SimuHawkesExpKernels, SimuHawkesMulti, goodness_of_fit
from tick_inhib.core.intensity import thinning

LIFTED = {"adjacency": [[-3, 1.5], [0, 0]], "decays": 1.0, "baseline": [1, 2], "verbose": False}


@given(naive.processes(), naive.seeds)
def test_residuals_of_a_simulation_are_exponential(p, seed):
    result = goodness_of_fit(p, p.simulate(max_jumps=20_000, seed=seed))
    assert min(*result.node_pvalues, result.serial_pvalue) > 1e-5
    assert not result.impossible


def test_the_sum_is_clipped_and_not_each_source():
    simulator = SimuHawkesExpKernels(**LIFTED, end_time=200_000, seed=0)
    simulator.simulate()
    assert len(simulator.timestamps[0]) / 200_000 == pytest.approx(1.06, abs=0.01)
    assert_allclose(simulator.mean_intensity(), [1.06, 2], atol=0.01)


def test_one_inhibited_node_agrees_with_tick():
    theirs = tick.hawkes.SimuHawkesExpKernels([[-1.4]], 1.8, [2.85], 20_000, seed=1, verbose=False)
    theirs.threshold_negative_intensity()
    theirs.simulate()
    ours = SignedHawkes(2.85, -1.4, 1.8).simulate(20_000, seed=1)
    assert ks_2samp(np.diff(ours[0]), np.diff(theirs.timestamps[0])).pvalue > 0.01


def test_cooldowns_cost_no_proposals():
    """Thinning at the baseline would take ten thousand proposals an event."""
    rng, twin = np.random.default_rng(0), np.random.default_rng(0)
    SignedHawkes(1e4, -1e9, 12.0).simulate(max_jumps=100, seed=rng)
    assert rng.random() in twin.random(10_000)


def test_seeds_and_limits():
    p = SignedHawkes([1, 2], LIFTED["adjacency"], 1)
    assert_array_equal(p.simulate(50, seed=1)[0], p.simulate(50, seed=1)[0])
    assert not np.array_equal(p.simulate(50)[0], p.simulate(50)[0])
    assert sum(map(len, p.simulate(1e6, max_jumps=7))) == 7
    assert np.concatenate(p.simulate(5, max_jumps=10**6, seed=0)).max() < 5
    assert len(SignedHawkes(0, 0.5, 1).simulate(max_jumps=5)[0]) == 0
    for limits in ({}, {"end_time": -1}, {"end_time": np.inf}, {"max_jumps": 1.5}):
        with pytest.raises(ValueError, match=r"end_time|max_jumps"):
            p.simulate(**limits)


def test_a_run_goes_on_with_its_history():
    simulator = SimuHawkesExpKernels(**LIFTED, seed=0)
    for end in np.arange(1, 1500) * 0.7:
        simulator.end_time = end
        simulator.simulate()
    result = goodness_of_fit(simulator.process, simulator.timestamps)
    assert result.node_pvalues.min() > 0.01 and not result.impossible
    with pytest.raises(ValueError, match="already been simulated"):
        simulator.end_time = 1
    simulator.end_time, simulator.max_jumps = None, simulator.n_total_jumps + 5
    simulator.simulate()
    assert simulator.n_total_jumps == simulator.max_jumps
    assert simulator.simulation_time == np.concatenate(simulator.timestamps).max()


def test_given_timestamps_act_on_what_follows():
    simulator = SimuHawkesExpKernels([[-1e4]], 1.0, [100], seed=0, verbose=False)
    simulator.track_intensity(0.5)
    simulator.set_timestamps([[1.0]])
    simulator.end_time = 7
    simulator.simulate()
    assert simulator.timestamps[0][1] > 1 + np.log(100)
    assert_array_equal(simulator.intensity_tracked_times[:4], [0, 0.5, 1, 1])
    assert_array_equal(simulator.tracked_intensity[0][:5], [100, 100, 0, 0, 0])
    simulator.store_compensator_values()
    assert simulator.tracked_compensator[0][0] == 100


def test_parameters_can_change_between_runs():
    simulator = SimuHawkesExpKernels(np.zeros((2, 2)), 1.0, [1, 1], 1000, seed=0, verbose=False)
    simulator.simulate()
    simulator.set_baseline(0, 5)
    simulator.set_kernel(1, 0, tick.hawkes.HawkesKernelExp(0.4, 3))
    simulator.end_time = 2000
    simulator.simulate()
    assert_allclose([np.sum(t > 1000) for t in simulator.timestamps], [5000, 3000], rtol=0.06)
    assert simulator.kernels[1, 0].decay == 3


def test_an_unstable_model_is_refused_unless_forced(monkeypatch):
    simulator = SimuHawkesExpKernels([[1.5]], 1.0, [1], end_time=5, seed=0, verbose=False)
    with pytest.raises(ValueError, match=r"not stable \(spectral radius of 1.5"):
        simulator.simulate()
    simulator.force_simulation = True
    simulator.simulate()
    assert simulator.n_total_jumps > 0
    assert SignedHawkes(1.6, -7.5, 0.1).spectral_radius() == 0
    monkeypatch.setattr(thinning, "MAX_SIMULATED_EVENTS", 10_000)
    with pytest.raises(ValueError, match="limited to 10,000 events"):
        simulator.process.simulate(1000, force=True)


def test_multi_runs_differ_and_do_not_depend_on_threads():
    one = SimuHawkesExpKernels(**LIFTED, end_time=50, seed=4)
    runs = [SimuHawkesMulti(one, 4, n_threads) for n_threads in (1, 2)]
    for multi in runs:
        multi.simulate()
    firsts = [[events[1][0] for events in multi.timestamps] for multi in runs]
    assert firsts[0] == firsts[1] and len(set(firsts[0])) == 4
    runs[0].end_time = [60, 70, 80, 90]
    runs[0].simulate()
    assert runs[0].simulation_time == [60, 70, 80, 90] and one.n_total_jumps == 0


def test_it_has_every_public_name_of_ticks():
    ours, theirs = SimuHawkesExpKernels(**LIFTED), tick.hawkes.SimuHawkesExpKernels(**LIFTED)
    pairs = (ours, theirs), (SimuHawkesMulti(ours, 1), tick.hawkes.SimuHawkesMulti(theirs, 1))
    missing = [n for a, b in pairs for n in dir(b) if n[0] != "_" and n not in dir(a)]
    assert missing == []


def test_a_periodic_baseline_of_zeros_dies_out_as_a_constant_one_does():
    periodic = SignedHawkes([[0.0, 0.0]], [[0.5]], 1.0, period_length=10)
    assert len(periodic.simulate(max_jumps=5)[0]) == 0
    counts = [p.forecast([1.0], 50).counts for p in (periodic, SignedHawkes(0, 0.5, 1))]
    assert (counts[0] == counts[1]).all() and counts[0].mean() == pytest.approx(1, abs=0.15)
