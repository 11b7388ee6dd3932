"""`tick-inhib forecast`."""

import math
from typing import Any

import click

from tick_inhib.cli import console, options
from tick_inhib.cli.options import FROM_0, option


@click.command()
@click.argument("file")
@options.model_option
@option("--horizon T", "How far to count, in the model's unit.", float, required=True)
@option("--level", "Of the intervals. [default: 0.9]", float, default=0.9)
@option("--seed N", "[default: 0]", FROM_0, default=0)
@options.reading_options
@options.json_option
def forecast(
    file: str, model: str, horizon: float, level: float, seed: int, as_json: bool, **reading: Any
) -> None:
    """Forecast what follows the events in FILE, from the last of them or from --end."""
    from tick_inhib.core.data.units import seconds_in
    from tick_inhib.core.process import SignedHawkes
    from tick_inhib.diagnostics import Summary, wording
    from tick_inhib.io.matching import match_steps, read_for

    console.explain_compiling()
    saved = SignedHawkes.load(model)
    process, data = read_for(saved, file, reading)
    process = match_steps(process, model, data)
    if process.time_unit != saved.time_unit:
        horizon *= seconds_in(saved.time_unit) or 1.0
    result = process.forecast(data, horizon, level=level, seed=seed)
    start, median, low, high = (
        data.spell(time) if math.isfinite(time) else None
        for time in (result.start, result.next_time, *result.next_time_interval.tolist())
    )
    if as_json:
        arrays = ("next_node_probabilities", "mean_counts", "count_intervals", "count_coverages")
        times = {"start": start, "next_time": median, "next_time_interval": [low, high]}
        figures = {name: getattr(result, name).tolist() for name in arrays}
        console.print_json(
            {"node_names": process.labels, "horizon": horizon, "level": level, **times, **figures}
        )
        return
    waits = [
        wording.duration(time - result.start, process.time_unit) if math.isfinite(time) else "never"
        for time in (result.next_time, *result.next_time_interval)
    ]
    opening = [
        f"From {start}, the median wait for the next event is {waits[0]} "
        f"({100 * level:g}% interval: {waits[1]} to {waits[2]}).",
        f"Events in the next {wording.duration(horizon, process.time_unit)}:",
    ]
    table = [["node", "mean", "interval", "its chance", "fires first"]]
    for i, label in enumerate(process.labels):
        chances = result.count_coverages[i], result.next_node_probabilities[i]
        interval = "{:,} to {:,}".format(*result.count_intervals[i])
        mean = wording.number(result.mean_counts[i], 3)
        table.append([label, mean, interval, *(f"{chance:.0%}" for chance in chances)])
    console.result(str(Summary(opening, table, [])))
