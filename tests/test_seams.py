"""A new kernel shape, sink or fit check is one file and one line, as CONTRIBUTING.md says.

The files are the ones on that page.
"""

import importlib
import json
import re
import sys

import numpy as np
import pytest
from paths import ROOT

from tick_inhib import SignedHawkes, goodness_of_fit
from tick_inhib.core import kernels
from tick_inhib.core.data.events import as_events
from tick_inhib.core.fitting import Settings, checks, fit
from tick_inhib.diagnostics import summarise
from tick_inhib.streaming.connectors import sinks

PAGE = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")


@pytest.fixture
def add_file(tmp_path, monkeypatch):
    """Make the page's block that opens with this path importable, as if it were in the package."""

    def add(path):
        source = re.search(rf"```python\n# {path}\n(.*?)```", PAGE, re.DOTALL)[1]
        folder, _, name = path.removeprefix("tick_inhib/").rpartition("/")
        (tmp_path / name).write_text(source)
        package = sys.modules[f"tick_inhib.{folder.replace('/', '.')}"]
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        return importlib.import_module(f"{package.__name__}.{name.removesuffix('.py')}")

    return add


def test_a_new_kernel_shape(add_file, monkeypatch, tmp_path):
    shape = add_file("tick_inhib/core/kernels/gaussian.py").HalfGaussian()
    monkeypatch.setitem(kernels.KERNELS, "half-gaussian", "gaussian:HalfGaussian")
    truth = SignedHawkes([2.0], [[-0.8]], 3.0, kernel=shape)
    events = truth.simulate(max_jumps=200, seed=0)
    assert goodness_of_fit(truth, events).pvalue > 0.05
    result = fit(as_events(events), Settings(3.0, kernel=shape))
    assert result.log_likelihood >= truth.log_likelihood(events)
    np.testing.assert_allclose(result.coeffs, [2.0, -0.8], rtol=0.3)
    assert "Events inhibit later events" in str(summarise(result))
    result.process.save(tmp_path / "m.json")
    assert SignedHawkes.load(tmp_path / "m.json") == result.process


def test_a_new_sink(add_file, monkeypatch, cli, caplog, tmp_path):
    add_file("streaming/connectors/log.py")
    monkeypatch.setitem(sinks.SINKS, "log", "log:LogSink")
    SignedHawkes([1.0], [[0.0]], 1.0).save(tmp_path / "m.json")
    (tmp_path / "feed.txt").write_text("1\n2\n100\n")
    status, out, _ = cli("monitor", "feed.txt", "--model", "m.json", "--alarms", "log://ops")
    assert (status, out) == (0, "")
    assert [(r.name, json.loads(r.message)["kind"]) for r in caplog.records] == [("ops", "stall")]


def test_a_new_check(add_file, monkeypatch):
    check = add_file("tick_inhib/core/fitting/checks/size.py").check_size
    monkeypatch.setattr(checks, "CHECKS", (*checks.CHECKS, check))
    few, many = (SignedHawkes(1.0, 0.5, 2.0).simulate(max_jumps=n, seed=0) for n in (15, 500))
    assert any("Only 15 events" in str(w) for w in fit(as_events(few), Settings(2.0)).warnings)
    assert fit(as_events(many), Settings(2.0)).warnings == []
