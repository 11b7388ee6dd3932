"""`Table` as compiled code reads it: a header that says where its segments are, and their rows."""

import numpy as np

from tick_inhib.core.kernels.table import Table
from tick_inhib.core.util.jit import inline
from tick_inhib.core.util.typing import Floats

#: The entries of a header.
_FIRST_ROW, _N_CELLS, _ORIGIN, _PER_WIDTH, END, _CYCLIC = range(6)
HEADER_SIZE = 6
#: The columns of a row. The integral and the rise are those up to the segment's start, and the
#: future is the highest value from its end on. The rise is the sum of all increases.
_START, _LEFT, _SLOPE, _INTEGRAL, _RISE, _FUTURE = range(6)


def pack(table: Table, first_row: int) -> tuple[list[float], Floats]:
    """The header and the rows of a table, whose rows will lie at `first_row` among others."""
    segments = table.segments
    lefts, rights = segments.lefts, segments.rights
    rises = np.maximum(rights - lefts, 0.0)[:-1] + np.maximum(lefts[1:] - rights[:-1], 0.0)
    highest = np.maximum.accumulate(np.maximum(lefts, rights)[::-1])[::-1]
    future = np.maximum(rights, np.append(highest[1:], table.after))
    if table.cyclic:
        future[:] = highest[0]
    totals = [np.append(0.0, np.cumsum(parts)) for parts in (segments.integrals[:-1], rises)]
    rows = np.column_stack([segments.starts, lefts, segments.slopes, *totals, future])
    header = [first_row, len(table.lefts), table.start, 1 / table.width, table.end, table.cyclic]
    return list(map(float, header)), rows


@inline
def _locate(header: Floats, rows: Floats, t: float) -> tuple[np.uint64, float]:
    """The row that holds `t`, and the time since its start."""
    place = min(max((t - header[_ORIGIN]) * header[_PER_WIDTH] + 1.0, 0.0), header[_N_CELLS])
    place = header[_N_CELLS] + 1.0 if t >= header[END] else place
    row = np.uint64(int(header[_FIRST_ROW]) + int(place))
    return row, t - rows[row, _START]


@inline
def _last_row(header: Floats) -> int:
    return int(header[_FIRST_ROW] + header[_N_CELLS]) + 1


@inline
def _in_cycle(header: Floats, t: float) -> tuple[float, float]:
    """The whole periods before `t`, and what is left."""
    if not header[_CYCLIC]:
        return 0.0, t
    turns = np.floor(t / header[END])
    return turns, min(max(t - turns * header[END], 0.0), header[END])


@inline
def _value_and_rise(rows: Floats, row: np.uint64, elapsed: float) -> tuple[float, float]:
    change = rows[row, _SLOPE] * elapsed
    return rows[row, _LEFT] + change, rows[row, _RISE] + max(change, 0.0)


@inline
def _ceiling(header: Floats, rows: Floats, t: float, later: float, more: float) -> tuple:
    row, elapsed = _locate(header, rows, t)
    value, rise = _value_and_rise(rows, row, elapsed)
    later_row, elapsed = _locate(header, rows, later)
    risen = _value_and_rise(rows, later_row, elapsed)[1] + more - rise
    return value, max(value, min(value + risen, rows[row, _FUTURE]))


@inline
def _accumulated(header: Floats, rows: Floats, t: float) -> tuple[float, float, float]:
    row, elapsed = _locate(header, rows, t)
    value, rise = _value_and_rise(rows, row, elapsed)
    return value, rise, rows[row, _INTEGRAL] + 0.5 * (rows[row, _LEFT] + value) * elapsed


@inline
def baseline_ceiling(header: Floats, rows: Floats, t: float, until: float) -> tuple[float, float]:
    """A table's value at `t`, and one that it does not exceed between `t` and `until`."""
    turns, phase = _in_cycle(header, t)
    later_turns, later = _in_cycle(header, until)
    more = (later_turns - turns) * rows[_last_row(header), _RISE]
    return _ceiling(header, rows, phase, later, more)


@inline
def baseline_totals(header: Floats, rows: Floats, t: float) -> tuple[float, float, float]:
    """A table's value at `t`, and its rise and its integral up to there."""
    turns, phase = _in_cycle(header, t)
    value, rise, integral = _accumulated(header, rows, phase)
    last = _last_row(header)
    return value, rise + turns * rows[last, _RISE], integral + turns * rows[last, _INTEGRAL]


@inline
def kernel_ceiling(
    header: Floats, rows: Floats, past: Floats, t: float, until: float
) -> tuple[float, float]:
    """As `baseline_ceiling`, for the sum of the table at the ages of the events in `past`."""
    value = ceiling = 0.0
    k = past.size - 1
    while k >= 0 and t - past[k] < header[END]:
        own, highest = _ceiling(header, rows, t - past[k], until - past[k], 0.0)
        value += own
        ceiling += highest
        k -= 1
    return value, ceiling


@inline
def kernel_totals(
    header: Floats, rows: Floats, past: Floats, t: float
) -> tuple[float, float, float]:
    """As `baseline_totals`, for that sum."""
    value = rise = integral = 0.0
    k = past.size - 1
    while k >= 0 and t - past[k] < header[END]:
        own = _accumulated(header, rows, t - past[k])
        value += own[0]
        rise += own[1]
        integral += own[2]
        k -= 1
    last, n_over = _last_row(header), k + 1
    return value, rise + n_over * rows[last, _RISE], integral + n_over * rows[last, _INTEGRAL]
