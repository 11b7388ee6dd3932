"""Names from the data stay text wherever they are shown."""

import unicodedata
from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c
        for c in text
    )


def listed(names: Sequence[Any]) -> str:
    return ", ".join(str(name)[:40] for name in names[:25]) + (", ..." if len(names) > 25 else "")


def spreadsheet_safe(name: str) -> str:
    """`name` behind an apostrophe if a spreadsheet would take it for a formula."""
    risky = name.lstrip("'").lstrip()[:1] in ("=", "+", "-", "@") or name[:1] in ("\t", "\r")
    return f"'{name}" if risky else name


def from_spreadsheet(name: str) -> str:
    """The inverse of `spreadsheet_safe`."""
    return name[1:] if name[:1] == "'" and spreadsheet_safe(name[1:]) == name else name
