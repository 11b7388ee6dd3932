"""What the monitor does when a broker, a topic or its messages go wrong."""

import contextlib
import ctypes
import json
import re
import signal
import time

import brokers
import pytest
import running
from confluent_kafka import KafkaError, Producer
from faulty import FETCH, OFFSET_COMMIT, OFFSET_FETCH, TOPIC, FaultyCluster
from running import MODEL, records, wait_for
from test_kafka import Cluster

from tick_inhib.streaming.connectors.batches import LONGEST_NAME
from tick_inhib.streaming.connectors.kafka import connection, source, survey

OPTIONS = "--model", "m.json", "--key", "key", "--alarms", "a.jsonl"
SAVED = "--checkpoint", "state"
TIMES = MODEL.simulate(max_jumps=1000, seed=0)[0].tolist()


def events(first, stop, key="a"):
    return [{"key": key, "time": t} for t in TIMES[first:stop]]


@pytest.fixture
def cluster(tmp_path):
    MODEL.save(tmp_path / "m.json")
    with contextlib.closing(FaultyCluster()) as cluster:
        yield cluster


@pytest.fixture
def run(cli, cluster, tmp_path, monkeypatch):
    """To the topic's end, with some client settings: the status, the events in all, and the log."""
    monkeypatch.setattr(survey, "INTERVAL", 0.1)

    def run(*options, settings="", url=None):
        (tmp_path / "client").write_text(f"fetch.wait.max.ms=20\n{settings}")
        quick = "--idle-exit", 0.3, "--event-time", "--kafka-config", "client"
        status, _, err = cli("monitor", url or cluster.url, *OPTIONS, *quick, *options)
        counts = re.findall(r"^([\d,]+) events", err, re.MULTILINE)
        return status, int(counts[0].replace(",", "")) if counts else None, err

    return run


@contextlib.contextmanager
def watching(url, folder, *options):
    with running.monitor(url, *OPTIONS, "--metrics-port", 0, *options, folder=folder) as process:
        wait_for(lambda: "Serving metrics" in (folder / "log").read_text())
        yield process, lambda name: running.metrics(folder)[f"tick_inhib_{name}",]


OUTAGES = {
    "down": (lambda c: c.call("broker_set_down", 1), lambda c: c.call("broker_set_up", 1)),
    "frozen": (
        lambda c: c.call("broker_set_rtt", 1, 14_000),
        lambda c: c.call("broker_set_rtt", 1, 0),
    ),
    "leaderless": (
        lambda c: c.call("partition_set_leader", TOPIC, 0, -1),
        lambda c: c.call("partition_set_leader", TOPIC, 0, 1),
    ),
    "failing fetches": (
        lambda c: (c.fail(FETCH, KafkaError.UNKNOWN), time.sleep(1), c.send([None])),
        lambda c: c.mend(FETCH),
    ),
}


@pytest.mark.parametrize("name", OUTAGES)
def test_an_outage_shows_in_the_metrics_and_is_no_stall(cluster, tmp_path, name):
    MODEL.replace(baseline=MODEL.baseline * 3, decays=MODEL.decays * 3).save(tmp_path / "m.json")

    def send(first, stop):  # of a feed that stalls after some 5 s
        cluster.send([row | {"time": row["time"] / 3} for row in events(first, stop)])

    begin, end = OUTAGES[name]
    send(0, 100)
    with watching(cluster.url, tmp_path) as (_, metric):
        wait_for(lambda: metric("events_total") == 100 and metric("source_up") == 1)
        begin(cluster)
        time.sleep(14)
        assert metric("source_up") == 0
        end(cluster)
        wait_for(lambda: metric("source_up") == 1)
        assert records(tmp_path / "a.jsonl") == []
        send(100, 150)
        wait_for(lambda: metric("events_total") == 150)
        assert metric("gaps_total") == 0
        # A topic that is really quiet for as long does stall.
        assert wait_for(lambda: records(tmp_path / "a.jsonl"), 14)[0]["kind"] == "stall"


@pytest.mark.parametrize("name", ["down", "frozen", "leaderless"])
def test_an_outage_is_not_an_idle_exit(cluster, tmp_path, name):
    cluster.send(events(0, 100))
    with watching(cluster.url, tmp_path, "--idle-exit", 3, *SAVED) as (process, metric):
        wait_for(lambda: metric("events_total") == 100)
        OUTAGES[name][0](cluster)
        assert process.wait(60) == 1
    assert "the source is down: Kafka" in (tmp_path / "log").read_text().splitlines()[-1]
    assert running.events_saved(tmp_path / "state") == 100


def test_a_broker_that_is_never_reached_is_a_failure(cluster, run, monkeypatch):
    monkeypatch.setattr(survey, "TIMEOUT", 0.5)
    cluster.call("broker_set_down", 1)
    status, _, err = run()
    assert status == 1 and "no broker answers" in err.splitlines()[-1]


SASL = "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=PLAIN\nsasl.username=u\nsasl.password=pw2"


def refuse_the_topic(cluster):
    refused = KafkaError.TOPIC_AUTHORIZATION_FAILED
    cluster._library.rd_kafka_mock_topic_set_error(cluster._cluster, TOPIC, refused)


@pytest.mark.parametrize(
    ("fault", "settings", "cause"),
    [
        (lambda c: None, SASL, "SASL"),
        (refuse_the_topic, "", "Topic authorization failed"),
        (lambda c: c.fail(FETCH, KafkaError.TOPIC_AUTHORIZATION_FAILED), "", "Topic authoriz"),
        (lambda c: c.fail(OFFSET_FETCH, KafkaError.GROUP_AUTHORIZATION_FAILED), "group.id=g", "Gr"),
        (lambda c: None, "group.id=g\nauto.offset.reset=error", "no offset for partition 0"),
    ],
    ids=["SASL", "metadata", "fetch", "group", "no offset"],
)
def test_a_refusal_ends_the_run_with_its_cause(cluster, run, fault, settings, cause):
    cluster.send(events(0, 100))
    fault(cluster)
    status, _, err = run("--idle-exit", 60, settings=settings)
    assert status == 1 and cause in err.splitlines()[-1] and "source is down" not in err


def test_a_handshake_that_once_worked_has_to_fail_for_a_while(monkeypatch):
    link = connection.Connection("kafka://127.0.0.1:1/events", {})
    link.note_answer()
    link.check(failure := KafkaError(KafkaError._AUTHENTICATION))
    link.raise_refusal()
    monkeypatch.setattr(connection, "_LASTING_SECONDS", 0.0)
    link.check(failure)
    with pytest.raises(OSError, match="Authentication"):
        link.raise_refusal()


def test_start_offsets_are_checkpointed_at_once(cluster, run, tmp_path):
    for partition, key in enumerate("abc"):
        cluster.send(events(0, 50, key), partition)
    (tmp_path / "latest").write_text("auto.offset.reset=latest")
    options = *SAVED, "--checkpoint-interval", 1000, "--kafka-config", "latest"
    with running.monitor(cluster.url, *OPTIONS, *options, folder=tmp_path):
        wait_for(lambda: "'0': 50" in str(running.latest(tmp_path / "state")))
    for partition, key in enumerate("abc"):
        cluster.send(events(50, 150, key), partition)
    assert run(*SAVED, settings="auto.offset.reset=latest")[:2] == (0, 300)


@pytest.mark.parametrize("reset", ["earliest", "latest", "error"])
def test_messages_that_retention_deleted_are_counted(cluster, run, reset):
    cluster.send(events(0, 100))
    run(*SAVED)
    cluster.send(events(100, 300))
    cluster.call("partition_delete_records", TOPIC, 0, ctypes.c_int64(190))
    status, count, err = run(*SAVED, settings=f"auto.offset.reset={reset}")
    assert "90 message(s) of partition 0 were deleted unread" in err
    assert (status, count) == ((1, None) if reset == "error" else (0, 210))
    assert ("1 gap(s), with at least 90 row(s) lost" in err) == (reset != "error")


def test_retention_of_what_was_read_is_no_gap(cluster, run):
    cluster.send(events(0, 100))
    run(*SAVED)
    cluster.call("partition_delete_records", TOPIC, 0, ctypes.c_int64(100))
    cluster.send(events(100, 200))
    status, count, err = run(*SAVED)
    assert (status, count) == (0, 200) and "gap" not in err


def test_retention_of_a_commit_marker_is_no_gap(cluster, run):
    settings = {"bootstrap.servers": cluster.address, "transactional.id": "t", "log_level": 0}
    producer = Producer(settings)
    producer.init_transactions(60)
    producer.begin_transaction()
    for row in events(0, 100):
        producer.produce("events", json.dumps(row), partition=0)
    producer.commit_transaction(60)
    run(*SAVED)
    cluster.call("partition_delete_records", TOPIC, 0, ctypes.c_int64(101))
    cluster.send(events(100, 200))
    status, count, err = run(*SAVED)
    assert (status, count) == (0, 200)
    assert "gap" not in err


def test_a_transaction_that_stays_open_is_no_outage(run, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_STARVED", 3.0)
    with brokers.tansu() as (address, away):
        (other := Cluster(address, away, tmp_path)).send([("k0", t) for t in TIMES[:100]])
        producer = Producer({"bootstrap.servers": address, "transactional.id": "t", "log_level": 0})
        producer.init_transactions(60)
        producer.begin_transaction()
        producer.produce("events", json.dumps({"key": "k0", "time": TIMES[100]}), partition=0)
        assert producer.flush(60) == 0
        assert run(*SAVED, "--idle-exit", 4, url=other.url)[:2] == (0, 100)
        producer.commit_transaction(60)
        status, count, err = run(*SAVED, url=other.url)
    assert (status, count) == (0, 101)
    assert "gap" not in err


def test_retention_that_overtakes_a_running_monitor(cluster, tmp_path):
    cluster.send(events(0, 100))
    with watching(cluster.url, tmp_path, "--event-time") as (process, metric):
        wait_for(lambda: metric("events_total") == 100)
        process.send_signal(signal.SIGSTOP)
        time.sleep(1)  # for the fetch that it had asked for
        cluster.send(events(100, 300))
        cluster.call("partition_delete_records", TOPIC, 0, ctypes.c_int64(190))
        process.send_signal(signal.SIGCONT)
        wait_for(lambda: metric("events_total") == 210)
        assert (metric("gaps_total"), metric("lost_rows_total")) == (1, 90)


@pytest.mark.parametrize("size", [30, 99, 100, 300])
def test_a_topic_that_was_made_anew_is_read_from_its_start(cluster, run, size):
    cluster.send(events(0, 100))
    run(*SAVED)
    with contextlib.closing(FaultyCluster()) as other:
        other.send(events(100, 100 + size))
        status, count, err = run(*SAVED, url=other.url)
    assert (status, count) == (0, 100 + size) and "made anew" in err and "1 gap(s)" in err


def test_the_same_on_a_broker_that_says_nothing_of_an_offset_beyond_the_end(
    cluster, run, tmp_path, monkeypatch
):
    cluster.send(events(0, 100))
    run(*SAVED)
    monkeypatch.setattr(source, "_STARVED", 3.0)
    with brokers.tansu() as (address, away):
        (other := Cluster(address, away, tmp_path)).send([("k0", t) for t in TIMES[100:130]])
        assert run(*SAVED, url=other.url)[:2] == (0, 130)


@pytest.mark.parametrize("size", [30, 300])
def test_a_topic_that_is_made_anew_under_a_running_monitor(cluster, tmp_path, size):
    cluster.send(events(0, 100))
    with watching(cluster.url, tmp_path, "--event-time") as (_, metric):
        wait_for(lambda: metric("events_total") == 100)
        cluster.call("topic_delete", TOPIC)
        time.sleep(2)
        cluster.send(events(100, 100 + size))  # for which the mock creates it
        wait_for(lambda: metric("events_total") == 100 + size, 40)
        assert metric("gaps_total") == 1


def test_a_partition_that_is_added_is_read_from_its_start(cluster, run, monkeypatch):
    """No test broker can add one, so it is kept out of the surveys until the first checkpoint."""
    ask = survey.Surveyor._ask

    def has_started():
        saved = running.latest("state")
        return saved and saved["feed"]["position"]["offsets"]

    def hiding(self, began):
        found = ask(self, began)
        held = {p: found.held[p] for p in (0, 1)}
        return found if has_started() else found._replace(n_partitions=2, held=held)

    monkeypatch.setattr(survey.Surveyor, "_ask", hiding)
    cluster.send(events(0, 50))
    cluster.send(events(0, 100, "b"), 2)
    status, total, err = run(*SAVED, "--idle-exit", 4, settings="auto.offset.reset=latest")
    assert (status, total) == (0, 100) and "gap" not in err


def test_without_a_checkpoint_each_run_reads_all_unless_a_group_is_named(cluster, run):
    cluster.send(events(0, 100))
    assert [run()[:2] for _ in range(2)] == [(0, 100)] * 2
    assert run(settings="group.id=g")[:2] == (0, 100)
    cluster.send(events(100, 130))
    assert run(settings="group.id=g")[:2] == (0, 30)


@pytest.mark.parametrize("junk", [None, b"not JSON", b"# a remark", b"[1]"])
def test_messages_that_are_no_rows_may_come_first(cluster, run, junk):
    cluster.send([junk] * 25)
    status, _, err = run(*SAVED)
    assert "25 rejected" in err and "every row was rejected" in err
    cluster.send([*events(0, 100), junk])
    status, count, err = run(*SAVED)
    assert (status, count) == (0, 100) and len(records("state/rejects.jsonl")) == 26


def test_a_key_above_the_limit_is_rejected(cluster, run):
    longest = "\N{SNOWMAN}" * LONGEST_NAME
    cluster.send([*events(0, 1, "k" * 600_000), *events(0, 1, longest), *events(1, 100)])
    status, count, err = run(*SAVED, "--alarms", f"kafka://{cluster.address}/alarms")
    assert (status, count) == (0, 100) and "the key is longer than 4,096 characters" in err
    assert [alarm["key"] for alarm in records("a.jsonl")] == [longest]


def test_a_commit_that_fails_is_noted(cluster, run):
    cluster.send(events(0, 100))
    assert "committed" not in run(*SAVED)[2]
    cluster.send(events(100, 200))
    cluster.fail(OFFSET_COMMIT, KafkaError.GROUP_AUTHORIZATION_FAILED)
    status, count, err = run(*SAVED)
    assert (status, count) == (0, 200) and "offsets were not committed: Broker: Group auth" in err
