"""`SimuHawkes` with kernels and baselines that the exponential sampler cannot take."""

import copy
import pickle

import mixed_naive
import numpy as np
import pytest
import tick.hawkes
from hypothesis import given, settings
from mixed_naive import table, three_signed_nodes
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest
from tick.base import TimeFunction

from tick_inhib import (
    HawkesKernel0,
    HawkesKernelExp,
    HawkesKernelPowerLaw,
    HawkesKernelSumExp,
    HawkesKernelTimeFunc,
    SignedHawkes,
    SimuHawkes,
    SimuHawkesExpKernels,
    SimuHawkesMulti,
    SimuHawkesSumExpKernels,
)
from tick_inhib.simulation.tick_kernels import parts_of

QUIET = {"seed": 0, "verbose": False}


def run(simulator, end_time):
    simulator.end_time = end_time
    simulator.simulate()
    return simulator


def residuals(simulator):
    simulator.store_compensator_values()
    return [np.diff(values, prepend=0) for values in simulator.tracked_compensator]


@given(mixed_naive.simulators())
def test_intensity_and_compensator_are_those_of_ticks_kernel_values(simulator):
    simulator.track_intensity(0.0371)
    run(simulator, 20).store_compensator_values()
    times = simulator.intensity_tracked_times
    on_grid = ~np.isin(times, np.concatenate([[0], *simulator.timestamps]))
    for i in range(simulator.n_nodes):
        expected = np.maximum(mixed_naive.underlying(simulator, i, times[on_grid]), 0)
        assert_allclose(simulator.tracked_intensity[i][on_grid], expected, atol=1e-11)
        expected = mixed_naive.compensator(simulator, i, 4.13e-4)
        assert_allclose(simulator.tracked_compensator[i], expected, atol=0.005)


@settings(max_examples=25)
@given(mixed_naive.simulators())
def test_residuals_of_any_mix_are_exponential(simulator):
    for own in residuals(run(simulator, 3000)):
        assert len(own) < 100 or kstest(own, "expon").pvalue > 1e-4


def test_residuals_from_a_naive_compensator_pass_at_the_nominal_rate():
    found = np.array([mixed_naive.residuals(seed, 80, 0.02) for seed in range(20)])
    assert mixed_naive.pvalues(found.transpose(1, 0, 2).reshape(3, -1)).min() > 0.01
    assert 0.05 < (mixed_naive.pvalues(found.reshape(-1, 20)) < 0.1).mean() < 0.15


def test_the_compensator_is_exact_across_a_crossing_and_a_jump():
    simulator = SimuHawkes([[table([0, 3], [-2, 4])]], [1.0], **QUIET)
    simulator.set_timestamps([[1.0, 5.0]])
    assert_allclose(residuals(simulator)[0], [1, 2.5 * 5 / 2 + 1], atol=1e-9)
    simulator.set_kernel(0, 0, HawkesKernelPowerLaw(-2, 1, 1, 3))  # 1 - 2 / (1 + t), up to 3
    assert_allclose(residuals(simulator)[0], [1, 2 - 2 * np.log(2) + 1], atol=1e-9)
    simulator.set_kernel(0, 0, HawkesKernelPowerLaw(-9, 1, 1, 3))
    assert_allclose(residuals(simulator)[0], [1, 1], atol=1e-9)


@pytest.mark.parametrize("exponent", [0, 0.3, 1, 1.01, 1.3, 4, 30])
@pytest.mark.parametrize("support", [70, 1e6])
def test_blocks_of_old_events_give_the_plain_sum_of_a_power_law(exponent, support):
    kernel = HawkesKernelPowerLaw(1.0, 0.7, exponent, support)
    times = np.cumsum(np.random.default_rng(0).gamma(0.3, 0.3, 1500) + 1e-9)
    simulator = SimuHawkes([[kernel]], **QUIET)
    simulator.track_intensity(1.0)
    simulator.set_timestamps([times])
    grid = ~np.isin(simulator.intensity_tracked_times, times)
    expected = mixed_naive.underlying(simulator, 0, simulator.intensity_tracked_times[grid])
    assert_allclose(simulator.tracked_intensity[0][grid], expected, rtol=1e-12)
    ((weight, decay, shape),) = parts_of(kernel, 0, 0)
    expected = [
        weight * mixed_naive.integrals(shape, decay * (t - times[times < t])).sum()
        for t in times[::50]
    ]
    assert_allclose(np.cumsum(residuals(simulator)[0])[::50], expected, rtol=1e-9)


@given(mixed_naive.simulators())
def test_a_shape_has_the_values_and_norms_of_ticks_kernel(simulator):
    ages = (np.arange(40_000) + 0.5) / 1000 + 1e-7
    for kernel in simulator.kernels.flat:
        parts = parts_of(kernel, 0, 0)
        values = sum(
            weight * decay * mixed_naive.values(shape, decay * ages)
            for weight, decay, shape in parts
        )
        assert_allclose(values, kernel.get_values(ages), atol=1e-12)
        norm = sum(
            weight * mixed_naive.integrals(shape, decay * ages[-1:])
            for weight, decay, shape in parts
        )
        assert_allclose(norm, np.sum(values) / 1000, atol=0.005)
        one = SimuHawkes([[kernel]], [TimeFunction(([0, 1], [1, 1]))])
        assert_allclose(one.spectral_radius(), np.maximum(values, 0).sum() / 1000, atol=0.005)


def test_exciting_mixes_have_ticks_rates():
    law, bump = HawkesKernelPowerLaw(0.1, 0.5, 1.5, 20), table([0, 1, 3], [0, 0.3, 0])
    kernels = [[HawkesKernelExp(0.2, 2), law], [HawkesKernel0(), bump]]
    ours, theirs = (
        run(kind(kernels, [0.5, 0.2], **QUIET), 200_000)
        for kind in (SimuHawkes, tick.hawkes.SimuHawkes)
    )
    assert_allclose(ours.mean_intensity(), theirs.mean_intensity(), rtol=1e-3)
    assert ours.spectral_radius() == pytest.approx(theirs.spectral_radius(), rel=1e-3)
    for simulator in ours, theirs:
        rates = np.array(list(map(len, simulator.timestamps))) / 200_000
        assert_allclose(rates, ours.mean_intensity(), rtol=0.02)


@pytest.mark.parametrize("baseline", [1.0, TimeFunction(([0, 1], [1, 1]), TimeFunction.Cyclic)])
def test_the_sum_is_clipped_and_not_each_source(baseline):
    kernels = [[HawkesKernelExp(-3, 1), HawkesKernelExp(1.5, 1)], [0, 0]]
    simulator = run(SimuHawkes(kernels, [baseline, 2], **QUIET), 200_000)
    assert len(simulator.timestamps[0]) / 200_000 == pytest.approx(1.06, abs=0.01)
    assert_allclose(simulator.mean_intensity(), [1.06, 2], atol=0.01)


def test_exponential_mixes_run_on_the_tuned_sampler():
    kernels = [
        [HawkesKernelSumExp([0.3, -1], [2, 9]), 0],
        [HawkesKernelExp(0.5, 3), HawkesKernel0()],
    ]
    simulator = run(SimuHawkes(kernels, [TimeFunction(2.0), 1], **QUIET), 50)
    process = SignedHawkes([2, 1], [[[0.3, 0, -1], [0, 0, 0]], [[0, 0.5, 0], [0, 0, 0]]], [2, 3, 9])
    assert simulator.process == process
    assert_array_equal(simulator.timestamps[1], process.simulate(50, seed=0)[1])
    with pytest.raises(ValueError, match="cannot hold a power law"):
        three_signed_nodes().process  # noqa: B018


@pytest.mark.parametrize(
    ("kernel", "baseline"),
    [
        (table([0, 1], [-1e9, -1e9]), 1e6),
        (HawkesKernelPowerLaw(-1e9, 1, 2, 1), 1e6),
        (0, TimeFunction(([0, 1, 1e4], [5, 0, 0]), TimeFunction.Cyclic)),
    ],
)
def test_cooldowns_and_quiet_stretches_cost_few_proposals(kernel, baseline):
    """Thinning at the baseline's peak would take tens of thousands for each event."""
    simulator = SimuHawkes([[kernel]], [baseline], max_jumps=100, **QUIET)
    simulator.simulate()
    assert simulator.n_total_jumps == 100
    assert simulator._rng.random() in np.random.default_rng(0).random(100 * 400)


def test_a_run_goes_on_through_pauses_copies_and_changes():
    simulator = three_signed_nodes(seed=1)
    simulator.set_kernel(1, 2, HawkesKernelExp(-1.5, 0.5))
    for step in range(1, 400):
        run(simulator, 2.5 * step)
        if step % 4 == 0:
            simulator = pickle.loads(pickle.dumps(simulator))
    assert min(kstest(own, "expon").pvalue for own in residuals(simulator)) > 0.01
    before = simulator.n_total_jumps
    for i in range(3):
        simulator.set_baseline(i, 0)
    with pytest.warns(UserWarning, match="no event can start"):
        assert run(simulator, 5000).n_total_jumps < before + 10


def test_given_timestamps_act_on_what_follows():
    kernels = [[table([0, 5], [-1e4, -1e4]), 0], [HawkesKernelExp(-1e6, 1), 0]]
    simulator = SimuHawkes(kernels, [100, 100], **QUIET)
    simulator.set_timestamps([[1.0], []], 2.0)
    first, second = run(simulator, 6.5).timestamps
    assert 6 < first[1] < 6.1 and len(second) == 0
    simulator.reset()
    assert run(simulator, 1).timestamps[0][0] < 0.1


def test_a_long_run_keeps_the_past_that_matters():
    dead_time = table([0, 0.5], [-1e3, -1e3])
    simulator = SimuHawkes([[dead_time]], [100], max_jumps=200_000, **QUIET)
    simulator.simulate()
    gaps = np.diff(simulator.timestamps[0]) - 0.5
    assert gaps.min() > -1e-8 and kstest(100 * gaps, "expon").pvalue > 0.01


@pytest.mark.parametrize("border", [TimeFunction.Border0, TimeFunction.Cyclic])
def test_a_process_that_dies_out_ends(border):
    level = -5 if border == TimeFunction.Cyclic else 5
    baselines = [TimeFunction(([0, 9], [level, level]), border), TimeFunction(([0, 9], [3, 3]))]
    simulator = SimuHawkesExpKernels(np.eye(2) / 2, 1, baselines, max_jumps=10_000, **QUIET)
    simulator.simulate()
    assert 20 < simulator.n_total_jumps < 400
    assert simulator.simulation_time == np.concatenate(simulator.timestamps).max()
    assert_array_equal(simulator.mean_intensity(), [0, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda **options: SimuHawkes([[HawkesKernelExp(0.5, 50)]], **options),
        lambda **options: SimuHawkesExpKernels([[0.5]], 50, **options),
        lambda **options: SimuHawkesSumExpKernels([[[0.2, 0.3]]], [50, 80], **options),
    ],
)
def test_every_simulator_follows_a_time_function(make):
    ramp = TimeFunction(([0, 10], [0, 4]), TimeFunction.Cyclic)
    simulator = run(make(baseline=np.array([ramp]), **QUIET), 50_000)
    counts = np.histogram(simulator.timestamps[0] % 10, 2, (0, 10))[0]
    assert_allclose(counts / 25_000, [2, 6], rtol=0.04)
    assert_allclose(simulator.mean_intensity(), [4])
    assert_allclose(simulator.get_baseline_values(0, [5, 12.5]), [2, 1])
    assert isinstance(simulator, SimuHawkes)


def test_an_exponential_simulator_takes_any_kernel():
    simulator = SimuHawkesExpKernels([[0.2, 0.2], [0, 0]], 1.0, [1, 1], **QUIET)
    simulator.set_kernel(0, -1, box := table([0, 1], [0.6, 0.6]))
    assert simulator.kernels[0, 1] is box and simulator.adjacency[0, 1] == 0
    assert_allclose(copy.deepcopy(simulator).mean_intensity(), [2, 1])
    with pytest.raises(ValueError, match=r"kernel \[0, 1\] is not in the adjacency"):
        simulator.adjust_spectral_radius(0.5)
    simulator.set_kernel(0, 1, HawkesKernelSumExp([0.1], [3]))
    assert simulator.process == SignedHawkes([1, 1], [[0.2, 0.1], [0, 0]], [[1, 3], [1, 1]])


def test_multi_runs_differ_and_do_not_depend_on_threads():
    runs = [SimuHawkesMulti(three_signed_nodes(end_time=30, seed=4), 4, n) for n in (1, 2)]
    for multi in runs:
        multi.simulate()
    lasts = [[events[1][-1] for events in multi.timestamps] for multi in runs]
    assert lasts[0] == lasts[1] and len(set(lasts[0])) == 4


def test_a_negative_power_law_without_a_support_gets_its_mirror_images():
    with pytest.warns(UserWarning, match="evaluates it as 0.*35084.7"):
        simulator = SimuHawkes([[HawkesKernelPowerLaw(-0.2, 0.5, 1.3)]], [1], **QUIET)
    support = HawkesKernelPowerLaw(0.2, 0.5, 1.3).get_support()
    twin = SimuHawkes([[HawkesKernelPowerLaw(-0.2, 0.5, 1.3, support)]], [1], **QUIET)
    assert_allclose(run(simulator, 500).timestamps[0], run(twin, 500).timestamps[0])
    assert simulator.n_total_jumps < 400


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (HawkesKernelExp(0.2, 0), "decay must be positive"),
        (HawkesKernelExp(np.nan, 1), "intensity must be finite"),
        (HawkesKernelSumExp([0.1, 0.1], [1, 0]), "decay must be positive"),
        (HawkesKernelPowerLaw(0.2, 0, 0.5, 10), "cutoff must be positive"),
        (HawkesKernelPowerLaw(0.2, 1, -1, 3), "exponent must not be negative"),
        (HawkesKernelPowerLaw(0.2, 1, 0), "never fades"),
        (HawkesKernelPowerLaw(1e4, 4, 2), "support of -3.97"),
        (HawkesKernelPowerLaw(1, 1e-9, 50, 1), "value at 0 must be finite"),
        (HawkesKernelTimeFunc(TimeFunction(1.0)), "never fades"),
        (table([0, 1], [1, np.nan]), "must be finite"),
        (TimeFunction(1.0), "wrap it in a HawkesKernelTimeFunc"),
        (0.5, "not a float"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_kernel_is_refused_and_changes_nothing(kernel, cause):
    for simulator in SimuHawkes([[HawkesKernelExp(0.5, 1)]]), SimuHawkesExpKernels([[0.5]], 1):
        with pytest.raises(ValueError, match=rf"kernel \[0, 0\]: .*{cause}"):
            simulator.set_kernel(0, 0, kernel)
        assert simulator.spectral_radius() == 0.5


@pytest.mark.parametrize(
    ("baseline", "cause"),
    [
        (-1, "node 1: it must be >= 0"),
        ([1, 2], "node 1: period_length must be given"),
        (TimeFunction(([0, 1], [1, np.inf])), "node 1: a TimeFunction must be finite"),
        (np.sin, "must be a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_baseline_is_refused_and_changes_nothing(baseline, cause):
    simulator = SimuHawkes(baseline=[TimeFunction(3.0), 2])
    with pytest.raises(ValueError, match=cause):
        simulator.set_baseline(1, baseline)
    assert_allclose(simulator.mean_intensity(), [3, 2])


def test_what_may_explode_or_outrun_the_clock_is_refused():
    for kernel in table([0, 1, 2], [3, 0, -9]), HawkesKernelPowerLaw(0.1, 1, 0.5, np.inf):
        with pytest.raises(ValueError, match="not stable"):
            run(SimuHawkes([[kernel]], [1], **QUIET), 10)
    with pytest.raises(ValueError, match="cannot tell the events' times apart"):
        run(
            SimuHawkes(
                [[HawkesKernelPowerLaw(1e-20, 1e-20, 2, 1)]], [1e-6], max_jumps=10**6, **QUIET
            ),
            1e9,
        )
