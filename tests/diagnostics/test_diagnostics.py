import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest, kstwo

from tick_inhib import HawkesExpKern, SignedHawkes, goodness_of_fit
from tick_inhib.core.util import kolmogorov
from tick_inhib.diagnostics import verdicts
from tick_inhib.plot import plot_fit

TWO = SignedHawkes([1, 2], [[-3, 1.5], [0, 0]], 1)


def test_statistics_are_scipys():
    events = TWO.simulate(300, seed=0)
    result, residuals = goodness_of_fit(TWO, events), TWO.residuals(events)
    expected = [kstest(values, "expon") for values in (*residuals, np.concatenate(residuals))]
    assert_allclose([*result.node_statistics, result.statistic], [e.statistic for e in expected])
    assert_allclose([*result.node_pvalues, result.pvalue], [e.pvalue for e in expected], atol=2e-5)
    assert result.log_likelihood == pytest.approx(TWO.log_likelihood(events))


@pytest.mark.parametrize("n", [1, 2, 7, 140, 2000, 2001, 50_000, 10**6])
@pytest.mark.slow
def test_p_values_are_scipys(n):
    distances = np.minimum(np.linspace(0.1, 3, 30) / np.sqrt(n), 1)[:: 1 if n < 10**6 else 6]
    found = [kolmogorov.pvalue(d, n) for d in distances]
    assert_allclose(found, kstwo.sf(distances, n), rtol=0, atol=1e-12 if n <= 140 else 1e-4)


def test_short_trials_are_not_mistaken_for_misfit():
    p = SignedHawkes(1, 0, 1)
    trials = [p.simulate(2, seed=seed) for seed in range(2000)]
    assert goodness_of_fit(p, trials, 2).pvalue > 0.05


def test_serial_correlation_sees_what_the_distance_cannot():
    gaps = np.random.default_rng(0).exponential(size=(100, 20))
    result = goodness_of_fit(SignedHawkes(1, 0, 1), np.sort(gaps).cumsum())
    uniform = np.exp(-np.sort(gaps).ravel())
    assert result.pvalue > 0.05 and result.serial_pvalue < 1e-10
    assert result.serial_correlation == pytest.approx(
        np.corrcoef(uniform[1:], uniform[:-1])[0, 1], abs=5e-3
    )


def test_an_impossible_event_is_counted_and_named():
    p = SignedHawkes(2.85, -1.4, 1.8)
    result = goodness_of_fit(p, [0.5, 1.0, 1.01], 3)
    assert result.impossible == [(0, 0, 1.01)] and result.log_likelihood == -np.inf
    expected = np.log(p.intensity([0.5], [0.5, 1.0])).sum() - p.compensator([0.5, 1, 1.01], 3)
    assert result.log_likelihood_of_possible == pytest.approx(expected[0, 0])


def test_the_kind_of_p_value_is_stated():
    events = TWO.simulate(300, seed=0)
    learner = HawkesExpKern(1.0).fit(events)
    assert learner.goodness_of_fit().method == learner.goodness_of_fit(events).method == "in-sample"
    assert learner.goodness_of_fit(TWO.simulate(300, seed=1)).method == "plain"


@pytest.mark.parametrize(
    ("p", "words"),
    [
        (
            SignedHawkes(2, -1, 3),
            "Events inhibit later events for about 1 time units; the effect halves in 0.23",
        ),
        (SignedHawkes(1, 0.5, 3), "Events excite later events"),
        (SignedHawkes(1, 0, 3), "No clear excitation or inhibition"),
        (TWO, "Node 1 excites node 0"),
    ],
)
def test_the_summary_says_it_in_words(p, words):
    assert words in str(HawkesExpKern(p.decays).fit(p.simulate(1000, seed=0)).summary())


def test_the_figure_shows_both_intensities_and_the_restart_times():
    p = SignedHawkes(2.85, -2.0, 1.8)
    events = p.simulate(max_jumps=10, seed=0)
    top, kernels, quantiles = plot_fit(p, events).axes
    lines = {line.get_label(): line for line in top.lines}
    assert_allclose(lines["restart times"].get_xdata(), p.restart_times(events)[0])
    below, clipped = lines["underlying intensity"].get_ydata(), lines["intensity"].get_ydata()
    assert below.min() < 0
    assert_allclose(clipped, np.maximum(below, 0))
    assert kernels.lines[1].get_ydata()[0] == pytest.approx(-3.6)
    assert_allclose(quantiles.lines[1].get_ydata(), np.sort(p.residuals(events)[0]))


def test_a_closing_silence_rejects_the_model():
    first, second = TWO.simulate(300, seed=0)
    assert goodness_of_fit(TWO, [first, second]).silent_nodes == []
    result = goodness_of_fit(TWO, [first[first < 60], second], 300)
    assert result.silent_nodes == [0]
    assert goodness_of_fit(TWO, [first, second], 400).silences[1] == pytest.approx(
        2 * (400 - second[-1])
    )
    assert "is rejected" in verdicts.goodness(result, TWO)[0]


def test_the_summary_admits_weights_that_cannot_be_told_apart():
    times = SignedHawkes(2, -1, 1).simulate(500, seed=0)[0]
    with warnings.catch_warnings(action="ignore"):
        assert "no finite interval" in str(HawkesExpKern(1.0).fit([times, times]).summary())


def test_an_explosive_forecast_stops_early():
    with pytest.raises(ValueError, match="check that the model is stable"):
        SignedHawkes(1, 1.5, 1).forecast([1.0], 50.0)
