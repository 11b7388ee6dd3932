"""The tests that ship inside tick, run with our classes in place of tick's."""

import importlib
import unittest

import pytest

import tick_inhib

MODULES = {
    "model.tests.model_hawkes_expkern_loglik_test": ["ModelHawkesExpKernLogLik"],
    "simulation.tests.simu_hawkes_exp_kernels_test": ["SimuHawkesExpKernels"],
    "simulation.tests.simu_hawkes_multi_test": ["SimuHawkes", "SimuHawkesMulti"],
    "simulation.tests.simu_hawkes_test": ["SimuHawkes", "SimuHawkesExpKernels"],
    "inference.tests.hawkes_expkern_test": ["HawkesExpKern", "SimuHawkesExpKernels"],
    "model.tests.model_hawkes_sumexpkern_loglik_test": ["ModelHawkesSumExpKernLogLik"],
    "simulation.tests.simu_hawkes_sumexp_kernels_test": ["SimuHawkesSumExpKernels"],
    "inference.tests.hawkes_sumexpkern_test": [
        "HawkesSumExpKern",
        "SimuHawkesSumExpKernels",
        "SimuHawkesMulti",
    ],
}

PRIVATE = "reads a private attribute"
# It wants an exponential's 60% quantile, which is 0.916, within 0.1 of 1.
STREAM = "depends on tick's random stream"
EXCEPTIONS = {
    "test_hawkes_list_n_threads": f"{PRIVATE}: _model, tick's C++ object",
    "simu_hawkes_exp_kernels_test.test_compensator": STREAM,
    "simu_hawkes_sumexp_kernels_test.test_compensator": STREAM,
    "test_hawkes_negative_intensity_fail": "wants an error unless the clipping is asked for",
    "test_hawkes_set_timestamps": "wants given events tracked before their jump, and no time 0",
    "test_HawkesExpKern_model_settings": "wants the likelihood to refuse a matrix of decays",
    "test_sparse": "needs tick's default ridge and constraint to tell two close decays apart",
    "test_HawkesSumExpKern_fit": "wants a lasso fit to stay near its start; the optimum is sparse",
}
for learner in ("HawkesExpKern", "HawkesSumExpKern"):
    EXCEPTIONS |= {
        f"test_{learner}_settings": f"{PRIVATE}: _solver_obj must be one of tick's C++ solvers",
        f"test_{learner}_solver_step": "wants a warning that SGD needs a step; ours finds one",
        f"test_{learner}_fit_start": "wants the default start to be all ones; ours is Poisson",
        f"test_{learner}_score": "wants the values of tick's default penalty and least squares",
    }


def cases():
    for name in MODULES:
        module = importlib.import_module(f"tick.hawkes.{name}")
        for test in unittest.defaultTestLoader.getTestCaseNames(module.Test):
            reason = EXCEPTIONS.get(test) or EXCEPTIONS.get(f"{name.split('.')[-1]}.{test}")
            marks = [pytest.mark.xfail(reason=reason, strict=reason != STREAM)] if reason else []
            yield pytest.param(name, test, marks=marks, id=f"{name.split('.')[-1]}.{test}")


@pytest.mark.filterwarnings("ignore::tick_inhib.TickInhibWarning", "always::RuntimeWarning")
@pytest.mark.parametrize(("name", "test"), list(cases()))
def test_tick(name, test, monkeypatch):
    module = importlib.import_module(f"tick.hawkes.{name}")
    for swapped in MODULES[name]:
        monkeypatch.setattr(module, swapped, getattr(tick_inhib, swapped))
    module.Test(test).debug()
