"""Rows of counts on their way to bins: repeats, counters, rates, unknown counts and wide bins."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from seasons import DAY, HOUR, MONDAY

from tick_inhib import DataWarning
from tick_inhib.streaming import FeedMonitor, KeyedMonitor
from tick_inhib.streaming.intake.bins import Binner
from tick_inhib.streaming.intake.rows import Rows

NAN = np.nan


def binned(times, values, measure=None, n_parts=1):
    """Each bin's start, width and sum, and the warnings. The binner is stored between the parts."""
    binner, parts, said = Binner.of(measure), [], ""
    rows = Rows(np.array(times, float), np.zeros(len(times), np.uint16), np.arange(len(times)))
    rows = rows._replace(counts=np.array(values, float))
    for own in np.array_split(np.arange(len(times)), n_parts):
        parts += binner.add(rows.part(own))
        said += " ".join(map(str, binner.check() or ()))
        binner = Binner.from_dict(json.loads(json.dumps(binner.to_dict(), allow_nan=False)))
    parts += binner.flush()
    columns = [(b.starts, b.widths, np.bincount(b.places, b.rows.counts)) for b in parts]
    return *map(np.concatenate, zip(*columns, strict=True)), said


def poisson(means, size=None):
    return np.random.default_rng(0).poisson(means, size)


@pytest.mark.parametrize("n_parts", [1, 23])
@pytest.mark.parametrize(("mean", "doubled"), [(2, range(150, 200)), (500, [20]), (1e6, [0])])
def test_a_row_that_comes_twice_is_taken_once(mean, doubled, n_parts):
    rows, counts = np.sort([*range(300), *doubled]), poisson(mean * 1.1, 300)
    *_, sums, said = binned(60 * rows, counts[rows], n_parts=n_parts)
    assert_array_equal(sums, counts)
    assert "comes twice" in said


def test_a_feed_whose_rows_all_come_twice_is_soon_taken_once():
    rows, counts = np.repeat(np.arange(50), 2), poisson(200, 50)
    assert_array_equal(binned(60 * rows, counts[rows])[2][8:], counts[8:])


@pytest.mark.parametrize("mean", [0.3, 2, 50, None])
@pytest.mark.parametrize("has_zeros", [True, False])
def test_the_rows_of_unnamed_hosts_are_summed(mean, has_zeros):
    counts = poisson(mean, 3000) if mean else np.full(3000, 60)
    rows = np.flatnonzero(counts + has_zeros)
    starts, _, sums, said = binned(60 * (rows // 3), counts[rows], n_parts=7)
    expected = counts.reshape(-1, 3).sum(axis=1)
    assert_array_equal(np.bincount((starts // 60).astype(int), sums, 1000), expected)
    assert not said


def wave(width, level, days=3):
    return level * (1 + 0.8 * np.sin(2 * np.pi * np.arange(0, days * DAY, width) / DAY))


@pytest.mark.parametrize(
    ("width", "counts", "is_counter"),
    [
        (60, poisson(100, 40).cumsum(), True),
        (60, poisson(0.2, 1200).cumsum(), True),
        (HOUR, poisson(wave(HOUR, 1e6)).cumsum(), True),
        (DAY, poisson(np.tile([1e4] * 5 + [5e3] * 2, 4)).cumsum(), True),
        (60, poisson(wave(60, 1e8)), False),
        (60, wave(60, 1e4).round(), False),
        (DAY, poisson(1e6 * 1.01 ** np.arange(100)), False),
        (HOUR, poisson(1000 + 500 * np.arange(500)), False),
    ],
)
def test_a_counter_is_told_from_a_feed_that_grows(width, counts, is_counter):
    said = binned(width * np.arange(len(counts)), counts, n_parts=5)[3]
    assert ("cumulative counter" in said) == is_counter


@pytest.mark.parametrize("n_parts", [1, 9])
def test_a_counter_with_a_reset_a_missed_scrape_and_an_empty_cell(n_parts):
    minutes, totals = [0, 1, 2, 3, 4, 6, 7, 8, 9], [100, 110, 130, 4, 9, 29, NAN, 41, 41]
    starts, _, sums, _ = binned(60 * np.array(minutes), totals, "counter", n_parts)
    assert_array_equal(starts, 60 * np.arange(10))
    assert_array_equal(sums, [NAN, 10, 20, NAN, 5, NAN, 10, NAN, 6, 0])


def test_small_rates_are_not_rounded_away():
    assert binned(60 * np.arange(100), [0.005] * 100, "rate", 3)[2].sum() == 30


def test_a_second_rate_for_one_stamp_is_not_added():
    *_, sums, said = binned(HOUR * np.array([*range(30), 29]), [50] * 30 + [60], "rate")
    assert_array_equal(sums, [50 * HOUR] * 30)
    assert "comes twice" in said


@pytest.mark.parametrize("days", [3, 7, 30])
def test_a_bin_may_be_wider_than_a_day(days):
    _, widths, _, said = binned(days * DAY * np.arange(20), poisson(1000, 20))
    assert_array_equal(widths, days * DAY)
    assert not said


def test_python_is_warned_of_repeats_and_counters():
    times, counts = MONDAY + 60 * np.arange(200), poisson(100, 200)
    rows = np.sort([*range(200), *range(150, 170)])
    with pytest.warns(DataWarning, match="comes twice"):
        assert FeedMonitor("1y").update_many(times[rows], counts=counts[rows]) == []
    with pytest.warns(DataWarning, match="cumulative counter"):
        KeyedMonitor(FeedMonitor()).update_many(["a"] * 200, times, counts=counts.cumsum())


@pytest.mark.parametrize("form", [list, np.array, lambda cells: pd.Series(cells, dtype="Int64")])
def test_an_unknown_count_is_no_stall_and_can_be_saved(form, tmp_path):
    times, cells = MONDAY + 60 * np.arange(200), poisson(100, 200).tolist()
    cells[100:130] = [None] * 30
    monitor = FeedMonitor("1y", lateness=120)
    alarms = monitor.update_many(times[:110], counts=form(cells[:110]))
    monitor.save(tmp_path / "m.json")
    monitor = FeedMonitor.load(tmp_path / "m.json")
    assert alarms + monitor.update_many(times[110:], counts=form(cells[110:])) == []
