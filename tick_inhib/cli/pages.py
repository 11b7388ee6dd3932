"""`--report` and `--serve`: the page of a run, in a file at its end or over HTTP all along."""

import contextlib
import logging
import time
from collections.abc import Callable

from tick_inhib.cli import console
from tick_inhib.streaming.report import page
from tick_inhib.streaming.report.recorder import Recorder
from tick_inhib.streaming.report.server import PageServer
from tick_inhib.streaming.service.pipeline import Pipeline

_log = logging.getLogger(__name__)


class Pages:
    def __init__(self, pipeline: Pipeline, path: str | None, served: bool) -> None:
        self._recorder, self._path = Recorder(pipeline, served=served), path
        self._server: PageServer | None = None

    def serve(self, port: int, host: str, stack: contextlib.ExitStack) -> None:
        self._server = PageServer(self._recorder, port, host)
        stack.callback(self._server.close)
        _log.info(f"Serving the page on {self._server.url}")
        if not self._server.is_local:
            _log.warning("The page has no password: whoever can reach it sees the keys' names.")

    def finish(self, stopped: Callable[[], bool]) -> None:
        """A finished file is read in seconds, so its page is served until the user has seen it."""
        if self._path:
            page.save(self._recorder, self._path)
            console.note(f"Wrote {self._path}")
        if self._server and not (self._recorder.pipeline.is_live or stopped()):
            console.note(f"The file is read. Its page stays on {self._server.url} until Ctrl-C.")
            while not stopped():
                self._server.observe()
                time.sleep(0.05)
