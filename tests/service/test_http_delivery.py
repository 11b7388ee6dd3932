"""Alarms to a webhook and to Alertmanager's API, against a mock that fails in many ways."""

import base64
import email.utils
import functools
import itertools
import json
import logging
import os
import shutil
import socket
import ssl
import subprocess
import tempfile
import threading
import time
import types
import urllib.parse
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import seasons
from hypothesis import given
from hypothesis import strategies as st
from receiver import receiving
from running import MODEL, as_csv, keyed_rows, records, wait_for
from seasons import DAY, HOUR, MONDAY

from tick_inhib.streaming.connectors.http import alertmanager, discord, endpoint, outbox, webhook
from tick_inhib.streaming.connectors.sinks import SinkContext, mark_of, open_sink
from tick_inhib.streaming.service import dispatcher

DRIFT = "e.csv", "--model", "m.json", "--key", "key"
NOON = MONDAY + 3.5 * DAY
TIMES = seasons.scaled(seasons.feed(0.02, 4, 0), NOON, NOON + 4 * HOUR, 0.1)


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(dispatcher, "PATIENCE", 2.0)
    monkeypatch.setattr(dispatcher, "PATIENCE_WITH_CHECKPOINT", 2.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(dispatcher, "PATIENCE", 0.1)
    monkeypatch.setattr(dispatcher, "PATIENCE_WITH_CHECKPOINT", 0.1)
    return monkeypatch


def recover(server):
    """Let a server take alarms, but no request that the last run still has under way."""
    wait_for(lambda: not any("outbox" in thread.name for thread in threading.enumerate()))
    server.answer = lambda body: 200


@functools.cache
def feed():
    return keyed_rows(24, 300)


@pytest.fixture
def expected(cli):
    """The alarms of a feed that is left in e.csv."""
    MODEL.save("m.json")
    Path("e.csv").write_text(as_csv(*feed()))
    alarms = list(map(json.loads, cli("monitor", *DRIFT)[1].splitlines()))
    assert len(alarms) > 10
    return alarms


def record(n, key="k"):
    fields = {"kind": "rate", "time": n, "change_time": 0, "message": "rate rose"}
    return {"id": f"a{n}", "key": key, "node": None, "node_name": None, **fields}


def opened(url, position=None, folder=None):
    return open_sink(url, SinkContext({"webhook": position}, {}, folder, "e.csv"))


def test_every_alarm_arrives_once_and_in_order_through_failures(cli, expected):
    statuses = itertools.cycle([503, 404, 200, 429, 200, 401])
    with receiving(lambda body: next(statuses)) as server:
        status, out, err = cli("monitor", *DRIFT, "--alarms", server.url)
    assert (status, out, server.alarms()) == (0, "", expected)
    assert "503 Service Unavailable" in err and "reach webhook again" in err
    text = "\n".join(body["text"] for body in server.taken())
    assert all(f"{a['time']} `{a['key']}`: {a['message']}" in text for a in expected)


def test_the_pause_doubles_up_to_a_limit_and_retry_after_is_heeded(monkeypatch):
    monkeypatch.setattr(outbox, "LONGEST_PAUSE", 0.04)
    answers = iter([500] * 9 + [(429, {"Retry-After": "0.3"}), 200])
    with receiving(lambda body: next(answers)) as server:
        (sink := opened(server.url)).write([record(1)])
        wait_for(server.taken, 4)  # without the limit, the pauses would add up to 10 s
        sink.close()
    pauses = np.diff([post.time for post in server.posts])
    assert (pauses >= [0.01, 0.02, *[0.04] * 7, 0.3]).all()


def test_retry_after_may_be_a_date_or_nonsense():
    soon = email.utils.formatdate(time.time() + 100, usegmt=True)
    assert 90 < endpoint._seconds_to_wait(soon) <= 100
    pauses = [endpoint._seconds_to_wait(text) for text in ("", "soon", "-5", "nan", "1e99")]
    assert pauses == [0, 0, 0, 0, 3600]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set")
@pytest.mark.parametrize("zone", ["JST-9", "PST8"])
@pytest.mark.parametrize(
    "date",
    [
        "Sun, 06 Nov 1994 08:49:37 GMT",
        "Sunday, 06-Nov-94 08:49:37 GMT",
        "Sun Nov  6 08:49:37 1994",
        "Sun, 06 Nov 1994 08:49:37 -0000",
        "Sun, 06 Nov 1994 09:49:37 +0100",
    ],
)
def test_a_date_in_retry_after_does_not_depend_on_the_local_zone(zone, date):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", zone)
        patch.setattr(
            "urllib3.util.retry.time", types.SimpleNamespace(time=lambda: 784_111_777 - 100)
        )
        time.tzset()
        seconds = endpoint._seconds_to_wait(date)
    time.tzset()
    assert seconds == 100


@pytest.mark.parametrize(("asked", "waited"), [(0, 30), (60, 90), (3600, 30)])
def test_the_end_of_a_run_waits_out_a_short_pause_that_is_asked_for(monkeypatch, asked, waited):
    clock = types.SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(outbox, "time", clock)

    def wind_on():
        clock.now += 30
        return False

    with receiving(lambda body: (429, {"Retry-After": str(asked)})) as server:
        (sink := opened(server.url)).write([record(1)])
        wait_for(lambda: sink.delivery().problem)
        sink.close()  # so that no later answer changes the pause
    sink.drain(30, wind_on)
    assert clock.now == waited


@pytest.mark.parametrize(
    ("status", "longest"),
    [
        *((n, 3600) for n in (301, 400, 401, 403, 404, 410)),
        *((n, 60) for n in (408, 429, 500, 503)),
    ],
)
def test_an_answer_that_will_last_is_asked_for_ever_more_rarely(status, longest):
    with receiving(lambda body: status) as server:
        failure = endpoint.Endpoint(server.url).post({})
        (sink := opened(server.url)).close()
    for _ in range(30):
        sink._note(failure)
    assert sink._pause == longest


@pytest.mark.parametrize(
    ("given", "used"),
    [
        ("discord.com/api/webhooks/1/a", "discord.com/api/v10/webhooks/1/a?wait=true"),
        (
            "ptb.discordapp.com/api/v6/webhooks/1/a?wait=false&thread_id=2",
            "ptb.discordapp.com/api/v10/webhooks/1/a?thread_id=2&wait=true",
        ),
        ("discord.com/api/v11/webhooks/1/a", "discord.com/api/v11/webhooks/1/a?wait=true"),
        ("notdiscord.com/api/webhooks/1/a", "notdiscord.com/api/webhooks/1/a"),
    ],
)
def test_only_an_address_of_discord_gets_a_version_and_waits(given, used):
    parts = discord.current_address(urllib.parse.urlsplit(f"https://{given}"))
    assert parts.geturl() == f"https://{used}"


def test_alarms_that_waited_for_discord_get_through_its_rate_limit(monkeypatch):
    monkeypatch.setattr(discord, "_DOMAINS", ("127.0.0.1",))
    alarms, statuses = [record(n) for n in range(107)], itertools.cycle([200] * 5 + [429])
    with receiving(lambda body: (next(statuses), {"Retry-After": "0.02"})) as server:
        url = f"{server.url}/api/webhooks/1/a?thread_id=2"
        positions = {"webhook 2": {"mark": mark_of(url), "waiting": alarms}}
        sink = open_sink(url, SinkContext(positions, {}, addresses=[url]))
        sink.drain(5.0, lambda: False)
        sink.close()
    assert server.alarms() == alarms
    assert {post.path for post in server.posts} == {"/api/v10/webhooks/1/a?thread_id=2&wait=true"}


@pytest.fixture
def proxied(monkeypatch):
    """The reason why a POST through a proxy fails."""

    def reason(proxy, scheme):
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv(f"{scheme}_proxy", proxy.replace("//", "//me:sesame@"))
        with receiving() as server:
            url = f"{scheme}://127.0.0.1:{server.server_port}/hunter2"
            return endpoint.Endpoint(url).post({}).reason

    return reason


@pytest.mark.parametrize(
    ("scheme", "reason"),
    [
        ("http", "the proxy answered 407 Proxy Authentication Required"),
        ("https", "the request for a tunnel was refused, by way of a proxy"),
    ],
)
def test_a_proxy_gets_its_login_and_its_refusal_is_named(proxied, scheme, reason):
    with receiving(lambda body: 407) as proxy:
        assert proxied(proxy.url, scheme) == reason
    (headers,) = proxy.tunnels or [post.headers for post in proxy.posts]
    assert headers["Proxy-Authorization"] == f"Basic {base64.b64encode(b'me:sesame').decode()}"


@pytest.mark.parametrize(("exempt", "is_proxied"), [("", True), ("x, 127.0.0.1", False)])
def test_no_proxy_exempts_a_host_and_a_proxy_needs_no_scheme(monkeypatch, exempt, is_proxied):
    with receiving() as server, receiving() as proxy:
        monkeypatch.setenv("no_proxy", exempt)
        monkeypatch.setenv("http_proxy", proxy.url.removeprefix("http://"))
        assert endpoint.Endpoint(server.url).post(1) is None
    assert (proxy.taken(), server.taken()) == (([1], []) if is_proxied else ([], [1]))


@pytest.mark.parametrize(
    ("given", "sent"), [("me", b"me:"), ("é:a\\b@%FF", b"\xc3\xa9:a\\b@\xff"), (":x", b":x")]
)
def test_a_login_arrives_byte_for_byte(given, sent):
    with receiving() as server:
        endpoint.Endpoint(server.url.replace("//", f"//{given}@")).post(1)
    assert server.posts[0].headers["Authorization"] == f"Basic {base64.b64encode(sent).decode()}"


def test_the_body_of_an_answer_is_not_waited_for():
    with receiving(lambda body: (200, {"Content-Length": str(10**9)})) as server:
        assert endpoint.Endpoint(server.url).post(1) is None


def test_a_malformed_header_puts_no_address_on_standard_error(cli, expected):
    """urllib3 logs the whole address with its warning of such a header."""
    with (
        receiving(lambda body: (200, {"no name": "x"})) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(logging.root, "handlers", [])  # or pytest's would take the warning
        status, _, err = cli("monitor", *DRIFT, "--alarms", f"{server.url}/hunter2")
    assert status == 0
    assert "hunter2" not in err


def test_a_name_that_is_not_valid_unicode_is_delivered():
    with receiving() as server:
        assert endpoint.Endpoint(server.url).post("\ud800") is None
    assert server.taken() == ["\ud800"]


def test_a_proxy_that_cannot_be_used_is_named(proxied):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        proxy = f"127.0.0.1:{closed.getsockname()[1]}"
        assert proxied(f"http://{proxy}", "https") == "connection refused, by way of a proxy"
        assert "http_proxy or https_proxy" in proxied(f"socks5://{proxy}", "http")
    assert "http_proxy or https_proxy" in proxied("http://127.0.0.1:port", "https")


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda body: 1 / 0, "it closed the connection without an answer"),
        (lambda body: 12345, "its answer was not valid HTTP"),
    ],
    ids=["none", "garbled"],
)
def test_a_broken_answer_is_named(answer, reason):
    with receiving(answer) as server:
        assert endpoint.Endpoint(f"{server.url}/hunter2").post({}).reason == reason


def test_a_server_that_hangs_does_not_hold_up_the_feed(cli, expected):
    """It answers only once the file has all the alarms."""

    def answer(body):
        wait_for(lambda: len(records("a.jsonl")) == len(expected), 20)
        return 200

    with receiving(answer) as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr("tick_inhib.streaming.connectors.feeds._ROWS_PER_READ", 500)
        Path("e.csv").write_text(as_csv(*(part[::-1] for part in feed())))
        status, _, err = cli("monitor", *DRIFT, "--alarms", server.url, "--alarms", "a.jsonl")
    assert (status, server.alarms()) == (0, expected) and "cannot reach" not in err


def test_a_timeout_is_tried_again(monkeypatch):
    monkeypatch.setattr(endpoint, "_TIMEOUT", 0.05)
    release = threading.Event()
    with receiving(lambda body: release.wait() and 200) as server:
        (sink := opened(server.url)).write([record(1)])
        assert "did not answer" in wait_for(lambda: sink.delivery().problem)
        release.set()
        wait_for(lambda: sink.delivery() == (0, None))
        sink.close()


def test_a_restart_delivers_what_waited_and_keeps_no_secret(cli, expected, impatient):
    with receiving(lambda body: 500) as server:
        url = server.url.replace("//", "//me:pass%2Fword@") + "/hooks/hunter2?token=sesame"
        options = *DRIFT, "--checkpoint", "state", "--log-file", "log", "--alarms"
        status, _, err = cli("monitor", *options, url)
        assert status == 0 and f"{len(expected)} alarm(s) have not" in Path("log").read_text()
        recover(server)
        impatient.setattr(dispatcher, "PATIENCE_WITH_CHECKPOINT", 5.0)
        for _ in range(2):  # with the secret corrected
            assert cli("monitor", *options, url + "2")[0] == 0
            assert server.alarms() == expected
    last, login = server.posts[-1], base64.b64encode(b"me:pass/word").decode()
    assert last.path == "/hooks/hunter2?token=sesame2"
    assert last.headers["Authorization"] == f"Basic {login}"
    kept = err + "".join(p.read_text() for p in (Path("log"), *Path("state").iterdir()))
    assert not any(part in kept for part in ("word", "hunter2", "sesame", "127.0.0.1", login))


@given(
    st.lists(st.sampled_from(["write"] * 3 + ["checkpoint", "crash", "down", "up"]), max_size=16)
)
def test_no_alarm_is_lost_or_sent_twice_across_crashes(tmp_path, steps):
    """A crash in the middle of a request can repeat it, so these come between requests."""
    folder, received, is_up = Path(tempfile.mkdtemp(dir=tmp_path)), [], False

    def post(self, body):
        if not is_up:
            return endpoint.Failure("down")
        received.extend(body["alarms"])

    def settle():
        if is_up:
            sink.drain(5.0, lambda: False)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(endpoint.Endpoint, "post", post)
        sink, count, most = opened("http://127.0.0.1", None, folder), 0, 0
        saved = 0, sink.flush()
        for step in [*steps, "up"]:
            if step == "write":
                sink.write([record(count)])
                count, most = count + 1, max(most, count + 1)
            elif step == "checkpoint":
                saved = count, json.loads(json.dumps(sink.flush()))
            elif step == "crash":
                sink.close()
                wait_for(lambda: not any("outbox" in t.name for t in threading.enumerate()))
                count, sink = saved[0], opened("http://127.0.0.1", saved[1], folder)
            else:
                is_up = step == "up"
            settle()
        sink.write([record(n) for n in range(count, most)])
        settle()
        sink.close()
    assert received == [record(n) for n in range(most)]


def undelivered(path):
    rows = [row for row in records(path) if row["kind"] == "undelivered"]
    return [json.loads(row["text"]) for row in rows], " ".join({row["reason"] for row in rows})


def test_without_a_checkpoint_what_is_not_delivered_is_kept_and_fails(cli, expected, impatient):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/hunter2"
        status, _, err = cli("monitor", *DRIFT, "--alarms", url, "--rejects", "r")
    assert status == 1 and f"{len(expected)} alarm(s) were not delivered" in err.splitlines()[-1]
    assert undelivered("r")[0] == expected and "hunter2" not in err
    assert "connection refused" in err


def test_a_run_that_fails_still_delivers(cli, expected, monkeypatch):
    def fail(self):
        raise OSError("the source broke")

    monkeypatch.setattr("tick_inhib.streaming.service.pipeline.Pipeline._finish", fail)
    with receiving(lambda body: time.sleep(0.03) or 200) as server:
        status, _, err = cli("monitor", *DRIFT, "--alarms", server.url)
    assert (status, server.alarms()) == (1, expected) and "the source broke" in err


def test_a_refused_alarm_does_not_block_or_take_others_with_it(cli, expected):
    with receiving(lambda body: 400 if expected[1] in body["alarms"] else 200) as server:
        status = cli("monitor", *DRIFT, "--alarms", server.url, "--rejects", "r")[0]
    assert (status, server.alarms()) == (1, expected[:1] + expected[2:])
    assert undelivered("r") == (expected[1:2], "webhook refused it: it answered 400 Bad Request")


def test_an_address_that_refuses_everything_loses_nothing(cli, expected, impatient):
    options = *DRIFT, "--checkpoint", "state", "--alarms"
    with receiving(lambda body: 400) as server:
        assert cli("monitor", *options, f"{server.url}/wrong")[0] == 0
        recover(server)
        impatient.setattr(dispatcher, "PATIENCE_WITH_CHECKPOINT", 5.0)
        assert cli("monitor", *options, f"{server.url}/right")[0] == 0
    assert server.alarms() == expected
    assert undelivered("state/rejects.jsonl")[0] == []


def test_alarms_for_an_address_that_is_gone_go_to_the_rejects_file(cli, expected, impatient):
    with receiving(lambda body: 500) as server:
        cli("monitor", *DRIFT, "--checkpoint", "state", "--alarms", server.url)
    assert "no longer names" in cli("monitor", *DRIFT, "--checkpoint", "state")[2]
    assert "no longer names" not in cli("monitor", *DRIFT, "--checkpoint", "state")[2]
    assert undelivered("state/rejects.jsonl")[0] == expected


def drain_while_it_works(sink, *_):
    wait_for(lambda: sink.delivery().problem or not sink.delivery().n_waiting)


@pytest.mark.parametrize("first_is_down", [True, False])
def test_removing_one_of_two_addresses_leaves_the_other_its_own(
    cli, expected, impatient, first_is_down
):
    options = *DRIFT, "--checkpoint", "state"
    with receiving(lambda body: 500) as down, receiving() as up:
        first, second = (down, up) if first_is_down else (up, down)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(outbox.Outbox, "drain", drain_while_it_works)
            cli("monitor", *options, "--alarms", first.url, "--alarms", second.url)
        recover(down)
        impatient.setattr(dispatcher, "PATIENCE_WITH_CHECKPOINT", 5.0)
        cli("monitor", *options, "--alarms", second.url)
    assert second.alarms() == expected
    assert undelivered("state/rejects.jsonl")[0] == expected * first_is_down


@pytest.mark.parametrize("address", ["http:/127.0.0.1/hunter2", "127.0.0.1:1/hunter2"])
def test_a_mistyped_address_is_not_quoted_as_a_file(cli, address):
    Path("e.csv").write_text("1\n2\n")
    status, _, err = cli("monitor", "e.csv", "--alarms", address)
    assert status == 1 and "starts with https://" in err and "hunter2" not in err


def test_the_queue_has_a_limit(monkeypatch):
    monkeypatch.setattr(outbox, "MOST_WAITING", 10)
    with receiving(lambda body: 500) as server:
        (sink := opened(server.url)).write([record(n) for n in range(13)])
        assert [item.record for item in sink.take_undelivered()] == [record(n) for n in range(3)]
        assert sink.flush()["waiting"] == [record(n) for n in range(3, 13)]
        sink.close()


@pytest.mark.parametrize("status", [301, 302, 307])
def test_a_redirect_is_not_followed(status):
    with receiving() as other, receiving(lambda body: (status, {"Location": other.url})) as server:
        failure = endpoint.Endpoint(server.url).post({})
    assert "redirects" in failure.reason and not other.posts


def self_signed(folder, name):
    """A server's TLS settings, and the file of its certificate."""
    if not shutil.which("openssl"):
        pytest.skip("openssl makes the certificate")
    key, certificate = folder / "key", folder / "certificate"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    names = "-addext", f"subjectAltName={name}", "-keyout", key, "-out", certificate
    subprocess.run(["openssl", *request.split(), *names], check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
    return tls, certificate


def test_a_certificate_of_another_host_is_refused_without_naming_ours(tmp_path, monkeypatch):
    tls, certificate = self_signed(tmp_path, "DNS:other.invalid")
    monkeypatch.setenv("SSL_CERT_FILE", os.fspath(certificate))
    with receiving(tls=tls) as server:
        failure = endpoint.Endpoint(server.url.replace("http", "https")).post(1)
    assert "refused (it is for another host)" in failure.reason


def test_a_certificate_is_checked_and_a_proxy_passes_tls_on(tmp_path, monkeypatch):
    tls, certificate = self_signed(tmp_path, "IP:127.0.0.1")
    with receiving(tls=tls) as server:
        url = server.url.replace("http", "https")
        assert "certificate was refused" in endpoint.Endpoint(url).post(1).reason
        monkeypatch.setenv("SSL_CERT_FILE", os.fspath(certificate))
        assert endpoint.Endpoint(url).post(2) is None
    assert server.taken() == [2]
    with receiving() as proxy:
        proxy.tunnel_tls = tls
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv("https_proxy", proxy.url)
        assert endpoint.Endpoint(proxy.url.replace("http", "https")).post(3) is None
    assert proxy.taken() == [3]


@pytest.mark.parametrize(
    "address",
    [
        "http:///hunter2",
        "http://127.0.0.1:hunter2",
        "https://me:hunter2/x@127.0.0.1",
        "http://[hunter2",
    ],
)
def test_a_bad_address_is_refused_without_quoting_it(cli, address):
    Path("e.csv").write_text("1\n2\n")
    status, _, err = cli("monitor", "e.csv", "--alarms", address)
    assert status == 1 and "no valid host or port" in err and "hunter2" not in err


def test_addresses_in_the_environment_are_added(cli, expected, monkeypatch):
    with receiving() as first, receiving() as second:
        monkeypatch.setenv("TICK_INHIB_ALARMS", f"{first.url}/é {second.url}")
        out = cli("monitor", *DRIFT)[1]
    assert first.alarms() == second.alarms() == list(map(json.loads, out.splitlines())) == expected
    monkeypatch.setenv("TICK_INHIB_ALARMS", "127.0.0.1/hunter2")
    status, _, err = cli("monitor", *DRIFT)
    assert status == 2 and "hunter2" not in err


@given(st.text(min_size=1) | st.sampled_from(["<!channel>", "`@all`", "a\nb", "\0" * 5000]))
def test_names_stay_text_and_messages_stay_short(name):
    longest = "events spread out: about 100.0% of 1,000,000,000 events since 2024-12-31 23:59 came "
    longest += "within 0.00012 s of another, where 100.0% usually do"
    fields = {"node_name": name, "message": longest, "time": "2024-12-31T23:59:59.123456789+01:00"}
    body = webhook.message([record(n, name) | fields | {"incident": n} for n in range(5)], name)
    assert len(body["content"]) <= 2000 and "<" not in body["text"]
    outside_code = [line.split("`")[::2] for line in body["content"].split("\n")]
    assert outside_code[1:] == [[f"{fields['time']} ", ": node ", f": {longest}"]] * 5


def firing(server):
    """The alerts that would be firing now, by their labels."""
    latest = {json.dumps(a["labels"]): a for body in server.taken() for a in body}
    ends = ((datetime.fromisoformat(a["endsAt"]).timestamp(), a) for a in latest.values())
    return [alert for end, alert in ends if end > time.time()]


def write_until(end):
    np.savetxt("e.csv", TIMES[end > TIMES], "%.3f")


@pytest.mark.parametrize("from_the_start", [True, False])
def test_an_incident_fires_while_open_across_restarts_and_then_resolves(cli, from_the_start):
    options = "e.csv", "--checkpoint", "state", "--false-alarm-every", "90d", "--alarms", "a.jsonl"
    with receiving() as server:
        manager = "--alarms", server.url + "/prefix/api/v2/alerts"
        write_until(NOON + 2 * HOUR)
        cli("monitor", *options, *manager * from_the_start)
        assert len(firing(server)) == from_the_start
        n_posts = len(server.posts)
        cli("monitor", *options, *manager)
        (alert,), (alarm,) = firing(server), records("a.jsonl")
        assert len(server.posts) > n_posts and alarm["message"] in alert["annotations"]["summary"]
        labels = {"alertname": "FeedIncident", "source": "e.csv", "incident": "1"}
        assert alert["labels"] == labels | {"kind": alarm["kind"], "opened": str(alarm["time"])}
        write_until(np.inf)
        cli("monitor", *options, *manager)
    assert not firing(server) and records("a.jsonl") == [alarm]
    assert "back to normal" in server.taken()[-1][-1]["annotations"]["resolution"]


def test_an_open_incident_is_sent_again_and_a_drift_alarm_is_not(monkeypatch):
    monkeypatch.setattr(alertmanager, "RESEND_SECONDS", 0.02)
    with receiving() as server:
        sink = opened(server.url + "/api/v2/alerts")
        sink.write([record(1) | {"incident": 1}, record(2)])
        wait_for(lambda: len(server.posts) > 3)
        sink.write([record(3) | {"incident": 1, "kind": "accepted"}])
        sink.drain(5.0, lambda: False)
        time.sleep(0.06)
        sink.close()
    names = [alert["labels"]["alertname"] for body in server.taken() for alert in body]
    assert names.count("FeedDrift") == 1 and names.count("FeedIncident") > 3
    assert [alert["labels"]["alertname"] for alert in firing(server)] == ["FeedDrift"]
