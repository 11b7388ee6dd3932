"""Small files that would fill the memory are read within it, or refused by a limit."""

import gzip
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from running import MODEL

from tick_inhib import read_events
from tick_inhib.io.containers import packing

pytestmark = pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")

SIZE = 4000  # rows, and cells in a wide one; padded, they would be 128 MB of pointers alone
ROWS = [f"{n + 0.5},x\n" for n in range(SIZE)]
WIDE = ",".join(["y"] * SIZE) + "\n"


def packed_as(kind, times):
    file = io.BytesIO()
    if kind == "npz":
        np.savez_compressed(file, time=times)
    elif kind == "parquet":
        pd.DataFrame({"time": times}).to_parquet(file)
    elif kind == "npy":
        np.save(file, times)
    else:
        file.write("".join(f"{t}{kind}" for t in times).encode())
    return file.getvalue() if kind in ("npz", "parquet") else gzip.compress(file.getvalue(), 1)


@pytest.mark.parametrize("kind", ["\n", "\r", "npy", "npz", "parquet"])
def test_only_a_file_that_is_both_large_and_very_repetitive_is_refused(monkeypatch, kind):
    same, varied = np.ones(100_000), np.random.default_rng(0).random(100_000).cumsum()
    assert len(read_events(io.BytesIO(packed_as(kind, same[:20_000])), keep_ties=True)[0]) == 20_000
    monkeypatch.setattr(packing, "_FREE_CELLS", 1000)
    monkeypatch.setattr(packing, "_FREE_BYTES", 1000)
    monkeypatch.setattr(packing, "_BYTES_PER_BYTE", 100)
    assert len(read_events(io.BytesIO(packed_as(kind, varied[:10_000])))[0]) == 10_000
    with pytest.raises(ValueError, match=r"unpacks to over 1,000 .* unpack it"):
        read_events(io.BytesIO(packed_as(kind, same)))


@pytest.mark.parametrize("texts", [True, False], ids=["a long text", "many columns"])
def test_what_repeats_in_parquet_counts_each_time(texts):
    same = pd.Categorical(["x" * 10_000] * 20_000) if texts else np.zeros(20_000, np.int8)
    columns = {f"c{n}": same for n in range(1 if texts else 1000)}
    table = pd.DataFrame({"time": np.arange(20_000.0), **columns})
    with pytest.raises(ValueError, match="unpacks to over 100,000,000 bytes"):
        read_events(io.BytesIO(table.to_parquet()))
    assert len(read_events(io.BytesIO(table.iloc[:9000, :2].to_parquet()))[0]) == 9000


def with_peak(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_billions_of_rows_are_refused_before_they_are_unpacked():
    content = gzip.compress(b"1\n" * 2_500_000) * 1000

    def refuse():
        with pytest.raises(ValueError, match="over 10,000,000 cells"):
            read_events(io.BytesIO(content))

    assert with_peak(refuse)[1] < 100e6


@pytest.mark.parametrize(
    ("lines", "n_bad"),
    [
        (["time,note\n", *ROWS[:-1], f"{SIZE},{WIDE}"], 1),
        (["time,note\n", f"0,{WIDE}", *ROWS[1:]], 1),
        (["time,note\n", f"0.5{',' * SIZE}\n", *ROWS[1:]], 0),
        ([json.dumps({"time": n + 0.5, f"field {n}": n}) + "\n" for n in range(SIZE)], 0),
    ],
    ids=["last", "first", "empty cells", "new fields"],
)
def test_one_wide_row_does_not_widen_the_others(cli, lines, n_bad):
    Path("e").write_text("".join(lines))
    events, peak = with_peak(lambda: read_events("e", skip_bad_rows=True))
    assert len(events[0]) == SIZE - n_bad and peak < 60e6
    MODEL.save("m.json")
    err = cli("monitor", "e", "--model", "m.json")[2]
    assert f"{SIZE - n_bad:,} events" in err and f"{n_bad} rejected row(s)" in err


def test_a_wide_row_is_named_by_its_line():
    text = f'time,note\n1,"two\nlines"\n\n2,{WIDE}3,x\n4,x\n'
    with pytest.raises(ValueError, match="line 5: it has more cells"):
        read_events(io.StringIO(text))


def test_a_header_that_is_far_wider_than_many_rows_is_refused():
    with pytest.raises(ValueError, match="4,001 rows of 8,000 cells are above the limit"):
        read_events(io.StringIO("".join([f"time{',y' * 7999}\n", *ROWS])))


def test_a_rare_field_that_is_asked_for_is_kept():
    lines = (json.dumps({"time": n, f"field {n}": n}) + "\n" for n in range(SIZE))
    events = read_events(io.StringIO("".join(lines)), node="FIELD 3999", skip_bad_rows=True)
    assert events[0].tolist() == [3999]


def test_a_log_cannot_repeat_a_line_without_bound():
    line = "Mar  1 10:00:00 a b: message repeated {} times: [ c]\n"
    with pytest.raises(ValueError, match="line 2: it is repeated too many times"):
        read_events(io.StringIO(line.format(2) + line.format(10**17)))
