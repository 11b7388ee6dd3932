"""JSON objects as rows. A nested field is a column with a dotted name."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.json

from tick_inhib.io.columns import fold
from tick_inhib.io.table import flattened, spell
from tick_inhib.io.times.numbers import LARGE

Record = dict[str, Any]
#: It keeps each number as the text that spells it, with all its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_ARRAY = re.compile(rb'\s*\[\s*(?:[{"]|-?\d[\d.]*(?:[eE][-+]?\d+)?\s*(?:,|\]\s*$))')
_SPACE = re.compile(r"\s*")
#: A table of objects has at most so many columns and, if it is large, so many cells to a value.
_MOST_FIELDS, _FREE_CELLS, _CELLS_PER_VALUE = 1000, 1_000_000, 4
_DEEPEST = 8  # levels of fields; what lies deeper is one cell


def from_line(line: str) -> Record:
    """A bare number or text is a time."""
    try:
        value = _DECODER.decode(line)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict | str):
        raise ValueError("it is not a JSON object")
    return _as_record(value)


def _as_record(value: Any) -> Record:
    if not isinstance(value, dict):
        return {"time": value}
    is_flat = dict not in map(type, value.values())
    return value if is_flat else {".".join(path): cell for path, cell in _fields(value)}


def _fields(value: Record, above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, cell in value.items():
        if isinstance(cell, dict) and len(above) < _DEEPEST and len(name) < 200:
            yield from _fields(cell, (*above, name))
        else:
            yield (*above, name), cell


def is_document(head: bytes) -> bool:
    """Whether a text that begins so is JSON that does not have one row to a line."""
    first, _, rest = head.strip().partition(b"\n")
    if not first.startswith(b"{"):
        return bool(_ARRAY.match(head)) and not re.match(rb"\[[^\]]*\] *[^\s,\[\]{}\"]", first)
    first = first.rstrip()
    if first.endswith((b"{", b"[")):
        return True
    if first.endswith(b"},"):  # the first item of a list, as in GeoJSON
        return first.count(b"[") > first.count(b"]")
    # A list of objects must be all that the first line holds, unless there is no other line.
    has_list = rb'\{\s*"\w+":\s*\[\s*\{.*\]\s*\}$' if rest else rb".*:\s*\[\s*\{"
    return bool(re.match(has_list, first))


def from_document(text: str) -> list[Record]:
    """The items of an array, of the longest list of objects in an object, or the objects."""
    values, at = [], 0
    try:
        while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            value, at = _DECODER.raw_decode(text, at)
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not JSON: {error}") from error

    def items(value: Any) -> list[Any]:
        if isinstance(value, dict) and 1 in (len(values), len(value)):
            lists = (cell for _, cell in _fields(value) if isinstance(cell, list))
            return max((c for c in lists if dict in map(type, c[:1])), key=len, default=[value])
        return value if isinstance(value, list) else [value]

    return [_as_record(item) for value in values for item in items(value)]


def common_fields(records: list[Record], wanted: Collection[str]) -> list[str]:
    """All the fields, unless the table would be mostly empty. Then the rarest are left out."""
    counts = Counter(itertools.chain.from_iterable(records))
    n_cells = max(_FREE_CELLS, _CELLS_PER_VALUE * counts.total())
    common = dict(counts.most_common(min(_MOST_FIELDS, n_cells // max(len(records), 1))))
    roles = {*map(fold, wanted), "time", "node", "trial"}
    return [n for n in counts if (n in common or fold(n) in roles) and n == spell(n)]


def in_arrow(block: bytes, names: list[str], numeric: Collection[str]) -> pa.Table:
    """The fields `names` of JSON Lines as text, if they are as in the first line; else ValueError.

    Arrow may spell a fraction anew, which is harmless only in the `numeric` columns.
    """
    fields = _fields(json.loads(block[: block.find(b"\n")]))
    first = {".".join(path): (path, cell) for path, cell in fields}
    tree: Record = {}
    for name in names:
        path, cell = first.get(name, (name.split("."), None))
        kind = pa.int64() if type(cell) is int else pa.string()
        if name in numeric and isinstance(cell, int | float) and abs(cell) < LARGE / 10:
            kind = pa.float64()
        elif name in numeric and type(cell) is float:
            kind = pa.decimal128(38, 18)
        branch = tree
        for step in path[:-1]:
            if not isinstance(branch := branch.setdefault(step, {}), dict):
                raise ValueError("a field is both a value and an object")
        branch[path[-1]] = kind
    table = pyarrow.json.read_json(
        pa.BufferReader(block),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
        pyarrow.json.ParseOptions(pa.schema(_typed(tree)), unexpected_field_behavior="ignore"),
    )
    table = flattened(table)
    if any(n not in table.column_names or ("." in n and table[n].null_count) for n in names):
        raise ValueError("a dotted name may be nested in some lines and not in others")
    return pa.table({name: table[name].cast(pa.string()) for name in names})


def _typed(tree: Record) -> Record:
    return {k: pa.struct(_typed(v)) if isinstance(v, dict) else v for k, v in tree.items()}
