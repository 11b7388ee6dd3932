"""A script for tick runs with its import changed."""

import importlib
import importlib.util

import numpy as np
import pandas as pd
import pytest
import tick.hawkes
from numpy.testing import assert_allclose
from paths import ROOT

import tick_inhib
from tick_inhib import HawkesExpKern, SimuHawkesExpKernels, SimuHawkesSumExpKernels

OURS = {name for name in tick.hawkes.__all__ if name.startswith("SimuHawkes")}
OURS |= {"HawkesExpKern", "HawkesSumExpKern"}
OURS |= {"ModelHawkesExpKernLogLik", "ModelHawkesSumExpKernLogLik"}


@pytest.mark.parametrize("name", tick.hawkes.__all__)
def test_each_name_is_ours_or_ticks_own_as_the_manual_says(name):
    found = getattr(tick_inhib, name)
    assert (found is getattr(tick.hawkes, name)) == (name not in OURS)
    folder = getattr(tick.hawkes, name).__module__.split(".")[2]
    assert getattr(importlib.import_module(f"tick_inhib.{folder}"), name) is found
    page = (ROOT / "docs" / "migrating.md").read_text("utf-8").partition("\n## Which")[2]
    row = next(line for line in page.splitlines() if f"`{name}`" in line)
    assert (f"`{name}`" in row.split("|")[2]) == (name in OURS)


def run_script(path, module):
    scope = {"__name__": "__main__"}
    exec(path.read_text().replace("from tick_inhib import", f"from {module} import"), scope)
    return scope


def counts(scope):
    realizations = scope["runs"].timestamps if "runs" in scope else [scope["simulator"].timestamps]
    return np.sum([list(map(len, events)) for events in realizations], axis=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples" / "drop_in").glob("*.py")), ids=lambda path: path.stem
)
def test_a_script_runs_with_either_import_and_gives_the_same_rates(path):
    if path.stem == "cumulant_matching" and not importlib.util.find_spec("tensorflow"):
        pytest.skip("tick's cumulant matching needs TensorFlow")
    ours, theirs = run_script(path, "tick_inhib"), run_script(path, "tick.hawkes")
    kernels = getattr(theirs["simulator"], "kernels", [[tick.hawkes.HawkesKernel0()]])
    norms = np.array([[kernel.get_norm() for kernel in row] for row in kernels])
    clusters = np.linalg.inv(np.eye(len(norms)) - norms)
    errors = np.sqrt(clusters**2 @ (counts(ours) + counts(theirs)))
    assert (np.abs(counts(ours) - counts(theirs)) < 3.5 * errors).all()
    assert counts(ours).min() > 50


@pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
@pytest.mark.parametrize(
    "fit",
    [
        lambda events: tick_inhib.HawkesEM(3, max_iter=3).fit(events).baseline,
        lambda events: tick_inhib.HawkesADM4(2.0, max_iter=3).fit(events).baseline,
        lambda events: tick_inhib.HawkesBasisKernels(3, 2, max_iter=2).fit(events).baseline,
        lambda events: tick_inhib.HawkesSumGaussians(3, max_iter=2).fit(events).baseline,
        lambda events: tick_inhib.HawkesConditionalLaw(n_quad=5).fit(events).mean_intensity,
        lambda events: tick_inhib.ModelHawkesExpKernLeastSq(2.0).fit(events).loss(np.ones(6)),
    ],
)
def test_the_readers_events_go_into_ticks_learners_as_they_are(fit):
    first, second = tick_inhib.SignedHawkes([1, 1], np.eye(2) / 3, 2).simulate(100, seed=0)
    table = pd.DataFrame(
        {"time": [*first, *second], "node": ["a"] * len(first) + ["b"] * len(second)}
    )
    trials = pd.concat([table.assign(trial=1), table.assign(trial=2)])
    for source, plain in (table, [first, second]), (trials, [[first, second]] * 2):
        results = []
        for events in tick_inhib.read_events(source), plain:
            np.random.seed(0)  # noqa: NPY002 (tick draws its starting points from it)
            results.append(fit(events))
        assert_allclose(*results)


def test_the_examples_import_ticks_plots_after_a_hawkes_class():
    """The other order fails in a new process, but not in this one, which has imported tick."""
    scripts = {path.name: path.read_text() for path in (ROOT / "examples").rglob("*.py")}
    heads = {
        name: text.partition("from tick.plot import")[0]
        for name, text in scripts.items()
        if "from tick.plot import" in text
    }
    assert heads
    assert [name for name, head in heads.items() if "from tick_inhib import" not in head] == []


def test_a_decay_without_a_weight_may_be_zero():
    options = {"baseline": [1, 1], "end_time": 100, "seed": 0, "verbose": False}
    runs = [
        SimuHawkesExpKernels([[0.3, 0], [0.2, 0.1]], [[2, unused], [3, 3]], **options)
        for unused in (0, np.inf)
    ]
    runs.append(SimuHawkesSumExpKernels([[[0.5, 0]]], [1, 0], [1]))
    for simulator in runs[:2]:
        simulator.simulate()
    assert_allclose(runs[0].timestamps[1], runs[1].timestamps[1])
    assert runs[0].decays[0, 1] == 0 and runs[2].mean_intensity() == 2
    assert runs[2].kernels[0, 0].get_value(0.0) == 0.5
    with pytest.raises(ValueError, match=r"positive, got 0.0 at decays\[1, 0\]"):
        SimuHawkesExpKernels([[0.3, 0], [0.2, 0.1]], [[2, 0], [0, 3]])


def test_other_harmless_arguments_are_accepted_as_in_tick():
    simulator = SimuHawkesExpKernels([[0.3]], 1, [1], np.inf, max_jumps=10.5, verbose=False)
    simulator.threshold_negative_intensity(False)
    simulator.simulate()
    assert simulator.n_total_jumps == 10
    simulator.set_kernel(0, 0, tick_inhib.HawkesKernelSumExp([0.6, -0.1], [1, 3]))
    simulator.threshold_negative_intensity(False)  # a term is negative, but the kernel is not
    assert simulator.mean_intensity() == pytest.approx(2, rel=1e-12)
    simulator.set_kernel(0, 0, tick_inhib.HawkesKernelExp(-1, 1))
    with pytest.raises(ValueError, match="always clipped"):
        simulator.threshold_negative_intensity(False)
    with pytest.warns(RuntimeWarning, match="no settable random_state"):
        assert HawkesExpKern(1.0, elastic_net_ratio=None, random_state=-1).random_state is None
    with pytest.raises(ValueError, match=r"elastic_net_ratio must be in \[0, 1\]"):
        HawkesExpKern(1.0, penalty="elasticnet", elastic_net_ratio=None)
