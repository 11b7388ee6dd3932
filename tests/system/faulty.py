"""librdkafka's mock cluster in this process, on 127.0.0.1, with the faults that it can be given."""

import ctypes
import json
from pathlib import Path

import confluent_kafka

FETCH, LIST_OFFSETS, OFFSET_COMMIT, OFFSET_FETCH = 1, 2, 8, 9  # Kafka's numbers for its requests
TOPIC, N_PARTITIONS = b"events", 3


def _library():
    folder = Path(confluent_kafka.__file__).parent
    shipped = (
        *folder.parent.glob("confluent_kafka.libs/librdkafka*"),
        *folder.glob(".dylibs/librdk*"),
    )
    library = ctypes.CDLL(str(shipped[0]))
    library.rd_kafka_conf_new.restype = library.rd_kafka_new.restype = ctypes.c_void_p
    library.rd_kafka_mock_cluster_new.restype = ctypes.c_void_p
    library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
    return library


class FaultyCluster:
    def __init__(self):
        self._library = library = _library()
        settings = ctypes.c_void_p(library.rd_kafka_conf_new())
        library.rd_kafka_conf_set(settings, b"log_level", b"0", None, ctypes.c_size_t(0))
        self._owner = ctypes.c_void_p(library.rd_kafka_new(0, settings, None, ctypes.c_size_t(0)))
        self._cluster = ctypes.c_void_p(library.rd_kafka_mock_cluster_new(self._owner, 1))
        self.address = library.rd_kafka_mock_cluster_bootstraps(self._cluster).decode()
        self.url = f"kafka://{self.address}/events"
        # With later versions of a fetch, the mock crashes on a partition that has no leader.
        self.call("set_apiversion", *map(ctypes.c_int16, (FETCH, 0, 11)))
        self.call("topic_create", TOPIC, N_PARTITIONS, 1)

    def call(self, name, *arguments):
        """One of the functions rd_kafka_mock_NAME that return an error code."""
        assert getattr(self._library, f"rd_kafka_mock_{name}")(self._cluster, *arguments) == 0

    def fail(self, request, code, count=1000):
        codes = (ctypes.c_int * count)(*[code] * count)
        push = self._library.rd_kafka_mock_push_request_errors_array
        push(self._cluster, ctypes.c_int16(request), ctypes.c_size_t(count), codes)

    def mend(self, request):
        self._library.rd_kafka_mock_clear_request_errors(self._cluster, ctypes.c_int16(request))

    def send(self, values, partition=0):
        """A dict goes as JSON, and None as a tombstone."""
        settings = {"bootstrap.servers": self.address, "log_level": 0, "batch.num.messages": 10}
        producer = confluent_kafka.Producer(settings)
        for value in values:
            content = json.dumps(value) if isinstance(value, dict) else value
            producer.produce("events", content, partition=partition)
        assert producer.flush(60) == 0

    def close(self):
        self._library.rd_kafka_mock_cluster_destroy(self._cluster)
        self._library.rd_kafka_destroy(self._owner)
