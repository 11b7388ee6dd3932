"""A fit in words and a table, for a terminal and for a notebook."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np

from tick_inhib.core.data.copies import find_copies
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting import Fit
from tick_inhib.core.fitting.checks.convergence import without_maximum
from tick_inhib.core.fitting.result import Method
from tick_inhib.core.fitting.step_bias import fair_gain
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.text import printable
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.core.util.warnings import TRY_AUTO, ConfoundingWarning
from tick_inhib.diagnostics import verdicts, wording
from tick_inhib.diagnostics.baselines import check_baseline
from tick_inhib.diagnostics.bootstrap import interaction_gain
from tick_inhib.diagnostics.edges import DECAYS_TRIED, edge_pvalues, with_shared_drive
from tick_inhib.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from tick_inhib.diagnostics.uncertainty import Uncertainty, estimate_uncertainty, named_parameters

_MOST_ROWS = 25  # of each kind of parameter
_NOTICEABLE = 0.5  # standard errors of bias, at which a 95% interval would miss 8% of the time


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints in a terminal and renders in a notebook.

    Attributes
    ----------
    opening, closing : lists of str
        The sentences before and after the table.
    table : list of lists of str
        Its rows, of which the first is the header.
    """

    opening: list[str]
    table: list[list[str]]
    closing: list[str]

    def __str__(self) -> str:
        cells = [list(map(printable, row)) for row in self.table]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = [
            "  " + "  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for name, *rest in cells
        ]
        opening, closing = (
            [textwrap.fill(printable(line), 100, subsequent_indent="  ") for line in lines]
            for lines in (self.opening, self.closing)
        )
        return "\n\n".join("\n".join(part) for part in (opening, rows, closing) if part)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        def text(value: str) -> str:  # a notebook would typeset what lies between dollar signs
            return html.escape(printable(value)).replace("$", "<span>$</span>")

        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in row) + "</tr>"
            for n, row in enumerate(self.table)
            for tag in ["td" if n else "th"]
        )
        opening, closing = ("<br>".join(map(text, lines)) for lines in (self.opening, self.closing))
        return f"<div><p>{opening}</p><table>{rows}</table><p>{closing}</p></div>"


def describe_events(data: EventData) -> str:
    nodes = f" of {data.n_nodes} nodes" if data.n_nodes > 1 else ""
    trials = f" in {len(data.realizations)} realizations" if len(data.realizations) > 1 else ""
    span = wording.duration(data.duration, data.time_unit)
    given = " (the first event of each is given)" if trials else " (the first is given)"
    return f"{data.n_events:,} events{nodes} over {span}{trials}{given * data.conditioned}"


def summarise(
    fit: Fit,
    goodness: GoodnessOfFit | None = None,
    spread: Uncertainty | None = None,
    notes: bool = True,
    on_baseline: list[Warning] | None = None,
) -> Summary:
    """Describe a fit in words and a table. A learner's `summary` calls this.

    Parameters
    ----------
    fit : Fit
        The result of `core.fitting.fit`.
    goodness : GoodnessOfFit, optional
        The test to report; by default the in-sample one is computed.
    spread : Uncertainty, optional
        The standard errors; by default they are computed if the fit has any.
    notes : bool, default True
        Whether to show every warning. Those that put the effects in doubt are always shown.
    on_baseline : list of warnings, optional
        What `check_baseline` has found; by default it is run.

    Returns
    -------
    Summary
        The effects, the parameters, the test of fit and the warnings.
    """
    process, data = fit.process, fit.data
    goodness = goodness or goodness_of_fit(process, data, in_sample=True)
    clear = np.ones((data.n_nodes, data.n_nodes), dtype=bool)
    pvalues, doubts, warned = np.zeros(clear.shape), [], fit.warnings
    if fit.method is Method.EXACT:
        spread = spread or estimate_uncertainty(fit)
        # Allow for the number of kernels looked at, and for the search over decays.
        level = verdicts.LEVEL / clear.size / (DECAYS_TRIED if fit.settings.estimates_decays else 1)
        pvalues = np.where(without_maximum(fit), 1.0, edge_pvalues(fit, spread, level))
        clear = pvalues <= level
        warned = with_shared_drive(fit, spread)
        if np.isinf(spread.errors["adjacency"][process.adjacency != 0]).any():
            doubts = ["Some weights have no finite interval, so effects may be missing here."]
        if data.n_nodes == 1:  # a gain this far beyond chance is clear whatever its errors say
            n_fitted = fit.n_parameters - process.baseline.size + 1
            clear |= fair_gain(fit, interaction_gain(fit) / 2, [0]) > 5 + 2 * n_fitted
        if (np.abs(spread.corrections) > spread.errors["adjacency"] * _NOTICEABLE).any():
            doubts.append(
                "A rate for each step biases the weights, mostly towards inhibition; fewer steps "
                "do so less. The intervals allow for that."
            )
    # Shared spikes distort all four kernels of their two nodes, so none is put into words.
    for i, j, *_ in find_copies(data):
        if clear[i, j] or clear[j, i]:
            clear[np.ix_([i, j], [i, j])] = False
    on_baseline = check_baseline(fit) if on_baseline is None else on_baseline
    closing = [
        f"Log-likelihood {fit.log_likelihood:.2f} (Poisson: {fit.poisson_log_likelihood:.2f}), "
        f"AIC {fit.aic:.2f}, BIC {fit.bic:.2f}.",
        *verdicts.goodness(goodness, process, wrong_baseline=bool(on_baseline)),
    ]
    if verdicts.is_rejected(goodness):
        closing.append(TRY_AUTO)
    if process.time_unit:
        closing.insert(0, f"Baselines and decays are per {process.time_unit}.")
    opening = [f"{describe_events(data)}, fitted by {fit.method.value}."]
    opening += verdicts.effects(process, data, pvalues, clear)
    for warning in (*on_baseline, *warned):
        if notes or isinstance(warning, ConfoundingWarning):
            part = opening if isinstance(warning, ConfoundingWarning) else closing
            part.append(f"Warning: {warning}")
    return Summary(opening + doubts, _parameter_table(process, spread), closing)


def _parameter_table(process: SignedHawkes, spread: Uncertainty | None) -> list[list[str]]:
    table = [["parameter", "estimate", *(["std. error", "95% interval"] if spread else [])]]
    intervals = spread.intervals(0.95) if spread else {}
    for name, values in named_parameters(process).items():
        shown = _rows_shown(values, spread.errors[name] if spread else None)
        for flat in shown:
            index = np.unravel_index(flat, values.shape)
            digits = 3 if name == "adjacency" else 5
            row = [_label(process, name, index), wording.number(float(values[index]), digits)]
            if spread and spread.errors[name][index] == 0:
                row += ["fixed", ""]
            elif spread:
                low, high = (wording.number(side, 3) for side in intervals[name][index])
                row += [wording.number(float(spread.errors[name][index]), 2), f"{low} to {high}"]
            table.append(row)
        if values.size > len(shown):
            table.append([f"({values.size - len(shown)} others)"] + [""] * (len(table[0]) - 1))
    return table


def _rows_shown(values: Floats, errors: Floats | None) -> Integers:
    """All of a few values. Of many, the best determined, or without errors the largest."""
    if values.size <= _MOST_ROWS:
        return np.arange(values.size)
    sizes = np.abs(values)
    if errors is not None and errors.any():
        sizes = sizes / np.where(errors > 0, errors, np.inf)
    return np.sort(np.argsort(-sizes, axis=None, kind="stable")[: _MOST_ROWS // 2])


def _label(process: SignedHawkes, name: str, index: tuple) -> str:
    names = process.labels if process.n_nodes > 1 else None
    if name == "baseline":
        parts = [names and names[index[0]], len(index) > 1 and f"piece {index[1]}"]
    elif len(index) >= 2:
        edge = names and f"{names[index[1]]} -> {names[index[0]]}"
        parts = [edge, len(index) > 2 and f"term {index[2]}"]
    elif index and process.parameters.kernel.term_shape:
        parts = [f"term {index[0]}"]
    else:
        parts = [index and names and f"-> {names[index[0]]}"]
    return " ".join([name.removesuffix("s"), *(part for part in parts if isinstance(part, str))])
