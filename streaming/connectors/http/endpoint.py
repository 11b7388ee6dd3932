"""One POST of JSON. Any part of an address may be a secret, the host too, so nothing quotes it."""

import http.client
import json
import ssl
import urllib.request
from typing import Any, NamedTuple
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader

from tick_inhib import __version__
from tick_inhib.streaming.connectors.http import discord
from tick_inhib.streaming.connectors.sinks import mark_of

_USER_AGENT = f"tick-inhib/{__version__}"
#: The outbox decides when to try again. A redirect could take the login to another host.
_ONE_TRY = {"retries": False, "redirect": False, "preload_content": False}
_TIMEOUT = 10.0  # seconds to connect, and again to answer; a healthy server needs under one
_LONGEST_PAUSE = 3600.0  # seconds; a server that asks for a longer pause is tried again sooner
#: These answers may be about what was sent, or about the address: Mattermost gives 400 for an
#: unknown hook, and a firewall 403 or 406 for a text that it distrusts.
_REFUSALS = (400, 403, 406, 409, 413, 415, 422, 451)
#: Of the errors below 500, these say that the server is busy. The others need a person.
_BUSY = (408, 425, 429)
#: OpenSSL's codes for a certificate of another host. Python's message for these quotes the host.
_MISMATCHES = (62, 64)


class Failure(NamedTuple):
    reason: str
    is_refusal: bool = False
    retry_after: float = 0.0  # seconds
    is_lasting: bool = False  # whether it is unlikely to pass by itself


class Endpoint:
    """A user and password in the address are sent as basic authentication."""

    def __init__(self, address: str) -> None:
        try:
            parts, login = _split(address)
            is_valid = bool(parts.hostname and parts.hostname.encode("idna")) and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or " " in parts.netloc or not parts.netloc.isprintable():
            raise ValueError(
                "an HTTP address for --alarms has no valid host or port; write any of / ? # @ in "
                "a password as %2F %3F %23 %40"
            )
        self.mark = mark_of(address)  # of the address as given, by which checkpoints know it
        self.url = discord.current_address(parts)
        self._headers = urllib3.make_headers(basic_auth=login, user_agent=_USER_AGENT)
        self._headers["Content-Type"] = "application/json"

    def post(self, body: Any) -> Failure | None:
        """Send `body` as JSON. The answer's body is never read, so it may have any length."""
        is_direct = urllib.request.proxy_bypass(self.url.netloc)
        proxy = None if is_direct else urllib.request.getproxies().get(self.url.scheme)
        # urllib3's own `json` argument fails on a name that holds half of a surrogate pair.
        request: Any = {"body": json.dumps(body).encode(), "headers": self._headers}
        try:
            with _connections(proxy) as pool:
                reply = pool.urlopen("POST", self.url.geturl(), **request, **_ONE_TRY)
                reply.close()
        except (HTTPError, ValueError) as error:
            return Failure(_cause(error) + (", by way of a proxy" if proxy else ""))
        if 200 <= reply.status < 300:
            return None
        return _answered(reply.status, _seconds_to_wait(reply.headers.get("Retry-After", "")))


def _split(address: str) -> tuple[SplitResult, str | None]:
    """An address without its login, and the login as Latin-1, which urllib3 sends unchanged."""
    parts = urlsplit(address.strip())
    login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}").decode("latin-1")
    bare = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="")
    return bare, None if parts.username is None else login


def _connections(proxy: str | None) -> urllib3.PoolManager:
    if not proxy:
        return urllib3.PoolManager(timeout=_TIMEOUT)
    parts, login = _split(proxy if "://" in proxy else f"http://{proxy}")
    headers = urllib3.make_headers(proxy_basic_auth=login)
    return urllib3.ProxyManager(parts.geturl(), proxy_headers=headers, timeout=_TIMEOUT)


def _answered(status: int, retry_after: float) -> Failure:
    """The server's own words are left out of the reason, as they often repeat the path."""
    who = "the proxy" if status == 407 else "it"
    reason = f"{who} answered {status} {http.client.responses.get(status, '')}".strip()
    reason += "; give the address that it redirects to" * (300 <= status < 400)
    is_lasting = status < 500 and status not in _BUSY and not retry_after
    return Failure(reason, is_lasting and status in _REFUSALS, retry_after, is_lasting)


def _cause(error: BaseException) -> str:
    """Why a request failed. urllib3's errors quote the address, so the one beneath is described."""
    if isinstance(error, ValueError):
        return "its address, or the one in http_proxy or https_proxy, cannot be used"
    while isinstance(error, HTTPError) and (beneath := error.__cause__ or error.__context__):
        error = beneath
    if isinstance(error, TimeoutError):
        return f"it did not answer within {_TIMEOUT:g} s"
    if isinstance(error, ssl.SSLCertVerificationError):
        flaw = (
            "it is for another host" if error.verify_code in _MISMATCHES else error.verify_message
        )
        return f"its certificate was refused ({flaw}); SSL_CERT_FILE names one to trust"
    if isinstance(error, http.client.RemoteDisconnected | ssl.SSLEOFError):
        return "it closed the connection without an answer"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if isinstance(error, OSError):  # only a proxy's refusal comes without a `strerror`
        return (error.strerror or "the request for a tunnel was refused").lower()
    return "its answer was not valid HTTP"


def _seconds_to_wait(header: str) -> float:
    """Retry-After holds seconds, to which some servers add a fraction, or a date."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = urllib3.Retry().parse_retry_after(header)
        except (InvalidHeader, ValueError, OverflowError):
            return 0.0
    return min(seconds, _LONGEST_PAUSE) if seconds > 0 else 0.0
