"""Blocks of lines give what single lines give: the events, the notes, or the error."""

import io
import json
import warnings
from datetime import datetime, timedelta
from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tick_inhib import read_events
from tick_inhib.io.text.splitting import Splitter


def stamp(t, pattern, first=datetime(2023, 10, 27)):
    return (first + timedelta(seconds=t)).strftime(pattern)


SPELLINGS = {
    "short": "{:.3f}".format,
    "all digits": repr,
    "savetxt": "{:.18e}".format,
    "negative": lambda t: f"{t - 50:.5f}",
    "whole": lambda t: str(int(t)),
    "unix": lambda t: f"{1_700_000_000 + int(t)}.{int(t % 1 * 1e9):09d}",
    "nanoseconds": lambda t: str(1_700_000_000 * 10**9 + int(t * 1e9)),
    "comma": lambda t: f"{t:.4f}".replace(".", ","),
    "date": lambda t: stamp(1000 * t, "%Y-%m-%d %H:%M:%S.%f"),
    "zoned": lambda t: stamp(1000 * t, "%Y-%m-%dT%H:%M:%S") + ["Z", "+05:30", "-0800"][int(t) % 3],
    "days": lambda t: stamp(4e7 * t, "%Y-%m-%d", datetime(1890, 1, 1)),
}
HEADERS = [("time", "node", "trial"), ("when", "unit", "x"), ("", "node", "timestamp"), None]


def outcome(content, fast, **options):
    """Everything that a caller can see, and how many lines were split one by one."""
    with (
        mock.patch.object(Splitter, "_at_once", Splitter._at_once if fast else lambda *_: None),
        mock.patch.object(Splitter, "_cells", side_effect=Splitter._cells, autospec=True) as single,
        warnings.catch_warnings(record=True) as notes,
    ):
        warnings.simplefilter("always")
        try:
            events = read_events(io.BytesIO(content), **options)
        except ValueError as error:
            return str(error), single.call_count
    times = [[own.tolist() for own in nodes] for nodes in events.realizations]
    about = events.node_names, events.starts.tolist(), events.ends.tolist(), vars(events.format)
    return (times, about, [str(note.message) for note in notes]), single.call_count


def written(seed, spelling, delimiter=";", header=HEADERS[0], quote="", ending="\n"):
    rng = np.random.default_rng(seed)
    times, nodes = rng.exponential(1, 260).cumsum(), rng.choice(["a", "né", "07", "7", "B_2"], 260)
    rows = [
        (SPELLINGS[spelling](t), quote + node + quote, str(n // 100))
        for n, (t, node) in enumerate(zip(times.tolist(), nodes, strict=True))
    ]
    if header and not header[0]:  # as pandas writes it, with the rows' numbers
        rows = [(str(n), node, time) for n, (time, node, _) in enumerate(rows)]
    return "".join(delimiter.join(row) + ending for row in [header] * bool(header) + rows).encode()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_clean_files_take_the_fast_path(spelling):
    content = written(0, spelling)
    for options in ({}, {"timezone": "Europe/Paris", "period_length": 86_400, "trial": ""}):
        assert outcome(content, True, **options) == (outcome(content, False, **options)[0], 0)


@pytest.mark.parametrize("fast", [True, False])
def test_a_space_that_does_not_break_parts_no_cells(fast):
    content = written(0, "short", " ").replace(b"B_2", "B\u00a02".encode())
    assert "B\u00a02" in outcome(content, fast)[0][1][0]


def test_a_column_that_counts_the_rows_is_told_from_the_times():
    rows = "".join(f"{n},{n * 0.37:.2f}\n" for n in range(300))
    found, _ = outcome(f"row,spike\n{rows}".encode(), True)
    assert found[2] == ["Times are from column spike; not used: row."]


@given(
    naive.seeds,
    st.sampled_from(sorted(SPELLINGS)),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.sampled_from(HEADERS),
    st.sampled_from(["", '"']),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([b"", b"\xef\xbb\xbf", b"# a remark\n", b"Session 3\n\n"]),
)
def test_any_way_of_saving(seed, spelling, delimiter, header, quote, ending, title):
    content = title + written(seed, spelling, delimiter, header, quote, ending)[: -seed % 2 or None]
    assert outcome(content, True)[0] == outcome(content, False)[0]


@given(naive.seeds, st.sampled_from(sorted(SPELLINGS)), st.sampled_from([";", ",", " "]))
def test_any_damage(seed, spelling, delimiter):
    rng, content = np.random.default_rng(seed), written(seed, spelling, delimiter)
    marks = [
        *(bytes([byte]) for byte in b'\n\r\t\0\x1a\xe9 "#,;.-+e_90:Z'),
        b"",
        b"\n//",
        "\u00a0".encode(),
        b"1" * 30,
    ]
    at = rng.integers(len(content) // 4, len(content))
    content = content[:at] + marks[rng.integers(len(marks))] + content[at + rng.integers(2) :]
    options = {"skip_bad_rows": bool(seed % 2)}
    assert outcome(content, True, **options)[0] == outcome(content, False, **options)[0]


@pytest.mark.parametrize("pattern", ["{!r}", "{:.18e}", "{:.15g}", "{:.19g}"])
def test_every_number_is_the_nearest_double(pattern):
    rng = np.random.default_rng(0)
    values = np.sort(
        [*10 ** rng.uniform(-3.9, 7.9, 4000), *np.nextafter(2.0 ** np.arange(20), 0), 1e-30]
    )
    cells = [pattern.format(value) for value in values.tolist()]
    assert outcome("\n".join(cells).encode(), True)[0][0] == [[list(map(float, cells))]]


@pytest.mark.parametrize(
    "odd", ["# the end\n", "time,node\n", ",\n", '1,"two\nlines"\n', "1,a,b\n"]
)
def test_an_odd_line_slows_only_its_neighbours(odd):
    rows = [f"{n + 0.5},a\n" for n in range(20_000)]
    content = "".join(["time,node\n", *rows[:9000], odd, *rows[9000:], odd]).encode()
    found, n_single = outcome(content, True, skip_bad_rows=True, keep_ties=True)
    assert set(np.arange(20_000) + 0.5) <= set(found[0][0][0])
    assert 0 < n_single < 1000


ODD_OBJECTS = [
    '{"at": {"time": 7, "time": 8}, "node": 1}',
    '{"at.time": 7.5, "node": 1}',
    '{"at": {"time": "7.5"}, "node": 1.0}',
    '{"at": {"time": 1e-30}, "node": true}',
    '{"at": {"time": NaN}, "node": [1]}',
    '{"at": {"time": 7}, "node": "\\ud800"}',
    '{"at": 7, "node": 1}',
    '{"at": {"time": 7}, "node": 1} {"at": {"time": 8}, "node": 1}',
    '{"at":\n{"time": 7}, "node": 1}',
    '{"at": {"time": 7}, "node": "}',
    "{}",
    "null",
    "7",
    "",
]


@given(
    st.sampled_from(["short", "all digits", "whole", "unix", "nanoseconds", "date"]),
    st.sampled_from([1, 1.5, "né"]),
    st.sampled_from(ODD_OBJECTS),
    st.integers(1, 99),
)
def test_json_lines(spelling, node, odd, place):
    quote = '"' * (spelling == "date")
    times = (quote + SPELLINGS[spelling](n / 7) + quote for n in range(100))
    lines = [f'{{"at": {{"time": {time}}}, "node": {json.dumps(node)}}}' for time in times]
    for rows in (lines, [*lines[:place], odd, *lines[place:]]):
        content, options = "\n".join(rows).encode(), {"time": "at.time", "skip_bad_rows": True}
        found, n_single = outcome(content, True, **options)
        assert found == outcome(content, False, **options)[0]
        assert n_single == 101 or rows is not lines or node == 1.5  # the head, and the first line
