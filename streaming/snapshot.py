"""A monitor's whole state as JSON values. Monitors that share a bank store it once."""

import contextlib
import math
import operator
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import decode_array, encode_array
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.arguments import LIVE, as_json
from tick_inhib.streaming.detector import arrays
from tick_inhib.streaming.detector.design import Bank
from tick_inhib.streaming.detector.warmup import Memory

if TYPE_CHECKING:
    from tick_inhib.streaming.monitor import DriftMonitor

#: It covers the layout in `lanes.py` too. Version 1 has no `clock_step`, `ties` or `stamps`.
VERSION = 2

_settings = operator.attrgetter(*LIVE, "clock_step", "start_time")

M = TypeVar("M", bound="DriftMonitor")


class Banks:
    """The banks of one file, by number."""

    def __init__(self, banks: list[Bank] | None = None) -> None:
        self.banks = banks or []
        self._numbers = {id(bank): number for number, bank in enumerate(self.banks)}

    def number(self, bank: Bank | None) -> int | None:
        if bank is not None and id(bank) not in self._numbers:
            self._numbers[id(bank)] = len(self.banks)
            self.banks.append(bank)
        return None if bank is None else self._numbers[id(bank)]

    def __getitem__(self, number: int | None) -> Bank | None:
        return None if number is None else self.banks[number]

    def to_list(self) -> list[dict[str, Any]]:
        return [bank.to_dict() for bank in self.banks]

    @classmethod
    def from_list(cls, values: list[dict[str, Any]]) -> "Banks":
        return cls([Bank.from_dict(bank) for bank in values])


@contextlib.contextmanager
def reporting_damage(source: Any) -> Iterator[None]:
    """Turn whatever goes wrong in reading a document's values into one clear error."""
    try:
        yield
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{source} is damaged: {cause}") from error


def capture(
    monitor: "DriftMonitor", banks: Banks, original: "DriftMonitor | None" = None
) -> dict[str, Any]:
    """What a clone still shares with its `original` is left out."""
    if monitor.detector is not None:
        raise ValueError("a plugged-in detector has no JSON form; pickle this monitor instead")
    watch, tracker, ties = monitor._watch, monitor._watch.tracker, monitor._ties
    shared: dict[str, Any] = {}
    if original is None or _settings(monitor) != _settings(original):
        shared["origin"] = banks.number(monitor._origin)
        shared["arguments"] = {
            name: as_json(value)
            for name, value in monitor._arguments().items()
            if name not in ("process", "detector")
        }
    return {
        **shared,
        "bank": banks.number(tracker.bank if tracker else None),
        "state": tracker and encode_array(tracker.state),
        "last_process": watch.process.to_dict() if watch.process and not tracker else None,
        "memory": None if watch.memory is None else watch.memory.to_dict(),
        "waiting": monitor._reorderer and monitor._reorderer.to_dict(),
        "ties": ties.to_dict(),
        "stamps": [stamp for stamp in (ties.before, ties.last) if stamp > -math.inf],
        "n_events": monitor.n_events,
        "clock": None if monitor._clock == -math.inf else monitor._clock,
        "alarms": [alarm.to_dict() for alarm in monitor.alarms],
    }


def restore(kind: type[M], values: dict[str, Any], banks: Banks) -> M:
    origin, bank = banks[values["origin"]], banks[values["bank"]]
    arguments = {**values["arguments"], "process": origin and origin.process, "detector": None}
    # A monitor of version 1 was calibrated on ties as they came, and goes on taking them so.
    monitor = kind._assembled({"clock_step": 0.0, **arguments}, origin)
    watch = monitor._watch
    if bank is not None:
        state = arrays.aligned(decode_array(values["state"]))
        arrays.check_state(bank.constants, state)
        watch.adopt(bank, state)
    else:
        last = values["last_process"]
        watch.tracker, watch.process = None, None if last is None else SignedHawkes.from_dict(last)
    if watch.process and watch.process.n_nodes != watch.n_nodes:
        raise ValueError("its models differ in their number of nodes")
    if bank is None or watch.policy.refit:
        watch.memory = Memory.from_dict(values["memory"], watch.n_nodes)
    if monitor._reorderer:
        monitor._reorderer.restore(values["waiting"], watch.n_nodes)
    if values.get("ties") is not None:
        monitor._ties.restore(values["ties"], watch.n_nodes)
    for stamp in values.get("stamps", ()):
        monitor._ties.before, monitor._ties.last = monitor._ties.last, float(stamp)
    monitor._choose_path()
    monitor.n_events = int(values["n_events"])
    monitor._clock = -math.inf if values["clock"] is None else float(values["clock"])
    monitor.alarms = [Alarm(**alarm) for alarm in values["alarms"]]
    return monitor
