"""Undoing a coarse clock on a live feed.

Events that share a stamp look like a burst, and the time between two stamps like a stall. So the
events of one stamp are held until the clock moves on, and then each gets a uniform place within
the step. That gives Poisson events back exactly, and any effect slower than the step nearly so.

A feed passes through untouched until ties become frequent. Its next stamps are then held as a
*probe*: if they lie on a grid, that is the clock's step, and otherwise they go on as they came.
Every decision, and every place, depends only on the events and their numbers, not on how the feed
is cut.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.data.ties import CONVINCING_GAPS, common_step, smallest_recurs
from tick_inhib.core.util.jit import jit_entry_with_gil
from tick_inhib.core.util.storage import finite_or_none, float_or
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.streaming.intake.rows import NO_ROWS, Rows

#: A function that gives the *patience*: for how long after the last released event the detector is
#: sure to find no stall. The model expects about a dozen events in that time.
Patience = Callable[[], float]

#: A probe opens when _TIES ties come within _WITHIN events. Rarer ties do not disturb a detector.
_TIES, _WITHIN = 3, 200
_PROBE_GAPS = 12  # a probe ends after this many gaps, or sooner if its smallest keeps recurring
#: After a probe has found no grid, no other opens for this many events. A detected step is also
#: dropped after this many events without a tie.
_PAUSE = 1000
#: A stamp off the grid drops the step sooner, after this many events without a tie.
_OFF_GRID_PAUSE = 10
#: The events of one stamp are a true burst, and not a coarse clock's ties, if they number more than
#: _BURST + _BURST_PER_PATIENCE * (the gap before the stamp) / patience.
_BURST, _BURST_PER_PATIENCE = 20, 100
_MOST_HELD = 100_000  # a clock that has stuck must neither fill the memory nor mute the monitor
_CHUNK = 1 << 14  # events looked at in one go, which bounds the work that a probe may undo
_ROUNDING = 0.99  # the share of a step after which the next stamp is due, allowing for rounding


class Released(NamedTuple):
    """Events in order, for the statistics."""

    times: Floats
    nodes: Integers
    stamps: Floats  # the times that they came with
    indices: Any  # their numbers in the feed: an array or a range
    #: The end of the first step that is spread. The feed may have been joined halfway through it.
    unsure_until: float = -math.inf
    step: float = 0.0  # over which they were spread


@dataclass(slots=True, eq=False)
class TieSpreader:
    """Spreads one feed's ties, over a step that is given or that it `detects`.

    Its generators must be consumed one item at a time, as `patience` depends on those before.
    """

    step: float  # 0 while ties are left alone
    detects: bool
    held: Rows = NO_ROWS
    last_stamp: float = -math.inf
    stamp_before: float = -math.inf  # the latest stamp that is earlier than `last_stamp`
    gap: float = math.inf  # the gap before the probe's first stamp; the step cannot be longer
    reached: float = -math.inf  # the latest time that spreading has given to an event
    step_count: int = 0  # how many events the last step that was spread had
    ties: tuple[int, ...] = ()  # the indices in the feed of the latest tied events
    resume_index: int = -(2**62)  # no event with a lower index may open a probe

    @property
    def is_idle(self) -> bool:
        """Whether nothing is held or being spread, so that an untied event can pass unchanged."""
        return not (self.step or len(self.held.times) or self.reached > self.last_stamp)

    def add(self, arrived: Rows, patience: Patience) -> Iterator[Released]:
        """Take events in order, and release those whose time within their step is settled."""
        done = 0
        released: Released | None
        while done < len(arrived.times):
            rows = slice(done, done + min(_CHUNK, _MOST_HELD - len(self.held.times)))
            events = arrived.part(rows)
            if self.step:
                taken, released = self._spread_finished_steps(events)
            elif len(self.held.times):
                taken, released = self._probe(events, patience())
            else:
                taken, released = self._pass_until_ties(events)
            done += taken
            self._follow(events.times[:taken])
            if released is not None and len(released.times):
                yield released
            if len(self.held.times) == _MOST_HELD:
                yield from self.flush()

    def lets_through(self, times: Floats) -> bool:
        """Take in `times` and return True if none needs holding. Otherwise they go to `add`."""
        if not self.is_idle or not _are_untied(times, self.last_stamp):
            return False
        self.stamp_before = float(times[-2]) if len(times) > 1 else self.last_stamp
        self.last_stamp = float(times[-1])
        return True

    def due(self, patience: Patience) -> float:
        """The time after which what is held need not wait for another event."""
        if self.step:
            return self.last_stamp + _ROUNDING * self.step
        return self.last_stamp + self._longest_wait(len(self.held.times), patience())

    def release(self, until: float, patience: Patience) -> Iterator[Released]:
        """Let time pass with no event."""
        if len(self.held.times) and not self.step and until > self.due(patience):
            yield from self.settle()
        if len(self.held.times) and until > self.due(patience):
            yield self._give(len(self.held.times))

    def settle(self) -> Iterator[Released]:
        """End a probe on what it has, and give back all but a step that may be unfinished."""
        stamps = self.held.times
        if len(stamps) and not self.step:
            self._conclude()
        if count := (int(np.searchsorted(stamps, self.last_stamp)) if self.step else len(stamps)):
            yield self._give(count)

    def flush(self) -> Iterator[Released]:
        """Release all that is held.

        The last step may be unfinished. If it has fewer events than the step before, they are
        spread over as small a part of it, so that the rate does not seem to fall.
        """
        yield from self.settle()
        if count := len(self.held.times):
            yield self._give(count, min(count / (self.step_count or 1), 1.0))

    def to_dict(self) -> Document | None:
        """The stored form, or None for a feed that has had no tie. `Intake` stores the stamps."""
        if self.is_idle and not self.ties and self.resume_index < 0:
            return None
        return {
            "step": self.step,
            "held": self.held.to_lists(),
            "reached": finite_or_none(self.reached),
            "gap": finite_or_none(self.gap),
            "previous": self.step_count,
            "ties": list(self.ties),
            "resume": self.resume_index,
        }

    def restore(self, values: Document, n_nodes: int) -> None:
        self.held = Rows.from_lists(values["held"], n_nodes)
        self.step = float(values["step"])
        self.ties, self.resume_index = tuple(map(int, values["ties"])), int(values["resume"])
        self.gap = float_or(values["gap"], math.inf)
        self.step_count = max(int(values["previous"]), 0)
        self.reached = float_or(values["reached"], -math.inf)
        if not 0 <= self.step < math.inf or len(self.held.times) >= _MOST_HELD:
            raise ValueError(
                "the clock's step, or the events that wait for its end, are impossible"
            )

    @property
    def _last_tie(self) -> int:
        return self.ties[-1] if self.ties else 0

    def _follow(self, stamps: Floats) -> None:
        """Note the last two different stamps."""
        if len(stamps) and (last := float(stamps[-1])) > self.last_stamp:
            earlier = int(np.searchsorted(stamps, last)) if len(stamps) > 1 else 0
            self.stamp_before = float(stamps[earlier - 1]) if earlier else self.last_stamp
            self.last_stamp = last

    def _longest_wait(self, n_held: int, patience: float) -> float:
        """The gap that would be a stall even if the clock is coarse."""
        return min(patience * (n_held + _TIES), max(patience, 2 * self.gap))

    def _pass_until_ties(self, events: Rows) -> tuple[int, Released]:
        times, nodes, indices, _ = events
        count = self._first_frequent_tie(times, indices) if self.detects else len(times)
        stamps = times[:count]
        passed = np.maximum(stamps, self.reached) if times[0] < self.reached else stamps
        if count < len(times):
            self._follow(stamps)
            self.gap = self.last_stamp - self.stamp_before
            self._hold(events.part(slice(count, None)), 1)
        return min(count + 1, len(times)), Released(passed, nodes[:count], stamps, indices[:count])

    def _first_frequent_tie(self, times: Floats, numbers: Integers) -> int:
        """The place of the event that opens a probe; the number of events if none does."""
        places = np.flatnonzero(
            (times == np.append(self.last_stamp, times[:-1])) & (numbers >= self.resume_index)
        )
        ties = np.append(np.array(self.ties, dtype=np.int64), numbers[places])
        close = np.flatnonzero(ties[_TIES - 1 :] - ties[: 1 - _TIES] <= _WITHIN)
        if not len(close):
            self.ties = tuple(ties[1 - _TIES :].tolist())
            return len(times)
        earlier, self.ties = len(self.ties), ()
        return int(places[close[0] + _TIES - 1 - earlier])

    def _probe(self, events: Rows, patience: float) -> tuple[int, Released | None]:
        """Hold events until the probe is decided. Return how many were taken, and any released."""
        before = len(self.held.times)
        gaps = np.diff(np.append(self.held.times, events.times))
        opening = np.flatnonzero(gaps)[:_PROBE_GAPS]
        # A stamp with far more events than the gap before it leaves time for is a burst.
        burst = math.inf
        if 0 < patience < math.inf:
            burst = _BURST + _BURST_PER_PATIENCE * self.gap / patience
        if (opening[0] if len(opening) else len(gaps)) + 1 > burst:
            self._hold(events, taken := max(int(burst) + 1 - before, 0))
            self.resume_index = int(self.held.indices.max()) + _PAUSE
            return taken, self._give(len(self.held.times))
        for count, place in enumerate(opening.tolist(), 1):
            seen = gaps[opening[:count]]
            stalled = seen[-1] > self._longest_wait(place + 1, patience)
            if stalled or count == _PROBE_GAPS or smallest_recurs(seen):
                taken = place + 1 + (not stalled) - before
                self._hold(events, taken)
                self._conclude()
                return taken, None if self.step else self._give(len(self.held.times))
        self._hold(events, len(events.times))
        return len(events.times), None

    def _conclude(self) -> None:
        """Take the step from the probe, if its gaps show one."""
        stamps, indices = self.held.times, self.held.indices
        gaps = np.diff(stamps)
        gaps = gaps[gaps > 0]
        if not len(gaps):
            return
        # A few gaps can fit a grid by chance. They count only if the feed has been all ties so far.
        only_ties = self.gap == math.inf and len(stamps) >= CONVINCING_GAPS * len(gaps)
        self.step = (
            common_step(np.append(gaps, self.gap), 1 if only_ties else CONVINCING_GAPS) or 0.0
        )
        if self.step:
            self.ties = (int(indices.max()),)
        else:
            self.resume_index = int(indices.max()) + _PAUSE

    def _spread_finished_steps(self, events: Rows) -> tuple[int, Released | None]:
        before = len(self.held.times)
        self._hold(events, len(events.times))
        stamps, indices = self.held.times, self.held.indices
        if len(stamps) == before + 1 > 1 and stamps[0] == stamps[-1]:  # one more of the same step
            self.ties = (max(int(indices[-1]), self._last_tie),) if self.detects else ()
            return 1, None
        if self.detects:
            known = self._last_tie
            tied = np.append(False, stamps[1:] == stamps[:-1])
            latest = np.maximum.accumulate(np.where(tied, np.maximum(indices, known), known))
            self.ties = (int(latest[-1]),)
            off_grid = np.diff(stamps, prepend=-math.inf) < self.step / 2
            limits = np.where(off_grid, _OFF_GRID_PAUSE, _PAUSE)
            if len(untied := np.flatnonzero((indices - latest > limits)[before:])):
                released = self._give(before + int(untied[0]))
                self.step, self.held, self.ties = 0.0, NO_ROWS, ()
                return int(untied[0]), released
        return len(events.times), self._give(int(np.searchsorted(stamps, stamps[-1])))

    def _hold(self, events: Rows, count: int) -> None:
        self.held = self.held.followed_by(events.part(slice(count)))

    def _give(self, count: int, part: float = 1.0) -> Released:
        """The first `count` events that are held, spread over `part` of the step, if any."""
        (stamps, nodes, indices, _), self.held = self.held.split(count)
        if not (count and self.step):
            return Released(np.maximum(stamps, self.reached), nodes, stamps, indices)
        shares = _uniforms(indices)
        order = np.lexsort((shares, stamps))
        times = stamps + part * self.step * shares[order]
        # The step may be a little too long, or a stamp off the grid, and time must not go back.
        times = np.maximum.accumulate(np.maximum(times, self.reached))
        unsure_until = stamps[0] + self.step if not self.step_count else -math.inf
        self.reached = float(times[-1])
        self.step_count = count - int(np.searchsorted(stamps, stamps[-1]))
        return Released(times, nodes[order], stamps, indices, unsure_until, self.step)


def opening_step(times: Floats) -> float | None:
    """The step that a feed's first times show, up to the tie from which they may be spread."""
    gaps = np.diff(times)
    gaps = gaps[np.cumsum(gaps == 0) < _TIES]
    return common_step(gaps[gaps > 0], CONVINCING_GAPS) if gaps.any() else None


@jit_entry_with_gil
def _are_untied(times: Floats, after: float) -> bool:
    """Whether there are times, all later than `after` and none twice. They must be in order."""
    ties = 0
    for k in range(1, times.size):
        ties += times[k] == times[k - 1]
    return times.size > 0 and times[0] > after and ties == 0


def _uniforms(indices: Integers) -> Floats:
    """A number in [0, 1) for each event's number: SplitMix64, of Steele, Lea and Flood (2014)."""
    bits = (indices + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
