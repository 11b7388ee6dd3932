"""Where the command shows what the service logs: on standard error, or in a file."""

import contextlib
import logging
import logging.handlers
from collections.abc import Iterator

from tick_inhib.cli import console
from tick_inhib.core.util.text import printable


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Note" if record.levelno < logging.WARNING else record.levelname.capitalize()
        console.note(f"{label}: {record.getMessage()}")


class _File(logging.handlers.WatchedFileHandler):
    def emit(self, record: logging.LogRecord) -> None:
        """A log that cannot be opened again is no reason to stop watching."""
        try:
            super().emit(record)
        except OSError:
            _StandardError().emit(record)


class _OneLine(logging.Formatter):
    """A name from the data must not be able to start a line of its own."""

    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


@contextlib.contextmanager
def showing(level: str, path: str | None) -> Iterator[None]:
    """Show the package's records from `level` up. A file is opened again when it is rotated."""
    logger = logging.getLogger("tick_inhib")
    handler: logging.Handler = _StandardError()
    if path:
        handler = _File(path, encoding="utf-8")
        layout = "%(asctime)s %(levelname)s %(name)s: %(message)s"
        handler.setFormatter(_OneLine(layout, "%Y-%m-%dT%H:%M:%S%z"))
    level_before, propagated = logger.level, logger.propagate
    logger.setLevel(level.upper())
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    except (OSError, ValueError) as error:
        if path:  # the command itself puts it on standard error
            logger.error("Stopped: %s", error)
        raise
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level_before)
        logger.propagate = propagated
        handler.close()
