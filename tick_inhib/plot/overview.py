"""One figure that shows a fit: intensity with restart times, kernels, and a Q-Q plot."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tick_inhib.core.data import units
from tick_inhib.core.data.events import EventData
from tick_inhib.core.process import SignedHawkes, events_for
from tick_inhib.core.util.typing import EventsLike, Floats, Times
from tick_inhib.diagnostics.goodness import measure, rescale
from tick_inhib.plot.kernels import draw_kernels, kernel_importance
from tick_inhib.plot.quantiles import draw_quantiles
from tick_inhib.plot.style import EXCITING, FAINT, INHIBITING, INK, plain, with_unit

_EVENTS_SHOWN = 20  # so that each cooldown can be made out
_MOST_NODES = 3  # rows of intensities that fit on a screen
_FEW_NODES = 3  # of more, the kernels between nodes get a panel of their own


def plot_fit(
    process: SignedHawkes,
    events: EventsLike,
    *,
    start_times: Times | None = None,
    t_min: float | None = None,
    t_max: float | None = None,
    plot_nodes: Sequence[int] | None = None,
) -> Figure:
    """Draw the intensity over the underlying intensity, the kernels, and a Q-Q plot.

    Parameters
    ----------
    process : SignedHawkes
        The model.
    events : list of arrays, or a list of such realizations
        The intensity is drawn for the first realization with events; the Q-Q plot uses them all.
    start_times : float or array, optional
        When observation began; by default at 0, or at a first event that is far from 0.
    t_min, t_max : float, optional
        The stretch over which the intensity is drawn; by default some twenty events from the start.
    plot_nodes : list of int, optional
        Whose intensity is drawn; by default the three busiest nodes'.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Raises
    ------
    ValueError
        If the events are invalid or empty, or their nodes are not those of the process.
    """
    data = events_for(process, events, None, start_times)
    if not data.n_events:
        raise ValueError("there are no events to plot")
    unit = data.time_unit or process.time_unit
    t_min, t_max = units.beside(t_min, "t_min", unit), units.beside(t_max, "t_max", unit)
    if plot_nodes is None:
        plot_nodes = sorted(np.argsort(-data.counts, kind="stable")[:_MOST_NODES].tolist())
    heights = [3.0 if len(plot_nodes) == 1 else 1.9] * len(plot_nodes) + [3.4]
    own = np.eye(process.n_nodes, dtype=bool)
    panels = {"kernels" if process.n_nodes > 1 else "kernel": np.ones_like(own)}
    if process.n_nodes > _FEW_NODES:
        panels = {"self-kernels": own, "cross-kernels": ~own}
    figure = plt.figure(figsize=(8 + 2 * len(panels), sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), len(panels) + 1, height_ratios=heights)
    rows = [figure.add_subplot(grid[n, :]) for n in range(len(plot_nodes))]
    _draw_intensities(rows, process, data, plot_nodes, t_min, t_max)
    sizes = kernel_importance(process, data)
    for n, (kind, among) in enumerate(panels.items()):
        draw_kernels(figure.add_subplot(grid[-1, n]), process, data, sizes * among, kind)
    _draw_quantiles(figure.add_subplot(grid[-1, -1]), process, rescale(process, data).residuals)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_intensities(
    rows: list[Axes],
    process: SignedHawkes,
    data: EventData,
    nodes: Sequence[int],
    t_min: float | None,
    t_max: float | None,
) -> None:
    r = next(r for r, realization in enumerate(data.realizations) if any(map(len, realization)))
    events, start = data.realizations[r], float(data.starts[r])
    low = start if t_min is None else t_min
    if t_max is None:
        coming = [events[i][events[i] > low][_EVENTS_SHOWN:] for i in nodes]
        t_max = min(
            (float(times[0]) for times in coming if len(times)), default=float(data.ends[r])
        )
    past = [times[: np.searchsorted(times, t_max, side="right")] for times in events]
    inside = np.concatenate([times[times >= low] for times in past])
    t = np.unique(
        np.concatenate([np.linspace(low, t_max, 3000), inside, np.nextafter(inside, np.inf)])
    )
    underlying = process.underlying_intensity(past, t, start_times=start)
    restarts: Any = process.restart_times(past, start_times=start)
    origin = low if abs(low) > 1e3 * (t_max - low) else 0.0
    x = t - origin
    for axes, i in zip(rows, nodes, strict=True):
        axes.axhline(0, color=FAINT, lw=0.6)
        link = process.parameters.link
        if underlying[i].min() < 0 and not link.softness[i]:
            axes.plot(x, underlying[i], color=INHIBITING, lw=1, label="underlying intensity")
        axes.plot(x, link.intensities(i, underlying[i]), color=EXCITING, lw=1.6, label="intensity")
        own, ends = past[i] - origin, restarts[i][restarts[i] > past[i]] - origin
        axes.plot(own, np.zeros(len(own)), "|", color=INK, ms=11, mew=1.4, label="events")
        if len(ends):
            zeros = np.zeros(len(ends))
            axes.plot(ends, zeros, "o", color=INK, mfc="white", ms=4.5, label="restart times")
        name = f"node {plain(process.labels[i])}" if process.n_nodes > 1 else "intensity"
        axes.set(
            xlim=(low - origin, t_max - origin), ylabel=with_unit(name, process.time_unit, per=True)
        )
        axes.tick_params(labelbottom=axes is rows[-1])
    entries = {str(line.get_label()): line for axes in rows for line in axes.lines[1:]}
    rows[0].legend(
        entries.values(), entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False
    )
    rows[-1].set_xlabel(
        with_unit(f"time since {origin:.12g}" if origin else "time", process.time_unit)
    )


def _draw_quantiles(axes: Axes, process: SignedHawkes, residuals: list[Floats]) -> None:
    draw_quantiles(axes, np.concatenate(residuals))
    axes.legend(frameon=False, loc="upper left")
    axes.set(
        title=f"Q-Q plot (KS distance {measure(residuals).distances[-1]:.2g})",
        xlabel="exponential quantile",
        ylabel="residual" if process.n_nodes == 1 else "residual, all nodes",
    )
