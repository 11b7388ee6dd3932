"""Which column holds what."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from tick_inhib.core.data.units import unix_unit
from tick_inhib.core.util.text import listed
from tick_inhib.core.util.typing import Floats
from tick_inhib.io.table import Column, Table, as_text, is_text, sample
from tick_inhib.io.times import cells, layouts
from tick_inhib.io.times.format import TimeFormat, column_kind

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "date", "t", "ts"}
_THE_TIME = ("time", "_realtime_timestamp")  # the second is that of systemd's journal
_UNIX_TIME = re.compile(r"\b1\d{9}\.\d{3}")  # within a text, as in audit(1710410400.123:7)
_MOST_BACK = 0.25  # the share of steps that may go the other way in times that are in order
_LEAST_FILLED = 0.9  # a column of dates with fewer of its cells filled yields to a fuller one


class NoSuchColumnError(ValueError):
    """A column that the user named is not there."""


def unique(names: list[str]) -> list[str]:
    """Columns without a name, or with one that is taken, go by their numbers."""
    firsts = {name: n for n, name in reversed(list(enumerate(names)))}
    spare = [str(n) if str(n) not in firsts else f"column {n}" for n in range(len(names))]
    return [name if name and firsts[name] == n else spare[n] for n, name in enumerate(names)]


def fold(name: Any) -> str:
    """A name without what people vary freely: letter case, and spaces around and within it."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(name)).strip().casefold())


def names_time(name: Any) -> int:
    """3 for "time", 2 for another word for it, 1 for a name that has such a word, else 0."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name)).lower())
    if fold(name) in _THE_TIME:
        return 3
    return 2 if fold(name) in _TIME_WORDS else int(bool(_TIME_WORDS.intersection(words)))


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


def find_labels(names: Sequence[str], wanted: dict[str, Any], notes: list[str]) -> dict[str, str]:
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
        is_open = role in ("node", "trial") and wanted.get(role, "") is None
        if is_open and name not in found.values():
            found.setdefault(role, name)
            notes.append(f"Column {name} gives the {role}s; --{role} '' ignores it.")
    return {role: found[role] for role in wanted if role in found}


def find_time(
    table: Table, wanted: Any, taken: Collection[str], notes: list[str], layout: str | None
) -> list[str]:
    """The column of times, or the several that make a date together."""
    names = list(table.columns)
    notes += [
        f"Each row is taken as one event; only monitor --count {name} reads it as a bin."
        for name in names
        if fold(name) in ("count", "counts") and name not in (*taken, wanted)
    ]
    if wanted is not None:
        parts = [str(wanted)] if str(wanted) in names else str(wanted).split("+")
        chosen = [find(names, part, "--time") for part in parts]
        if both := set(chosen) & set(taken):
            raise ValueError(f"column {both.pop()} cannot hold the times and something else")
        return chosen
    free = [name for name in names if name not in taken]
    kinds = {name: kind for name in free if (kind := column_kind(table[name], layout))}
    chosen = _candidates(table, free, kinds, layout)
    days = [n for n in kinds if kinds[n] == "date" and ":" not in "".join(sample(table[n]))]
    clocks = [name for name in kinds if kinds[name] == "clock" and is_text(table[name])]
    if len(days) == len(clocks) == 1 and (len(chosen) > 1 or {*chosen} <= {*days, *clocks}):
        chosen = days + clocks
    elif not chosen:
        fitting = "" if layout in (None, layouts.SERIAL) else " that fit --time-format"
        raise ValueError(f"no column holds times{fitting}; the columns are {listed(names)}")
    elif len(chosen) > 1:
        may_be_log = table.delimiter == " " and "0" in names  # it has no header
        advice = " or --time-format" if may_be_log or not kinds.keys() >= {*chosen} else ""
        if "year" in map(fold, chosen):
            advice += ", as in --time year+month+day"
        raise ValueError(
            f"several columns could hold the times: {listed(chosen)}; choose with --time{advice}"
        )
    is_obvious = table.delimiter == "log" and (len(kinds) < 2 or chosen == ["time"])
    if (unused := [name for name in free if name not in chosen]) and not is_obvious:
        notes.append(f"Times are from column {'+'.join(chosen)}; not used: {listed(unused)}.")
    return chosen


def _candidates(
    table: Table, free: list[str], kinds: dict[str, str], layout: str | None
) -> list[str]:
    """The columns that could hold the times. A plain number is never guessed beside a date."""
    named = [name for name in free if names_time(name) == 3]
    has_calendar = {"year", "month"} <= set(map(fold, free))
    doubtful = ("number", "clock") if has_calendar else ("number",)
    if len(free) == 1 or (len(named) == 1 and kinds.get(named[0]) not in doubtful):
        return named or free
    usable = _narrowed(list(kinds), lambda name: name not in table.row_labels or name in named)
    found = {name: _times(table[name], kinds[name], layout) for name in usable}
    times = {name: own for name, (own, _) in found.items()}
    dated = [name for name, (_, is_dated) in found.items() if is_dated]
    usable = _narrowed(usable, lambda n: n in dated or names_time(n) or not _counts_rows(times[n]))
    if has_calendar and not dated:  # a column called time may be only the time of day
        runs_on = [n for n in named if kinds.get(n) == "number" and _ascends(times[n])]
        return runs_on or usable
    if len(named) == 1:  # it may be a request's duration
        if named[0] in dated or _is_in_order(times[named[0]]):
            return named
        return named + [n for n in dated if _is_in_order(times[n]) and not _is_shared(times[n])]
    chosen = _narrowed(
        dated or usable,
        lambda name: names_time(name) or not _counts_rows(times[name]),
        lambda name: len(times[name]) > _LEAST_FILLED * len(table) or not dated,
        names_time,
        lambda name: kinds[name] != "number",
        lambda name: name in dated and _ascends(times[name]) and np.diff(times[name]).any(),
    )
    if not dated:
        unread = [name for name in free if name not in kinds and _looks_dated(table[name])]
        return chosen + unread if chosen and kinds[chosen[0]] == "number" else chosen
    best, plain = chosen[0], [name for name in usable if name not in dated]
    if kinds[best] == "number" and not names_time(best) and not _is_in_order(times[best]):
        return chosen + plain  # it may hold ids that happen to be as large
    return chosen + list(filter(names_time, plain)) if _is_shared(times[best]) else chosen


def _narrowed(names: list[str], *rules: Any) -> list[str]:
    """Those that pass each rule in turn. A rule that none passes is left out."""
    for rule in rules:
        names = list(filter(rule, names)) or names
    return names


def _times(column: Column, kind: str, layout: str | None) -> tuple[Floats, bool]:
    """The cells that read as times, and whether most are dates or Unix times."""
    form = TimeFormat(timezone="UTC", exact=False, layout=layout if kind == "date" else None)
    try:
        times = form.detect(column, Table({}), []) - form.zero
    except ValueError:  # the day or the month could come first, say: they may ascend either way
        times = np.arange(len(column)) / 2
    times = times[~np.isnan(times)]
    middle = float(np.median(times)) if len(times) else 0.0  # which a few stray cells do not move
    return times, kind == "date" or bool(unix_unit(middle, middle))


def _counts_rows(values: Floats) -> bool:
    return len(values) > 2 and bool((np.diff(np.sort(values)) == 1).all())


def _ascends(times: Floats) -> bool:
    return bool((np.diff(times) >= 0).all())


def _is_in_order(times: Floats) -> bool:
    n_up, n_down = np.sum(times[1:] > times[:-1]), np.sum(times[1:] < times[:-1])
    return bool(min(n_up, n_down) <= _MOST_BACK * (n_up + n_down))


def _is_shared(times: Floats) -> bool:
    """Whether many rows have each of these dates, as they have their session's."""
    n_dates = len(np.unique(times))
    return 2 * n_dates <= len(times) and (n_dates == 1 or not np.any(times % 86_400))


def _looks_dated(column: Column) -> bool:
    texts = [text[:200] for text in sample(column, 20)]
    dated = [text for text in texts if cells.DATE_LIKE.search(text) or _UNIX_TIME.search(text)]
    return 2 * len(dated) > len(texts)


def time_cells(table: Table, chosen: list[str]) -> Column:
    """One column, a day and a time of day, or three to six columns from the year to the second."""
    if len(chosen) == 1:
        return table[chosen[0]]
    parts = [as_text(table[name]) for name in chosen]
    day, clock = (parts[:1], parts[1:]) if len(parts) == 2 else (parts[:3], parts[3:])
    joined = pc.binary_join_element_wise(*day, "-")
    if clock:
        text = pc.binary_join_element_wise(*clock, ":")
        if len(parts) > 2:  # an hour may stand alone, and minutes and seconds may have one digit
            text = pc.replace_substring_regex(text, r"^(\d+)$", r"\1:00")
            text = pc.replace_substring_regex(text, r":(\d)\b", r":0\1")
        joined = pc.if_else(pc.equal(text, ""), "", pc.binary_join_element_wise(joined, text, " "))
    return joined
