"""One feed's statistics under one bank: runs the compiled step, and explains what it finds."""

import math
from collections import defaultdict

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.alarm import Alarm
from tick_inhib.streaming.detector import arrays, shiryaev_roberts
from tick_inhib.streaming.detector.arrays import (
    COUNT,
    NOW,
    SETTLED,
    STALLED,
    THRESHOLD,
    TOTAL,
    WINDOW,
)
from tick_inhib.streaming.detector.design import Bank

_RATE_FIRST = 3.0
_SHORTEN_COOLDOWNS = ("rate rose", "inhibition weakened", "effects fade faster")


class Tracker:
    __slots__ = ("bank", "state", "width", "work")

    def __init__(self, bank: Bank, state: Floats | None = None) -> None:
        self.bank, self.width, self.work = bank, bank.grid, bank.workspace()
        self.state = arrays.blank_state(bank.constants) if state is None else state

    def begin(self, t: float, settled: bool = False) -> None:
        """Start at `t`, unless started already."""
        if self.state[NOW] == -math.inf:
            arrays.begin(self.bank.constants, self.state, t, settled)

    def judge_from(self, t: float, now: float) -> None:
        """Follow the events from `now` up to `t` without weighing them."""
        self.begin(now)
        self.state[SETTLED] = max(self.state[SETTLED], t)

    def run(self, times: Floats, nodes: Integers) -> tuple[int, int]:
        """As `statistic.run`."""
        return shiryaev_roberts.run(
            self.bank.constants, self.state, times, nodes, self.width, self.work
        )

    @property
    def level(self) -> float:
        """The log of the statistic over the log of the threshold, and at least 0."""
        return math.log(max(self.state[TOTAL], 1.0)) / math.log(self.bank.constants[THRESHOLD])

    @property
    def near_alarm(self) -> bool:
        return bool(10 * self.state[TOTAL] >= self.bank.constants[THRESHOLD])

    def residuals(self) -> Floats:
        """The latest ones, oldest first."""
        count, ring = int(self.state[COUNT]), self._view().residuals
        return ring[np.arange(max(count - WINDOW, 0), count) % WINDOW]

    def last_residual(self) -> float:
        return float(self._view().residuals[int(self.state[COUNT] - 1) % WINDOW])

    def restart(self) -> None:
        """Forget the evidence so far. The model's own state goes on."""
        view = self._view()
        view.sums[:] = view.bests[:] = view.totals[:] = view.scalars[TOTAL] = 0.0

    def safe_until(self) -> float:
        """A time before which there is no stall."""
        if self.state[NOW] == -math.inf:
            return math.inf
        return shiryaev_roberts.safe_until(self.bank.constants, self.state)

    def stall(self, t: float, index: int) -> Alarm | None:
        """The first unreported stall up to `t`, with the time at which it became one."""
        n_nodes, view = self.bank.process.n_nodes, self._view()
        if t <= self.safe_until() or self._stalled_by(t) == n_nodes:
            return None
        time = min(self._first_stalled_time(), t)
        node = self._stalled_by(time)
        if node == shiryaev_roberts.WHOLE_FEED:
            view.scalars[STALLED] = view.excused[:] = 1.0
            only = 0 if n_nodes == 1 else None
            return self.alarm(time, index, only, "stall", view.scalars[NOW], "the feed has stalled")
        view.forgiven[node], view.excused[node] = math.inf, 1.0
        return self.alarm(time, index, node, "stall", view.last[node], "the node has fallen silent")

    def explain(self, found: int, index: int, node: int) -> Alarm:
        """The alarm for what `run` has just found at an event of `node`."""
        view, now = self._view(), self.state[NOW]
        impossible = found == shiryaev_roberts.IMPOSSIBLE
        node = node if impossible else int(view.totals.argmax())
        weights, sums, since = (
            arrays.by_lane(self.bank.constants, values)[node, :, 0]
            for values in (arrays.view_lanes(self.bank.constants).weights, view.sums, view.since)
        )
        odds, votes = weights * sums, defaultdict[tuple[str, str], float](float)
        for meaning, share in zip(self.bank.meanings[node], odds.tolist(), strict=True):
            # A surge beyond the largest lane's is often fitted as well by excitation.
            votes[meaning] += share * (_RATE_FIRST if meaning[0] == "rate" else 1.0)
        kind, words = max(votes, key=votes.__getitem__)
        order = np.argsort(since, kind="stable")
        median = order[np.searchsorted(np.cumsum(odds[order]), odds.sum() / 2)]
        if not impossible:
            return self.alarm(now, index, node, kind, since[median], words)
        fact = "an event came during a cooldown"
        if words in _SHORTEN_COOLDOWNS and 2 * votes[kind, words] > sum(votes.values()) > 0:
            return self.alarm(now, index, node, "cooldown", since[median], f"{words}: {fact}")
        return self.alarm(now, index, node, "cooldown", now, fact)

    def alarm(
        self, time: float, index: int, node: int | None, kind: str, since: float, words: str
    ) -> Alarm:
        names = self.bank.process.node_names
        name = names[node] if names and node is not None else None
        return Alarm(float(time), index, node, kind, float(since), words, name)

    def _view(self) -> arrays.State:
        return arrays.view_state(self.bank.constants, self.state)

    def _stalled_by(self, t: float) -> int:
        return shiryaev_roberts.stalled_by(
            self.bank.constants, self.state, t, self.width, self.work
        )

    def _first_stalled_time(self) -> float:
        """To a millionth of the silence, on a grid that depends on neither rounding nor on when
        one asks, so that the same stall always gets the same time."""
        none, now = self.bank.process.n_nodes, float(self.state[NOW])
        high = 2.0 ** math.frexp(max(self.safe_until() - now, math.ulp(now)))[1] / 2
        while self._stalled_by(now + high) == none and high < math.inf:
            high *= 2
        low = 0.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if self._stalled_by(now + middle) == none else (low, middle)
        return now + high
