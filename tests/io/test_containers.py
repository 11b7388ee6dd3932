"""Zip archives, compressed files, workbooks, and a spreadsheet's serial dates."""

import bz2
import gzip
import io
import json
import lzma
import sys
import warnings
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tick_inhib import read_events
from tick_inhib.io.containers import packing

TABLE = b"time,node\n0.5,a\n1.5,b\n2.5,a\n"
MOMENTS = [datetime(2024, 2, 28, 23, 59) + timedelta(seconds=37.25 * n**2) for n in range(40)]
UNIX = [moment.replace(tzinfo=UTC).timestamp() for moment in MOMENTS]
SERIALS = [25_569 + time / 86_400 for time in UNIX]  # 1 January 1970 is day 25,569


def read(content, **options):
    """The first node's times, in Unix seconds if they are dates, and the notes."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        events = read_events(io.BytesIO(content), **options)
    return (events[0] - events.format.zero).tolist(), " ".join(str(n.message) for n in notes)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(epoch=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


EVENTS = [["time", "node"], *([moment, "a\tb\n"] for moment in MOMENTS)]
LITTER = {"d/": b"", "__MACOSX/d/._e.csv": b"\0", "d/.DS_Store": b"\0", "README.txt": b"1\n2\n"}


@pytest.mark.parametrize(
    "content",
    [
        zipped({"e": TABLE}),
        zipped({"d/e.csv": TABLE} | LITTER),
        bz2.compress(TABLE),
        lzma.compress(TABLE),
    ],
    ids=["zip", "zip with litter", "bzip2", "xz"],
)
def test_a_packed_table_is_read_in_both_commands(content, cli):
    assert read(content)[0] == [0.5, 2.5]
    Path("e").write_bytes(content)
    assert "3 events" in cli("monitor", "e")[2]
    assert "only plain text can be followed" in cli("monitor", "e", "--follow")[2]


def with_password(content):
    at = content.index(b"PK\x01\x02") + 8  # the flags in the directory
    return content[:at] + b"\1" + content[at + 1 :]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped({"a.csv": TABLE, "b.csv": TABLE}), "one table, and this holds a.csv, b.csv"),
        (zipped({"d/": b""}), "holds no file"),
        (zipped({"e.gz": gzip.compress(TABLE)}), "packed twice"),
        (zipped({"e.zip": zipped({"e": TABLE})}), "packed twice"),
        (with_password(zipped({"e": TABLE})), "password"),
        (zipped({"e": TABLE})[:-30], "zip data is damaged"),
        (zipped({"mimetype": b"", "content.xml": b""}), "save it as .xlsx or CSV"),
        (zipped({"xl/workbook.xml": b"<"}), "workbook is damaged"),
        (packing.XLS + bytes(600), "workbook is damaged"),
        (workbook(a=EVENTS, b=EVENTS), "several sheets could hold the events: a, b; give --sheet"),
        (workbook(a=[]), "it is empty"),
        (workbook(a=[["Title"], [], *EVENTS[:5], ["#N/A", "a"]]), "row 8: '#N/A' is not a date"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_names_its_cause(content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


@given(
    st.data(),
    st.sampled_from([zipped({"e": TABLE * 9}), workbook(a=EVENTS[:4]), bz2.compress(TABLE)]),
)
def test_a_damaged_file_is_read_or_refused_with_a_value_error(data, content):
    at = data.draw(st.integers(4, len(content) - 1))
    try:
        found = read(
            content[:at] + data.draw(st.binary(max_size=3)) + content[at + 2 :], skip_bad_rows=True
        )
    except ValueError as error:
        assert str(error)
    else:
        assert found[0] == read(content, skip_bad_rows=True)[0]


def test_the_limits_hold_for_archives_and_workbooks(monkeypatch):
    monkeypatch.setattr(packing, "_FREE_CELLS", 1000)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(sparse := io.BytesIO())
    for content in zipped({"e": b"1\n" * 10**6}), lzma.compress(b"1\n" * 10**5), sparse.getvalue():
        with pytest.raises(ValueError, match="unpacks to over"):
            read(content)


def as_xls():
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("a")
    for row, serial in enumerate(SERIALS):
        sheet.write(row, 1, serial, style)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


BOOKS = {
    "dates": lambda: workbook(a=EVENTS),
    "from 1904": lambda: workbook(CALENDAR_MAC_1904, a=EVENTS),
    "a title and other sheets": lambda: workbook(
        about=[["Made in", 2024]],
        a=[["Visits"], [], *([None, *row] for row in EVENTS)],
        hidden=EVENTS,
    ),
    "days and times of day": lambda: workbook(
        a=[["Day", "At"], *([m.date(), m.time()] for m in MOMENTS)]
    ),
    "serial numbers": lambda: workbook(a=[["time", "node"], *([s, 1] for s in SERIALS)]),
    "serial numbers from 1904": lambda: workbook(
        CALENDAR_MAC_1904, a=[[s - 1462] for s in SERIALS]
    ),
    "days and fractions": lambda: workbook(a=[["date", "time"], *(divmod(s, 1) for s in SERIALS)]),
    "some formats lost": lambda: workbook(a=[[m] for m in MOMENTS[:30] + SERIALS[30:]]),
    "Unix times": lambda: workbook(a=[[time] for time in UNIX]),
    "pasted lines": lambda: workbook(a=[["time;node"], *([f"{m};a"] for m in MOMENTS)]),
    "zipped": lambda: zipped({"e.xlsx": workbook(a=EVENTS)}),
    "xls": as_xls,
}


@pytest.mark.parametrize("name", BOOKS)
def test_a_workbook_gives_its_dates(name):
    found, notes = read(BOOKS[name]())
    assert found == UNIX and ("serial dates" in notes) == name.startswith("serial numbers")


def test_a_sheet_can_be_chosen_and_durations_and_numbers_stay_what_they_are():
    durations = [[timedelta(hours=30, seconds=s)] for s in (0.5, 61)]
    content = workbook(a=durations, Trades=[["time_s"], [34_200.5], [40_000]])
    assert read(content, sheet=0)[0] == [108_000.5, 108_061]
    assert read(content, sheet="trades")[0] == [34_200.5, 40_000]
    assert read(BOOKS["serial numbers"](), unit="s")[0] == pytest.approx(SERIALS, rel=1e-15)
    with pytest.raises(ValueError, match="not one of the sheets: a, Trades"):
        read(content, sheet="c")
    with pytest.raises(ValueError, match="--sheet is for a workbook"):
        read(TABLE, sheet="a")


@pytest.mark.parametrize("mark", ".,")
def test_serial_dates_in_text_get_a_hint_and_a_unit(mark, cli):
    text = "time;node\n" + "".join(f"{serial:.9f};a\n" for serial in SERIALS).replace(".", mark)
    found, notes = read(text.encode())
    assert found == pytest.approx(SERIALS) and "--unit serial" in notes
    assert read(text.encode(), unit="serial")[0] == UNIX
    times = 45_000 + np.delete(np.arange(2000), np.s_[1500:1700]) / 1440
    Path("e.csv").write_text(
        "time;node\n" + "".join(f"{t:.9f};a\n" for t in times).replace(".", mark)
    )
    alarm = json.loads(cli("monitor", "e.csv", "--unit", "serial")[1].splitlines()[0])
    assert (alarm["kind"], alarm["change_time"]) == ("stall", "2023-03-16T00:59:00")


def test_a_workbook_without_the_extra_names_it(cli, monkeypatch):
    Path("e.xlsx").write_bytes(workbook(a=EVENTS))
    assert "40 events" in cli("monitor", "e.xlsx")[2]
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "install the extra 'excel'" in cli("fit", "e.xlsx")[2]
