"""The ways in which a node might change, each in a few sizes.

A size is a Kullback-Leibler divergence per event, so the same list suits a Poisson feed and a
heartbeat. `bank.py` finds the magnitude that gives each change its size.
"""

from typing import NamedTuple

import numpy as np

from tick_inhib.core.intensity.components import Components
from tick_inhib.core.util.typing import Floats

SMALL, MEDIUM, LARGE = 0.015, 0.07, 0.33
_ALL, _TWO = (SMALL, MEDIUM, LARGE), (0.035, 0.2)
_MOST_NODES_FOR_EDGES = 12  # beyond it, other nodes' effects are watched together


class Change(NamedTuple):
    """One lane, at a magnitude m."""

    kind: str
    words: str
    size: float = 0.0
    weight: float = 1.0  # how likely it is thought, against the others
    same_rate: bool = False  # whether the whole is rescaled to keep the mean rate
    baseline: float = 0.0  # the baseline is multiplied by exp(baseline * m),
    effect: float = 0.0  # the weights by exp(effect * m), or by 1 - m if `effect` is negative,
    decay: float = 0.0  # and the decays by exp(decay * m)
    mode: int | None = None  # the one decay whose weights change
    added: float = 0.0  # added * m goes onto the weights of `sources`
    sources: tuple[int, ...] = ()
    own_decay: float = 0.0  # if set, the lane has only the added effect, at this decay,
    share: float = 0.0  # and gives this share to the model
    stray: float = 0.0  # the share of events that come regardless of the model
    limit: float = 2.5  # on m


MODEL = Change("model", "no change", weight=0.0)


def list_changes(
    modes: Components, node: int, rates: Floats, labels: tuple[str, ...], acts: bool
) -> list[Change]:
    """The lanes of a node; `acts` tells whether the model gives it noticeable effects."""
    changes = [MODEL]
    for sign, words in ((1.0, "rate rose"), (-1.0, "rate fell")):
        for size in _ALL:
            changes.append(Change("rate", words, size, 2.0 if acts else 3.0, baseline=sign))
        if sign > 0 and not acts:  # or a surge would pass for excitation
            changes.append(Change("rate", words, 1.2, baseline=sign))
        if acts:
            changes += [Change("rate", words, size, baseline=sign, effect=sign) for size in _TWO]
    changes += _existing_effects(modes, node) if acts else []
    return changes + _new_effects(node, rates, labels, acts)


def _existing_effects(modes: Components, node: int) -> list[Change]:
    jumps = modes.jumps[:, node]
    changes = []
    for sign, verb in ((1.0, "strengthened"), (-1.0, "weakened")):
        limit = 2.5 if sign > 0 else 1.0
        effect = Change("interaction", f"{_name(jumps)} {verb}", effect=sign, limit=limit)
        changes += [effect._replace(size=size, weight=2.0, same_rate=True) for size in _ALL]
        changes += [effect._replace(size=size) for size in (0.025, 0.13)]
        for mode in range(min(jumps.shape[1], 4) if jumps.shape[1] > 1 else 0):
            words = f"{_name(jumps[:, mode])} {verb}"
            changes += [
                effect._replace(words=words, size=s, mode=mode, same_rate=True) for s in _TWO
            ]
    for sign, words in ((1.0, "effects fade faster"), (-1.0, "effects last longer")):
        changes += [Change("time-scale", words, size, 1.5, decay=sign) for size in _ALL]
        same_jump = Change("time-scale", words, 0.1, same_rate=True, decay=sign, effect=-sign)
        changes.append(same_jump._replace(limit=0.9) if sign > 0 else same_jump)
    if jumps.min() < 0:
        changes.append(Change("cooldown", "events came during cooldowns", stray=0.3))
    return changes


def _new_effects(node: int, rates: Floats, labels: tuple[str, ...], acts: bool) -> list[Change]:
    rate, changes = rates[node], []
    for sign, name, limit in ((1.0, "excitation", 0.95), (-1.0, "inhibition", 30.0)):
        new = Change("interaction", f"{name} appeared", added=sign, sources=(node,), limit=limit)
        own = new._replace(same_rate=True)
        if acts and sign > 0:
            changes += [
                own._replace(size=MEDIUM, weight=0.5, own_decay=rate * f, share=1.0)
                for f in (1.5, 15.0)
            ]
        elif not acts:
            for factor in (0.4, 2.0, 10.0):
                changes += [own._replace(size=size, own_decay=rate * factor) for size in _ALL]
            changes += [new._replace(size=size, own_decay=rate * 2.0) for size in _TWO]
            # The baseline moves against the new effect, and further.
            changes.append(new._replace(size=0.1, own_decay=rate * 2.0, baseline=-2.0 * sign))
        if len(rates) == 1:
            continue
        others = [j for j in range(len(rates)) if j != node]
        groups = [(j,) for j in others] if len(rates) <= _MOST_NODES_FOR_EDGES else [tuple(others)]
        for sources in [*groups, (node,)] if acts else groups:
            origin = f"node {labels[sources[0]]}" if len(sources) == 1 else "other nodes"
            words = f"the effect of {origin} moved towards {name}"
            edge = new._replace(words=words, sources=sources, own_decay=0.0 if acts else 2.0 * rate)
            changes.append(edge._replace(size=MEDIUM, weight=3.0 / len(groups), limit=30.0))
    return changes


def _name(jumps: Floats) -> str:
    if jumps.min() >= 0 or jumps.max() <= 0:
        return "inhibition" if jumps.min() < 0 else "excitation"
    return "interactions"


def apply(
    change: Change, m: float, modes: Components, node: int, rate: float
) -> tuple[Floats, Floats, Floats, float]:
    """A lane's baselines (P,), decays (U,), jumps (D, U), and its share of the model."""
    baselines, decays, jumps = (
        modes.baselines[node],
        modes.decays[node],
        modes.jumps[:-1, node].copy(),
    )
    if change.stray:
        return np.full(len(baselines), change.stray * rate), decays, 0 * jumps, 1 - change.stray
    if change.own_decay:
        jumps[:], decays = 0.0, np.full(len(decays), change.own_decay)
        baselines = baselines * (1 - change.share)
    if change.effect:
        weakened = change.effect < 0 and not change.baseline
        factor = 1 - m if weakened else np.exp(change.effect * m)
        jumps[:, slice(None) if change.mode is None else change.mode] *= factor
    if change.added:
        main = np.abs(jumps / decays).sum(axis=0).argmax()
        jumps[change.sources, main] += change.added * m * decays[main] / len(change.sources)
    speed = np.exp(change.decay * m)
    # An effect that is added at the same rate takes the place of part of the baseline.
    kept = 1 - change.added * m if change.own_decay and change.same_rate else 1.0
    return (
        baselines * kept * np.exp(change.baseline * m),
        decays * speed,
        jumps * speed,
        change.share * kept,
    )
