"""The search finds the global maximum, in any unit of time, and says when there is none."""

import naive
import numpy as np
import pytest
import table1
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from tick_inhib import (
    ConfoundingWarning,
    ConvergenceWarning,
    HawkesExpKern,
    IdentifiabilityWarning,
    SignedHawkes,
)
from tick_inhib.core.data import subsample
from tick_inhib.core.data.events import as_events
from tick_inhib.core.fitting import Settings, fit
from tick_inhib.core.likelihood import memory

TWO_NODES = SignedHawkes([0.5, 1], [[-0.38, 0.6], [0.15, 0.1875]], [5, 8])


@given(naive.processes(), naive.seeds)
def test_given_decays_reach_a_stationary_point(p, seed):
    data = as_events(p.simulate(max_jumps=600, seed=seed))
    shape = p.parameters.baseline, p.parameters.kernel
    result = fit(data, Settings(p.decays, *shape, tol=1e-10))
    assert result.converged
    assert_allclose(result.log_likelihood, result.process.log_likelihood(data), rtol=1e-9)
    assert result.log_likelihood >= p.log_likelihood(data)
    slopes = result.process.gradient(data)[: len(result.coeffs)]
    assert np.abs(slopes * result.coeffs)[np.abs(result.coeffs) < 1e3].max() < 1e-2


@given(naive.processes(kinds=("receiver",), periodic=(False,)), naive.seeds)
@pytest.mark.slow
def test_no_decay_on_a_fine_grid_beats_the_search(p, seed):
    data = as_events(p.simulate(max_jumps=300, seed=seed))
    found = fit(data, Settings("shared")).log_likelihood
    for decay in np.geomspace(0.03, 100, 25):
        assert fit(data, Settings(decay)).log_likelihood <= found + 1e-5
    assert fit(data).log_likelihood >= max(found, p.log_likelihood(data)) - 1e-5


@pytest.mark.parametrize(
    "p",
    [
        SignedHawkes([1], [[[0.3, 0.5]]], [50, 0.05]),
        SignedHawkes([1], [[[0.02, 0.9]]], [30, 2e-4]),
        SignedHawkes([1], [[[-0.3, 0.7]]], [5, 0.1]),
        SignedHawkes([1], [[0.01]], 3),
        TWO_NODES,
    ],
)
def test_racing_on_samples_finds_what_the_whole_grid_does(p, monkeypatch):
    data = as_events(p.simulate(max_jumps=120_000, seed=1))
    raced = fit(data).log_likelihood
    assert list(subsample.samples(data))
    monkeypatch.setattr(subsample, "samples", lambda data: [])
    assert_allclose(raced, fit(data).log_likelihood, rtol=0, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e6, 1e-150, 1e150])
@pytest.mark.parametrize("p", [*table1.PROCESSES[1:], SignedHawkes(1, 0.5, 1), TWO_NODES])
def test_the_unit_of_time_changes_nothing(p, unit):
    events = p.simulate(max_jumps=500, seed=3)
    plain, scaled = (fit(as_events([t * u for t in events])).process for u in (1, unit))
    assert_allclose(scaled.adjacency, plain.adjacency, rtol=0, atol=1e-4)
    assert_allclose(scaled.decays * unit, plain.decays, rtol=1e-3)


@pytest.mark.parametrize("row", range(1, 6))
@pytest.mark.slow
def test_table_1(row):
    p = table1.PROCESSES[row]
    exact, approximate = (table1.study(p, 100, clip) for clip in (True, False))
    assert_allclose(exact.estimates.mean(axis=0), table1.ROWS[row], rtol=0.12)
    assert 0.58 <= exact.pvalues.mean() <= 0.82
    assert exact.gains.min() >= 0
    if row == 1:
        assert_allclose(np.median(approximate.estimates, axis=0), table1.ROWS[row], rtol=0.15)
    if row >= 4:
        assert approximate.estimates.mean(axis=0)[1] / table1.ROWS[row][1] > 2
        assert approximate.pvalues.mean() < 0.35


def test_two_nodes_are_recovered():
    learner = HawkesExpKern().fit(TWO_NODES.simulate(max_jumps=5000, seed=0))
    assert_array_equal(np.sign(learner.adjacency), np.sign(TWO_NODES.adjacency))
    assert_allclose(learner.adjacency, TWO_NODES.adjacency, atol=0.06)
    assert_allclose(learner.baseline, TWO_NODES.baseline, rtol=0.1)
    assert_allclose(learner.decays, [[5, 5], [8, 8]], rtol=0.2)


def test_threads_give_the_same_fit():
    data = as_events(TWO_NODES.simulate(max_jumps=40_000, seed=0))
    assert fit(data, Settings(n_threads=2)).process == fit(data).process


@pytest.mark.parametrize(
    ("name", "unit", "expected"),
    [
        ("grasshopper_spike_times1.txt", 1e-6, 3680.993),
        ("retina_low_light.txt", 1, 1771.693),
        ("retina_high_light.txt", 1, 2514.539),
        ("heartbeats_100.csv", 1, 2021.01),
    ],
)
def test_real_recordings_reach_the_best_known_likelihood(real_data, name, unit, expected):
    times = np.loadtxt(real_data / name, skiprows=int(name.endswith(".csv"))) * unit
    assert HawkesExpKern().fit(times).log_likelihood() == pytest.approx(expected, abs=0.01)


def test_coal_dates_do_not_run_to_a_dead_time(real_data):
    dates = np.loadtxt(real_data / "coal.csv", delimiter=",", skiprows=1)[:80, 1]
    with pytest.warns(IdentifiabilityWarning):
        learner = HawkesExpKern().fit(dates, start_times=dates[0])
    assert abs(learner.adjacency[0, 0]) < 10


def test_poisson_events_leave_the_decay_unidentified():
    runs = [SignedHawkes(1, 0, 1).simulate(max_jumps=500, seed=seed) for seed in range(100)]
    flagged = [any("not identified" in str(n) for n in fit(as_events(e)).warnings) for e in runs]
    assert sum(flagged) >= 90


def test_a_trend_ends_on_the_slowest_decay():
    with (
        pytest.warns(ConfoundingWarning),
        pytest.warns(ConvergenceWarning, match="ends on a bound"),
    ):
        HawkesExpKern().fit(
            np.log1p(np.random.default_rng(0).exponential(size=3000).cumsum() / 30) ** 0.8
        )


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
def test_a_perfect_clock_has_no_maximum():
    with pytest.warns(ConvergenceWarning):
        learner = HawkesExpKern().fit(np.arange(1.0, 200.0))
    assert np.isfinite(learner.coeffs).all()


def test_too_few_iterations_are_reported():
    with pytest.warns(ConvergenceWarning, match=r"nodes 0, 1 has not converged \(max_iter=1\)"):
        learner = HawkesExpKern(5.0, max_iter=1).fit(TWO_NODES.simulate(500, seed=0))
    assert not learner.converged


@given(naive.seeds)
def test_tiny_records_give_finite_fits(seed):
    rng = np.random.default_rng(seed)
    events = [rng.random(rng.integers(0, 4)).round(2) for _ in range(rng.integers(1, 4))]
    events[0] = np.append(events[0], 0.5)
    result = fit(as_events(events))
    assert result.log_likelihood >= result.poisson_log_likelihood - 1e-6
    assert_allclose(result.log_likelihood, result.process.log_likelihood(events), atol=1e-5)


def test_a_job_too_big_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    with pytest.raises(MemoryError, match=r"would need about [\d.]+ GB, and 0.1 GB are available"):
        HawkesExpKern().fit([[1.0, 2.0]] * 1500)
