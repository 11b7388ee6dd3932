"""`read_events`: from a file or table to events that are ready to fit."""

import dataclasses
import os
from collections.abc import Sequence, Sized
from datetime import date
from typing import IO, Any

import numpy as np
import pandas as pd

from tick_inhib.core.data import ties, units, windows
from tick_inhib.core.data.conversion import EARLIEST
from tick_inhib.core.data.events import EventData, as_events, unmerge
from tick_inhib.core.data.names import lookalike_notes
from tick_inhib.core.util.storage import PathLike, Stored
from tick_inhib.core.util.typing import Booleans, Document, Floats, Integers, Times
from tick_inhib.core.util.warnings import ReadingNote, emit
from tick_inhib.io import columns, recordings, tables
from tick_inhib.io.columns import Coded
from tick_inhib.io.recordings import Recording, Wanted
from tick_inhib.io.times import TimeFormat
from tick_inhib.io.typed.table import Columns, read_plain


@dataclasses.dataclass(frozen=True, eq=False)
class Events(EventData, Stored):
    """Events with their windows and names, as `read_events` returns them.

    Pass it wherever `events` go. It indexes as tick's events do: by node, or by trial and then
    node. Dates and Unix times count from an origin at the first event, which keeps their precision.

    Attributes
    ----------
    node_names : tuple of str or None
        The nodes, in order.
    time_unit : str or None
        "s" if the unit is known.
    starts, ends : arrays
        The window in which each trial was observed.
    n_nodes, n_events : int
        The number of nodes, and of events over all nodes and trials.
    """

    format: TimeFormat = dataclasses.field(default_factory=TimeFormat)

    def spell(self, time: float) -> str | int | float:
        """Turn a time back into the file's own format.

        Parameters
        ----------
        time : float
            A time on the scale of these events.

        Returns
        -------
        str, int or float
            Text for dates and times of day, and a number in the file's unit for numbers.
        """
        return self.format.format_time(time)

    def _to_stored(self) -> Document:
        return {"data": self.to_dict(), "format": vars(self.format)}

    def _from_stored(self, attributes: Document) -> None:
        vars(self).update(vars(self.from_dict(attributes["data"])))
        vars(self).update(format=TimeFormat(**attributes["format"]))


def read_events(
    source: PathLike | IO[str] | IO[bytes] | Sized,
    time: str | int | None = None,
    node: str | int | None = None,
    trial: str | int | None = None,
    unit: str | None = None,
    *,
    sample_rate: float | None = None,
    start: str | Times | date | None = None,
    end: str | Times | date | None = None,
    keep_ties: bool = False,
    clock_step: float | None = None,
    node_names: Sequence[str] | None = None,
    period_length: float | None = None,
    skip_bad_rows: bool = False,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    pattern: str | None = None,
    year: int | None = None,
    sheet: str | int | None = None,
) -> Events:
    r"""Read events from a file, a DataFrame or an array.

    Whatever is inferred is reported as a `ReadingNote` warning, and whatever is in doubt raises a
    ValueError that names the line. Messages name options as the command line spells them.

    Parameters
    ----------
    source : path, open file, array, or a table or column of pandas, Polars or Arrow
        CSV and other delimited text, one time per line, JSON Lines, a log with one event a line,
        any of those compressed or alone in a zip archive, an Excel workbook, ``.npy``, ``.npz`` or
        Parquet. The content tells which, not the name. The named levels of a pandas index are
        columns. A path may also be a Kilosort or Phy folder, an NWB file, or a MATLAB file with a
        vector or a cell array of times.
    time, node, trial : str or int, optional
        Columns, by name or by number from 0. The times are found if that is unambiguous, and
        ``"day+clock"`` joins two columns. Columns named node and trial are used unless given "".
    unit : {"s", "ms", "us", "ns", "min", "h", "d", "serial"}, optional
        The unit of numeric times; the last is for a spreadsheet's dates. With it, and for dates,
        the result is in seconds.
    sample_rate : float, optional
        In Hz, for times that count samples. The result, `start` and `end` are then in seconds.
    start, end : optional
        The window observed, in the times' format. It ends at the last event by default. It
        starts at 0, or at the first event for ``"first"``, for dates, and for times that are
        negative or begin far later than any gap explains.
    keep_ties : bool, default False
        Otherwise, if a node has ties, all events are spread over the clock's step with seed 0.
    clock_step : float, optional
        That step, in the unit of the result; by default it is detected.
    node_names : sequence of str, optional
        The nodes and their order, such as a model's. Any other node is an error.
    period_length : float, optional
        That of a periodic baseline, which the origin of dates and Unix times is kept in step with.
    skip_bad_rows : bool, default False
        Leave out, and count, the rows with a missing or unreadable cell.
    day_first : bool, optional
        Whether 01/02/2024 is in February, if no date shows it.
    timezone : str, optional
        Such as ``"Europe/Paris"``, for dates that have none; by default UTC.
    decimal, delimiter, header, encoding : optional
        Override what is detected in a text file.
    time_format : str, optional
        The dates' format in the codes of ``strptime``, such as ``"%d%m%y-%H%M%S"``.
    pattern : str, optional
        A regular expression to search each line for. Its named groups are the columns.
    year : int, optional
        That of the first date, if the dates have none, as in syslog. By default it is the latest
        that keeps them before the file's last change.
    sheet : str or int, optional
        Of a workbook, by name or by number from 0. By default, the only one that holds times.

    Returns
    -------
    Events
        The times of each node, with their windows, names and unit.

    Raises
    ------
    ValueError
        If the source cannot be read without guessing, or a row is bad. The message names the line.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import io
    >>> text = io.StringIO("neuron;time\nleft;0,5\nright;1,25\nleft;2\n")
    >>> events = read_events(text, node="neuron")
    >>> events.node_names, events[0]
    (('left', 'right'), array([0.5, 2. ]))
    """
    notes: list[str] = []
    numeric = isinstance(source, np.ndarray) and source.dtype.kind in "iuf"
    if unit is None and numeric and units.has_unit(source):
        source, unit = units.in_unit(source, "source"), "s"
    period_length = units.in_unit(period_length, "period_length")
    clock_step = units.in_unit(clock_step, "clock_step")
    node_names = None if node_names is None else list(map(str, node_names))
    if sample_rate is not None:
        sample_rate = units.in_unit(sample_rate, "sample_rate", None, units.RATE)
        if not 0 < sample_rate < np.inf:
            raise ValueError(f"--sample-rate must be positive and finite, got {sample_rate}")
        if unit is not None:
            raise ValueError("--sample-rate and --unit both say what the times count; give one")
    # Counts of samples are read as seconds at first, so that no large one passes for a Unix time.
    form = TimeFormat(
        "s" if sample_rate else unit,
        decimal,
        day_first,
        timezone,
        period_length,
        layout=time_format,
        year=year,
        written=tables.last_change(source),
    )
    wanted = [str(name) for name in (time, node, trial) if name not in (None, "")]
    try:
        found = recordings.load(source, Wanted(time, node, trial, sample_rate), notes)
        if found is None:
            options = tables.TextOptions(
                wanted,
                delimiter,
                header,
                decimal,
                encoding,
                pattern,
                time_format,
                None if sheet is None else str(sheet),
            )
            read = _read_columns(source, options, (time, node, trial), form, skip_bad_rows, notes)
            found = Recording(*_group(read, node_names, notes))
        else:
            found = _settle(found, form, unit, node_names, notes)
        if sample_rate and not found.in_seconds:
            found, form = _from_samples(found, form, sample_rate)
        realizations, names = found.realizations, found.names
        data = as_events(realizations, start_times=EARLIEST)
        if clock_step is None and data.ties:
            clock_step = found.clock_step
        step = None if keep_ties else _spreading_step(data, clock_step, notes)
        if found.lengths is None:
            starts, ends = _window(data, form, start, end, notes)
        elif start is None and end is None:
            starts, ends = np.zeros(len(realizations)), found.lengths
        else:
            raise ValueError(
                "its trials have their own windows; --trial '' reads the session whole"
            )
        if step:
            data = as_events(ties.spread(data, step), start_times=starts)
            ends = None if ends is None else np.maximum(ends, data.ends)
    except ValueError as error:
        if isinstance(source, str | os.PathLike):
            raise ValueError(f"{'standard input' if source == '-' else source}: {error}") from error
        raise
    data = as_events(data.realizations, ends, starts)
    emit(map(ReadingNote, notes))
    checked = data.realizations, data.starts, data.ends, data.gaps
    labels = len(realizations) > 1, names, form.unit and "s", form
    return Events(*checked, *labels, clock_step=step, assumed_ends=data.assumed_ends)


def _settle(
    found: Recording,
    form: TimeFormat,
    unit: str | None,
    node_names: Sequence[str] | None,
    notes: list[str],
) -> Recording:
    """A recording with its times as `form` gives them, and its nodes in the order asked for."""
    if found.in_seconds:
        if unit not in (None, "s"):
            raise ValueError(f"--unit {unit} does not apply: the recording says its own unit")
        form.unit = "s"
    data = as_events(found.realizations, start_times=EARLIEST)
    if not data.n_events:
        raise ValueError("it holds no events")
    arrays = [times for nodes in data.realizations for times in nodes]
    parsed = form.detect(pd.Series(np.concatenate(arrays)), "event {}".format, notes)
    arrays = np.split(parsed, np.cumsum(list(map(len, arrays)))[:-1])
    names, places = found.names, list(range(data.n_nodes))
    if node_names is not None:
        places, names = columns.match_nodes(names, node_names, notes), tuple(node_names)
    realizations = [[np.empty(0)] * len(names or places) for _ in data.realizations]
    for n, times in enumerate(arrays):
        realizations[n // data.n_nodes][places[n % data.n_nodes]] = times
    return found._replace(realizations=realizations, names=names)


def _from_samples(found: Recording, form: TimeFormat, rate: float) -> tuple[Recording, TimeFormat]:
    if form.kind != "number":
        raise ValueError("--sample-rate is for numbers of samples, and the times are not numbers")
    seconds = [[(times - form.zero) / rate for times in nodes] for nodes in found.realizations]
    plain = TimeFormat("s", ".", period=form.period, kind="number", example="1.5")
    return found._replace(realizations=seconds), plain


def _read_columns(
    source: Any,
    options: tables.TextOptions,
    asked: tuple[Any, Any, Any],
    form: TimeFormat,
    skip_bad_rows: bool,
    notes: list[str],
) -> Columns:
    if (content := tables.read_bytes(source, notes)) is None:
        table = tables.load(source, options, notes)
    elif found := read_plain(content, options, asked, form, notes):
        return found
    else:
        table = tables.from_bytes(content, options, notes)
    return _good_rows(table, form, asked, skip_bad_rows, notes)


def _good_rows(
    table: tables.Table,
    form: TimeFormat,
    asked: tuple[Any, Any, Any],
    skip_bad_rows: bool,
    notes: list[str],
) -> Columns:
    frame, names = table.frame, list(table.frame.columns)
    if not len(frame):
        raise ValueError("it holds no events")
    node, trial = columns.find_labels(names, {"node": asked[1], "trial": asked[2]}, notes)
    chosen = columns.find_time(frame, asked[0], (node, trial), notes, form.layout)
    faults: list[tuple[Booleans, str]] = []
    if table.broken is not None:
        faults.append((table.broken, table.reason))
    coded = []
    for role, column in (("node", node), ("trial", trial)):
        one = columns.labels(frame[column]) if column else Coded(np.zeros(len(frame), int), [""])
        columns.refuse_ids(role, str(column), len(one.names), len(frame))
        faults.append((one.codes < 0, f"the {role} is missing"))
        coded.append(one)
    cells = columns.time_cells(frame, chosen)
    times = form.detect(cells, table.locate, notes, table.delimiter)
    faults.insert(len(faults) - 2, (np.isnan(times), ""))
    good = ~np.any([rows for rows, _ in faults], axis=0)
    if not good.all():
        row = int(good.argmin())
        reason = next(reason for rows, reason in faults if rows[row]) or columns.why_no_time(
            cells, row, form
        )
        if not skip_bad_rows or not good.any():
            others = np.sum(~good) - 1
            more = f", as it does the {others:,} other bad one(s)" if others else ""
            raise ValueError(
                f"{table.locate(row)}: {reason}; --skip-bad-rows leaves the row out{more}"
            )
        notes.append(
            f"Left out {np.sum(~good):,} bad row(s), the first at {table.locate(row)}: {reason}."
        )
    nodes, trials = (
        one.take(good) if name else None for one, name in zip(coded, (node, trial), strict=True)
    )
    return Columns(times[good], nodes, trials)


def _group(
    found: Columns, node_names: Sequence[str] | None, notes: list[str]
) -> tuple[list[list[Floats]], tuple[str, ...] | None]:
    """The times of each trial and node, and the nodes' names."""
    times, nodes, trials = found
    for role, coded in (("node", nodes), ("trial", trials)):
        notes += lookalike_notes(role, coded.names) if coded else []
    present = _present(nodes) if nodes else np.zeros(1, int)
    labels = tuple(nodes.names[n] for n in present) if nodes else None
    places = np.zeros(present[-1] + 1, np.int32)
    places[present] = np.arange(len(present))
    if node_names is not None:
        places[present], labels = columns.match_nodes(labels, node_names, notes), tuple(node_names)
    n_nodes, n_trials = len(labels) if labels else 1, 1
    if not nodes and not trials:
        return [[times]], labels
    groups: Integers = places[nodes.codes] if nodes else np.zeros(len(times), np.int32)
    if trials:
        present = _present(trials)
        numbers, n_trials = np.zeros(present[-1] + 1, np.int64), len(present)
        numbers[present] = n_nodes * np.arange(n_trials)
        groups = numbers[trials.codes] + groups
    arrays = unmerge(times, groups, n_nodes * n_trials)
    return [arrays[first : first + n_nodes] for first in range(0, len(arrays), n_nodes)], labels


def _present(coded: Coded) -> Integers:
    """The numbers of the labels that some row has."""
    seen = np.zeros(len(coded.names), bool)
    seen[coded.codes] = True
    return np.flatnonzero(seen)


def _spreading_step(data: EventData, step: float | None, notes: list[str]) -> float | None:
    if step is not None and not 0 < step < np.inf:
        raise ValueError(f"--clock-step must be positive and finite, got {step}")
    if step is None and data.ties:
        step = ties.clock_step(data)
    if step:
        notes.append(
            f"{data.ties:,} tie(s) within a node: events were spread over the clock step of "
            f"{step:g} with seed 0; --clock-step or --keep-ties overrides."
        )
    return step


def _window(
    data: EventData, form: TimeFormat, start: Any, end: Any, notes: list[str]
) -> tuple[Floats, Floats | None]:
    first, count = windows.first_events(data), len(data.realizations)
    ends = None if end is None else np.full(count, form.parse_flag(end, "--end"))
    if ends is not None and data.ends.max() > ends[0]:
        raise ValueError(
            f"there is an event at {form.format_time(data.ends.max())}, after --end {end}"
        )
    if start is not None and start != "first":
        starts = np.full(count, form.parse_flag(start, "--start"))
        if first.min() < starts[0]:
            raise ValueError(
                f"there is an event at {form.format_time(first.min())}, before --start {start}"
            )
        return starts, ends
    zeros = np.full(count, form.zero)
    if start is None:
        whole = dataclasses.replace(data, starts=zeros, ends=data.ends if ends is None else ends)
        late = windows.starts_late(whole)
        if not (late or form.is_absolute or first.min() < form.zero):
            return zeros, ends
        each = "each trial's first event"
        each = each if count > 1 else f"the first event, {form.format_time(first[0])}"
        notes.append(f"Observation starts at {each}; --start overrides.")
    return first, ends
