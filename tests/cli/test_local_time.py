"""`tick-inhib monitor` around a change of summer time."""

import json

import numpy as np
import pandas as pd
import pytest
from running import records

from tick_inhib.streaming.feed.stamps import StampZone

HOUR, DAY, PARIS = 3600, 86_400, "Europe/Paris"
SPRING, AUTUMN = 1_711_846_800, 1_729_990_800  # the Unix times at which Paris changed in 2024
KEPT = "--checkpoint", "state", "--alarms", "a.jsonl"


def office(change, width):
    """Two keys' counts by the office hours of Paris. The rate falls a day after the `change`."""
    times = np.repeat(np.arange(change - 4 * DAY, change + 2 * DAY, width), 2)
    moments = pd.to_datetime(times, unit="s", utc=True).tz_convert(PARIS)
    means = np.where((moments.hour >= 8) & (moments.hour < 18), 400, 80.0)
    means[(times >= change + DAY + 10 * HOUR) & (times < change + DAY + 13 * HOUR)] /= 20
    counts = np.random.default_rng(0).poisson(means)
    stamps = [moment.isoformat() for moment in moments]
    return pd.DataFrame({"time": stamps, "key": ["a", "b"] * (len(times) // 2), "n": counts})


def told(alarms):
    return [(a["key"], a["time"], a["change_time"], a["message"]) for a in alarms]


def run(cli, table, *options):
    table.to_csv("e.csv", index=False)
    status, out, err = cli("monitor", "e.csv", *options)
    assert status == 0, err
    return told(map(json.loads, out.splitlines()))


@pytest.mark.parametrize(("change", "width"), [(SPRING, 900), (AUTUMN, HOUR)])
def test_stamps_with_offsets_give_the_alarms_of_their_zone_however_they_are_cut(cli, change, width):
    table, options = office(change, width), ("--count", "n", "--key", "key")
    expected = run(cli, table, *options, "--timezone", PARIS)
    assert run(cli, table, *options) == expected
    _, time, start, message = expected[-1]
    assert time[-6:] == start[-6:] == table["time"].iloc[-1][-6:]
    assert f"since {start[11:16]}" in message
    at_change = 8 * DAY // width
    for size in (at_change, at_change + 1, at_change + 9, len(table)):
        run(cli, table[:size], *options, *KEPT)
    assert sorted(told(records("a.jsonl"))) == sorted(expected)


def test_events_follow_their_stamps_too(cli):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(SPRING - 3 * DAY, SPRING + DAY, 8000))
    moments = pd.to_datetime(times, unit="s", utc=True).tz_convert(PARIS)
    moments = moments[(moments.hour >= 8) & (abs(times - SPRING - 12 * HOUR) > HOUR)]
    table = pd.DataFrame({"time": moments.strftime("%d/%b/%Y:%H:%M:%S %z")})
    expected = run(cli, table, "--timezone", PARIS)
    assert run(cli, table) == expected
    assert expected[-1][1].endswith("+0200")


def test_a_reference_from_before_the_change_serves_after_it(cli):
    table = office(SPRING, 900)
    table[:700].to_csv("old.csv", index=False)
    options = "--count", "n", "--key", "key", "--reference", "old.csv"
    expected = run(cli, table[800:], *options, "--timezone", PARIS)
    assert run(cli, table[800:], *options) == expected != []


def test_a_rhythm_from_unix_times_is_not_moved_by_the_feeds_offset(cli):
    table = office(SPRING + 30 * DAY, 900)
    seconds = table.assign(time=pd.to_datetime(table["time"]).map(pd.Timestamp.timestamp))
    seconds[:700].to_csv("old.csv", index=False)
    options = "--count", "n", "--key", "key", "--reference", "old.csv"
    found, expected = (run(cli, own[700:], *options) for own in (table, seconds))
    assert [pd.Timestamp(a[1]).timestamp() for a in found] == [a[1] for a in expected] != []
    assert f"since {found[-1][2][11:16]}" in found[-1][3]


def test_a_late_line_in_the_repeated_hour_is_no_stall_across_a_restart(cli):
    times = np.arange(AUTUMN - 4 * HOUR, AUTUMN + 2 * HOUR, 10)
    times = np.insert(times, 1201, times[1200] - 1)
    moments = pd.to_datetime(times, unit="s", utc=True).tz_convert(PARIS)
    table = pd.DataFrame({"time": moments.tz_localize(None)})
    for size in (1203, 1441, 1500, len(table)):
        table[:size].to_csv("e.csv", index=False)
        err = cli("monitor", "e.csv", "--timezone", PARIS, "--lateness", 5, *KEPT)[2]
    assert f"{len(times):,} events, 0 alarm(s), 0 rejected" in err


TIMES = np.arange(SPRING - 10 * DAY, SPRING + 10 * DAY, 600.0)
ROWS, SUMMER = np.arange(len(TIMES)), TIMES >= SPRING


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        (1 + SUMMER, [(1, 1), (2, 2)]),
        (np.where(ROWS % 3 < 2, 1 + SUMMER, -5), [(1, 1), (2, 2)]),
        (np.where(ROWS % 3 < 2, 1, 5), [(1, 1)]),
        (np.where(ROWS % 144 < 72, 1, 9), [(1, 1)]),  # one host by day, and one by night
        (np.where(ROWS == 0, 0, 2), [(2, 2)]),
        (np.where(ROWS == 600, 2, 1), [(1, 1)]),
        (np.where(ROWS < 100, 0, 9), [(0, 0), (9, 0)]),  # the server is set to another zone
    ],
)
def test_mixed_offsets_keep_one_clock(hours, expected):
    whole, cut = StampZone(), StampZone()
    list(whole.follow(TIMES, 3600.0 * hours))
    for rows in np.array_split(ROWS, 37):
        list(cut.follow(TIMES[rows], 3600.0 * hours[rows]))
        cut = StampZone.from_dict(json.loads(json.dumps(cut.to_dict())))
    assert [(c.shown / HOUR, c.of_rhythm / HOUR) for c in whole.changes] == expected
    assert cut.changes == whole.changes


def test_hosts_an_hour_apart_stop_moving_the_clock_once_both_are_known():
    zone = StampZone()
    list(zone.follow(TIMES, 3600.0 * (ROWS % 144 < 72)))
    assert zone.changes[-1].time < TIMES[0] + 2 * DAY


@pytest.mark.parametrize("stray", [0.0, 4e9, SPRING + 20.0 * HOUR])
@pytest.mark.parametrize("row", [0, 1438])
def test_a_stray_row_does_not_hide_the_change(stray, row):
    zone = StampZone()
    list(zone.follow(np.insert(TIMES, row, stray), 3600.0 * np.insert(1 + SUMMER, row, 1)))
    assert [(change.time, change.of_rhythm) for change in zone.changes[1:]] == [(SPRING, 7200)]
