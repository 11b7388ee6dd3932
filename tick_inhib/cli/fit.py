"""`tick-inhib fit`."""

from typing import TYPE_CHECKING, Any

import click

from tick_inhib.cli import console, options
from tick_inhib.core.kernels import KERNELS, kernel_class

if TYPE_CHECKING:
    from tick_inhib.core.fitting import Settings

_MODEL = (
    "kernel",
    "decays",
    "shared_decay",
    "n_decays",
    "exponent",
    "n_baselines",
    "period_length",
    "positive",
    "zero",
    "n_threads",
)


@click.command()
@click.argument("file")
@options.reading_options
@options.condition_option
@click.option(
    "--kernel",
    type=click.Choice(list(KERNELS)),
    help="One exponential, a sum of them, or a power law. [default: exp]",
)
@click.option(
    "--decay",
    "decays",
    type=float,
    multiple=True,
    metavar="RATE",
    help="Fix the decay; repeat it for a sum.",
)
@click.option("--shared-decay", is_flag=True, help="Estimate one decay for all nodes.")
@click.option("--n-decays", type=int, metavar="U", help="The terms of a sum. [default: by BIC]")
@click.option("--exponent", type=float, metavar="P", help="Fix a power law's exponent.")
@click.option(
    "--n-baselines", type=int, default=1, metavar="P", help="Pieces of a periodic baseline."
)
@click.option(
    "--period-length", type=float, metavar="T", help="Its period; 86400 for a day in seconds."
)
@click.option("--positive", is_flag=True, help="Allow excitation only.")
@click.option(
    "--zero",
    nargs=2,
    multiple=True,
    metavar="FROM TO",
    help="Fix this effect at zero; may be repeated.",
)
@click.option(
    "--fdr",
    type=float,
    metavar="Q",
    help="Keep the edges found at this false discovery rate, and refit.",
)
@click.option(
    "--bootstrap",
    type=click.IntRange(1),
    metavar="N",
    help="Test interaction and fit on N simulations, such as 199.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="Of the bootstrap. [default: 0]"
)
@click.option("--n-threads", type=int, default=0, metavar="N", help="[default: every core]")
@click.option("--save", type=options.OutputPath(), help="Write the model to this JSON file.")
@options.plot_option
@click.option("--plot-network", type=options.FIGURE, help="Draw who acts on whom to this file.")
@options.json_option
def fit(
    file: str,
    condition_on_first: bool,
    fdr: float | None,
    bootstrap: int | None,
    seed: int,
    save: str | None,
    plot: str | None,
    plot_network: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Fit the events in FILE, and say what they do to each other."""
    model = {name: given.pop(name) for name in _MODEL}
    options.refuse_overwriting([file], [save, plot, plot_network])
    from tick_inhib.cli.report import Report
    from tick_inhib.core import fitting
    from tick_inhib.core.data import windows
    from tick_inhib.core.kernels.baseline import as_baseline
    from tick_inhib.io import read_events

    console.explain_compiling()
    as_baseline(model["n_baselines"], model["period_length"])  # refused before any reading
    data = read_events(file, period_length=model["period_length"], **given)
    settings = _settings(data.node_names or ("0",), **model)
    observed = windows.condition_on_first(data) if condition_on_first else data
    with console.progress("Fitting") as update:
        report = Report(fitting.fit(observed, settings, progress=update))
    if bootstrap:
        report.test_interaction(bootstrap, seed)
    if fdr is not None:
        report.select_network(fdr)
    if bootstrap:
        report.correct_goodness(bootstrap, seed)
    report.deliver(as_json, save, plot, plot_network)


def _settings(
    names: tuple[str, ...],
    kernel: str | None,
    decays: tuple[float, ...],
    shared_decay: bool,
    n_decays: int | None,
    exponent: float | None,
    zero: tuple[tuple[str, str], ...],
    **others: Any,
) -> "Settings":
    import numpy as np

    from tick_inhib.core.fitting import Settings
    from tick_inhib.core.kernels import validation
    from tick_inhib.core.kernels.baseline import as_baseline
    from tick_inhib.core.kernels.exponential import SumOfExponentials
    from tick_inhib.core.kernels.power_law import PowerLaw
    from tick_inhib.core.util.text import listed

    summed, power_law = n_decays is not None or len(decays) > 1, exponent is not None
    kernel = kernel or ("sum" if summed else "power-law" if power_law else "exp")
    if (summed and kernel != "sum") or (power_law and kernel != "power-law"):
        raise click.UsageError(
            "--n-decays and several --decay are for a sum, and --exponent for a power law"
        )
    if decays and shared_decay:
        raise click.UsageError("--decay fixes the decay and --shared-decay estimates it; give one")
    baseline = as_baseline(others.pop("n_baselines"), period := others.pop("period_length"))
    if period and baseline.n_pieces == 1:
        raise click.UsageError("--period-length needs --n-baselines, such as 24")
    mask = np.ones((len(names), len(names)), dtype=bool)
    for pair in zero:
        if not set(pair) <= set(names):
            raise click.UsageError(f"--zero {' '.join(pair)}: the nodes are {listed(names)}")
        mask[names.index(pair[1]), names.index(pair[0])] = False
    if kernel == "sum":
        validation.check_terms(decays or None, n_decays)
        return Settings(decays or None, baseline, SumOfExponentials(n_decays), mask=mask, **others)
    decay = decays[0] if decays else "shared" if shared_decay else None
    family = kernel_class(kernel).default() if exponent is None else PowerLaw(exponent)
    return Settings(decay, baseline, family, exponent is not None, mask, **others)
