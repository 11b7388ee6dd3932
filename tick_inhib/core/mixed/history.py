"""The past events of a mixed model, and what they add up to for one receiver."""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity.interval import decay_factor
from tick_inhib.core.mixed import power_sums, tables
from tick_inhib.core.mixed.power_sums import LEAF, power_sum
from tick_inhib.core.mixed.terms import EXPONENTIAL, POWER_LAW, Packed
from tick_inhib.core.util.jit import inline, inline_always
from tick_inhib.core.util.typing import Floats, Integers


class History(NamedTuple):
    """Each source has a stretch of `times`, of which the first `counts` are its past."""

    times: Floats
    offsets: Integers  # (D + 1,), multiples of `LEAF`
    counts: Integers
    latest: Floats  # (D,): each source's last event
    states: Floats  # (T,): an exponential term's value just after its source's last event
    moments: Floats  # two rows for each `LEAF` of times


def empty(packed: Packed, sizes: Integers) -> History:
    """A history with room for at least so many events of each source."""
    offsets = np.append(0, np.cumsum((sizes // LEAF + 1) * LEAF))
    n_blocks = 2 * offsets[-1] // LEAF * (POWER_LAW in packed.kinds)
    return History(
        np.empty(offsets[-1]),
        offsets,
        np.zeros(len(sizes), np.int64),
        np.zeros(len(sizes)),
        np.zeros(len(packed.kinds)),
        np.zeros((n_blocks, power_sums.N_MOMENTS)),
    )


def of_events(packed: Packed, events: list[Floats], spare: int) -> History:
    """The history after `events`, with room for more."""
    history = _holding(packed, events, spare)
    history.latest[:] = [times[-1] if len(times) else 0.0 for times in events]
    for term in np.flatnonzero(
        (packed.kinds == EXPONENTIAL) & (history.counts > 0)[packed.sources]
    ):
        ages = history.latest[packed.sources[term]] - events[packed.sources[term]]
        history.states[term] = packed.heights[term] * np.exp(-packed.decays[term] * ages).sum()
    return history


def _holding(packed: Packed, events: list[Floats], spare: int) -> History:
    counts = np.array(list(map(len, events)), np.int64)
    history = empty(packed, 2 * counts + spare)
    for first, times in zip(history.offsets, events, strict=False):
        history.times[first : first + len(times)] = times
    return history._replace(counts=counts)


def with_room(packed: Packed, history: History, now: float, spare: int) -> History:
    """The same history without the events that no kernel reaches any more, and with more room."""
    kept = []
    for first, count, reach in zip(history.offsets, history.counts, packed.reaches, strict=False):
        past = history.times[first : first + count]
        kept.append(past[past.searchsorted(now - reach) :])
    return _holding(packed, kept, spare)._replace(latest=history.latest, states=history.states)


@inline
def record(history: History, source: int, t: float) -> None:
    """Add an event, once `jump` has been called for its source's terms."""
    history.times[history.offsets[source] + history.counts[source]] = t
    history.counts[source] += 1
    history.latest[source] = t


@inline
def jump(packed: Packed, history: History, term: int, t: float) -> None:
    """Let an event of a term's source act on the term's state, if it has one."""
    if packed.kinds[term] == EXPONENTIAL:
        history.states[term] = _state_at(packed, history, term, t) + packed.heights[term]


@inline
def _state_at(packed: Packed, history: History, term: int, t: float) -> float:
    age = t - history.latest[packed.sources[term]]
    return history.states[term] * decay_factor(packed.decays[term], age)


@inline_always
def _past(history: History, source: int) -> Floats:
    first = history.offsets[source]
    return history.times[first : first + history.counts[source]]


@inline
def _power_law_at(
    packed: Packed, history: History, term: int, t: float, integrate: bool
) -> tuple[float, float]:
    source, decay = packed.sources[term], packed.decays[term]
    past, moments = _past(history, source), history.moments[2 * history.offsets[source] // LEAF :]
    value, integral = power_sum(past, moments, t, decay, packed.shapes[term], integrate)
    return packed.heights[term] * value, packed.heights[term] / decay * integral


@inline_always
def ceiling(
    packed: Packed, history: History, node: int, t: float, until: float
) -> tuple[float, float]:
    """The underlying intensity at `t`, and a bound on it up to `until` if no event comes."""
    value, bound = tables.baseline_ceiling(packed.baselines[node], packed.rows, t, until)
    for term in range(packed.firsts[node], packed.firsts[node + 1]):
        # Excitation of the first two kinds only falls, and inhibition only wears off.
        if packed.kinds[term] == EXPONENTIAL:
            own = _state_at(packed, history, term, t)
            highest = own * decay_factor(packed.decays[term], until - t) if own < 0.0 else own
        elif packed.kinds[term] == POWER_LAW:
            own = _power_law_at(packed, history, term, t, False)[0]
            highest = _power_law_at(packed, history, term, until, False)[0] if own < 0.0 else own
        else:
            past = _past(history, packed.sources[term])
            own, highest = tables.kernel_ceiling(packed.shapes[term], packed.rows, past, t, until)
        value += own
        bound += highest
    return value, bound


@inline_always
def totals(
    packed: Packed, history: History, node: int, t: float, integrate: bool
) -> tuple[float, float, float]:
    """The underlying intensity at `t`, its terms' rise, and if asked its integral.

    The last two count from origins that move with each event, so only their changes between two
    events have a meaning.
    """
    value, rise, integral = tables.baseline_totals(packed.baselines[node], packed.rows, t)
    for term in range(packed.firsts[node], packed.firsts[node + 1]):
        if packed.kinds[term] == EXPONENTIAL:
            own = _state_at(packed, history, term, t)
            own_rise, own_integral = min(own, 0.0), -own / packed.decays[term]
        elif packed.kinds[term] == POWER_LAW:
            own, own_integral = _power_law_at(packed, history, term, t, integrate)
            own_rise = min(own, 0.0)
        else:
            past, header = _past(history, packed.sources[term]), packed.shapes[term]
            own, own_rise, own_integral = tables.kernel_totals(header, packed.rows, past, t)
        value += own
        rise += own_rise
        integral += own_integral
    return value, rise, integral
