"""Where observation starts and ends when the user does not say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tick_inhib import (
    AutoHawkes,
    DataWarning,
    HawkesExpKern,
    HawkesSumExpKern,
    ModelHawkesExpKernLogLik,
    ReadingNote,
    SignedHawkes,
    SimuHawkesExpKernels,
    goodness_of_fit,
    read_events,
)

PROCESS = SignedHawkes([1], [[0.5]], 1)
TIMES = PROCESS.simulate(1000, seed=0)[0]
UNIX = TIMES + 1.7e9
NOTE = "Observation starts at the first event"


@pytest.mark.parametrize("offset", [1.7e9, 1851.0])
@pytest.mark.parametrize(
    "learner",
    [HawkesExpKern(), HawkesExpKern(1.0, "least-squares"), HawkesSumExpKern(), AutoHawkes()],
    ids=repr,
)
def test_a_far_off_clock_is_observed_from_its_first_event(learner, offset):
    with pytest.warns(ReadingNote, match=NOTE) as caught:
        norm = learner.fit(TIMES + offset).get_kernel_norms()
    assert [note.filename for note in caught] == [__file__]
    assert_allclose(norm, learner.fit(TIMES, start_times=TIMES[0]).get_kernel_norms(), atol=2e-3)
    assert_allclose(norm, 0.5, atol=0.06)


@pytest.mark.parametrize(
    "call",
    [
        lambda t, **start: PROCESS.log_likelihood(t, **start),
        lambda t, **start: PROCESS.residuals(t, **start)[0],
        lambda t, **start: PROCESS.compensator(t, t[-1], **start),
        lambda t, **start: PROCESS.predict_events(t, **start).log_likelihood,
        lambda t, **start: goodness_of_fit(PROCESS, t, **start).statistic,
        lambda t, **start: HawkesExpKern(1.0).fit(TIMES).score(t, **start),
        lambda t, **start: ModelHawkesExpKernLogLik(1.0).fit(t, **start).loss(np.ones(2)),
        lambda t, start_times=None: PROCESS.forecast(t, 1, start_time=start_times).mean_counts,
    ],
)
@pytest.mark.parametrize("n_events", [2, 500])
def test_scores_and_forecasts_follow_the_same_rule(call, n_events):
    with pytest.warns(ReadingNote, match=NOTE):
        found = call(UNIX[:n_events])
    assert_allclose(found, call(TIMES[:n_events], start_times=TIMES[0]), rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning")
def test_a_start_of_0_gives_ticks_reading():
    assert HawkesExpKern(1.0).fit(UNIX, start_times=0).baseline < 1e-6
    assert PROCESS.log_likelihood(UNIX, start_times=0) == pytest.approx(-1.7e9, rel=1e-5)


@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
@pytest.mark.parametrize("offset", [0, 3, 40, 1e4, 1.7e9])
def test_arrays_and_files_have_one_rule(offset):
    from_array, from_file = (
        HawkesExpKern(1.0).fit(t) for t in (TIMES + offset, read_events(TIMES + offset))
    )
    assert from_array.log_likelihood() == pytest.approx(from_file.log_likelihood(), abs=1e-3)
    assert from_array.score(TIMES + offset) == pytest.approx(from_array.score())


def test_each_realization_gets_its_own_start_and_an_empty_one_no_time():
    runs = [[UNIX[:900]], [[]], [UNIX[900:] + 1e6]]
    with pytest.warns(ReadingNote, match="each realization's first event"):
        learner = HawkesExpKern(1.0, n_steps=1).fit(runs)
    assert_allclose(learner.coeffs, [1, 0.5], atol=0.1)
    with pytest.warns(ReadingNote, match="Data set 0: Observation starts"):
        HawkesExpKern(1.0).fit_each([UNIX])


@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
@pytest.mark.parametrize("kind", [HawkesExpKern, AutoHawkes])
def test_the_intensity_is_tracked_from_the_start(kind):
    learner = kind().fit(UNIX)
    _, grid = learner.estimated_intensity([UNIX], 1.0)
    assert_allclose(grid[[0, -1]], UNIX[[0, -1]], rtol=0, atol=1)
    assert learner.plot_estimated_intensity([UNIX]).axes[0].lines
    assert_allclose(PROCESS.intensity(UNIX, UNIX[0] - 5), 1.0)


@pytest.mark.filterwarnings("ignore::tick_inhib.ConfoundingWarning")
def test_a_quiet_start_that_has_a_reason_is_kept():
    stimulus = SignedHawkes([[0.0, 100.0]], [[0.0]], 1.0, step_times=[50])
    events = stimulus.simulate(53, seed=0)
    learner = HawkesExpKern(50.0, step_times=[50]).fit(events)
    assert learner.baseline[0, 0] == 0
    assert learner.score(events) == learner.score()
    # One burst in a long watch, and two events that happen to be close.
    assert HawkesExpKern(100.0).fit(events, end_times=100).log_likelihood() < 1500
    assert_allclose(PROCESS.compensator([5.0, 5.001], 5.0), 5.0)
    simulator = SimuHawkesExpKernels([[0.0]], 1.0, [1.0], verbose=False)
    simulator.set_timestamps(events)
    simulator.store_compensator_values()
    assert_allclose(simulator.tracked_compensator[0], events[0])


@pytest.mark.filterwarnings("ignore::tick_inhib.ConfoundingWarning")
def test_end_times_are_asked_for_only_if_none_were_given():
    runs = [PROCESS.simulate(8, seed=seed) for seed in range(100)]
    lasts = [run[0][-1] for run in runs]
    with pytest.warns(DataWarning, match="give end_times"):
        HawkesExpKern(1.0).fit(runs)
    learner = HawkesExpKern(1.0).fit(runs, end_times=lasts)
    assert learner.network().mask.all()
    assert "end_times" not in str(learner.summary())
