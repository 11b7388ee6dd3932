"""Rows of very different widths. A table pads each to the widest, which could fill the memory."""

import csv
import io
import itertools
from collections import Counter
from collections.abc import Collection
from typing import Any

import pandas as pd

from tick_inhib.io.columns import fold
from tick_inhib.io.sniffing import WHITESPACE

#: What any table may have once it is padded, and what a larger one may have for each character.
_FREE_CELLS, _CELLS_PER_CHARACTER = 10_000_000, 10
SPARE_CELLS = 8  # beyond the table's columns, with which a row is left as it is
#: A table of JSON objects has at most so many columns and, if large, so many cells to a value.
_MOST_FIELDS, _FREE_JSON_CELLS, _CELLS_PER_VALUE = 1000, 1_000_000, 4


def check_padding(n_rows: int, n_columns: int, n_characters: int) -> None:
    if n_rows * n_columns > max(_FREE_CELLS, _CELLS_PER_CHARACTER * n_characters):
        raise ValueError(
            f"most rows have far fewer cells than the widest, and {n_rows:,} rows of {n_columns:,} "
            f"cells are above the limit of {_FREE_CELLS:,} for such a table; see its header"
        )


def without_wide_rows(body: str, delimiter: str, width: int) -> str:
    """The text, with each row of far too many cells cut to one too many. No line changes number."""
    most, spaced = width + SPARE_CELLS, delimiter == WHITESPACE
    lines = body.split("\n")
    long = (line for line in lines if len(line) > most)
    if not any(len(line.split(None if spaced else delimiter, most)) > most for line in long):
        return body
    texts = (f"{' '.join(line.split()) if spaced else line}\n" for line in lines)
    reader, first = csv.reader(texts, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if len(cells) > most:
                row = io.StringIO()
                writer = csv.writer(row, delimiter=delimiter, quoting=csv.QUOTE_ALL)
                writer.writerow([*cells[:width], "more" if any(cells[width:]) else ""])
                kept = row.getvalue().removesuffix("\r\n").split("\n")
                lines[first : reader.line_num] = kept + [""] * (reader.line_num - first - len(kept))
            first = reader.line_num
    except csv.Error:  # the table's own reader names what is wrong
        pass
    return "\n".join(lines)


def from_records(records: list[dict[str, Any]], wanted: Collection[str]) -> pd.DataFrame:
    """JSON objects as a table. If it would be mostly empty, the rarest fields are left out."""
    counts = Counter(itertools.chain.from_iterable(records))
    n_cells = max(_FREE_JSON_CELLS, _CELLS_PER_VALUE * counts.total())
    common = dict(counts.most_common(min(_MOST_FIELDS, n_cells // max(len(records), 1))))
    roles = {*map(fold, wanted), "time", "node", "trial"}
    names = [name for name in counts if name in common or fold(name) in roles]
    return pd.DataFrame(records, columns=names, dtype=object)
