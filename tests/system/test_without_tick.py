"""What works where tick cannot be installed. `tox -e notick` runs this with tick removed."""

import importlib.metadata
import importlib.util
import json

import pytest
from packaging.requirements import Requirement

import tick_inhib

NEED_NO_TICK = "AutoHawkes MonotoneKernel PowerLaw SignedHawkes goodness_of_fit read_events"
NEED_NO_TICK += " spread_ties ReadingNote"
TRUTH = tick_inhib.SignedHawkes([2.0], [[-1.0]], 3.0)


def test_tick_and_what_it_brings_are_absent():
    assert not any(map(importlib.util.find_spec, ["tick", "statsmodels", "numpydoc"]))


@pytest.mark.parametrize(
    ("system", "machine", "python", "wanted"),
    [
        ("linux", "x86_64", "3.14", True),
        ("darwin", "arm64", "3.11", True),
        ("win32", "AMD64", "3.12", True),
        ("linux", "aarch64", "3.12", False),
        ("win32", "ARM64", "3.12", False),
        ("linux", "x86_64", "3.15", False),
    ],
)
def test_tick_is_asked_for_only_where_it_has_a_wheel(system, machine, python, wanted):
    place = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    declared = map(Requirement, importlib.metadata.requires("tick-inhib"))
    names = {r.name for r in declared if not r.marker or r.marker.evaluate(place | {"extra": ""})}
    assert ("tick" in names) == ("statsmodels" in names) == wanted and "numba" in names


@pytest.mark.parametrize("name", tick_inhib.__all__)
def test_a_name_works_or_says_why_it_does_not(name):
    if name in NEED_NO_TICK.split() or name.endswith("Warning"):
        assert getattr(tick_inhib, name).__name__ == name
    else:
        with pytest.raises(ImportError, match=r"need tick, which is not installed.*AutoHawkes"):
            getattr(tick_inhib, name)


def test_the_automatic_learner_fits_and_plots():
    learner = tick_inhib.AutoHawkes().fit(TRUTH.simulate(1000, seed=0))
    assert "inhibit" in str(learner.summary())
    assert learner.plot().axes and learner.qq_plots().axes


def test_a_monitor_sees_a_change():
    from tick_inhib.streaming import DriftMonitor

    assert DriftMonitor(TRUTH).update_many(TRUTH.replace(baseline=0.5).simulate(500, seed=0)[0])


def test_the_command_runs(cli):
    TRUTH.save("truth.json")
    assert cli("simulate", "--model", "truth.json", "--seed", 0, "--save", "events.csv")[0] == 0
    status, out, _ = cli("fit", "events.csv", "--json", "--plot", "fit.png")
    assert status == 0 and json.loads(out)["adjacency"][0][0] == pytest.approx(-1, abs=0.2)
    for command in ("check",), ("forecast", "--horizon", 5), ("monitor",):
        assert cli(*command, "events.csv", "--model", "truth.json")[0] == 0
    assert cli("demo")[0] == 0
