"""Notes and progress, on standard error."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from tick_inhib.core.util.text import printable

_QUIET_SECONDS = 1.0  # work that ends sooner shows no progress
_LOG_SECONDS = 5.0  # between lines of progress, away from a terminal


def note(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def progress_if(
    shown: bool, label: str
) -> contextlib.AbstractContextManager[Callable[[float], None] | None]:
    """`progress` if it is `shown`, and else None for a callback."""
    return progress(label) if shown else contextlib.nullcontext()


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Give a callback for the share done: a bar on a terminal, elsewhere a line now and then."""
    began = logged = time.monotonic()
    bar: Any = None
    lock = threading.Lock()

    def update(share: float) -> None:
        nonlocal bar, logged
        now = time.monotonic()
        with lock:
            if not sys.stderr.isatty():
                if now - logged > _LOG_SECONDS and share < 1:
                    logged = now
                    note(f"{label}: {share:.0%}")
            elif now - began > _QUIET_SECONDS:
                if bar is None:
                    from rich.console import Console
                    from rich.progress import Progress

                    bar = Progress(
                        console=Console(stderr=True), transient=True, redirect_stdout=False
                    )
                    bar.add_task(label, total=1.0)
                    bar.start()
                bar.update(bar.task_ids[0], completed=share)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
