"""Events as CSV."""

import csv
import io
from collections.abc import Sequence
from typing import BinaryIO

from tick_inhib.core.data.events import merge
from tick_inhib.core.util.text import spreadsheet_safe
from tick_inhib.core.util.typing import Floats

_ROWS_PER_WRITE = 100_000  # which bounds the text held in memory


def write_csv(file: BinaryIO, events: list[Floats], names: Sequence[str]) -> None:
    """Write the column `time` with every digit, and `node` if there are several."""
    times, nodes = merge(events)
    endings = ["\n"]
    if len(names) > 1:
        endings = [f",{_cell(name)}\n" for name in names]
    file.write(b"time,node\n" if len(names) > 1 else b"time\n")
    for first in range(0, len(times), _ROWS_PER_WRITE):
        rows = slice(first, first + _ROWS_PER_WRITE)
        pairs = zip(times[rows].tolist(), nodes[rows].tolist(), strict=True)
        file.write("".join([f"{t!r}{endings[node]}" for t, node in pairs]).encode(errors="replace"))


def _cell(name: str) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow([spreadsheet_safe(name)])
    return text.getvalue()[:-2]
