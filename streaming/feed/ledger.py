"""A feed's incidents. The episodes of its series that begin together are one incident."""

import bisect
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import Alarm, Incident, IncidentAlarm
from tick_inhib.streaming.feed import wording
from tick_inhib.streaming.feed.seasonal import zones
from tick_inhib.streaming.feed.seasonal.episodes import LASTING
from tick_inhib.streaming.feed.seasonal.series import Closing, News, Opening, Series

#: The number of the series of all events.
WHOLE = -1
#: An episode that begins within this many seconds after an incident opens is part of it.
_TOGETHER = 1800.0
#: If a feed keeps swinging up and down, the swings after this many count as one incident.
_SWINGS = 3
#: An open episode: its series and its place there.
Member = tuple[int, int]


@dataclass(slots=True, eq=False)
class Ledger:
    most: int  # of the closed incidents that are kept
    n_opened: int = 0
    incidents: list[Incident] = field(default_factory=list)
    members: dict[Member, int] = field(default_factory=dict)  # each one's incident
    ends: dict[int, float] = field(default_factory=dict)  # of open incidents' closed episodes

    def enter(
        self,
        series: int,
        news: News,
        about: IncidentAlarm,
        zone: zones.Zone,
        on_closing: Callable[[Incident], None],
    ) -> list[Alarm]:
        """The alarms of the incidents that `news` closes and opens. They are `about` a node."""
        member, alarms = (series, news.episode), []
        left = self.members.pop(member, None) if news.closing else None
        if news.closing and left is not None:
            self._note_peak(left, news.episode, news.closing.peak)
            self.ends[left] = max(self.ends.get(left, news.closing.end), news.closing.end)
        if news.opening:
            still_open = (incident for incident in self.incidents if incident.end is None)
            incident = next((i for i in still_open if _belongs(news.opening, i, left)), None)
            if incident is None:
                alarms.append(self._open(news.opening, about, zone, series != WHOLE))
            self.members[member] = incident.id if incident else self.n_opened
        if news.closing and left is not None and left not in self.members.values():
            replaced = news.opening is not None
            on_closing(self.incidents[self._place(left)])
            alarms.insert(0, self._close(left, news.closing, about, replaced))
        return alarms

    def abandon(self, about: IncidentAlarm) -> list[Alarm]:
        """The alarms that end the open incidents of a feed that is about to be forgotten."""
        return [_ending(i, about, wording.EXPIRED) for i in self.incidents if i.end is None]

    def current(self, series: Mapping[int, Series]) -> list[Incident]:
        """The incidents, with the peaks that the open ones have reached."""
        twin = dataclasses.replace(self, incidents=list(self.incidents))
        for (number, episode), incident in self.members.items():
            twin._note_peak(incident, episode, series[number].peak(episode))  # noqa: SLF001
        return twin.incidents

    def to_dict(self) -> Document:
        return {
            "most": self.most,
            "n_opened": self.n_opened,
            "incidents": [dataclasses.asdict(incident) for incident in self.incidents],
            "members": [[*member, incident] for member, incident in self.members.items()],
            "ends": [list(pair) for pair in self.ends.items()],
        }

    @classmethod
    def from_dict(cls, values: Document) -> Self:
        incidents = [Incident(**incident) for incident in values["incidents"]]
        members = {(int(a), int(b)): int(incident) for a, b, incident in values["members"]}
        if set(members.values()) != {incident.id for incident in incidents if incident.end is None}:
            raise ValueError("its open incidents do not match its episodes")
        ends = {int(incident): float(end) for incident, end in values["ends"]}
        return cls(int(values["most"]), int(values["n_opened"]), incidents, members, ends)

    def _place(self, number: int) -> int:
        return bisect.bisect_left(self.incidents, number, key=lambda incident: incident.id)

    def _note_peak(self, number: int, episode: int, peak: float) -> None:
        incident = self.incidents[place := self._place(number)]
        alike = bool(episode) == (incident.kind == "interaction")
        if alike and incident.direction * (peak - incident.peak) > 0:
            self.incidents[place] = dataclasses.replace(incident, peak=peak)

    def _open(
        self, opening: Opening, about: IncidentAlarm, zone: zones.Zone, of_node: bool
    ) -> Alarm:
        self.n_opened += 1
        start = min(opening.start, about.time)
        message = wording.opened(opening, about.time, zone, of_node)
        self.incidents.append(
            Incident(
                self.n_opened,
                start,
                None,
                opening.kind,
                opening.ratio,
                opening.direction,
                about.time,
                message,
                about.node,
                about.node_name,
            )
        )
        return dataclasses.replace(
            about,
            kind=opening.kind,
            change_time=start,
            message=message,
            observed=round(opening.observed),
            expected=opening.expected,
            incident=self.n_opened,
        )

    def _close(self, number: int, closing: Closing, about: IncidentAlarm, replaced: bool) -> Alarm:
        incident = self.incidents[place := self._place(number)]
        end = max(self.ends.pop(number), incident.opened)
        self.incidents[place] = dataclasses.replace(incident, end=end, accepted=closing.accepted)
        closed = [other for other in self.incidents if other.end is not None]
        if len(closed) > self.most:
            self.incidents.remove(min(closed, key=lambda other: other.end or 0.0))
        message = wording.closed(end - incident.start, closing.accepted)
        return dataclasses.replace(
            _ending(incident, about, "a new incident has taken its place" if replaced else message),
            kind="accepted" if closing.accepted else "closed",
            change_time=min(end, about.time),
        )


def _ending(incident: Incident, about: IncidentAlarm, message: str) -> IncidentAlarm:
    return dataclasses.replace(
        about,
        node=incident.node,
        node_name=incident.node_name,
        kind="closed",
        message=message,
        incident=incident.id,
    )


def _belongs(opening: Opening, incident: Incident, replaced: int | None) -> bool:
    """Whether an episode is part of an open incident. It replaces one of the incident `replaced`.

    A rise and a fall are two incidents, unless the feed flaps. Odd timing can go with either, but
    does not hide a change in the rate that began after its alarm.
    """
    if incident.id == replaced and opening.swings >= _SWINGS:
        return opening.start < incident.opened + LASTING
    if incident.id == replaced and opening.relapse:
        return False
    if opening.kind != "interaction":
        if incident.kind == "interaction":
            return opening.start <= incident.opened
        if opening.direction != incident.direction:
            return False
    return opening.start <= incident.opened + _TOGETHER
