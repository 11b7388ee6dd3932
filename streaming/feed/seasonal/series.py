"""`Series`: the Python side of one series' compiled state."""

import base64
import math
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from tick_inhib.core.util.typing import Floats
from tick_inhib.streaming.feed import migration, zones
from tick_inhib.streaming.feed.seasonal import judge, state, step
from tick_inhib.streaming.feed.seasonal.state import (
    ACCEPTED,
    DAY,
    ENDED,
    HALF_HOUR,
    HOW,
    HOW_MANY,
    IN_GAP,
    OPENED,
    STALL,
    Record,
)

#: Is given rows of frames: each one's start, end, count and expected count.
FrameListener = Callable[[Floats], None]

NOTHING: Floats = np.empty(0)
_NO_LOG, _LOG_ROWS = np.empty((0, 4)), 1024
#: Each statistic's share of the false alarms. Five overlap, so they open as many episodes as four.
_SHARE = 0.25
HORIZON = 2 * DAY  # seconds that `time_to_notice` looks ahead


class Opening(NamedTuple):
    kind: str  # "rate", "stall" or "interaction"
    start: float
    before: tuple[float, float]  # the series' observed and expected events up to that time
    direction: int
    observed: float
    expected: float
    ratio: float
    usual: float  # these two are for "interaction": see `state.EPISODE`
    span: float
    leaps: int  # whether it is of a bin or a minute at over twice the highest so far


class Stage(NamedTuple):
    """How far an episode has come. A new stage begins when it gets worse, turns, eases or ends."""

    time: float
    totals: tuple[float, float]  # the series' observed and expected events up to that time
    peak: float
    goes_on: int = 0  # the direction in which the same change goes on, or 0 if it is over
    left: float = 0.0  # the size of the change that remains; a milder incident cannot close yet
    accepted: bool = False


class News(NamedTuple):
    """One of a series' two episodes has closed or opened, or a new one has replaced the old."""

    time: float
    stamp: float  # the time to report: for bins, the start of the last
    episode: int
    ended: Stage | None
    opening: Opening | None


class Series:
    """Bins that are wider than a day are each one day of the state's clock.

    That clock is the feed's divided by `stretch`. The times that go in and out are the feed's.
    """

    __slots__ = ("state", "stretch")

    def __init__(self, values: np.ndarray | None = None) -> None:
        self.state = state.fresh() if values is None else values
        self.stretch = float(self.state["stretch"][0])

    def copy(self) -> Self:
        return type(self)(self.state.copy())

    def paused(self) -> Self:
        """A copy with no open episode, whose clock starts again at the next time it is given."""
        twin = self.copy()
        values = twin.state
        values["episodes"]["is_open"] = values["limits"]["recent"] = 0
        for name in (
            "started",
            "count",
            "expected",
            "low",
            "high",
            "silence",
            "missed",
            "busiest",
            "hidden",
            "newcomer",
        ):
            values[name] = 0
        values["width"] = values["phase"] = values["owed"] = values["overdue"] = 0
        for name in ("observed", "capped", "expected", "low", "high"):
            values["windows"][name] = 0
        values["timing"]["shares"] = values["timing"]["windows"]["excess"] = 0
        values["frame_end"] = values["offset_until"] = values["minute_end"] = -math.inf
        return twin

    def set_budget(self, alarms_a_second: float) -> None:
        """However wide the bins are, they get no more alarms than days would: one in a week."""
        alarms_a_second = max(alarms_a_second, min(alarms_a_second * self.stretch, 1 / (7 * DAY)))
        self.state["limits"]["budget"] = alarms_a_second * _SHARE
        self.state["limits"]["stale"], self.state["budget"] = 1, alarms_a_second

    def begin_as_newcomer(self) -> None:
        """Expect no events on the first day, because the feed has long been without them."""
        self.state["newcomer"] = 1

    def set_step(self, step: float) -> None:
        """The clock step over which the coming events' ties were spread."""
        self.state["step"] = step

    def take(
        self,
        zone: zones.Zone,
        rows: tuple[Floats, Floats, Floats],
        until: float,
        listener: FrameListener | None = None,
    ) -> list[News]:
        """Take in times, with widths and counts if they are of bins. Then let time pass."""
        log, news = np.empty((_LOG_ROWS, 4)) if listener else _NO_LOG, list[News]()
        if (stretch := self.stretch) != 1:
            rows, until = (rows[0] / stretch, np.full(len(rows[1]), DAY), rows[2]), until / stretch
        while True:
            taken = step.run(self.state, *rows, until, log)
            if taken < 0 and not listener:
                return news
            s = self.state[0]
            if listener and s["n_logged"]:
                listener(log[: s["n_logged"]] * [stretch, stretch, 1, 1])
            s["n_logged"] = 0
            if taken < 0:
                return news
            news += _read_news(s)
            if s["now"] >= s["offset_until"] and stretch != 1:
                s["offset"], s["offset_until"] = -(s["now"] % DAY), math.inf
            elif s["now"] >= s["offset_until"]:
                s["offset"], s["offset_until"], s["next_offset"] = zones.offsets(zone, s["now"])
            rows = rows[0][taken:], rows[1][taken:], rows[2][taken:]

    def shorten_frame(self, time: float) -> float:
        """End the frame at a gap's start, and return the time to pass to so that it is judged.

        A slot with a batch can be judged only as a whole, and is dropped instead.
        """
        s = self.state[0]
        if not s["started"] or s["started"] == IN_GAP:
            return -math.inf
        if s["batched"]:
            s["count"] = s["expected"] = s["low"] = s["high"] = 0.0
            s["rhythm"]["counts"][s["slot"]] = s["rhythm"]["seconds"][s["slot"]] = 0.0
            s["judged"] = s["now"]
        elif (end := s["now"] if s["width"] else max(time / self.stretch, s["mark"])) > s["judged"]:
            s["frame_end"] = end = min(end, s["frame_end"])
            return float(end) * self.stretch
        return -math.inf

    def skip_to(self, time: float) -> None:
        """Leave all up to `time` unwatched. A bin that starts then is taken, but is not missed."""
        s, time = self.state[0], time / self.stretch
        if not s["started"]:
            return
        if width := s["width"]:
            time = s["now"] + width * (round((time - s["now"]) / width) + 1)
        earliest = s["frame_end"] if s["started"] == IN_GAP else s["mark"]
        s["started"], s["frame_end"], s["stall_at"] = IN_GAP, max(time, earliest), math.inf

    def due(self) -> float:
        """A time before which nothing happens without an event."""
        s = self.state[0]
        return (
            float(min(s["frame_end"], s["stall_at"]) if s["started"] else math.inf) * self.stretch
        )

    def stage(self, which: int) -> Stage:
        """The open episode, up to the last frame that it was seen to go on in."""
        episode = self.state[0]["episodes"][which]
        return _stage(self.state[0], which, episode["back"], episode["peak"])

    @property
    def last_rate(self) -> float:
        """The expected events a second at the last event for which any were expected."""
        return float(self.state[0]["last_rate"]) / self.stretch

    @property
    def has_begun(self) -> bool:
        return bool(self.state[0]["started"] or self.age)

    @property
    def is_ready(self) -> bool:
        s = self.state[0]
        enough = s["total_count"] >= judge.FIRST_EVENTS or s["age"] >= DAY
        return bool(enough and s["n_frames"] >= judge.FIRST_FRAMES)

    @property
    def is_blank(self) -> bool:
        """Whether it has had no bin, and too few events to have learned from."""
        return not self.state[0]["width"] and self.state[0]["total_count"] < state.FEW

    @property
    def age(self) -> float:
        return float(self.state[0]["age"]) * self.stretch

    @property
    def level(self) -> float:
        """The highest statistic over its limit; at least 1 while an episode is open."""
        s = self.state[0]
        if not self.is_ready:
            return 0.0
        level = float(np.max(s["scores"] / s["limits"]["value"][:STALL]))
        return max(level, 1.0) if s["episodes"]["is_open"].any() else level

    def recent_rates(self) -> tuple[float, float]:
        """The observed and the expected events a second, over about the last half hour."""
        s = self.state[0]
        window, seconds = s["windows"][HALF_HOUR], state.WINDOWS[HALF_HOUR]
        if not s["age"]:
            return 0.0, 0.0
        span = s["faded_over"] * -math.expm1(-s["age"] / seconds) / (1.0 - window["fade"])
        span *= self.stretch
        return float(window["observed"] / span), float(window["expected"] / span)

    def time_to_notice(self, factor: float) -> float:
        if not self.is_ready:
            return math.inf
        return step.foresee(self.state.copy(), factor, HORIZON, _NO_LOG) * self.stretch

    def to_text(self) -> str:
        return base64.b64encode(zlib.compress(self.state.tobytes(), 1)).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        """The inverse of `to_text`. What compiled code takes as an index or a clock is checked."""
        size, old_size = state.SERIES.itemsize, migration.SERIES.itemsize
        try:
            packed = base64.b64decode(text, validate=True)
            data = zlib.decompressobj().decompress(packed, max(size, old_size) + 1)
        except zlib.error as error:
            raise ValueError(f"a series cannot be unpacked: {error}") from error
        if len(data) not in (size, old_size):
            raise ValueError(f"a series has {len(data)} bytes, not {size}")
        values = (
            np.frombuffer(data, state.SERIES).copy()
            if len(data) == size
            else migration.series(data)
        )
        s = values[0]
        ranges = (
            (s["slot"], state.N_SLOTS - 1),
            (s["n_logged"], 0),
            (s["limits"]["n_peaks"], state.N_PEAKS),
            (s["episodes"]["decay"], state.N_DECAYS - 1),
            (s["width"], DAY),
            (s["stretch"] - 1, 1e9),
            (np.abs([s["now"], s["mark"], s["last_event"], s["offset"], s["phase"]]), 1e12),
        )
        if not all(np.all((value >= 0) & (value <= most)) for value, most in ranges):
            raise ValueError("a series holds impossible values")
        return cls(values)


def _totals(s: Record, which: int, mark: Record) -> tuple[float, float]:
    """The observed and the expected events up to a mark of an episode, with those of wild bins."""
    _, observed, expected, excess = mark.item()
    return observed + (excess if which == HOW_MANY else 0.0), expected


def _stage(s: Record, which: int, mark: Record, peak: float) -> Stage:
    return Stage(float(mark["time"] * s["stretch"]), _totals(s, which, mark), float(peak))


def _read_news(s: Record) -> Iterator[News]:
    for which, news in enumerate(s["episodes"]["news"].tolist()):
        if not news:
            continue
        episode, stretch = s["episodes"][which], float(s["stretch"])
        episode["news"], ended, opening = 0, None, None
        time = float(episode["opened"] if news & OPENED else s["now"]) * stretch
        if news & ENDED:
            goes_on, left = episode[["goes_on", "left"]].item()
            ended = _stage(s, which, episode["ended"], episode["ended_peak"])
            ended = ended._replace(goes_on=goes_on, left=left, accepted=bool(news & ACCEPTED))
        if news & OPENED:
            kind = "interaction" if which == HOW else "stall" if episode["stalled"] else "rate"
            start, numbers = episode["start"], episode[list(Opening._fields[3:])].item()
            opening = Opening(
                kind, float(start["time"]) * stretch, _totals(s, which, start), *numbers
            )
        yield News(time, float(s["stamp"]) * stretch if s["width"] else time, which, ended, opening)
