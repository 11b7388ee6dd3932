"""How time passes for the keys that bring no rows.

Each partition of a source has a clock, which the rows of any of its keys move on. A key's own time
is its partition's clock less its lag.
"""

from collections.abc import Mapping

import numpy as np

from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.keyed.admission import KeyedRows
from tick_inhib.streaming.keyed.table import KeyTable, in_order, of_key


def peek(table: KeyTable, readings: Mapping[int, float]) -> list[Alarm]:
    """The keys' alarms, in order of time, if some partitions' clocks had these `readings`."""
    alarms = []
    for partition, clock in readings.items():
        due = (table.times["due"] <= clock) & (table.times["partition"] == partition)
        for slot in np.flatnonzero(due).tolist():
            (key, monitor), (last, lag, _, _) = table.members[slot], table.times[slot].item()
            if clock - lag > last + table.expire_after:
                alarms += table.expire(key, last)
            else:
                alarms += of_key(key, monitor.intake.peek(clock - lag))
                table.schedule(slot, last, lag, partition)
    return in_order(alarms)


def idle(table: KeyTable, waited: Mapping[int, float]) -> list[Alarm]:
    """As `peek`, when some partitions have `waited` this long since their last rows."""
    return peek(
        table, {p: table.clocks[p] + time for p, time in waited.items() if p in table.clocks}
    )


def catch_up(table: KeyTable) -> list[Alarm]:
    """Let the keys' times reach their clocks, as at the end of a file, when no row can be late."""
    alarms = list[Alarm]()
    for key, slot in table.slots.items():
        (_, lag, _, partition), intake = table.times[slot].item(), table.intake(slot)
        alarms += of_key(key, intake.peek(table.clocks[partition] - lag + intake.lateness))
    return in_order(alarms)


def flush_late(table: KeyTable) -> list[Alarm]:
    """Take in the events held for their lateness, but not those of an unfinished clock step."""
    slots = table.slots.items()
    return in_order(a for key, slot in slots for a in of_key(key, table.intake(slot).flush_late()))


def flush(table: KeyTable, notes: list[Warning]) -> list[Alarm]:
    """Take in all the rows that the keys hold, and add any warnings about them to `notes`."""
    alarms = list[Alarm]()
    for key, slot in table.slots.items():
        alarms += of_key(key, table.intake(slot).flush())
        notes += table.take_notes(table.intake(slot))
    return in_order(alarms)


def leap(table: KeyTable, rows: KeyedRows) -> float:
    """How far the first of some coming rows to move a partition's clock would move it, or 0.

    The row of a key that runs behind counts as that much later.
    """
    slots = np.array([table.slots.get(name, -1) for name in rows.names], int)
    lags = np.append(table.times["lag"], 0.0)[slots][rows.keys]
    leaps = rows.times + lags - table.clocks[rows.partition]
    return float(next(iter(leaps[leaps > 0]), 0.0))


def skip(table: KeyTable, partition: int, duration: float) -> list[Alarm]:
    """Move a partition's clock over a gap, which no key judges, learns from or expires in.

    The result is the alarms of the time before the gap, in order of time.
    """
    start, alarms = table.clocks[partition], list[Alarm]()
    table.clocks[partition] = end = start + duration
    for key, slot in table.slots.items():
        last, lag, _, own = table.times[slot].item()
        if own == partition:
            alarms += of_key(key, table.intake(slot).skip(start - lag, end - lag))
            table.schedule(slot, last + duration, lag, partition)
    return in_order(alarms)
