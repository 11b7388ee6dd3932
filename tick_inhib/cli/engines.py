"""The keyed monitor that the options of `tick-inhib monitor` ask for."""

import dataclasses
from typing import Any

import numpy as np

from tick_inhib.cli import console, options
from tick_inhib.core.data.events import EventData, as_events
from tick_inhib.core.data.names import lookalike_notes
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.text import listed
from tick_inhib.io import columns, read_events
from tick_inhib.streaming import DriftMonitor, KeyedMonitor
from tick_inhib.streaming.connectors.batches import Batch
from tick_inhib.streaming.connectors.feeds import Feed
from tick_inhib.streaming.detector.arguments import WARM_UP_PER_NODE
from tick_inhib.streaming.detector.warmup import LEAST_EVENTS

_WEEK = 7 * 86_400.0
_READING = (
    "time",
    "node",
    "unit",
    "day_first",
    "timezone",
    "decimal",
    "delimiter",
    "header",
    "encoding",
)


class EngineMaker:
    """Makes the engine once the first rows have shown what the options leave open."""

    def __init__(self, given: dict[str, Any], process: SignedHawkes | None) -> None:
        self._given, self._process = given, process
        self._options = {
            "false_alarm_interval": given["false_alarm_interval"],
            "on_drift": given["on_drift"] or ("keep" if given["model"] else "refit"),
            "warm_up": given["warm_up"],
            "lateness": given["lateness"],
            "clock_step": 0.0 if given["keep_ties"] else given["clock_step"],
        }
        self._names = given["nodes"] and [name.strip() for name in given["nodes"].split(",")]
        DriftMonitor(nodes=self._names, **self._options)  # refuses bad values before any waiting
        self._calibrated = self._from_reference() if given["reference"] else None

    def make(self, feed: Feed, early: list[Batch], final: bool) -> KeyedMonitor | None:
        """None while more rows are needed to know the nodes."""
        seen = early if feed.preview is None else [feed.preview]
        found = [batch.nodes.names for batch in seen if batch.nodes]
        names = columns.in_order({name for some in found for name in some})
        process, count = self._process, sum(len(batch.times) for batch in seen)
        unnamed = (
            process is not None and not process.node_names and not set(names) <= set(process.labels)
        )
        if found and not (final or feed.preview or self._names or self._calibrated):
            if process is None and count < min(
                (self._given["warm_up"] or WARM_UP_PER_NODE * len(names)), 100_000
            ):
                return None
            if process is not None and unnamed and len(names) < process.n_nodes and count < 100_000:
                return None
        for note in lookalike_notes("node", names):
            console.note(f"Note: {note}")
        if self._calibrated:
            monitor = self._calibrated
        elif process is not None:
            process = options.match_units(process, feed.schema.format.unit and "s")
            if unnamed and len(names) == process.n_nodes:
                console.note(f"Note: The model's nodes were taken to be {listed(names)}.")
                process = process.replace(node_names=names)
            monitor = DriftMonitor(process, **self._options)
        else:
            nodes = self._names or names or None
            monitor = DriftMonitor(
                nodes=nodes, **{**self._options, "warm_up": self._warm_up(feed, len(nodes or "1"))}
            )
        live_keys = feed.source is not None and feed.source.live and feed.schema.key
        expire_after = self._given["expire_after"] or (_WEEK if live_keys else None)
        return KeyedMonitor(monitor, self._given["max_keys"], expire_after)

    def _warm_up(self, feed: Feed, n_nodes: int) -> int:
        """As asked, or the usual, but no more than a third of a finished file."""
        size = self._given["warm_up"] or min(WARM_UP_PER_NODE * n_nodes, 100_000)
        if self._given["warm_up"] is None and feed.preview is not None:
            counts = np.bincount(feed.preview.keys.codes)
            size = min(size, max(int(np.median(counts[counts > 0])) // 3, LEAST_EVENTS))
        each = " of each key" if feed.schema.key else ""
        console.note(f"Note: Learning from the first {size:,} events{each}; --warm-up overrides.")
        return size

    def _from_reference(self) -> DriftMonitor:
        reading: dict[str, Any] = {name: self._given[name] for name in _READING} | {
            "keep_ties": True,
            "start": "first",
        }
        path, model = self._given["reference"], self._process
        named = self._given["key"] or self._given["trial"]

        def read(trial: str | None) -> tuple[SignedHawkes | None, EventData]:
            asked: dict[str, Any] = reading | {"trial": trial}
            return (
                options.read_for(model, path, asked)
                if model
                else (None, read_events(path, **asked))
            )

        try:
            process, data = read(named)
        except ValueError as error:
            if not (named and isinstance(error.__cause__, columns.NoSuchColumnError)):
                raise
            process, data = read(None)  # one normal feed can stand for all the keys
        sizes = [sum(map(len, nodes)) for nodes in data.realizations]
        typical = int(np.argsort(sizes, kind="stable")[len(sizes) // 2])
        if len(sizes) > 1:
            console.note(
                f"Note: The reference holds {len(sizes):,} separate feeds. The one of median size, "
                f"with {sizes[typical]:,} events, stands for all."
            )
        one = as_events(data.realizations[typical], start_times=data.starts[typical])
        events = dataclasses.replace(one, node_names=data.node_names, time_unit=data.time_unit)
        return DriftMonitor.from_reference(events, process=process, **self._options)
