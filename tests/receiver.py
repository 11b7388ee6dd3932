"""An HTTP server on 127.0.0.1 that notes what is posted to it, and answers as it is told."""

import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Post(NamedTuple):
    time: float
    path: str
    headers: dict
    body: object
    status: int


class Receiver(ThreadingHTTPServer):
    """`answer` gives a status for a body, or a status and headers. It may block."""

    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answer, self.posts, self.tunnels = answer, [], []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def taken(self):
        return [post.body for post in self.posts if post.status == 200]

    def alarms(self):
        return [alarm for body in self.taken() for alarm in body["alarms"]]

    def handle_error(self, *_):
        """A client that has timed out is gone by the time of the answer."""


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        answer = self.server.answer(body)
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        self.server.posts.append(Post(time.monotonic(), self.path, self.headers, body, status))
        self.send_response(status, f"Cannot POST {self.path}")
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def do_CONNECT(self):
        """As a proxy. It serves the far end of a tunnel itself, with the server's `tunnel_tls`."""
        status = self.server.answer(None)
        self.server.tunnels.append(self.headers)
        self.send_response(status, f"Cannot reach {self.path}")
        self.end_headers()
        if status == 200:
            with self.server.tunnel_tls.wrap_socket(self.connection, server_side=True) as tunnel:
                Handler(tunnel, self.client_address, self.server)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def receiving(answer=lambda body: 200, tls=None):
    with Receiver(answer) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
