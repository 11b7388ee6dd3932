"""The series of one feed: that of all its events, and one for each node once there are two."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.feed.arguments import FeedArguments
from tick_inhib.streaming.feed.ledger import OUTAGE, WHOLE
from tick_inhib.streaming.feed.seasonal.series import NOTHING, News, Series
from tick_inhib.streaming.feed.seasonal.state import DAY, HOW, HOW_MANY, fresh
from tick_inhib.streaming.intake.bins import Bins
from tick_inhib.streaming.intake.nodes import UNNAMED, NodeTable

_WHOLE_SHARE = 1 / 3  # of the false alarms, if there are nodes to share the rest
_SAME = 1.4  # widths within this factor are one, as those of months are
_WIDE = _SAME * DAY
#: News, each with the number of its series.
Report = list[tuple[int, News]]


class Listener(Protocol):
    """Hears what a feed's alarms do not tell."""

    def on_frames(self, key: str, frames: Floats) -> None:
        """Those of the whole feed, as a `FrameListener` gets them."""


@dataclass(slots=True, eq=False)
class Watch:
    """Brings all its series to the same time in each call, and gives their news in order."""

    arguments: FeedArguments
    listeners: list[Listener]  # which the keys of one keyed monitor share
    series: dict[int, Series] = field(default_factory=lambda: {WHOLE: Series()})
    only_node: int | None = None  # while there is just one, the whole stands for it
    unnamed: bool = False  # whether events without a node came before that
    table: NodeTable = field(default_factory=dict)
    step: float | None = None  # the clock step, if all series have been told it
    key: str = ""  # for the listeners

    def paused(self, arguments: FeedArguments) -> Self:
        """A copy that keeps what was learned, and starts again at the next time it is given."""
        series = {number: series.paused() for number, series in self.series.items()}
        return type(self)(arguments, [], series, self.only_node, self.unnamed, dict(self.table))

    def share_budget(self) -> None:
        rate, n_nodes = 1 / self.arguments.seconds_between, len(self.series) - 1
        for number, series in self.series.items():
            share = _WHOLE_SHARE if number == WHOLE else (1 - _WHOLE_SHARE) / n_nodes
            series.set_budget(rate * (share if n_nodes else 1.0))

    def take_events(self, times: Floats, nodes: Integers, step: float = 0.0) -> Report:
        """Take in events, whose ties were spread over `step`."""
        report: Report = []
        for low, high in self._stretches(nodes):
            if step != self.step or self._is_new(int(nodes[low])):
                report += self.pass_to(times[low])
                self._meet(int(nodes[low]))
                self.step = step
                for series in self.series.values():
                    series.set_step(step)
            part, until = times[low:high], times[high - 1]
            found = self._run(WHOLE, (part, NOTHING, NOTHING), until)
            for number, rows in self._rows_by_node(nodes[low:high]):
                found += self._run(number, (part[rows], NOTHING, NOTHING), until)
            report += _in_order(found)
        return report

    def take_bins(self, bins: Bins) -> Report:
        """A node without a row in some bin has a count of 0 there."""
        nodes, counts, report = bins.rows.nodes, bins.rows.all_counts, []
        cuts = {int(bins.places[low]) for low, _ in self._stretches(nodes)}
        if bins.widths[0] > _WIDE or self.series[WHOLE].stretch != 1:
            cuts = set(range(len(bins.starts)))  # any of them may change the stretch
        for first, stop in itertools.pairwise([*sorted(cuts), len(bins.starts)]):
            report += self._fit_clock(bins.starts[first], bins.widths[first])
            low, second, high = bins.places.searchsorted([first, first + 1, stop])
            for node in dict.fromkeys(nodes[low:second].tolist()):
                self._meet(node)
            places, own = bins.places[low:high] - first, counts[low:high]
            spans, found = (bins.starts[first:stop], np.minimum(bins.widths[first:stop], DAY)), []
            every = WHOLE, np.arange(high - low)
            for number, rows in (every, *self._rows_by_node(nodes[low:high])):
                sums = np.bincount(places[rows], own[rows], stop - first).astype(float)
                found += self._run(number, (*spans, sums), -math.inf)
            report += _in_order(found)
        return report

    def pass_to(self, time: float) -> Report:
        rows = NOTHING, NOTHING, NOTHING
        return _in_order([item for n in self.series for item in self._run(n, rows, time)])

    def skip(self, start: float, end: float) -> Report:
        """Judge what came before `start`, and leave the time from there to `end` unwatched."""
        report: Report = []
        for number, series in self.series.items():
            report += self._run(number, (NOTHING, NOTHING, NOTHING), series.shorten_frame(start))
            series.skip_to(end)
        return _in_order(report)

    def _fit_clock(self, time: float, width: float) -> Report:
        """Start afresh if the first bins are wider than a day, or if wide bins get narrower."""
        whole, stretch = self.series[WHOLE], width / DAY if width > _WIDE else 1.0
        if not (stretch < whole.stretch / _SAME or (stretch > whole.stretch and whole.is_blank)):
            return []
        report = [
            (number, News(time, time, which, series.stage(which), None))
            for number, series in self.series.items()
            for which in (HOW_MANY, HOW)
        ]
        self.series = {number: Series(fresh(stretch)) for number in self.series}
        self.share_budget()
        return report

    def _run(self, number: int, rows: tuple[Floats, Floats, Floats], until: float) -> Report:
        listener = self._tell if number == WHOLE and self.listeners else None
        news = self.series[number].take(self.arguments.zone, rows, until, listener)
        return [(number, item) for item in news]

    def _tell(self, frames: Floats) -> None:
        for listener in self.listeners:
            listener.on_frames(self.key, frames)

    def _is_new(self, node: int) -> bool:
        return node not in (UNNAMED, self.only_node) and node not in self.series

    def _stretches(self, nodes: Integers) -> Iterator[tuple[int, int]]:
        """Cut the rows wherever a node first appears."""
        if len(nodes) > 1 and nodes.min() < nodes.max():
            new = [
                node for node in np.flatnonzero(np.bincount(nodes)).tolist() if self._is_new(node)
            ]
            firsts = {int(np.argmax(nodes == node)) for node in new}
            return itertools.pairwise(sorted({0, *firsts, len(nodes)}))
        return iter([(0, len(nodes))] if len(nodes) else [])

    def _meet(self, node: int) -> None:
        if not self._is_new(node):
            return
        whole = self.series[WHOLE]
        if self.only_node is None and len(self.series) == 1:
            self.only_node, self.unnamed = node, whole.has_begun
            return
        if self.only_node is not None:
            self.series[self.only_node] = (
                Series(fresh(whole.stretch)) if self.unnamed else whole.copy()
            )
            self.only_node = None
        self.series[node] = Series(fresh(whole.stretch))
        if whole.age >= DAY * whole.stretch:
            self.series[node].begin_as_newcomer()
        self.share_budget()

    def _rows_by_node(self, nodes: Integers) -> Iterator[tuple[int, Integers]]:
        """The rows of each node that has a series, which may be none."""
        if len(self.series) > 1:
            numbers = [number for number in self.series if number != WHOLE]
            order = np.argsort(nodes, kind="stable")
            lows, highs = (nodes[order].searchsorted(numbers, side) for side in ("left", "right"))
            for number, low, high in zip(numbers, lows.tolist(), highs.tolist(), strict=True):
                yield number, order[low:high]


def _in_order(report: Report) -> Report:
    """By time. Of episodes that open together, a lone node's comes first, or else the whole's.

    If the whole feed is down, its episode comes first in any case.
    """
    if len(report) < 2:
        return report
    nodes_at = Counter(news.time for number, news in report if number != WHOLE and news.opening)
    for number, news in report:
        if number == WHOLE and news.opening and news.opening.ratio < OUTAGE:
            nodes_at[news.time] = 0

    def rank(item: tuple[int, News]) -> tuple[float, int, bool, int]:
        number, news = item
        return news.time, news.episode, (number == WHOLE) == (nodes_at[news.time] == 1), number

    return sorted(report, key=rank)
