"""Files as people have them give the events of the clean file, or a message that says why not."""

import gzip
import io
import json
import re
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import neo
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tick_inhib import HawkesExpKern, ReadingNote, SignedHawkes, read_events
from tick_inhib.io.writer import write_csv

pytestmark = pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")

TIMES = [0.25, 1.5, 2.125, 17.75, 1003.0625, 1500.5]
NODES = ["né", "b", "né", "né", "b", "b"]
EXPECTED = [[1.5, 1003.0625, 1500.5], [0.25, 2.125, 17.75]]


def read(content, **options):
    return read_events(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options
    )


@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", "  ", "|", ", "]),
    comma=st.booleans(),
    quote=st.sampled_from(["", '"']),
    header=st.sampled_from([None, ("time", "unit"), (" Time", "UNIT "), ("TIME", "Unit")]),
    title=st.sampled_from(["", "# a remark, with 3 words\n", "Session 12 of 2024\n\n"]),
    blanks=st.booleans(),
    order=st.permutations(range(6)),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    packed=st.booleans(),
)
def test_any_way_of_saving_a_table_gives_the_same_events(
    delimiter, comma, quote, header, title, blanks, order, ending, encoding, packed
):
    mark = "," if comma and ("," not in delimiter or quote) else "."
    rows = [(f"{quote}{TIMES[k]}{quote}".replace(".", mark), NODES[k]) for k in order]
    lines = [delimiter.join(row) for row in ([header] if header else []) + rows]
    if blanks:
        lines[3:3] = ["", delimiter, "# more"]
    content = (title + "\n".join(lines) + "\n" * blanks).replace("\n", ending).encode(encoding)
    events = read(gzip.compress(content) if packed else content, node="unit" if header else 1)
    assert events.node_names == ("b", "né")
    assert_array_equal(list(events), EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n1234.25\n",
        "time\n0,5\n1234,25",
        "# time\n5e-1\n1.23425E+3\n",
        't\n"0.5"\n"1,234.25"\n',
        "t;x\n0,5;a\n1.234,25;b\n",
        "t\tx\n0,5\ta\n1\u00a0234,25\tb\n",
        ",0\n0,0.5\n1,1234.25\n",
        '"","time"\n"1",0.5\n"2",1234.25\n',
        'time,note\n0.5,"two\nlines"\n1234.25,"a, b"\n',
        "time,x,\n0.5,a,\n1234.25,b,\n",
        '{"time": 0.5}\n\n{"time": "1234.25", "x": [1]}\n',
        '[{"time": 0.5}, {"time": 1234.25}]',
        "time\n00:00:00.5\n0:20:34,25\n",
    ],
)
def test_one_column_of_times(content):
    assert_array_equal(read(content, time="0" if content[0] == "," else None)[0], [0.5, 1234.25])


def test_arrays_and_frames(tmp_path):
    frame = pd.DataFrame({"Time": TIMES, "node": NODES})
    frame.to_parquet(tmp_path / "a.parquet")
    np.savez(tmp_path / "columns.npz", times=TIMES, node=NODES)
    np.savez(tmp_path / "nodes.npz", b=EXPECTED[0], né=EXPECTED[1])
    np.save(tmp_path / "records.npy", np.rec.fromarrays([TIMES, NODES], names="t,node"))
    for source in (frame, frame.set_index("Time"), *tmp_path.iterdir()):
        assert_array_equal(list(read_events(source)), EXPECTED)
    np.save(tmp_path / "bare.npy", np.array(TIMES))
    assert_array_equal(read_events(tmp_path / "bare.npy")[0], TIMES)
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="never loaded"):
        read_events(tmp_path / "objects.npy")


MOMENTS = [
    datetime(2021, 10, 13, 22, 5, 7, tzinfo=UTC) + timedelta(seconds=s)
    for s in (0, 61, 1_500_000, 4e6)
]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d %b %Y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%d/%b/%Y:%H:%M:%S %z",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%d %H:%M:%S,000 UTC",
    ],
)
@pytest.mark.parametrize("form", ["{}", '"{}",x', "{}\tx"])
def test_date_spellings(pattern, form):
    events = read("\n".join(form.format(moment.strftime(pattern)) for moment in MOMENTS))
    assert_array_equal(events[0] - events.starts[0], [0, 61, 1_500_000, 4e6])
    assert events.time_unit == "s"
    assert read(events.spell(61.0)).format.origin == MOMENTS[1].timestamp()


def test_a_column_of_days_joins_one_of_times_of_day():
    assert_array_equal(read("date time\n2021-10-13 23:59:59\n2021-10-14 00:00:01\n")[0], [0, 2])


@pytest.mark.parametrize("step", [1, -1])
def test_zones_and_summer_time(step):
    moments = [
        datetime(2021, 10, 30, 23, tzinfo=UTC) + timedelta(minutes=25 * k) for k in range(12)
    ]
    zones = [UTC, ZoneInfo("Europe/Paris"), timezone(timedelta(hours=-5, minutes=-30))]
    mixed = [moment.astimezone(zones[k % 3]).isoformat() for k, moment in enumerate(moments)]
    local = [moment.astimezone(zones[1]).isoformat()[:19] for moment in moments]
    assert_array_equal(read("\n".join(mixed[::step]))[0], 1500 * np.arange(12))
    assert_array_equal(
        read("\n".join(local[::step]), timezone="Europe/Paris")[0], 1500 * np.arange(12)
    )
    stamps = pd.DataFrame({"at": pd.to_datetime(moments).tz_convert("Europe/Paris")})
    assert_array_equal(read_events(stamps)[0], 1500 * np.arange(12))


@pytest.mark.parametrize(("unit", "digits"), [("s", 9), ("ms", 6), ("us", 3), ("ns", 0)])
@pytest.mark.parametrize("told", [True, False])
def test_unix_times_keep_their_nanoseconds(unit, digits, told):
    ticks = [str(1_700_000_000 * 10**9 + n) for n in (0, 1, 7, 123_456_789_001)]
    cells = [f"{t[: len(t) - digits]}.{t[len(t) - digits :]}".rstrip(".") for t in ticks]
    for content in ("\n".join(cells), "\n".join(f'{{"time": {cell}}}' for cell in cells)):
        events = read(content, unit=unit if told else None)
        assert_allclose(events[0] - events.starts[0], [0, 1e-9, 7e-9, 123.456789001], rtol=1e-14)


def test_a_distant_date_among_nanoseconds_keeps_its_year():
    events = read("2024-03-14T10:00:00.123456789Z\n1500-01-01T00:00:00Z\n")
    assert events.format.origin == datetime(1500, 1, 1, tzinfo=UTC).timestamp()


def test_a_large_unsigned_time_stays_positive():
    events = read_events(np.array([2**63, 2**63 + 4096], np.uint64))
    assert events[0].tolist() == [2**63, 2**63 + 4096]


def test_the_origin_keeps_a_period_in_step():
    events = read("2021-10-13T06:00:00Z\n2021-10-14T07:00:00Z", period_length=86400.0)
    assert_array_equal(events[0] % 86400, [6 * 3600, 7 * 3600])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            "a,b\n1.5,2.5\n3.5,4.5\n",
            {},
            "several columns could hold the times: a, b; choose with --time",
        ),
        ("a,b\nx,y\n", {}, "no row with a time"),
        ("", {}, "it is empty"),
        ("time\n1\n", {"node": "unit"}, "--node unit is not one of the columns: time"),
        ("t\n\n01/02/2024 10:00\n01/03/2024 10:00\n", {}, "line 3: .*--day-first or --month-first"),
        ("t\n13/02/2024\n02/13/2024\n", {}, "line 2 has the day first and line 3 the month"),
        ("# x\ntime,n\n1,a\n\n,b\n3,a\n", {}, "line 5: the time is missing; --skip-bad-rows"),
        ("time\n1\n2\nnan\n", {}, "line 4: 'nan' is not a number"),
        ("time\noops\n2\n3\n4\n", {}, "line 2: 'oops' is not a number"),
        ("time,n\n1,a\n#N/A,b\n3,a\n", {}, "line 3: '#N/A' is not a number"),
        ("time\n1\n#DIV/0!\n3\n", {}, "line 3: '#DIV/0!' is not a number"),
        ("0.1x\n2\n3\n", {}, "line 1: '0.1x' is not a number"),
        ("time\n1\n1_0\n3\n", {}, "line 3: '1_0' is not a number"),
        ("time,n\n1,a\n2,\n", {"node": "n"}, "line 3: the node is missing"),
        ("time,n\n1,a\n2,b\n3,a,7,8,9\n", {}, "line 4: it has more cells"),
        ('time,n\n1,a\n2,"b\n3,a\n', {}, "a quote opens near line 3"),
        ('{"time": 1}\n{"time": 2}\n{"ti\n', {}, "line 3: it is not a JSON object"),
        ("1,5\n2,25\n", {}, "two columns or a number with a decimal comma"),
        ('t,x\n"1,234",a\n"2,345",b\n', {}, "line 2: the comma in '1,234'.*--decimal"),
        ("2021-10-13T06:00Z\n2021-10-13T07:00\n", {}, "line 2: .*--timezone"),
        (
            "2021-03-28T01:30\n2021-03-28T02:30\n",
            {"timezone": "Europe/Paris"},
            "line 2: .* not a date in Europe/Paris",
        ),
        ("2021-02-27\n9999-12-31 23:59\n", {"timezone": "America/Lima"}, "line 2: .* not a date"),
        ("2021-02-27\n2021-02-30\n", {}, "line 2: '2021-02-30' is not a date"),
        ("t\n11:00 AM\n13:00 AM\n", {}, "line 3: '13:00 AM' is not a time of day"),
        ("t\n11:00 PM\n24:00 PM\n", {}, "line 3: '24:00 PM' is not a time of day"),
        ("1/13/2024 13:00 AM\n1/13/2024 1:00 PM\n", {}, "line 1: .* is not a date"),
        ("1700000000,1700000003,5\n1700000009,1700000011,2\n", {}, "could hold the times: 0, 1;"),
        ("1\n2\n", {"end": 1.5}, "after --end 1.5"),
        ("1\n2\n", {"start": "soon"}, "--start soon is not spelled like the times"),
        ("1\n2\n", {"unit": "years"}, "--unit must be one of"),
        ("1\n" + "9" * 2_000_000, {}, "line 2 is longer than the limit of 1,000,000"),
        (b"\x1f\x8b\x08broken", {}, "gzip data is damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not a text table"),
        (
            "time,node\n1,a\n",
            {"node_names": ["x", "y"]},
            "node 'a' is not one of the model's: x, y",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_doubt_gets_a_message(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_what_is_inferred_is_said_and_can_be_overridden():
    content = (
        "id,when\n"
        + "".join(f"{k},{5000 + 0.5 * (k // 2 * 3 % 40)}\n" for k in range(60))
        + "60,\n"
    )
    with pytest.warns(ReadingNote) as caught:
        events = read(content, skip_bad_rows=True)
    said = " ".join(str(note.message) for note in caught)
    assert re.search(
        "column when.*1 bad row.*clock step of 0.5 with seed 0.*starts at the first event", said
    )
    assert events.starts[0] == 5000 and events.ties == 0
    assert_array_equal(events[0], read(content, skip_bad_rows=True)[0])
    plain = read(content, skip_bad_rows=True, keep_ties=True, start=0, end=6000)
    assert (plain.starts[0], plain.ends[0], plain.ties) == (0, 6000, 30)


def test_a_name_that_starts_like_a_comment_is_kept():
    with pytest.warns(ReadingNote, match="Skipped 1 comment"):
        events = read("room,time\n#general,1.5\n# a remark\n#help,2.5\n", node="room")
    assert events.node_names == ("#general", "#help")


def test_a_column_of_ids_is_caught_at_once():
    content = "time,id\n" + "".join(f"{k},e{k}\n" for k in range(3000))
    with pytest.raises(ValueError, match="--node id has 3,000 different values in 3,000 rows"):
        read(content, node="id")


@given(
    st.binary(max_size=60) | st.text('0123456789,;.:-e"\n\r {}[]#Tt\t/', max_size=60),
    st.sampled_from([None, 0]),
)
def test_any_bytes_give_finite_events_or_a_value_error(content, node):
    try:
        events = read(content, node=node)
    except ValueError as error:
        assert str(error)
    else:
        assert events.n_events and all(np.isfinite(times).all() for times in events.realizations[0])


@given(
    st.lists(
        st.text(st.characters(codec="ascii", min_codepoint=32), min_size=1, max_size=6)
        .map(str.strip)
        .filter(bool),
        min_size=2,
        max_size=3,
        unique=True,
    )
)
def test_names_survive_csv_and_cannot_become_formulas(names):
    events, file = [np.array([0.5 + k, 7.25 + k]) for k in range(len(names))], io.BytesIO()
    write_csv(file, events, names)
    cells = pd.read_csv(io.BytesIO(file.getvalue()), dtype=str, keep_default_na=False)["node"]
    assert not cells.str.match(r"\s*[-=+@]").any()
    assert_array_equal(list(read(file.getvalue(), node_names=names, delimiter=",")), events)


def test_names_stay_text(cli):
    names = ["$\\frac{$", "<b>[red]x", "\x1b[2J_y"]
    p = SignedHawkes([1, 1, 1], -0.5 * np.eye(3), 2, node_names=names)
    with open("e.csv", "wb") as file:
        write_csv(file, p.simulate(300, seed=0), names)
    status, out, _ = cli("fit", "e.csv", "--plot", "p.png", "--save", "m.json")
    assert status == 0 and "\x1b" not in out and "<b>[red]x" in out and "\\x1b[2J_y" in out
    assert sorted(SignedHawkes.load("m.json").node_names) == sorted(names)
    page = HawkesExpKern().fit(read_events("e.csv")).summary()._repr_html_()
    assert "<b>" not in page and "&lt;b&gt;" in page


def test_neo_and_pynapple_bring_their_units_and_intervals():
    import pynapple

    p = SignedHawkes([10, 20], [[-1, 0.5], [0, 0.3]], 20)
    trials = [[times + start for times in p.simulate(20, seed=start)] for start in (5, 40)]
    expected = HawkesExpKern().fit(trials, start_times=[5, 40], end_times=[25, 60]).process
    block = neo.Block()
    for nodes, start in zip(trials, (5, 40), strict=True):
        block.segments.append(segment := neo.Segment())
        for name, times in zip("ab", nodes, strict=True):
            window = {"t_start": 1e3 * start, "t_stop": 1e3 * (start + 20)}
            segment.spiketrains.append(neo.SpikeTrain(1e3 * times, units="ms", name=name, **window))
    joined = {k + 3: pynapple.Ts(np.append(trials[0][k], trials[1][k])) for k in range(2)}
    group = pynapple.TsGroup(joined, time_support=pynapple.IntervalSet([5, 40], [25, 60]))
    lists = [list(segment.spiketrains) for segment in block.segments]
    for events, names in ((block, ("a", "b")), (lists, ("a", "b")), (group, ("3", "4"))):
        fitted = HawkesExpKern().fit(events).process
        assert (fitted.node_names, fitted.time_unit) == (names, "s")
        assert_allclose(
            np.append(fitted.adjacency, fitted.baseline),
            np.append(expected.adjacency, expected.baseline),
            atol=1e-4,
        )
    one = SignedHawkes(10, 0, 1)
    assert one.log_likelihood(lists[0][0]) == pytest.approx(
        one.log_likelihood(trials[0][0], 25, start_times=5)
    )


@pytest.mark.parametrize(
    ("name", "flags", "n_events"),
    [
        ("coal.csv", "", 191),
        ("fx_jumps.csv", "--node 0 --unit ms", 74_647),
        ("grasshopper_spike_times1.txt", "--unit us", 929),
        ("heartbeats_100.csv", "", 2273),
        ("heartbeats_202.csv", "", 2136),
        ("retina_high_light.txt", "", 969),
        ("retina_low_light.txt", "", 750),
        ("subthalamic_trials.csv", "--trial trial --unit ms", 4696),
        ("tohoku_earthquakes.csv", "", 4256),
    ],
)
@pytest.mark.slow
def test_every_public_recording_fits_and_monitors(cli, real_data, name, flags, n_events):
    fitted = json.loads(cli("fit", real_data / name, *flags.split(), "--json")[1])
    assert fitted["n_events"] == n_events and fitted["converged"]
    status, _, err = cli("monitor", real_data / name, *flags.split())
    assert (
        status == 0
        and f"{n_events:,} events" in err
        and "0 rejected" in err
        and "still in" not in err
    )


@pytest.mark.parametrize(
    "index", [["node", "time"], ["time", "node"], ["node"], ["id"], ["id", "node", "time"]]
)
@pytest.mark.parametrize("drop", [True, False])
def test_named_index_levels_are_columns(tmp_path, index, drop):
    frame = pd.DataFrame(
        {"size": np.sqrt(TIMES), "time": TIMES, "node": NODES, "id": [9, 2, 7, 1, 5, 3]}
    )
    indexed = frame.set_index(index, drop=drop)
    assert_array_equal(list(read_events(indexed)), EXPECTED)
    if drop:
        indexed.to_parquet(tmp_path / "a.parquet")
        assert_array_equal(list(read_events(tmp_path / "a.parquet")), EXPECTED)


def test_an_index_of_ids_neither_competes_for_the_times_nor_shifts_column_numbers():
    frame = pd.DataFrame({"onset": TIMES}, pd.Index([9, 2, 7, 1, 5, 3], name="id"))
    assert_array_equal([read_events(frame)[0], read_events(frame, 0)[0]], [TIMES, TIMES])
    with pytest.raises(ValueError, match="several columns could hold the times: size, onset"):
        read_events(frame.assign(size=1.5).set_index("onset"))
    with pytest.raises(ValueError, match="several columns could hold the times: onset, sample"):
        read_events(frame.rename_axis("sample"))


@pytest.mark.parametrize(
    "levels",
    [
        {"mouse": ["m"] * 30, "session": pd.to_datetime(["2024-01-01", "2024-01-02"] * 15)},
        {"mouse": ["m"] * 30, "time_point": [1, 5] * 15},
        {"trial": range(30)},
    ],
)
def test_an_index_that_groups_or_numbers_the_rows_holds_no_times(levels):
    frame = pd.DataFrame({"onset": np.sqrt(np.arange(30)), **levels}).set_index(list(levels))
    assert_array_equal(read_events(frame)[0], frame["onset"])


def test_a_header_that_names_a_unit_under_a_title_stays_the_header():
    assert read("Spike times,mouse\nseconds,node\n0.5,a\n1.2,b\n2.5,a\n").node_names == ("a", "b")


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize(
    "convert",
    [
        polars.from_pandas,
        lambda frame: polars.from_pandas(frame).lazy().cast({"node": polars.Categorical}),
        pyarrow.Table.from_pandas,
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow").set_index(["node", "at"]),
    ],
)
def test_polars_and_arrow_read_as_pandas_does(convert, zone):
    stamps = pd.Timestamp("2024-03-05", tz=zone) + pd.to_timedelta(TIMES, "s")
    frame = pd.DataFrame({"node": NODES, "at": stamps, "size": np.sqrt(TIMES)})
    found, expected = (read_events(f, timezone="Asia/Tokyo") for f in (convert(frame), frame))
    assert (found.node_names, found.format.origin) == (("b", "né"), expected.format.origin)
    assert_array_equal(list(found), EXPECTED)


def test_single_columns_days_and_gaps_of_polars_and_arrow():
    days = [datetime(2024, 3, day).date() for day in (5, 7)]
    for column in (
        polars.Series(days),
        pd.Series(days, dtype="date32[pyarrow]"),
        pyarrow.array(days),
    ):
        assert_array_equal(read_events(column)[0], [0, 2 * 86_400])
    gapped = polars.Series([17 * 10**17 + 1, None, 17 * 10**17 + 4])
    assert np.diff(read_events(gapped, skip_bad_rows=True)[0]) == pytest.approx(3e-9)


@pytest.mark.parametrize("other", ["Left", "left.", "\uff4c\uff45\uff46\uff54"])
def test_names_that_look_alike_get_a_note(cli, other):
    content = "time,node\n" + "".join(f"{t},{('left', other, 'right')[t % 3]}\n" for t in range(90))
    with pytest.warns(ReadingNote) as caught:
        assert len(read(content).node_names) == 3
    (note,) = [str(note.message) for note in caught if "differ only" in str(note.message)]
    assert "'left'" in note and repr(other) in note
    Path("e.csv").write_text(content, encoding="utf-8")
    for flags in ([], ["--key", "node"]):
        (note,) = [
            line
            for line in cli("monitor", "e.csv", *flags)[2].splitlines()
            if "differ only" in line
        ]
        assert "'left'" in note and repr(other) in note


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1700000000,101.5,0.3\n1700000000,99.25,2\n1700000007,100,1\n", [0, 0, 7]),
        ("101.5,1700000000000,3\n102.5,1700000000500,4\n104,1700000007000,9\n", [0, 0.5, 7]),
        ("1700000000;101.5\n1700000001;99.5\n1700000002;100.5\n", [0, 1, 2]),
        ("1700000000;0.5\n1700000001;0.75\n1700000002;2\n", [0, 1, 2]),
        ("1700000009,7.5,5\n1700000000,7.25,2\n", [0, 9]),
        ("1200000001;1700000900\n1200000002;1700000100\n1200000003;1700000500\n", [0, 400, 800]),
        ("2024-03-09,2024-03-01\n2024-03-04,2024-03-02\n", [0, 86_400]),
    ],
)
def test_the_only_ascending_column_of_unix_times_or_dates_is_the_time(content, expected):
    assert_array_equal(read(content, keep_ties=True)[0], expected)


@pytest.mark.parametrize(
    "head",
    [
        "time,size\ns,mV",
        "time,size\n-,",
        "A title\ntime,size\n(ms),-",
        "time,size\n[\u00b5s],",
        "onset,size\nseconds,V",
    ],
)
def test_a_row_of_units_is_passed_over(cli, head):
    content, column = f"{head}\n0.5,3\n1.25,7\n", "onset" if "onset" in head else None
    with pytest.warns(ReadingNote, match="Passed over a row of units"):
        assert_array_equal(read(content, time=column)[0], [0.5, 1.25])
    Path("e.csv").write_text(content, encoding="utf-8")
    assert (
        "2 events, 0 alarm(s), 0 rejected" in cli("monitor", "e.csv", "--time", column or "time")[2]
    )


def test_hours_on_either_clock():
    assert_array_equal(
        read("t\n12:00 AM\n12:00 PM\n13:00 PM\n2:00 PM\n")[0] / 3600, [0, 12, 13, 14]
    )


@pytest.mark.parametrize("day", ["", "2024-01-01 ", "2024-01-01T"])
def test_numbers_after_the_seconds_are_a_column_if_the_header_names_two(day):
    rows = "".join(f"{day}10:00:{second:02},{second % 2}\n" for second in range(1, 9))
    two = read(f"time,node\n{rows}", start="first")
    assert two.node_names == ("0", "1") and np.diff(two[0]).tolist() == [2, 2, 2]
    for header in ("", "time\n", "Log, exported\n"):
        assert_allclose(np.diff(read(header + rows, start="first")[0][:3]), [0.9, 1.1], atol=1e-9)
