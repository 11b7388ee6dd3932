"""From a file's bytes to lines of text."""

import codecs
import re

#: Longer lines are refused: they mean a file that is not a table.
MAX_LINE = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 if the first bytes mark it or, by their zeros, show it."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > 0.4 * len(head[:200]) and min(even, odd) <= 0.02 * len(head[:200]):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def check_encoding(encoding: str) -> None:
    try:
        b"a".decode(encoding, "replace")
    except LookupError:
        raise ValueError(
            f"--encoding {encoding} is not a text encoding that Python knows"
        ) from None


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with every line ended by a newline alone."""
    if encoding:
        check_encoding(encoding)
    chosen = encoding or wide_encoding(content)
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen:
            raise ValueError(f"the text is not {chosen} ({error}); give --encoding") from error
        text = content.decode("cp1252", "backslashreplace")
        notes.append("The text is not UTF-8 and was read as Windows-1252; --encoding overrides.")
    text = re.sub("\r+\n|\r", "\n", text) if "\r" in text else text
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a zero byte, so this is not a text table")
    for start in range(0, len(text), MAX_LINE // 2):
        first, stop = text.rfind("\n", 0, start) + 1, text.find("\n", start)
        if (len(text) if stop < 0 else stop) - first > MAX_LINE:
            line = text.count("\n", 0, first) + 1
            raise ValueError(f"line {line} is longer than the limit of {MAX_LINE:,} characters")
    return text
