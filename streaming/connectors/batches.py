"""Rows of a table as a monitor takes them: times, nodes and keys, with the bad rows set aside."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.data.events import MAX_NODES
from tick_inhib.core.util.typing import Booleans, Document, Floats, Integers
from tick_inhib.io import columns
from tick_inhib.io.labels import Coded, bad_rows, labels
from tick_inhib.io.labels import refuse_ids as refuse_any_ids
from tick_inhib.io.table import Table
from tick_inhib.io.times import TimeFormat, numbers
from tick_inhib.streaming.validation import are_counts

MALFORMED, NO_COUNT, FRACTION = "malformed", "unknown count", "fractional count"
#: The kinds of row whose count is rejected. The monitor is still given the row, with a NaN, or else
#: it would take the bin to be empty.
COUNT_FAULTS = {
    NO_COUNT: "its count is empty or not a number from 0, so its bin is unknown and is not watched",
    FRACTION: "its count is not a whole number; if the column holds events a second, use --rate",
}
_LARGEST_READING = 2.0**64  # of a counter or a rate: the widest counters have 64 bits
#: Characters in a key or a node's name. Each is kept in every checkpoint, and sent with its alarms.
LONGEST_NAME = 4096


def too_long(labels: Coded) -> Booleans:
    """Which rows have a label above the limit."""
    if max(map(len, labels.names), default=0) <= LONGEST_NAME:
        return np.zeros(len(labels.codes), bool)
    return np.array([*(len(name) > LONGEST_NAME for name in labels.names), False])[labels.codes]


class Row(NamedTuple):
    place: str
    text: str
    time: Any = None  # as the source wrote it


class Reject(NamedTuple):
    kind: str  # one of a few, so that it can label a metric
    reason: str
    row: Row


@dataclasses.dataclass(frozen=True)
class Batch:
    times: Floats
    nodes: Coded | None
    keys: Coded
    origins: Integers  # the row of the table that each event is from
    describe: Callable[[int], Row]  # a row of the table
    rejects: list[Reject]
    partition: int = 0
    counts: Floats | None = None
    n_asides: int = 0  # lines of a log that start no event; they go with the rejected rows
    offsets: Floats | None = None  # from UTC, as the stamps show them, if no zone is named

    def take(self, rows: Any, rejects: bool = False) -> "Batch":
        """Some of the events, with or without the rejected rows."""
        nodes = self.nodes.take(rows) if self.nodes else None
        events = self.times[rows], nodes, self.keys.take(rows), self.origins[rows]
        counts, offsets = (
            None if own is None else own[rows] for own in (self.counts, self.offsets)
        )
        refused, n_asides = (self.rejects, self.n_asides) if rejects else ([], 0)
        return Batch(*events, self.describe, refused, self.partition, counts, n_asides, offsets)

    def row(self, event: int) -> Row:
        return self.describe(int(self.origins[event]))


@dataclasses.dataclass
class Schema:
    """Which columns hold what. It starts as the user's words, and is settled on the first rows."""

    format: TimeFormat
    time: Any = None
    node: Any = None
    key: Any = None
    trial: Any = None
    settled: bool = False
    count: Any = None
    measure: str | None = None  # "rate" or "counter", if the column `count` holds such readings
    count_decimal: str | None = None  # the decimal mark of those readings
    reads_offsets: bool = False  # whether a rhythm may have to follow the stamps' local time

    @property
    def wanted(self) -> list[str]:
        if self.settled:
            return [str(name) for name in (*self.time, self.node, self.key, self.count) if name]
        names = self.time, self.node, self.key, self.trial, self.count
        return [str(name) for name in names if name]

    @property
    def numeric(self) -> list[str]:
        """The columns of times and counts, once they are settled."""
        return [*self.time, self.count] if self.settled else []

    def find_columns(self, table: Table, notes: list[str]) -> tuple[list[str], dict[str, str]]:
        """The columns of the times, and the column for each other role that has one."""
        asked = {"node": self.node, "key": self.key, "trial": "" if self.key else self.trial}
        role = self.measure or "count"  # as its flag is named
        taken = columns.find_labels(list(table.columns), asked | {role: self.count}, notes)
        if role in taken:
            taken["count"] = taken.pop(role)
        return columns.find_time(table, self.time, taken.values(), notes, self.format.layout), taken

    def settle(self, table: Table, notes: list[str]) -> None:
        """Nothing changes if this raises. Trials are separate feeds, so they serve as keys."""
        said, form = list[str](), dataclasses.replace(self.format)
        time, taken = self.find_columns(table, said)
        node, key = taken.get("node"), taken.get("key") or taken.get("trial")
        if node:
            refuse_ids(node, *_most_nodes(table, node, key))
        cells = columns.time_cells(table, time)
        if np.isnan(form.detect(cells, table, said, time[0])).all():
            raise ValueError(f"{table.locate(0)}: {form.why_bad(cells[0].as_py())}")
        form.rewind()
        if self.measure:
            readings = table[taken["count"]]
            self.count_decimal = self.format.decimal or numbers.settle_decimal(readings, table)
        notes += said
        self.format, self.settled = form, True
        self.time, self.node, self.key, self.count = time, node, key, taken.get("count")

    def batch(self, table: Table, describe: Callable[[int], Row]) -> Batch:
        """The events in a table. `describe` takes the number that a row has in its source."""
        cells, named = columns.time_cells(table, self.time), {"node": self.node, "key": self.key}
        coded = {role: labels(table[name], role == "node") for role, name in named.items() if name}
        if self.reads_offsets:
            times, offsets = self.format.parse_with_offsets(cells)
        else:
            times, offsets = self.format.parse(cells), None
        is_bad, why_bad = bad_rows(cells, times, self.format, coded)
        faults = {row: why_bad(row) for row in np.flatnonzero(is_bad).tolist()}
        for role, names in coded.items():
            for row in np.flatnonzero(too_long(names)).tolist():
                faults.setdefault(row, f"the {role} is longer than {LONGEST_NAME:,} characters")
        nodes = coded.get("node")
        keys = coded.get("key") or Coded(np.zeros(len(table), np.uint8), [""])
        counts, unknown = self._counts(table) if self.count else (None, {})

        def with_time(row: int) -> Row:
            return describe(table.numbers()[row])._replace(time=cells[row].as_py())

        own = {row: (kind, COUNT_FAULTS[kind]) for row, kind in unknown.items()}
        own |= {row: (MALFORMED, why) for row, why in faults.items()}
        bad = {number: (MALFORMED, why) for number, why in table.broken.items()}
        bad |= {table.numbers()[row]: fault for row, fault in own.items()}
        rejects = [Reject(*bad[number], describe(number)) for number in sorted(bad)]
        rows = np.arange(len(table))
        whole = Batch(times, nodes, keys, rows, with_time, rejects, 0, counts, offsets=offsets)
        return whole.take(np.delete(whole.origins, list(faults)), rejects=True) if faults else whole

    def _counts(self, table: Table) -> tuple[Floats, dict[int, str]]:
        """The counts or readings, and the kind of fault of each row for which that is NaN."""
        decimal = self.count_decimal or self.format.decimal
        values = TimeFormat(decimal=decimal, kind="number", exact=False).parse(table[self.count])
        in_range = (values >= 0) & (values <= _LARGEST_READING)
        bad = np.flatnonzero(~(in_range if self.measure else are_counts(values)))
        kinds = np.where(in_range[bad] & (values[bad] % 1 > 0), FRACTION, NO_COUNT)
        values[bad] = np.nan
        return values, dict(zip(bad.tolist(), kinds.tolist(), strict=True))

    def to_dict(self) -> Document:
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, values: Document) -> "Schema":
        return cls(**{**values, "format": TimeFormat.from_dict(values["format"])})


def refuse_ids(column: str, n_nodes: int, n_rows: int) -> None:
    """These may be only the first rows, in which real nodes have yet to repeat."""
    refuse_any_ids("node", column, n_nodes, n_rows + 200)
    if n_nodes > MAX_NODES:
        raise ValueError(f"--node {column} has {n_nodes:,} nodes, above the limit of {MAX_NODES:,}")


def _most_nodes(table: Table, node: str, key: str | None) -> tuple[int, int]:
    """The nodes and the rows of the key that has most nodes."""
    nodes = labels(table[node], ordered=False).codes
    keys = labels(table[key], ordered=False).codes + 1 if key else np.zeros(len(table), int)
    owners = np.unique([keys[nodes >= 0], nodes[nodes >= 0]], axis=1)[0]
    counts = np.bincount(owners, minlength=1)
    return int(counts.max()), int(np.sum(keys == counts.argmax()))
