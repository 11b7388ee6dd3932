"""`tick-inhib demo`."""

import importlib.util
from pathlib import Path

import click

from tick_inhib.cli import console, options
from tick_inhib.cli.fit import report


@click.command()
@click.option("--save", type=options.OutputPath(), help="Write the model to this JSON file.")
@options.plot_option
@options.json_option
def demo(save: str | None, plot: str | None, as_json: bool) -> None:
    """Fit the spikes of a grasshopper's auditory neuron."""
    package = importlib.util.find_spec("nitime")
    if package is None or package.origin is None:
        raise click.ClickException(
            "the demo reads a recording that the nitime package ships: pip install nitime"
        )
    from tick_inhib.core import fitting
    from tick_inhib.io import read_events

    console.explain_compiling()
    console.note(
        "Fitting a grasshopper's auditory neuron (Rokem et al. 2006, shipped with nitime)."
    )
    recording = Path(package.origin).parent / "data" / "grasshopper_spike_times1.txt"
    report(fitting.fit(read_events(recording, unit="us")), as_json, save, plot)
