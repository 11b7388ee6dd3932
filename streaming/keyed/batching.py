"""Sorts a batch of rows by key, and gives each key its own rows in as few calls as possible."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.intake.nodes import TOO_MANY, admit
from tick_inhib.streaming.keyed import admission
from tick_inhib.streaming.keyed.admission import LATE, TOO_MANY_KEYS, TOO_MANY_NODES, KeyedRows
from tick_inhib.streaming.keyed.clocks import peek
from tick_inhib.streaming.keyed.table import KeyTable, of_key
from tick_inhib.streaming.validation import WHY_PAST

_FEW_ROWS = 6  # of one key in one batch: this many single events cost as much as one array does
#: A batch that has more keys than fit is taken in slices of at least this many rows. Keys expire
#: between the slices, which bounds the memory.
_LEAST_SLICE = 10_000


class Taken(NamedTuple):
    alarms: list[tuple[Alarm, int | None]]  # each with the row that raised it, if one did
    refused: list[tuple[int, str]]  # the rows that were left out, each with the reason
    notes: list[Warning]


def take(
    table: KeyTable, batch: KeyedRows, strict: bool = False, places: Integers | None = None
) -> Taken:
    """Take in a batch, and leave out a row that is late or whose key or node is one too many.

    If `strict`, such a row raises a ValueError instead, and the table is unchanged. That is not
    so for a row of an earlier call, which has a negative number in `places`.
    """
    if not len(batch.times):
        return Taken([], [], [])
    batch = batch._replace(
        keys=batch.keys.astype(np.min_scalar_type(len(batch.names))),  # which sorts faster
        nodes=batch.nodes if batch.node_names else batch.nodes.astype(np.uint16, copy=False),
    )
    keys, names, times, partition = batch.keys, batch.names, batch.times, batch.partition
    slots = np.fromiter(map(table.slots.get, names, itertools.repeat(-1)), int, len(names))
    rows: Integers = np.argsort(keys, kind="stable")
    bad, taken, size = np.zeros(len(times), bool), Taken([], [], []), len(times)

    def refuse(found: list[int], reason: str, message: str) -> None:
        if strict and (own := [row for row in found if places is None or places[row] >= 0]):
            row = own[0]
            raise ValueError(message.format(row=row, time=times[row], key=names[keys[row]]))
        taken.refused.extend((row, reason) for row in found)
        bad[found] = True

    given, unordered = table.original.intake.arguments, set[str]()
    if not (strict and given.fixed_lateness):
        late, unordered = admission.late_rows(table, batch, rows, slots)
        if not (strict and given.learns):  # with a lateness, each key counts its own late rows
            past = "at position {row}, the time {time} is in the past of key {key!r}"
            refuse(np.flatnonzero(late).tolist(), LATE, f"{past}; {WHY_PAST}")
    # A row without room still tells the time, or a table of dead keys would never free.
    clocks = np.maximum.accumulate(np.where(bad, -math.inf, times))
    clocks = np.maximum(clocks, table.clocks.get(partition, -math.inf))
    if batch.node_names:
        surplus = admission.rows_of_surplus_nodes(table, batch, rows[~bad[rows]])
        refuse(list(surplus), TOO_MANY_NODES, f"in key {{key!r}}, {TOO_MANY}")
    room = table.max_keys - len(table.slots)
    if len(names) > room and len(np.unique(keys[slots[keys] < 0])) > max(room, 0):
        crowded = admission.rows_without_room(table, batch, np.flatnonzero(~bad), clocks)
        limit = f"max_keys={table.max_keys:,}; raise that, or lower expire_after"
        refuse(list(crowded), TOO_MANY_KEYS, f"key {{key!r}} would be one more than {limit}")
        size = max(table.max_keys, _LEAST_SLICE)
    table.beginning.follow(times[~bad] if taken.refused else times)
    for first in range(0, len(times), size):
        if size < len(times):
            rows = first + np.argsort(keys[first : first + size], kind="stable")
        part = rows[~bad[rows]] if taken.refused else rows
        if size >= len(times) and not given.TAKES_COUNTS:
            part = _give_singly(table, batch, part, slots[keys], clocks, taken)
        if len(part):
            _give_arrays(table, batch, part, clocks, unordered, taken)
        if (clock := float(clocks[first : first + size][-1])) > -math.inf:
            table.clocks[partition] = clock
            taken.alarms.extend((alarm, None) for alarm in peek(table, {partition: clock}))
    taken.refused.sort()
    taken.alarms.sort(
        key=lambda pair: (pair[0].time, -1 if pair[1] is None else pair[1], pair[0].key)
    )
    return taken


def _give_singly(
    table: KeyTable, batch: KeyedRows, rows: Integers, slots: Integers, clocks: Floats, taken: Taken
) -> Integers:
    """Give known keys with only a few of `rows` their events one by one; return the other rows.

    `slots` and `clocks` go with the batch's rows. The arrays that `_give_arrays` makes for each
    key would cost such a key several times as much as its events.
    """
    slots = slots[rows]
    few = np.flatnonzero((slots >= 0) & (np.bincount(slots + 1)[slots + 1] <= _FEW_ROWS))
    few = few[np.argsort(slots[few], kind="stable")]  # in the order in which the keys lie in memory
    slots, own = slots[few], rows[few]
    times, follows = batch.times[own], np.diff(slots, prepend=-1) == 0
    before = np.where(follows, np.roll(times, 1), table.times["last"][slots])
    columns = slots, times, batch.nodes[own], times > before + table.expire_after
    dues: list[float] = []
    stopped, members = -1, table.members  # once a key has needed arrays, its later rows do too
    for slot, time, node, has_expired in zip(*(c.tolist() for c in columns), strict=True):
        key, monitor = members[slot]
        intake = monitor.intake
        due = None if has_expired or slot == stopped else intake.take_one(time, node)
        if due is None:
            due, stopped = math.nan, slot
        elif intake.alarms:
            taken.alarms.append((of_key(key, intake.alarms)[0], int(own[len(dues)])))
        dues.append(due)
    done = ~np.isnan(found := np.array(dues))
    last = done & ~np.append(done[1:] & follows[1:], False)[: len(done)]
    table.schedule_many(slots[last], times[last], clocks[own[last]], found[last], batch.partition)
    return np.delete(rows, few[done])


def _give_arrays(
    table: KeyTable,
    batch: KeyedRows,
    rows: Integers,
    clocks: Floats,
    unordered: set[str],
    taken: Taken,
) -> None:
    """Give `rows`, which are sorted by key, to their keys. A key that expires starts afresh.

    The keys in `unordered` have rows out of order.
    """
    given, left_out = table.original.intake.arguments, list[int]()
    always, learners = bool(given.fixed_lateness), unordered if given.learns else ()
    times, nodes = batch.times[rows], batch.nodes[rows]
    counts = None if batch.counts is None else batch.counts[rows]
    slots, dues, edges, earlier = [], [], [0], []
    for key, own in batch.by_key(rows):
        if key not in table.slots:
            taken.notes.extend(table.check_lookalike(key))
        cuts: list[int] = []
        if table.expire_after < math.inf:
            cuts = _expiries(table, key, times, own, always or key in learners)
        for low, high in itertools.pairwise((own.start, *cuts, own.stop)):
            slot = table.slots[key] if key in table.slots else table.admit(key)
            if low < high:
                intake, numbers = table.intake(slot), nodes[low:high]
                if batch.node_names:
                    numbers = admit(intake.detector.watch.table, numbers, batch.node_names)
                offset, some = low - intake.n_events, None if counts is None else counts[low:high]
                if key in learners:
                    intake.expect_late_rows()
                for alarm in intake.take(times[low:high], numbers, some, left_out):
                    # Whether a held event's row is still at hand would depend on the cuts.
                    place, of_a_row = alarm.index + offset, alarm.kind != "stall"
                    if alarm.incident is not None:  # however many rows came, a key stays small
                        intake.alarms, of_a_row = [alarm], False
                    at_hand = of_a_row and place >= low and not intake.ties.step
                    row = int(rows[place]) if at_hand else None
                    taken.alarms.append((of_key(key, [alarm])[0], row))
                while left_out:
                    taken.refused.append((int(rows[left_out.pop() + offset]), LATE))
                if intake.notes:
                    taken.notes.extend(table.take_notes(intake))
            if high < own.stop:
                last = times[low:high].max(initial=table.times["last"][slot])
                taken.alarms.extend((alarm, None) for alarm in table.expire(key, last))
        if not table.clock_checked:
            taken.notes.extend(intake.check_clock())
            table.clock_checked = intake.clock_checked
        slots.append(slot)
        dues.append(intake.quiet_until())
        edges.append(own.stop)
        earlier.append(table.times["last"][slot] if intake.reorderer else -math.inf)
    lasts = np.maximum(np.maximum.reduceat(times, edges[:-1]), earlier)
    table.schedule_many(slots, lasts, clocks[rows[np.array(edges[1:]) - 1]], dues, batch.partition)


def _expiries(table: KeyTable, key: str, times: Floats, own: slice, unordered: bool) -> list[int]:
    """The places in a key's `own` stretch of `times` before which it has been idle for too long."""
    times = times[own]
    last = table.times["last"][table.slots[key]] if key in table.slots else times[0]
    if times[-1] <= last + table.expire_after and not unordered:
        return []
    reached = np.maximum.accumulate(np.append(last, times[:-1]))
    return (own.start + np.flatnonzero(times > reached + table.expire_after)).tolist()
