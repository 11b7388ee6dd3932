"""A detector's design: the alternatives of every node, sized on events that the model describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tick_inhib.core.intensity import zero_crossings
from tick_inhib.core.kernels.baseline import Grid
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import decode_array, encode_array
from tick_inhib.core.util.typing import Document, Floats, Integers
from tick_inhib.streaming.drift import alternatives, arrays, shiryaev_roberts
from tick_inhib.streaming.drift.alternatives import MODEL, Alternative
from tick_inhib.streaming.drift.arrays import by_alternative, sizes, view_design

_NOTICEABLE = 0.004  # a divergence per event; weaker effects are treated as none
_SIZING_ROUNDS = 3  # of correcting each magnitude; a divergence is nearly quadratic in it
#: Designs that were stored without `shortens_cooldowns` have these messages where it is true.
_STORED_SHORTENING = ("rate rose", "inhibition weakened", "effects fade faster")


Table = list[list[Alternative]]  # of each node


class MergedEvents(NamedTuple):
    """Events in order of time."""

    times: Floats
    nodes: Integers

    def part(self, rows: slice) -> "MergedEvents":
        return MergedEvents(self.times[rows], self.nodes[rows])


class Observed(NamedTuple):
    """What its node's alternatives give each event, and the state after the last event."""

    intensities: Floats
    increments: Floats
    state: Floats


@dataclass(frozen=True, eq=False)
class DetectorDesign:
    """All that is constant in a detector. Any number of monitors can share one."""

    process: SignedHawkes
    constants: Floats
    meanings: list[list[tuple[str, str]]]  # each alternative's kind and message, per node
    shortens_cooldowns: list[list[bool]]  # and whether it can explain an event in a cooldown

    @property
    def grid(self) -> Grid:
        return self.process.evaluator.components.grid

    def workspace(self) -> Floats | None:
        return zero_crossings.workspace(sizes(self.constants).n_components)

    def observe(self, events: MergedEvents) -> Observed:
        shape = len(events.times), sizes(self.constants).n_alternatives
        observed = Observed(np.empty(shape), np.empty(shape), arrays.blank_state(self.constants))
        arrays.begin(self.constants, observed.state, events.times[0] if len(events.times) else 0.0)
        outputs = observed.intensities, observed.increments
        shiryaev_roberts.observe(
            self.constants, observed.state, *events, *outputs, self.grid, self.workspace()
        )
        return observed

    def to_dict(self) -> Document:
        return {
            "process": self.process.to_dict(),
            "constants": encode_array(self.constants),
            "meanings": self.meanings,
            "shortens_cooldowns": self.shortens_cooldowns,
        }

    @classmethod
    def from_dict(cls, values: Document) -> "DetectorDesign":
        process = SignedHawkes.from_dict(values["process"])
        constants = arrays.aligned(decode_array(values["constants"]))
        meanings = [
            [(str(kind), str(message)) for kind, message in node] for node in values["meanings"]
        ]
        design = cls.of(process, constants, meanings, values.get("shortens_cooldowns"))
        blank = arrays.blank_constants(process.evaluator.components, len(meanings[0]))
        if (
            {len(meanings), len(design.shortens_cooldowns)} != {process.n_nodes}
            or len({*map(len, meanings), *map(len, design.shortens_cooldowns)}) > 1
            or constants.shape != blank.shape
            or (constants[:4] != blank[:4]).any()
            or np.isnan(constants).any()
        ):
            raise ValueError("the statistics do not fit the model")
        return design

    @classmethod
    def of(cls, process: SignedHawkes, constants: Floats, meanings: Any, shortening: Any) -> Self:
        """From stored fields, of which the last may be missing."""
        if shortening is None:
            shortening = [[message in _STORED_SHORTENING for _, message in row] for row in meanings]
        return cls(process, constants, meanings, shortening)


def build_design(
    process: SignedHawkes, events: MergedEvents, least_size: Floats | None = None
) -> DetectorDesign:
    """The alternatives to `process`, sized on `events`. Calibration comes after."""
    counts = np.bincount(events.nodes, minlength=process.n_nodes)
    rates = np.maximum(counts, 1) / (np.ptp(events.times) if counts.sum() > 1 else 1.0)
    members = [np.flatnonzero(events.nodes == node)[1:] for node in range(process.n_nodes)]

    ones = np.ones((process.n_nodes, 2))
    without = [[MODEL, Alternative("", "", same_rate=True, effect=-1.0)]] * process.n_nodes
    effects, _ = _measure(
        _assemble(process, rates, without, ones, ones).observe(events), members, ones > 0
    )
    acts = enumerate(effects[:, 1] > _NOTICEABLE)
    table = [alternatives.list_alternatives(process, node, rates, own) for node, own in acts]
    n_alternatives = -(-max(map(len, table)) // 8) * 8  # whole vectors
    table = [row + [MODEL] * (n_alternatives - len(row)) for row in table]
    targets, limits, rescaled = (
        np.array([[getattr(alternative, name) for alternative in row] for row in table])
        for name in ("size", "limit", "same_rate")
    )
    if least_size is not None:
        targets = np.where(targets > 0, targets + least_size[:, None], 0.0)
    magnitudes, unscaled = np.minimum(np.sqrt(2 * targets), limits), np.ones_like(targets)
    for turn in range(_SIZING_ROUNDS + 1):
        found, scales = _measure(
            _assemble(process, rates, table, magnitudes, unscaled).observe(events),
            members,
            rescaled,
        )
        if turn < _SIZING_ROUNDS:
            factors = np.sqrt(targets / np.maximum(found, 1e-9)).clip(0.15, 2.5)
            magnitudes = np.minimum(magnitudes * np.where(found >= 0, factors, 1.0), limits)
    return _assemble(process, rates, table, magnitudes, scales)


def model_only(process: SignedHawkes) -> DetectorDesign:
    """A design with no alternative to the model, which still gives residuals and stalls."""
    ones = np.ones((process.n_nodes, 1))
    return _assemble(process, ones[:, 0], [[MODEL]] * process.n_nodes, ones, ones)


def _assemble(
    process: SignedHawkes, rates: Floats, table: Table, magnitudes: Floats, scales: Floats
) -> DetectorDesign:
    """The design with each alternative at its magnitude, and its intensity times its scale."""
    components = process.evaluator.components
    constants = arrays.blank_constants(components, len(table[0]))
    views = view_design(constants)
    jumps = views.jumps.reshape(process.n_nodes, *magnitudes.shape, -1)
    for node, row in enumerate(table):
        built = [
            alternatives.apply(c, m, components, node, rates[node])
            for c, m in zip(row, magnitudes[node].tolist(), strict=True)
        ]
        baselines, decays, own_jumps, shares = map(np.array, zip(*built, strict=True))
        scale = scales[node][:, None]
        weights = np.array([alternative.weight for alternative in row])
        by_alternative(constants, views.baselines)[node] = baselines * scale
        by_alternative(constants, views.decays)[node] = decays
        by_alternative(constants, views.shares)[node] = shares[:, None] * scale
        by_alternative(constants, views.weights)[node, :, 0] = weights / (weights.sum() or 1.0)
        jumps[:, node] = own_jumps.swapaxes(0, 1) * scale
    views.exponents[:] = 1.0
    meanings = [[(each.kind, each.message) for each in row] for row in table]
    shortening = [[bool(each.shortens_cooldowns) for each in row] for row in table]
    return DetectorDesign(process, constants, meanings, shortening)


def _measure(
    observed: Observed, members: Sequence[Integers], rescaled: Any
) -> tuple[Floats, Floats]:
    """Each alternative's divergence from the model (-1 if too few events tell), and its rescaling.

    Twice the squared Hellinger distance stands for the divergence: the two agree for small
    changes, and it stays finite when only one of the intensities is zero.
    """
    found, scales = np.full(rescaled.shape, -1.0), np.ones(rescaled.shape)
    for node, rows in enumerate(members):
        if len(rows) < 10:
            continue
        intensities, increments = observed.intensities[rows], observed.increments[rows].sum(axis=0)
        useful = rescaled[node] & (increments > 0) & (increments[0] > 0)
        scales[node, useful] = increments[0] / increments[useful]
        floor = 0.01 * intensities[:, 0].mean() + 1e-300
        ratios = (intensities * scales[node] + floor) / (intensities[:, :1] + floor)
        found[node] = 2 * np.mean((np.sqrt(ratios) - 1) ** 2, axis=0)
    return found, scales
