"""From the monitors' alarms to the sinks, with an account of any that do not arrive."""

import json
import logging
import math
import time
from collections.abc import Callable

from tick_inhib.core.util.typing import Document
from tick_inhib.streaming.alarm import CLOSINGS
from tick_inhib.streaming.connectors.sinks import Courier, Delivery, Sink, Undelivered

_log = logging.getLogger(__name__)

UNDELIVERED = "undelivered"
#: Seconds without a delivery after which a run ends: if a checkpoint keeps the rest, and if not.
PATIENCE_WITH_CHECKPOINT, PATIENCE = 5.0, 30.0
#: Seconds in all after a signal to stop. Docker kills a process ten seconds after asking it.
_AFTER_A_SIGNAL = 5.0


class Dispatcher:
    """`positions` are the checkpoint's. Alarms in those of sinks that are gone are given up."""

    def __init__(self, sinks: list[Sink], closings: bool, positions: Document) -> None:
        self.sinks, self._closings = sinks, closings
        self._couriers = [sink for sink in sinks if isinstance(sink, Courier)]
        self._orphans = [
            Undelivered(record, f"it waited for {name}, which --alarms no longer names")
            for name, position in positions.items()
            if name not in {sink.name for sink in sinks}
            for record in (position or {}).get("waiting", ())
        ]
        self._said: set[str] = set()
        self.n_given_up = 0  # in this run, of those for its own sinks

    def resume(self, openings: list[Document]) -> None:
        for courier in self._couriers:
            courier.resume(openings)

    def write(self, records: list[Document]) -> None:
        asked = [record for record in records if self._closings or record["kind"] not in CLOSINGS]
        for sink in self.sinks:
            if own := records if isinstance(sink, Courier) and sink.tracks_incidents else asked:
                sink.write(own)

    def deliveries(self) -> dict[str, Delivery]:
        """Of the sinks that deliver in the background, by name. Any thread may call it."""
        return {courier.name: courier.delivery() for courier in self._couriers}

    def drain(self, is_kept: bool, stopped: Callable[[], bool]) -> None:
        """Give the couriers time at the end of a run.

        What they do not deliver `is_kept` if there are checkpoints.
        """
        deadline = math.inf

        def out_of_time() -> bool:
            nonlocal deadline
            if stopped():
                deadline = min(deadline, time.monotonic() + _AFTER_A_SIGNAL)
            return time.monotonic() > deadline

        for courier in self._couriers:
            courier.drain(PATIENCE_WITH_CHECKPOINT if is_kept else PATIENCE, out_of_time)
            if is_kept and (n_waiting := courier.delivery().n_waiting):
                _log.warning(
                    f"{n_waiting:,} alarm(s) have not reached {courier.name}. The checkpoint keeps "
                    "them for the next run."
                )

    def take_undelivered(self, kept_in: str, everything: bool = False) -> list[Document]:
        """The alarms that have been given up since the last call, as rows of the rejects file."""
        own = [item for courier in self._couriers for item in courier.take_undelivered(everything)]
        self.n_given_up += len(own)
        found, self._orphans = self._orphans + own, []
        for reason in {reason for _, reason in found} - self._said:
            self._said.add(reason)
            _log.error(
                f"An alarm is not delivered, as {reason}. Such alarms are kept in {kept_in}."
            )
        return [notice(UNDELIVERED, reason, json.dumps(record)) for record, reason in found]


def notice(kind: str, reason: str, text: str = "") -> Document:
    """A line of the rejects file that is about no row of the source. Its place is the time."""
    now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    return {"place": now, "kind": kind, "reason": reason, "text": text}
