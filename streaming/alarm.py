"""What a monitor reports."""

from dataclasses import dataclass
from typing import cast

from tick_inhib.core.util.typing import Document

KINDS = ("rate", "interaction", "time-scale", "cooldown", "stall", "residuals")
#: The kinds of the alarms that tell of an incident's end.
CLOSINGS = ("closed", "accepted")


@dataclass(frozen=True)
class Alarm:
    """A change in a feed.

    Attributes
    ----------
    time : float
        When the alarm was raised.
    index : int
        The event that raised it, counting those given to the monitor from 0. For a stall it is
        the event that ends the gap, which may be yet to come.
    node : int or None
        The node that changed; None when it is the feed as a whole.
    kind : {"rate", "interaction", "time-scale", "cooldown", "stall", "residuals"}
        The most likely kind of change. An alarm comes as soon as it is clear *that* something
        changed, so related kinds can be mistaken for each other.
    change_time : float
        When the change most likely began.
    message : str
        The same in plain words, such as "inhibition weakened".
    node_name : str or None
        The node's name, if the model has names.
    key : str or None
        Which feed it is about, from a `KeyedMonitor`.
    """

    time: float
    index: int
    node: int | None
    kind: str
    change_time: float
    message: str
    node_name: str | None = None
    key: str | None = None

    # These are fields of `IncidentAlarm` only.
    observed = incident = cast(int | None, None)
    expected = peak = cast(float | None, None)

    def to_dict(self) -> Document:
        """The fields by name.

        Returns
        -------
        dict
            JSON values.
        """
        return dict(vars(self))


@dataclass(frozen=True)
class IncidentAlarm(Alarm):
    """The `Alarm` of a `FeedMonitor`: an incident has opened, or with `closings` has ended.

    Its `index` is the number of rows taken before its `time`. An end has the kind "closed" or
    "accepted", and the incident's end as its `change_time`.

    Attributes
    ----------
    observed : int or None
        The events since `change_time`. For an end, it is those of the whole incident.
    expected : float or None
        How many were expected in that time.
    incident : int
        The `id` of its `Incident`.
    peak : float or None
        The `peak` of that incident so far.
    """

    observed: int | None = None
    expected: float | None = None
    incident: int | None = None
    peak: float | None = None


@dataclass(frozen=True)
class Incident:
    """A stretch of time in which a `FeedMonitor`'s feed was not normal.

    Attributes
    ----------
    id : int
        It counts the feed's incidents from 1.
    start : float
        When it most likely began.
    end : float or None
        When the feed was normal again, or the change was accepted; None while it is open.
    kind : {"rate", "stall", "interaction"}
        What it opened as: more or fewer events, none, or events that bunch or spread out.
    peak : float
        The furthest from 1 that observed over expected has been, either since its start or over
        some 400 events. For "interaction", that is of the events which closely follow another.
    direction : {-1, 1}
        Whether there were fewer than expected, or more.
    opened : float
        The time of its alarm.
    message, node, node_name
        Those of its alarm.
    accepted : bool
        Whether it ended by being accepted as the new normal.
    observed, expected : int and float, or None
        The events from its start to its end, or so far, and how many were expected. They are None
        if it ended under version 0.1, which did not keep them.
    """

    id: int
    start: float
    end: float | None
    kind: str
    peak: float
    direction: int
    opened: float
    message: str
    node: int | None = None
    node_name: str | None = None
    accepted: bool = False
    observed: int | None = None
    expected: float | None = None
