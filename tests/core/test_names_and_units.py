"""Nodes are paired by name, and times that carry a unit are converted, in every method."""

import datetime
import json

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_equal

from tick_inhib import (
    DataWarning,
    HawkesExpKern,
    ModelHawkesExpKernLogLik,
    SignedHawkes,
    SimuHawkesExpKernels,
    goodness_of_fit,
    read_events,
    spread_ties,
)
from tick_inhib.streaming import DriftMonitor

TWO = SignedHawkes([12, 3], [[-0.4, 0.3], [0, 0.3]], 20, node_names="ab", time_unit="s")
ONE = SignedHawkes(20, -0.4, 50)
TIMES = ONE.simulate(60, seed=0)[0]
TRAIN = neo.SpikeTrain(1e3 * TIMES, units="ms", t_stop=60_000)


def trains(order, seed=0):
    times = dict(zip("abz", [*TWO.simulate(100, seed=seed), [1.0, 2.0]], strict=True))
    return [neo.SpikeTrain(times[name], units="s", t_stop=100, name=name) for name in order]


def group(order, seed=0):
    import pynapple

    members = {"abz".index(t.name): pynapple.Ts(t.magnitude) for t in trains(order, seed)}
    return pynapple.TsGroup(members, time_support=pynapple.IntervalSet(0, 100))


def table(order, seed=0):
    rows = [(t, train.name) for train in trains(order, seed) for t in train.magnitude]
    frame = pd.DataFrame(rows, columns=["time", "unit"])
    return read_events(frame, node="unit", unit="s", end=100, node_names=list(order))


@pytest.mark.parametrize("form", [trains, table])
def test_trials_are_paired_by_name(form):
    mixed, ordered = [form("ab"), form("ba", 1)], [trains("ab"), trains("ab", 1)]
    fitted = HawkesExpKern(20).fit(mixed).process
    assert fitted == HawkesExpKern(20).fit(ordered).process
    assert_allclose(fitted.baseline, [12, 3], atol=0.5)
    model = ModelHawkesExpKernLogLik(20)
    for trial in mixed:
        model.incremental_fit(trial)
    assert model.loss(np.ones(6)) == ModelHawkesExpKernLogLik(20).fit(ordered).loss(np.ones(6))


@pytest.mark.parametrize("form", [trains, group, table])
def test_trials_with_other_names_are_refused(form):
    with pytest.raises(ValueError, match=r"node '[z2]' of realization 1 is unknown"):
        HawkesExpKern(20).fit([form("ab"), form("bz")])


METHODS = {
    "log_likelihood": lambda m, e: m.log_likelihood(e),
    "score": lambda m, e: m.score(e),
    "score of other weights": lambda m, e: m.score(e, adjacency=TWO.adjacency),
    "goodness_of_fit": lambda m, e: m.goodness_of_fit(e).to_dict(),
    "forecast": lambda m, e: m.forecast(1.0, e, n_simulations=20).counts,
    "estimated_intensity": lambda m, e: m.estimated_intensity(e, 10.0),
    "plot": lambda m, e: m.plot(e).axes[0].lines[2].get_ydata(),
    "tick's plot": lambda m, e: (
        m.plot_estimated_intensity(e, 50, show=False).axes[0].lines[0].get_ydata()
    ),
    "gradient": lambda m, e: m.process.gradient(e),
    "intensity": lambda m, e: m.process.intensity(e, [5.0, 50.0]),
    "residuals": lambda m, e: m.process.residuals(e),
    "cooldowns": lambda m, e: m.process.cooldowns(e),
    "a test of the process": lambda m, e: goodness_of_fit(m.process, e).to_dict(),
    "reference": lambda m, e: (
        DriftMonitor.from_reference(e, process=m.process).intake.detector.origin.constants
    ),
}


@pytest.mark.parametrize("method", METHODS)
def test_a_model_and_events_are_paired_by_name(method):
    learner, call = HawkesExpKern(20).fit(trains("ab")), METHODS[method]
    assert_equal(call(learner, trains("ba")), call(learner, trains("ab")))
    with pytest.raises(ValueError, match="node 'z' of the events is unknown: the model has a, b"):
        call(learner, trains("bz"))
    with pytest.raises(ValueError, match="node 'a' of the model is missing"):
        call(learner, trains("b"))


def test_a_lone_node_of_another_name_only_warns():
    with pytest.warns(DataWarning, match="'z' of the events is taken for 'a'"):
        value = ONE.replace(node_names="a").log_likelihood(trains("z"))
    assert value == ONE.log_likelihood([1.0, 2.0], 100)


@pytest.mark.parametrize(
    ("events", "window"),
    [
        (TRAIN, {"end_times": TRAIN.t_stop}),
        (TRAIN.times, {"end_times": TRAIN.t_stop, "start_times": TRAIN.t_start}),
        ([[TRAIN.times]], {"end_times": [1 * pq.min]}),
        (list(TRAIN.times), {"end_times": 60}),
        (TRAIN, {"end_times": datetime.timedelta(minutes=1)}),
        (pd.to_timedelta(TIMES, "s"), {"end_times": np.timedelta64(60_000, "ms")}),
        (read_events(TRAIN.times, end=1 * pq.min), {}),
    ],
)
def test_times_with_a_unit_are_converted(events, window):
    fitted = HawkesExpKern().fit(events, **window).process
    expected = HawkesExpKern().fit(TIMES, end_times=60).process
    assert fitted.time_unit == "s"
    for name in ("baseline", "adjacency", "decays"):
        assert_allclose(getattr(fitted, name), getattr(expected, name), rtol=1e-4)


@pytest.mark.parametrize(("scale", "said"), [(1, "in seconds"), (1e3, "in the unit of end_times")])
def test_plain_times_with_an_end_that_has_a_unit(scale, said):
    with pytest.warns(DataWarning, match=said):
        fitted = HawkesExpKern().fit(scale * TIMES, end_times=TRAIN.t_stop)
    assert fitted.process == HawkesExpKern().fit(scale * TIMES, end_times=scale * 60).process


@pytest.mark.parametrize(
    "call",
    [
        lambda p, s, hz: p.intensity(TRAIN, [0.5 * s, 2 * s]),
        lambda p, s, hz: p.kernel_values(0, 0, np.array([0.01, 0.02]) * s),
        lambda p, s, hz: p.simulate(2 * s, seed=0),
        lambda p, s, hz: p.forecast(TRAIN, 0.5 * s, 61 * s, n_simulations=20).counts,
        lambda p, s, hz: SignedHawkes([[2 * hz, 9 * hz]], 0.1, 5 * hz, period_length=s).simulate(
            9, seed=0
        ),
        lambda p, s, hz: HawkesExpKern(50 * hz, n_baselines=2, period_length=s).fit(TRAIN).coeffs,
        lambda p, s, hz: ModelHawkesExpKernLogLik(50 * hz).fit(TRAIN).loss(np.ones(2)),
        lambda p, s, hz: SimuHawkesExpKernels([[0.5]], 5 * hz, [2 * hz]).process.simulate(
            9, seed=0
        ),
        lambda p, s, hz: spread_ties(TRAIN, 0.01 * s),
    ],
)
def test_other_times_and_rates_with_a_unit_are_converted(call):
    p = ONE.replace(time_unit="s")
    assert_allclose(call(p, 1000 * pq.ms, 0.001 * pq.kHz), call(p, 1.0, 1.0))


def test_a_conversion_beside_numbers_of_unknown_unit_warns():
    with pytest.warns(DataWarning, match="t was converted to seconds"):
        assert_allclose(
            ONE.intensity(TIMES, TRAIN.times[:3] / 2), ONE.intensity(TIMES, TIMES[:3] / 2)
        )
    with pytest.warns(DataWarning, match="decays was converted"):
        HawkesExpKern(0.05 / pq.ms).fit(TIMES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ONE.log_likelihood(TRAIN, 3 * pq.mV), "end_times must be a time"),
        (lambda: HawkesExpKern(3 * pq.ms), "decays must be a rate"),
    ],
)
def test_a_wrong_unit_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_model_in_another_unit_gets_its_events_in_that_unit(cli):
    per_ms = SignedHawkes(0.02, -0.4, 0.05, time_unit="ms")
    assert_allclose(per_ms.residuals(TRAIN), ONE.residuals(TIMES), rtol=1e-9)
    with pytest.warns(DataWarning, match="the model is per 'frames'"):
        ONE.replace(time_unit="frames").residuals(TRAIN)
    per_ms.save("m.json")
    np.savetxt("e.txt", 1e3 * TIMES)
    common = "e.txt", "--model", "m.json", "--unit", "ms"
    checked = json.loads(cli("check", *common, "--json")[1])
    assert checked["pvalue"] == pytest.approx(goodness_of_fit(ONE, TIMES).pvalue)
    coming = json.loads(cli("forecast", *common, "--horizon", 1000, "--json")[1])
    assert coming["mean_counts"] == pytest.approx(ONE.forecast(TIMES, 1).mean_counts, rel=0.02)
    assert "0 alarm(s)" in cli("monitor", *common)[2]


def test_plain_numbers_in_the_unit_that_the_events_came_in_are_noticed():
    with pytest.warns(DataWarning, match="end_times has no unit"):
        assert ONE.log_likelihood(TRAIN.times, 60_000) == pytest.approx(ONE.log_likelihood(TRAIN))
    with pytest.warns(DataWarning, match="the rest are taken to be in it too"):
        assert_allclose(TWO.residuals([TRAIN.times, [2000.0]])[1], TWO.residuals([TIMES, [2.0]])[1])
    with pytest.warns(DataWarning, match="the model seems to be in the unit that they came in"):
        SignedHawkes(0.02, 0.4, 0.05).log_likelihood(TRAIN.times)
    with pytest.warns(DataWarning, match="the decay seems to be"):
        HawkesExpKern(0.05).fit(TRAIN.times)
    with pytest.warns(DataWarning, match="plain times must be in seconds"):
        DriftMonitor.from_reference(TRAIN.times)
    assert HawkesExpKern(50).fit(TRAIN.times).adjacency == pytest.approx(-0.4, abs=0.05)
