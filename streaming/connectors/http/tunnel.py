"""HTTPS through a proxy. If that refuses the tunnel, urllib's own error has no status."""

import http.client
import re
import ssl
import urllib.request
from typing import Any


class TunnelRefusedError(OSError):
    def __init__(self, status: int) -> None:
        super().__init__()
        self.status = status


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(sock, *arguments, **options)
        is_from_proxy = not isinstance(sock, ssl.SSLSocket)  # only it answers before TLS begins
        if is_from_proxy and (refusal := re.match(rb"HTTP/\S+ ([3-5]\d\d)", self.fp.peek())):
            self.close()
            raise TunnelRefusedError(int(refusal[1]))


class _Connection(http.client.HTTPSConnection):
    response_class = _Response


class TunnelHandler(urllib.request.HTTPSHandler):
    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> Any:
        return super().do_open(_Connection, req, **options)
