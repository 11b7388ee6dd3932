"""`read_plain`: the times and labels of a plain table."""

import codecs
import dataclasses
import io
import re
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from tick_inhib.core.util.typing import Floats
from tick_inhib.io import columns, dates, decoding, ragged, sniffing, tables
from tick_inhib.io.columns import Coded
from tick_inhib.io.dates import Parts
from tick_inhib.io.times import TimeFormat, column_kind, split_numbers
from tick_inhib.io.typed import rows
from tick_inhib.io.typed.cells import Bytes

LEAST_BYTES = 300_000  # a smaller file is read before the compiled code is loaded
_SAMPLE_ROWS = 200  # from the start, and as many from all over
_BYTES_PER_CALL = 1 << 24  # as Ctrl-C is seen only between calls
_ROWS_PER_COPY = 1 << 16  # fresh memory for a whole column costs more than reading it
_MOST_ODD = 0.02  # the share of numbers that may be too long to be read in compiled code


class Columns(NamedTuple):
    """What either reader takes from a table. A column of labels is None if there is none."""

    times: Floats
    nodes: Coded | None
    trials: Coded | None


def read_plain(
    content: bytes,
    options: tables.TextOptions,
    asked: tuple[Any, Any, Any],
    form: TimeFormat,
    notes: list[str],
) -> Columns | None:
    """The columns `asked` for; or None, and then `form` and `notes` are unchanged."""
    if len(content) < LEAST_BYTES or not tables.is_plain_text(content[:4096]):
        return None
    if form.layout or options.sheet is not None:
        return None
    own_form, own_notes = dataclasses.replace(form), list[str]()
    try:
        table = _PlainTable(np.frombuffer(content, np.uint8), options, own_notes)
        found = table.read(asked, own_form, own_notes)
    except ValueError:
        return None
    vars(form).update(vars(own_form))
    notes += own_notes
    return found


def _give_up(*_: Any) -> NoReturn:
    raise ValueError("the table is not plain")


class _PlainTable:
    def __init__(self, data: Bytes, options: tables.TextOptions, notes: list[str]) -> None:
        decoding.check_encoding(options.encoding or "utf-8")
        if codecs.lookup(options.encoding or "utf-8").name != "utf-8":
            _give_up()
        self._data = data if data[-1] == ord("\n") else np.append(data, np.uint8(ord("\n")))
        self._data.flags.writeable = False  # so that one compiled version serves every source
        self._n_lines, is_ascii = rows.count_lines(self._data)
        if not is_ascii:
            str(self._data.data, "utf-8")
        *lines, _ = data[: 4 * decoding.MAX_LINE].tobytes().split(b"\n", tables.SNIFFED_LINES)
        head = decoding.decode(b"\n".join([*lines, b""]), None, notes).split("\n")[:-1]
        if len(head) != len(lines) or len(lines) < tables.SNIFFED_LINES:
            _give_up()
        self._dialect = options.sniff(head, notes) or _give_up()
        if self._dialect.delimiter in (sniffing.JSON, sniffing.LOG):
            _give_up()
        first = self._dialect.first_line
        marked = not first and lines[0].startswith(codecs.BOM_UTF8)
        self._start = sum(len(line) + 1 for line in lines[:first]) + marked * len(codecs.BOM_UTF8)
        self._head = self._cells(head[first : first + _SAMPLE_ROWS])

    def read(self, asked: tuple[Any, Any, Any], form: TimeFormat, notes: list[str]) -> Columns:
        wanted = {"node": asked[1], "trial": asked[2]}
        node, trial = columns.find_labels(self._dialect.names, wanted, notes)
        frame = self._deciding_frame(asked[0], (node, trial))
        (time,) = columns.find_time(frame, asked[0], (node, trial), notes)
        named = {role: name for role, name in zip(wanted, (node, trial), strict=True) if name}
        parts, labels = self._parse(time, list(named.values()), form.decimal)
        coded = {role: self._coded(labels, n, len(parts.good)) for n, role in enumerate(named)}
        for role, name in named.items():
            columns.refuse_ids(role, name, len(coded[role].names), len(parts.good))
        times = form.detect(self._head[time], _give_up, notes, self._dialect.delimiter, parts)
        if np.isnan(times.min()):
            _give_up()
        return Columns(times, coded.get("node"), coded.get("trial"))

    def _cells(self, lines: list[str]) -> pd.DataFrame:
        text, dialect = io.StringIO("\n".join(lines)), self._dialect
        first = sniffing.split(next(filter(str.strip, lines), ""), dialect.delimiter)
        if abs(len(first) - len(dialect.names)) > ragged.SPARE_CELLS and lines:
            _give_up()
        return tables.read_cells(text, dialect.delimiter, dialect.names, dtype=object)

    def _deciding_frame(self, time: Any, taken: tuple[str | None, ...]) -> pd.DataFrame:
        """A frame in which `find_time` makes the choice that it would make on all the cells."""
        places = np.linspace(self._start, len(self._data), _SAMPLE_ROWS, endpoint=False).astype(int)
        after = (self._data[at : at + 10_000].tobytes().split(b"\n", 2) for at in places)
        sample = self._cells([parts[1].decode() for parts in after if len(parts) > 2])
        kinds = {name: column_kind(sample[name]) for name in sample.columns if name not in taken}
        timed = [name for name, kind in kinds.items() if kind]
        by_name = sum(columns.names_time(name) > 0 for name in timed) == 1
        if time is not None or by_name or len(timed) < 2:
            return sample
        # The choice depends on which columns count the rows, or ascend.
        whole: dict[str, Any] = {}
        for name in timed:
            seconds, fractions, _ = self._parse(name, [], None)[0]
            dated = kinds[name] == "date"
            whole[name] = seconds.astype("datetime64[s]") if dated else seconds + fractions
        text = pd.Categorical.from_codes(np.zeros(len(seconds), np.int8), [""])
        return pd.DataFrame({name: whole.get(name, text) for name in sample.columns}, copy=False)

    def _format(self, time: str, labelled: list[str], decimal: str | None) -> rows.Format:
        """The format that the first rows show."""
        names, delimiter = self._dialect.names, self._dialect.delimiter
        form = TimeFormat(decimal=decimal)
        form.detect(self._head[time], _give_up, [], delimiter)
        kind = rows.NUMBERS
        if form.kind != "number":
            kind = rows.ZONED_DATES if dates.have_zones(self._head[time])[0] else rows.DATES
        within_a_time = "-+." + (form.decimal or "") + " :" * (kind != rows.NUMBERS)
        if delimiter in within_a_time or delimiter.isalnum():
            _give_up()
        roles = [labelled.index(n) if n in labelled else rows.UNUSED for n in names]
        roles[names.index(time)] = rows.TIME
        return rows.Format(ord(delimiter), np.array(roles), kind, ord(form.decimal or "."))

    def _parse(
        self, time: str, labelled: list[str], decimal: str | None
    ) -> tuple[Parts, rows.Labels]:
        data, layout = self._data, self._format(time, labelled, decimal)
        whole, fractions = np.zeros(self._n_lines, np.int64), np.empty(self._n_lines)
        labels = rows.Labels.allocate(len(labelled), self._n_lines)
        at, row, odd = self._start, 0, dict[int, str]()
        while at < len(data):
            stop = min(at + _BYTES_PER_CALL, len(data))
            why, at, row, cell = rows.read_rows(
                data, at, stop, row, layout, whole, fractions, labels
            )
            if why == rows.ODD_TIME and layout.kind == rows.NUMBERS:
                odd[row - 1] = self._long_number(cell, layout)
            elif why != rows.DONE:
                _give_up()
            if len(odd) > _MOST_ODD * self._n_lines:
                _give_up()
        parts = Parts(whole[:row], fractions[:row], np.ones(row, bool))
        found = split_numbers(pd.Series(list(odd.values()), dtype=object), chr(layout.mark), True)
        for part, values in zip(parts, found, strict=True):
            part[list(odd)] = values
        return parts, labels

    def _long_number(self, at: int, layout: rows.Format) -> str:
        text = self._data[at : at + 80].tobytes()
        cell = re.split(b'[\r\n"%s]' % re.escape(bytes([layout.delimiter])), text)[0]
        plain = re.fullmatch(rb"-?\d+([%c]\d*)?([eE][-+]?\d+)?" % layout.mark, cell)
        return cell.decode() if plain and cell != text else _give_up()

    def _coded(self, labels: rows.Labels, column: int, n_rows: int) -> Coded:
        spans = labels.spans[column, : labels.counts[column]].tolist()
        texts = [self._data[first:stop].tobytes().decode() for first, stop in spans]
        numbers, names = columns.labels(pd.Series(texts, dtype=object))
        if numbers.min() < 0:
            _give_up()
        codes = labels.codes[column, :n_rows]
        for part in np.array_split(codes, n_rows // _ROWS_PER_COPY + 1):
            part[:] = numbers[part]
        return Coded(codes, names)
