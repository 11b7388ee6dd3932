"""One feed's statistics under one design: runs the compiled step, and explains what it finds."""

import math
from collections import defaultdict

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.drift import arrays, shiryaev_roberts
from tick_inhib.streaming.drift.arrays import COUNT, NOW, THRESHOLD, TOTAL
from tick_inhib.streaming.drift.design import DetectorDesign

#: The odds of a change of rate are multiplied by this when an alarm is worded, because a surge
#: beyond the largest alternative is often fitted as well by excitation.
_RATE_FIRST = 3.0
_WARNING_FACTOR = 10  # a statistic within this factor of its threshold is river's warning
#: After a gap, the kernel states are those from before it, and may be further off than the blank
#: ones at a start. They get this many of the design's settling times.
_SETTLINGS_AFTER_GAP = 3
_BISECTIONS = 20  # which date a stall to a millionth of its length


class DetectorState:
    """`values` is the flat array that the compiled step changes."""

    __slots__ = ("design", "grid", "values", "work")

    def __init__(self, design: DetectorDesign, values: Floats | None = None) -> None:
        self.design, self.grid, self.work = design, design.grid, design.workspace()
        self.values = arrays.blank_state(design.constants) if values is None else values

    def begin(self, t: float, settled: bool = False) -> None:
        """Start at `t`, unless started already."""
        if self.values[NOW] == -math.inf:
            arrays.begin(self.design.constants, self.values, t, settled)

    def judge_from(self, t: float, now: float) -> None:
        """Follow the events from `now` up to `t` without weighing them."""
        self.begin(now)
        self.values[arrays.SETTLED] = max(self.values[arrays.SETTLED], t)

    def skip_to(self, t: float) -> None:
        """Go on at `t` with the kernel states and the evidence as they are."""
        if self.values[NOW] > -math.inf:
            self.values[NOW] = max(self.values[NOW], t)
            self.judge_from(t + self.settling_after_gap, t)

    @property
    def settling_after_gap(self) -> float:
        return _SETTLINGS_AFTER_GAP * float(self.design.constants[arrays.SETTLING])

    def run(self, times: Floats, nodes: Integers) -> tuple[int, int]:
        """As `shiryaev_roberts.run`."""
        return shiryaev_roberts.run(
            self.design.constants, self.values, times, nodes, self.grid, self.work
        )

    @property
    def level(self) -> float:
        """The log of the statistic over the log of the threshold, and at least 0."""
        return math.log(max(self.values[TOTAL], 1.0)) / math.log(self.design.constants[THRESHOLD])

    @property
    def near_alarm(self) -> bool:
        return bool(_WARNING_FACTOR * self.values[TOTAL] >= self.design.constants[THRESHOLD])

    def residuals(self) -> Floats:
        """The latest residuals, oldest first."""
        count, ring = int(self.values[COUNT]), self._view().residuals
        return ring[np.arange(max(count - arrays.WINDOW, 0), count) % arrays.WINDOW]

    def last_residual(self) -> float:
        return float(self._view().residuals[int(self.values[COUNT] - 1) % arrays.WINDOW])

    def restart(self) -> None:
        """Forget the evidence so far. The model's own state goes on."""
        view = self._view()
        view.sums[:] = view.cusums[:] = view.totals[:] = view.scalars[TOTAL] = 0.0

    def safe_until(self) -> float:
        """A time before which there is no stall."""
        if self.values[NOW] == -math.inf:
            return math.inf
        return shiryaev_roberts.safe_until(self.design.constants, self.values)

    def stall(self, t: float, index: int) -> Alarm | None:
        """The first unreported stall up to `t`, with the time at which it became one."""
        n_nodes, view = self.design.process.n_nodes, self._view()
        if t <= self.safe_until() or self._stalled_by(t) == n_nodes:
            return None
        time = min(self._first_stalled_time(), t)
        node = self._stalled_by(time)
        if node == shiryaev_roberts.WHOLE_FEED:
            view.scalars[arrays.STALLED] = view.reported[:] = 1.0
            only = 0 if n_nodes == 1 else None
            return self.alarm(time, index, only, "stall", view.scalars[NOW], "the feed has stalled")
        view.discounted[node], view.reported[node] = math.inf, 1.0
        return self.alarm(time, index, node, "stall", view.last[node], "the node has fallen silent")

    def explain(self, found: int, index: int, node: int) -> Alarm:
        """The alarm for what `run` has just found at an event of `node`."""
        view, now = self._view(), self.values[NOW]
        impossible = found == shiryaev_roberts.IMPOSSIBLE
        node = node if impossible else int(view.totals.argmax())
        columns = arrays.view_design(self.design.constants).weights, view.sums, view.change_times
        weights, sums, since = (column.reshape(len(view.totals), -1)[node] for column in columns)
        odds, votes = weights * sums, defaultdict[tuple[str, str], float](float)
        for meaning, share in zip(self.design.meanings[node], odds.tolist(), strict=True):
            votes[meaning] += share * (_RATE_FIRST if meaning[0] == "rate" else 1.0)
        kind, message = max(votes, key=votes.__getitem__)
        order = np.argsort(since, kind="stable")
        median = order[np.searchsorted(np.cumsum(odds[order]), odds.sum() / 2)]
        if not impossible:
            return self.alarm(now, index, node, kind, since[median], message)
        fact = "an event came during a cooldown"
        winner = self.design.meanings[node].index((kind, message))
        explains = self.design.shortens_cooldowns[node][winner]
        if explains and 2 * votes[kind, message] > sum(votes.values()) > 0:
            return self.alarm(now, index, node, "cooldown", since[median], f"{message}: {fact}")
        return self.alarm(now, index, node, "cooldown", now, fact)

    def alarm(
        self, time: float, index: int, node: int | None, kind: str, since: float, message: str
    ) -> Alarm:
        names = self.design.process.node_names
        name = names[node] if names and node is not None else None
        return Alarm(float(time), index, node, kind, float(since), message, name)

    def _view(self) -> arrays.StateViews:
        return arrays.view_state(self.design.constants, self.values)

    def _stalled_by(self, t: float) -> int:
        return shiryaev_roberts.stalled_by(
            self.design.constants, self.values, t, self.grid, self.work
        )

    def _first_stalled_time(self) -> float:
        """When the stall began to count as one.

        The search runs on a grid that depends neither on rounding nor on when one asks, so that
        the same stall always gets the same time.
        """
        none, now = self.design.process.n_nodes, float(self.values[NOW])
        high = 2.0 ** math.frexp(max(self.safe_until() - now, math.ulp(now)))[1] / 2
        while self._stalled_by(now + high) == none and high < math.inf:
            high *= 2
        low = 0.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._stalled_by(now + middle) == none else (low, middle)
        return now + high
