"""The compiled Shiryaev-Roberts statistic against its definition."""

import naive
import numpy as np
import pytest

from tick_inhib import SignedHawkes
from tick_inhib.core.data.events import merge
from tick_inhib.streaming import DriftMonitor
from tick_inhib.streaming.drift import arrays

PROCESSES = {
    "inhibited": SignedHawkes(1.05, -0.94, 0.8),
    "two nodes": SignedHawkes([1, 2], [[-1.0, 0.6], [0.3, -0.2]], 2.0),
    "periodic sum": SignedHawkes([[1, 3]], [[[0.5, -0.6]]], [2, 20], period_length=3),
}


def alternative(design, node, k):
    """An alternative as a process of its own, in which only `node` matters."""
    view, n = arrays.view_design(design.constants), design.process.n_nodes
    baseline, decays = (
        arrays.by_alternative(design.constants, v)[node, k] for v in (view.baselines, view.decays)
    )
    jumps = view.jumps.reshape(n, n, -1, len(decays))[:, node, k]
    period = design.process.period_length
    return SignedHawkes([baseline] * n, [jumps / decays] * n, decays, period_length=period)


def plain_statistic(design, events):
    """The sum over nodes, alternatives and change times of the weighted ratio since then."""
    view, total = arrays.view_design(design.constants), 0.0

    def seen(p, node):
        gaps = zip([0.0, *events[node]], events[node], strict=False)
        return np.array(
            [
                (
                    max(naive.underlying(p, events, node, t), 0),
                    naive.compensator(p, events, node, t, since),
                )
                for since, t in gaps
            ]
        ).T

    for node in range(len(events)):
        model, floor = seen(design.process, node), view.contamination[node]
        constants = (
            arrays.by_alternative(design.constants, v)[node, :, 0]
            for v in (view.weights, view.shares, view.exponents, view.corrections)
        )
        for k, (weight, share, exponent, correction) in enumerate(zip(*constants, strict=True)):
            intensity, increment = seen(alternative(design, node, k), node) + share * model
            plain = (intensity + floor) / (model[0] + floor) * np.exp(model[1] - increment)
            ratios = np.minimum(
                plain**exponent * np.exp(-correction), np.exp(view.settings[arrays.CAP])
            )
            total += weight * sum(ratios[change:].prod() for change in range(len(ratios)))
    return total


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("exact", [True, False], ids=["true model", "reference"])
def test_the_statistic_is_the_plain_sum(name, exact):
    p = PROCESSES[name]
    monitor = (
        DriftMonitor(p)
        if exact
        else DriftMonitor.from_reference(p.simulate(300, seed=0), process=p)
    )
    monitor, events = monitor.clone({"start_time": 0.0}), p.simulate(max_jumps=14, seed=1)
    assert monitor.update_many(*merge(events)) == []
    design = monitor.intake.detector.origin
    statistic = design.constants[arrays.THRESHOLD] ** monitor.drift_level
    assert statistic == pytest.approx(plain_statistic(design, events), rel=1e-8)
