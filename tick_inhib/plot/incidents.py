"""A feed's counts against what was expected, with its incidents."""

import datetime
import zoneinfo
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tick_inhib.core.util.typing import Floats
from tick_inhib.plot.style import EXCITING, FAINT, INHIBITING, INK, plain

_DAY = 86_400.0
_STEPS = {60: "a minute", 300: "in 5 minutes", 900: "in 15 minutes", 3600: "an hour"}
_STEPS |= {10_800: "in 3 hours", 86_400: "a day", 604_800: "a week"}
_MOST_POINTS = 600
_KINDS = {-1: ("fewer events", INHIBITING), 1: ("more events", EXCITING), 0: ("timing", "#d99a1c")}
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
#: An incident's start, end, direction and message.
Shaded = tuple[float, float, int, str]


def plot_incidents(
    edges: Floats,
    observed: Floats,
    expected: Floats,
    incidents: Sequence[Shaded] = (),
    timezone: str | datetime.tzinfo = "UTC",
) -> Figure:
    """Draw a feed's counts against those expected, with a band, and shade its incidents.

    A second panel shows the largest incident from close by.

    Parameters
    ----------
    edges : array
        The edges of equal bins, in Unix seconds.
    observed, expected : array
        The events in each bin; NaN where they are not known.
    incidents : list of (float, float, int, str)
        Each one's start, end, direction and message. The direction is -1 for fewer events, 1 for
        more, and 0 for odd timing.
    timezone : str or tzinfo, default "UTC"
        Of the dates on the axis.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.
    """
    zone = zoneinfo.ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    counts = np.array([observed, expected], float)
    figure, rows = plt.subplots(
        1 + bool(incidents),
        squeeze=False,
        figsize=(11, 7 if incidents else 4),
        layout="constrained",
    )
    whole = _draw(rows[0, 0], edges, counts, incidents, (edges[0], edges[-1]), zone)
    shown = sorted({direction for _, _, direction, _ in incidents})
    shades = [Patch(color=_KINDS[d][1], alpha=0.3, lw=0, label=_KINDS[d][0]) for d in shown]
    handles = [*whole.get_legend_handles_labels()[0], *shades]
    figure.legend(handles=handles, loc="outside upper right", ncols=6, frameon=False)
    whole.set_title(f"{len(incidents):,} incident{'s' * (len(incidents) != 1)}", loc="left")
    if incidents:
        start, end, _, message = max(incidents, key=lambda one: _size(edges, counts, *one[:2]))
        margin = max(2 * (end - start), 20 * (edges[1] - edges[0]))
        span = max(start - margin, edges[0]), min(end + margin, edges[-1])
        close = _draw(rows[1, 0], edges, counts, incidents, span, zone)
        close.set_title(f"The largest opened as: {plain(message)[:120]}", loc="left", size="medium")
    rows[-1, 0].set_xlabel(f"time ({plain(str(timezone))})")
    return figure


def _size(edges: Floats, counts: Floats, start: float, end: float) -> float:
    """How far an incident's events were from those expected, in Poisson standard deviations."""
    inside = (edges[1:] > start) & (edges[:-1] < end) & np.isfinite(counts).all(axis=0)
    return float(np.ptp(np.sqrt(counts[:, inside].sum(axis=1))))


def _draw(
    axes: Axes,
    edges: Floats,
    counts: Floats,
    incidents: Sequence[Shaded],
    span: tuple[float, float],
    zone: datetime.tzinfo,
) -> Axes:
    step, (observed, expected) = _coarsened(edges, counts, span[1] - span[0])
    middles = edges[0] + step * (np.arange(len(observed)) + 0.5)
    # An incident is judged over its own length, which these bins may dilute. So it gets no band.
    usual = np.ones(len(middles), bool)
    for start, end, _ in _merged(incidents):
        usual &= (middles + step / 2 <= start) | (middles - step / 2 > end)
    # The band is two standard deviations wide on each side, by the feed's own median error.
    busy = usual & (expected >= 1) & np.isfinite(observed)
    errors = (observed[busy] - expected[busy]) ** 2 / expected[busy]
    reach = 2 * np.sqrt(expected * (np.median(errors) / _MEDIAN_SQUARE if busy.any() else 1.0))
    seen = (middles >= span[0] - step) & (middles <= span[1] + step)
    days, low, high = middles[seen] / _DAY, np.maximum(expected - reach, 0), expected + reach
    axes.plot(days, observed[seen], color=INK, lw=0.9, label="observed", zorder=3)
    axes.plot(days, expected[seen], color="#2f8f5b", lw=0.9, label="expected")
    for start, end, direction in _merged(incidents):
        if end >= span[0] and start <= span[1]:
            axes.axvspan(start / _DAY, end / _DAY, color=_KINDS[direction][1], alpha=0.25, lw=0.8)
    axes.fill_between(
        days, low[seen], high[seen], usual[seen], color=FAINT, alpha=0.35, lw=0, label="usual range"
    )
    locator = dates.AutoDateLocator(zone)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, zone))
    unit = _STEPS.get(round(step), f"in {step:g} s")
    axes.set(xlim=(span[0] / _DAY, span[1] / _DAY), ylabel=f"events {unit}")
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _merged(incidents: Sequence[Shaded]) -> list[tuple[float, float, int]]:
    """Incidents of one direction that overlap become one, as their shades would add up."""
    spans: list[tuple[float, float, int]] = []
    for start, end, direction, _ in sorted(incidents, key=lambda one: (one[2], one[0])):
        if spans and spans[-1][2] == direction and start < spans[-1][1]:
            first, last, _ = spans.pop()
            spans.append((first, max(last, end), direction))
        else:
            spans.append((start, end, direction))
    return spans


def _coarsened(edges: Floats, counts: Floats, span: float) -> tuple[float, Floats]:
    """A round width at which `span` has few enough points and bins enough events, and the sums."""
    width, mean = float(edges[1] - edges[0]), np.nansum(counts[0]) / counts.shape[1]
    steps = [float(step) for step in _STEPS if step % width == 0 and span / step >= 20] or [width]
    fits = (s for s in steps if span / s <= _MOST_POINTS and mean * s / width >= 10)
    step = next(fits, steps[-1])
    group = round(step / width)
    whole = counts[:, : counts.shape[1] // group * group]
    return step, whole.reshape(2, -1, group).sum(axis=2)
