"""The numbers in the page of a run, and its server. tests/system has the browser's tests."""

import contextlib
import http.client
import itertools
import json
import re
import socket
import threading
from pathlib import Path

import numpy as np
import pytest
import running
import seasons
from hypothesis import given
from hypothesis import strategies as st
from running import MODEL, as_csv, records, wait_for
from seasons import DAY, HOUR, MONDAY

from tick_inhib import SignedHawkes
from tick_inhib.streaming import FeedMonitor
from tick_inhib.streaming.report import bins, content, incidents, rates, server
from tick_inhib.streaming.report.recorder import Recorder
from tick_inhib.streaming.service.builder import build_pipeline
from tick_inhib.streaming.service.config import ServiceConfig

NOON = MONDAY + 9.5 * DAY
TIMES = seasons.scaled(seasons.feed(0.02, 11, 3), NOON, NOON + 4 * HOUR, 0.2).round(3)


@pytest.fixture
def report(cli):
    def run(*options, expected_status=0):
        status, _, err = cli("monitor", "e.csv", "--report", "r.html", "--alarms", "a", *options)
        assert status == expected_status, err
        found = re.search(
            r'type="application/json">(.*?)</script>', Path("r.html").read_text("utf-8")
        )
        return json.loads(found[1])

    return run


def unpacked(curve):
    observed, expected = (np.array(curve[name], float) for name in ("observed", "expected"))
    return curve["start"] + curve["width"] * np.arange(len(observed) + 1), observed, expected


def keys_of(page):
    return [dict(zip(page["key_fields"], row, strict=True)) for row in page["keys"]]


SPAN = st.tuples(
    st.integers(0, 2),
    st.integers(-4000, 40_000).map(lambda n: n / 8),
    st.sampled_from([0, 0.3, 8, 900]),
)


@given(st.lists(st.lists(SPAN, min_size=1), min_size=1, max_size=4), st.sampled_from([700, np.inf]))
def test_bins_hold_each_amount_by_its_overlap(calls, kept):
    sums = bins.BinnedSums(1, 3.0, 1.0, {1.0: 5, 5.0: 3}, kept)
    for call in calls:
        rows, starts, lengths = map(np.array, zip(*call, strict=True))
        sums.add(rows, starts, starts + lengths, np.ones((1, len(call))), 50)
    naive, edges = np.zeros(sums.sums.shape[1:]), sums.edges
    for row, start, length in itertools.chain(*calls):
        passed = (edges - start) / length if length else edges > start
        naive[row] += np.diff(np.clip(passed, 0, 1).astype(float))
    recent = edges[:-1] >= edges[-1] - kept  # an older bin may have lost a part before it widened
    assert len(edges) <= 51 and (
        kept < np.inf or naive.sum() == pytest.approx(sum(map(len, calls)))
    )
    np.testing.assert_allclose(sums.sums[0][:, recent], naive[:, recent], atol=1e-6)


def test_the_page_has_the_counts_and_the_librarys_incidents(report):
    np.savetxt("e.csv", TIMES, "%.3f")
    page = report("--false-alarm-every", "12h", "--timezone", "Europe/Paris")
    edges, observed, expected = unpacked(page["total"])
    hours = np.flatnonzero(edges % HOUR == 0)
    counts = np.add.reduceat(observed, hours)[:-1]
    assert counts == pytest.approx(np.histogram(TIMES, edges[hours])[0], abs=0.05)
    lull = (edges[1:] > NOON) & (edges[1:] <= NOON + 4 * HOUR)
    assert observed[lull].sum() / expected[lull].sum() == pytest.approx(0.2, abs=0.07)
    monitor = FeedMonitor("12h", "Europe/Paris")
    alarms = monitor.update_many(TIMES) + monitor.flush()
    assert len(alarms) > 4  # which is more than a key keeps
    for shown, alarm, own in zip(page["incidents"][::-1], alarms, monitor.incidents, strict=True):
        assert (shown["number"], shown["message"]) == (own.id, own.message)
        assert (shown["start"], shown["end"], shown["observed"]) == (
            own.start,
            own.end,
            alarm.observed,
        )
        assert (shown["peak"], shown["expected"]) == pytest.approx((own.peak, alarm.expected), 1e-3)
    assert [offset for _, offset in page["clock"]["offsets"]] == [3600]
    assert page["tally"]["events"] == len(TIMES) and not page["curves"]


def test_a_models_expected_counts_and_restart_times_are_exact(report):
    model = SignedHawkes([2.0, 1.0], [[-1.5, 0.4], [0.3, -1.5]], 2.0, node_names=["a", "b"])
    model.save("m.json")
    events = model.simulate(max_jumps=3000, seed=0)
    rows = sorted(
        (t, name) for name, times in zip("ab", events, strict=True) for t in times.tolist()
    )
    Path("e.csv").write_text("time,node\n" + "".join(f"{t!r},{name}\n" for t, name in rows))
    page, (first, _), (last, _) = report("--model", "m.json"), rows[0], rows[-1]
    edges, observed, expected = unpacked(page["total"])
    assert observed.tolist() == np.histogram([t for t, _ in rows], edges)[0].tolist()
    exact = model.compensator(events, edges.clip(first, last), start_times=first).sum(axis=0)
    assert expected.sum() == pytest.approx(exact[-1], rel=1e-4)
    assert np.abs(expected.cumsum() - exact[1:]).max() < 5  # it is even between two events
    (picture,) = page["intensities"].values()
    grid = np.array(picture["grid"]) + last
    for node, shown in enumerate(picture["nodes"]):
        restarts = model.restart_times(events)[node]
        restarts = restarts[(restarts > events[node]) & (restarts > grid[0]) & (restarts < last)]
        assert len(restarts) > 5 and np.add(shown["restarts"], last) == pytest.approx(restarts)
        far = np.abs(grid[:, None] - [t for t, _ in rows[-50:]]).min(axis=1) > 1e-5
        truth = model.underlying_intensity(events, grid[far])[node]
        assert np.array(shown["underlying"])[far] == pytest.approx(truth, abs=2e-3)


def test_a_key_that_dies_is_still_expected_and_ranks_first(report):
    MODEL.save("m.json")
    feeds = {key: MODEL.simulate(end, seed=end)[0] for key, end in {"a": 900, "b": 300}.items()}
    rows = sorted((t, key) for key, times in feeds.items() for t in times.tolist())
    Path("e.csv").write_text(as_csv(*list(zip(*rows, strict=True))[::-1]))
    page = report("--model", "m.json", "--key", "key")
    dead, alive = keys_of(page)
    assert (dead["name"], dead["state"], alive["state"]) == ("b", "incident", "normal")
    for curve, left in (page["curves"][dead["id"]], 0), (page["total"], np.sum(feeds["a"] > 400)):
        edges, observed, expected = unpacked(curve)
        late, seconds = edges[:-1] >= 400, rows[-1][0] - 400
        assert observed[late].sum() == pytest.approx(left, abs=1)
        assert expected[late].sum() == pytest.approx(left + MODEL.baseline[0] * seconds, rel=0.06)


def test_keys_are_ranked_by_their_largest_incident_and_stay_text(report, monkeypatch):
    monkeypatch.setattr(content, "_MOST_CHARTED", 3)
    names = ["</script><script>alert(1)//", "\x1b[2J", "x" * 3000, "calm"]
    factors = 0.0, 0.4, 1.0, 1.0
    parts = [
        seasons.scaled(seasons.feed(0.01, 11, seed), NOON, NOON + 8 * HOUR, factor)
        for seed, factor in enumerate(factors)
    ]
    rows = sorted((t, key) for key, part in zip(names, parts, strict=True) for t in part.tolist())
    Path("e.csv").write_text(as_csv(*list(zip(*rows, strict=True))[::-1]))
    page = report("--key", "key", "--false-alarm-every", "90d")
    first, second, *others = keys = keys_of(page)
    assert (first["name"], second["name"]) == (names[0], "\\x1b[2J")
    assert first["size"] < second["size"] < -5 and {len(k["name"]) for k in others} == {4, 203}
    assert list(page["curves"]) == list(page["intensities"]) == [key["id"] for key in keys[:3]]
    assert np.nansum(unpacked(page["curves"][first["id"]])[1]) == pytest.approx(
        len(parts[0]), abs=15
    )
    assert "<script>alert" not in Path("r.html").read_text("utf-8")


def test_incidents_from_the_checkpoint_are_shown_and_close(report):
    options = "--checkpoint", "state", "--false-alarm-every", "90d"
    for end in (NOON + 2 * HOUR, np.inf):
        np.savetxt("e.csv", TIMES[end > TIMES], "%.3f")
        latest = report(*options)["incidents"][0]
        assert (latest["number"], latest["end"] is None) == (len(records("a")), end < np.inf)
    assert report(*options)["incidents"][0]["end"] == latest["end"]


@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        ("time\n1\n2\n", [], "still learning"),
        (f"time\n{MONDAY}\n", [], "20 events"),
        (f"time,n\n{MONDAY},5\n{MONDAY + 60},7\n", ["--count", "n"], "counts do not"),
    ],
)
def test_a_short_feed_has_a_page_that_says_what_it_lacks(report, text, options, reason):
    Path("e.csv").write_text(text + "never\n")
    page = report(*options, "--time", "time", expected_status=1)
    (picture,) = page["intensities"].values()
    assert reason in picture["missing"] and page["tally"]["rejects"] == {"malformed": 1}


def test_memory_is_bounded_by_the_bins_and_the_keys_that_are_left(monkeypatch):
    monkeypatch.setattr(rates, "_SHARED_BINS", 1000)
    kept = rates.Rates("UTC", kept=14 * DAY)
    for day in range(40):
        starts = MONDAY + day * DAY + np.arange(0, DAY, 900)
        kept.add(str(day), np.column_stack([starts, starts + 900, *np.ones((2, 96))]))
        kept.keep_only({str(day)})
    assert kept.of("38") is None and np.nansum(kept.of("39").observed) == pytest.approx(96)
    assert np.nansum(kept.total().observed) == pytest.approx(14 * 96, abs=2)
    assert kept._sums[1].sums[0].size <= 1000


def test_the_longest_and_the_latest_incidents_are_kept():
    log = incidents.IncidentLog()
    for n in range(incidents.MOST_PAST + 1):
        log._file(incidents.Entry("k", n, None, "rate", n, n, n + (99 if n == 7 else 1), ""))
    log.add([])
    assert {7, incidents.MOST_PAST} <= {entry.number for entry in log.past}
    assert len(log.past) + log.n_dropped == log.totals["k"].count > len(log.past)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A followed file of two keys, with its monitor in a thread."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tick_inhib.streaming.service.pipeline._POLL", 0.01)
    MODEL.save("m.json")
    Path("e.csv").write_text(as_csv(*running.keyed_rows(2, 200)))
    config = ServiceConfig(source="e.csv", model="m.json", key="key", follow=True, event_time=True)
    with contextlib.ExitStack() as stack:
        pipeline, stop = build_pipeline(config, stack), threading.Event()
        pages = stack.enter_context(
            contextlib.closing(server.PageServer(Recorder(pipeline, served=True), 0))
        )
        (thread := threading.Thread(target=pipeline.run, args=[stop.is_set])).start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield pages


def ask(pages, path, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(pages.url[7:-1], timeout=60)) as link:
        link.request(method, path, headers=headers)
        reply = link.getresponse()
        return reply.status, reply.read()


def test_the_server_follows_the_feed_and_charts_any_key(served):
    def page(key=""):
        return json.loads(ask(served, f"/data.json?key={key}")[1])

    n_rows = len(Path("e.csv").read_text().splitlines()) - 1
    wait_for(lambda: page()["tally"]["events"] == n_rows)
    first, second = (key["id"] for key in keys_of(page()))
    assert list(page()["intensities"]) == [first] and page()["health"]["is_up"]
    assert wait_for(lambda: page(second)["curves"].get(second))
    with open("e.csv", "a") as file:
        file.write("new,1000\n")
    wait_for(lambda: len(page()["keys"]) == 3)
    Path("e.csv").unlink()
    assert "e.csv" in wait_for(lambda: page()["health"]["problem"])


def test_the_server_is_local_and_read_only(served):
    assert served.url.startswith("http://127.0.0.1:") and served.is_local
    status, body = ask(served, "/", Host="localhost:9000")
    assert (
        status == 200 and b"connect-src 'self'" in body and ask(served, "/", "HEAD") == (200, b"")
    )
    assert ask(served, "/data.json", Host="rebound.example")[0] == 403
    assert {ask(served, path)[0] for path in ("/e.csv", "/../m.json", "/assets/page.js")} == {404}
    assert {ask(served, "/", method)[0] for method in ("POST", "PUT", "DELETE")} == {501}


def test_a_port_that_is_taken_or_a_report_over_the_input_is_refused(cli):
    Path("e.html").write_text("1\n2\n")
    assert "would be overwritten" in cli("monitor", "e.html", "--report", "e.html")[2]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = cli("monitor", "e.html", "--serve", taken.getsockname()[1])
    assert status == 1 and "the page cannot be served" in err
