"""Softness, floors and stepwise baselines, against sums over the past and a fine grid."""

import json
import pickle
from itertools import pairwise

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES
from scipy.stats import kstest

from tick_inhib import MonotoneKernel, PowerLaw, SignedHawkes, goodness_of_fit
from tick_inhib.core.intensity import state, zero_crossings
from tick_inhib.core.intensity.soft import Links
from tick_inhib.io.matching import in_seconds
from tick_inhib.streaming import DriftMonitor, OnlineIntensity

SOFT = SignedHawkes(
    [[1.0, -0.5, 2.0], [0.5, 1.0, 0.2]],
    [[[0.3, -1.5], [0.2, 0.1]], [[-0.6, 0.4], [0.1, -0.2]]],
    [1.0, 12.0],
    step_times=[4.0, 9.5],
    softness=[0.8, 0.05],
    floor=[0.0, 0.02],
    node_names=["a", "b"],
    time_unit="ms",
)


def intensity(p, events, i, t, before=None):
    softness, floor = (np.broadcast_to(x, p.n_nodes)[i] for x in (p.softness, p.floor))
    u = naive.underlying(p, events, i, t, before)
    return floor + (softness * np.logaddexp(0, u / softness) if softness else np.maximum(u, 0))


def compensator(p, events, i, end):
    edges = [0, end, *np.concatenate(events), *(p.step_times or ())]
    if p.period_length:
        edges += list(np.arange(0, end, p.period_length / p.baseline.shape[1]))
    total = 0.0
    for low, high in pairwise(sorted({t for t in edges if t <= end})):
        middle = (low + high) / 2
        grid = low + (high - low) * np.linspace(0, 1, 20_001) ** 3
        values = intensity(p, events, i, grid, middle) + 0 * grid
        coarse, fine = np.trapezoid(values[::2], grid[::2]), np.trapezoid(values, grid)
        total += fine + (fine - coarse) / 3
    return total


@st.composite
def soft_processes(draw):
    p = draw(naive.processes(kinds=("sum", "pair")))
    rng = np.random.default_rng(draw(naive.seeds))
    softness = rng.choice([0, 1e-3, 0.05, 1.0, 20.0], p.n_nodes)
    changes = {"softness": softness, "floor": rng.choice([0, 0.03], p.n_nodes)}
    changes["baseline"] = (p.baseline.T - 3 * softness * (softness > 1)).T
    if p.period_length and draw(st.booleans()):
        changes |= {"period_length": None, "step_times": [1.1, 2.9]}
    return p.replace(**changes)


@given(soft_processes(), naive.seeds)
def test_the_likelihood_and_compensator_are_those_of_brute_force(p, seed):
    events = p.simulate(6.0, max_jumps=8, seed=seed)
    totals = [compensator(p, events, i, 6.0) for i in range(p.n_nodes)]
    logs = sum(np.log(intensity(p, events, i, t)) for i, own in enumerate(events) for t in own)
    assert p.compensator(events, 6.0)[:, 0] == pytest.approx(totals, rel=1e-6, abs=1e-9)
    assert p.log_likelihood(events, 6.0) == pytest.approx(logs - sum(totals), abs=2e-5)
    expected = [intensity(p, events, i, 3.3) for i in range(p.n_nodes)]
    assert p.intensity(events, 3.3)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("softness", [1e-9, 1e-4, 0.3])
@pytest.mark.parametrize("peak", [-1.0, 0.02, 5.0])
def test_a_brief_rise_from_deep_inhibition_is_not_stepped_over(softness, peak):
    decays, ages = np.array([1e-9, 30.0, 100.0]), np.linspace(0, 0.3, 600_001)
    height = (np.exp(-np.outer(ages, decays)) @ [0, 1000, -1000]).max()
    jumps = np.array([peak - 1 - height, 1000, -1000])
    p = SignedHawkes([1.0], [[jumps / decays]], decays, softness=softness)
    expected = np.trapezoid(intensity(p, [[0.0]], 0, ages, 1.0), ages)
    assert p.compensator([0.0], 0.3).item() == pytest.approx(expected, rel=1e-5, abs=1e-12)


def test_the_clip_is_the_limit():
    p = SignedHawkes([1.6], [[-7.5]], 0.1)
    events = p.simulate(max_jumps=200, seed=0)
    assert p.replace(softness=1e-9).log_likelihood(events) == pytest.approx(
        p.log_likelihood(events), abs=1e-5
    )
    assert p.replace(softness=0, floor=0) == p


def test_an_intensity_that_underflows_is_not_impossible():
    p = SignedHawkes([1.0], [[-1e4]], 1.0, softness=1.0)
    result = goodness_of_fit(p, [0.0, 1e-9])
    assert not result.impossible
    assert result.log_likelihood == pytest.approx(-9999 + np.log(np.logaddexp(0, 1)), abs=1e-3)


def test_a_long_silence_under_a_periodic_baseline_is_passed_at_once():
    p = SignedHawkes([[1.0, -1.0]], [[0.5]], 1.0, period_length=2.0, softness=1.0, floor=0.1)
    rate = 0.1 + np.logaddexp(0, [1, -1]).mean()
    assert p.compensator([1.0], 1e13).item() == pytest.approx(1e13 * rate)


@pytest.mark.parametrize(
    "p",
    [
        SOFT,
        SOFT.replace(softness=0, floor=0, baseline=np.abs(SOFT.baseline)),
        SignedHawkes([1.0], [[-3.0]], 1.0, floor=0.2),
        SignedHawkes([1.0], [[-0.7]], 2.0, kernel=PowerLaw(2.5), softness=0.5),
    ],
)
def test_simulated_events_have_exponential_residuals(p):
    runs = [p.simulate(14.0, seed=seed) for seed in range(400)]
    residuals = np.concatenate(goodness_of_fit(p, runs, 14.0).residuals)
    assert kstest(residuals, "expon").pvalue > 0.01
    assert goodness_of_fit(p.replace(floor=p.floor + 0.2), runs, 14.0).pvalue < 1e-3


def test_a_forecast_uses_the_link():
    p = SignedHawkes([-1.0], [[0.0]], 1.0, softness=2.0, floor=0.5)
    expected = 10 * (0.5 + 2 * np.logaddexp(0, -0.5))
    assert p.forecast([1.0], 10.0).mean_counts[0] == pytest.approx(expected, rel=0.02)


def test_there_are_no_cooldowns():
    events = SOFT.simulate(30.0, seed=1)
    assert SOFT.underlying_intensity(events, events[0] + 1e-6).min() < 0
    assert not np.concatenate(SOFT.cooldowns(events)).any()


def test_a_node_whose_last_step_is_to_zero_never_restarts():
    p = SignedHawkes([[1.0, 0.0]], [[-5.0]], 1.0, step_times=[2.0])
    assert p.restart_times([1.9])[0].tolist() == [np.inf]
    assert p.simulate(max_jumps=50, seed=0)[0].max() < 2


def test_files_pickles_and_units_keep_the_new_parameters(tmp_path):
    SOFT.save(tmp_path / "soft.json")
    assert json.loads((tmp_path / "soft.json").read_text())["version"] == 2
    assert SignedHawkes.load(tmp_path / "soft.json") == pickle.loads(pickle.dumps(SOFT)) == SOFT
    assert SignedHawkes.load(FIXTURES / "model_v2.json") == SOFT
    events = SOFT.simulate(30.0, seed=1)
    residuals = in_seconds(SOFT).residuals([times / 1000 for times in events])
    assert np.concatenate(residuals) == pytest.approx(np.concatenate(SOFT.residuals(events)))


def test_a_model_of_version_1_has_the_clip_and_is_written_as_version_2(tmp_path):
    p = SignedHawkes.load(FIXTURES / "model_v1.json")
    assert (p.softness, p.floor, p.step_times) == (0, 0, None)
    p.save(tmp_path / "plain.json")
    assert json.loads((tmp_path / "plain.json").read_text())["version"] == 2
    assert SignedHawkes.load(tmp_path / "plain.json") == p


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"softness": -1}, "softness must not be negative"),
        ({"floor": np.nan}, "floor must be finite"),
        ({"floor": [1, 2, 3]}, "one for each of 2 node"),
        ({"softness": [0, 1]}, "baseline of node 0 is -0.5"),
        ({"step_times": [1.0]}, "need a baseline with 2 columns"),
        ({"step_times": [2.0, 1.0]}, "must increase"),
        ({"period_length": 3.0}, "periodic or stepwise"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        SOFT.replace(**changes)


def test_what_needs_the_clip_says_so():
    for refuse in (
        OnlineIntensity,
        DriftMonitor,
        lambda p: DriftMonitor.from_reference([1], process=p),
    ):
        with pytest.raises(ValueError, match="softness or a floor"):
            refuse(SOFT)
        with pytest.raises(ValueError, match="stepwise baseline"):
            refuse(SignedHawkes([[1.0, 2.0]], [[0.0]], 1.0, step_times=[1.0]))
    with pytest.raises(ValueError, match="paper's link"):
        SOFT.gradient([[1.0], [2.0]])
    with pytest.raises(ValueError, match="softness or a floor"):
        SignedHawkes(1, 0.5, 1, kernel=MonotoneKernel(lambda u: np.exp(-u)), floor=0.1)


@pytest.mark.slow
def test_an_event_of_weight_three_acts_as_three_events():
    model, links = SOFT.evaluator.components, Links.of(SOFT.parameters.link)
    states, work = np.zeros(model.decays.shape[1]), zero_crossings.workspace(model.decays.shape[1])
    rows = model.baselines[1], model.grid, states, model.decays[1]
    total = state.advance(*rows, 0.0, 0.5, work, links, 1)
    state.arrive(states, model.jumps[0, 1], 3.0)
    total += state.advance(*rows, 0.5, 2.0, work, links, 1)
    events = [[0.5] * 3, []]
    assert total == pytest.approx(compensator(SOFT, events, 1, 2.0), rel=1e-6)
    assert model.baselines[1, 0] + states.sum() == pytest.approx(
        naive.underlying(SOFT, events, 1, 2.0)
    )
