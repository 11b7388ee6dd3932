"""A feed's incidents. The episodes of its series that begin together are one incident."""

import bisect
import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import Alarm, Incident, IncidentAlarm
from tick_inhib.streaming.feed import wording, zones
from tick_inhib.streaming.feed.seasonal.episodes import LASTING
from tick_inhib.streaming.feed.seasonal.series import News, Opening, Series, Stage
from tick_inhib.streaming.feed.seasonal.state import GROSS, MINUTE

#: The number of the series of all events.
WHOLE = -1
#: An episode that begins within this many seconds after an incident opens may be part of it.
_TOGETHER = 1800.0
#: If a series keeps swinging up and down, it opens no more incidents than this until it is normal.
_SWINGS = 4
OUTAGE = 0.05  # a ratio: all falls below it are equally bad
#: An open episode: its series and its place there.
Member = tuple[int, int]


@dataclass(slots=True, eq=False)
class Case:
    """What is kept of an incident while it is open."""

    source: Member  # the episode that opened it, whose series its numbers are of
    told: float  # observed over expected in its alarm
    before: tuple[float, float] | None  # that series' totals at its start, until the change ends
    members: dict[Member, float]  # the episodes that keep it open, each with its first ratio
    end: float  # the latest time that it is known to have lasted until


@dataclass(slots=True, eq=False)
class Ledger:
    most: int  # of the closed incidents that are kept
    n_opened: int = 0
    incidents: list[Incident] = field(default_factory=list)
    cases: dict[int, Case] = field(default_factory=dict)  # by their incidents' numbers

    def enter(self, series: int, news: News, about: IncidentAlarm, zone: zones.Zone) -> list[Alarm]:
        """The alarms of the incidents that `news` closes and opens. They are `about` a node."""
        member, alarms = (series, news.episode), list[Alarm]()
        for number, case in list(self.cases.items()) if news.ended else ():
            if news.ended and member in case.members:
                alarms += self._end_stage(number, member, news.ended, about)
        if opening := news.opening:
            number = next((n for n in reversed(self.cases) if self._covers(n, member, opening)), 0)
            if number:
                self.cases[number].members.setdefault(member, opening.ratio)
            else:
                alarms.append(self._open(member, opening, about, zone))
        return alarms

    def abandon(self, about: IncidentAlarm, series: Mapping[int, Series]) -> list[Alarm]:
        """The alarms that end the open incidents of a feed that is about to be forgotten."""
        return [_ending(i, about, wording.EXPIRED) for i in self.current(series) if i.end is None]

    def current(self, series: Mapping[int, Series]) -> list[Incident]:
        """The incidents, with the totals and the peaks that the open ones have reached."""
        incidents = list(self.incidents)
        for number, case in self.cases.items():
            place, stage = self._place(number), series[case.source[0]].stage(case.source[1])
            incidents[place] = _brought_up_to(incidents[place], case, stage)
        return incidents

    def to_dict(self) -> Document:
        return {
            "most": self.most,
            "n_opened": self.n_opened,
            "incidents": [dataclasses.asdict(incident) for incident in self.incidents],
            "cases": [
                [n, c.source, c.told, c.before, [[*m, r] for m, r in c.members.items()], c.end]
                for n, c in self.cases.items()
            ],
        }

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        incidents = [Incident(**incident) for incident in values["incidents"]]
        cases = {
            int(number): Case(
                (int(series), int(which)),
                float(told),
                before and (float(before[0]), float(before[1])),
                {(int(a), int(b)): float(ratio) for a, b, ratio in members},
                float(end),
            )
            for number, (series, which), told, before, members, end in values["cases"]
        }
        if set(cases) != {incident.id for incident in incidents if incident.end is None}:
            raise ValueError("its open incidents do not match its episodes")
        return cls(int(values["most"]), int(values["n_opened"]), incidents, cases)

    def _place(self, number: int) -> int:
        return bisect.bisect_left(self.incidents, number, key=lambda incident: incident.id)

    def _covers(self, number: int, member: Member, opening: Opening) -> bool:
        """Whether an open incident has told of this episode, so that it needs no alarm.

        Odd timing can go with any incident, but does not cover a change in the rate.
        """
        case, incident = self.cases[number], self.incidents[self._place(number)]
        together = opening.start <= incident.opened + _TOGETHER
        if opening.kind == "interaction":
            return together
        told = case.members.get(member, case.told)
        factor = (max(opening.ratio, OUTAGE) / max(told, OUTAGE)) ** opening.direction
        large = not 0.5 < opening.ratio < 2
        if incident.kind == "interaction":
            return opening.start <= incident.opened and not large
        if opening.direction != incident.direction:
            return False
        if case.told >= GROSS and opening.start <= incident.opened + MINUTE:
            return True  # the minute of that alarm held only the start of the surge
        if factor > 2 or (opening.leaps and member in case.members):
            return False
        if member not in case.members:
            news_of_its_own = large and case.source[0] != WHOLE and opening.start > incident.opened
            all_down = member[0] == WHOLE and case.source[0] != WHOLE and opening.ratio < OUTAGE
            return together and not (news_of_its_own or all_down)
        flaps = sum(member in other.members for other in self.cases.values()) >= _SWINGS
        if case.before is None:
            return flaps and opening.start < incident.opened + LASTING
        return together

    def _open(
        self, member: Member, opening: Opening, about: IncidentAlarm, zone: zones.Zone
    ) -> Alarm:
        self.n_opened = number = self.n_opened + 1
        start, observed = min(opening.start, about.time), round(opening.observed)
        message = wording.opened(opening, about.time, zone, member[0] != WHOLE)
        numbers = {"observed": observed, "expected": opening.expected, "peak": opening.ratio}
        shared: Document = {"kind": opening.kind, "message": message, **numbers}
        self.incidents.append(
            Incident(
                number,
                start,
                None,
                direction=opening.direction,
                opened=about.time,
                node=about.node,
                node_name=about.node_name,
                **shared,
            )
        )
        members = {member: opening.ratio}
        self.cases[number] = Case(member, opening.ratio, opening.before, members, about.time)
        return dataclasses.replace(about, change_time=start, incident=number, **shared)

    def _end_stage(
        self, number: int, member: Member, stage: Stage, about: IncidentAlarm
    ) -> list[Alarm]:
        """Note how far an episode has come, and close its incident if no other keeps it open."""
        case, incident = self.cases[number], self.incidents[place := self._place(number)]
        if member != case.source or case.before:
            case.end = max(case.end, stage.time)
        if member == case.source:
            self.incidents[place] = incident = _brought_up_to(incident, case, stage)
        leaves = abs(math.log(max(case.members[member], 1e-9))) >= stage.left
        accepted = stage.accepted and (member != case.source or case.before is not None)
        if member == case.source and (leaves or stage.goes_on != incident.direction):
            case.before = None
        if leaves:
            del case.members[member]
        if case.members:
            return []
        del self.cases[number]
        self.incidents[place] = dataclasses.replace(incident, end=case.end, accepted=accepted)
        message = wording.closed(self.incidents[place], case.end, eased=stage.left > 0)
        closed = [other for other in self.incidents if other.end is not None]
        if len(closed) > self.most:
            self.incidents.remove(min(closed, key=lambda other: other.end or 0.0))
        kind, time = "accepted" if accepted else "closed", min(case.end, about.time)
        return [dataclasses.replace(_ending(incident, about, message), kind=kind, change_time=time)]


def _brought_up_to(incident: Incident, case: Case, stage: Stage) -> Incident:
    """An incident with the numbers that it has at a stage of its source's episode."""
    if case.before is None:
        return incident
    peak = (max if incident.direction > 0 else min)(incident.peak, stage.peak)
    observed, expected = (now - then for now, then in zip(stage.totals, case.before, strict=True))
    return dataclasses.replace(
        incident,
        peak=peak,
        observed=max(round(observed), incident.observed or 0),
        expected=max(expected, incident.expected or 0.0),
    )


def _ending(incident: Incident, about: IncidentAlarm, message: str) -> IncidentAlarm:
    names = "node", "node_name", "observed", "expected", "peak"
    own = {name: getattr(incident, name) for name in names}
    return dataclasses.replace(about, kind="closed", message=message, incident=incident.id, **own)
