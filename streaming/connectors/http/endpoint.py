"""One POST of JSON. Any part of an address may be a secret, the host too, so nothing quotes it."""

import base64
import email.utils
import http.client
import json
import ssl
import string
import time
import urllib.error
import urllib.parse
import urllib.request
from datetime import UTC
from typing import Any, NamedTuple

from tick_inhib import __version__
from tick_inhib.streaming.connectors.http import discord
from tick_inhib.streaming.connectors.http.tunnel import TunnelHandler, TunnelRefusedError
from tick_inhib.streaming.connectors.sinks import mark_of

_TIMEOUT = 10.0  # seconds
_LONGEST_PAUSE = 3600.0  # seconds that a server may ask for
#: These answers may be about what was sent, or about the address: Mattermost gives 400 for an
#: unknown hook, and a firewall 403 or 406 for a text that it distrusts.
_REFUSALS = (400, 403, 406, 409, 413, 415, 422, 451)
#: Of the errors below 500, these say that the server is busy. The others need a person.
_BUSY = (408, 425, 429)
#: None follows a redirect, which would turn the POST into a GET and could take the login elsewhere.
_HANDLERS = (
    urllib.request.ProxyHandler,
    urllib.request.HTTPHandler,
    TunnelHandler,
    urllib.request.UnknownHandler,
    urllib.request.HTTPErrorProcessor,
    urllib.request.HTTPDefaultErrorHandler,
)


class Failure(NamedTuple):
    reason: str
    is_refusal: bool = False
    retry_after: float = 0.0  # seconds
    is_lasting: bool = False  # whether it is unlikely to pass by itself


class Endpoint:
    """A user and password in the address are sent as basic authentication."""

    def __init__(self, address: str) -> None:
        try:
            parts = urllib.parse.urlsplit(address.strip())
            host = parts.netloc.rpartition("@")[2]
            is_valid = bool(parts.hostname and parts.hostname.encode("idna")) and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or " " in host or not host.isprintable():
            raise ValueError(
                "an HTTP address for --alarms has no valid host or port; write any of / ? # @ in "
                "a password as %2F %3F %23 %40"
            )
        self.mark = mark_of(address)  # of the address as given, by which checkpoints know it
        parts = discord.current_address(parts)
        self.host, self.path = parts.hostname or "", parts.path
        path, query = (urllib.parse.quote(p, string.punctuation) for p in (parts.path, parts.query))
        self._url = urllib.parse.urlunsplit((parts.scheme, host, path, query, ""))
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": f"tick-inhib/{__version__}",
        }
        if parts.username is not None:
            login = urllib.parse.unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._opener = urllib.request.OpenerDirector()
        for handler in _HANDLERS:
            self._opener.add_handler(handler())

    def post(self, body: Any) -> Failure | None:
        request = urllib.request.Request(self._url, json.dumps(body).encode(), self._headers)
        host = request.host  # a proxy puts its own in its place
        try:
            self._opener.open(request, timeout=_TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            return _answered(error.code, _seconds_to_wait(error.headers.get("Retry-After", "")))
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, TunnelRefusedError):
                return Failure(_status("the proxy", cause.status), is_lasting=cause.status < 500)
            return Failure(_cause(cause) + ", by way of a proxy" * (request.host != host))
        return None


def _answered(status: int, retry_after: float) -> Failure:
    reason = _status("the proxy" if status == 407 else "it", status)
    reason += "; give the address that it redirects to" * (300 <= status < 400)
    is_lasting = status < 500 and status not in _BUSY and not retry_after
    return Failure(reason, is_lasting and status in _REFUSALS, retry_after, is_lasting)


def _status(who: str, status: int) -> str:
    """The server's own words are left out, as they often repeat the path."""
    return f"{who} answered {status} {http.client.responses.get(status, '')}".strip()


def _cause(error: object) -> str:
    if isinstance(error, TimeoutError):
        return f"it did not answer within {_TIMEOUT:g} s"
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.partition(",")[0]  # the rest names the host
        return f"its certificate was refused ({cause}); SSL_CERT_FILE names one to trust"
    if isinstance(error, http.client.RemoteDisconnected | ssl.SSLEOFError):
        return "it closed the connection without an answer"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    if isinstance(error, ValueError | http.client.InvalidURL | str):  # a str for an unknown scheme
        return "its address, or the one in http_proxy or https_proxy, cannot be used"
    return "its answer was not valid HTTP"


def _seconds_to_wait(header: str) -> float:
    """Retry-After holds seconds or a date, which is in UTC even if it names no zone."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            date = email.utils.parsedate_to_datetime(header)
            seconds = date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
    return min(seconds, _LONGEST_PAUSE) if seconds > 0 else 0.0
