"""The check that a reference has no daily cycle which its model lacks."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from tick_inhib.core.data import units
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.warnings import ConfoundingWarning

_PARTS, _MOST_DAYS = 8, 400  # a day is cut into this many parts, on at most this many latest days
#: The warning needs this p-value, and a busiest part of the day this many times the quietest.
_LEVEL, _LEAST_RATIO = 1e-4, 1.3


def check_daily_cycle(times: Floats, process: SignedHawkes) -> Iterator[Warning]:
    """Warn if the parts of the day differ alike on each day, by an analysis of variance.

    Bursts and trends fall on other parts each day, or on all, so they do not count.
    """
    day = 86_400 / (units.seconds_in(process.time_unit) or 1.0)
    days = (process.period_length or 0.0) / day
    n_days = min(round(float(times[-1] - times[0]) / day - 0.4), _MOST_DAYS)
    if n_days < 2 or (days >= 1 and abs(days - round(days)) < 1e-6):
        return
    edges = times[-1] + day * np.linspace(-n_days, 0, n_days * _PARTS + 1)
    counts = np.diff(times.searchsorted(edges)).reshape(n_days, _PARTS)
    roots = np.sqrt(counts + 0.375)
    roots -= roots.mean(axis=1, keepdims=True)
    shape, freedom = roots.mean(axis=0), (n_days - 1) * (_PARTS - 1)
    noise = max(np.sum((roots - shape) ** 2) / freedom, 0.01)
    pvalue = special.fdtrc(_PARTS - 1, freedom, n_days * shape.var(ddof=1) / noise)
    totals = counts.sum(axis=0)
    if pvalue < _LEVEL and totals.max() > _LEAST_RATIO * totals.min():
        yield ConfoundingWarning(
            "The reference has a daily cycle that the model lacks. It passes for excitation, and "
            "the monitor may then miss even a large change in the rate. FeedMonitor learns such a "
            "cycle; the command uses it when given --false-alarm-every."
        )
