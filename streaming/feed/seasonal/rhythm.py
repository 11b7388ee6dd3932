"""The daily and weekly rhythm: five weeks of counts by slot, and from them a forecast of each day.

Nine *experts* forecast the day. One is flat. The others are four profiles, each as it is and
smoothed: the mean of all days, of the working days or the weekend, the same scaled to this
weekday's total, and the mean of this weekday. `blend` weighs them by how well they have done.
"""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal import batches, blend
from tick_inhib.streaming.feed.seasonal.state import (
    DAY,
    N_DAYS,
    N_EXPERTS,
    N_SLOTS,
    SLOT,
    Record,
    clip,
    count_in,
    stored,
)

FLAT, ALL_DAYS, LIKE_DAYS, SCALED, WEEKDAY = range(5)
_SMOOTHED = 4  # added to a profile's number
_REACH = 4  # slots on either side over which a profile is smoothed
_STEP = 3.0  # standard deviations between two slots, which smoothing does not cross
#: What a day counts for beside the next. A profile with fewer days to draw on forgets more slowly.
_KEEP_ALL, _KEEP_LIKE, _KEEP_WEEKDAY = 0.87, 0.94, 0.97
_FLAGGED = 1e-4  # the weight of a slot in an episode: it counts only if there is no other
_OUTLIER = 2.0  # standard deviations above its range, at which a slot's count is cut
_EDGE = 1.5  # a step between slots by more than this factor may come a slot early or late
_YOUNG = 2  # days, before which the weights are too untried to rule out any profile
_OFF = 2.0  # standard deviations, beyond which a slot departs from the forecast


@inline
def _cell(r: Record, days_ago: int, slot: int) -> float:
    return r.history[(r.day - days_ago) % N_DAYS, slot]


@inline
def _is_weekend(day: int) -> bool:
    return (day + 3) % 7 >= 5  # day 0 was a Thursday


@subroutine
def turn_to(r: Record, day: int, width: float, dispersion: float) -> None:
    """Learn from today, and forecast the local `day`. Whole weeks between the two are skipped."""
    row = r.history[r.day % N_DAYS]
    r.skipped += (day - r.skipped - r.day - 1) // 7 * 7
    for k in range(N_SLOTS):
        batches.end_day(r, k, day - r.skipped - r.day, width, dispersion)
        count = r.counts[k] * SLOT / r.seconds[k] if r.seconds[k] >= SLOT / 2 else math.nan
        most = r.high[k] + _OUTLIER * math.sqrt(dispersion * (r.high[k] + 1.0))
        row[k] = stored(most if count > most and not r.flagged[k] else count, r.flagged[k])
        r.counts[k], r.seconds[k], r.flagged[k] = 0.0, 0.0, 0
    blend.learn(r, row)
    r.n_days += 1
    for unseen in range(r.day + 1, day - r.skipped):
        for k in range(N_SLOTS):
            r.history[unseen % N_DAYS, k] = math.nan
    r.day = day - r.skipped
    forecast(r, dispersion)


@subroutine
def forecast(r: Record, dispersion: float) -> None:
    """Set today's expected count of each slot, and its range. They are NaN where no day tells."""
    _fill_profiles(r)
    for profile in range(ALL_DAYS, WEEKDAY + 1):
        _smooth(r, profile, dispersion)
    for k in range(N_SLOTS):
        expected = 0.0
        for expert in range(N_EXPERTS):
            expected += r.weights[expert] * r.levels[expert] * r.experts[expert, k]
        r.expected[k] = expected
    for k in range(N_SLOTS):
        _set_range(r, k, dispersion)
        batches.plan(r, k)


@inline
def _fill_profiles(r: Record) -> None:
    for profile, keep in ((ALL_DAYS, _KEEP_ALL), (LIKE_DAYS, _KEEP_LIKE), (WEEKDAY, _KEEP_WEEKDAY)):
        _average(r, profile, keep)
    total = like_total = weekday_total = n_known = 0.0
    for k in range(N_SLOTS):
        if math.isnan(r.experts[LIKE_DAYS, k]):
            r.experts[LIKE_DAYS, k] = r.experts[ALL_DAYS, k]
        if math.isnan(r.experts[WEEKDAY, k]):
            r.experts[WEEKDAY, k] = r.experts[LIKE_DAYS, k]
        if not math.isnan(r.experts[ALL_DAYS, k]):
            n_known += 1.0
            total += r.experts[ALL_DAYS, k]
            like_total += r.experts[LIKE_DAYS, k]
            weekday_total += r.experts[WEEKDAY, k]
    scale = weekday_total / like_total if like_total > 0 else 1.0
    for k in range(N_SLOTS):
        r.experts[FLAT, k] = total / n_known
        r.experts[SCALED, k] = scale * r.experts[LIKE_DAYS, k]


@inline
def _average(r: Record, profile: int, keep: float) -> None:
    """A profile's mean of each slot. The rows of two experts that come later hold its sums."""
    sums, weights = r.experts[profile], r.experts[profile + _SMOOTHED]
    for k in range(N_SLOTS):
        sums[k] = weights[k] = 0.0
    weight = 1.0
    for days_ago in range(1, N_DAYS + 1):
        weight *= keep
        unlike = _is_weekend(r.day - days_ago) != _is_weekend(r.day)
        if (profile == LIKE_DAYS and unlike) or (profile == WEEKDAY and days_ago % 7):
            continue
        row = r.history[(r.day - days_ago) % N_DAYS]
        for k in range(N_SLOTS):
            known = not math.isnan(row[k])
            own = weight * _FLAGGED if row[k] < 0 else weight
            sums[k] += own * count_in(row[k]) if known else 0.0
            weights[k] += own if known else 0.0
    for k in range(N_SLOTS):
        sums[k] /= weights[k]


@inline
def _smooth(r: Record, profile: int, dispersion: float) -> None:
    """A triangular mean of the slots nearby, without those that differ by more than noise."""
    values = r.experts[profile]
    n_days = r.n_days / 7 if profile == WEEKDAY else r.n_days / 3
    noise = _STEP**2 * dispersion / clip(n_days, 1.0, 4.0)
    for k in range(N_SLOTS):
        total = weights = 0.0
        for other in range(max(k - _REACH, 0), min(k + _REACH + 1, N_SLOTS)):
            step = (values[other] - values[k]) ** 2 > noise * (values[other] + values[k])
            if not (math.isnan(values[other]) or step):
                weight = _REACH + 1.0 - abs(other - k)
                total += weight * values[other]
                weights += weight
        r.experts[profile + _SMOOTHED, k] = total / weights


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
    if r.n_days < _YOUNG and not math.isnan(expected):
        for expert in (FLAT, ALL_DAYS, ALL_DAYS + _SMOOTHED):
            if r.experts[expert, k] < low:
                low = r.experts[expert, k]
            if r.experts[expert, k] > high:
                high = r.experts[expert, k]
    tiny = 0.01 * expected
    if r.experts[LIKE_DAYS, k] < tiny or r.experts[WEEKDAY + _SMOOTHED, k] < tiny:
        low, r.movable[k] = 0.0, False
    margin = _OFF * math.sqrt(dispersion * (expected + 1.0))
    for step, repeats in ((1, 3), (7, 2)):
        least, most = _habit(r, k, step, repeats, margin)
        if most < expected:
            low, r.movable[k] = min(low, least), False
        if least > expected:
            high = max(high, most)
    r.low[k], r.high[k] = low, high


@inline
def _habit(r: Record, k: int, step: int, repeats: int, margin: float) -> tuple[float, float]:
    """The range of slot `k` on the last few days, `step` apart, if it was off on all; else NaN.

    What keeps happening at the same time is part of the rhythm, though it was flagged.
    """
    least, most = math.inf, -math.inf
    for n in range(1, repeats + 1):
        cell = _cell(r, n * step, k)
        if math.isnan(cell) and n > 1:
            break
        if not (cell < 0 or abs(cell - r.expected[k]) > margin):
            return math.nan, math.nan
        least, most = min(least, count_in(cell)), max(most, count_in(cell))
    return least, most


@subroutine
def flag(r: Record, start: float, end: float, erase: bool) -> None:
    """Keep the slots between two local times out of what is learned; if `erase`, for good."""
    today = (r.day + r.skipped) * N_SLOTS
    first = max(math.floor(start / SLOT) - today, -N_DAYS * N_SLOTS)
    for slot in range(first, min(math.ceil(end / SLOT) - today, N_SLOTS)):
        if slot >= 0:
            r.flagged[slot] = 1
            r.seconds[slot] *= not erase
        else:
            row = r.history[(r.day + slot // N_SLOTS) % N_DAYS]
            k = slot % N_SLOTS
            row[k] = math.nan if erase else stored(count_in(row[k]), True)


@subroutine
def accept(r: Record, start: float, ratio: float, dispersion: float) -> None:
    """Take the slots since the local time `start` as normal, and scale those before to match."""
    first = math.floor((start - (r.day + r.skipped) * DAY) / SLOT)
    for days_ago in range(1, N_DAYS + 1):
        row = r.history[(r.day - days_ago) % N_DAYS]
        for k in range(N_SLOTS):
            count, since = count_in(row[k]), k - days_ago * N_SLOTS > first
            row[k] = count if since else stored(ratio * count, row[k] < 0)
    for k in range(max(first + 1, 0), N_SLOTS):
        r.flagged[k] = 0
    blend.forget_levels(r)
    forecast(r, dispersion)
