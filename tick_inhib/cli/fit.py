"""`tick-inhib fit`."""

from typing import TYPE_CHECKING, Any

import click

from tick_inhib.cli import console, options
from tick_inhib.cli.options import FIGURE, FILE, FROM_0, FROM_1, option
from tick_inhib.core.kernels import KERNELS, kernel_class

if TYPE_CHECKING:
    from tick_inhib.core.data.events import EventData
    from tick_inhib.core.fitting import Settings


#: The options that go to `_settings`. The rest are for reading the file.
_MODEL = "kernel", "decays", "shared_decay", "n_decays", "exponent", "positive", "zero", "n_threads"
#: Those that `--auto` leaves no room for.
_CHOSEN = {*_MODEL, "n_baselines", "period_length"} - {"n_threads"}
_AUTO_FDR = 0.05


@click.command()
@click.argument("file")
@options.reading_options
@options.condition_option
@option("--auto", "Choose time scales, shrinkage, link and baseline from the events.", is_flag=True)
@option(
    "--holdout SHARE",
    "Leave this last share out of the fit, such as 0.3, and score the fit on it.",
    click.FloatRange(0, 1, min_open=True, max_open=True),
)
@option(
    "--kernel",
    "One exponential, a sum, or a shape for one node. [default: exp]",
    click.Choice(list(KERNELS)),
)
@option("--decay RATE", "Fix the decay; repeat it for a sum.", float, name="decays", multiple=True)
@option("--shared-decay", "Estimate one decay for all nodes.", is_flag=True)
@option("--n-decays U", "The terms of a sum. [default: by BIC]", int)
@option("--exponent P", "Fix a power law's exponent.", float)
@option("--n-baselines P", "Pieces of a periodic baseline.", int, default=1)
@option("--period-length T", "Its period; 86400 for a day in seconds.", float)
@option("--n-steps N", "Equal steps of the baseline; 1 for a constant. [default: chosen]", FROM_1)
@option(
    "--step-time TIME",
    "Let the baseline change at this time, given as --start is; may be repeated.",
    name="step_times",
    multiple=True,
)
@option("--positive", "Allow excitation only.", is_flag=True)
@option("--zero FROM TO", "Fix this effect at zero; may be repeated.", nargs=2, multiple=True)
@option("--fdr Q", "Keep the edges found at this false discovery rate. [--auto: 0.05]", float)
@option("--bootstrap N", "Test interaction and fit on N simulations, such as 199.", FROM_1)
@option("--seed N", "Of the bootstrap. [default: 0]", FROM_0, default=0)
@option("--n-threads N", "[default: every core]", int, default=0)
@option("--save", "Write the model to this JSON file.", FILE)
@options.plot_option
@option("--plot-network", "Draw who acts on whom to this file.", FIGURE)
@options.json_option
def fit(
    file: str,
    condition_on_first: bool,
    auto: bool,
    holdout: float | None,
    n_steps: int | None,
    step_times: tuple[str, ...],
    fdr: float | None,
    bootstrap: int | None,
    seed: int,
    save: str | None,
    plot: str | None,
    plot_network: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Fit the events in FILE, and say what they do to each other.

    FILE may also be a Kilosort or Phy folder. For real recordings, start with --auto. Unless a flag
    gives the baseline, it is the constant, steps or cycle that the events call for.
    """
    options.refuse_overwriting([file], [save, plot, plot_network])
    if auto:
        _refuse_model_options()
    n_baselines = given.pop("n_baselines")
    chooses_baseline = not (auto or n_steps or step_times or _is_given("n_baselines"))
    if (n_steps is not None) + bool(step_times) + (n_baselines > 1) > 1:
        raise click.UsageError("give only one of --n-steps, --step-time and --n-baselines")
    from tick_inhib.cli.results import AutoResults, PlainResults, Results
    from tick_inhib.core import fitting
    from tick_inhib.core.auto.fitter import fit_auto
    from tick_inhib.core.fitting.baseline_search import find_period
    from tick_inhib.core.fitting.counts import DAY, WEEK
    from tick_inhib.core.kernels.baseline import as_baseline
    from tick_inhib.core.kernels.steps import Steps
    from tick_inhib.io import read_events
    from tick_inhib.io.matching import in_phase

    console.explain_compiling()
    model = {name: given.pop(name) for name in _MODEL}
    baseline = as_baseline(n_baselines, given["period_length"])
    data = read_events(file, **given)
    if given["period_length"] and baseline.n_pieces == 1:
        raise click.UsageError("--period-length needs --n-baselines, such as 24")
    fitted, held_out = _parts(data, condition_on_first, holdout)
    if period := find_period(fitted) if chooses_baseline else None:
        # A cycle counts from the file's own time 0, as when --period-length is given.
        data = in_phase(data, WEEK if period == DAY else period)
        fitted, held_out = _parts(data, condition_on_first, holdout)
    times = sorted({data.format.parse_flag(time, "--step-time") for time in step_times})
    if steps := Steps.asked(times or None, n_steps):
        baseline = steps.on(fitted, data.spell)
    settings = _settings(data.node_names or ("0",), baseline=baseline, **model)
    results: Results[Any]
    with console.progress("Fitting") as update:
        if auto:
            results = AutoResults(
                fit_auto(fitted, model["n_threads"], update, baseline if steps else None)
            )
        else:
            results = PlainResults(fitting.fit(fitted, settings, progress=update))
    if chooses_baseline and isinstance(results, PlainResults):
        results.choose_baseline(period)
    if bootstrap:
        results.test_interaction(bootstrap, seed)
    if fdr is not None or auto:
        results.select_network(_AUTO_FDR if fdr is None else fdr)
    if held_out is not None:
        results.score(held_out)
    if bootstrap:
        results.correct_goodness(bootstrap, seed)
    results.place_steps(data)
    results.deliver(as_json, save, plot, plot_network)


def _parts(
    data: "EventData", condition_on_first: bool, holdout: float | None
) -> "tuple[EventData, EventData | None]":
    """The events to fit, and those that are held out."""
    from tick_inhib.core.data import windows

    observed = windows.condition_on_first(data) if condition_on_first else data
    fitted, held_out = windows.split(observed, holdout) if holdout else (observed, None)
    if held_out is not None and not held_out.predicted.any():
        raise ValueError(f"--holdout {holdout:g} leaves no events to score")
    return fitted, held_out


def _is_given(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def _refuse_model_options() -> None:
    for parameter in click.get_current_context().command.params:
        if parameter.name in _CHOSEN and _is_given(parameter.name):
            raise click.UsageError(
                f"--auto chooses the model itself; leave out {parameter.opts[0]}"
            )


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
    mask = np.ones((len(names), len(names)), dtype=bool)
    for pair in zero:
        if not set(pair) <= set(names):
            raise click.UsageError(f"--zero {' '.join(pair)}: the nodes are {listed(names)}")
        mask[names.index(pair[1]), names.index(pair[0])] = False
    if kernel == "sum":
        validation.check_terms(decays or None, n_decays)
        return Settings(decays or None, kernel=SumOfExponentials(n_decays), mask=mask, **others)
    decay = decays[0] if decays else "shared" if shared_decay else None
    family = kernel_class(kernel).default() if exponent is None else PowerLaw(exponent)
    return Settings(decay, kernel=family, fixed_shape=exponent is not None, mask=mask, **others)
