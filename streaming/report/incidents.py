"""A run's incidents over all keys. A key's own monitor keeps only its last few."""

import heapq
import math
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass
from typing import Self

from tick_inhib.streaming.alarm import CLOSINGS, Alarm, Incident
from tick_inhib.streaming.keyed import KeyedMonitor
from tick_inhib.streaming.service.status import feed_monitors

#: Once there are over MOST_PAST past incidents, only the latest and the longest are kept.
MOST_PAST, _N_LATEST, _N_LONGEST = 5000, 3000, 1000


@dataclass(slots=True)
class Entry:
    """An `Incident`, or an alarm of a `DriftMonitor`, which has no number and ends as it opens."""

    key: str
    number: int | None
    node: str | None
    kind: str
    start: float
    opened: float
    end: float | None
    message: str
    direction: int = 0  # -1 for fewer events, 1 for more, and 0 for any other change
    peak: float | None = None
    observed: int | None = None  # as it opened; not known of those from a checkpoint
    expected: float | None = None
    ending: str | None = None  # the message of its end

    @property
    def duration(self) -> float:
        return 0.0 if self.end is None else self.end - self.start

    @classmethod
    def of(cls, key: str, i: Incident) -> Self:
        direction = 0 if i.kind == "interaction" else i.direction
        times = i.start, i.opened, i.end
        return cls(key, i.id, _node(i), i.kind, *times, i.message, direction, i.peak)


@dataclass(slots=True)
class Totals:
    """Of one key's past incidents, also those that are no longer kept."""

    count: int = 0
    last_index: float = -math.inf  # of its last alarm from a `DriftMonitor`


def _node(about: Alarm | Incident) -> str | None:
    return about.node_name or (None if about.node is None else str(about.node))


class IncidentLog:
    def __init__(self) -> None:
        self.open: dict[tuple[str, int | None], Entry] = {}
        self.past: list[Entry] = []
        self.n_dropped = 0
        self.totals = defaultdict[str, Totals](Totals)

    def resume(self, monitors: KeyedMonitor | None) -> None:
        """Take in those that a checkpoint holds."""
        for key, monitor in feed_monitors(monitors).items():
            for incident in monitor.incidents:
                if incident.end is None:
                    self.open[key, incident.id] = Entry.of(key, incident)
                else:
                    self._file(Entry.of(key, incident))
        self.past.sort(key=lambda entry: entry.end or 0.0)
        self._trim()

    def add(self, alarms: list[Alarm]) -> None:
        for a in alarms:
            key = a.key or ""
            if a.kind not in CLOSINGS:
                entry = Entry(key, a.incident, _node(a), a.kind, a.change_time, a.time, None, "")
                entry.message, entry.observed, entry.expected = a.message, a.observed, a.expected
                if a.expected is not None and a.kind != "interaction":
                    entry.direction = 1 if (a.observed or 0) > a.expected else -1
                if a.incident is None:
                    entry.end, self.totals[key].last_index = a.time, a.index
                    self._file(entry)
                else:
                    self.open[key, a.incident] = entry
            elif ended := self.open.pop((key, a.incident), None):
                ended.end, ended.ending, ended.peak = a.change_time, a.message, a.peak
                self._file(ended)
        self._trim()

    def entries(self) -> list[Entry]:
        return [*self.open.values(), *self.past]

    def keep_only(self, keys: Container[str]) -> None:
        for key in [key for key in self.totals if key not in keys]:
            del self.totals[key]

    def _file(self, entry: Entry) -> None:
        self.past.append(entry)
        self.totals[entry.key].count += 1

    def _trim(self) -> None:
        if len(self.past) > MOST_PAST:
            older, latest = self.past[:-_N_LATEST], self.past[-_N_LATEST:]
            self.past = heapq.nlargest(_N_LONGEST, older, key=lambda e: e.duration) + latest
            self.n_dropped += len(older) - _N_LONGEST
