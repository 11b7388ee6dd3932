"""What a monitor reports."""

from dataclasses import dataclass

from tick_inhib.core.util.typing import Document

KINDS = ("rate", "interaction", "time-scale", "cooldown", "stall", "residuals")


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
        The node that changed; None when a whole feed of several nodes has stalled.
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

    def to_dict(self) -> Document:
        """The fields by name.

        Returns
        -------
        dict
            JSON values.
        """
        return dict(vars(self))
