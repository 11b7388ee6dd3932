"""A Kafka source and alarm sink, through confluent-kafka."""

import importlib.util

if not importlib.util.find_spec("confluent_kafka"):
    raise ImportError("Kafka needs confluent-kafka: install the extra 'kafka'")
