"""What the compiled code must do besides being right."""

import platform
import re

import numba
import numpy as np
import pytest

from tick_inhib.core import features, gram, jit, newton, sampler, solo


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (solo._event_sums, (np.ones(8), 1.0, 1.0, 0.0)),
        (solo._cooldown_sums, (np.ones(8), 1.0, -1.0, 1.0)),
        (gram.add_gram, (np.ones((4, 8)), 8, np.zeros((4, 4)))),
        (features.fill_fades, (np.ones(1), np.ones(9), np.ones((1, 8)))),
    ],
)
def test_hot_loops_use_vector_instructions(function, arguments):
    options = {name: value for name, value in function.targetoptions.items() if name != "nopython"}
    fresh = numba.njit(**options)(function.py_func)  # cached code cannot be inspected
    fresh(*arguments)
    assert re.search(r"(mul|madd\d+)pd\s", fresh.inspect_asm(fresh.signatures[0]))


def test_long_loops_release_the_gil():
    assert all(f.targetoptions["nogil"] for f in (newton._iterate, features.tune, sampler._draw))


def test_a_read_only_install_caches_elsewhere_or_not_at_all(tmp_path, monkeypatch):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__pycache__").touch()  # a file, so that even root cannot write in it
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert jit._cache_folder(tmp_path / "one").startswith(str(tmp_path / "cache" / "tick-inhib"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "one" / "__pycache__"))
    assert jit._cache_folder(tmp_path / "two") is None
