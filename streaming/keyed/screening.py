"""Keeps rows that leap far ahead from a partition's clock, until its `Lookout` has judged them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.util.typing import Integers
from tick_inhib.streaming.intake.lookout import Verdicts
from tick_inhib.streaming.intake.rows import NO_ROWS
from tick_inhib.streaming.keyed.admission import KeyedRows
from tick_inhib.streaming.keyed.table import KeyTable, Waiting

#: Gives what a caller needs to tell of a row later, as JSON values, from the row's place.
Describe = Callable[[int], Any]


class Screened(NamedTuple):
    rows: KeyedRows  # those to take now, which may include some that had waited
    describe: Describe  # one of those
    strays: list[Waiting]
    places: Integers | None = None  # of the `rows` in the batch, if they differ from it


def screen(table: KeyTable, batch: KeyedRows, describe: Describe = lambda _: None) -> Screened:
    """Judge a batch, after the rows that wait in its partition."""
    lookout, waiting = table.lookout(batch.partition)
    rows = _after(waiting, batch, table) if waiting else batch
    if verdicts := lookout.screen(rows.times, rows.keys):
        return _sort_out(waiting, rows, verdicts, describe)
    return Screened(rows, describe, [])


def expect(table: KeyTable, partition: int, time: float) -> Screened:
    """Hear that `time` has come, which ends the wait of the rows up to it."""
    lookout, _ = table.lookout(partition)
    lookout.expected = max(lookout.expected, time)
    return screen(table, _no_rows(partition))


def finish(table: KeyTable, partition: int, now: float = math.inf) -> Screened:
    """Judge the rows that wait at the feed's end, when the computer's clock shows `now`."""
    lookout, waiting = table.lookout(partition)
    rows = _after(waiting, _no_rows(partition), table)
    return _sort_out(waiting, rows, lookout.finish(rows.times, now), lambda _: None)


def _no_rows(partition: int) -> KeyedRows:
    return KeyedRows(NO_ROWS.indices, [], NO_ROWS.times, NO_ROWS.nodes, partition=partition)


def _after(waiting: list[Waiting], batch: KeyedRows, table: KeyTable) -> KeyedRows:
    """The rows that wait, and then the batch."""
    keys, names = _coded([row.key for row in waiting], batch.keys, batch.names)
    own, node_names = [row.node for row in waiting], None
    if table.original.intake.arguments.labels:
        nodes = np.append(np.array(own, int), batch.nodes)
    else:
        own = [node if isinstance(node, str) else None for node in own]
        codes = batch.nodes if batch.node_names else np.zeros(len(batch.times), int)
        nodes, node_names = _coded(own, codes, batch.node_names or [None])
    counts = np.array([row.n_events for row in waiting], float)
    counts = np.append(counts, np.ones(len(batch.times)) if batch.counts is None else batch.counts)
    times = np.append([row.time for row in waiting], batch.times)
    of_bins = batch.counts is not None or any(row.n_events != 1 for row in waiting)
    return KeyedRows(
        keys, names, times, nodes, counts if of_bins else None, node_names, batch.partition
    )


def _coded(first: list[Any], codes: Integers, names: Any) -> tuple[Integers, list[Any]]:
    """The codes of the `first` labels and then `codes`, and the names that they are places in."""
    names = [*names, *(label for label in dict.fromkeys(first) if label not in names)]
    return np.append(np.array([names.index(label) for label in first], int), codes), names


def _sort_out(
    waiting: list[Waiting], rows: KeyedRows, verdicts: Verdicts, describe: Describe
) -> Screened:
    before, passed = list(waiting), verdicts.passed

    def kept(place: int) -> Waiting:
        if place < len(before):
            return before[place]
        node, count = int(rows.nodes[place]), 1.0 if rows.counts is None else rows.counts[place]
        return Waiting(
            float(rows.times[place]),
            rows.names[rows.keys[place]],
            rows.node_names[node] if rows.node_names else node,
            None if math.isnan(count) else float(count),
            describe(place - len(before)),
        )

    waiting[:] = map(kept, verdicts.waiting)
    counts = None if rows.counts is None else rows.counts[passed]
    taken = rows._replace(
        keys=rows.keys[passed], times=rows.times[passed], nodes=rows.nodes[passed], counts=counts
    )
    strays = list(map(kept, verdicts.strays))
    return Screened(taken, lambda row: kept(passed[row]).about, strays, passed - len(before))
