"""What comes of an automatic fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tick_inhib.core.auto.prior import Evidence
from tick_inhib.core.auto.receiver import MOST_STEPS, Blocks, SoftReceiver
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.result import Fitted
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.likelihood.soft.design import mean_level, slope_at_mean
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Document, Floats, Progress
from tick_inhib.core.util.warnings import ConvergenceWarning, name_nodes


@dataclass(frozen=True, eq=False)
class AutoFit(Fitted):
    """A fitted process, with the evidence on each of its kernels."""

    process: SignedHawkes
    data: EventData
    warnings: list[Warning]
    receivers: list[SoftReceiver] = field(repr=False)  # of the nodes that have events
    n_sources: int  # that were tried for each, with itself
    floor: float  # in mean rates
    n_parameters: float  # effective
    baseline_errors: Floats  # in the shape of the baseline
    procedure: Callable[..., Any]  # `fit_auto`, whose module imports this one
    #: The baseline that the user asked for, if any. It is stored with the learner's arguments.
    steps: Baseline | None = None

    @property
    def converged(self) -> bool:
        return all(receiver.converged for receiver in self.receivers)

    def refit(self, data: EventData, progress: Progress = None, **changes: Any) -> Self:
        return self.procedure(data, progress=progress, steps=self.steps, **changes)

    def to_dict(self) -> Document:
        receivers = [
            vars(r) | {"kernels": _plain(r.kernels), "pieces": _plain(r.pieces)}
            for r in self.receivers
        ]
        names = "process", "warnings", "n_sources", "floor", "n_parameters", "baseline_errors"
        fields = {name: getattr(self, name) for name in names}
        return fields | {"data": self.data.to_dict(), "receivers": receivers}

    @classmethod
    def from_dict(cls, values: Document, procedure: Callable[..., Self]) -> Self:
        receivers = [
            SoftReceiver(**r | {name: _blocks(r[name]) for name in ("kernels", "pieces")})
            for r in values["receivers"]
        ]
        restored: Document = {"data": EventData.from_dict(values["data"]), "receivers": receivers}
        return cls(**values | restored, procedure=procedure)


def _plain(blocks: Blocks) -> Document:
    return vars(blocks) | {"evidence": tuple(blocks.evidence)}


def _blocks(values: Document) -> Blocks:
    restored: Document = {"evidence": Evidence(*values["evidence"])}
    return Blocks(**values | restored)


def unconverged(receivers: list[SoftReceiver], data: EventData) -> Iterator[Warning]:
    if stuck := [receiver.node for receiver in receivers if not receiver.converged]:
        yield ConvergenceWarning(
            f"The fit of {name_nodes(stuck, data.node_names)} has not converged in "
            f"{MOST_STEPS} steps. Its events may be almost fully determined by earlier ones, as "
            "copies or the beats of a clock are."
        )


def unit_of(receiver: SoftReceiver, data: EventData, floor: float) -> float:
    """The underlying intensity for one unit of a receiver's jumps and levels."""
    rate = data.predicted[receiver.node] / data.duration
    return float((1 - floor) * rate / slope_at_mean(receiver.softness))


def as_process(
    receivers: list[SoftReceiver], data: EventData, decays: Floats, form: Baseline, floor: float
) -> SignedHawkes:
    """The receivers' intensities, each mixed with a share `floor` of its mean rate."""
    rates, n_nodes = data.mean_rates, data.n_nodes
    adjacency, softness = np.zeros((n_nodes, n_nodes, len(decays))), np.zeros(n_nodes)
    baseline = np.outer((1 - floor) * rates, np.ones(form.n_pieces))
    for receiver in receivers:
        i, unit, kernels = receiver.node, unit_of(receiver, data, floor), receiver.kernels.values
        adjacency[i, (data.counts > 0) & (np.arange(n_nodes) != i)] = kernels[-1]
        adjacency[i, receiver.sources] += kernels[:-1]
        adjacency[i] *= unit / decays
        softness[i] = (1 - floor) * rates[i] * receiver.softness
        baseline[i] *= mean_level(receiver.softness)
        baseline[i] += unit * (receiver.level + receiver.pieces.values[0])
    return SignedHawkes(
        baseline,
        adjacency,
        decays,
        period_length=form.period,
        step_times=form.step_times,
        softness=softness,
        floor=floor * rates,
        node_names=data.node_names,
        time_unit=data.time_unit,
    )
