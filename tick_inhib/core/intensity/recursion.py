"""One recursive pass over a realization: intensities, residuals, restart times, likelihood."""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity import interval, soft, state, zero_crossings
from tick_inhib.core.intensity.components import Components
from tick_inhib.core.intensity.soft import Links
from tick_inhib.core.intensity.zero_crossings import Work
from tick_inhib.core.util.fastmath import BLOCK, log_product, split
from tick_inhib.core.util.jit import jit_entry, vectorised
from tick_inhib.core.util.typing import Floats, Integers

_LEAST_NORMAL = 1e-300  # `split` takes no subnormal number
_CHUNK = 1 << 21  # events per compiled call, as Ctrl-C is seen only between calls
#: The entries of `Trajectory.totals`. The log-likelihood there lacks the last increment.
_NOW, _BEFORE, INCREMENT, _SEEN, _RESTARTED, LOG_LIKELIHOOD = range(6)


class Trajectory(NamedTuple):
    """One receiver's intensity along a realization. The arrays have an entry per observed event."""

    underlying: Floats  # the left limit
    residuals: Floats  # the compensator since the observed event before
    restart_times: Floats  # empty unless asked for
    states: Floats  # at the end
    totals: Floats

    @property
    def log_likelihood(self) -> float:
        return float(self.totals[LOG_LIKELIHOOD] - self.tail)

    @property
    def compensator(self) -> float:
        """The compensator at the end. It needs the records."""
        return self.residuals.sum() + self.tail

    @property
    def tail(self) -> float:
        """The compensator from the last observed event to the end."""
        return float(self.totals[INCREMENT])


def follow(
    components: Components,
    times: Floats,
    nodes: Integers,
    window: tuple[float, float],
    receiver: int,
    *,
    observed: int | None = None,
    n_records: int = 0,
    restarts: bool = False,
    n_given: int = 0,
    since: float = -math.inf,
    links: Links | None = None,
) -> Trajectory:
    """Follow `receiver` through merged events, recording at those of the node `observed`.

    That is the receiver itself by default. `n_records` is the number of those events, or 0 to
    keep the totals alone. The first `n_given` events act, but are not observed, and nor is the time
    before `since`.
    """
    n_components = components.decays.shape[1]
    records = np.empty(n_records), np.empty(n_records), np.empty(n_records if restarts else 0)
    result = Trajectory(*records, np.zeros(n_components), np.zeros(6))
    work = zero_crossings.workspace(n_components)
    if links and not (links.softness[receiver] or links.floor[receiver]):
        links = None  # this receiver is clipped, and has cooldowns
    buffers = result, np.empty(n_components), work
    result.totals[_NOW], end = window
    result.totals[_BEFORE] = math.nan
    observed = receiver if observed is None else observed
    if n_given or since > window[0]:
        # Only the states matter here, and they do not depend on the link.
        given = times[:n_given], nodes[:n_given], max(since, window[0])
        _run(components, *given, receiver, -1, *buffers, None)
        times, nodes = times[n_given:], nodes[n_given:]
        result.totals[INCREMENT] = 0.0
    in_blocks = work is None and links is None and components.grid is None and not restarts
    rows = np.empty((5, BLOCK + 1)) if in_blocks else np.empty((0, 0))
    for first in range(0, max(len(times), 1), _CHUNK):
        part = slice(first, first + _CHUNK)
        events = times[part], nodes[part], end if part.stop >= len(times) else math.nan
        if in_blocks:
            _run_in_blocks(components, *events, receiver, observed, result, rows)
        else:
            _run(components, *events, receiver, observed, *buffers, links)
    return result


@jit_entry
def _run(
    components: Components,
    times: Floats,
    nodes: Integers,
    end: float,
    receiver: int,
    observed: int,
    out: Trajectory,
    spare: Floats,
    work: Work,
    links: Links | None,
) -> None:
    """Take in a chunk of events and then, unless it is NaN, move on to `end`."""
    baselines, decays = components.baselines[receiver], components.decays[receiver]
    grid, states, totals = components.grid, out.states, out.totals
    now, before, increment = totals[_NOW], totals[_BEFORE], totals[INCREMENT]
    seen, restarted, log_likelihood = int(totals[_SEEN]), int(totals[_RESTARTED]), 0.0
    for k in range(times.size + (not math.isnan(end))):
        closing = k == times.size
        t = end if closing else times[k]
        if t > now or closing or math.isnan(before):
            if restarted < seen and out.restart_times.size:
                restart = now  # any other link keeps the intensity positive
                if links is None:
                    restart = state.restart_time(baselines, grid, states, decays, now, spare, work)
                while restarted < seen and (restart <= t or closing):
                    out.restart_times[restarted] = restart
                    restarted += 1
            increment += state.advance(
                baselines, grid, states, decays, now, t, work, links, receiver
            )
            now, before = t, state.underlying(baselines, grid, states, t, work)
        if closing:
            break
        if nodes[k] == observed:
            log_likelihood += soft.log_intensity(before, links, receiver) - increment
            if out.residuals.size:
                out.underlying[seen], out.residuals[seen] = before, increment
            seen, increment = seen + 1, 0.0
        state.arrive(states, components.jumps[nodes[k], receiver], 1.0)
    totals[_NOW], totals[_BEFORE], totals[INCREMENT] = now, before, increment
    totals[_SEEN], totals[_RESTARTED] = seen, restarted
    totals[LOG_LIKELIHOOD] += log_likelihood


@jit_entry
def _run_in_blocks(
    components: Components,
    times: Floats,
    nodes: Integers,
    end: float,
    receiver: int,
    observed: int,
    out: Trajectory,
    rows: Floats,
) -> None:
    """`_run` for the paper's model with one decay, whose exponentials and logarithms vectorise."""
    baseline, decay = components.baselines[receiver, 0], components.decays[receiver, 0]
    gaps, factors, states, befores, increments = rows[0], rows[1], rows[2], rows[3], rows[4]
    jumps, totals, state = components.jumps[:, receiver, 0], out.totals, out.states[0]
    now, before, increment = totals[_NOW], totals[_BEFORE], totals[INCREMENT]
    before, seen = baseline + state if math.isnan(before) else before, int(totals[_SEEN])
    for first in range(0, times.size, BLOCK):
        own, sources = times[first : first + BLOCK], nodes[first:]
        gaps[0], now = own[0] - now, own[-1]
        for k in range(own.size - 1):
            gaps[k + 1] = own[k + 1] - own[k]
        for k in range(own.size):
            factors[k] = interval.decay_factor(decay, gaps[k])
        for k in range(own.size):
            # Storing the product rounds it, as the online state does; they then agree exactly.
            faded = increments[k] = state * factors[k]
            before = befores[k] = baseline + faded if gaps[k] > 0.0 else before
            states[k], state = state, faded + jumps[sources[k]]
        for k in range(own.size):
            increments[k] = interval.clipped_integral(
                baseline, states[k], decay, gaps[k], factors[k]
            )
        count = np.uint64(0)
        for k in range(own.size):  # keep those of the observed events, without a branch
            increment += increments[k]
            befores[count], increments[count] = befores[k], increment
            count += np.uint64(sources[k] == observed)
            increment *= sources[k] != observed
        totals[LOG_LIKELIHOOD] += _sum_terms(befores[:count], increments)
        for k in range(np.int64(count) if out.residuals.size else 0):
            out.underlying[seen + k], out.residuals[seen + k] = befores[k], increments[k]
        seen += int(np.int64(count))
    if not math.isnan(end):
        factor = interval.decay_factor(decay, end - now)
        increment += interval.clipped_integral(baseline, state, decay, end - now, factor)
        now, state, before = end, state * factor, baseline + state * factor
    totals[_NOW], totals[_BEFORE], totals[INCREMENT] = now, before, increment
    totals[_SEEN], out.states[0] = seen, state


@vectorised
def _sum_terms(intensities: Floats, residuals: Floats) -> float:
    """The log-likelihood of up to `BLOCK` events."""
    mantissas, exponents, total, n_tiny = 1.0, 0, 0.0, 0
    for k in range(intensities.size):
        mantissa, exponent = split(intensities[k])
        mantissas, exponents = mantissas * mantissa, exponents + exponent
        total += residuals[k]
        n_tiny += not intensities[k] > _LEAST_NORMAL
    if not n_tiny:
        return log_product(mantissas, exponents) - total
    for k in range(intensities.size):
        total -= math.log(intensities[k]) if intensities[k] > 0.0 else -math.inf
    return -total
