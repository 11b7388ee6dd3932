"""From a file's bytes to lines of UTF-8."""

import codecs
import json

#: Longer lines are refused: they mean a file that is not a table.
MAX_LINE = 1_000_000
#: Reads each byte that the encoding lacks as Windows-1252. No other character changes, so the
#: result is the same wherever a feed is cut, and for a file with one stray byte.
_AS_WINDOWS = "tick-inhib-windows-1252"
codecs.register_error(
    _AS_WINDOWS,
    lambda e: (e.object[e.start : e.end].decode("cp1252", "backslashreplace"), e.end),  # type: ignore
)


def check_encoding(encoding: str | None) -> None:
    try:
        b"a".decode(encoding or "utf-8", "replace")
    except LookupError:
        raise ValueError(
            f"--encoding {encoding} is not a text encoding that Python knows"
        ) from None


def to_utf8(data: bytes, encoding: str, notes: list[str], strict: bool = False) -> bytes:
    if encoding == "utf-8" and data.isascii():
        return data
    decoded = data.decode(encoding, "strict" if strict else _AS_WINDOWS).encode(errors="replace")
    if encoding == "utf-8" and decoded != data:
        notes.append(
            "Some bytes are not UTF-8 and were read as Windows-1252; --encoding overrides."
        )
    return decoded


def decode(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """A whole file in UTF-8, with every line ended by a newline alone."""
    check_encoding(encoding)
    chosen = encoding or json.detect_encoding(content).removesuffix("-sig")
    try:
        data = to_utf8(content, chosen, notes, strict=chosen != "utf-8" or bool(encoding))
    except UnicodeError as error:
        raise ValueError(f"the text is not {chosen} ({error}); give --encoding") from error
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise ValueError(f"line {line} holds a zero byte, so this is not a text table")
    return data if data.endswith(b"\n") else data + b"\n"


def long_line(data: bytes) -> int | None:
    """The number of the first line that is over the limit, if any is."""
    for start in range(0, len(data), MAX_LINE // 2):
        first = data.rfind(b"\n", 0, start) + 1
        if data.find(b"\n", start) - first > MAX_LINE:
            return data.count(b"\n", 0, first) + 1
    return None
