"""The address at which Discord confirms each message, and counts ``Retry-After`` in seconds."""

import re
from urllib.parse import SplitResult

_DOMAINS = ("discord.com", "discordapp.com")
#: A copied address names no version, and so gets version 6, which counts in milliseconds.
_OLD_API = re.compile(r"^/api(/v\d)?/webhooks/")


def current_address(parts: SplitResult) -> SplitResult:
    """Without ``wait=true``, Discord reports success for a message that it then fails to save.

    The address of any other service is returned as it is.
    """
    if not f".{parts.hostname}".endswith(tuple(f".{domain}" for domain in _DOMAINS)):
        return parts
    kept = [field for field in parts.query.split("&") if field and not field.startswith("wait=")]
    path = _OLD_API.sub("/api/v10/webhooks/", parts.path)
    return parts._replace(path=path, query="&".join([*kept, "wait=true"]))
