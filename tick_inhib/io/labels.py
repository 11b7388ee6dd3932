"""Columns of labels: nodes, trials and keys."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.util.text import from_spreadsheet, listed
from tick_inhib.core.util.typing import Booleans, Floats, Integers
from tick_inhib.io.table import Column, as_column, spell
from tick_inhib.io.times import TimeFormat

_FEW_LABELS = 20  # so many different values may be nodes even if none repeats
_PLAIN_LABEL = re.compile(r"\w[\w:/-]*|[A-Za-z][\w.:/-]*", re.ASCII)  # needs no tidying


class Coded(NamedTuple):
    """A column of labels: each row's number among `names`."""

    codes: Integers
    names: list[str]

    def take(self, rows: Any) -> "Coded":
        return Coded(self.codes[rows], self.names)

    def numbers(self, known: Mapping[Any, int]) -> Integers:
        """Each row's number in `known`; -1 where its label is missing or is not there."""
        return np.array([*(known.get(name, -1) for name in self.names), -1], np.int32)[self.codes]


def labels(column: Any, ordered: bool = True) -> Coded:
    """Each row's label as a number, or -1 where it is missing, and the labels in natural order."""
    coded = as_column(column).dictionary_encode("encode").combine_chunks()
    codes, names = coded.indices.to_numpy(), list(map(_label, coded.dictionary.to_pylist()))
    kept = [name for name in dict.fromkeys(names) if name]
    kept = in_order(kept) if ordered else kept
    if kept != names:
        codes = Coded(codes, names).numbers({name: n for n, name in enumerate(kept)})
    return Coded(codes, kept)


def bad_rows(
    cells: Column, times: Floats, form: TimeFormat, coded: dict[str, Coded]
) -> tuple[Booleans, Callable[[int], str]]:
    """Which rows lack their time or the label for some role, and a function that says why."""

    def why(row: int) -> str:
        if np.isnan(times[row]):
            return form.why_bad(cells[row].as_py())
        return next(f"the {role} is missing" for role in coded if coded[role].codes[row] < 0)

    return np.any([np.isnan(times), *(own.codes < 0 for own in coded.values())], axis=0), why


def in_order(names: Collection[str]) -> list[str]:
    return sorted(names, key=_natural)


def refuse_ids(role: str, column: str, n_labels: int, n_rows: int) -> None:
    """Stop at once when a column of labels is really one of ids or measurements."""
    if n_labels > _FEW_LABELS and 2 * n_labels > n_rows:
        raise ValueError(
            f"--{role} {column} has {n_labels:,} different values in {n_rows:,} rows, so it holds "
            f"ids or measurements; choose a column whose values repeat"
        )


def _label(value: Any) -> str:
    if type(value) is str and _PLAIN_LABEL.fullmatch(value):
        return value
    text = from_spreadsheet(unicodedata.normalize("NFC", spell(value).strip()))
    whole = re.fullmatch(r"\d\.\d{15,}e\+\d\d", text)  # as numpy.savetxt spells an integer
    return _label(float(text)) if whole and float(text).is_integer() else text


def _natural(name: str) -> list[tuple[int, str]]:
    """Orders "unit 2" before "unit 10"."""
    parts = re.split(r"([0-9]+)", name)  # every second part is a number
    keys = [(len(p.lstrip("0")), p.lstrip("0")) if n % 2 else (0, p) for n, p in enumerate(parts)]
    return [*keys, (-1, name)]


def match_nodes(found: Sequence[str] | None, known: Sequence[str], notes: list[str]) -> list[int]:
    """The place of each node of the data among a model's. A model without names goes by order."""
    known = list(known)
    if found is None:
        if len(known) > 1:
            raise ValueError(f"the model has {len(known)} nodes; name their column with --node")
        return [0]
    if set(found) <= set(known):
        return [known.index(name) for name in found]
    if known == list(map(str, range(len(found)))):
        notes.append(f"The model's nodes have no names, and were taken to be {listed(found)}.")
        return list(range(len(found)))
    unknown = next(name for name in found if name not in known)
    raise ValueError(f"node {unknown!r} is not one of the model's: {listed(known)}")
