"""The daily and weekly rhythm: five weeks of counts by slot, and from them a forecast of each day.

Four *experts* forecast the day. One is flat. The others are smoothed means: of all days, of the
working days or the weekend, and of this weekday. `blend` weighs them by how well they have done.
"""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal import batches, blend, extremes
from tick_inhib.streaming.feed.seasonal.state import (
    ALL_DAYS,
    DAY,
    DIP,
    FEW,
    FLAT,
    GROSS,
    LIKE_DAYS,
    N_DAYS,
    N_EXPERTS,
    N_SLOTS,
    SLOT,
    WEEKDAY,
    Record,
    clip,
    count_in,
    day_size,
    is_weekend,
    slot_at,
    stored,
)

_REACH = 4  # slots on either side over which a mean is smoothed, which is an hour
#: A day's weight in each mean falls by 1 / e in this many days. A mean of fewer days needs longer.
_MEMORIES = (0.0, 7.0, 14.0, 28.0)
_FLAGGED = 1e-20  # the weight of a slot in an episode: it counts only if there is no other
_EDGE = 1.5  # a step between slots by more than this factor may come a slot early or late
_YOUNG = 2  # days, before which the weights are too untried to rule out any expert


@inline
def _noise(count: float, dispersion: float) -> float:
    """Two standard deviations of a slot's count."""
    return 2.0 * math.sqrt(dispersion * (count + 1.0))


@subroutine
def turn_to(r: Record, day: int, width: float, dispersion: float) -> None:
    """Learn from today, and go on to the local `day`. Whole weeks between the two are skipped."""
    row, today = r.history[r.day % N_DAYS], (r.day + r.skipped) * N_SLOTS
    for k in range(N_SLOTS):
        cell, most = slot_at(r, today + k), r.high[k] + _noise(r.high[k], dispersion)
        row[k] = most if cell > most else cell  # a spike without an alarm must not be forecast
    r.skipped += (day - r.skipped - r.day - 1) // 7 * 7
    for k in range(N_SLOTS):
        batches.end_day(r, k, day - r.skipped - r.day, width, dispersion)
        r.counts[k], r.seconds[k], r.flagged[k] = 0.0, 0.0, 0
    blend.learn(r, row)
    r.n_days += 1
    for unseen in range(r.day + 1, day - r.skipped):
        for k in range(N_SLOTS):
            r.history[unseen % N_DAYS, k] = math.nan
        for span in range(DIP + 1):
            r.highest[unseen % N_DAYS, span] = 0.0
    r.day = day - r.skipped
    extremes.begin_day(r)
    r.stale = 1


@subroutine
def forecast(r: Record, dispersion: float) -> None:
    """Set today's expected count of each slot, and its range. They are NaN where no day tells."""
    r.stale = 0
    for expert in range(ALL_DAYS, N_EXPERTS):
        _average(r, expert)
        _smooth(r, expert, dispersion)
    total = n_known = 0.0
    for count in r.experts[ALL_DAYS]:
        if not math.isnan(count):
            total, n_known = total + count, n_known + 1.0
    for k in range(N_SLOTS):
        r.experts[FLAT, k], r.expected[k] = total / n_known, 0.0
        for expert in range(N_EXPERTS):
            r.expected[k] += r.weights[expert] * r.experts[expert, k]
    for k in range(N_SLOTS):
        _set_range(r, k, dispersion)
        batches.plan(r, k)


@inline
def _average(r: Record, expert: int) -> None:
    """Put an expert's mean of each slot in `means`. It may borrow from the expert before."""
    weights = r.experts[expert]
    for k in range(N_SLOTS):
        r.means[k] = weights[k] = 0.0
    for days_ago in range(1, N_DAYS + 1):
        unlike = is_weekend(r.day - days_ago) != is_weekend(r.day)
        if (expert == LIKE_DAYS and unlike) or (expert == WEEKDAY and days_ago % 7):
            continue
        row, weight = (
            r.history[(r.day - days_ago) % N_DAYS],
            math.exp(-days_ago / _MEMORIES[expert]),
        )
        # A flagged slot only follows its day's size. So a first weekend is learned, and no outage.
        n_flagged = 0
        for k in range(N_SLOTS):
            n_flagged += row[k] < 0
        size = min(day_size(r, r.day - days_ago), 1.0) if n_flagged and expert > ALL_DAYS else 1.0
        for k in range(N_SLOTS):
            known, count = not math.isnan(row[k]), count_in(row[k])
            own = weight * _FLAGGED if row[k] < 0 else weight
            if row[k] < 0 and expert > ALL_DAYS:
                count = size * r.experts[ALL_DAYS, k]
            r.means[k] += own * count if known else 0.0
            weights[k] += own if known else 0.0
    for k in range(N_SLOTS):
        borrows = expert > ALL_DAYS and not weights[k]
        r.means[k] = r.experts[expert - 1, k] if borrows else r.means[k] / weights[k]


@inline
def _smooth(r: Record, expert: int, dispersion: float) -> None:
    """A triangular mean of the slots nearby, without those that differ by more than noise."""
    for k in range(N_SLOTS):
        total = weights = 0.0
        for other in range(max(k - _REACH, 0), min(k + _REACH + 1, N_SLOTS)):
            both = r.means[other] + r.means[k]
            if not (r.means[other] - r.means[k]) ** 2 > 4.0 * dispersion * both:
                known = not math.isnan(r.means[other])
                weight = _REACH + 1.0 - abs(other - k)
                total += weight * r.means[other] if known else 0.0
                weights += weight * known
        r.experts[expert, k] = total / weights


@inline
def _set_range(r: Record, k: int, dispersion: float) -> None:
    """The range of rates that would be no surprise in slot `k`."""
    low = high = expected = r.expected[k]
    for neighbour in (r.expected[max(k - 1, 0)], r.expected[min(k + 1, N_SLOTS - 1)]):
        if _EDGE * neighbour < low:
            low = _EDGE * neighbour
        if neighbour > _EDGE * high:
            high = neighbour / _EDGE
    r.movable[k] = low < expected and r.n_days >= _YOUNG
    for expert in range(N_EXPERTS):
        if r.n_days < _YOUNG:
            low, high = min(low, r.experts[expert, k]), max(high, r.experts[expert, k])
        elif r.experts[expert, k] < 0.01 * expected:  # such days are closed at this time
            low, r.movable[k] = 0.0, False
    for step, repeats in ((1, 3), (7, 2)):
        least, most = _habit(r, k, step, repeats, _noise(expected, dispersion))
        if most < expected:
            low, r.movable[k] = min(low, most), False
        if least > expected or most > GROSS * expected:
            high = max(high, most)
    r.low[k], r.high[k] = low, high


@inline
def _habit(r: Record, k: int, step: int, repeats: int, margin: float) -> tuple[float, float]:
    """The range of slot `k` on the last few days, `step` apart, if it was off on all; else NaN.

    What keeps happening at the same time is part of the rhythm, though it was flagged.
    """
    least, most = math.inf, -math.inf
    for n in range(1, repeats + 1):
        cell = r.history[(r.day - n * step) % N_DAYS, k]
        if math.isnan(cell) and n > 1:  # too few days to tell a habit from a large incident
            return least, min(most, 2.0 * r.expected[k])
        if not (cell < 0 or abs(cell - r.expected[k]) > margin):
            return math.nan, math.nan
        least, most = min(least, count_in(cell)), max(most, count_in(cell))
    return least, most


@inline
def _put(r: Record, slot: int, count: float, flagged: bool) -> None:
    """The inverse of `slot_at`."""
    day, k = slot // N_SLOTS - r.skipped, slot % N_SLOTS
    if day == r.day:
        r.flagged[k] = flagged
        if not math.isnan(count):
            r.counts[k] = count * r.seconds[k] / SLOT
    elif 0 < r.day - day <= N_DAYS:
        r.history[day % N_DAYS, k] = stored(count, flagged)


@inline
def _slots(start: float, end: float) -> range:
    """Those that the stretch between two local times touches, as far back as the history goes."""
    return range(math.floor(max(start, end - N_DAYS * DAY) / SLOT), math.ceil(end / SLOT))


@subroutine
def flag(r: Record, start: float, end: float) -> None:
    """Keep the slots between two local times out of what is learned."""
    for slot in _slots(start, end):
        _put(r, slot, count_in(slot_at(r, slot)), True)


@subroutine
def smooth_over(r: Record, start: float, end: float, before: float, after: float) -> None:
    """Bring the slots between two local times within the counts of a slot `before` and `after`."""
    for slot in _slots(start, end):
        count = count_in(slot_at(r, slot))
        if not math.isnan(count):
            _put(r, slot, clip(count, min(before, after), max(before, after)), True)


@subroutine
def accept(r: Record, start: float, ratio: float) -> None:
    """Take the slots since the local time `start` as normal, and scale those before to match.

    A slot that was grossly off even the new level stays flagged. After a gross rise, the slots
    before are forgotten, because a few stray events tell nothing of the new rhythm.
    """
    today = (r.day + r.skipped) * N_SLOTS
    for slot in range(today - N_DAYS * N_SLOTS, today + N_SLOTS):
        cell, due = slot_at(r, slot), ratio * r.expected[slot % N_SLOTS]
        count = count_in(cell)
        if slot > start / SLOT:
            gross = max(count, due) > GROSS * (min(count, due) + FEW)
            _put(r, slot, count, cell < 0 and gross)
        else:
            _put(r, slot, ratio * count if ratio < GROSS else math.nan, cell < 0)
    r.stale = 1
