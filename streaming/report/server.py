"""The page of a running monitor, over HTTP. It answers GET and HEAD, and changes nothing."""

import contextlib
import functools
import gzip
import ipaddress
import itertools
import logging
import socket
import socketserver
import threading
import time
import urllib.parse
from collections import deque
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from tick_inhib.streaming.report import content, page
from tick_inhib.streaming.report.recorder import Recorder

_log = logging.getLogger(__name__)

_WAIT = 2.0  # seconds that a request waits for a new reading, before it gets the last one
_MOST_ASKED = 8  # keys whose charts are in each reading
_REST = 9  # the pause after a reading is this many times its length, to leave 90% of the time
_TIMEOUT = 20.0  # seconds that a client may be silent


class PageServer:
    """Only the pipeline's thread may read the monitors, so it does when a client asks."""

    def __init__(self, recorder: Recorder, port: int, host: str = "127.0.0.1") -> None:
        self._recorder, self._asked = recorder, deque[str](maxlen=_MOST_ASKED)
        self._changed, self._fitting = threading.Condition(), threading.Lock()
        self._reading, self._is_wanted, self._next = content.read(recorder, ()), False, 0.0
        self.page = functools.cache(lambda: page.render(None))
        try:
            self._server = _Server(host, port, self)
        except OSError as error:
            raise OSError(f"the page cannot be served on {host}:{port}: {error.strerror}") from None
        self.url = (
            f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_address[1]}/"
        )
        self.is_local = ipaddress.ip_address(str(self._server.server_address[0])).is_loopback
        recorder.pipeline.observers.append(self.observe)
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def observe(self, *_: Any) -> None:
        if not self._is_wanted or (began := time.monotonic()) < self._next:
            return
        with self._changed:
            asked, self._is_wanted = set(self._asked), False
        reading = content.read(self._recorder, asked)
        self._next = began + (1 + _REST) * (time.monotonic() - began)
        with self._changed:
            self._reading = reading
            self._changed.notify_all()

    def data(self, key: str) -> bytes:
        """With the charts of the key that has this id, or else of the first."""
        with self._changed:
            if key and key not in self._asked:
                self._asked.append(key)
            before, self._is_wanted = self._reading, True
            self._changed.wait_for(lambda: self._reading is not before, _WAIT)
            reading = self._reading
        wanted = [key] if key in reading.samples else list(itertools.islice(reading.samples, 1))
        with self._fitting:
            return page.as_json(content.finish(reading, self._recorder.pipeline, wanted)).encode()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, owner: PageServer) -> None:
        self.address_family, self.owner = socket.AF_INET6 if ":" in host else socket.AF_INET, owner
        super().__init__((host, port), _Handler)

    def handle_error(self, *_: Any) -> None:
        _log.exception("A request for the page failed.")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout, server_version, sys_version = _TIMEOUT, "tick-inhib", ""

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # the browser has left
            super().handle()

    def do_GET(self) -> None:
        owner, (path, _, query) = self.server.owner, self.path.partition("?")
        if owner.is_local and not _is_local_name(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, "Ask for it as localhost or 127.0.0.1")
        elif path == "/":
            self._answer(owner.page(), "text/html")
        elif path == "/data.json":
            key = urllib.parse.parse_qs(query).get("key", [""])[0]
            self._answer(owner.data(key), "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def log_message(self, *_: Any) -> None:
        pass

    def _answer(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, 1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)


def _is_local_name(header: str) -> bool:
    """A site that points its own name at 127.0.0.1 must not be able to read the page."""
    try:
        name = urllib.parse.urlsplit(f"//{header}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
