"""Dates around a change of summer time: the hour that repeats, and the offsets that stamps show."""

import io
import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tick_inhib import read_events
from tick_inhib.io.loading import TextOptions
from tick_inhib.io.table import Table, as_column
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming import FeedMonitor, KeyedMonitor
from tick_inhib.streaming.connectors.batches import Schema
from tick_inhib.streaming.connectors.decoder import Decoder
from tick_inhib.streaming.connectors.sources import Chunk

PARIS, CHANGE = "Europe/Paris", 1_729_990_800  # there, 03:00 became 02:00 at this Unix time


def local(times):
    return pd.to_datetime(times, unit="s", utc=True).tz_convert(PARIS)


def on_the_wall(times):
    return list(local(times).tz_localize(None).astype(str))


def as_written(gap, lateness, seed=0):
    """Whole seconds around the change, in the order of lines that are up to `lateness` late."""
    rng = np.random.default_rng(seed)
    times = np.floor(rng.uniform(CHANGE - 3 * 3600, CHANGE + 2 * 3600, 5 * 3600 // gap))
    return times[np.argsort(times + rng.uniform(0, lateness, len(times)))]


def one_late(time, gap=300):
    """A sparse feed in which the line of `time` comes after that of the next second."""
    times = np.setdiff1d(np.arange(CHANGE - 9000, CHANGE + 9000, gap), [time, time + 1])
    return np.insert(times, times.searchsorted(time), [time + 1, time])


FEEDS = {
    "one line in the first hour": one_late(CHANGE - 3000),
    "one line in the second hour": one_late(CHANGE + 1000),
    "across the start": one_late(CHANGE - 3601),
    "across the change": one_late(CHANGE - 1),
    "across the end": one_late(CHANGE + 3599),
    "all lines by seconds": as_written(20, 50),
    "all lines by minutes": as_written(20, 900),
    "sparse and in order": CHANGE + 60 * np.array([-200, -130, -40, 10, 55, 130]),
    "half hours of three keys": np.repeat(CHANGE + 1800 * np.arange(-6, 6), 3),
    "hours of three keys": np.repeat(CHANGE + 3600 * np.arange(-6, 6), 3),
    "a stray in each hour": np.insert(one_late(CHANGE - 3000), [24, 36], [2e9, 0]),
}


@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
@pytest.mark.parametrize("name", FEEDS)
def test_a_file_with_late_lines_is_read_rightly(name):
    events = read_events(
        io.StringIO("\n".join(on_the_wall(FEEDS[name]))), timezone=PARIS, keep_ties=True
    )
    assert_array_equal(events[0] - events.format.zero, np.sort(FEEDS[name]))


@pytest.mark.parametrize("name", FEEDS)
def test_a_stream_is_read_rightly_however_it_is_cut_and_stored(name):
    cells, found = on_the_wall(FEEDS[name]), []
    form = TimeFormat("s", timezone=PARIS, kind="date", exact=False)
    for part in np.split(cells, np.unique(np.random.default_rng(0).integers(1, len(cells), 25))):
        found += form.parse(part.tolist()).tolist()
        form = TimeFormat.from_dict(json.loads(json.dumps(asdict(form))))
    assert_array_equal(found, FEEDS[name])


def test_partitions_pass_the_change_at_their_own_pace():
    times, found, stored = CHANGE + 60 * np.arange(-90, 90), {0: [], 1: []}, None
    for partition, rows in [(0, (0, 9)), (1, (0, 40)), (0, (9, 170)), (1, (40, 180))]:
        schema = Schema(TimeFormat(timezone=PARIS, exact=False))
        decoder = Decoder(schema, TextOptions([]), print, messages=True)
        if stored:
            decoder.restore(json.loads(stored))
        lines = [f'{{"time": "{cell}"}}\n' for cell in on_the_wall(times[slice(*rows)])]
        chunk = Chunk("".join(lines).encode(), range(*rows), partition=partition)
        (batch,) = decoder.decode(chunk, False)
        found[partition] += (batch.times - decoder.schema.format.zero).tolist()
        stored = json.dumps(decoder.to_dict())
    assert found == {0: times[:170].tolist(), 1: times.tolist()}


def test_a_format_that_was_stored_with_its_latest_time_goes_on_in_the_second_hour():
    stored = {"timezone": PARIS, "kind": "date", "exact": False, "latest": CHANGE + 5.0}
    assert TimeFormat.from_dict(stored).parse(on_the_wall([CHANGE + 9])) == CHANGE + 9


def test_shuffled_rows_are_refused_without_advice_to_sort_them():
    cells = np.random.default_rng(0).permutation(on_the_wall(as_written(100, 0)))
    with pytest.raises(ValueError, match="comes twice") as caught:
        read_events(io.StringIO("\n".join(cells)), timezone=PARIS)
    assert "sort" not in str(caught.value)


@pytest.mark.parametrize("lateness", [60, 2400])
def test_monitors_take_late_dates_as_they_take_seconds(lateness):
    times = as_written(200, min(lateness, 900))
    monitors = [FeedMonitor(timezone=PARIS, lateness=lateness) for _ in range(3)]
    monitors[0].update_many(times)
    monitors[1].update_many(dates := on_the_wall(times))
    for date in dates:
        monitors[2].update(date)
    keyed = KeyedMonitor(monitors[0].clone())
    for part in np.array_split(dates, 9):
        keyed.update_many(["a"] * len(part), part.tolist())
    states = [(m.n_late, m.intake.clock, m.observed_rate) for m in (*monitors, keyed["a"])]
    assert states == [states[0]] * 4


@pytest.mark.parametrize(
    ("pattern", "layout"),
    [
        (None, None),
        ("%Y-%m-%dT%H:%M:%S%z", None),
        ("%d/%b/%Y:%H:%M:%S %z", None),
        ("%Y-%m-%d %H:%M:%S %Z", None),
        ("%Y%m%d-%H%M%S%z", "%Y%m%d-%H%M%S%z"),
    ],
)
def test_offsets_are_read_and_spelled(pattern, layout):
    moments = local([CHANGE - 1, CHANGE])
    cells = list(moments.strftime(pattern)) if pattern else [m.isoformat() for m in moments]
    form = TimeFormat(exact=False, layout=layout)
    form.detect(as_column(cells), Table({}), [])
    times, offsets = form.parse_with_offsets(as_column(cells))
    assert offsets.tolist() == [7200, 3600]
    again, shown = form.parse_with_offsets(as_column([form.format_time(times[1], 3600.0)]))
    assert (again[0], shown[0]) == (times[1], 3600)


def test_offsets_of_a_typed_column_and_of_london():
    form = TimeFormat("s", kind="date")
    typed = as_column(pd.Series(local([CHANGE - 1, CHANGE])))
    assert form.parse_with_offsets(typed)[1].tolist() == [7200, 3600]
    london = as_column(["2024-10-27T01:59:59+01:00", "2024-10-27T01:00:00Z"])
    assert form.parse_with_offsets(london)[1].tolist() == [3600, 0]
    assert form.parse_with_offsets(as_column(["2024-10-27 01:00:00"]))[1] is None
