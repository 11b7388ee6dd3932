"""When a fall or a rise began. An alarm's numbers are counted from that moment."""

import math

from tick_inhib.core.util.jit import inline, subroutine
from tick_inhib.streaming.feed.seasonal import windows
from tick_inhib.streaming.feed.seasonal.state import (
    FALL,
    FEW,
    GROSS,
    HOUR,
    MINUTE,
    N_WINDOWS,
    RISE,
    STEEP,
    Record,
    copy_mark,
    mark_now,
    set_mark,
)


@inline
def since(s: Record, mark: Record, time: float) -> tuple[float, float]:
    """The events that came, and those that were due, from a mark to a time within this frame."""
    came, due = s.total_count - mark.observed, s.total_expected - mark.expected
    if time > s.judged:
        return came + s.count, due + s.expected + s.rate * (time - s.now)
    return came, due


@inline
def follow(s: Record, down: float, up: float) -> None:
    """Keep a mark where the counts last began to be beyond each steep factor: a CUSUM's zero.

    The factors apply to `down` and `up` times the forecast.
    """
    for n in range(len(STEEP)):
        came, due = since(s, s.steep[FALL, n], s.now)
        if came * STEEP[n] >= down * due:
            mark_now(s, s.steep[FALL, n])
        came, due = since(s, s.steep[RISE, n], s.now)
        if came <= STEEP[n] * up * due:
            mark_now(s, s.steep[RISE, n])


@inline
def restart(s: Record) -> None:
    for n in range(len(STEEP)):
        mark_now(s, s.steep[FALL, n])
        mark_now(s, s.steep[RISE, n])


@inline
def _evidence(came: float, due: float, direction: int) -> float:
    """The Poisson log-likelihood ratio of a count, if it is off in this direction."""
    if direction * (came - due) <= 0:
        return 0.0
    due = max(due, 0.1)
    return due - came + (came * math.log(came / due) if came > 0 else 0.0)


@subroutine
def find(s: Record, time: float, direction: int, scale: float, gross: bool) -> bool:
    """Set `onset` to where the counts since are least likely at `scale` times the forecast.

    A steep stretch is preferred, so that the hours before it do not dilute it. True if it is one.
    """
    side, highest, best, steep = RISE if direction > 0 else FALL, 0.0, 0.0, False
    copy_mark(s.frame_start, s.onset)
    if s.leaps and direction > 0 and time == s.judged:
        seconds = max(s.width, MINUTE)
        if seconds < s.faded_over / 2:  # only the frame's end has leapt
            before = s.total_count - s.minute_count, s.total_expected - s.rate * seconds
            set_mark(s.onset, time - seconds, before[0], before[1], s.onset.excess)
        return True
    for j in range(N_WINDOWS):
        highest = max(highest, s.windows[j].scores[side])
    for j in range(N_WINDOWS):  # the level wanders within the windows that do not show the change
        came, due = since(s, s.windows[j].calm[side], time)
        evidence = _evidence(came, scale * due, direction)
        if s.windows[j].scores[side] >= max(highest / 2, windows.CALM) and evidence > best:
            best = evidence
            copy_mark(s.windows[j].calm[side], s.onset)
    for n in range(len(STEEP)):
        mark = s.steep[side, n]
        came, due = since(s, mark, time)
        evidence = _evidence(came, scale * due, direction)
        wander = windows.dispersion_over(s, side, time - s.onset.time)
        sharper = evidence * wander > best * windows.dispersion_over(s, side, time - mark.time)
        # A change that is beyond twofold already has noise of its own. A worse one must last.
        lasts = STEEP[n] == GROSS and time - mark.time >= HOUR / 2
        large = evidence >= FEW and STEEP[n] >= 2 and (0.5 < scale < 2 or lasts)
        if (gross and large) or (evidence >= FEW and sharper) or evidence > best:
            best, steep = evidence, steep or large
            copy_mark(mark, s.onset)
    missed = s.missed + s.rate * (time - s.mark)
    if direction < 0 and missed > 0 and scale * missed >= best - 1e-6:
        came, due = since(s, s.onset, time)
        set_mark(
            s.onset,
            s.last_event,
            s.onset.observed + came,
            s.onset.expected + due - missed,
            s.total_hidden,
        )
    return steep
