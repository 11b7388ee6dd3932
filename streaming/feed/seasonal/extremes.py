"""Gross changes: counts far beyond anything that the series has shown.

These rules use no dispersion and no limit, so nothing that has been learned can silence them.
"""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal.state import (
    DAY,
    DIP,
    FALL,
    FEW,
    GROSS,
    MINUTE,
    N_DAYS,
    N_SLOTS,
    RISE,
    SLOT,
    SPANS,
    Record,
    clip,
    count_in,
    day_size,
    is_weekend,
    slot_at,
)

#: A record must be passed by a factor in this range. It is larger if false alarms must be rarer.
_MARGINS = 1.25, 2.0
_WILD = 10.0  # a bin that holds this many times the record may be a fault in one row
_WILD_DAYS = 8  # for which such a bin is remembered, so that a weekly job finds its last run
_EXCUSED = 2  # days on which an incident may have looked the same, before that counts as seen


@inline
def _bin_minutes(s: Record) -> float:
    return max(s.width, MINUTE) / MINUTE


@inline
def _is_record(s: Record, span: int, value: float) -> bool:
    record = 0.0 if s.newcomer else s.rhythm.records[span]
    if value <= record:
        return False
    # A heavy tail passes m times its record about 1 / m² times as often as it passes the record.
    margin = clip((s.budget * N_DAYS * DAY) ** -0.5, _MARGINS[0], _MARGINS[1])
    return value > margin * record + _least(s) / (1.0 if span else _bin_minutes(s))


@inline
def _least(s: Record) -> float:
    """The events by which a record must be passed. A small newcomer is no news."""
    return GROSS * FEW if s.newcomer else FEW


@inline
def _has_seen_a_day(s: Record) -> bool:
    """Whether a whole day came before the last frame. A newcomer's first day does not count."""
    return s.age - s.faded_over >= DAY and not s.newcomer


@inline
def _is_armed(s: Record) -> bool:
    """Whether the records are in force. A newcomer's are zero, and are in force from its start."""
    return s.newcomer or _has_seen_a_day(s)


@inline
def is_rush(s: Record) -> bool:
    """Whether this minute or bin has set a record already."""
    return _is_record(s, 0, s.minute_count / _bin_minutes(s)) and _is_armed(s)


@inline
def is_wild(s: Record, count: float) -> bool:
    """Whether a bin is far beyond the records, and no bin at this time has been so for a week."""
    r = s.rhythm
    record = max(r.records[0], r.highest[r.day % N_DAYS, 0]) * _bin_minutes(s)
    if count <= _WILD * (record + FEW):
        return False
    first, stop = s.slot, s.slot + math.ceil(s.width / SLOT)
    repeats = False
    for k in range(first - 1, stop + 1):
        repeats |= r.wild[k % N_SLOTS] > 0
    for k in range(first, stop):
        r.wild[k % N_SLOTS] = _WILD_DAYS
    repeats = repeats and count <= _WILD * r.wildest
    if repeats:  # so the last one was real too, and this one is no leap beyond it
        today = r.highest[r.day % N_DAYS]
        today[0] = max(today[0], r.wildest / _bin_minutes(s))
    r.wildest = count
    return not repeats


@inline
def add_frame(s: Record, length: float, down: float) -> None:
    """Update the values that the records are of. An open fall is at `down` times the forecast."""
    r = s.rhythm
    today = r.highest[r.day % N_DAYS]
    s.sums[0], s.sums[DIP] = s.busiest / _bin_minutes(s), (s.low + FEW) / (s.count + FEW)
    leap = s.sums[0] > _MARGINS[1] * max(r.records[0], today[0]) + _least(s) / _bin_minutes(s)
    s.leaps = s.hidden > 0 or (leap and _is_armed(s))
    for span in range(1, DIP):
        share = -math.expm1(-length / SPANS[span])
        s.sums[span] += share * (s.count * SPANS[span] / length - s.sums[span])
    for span in range(DIP + 1):
        today[span] = max(today[span], s.sums[span] * (down if span == DIP else 1.0))
        if not _is_armed(s):
            r.records[span] = max(r.records[span], today[span])


@inline
def has_risen(s: Record, ends_a_slot: bool) -> bool:
    """Whether a record has been passed, or the last three slots or bins tower over their past."""
    found = s.leaps > 0 or (ends_a_slot and _has_seen_a_day(s) and _towers(s))
    for span in range(DIP):
        found = found or _is_record(s, span, s.sums[span])
    return found


@subroutine
def _towers(s: Record) -> bool:
    if s.total_count - s.steep[RISE, 1].observed <= GROSS * FEW:  # no rise is under way
        return False
    stop, n = s.n_slots, 3 * max(round(s.width / SLOT), 1)
    count, n_known = _total(s.rhythm, stop - n, stop)[0], 0
    for ago in range((n - 1) // N_SLOTS + 1, N_DAYS):
        total, _ = _total(s.rhythm, stop - n - ago * N_SLOTS, stop - ago * N_SLOTS)
        if count <= GROSS * (total + FEW):
            return False
        n_known += not math.isnan(total)
    return n_known > 0 and not math.isnan(count)


@inline
def has_fallen(s: Record, ends_a_slot: bool) -> bool:
    """Whether the last frame is far below any dip, or the last slots far below any other day's."""
    if not _has_seen_a_day(s):
        return False
    if s.sums[DIP] > max(_MARGINS[1] * s.rhythm.records[DIP], GROSS):
        return True
    if s.total_expected - min(s.steep[FALL, 1].expected, s.steep[FALL, 2].expected) < FEW:
        return False  # no alarm could show a steep fall, so the history need not be searched
    stop, unit = s.n_slots, max(round(s.width / SLOT), 1)
    for n in range(1, 5 if ends_a_slot else 1):
        count, _ = _total(s.rhythm, stop - n * unit, stop)
        if math.isnan(count):
            break
        # A bursty feed is often nearly silent for a bin or two, so these must be deeper.
        least = max(count * (GROSS if n >= 3 else GROSS**2), GROSS * FEW)
        if _is_unseen(s.rhythm, stop - n * unit, stop, least):
            return True
    return False


@inline
def raise_records(r: Record) -> None:
    """Let today's counts so far count as seen. Otherwise they do from tomorrow."""
    for span in range(DIP):
        r.records[span] = max(r.records[span], r.highest[r.day % N_DAYS, span])


@subroutine
def begin_day(r: Record) -> None:
    """Set the records from the earlier days. The deepest dips are taken for incidents."""
    for k in range(N_SLOTS):
        r.wild[k] -= r.wild[k] > 0
    for span in range(DIP + 1):
        r.highest[r.day % N_DAYS, span] = r.records[span] = 0.0
    for day in range(N_DAYS):
        for span in range(DIP):
            r.records[span] = max(r.records[span], r.highest[day, span])
        n_worse = 0
        for other in range(N_DAYS):
            n_worse += r.highest[other, DIP] >= r.highest[day, DIP]
        if n_worse > min(_EXCUSED, (r.n_days - 1) // 2):
            r.records[DIP] = max(r.records[DIP], r.highest[day, DIP])


@inline
def _total(r: Record, first: int, stop: int) -> tuple[float, bool]:
    """The count in some slots, which is NaN if one was not watched, and whether one is flagged."""
    total, flagged = 0.0, False
    for slot in range(first, stop):
        cell = slot_at(r, slot)
        total, flagged = total + count_in(cell), flagged or cell < 0
    return total, flagged


@subroutine
def _is_unseen(r: Record, first: int, stop: int, least: float) -> bool:
    """Whether these slots have held `least` events on all other days, or on all of today's kind.

    A few days of incidents are excused, unless they may be the habit of this kind of day.
    """
    day, n_low, n_weeks, n_alike, n_alike_low = (stop - 1) // N_SLOTS, 0, 0, 0, 0
    n_known, excused, closed = 0, True, False
    for ago in range((stop - first - 1) // N_SLOTS + 1, N_DAYS):
        total, flagged = _total(r, first - ago * N_SLOTS, stop - ago * N_SLOTS)
        if math.isnan(total):
            continue
        alike = is_weekend(day - ago) == is_weekend(day)
        n_known, n_alike = n_known + 1, n_alike + alike
        if total < least:
            n_low, n_alike_low = n_low + 1, n_alike_low + alike
            n_weeks += ago == 7 or ago == 14
            excused = excused and flagged and n_low <= _EXCUSED and n_weeks < 2
            if n_alike_low and not excused:
                return False
            if alike and is_weekend(day) and day_size(r, day - r.skipped - ago) < 0.5:
                closed = True
    return n_alike > n_alike_low or (excused and n_known > n_low and not closed)
