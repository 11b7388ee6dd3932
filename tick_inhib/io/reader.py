"""`read_events`: from a file or table to events that are ready to fit."""

import dataclasses
import os
from collections.abc import Sequence, Sized
from datetime import date
from pathlib import Path
from typing import IO, Any

import numpy as np

from tick_inhib.core.data import ties, units, windows
from tick_inhib.core.data.conversion import EARLIEST
from tick_inhib.core.data.events import MAX_NODES, EventData, as_events, unmerge
from tick_inhib.core.data.names import lookalike_notes
from tick_inhib.core.util.storage import PathLike, Stored
from tick_inhib.core.util.typing import Document, Floats, Times
from tick_inhib.core.util.warnings import ReadingNote, emit
from tick_inhib.io import columns, loading, recordings
from tick_inhib.io.labels import Coded, bad_rows, labels, match_nodes, refuse_ids
from tick_inhib.io.recordings.recording import Recording, Wanted, selected
from tick_inhib.io.table import Table, as_column
from tick_inhib.io.times import TimeFormat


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
        vars(self).update(format=TimeFormat.from_dict(attributes["format"]))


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
    select: str | Sequence[str | int] | None = None,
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
        ``"day+clock"`` or ``"year+month+day"`` joins columns. A nested field has a dotted name.
        Columns named node and trial are used unless given "".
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
    select : str or sequence, optional
        The nodes to keep, by names or ranges, as in ``"3,7,10-19"``. The units of an NWB file may
        also be chosen by a column, as in ``"location=CA1"``.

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
        written=loading.last_change(source),
    )
    items = select.split(",") if isinstance(select, str) else select
    chosen = None if items is None else [str(item).strip() for item in items]
    wanted = Wanted(time, node, trial, sample_rate, chosen)
    try:
        if reader := recordings.reader_of(source):
            found = _settle(reader.read(Path(str(source)), wanted, notes), form, unit, notes)
            chosen = None if reader is recordings.nwb else chosen  # NWB's reader has selected
        else:
            names = [str(name) for name in wanted[:3] if name not in (None, "")]
            text = names, delimiter, header, decimal, encoding, pattern, time_format
            options = loading.TextOptions(*text, None if sheet is None else str(sheet))
            found = _read_table(source, options, wanted, form, skip_bad_rows, notes)
        found = _with_nodes(found, chosen, node_names, notes)
        if sample_rate and not found.in_seconds:
            found, form = _from_samples(found, form, sample_rate)
        data = as_events(found.realizations, start_times=EARLIEST)
        if not data.n_events:
            raise ValueError("it holds no events")
        if clock_step is None and data.ties:
            clock_step = found.clock_step
        step = None if keep_ties else _spreading_step(data, clock_step, notes)
        starts, ends = _window(data, form, start, end, notes, found.windows)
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
    about = len(data.realizations) > 1, found.names, form.unit and "s", form
    return Events(*checked, *about, clock_step=step, assumed_ends=data.assumed_ends)


def _settle(found: Recording, form: TimeFormat, unit: str | None, notes: list[str]) -> Recording:
    """A recording with its times as `form` gives them."""
    if found.in_seconds:
        if unit not in (None, "s"):
            raise ValueError(f"--unit {unit} does not apply: the recording says its own unit")
        form.unit = "s"
    arrays = [times for nodes in found.realizations for times in nodes]
    parsed = form.detect(as_column(np.concatenate([[], *arrays])), Table({}), notes)
    parts = iter(np.split(parsed, np.cumsum(list(map(len, arrays)))))
    realizations = [[next(parts) for _ in nodes] for nodes in found.realizations]
    spans = None if found.windows is None else found.windows + form.zero
    return found._replace(realizations=realizations, windows=spans)


def _with_nodes(
    found: Recording, select: list[str] | None, order: list[str] | None, notes: list[str]
) -> Recording:
    """Only the nodes that are selected, or those of a model and in its order."""
    if select is not None and found.names is None:
        raise ValueError("--select chooses among nodes; name their column with --node")
    every = found.names or ("",)  # a lone node may have no name
    names = found.names if select is None else selected(every, select)
    if names and len(names) > MAX_NODES:
        raise ValueError(
            f"its {len(names):,} nodes are above the limit of {MAX_NODES:,}; choose with --select"
        )
    sources = dict(enumerate(names or every))  # for each node of the result, its name in `found`
    if order is not None:
        sources = dict(zip(match_nodes(names, order, notes), sources.values(), strict=True))
        names = order
    by_name = (dict(zip(every, nodes, strict=True)) for nodes in found.realizations)
    places = range(len(names or every))
    kept = [[own[sources[n]] if n in sources else np.empty(0) for n in places] for own in by_name]
    return found._replace(realizations=kept, names=tuple(names) if names else None)


def _from_samples(found: Recording, form: TimeFormat, rate: float) -> tuple[Recording, TimeFormat]:
    if form.kind != "number":
        raise ValueError("--sample-rate is for numbers of samples, and the times are not numbers")
    seconds = [[(times - form.zero) / rate for times in nodes] for nodes in found.realizations]
    plain = TimeFormat("s", ".", period=form.period, kind="number", example="1.5")
    return found._replace(realizations=seconds), plain


def _read_table(
    source: Any,
    options: loading.TextOptions,
    wanted: Wanted,
    form: TimeFormat,
    skip_bad_rows: bool,
    notes: list[str],
) -> Recording:
    time, roles = list[str](), dict[str, str]()

    def choose(head: Table) -> tuple[list[str], list[str]]:
        asked, said = {"node": wanted.node, "trial": wanted.trial}, list[str]()
        found = columns.find_labels(list(head.columns), asked, said)
        time.extend(columns.find_time(head, wanted.time, found.values(), said, form.layout))
        roles.update(found)
        notes.extend(said)
        return time, list(roles.values())

    table = loading.load(source, options, choose, notes)
    coded = {role: labels(table[name]) for role, name in roles.items()}
    for role, name in roles.items():
        refuse_ids(role, name, len(coded[role].names), len(table))
    cells = columns.time_cells(table, time)
    times = form.detect(cells, table, notes, time[0])
    bad, why_bad = bad_rows(cells, times, form, coded)
    if count := np.count_nonzero(bad) + len(table.broken):
        reasons = table.broken | {table.numbers()[n]: why_bad(n) for n in np.flatnonzero(bad)[:1]}
        first = f"{table.place(min(reasons))}: {reasons[min(reasons)]}"
        if bad.all():
            raise ValueError(first)
        if not skip_bad_rows:
            more = f", as it does the {count - 1:,} other bad one(s)" if count > 1 else ""
            raise ValueError(f"{first}; --skip-bad-rows leaves the row out{more}")
        notes.append(f"Left out {count:,} bad row(s), the first at {first}.")
        times = times[~bad]
        coded = {role: labels(table[name].filter(~bad)) for role, name in roles.items()}
    for role, own in coded.items():
        notes += lookalike_notes(role, own.names)
    nodes, trials = (coded.get(role, Coded(np.zeros(1, int), [""])) for role in ("node", "trial"))
    n_nodes, n_trials = len(nodes.names), len(trials.names)
    groups = nodes.codes if n_trials == 1 else n_nodes * trials.codes.astype(int) + nodes.codes
    arrays = unmerge(times, groups, n_nodes * n_trials)
    realizations = [arrays[first : first + n_nodes] for first in range(0, len(arrays), n_nodes)]
    return Recording(realizations, tuple(nodes.names) if "node" in coded else None)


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
    data: EventData, form: TimeFormat, start: Any, end: Any, notes: list[str], own: Floats | None
) -> tuple[Floats, Floats | None]:
    """The starts and the ends of observation. `own` are those that a recording gives."""

    def stray(time: float, where: str) -> ValueError:
        return ValueError(f"there is an event at {form.format_time(time)}, {where}")

    first, count = windows.first_events(data), len(data.realizations)
    ends = None if end is None else np.full(count, form.parse_flag(end, "--end"))
    if own is not None:
        if count > 1 and (start is not None or end is not None):
            raise ValueError("it has several windows of its own, so it takes no --start or --end")
        ends = own[:, 1] if ends is None else ends
    if end is not None and ends is not None and data.ends.max() > ends[0]:
        raise stray(data.ends.max(), f"after --end {end}")
    if start is not None and start != "first":
        starts = np.full(count, form.parse_flag(start, "--start"))
        if first.min() < starts[0]:
            raise stray(first.min(), f"before --start {start}")
        return starts, ends
    if own is not None and start is None:
        return own[:, 0], ends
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
