"""Open transactions, their markers and aborted messages are no outage, no gap and no new topic."""

import json

import pytest
import transactional
from hypothesis import given
from hypothesis import strategies as st

from tick_inhib.streaming.connectors.kafka import partition, source, survey

LATEST = {"auto.offset.reset": "latest"}
UNCOMMITTED = {"isolation.level": "READ_UNCOMMITTED"}


class Reader:
    """Drives a source as the pipeline does, with a survey in each second of its own clock."""

    def __init__(self, patch):
        self.log, self.clock = transactional.Log(), transactional.Clock()
        self.rows, self.gaps, self.problems, self.saved = [], [], set(), None
        patch.setattr(source, "Consumer", lambda given: transactional.Consumer(self.log, given))
        patch.setattr(survey, "AdminClient", lambda given: transactional.Admin(self.log))
        patch.setattr(survey.Surveyor, "_run", lambda self: None)
        patch.setattr(source, "time", self.clock)
        patch.setattr(partition, "time", self.clock)

    def start(self, settings=(), checkpointed=True):
        position = json.loads(json.dumps(self.saved)) if checkpointed else None
        url = "kafka://127.0.0.1:1/events"
        self.source = source.KafkaSource(url, dict(settings), (), position, checkpointed)
        self.run(5)

    def run(self, seconds):
        for _ in range(seconds):
            self.clock.ahead += 1
            surveyor = self.source._surveyor
            surveyor.latest = surveyor._ask(self.clock.monotonic())
            rows = [int(row) for chunk in self.source.read(0) for row in chunk.data.split()]
            gaps = self.source.take_gaps()
            self.rows += rows
            self.gaps += gaps
            self.problems |= {self.source.health().problem} - {None}
            if rows or gaps or self.source.needs_checkpoint:
                self.saved = self.source.position()
                self.source.commit(self.saved)


@pytest.fixture
def reader(monkeypatch):
    return Reader(monkeypatch)


@pytest.mark.parametrize(("settings", "early"), [({}, [1]), (UNCOMMITTED, [1, 2, 3])])
def test_an_open_transaction_is_no_outage(reader, settings, early):
    reader.log.send(1)
    reader.log.begin(2, 3)
    reader.start(settings)
    reader.run(30)
    assert reader.problems == set()
    assert reader.rows == early
    assert reader.source.backlog() == 0
    assert reader.source.health().quiet > 25
    reader.log.end()
    reader.run(2)
    assert reader.rows == [1, 2, 3]


def test_a_topic_that_is_written_to_is_not_quiet_unless_its_transaction_hangs(reader):
    def write(seconds):
        for n in range(seconds):
            reader.log.send(n)
            reader.run(1)

    reader.log.send(1)
    reader.start()
    reader.log.begin()
    write(60)
    assert reader.source.waited() == {0: 0}
    write(int(partition.LONGEST_TRANSACTION))
    assert reader.source.waited()[0] > 50


@pytest.mark.parametrize("aborted", [[], [8, 9]])
@pytest.mark.parametrize("by_group", [False, True])
def test_retention_of_what_no_consumer_gets_is_no_gap(reader, aborted, by_group):
    options = ({"group.id": "g"}, False) if by_group else ()
    reader.log.transact(1, 2)
    reader.start(*options)
    if aborted:
        reader.log.transact(*aborted, commit=False)
        reader.run(2)
    reader.log.start = len(reader.log.entries)
    reader.log.transact(3)
    reader.start(*options)
    assert reader.gaps == []
    assert reader.rows == [1, 2, 3]


def test_retention_of_messages_behind_a_marker_is_a_gap(reader):
    reader.log.transact(1, 2)
    reader.start()
    reader.log.send(3, 4, 5)
    reader.log.start = 5
    reader.start()
    assert [gap.n_rows for gap in reader.gaps] == [2]
    assert reader.rows == [1, 2, 5]


@pytest.mark.parametrize("pending", [[3], [3, 4, 5]])
def test_latest_starts_before_what_is_not_yet_committed(reader, pending):
    reader.log.send(1, 2)
    reader.log.begin(*pending)
    reader.start(LATEST)
    reader.run(30)
    reader.log.end()
    reader.run(2)
    assert reader.gaps == []
    assert reader.problems == set()
    assert reader.rows == pending


@pytest.mark.parametrize("pending", [[3], [3, 4, 5]])
def test_a_checkpoint_of_version_4_may_lie_inside_an_open_transaction(reader, pending):
    reader.log.send(1, 2)
    reader.log.begin(*pending)
    reader.saved = {
        "kind": "kafka",
        "topic": "events",
        "offsets": {"0": 2 + len(pending)},
        "checksums": {"0": None},
        "n_partitions_at_first": 1,
    }
    reader.start(LATEST)
    reader.run(30)
    reader.log.send(6)
    reader.log.end()
    reader.run(2)
    assert reader.gaps == []
    assert reader.problems == set()
    assert reader.rows == [6]


@pytest.mark.parametrize("size", [1, 2, 3, 10])
def test_a_new_topic_is_noticed_though_its_markers_lie_at_the_same_offsets(reader, size):
    for n in range(3):
        reader.log.transact(n)
    reader.start()
    reader.log = transactional.Log()
    for n in range(size):
        reader.log.transact(100 + n)
    reader.start()
    assert ["made anew" in gap.reason for gap in reader.gaps] == [True]
    assert reader.rows == [0, 1, 2, *range(100, 100 + size)]


@given(st.lists(st.sampled_from(["send", "begin", "commit", "abort", "retain", "restart", "wait"])))
def test_each_committed_message_is_read_once_whatever_happens_to_the_rest(steps):
    with pytest.MonkeyPatch.context() as patch:
        reader = Reader(patch)
        log = reader.log
        reader.start()
        for n, step in enumerate([*steps, "commit", "restart"]):
            if step == "send":
                log.send(n)
            elif step == "begin" and log.open_from is None:
                log.begin(n)
            elif step in ("commit", "abort") and log.open_from is not None:
                log.end(step == "commit")
            elif step in ("retain", "restart"):
                log.start = log.stop(True) if step == "retain" else log.start
                reader.start()
            reader.run(15 if step == "wait" else 2)
    assert reader.gaps == []
    assert reader.problems == set()
    assert reader.rows == [int(log.entries[n]) for n in log.visible(0)]
