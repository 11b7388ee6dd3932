"""The intake alone, in front of a detector that only writes down what it is given."""

import math

import naive
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tick_inhib.streaming import FeedMonitor
from tick_inhib.streaming.intake.detector import Detector
from tick_inhib.streaming.intake.intake import Intake


class Notebook(Detector):
    def __init__(self, arguments):
        self.arguments, self.rows = arguments, []

    def take_events(self, events):
        self.rows += [(time, 1.0) for time in events.stamps]
        return []

    def take_bins(self, bins):
        self.rows += zip(bins.rows.times, bins.rows.all_counts, strict=True)
        return []

    def patience(self):
        return math.inf


@given(naive.seeds, st.lists(st.integers(0, 60), max_size=6), st.integers(0, 60))
def test_a_detector_gets_each_timely_row_once_and_in_order(seed, cuts, n_plain):
    rng = np.random.default_rng(seed)
    times = 60.0 * (np.arange(60) // 2 + rng.integers(0, 5, 60))
    counts = np.where(np.arange(60) < n_plain, 1.0, rng.integers(0, 4, 60))
    notebook = Notebook(FeedMonitor(lateness=120).intake.arguments)
    intake = Intake(notebook)
    for rows in np.split(np.arange(60), sorted(cuts)):
        intake.take(times[rows], np.zeros(len(rows), np.uint16), counts[rows])
        intake = Intake(notebook).restore(intake.to_dict(), 1, None)
    intake.take(np.array([1e4]), np.zeros(1, np.uint16))  # which shows the width of a lone bin
    intake.flush()
    timely = [k for k, time in enumerate(times) if time >= times[: k + 1].max() - 120]
    expected = [(times[k], counts[k]) for k in sorted(timely, key=times.__getitem__)]
    assert notebook.rows == [*expected, (1e4, 1.0)]
    assert intake.reorderer.n_late == 60 - len(timely)
