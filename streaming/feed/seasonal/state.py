"""Everything that is known about one series, as one record of a fixed size.

A *series* is a feed's events, or those of one of its nodes. Time passes in *frames*, at the end of
which the series is judged. The day is cut into *slots*, which the rhythm is learned on.

Saved monitors hold these records byte for byte, so a change here needs a new format version.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from tick_inhib.core.util.jit import inline

#: A record of one of the types below, whose fields compiled code reads as attributes.
Record: TypeAlias = Any

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0
SLOT, N_SLOTS, N_DAYS = 900.0, 96, 35
N_EXPERTS, N_PEAKS = 4, 24
FLAT, ALL_DAYS, LIKE_DAYS, WEEKDAY = range(N_EXPERTS)

#: The time constants of the windows, each about 2.5 times the one before.
WINDOWS = (120.0, 300.0, 720.0, 1800.0, 4500.0, 10_800.0, 28_800.0, 72_000.0)
N_WINDOWS, N_TIMING_WINDOWS = len(WINDOWS), len(WINDOWS) // 2
#: The decays of the timing statistic, per mean gap between events.
DECAYS = (2.0, 12.0, 72.0)
N_DECAYS = len(DECAYS)

HALF_HOUR = 3  # the place of that window
#: The seconds over which the highest counts are kept as records. A bin stands in for the minute.
#: The record after them, DIP, is of how far a frame fell below the forecast.
SPANS, DIP = (MINUTE, HOUR, 6 * HOUR), 3

GROSS = 5.0  # a fall by this factor below all that was seen always raises an alarm
STEEP = (1.25, 2.0, GROSS)  # the factors of changes whose starts are followed exactly
FEW = 10.0  # events: a difference of fewer is never gross, however large its ratio
_RECOVERED = 5.0  # the log-likelihood ratio of normal to an episode, at which it has recovered

#: The statistics. Each has its own limit.
FALL, RISE, SPIKE, TIMING, STALL = range(5)
#: The shift of each one's tail: 10 for a light tail and 2 for a heavy one; see `limits`.
_SHIFTS = (10.0, 10.0, 2.0, 2.0, 10.0)
#: A series has an episode for how many events come, and one for how they come.
HOW_MANY, HOW = range(2)
#: What can have happened to an episode, as bits of its `news`.
ENDED, ACCEPTED, OPENED = 1, 2, 4
#: The values of `started`, which is 0 while the clock waits for a first row. A series is IN_GAP
#: until `frame_end` if its source lost rows, and is then AFTER_GAP until it has a row and a rate.
RUNNING, IN_GAP, AFTER_GAP = 1, 2, 3


def record(floats: str, integers: str = "", **others: Any) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields + list(others.items()), align=True)


#: The series' running totals at some moment. `excess` is that of wild bins, or else of one decay.
MARK = record("time observed expected excess")
#: A running mean of scores, those of an excursion that is not over, and the dispersion they give.
DISPERSION = record("total weight new_total new_weight value")

#: Sums that `fade` at each frame: the counts as they were and with spikes capped, and the forecast.
WINDOW = record(
    "fade observed capped expected low high",
    dispersions=(DISPERSION, 3),  # for FALL, RISE and SPIKE
    scores=("f8", 2),  # of a fall and of a rise
    calm=(MARK, 2),  # when it last showed neither
)
#: There is one for every second window: its events, the same with squared weights, and by decay.
TIMING_WINDOW = record(
    "events squares",
    excess=("f8", N_DECAYS),
    dispersions=(DISPERSION, N_DECAYS),
    calm=(MARK, N_DECAYS),
)

LIMIT = record(
    "budget shift "  # false alarms a second, and the offset of a score before its log is taken
    "base scale recent value "  # the limit, its tail's scale, recent alarms, the limit with those
    "entry top bottom",  # the least peak worth keeping, and the course of the latest
    "n_peaks stale",
    peaks=("f4", N_PEAKS),  # highest first
    ages=("f4", N_PEAKS),  # the series' age at each
)

EPISODE = record(
    "opened observed expected "  # as it opened: the time, and the counts since its start
    "usual span "  # for timing: the usual share, and the seconds that the decay stands for
    "ratio peak patience "  # observed over expected; for how long it must last to be accepted
    "told pace "  # the ratio and the extra events a second that were last reported
    "mildest "  # the size of the least change that is open: the absolute log of its ratio
    "dispersion recovery "  # the test for a return to normal
    "ended_peak left",  # these two, `goes_on` and `ended` are of the last stage that ended
    "is_open news direction stalled decay goes_on leaps",
    start=MARK,
    lasting=MARK,  # from where the change has been steady
    lately=MARK,  # where the last third of that time began
    back=MARK,  # from where the series may have been normal again
    ended=MARK,
)

RHYTHM = record(
    "wildest",  # the count of the last wild bin
    "day skipped n_days stale",  # the forecast is stale if the history has changed since
    weights=("f8", N_EXPERTS),
    errors=("f8", (N_EXPERTS, N_EXPERTS)),
    counts=("f8", N_SLOTS),  # today's
    seconds=("f4", N_SLOTS),  # for how long each of today's slots was watched
    flagged=("u1", N_SLOTS),  # which of them lie in an episode
    busiest=("f4", N_SLOTS),  # the most events that each had in a minute, or in a bin
    lumps=("u2", N_SLOTS),  # a bit for each of the days before, from yesterday; see `batches`
    batched=("u1", N_SLOTS),  # in which of them a batch is due today
    movable=("u1", N_SLOTS),  # whose events must come, though perhaps a slot early or late
    wild=("u1", N_SLOTS),  # for how many more days a wild bin in each is remembered
    highest=("f4", (N_DAYS, DIP + 1)),  # each day's, for each of the records
    records=("f8", DIP + 1),
    history=("f4", (N_DAYS, N_SLOTS)),  # see `stored`
    means=("f4", N_SLOTS),  # room for one expert before it is smoothed
    experts=("f4", (N_EXPERTS, N_SLOTS)),
    expected=("f4", N_SLOTS),
    low=("f4", N_SLOTS),
    high=("f4", N_SLOTS),
)

TIMING_STATE = record(
    "mean_gap n_gaps weight mean_rate rate_squares",
    traces=("f8", N_DECAYS),
    shares=("f8", N_DECAYS),  # summed over this frame
    mean_shares=("f8", N_DECAYS),
    products=("f8", N_DECAYS),
    usual=("f8", N_DECAYS),
    excess=("f8", N_DECAYS),  # summed over all frames
    windows=(TIMING_WINDOW, N_TIMING_WINDOWS),
)

SERIES = record(
    # The clock: all before `now` is in the sums, and `judged` is the end of the last frame.
    "now judged frame_end age refreshed faded_over "
    # The bins' width, or 0 for events, the start of the last one, and the slots' shift to fit them.
    "width stamp phase "
    # The clock step over which ties were spread, or 0.
    "step "
    # The time zone's offset, when that ends, and the one after.
    "offset offset_until next_offset "
    # Events a second in this slot, and the recent level that stands in where no day is known.
    "rate low_rate high_rate quiet_rate recent_count recent_seconds "
    # This frame's sums, and those of all frames before.
    "count expected low high total_count total_expected minute_end minute_count "
    # This frame's busiest minute, and the events of wild bins, which are kept out of all learning.
    "busiest hidden total_hidden "
    # The false alarms a second, and the seconds of the feed that each second of this clock is.
    "budget stretch "
    # The age from which dispersions and limits have been learned, or a newcomer has been active.
    "since "
    # The silence since the last event, in events at the quiet rate and at the expected one.
    "last_event last_rate mark silence missed stall_at patience "
    # The events of this slot and the last that may yet come late, and are not in the silence.
    "owed overdue",
    "started slot by_rhythm batched n_frames n_logged newcomer n_slots leaps",
    sums=("f8", DIP + 1),  # the present values of what the records are of
    frame_start=MARK,
    onset=MARK,
    steep=(MARK, (2, len(STEEP))),  # see `onsets.follow`
    scores=("f8", STALL),
    rhythm=RHYTHM,
    timing=TIMING_STATE,
    windows=(WINDOW, N_WINDOWS),
    limits=(LIMIT, STALL + 1),
    episodes=(EPISODE, 2),
)


def fresh(stretch: float = 1.0) -> np.ndarray:
    """An array of one series that has seen nothing."""
    state = np.zeros(1, SERIES)
    rhythm = state["rhythm"]
    for name in ("history", "experts", "expected", "low", "high"):
        rhythm[name] = math.nan
    rhythm["weights"] = 1 / N_EXPERTS
    state["windows"]["dispersions"]["value"] = 1.0
    state["timing"]["windows"]["dispersions"]["value"] = 1.0
    state["limits"]["value"] = state["limits"]["base"] = state["stall_at"] = math.inf
    state["frame_end"] = state["offset_until"] = state["minute_end"] = -math.inf
    state["stretch"], state["limits"]["shift"] = stretch, _SHIFTS
    return state


@inline
def stored(count: float, flagged: bool) -> float:
    """A slot in the history: its count, or -1 minus that if it is flagged. NaN is not watched."""
    return -1.0 - count if flagged else count


@inline
def count_in(cell: float) -> float:
    return -1.0 - cell if cell < 0 else cell


@inline
def set_mark(mark: Record, time: float, observed: float, expected: float, excess: float) -> None:
    mark.time, mark.observed, mark.expected, mark.excess = time, observed, expected, excess


@inline
def copy_mark(mark: Record, to: Record) -> None:
    set_mark(to, mark.time, mark.observed, mark.expected, mark.excess)


@inline
def mark_now(s: Record, mark: Record) -> None:
    """Mark the end of the last frame."""
    set_mark(mark, s.judged, s.total_count, s.total_expected, s.total_hidden)


@inline
def ratio_since(s: Record, mark: Record) -> float:
    """Observed over expected. It is finite where nothing was expected."""
    return (s.total_count - mark.observed) / max(s.total_expected - mark.expected, 0.5)


@inline
def has_recovered(episode: Record) -> bool:
    """Whether the series is normal again, though the episode may be held open a while."""
    return episode.recovery >= _RECOVERED


@inline
def is_weekend(day: int) -> bool:
    return (day + 3) % 7 >= 5  # day 0 was a Thursday


@inline
def slot_at(r: Record, slot: int) -> float:
    """What is `stored` of a slot, by its number from 1970 in local time. It may be today's."""
    day, k = slot // N_SLOTS - r.skipped, slot % N_SLOTS
    if day != r.day:
        return r.history[day % N_DAYS, k] if 0 < r.day - day <= N_DAYS else math.nan
    count = r.counts[k] * SLOT / r.seconds[k] if r.seconds[k] >= SLOT / 2 else math.nan
    return stored(count, r.flagged[k])


@inline
def day_size(r: Record, day: int) -> float:
    """The events of a day in the history, over those that the usual day has in the same slots."""
    total = usual = 1.0
    for k in range(N_SLOTS):
        cell = r.history[day % N_DAYS, k]
        if not math.isnan(cell):
            total, usual = total + count_in(cell), usual + r.experts[ALL_DAYS, k]
    return total / usual


@inline
def clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
