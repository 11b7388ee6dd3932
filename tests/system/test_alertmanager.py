"""Against Alertmanager, which must be on the path. It passes its notifications on to a mock."""

import contextlib
import json
import shutil
import socket
import subprocess
import urllib.request

import numpy as np
import pytest
import running
import seasons
from receiver import receiving
from running import wait_for
from seasons import DAY, HOUR, MONDAY

NOON = MONDAY + 3.5 * DAY
TIMES = seasons.scaled(seasons.feed(0.02, 4, 0), NOON, NOON + 4 * HOUR, 0.1)
KEY = "<b>é\x1b{{ x }}"


@pytest.fixture
def port(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        return free.getsockname()[1]


def get(url):
    with contextlib.suppress(OSError), urllib.request.urlopen(url) as reply:
        return json.load(reply)


@contextlib.contextmanager
def alertmanager(port, receiver, folder):
    route = {"receiver": "mock", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    hook = {"name": "mock", "webhook_configs": [{"url": receiver.url, "send_resolved": True}]}
    (folder / "am.yml").write_text(json.dumps({"route": route, "receivers": [hook]}))
    command = [
        shutil.which("prometheus-alertmanager") or "alertmanager",
        f"--config.file={folder}/am.yml",
        f"--storage.path={folder}/am",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: process.poll() or get(f"http://127.0.0.1:{port}/api/v2/status"), 30)
            assert process.poll() is None
            yield
        finally:
            process.kill()


def append(path, start, end):
    times = TIMES[(start <= TIMES) & (end > TIMES)].tolist()
    with path.open("a", encoding="utf-8") as file:
        file.writelines(f"{KEY},{time}\n" for time in times)


def test_an_incident_fires_and_resolves_through_an_outage_and_a_kill(tmp_path, port):
    api, feed = f"http://127.0.0.1:{port}/api/v2/alerts", tmp_path / "e.csv"
    options = "e.csv", "--key", "key", "-f", "--event-time", "--false-alarm-every", "90d"
    options += "--checkpoint", "state", "--checkpoint-interval", 0, "--alarms", api
    feed.write_text("key,time\n")
    append(feed, 0, NOON + 2 * HOUR)

    def waiting():
        outputs = (running.latest(tmp_path / "state") or {}).get("outputs", {})
        return outputs.get("Alertmanager", {}).get("waiting")

    with running.monitor(*options, "--metrics-port", 0, folder=tmp_path):
        wait_for(waiting)  # and it is killed while Alertmanager is down
        assert running.metrics(tmp_path)["tick_inhib_waiting_alarms",] == 1
    with (
        receiving() as person,
        running.monitor(*options, folder=tmp_path),
        alertmanager(port, person, tmp_path),
    ):
        (alert,) = wait_for(lambda: get(api))
        assert alert["labels"]["key"] == "<b>é\\x1b{{ x }}" and alert["status"]["state"] == "active"
        assert "were expected" in wait_for(person.taken)[0]["commonAnnotations"]["summary"]
        append(feed, NOON + 2 * HOUR, np.inf)
        wait_for(lambda: get(api) == [] and len(person.taken()) == 2)
    assert [body["status"] for body in person.taken()] == ["firing", "resolved"]


def test_a_replay_leaves_only_what_is_open_firing(tmp_path, cli, port):
    keys, times = running.seasonal_rows(6, 6)
    api = f"http://127.0.0.1:{port}/api/v2/alerts"
    with receiving() as person, alertmanager(port, person, tmp_path):
        cut = np.searchsorted(times, MONDAY + 4.7 * DAY)
        (tmp_path / "e.csv").write_text(running.as_csv(keys[:cut], times[:cut]))
        options = "--key", "key", "--closings", "--alarms", api, "--alarms", "a.jsonl"
        assert cli("monitor", "e.csv", *options)[0] == 0
        active = {(a["labels"]["key"], int(a["labels"]["incident"])) for a in get(api)}
    seen = [(alarm["key"], alarm["incident"]) for alarm in running.records("a.jsonl")]
    assert active == {name for name in seen if seen.count(name) == 1}
    assert 0 < len(active) < len(set(seen))
