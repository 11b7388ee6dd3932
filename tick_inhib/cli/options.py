"""Options that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class OutputPath(click.ParamType):
    """A file to write, checked before the work rather than after it."""

    name = "path"

    def __init__(self, suffixes: tuple[str, ...] = ()) -> None:
        self._suffixes = suffixes

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        path = Path(value)
        if path.is_dir():
            self.fail(f"{value} is a folder", param, ctx)
        if not path.exists() and not os.access(path.parent, os.W_OK):
            self.fail(f"the folder {path.parent} does not exist or cannot be written", param, ctx)
        if self._suffixes and path.suffix.lower() not in self._suffixes:
            self.fail(f"{value} must end in {', '.join(self._suffixes)}", param, ctx)
        return value


class Duration(click.ParamType):
    """A number in the unit of the results, or seconds from text such as 90s or 7d."""

    name = "duration"

    def __init__(self, number: click.ParamType) -> None:
        self._number = number

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, str) and value[-1:].isalpha() and not value.isalpha():
            from tick_inhib.streaming.feed.arguments import seconds

            try:
                value = seconds(value, "it")
            except ValueError as error:
                self.fail(str(error), param, ctx)
        return self._number.convert(value, param, ctx)


def refuse_overwriting(inputs: list[str | None], outputs: list[str | None]) -> None:
    """Stop before an output replaces an input, or another output."""
    taken = [Path(path).resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if Path(path).resolve() in taken and not Path(path).is_char_device():
            raise click.UsageError(f"{path} would be overwritten; write to another file")
        taken.append(Path(path).resolve())


def option(usage: str, help: str, type: Any = None, name: str = "", **more: Any) -> Decorator:
    """A click option from its `usage` as the help shows it, such as "--seed N"."""
    flag, _, metavar = usage.partition(" ")
    names = [flag, name] if name else [flag]
    return click.option(*names, metavar=metavar or None, help=help, type=type, **more)


def group(*options: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


FILE, POSITIVE = OutputPath(), click.FloatRange(0, min_open=True)
FROM_0, FROM_1 = click.IntRange(0), click.IntRange(1)
FIGURE = OutputPath((".png", ".pdf", ".svg", ".jpg", ".jpeg"))
json_option = option("--json", "Print one JSON object instead.", name="as_json", is_flag=True)
plot_option = option("--plot", "Draw a figure to this file.", FIGURE)
condition_option = option(
    "--condition-on-first", "Take each trial's first event as given.", is_flag=True
)
model_option = option("--model M.json", "A model from fit --save.", required=True)

#: These groups go to `read_events` under their own names.
table_options = group(
    option("--time COLUMN", "The column of times, by name or number from 0."),
    option("--node COLUMN", "The column that says which node fired."),
    option("--trial COLUMN", "The column that separates realizations, or a monitor's keys."),
    option("--unit UNIT", "s, ms, us, ns, min, h, d, or serial dates; results are per second."),
    option("--time-format FORMAT", "Of the dates, as in %d%m%y-%H%M%S. [default: detected]"),
    option("--year YEAR", "Of the first date, if dates have none. [default: inferred]", int),
    option("--pattern REGEX", "For a log: its named groups are the columns."),
    option("--sheet NAME", "Of a workbook, by name or number from 0."),
    option("--day-first/--month-first", "How to read 01/02/2024.", default=None),
    option("--timezone NAME", "Of dates that have none, and of a rhythm. [default: UTC]"),
    option("--decimal MARK", "The decimal mark. [default: detected]"),
    option("--delimiter CHAR", "Between cells. [default: detected]"),
    option("--header/--no-header", "Whether a row names the columns.", default=None),
    option("--encoding NAME", "Of the text. [default: detected]"),
)
tie_options = group(
    option("--keep-ties", "Do not spread ties over the clock step.", is_flag=True),
    option("--clock-step STEP", "[default: detected]", float),
)
reading_options = group(
    table_options,
    option("--sample-rate HZ", "For times that count samples. [default: a Phy folder's]", float),
    option("--select NODES", "The nodes to keep, as in 3,7,10-19; in NWB also location=CA1."),
    option("--start TIME", "When observation began, as in the file; or first."),
    option("--end TIME", "When it ended. [default: the last event]"),
    tie_options,
    option("--skip-bad-rows", "Leave out rows that cannot be read.", is_flag=True),
)
