"""What the compiled code must do besides being right."""

import configparser
import importlib.util
import os
import pkgutil
import platform
import re
import sys
import time
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pytest
from packaging.requirements import Requirement
from paths import ROOT

from tick_inhib.core.intensity import thinning
from tick_inhib.core.likelihood import features, gram, univariate
from tick_inhib.core.likelihood.clipping import one_decay, roots
from tick_inhib.core.optimize import newton
from tick_inhib.core.util import cache, jit


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
@pytest.mark.skipif(numba.config.CPU_NAME == "generic", reason="some loops need AVX2 for that")
@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (univariate._event_sums, (np.ones(8), 1.0, 1.0, 0.0)),
        (univariate._cooldown_sums, (np.ones(8), 1.0, -1.0, 1.0)),
        (gram.add_gram, (np.ones((4, 8)), 8, np.zeros((4, 4)))),
        (features.fill_decay_factors, (np.ones(1), np.ones(9), np.arange(0), np.ones((1, 8)))),
        (one_decay._clip, (1.0, np.ones(8), np.ones(8), np.ones(8))),
        (roots._add_up_terms, (np.ones(2), 8, roots.Roots.allocate(2))),
        (roots._take_steps, (1.0, 8, roots.Roots.allocate(2))),
    ],
)
def test_hot_loops_use_vector_instructions(function, arguments):
    options = {name: value for name, value in function.targetoptions.items() if name != "nopython"}
    fresh = numba.njit(**options)(function.py_func)  # cached code cannot be inspected
    fresh(*arguments)
    assert re.search(r"(mul|madd\d+)pd\s", fresh.inspect_asm(fresh.signatures[0]))


def test_no_untested_release_of_numba_is_allowed():
    """jit.py, cache.py and lanes.py use its private parts. Run all tests before raising the cap."""
    (settings := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    lines = settings["options"]["install_requires"].splitlines()
    (allowed,) = [Requirement(line).specifier for line in lines if line.startswith("numba")]
    assert "0.68.1" in allowed
    assert "0.69.0" not in allowed


def test_long_loops_release_the_gil():
    assert all(
        f.targetoptions["nogil"]
        for f in (newton.iterate, features.compute_features, thinning._draw)
    )


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A package with one compiled function, and an empty home for machine code."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (folder := tmp_path / "package").mkdir()
    (folder / "loops.py").write_text(
        "from tick_inhib.core.util.jit import jit_entry\n@jit_entry\ndef twice(x): return 2 * x\n"
    )
    return folder


def was_cached(package):
    """Load the function anew, call it, and tell whether that needed no compiling."""
    spec = importlib.util.spec_from_file_location("loops", package / "loops.py")
    with pytest.MonkeyPatch.context() as patch:  # what Numba imports meanwhile must stay
        patch.setitem(sys.modules, "loops", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert module.twice(21) == 42
    return bool(module.twice.stats.cache_hits)


def test_machine_code_is_reused_and_stays_out_of_the_package(package):
    assert [was_cached(package), was_cached(package)] == [False, True]
    assert list(cache.home().rglob("*.nbc")) and not list(package.rglob("*.nb?"))


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda content: content[:200] + b"\xff" * 300 + content[500:],
    ],
)
def test_a_damaged_cache_is_compiled_again_and_mended(package, files, damage):
    was_cached(package)
    (path,) = cache.home().rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [was_cached(package), was_cached(package)] == [False, True]


def test_old_caches_are_pruned(package):
    recent = [cache.home() / f"compiled-{n:012x}" for n in range(30)]
    for age, path in enumerate([*recent, cache.home() / "other"]):
        path.mkdir(parents=True)
        os.utime(path, (time.time() - 3600 * (age + 1),) * 2)
    os.utime(recent[0], (0, 0))
    kept = {cache.folder_for(package), *recent[1:24], cache.home() / "other"}
    assert set(cache.home().iterdir()) == kept


def test_without_a_writable_cache_code_still_runs(package, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(package / "loops.py"))  # not even root can write here
    assert [was_cached(package), was_cached(package)] == [False, False]


def test_code_runs_uncompiled_where_numba_is_turned_off(monkeypatch):
    monkeypatch.setattr(numba.core.config, "DISABLE_JIT", True)
    assert jit.jit_entry(lambda x: 2 * x)(21) == 42


def test_an_early_end_of_file_is_not_called_an_interruption(cli, monkeypatch):
    monkeypatch.setattr("tick_inhib.io.read_events", mock.Mock(side_effect=EOFError("no input")))
    status, _, err = cli("fit", "events.csv")
    assert status == 1 and "ended too soon: no input" in err


@pytest.mark.parametrize("name", ["core", "streaming"])
def test_every_compiled_function_is_in_a_file_that_names_the_cache(name):
    root = importlib.import_module(f"tick_inhib.{name}")
    found = pkgutil.walk_packages(root.__path__, f"{root.__name__}.")
    modules = [importlib.import_module(m.name) for m in found if not m.name.endswith("kafka")]
    values = [value for module in modules for value in vars(module).values()]
    files = {Path(v.py_func.__code__.co_filename) for v in values if numba.extending.is_jitted(v)}
    hashed = cache.compiled_sources(Path(root.__path__[0]))
    assert len(files) > 3 and all(path.read_bytes() in hashed for path in files)


def test_an_edit_in_a_subfolder_starts_a_new_cache(package):
    before = cache.folder_for.__wrapped__(package)
    (package / "inner").mkdir()
    (package / "inner" / "helper.py").write_text("from tick_inhib.core.util.jit import inline")
    assert cache.folder_for.__wrapped__(package) != before
