"""The signed network, as a graph beside its matrix."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats
from tick_inhib.diagnostics import AutoNetwork, Network
from tick_inhib.plot.kernels import rate_changes, strongest
from tick_inhib.plot.style import EXCITING, FAINT, INHIBITING, INK, plain

_MOST_ARROWS = 60  # more hide each other
#: Up to so many nodes, all are drawn, with their effects on themselves. Among more, those would
#: swamp the effects between nodes, as they are usually far larger.
_FEW_NODES = 10
_MANY_NODES = 40  # among more, each arrow brings its own two nodes, so half as many are drawn
_MOST_CELLS = 60  # a side, beyond which a lone cell of the matrix is too small to see
_SATURATED = 0.98  # the quantile of many edges' sizes that gets the full colour


def plot_network(process: SignedHawkes | Network) -> Figure:
    """Draw who acts on whom, as a graph beside the matrix of the edges' sizes.

    Red arrows excite and blue bars inhibit, and their width shows the size: the kernel norm, or for
    an `AutoNetwork` the events added. Of over ten nodes, the effects on themselves are left out.

    Parameters
    ----------
    process : SignedHawkes or Network
        Every kernel of it that is not zero is an edge.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.
    """
    model = process.process if isinstance(process, Network) else process
    sizes, meaning = model.kernel_norms(), "kernel norm"
    if isinstance(process, AutoNetwork):
        sizes, meaning = process.sizes.copy(), "events added for each event of the source"
    if model.n_nodes > _FEW_NODES:
        np.fill_diagonal(sizes, 0.0)
    ranks = sizes
    if np.count_nonzero(sizes) > _MOST_ARROWS // 2 and not isinstance(process, AutoNetwork):
        # A weight that has run off towards minus infinity can still only silence its receiver.
        ages, changes = rate_changes(model, model.parameters.resting_rates.mean(axis=1))
        ranks = (np.abs(changes) @ np.gradient(ages) + 1e-300) * (sizes != 0)
    labels = [plain(label[:16]) for label in model.labels]
    figure, (graph, matrix) = plt.subplots(1, 2, figsize=(12, 5.6), layout="constrained")
    present = np.abs(sizes[sizes != 0])
    largest = np.quantile(present, _SATURATED, method="higher") if len(present) else 1.0
    _draw_graph(graph, sizes / largest, ranks, labels)
    image = _draw_matrix(matrix, sizes, largest, labels)
    beyond = "both" if (present > largest).any() else "neither"
    label = f"{meaning}\ninhibits < 0 < excites"
    figure.colorbar(image, ax=matrix, shrink=0.8, label=label, extend=beyond)
    return figure


def _draw_matrix(axes: Axes, sizes: Floats, largest: float, labels: list[str]) -> Any:
    colours = LinearSegmentedColormap.from_list("signed", [INHIBITING, "white", EXCITING])
    scale: Any = {
        "cmap": colours.with_extremes(bad="#e4e4e4"),
        "norm": Normalize(-largest, largest),
    }
    n_nodes = len(labels)
    left_out = np.eye(n_nodes, dtype=bool) & (n_nodes > _FEW_NODES)
    image = axes.imshow(np.ma.array(sizes, mask=left_out), interpolation="nearest", **scale)
    if n_nodes > _MOST_CELLS:
        rows, columns = strongest(sizes, 4 * n_nodes)[::-1].T
        axes.scatter(columns, rows, 12, sizes[rows, columns], marker="s", linewidths=0, **scale)
    shown = slice(None, None, n_nodes // 36 + 1)
    upright = max(map(len, labels)) > 3 or n_nodes > 20
    size = "x-small" if n_nodes > 20 else "medium"
    axes.set_xticks(range(n_nodes)[shown], labels[shown], rotation=90 * upright, fontsize=size)
    axes.set_yticks(range(n_nodes)[shown], labels[shown], fontsize=size)
    axes.set(xlabel="from", ylabel="to")
    return image


def _draw_graph(axes: Axes, sizes: Floats, ranks: Floats, labels: list[str]) -> None:
    most = _MOST_ARROWS if len(labels) <= _MANY_NODES else _MOST_ARROWS // 2
    edges = strongest(ranks, most).tolist()
    linked = {node for edge in edges for node in edge}
    nodes = range(len(labels)) if len(labels) <= _FEW_NODES else sorted(linked)
    radius, discs = min(0.09, 1.5 / max(len(nodes), 1)), {}
    for n, node in enumerate(nodes):
        angle, colour = np.pi / 2 - 2 * np.pi * n / len(nodes), INK if node in linked else FAINT
        place = np.array([np.cos(angle), np.sin(angle)])
        discs[node] = Circle(tuple(place), radius, fc="white", ec=colour, zorder=3)
        axes.add_patch(discs[node])
        _label(axes, labels[node], angle, len(nodes), colour)
    for i, j in reversed(edges):
        colour = EXCITING if sizes[i, j] > 0 else INHIBITING
        width, start, end = 0.6 + 2.2 * min(abs(sizes[i, j]), 1.0), discs[j].center, discs[i].center
        if i == j:
            centre = tuple(np.array(end) * (1 + 1.4 * radius))
            axes.add_patch(Circle(centre, radius, fill=False, ec=colour, lw=width))
            continue
        head = "-|>" if sizes[i, j] > 0 else "|-|,widthA=0,widthB=0.35"
        ends: Any = {"patchA": discs[j], "patchB": discs[i], "shrinkB": 3}
        arrow = FancyArrowPatch(start, end, arrowstyle=head, **ends)
        bend = 0.15
        if math.dist(start, end) < 0.7:  # it would run along the circle, behind other nodes
            bend = 0.5 if start[0] * end[1] < start[1] * end[0] else -0.8
        arrow.set(connectionstyle=f"arc3,rad={bend}", mutation_scale=12, color=colour, lw=width)
        axes.add_patch(arrow)
    total, between = int(np.count_nonzero(sizes)), " between nodes" * (len(labels) > _FEW_NODES)
    title = f"{total} edge{'s' * (total != 1)}{between}"
    title = (
        title if len(edges) == total else f"The {len(edges)} strongest of {total:,} edges{between}"
    )
    # The layout cannot make room for a title above axes of fixed aspect, so it goes inside them.
    axes.set_title(title, y=0.94)
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.4, 1.6), aspect="equal")
    axes.axis("off")


def _label(axes: Axes, label: str, angle: float, n_nodes: int, colour: str) -> None:
    place, style = np.array([np.cos(angle), np.sin(angle)]), {"color": colour, "zorder": 4}
    options: Any = {"ha": "center", "va": "center", "fontsize": "small", **style}
    if n_nodes > _FEW_NODES:  # along the radius, so that neighbours never overlap
        left = place[0] < -1e-9
        options |= {"ha": "right" if left else "left", "rotation_mode": "anchor"}
        options["rotation"], place = np.degrees(angle) + 180 * left, 1.11 * place
    elif len(label) > 2:
        place = 1.33 * place
    axes.text(place[0], place[1], label, **options)
