"""`ServiceConfig`: all that an unattended monitor is told."""

import os
from dataclasses import dataclass
from typing import Any

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Document
from tick_inhib.io.text import logs
from tick_inhib.streaming.intake.readings import COUNTER, RATE

#: The options that a checkpoint's state depends on.
_BINDING = "time node trial key count rate counter unit timezone nodes warm_up on_drift lateness"
_BINDING += " time_format pattern sheet"
#: The options that only one of the two monitors has, and that so choose it.
_OF_FEED = ("false_alarm_every", "count", "rate", "counter", "closings")
_OF_DRIFT = ("model", "warm_up", "on_drift", "false_alarm_interval")
_READING = "time node unit day_first timezone decimal delimiter header encoding"
_READING += " time_format pattern year sheet"


@dataclass(frozen=True, kw_only=True)
class ServiceConfig:
    """Each field is the option of `tick-inhib monitor` with that name, whose help describes it."""

    source: str
    # The monitor.
    model: str | None = None
    reference: str | None = None
    warm_up: int | None = None
    nodes: str | None = None
    false_alarm_every: str | None = None
    false_alarm_interval: float | None = None
    on_drift: str | None = None
    lateness: float | None = None  # None has a `FeedMonitor` learn it
    keep_ties: bool = False
    clock_step: float | None = None
    max_keys: int = 100_000
    expire_after: float | None = None
    # The table.
    time: str | None = None
    node: str | None = None
    trial: str | None = None
    key: str | None = None
    count: str | None = None
    rate: str | None = None
    counter: str | None = None
    unit: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    time_format: str | None = None
    pattern: str | None = None
    year: int | None = None
    sheet: str | None = None
    # The run.
    follow: bool = False
    event_time: bool = False
    idle_exit: float | None = None
    alarms: tuple[str, ...] = ()
    closings: bool = False
    rejects: str | None = None
    max_rejects_size: float = 100.0
    checkpoint: str | None = None
    checkpoint_interval: float = 5.0
    kafka_config: str | None = None
    partitions: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        groups = logs.by_pattern(self.pattern).names if self.pattern is not None else []
        for role in {"key", "count"}.intersection(groups):  # as it is with a group called node
            if getattr(self, role) is None and not (role == "count" and self.measure):
                object.__setattr__(self, role, role)
        if sum(column is not None for column in (self.count, self.rate, self.counter)) > 1:
            raise ValueError("give only one of --count, --rate and --counter")
        if self.asks_for_feed and self.asks_for_drift:
            raise ValueError(
                f"{self.asks_for_feed} is for the monitor that learns a feed's rhythm, and "
                f"{self.asks_for_drift} for the one that tests a model; give only one of them"
            )

    @property
    def asks_for_feed(self) -> str | None:
        """The flag, if any, that chooses `FeedMonitor`."""
        return self._first_given(_OF_FEED)

    @property
    def asks_for_drift(self) -> str | None:
        return self._first_given(_OF_DRIFT)

    @property
    def measure(self) -> str | None:
        """What the rows hold readings of, if they hold neither events nor counts."""
        return RATE if self.rate else COUNTER if self.counter else None

    @property
    def things(self) -> str:
        """What the tally's `events` are. Only a monitor knows how many a reading stands for."""
        return "readings" if self.measure else "events"

    @property
    def time_between_false_alarms(self) -> str:
        return self.false_alarm_every or "7d"

    @property
    def feed_lateness(self) -> float | str:
        return "auto" if self.lateness is None else self.lateness

    @property
    def events_between_false_alarms(self) -> float:
        return 10_000.0 if self.false_alarm_interval is None else self.false_alarm_interval

    @property
    def source_name(self) -> str:
        """The file's name or the topic, for people who hear of its alarms elsewhere."""
        return "standard input" if self.source == "-" else os.path.basename(self.source)

    @property
    def rejects_path(self) -> str:
        kept = self.checkpoint and os.path.join(self.checkpoint, "rejects.jsonl")
        return self.rejects or kept or "tick-inhib-rejects.jsonl"

    def reading(self, trial: str | None) -> dict[str, Any]:
        """The arguments of `read_events` for a reference, with `trial` as that column."""
        given = {name: getattr(self, name) for name in _READING.split()}
        return given | {"keep_ties": True, "start": "first", "trial": trial}

    def signature(self, process: SignedHawkes | None) -> Document:
        """The settings that must stay the same to go on from a checkpoint."""
        return {name: getattr(self, name) for name in _BINDING.split()} | {
            "false_alarm_interval": self.events_between_false_alarms,
            "lateness": self.lateness or 0.0,
            "clock_step": self.clock_step,
            "reference": bool(self.reference),
            "keep_ties": self.keep_ties or None,  # None, as where a checkpoint lacks it
            "model": process and process.to_dict(),
        }

    def _first_given(self, names: tuple[str, ...]) -> str | None:
        given = (n for n in names if getattr(self, n) is not None and getattr(self, n) is not False)
        return next((f"--{name.replace('_', '-')}" for name in given), None)
