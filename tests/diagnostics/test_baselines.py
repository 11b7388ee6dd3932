"""A rate that drifts or cycles is not left to the weights."""

import json
import re
from pathlib import Path
from unittest import mock

import baselines
import inference
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tick_inhib import HawkesExpKern, HawkesPowerLawKern, SignedHawkes
from tick_inhib.core.data import copies
from tick_inhib.core.data.events import as_events
from tick_inhib.core.fitting.counts import Counts

pytestmark = pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
DRIFT = baselines.process("falls twentyfold", 0.5, 6000).simulate(6000, seed=0)
DAY = 86_400
HOURS = np.where(np.arange(24) < 8, 1.0, 10.0)
DAILY = SignedHawkes([HOURS / 3600], [[0.3]], 1 / 300, period_length=DAY)


def text_of(summary):
    return " ".join(str(summary).split())


def fitted(cli, *flags):
    status, out, _ = cli("fit", "e.csv", "--json", *flags)
    assert status == 0
    return json.loads(out)


def write_dates(seconds):
    dates = pd.to_datetime(seconds, unit="s").strftime("%Y-%m-%d %H:%M:%S.%f")
    Path("e.csv").write_text("time\n" + "\n".join(dates))


@pytest.mark.parametrize("shape", list(baselines.SHAPES)[1:])
def test_the_weight_is_found_whatever_the_rate_does(shape):
    truth = baselines.process(shape, 0.4, 10_000)
    rejected, before, after = baselines.outcomes(truth, 10_000, range(2)).T
    assert rejected.all()
    assert before.min() > 0.55
    assert_allclose(after, 0.4, atol=0.05)


@pytest.mark.parametrize(("weight", "n_events"), [(0, 1000), (0.5, 1000), (0.9, 400), (-0.5, 1000)])
@pytest.mark.slow
def test_a_constant_that_is_right_is_rejected_now_and_then(weight, n_events):
    truth = baselines.process("constant", weight, n_events)
    assert 0 < baselines.outcomes(truth, n_events, range(400))[:, 0].mean() <= 0.04


def test_the_command_follows_a_drift_and_says_so(cli):
    np.savetxt("e.csv", DRIFT[0])
    assert fitted(cli)["adjacency"] == [[pytest.approx(0.5, abs=0.04)]]
    out = text_of(cli("fit", "e.csv")[1])
    assert re.search(r"Baseline: \d+ steps.*A constant is rejected.*the rate has a trend", out)
    assert "not rejected" in out


@pytest.mark.parametrize("flag", ["--n-steps", "--n-baselines"])
def test_a_flag_keeps_the_constant_and_it_is_rejected(cli, flag):
    np.savetxt("e.csv", DRIFT[0])
    found = fitted(cli, flag, 1)
    assert found["adjacency"][0][0] > 0.7
    assert "The constant baseline is rejected" in found["warnings"][0]


def test_the_command_keeps_the_constant_of_steady_events(cli):
    events = SignedHawkes(1, 0.5, 2).simulate(2000, seed=0)
    np.savetxt("e.csv", events[0])
    assert_allclose(fitted(cli)["baseline"], HawkesExpKern().fit(events).baseline)


def test_a_chosen_cycle_is_saved_on_the_clock_of_the_dates(cli):
    seconds = DAILY.simulate(40 * DAY, seed=0)[0]
    write_dates(1_699_920_000 + seconds[seconds > 0.43 * DAY])  # it starts late in a morning
    found = fitted(cli, "--save", "m.json")
    assert found["period_length"] == DAY
    assert found["adjacency"] == [[pytest.approx(0.3, abs=0.04)]]
    rates = SignedHawkes.load("m.json").baseline_values(0, 3600 * (np.arange(24) + 0.5))
    assert_allclose(3600 * rates, HOURS, rtol=0.25)
    checked = json.loads(cli("check", "e.csv", "--model", "m.json", "--json")[1])
    assert checked["log_likelihood"] == pytest.approx(found["log_likelihood"])


def test_weekends_make_the_cycle_a_week(cli):
    week = np.outer([1, 1, 0.2, 0.2, 1, 1, 1], HOURS / 3600).reshape(1, -1)
    truth = DAILY.replace(baseline=week, period_length=7 * DAY)
    write_dates(1_699_920_000 + truth.simulate(70 * DAY, seed=0)[0])
    found = fitted(cli)
    assert found["period_length"] == 7 * DAY
    assert found["adjacency"] == [[pytest.approx(0.3, abs=0.04)]]


def test_a_model_with_chosen_steps_can_be_monitored(cli):
    np.savetxt("e.csv", DRIFT[0])
    last = fitted(cli, "--save", "m.json")["baseline"][0][-1]
    calm = SignedHawkes(last, 0.5, 2).simulate(3000, seed=1)[0]
    np.savetxt("feed.csv", np.append(calm, 3000 + DRIFT[0][:200]))
    status, out, err = cli("monitor", "feed.csv", "--model", "m.json")
    assert status == 0
    assert "at the rates of the last" in err
    assert json.loads(out.splitlines()[0])["time"] > 3000


@pytest.mark.parametrize(
    ("events", "finding"),
    [
        (DRIFT, "a trend"),
        (baselines.process("jumps fivefold", 0.5, 6000).simulate(6000, seed=0), "a trend"),
        (baselines.process("30 cycles", 0.5, 6000).simulate(6000, seed=0), "a cycle of period 200"),
    ],
    ids=["drift", "jump", "cycle"],
)
def test_the_summary_rejects_the_constant_and_its_advice_works(events, finding):
    learner = HawkesExpKern().fit(events)
    text = text_of(learner.summary())
    assert learner.adjacency > 0.6
    assert re.search(f"The constant baseline is rejected .*: the rate has {finding}", text)
    assert "not rejected" not in text
    advice = re.findall(r"(n_steps|step_times|n_baselines|period_length)=(\[.*?\]|[\d.]*\d)", text)
    advised = HawkesExpKern(**{name: json.loads(value) for name, value in advice}).fit(events)
    assert_allclose(advised.adjacency, 0.5, atol=0.04)
    assert "baseline is rejected" not in str(advised.summary())


def test_too_few_steps_are_rejected_too():
    assert "fitted baseline is rejected" in text_of(HawkesExpKern(n_steps=2).fit(DRIFT).summary())


def test_one_node_of_several_may_drift():
    steady = SignedHawkes([0.5] * 3, 0.3 * np.eye(3), 2).simulate(6000, seed=0)
    assert "baseline is rejected" not in text_of(HawkesExpKern(2.0).fit(steady).summary())
    text = text_of(HawkesExpKern(2.0).fit([*steady, DRIFT[0]]).summary())
    assert re.search(r"the kernel norm of 3 -> 3 is 0\.(4[7-9]|5[0-3]?) ", text)


@pytest.mark.slow
def test_a_power_law_follows_a_cycle_with_steps():
    events = baselines.process("3 cycles", 0.3, 3000).simulate(3000, seed=0)
    assert "n_steps=" in text_of(HawkesPowerLawKern().fit(events).summary())


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_the_choice_does_not_depend_on_the_unit(cli, unit):
    found = []
    for factor in (1, unit):
        np.savetxt("e.csv", factor * DRIFT[0])
        found.append(fitted(cli))
    assert_allclose(found[1]["step_times"], unit * np.array(found[0]["step_times"]))


def test_counts_and_time_in_bins_are_the_plain_ones():
    rng = np.random.default_rng(0)
    starts = rng.uniform(0, 5, 9)
    ends = starts + rng.uniform(0, 5, 9)
    runs = [[rng.uniform(*window, 7)] for window in zip(starts, ends, strict=True)]
    counts = Counts.of(as_events(runs, ends, starts))
    edges = counts.equal_edges(5)
    found, shares = counts.between(edges)
    assert_allclose(found[0], np.histogram(runs, edges)[0])
    assert_allclose(counts.binned(5)[0], found)
    overlaps = np.minimum.outer(edges[1:], ends) - np.maximum.outer(edges[:-1], starts)
    assert_allclose(shares, overlaps.clip(0).sum(axis=1) / (ends - starts).sum())


@pytest.mark.parametrize("n_events", [0, 1, 7, 8, 9, 1000])
def test_events_are_counted_in_equal_bins_as_a_histogram_counts_them(n_events):
    times = np.sort(np.random.default_rng(n_events).integers(0, 65, n_events)).astype(float)
    (found,), _ = Counts([[times]], np.zeros(1), np.full(1, 64.0)).binned(16)
    assert found.tolist() == np.histogram(times, 16, (0, 64))[0].tolist()


def test_what_a_strong_cycle_leaks_to_half_its_frequency_is_no_cycle():
    runs = [as_events(inference.changing_poisson("5 cycles", 2000, seed)) for seed in range(20)]
    assert_allclose([Counts.of(data).period(2) for data in runs], 200, rtol=0.03)


def test_a_fit_its_summary_and_its_network_search_the_events_once(monkeypatch):
    monkeypatch.setattr(copies, "_near_lags", near_lags := mock.Mock(wraps=copies._near_lags))
    monkeypatch.setattr("tick_inhib.core.fitting.counts.predicted_times", counted := mock.Mock())
    counted.side_effect = lambda data, node, *_: [data.realizations[0][node]]
    learner = HawkesExpKern(2.0).fit([DRIFT[0], DRIFT[0][::2] + 40])
    learner.summary()
    learner.network()
    assert near_lags.call_count == 1
    assert counted.call_count == learner.n_nodes


@pytest.mark.parametrize("seed", range(30))
def test_odd_records_have_a_summary(seed):
    rng = np.random.default_rng(seed)
    n_runs, n_nodes, step = rng.choice([1, 3]), rng.choice([1, 2]), rng.choice([1e-9, 1.0, 30.0])

    def node(run):
        u = rng.random(rng.choice([1, 40, 300]))
        kinds = [100 * u**4, 50 + u / 100, np.floor(10 * u) * 10 + u, np.where(u < 0.5, u, u + 50)]
        return step * np.ceil(kinds[rng.integers(4)] / step) + 1000 * run * (seed % 2)

    learner = HawkesExpKern().fit(
        [[node(r) for _ in range(n_nodes)] for r in range(n_runs)], None, 4000
    )
    assert "nan" not in text_of(learner.summary()).split()


def test_events_that_all_come_at_the_last_instant_are_fitted():
    assert HawkesExpKern(n_steps=3).fit(np.full(300, 50.0)).baseline[0, :2].tolist() == [0, 0]
