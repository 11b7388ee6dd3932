import pickle

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tick_inhib import SignedHawkes
from tick_inhib.core.data.events import merge
from tick_inhib.streaming import OnlineIntensity

ROW_5 = SignedHawkes(2.85, -2.5 / 1.8, 1.8)


@given(naive.processes(), naive.seeds, st.booleans())
@pytest.mark.filterwarnings("ignore:The log-likelihood is -inf")
def test_online_equals_batch(p, seed, tied):
    events = p.simulate(max_jumps=60, seed=seed)
    if tied:
        events = [np.ceil(4 * times) / 4 for times in events]
    times, nodes = merge(events)
    state, residuals, outlook = OnlineIntensity(p), [], []
    for t, node in zip(times, nodes, strict=True):
        state.update(t, node)
        residuals.append(state.residual)
        outlook.append(state.restart_time)
    assert_array_equal(OnlineIntensity(p).update_many(times, nodes), residuals)
    close = {"rtol": 0, "atol": 1e-9}
    for i in range(p.n_nodes):
        own = np.flatnonzero(nodes == i)
        assert_allclose(np.array(residuals)[own], p.residuals(events)[i], **close)
        # A restart is announced after each event, and comes true if no other event is sooner.
        following = np.append(times[1:], np.inf)
        true = (np.array(outlook)[:, i] <= following) & (following > times)
        restarts = [outlook[k + true[k:].argmax()][i] for k in own]
        assert_allclose(restarts, p.restart_times(events)[i], **close)
    assert_allclose(state.log_likelihood, p.log_likelihood(events), **close)
    for t in (times[-1], times[-1] + 0.4):
        assert_allclose(
            state.underlying_intensity(t), p.underlying_intensity(events, t)[:, 0], **close
        )
        assert_allclose(state.intensity(t), p.intensity(events, t)[:, 0], **close)
        assert_allclose(state.compensator(t), p.compensator(events, t)[:, 0], **close)


def test_unix_times_cost_no_precision():
    times = np.round(ROW_5.simulate(max_jumps=20_000, seed=0)[0] * 2**20) / 2**20
    late = OnlineIntensity(ROW_5, start_time=1.7e9)
    assert_array_equal(late.update_many(times + 1.7e9), ROW_5.residuals(times)[0])
    assert late.log_likelihood == pytest.approx(ROW_5.log_likelihood(times), abs=1e-8)


def test_long_sums_do_not_drift():
    state = OnlineIntensity(SignedHawkes(0.1, 0, 1))
    state.update_many(np.arange(1.0, 3e6 + 1))
    assert state.compensator()[0] == pytest.approx(3e5, rel=4e-16)


def test_the_chance_of_an_event_matches_simulation():
    state = OnlineIntensity(ROW_5)
    runs = [ROW_5.simulate(max_jumps=2, seed=seed)[0] for seed in range(3000)]
    state.update(5.0)
    assert state.event_probability(0.6) == pytest.approx(np.mean(np.diff(runs) < 0.6), abs=0.025)
    state.update(5.2)
    assert state.event_probability(state.restart_time[0] - 5.2) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.update(np.nan), "finite number, got nan"),
        (lambda s: s.update("3"), "finite number"),
        (lambda s: s.update(0.5), "in the past"),
        (lambda s: s.update(2.0, 1), "unknown node 1"),
        (lambda s: s.update(2.0, -1), "unknown node -1"),
        (lambda s: s.update_many([2.0, 3.0, 2.5]), "at position 2, the time 2.5 is in the past"),
        (lambda s: s.update_many([2.0, 3.0], [0, 7]), "unknown node 7"),
        (lambda s: s.intensity(0.5), "in the past"),
    ],
)
def test_bad_input_leaves_the_state_as_it_was(call, message):
    state = OnlineIntensity(ROW_5)
    state.update(1.0)
    before = pickle.dumps(state)
    with pytest.raises(ValueError, match=message):
        call(state)
    assert pickle.dumps(state) == before
