"""Batches: slots whose events come in one lump day after day, as from a scheduled job.

The rhythm knows a slot's count, but not when in the slot the events come. So such a slot is judged
as a whole, at its end, against the range that it has had.
"""

import math

from tick_inhib.core.util.jit import inline
from tick_inhib.streaming.feed.seasonal.state import MINUTE, N_DAYS, N_SLOTS, Record, count_in

_LEAST_EVENTS = 20.0  # a lump has at least this many events above an even spread
_DEVIATIONS, _LEAST_RATIO = 5.0, 1.5  # by which a lump stands out from the slot's mean
_DAYS_OF_SEVEN = 3  # a daily batch needs a lump on this many days, which chance seldom gives
_WEEK = 7


@inline
def add(s: Record, time: float, count: float) -> None:
    """Count an event or a bin towards the busiest minute of the slot."""
    if time >= s.minute_end:
        s.minute_end, s.minute_count = (math.floor(time / MINUTE) + 1) * MINUTE, 0.0
    s.minute_count += count
    s.busiest = max(s.busiest, s.minute_count)
    s.rhythm.busiest[s.slot] = max(s.rhythm.busiest[s.slot], s.minute_count)


@inline
def end_day(r: Record, k: int, days: int, width: float, dispersion: float) -> None:
    """Note whether slot `k` had a lump on the day that ended, which will be `days` ago."""
    even = r.counts[k] * max(width, MINUTE) / max(r.seconds[k], MINUTE)
    excess = r.busiest[k] - even
    stands_out = excess > max(_DEVIATIONS * math.sqrt(dispersion * even), (_LEAST_RATIO - 1) * even)
    lump = excess >= _LEAST_EVENTS and (stands_out or excess > r.counts[k] / 2)
    lump = lump and not (r.flagged[k] and r.counts[k] < r.low[k])  # which is an outage's edge
    r.lumps[k] = ((r.lumps[k] << 1 | lump) << (days - 1)) & 0xFFFF
    r.busiest[k] = 0.0


@inline
def _had_lump(r: Record, k: int, days_ago: int) -> bool:
    return r.lumps[k % N_SLOTS] >> (days_ago - 1) & 1 == 1


@inline
def _had_lump_near(r: Record, k: int, days_ago: int) -> bool:
    """A job may run a slot early or late."""
    return (
        _had_lump(r, k - 1, days_ago) or _had_lump(r, k, days_ago) or _had_lump(r, k + 1, days_ago)
    )


@inline
def _count(r: Record, k: int, days_ago: int) -> float:
    return count_in(r.history[(r.day - days_ago) % N_DAYS, k % N_SLOTS])


@inline
def _stride(r: Record, k: int) -> int:
    """1 if slot `k` has a daily batch, 7 if it has a weekly one today, and else 0."""
    n_known = n_lumps = 0
    for days_ago in range(1, _WEEK + 1):
        known = not math.isnan(_count(r, k, days_ago))
        n_known += known
        n_lumps += known and _had_lump_near(r, k, days_ago)
    if n_lumps and n_lumps >= min(_DAYS_OF_SEVEN, n_known):
        return 1
    weekly = _had_lump(r, k, 2 * _WEEK) or math.isnan(_count(r, k, 2 * _WEEK))
    return _WEEK * (weekly and _had_lump(r, k, _WEEK))


@inline
def plan(r: Record, k: int) -> None:
    """Mark slot `k` if a batch is due in it today, and then set its range."""
    stride = _stride(r, k) if r.lumps[k] and not math.isnan(r.expected[k]) else 0
    r.batched[k] = stride > 0
    if not stride:
        return
    r.movable[k] = False
    least, second, n_known = math.inf, math.inf, 0
    for days_ago in range(stride, (_WEEK if stride == 1 else 2 * _WEEK) + 1, stride):
        count = _count(r, k, days_ago)
        if not math.isnan(count):
            second, least = min(second, max(least, count)), min(least, count)
            n_known += 1
        for near in (k - 1, k, k + 1):
            if _had_lump(r, near, days_ago) and _count(r, near, days_ago) > r.high[k]:
                r.high[k] = _count(r, near, days_ago)
    # One batch that was missed does not excuse the next, but a job that skips weekends does.
    r.low[k] = min(second if n_known > _DAYS_OF_SEVEN else least, r.expected[k])
