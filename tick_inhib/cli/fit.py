"""`tick-inhib fit`."""

from typing import TYPE_CHECKING, Any

import click

from tick_inhib.cli import console, options

if TYPE_CHECKING:
    from tick_inhib.core.fitting import Fit


@click.command()
@click.argument("file")
@options.reading_options
@click.option("--decay", type=float, metavar="RATE", help="Fix the decay instead of estimating it.")
@click.option("--shared-decay", is_flag=True, help="Estimate one decay for all nodes.")
@click.option("--positive", is_flag=True, help="Allow excitation only.")
@click.option("--threads", type=int, default=0, metavar="N", help="[default: every core]")
@click.option("--save", type=options.OutputPath(), help="Write the model to this JSON file.")
@options.plot_option
@options.json_option
def fit(
    file: str,
    decay: float | None,
    shared_decay: bool,
    positive: bool,
    threads: int,
    save: str | None,
    plot: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit the events in FILE, and say what they do to each other."""
    if decay is not None and shared_decay:
        raise click.UsageError("--decay fixes the decay and --shared-decay estimates it; give one")
    options.refuse_overwriting([file], [save, plot])
    from tick_inhib.core import fitting
    from tick_inhib.io import read_events

    console.explain_compiling()
    data = read_events(file, **reading)
    settings = fitting.Settings(
        "shared" if shared_decay else decay, positive=positive, n_threads=threads
    )
    with console.progress("Fitting") as update:
        result = fitting.fit(data, settings, progress=update)
    report(result, as_json, save, plot)


def report(result: "Fit", as_json: bool, save: str | None, plot: str | None) -> None:
    from tick_inhib.diagnostics import goodness_of_fit, summarise
    from tick_inhib.diagnostics.uncertainty import uncertainty

    process, data = result.process, result.data
    for note in result.notes:
        console.warn(note)
    if save:
        process.save(save)
        console.note(f"Wrote {save}")
    goodness, spread = goodness_of_fit(process, data, in_sample=True), uncertainty(result)
    if as_json:
        console.print_json(
            {
                **process.to_dict(),
                "log_likelihood": result.log_likelihood,
                "n_events": data.n_events,
                "duration": data.duration,
                "aic": result.aic,
                "bic": result.bic,
                "standard_errors": {name: value.tolist() for name, value in spread.errors.items()},
                "goodness_of_fit": goodness.to_dict(),
                "converged": result.converged,
                "warnings": list(map(str, result.notes)),
            }
        )
    else:
        console.result(str(summarise(result, goodness, spread, notes=False)))
    if plot:
        console.save_fit_figure(process, data, plot)
