"""`Detector`: what an `Intake` asks of the statistics behind it."""

from typing import Any, Protocol, Self

from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.intake.bins import Bins
from tick_inhib.streaming.intake.ties import Released


class Detector(Protocol):
    """Judges one feed, whose rows come checked and in order. A method returns the alarms it raises.

    No alarm may depend on how the feed is cut into calls. `held_since` is the time of the first
    row that waits in the intake for its clock step or its bin to end, and infinite if none does.
    """

    __slots__ = ()
    arguments: Any  # the monitor's own subclass of `Arguments`

    def for_key(self, key: str) -> Self:
        """A detector with the same start and no history, for one key of a keyed monitor."""

    def set_arguments(self, arguments: Any) -> None:
        """Go on with other values of the `LIVE` arguments."""

    def take_events(self, events: Released) -> list[Alarm]:
        """Judge events whose ties have been spread."""

    def pass_to(self, time: float, held_since: float, index: int, now: float | None) -> list[Alarm]:
        """Let time pass until the row `index`. `now` is the caller's clock, unless estimated."""

    def skip(self, start: float, end: float, n_dropped: int) -> list[Alarm]:
        """Neither judge nor learn a gap. The intake has dropped `n_dropped` rows before it."""

    def patience(self) -> float:
        """For how long after the last event `pass_to` is sure to find no stall."""

    def quiet_until(self, held_since: float) -> float:
        """A time before which `pass_to` finds nothing."""

    # The rest is optional.

    def take_bins(self, bins: Bins) -> list[Alarm]:
        """Judge bins of counts. It is called only if the arguments say `TAKES_COUNTS`."""
        return []

    def take_one(
        self, t: float, node: int, index: int, last: float, out: list[Alarm]
    ) -> float | None:
        """Judge an untied event without arrays, add any alarm to `out`, and return `quiet_until`.

        `last` is the time of the event before. None means that it must come by `take_events`.
        """
        return None

    def check_step(self, step: float) -> list[Warning] | None:
        """Warnings about a coarse clock, or None if no clock step can matter."""
        return None

    def reference_span(self) -> tuple[float, float] | None:
        """When the reference that this detector starts from began and ended, if it has one."""
        return None

    def begin_as_newcomer(self) -> None:
        """Hear, before the first row, that a day or more has been watched without this key."""
        return None

    def expire(self, time: float) -> list[Alarm]:
        """End whatever is open, because the feed is about to be forgotten."""
        return []
