"""Where each of a detector's numbers lies in its two flat arrays.

Each node has K *alternatives*. Number 0 is the model, and each other is a hypothesis on how the
node has changed: a process of its own, plus a share of the model's intensity. The design (what is
constant) and the state (what moves) are one flat array each, because every further array slows a
call from Python. Both are stored as they are, so a change here takes a new format version.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from tick_inhib.core.intensity.components import Components
from tick_inhib.core.util.fastmath import aligned_zeros
from tick_inhib.core.util.jit import OPTIONS
from tick_inhib.core.util.typing import Floats

#: Residuals kept for the rolling Kolmogorov-Smirnov test.
WINDOW = 200

#: The head of the constants: four sizes, then what calibration sets. THRESHOLD raises an alarm, CAP
#: is the most log-likelihood ratio of one event, FEED_STALL is the residual at which the whole feed
#: has stalled, and SETTLING is how long unseen events from before the start may still act.
N_NODES, N_ALTERNATIVES, N_COMPONENTS, N_PIECES, THRESHOLD, CAP, FEED_STALL, SETTLING = range(8)
_N_SETTINGS = 8

#: The head of the state: the last event's time, the number of events, the time from which they are
#: tested, whether a stall of the whole feed has been reported, and the statistic.
NOW, COUNT, SETTLED, STALLED, TOTAL = range(5)
_N_SCALARS = 5


class Sizes(NamedTuple):
    n_nodes: int
    n_alternatives: int  # of each node
    n_components: int
    n_pieces: int


class DesignViews(NamedTuple):
    """Views of the constants. Alternative k of node i is number i * K + k."""

    settings: Floats
    stalls: Floats  # per node: the residual at which it counts as stalled
    contamination: Floats  # per node: a rate of events that every alternative allows for
    baselines: Floats  # P per alternative
    decays: Floats  # U per alternative
    jumps: Floats  # U per alternative, for one source after another
    shares: Floats  # of the model's intensity
    weights: Floats  # prior probabilities, which add up to 1 over a node's alternatives
    exponents: Floats  # tempering: the log-likelihood ratio is multiplied by these,
    corrections: Floats  # and then these drift corrections are subtracted


class StateViews(NamedTuple):
    """Views of the state."""

    scalars: Floats
    arrivals: Floats  # per node: events at NOW, which do not act yet
    last: Floats  # per node: the time of its last event
    discounted: Floats  # per node: the part of its residual that does not count towards a stall
    reported: Floats  # per node: 1 if a stall in its present gap has been reported
    totals: Floats  # per node: the weighted sum of `sums`
    kernel_states: Floats  # U per alternative
    increments: Floats  # an alternative's own compensator since its node's last event
    sums: Floats  # Shiryaev-Roberts: the likelihood ratio, summed over all change times
    cusums: Floats  # CUSUM: the largest such ratio, or 1
    change_times: Floats  # the change time that gives it
    residuals: Floats  # a ring
    spare: Floats


@register_jitable(forceinline=True, **OPTIONS)
def _whole_vectors(size: int) -> int:
    return (size + 7) // 8 * 8


@register_jitable(forceinline=True, **OPTIONS)
def sizes(constants: Floats) -> Sizes:
    return Sizes(
        int(constants[N_NODES]),
        int(constants[N_ALTERNATIVES]),
        int(constants[N_COMPONENTS]),
        int(constants[N_PIECES]),
    )


@register_jitable(forceinline=True, **OPTIONS)
def view_design(constants: Floats) -> DesignViews:
    n_nodes, n_alternatives, n_components, n_pieces = sizes(constants)
    size = n_nodes * n_alternatives
    a = _whole_vectors(_N_SETTINGS + 2 * n_nodes)
    b = a + size * n_pieces
    c = b + size * n_components
    d = c + size * n_components * n_nodes
    return DesignViews(
        constants[:_N_SETTINGS],
        constants[_N_SETTINGS : _N_SETTINGS + n_nodes],
        constants[_N_SETTINGS + n_nodes : _N_SETTINGS + 2 * n_nodes],
        constants[a:b],
        constants[b:c],
        constants[c:d],
        constants[d : d + size],
        constants[d + size : d + 2 * size],
        constants[d + 2 * size : d + 3 * size],
        constants[d + 3 * size :],
    )


@register_jitable(forceinline=True, **OPTIONS)
def view_state(constants: Floats, state: Floats) -> StateViews:
    n, n_alternatives, n_components, _ = sizes(constants)
    size, a = n * n_alternatives, _N_SCALARS
    b = _whole_vectors(a + 5 * n)
    c = b + size * n_components
    d = c + 4 * size
    return StateViews(
        state[:a],
        state[a : a + n],
        state[a + n : a + 2 * n],
        state[a + 2 * n : a + 3 * n],
        state[a + 3 * n : a + 4 * n],
        state[a + 4 * n : a + 5 * n],
        state[b:c],
        state[c : c + size],
        state[c + size : c + 2 * size],
        state[c + 2 * size : c + 3 * size],
        state[c + 3 * size : d],
        state[d : d + WINDOW],
        state[d + WINDOW :],
    )


def aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line, which makes a step a fifth faster."""
    copy = aligned_zeros(len(values))
    copy[:] = values
    return copy


def blank_constants(components: Components, n_alternatives: int) -> Floats:
    (n_nodes, n_components), n_pieces = components.decays.shape, components.baselines.shape[1]
    each = n_pieces + n_components * (1 + n_nodes) + 4
    constants = aligned(
        np.zeros(_whole_vectors(_N_SETTINGS + 2 * n_nodes) + n_nodes * n_alternatives * each)
    )
    constants[:4] = n_nodes, n_alternatives, n_components, n_pieces
    return constants


def blank_state(constants: Floats) -> Floats:
    """The state before any time has been seen."""
    n_nodes, n_alternatives, n_components, _ = sizes(constants)
    head = _whole_vectors(_N_SCALARS + 5 * n_nodes)
    body = n_nodes * n_alternatives * (n_components + 4)
    state = aligned(np.zeros(head + body + WINDOW + max(n_alternatives, n_components)))
    state[NOW] = -np.inf
    return state


def check_state(constants: Floats, values: Floats) -> None:
    """Refuse a stored state that the compiled step could not safely run on."""
    if values.shape != blank_state(constants).shape or np.isnan(values).any():
        raise ValueError("the state does not fit the model")
    if not 0 <= values[COUNT] < 2**53:
        raise ValueError("the state's count of events is impossible")


def begin(constants: Floats, values: Floats, t: float, settled: bool = False) -> None:
    """Start a blank state at `t`. Unless `settled`, there may have been events before."""
    state = view_state(constants, values)
    values[NOW] = state.last[:] = t
    values[SETTLED] = t if settled else t + constants[SETTLING]


def by_alternative(constants: Floats, values: Floats) -> Any:
    """A view of one of the fields with the shape (D, K, ...)."""
    return values.reshape(int(constants[N_NODES]), int(constants[N_ALTERNATIVES]), -1)
