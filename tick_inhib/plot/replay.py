"""A monitor's run over a feed: the rate, the statistics and the alarms."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from tick_inhib.core.util.typing import Floats
from tick_inhib.plot.style import EXCITING, FAINT, INHIBITING, INK, plain, with_unit

_MOST_LABELS = 6  # of alarms, as more would overlap


def plot_replay(
    times: Floats,
    counts: Floats,
    levels: Floats,
    pvalues: Floats,
    alarms: Sequence[tuple[float, float, str]],
    unit: str | None = None,
    since: str = "",
) -> Figure:
    """Draw a monitor's run over a feed: the rate, the drift level and the alarms.

    Parameters
    ----------
    times : array
        When each reading was taken.
    counts : array
        The number of events so far, at each reading.
    levels : array
        The drift level at each reading; NaN while the monitor was learning.
    pvalues : array
        The rolling Kolmogorov-Smirnov p-value at each reading; NaN where none was taken.
    alarms : list of (float, float, str)
        Each alarm's time, change time and message.
    unit : str, optional
        The unit of time, for the labels.
    since : str, default ""
        Words to put after "time" on its axis, such as " since 2024-01-01".

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.
    """
    tested = np.isfinite(pvalues)
    figure, rows = plt.subplots(
        3 if tested.any() else 2, figsize=(10, 6.5), sharex=True, layout="constrained"
    )
    times = np.maximum.accumulate(times)
    reach = min(max(len(times) // 60, round(20 * len(times) / counts[-1]), 1), len(times) - 1)
    spans = times[reach:] - times[:-reach]
    rates = (counts[reach:] - counts[:-reach]) / np.where(spans > 0, spans, np.nan)
    rows[0].plot((times[reach:] + times[:-reach]) / 2, rates, color=INK, lw=1)
    rows[0].set(ylabel=with_unit("rate", unit, per=True))
    if np.any(spans > 0) and np.nanmax(rates) > 50 * np.nanmin(rates):
        rows[0].set_yscale("log")
    else:
        rows[0].set_ylim(bottom=0)
    rows[1].plot(times, levels, color=INHIBITING, lw=1)
    rows[1].axhline(1, color=EXCITING, lw=0.8, ls="--", label="threshold")
    if np.isnan(levels).any():
        rows[1].fill_between(
            times, 0, 1, np.isnan(levels).tolist(), color=FAINT, alpha=0.2, lw=0, label="learning"
        )
    rows[1].set(ylabel="drift level", ylim=(0, 1.25))
    rows[1].legend(loc="upper left", ncols=2, frameon=False, fontsize="small")
    if tested.any():
        shown = np.flatnonzero(tested | np.isnan(levels))
        rows[2].semilogy(times[shown], np.maximum(pvalues[shown], 1e-12), color=INK, lw=1)
        rows[2].set(ylabel="rolling\nKolmogorov-Smirnov p")
    labelled: list[float] = []
    for time, change_time, message in alarms:
        for axes in rows:
            axes.axvline(time, color=EXCITING, lw=0.8, alpha=1.0 if len(alarms) < 30 else 0.25)
        if len(labelled) < _MOST_LABELS and all(
            abs(time - t) > 0.16 * np.ptp(times) for t in labelled
        ):
            labelled.append(time)
            rows[0].axvspan(change_time, time, color=EXCITING, alpha=0.15, lw=0)
            place = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
            rows[0].annotate(
                plain(message), (time, 1.02), color=EXCITING, fontsize="small", **place
            )
    for axes in rows:
        axes.spines[["top", "right"]].set_visible(False)
    rows[-1].set_xlabel(with_unit(f"time{plain(since)}", unit))
    return figure
