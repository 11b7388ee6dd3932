"""A refused alarm is given up only if the fault is its own, and never holds up another."""

import contextlib
import itertools
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from receiver import receiving
from running import wait_for

from tick_inhib.streaming.connectors.http import alertmanager, endpoint, outbox
from tick_inhib.streaming.connectors.sinks import SinkContext, open_sink

REFUSAL = endpoint.Failure("refused", is_refusal=True)
PATHS = ["/hook", "/api/v2/alerts"]


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_PAUSE", 0.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def record(n, key="good", **fields):
    alarm = {"id": f"a{n}", "key": key, "node": None, "node_name": None, "kind": "rate"}
    return alarm | {"time": n, "change_time": 0, "message": "rate rose"} | fields


def number(item):
    """Of an alarm's record, or of the alert that was made from it."""
    return int(item["labels"]["opened"]) if "labels" in item else item["time"]


def items(body):
    return body if isinstance(body, list) else body["alarms"]


def taken(server):
    return [number(item) for body in server.taken() for item in items(body)]


def given_up(sink):
    return [number(item.record) for item in sink.take_undelivered()]


def picky(status):
    return lambda body: status if "bad" in json.dumps(body) else 200


def opened(url):
    return contextlib.closing(open_sink(url, SinkContext({}, {}, None, "e.csv")))


def wait_until_empty(sink):
    wait_for(lambda: not sink.delivery().n_waiting, 10)


@pytest.mark.parametrize("status", [400, 403, 406, 409, 413, 415, 422, 451])
def test_bad_alarms_in_a_row_hold_up_no_others(monkeypatch, status):
    monkeypatch.setattr(outbox, "FIRST_PAUSE", 3600.0)
    with receiving(picky(status)) as server, opened(server.url) as sink:
        sink.write([record(n, "bad" if n < 3 else "good") for n in range(8)])
        wait_until_empty(sink)
    assert taken(server) == [3, 4, 5, 6, 7]
    assert given_up(sink) == [0, 1, 2]


@pytest.mark.parametrize("path", PATHS)
def test_a_bad_alarm_waits_alone_and_the_next_does_not_wait_for_its_pause(monkeypatch, path):
    monkeypatch.setattr(outbox, "FIRST_PAUSE", 3600.0)
    with receiving(picky(400)) as server, opened(server.url + path) as sink:
        sink.write([record(0, "bad")])
        wait_for(lambda: sink.delivery().problem, 10)
        assert given_up(sink) == []
        sink.write([record(1)])
        wait_until_empty(sink)
    assert taken(server) == [1]
    assert given_up(sink) == [0]


@pytest.mark.parametrize("path", PATHS)
def test_an_address_that_is_revoked_loses_nothing(path):
    with receiving() as server, opened(server.url + path) as sink:
        sink.write([record(0)])
        wait_until_empty(sink)
        server.answer = lambda body: 400
        sink.write([record(n) for n in range(1, 9)])
        wait_for(lambda: len(server.posts) > 25, 10)
        assert given_up(sink) == []
        assert list(map(number, sink.flush()["waiting"])) == list(range(1, 9))


def test_an_address_that_refuses_everything_gets_one_request_for_each_alarm(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_PAUSE", 3600.0)
    with receiving(lambda body: 400) as server, opened(server.url) as sink:
        sink.write([record(n) for n in range(8)])
        wait_for(lambda: len(server.posts) >= 9, 10)
        sink.write([record(8)])
        wait_for(lambda: len(server.posts) >= 11, 10)
    sent = [list(map(number, items(post.body))) for post in server.posts]
    assert sent == [[0, 1, 2, 3, 4], *([n] for n in range(8)), [0], [8]]


def test_a_refusal_with_retry_after_is_a_rate_limit():
    answers = itertools.cycle([(403, {"Retry-After": "0.001"})] * 2 + [200])
    with receiving(lambda body: next(answers)) as server, opened(server.url) as sink:
        sink.write([record(n) for n in range(12)])
        wait_until_empty(sink)
    assert taken(server) == list(range(12))


@given(
    st.lists(st.booleans(), min_size=1, max_size=12),
    st.integers(0, 4),
    st.integers(0, 20),
    st.sampled_from(PATHS),
)
def test_no_good_alarm_is_lost_when_an_address_fails_for_a_while(bad, first, length, path):
    """The address refuses everything for `length` requests, from the `first`."""
    received, requests = [], itertools.count()

    def post(self, body):
        if first <= next(requests) < first + length or "bad" in json.dumps(body):
            return REFUSAL
        received.extend(map(number, items(body)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(endpoint.Endpoint, "post", post)
        with opened(f"http://127.0.0.1{path}") as sink:
            sink.write([record(n, "bad" if is_bad else "good") for n, is_bad in enumerate(bad)])
            wait_for(lambda: len(received) >= bad.count(False), 10)
    assert sorted(received) == [n for n, is_bad in enumerate(bad) if not is_bad]
    kept = sorted(map(number, sink.flush()["waiting"]))  # with those that were given up
    assert [n for n in kept if bad[n]] == [n for n, is_bad in enumerate(bad) if is_bad]


@pytest.mark.parametrize("path", PATHS)
def test_the_end_of_an_incident_does_not_pass_its_start(path):
    answers = itertools.chain([400, 400], itertools.repeat(200))  # all three, and the start alone
    with receiving(lambda body: next(answers)) as server, opened(server.url + path) as sink:
        sink.write([record(0, incident=1), record(1, incident=1, kind="accepted"), record(2)])
        wait_until_empty(sink)
    sent = [json.dumps(item) for body in server.taken() for item in items(body)]
    assert taken(server)[:2] == [2, 0]
    assert ["accepted" in text or "resolution" in text for text in sent] == [False, False, True]


def test_a_bad_alert_does_not_make_the_other_open_incidents_lapse(monkeypatch):
    monkeypatch.setattr(alertmanager, "RESEND_SECONDS", 0.01)
    with receiving(picky(403)) as server, opened(f"{server.url}/api/v2/alerts") as sink:
        sink.resume([record(0, "bad", incident=1), record(1, incident=1)])
        wait_for(lambda: len(server.taken()) >= 2, 10)
        assert sink.delivery() == (0, None)
    assert set(taken(server)) == {1}
