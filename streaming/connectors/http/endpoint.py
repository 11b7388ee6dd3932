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
from typing import Any, NamedTuple

from tick_inhib import __version__
from tick_inhib.streaming.connectors.sinks import mark_of

_TIMEOUT = 10.0  # seconds
_LONGEST_PAUSE = 3600.0  # seconds that a server may ask for
#: These answers are about what was sent, so the same again would get the same.
_REFUSALS = (400, 413, 422)
#: None follows a redirect, which would turn the POST into a GET and could take the login elsewhere.
_HANDLERS = (
    urllib.request.ProxyHandler,
    urllib.request.HTTPHandler,
    urllib.request.HTTPSHandler,
    urllib.request.UnknownHandler,
    urllib.request.HTTPErrorProcessor,
    urllib.request.HTTPDefaultErrorHandler,
)


class Failure(NamedTuple):
    reason: str
    is_refusal: bool = False
    retry_after: float = 0.0  # seconds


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
        self.mark = mark_of(address)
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
        try:
            self._opener.open(request, timeout=_TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            # The server's own words are left out, as they often repeat the path.
            status = f"{error.code} {http.client.responses.get(error.code, '')}".strip()
            advice = "; give the address that it redirects to" * (300 <= error.code < 400)
            pause = _seconds_to_wait(error.headers.get("Retry-After", ""))
            return Failure(f"it answered {status}{advice}", error.code in _REFUSALS, pause)
        except urllib.error.URLError as error:
            return Failure(_cause(error.reason))
        except (OSError, ValueError, http.client.HTTPException) as error:
            return Failure(_cause(error))
        return None


def _cause(error: object) -> str:
    if isinstance(error, TimeoutError):
        return f"it did not answer within {_TIMEOUT:g} s"
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.partition(",")[0]  # the rest names the host
        return f"its certificate was refused ({cause}); SSL_CERT_FILE names one to trust"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return f"it gave no valid answer ({type(error).__name__})"


def _seconds_to_wait(header: str) -> float:
    """Retry-After holds seconds or a date."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = email.utils.parsedate_to_datetime(header).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
    return min(seconds, _LONGEST_PAUSE) if seconds > 0 else 0.0
