"""The derivatives of `derivatives`, in closed form for one node with one decay and no ties.

The parameters are the baseline b, the jump w and the decay. With x the sum of exp(-decay * age)
over past events, the compensator is b * T + S / decay. Each event adds w to S, and the end takes
w * x off. A cooldown from the state s adds C = -s - b - b * log(-s / b), less any after the end.
"""

import numpy as np

from tick_inhib.core.intensity import interval
from tick_inhib.core.util.jit import jit_entry
from tick_inhib.core.util.typing import Floats

_CHUNK = 1 << 13  # events, so that NumPy's temporary arrays stay in the cache


def derivatives(
    times: Floats, window: tuple[float, float], baseline: float, jump: float, decay: float
) -> tuple[Floats, Floats] | None:
    """The log-likelihood's gradient and Hessian on one realization; None if it is -inf."""
    logs, total = _Sum(jump), _Sum(jump)
    state, buffer, now = np.zeros(3), np.empty((3, _CHUNK)), window[0]
    for first in range(0, len(times), _CHUNK):
        part = times[first : first + _CHUNK]
        _fill_moments(part, now, decay, state, buffer)
        moments, now = buffer[:, : len(part)], part[-1]
        intensities = baseline + jump * moments[0]
        if not intensities.min() > 0:
            return None
        inverses = 1 / intensities
        logs.add(moments, inverses, inverses, inverses, inverses, -1.0)
        moments[0] += 1.0
        total.add_cooldowns(moments, baseline, 1.0)
    _fill_moments(np.array(window[1:]), now, decay, state, buffer)
    last, none, one = buffer[:, :1], np.zeros(1), np.ones(1)
    total.add(last, none, -one, none, none, 0.0)
    total.add_cooldowns(last, baseline, -1.0)
    total.value += jump * (len(times) - last[0, 0])
    total.gradient[1] += len(times)
    # The quotient rule, for S / decay.
    gradient, hessian = total.gradient / decay, total.hessian / decay
    gradient[2] -= total.value / decay**2
    hessian[2] -= gradient / decay
    hessian[:, 2] -= gradient / decay
    gradient[0] += window[1] - window[0]
    return logs.gradient - gradient, logs.hessian - hessian


class _Sum:
    """A sum of functions of the baseline and a state w * x, with its derivatives."""

    def __init__(self, jump: float) -> None:
        self._jump, self.value, self.gradient, self.hessian = (
            jump,
            0.0,
            np.zeros(3),
            np.zeros((3, 3)),
        )

    def add(
        self,
        moments: Floats,
        in_baseline: Floats,
        in_state: Floats,
        p: Floats,
        q: Floats,
        scale: float,
    ) -> None:
        """Add terms with these slopes, whose Hessians in the two are `scale` * (p, q)' (p, q)."""
        zeroth, first, second = moments @ in_state
        self.gradient += in_baseline.sum(), zeroth, -self._jump * first
        self.hessian[1:, 1:] += [[0.0, -first], [-first, self._jump * second]]
        rows, units = (p, q * moments[0], q * moments[1]), np.array([1.0, 1.0, -self._jump])
        products = [[one @ other for other in rows] for one in rows]
        self.hessian += scale * np.outer(units, units) * products

    def add_cooldowns(self, moments: Floats, baseline: float, sign: float) -> None:
        if self._jump >= 0:
            return
        depths = np.maximum(moments[0] * (-self._jump / baseline), 1.0)
        logs, cooling = np.log(depths), (depths > 1) * 1.0
        self.value += sign * baseline * (depths - 1 - logs).sum()
        slopes = -sign * logs, sign * (1 / depths - 1)
        self.add(moments, *slopes, cooling, cooling / depths, sign / baseline)


@jit_entry
def _fill_moments(times: Floats, now: float, decay: float, state: Floats, out: Floats) -> None:
    """Write the sums of age**m * exp(-decay * age) just before each event, for m = 0, 1, 2.

    `state` holds them at `now`, and is left holding them just after the last event.
    """
    zeroth, first, second = out[0], out[1], out[2]
    zeroth[0] = interval.decay_factor(decay, times[0] - now)
    interval.fill_decay_factors(decay, times, zeroth[1:])
    m0, m1, m2 = state[0], state[1], state[2]
    for k in range(times.size):
        gap, factor, now = times[k] - now, zeroth[k], times[k]
        m2 = second[k] = m2 * factor + gap * factor * (2.0 * m1 + gap * m0)
        m1 = first[k] = m1 * factor + gap * factor * m0
        zeroth[k], m0 = m0 * factor, m0 * factor + 1.0
    state[0], state[1], state[2] = m0, m1, m2
