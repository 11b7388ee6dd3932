"""The typed fast path gives what the general reader gives: the events, the notes, or the error."""

import io
import warnings
from datetime import datetime, timedelta
from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tick_inhib import read_events
from tick_inhib.io import tables
from tick_inhib.io.typed import table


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
    """Everything that a caller can see, and whether the general reader was spared."""
    with (
        mock.patch.object(table, "LEAST_BYTES", 0 if fast else 10**9),
        mock.patch.object(tables, "SNIFFED_LINES", 30),
        mock.patch.object(tables, "from_bytes", wraps=tables.from_bytes) as general,
        warnings.catch_warnings(record=True) as notes,
    ):
        warnings.simplefilter("always")
        try:
            events = read_events(io.BytesIO(content), **options)
        except ValueError as error:
            return str(error), not general.called
    times = [[own.tolist() for own in nodes] for nodes in events.realizations]
    about = events.node_names, events.starts.tolist(), events.ends.tolist(), vars(events.format)
    return (times, about, [str(note.message) for note in notes]), not general.called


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
        assert outcome(content, True, **options) == (outcome(content, False, **options)[0], True)


def test_a_column_that_counts_the_rows_is_told_from_the_times():
    rows = "".join(f"{n},{n * 0.37:.2f}\n" for n in range(300))
    found, fast = outcome(f"row,spike\n{rows}".encode(), True)
    assert fast and found[2] == ["Times are from column spike; not used: row."]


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
    found, fast = outcome("\n".join(cells).encode(), True)
    assert fast and found[0] == [[list(map(float, cells))]]
