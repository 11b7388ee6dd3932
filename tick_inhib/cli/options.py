"""Options that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]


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


def refuse_overwriting(inputs: list[str | None], outputs: list[str | None]) -> None:
    """Stop before an output replaces an input, or another output."""
    taken = [Path(path).resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if Path(path).resolve() in taken and not Path(path).is_char_device():
            raise click.UsageError(f"{path} would be overwritten; write to another file")
        taken.append(Path(path).resolve())


def group(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


FIGURE = OutputPath((".png", ".pdf", ".svg", ".jpg", ".jpeg"))
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
plot_option = click.option(
    "--plot",
    type=FIGURE,
    help="Draw a figure to this file.",
)
condition_option = click.option(
    "--condition-on-first", is_flag=True, help="Take each trial's first event as given."
)
model_option = click.option(
    "--model", required=True, metavar="M.json", help="A model from fit --save."
)

#: These groups go to `read_events` under their own names.
table_options = group(
    click.option("--time", metavar="COLUMN", help="The column of times, by name or number from 0."),
    click.option("--node", metavar="COLUMN", help="The column that says which node fired."),
    click.option("--trial", metavar="COLUMN", help="The column that separates realizations."),
    click.option(
        "--unit", metavar="UNIT", help="s, ms, us, ns, min, h or d; results are per second."
    ),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    click.option("--timezone", metavar="NAME", help="Of dates that have none. [default: UTC]"),
    click.option("--decimal", metavar="MARK", help="The decimal mark. [default: detected]"),
    click.option("--delimiter", metavar="CHAR", help="Between cells. [default: detected]"),
    click.option("--header/--no-header", default=None, help="Whether a row names the columns."),
    click.option("--encoding", metavar="NAME", help="Of the text. [default: detected]"),
)
tie_options = group(
    click.option("--keep-ties", is_flag=True, help="Do not spread ties over the clock step."),
    click.option("--clock-step", type=float, metavar="STEP", help="[default: detected]"),
)
reading_options = group(
    table_options,
    click.option(
        "--start", metavar="TIME", help="When observation began, as in the file; or first."
    ),
    click.option("--end", metavar="TIME", help="When it ended. [default: the last event]"),
    tie_options,
    click.option("--skip-bad-rows", is_flag=True, help="Leave out rows that cannot be read."),
)
