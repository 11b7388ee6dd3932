"""The kernels of a process, on axes that suit their time scales and sizes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tick_inhib.core.data.events import EventData
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.plot.style import EXCITING, FAINT, INHIBITING, INK, plain, with_unit

_MOST_KERNELS = 8  # lines that can be told apart by colour
_WIDE = 30.0  # the ratio of time scales, or of heights, from which an axis is logarithmic


def _through_link(process: SignedHawkes, i: int, rate: float, values: Floats) -> Floats:
    """The change in node i's intensity, from `rate`, as its underlying one changes by `values`."""
    link, level = process.parameters.link, rate
    if softness := link.softness[i]:
        level += softness * np.log(-np.expm1(-max(rate / softness, 1e-300)))
    return link.intensities(i, level + values) - link.intensities(i, np.array([level]))


def rate_changes(process: SignedHawkes, rates: Floats) -> tuple[Floats, Floats]:
    """Some ages, and what each kernel then does to a receiver at its rate; shape (D, D, ages)."""
    parameters, decays = process.parameters, process.parameters.weight_decays
    ages = np.geomspace(0.01 / decays.max(), parameters.kernel.support / decays.min(), 60)
    changes = np.zeros((*decays.shape[:2], len(ages)), dtype=np.float32)
    for i, (weights, own) in enumerate(zip(parameters.weights, decays, strict=True)):
        acting = weights.any(axis=1)
        scaled = np.multiply.outer(own[acting], ages)
        shape = parameters.kernel.values(scaled.ravel()).reshape(scaled.shape)
        values = np.einsum("ju,jua->ja", (weights * own)[acting], shape)
        changes[i, acting] = _through_link(process, i, rates[i], values)
    return ages, changes.astype(float)


def kernel_importance(process: SignedHawkes, data: EventData) -> Floats:
    """About how much each kernel adds to the log-likelihood of `data`.

    So neither a weight that has run off towards minus infinity nor a faint, slow one comes first.
    """
    rates = np.maximum(data.counts, 0.5) / (data.duration or 1.0)
    ages, changes = rate_changes(process, rates)
    ratios = np.maximum(1 + changes / rates[:, None, None], 1e-300)
    gains = (
        (ratios * np.log(ratios) - ratios + 1) @ np.gradient(ages) * np.outer(rates, data.counts)
    )
    return (gains.clip(0, 10.0 * data.counts[:, None]) + 1e-300) * process.parameters.weights.any(
        axis=2
    )


def strongest(sizes: Floats, most: int) -> Integers:
    """The receiver and source of the largest edges, one row each, in falling order."""
    edges = np.argwhere(sizes)
    return edges[np.argsort(-np.abs(sizes[sizes != 0]), kind="stable")[:most]]


def draw_kernels(
    axes: Axes, process: SignedHawkes, data: EventData, sizes: Floats, kind: str
) -> None:
    """Draw the kernels with the largest `sizes`. `kind` names them in the title.

    Under a soft link the depth of a dip means little, so it is the change from the mean rate.
    """
    n_nodes, rates = process.n_nodes, np.maximum(data.counts, 0.5) / (data.duration or 1.0)
    pairs = strongest(sizes, _MOST_KERNELS).tolist()
    ages = _set_ages(axes, process, pairs)
    curves = [process.kernel_values(i, j, ages) for i, j in pairs]
    for n, (i, _) in enumerate(pairs):
        if process.parameters.link.softness[i]:
            curves[n] = _through_link(process, i, rates[i], curves[n])
    axes.axhline(0, color=FAINT, lw=0.6)
    for (i, j), values in zip(pairs, curves, strict=True):
        if n_nodes > 1:
            axes.plot(ages, values, label=plain(f"{process.labels[j]} → {process.labels[i]}"))
        else:
            axes.plot(ages, values, color=INK)
            axes.fill_between(ages, np.maximum(values, 0), color=EXCITING, alpha=0.25, lw=0)
            axes.fill_between(ages, np.minimum(values, 0), color=INHIBITING, alpha=0.25, lw=0)
    if pairs:
        heights = np.abs(curves).max(axis=1)
        if heights.max() > _WIDE * heights.min() > 0:
            linear = max(heights.min(), heights.max() / _WIDE**2)
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(linear)))
    if n_nodes > 1 and pairs:
        axes.legend(frameon=False, fontsize="x-small", ncols=2, columnspacing=1, handlelength=1)
    is_all = len(pairs) == np.count_nonzero(sizes)
    title = kind.capitalize() if is_all else f"The {len(pairs)} strongest {kind}"
    axes.set(
        title=title if pairs else f"No {kind}",
        xlabel=with_unit("time since an event", process.time_unit),
        ylabel=with_unit("change in intensity", process.time_unit, per=True),
    )


def _set_ages(axes: Axes, process: SignedHawkes, pairs: list[Any]) -> Floats:
    """The ages to draw at: spread in their logarithm, as the axis is, if the time scales differ."""
    if not pairs:
        return np.array([0.0, 1.0])
    where, parameters = tuple(np.array(pairs).T), process.parameters
    decays = parameters.weight_decays[where][parameters.weights[where] != 0]
    reach = process.kernel_supports()[where].max()
    if decays.max() <= _WIDE * decays.min():
        return reach * np.linspace(0, 1, 600) ** 2
    axes.set_xscale("log")
    return np.geomspace(0.2 / decays.max(), reach, 600)
