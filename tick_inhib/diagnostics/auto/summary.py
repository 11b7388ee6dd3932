"""An automatic fit in words and a table: what it chose, and who acts on whom."""

import numpy as np

from tick_inhib.core.auto.result import AutoFit
from tick_inhib.core.util.typing import Document
from tick_inhib.core.util.warnings import ConfoundingWarning
from tick_inhib.diagnostics import verdicts, wording
from tick_inhib.diagnostics.auto.network import AutoNetwork, TimedEdge
from tick_inhib.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from tick_inhib.diagnostics.summary import Summary, describe_events

_MOST_ROWS = 20
_FEW_NODES = 4  # up to which each effect gets a sentence, and a node's own a row
_NEARLY_CLIPPED, _NEARLY_EXPONENTIAL = 0.1, 2.0  # softness, in mean rates
_CLEAR_CHANGE = 0.2  # of the intensity by a node's own kernel, in mean rates


def choices(fit: AutoFit) -> Document:
    """What the fit chose, as JSON values."""
    process, softness = fit.process, np.zeros(fit.data.n_nodes)
    softness[[r.node for r in fit.receivers]] = [r.softness for r in fit.receivers]
    form = "periodic" if process.period_length else "stepwise" if process.step_times else "constant"
    return {
        "time_scales": (1 / process.decays[::-1]).tolist(),
        "softness": softness.tolist(),
        "floor": fit.floor,
        "baseline": form,
        "n_sources": fit.n_sources,
        "n_kernels": sum(int(r.kernels.values[:-1].any(axis=1).sum()) for r in fit.receivers),
        "n_following_all": sum(bool(r.kernels.values[-1].any()) for r in fit.receivers),
        "n_parameters": fit.n_parameters,
    }


def summarise(
    fit: AutoFit, network: AutoNetwork, goodness: GoodnessOfFit | None = None, notes: bool = True
) -> Summary:
    """As `diagnostics.summarise`, with the edges of `network` as the table."""
    process, data = fit.process, fit.data
    goodness = goodness or goodness_of_fit(process, data, in_sample=True)
    opening = [f"{describe_events(data)}, fitted automatically.", *_chosen(fit)]
    opening += _findings(fit, network)
    doubts = [warning for warning in fit.warnings if isinstance(warning, ConfoundingWarning)]
    opening += [f"Warning: {warning}" for warning in doubts]
    closing = [
        f"Log-likelihood {goodness.log_likelihood:.2f} "
        f"(Poisson: {fit.poisson_log_likelihood:.2f}).",
        *verdicts.goodness(goodness, process),
        *(f"Warning: {warning}" for warning in fit.warnings if notes and warning not in doubts),
    ]
    edges = [e for e in network.edges if e.source != e.target or data.n_nodes <= _FEW_NODES]
    if edges:
        closing.insert(0, "Size is the events that the target gains for each event of the source.")
    return Summary(opening, _table(edges, network), closing)


def _chosen(fit: AutoFit) -> list[str]:
    chosen, process, n_nodes = choices(fit), fit.process, fit.data.n_nodes
    scales = [wording.duration(scale, process.time_unit) for scale in chosen["time_scales"]]
    softness = float(np.median([receiver.softness for receiver in fit.receivers]))
    kind = "between a clip and an exponential"
    if not _NEARLY_CLIPPED < softness < _NEARLY_EXPONENTIAL:
        kind = "nearly a clip" if softness <= _NEARLY_CLIPPED else "nearly exponential"
    baseline = "constant"
    if process.period_length:
        baseline = f"a cycle of period {wording.duration(process.period_length, process.time_unit)}"
    elif process.step_times:
        baseline = f"{len(process.step_times) + 1} steps, of which the last holds from then on"
    shrinkage = f"Shrinkage: {chosen['n_kernels']:,} of {n_nodes**2:,} kernels are kept"
    if chosen["n_following_all"]:
        shrinkage += f", and {chosen['n_following_all']:,} node(s) follow the others as a whole"
    lines = [
        f"Time scales: {len(scales)}, from {scales[0]} to {scales[-1]}. Baseline: {baseline}.",
        f"Link: {kind} ({'median ' * (n_nodes > 1)}softness {softness:.2g} mean rates), with a "
        f"floor of {100 * fit.floor:.2g}% of the mean rate.",
        f"{shrinkage}; {fit.n_parameters:,.0f} effective parameter(s).",
    ]
    if chosen["n_sources"] < n_nodes:
        lines.append(f"Each node was fitted on its {chosen['n_sources']} likeliest sources.")
    return lines


def _findings(fit: AutoFit, network: AutoNetwork) -> list[str]:
    process, n_nodes = network.process, fit.data.n_nodes
    lines = []
    if network.shared_drive is not None:
        scale = wording.duration(network.shared_drive, process.time_unit)
        lines.append(
            f"The nodes share a drive with a time scale of about {scale}, or act on each other "
            "alike in both directions. The fit uses that to predict, but the edges between "
            "nodes are only those that it cannot explain. A node's effect on itself includes it."
        )
    if n_nodes <= _FEW_NODES:
        return lines + verdicts.effects(process, fit.data, network.pvalues, network.mask)
    between = network.sizes[network.mask & ~np.eye(n_nodes, dtype=bool)]
    return [
        *lines,
        _own_effects(fit, network),
        f"Edges between nodes, at a false discovery rate of {100 * network.fdr:g}%: "
        f"{np.sum(between > 0):,} excite and {np.sum(between < 0):,} inhibit.",
    ]


def _own_effects(fit: AutoFit, network: AutoNetwork) -> str:
    lags = np.geomspace(0.1 / fit.process.decays[-1], 1 / fit.process.decays[0], 200)
    nodes, rates = np.flatnonzero(network.mask.diagonal()), fit.data.counts / fit.data.duration
    shapes = [network.process.kernel_values(i, i, lags) / rates[i] for i in nodes.tolist()]
    refractory = sum(bool(shape[0] < -_CLEAR_CHANGE) for shape in shapes)
    exciting = sum(bool(shape.max() > _CLEAR_CHANGE) for shape in shapes)
    if not len(nodes):
        return "No node clearly acts on itself."
    return (
        f"{len(nodes):,} node(s) act on themselves: refractoriness in {refractory:,}, and "
        f"excitation at some lag in {exciting:,}."
    )


def _table(edges: list[TimedEdge], network: AutoNetwork) -> list[list[str]]:
    labels, unit = network.process.labels, network.process.time_unit
    rows = [["edge", "sign", "size", "peak", "time scale", "norm", "95% interval", "p-value"]]
    for edge in edges[:_MOST_ROWS]:
        low, high = (edge.weight + side * edge.weight_error for side in (-1.96, 1.96))
        name = f"{labels[edge.source]} -> {labels[edge.target]}" if len(labels) > 1 else "itself"
        times = edge.peak_time, edge.time_scale
        rows.append(
            [
                name,
                "excites" if edge.sign > 0 else "inhibits",
                wording.number(edge.size, 2),
                *(wording.duration(t, unit, 2) if unit and t else f"{t:.2g}" for t in times),
                wording.number(edge.weight, 2),
                f"{wording.number(low, 2)} to {wording.number(high, 2)}",
                "< 1e-10" if edge.pvalue < 1e-10 else f"{edge.pvalue:.1g}",
            ]
        )
    if len(edges) > _MOST_ROWS:
        rows.append([f"({len(edges) - _MOST_ROWS:,} smaller)"] + [""] * (len(rows[0]) - 1))
    return rows if edges else []
