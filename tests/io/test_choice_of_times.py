"""Which column holds the times, in `read_events` and in the monitor."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from tick_inhib import ReadingNote, read_events

pytestmark = pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
RNG = np.random.default_rng(0)
UNIX = 1_710_410_400 + RNG.integers(2, 5000, 60).cumsum()
DATES, JUMBLED = pd.to_datetime(UNIX, unit="s"), RNG.random(60).round(3)
ISO = DATES.strftime("%Y-%m-%dT%H:%M:%SZ")


def as_lines(columns):
    rows = pd.DataFrame(columns).to_dict("records")
    return "".join(json.dumps({k: v for k, v in r.items() if pd.notna(v)}) + "\n" for r in rows)


def unix_times(text, **options):
    events = read_events(io.StringIO(text), **options)
    return events[0] - events.format.zero


def some(values):
    return [value if n % 3 else None for n, value in enumerate(values)]


ROWS = [{"eventTime": date, "user": {"id": 7}} for date in ISO]
READ = {
    "nested": as_lines({"t": [{"$date": date} for date in ISO], "id": 22_943 + UNIX % 7}),
    "a list in an object": json.dumps({"Records": ROWS}),
    "the same, indented": json.dumps({"made": 5, "tags": [{}], "data": {"rows": ROWS}}, indent=1),
    "two of those": "".join(json.dumps({"Records": rows}) for rows in (ROWS[:9], ROWS[9:])),
    "lines of those": "\n".join(json.dumps({"Records": rows}) for rows in (ROWS[:9], ROWS[9:])),
    "an item to a line": json.dumps({"type": "x", "features": ROWS}).replace("}}, ", "}},\n"),
    "a name that is no text": as_lines({"at": ISO}).replace("}", ', "\\ud800": 1}'),
    "indented objects": "\n".join(json.dumps(row, indent=1) for row in ROWS),
    "nginx": as_lines({"msec": [f"{t}.000" for t in UNIX], "request_time": JUMBLED.astype(str)}),
    "a date beside a duration": as_lines({"at": ISO, "response_time": JUMBLED}),
    "journalctl": as_lines(
        {
            "_SOURCE_REALTIME_TIMESTAMP": (10**6 * UNIX - 5).astype(str),
            "SYSLOG_TIMESTAMP": some(DATES.strftime("%b %d %H:%M:%S ")),
            "__REALTIME_TIMESTAMP": (10**6 * UNIX).astype(str),
            "__MONOTONIC_TIMESTAMP": (UNIX - UNIX[0]).astype(str),
        }
    ),
    "a date that some rows lack": as_lines({"seen": UNIX, "paid_time": some(ISO)}),
}


@pytest.mark.parametrize("name", READ)
def test_dates_and_unix_times_win(name, cli):
    assert_array_equal(unix_times(READ[name]), UNIX)
    Path("e").write_text(READ[name])
    assert "60 events, 0 alarm(s), 0 rejected" in cli("monitor", "e")[2]


@pytest.mark.parametrize(
    "columns",
    [
        {"time": JUMBLED, "ts": ISO},
        {"session": ["2024-03-14"] * 30 + ["2024-03-15"] * 30, "spike_time": JUMBLED.cumsum()},
        {"began": [UNIX[0]] * 60, "spike_time": JUMBLED.cumsum()},
        {"user": RNG.permutation(UNIX), "onset": JUMBLED.cumsum()},
        {"stamp": DATES.strftime("%Y%m%d-%H%M%S"), "request_time": JUMBLED},
        {"year": DATES.year, "month": DATES.month, "date_of_month": DATES.day},
        {"year": DATES.year, "month": DATES.month, "time": DATES.strftime("%H:%M:%S")},
        {"year": DATES.year, "month": DATES.month, "time": 100 * DATES.hour + DATES.minute},
    ],
    ids="+".join,
)
def test_a_plain_number_is_not_guessed_beside_a_date(columns):
    with pytest.raises(ValueError, match="several columns could hold the times"):
        unix_times(as_lines(columns))


def test_a_column_called_time_stays_the_time_beside_a_session_s_date():
    columns = {"date": ["2024-03-14"] * 30 + ["2024-03-15"] * 30, "time": JUMBLED}
    assert_array_equal(unix_times(as_lines(columns), keep_ties=True), np.sort(JUMBLED))


@pytest.mark.parametrize(("count", "step"), [(3, 86_400), (4, 3600), (5, 60), (6, 1)])
def test_a_date_in_several_columns(count, step):
    names = ["year", "month", "day", "hour", "minute", "second"][:count]
    frame = pd.DataFrame({name: getattr(DATES, name) for name in names})
    for source in (io.StringIO(frame.to_csv()), frame.astype(float)):
        events = read_events(source, time="+".join(names), keep_ties=True)
        assert_array_equal(events[0] - events.format.zero, UNIX // step * step)


def test_a_number_that_may_be_a_date_gets_a_note():
    with pytest.warns(ReadingNote) as notes:
        unix_times("\n".join(DATES.strftime("%Y%m%d%H%M%S")))
    assert any("give --time-format" in str(note.message) for note in notes)


def test_births_are_read_from_three_columns(real_data, cli):
    path, time = real_data / "counts" / "births.csv", "year+month+date_of_month"
    assert set(np.diff(read_events(path, time)[0])) == {86_400}
    assert "--time year+month+day" in cli("monitor", path, "--count", "births")[2]


@pytest.mark.parametrize("n_rows", [3, 3000])
def test_a_stray_byte_changes_no_other_cell(n_rows, cli):
    rows = [f"{n},{'café' if n % 2 else 'thé'},ok\n".encode() for n in range(n_rows)]
    Path("e").write_bytes(
        b"".join([b"time,node,remark\n", *rows, "9999,café,".encode(), b"\xe9\x81"])
    )
    assert read_events("e").node_names == ("café", "thé")
    assert "events of 2 keys" in cli("monitor", "e", "--key", "node")[2]


def test_zstd(cli):
    content = pa.compress(as_lines({"at": ISO}).encode(), "zstd", asbytes=True)
    assert read_events(io.BytesIO(content * 2), keep_ties=True).n_events == 120
    assert read_events(io.BytesIO(b"P*M\x18\4\0\0\0size" + content)).n_events == 60  # pzstd's
    with pytest.raises(ValueError, match="zstd data is damaged"):
        read_events(io.BytesIO(content[:-9]))


@pytest.mark.parametrize("n_before", [5, 2500])
def test_nodes_that_only_later_objects_have_are_not_ignored(n_before):
    text = as_lines({"time": range(n_before + 2), "node": [None] * n_before + ["a", "b"]})
    with pytest.raises(ValueError, match="line 1: the node is missing"):
        unix_times(text)


def test_a_stray_cell_does_not_hand_the_choice_to_other_unix_times():
    times = np.append(5, UNIX[1:])
    assert_array_equal(unix_times(as_lines({"event_time": times, "updated": UNIX + 9})), times)
