"""tick's `TimeFunction`, read as a `Table`.

tick resamples the points that it is given at a step `dt`, and interpolates between the samples. The
table is made from those, so that it is the function which tick evaluates.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from tick.base import TimeFunction

from tick_inhib.core.kernels.table import Table
from tick_inhib.core.util.validation import as_floats

_PRECISION = 1e-9  # of a kernel's end, in cells


def baseline_table(function: TimeFunction) -> Table:
    after = float(as_floats(function.border_value, "a TimeFunction's border value"))
    if function.is_constant:
        return Table.constant(after)
    table = _sampled(function._time_function)  # noqa: SLF001 (a kernel shows only this object)
    ended = _cut_at(table, float(function.original_t[-1]))
    return replace(ended, after=after, cyclic=function.border_type == TimeFunction.Cyclic)


def kernel_table(function: Any) -> Table:
    """The table of the C++ object that a `HawkesKernelTimeFunc` holds."""
    if function.get_sampled_y() is None or not len(function.get_sampled_y()):
        if function.get_border_value():
            raise ValueError("a constant TimeFunction never fades; give it times and values")
        return Table.constant(0.0)
    table = _sampled(function)
    return _cut_at(table, _last_time(function, table))


def _sampled(function: Any) -> Table:
    samples, width = as_floats(function.get_sampled_y(), "a TimeFunction"), function.get_dt()
    lefts, slopes = samples[:-1], np.zeros(len(samples) - 1)
    if function.get_inter_mode() == TimeFunction.InterLinear:
        slopes = np.diff(samples) / width
    elif function.get_inter_mode() == TimeFunction.InterConstLeft:  # the next sample holds
        lefts = samples[1:]
    start = function.get_t0()
    return Table(start, width, start + width * len(lefts), lefts, slopes)


def _cut_at(table: Table, end: float) -> Table:
    """The last sample may lie beyond the last point, where the function ends."""
    n_cells = np.count_nonzero(table.segments.starts[1:-1] < end)
    return replace(table, end=end, lefts=table.lefts[:n_cells], slopes=table.slopes[:n_cells])


def _last_time(function: Any, table: Table) -> float:
    """Where in the last cell the function drops to 0, which the object does not tell."""

    def is_over(share: float) -> bool:
        elapsed = share * table.width
        expected = table.lefts[-1] + table.slopes[-1] * elapsed
        return bool(abs(function.value(first + elapsed)) < abs(expected) / 2)

    first, low, high = table.end - table.width, 0.0, 1.0
    # tick's own rounding blurs the last 1e-10 of a cell, so its very end is not asked about.
    while high - low > _PRECISION:
        middle = (low + high) / 2
        low, high = (low, middle) if is_over(middle) else (middle, high)
    return first + table.width * (low if low == 0.0 else high)
