"""The keyed monitor as a step of Spark Structured Streaming."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tick_inhib.core.util.text import listed
from tick_inhib.io import columns
from tick_inhib.streaming import snapshot
from tick_inhib.streaming.connectors.batches import MALFORMED
from tick_inhib.streaming.connectors.sinks import alarm_record
from tick_inhib.streaming.feed.arguments import LATEST
from tick_inhib.streaming.feed_monitor import FeedMonitor
from tick_inhib.streaming.keyed import KeyedMonitor
from tick_inhib.streaming.members import Monitor
from tick_inhib.streaming.monitor import DriftMonitor
from tick_inhib.streaming.validation import are_counts

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_SCHEMA = "id string, key string, time double, index long, node int, node_name string, kind string"
_SCHEMA += ", change_time double, message string"
_OF_INCIDENTS = ", observed long, expected double, incident long"
_KINDS = {"long": "Int64", "int": "Int32", "double": float, "string": object}


def monitor_stream(
    events: "DataFrame",
    monitor: Monitor,
    key: str = "key",
    time: str = "time",
    node: str | None = "node",
    *,
    count: str | None = None,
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
    monitor : FeedMonitor or DriftMonitor
        What each key gets a clone of.
    key, time, node : str
        Columns. Times are numbers, or timestamps, which come back as timestamps. A model of one
        node needs no `node` column, nor does a `FeedMonitor`.
    count : str, optional
        For a `FeedMonitor`, the column of the events in the bin that starts at each row's time.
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

    drift = isinstance(monitor, DriftMonitor)
    needs_nodes = isinstance(monitor, DriftMonitor) and monitor.intake.arguments.n_nodes > 1
    if node == "node" and node not in events.columns and not needs_nodes:
        node = None
    if drift and count is not None:
        raise ValueError("a DriftMonitor needs each event's time; a FeedMonitor takes counts")
    for name in (name for name in (key, time, node, count) if name is not None):
        if name not in events.columns:
            raise ValueError(f"there is no column {name}, only {listed(events.columns)}")
    if (node is None and needs_nodes) or buckets < 1:
        raise ValueError("a model of several nodes needs a node column, and buckets must be >= 1")
    dated = dict(events.dtypes)[time].startswith("timestamp")
    seconds = events[time].cast("timestamp") if dated else events[time]
    rows = events.select(
        events[key].cast("string").alias("key"),
        seconds.try_cast("double").alias("time"),
        (events[node].cast("string") if node else sql.lit(None).cast("string")).alias("node"),
        *([events[count].try_cast("double").alias("count")] if count else []),
    )
    step = _Step(KeyedMonitor(monitor, max_keys, expire_after).to_dict(), node is not None, buckets)
    bucket = sql.pmod(sql.xxhash64("key"), sql.lit(buckets))
    groups = rows.withColumn("bucket", bucket).groupBy("bucket")
    alarms = groups.applyInPandasWithState(
        lambda _, rows, state: step.run(rows, state),
        step.schema,
        "state string",
        "append",
        "NoTimeout",
    )
    stamps = {name: sql.timestamp_seconds(name) for name in ("time", "change_time")}
    return alarms.withColumns(stamps) if dated else alarms


class _Step:
    """What one bucket does with one micro-batch."""

    def __init__(self, fresh: dict[str, Any], has_nodes: bool, buckets: int) -> None:
        self._header = {"version": snapshot.VERSION, "buckets": buckets}
        self._fresh, self._has_nodes = fresh, has_nodes
        self.schema = _SCHEMA + (_OF_INCIDENTS if "feed_monitor" in fresh else "")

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
        times, intake = frame["time"].to_numpy(float, na_value=np.nan), monitors.monitor.intake
        if self._has_nodes:
            coded = columns.labels(frame["node"])
            nodes = coded.numbers(intake.known_nodes(coded.names, coded.codes))
        else:
            nodes = intake.check_nodes(None, len(frame))
        latest = LATEST if isinstance(monitors.monitor, FeedMonitor) else math.inf
        good, counts = (keys >= 0) & (nodes >= 0) & (np.abs(times) < latest), None
        if "count" in frame:
            good &= are_counts(counts := frame["count"].to_numpy(float, na_value=np.nan))
            counts = counts[good]
        nodes = nodes[good].astype(np.uint16)
        taken = monitors.take(keys[good], names, times[good], nodes, counts=counts)
        state.update((json.dumps({**self._header, **monitors.to_dict()}),))
        records = [alarm_record(alarm, alarm.time, alarm.change_time) for alarm, _ in taken.alarms]
        reasons = [MALFORMED] * int(np.sum(~good)) + [reason for _, reason in taken.refused]
        for reason in sorted(set(reasons)):
            records.append(
                {"kind": "rejected", "message": f"{reasons.count(reason)} row(s): {reason}"}
            )
        if records:
            kinds = {name: _KINDS[kind] for name, kind in map(str.split, self.schema.split(", "))}
            rows = [[record.get(name) for name in kinds] for record in records]
            yield pd.DataFrame(rows, columns=list(kinds), dtype=object).astype(kinds)
