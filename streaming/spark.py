"""The keyed monitor as a step of Spark Structured Streaming."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tick_inhib.core.util.text import listed
from tick_inhib.io import columns
from tick_inhib.streaming import snapshot
from tick_inhib.streaming.connectors.batches import MALFORMED
from tick_inhib.streaming.connectors.sinks import alarm_record
from tick_inhib.streaming.keyed import KeyedMonitor
from tick_inhib.streaming.monitor import DriftMonitor

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_SCHEMA = "id string, key string, time double, index long, node int, node_name string, kind string"
_SCHEMA += ", change_time double, message string"
_FIELDS = [field.split()[0] for field in _SCHEMA.split(", ")]


def monitor_stream(
    events: "DataFrame",
    monitor: DriftMonitor,
    key: str = "key",
    time: str = "time",
    node: str | None = "node",
    *,
    buckets: int = 64,
    max_keys: int = 100_000,
    expire_after: float | None = None,
) -> "DataFrame":
    """Turn a streaming DataFrame of events into one of alarms, to be written in append mode.

    Keys are hashed into buckets, and each bucket runs a `KeyedMonitor` whose state lives in
    Spark's checkpoint. The result has the fields of `Alarm` and an `id`. Rows that cannot be taken
    are counted in rows of the kind "rejected".

    Parameters
    ----------
    events : pyspark.sql.DataFrame
        The stream, with a row for each event.
    monitor : DriftMonitor
        What each key gets a clone of.
    key, time, node : str
        Columns. Times are numbers, or timestamps, which come back as timestamps. A model of one
        node needs no `node` column.
    buckets : int, default 64
        Spark spends milliseconds on each group of each batch, so keys share groups. It cannot be
        changed once a checkpoint exists.
    max_keys, expire_after
        The most keys of each bucket, and how long a key may be idle, as in `KeyedMonitor`.

    Returns
    -------
    pyspark.sql.DataFrame
        A stream with a row for each alarm.

    Raises
    ------
    ValueError
        If a column is missing, or an argument is invalid.
    """
    from pyspark.sql import functions as sql

    if node == "node" and node not in events.columns and monitor.intake.arguments.n_nodes == 1:
        node = None
    for name in (key, time, *[node] * (node is not None)):
        if name not in events.columns:
            raise ValueError(f"there is no column {name}, only {listed(events.columns)}")
    if (node is None and monitor.intake.arguments.n_nodes > 1) or buckets < 1:
        raise ValueError("a model of several nodes needs a node column, and buckets must be >= 1")
    dated = dict(events.dtypes)[time].startswith("timestamp")
    seconds = events[time].cast("timestamp") if dated else events[time]
    rows = events.select(
        events[key].cast("string").alias("key"),
        seconds.try_cast("double").alias("time"),
        (events[node].cast("string") if node else sql.lit(None).cast("string")).alias("node"),
    )
    step = _Step(KeyedMonitor(monitor, max_keys, expire_after).to_dict(), node is not None, buckets)
    bucket = sql.pmod(sql.xxhash64("key"), sql.lit(buckets))
    groups = rows.withColumn("bucket", bucket).groupBy("bucket")
    alarms = groups.applyInPandasWithState(
        lambda _, rows, state: step.run(rows, state), _SCHEMA, "state string", "append", "NoTimeout"
    )
    stamps = {name: sql.timestamp_seconds(name) for name in ("time", "change_time")}
    return alarms.withColumns(stamps) if dated else alarms


class _Step:
    """What one bucket does with one micro-batch."""

    def __init__(self, fresh: dict[str, Any], has_nodes: bool, buckets: int) -> None:
        self._header = {"version": snapshot.VERSION, "buckets": buckets}
        self._fresh, self._has_nodes = fresh, has_nodes

    def run(self, frames: Iterator[pd.DataFrame], state: Any) -> Iterator[pd.DataFrame]:
        stored = json.loads(state.get[0]) if state.exists else {**self._header, **self._fresh}
        if stored["version"] > snapshot.VERSION or stored["buckets"] != self._header["buckets"]:
            raise ValueError(
                f"the checkpoint has format {stored['version']} and {stored['buckets']} buckets, "
                "which this release and these arguments cannot go on from"
            )
        monitors = KeyedMonitor.from_dict(stored)
        # Spark hands over a group's rows unsorted, and in several frames.
        frame = pd.concat(list(frames)).sort_values(["time", "node"], kind="stable")
        keys, names = columns.labels(frame["key"], ordered=False)
        times, nodes = frame["time"].to_numpy(float, na_value=np.nan), np.zeros(len(frame), int)
        if self._has_nodes:
            known = monitors.monitor.intake.arguments.node_numbers
            nodes = columns.labels(frame["node"]).numbers(known)
        good = (keys >= 0) & (nodes >= 0) & np.isfinite(times)
        taken = monitors.take(keys[good], names, times[good], nodes[good].astype(np.uint16))
        state.update((json.dumps({**self._header, **monitors.to_dict()}),))
        records = [alarm_record(alarm, alarm.time, alarm.change_time) for alarm, _ in taken.alarms]
        reasons = [MALFORMED] * int(np.sum(~good)) + [reason for _, reason in taken.refused]
        for reason in sorted(set(reasons)):
            records.append(
                {"kind": "rejected", "message": f"{reasons.count(reason)} row(s): {reason}"}
            )
        if records:
            kinds = {"index": "Int64", "node": "Int32", "time": float, "change_time": float}
            rows = [[record.get(name) for name in _FIELDS] for record in records]
            yield pd.DataFrame(rows, columns=_FIELDS, dtype=object).astype(kinds)
