"""A gap in a series' source, which is cut out of the series' time.

The series goes on after the gap as it stood before, with its evidence and its open episodes. The
rhythm does not learn the slots in between, since they were not watched.
"""

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal.state import (
    FALL,
    HOUR,
    HOW,
    HOW_MANY,
    IN_GAP,
    N_DECAYS,
    N_TIMING_WINDOWS,
    N_WINDOWS,
    RISE,
    RUNNING,
    STEEP,
    Record,
)

#: Where no earlier day gives the rate, the recent level does. A gap longer than that level's half
#: hour outdates it, and it is learned again from as many events as at a series' start.
_OUTDATING, _LEVEL_EVENTS = HOUR / 2, 20.0
#: Meanwhile a stall is judged at a lower rate: the old one over 1 plus the gap's hours, up to this.
_DEEPEST_NIGHT = 10.0


@inline
def cross(s: Record) -> None:
    """Move the clock to the gap's end."""
    length = s.frame_end - s.now
    if length > _OUTDATING:
        s.recent_count = s.recent_seconds = 0.0
        s.low_rate = s.rate / min(1.0 + length / HOUR, _DEEPEST_NIGHT)
    move_clock(s, s.frame_end)


@inline
def lacks_level(s: Record) -> bool:
    """Whether a gap has left the series with no rate to judge its counts by."""
    return s.started > RUNNING and not s.by_rhythm and s.recent_count < _LEVEL_EVENTS


@subroutine
def move_clock(s: Record, time: float) -> None:
    """Set the clock to `time`, and move with it each moment that a duration is counted from."""
    shift = time - s.now
    s.now = s.mark = time
    s.judged += shift
    s.last_event += shift
    s.owed = s.overdue = 0.0  # these events may have come in the gap
    for which in (HOW_MANY, HOW):
        episode = s.episodes[which]
        episode.opened += shift
        episode.back.time += shift
        episode.lately.time += shift
        episode.start.time += shift
        episode.lasting.time += shift
    for side in (FALL, RISE):
        for j in range(N_WINDOWS):
            s.windows[j].calm[side].time += shift
        for n in range(len(STEEP)):
            s.steep[side, n].time += shift
    for j in range(N_TIMING_WINDOWS):
        for m in range(N_DECAYS):
            s.timing.windows[j].calm[m].time += shift


@inline
def end_at_bin(s: Record, time: float) -> None:
    """End the gap at `time`, if the bin that starts there is the gap's last or the one after."""
    if s.now <= time < s.frame_end < time + 1.5 * s.width:
        s.frame_end = time


@inline
def rejoin(s: Record, time: float, width: float) -> bool:
    """Whether a row lies after the gap, and is to be taken. `width` is 0 for an event."""
    if s.started == IN_GAP or time + width / 2 < s.now:
        return False
    if time - s.now < width / 2:  # the gap's length in bins was only an estimate
        move_clock(s, time)
    if not lacks_level(s):
        s.started = RUNNING
    return True
