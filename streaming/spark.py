"""The keyed monitor as a step of Spark Structured Streaming."""

import json
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tick_inhib.core.util.text import listed
from tick_inhib.io import labels
from tick_inhib.streaming.base import Monitor
from tick_inhib.streaming.connectors.batches import MALFORMED, too_long
from tick_inhib.streaming.connectors.sinks import alarm_record
from tick_inhib.streaming.drift.snapshot import VERSION
from tick_inhib.streaming.keyed import KeyedMonitor, batching, screening
from tick_inhib.streaming.keyed.admission import FUTURE, LATE, KeyedRows
from tick_inhib.streaming.keyed.table import Waiting
from tick_inhib.streaming.service.rows import number_nodes
from tick_inhib.streaming.validation import WHY_PAST, are_counts

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_SCHEMA = "id string, key string, time double, index long, node int, node_name string, kind string"
_SCHEMA += ", change_time double, message string"
_OF_INCIDENTS = ", observed long, expected double, incident long, peak double"
_KINDS = {"long": "Int64", "int": "Int32", "double": float, "string": object}
#: Two fits to the same events agree to within this share, whichever machines made them.
_TOLERANCE = 1e-6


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
    keep_stored: bool = False,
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
    keep_stored : bool, default False
        A restart with another model, or with settings that the stored state does not fit, fails
        the query. With True, a bucket that has state goes on with the monitor that it began with.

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
    from pyspark.sql.types import NumericType

    given = monitor.intake.arguments
    needs_nodes = None not in given.node_numbers
    if node == "node" and node not in events.columns and not needs_nodes:
        node = None
    given.check_counts(None if count is None else [], 0)  # a `DriftMonitor` refuses any counts
    for name in (name for name in (key, time, node, count) if name is not None):
        if name not in events.columns:
            raise ValueError(f"there is no column {name}, only {listed(events.columns)}")
    if (node is None and needs_nodes) or buckets < 1:
        raise ValueError("a model of several nodes needs a node column, and buckets must be >= 1")
    dated = dict(events.dtypes)[time].startswith("timestamp")
    seconds = events[time].cast("timestamp") if dated else events[time]
    numbered = node is not None and isinstance(events.schema[node].dataType, NumericType)
    rows = events.select(
        events[key].cast("string").alias("key"),
        seconds.try_cast("double").alias("time"),
        (events[node].cast("string") if node else sql.lit(None).cast("string")).alias("node"),
        *([events[count].try_cast("double").alias("count")] if count else []),
    )
    fresh = KeyedMonitor(monitor, max_keys, expire_after).to_dict()
    step = _Step(fresh, buckets, node is not None, numbered, keep_stored)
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


@dataclass(frozen=True)
class _Step:
    """What one bucket does with one micro-batch."""

    fresh: dict[str, Any]  # a keyed monitor with no keys
    buckets: int
    has_nodes: bool
    numbered: bool  # whether the column of nodes held numbers
    keep_stored: bool

    @property
    def schema(self) -> str:
        return _SCHEMA + (_OF_INCIDENTS if "feed_monitor" in self.fresh else "")

    def run(self, frames: Iterator[pd.DataFrame], state: Any) -> Iterator[pd.DataFrame]:
        monitors = KeyedMonitor.from_dict(self.fresh)
        if state.exists:
            monitors = self._resume(json.loads(state.get[0]), monitors)
        # Spark hands over a group's rows unsorted, and in several frames.
        frame = pd.concat(list(frames)).sort_values(["time", "node"], kind="stable")
        keys, names = _labels(frame["key"], ordered=False)
        times, intake = frame["time"].to_numpy(float, na_value=np.nan), monitors.monitor.intake
        given = intake.arguments
        if self.has_nodes:
            cells = frame["node"]
            if self.numbered:
                cells = _as_names(cells, given.labels or intake.detector.watch.table)
            nodes, node_names = number_nodes(_labels(cells, ordered=True), given)
        else:
            nodes, node_names = given.check_nodes(None, len(frame))
        good, counts = (keys >= 0) & (nodes >= 0) & (np.abs(times) < given.LATEST), None
        is_whole = good
        if "count" in frame:  # a bad count is rejected, and its bin is taken as unknown
            is_whole = good & are_counts(counts := frame["count"].to_numpy(float, na_value=np.nan))
            counts = np.where(is_whole, counts, np.nan)[good]
        batch = KeyedRows(keys[good], names, times[good], nodes[good], counts, node_names)
        strays: list[Waiting] = []
        if given.learns:
            batch, _, strays, _ = screening.screen(monitors.table, batch)
        taken = batching.take(monitors.table, batch)
        header = {"version": VERSION, "buckets": self.buckets}
        state.update((json.dumps(header | monitors.to_dict()),))
        records = [alarm_record(alarm, alarm.time, alarm.change_time) for alarm, _ in taken.alarms]
        reasons = [MALFORMED] * int(np.sum(~is_whole)) + [reason for _, reason in taken.refused]
        reasons += [FUTURE] * len(strays)
        for reason in sorted(set(reasons)):
            cause = f"; {WHY_PAST}" if reason == LATE and not given.learns else ""
            message = f"{reasons.count(reason)} row(s): {reason}{cause}"
            records.append({"kind": "rejected", "message": message})
        if records:
            kinds = {name: _KINDS[kind] for name, kind in map(str.split, self.schema.split(", "))}
            rows = [[record.get(name) for name in kinds] for record in records]
            yield pd.DataFrame(rows, columns=list(kinds), dtype=object).astype(kinds)

    def _resume(self, stored: dict[str, Any], fresh: KeyedMonitor) -> KeyedMonitor:
        """The stored monitors, under the limits and the sensitivity of this run."""
        if stored["version"] > VERSION or stored["buckets"] != self.buckets:
            raise ValueError(
                f"the checkpoint has format {stored['version']} and {stored['buckets']} buckets, "
                "which this release and these arguments cannot go on from"
            )
        limits = {"max_keys": fresh.max_keys, "expire_after": fresh.expire_after}
        monitors, given = KeyedMonitor.from_dict(stored | limits), fresh.monitor
        if type(monitors.monitor) is not type(given):
            raise ValueError(
                f"the checkpoint holds a {type(monitors.monitor).__name__}; "
                "give the same, or use a new checkpointLocation"
            )
        if not self.keep_stored and (name := changed_setting(monitors.monitor, given)):
            raise ValueError(
                f"the checkpoint was made with another {name}; give the same, use a new "
                "checkpointLocation, or pass keep_stored=True to go on with the stored one"
            )
        arguments = given.intake.arguments
        free = set(arguments.LIVE).difference(arguments.binding())
        monitors.table.retune(**{name: getattr(arguments, name) for name in free})
        return monitors


def changed_setting(stored: Monitor, given: Monitor) -> str | None:
    """Of two monitors of one kind, the first setting in which they have to agree and do not."""
    before, now = stored.intake.arguments.binding(), given.intake.arguments.binding()
    if now["clock_step"] is None:  # it is to be detected, or else stays as it was
        del now["clock_step"]
    return next((name for name in now if not _agree(now[name], before[name])), None)


def _agree(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_agree(a[name], b[name]) for name in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_agree, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_TOLERANCE)
    return bool(a == b)


def _labels(cells: pd.Series, ordered: bool) -> labels.Coded:
    """A name that is too long counts as missing."""
    coded = labels.labels(cells, ordered)
    return coded._replace(codes=np.where(too_long(coded), -1, coded.codes))


def _as_names(cells: pd.Series, known: Container[Any]) -> pd.Series:
    """Spark's text for numbers, with "1.0" as "1" unless a node has that very name."""

    def name(text: str) -> str | None:
        if text in known or text.lstrip("-").isdecimal():
            return text
        if not math.isfinite(number := float(text)):
            return None
        return str(int(number)) if number.is_integer() else text

    return cells.map({text: name(text) for text in cells.dropna().unique()})
