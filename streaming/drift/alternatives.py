"""The alternative hypotheses: the ways in which a node might change, each in a few sizes.

A size is a Kullback-Leibler divergence per event, so the same list suits a Poisson feed and a
heartbeat. `design.py` finds the magnitude that gives each alternative its size. The sizes and
weights below are a prior over changes. They decide how soon each change is found, and the false
alarms do not depend on them.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity.components import Components
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats

#: Sizes about a factor of 4.7 apart, so that some alternative is close to any change between them.
SMALL, MEDIUM, LARGE = 0.015, 0.07, 0.33
_ALL, _TWO = (SMALL, MEDIUM, LARGE), (0.035, 0.2)  # less likely changes get two sizes, in between
#: The decays at which a new effect is looked for, in units of the node's rate: it may last a few
#: gaps, under one, or a small part of one. Beside an existing effect only short ones can be told.
_NEW_DECAYS, _EXTRA_DECAYS = (0.4, 2.0, 10.0), (1.5, 15.0)
_MOST_EXCITATION, _MOST_INHIBITION = 0.95, 30.0  # a new norm: still stable, and by then a dead time
_MOST_COMPONENTS = 4  # that are also tested one by one; a power law has dozens
_MOST_NODES_FOR_EDGES = 12  # beyond it, other nodes' effects are tested together


class Alternative(NamedTuple):
    """One way in which a node might change, as a function of its magnitude m."""

    kind: str
    message: str
    size: float = 0.0
    weight: float = 1.0  # its prior odds against the others
    same_rate: bool = False  # whether the whole is rescaled to keep the mean rate
    baseline: float = 0.0  # the baseline is multiplied by exp(baseline * m),
    effect: float = 0.0  # the weights by exp(effect * m), or by 1 - m if `effect` is negative,
    decay: float = 0.0  # and the decays by exp(decay * m)
    component: int | None = None  # the one decay whose weights change
    added: float = 0.0  # added * m goes onto the weights of `sources`
    sources: tuple[int, ...] = ()
    own_decay: float = 0.0  # if set, there is only the added effect, at this decay,
    share: float = 0.0  # and gives this share to the model
    contamination: float = 0.0  # the share of events that come regardless of the model
    limit: float = 2.5  # on m
    shortens_cooldowns: bool = False  # so that it can explain an event in a cooldown


MODEL = Alternative("model", "no change", weight=0.0)


def list_alternatives(
    process: SignedHawkes, node: int, rates: Floats, acts: bool
) -> list[Alternative]:
    """The alternatives of a node; `acts` tells whether the model gives it noticeable effects."""
    found = [MODEL]
    for sign, message in ((1.0, "rate rose"), (-1.0, "rate fell")):
        rate = Alternative("rate", message, baseline=sign, shortens_cooldowns=sign > 0)
        found += [rate._replace(size=size, weight=2.0 if acts else 3.0) for size in _ALL]
        if acts:
            found += [rate._replace(size=size, effect=sign) for size in _TWO]
        elif sign > 0:  # without this, a surge would pass for excitation
            found.append(rate._replace(size=1.2))
    found += _existing_effects(process.evaluator.components.jumps[:, node]) if acts else []
    return found + _new_effects(node, rates, process.labels, acts)


def _existing_effects(jumps: Floats) -> list[Alternative]:
    """Changes to the effects on a node, whose `jumps` have a column for each component."""
    found = []
    for sign in (1.0, -1.0):
        effect = _scaled_effect(jumps, sign)
        found += [effect._replace(size=size, weight=2.0, same_rate=True) for size in _ALL]
        found += [effect._replace(size=size) for size in (0.025, 0.13)]
        for u in range(min(jumps.shape[1], _MOST_COMPONENTS) if jumps.shape[1] > 1 else 0):
            one = _scaled_effect(jumps[:, u], sign)._replace(component=u, same_rate=True)
            found += [one._replace(size=size) for size in _TWO]
    for sign, message in ((1.0, "effects fade faster"), (-1.0, "effects last longer")):
        scale = Alternative("time-scale", message, decay=sign, shortens_cooldowns=sign > 0)
        found += [scale._replace(size=size, weight=1.5) for size in _ALL]
        same_jump = scale._replace(size=0.1, same_rate=True, effect=-sign)
        found.append(same_jump._replace(limit=0.9) if sign > 0 else same_jump)
    if jumps.min() < 0:
        found.append(Alternative("cooldown", "events came during cooldowns", contamination=0.3))
    return found


def _scaled_effect(jumps: Floats, sign: float) -> Alternative:
    """The alternative that these `jumps` have grown (`sign` 1) or shrunk (-1)."""
    inhibits, excites = jumps.min() < 0, jumps.max() > 0
    name = "excitation" if not inhibits else "interactions" if excites else "inhibition"
    if sign > 0:
        return Alternative("interaction", f"{name} strengthened", effect=sign)
    weakened = Alternative("interaction", f"{name} weakened", effect=sign, limit=1.0)
    return weakened._replace(shortens_cooldowns=inhibits and not excites)


def _new_effects(
    node: int, rates: Floats, labels: tuple[str, ...], acts: bool
) -> list[Alternative]:
    rate, found = rates[node], []
    for sign, name in ((1.0, "excitation"), (-1.0, "inhibition")):
        limit = _MOST_EXCITATION if sign > 0 else _MOST_INHIBITION
        new = Alternative(
            "interaction", f"{name} appeared", added=sign, sources=(node,), limit=limit
        )
        own = new._replace(same_rate=True)
        if acts and sign > 0:
            found += [
                own._replace(size=MEDIUM, weight=0.5, own_decay=rate * f, share=1.0)
                for f in _EXTRA_DECAYS
            ]
        elif not acts:
            for factor in _NEW_DECAYS:
                found += [own._replace(size=size, own_decay=rate * factor) for size in _ALL]
            found += [new._replace(size=size, own_decay=rate * 2.0) for size in _TWO]
            # The baseline moves against the new effect, and further.
            found.append(new._replace(size=0.1, own_decay=rate * 2.0, baseline=-2.0 * sign))
        if len(rates) == 1:
            continue
        others = [j for j in range(len(rates)) if j != node]
        groups = [(j,) for j in others] if len(rates) <= _MOST_NODES_FOR_EDGES else [tuple(others)]
        for sources in [*groups, (node,)] if acts else groups:
            origin = f"node {labels[sources[0]]}" if len(sources) == 1 else "other nodes"
            message = f"the effect of {origin} moved towards {name}"
            edge = new._replace(
                message=message, sources=sources, own_decay=0.0 if acts else 2.0 * rate
            )
            found.append(edge._replace(size=MEDIUM, weight=3 / len(groups), limit=_MOST_INHIBITION))
    return found


def apply(
    change: Alternative, m: float, components: Components, node: int, rate: float
) -> tuple[Floats, Floats, Floats, float]:
    """An alternative's baselines (P,), decays (U,), jumps (D, U), and its share of the model."""
    baselines, decays = components.baselines[node], components.decays[node]
    jumps = components.jumps[:-1, node].copy()
    if change.contamination:
        share = 1 - change.contamination
        return np.full(len(baselines), change.contamination * rate), decays, 0 * jumps, share
    if change.own_decay:
        jumps[:], decays = 0.0, np.full(len(decays), change.own_decay)
        baselines = baselines * (1 - change.share)
    if change.effect:
        weakened = change.effect < 0 and not change.baseline
        factor = 1 - m if weakened else np.exp(change.effect * m)
        jumps[:, slice(None) if change.component is None else change.component] *= factor
    if change.added:
        main = np.abs(jumps / decays).sum(axis=0).argmax()
        jumps[change.sources, main] += change.added * m * decays[main] / len(change.sources)
    speed = np.exp(change.decay * m)
    # An effect that is added at the same rate takes the place of part of the baseline.
    kept = 1 - change.added * m if change.own_decay and change.same_rate else 1.0
    baselines = baselines * kept * np.exp(change.baseline * m)
    return baselines, decays * speed, jumps * speed, change.share * kept
