import json
import signal
import time

import brokers
import confluent_kafka
import pytest
import running
from crashing import kill_repeatedly, started
from running import MODEL, records, wait_for

from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor

ROWS = list(zip(*running.keyed_rows(20, 1000), strict=True))
OPTIONS = [
    "--model",
    "m.json",
    "--key",
    "key",
    "--checkpoint",
    "state",
    "--checkpoint-interval",
    0.2,
    "--alarms",
    "a.jsonl",
]


class Cluster:
    def __init__(self, address, away, folder):
        self.address, self.away, self.url = address, away, f"kafka://{address}/events"
        self.producer = confluent_kafka.Producer({"bootstrap.servers": address, "log_level": 0})
        MODEL.save(folder / "m.json")

    def send(self, rows, spread=False):
        for key, t in rows:
            self.producer.produce(
                "events", json.dumps({"key": key, "time": t}), partition=int(key[1:]) % 4 * spread
            )
        assert self.producer.flush(60) == 0

    def consumer(self):
        return confluent_kafka.Consumer(
            {"bootstrap.servers": self.address, "group.id": "tick-inhib"}
        )

    def committed(self):
        consumer = self.consumer()
        found = consumer.committed(
            [confluent_kafka.TopicPartition("events", p) for p in range(4)], 20
        )
        consumer.close()
        return {str(part.partition): part.offset for part in found if part.offset > 0}


@pytest.fixture(scope="module", params=[brokers.mock, brokers.tansu], ids=["mock", "tansu"])
def broker(request):
    """Its scope sorts the tests by broker, so that the two longest go to different workers."""
    return request.param


@pytest.fixture
def cluster(broker, tmp_path):
    with broker() as (address, away):
        yield Cluster(address, away, tmp_path)


def finish(process, folder, n_events):
    wait_for(
        lambda: running.events_saved(folder / "state") == n_events or process.poll() is not None
    )
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0, (folder / "log").read_text()


def summary(alarms):
    return [(alarm["key"], alarm["time"], alarm["kind"]) for alarm in alarms]


def expected(rows):
    alarms = KeyedMonitor(DriftMonitor(MODEL)).update_many(*zip(*rows, strict=True))
    return summary(alarm.to_dict() for alarm in alarms)


def test_twenty_kills_lose_nothing_and_repeat_nothing(cluster, tmp_path):
    arguments, size = [cluster.url, *OPTIONS, "--event-time"], len(ROWS) // 20 + 1

    def send(rows):
        committed = cluster.committed()  # read first, so that the checkpoint is the later one
        saved = running.wait_for(lambda: running.latest(tmp_path / "state"))["feed"]["position"][
            "offsets"
        ]
        assert all(offset <= saved[partition] for partition, offset in committed.items())
        cluster.send(rows)

    kill_repeatedly(
        arguments, tmp_path, [ROWS[k : k + size] for k in range(0, len(ROWS), size)], send
    )
    (tmp_path / "unbroken").mkdir()
    MODEL.save(tmp_path / "unbroken" / "m.json")
    for folder in (tmp_path, tmp_path / "unbroken"):
        with started(arguments, folder) as process:
            finish(process, folder, len(ROWS))
    assert (tmp_path / "a.jsonl").read_bytes() == (tmp_path / "unbroken" / "a.jsonl").read_bytes()
    assert summary(records(tmp_path / "a.jsonl")) == expected(ROWS) != []
    assert cluster.committed() == {"0": len(ROWS)}


def test_a_row_far_ahead_is_rejected_after_a_restart(cluster, tmp_path):
    rows = list(zip(*running.seasonal_rows(4, 4), strict=True))[:600]
    arguments = [cluster.url, "--key", "key", "--checkpoint", "state", "--event-time"]
    stray = rows[499][0], rows[499][1] + 20 * 3600
    for part, n_events in (([*rows[:500], stray], 500), (rows[500:], 600)):
        cluster.send(part)
        with started([*arguments, "--checkpoint-interval", 0.2], tmp_path) as process:
            finish(process, tmp_path, n_events)
    (rejected,) = records(tmp_path / "state" / "rejects.jsonl")
    assert (rejected["place"], rejected["kind"]) == ("partition 0, offset 500", "future")


def test_kills_change_no_incident(cluster, tmp_path):
    rows = list(zip(*running.seasonal_rows(4, 7), strict=True))
    arguments, size = [cluster.url, *OPTIONS[2:], "--event-time"], len(rows) // 4 + 1
    parts = [rows[k : k + size] for k in range(0, len(rows), size)]
    kill_repeatedly(arguments, tmp_path, parts, cluster.send)
    with started(arguments, tmp_path) as process:
        finish(process, tmp_path, len(rows))
    alarms = KeyedMonitor(FeedMonitor()).update_many(*zip(*rows, strict=True))
    found = [(alarm["key"], alarm["message"]) for alarm in records(tmp_path / "a.jsonl")]
    assert found == [(alarm.key, alarm.message) for alarm in alarms] and len(found) >= 4


def test_partitions_an_outage_a_bad_message_and_the_alarm_topic(cluster, tmp_path):
    arguments = [
        cluster.url,
        *OPTIONS,
        "--event-time",
        "--alarms",
        f"kafka://{cluster.address}/alarms",
    ]
    cluster.producer.produce("events", b"\xffjunk", partition=0)
    cluster.send(ROWS[:9000], spread=True)
    with running.monitor(*arguments, folder=tmp_path) as process:
        wait_for(lambda: running.events_saved(tmp_path / "state") == 9000)
        with cluster.away():
            time.sleep(8)
        cluster.send(ROWS[9000:], spread=True)
        finish(process, tmp_path, len(ROWS))
    alarms = records(tmp_path / "a.jsonl")
    assert sorted(summary(alarms)) == sorted(expected(ROWS))
    assert [r["place"] for r in records(tmp_path / "state/rejects.jsonl")] == [
        "partition 0, offset 0"
    ]
    consumer, sent = cluster.consumer(), {}
    consumer.assign([confluent_kafka.TopicPartition("alarms", p, 0) for p in range(4)])

    def all_sent():
        messages = [json.loads(m.value()) for m in consumer.consume(1000, 0.2) if not m.error()]
        sent.update((alarm["id"], alarm) for alarm in messages)
        return len(sent) == len(alarms)

    wait_for(all_sent)
    consumer.close()
    assert sent == {alarm["id"]: alarm for alarm in alarms}


def test_a_quiet_topic_stalls_by_the_wall_clock(cluster, tmp_path):
    MODEL.replace(baseline=MODEL.baseline * 8, decays=MODEL.decays * 8).save(tmp_path / "m.json")
    cluster.send([(key, t / 8) for key, t in ROWS[:1000] if key == "k2"])  # to stall sooner
    with running.monitor(cluster.url, *OPTIONS, folder=tmp_path):
        assert wait_for(lambda: records(tmp_path / "a.jsonl"), 60)[0]["kind"] == "stall"


@pytest.mark.parametrize(
    "settings",
    [
        "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=PLAIN\nsasl.username=u\nsasl.password=hunter2\ndebug=all",
        "sasl.password hunter2",
        "sasl.pasword=hunter2",
    ],
)
def test_secrets_are_never_written(tmp_path, settings):
    MODEL.save(tmp_path / "m.json")
    (tmp_path / "client").write_text(settings)
    with brokers.mock() as (address, _):
        arguments = (
            f"kafka://{address}/events",
            *OPTIONS,
            "--kafka-config",
            "client",
            "--idle-exit",
            2,
        )
        with running.monitor(*arguments, folder=tmp_path) as process:
            process.wait(60)
    written = [path.read_text() for path in (tmp_path / "log", *(tmp_path / "state").glob("*"))]
    assert ("Kafka" in written[0] or "line 1" in written[0]) and "Traceback" not in written[0]
    assert not any("hunter2" in text for text in written)
