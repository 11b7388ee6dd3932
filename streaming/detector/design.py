"""A bank: the lanes of every node, sized on a stretch of events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tick_inhib.core.intensity import zero_crossings
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.storage import decode_array, encode_array
from tick_inhib.core.util.typing import Floats, Integers
from tick_inhib.streaming.detector import alternatives as catalogue
from tick_inhib.streaming.detector import shiryaev_roberts
from tick_inhib.streaming.detector.alternatives import MODEL, Change
from tick_inhib.streaming.detector.arrays import (
    aligned,
    begin,
    blank_constants,
    blank_state,
    by_lane,
    sizes,
    view_lanes,
)

_NOTICEABLE = 0.004  # a divergence per event


class Stretch(NamedTuple):
    """Events in order of time."""

    times: Floats
    nodes: Integers

    def part(self, rows: slice) -> "Stretch":
        return Stretch(self.times[rows], self.nodes[rows])


class Seen(NamedTuple):
    """What each event saw in its node's lanes, and the state after the last."""

    intensities: Floats
    areas: Floats
    state: Floats


@dataclass(frozen=True, eq=False)
class Bank:
    """All that is constant in a monitor. Any number of monitors can share one."""

    process: SignedHawkes
    constants: Floats
    meanings: list[list[tuple[str, str]]]  # each lane's kind and words, per node

    @property
    def grid(self) -> float | None:
        return self.process.evaluator.components.grid

    def workspace(self) -> Floats | None:
        return zero_crossings.workspace(sizes(self.constants)[2])

    def observe(self, stretch: Stretch) -> Seen:
        shape = len(stretch.times), sizes(self.constants)[1]
        seen = Seen(np.empty(shape), np.empty(shape), blank_state(self.constants))
        begin(self.constants, seen.state, stretch.times[0] if len(stretch.times) else 0.0)
        shiryaev_roberts.observe(
            self.constants, seen.state, *stretch, *seen[:2], self.grid, self.workspace()
        )
        return seen

    def to_dict(self) -> dict[str, Any]:
        return {
            "process": self.process.to_dict(),
            "constants": encode_array(self.constants),
            "meanings": self.meanings,
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Bank":
        process, constants = (
            SignedHawkes.from_dict(values["process"]),
            aligned(decode_array(values["constants"])),
        )
        meanings = [
            [(str(kind), str(words)) for kind, words in node] for node in values["meanings"]
        ]
        modes = process.evaluator.components
        blank = blank_constants(
            len(meanings), len(meanings[0]), modes.decays.shape[1], modes.baselines.shape[1]
        )
        if (
            {len(meanings), process.n_nodes} != {process.n_nodes}
            or {len(node) for node in meanings} != {sizes(blank)[1]}
            or constants.shape != blank.shape
            or (constants[:4] != blank[:4]).any()
            or np.isnan(constants).any()
        ):
            raise ValueError("the statistics do not fit the model")
        return cls(process, constants, meanings)


def build_bank(process: SignedHawkes, stretch: Stretch, least_size: Floats | None = None) -> Bank:
    """Lanes for `process`, sized on events that it describes. Calibration comes after."""
    counts = np.bincount(stretch.nodes, minlength=process.n_nodes)
    rates = np.maximum(counts, 1) / (np.ptp(stretch.times) if counts.sum() > 1 else 1.0)
    members = [np.flatnonzero(stretch.nodes == node)[1:] for node in range(process.n_nodes)]

    def assemble(table: list[list[Change]], magnitudes: Floats, scales: Floats) -> Bank:
        return _assemble(process, table, rates, magnitudes, scales)

    ones = np.ones((process.n_nodes, 2))
    without = [[MODEL, Change("", "", same_rate=True, effect=-1.0)]] * process.n_nodes
    effects = _measure(assemble(without, ones, ones).observe(stretch), members, ones > 0)[0][:, 1]
    table = [
        catalogue.list_changes(
            process.evaluator.components, node, rates, process.labels, effects[node] > _NOTICEABLE
        )
        for node in range(process.n_nodes)
    ]
    n_lanes = -(-max(map(len, table)) // 8) * 8  # whole vectors
    table = [row + [MODEL] * (n_lanes - len(row)) for row in table]
    targets, limits, rescaled = (
        np.array([[getattr(change, name) for change in row] for row in table])
        for name in ("size", "limit", "same_rate")
    )
    if least_size is not None:
        targets = np.where(targets > 0, targets + least_size[:, None], 0.0)
    magnitudes, unscaled = np.minimum(np.sqrt(2 * targets), limits), np.ones_like(targets)
    for turn in range(4):
        found, scales = _measure(
            assemble(table, magnitudes, unscaled).observe(stretch), members, rescaled
        )
        if turn < 3:
            factors = np.sqrt(targets / np.maximum(found, 1e-9)).clip(0.15, 2.5)
            magnitudes = np.minimum(magnitudes * np.where(found >= 0, factors, 1.0), limits)
    return assemble(table, magnitudes, scales)


def model_only(process: SignedHawkes) -> Bank:
    """A bank with no lane but the model's, which gives residuals and stalls."""
    ones = np.ones((process.n_nodes, 1))
    return _assemble(process, [[MODEL]] * process.n_nodes, ones[:, 0], ones, ones)


def _assemble(
    process: SignedHawkes,
    table: list[list[Change]],
    rates: Floats,
    magnitudes: Floats,
    scales: Floats,
) -> Bank:
    modes = process.evaluator.components
    constants = blank_constants(
        len(table), len(table[0]), modes.decays.shape[1], modes.baselines.shape[1]
    )
    lanes = view_lanes(constants)
    jumps = lanes.jumps.reshape(process.n_nodes, *magnitudes.shape, -1)
    for node, row in enumerate(table):
        built = [
            catalogue.apply(c, m, modes, node, rates[node])
            for c, m in zip(row, magnitudes[node].tolist(), strict=True)
        ]
        baselines, decays, own_jumps, shares = map(np.array, zip(*built, strict=True))
        scale, weights = scales[node][:, None], np.array([change.weight for change in row])
        by_lane(constants, lanes.baselines)[node] = baselines * scale
        by_lane(constants, lanes.decays)[node] = decays
        by_lane(constants, lanes.shares)[node] = shares[:, None] * scale
        by_lane(constants, lanes.weights)[node, :, 0] = weights / (weights.sum() or 1.0)
        jumps[:, node] = own_jumps.swapaxes(0, 1) * scale
    lanes.tempers[:] = 1.0
    return Bank(process, constants, [[change[:2] for change in row] for row in table])


def _measure(seen: Seen, members: Sequence[Integers], rescaled: Any) -> tuple[Floats, Floats]:
    """Each lane's divergence from the model (-1 if too few events tell), and its rescaling.

    Twice the squared Hellinger distance stands for the divergence: the two agree for small
    changes, and it stays finite when one process is silent and the other is not.
    """
    found, scales = np.full(rescaled.shape, -1.0), np.ones(rescaled.shape)
    for node, rows in enumerate(members):
        if len(rows) < 10:
            continue
        intensities, areas = seen.intensities[rows], seen.areas[rows].sum(axis=0)
        useful = rescaled[node] & (areas > 0) & (areas[0] > 0)
        scales[node, useful] = areas[0] / areas[useful]
        floor = 0.01 * intensities[:, 0].mean() + 1e-300
        ratios = (intensities * scales[node] + floor) / (intensities[:, :1] + floor)
        found[node] = 2 * np.mean((np.sqrt(ratios) - 1) ** 2, axis=0)
    return found, scales
