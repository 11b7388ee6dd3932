"""Which rows of a batch are refused: just those that would be if they came one at a time."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tick_inhib.core.util.typing import Booleans, Floats, Integers
from tick_inhib.streaming.intake.nodes import MOST_NODES, Names
from tick_inhib.streaming.intake.reorder import LONGEST_DELAY
from tick_inhib.streaming.keyed.table import KeyTable

#: Why a row was refused.
LATE, TOO_MANY_KEYS, TOO_MANY_NODES = "late", "too many keys", "too many nodes"
FUTURE = "future"


class KeyedRows(NamedTuple):
    """A batch of checked rows, as `update_many`, the service and Spark make them."""

    keys: Integers  # each row's key, as its place in `names`
    names: list[str]
    times: Floats  # which are finite
    nodes: Integers  # each row's node: its number, or else its place in `node_names`
    counts: Floats | None = None
    node_names: Names | None = None  # if nodes are taken as they come; each key numbers its own
    partition: int = 0  # the part of the source that the rows are from, which has its own clock

    def by_key(self, rows: Integers) -> Iterator[tuple[str, slice]]:
        """Each key's name, and its stretch of `rows`, which must be sorted by key."""
        sizes, stop = np.bincount(self.keys[rows]), 0
        present = np.flatnonzero(sizes)
        for key, size in zip(present.tolist(), sizes[present].tolist(), strict=True):
            yield self.names[key], slice(stop, stop := stop + size)


def late_rows(
    table: KeyTable, batch: KeyedRows, rows: Integers, slots: Integers
) -> tuple[Booleans, set[str]]:
    """Which rows are too far in their key's past, and the keys that have any row out of order.

    `rows` are sorted by key, and `slots` go with the batch's names.
    """
    grouped, ordered, original = batch.keys[rows], batch.times[rows], table.original.intake
    starts = np.flatnonzero(np.append(True, grouped[1:] != grouped[:-1]))
    slots = slots[grouped[starts]]
    known = np.argsort(slots)[np.sum(slots < 0) :]  # in the order in which the keys lie in memory
    started = original.arguments.start > -math.inf
    floors = np.full(len(starts), original.earliest() if started else -math.inf)
    floors[known] = [table.members[slot][1].intake.earliest() for slot in slots[known].tolist()]
    before = np.append(0.0, ordered[:-1])
    before[starts] = floors
    edges, late, unordered = np.append(starts, len(rows)), np.zeros(len(rows), bool), set()
    groups = np.unique(np.searchsorted(starts, np.flatnonzero(ordered < before), "right") - 1)
    spare = max(LONGEST_DELAY, table.least_lateness) if original.arguments.learns else 0.0
    for group in groups:
        part = slice(edges[group], edges[group + 1])
        reached = np.append(floors[group], ordered[part][:-1] - original.arguments.fixed_lateness)
        late[rows[part]] = ordered[part] < np.maximum.accumulate(reached) - spare
        unordered.add(batch.names[grouped[part.start]])
    return late, unordered


def rows_of_surplus_nodes(table: KeyTable, batch: KeyedRows, rows: Integers) -> Iterator[int]:
    """Those of `rows`, which are sorted by key, whose node is one too many for its key."""
    names = batch.node_names or ()
    for key, stretch in batch.by_key(rows):
        slot, fresh = table.slots.get(key), table.original.intake.detector.first_nodes(key)
        known = fresh if slot is None else table.intake(slot).detector.watch.table
        if len(known) + min(stretch.stop - stretch.start, len(names)) <= MOST_NODES:
            continue
        own = rows[stretch]
        if len({*known, *(names[n] for n in np.unique(batch.nodes[own]))}) <= MOST_NODES:
            continue
        nodes, last = set(known), -math.inf if slot is None else table.times["last"][slot]
        for row in own.tolist():
            time, node = batch.times[row], names[batch.nodes[row]]
            if time > last + table.expire_after:  # the key starts afresh
                nodes = set(fresh)
            if node is not None and node not in nodes:
                if len(nodes) >= MOST_NODES:
                    yield row
                    continue
                nodes.add(node)
            last = max(last, time)


def rows_without_room(
    table: KeyTable, batch: KeyedRows, rows: Integers, clocks: Floats
) -> Iterator[int]:
    """Those of `rows` whose key is new and finds the table full, even of expired keys.

    `clocks` are the readings of the partition's clock after each row.
    """
    heard = table.times["last"] + table.times["lag"]
    here = table.times["partition"] == batch.partition
    ageing = np.flatnonzero(here & (heard < clocks[-1] - table.expire_after))
    start = table.clocks.get(batch.partition, clocks[0])
    # A key that is not among the rows has no number there, so it goes by a negative one.
    held = {~slot: heard[slot] for slot in ageing.tolist() if table.members[slot]}
    for key in np.unique(batch.keys).tolist():
        if (slot := table.slots.get(batch.names[key])) is not None:
            held.pop(~slot, None)
            held[key] = heard[slot] if here[slot] else start  # or it was heard on another clock
    queue = OrderedDict(sorted(held.items(), key=lambda pair: pair[1]))
    most = len(queue) + table.max_keys - len(table.slots)
    keys, readings = batch.keys[rows].tolist(), clocks[rows].tolist()
    for row, key, clock in zip(rows.tolist(), keys, readings, strict=True):
        if key not in queue:
            while queue and clock > next(iter(queue.values())) + table.expire_after:
                queue.popitem(last=False)
            if len(queue) >= most:
                yield row
                continue
        queue[key] = clock
        queue.move_to_end(key)
