"""The stepwise and periodic baselines that the events' counts suggest, for a fit to try."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.counts import LEAST_EVENTS, Counts, gains_of
from tick_inhib.core.kernels.baseline import Baseline, as_baseline
from tick_inhib.core.util.typing import Floats, Integers

_TREND_BINS = 512  # among whose edges an abrupt change is placed
#: Equal pieces. A rate that changes twentyfold along them loses 0.001 bits an event to the steps.
_TREND_PIECES, _COSINES = 32, 8
_LEAST_TURNS = 4  # of a cycle in the record; the cosines of a trend can follow fewer
_CYCLE_PIECES, _HARMONICS = 48, 12  # half hours of a day


class Candidate(NamedTuple):
    baseline: Baseline
    shapes: Floats  # (pieces, shapes): of which a node's deviations from its mean are made
    cost: float  # in log-likelihood: what choosing the period or the changes may gain on noise
    gain: float = 0.0  # that of a trend's steps alone over constant rates, less what noise gives


CONSTANT = Candidate(Baseline(), np.empty((1, 0)), 0.0)


def given(steps: Baseline) -> Candidate:
    """Steps that the user knows of. The pieces may differ one by one, and follow a trend."""
    size = steps.n_pieces
    smooth = _cosines((np.arange(size) + 0.5) / size)[:, : size // 2]
    return Candidate(steps, np.column_stack([smooth, np.eye(size) - 1 / size]), 0.0)


def _cosines(places: Floats) -> Floats:
    """A column for each smooth shape of a trend, at places from 0 to 1 along the record."""
    return np.cos(np.pi * np.outer(places, np.arange(1, _COSINES + 1)))


def propose(data: EventData) -> Iterator[Candidate]:
    """A trend and a cycle, each if the counts show one. A fit decides if kernels explain it too."""
    if data.predicted.sum() < LEAST_EVENTS:
        return
    counts = Counts.of(data)
    if len(changes := counts.changes(_TREND_BINS)):
        yield _trend(counts, changes)
    if period := counts.period(_LEAST_TURNS):
        phases = 2 * np.pi * np.outer(np.arange(_CYCLE_PIECES) + 0.5, np.arange(1, _HARMONICS + 1))
        shapes = np.hstack([np.cos(phases / _CYCLE_PIECES), np.sin(phases / _CYCLE_PIECES)])
        yield Candidate(as_baseline(_CYCLE_PIECES, period), shapes, math.log(counts.n_frequencies))


def _trend(counts: Counts, changes: Integers) -> Candidate:
    firsts = np.union1d(changes, np.arange(0, _TREND_BINS, _TREND_BINS // _TREND_PIECES))
    bins = np.append(firsts, _TREND_BINS)
    smooth = _cosines((bins[:-1] + bins[1:]) / (2 * _TREND_BINS))
    shapes = np.column_stack([smooth, (firsts[:, None] >= changes) - 1 + changes / _TREND_BINS])
    edges = counts.equal_edges(_TREND_BINS)[bins]
    gain = gains_of(*counts.between(edges)).sum() - len(counts.times) * len(firsts) / 2
    steps = as_baseline(len(firsts), None, edges[1:-1])
    return Candidate(steps, shapes, math.log(_TREND_BINS), gain)
