"""`since`, and the predictions of single events."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from tick_inhib import MonotoneKernel, SignedHawkes, goodness_of_fit
from tick_inhib.core.data import windows
from tick_inhib.core.data.events import as_events

TWO = SignedHawkes([1.0, 2.0], [[-1.0, 0.6], [0.3, -0.2]], 2.0)
SOFT = TWO.replace(softness=0.5, floor=0.01)
DIRECT = SignedHawkes(1.0, -1.5, 2.0, kernel=MonotoneKernel(lambda u: np.exp(-(u**2))))
models = naive.processes() | st.sampled_from([SOFT, DIRECT])


@given(models, naive.seeds, st.booleans())
def test_the_likelihood_since_a_time_is_the_whole_less_the_part_before(p, seed, at_an_event):
    events = p.simulate(12.0, seed=seed)
    since = events[0][len(events[0]) // 2] if at_an_event and len(events[0]) else 5.0
    before = p.log_likelihood([times[times <= since] for times in events], since)
    expected = p.log_likelihood(events, 12.0) - before
    assert p.log_likelihood(events, 12.0, since=since) == pytest.approx(expected, abs=1e-6)


def test_an_impossible_event_before_since_does_not_count():
    p = SignedHawkes([1.0], [[-5.0]], 1.0)
    events = [1.0, 1.1, 9.0]
    expected = np.log(naive.underlying(p, [events], 0, 9.0))
    expected -= naive.compensator(p, [events], 0, 9.0, 2.0)
    assert p.log_likelihood(events, since=2.0) == pytest.approx(expected)
    assert not goodness_of_fit(p, events, since=2.0).impossible


def test_each_realization_may_have_its_own_since():
    runs = [TWO.simulate(9.0, seed=seed) for seed in range(3)]
    parts = TWO.log_likelihood(runs[0], 9.0) + TWO.log_likelihood(runs[1], 9.0, since=4.0)
    assert TWO.log_likelihood(runs, 9.0, since=[-1.0, 4.0, 20.0]) == pytest.approx(parts)
    with pytest.raises(ValueError, match="after observation ends"):
        TWO.log_likelihood(runs, 9.0, since=10.0)
    with pytest.raises(ValueError, match="since has 2 values for 3"):
        TWO.log_likelihood(runs, 9.0, since=[1.0, 2.0])


def test_the_test_of_fit_sees_only_what_follows_since():
    early = TWO.replace(baseline=[3.0, 5.0]).simulate(300.0, seed=0)
    events = list(map(np.append, early, [300 + times for times in TWO.simulate(300.0, seed=1)]))
    late = goodness_of_fit(TWO, events, since=305.0)
    assert late.pvalue > 0.05 > 1e-6 > goodness_of_fit(TWO, events).pvalue
    assert list(map(len, late.residuals)) == [np.sum(times > 305) for times in events]


@given(models, naive.seeds)
@pytest.mark.slow
def test_each_event_has_its_share_of_the_likelihood_and_its_median_wait(p, seed):
    events = p.simulate(max_jumps=10, seed=seed)
    since = np.sort(np.concatenate(events))[2:4].mean()
    found = p.predict_events(events, since=since)
    assert len(found.time) == 7 and np.cumsum(found.wait) == pytest.approx(found.time - since)
    for k in (0, 3, 6):
        now, origin = found.time[k], found.time[k - 1] if k else since
        assert now in events[found.node[k]]
        so_far = [times[times <= now] for times in events]
        own = p.log_likelihood(so_far, since=origin)
        assert found.log_likelihood[k] == pytest.approx(own, abs=1e-6)
        past, median = [times[times < now] for times in events], origin + found.predicted_wait[k]
        assert p.log_likelihood(past, median, since=origin) == pytest.approx(-np.log(2), abs=1e-6)


def test_half_of_the_waits_are_shorter_than_predicted():
    found = SOFT.predict_events([SOFT.simulate(700.0, seed=seed) for seed in range(2)])
    assert np.mean(found.wait < found.predicted_wait) == pytest.approx(0.5, abs=0.025)
    assert set(found.realization) == {0, 1}
    poisson = SignedHawkes(3.0, 0.0, 1.0)
    found = poisson.predict_events(poisson.simulate(100.0, seed=0))
    assert kstest(np.log(3) - found.log_likelihood, "expon").pvalue > 0.01


def test_a_process_that_dies_out_predicts_no_further_event():
    found = SignedHawkes([0.0], [[0.5]], 1.0).predict_events([1.0, 1.1, 1.2], since=1.0)
    assert np.isinf(found.predicted_wait).tolist() == [True, False]


def test_a_split_cuts_one_record_and_keeps_trials_whole():
    early, late = windows.split(as_events([1.0, 6.0, 8.0], 10.0), 0.3)
    assert (early.n_events, early.duration, late.predicted.sum(), late.duration) == (2, 7, 1, 3)
    early, late = windows.split(as_events([[[1.0]]] * 10, 2.0), 0.3)
    assert (len(early.ends), len(late.ends)) == (7, 3)
