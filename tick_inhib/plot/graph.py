"""The signed network, as a graph beside its matrix."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats
from tick_inhib.diagnostics.network import Network
from tick_inhib.plot.style import EXCITING, INHIBITING, INK, plain

_MOST_ARROWS = 150  # more hide each other


def plot_network(process: SignedHawkes | Network) -> Figure:
    """Draw who acts on whom, as a graph beside the matrix of kernel norms.

    Red arrows excite and blue bars inhibit. Their width shows the size of the norm.

    Parameters
    ----------
    process : SignedHawkes or Network
        Every kernel of it that is not zero is an edge.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.
    """
    process = process.process if isinstance(process, Network) else process
    norms, labels = process.kernel_norms(), [plain(label[:16]) for label in process.labels]
    figure, (graph, matrix) = plt.subplots(1, 2, figsize=(11, 5.2), layout="compressed")
    largest = np.abs(norms).max() or 1.0
    _draw_graph(graph, norms / largest, labels)
    colours = LinearSegmentedColormap.from_list("signed", [INHIBITING, "white", EXCITING])
    image = matrix.imshow(norms, cmap=colours, vmin=-largest, vmax=largest)
    shown = slice(None, None, len(labels) // 30 + 1)
    matrix.set_xticks(
        range(len(labels))[shown], labels[shown], rotation=90 * (max(map(len, labels)) > 3)
    )
    matrix.set_yticks(range(len(labels))[shown], labels[shown])
    matrix.set(xlabel="from", ylabel="to")
    figure.colorbar(image, ax=matrix, shrink=0.8, label="kernel area: inhibits < 0 < excites")
    return figure


def _draw_graph(axes: Axes, sizes: Floats, labels: list[str]) -> None:
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(labels)) / len(labels)
    places, radius = np.column_stack([np.cos(angles), np.sin(angles)]), min(0.09, 1.5 / len(labels))
    discs = [Circle(tuple(place), radius, fc="white", ec=INK, zorder=3) for place in places]
    for disc, place, label in zip(discs, places, labels, strict=True):
        axes.add_patch(disc)
        outside = len(label) > 2 or len(labels) > 20
        x, y = place * (1.36 if outside else 1.0)
        axes.text(x, y, label, ha="center", va="center", fontsize="small", zorder=4)
    count = min(np.count_nonzero(sizes), _MOST_ARROWS)
    for flat in np.argsort(-np.abs(sizes), axis=None, kind="stable")[:count]:
        i, j = divmod(int(flat), len(labels))
        colour, width = EXCITING if sizes[i, j] > 0 else INHIBITING, 0.5 + 2.5 * abs(sizes[i, j])
        if i == j:
            centre = tuple(places[i] * (1 + 1.4 * radius))
            axes.add_patch(Circle(centre, radius, fill=False, ec=colour, lw=width))
            continue
        head = "-|>" if sizes[i, j] > 0 else "|-|,widthA=0,widthB=0.35"
        ends: Any = {"patchA": discs[j], "patchB": discs[i], "shrinkB": 4}
        arrow = FancyArrowPatch(tuple(places[j]), tuple(places[i]), arrowstyle=head, **ends)
        arrow.set(connectionstyle="arc3,rad=0.15", mutation_scale=14, color=colour, lw=width)
        axes.add_patch(arrow)
    title = f"{count} edges" if count == np.count_nonzero(sizes) else f"The {count} strongest edges"
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect="equal", title=title)
    axes.axis("off")
