"""Raw logs, and dates that need --time-format or a year, in `read_events` and in the monitor."""

import io
import json
import os
import shutil
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paths import FIXTURES
from receiver import receiving
from running import records

from tick_inhib import read_events
from tick_inhib.io.loading import TextOptions, last_change
from tick_inhib.io.times import TimeFormat
from tick_inhib.streaming.connectors.batches import Schema
from tick_inhib.streaming.connectors.decoder import Decoder
from tick_inhib.streaming.connectors.sources import Chunk

START = datetime(2023, 12, 31, 23, 50, tzinfo=UTC)
MOMENTS = [START + timedelta(seconds=7 * n * n) for n in range(60)]
NAMES = ["200", "404", "200"] * 20
TAILS = ["plain", 'with, commas; "quotes" | bars\tand tabs', "12 34", "", "[x]"] * 12


def read(source, **options):
    """Each node's Unix times, and the notes."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        events = read_events(
            io.StringIO(source) if "\n" in source else source, keep_ties=True, **options
        )
    times = [(own - events.format.zero).tolist() for own in events.realizations[0]]
    return dict(zip(events.node_names or [""], times, strict=True)), " ".join(
        str(n.message) for n in notes
    )


def streamed(
    text, size, node=None, pattern=None, time_format=None, year=None, messages=False, restarts=True
):
    """The same, and the rejects, from lines that come `size` at a time with restarts between."""

    def decoder():
        schema = Schema(TimeFormat(exact=False, layout=time_format, year=year), node=node)
        options = TextOptions(schema.wanted, pattern=pattern, time_format=time_format)
        return Decoder(schema, options, lambda note: None, messages)

    lines, current, found, rejects = text.encode().splitlines(True), decoder(), {}, []
    for first in range(0, len(lines), size):
        part = lines[first : first + size]
        numbers = range(first + 1, first + len(part) + 1)
        for batch in current.decode(
            Chunk(b"".join(part), numbers, 0, not (first or messages)), True
        ):
            rejects += [reject.row.place for reject in batch.rejects]
            for row, time in enumerate(batch.times - current.schema.format.zero):
                name = batch.nodes.names[batch.nodes.codes[row]] if batch.nodes else ""
                found.setdefault(name, []).append(time)
        if current.schema.settled and restarts:
            stored, current = json.loads(json.dumps(current.to_dict())), decoder()
            current.restore(stored)
    return found, rejects


def log(template, moments=MOMENTS):
    rows = zip(moments, NAMES * 100, TAILS * 100, strict=False)
    return "".join(
        moment.strftime(template)
        .replace("DAY", f"{moment.day:2}")
        .replace("HOUR", f"{moment.hour:2}")
        .format(name=name, tail=tail)
        + "\n"
        for moment, name, tail in rows
    )


def expected(shift=0.0, by_node=True):
    times = np.array([moment.timestamp() + shift for moment in MOMENTS])
    if not by_node:
        return {"": times.tolist()}
    return {name: times[np.array(NAMES) == name].tolist() for name in set(NAMES)}


SYSLOG = "%b DAY %H:%M:%S web-1 {name}[4711]: {tail}"
REQUEST = '"GET /a?b=\\"c\\" HTTP/1.1" {name} 512'
#: A line, the options to read it with, and the seconds by which its times are off UTC.
LOGS = [
    (SYSLOG, {"node": "program", "year": 2023}, 0),
    (
        "<13>%b %d %H:%M:%S.250000 {name} kernel: [ 12.5] {tail}",
        {"node": "host", "year": 2023},
        0.25,
    ),
    ("%Y-%m-%dT%H:%M:%S.500000+01:00 web-1 {name}: {tail}", {"node": "program"}, -3599.5),
    ("%Y-%m-%dT%H:%M:%S-0500 web-1 {name}[1]: {tail}", {"node": "program"}, 18_000),
    ("<34>1 %Y-%m-%dT%H:%M:%S.125Z web-1 {name} - ID47 - {tail}", {"node": "program"}, 0.125),
    (f"10.0.0.1 - - [%d/%b/%Y:%H:%M:%S -0700] {REQUEST}", {"node": "status"}, 25_200),
    (f'::1 - a b [%d/%b/%Y:%H:%M:%S +0000] {REQUEST} "-" "x (a; b, c)" 0.1', {"node": "status"}, 0),
    ('{name}:443 10.0.0.1 - - [%d/%b/%Y:%H:%M:%S +0000] "\\x16" 400 - "-" "-"', {}, 0),
    ("%Y-%m-%d %H:%M:%S,250 INFO worker {name} {tail}", {}, 0.25),
    ("%Y-%m-%d %H:%M:%S CET [1] LOG:  {tail}", {}, -3600),
    ("[%Y-%m-%d %H:%M:%S] app.INFO: {tail} []", {}, 0),
    ("%Y-%m-%dT%H:%M:%SZ\tINFO\t{tail}", {}, 0),
    ('a.example - - [%d/%b/%Y:%H:%M:%S +0000] "GET /a">b {tail}" 404 -', {}, 0),
    ("\x1b[2m%Y-%m-%dT%H:%M:%SZ\x1b[0m \x1b[32m INFO\x1b[0m {tail}", {}, 0),
    ("%Y-%m-%d HOUR:%M:%S 0 [Note] {tail}", {}, 0),
    ("%Y-%m-%d %H:%M:%S.500 +03 [12] LOG:  {tail}", {}, -10_799.5),
    ("%Y-%m-%d %H:%M:%S -1{name} balance {tail}", {}, 0),
    ('127.0.0.1 - - [%d/%b/%Y %H:%M:%S] "GET / HTTP/1.1" {name} -', {"node": "status"}, 0),
    ("I%m%d %H:%M:%S.250000       1 {name}:42] {tail}", {"node": "source", "year": 2023}, 0.25),
    ('took=0.5 msg="code=7" at=%Y-%m-%dT%H:%M:%SZ code={name}', {"node": "code"}, 0),
    ("at=%Y-%m-%dT%H:%M:%SZ cached code={name}", {"node": "code"}, 0),
    ("I%Y%m%d %H:%M:%S.250000 1 {name}:42] {tail}", {"node": "source"}, 0.25),
    ("%d.%m.%Y %H:%M:%S INFO {tail}", {}, 0),
    ("%y/%m/%d %H:%M:%S INFO {tail}", {"time_format": "%y/%m/%d %T"}, 0),
    ('{{"t": {{"$date": "%Y-%m-%dT%H:%M:%S+00:00"}}, "id": 22{name}}}', {}, 0),
    ("1:M %d %b %Y %H:%M:%S.250 * {tail}", {}, 0.25),
    ("Mar  1 00:00:00 a b: [%d/%b/%Y:%H:%M:%S] {tail}", {"time_format": "%d/%b/%Y:%T"}, 0),
    ("%Y-%m-%d %H:%M:%S,250:INFO:app:{tail}", {}, 0.25),
    ('[%d/%b/%Y %H:%M:%S] "GET / HTTP/1.1" {name} 6980', {}, 0),
    ("%Y/%m/%d %H:%M:%S [error] 7#7: {tail}", {}, 0),
    ("[%a %b %d %H:%M:%S.500000 %Y] [core:error] {tail}", {}, 0.5),
    ("WARN <%d%m%y-%H%M%S> {name} {tail}", {"time_format": "%d%m%y-%H%M%S"}, 0),
    ("%d.%m. %H:%M:%S {name} {tail}", {"time_format": "%d.%m. %T", "year": 2023}, 0),
    ("%Y/%d/%m %H:%M:%S {name} {tail}", {"time_format": "%Y/%d/%m %T"}, 0),
    ("{name};%Y%m%d%H%M%S", {"time_format": "%Y%m%d%H%M%S", "node": "0"}, 0),
    (
        '{{"node": {name}, "at": "%j/%Y %I.%M.%S %p +0100"}}',
        {"time_format": "%j/%Y %I.%M.%S %p %z"},
        -3600,
    ),
    ("{tail} at=%Y-%m-%dT%H:%M:%SZ by {name}", {"pattern": r"at=(?<time>\S+) by (?P<node>\d+)"}, 0),
    ("%H:%M:%S {tail} %Y-%m-%d", {"pattern": r"^(?P<clock>\S+) .* (?P<day>\S+)$"}, 0),
    (
        "I%m%d %H:%M:%S {name}] {tail}",
        {"pattern": r"^I(?P<time>\d+ \S+)", "time_format": "%m%d %T", "year": 2023},
        0,
    ),
]


@pytest.mark.parametrize(("template", "options", "shift"), LOGS)
def test_a_log_gives_the_same_events_whole_and_line_by_line(template, options, shift):
    text = log(template)
    right = expected(shift, "node" in f"{template}{options}")
    assert read(text, **options)[0] == right
    assert streamed(text, 25, **options) == (right, [])
    assert streamed("".join(text.splitlines(True)[:25]), 1, **options)[0].keys() == right.keys()


def test_a_key_within_a_quoted_value_is_no_key():
    text = 'ts=1710410400 code=1\nts=1710410401 msg="it had code=7 then"\n'
    assert read(text, node="code", skip_bad_rows=True)[0] == {"1": [1710410400]}


@pytest.mark.parametrize("size", [1, 25, 200])
def test_a_w3c_log_may_change_its_fields_and_hold_a_lone_quote(size):
    first = log("%Y-%m-%d %H:%M:%S /a {name}", MOMENTS[:30]).replace("/a 404", '"a 404')
    second = log("%Y-%m-%d %H:%M:%S {name} 7 /a", MOMENTS[30:])
    text = f"#Fields: date time uri code\n{first}#Fields: date time code bytes uri\n{second}"
    assert read(text, node="code")[0] == expected()
    assert streamed(text, size, node="code") == (expected(), [])


def test_a_long_line_among_a_feed_s_first_is_only_rejected():
    text = f'time,x\n1,"{"y" * 1_500_000}"\n2,a\n3,b\n'
    assert streamed(text, 9) == ({"": [2, 3]}, ["line 2"])


def test_the_level_and_the_path_are_columns():
    lines = "2024-01-01 10:00:00 [warn] an ERROR\n2024-01-01 10:00:01,5000 - a - ERROR - x\n"
    assert list(read(lines, node="level")[0]) == ["ERROR", "warn"]
    assert list(read(log(LOGS[5][0]), node="path")[0]) == ["/a"]


@pytest.mark.parametrize(
    ("header", "row", "options", "shift"),
    [
        ("time node\n", "%Y-%m-%dT%H:%M:%S {name}", {}, 0),
        ("day clock unit\n", "%Y-%m-%d %H:%M:%S {name}", {"node": "unit"}, 0),
        ("# time node\n", "%Y-%m-%dT%H:%M:%S {name}", {}, 0),
        ("created_at | node\n", "%Y-%m-%d %H:%M:%S | {name}", {}, 0),
        ("", "%Y-%m-%d %H:%M:%S {name}", {"node": 2}, 0),
        ("when,node\n", "%Y-%m-%d %H:%M:%S +0100,{name}", {}, -3600),
        ("when,node\n", "%Y-%m-%d %I:%M:%S %p,{name}", {}, 0),
        (
            "#Software: a server\n#Fields: date time c-ip sc-status\n#Date: 2023-12-31 23:50:00\n",
            "%Y-%m-%d %H:%M:%S 10.0.0.1 {name}",
            {"node": "sc-status"},
            0,
        ),
        ("#Fields: date time code\n", "%Y-%m-%d\t%H:%M:%S\t{name}", {"node": "code"}, 0),
        ("time,node\n", "%b DAY %H:%M:%S,{name}", {"year": 2023}, 0),
        ("id,when,node\n", "7,%d%m%y-%H%M%S,{name}", {"time_format": "%d%m%y-%H%M%S"}, 0),
    ],
)
def test_a_table_is_not_taken_for_a_log(header, row, options, shift):
    found, notes = read(header + log(row), **options)
    assert found == expected(shift) and "one event a line" not in notes


@pytest.mark.parametrize("row", ["%Y-%m-%d %I:%M:%S p.m.", "%Y-%m-%d %H:%M:%S utc,a b"])
def test_a_time_is_not_cut_short_to_make_a_log(row):
    found, notes = read(log(row, MOMENTS[:5]))
    assert found[""] == expected(by_node=False)[""][:5] and "one event a line" not in notes


def test_a_header_has_the_cells_of_its_rows_and_a_banner_does_not():
    with pytest.raises(ValueError, match="several columns could hold the times"):
        read("ordered shipped\n" + log("%Y-%m-%dT%H:%M:%S %Y-%m-%dT%H:%M:%S"))
    text = "Starting node agent, time is short\n" + log("%Y-%m-%d %H:%M:%S,250 INFO {tail}")
    assert read(text, node="level")[0] == {"INFO": expected(0.25, False)[""]}
    text = "Starting node agent\n" + log("%Y-%m-%d %H:%M:%S,250 INFO x")
    assert read(text)[0] == expected(0.25, False)


def test_a_word_that_only_some_lines_start_with_is_no_zone():
    text = (
        log("%Y-%m-%d %H:%M:%S {name} gate").replace(" 200 ", " WEST ").replace(" 404 ", " EAST ")
    )
    assert read(text)[0] == expected(by_node=False)


def test_lines_that_start_no_event_are_counted_and_other_events_are_not_among_them(cli):
    access = log('::1 - - [%d/%b/%Y:%H:%M:%S +0000] "GET /" 200 1', MOMENTS[:5])
    Path("e.log").write_text(log("%Y-%m-%d %H:%M:%S ERROR x\nTraceback\n  here") + access)
    assert "5 rejected row(s). 120 line(s) started no event" in cli("monitor", "e.log")[2]


def test_a_line_from_a_machine_without_a_clock_is_bad_and_moves_no_other(tmp_path):
    moments = [moment - timedelta(days=80) for moment in MOMENTS]
    lines = log(SYSLOG, moments).splitlines(True)
    text = "".join([*lines[:30], "Jan  1 00:00:05 a b: c\n" * 2, *lines[30:]])
    (path := tmp_path / "syslog").write_text(text)
    os.utime(path, (0, moments[-1].timestamp()))
    with pytest.raises(ValueError, match=r"line 31: .* months away"):
        read(str(path))
    right = expected(-80 * 86_400, by_node=False)
    assert read(str(path), skip_bad_rows=True)[0] == right
    assert streamed(text, 30, year=2023) == (right, ["line 31", "line 32"])


def test_an_empty_file_says_nothing_of_the_year_of_its_coming_lines(tmp_path):
    (path := tmp_path / "syslog").touch()
    assert last_change(path) is None
    path.write_text("x")
    assert last_change(path) == path.stat().st_mtime


def test_a_traceback_is_no_event_and_a_broken_line_is_a_bad_row():
    lines = log("%Y-%m-%d %H:%M:%S ERROR {tail}").splitlines(True)
    traceback = "Traceback (most recent call last):\n" + '  File "x", line 1, in time\n' * 5
    text = traceback.join(lines)
    found, notes = read(text)
    assert found == expected(by_node=False) == streamed(text, 25)[0] and "354 line(s)" in notes
    for template, bad in (
        ("%Y-%m-%d %H:%M:%S {tail} x", "2024-01-0\n"),
        (SYSLOG, "oops\n"),
        (LOGS[5][0], "::1 - -\n"),
    ):
        lines = log(template).splitlines(True)
        text = "".join([*lines[:30], bad, *lines[30:]])
        with pytest.raises(ValueError, match="line 31: it does not fit the log"):
            read(text)
        assert len(read(text, skip_bad_rows=True)[0][""]) == 60
        assert streamed(text, 25)[1] == ["line 31"]


@pytest.mark.parametrize(
    "template",
    [
        "%y/%m/%d %H:%M:%S INFO {tail}",
        "%y/%m/%d %H:%M:%S INFO done",
        "GET {name} %Y%m%d-%H%M%S",
        "web {name} <%H:%M:%S> {tail}",
        "%Y.%m.%d-%H.%M.%S,{name}",
        "%m-%d %H:%M:%S.250 1702 D Power: done",
        "%y%m%d %H%M%S {name} INFO done",
        "type=SYSCALL msg=audit(1710410400.123:%M): code={name}",
    ],
)
def test_an_unknown_log_points_to_the_flag_and_no_number_is_taken_for_its_time(template):
    with pytest.raises(ValueError, match="--time-format") as caught:
        read(log(template))
    assert "--skip-bad-rows" not in str(caught.value)


@pytest.mark.parametrize("size", [1, 2, 9])
def test_syslog_s_repeated_lines_count_each_time(size):
    lines = [
        "a sshd[1]: failed",
        "a sshd[1]: message repeated 50 times: [ failed]",
        "a cron: a user wrote: message repeated 9 times",
        "a last message repeated 3 times",
        "a last message repeated 2 times",
    ]
    text = "".join(f"Mar  1 10:00:0{n} {line}\n" for n, line in enumerate(lines))
    found = read(text, node="program", year=2023)[0]
    assert {name: len(times) for name, times in found.items()} == {"sshd": 51, "cron": 6}
    assert streamed(text, size, node="program", year=2023, restarts=False) == (found, [])


@pytest.mark.parametrize("tail", ["", ",x", " INFO {tail}"])
@pytest.mark.parametrize(
    ("name", "timezone", "hours"),
    [
        ("CST", "Asia/Shanghai", 8),
        ("CST", None, -6),
        ("CST", "America/Chicago", -6),
        ("IST", "Asia/Kolkata", 5.5),
        ("NZDT", "Pacific/Auckland", 13),
        ("GST", "Asia/Dubai", 4),
        ("BST", "Asia/Dhaka", 6),
        ("UTC", "Asia/Shanghai", 0),
        ("EST", "Europe/Paris", -5),
        ("IST", None, None),
        ("NZDT", None, None),
    ],
)
def test_a_given_zone_settles_an_abbreviation(tail, name, timezone, hours):
    text = log(f"%Y-%m-%d %H:%M:%S {name}{tail}")
    if hours is None:
        with pytest.raises(ValueError, match=f"zone {name}; .* --timezone$"):
            read(text)
    else:
        assert read(text, timezone=timezone)[0] == expected(-3600 * hours, by_node=False)


@given(
    st.lists(st.datetimes(datetime(1971, 1, 13), datetime(2060, 1, 1)), min_size=1, max_size=8),
    st.sampled_from(
        ["%d/%b/%Y:%T", "{d}.{m}.%Y {h}:%M:%S,%f", "%B {d}, %Y %I:%M:%S %p", "%F %T:%f"]
    ),
)
def test_dates_of_any_widths_keep_their_minutes_and_seconds(moments, template):
    cells = [m.strftime(template).format(d=m.day, m=m.month, h=m.hour) for m in moments]
    right = [m.replace(tzinfo=UTC, microsecond=m.microsecond * ("%f" in template)) for m in moments]
    found = TimeFormat("s", day_first=True, kind="date").parse(cells)
    assert found.tolist() == pytest.approx([m.timestamp() for m in right], abs=1e-6, rel=0)


def test_kafka_messages_may_be_lines_of_a_log():
    template, options, _ = next(case for case in LOGS if "pattern" in case[1])
    assert streamed(log(template), 7, messages=True, **options) == (expected(), [])


@given(
    st.datetimes(datetime(2019, 1, 1), datetime(2025, 1, 1)),
    st.lists(st.integers(-86_400, 150 * 86_400), min_size=1, max_size=12),
    st.integers(-80_000, 300 * 86_400),
)
def test_the_year_follows_from_the_last_change_and_the_order(tmp_path, first, gaps, age):
    first = first.replace(microsecond=0, tzinfo=UTC)
    moments = [first + timedelta(seconds=int(gap)) for gap in np.cumsum([0, *gaps])]
    times = [moment.timestamp() for moment in moments]
    (path := tmp_path / "syslog").write_text(text := log(SYSLOG, moments))
    os.utime(path, (0, max(times) + age))
    found, notes = read(str(path))
    assert found[""] == sorted(times) and f"put in {first.year}," in notes and "--year" in notes
    assert streamed(text, 2, year=first.year)[0][""] == times


def test_a_29_february_moves_the_year_back_and_a_given_year_can_refuse_it(tmp_path):
    (path := tmp_path / "syslog").write_text("Feb 28 10:00:00 a b: c\nFeb 29 10:00:00 a b: c\n")
    os.utime(path, (0, datetime(2026, 6, 1).timestamp()))
    assert "put in 2024" in read(str(path))[1]
    with pytest.raises(ValueError, match=r"line 2: .* no date if the first is in 2025"):
        read(str(path), year=2025)


def test_a_date_without_a_year_among_others_is_bad():
    with pytest.raises(ValueError, match="line 3"):
        read("2024-01-01 10:00\n2024-01-01 10:01\nJan  1 10:02:00\n")


@pytest.mark.parametrize("start", ["Dec 31 23:00:00", "2023-12-31T23:00"])
@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
def test_the_window_may_be_given_with_or_without_a_year(start):
    text = io.StringIO(log(SYSLOG))
    events = read_events(text, year=2023, start=start, end="Jan  2 00:00:00")
    assert events.ends[0] - events.starts[0] == 25 * 3600
    assert events.spell(events.ends[0]) == "2024-01-02T00:00:00"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pattern": "(?P<time>"}, "not a regular expression"),
        ({"pattern": r"(\d+)"}, "named group"),
        ({"pattern": "x(?P<time>y)"}, "no line fits"),
        ({"pattern": r"^(?P<time>\S+ +\S+ 23:\S+)"}, "line 11: it does not fit"),
        ({"time_format": "%Q"}, "no code %Q"),
        ({"time_format": "%s"}, "Unix times need none"),
        ({"time_format": "%H:%M"}, "a day and a month"),
        ({"time_format": "%d %m %H:%m"}, "a code twice"),
        ({"time_format": "%d %m %I:%M"}, "%I and %p"),
        ({"time_format": "%Y-%m-%d"}, "format"),
        ({"time_format": "%d.%m", "unit": "ms"}, "give one"),
        ({"year": 23}, "--year must be"),
    ],
)
def test_a_bad_option_names_its_cause(options, words):
    with pytest.raises(ValueError, match=words):
        read(log(SYSLOG), **options)


def write_syslog(n_lines):
    """A line every half minute, and none for two hours after line 1,000."""
    moments = (START + timedelta(seconds=30 * n + 7200 * (n >= 1000)) for n in range(n_lines))
    Path("syslog").write_text(log("%b DAY %H:%M:%S web-1 cron: {tail}", moments))


def test_the_commands_read_syslog_and_alarms_have_the_year(cli):
    write_syslog(1100)
    status, out, err = cli("monitor", "syslog", "--year", 2023, "--key", "host")
    alarm = json.loads(out.splitlines()[0])
    assert (status, alarm["key"], alarm["kind"]) == (0, "web-1", "stall") and "as syslog" in err
    assert alarm["change_time"] == "2024-01-01T08:09:30"
    by_pattern = "--pattern", r"(?P<time>.{15}) (?P<key>\S+)", "--year", 2023
    assert cli("monitor", "syslog", *by_pattern)[1] == out
    status, out, err = cli("fit", "syslog", "--json", "--decay", 0.01)
    assert status == 0 and "have no year" in err and json.loads(out)["n_events"] == 1100


@pytest.mark.parametrize("version", [6, 7])
def test_checkpoint_formats_6_and_7_open_and_go_on(cli, version):
    """It was made from 1,050 lines with --year 2023, and holds the columns' expressions."""
    shutil.copytree(FIXTURES / f"checkpoint_v{version}", "state")
    write_syslog(1300)
    options = "--checkpoint", "state", "--closings", "--key", "program", "--alarms", "a"
    err = cli("monitor", "syslog", *options)[2]
    assert "after 1,050 events" in err
    assert "1,300 events" in err
    assert [(alarm["key"], alarm["kind"]) for alarm in records("a")] == [("cron", "closed")]


def test_checkpoint_format_4_opens_and_goes_on(cli, monkeypatch):
    """It was made from 1,050 lines with --year 2023, while its webhook was down."""
    shutil.copytree(FIXTURES / "checkpoint_v4", "state")
    write_syslog(1300)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with receiving() as server:
        options = "--checkpoint", "state", "--closings", "--alarms", server.url, "--alarms", "a"
        err = cli("monitor", "syslog", *options)[2]
    stall, closing = server.alarms()
    assert "after 1,050 events" in err and "1,300 events" in err and records("a") == [closing]
    assert (stall["kind"], closing["kind"], closing["time"][:10]) == (
        "stall",
        "closed",
        "2024-01-01",
    )
