"""Keeps a source's gaps from the monitors. A gap lasts until a row shows where it ends."""

import time
from dataclasses import dataclass, field

from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.keyed import clocks
from tick_inhib.streaming.keyed.admission import KeyedRows
from tick_inhib.streaming.keyed.table import KeyTable

#: Seconds for which a live source may be silent after a gap, as its writer may be starting too.
_WRITER_STARTING = 10.0
#: Seconds between a feed's clock and the wall's, beyond which it is a replay or has no calendar.
_OFF_THE_WALL_CLOCK = 86_400.0


@dataclass
class OpenGaps:
    """A source does not say which partition has lost rows, so a gap opens in all of them."""

    #: For each partition in a gap: the seconds that it has surely lasted, and are not yet skipped.
    lengths: dict[int, float] = field(default_factory=dict)
    #: Seconds for which no monitor ran before this one. A gap before the first row includes them.
    downtime: float = 0.0

    def open(self, table: KeyTable) -> None:
        for partition in table.clocks:
            self.lengths[partition] = self.lengths.get(partition, _WRITER_STARTING) + self.downtime
        self.downtime = 0.0

    def before_rows(self, table: KeyTable, rows: KeyedRows) -> list[Alarm]:
        """Skip the partition's gap, if these rows end it."""
        self.downtime, partition = 0.0, rows.partition
        if partition in self.lengths and (leap := clocks.leap(table, rows)):
            del self.lengths[partition]
            # A key that ran behind may have caught up, but no gap ends in the future.
            most = max(float(rows.times.max()), time.time()) - table.clocks[partition]
            return clocks.skip(table, partition, min(leap, max(most, 0.0)))
        return []

    def idle(self, table: KeyTable, waited: dict[int, float]) -> list[Alarm]:
        """The stalls on a live source whose partitions have `waited` these seconds for a row.

        A silence that goes on after a gap is the feed's own.
        """
        alarms, silences = list[Alarm](), dict[int, float]()
        for partition, seconds in waited.items():
            if (seconds := seconds - _WRITER_STARTING * (partition in self.lengths)) > 0:
                silences[partition] = seconds
                if length := self.lengths.get(partition):
                    self.lengths[partition] = 0.0
                    alarms += clocks.skip(table, partition, length)
        return alarms + clocks.idle(table, silences)


def downtime(table: KeyTable, saved: float) -> float:
    """The seconds since the monitors were `saved`, if their feed keeps up with the wall clock."""
    in_step = any(abs(t - saved) < _OFF_THE_WALL_CLOCK for t in table.clocks.values())
    return max(time.time() - saved, 0.0) if in_step else 0.0
