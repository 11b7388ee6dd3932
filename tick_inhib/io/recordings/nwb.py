"""The units and trials of a Neurodata Without Borders file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tick_inhib.core.util.text import listed
from tick_inhib.core.util.typing import Floats
from tick_inhib.io.recordings.recording import Recording, Wanted, selected, without_noise
from tick_inhib.io.table import spell

HDF5 = b"\x89HDF\r\n\x1a\n"


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise ImportError("reading HDF5 needs h5py: install the extra 'nwb'") from None
    try:
        with h5py.File(path) as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"the HDF5 file is damaged: {error}") from error


def read(path: Path, wanted: Wanted, notes: list[str]) -> Recording:
    wanted.refuse("an NWB file", "sample_rate")
    with open_hdf5(path) as file:
        if "nwb_version" not in file.attrs:
            held = listed(list(file)) or "nothing"
            raise ValueError(f"it is HDF5 but not NWB 2; it holds {held}")
        table, intervals = _find_units(file, wanted.time, notes), dict(file.get("intervals", {}))
        rows, trains = _chosen_rows(table, wanted, notes), _ragged(table, "spike_times")
        spans = _ragged(table, "obs_intervals") if "obs_intervals" in table else None
        if wanted.trial and wanted.trial not in intervals:
            held = listed(list(intervals)) or "none"
            raise ValueError(f"--trial {wanted.trial}: the intervals are {held}")
        trials = _spans(intervals.get("trials" if wanted.trial is None else str(wanted.trial)))
        invalid = _spans(intervals.get("invalid_times"))
    units = {name: np.sort(trains[row]) for name, row in rows.items()}
    watched = [spans[row] for row in rows.values() if len(spans[row])] if spans else []
    if not (len(trials) or len(invalid) or watched):
        return Recording([list(units.values())], tuple(units), True)
    return _cut(units, trials, watched, invalid, notes)


def _find_units(file: Any, asked: Any, notes: list[str]) -> Any:
    """The table of units, wherever it lies. It is named by the dotted path of its group."""
    file.visit((paths := list[str]()).append)
    groups = [path.rpartition("/")[0] for path in paths if path.endswith("/spike_times_index")]
    tables = {name.replace("/", "."): file[name] for name in groups if len(file[name]["id"])}
    if not tables:
        held = [p for p in paths if p.count("/") == 1 and not p.startswith(("general", "spec"))]
        raise ValueError(f"it has no units with spike times; it holds {listed(held) or 'no data'}")
    name = asked or ("units" if len(tables) > 1 else next(iter(tables)))
    if name not in tables:
        raise ValueError(f"choose its table of units with --time, among {listed(list(tables))}")
    if not asked and list(tables) != ["units"]:
        notes.append(f"The units are those of {name}; --time chooses among {listed(list(tables))}.")
    return tables[name]


def _chosen_rows(table: Any, wanted: Wanted, notes: list[str]) -> dict[str, int]:
    """The row of each unit that is to be read, by its name."""
    columns = list(map(spell, table.attrs["colnames"]))

    def texts(column: Any, flag: str) -> list[str]:
        if column not in ("id", *columns) or f"{column}_index" in table:
            raise ValueError(f"{flag} {column}: the units' columns are {listed(columns)}")
        return list(map(spell, table[column][:].tolist()))

    names = texts(wanted.node or "id", "--node")
    if len(rows := {name: row for row, name in enumerate(names)}) < len(names):
        raise ValueError(
            f"two units have the same {wanted.node or 'id'}; name them by another column with "
            f"--node, among {listed(columns)}"
        )
    if plain := [item for item in wanted.select or () if "=" not in item]:
        rows = {name: rows[name] for name in selected(names, plain)}
    pairs = [item.split("=", 1) for item in wanted.select or () if "=" in item]
    for column in dict(pairs):
        values = texts(column, "--select")
        kept = selected(sorted(set(values)), [value for name, value in pairs if name == column])
        if not (rows := {name: row for name, row in rows.items() if values[row] in kept}):
            raise ValueError("no unit meets all of --select")
    qualities = zip(names, texts("quality", ""), strict=True) if "quality" in columns else ()
    noise = [name for name, quality in qualities if quality.lower() == "noise"]
    return without_noise(rows, noise, "the column quality", notes)


def _ragged(table: Any, column: str) -> list[Floats]:
    return np.split(table[column][:].astype(float), table[f"{column}_index"][:-1].astype(int))


def _spans(table: Any) -> Floats:
    """The start and the stop of each row in a table of intervals."""
    if not table:
        return np.empty((0, 2))
    starts, stops = table["start_time"][:], table["stop_time"][:]
    advice = "" if table.name.endswith("invalid_times") else "; --trial '' reads the session whole"
    for n in np.flatnonzero(~np.isfinite(stops - starts) | (stops < starts)):
        raise ValueError(f"row {n} of {table.name} runs from {starts[n]} to {stops[n]}{advice}")
    return np.transpose([starts, stops])


def _observed(watched: list[Floats], invalid: Floats) -> Floats:
    """The stretches that lie in a span of each of the `watched`, and in none of the `invalid`."""
    edges = np.unique(np.concatenate([*map(np.ravel, [*watched, invalid]), [-np.inf, np.inf]]))

    def covered(spans: Floats) -> np.ndarray:
        opened, closed = (np.sort(side).searchsorted(edges[:-1], "right") for side in spans.T)
        return opened > closed

    good = ~covered(invalid)
    for spans in watched:
        good &= covered(spans)
    return edges[np.flatnonzero(np.diff(good, prepend=False, append=False))].reshape(-1, 2)


def _cut(
    units: dict[str, Floats],
    trials: Floats,
    watched: list[Floats],
    invalid: Floats,
    notes: list[str],
) -> Recording:
    """A realization for each observed stretch of each trial, or of the session if it has none."""
    spikes, observed = np.concatenate([[], *units.values()]), _observed(watched, invalid)
    if not np.isfinite(spikes).all():
        raise ValueError(f"a unit has a spike time of {spikes[~np.isfinite(spikes)][0]}")
    if not watched and not len(trials):  # the session ends just after its last spike
        observed = observed.clip(spikes.min(initial=0), np.nextafter(spikes.max(initial=0), np.inf))
    pieces = [
        (max(a, start), min(b, stop), start if len(trials) else 0.0)
        for start, stop in (trials if len(trials) else [(-np.inf, np.inf)])
        for a, b in observed[(observed[:, 0] < stop) & (observed[:, 1] > start)]
        if a < b
    ]
    if not pieces:
        raise ValueError("at no time are all its units observed; choose some with --select")
    starts, stops, zeros = map(np.array, zip(*pieces, strict=True))
    realizations, n_left = [list[Floats]() for _ in pieces], 0
    for times in units.values():
        used = np.zeros(len(times), bool)
        parts = map(slice, times.searchsorted(starts), times.searchsorted(stops))
        for nodes, part, zero in zip(realizations, parts, zeros, strict=True):
            nodes.append(times[part] - zero)
            used[part] = True
        n_left += int(np.sum(~used))
    if len(trials):
        notes.append(
            f"Each of the {len(trials):,} trials is one realization, timed from its start, and "
            f"{n_left:,} spike(s) outside them were left out; --trial '' reads the session whole."
        )
    if watched or len(invalid):
        notes.append(
            "Only the time in which every unit was observed counts. That is "
            f"{np.sum(stops - starts):,.6g} s in {len(pieces):,} stretch(es), and leaves out "
            f"{n_left:,} of {len(spikes):,} spikes; --select chooses units."
        )
    if (np.sort(starts)[1:] < np.sort(stops)[:-1]).any():
        notes.append("Some trials overlap, so their common spikes count more than once.")
    windows = np.transpose([starts - zeros, stops - zeros])
    return Recording(realizations, tuple(units), True, windows)
