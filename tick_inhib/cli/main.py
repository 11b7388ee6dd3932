"""The entry point, which turns every failure into one line."""

import gc
import os
import sys
import threading
import warnings
from typing import NoReturn

import click

from tick_inhib import __version__
from tick_inhib.cli import console
from tick_inhib.cli.check import check
from tick_inhib.cli.demo import demo
from tick_inhib.cli.fit import fit
from tick_inhib.cli.forecast import forecast
from tick_inhib.cli.monitor import monitor
from tick_inhib.cli.simulate import simulate
from tick_inhib.core.util.threads import THREAD_NAME
from tick_inhib.core.util.warnings import TickInhibWarning

#: Collections of the middle generation before a full one. At Python's 10, full ones take a fifth
#: of start-up, while Numba and pandas load.
_FULL_COLLECTION_EVERY = 200


@click.group(
    commands=[demo, fit, check, simulate, forecast, monitor],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def cli() -> None:
    """Hawkes processes whose events may excite or inhibit later ones.

    Results go to standard output; progress and notes go to standard error.
    """


def main(arguments: list[str] | None = None) -> NoReturn:
    if arguments is None:  # this is the program itself, and not a call from another
        gc.set_threshold(*gc.get_threshold()[:2], _FULL_COLLECTION_EVERY)
    with warnings.catch_warnings():
        warnings.simplefilter("always", TickInhibWarning)
        warnings.showwarning = lambda message, *_, **__: console.warn(message)
        sys.exit(_run(arguments))


def _run(arguments: list[str] | None) -> int:
    try:
        status = cli.main(arguments, "tick-inhib", standalone_mode=False)
        sys.stdout.flush()
        return status or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except (click.Abort, KeyboardInterrupt) as error:
        if isinstance(error.__cause__, EOFError):  # click takes it for Ctrl-D at a prompt
            return _fail(f"a file or stream ended too soon: {error.__cause__}")
        console.note("Interrupted.")
        if any(thread.name.startswith(THREAD_NAME) for thread in threading.enumerate()):
            os._exit(130)  # or Python would wait for the nodes that they are working on
        return 130
    except BrokenPipeError:  # whoever read the output has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, MemoryError, ImportError) as error:
        return _fail(str(error) or "out of memory")


def _fail(message: str, status: int = 1) -> int:
    console.note(f"Error: {' '.join(message.split())}")
    return status
