import os
import sys

import numpy as np
import pandas as pd
import pytest
import running
from pyspark.errors import StreamingQueryException
from pyspark.sql import SparkSession

from tick_inhib import SignedHawkes
from tick_inhib.streaming import DriftMonitor, FeedMonitor, KeyedMonitor
from tick_inhib.streaming.spark import monitor_stream


def session():
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings = {
        "spark.ui.enabled": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "500",
    }
    return SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()


def run_to_the_end(folder, schema, monitor=None, **options):
    """In a session of its own, so that only the checkpoint carries over."""
    spark = session()
    try:
        events = spark.readStream.schema(schema).csv(str(folder / "in"))
        monitor = monitor or DriftMonitor(running.MODEL)
        writer = monitor_stream(events, monitor, **options).writeStream
        writer = writer.option("checkpointLocation", str(folder / "state")).trigger(
            availableNow=True
        )
        writer.format("parquet").start(str(folder / "out")).awaitTermination()
        return spark.read.parquet(str(folder / "out")).collect()
    finally:
        spark.stop()


def test_spark_gives_the_single_process_alarms_across_restarts(tmp_path):
    keys, times = running.keyed_rows(1000, 200)
    table = pd.DataFrame({"key": keys, "time": times})
    (tmp_path / "in").mkdir()
    for n, rows in enumerate(np.array_split(np.arange(len(table)), 3)):
        shuffled = table.iloc[np.random.default_rng(n).permutation(rows)]
        shuffled.to_csv(tmp_path / "in" / f"{n}.csv", header=False, index=False)
        found = run_to_the_end(tmp_path, "key string, time double", buckets=16)
    expected = KeyedMonitor(DriftMonitor(running.MODEL)).update_many(keys, times)
    found = sorted((row.asDict() for row in found), key=lambda row: (row["time"], row["key"]))
    assert len({row.pop("id") for row in found}) == len(found) > 500
    assert found == [alarm.to_dict() for alarm in expected]


@pytest.mark.parametrize("count", [None, "n"])
def test_incidents_are_those_of_one_process_across_restarts(tmp_path, count):
    keys, times = running.seasonal_rows(12, 8)
    table = pd.DataFrame({"key": keys, "time": times, "n": 1})
    if count:
        table["time"] = table["time"] // 900 * 900
        table = table.groupby(["time", "key"], as_index=False).sum()[["key", "time", "n"]]
    (tmp_path / "in").mkdir()
    for n, (_, part) in enumerate(table.groupby(table["time"] > table["time"].median())):
        shuffled = part.sample(frac=1, random_state=0)
        shuffled.to_csv(tmp_path / "in" / f"{n}.csv", header=False, index=False)
        schema = "key string, time double, n long"
        found = run_to_the_end(tmp_path, schema, FeedMonitor(), count=count, buckets=1)
    expected = KeyedMonitor(FeedMonitor()).update_many(
        table["key"], table["time"], None, table["n"]
    )
    found = sorted((row.asDict() for row in found), key=lambda row: (row["time"], row["key"]))
    assert len({row.pop("id") for row in found}) == len(found) >= 12
    assert found == [alarm.to_dict() for alarm in expected]


def test_timestamps_and_bad_rows(tmp_path):
    (tmp_path / "in").mkdir()
    rows = ["7,2024-03-20T10:00:00Z", "7,2024-03-20T10:00:02Z", "7,2024-03-20T10:05:00Z", "7,soon"]
    (tmp_path / "in" / "a.csv").write_text("\n".join(rows))
    found = {
        row.kind: row
        for row in run_to_the_end(tmp_path, "id int, at timestamp", key="id", time="at")
    }
    assert found["stall"].key == "7" and found["stall"].change_time.second == 2
    assert found["rejected"].message == "1 row(s): malformed"
    with pytest.raises(ValueError, match="no column key, only id, at"):
        run_to_the_end(tmp_path, "id int, at timestamp")


def test_a_restart_refuses_another_model_and_takes_other_limits(tmp_path):
    (tmp_path / "in").mkdir()

    def run(rows, process=running.MODEL, **options):
        (tmp_path / "in" / f"{rows[0]}.csv").write_text("\n".join(rows))
        schema, monitor = "key string, time double", DriftMonitor(process)
        found = run_to_the_end(tmp_path, schema, monitor, buckets=1, **options)
        return [row.message for row in found if row.kind == "rejected"]

    assert run(["a,1", "b,2", f"{'k' * 5000},2"], max_keys=3) == ["1 row(s): malformed"]
    other = running.MODEL.replace(baseline=running.MODEL.baseline * 2)
    with pytest.raises(StreamingQueryException, match="made with another model"):
        run(["c,3"], other)
    assert len(run(["d,4", "e,4"], other, keep_stored=True, max_keys=5)) == 1
    assert len(run(["f,5", "g,5"], max_keys=6)) == 2  # one key too many
    assert len(run(["h,50", "i,50"], max_keys=6, expire_after=10)) == 2


def test_a_restart_takes_another_sensitivity(tmp_path):
    keys, times = running.seasonal_rows(6, 8)
    table = pd.DataFrame({"key": keys, "time": times})
    (tmp_path / "in").mkdir()
    for n, (rows, options) in enumerate(
        [(table[:10], {}), (table[10:], {"false_alarm_every": "1h", "closings": True})]
    ):
        rows.to_csv(tmp_path / "in" / f"{n}.csv", header=False, index=False)
        schema = "key string, time double"
        kinds = [
            r.kind for r in run_to_the_end(tmp_path, schema, FeedMonitor(**options), buckets=1)
        ]
    expected = KeyedMonitor(FeedMonitor(**options)).update_many(keys, times)
    assert sorted(kinds) == sorted(alarm.kind for alarm in expected)
    assert len(kinds) > len(KeyedMonitor(FeedMonitor(closings=True)).update_many(keys, times))


@pytest.mark.parametrize(
    ("kind", "names"), [("double", None), ("decimal(5,2)", None), ("double", ["0.0", "1.0"])]
)
def test_numbers_name_nodes(tmp_path, kind, names):
    process = SignedHawkes([1.0, 1.0], np.zeros((2, 2)), 1.0, node_names=names)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.csv").write_text("a,1,0\na,2,1\na,2.5,0.5\na,2.6,NaN\na,3,\na,100,1\n")
    found = run_to_the_end(tmp_path, f"key string, time double, node {kind}", DriftMonitor(process))
    assert [row.message for row in found if row.kind == "rejected"] == ["3 row(s): malformed"]
    assert "stall" in [row.kind for row in found]
