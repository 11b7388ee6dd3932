"""Sums of exponentials on many nodes, whose decays are first found on a sample."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tick_inhib import HawkesSumExpKern, IdentifiabilityWarning, SignedHawkes, read_events
from tick_inhib.core.fitting import sum_search
from tick_inhib.core.optimize import cholesky

RING = np.roll(np.eye(8), 1, axis=1)
TRUTH = SignedHawkes(np.ones(8), np.dstack([0.5 * RING, -0.3 * np.eye(8)]), [2.0, 20.0])


@pytest.mark.parametrize("n_terms", [1, 2])
@pytest.mark.slow
def test_the_sample_leads_to_the_maximum_of_the_whole_search(monkeypatch, n_terms):
    truth = TRUTH if n_terms == 2 else SignedHawkes(np.ones(8), 0.5 * RING, 2.0)
    events = truth.simulate(max_jumps=15_000, seed=0)
    scouted = HawkesSumExpKern().fit(events)
    assert sum_search._sample(scouted._fit.data, scouted._fit.settings)
    monkeypatch.setattr(sum_search, "_sample", lambda data, settings: None)
    whole = HawkesSumExpKern().fit(events)
    assert scouted.n_decays == whole.n_decays == n_terms
    assert scouted.log_likelihood() == pytest.approx(whole.log_likelihood(), abs=0.01)


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
@pytest.mark.slow
def test_a_rare_node_does_not_blur_the_decays():
    events = [*TRUTH.simulate(max_jumps=15_000, seed=0), np.linspace(100, 900, 4)]
    assert_allclose(HawkesSumExpKern().fit(events).decays, TRUTH.decays, rtol=0.1)


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
@pytest.mark.slow
def test_taxis_with_rare_types_get_decays_from_a_sample(real_data):
    table = pd.read_csv(real_data / "sequences" / "taxi.csv.gz").query("part == 'train'")
    events = read_events(table, "time", "node", "trial", keep_ties=True)
    with pytest.warns(IdentifiabilityWarning, match="decays come from a sample.*in nodes 7, 9"):
        learner = HawkesSumExpKern().fit(events)
    assert learner.converged
    assert learner.log_likelihood() > 20_500  # one exponential has 9,266


def test_a_coefficient_without_curvature_does_not_spoil_the_others_step():
    hessian = np.zeros((8, 8))
    hessian[:3, :3] = [[0, 0, 0], [1e-97, 2, 0], [1e-97, 0, 4]]  # as sums that only shrink leave it
    vector = np.array([0.0, 2.0, 2.0])
    cholesky.solve(hessian, np.ones(3), vector, cholesky.System.allocate(3, 2))
    assert_allclose(vector[1:], [1, 0.5])
