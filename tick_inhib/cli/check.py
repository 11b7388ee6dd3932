"""`tick-inhib check`."""

from typing import Any

import click

from tick_inhib.cli import console, options


@click.command()
@click.argument("file")
@options.model_option
@options.reading_options
@options.condition_option
@options.plot_option
@options.json_option
def check(
    file: str, model: str, condition_on_first: bool, plot: str | None, as_json: bool, **reading: Any
) -> None:
    """Test whether a saved model describes the events in FILE."""
    options.refuse_overwriting([file, model], [plot])
    from tick_inhib.core.data import windows
    from tick_inhib.core.process import SignedHawkes
    from tick_inhib.diagnostics import Summary, goodness_of_fit, verdicts
    from tick_inhib.diagnostics.summary import describe_events
    from tick_inhib.io.matching import match_steps, read_for

    console.explain_compiling()
    process, data = read_for(SignedHawkes.load(model), file, reading)
    process = match_steps(process, model, data)
    observed = windows.condition_on_first(data) if condition_on_first else data
    result = goodness_of_fit(process, observed)
    if as_json:
        impossible = [
            {"realization": realization, "node": process.labels[node], "time": data.spell(time)}
            for realization, node, time in result.impossible
        ]
        totals = {"n_events": data.n_events, "log_likelihood": result.log_likelihood}
        totals["log_likelihood_of_possible"] = result.log_likelihood_of_possible
        console.print_json({**totals, **result.to_dict(), "impossible": impossible})
    else:
        table = [["node", "events", "distance", "p-value"]]
        for node, label in enumerate(process.labels):
            figures = result.node_statistics[node], result.node_pvalues[node]
            table.append([label, f"{data.counts[node]:,}", *(f"{value:.3g}" for value in figures)])
        opening = [f"{describe_events(observed)}: log-likelihood {result.log_likelihood:.2f}."]
        closing = verdicts.goodness(result, process, data.spell)
        console.result(str(Summary(opening, table if data.n_nodes > 1 else [], closing)))
    if plot:
        console.save_figure(lambda module: module.plot_fit(process, observed), plot)
