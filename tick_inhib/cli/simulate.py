"""`tick-inhib simulate`."""

import sys

import click

from tick_inhib.cli import console, options

_DEFAULT_EVENTS = 1000


@click.command()
@options.model_option
@click.option("--end-time", type=float, metavar="T", help="Stop at this time.")
@click.option(
    "--max-jumps", type=int, metavar="N", help="Stop at this many events. [default: 1000]"
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Make the run repeatable.")
@click.option("--force", is_flag=True, help="Run a model that may explode.")
@click.option("--save", type=options.OutputPath(), help="Write the CSV to this file.")
@options.plot_option
@options.json_option
def simulate(
    model: str,
    end_time: float | None,
    max_jumps: int | None,
    seed: int | None,
    force: bool,
    save: str | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Draw events from a saved model, as CSV."""
    options.refuse_overwriting([model], [save, plot])
    from tick_inhib.core.intensity import stability
    from tick_inhib.core.process import SignedHawkes
    from tick_inhib.core.util.storage import replacing
    from tick_inhib.io.writer import write_csv

    console.explain_compiling()
    process = SignedHawkes.load(model)
    if max_jumps is None and not force:
        stability.require_stable(process.spectral_radius(), "--force")
    if end_time is None and max_jumps is None:
        max_jumps = _DEFAULT_EVENTS
    with console.progress("Simulating") as update:
        events = process.simulate(end_time, max_jumps, seed, force=True, progress=update)
    count = sum(map(len, events))
    if save:
        with replacing(save) as file:
            write_csv(file, events, process.labels)
        console.note(f"Wrote {count:,} events to {save}")
    if as_json:
        times = [node.tolist() for node in events]
        console.print_json({"n_events": count, "node_names": process.labels, "events": times})
    elif not save:
        write_csv(sys.stdout.buffer, events, process.labels)
    if plot:
        console.save_figure(lambda module: module.plot_fit(process, events), plot)
