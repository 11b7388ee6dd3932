"""Learning a model from a feed: from a reference, in a warm-up, and again after a change."""

import math
from array import array
from dataclasses import replace

import numpy as np

from tick_inhib.core.data import ties
from tick_inhib.core.data.events import as_events, unmerge
from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import decode_array, encode_array
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.streaming.drift.design import MergedEvents
from tick_inhib.streaming.intake.rows import Rows
from tick_inhib.streaming.intake.ties import TieSpreader, opening_step

LEAST_EVENTS = 20  # the fewest events that a model is learned from
#: A warm-up must span this many time scales of a kernel for each coefficient of a node. A slower
#: kernel would fit its trend, and extrapolate wildly.
_TIME_SCALES = 10
_MOST_EVENTS = 200_000  # kept at most while waiting for whole periods of a periodic baseline
_STALL_GAPS = 10  # with no model, a gap this many times the longest so far is a stall


def learn(
    events: MergedEvents,
    n_nodes: int,
    names: tuple[str, ...] | None,
    like: SignedHawkes | None,
    spreads: bool,
) -> SignedHawkes:
    """Fit `events` from the first of them on, in the shape of `like` if there is one.

    If the monitor `spreads` ties, those that are still too rare for it are spread here. The time
    between two stamps would be learned as a dead time, which later spreading would break.
    """
    from tick_inhib.core import fitting  # a monitor that is given its model starts without this

    data = as_events(unmerge(*events, n_nodes), start_times=events.times[0])
    if spreads and data.ties and (step := opening_step(events.times)):
        data = as_events(ties.spread(data, step), start_times=data.starts)
    slowest = _TIME_SCALES * (n_nodes + 1) / data.duration
    kernel = like.parameters.kernel if like else Exponential()
    settings = fitting.Settings(kernel=kernel, slowest_decay=slowest, checked=False)
    if like and data.duration >= (like.period_length or 0.0):
        settings = replace(settings, baseline=like.parameters.baseline)
    try:
        result = fitting.fit(data, settings)
    except ValueError:  # the events are too few to tell that many decays apart
        result = fitting.fit(data, replace(settings, kernel=kernel.default()))
    if result.by_chance:  # effects that are likely to be noise would only blur the model
        mask = np.ones((n_nodes, n_nodes), dtype=bool)
        mask[result.by_chance] = False
        result = fitting.fit(data, replace(settings, decays=result.process.decays, mask=mask))
    return result.process.replace(node_names=names, time_unit=like and like.time_unit)


def spread_reference(
    events: MergedEvents, clock_step: float | None, spread_over: float | None
) -> tuple[TieSpreader, MergedEvents]:
    """A reference as the monitor would see it, and the spreader that goes on from its end.

    The feed may bring more events of the last stamp, so those stay held. `spread_over` is the
    step over which the reference has been spread already, if it has.
    """
    ties = TieSpreader(float(clock_step or 0.0), detects=clock_step is None)
    if spread_over:
        ties.step = spread_over if ties.detects else ties.step
        ties.reached = float(events.times[-1])
        return ties, events
    indices = np.arange(-len(events.times), 0)
    parts = [*ties.add(Rows(*events, indices), lambda: math.inf), *ties.settle()]
    if len(events.times) - len(ties.held.times) < LEAST_EVENTS:
        parts += ties.flush()
    return ties, MergedEvents(
        *(np.concatenate([getattr(p, name) for p in parts]) for name in MergedEvents._fields)
    )


class RecentEvents:
    """The latest events. It holds at most twice the number that it is asked to keep."""

    __slots__ = ("nodes", "stalled", "times")

    def __init__(self) -> None:
        self.times, self.nodes, self.stalled = array("d"), array("H"), False

    def __len__(self) -> int:
        return len(self.times)

    def add(self, times: Floats, nodes: Integers, keep: int = _MOST_EVENTS) -> None:
        self.times.frombytes(times[-keep:].tobytes())
        self.nodes.frombytes(nodes[-keep:].tobytes())
        self.stalled = self.stalled and not len(times)
        if len(self) > 2 * keep:
            self.keep(keep)

    def keep(self, count: int, since: float = -math.inf) -> None:
        """Drop all but the last `count` events, and those up to `since`."""
        first = max(len(self) - count, int(np.searchsorted(self.merged().times, since, "right")))
        del self.times[:first], self.nodes[:first]

    def merged(self) -> MergedEvents:
        return MergedEvents(np.array(self.times), np.array(self.nodes, dtype=np.uint16))

    def wanted(self, times: Floats, count: int, period: float) -> int:
        """How many of the coming `times` complete the events to learn from; more if they do not."""
        first = self.times[0] if len(self) else times[0]
        spanning = int(np.searchsorted(times, first + 2 * period, "right")) + 1
        return max(count - len(self), min(spanning, _MOST_EVENTS - len(self)), 1)

    def close_gap(self, t: float, period: float) -> None:
        """Move the events up to one at `t`, so that the time between is not learned as a silence.

        That would shift them within a `period`, so then they are dropped.
        """
        times = np.array(self.times)
        if period or len(times) < 2:
            self.keep(0)
        else:
            self.times = array("d", times - times[-1] + (t - np.median(np.diff(times))))

    def deadline(self, period: float, watched_since: float) -> float:
        """When the wait after the last event becomes a stall. That takes at least a `period`."""
        if self.stalled or len(self) < LEAST_EVENTS:
            return math.inf
        longest = float(np.diff(np.frombuffer(self.times)).max())
        since = max(self.times[-1], watched_since)
        return since + max(_STALL_GAPS * longest, period) if longest else math.inf

    def before_stall(self, times: Floats, period: float) -> int:
        """How many of the coming `times` arrive before a stall, if the first does."""
        joined = np.append(self.times, times)
        gaps = np.diff(joined)
        longest = np.maximum.accumulate(gaps)[:-1]
        late = (joined[2:] > joined[1:-1] + np.maximum(_STALL_GAPS * longest, period)) & (
            longest > 0
        )
        places = np.flatnonzero(late) + 2
        places = places[(places >= LEAST_EVENTS) & (places > len(self))]
        return int(places[0]) - len(self) if len(places) else len(times)

    def to_dict(self) -> Document:
        times = encode_array(np.array(self.times))
        return {"times": times, "nodes": self.nodes.tolist(), "stalled": self.stalled}

    @classmethod
    def from_dict(cls, values: Document, n_nodes: int) -> "RecentEvents":
        events, times = cls(), decode_array(values["times"])
        events.times, events.nodes = array("d", times), array("H", values["nodes"])
        events.stalled = bool(values["stalled"])
        if len(times) != len(events.nodes) or max(events.nodes, default=-1) >= n_nodes:
            raise ValueError("the remembered events do not fit the model")
        if not np.isfinite(times).all() or (np.diff(times) < 0).any():
            raise ValueError("the remembered times are out of order")
        return events
