"""One node between two events, under a link with softness or a floor.

A floor alone keeps the closed forms. A softplus of exponentials has none, and is integrated by
Gauss-Legendre rules on panels that grow with the time since the event, and are halved until two
rules agree within `TOLERANCE`. The higher rule is kept, so the error is usually far smaller.
"""

import math
from typing import NamedTuple

import numpy as np

from tick_inhib.core.kernels.link import EXPONENTIAL_BELOW, Link
from tick_inhib.core.util.fastmath import exp_negative, log_one_plus
from tick_inhib.core.util.jit import inline, subroutine, vectorised
from tick_inhib.core.util.typing import Floats

TOLERANCE = 1e-6  # the relative error that is allowed in each panel's integral
_NEGLIGIBLE = 1e-6  # events; a smaller integral is allowed the same error as one of this size
_HIGH, _LOW = 10, 6  # points of the two rules, which together fill whole vector registers
_POINTS = _HIGH + _LOW
_GROWTH = 4.0  # of the time since the event, over one panel: the low rule still follows a decay
#: In units of the softness. A panel that crosses zero and spans more than this holds a corner,
#: which both rules might step over.
_KNEE_WIDTH = 16.0
_MOST_HALVINGS = 50  # after which a panel is below rounding


class Links(NamedTuple):
    """A `Link` as compiled code gets it. It holds a buffer, so each thread needs its own."""

    softness: Floats  # (D,)
    floor: Floats  # (D,)
    points: Floats  # of the two rules on [0, 1], side by side
    high: Floats  # the weights of each rule at those points
    low: Floats
    values: Floats  # a buffer for the underlying intensity at the points

    @classmethod
    def of(cls, link: Link) -> "Links | None":
        """None for the paper's clip, which selects the simpler machine code."""
        if link.is_clip:
            return None
        return cls(link.softness, link.floor, _RULES[0], _RULES[1], _RULES[2], np.empty(_POINTS))


def _rules() -> Floats:
    rules = np.zeros((3, _POINTS))
    for row, part, size in ((1, slice(_HIGH), _HIGH), (2, slice(_HIGH, None), _LOW)):
        points, weights = np.polynomial.legendre.leggauss(size)
        rules[0, part], rules[row, part] = (points + 1) / 2, weights / 2
    return rules


_RULES = _rules()


@inline
def _softplus(underlying: float, softness: float) -> float:
    rounding = softness * log_one_plus(exp_negative(abs(underlying) / softness))
    return max(underlying, 0.0) + (rounding if softness > 0.0 else 0.0)


@inline
def intensity(underlying: float, links: Links | None, node: int) -> float:
    """As `Link.intensities`."""
    if links is None:
        return max(underlying, 0.0)
    return links.floor[node] + _softplus(underlying, links.softness[node])


@inline
def log_intensity(underlying: float, links: Links | None, node: int) -> float:
    """As `Link.log_intensities`."""
    if links is not None:
        softness = links.softness[node]
        if (
            links.floor[node] == 0.0
            and softness > 0.0
            and underlying < EXPONENTIAL_BELOW * softness
        ):
            return math.log(softness) + underlying / softness
        underlying = intensity(underlying, links, node)
    return math.log(underlying) if underlying > 0.0 else -math.inf


@inline
def ceiling(baseline: float, states: Floats) -> float:
    """A bound on the underlying intensity until the next event or the end of the piece.

    Faster states fade sooner, so by Abel's inequality it never exceeds the largest partial sum
    from the slowest on. That stays tight where large terms of opposite signs nearly cancel.
    """
    total = highest = baseline
    for u in range(states.size):
        total += states[u]
        highest = max(highest, total)
    return highest


@vectorised
def _panel(
    baseline: float,
    states: Floats,
    decays: Floats,
    start: float,
    width: float,
    softness: float,
    rule: Links,
) -> tuple[float, float]:
    """The integral of the softplus over one panel, and a bound on its error."""
    points, values = rule.points, rule.values
    for n in range(values.size):
        values[n] = baseline
    first = last = baseline
    for u in range(states.size):
        state, decay = states[u], decays[u]
        at_start = state * exp_negative(decay * start)
        if abs(at_start) > 1e-17 * softness:
            first += at_start
            last += at_start * exp_negative(decay * width)
            for n in range(values.size):
                values[n] += at_start * exp_negative(decay * width * points[n])
    least, most = min(first, last), max(first, last)
    for n in range(values.size):
        least, most = min(least, values[n]), max(most, values[n])
    high = low = 0.0
    for n in range(values.size):
        value = _softplus(values[n], softness)
        high += rule.high[n] * value
        low += rule.low[n] * value
    span = most - least
    # A turning point between two of the points can reach a little beyond their values.
    cornered = span > _KNEE_WIDTH * softness and least < 0.25 * span and most > -0.25 * span
    return width * high, width * (span if cornered else abs(high - low))


@subroutine
def softplus_integral(
    baseline: float, states: Floats, decays: Floats, gap: float, softness: float, rule: Links
) -> float:
    """The integral of the softplus over a gap, without the floor. `states` stay as they are."""
    total = start = 0.0
    first = _GROWTH / decays[states.size - 1]
    width = first
    while start < gap:
        width = min(width, gap - start, max(first, (_GROWTH - 1.0) * start))
        value = 0.0
        for _ in range(_MOST_HALVINGS):
            value, error = _panel(baseline, states, decays, start, width, softness, rule)
            if not error > TOLERANCE * max(value, _NEGLIGIBLE) or width < 1e-15 * start:
                break
            width *= 0.5
        total += value
        start = gap if width >= gap - start else start + width
        width *= _GROWTH
    return total
