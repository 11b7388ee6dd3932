"""A mixed model's terms, and the arrays in which compiled code gets them."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.kernels.table import Table, Tabulated
from tick_inhib.core.kernels.truncated import TruncatedPowerLaw
from tick_inhib.core.mixed import power_sums, tables
from tick_inhib.core.util.typing import Floats, Integers

#: The kinds of term. As `jit` compiles these numbers in, this file counts as compiled code.
EXPONENTIAL, POWER_LAW, TABLE = range(3)
#: In an adjacency every pair has a weight for every decay of any pair. So many take 80 MB.
_MOST_WEIGHTS = 10_000_000
Shape = Exponential | Tabulated | TruncatedPowerLaw


class Term(NamedTuple):
    """The kernel ``weight * decay * shape(decay * t)``; a table has a weight and a decay of 1."""

    receiver: int
    source: int
    weight: float
    decay: float
    shape: Shape


def as_adjacency(terms: list[Term], n_nodes: int) -> tuple[Floats, Floats] | None:
    """The adjacency and decays that hold exponential terms; None if others are among them."""
    if not all(term.shape.is_exponential for term in terms):
        return None
    receivers, sources, weights, decays = _columns(terms)
    if len({term[:2] for term in terms}) == len(terms):
        adjacency = np.zeros((n_nodes, n_nodes))
        table = np.full(adjacency.shape, decays[0] if terms else 1.0)
        adjacency[receivers, sources], table[receivers, sources] = weights, decays
        return adjacency, table
    distinct, places = np.unique(decays, return_inverse=True)
    if n_nodes**2 * len(distinct) > _MOST_WEIGHTS:
        return None
    adjacency = np.zeros((n_nodes, n_nodes, len(distinct)))
    adjacency[receivers, sources, places] = weights
    return adjacency, distinct


def _columns(terms: list[Term]) -> tuple[Integers, Integers, Floats, Floats]:
    receivers, sources, weights, decays = np.reshape([term[:4] for term in terms], (-1, 4)).T.copy()
    return receivers.astype(np.int64), sources.astype(np.int64), weights, decays


class Packed(NamedTuple):
    """T terms in the order of their receivers, and D baselines."""

    firsts: Integers  # (D + 1,): where each receiver's terms begin
    kinds: Integers  # (T,)
    receivers: Integers
    sources: Integers
    heights: Floats  # weight times decay
    decays: Floats
    peaks: Floats  # the highest value of each, or 0
    shapes: Floats  # (T, n): a table's header, or what `power_sum` reads
    outgoing: Integers  # the terms in the order of their sources
    first_outgoing: Integers  # (D + 1,)
    baselines: Floats  # (D, n): their headers
    rows: Floats  # those of all tables
    reaches: Floats  # (D,): for how long a source's times must be kept
    highest: float  # the highest value of any baseline or term


def pack(baselines: list[Table], terms: list[Term]) -> Packed:
    terms = sorted(terms, key=lambda term: term.receiver)
    rows: list[Floats] = []
    headers: dict[Table, list[float]] = {}
    n_rows = 0
    for table in (*baselines, *(t.shape.table for t in terms if isinstance(t.shape, Tabulated))):
        if table not in headers:
            headers[table], own = tables.pack(table, n_rows)
            rows.append(own)
            n_rows += len(own)
    receivers, sources, weights, decays = _columns(terms)
    kinds, peaks = np.full(len(terms), EXPONENTIAL), np.maximum(weights * decays, 0.0)
    shapes, reaches = np.zeros((len(terms), 2 + power_sums.N_MOMENTS)), np.zeros(len(baselines))
    for n, (_, source, _, decay, shape) in enumerate(terms):
        if isinstance(shape, Tabulated):
            kinds[n], peaks[n] = TABLE, shape.table.extremes[1]
            shapes[n, : tables.HEADER_SIZE] = headers[shape.table]
            reaches[source] = max(reaches[source], shape.table.end)
        elif isinstance(shape, TruncatedPowerLaw):
            kinds[n] = POWER_LAW
            shapes[n] = shape.exponent, shape.end, *power_sums.series_coefficients(shape.exponent)
            reaches[source] = max(reaches[source], shape.end / decay)
    nodes, outgoing = np.arange(len(baselines) + 1), np.argsort(sources, kind="stable")
    return Packed(
        np.searchsorted(receivers, nodes),
        kinds,
        receivers,
        sources,
        weights * decays,
        decays,
        peaks,
        shapes,
        outgoing,
        np.searchsorted(sources[outgoing], nodes),
        np.array([headers[table] for table in baselines]),
        np.concatenate(rows),
        reaches,
        float(max(peaks.max(initial=0.0), *(table.extremes[1] for table in baselines))),
    )
