"""Objects that earlier versions pickled open, and give the results that they gave."""

import importlib.util
import io
import pickle
import sys

import joblib
import numpy as np
import pytest
from paths import FIXTURES

from tick_inhib import DataWarning, compat


@pytest.fixture
def objects():
    return pickle.loads((FIXTURES / "objects_v1.pickle").read_bytes())


@pytest.fixture
def no_pickle_loaded(monkeypatch):
    """Forget the modules that earlier tests' pickles have imported."""
    for name, module in list(sys.modules.items()):
        if type(module) is compat._GoneModule:
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("tick_inhib.core.events", raising=False)


@pytest.mark.parametrize("load", [pickle.load, joblib.load])
def test_each_unpickler_finds_classes_in_modules_that_are_gone(no_pickle_loaded, load):
    assert load(io.BytesIO(b"ctick_inhib.core.notes\nDataWarning\n.")) is DataWarning
    with open(FIXTURES / "objects_v1.pickle", "rb") as file:
        assert load(file)["learner"].bic == pytest.approx(440.23584677895957)


@pytest.mark.parametrize(
    "line",
    [
        "from tick_inhib.core.events import EventData",
        "from tick_inhib.core.notes import DataWarning",
        "from tick_inhib.core import events",
        "import tick_inhib.core.events",
        "import importlib; importlib.import_module('tick_inhib.core.events')",
    ],
)
def test_a_program_cannot_import_a_module_that_is_gone(no_pickle_loaded, line):
    with pytest.raises(ImportError):
        exec(line)
    assert importlib.util.find_spec("tick_inhib.core.events") is None


def test_a_loaded_pickle_leaves_no_class_for_a_program_to_import(objects):
    with pytest.raises(ImportError):
        exec("from tick_inhib.core.events import EventData")
    with pytest.raises(AttributeError, match="is gone"):
        exec("import tick_inhib.core.events as old; old.EventData()")


def test_a_learner(objects):
    learner = objects["learner"]
    figures = learner.score(), learner.bic, learner.goodness_of_fit().pvalue
    assert figures == pytest.approx((0.4732156447588324, 440.23584677895957, 0.8033950842059853))
    assert "inhibit" in str(learner.summary()) and learner.network().mask.all()


def test_a_monitor(objects):
    alarms = objects["monitor"].update_many(np.repeat(284 + 2 * np.arange(30.0), 4))
    assert [alarm.index for alarm in alarms[:3]] == [54, 64, 75]
    assert objects["monitor"].clone().false_alarm_interval == 1000


def test_a_keyed_monitor(objects):
    keyed = objects["keyed"]
    assert [(alarm.key, alarm.change_time) for alarm in keyed.advance(100)] == [("b", 2), ("a", 4)]
    assert keyed.update("c", 100.0) == [] and len(keyed) == 3


def test_an_online_state(objects):
    assert objects["online"].log_likelihood == pytest.approx(-213.88792917407307)
    objects["online"].update(300.0)
    assert objects["online"].n_events == 151


def test_a_mixed_simulator_and_a_learner_with_steps():
    found = pickle.loads((FIXTURES / "steps_and_mixed_v2.pickle").read_bytes())
    learner, simulator = found["learner, steps"], found["simulator, mixed"]
    assert (*learner.process.step_times, learner.bic) == pytest.approx(
        (44.96376, 89.92752, 405.1839)
    )
    assert learner.n_steps == 3 and "baseline 0 piece 2" in str(learner.summary())
    simulator.store_compensator_values()
    assert [own[-1] for own in simulator.tracked_compensator] == pytest.approx([19.9884, 25.3439])
    simulator.end_time = 100
    simulator.simulate()
    assert simulator.n_total_jumps > 100 and simulator.intensity_tracked_times[-1] >= 99
