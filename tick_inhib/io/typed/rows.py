"""The compiled pass over the rows of a plain table: one column of times, and two of labels."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.util.jit import inline, inline_always, jit_entry
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.io.decoding import MAX_LINE
from tick_inhib.io.typed import cells
from tick_inhib.io.typed.cells import ODD, Bytes

#: A column's role. A column of labels has its number among those instead.
TIME, UNUSED = -1, -2
NUMBERS, DATES, ZONED_DATES = range(3)
#: Why `read_rows` has stopped.
DONE, ODD_TIME, NOT_PLAIN = range(3)

_NEWLINE, _RETURN, _TAB, _SPACE, _QUOTE, _HASH, _SLASH, _PERCENT = b'\n\r\t "#/%'


class Format(NamedTuple):
    delimiter: int
    roles: Integers  # of each column
    kind: int  # of the times
    mark: int  # the decimal mark


class Labels(NamedTuple):
    """Each row's number in each column of labels, and the hash tables that give them."""

    codes: Integers  # (columns, rows)
    slots: Integers  # (columns, a power of two): one more than a label's number, or 0
    spans: Integers  # (columns, half as many, 2): where each label first starts and stops
    counts: Integers  # (columns,)

    @classmethod
    def allocate(cls, n_columns: int, n_rows: int) -> "Labels":
        """There is room for a label in every second row; more are refused as ids."""
        size = 2 ** max(n_rows, 64).bit_length()
        codes = np.zeros((n_columns, n_rows), np.intp)  # NumPy would copy any other kind of index
        slots = np.zeros((n_columns, size), np.int32)
        spans = np.zeros((n_columns, size // 2, 2), np.int64)
        return cls(codes, slots, spans, np.zeros(n_columns, np.int64))


@jit_entry
def count_lines(data: Bytes) -> tuple[int, bool]:
    """The newlines, and whether every byte is ASCII."""
    count, bits = 0, 0
    for k in range(data.size):
        count, bits = count + (data[k] == _NEWLINE), bits | data[k]
    return count, bits < 128


@jit_entry
def read_rows(
    data: Bytes,
    at: int,
    stop: int,
    row: int,
    layout: Format,
    whole: Integers,
    fractions: Floats,
    labels: Labels,
) -> tuple[int, int, int, int]:
    """Read the rows that start from `at` and before `stop`, numbering them from `row`.

    It returns why it stopped, where the next row starts, and its number. After `ODD_TIME`, the last
    row lacks its time, and the fourth result is where that cell starts.
    """
    last = layout.roles.size - 1
    while at < stop:
        line, odd = at, ODD
        if data[at] <= _SLASH:
            if data[at + (data[at] == _RETURN)] == _NEWLINE:
                at += 1 + (data[at] == _RETURN)
                continue
            if _may_be_comment(data, at):
                return NOT_PLAIN, at, row, ODD
        for column in range(last + 1):
            while data[at] == _SPACE and layout.delimiter != _SPACE:
                at += 1
            role, quoted = layout.roles[column], data[at] == _QUOTE
            first, at = at + quoted, ODD
            if role == TIME:
                if layout.kind == NUMBERS:
                    at, units, fractions[row] = cells.number(data, first, layout.mark)
                else:
                    zoned = layout.kind == ZONED_DATES
                    at, units, fractions[row] = cells.date(data, first, zoned)
                if units:  # it starts as zeros, which take no memory until they are written
                    whole[row] = units
                odd = first if at == ODD else ODD
            if at == ODD:
                at, code = _pass_text(data, first, _QUOTE if quoted else layout.delimiter)
                if role >= 0 and not _look_up(data, first, at, code, role, row, labels):
                    return NOT_PLAIN, line, row, ODD
            # Runs of spaces are one delimiter, and a quoted space may be a comment's.
            spaced = layout.delimiter == _SPACE and (at == first or quoted)
            if spaced or (quoted and data[at] != _QUOTE):
                return NOT_PLAIN, line, row, ODD
            at += quoted
            at += column == last and data[at] == _RETURN
            if data[at] != (_NEWLINE if column == last else layout.delimiter):
                return NOT_PLAIN, line, row, ODD
            at += 1
        if at - line > MAX_LINE:
            return NOT_PLAIN, line, row, ODD
        row += 1
        if odd != ODD:
            return ODD_TIME, at, row, odd
    return DONE, at, row, ODD


@inline_always
def _may_be_comment(data: Bytes, at: int) -> bool:
    while data[at] == _SPACE or data[at] == _TAB or data[at] == _QUOTE:
        at += 1
    doubled = data[at] == _SLASH and data[at + 1] == _SLASH
    return doubled or data[at] == _HASH or data[at] == _PERCENT


@inline
def _pass_text(data: Bytes, at: int, closing: int) -> tuple[int, np.uint64]:
    """Go on to `closing`, a quote or a control character; also return the text's FNV-1a hash."""
    code = np.uint64(0xCBF29CE484222325)
    while True:
        byte = data[np.uint64(at)]
        if (byte == closing) | (byte == _QUOTE) | (byte < _SPACE):
            return at, code
        at, code = at + 1, (code ^ np.uint64(byte)) * np.uint64(0x100000001B3)


@inline_always
def _look_up(
    data: Bytes, first: int, stop: int, code: np.uint64, column: int, row: int, labels: Labels
) -> bool:
    """Write the number of a label, which is a new one if need be; False if there is no room."""
    slots, spans = labels.slots[column], labels.spans[column]
    slot = np.int64((code ^ (code >> np.uint64(32))) & np.uint64(slots.size - 1))
    while slots[slot]:
        known, k = spans[slots[slot] - 1], 0
        if known[1] - known[0] == stop - first:
            while first + k < stop and data[np.uint64(known[0] + k)] == data[np.uint64(first + k)]:
                k += 1
            if first + k == stop:
                labels.codes[column, row] = slots[slot] - 1
                return True
        slot = (slot + 1) & (slots.size - 1)
    count = labels.counts[column]
    if count == spans.shape[0]:
        return False
    spans[count, 0], spans[count, 1], labels.codes[column, row] = first, stop, count
    slots[slot] = labels.counts[column] = count + 1
    return True
