"""Which column holds what."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tick_inhib.core.data.events import MAX_NODES
from tick_inhib.core.util.text import from_spreadsheet, listed
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.io.cell_formats import kind_of
from tick_inhib.io.layouts import SERIAL
from tick_inhib.io.times import TimeFormat, as_text, column_kind, sample

_FEW_LABELS = 20  # so many different values may be nodes even if none repeats
_PLAIN_LABEL = re.compile(r"\w[\w:/-]*|[A-Za-z][\w.:/-]*", re.ASCII)  # needs no tidying
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "date", "t", "ts"}
#: In a frame's `attrs`: the columns that were its index, and hold ids or groups rather than times.
ROW_LABELS = "tick-inhib row labels"
#: In a frame's `attrs`: it is of a log, whose columns a note has listed or the user has named.
OF_A_LOG = "tick-inhib log"


class NoSuchColumnError(ValueError):
    """A column that the user named is not there."""


class Coded(NamedTuple):
    """A column of labels: each row's number among `names`."""

    codes: Integers
    names: list[str]

    def take(self, rows: Any) -> "Coded":
        return Coded(self.codes[rows], self.names)

    def numbers(self, known: Mapping[Any, int]) -> Integers:
        """Each row's number in `known`; -1 where its label is missing or is not there."""
        return np.array([*(known.get(name, -1) for name in self.names), -1])[self.codes]


def fold(name: Any) -> str:
    """A name without what people vary freely: letter case, and spaces around and within it."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(name)).strip().casefold())


def names_time(name: Any) -> int:
    """3 for "time", 2 for another word for it, 1 for a name that has such a word, else 0."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name)).lower())
    if fold(name) in _TIME_WORDS:
        return 3 if fold(name) == "time" else 2
    return int(bool(_TIME_WORDS.intersection(words)))


def find(names: Sequence[str], wanted: Any, flag: str) -> str:
    """The column that the user means: by its name, however spelled, or its number from 0."""
    if str(wanted) in names:
        return str(wanted)
    alike = [name for name in names if fold(name) == fold(wanted)]
    if len(alike) == 1:
        return alike[0]
    if not alike and str(wanted).isdecimal() and int(wanted) < len(names):
        return names[int(wanted)]
    raise NoSuchColumnError(f"{flag} {wanted} is not one of the columns: {listed(names)}")


def find_labels(names: Sequence[str], wanted: dict[str, Any], notes: list[str]) -> list[str | None]:
    """The column for each role. One named node or trial has that role, unless it is given as ""."""
    found = {
        role: find(names, name, f"--{role}")
        for role, name in wanted.items()
        if name not in (None, "")
    }
    if len(set(found.values())) < len(found):
        raise ValueError(f"--{' and --'.join(found)} name the same column")
    for name in names:
        role = fold(name)
        if (
            role in ("node", "trial")
            and wanted.get(role, "") is None
            and name not in found.values()
        ):
            found.setdefault(role, name)
            notes.append(f"Column {name} gives the {role}s; --{role} '' ignores it.")
    return [found.get(role) for role in wanted]


def find_time(
    frame: pd.DataFrame,
    wanted: Any,
    taken: Collection[str | None],
    notes: list[str],
    layout: str | None = None,
) -> list[str]:
    """The column of times, or a column of days and one of times of day."""
    names = list(frame.columns)
    notes += [
        f"Each row is taken as one event; only monitor --count {name} reads it as a bin."
        for name in names
        if fold(name) in ("count", "counts") and name not in (*taken, wanted)
    ]
    if wanted is not None:
        parts = [str(wanted)] if str(wanted) in names else str(wanted).split("+")
        chosen = [find(names, part, "--time") for part in parts]
        if set(chosen) & set(taken):
            raise ValueError(f"column {chosen[0]} cannot hold the times and something else")
        return chosen
    free = [name for name in names if name not in taken]
    kinds = {name: kind for name in free if (kind := column_kind(frame[name], layout))}
    candidates = _without_ids(frame, list(kinds))
    chosen = _join_day_and_clock(frame, kinds, _only_choice(frame, free, candidates, kinds))
    if not chosen and not candidates:
        fitting = " that fit --time-format" * (layout not in (None, SERIAL))
        raise ValueError(f"no column holds times{fitting}; the columns are {listed(names)}")
    if not chosen:
        raise ValueError(
            f"several columns could hold the times: {listed(candidates)}; choose with --time"
        )
    if (unused := [n for n in free if n not in chosen]) and not frame.attrs.get(OF_A_LOG):
        notes.append(f"Times are from column {'+'.join(chosen)}; not used: {listed(unused)}.")
    return chosen


def _without_ids(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """The columns among `names` that do not merely number or label the rows, if there are any."""
    labelling = frame.attrs.get(ROW_LABELS, ())
    ids = [n for n in names if n in labelling or (not names_time(n) and _counts_rows(frame[n]))]
    others = [name for name in names if name not in ids] or names
    if len(ids) != 1 or ids[0] in labelling or any(map(names_time, others)):
        return others
    # Unix times that are a second apart count rows too, but so may the ids beside some times.
    if len(names) > 1 and _ascends_since_1970(frame[ids[0]]):
        found = (_times(frame[name]) for name in others)
        return others if any(absolute or _ascends(t) for t, absolute in found) else names
    return others


def _only_choice(
    frame: pd.DataFrame, free: list[str], candidates: list[str], kinds: dict[str, str]
) -> list[str]:
    """The column that the first of these rules singles out; none if no rule does."""
    rules = (
        (name for name in free if names_time(name) == 3),
        candidates,
        filter(names_time, candidates),
        (name for name in candidates if kinds[name] != "number"),
        free,
        (name for name in candidates if _ascends_since_1970(frame[name])),
    )
    return next((choice for choice in map(list, rules) if len(choice) == 1), [])


def _join_day_and_clock(frame: pd.DataFrame, kinds: dict[str, str], chosen: list[str]) -> list[str]:
    """The one column of days and the one of times of day, unless another has been `chosen`."""
    dates = (name for name in kinds if kinds[name] == "date")
    days = [name for name in dates if ":" not in "".join(as_text(sample(frame[name])))]
    clocks = [name for name in kinds if kinds[name] == "clock" and frame[name].dtype.kind != "m"]
    joined = len(days) == len(clocks) == 1 and set(chosen) <= {*days, *clocks}
    return days + clocks if joined else chosen


def time_cells(frame: pd.DataFrame, chosen: list[str]) -> pd.Series:
    if len(chosen) == 1:
        return frame[chosen[0]]
    day, clock = as_text(frame[chosen[0]]), as_text(frame[chosen[1]])
    return (day + " " + clock).where(clock != "", "")


def _counts_rows(column: pd.Series) -> bool:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    return len(values) > 2 and bool((np.diff(np.sort(values)) == 1).all())


def _times(column: pd.Series) -> tuple[Floats, bool]:
    """The cells that read as times, and whether they are dates or Unix times."""
    form = TimeFormat(exact=False)
    try:
        times = form.detect(column, str, [])
    except ValueError:  # the day or the month could come first, say: it may ascend either way
        return np.arange(2.0), form.kind == "date"
    return times[~np.isnan(times)], form.is_absolute


def _ascends(times: Floats) -> bool:
    return len(times) > 1 and times[-1] > times[0] and bool((np.diff(times) >= 0).all())


def _ascends_since_1970(column: pd.Series) -> bool:
    times, absolute = _times(column)
    return absolute and _ascends(times)


def labels(column: pd.Series, ordered: bool = True) -> Coded:
    """Each row's label as a number, or -1 where it is missing, and the labels in natural order."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists and the like
        codes, distinct = pd.factorize(column.map(str))
    names = [_label(value) for value in distinct.tolist()]
    kept = [name for name in dict.fromkeys(names) if name]
    if not ordered and len(kept) == len(names):
        return Coded(codes, kept)
    kept = in_order(kept) if ordered else kept
    numbers = {name: number for number, name in enumerate(kept)}
    return Coded(np.array([numbers.get(name, -1) for name in names] + [-1])[codes], kept)


def in_order(names: Collection[str]) -> list[str]:
    return sorted(names, key=_natural)


def refuse_ids(role: str, column: str, n_labels: int, n_rows: int) -> None:
    """Stop at once when a column of labels is really one of ids or measurements."""
    if n_labels > _FEW_LABELS and 2 * n_labels > n_rows:
        raise ValueError(
            f"--{role} {column} has {n_labels:,} different values in {n_rows:,} rows, so it holds "
            f"ids or measurements; choose a column whose values repeat"
        )
    if role == "node" and n_labels > MAX_NODES:
        raise ValueError(
            f"--node {column} has {n_labels:,} nodes, above the limit of {MAX_NODES:,}"
        )


def _label(value: Any) -> str:
    if type(value) is str and _PLAIN_LABEL.fullmatch(value):
        return value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = from_spreadsheet(unicodedata.normalize("NFC", text.strip()))
    whole = re.fullmatch(r"\d\.\d{15,}e\+\d\d", text)  # as numpy.savetxt spells an integer
    return _label(float(text)) if whole and float(text).is_integer() else text


def _natural(name: str) -> list[tuple[int, str]]:
    """Orders "unit 2" before "unit 10"."""
    parts = re.split(r"([0-9]+)", name)
    return [
        (len(p.lstrip("0")), p.lstrip("0")) if n % 2 else (0, p) for n, p in enumerate(parts)
    ] + [(-1, name)]


def why_no_time(cells: pd.Series, row: int, form: TimeFormat) -> str:
    cell = as_text(cells.iloc[row : row + 1]).iloc[0]
    if not cell:
        return "the time is missing"
    zone = f" in {form.timezone}" if form.timezone and form.kind == "date" else ""
    if form.year and form.kind == "date" and (form.layout or kind_of(cell) == "date"):
        return (
            f"{cell[:60]!r} is no date{zone} if the first is in {form.year}, or is months away "
            "from the rows around it"
        )
    if form.layout:
        return f"{cell[:60]!r} is not a date in the format {form.layout}{zone}"
    return f"{cell[:60]!r} is not a {'time of day' if form.kind == 'clock' else form.kind}{zone}"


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
