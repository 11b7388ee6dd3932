"""The package as a whole: which way imports point, and that its examples run."""

import ast
import configparser
import doctest
import graphlib
import importlib
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from paths import ROOT

import tick_inhib

BASE = {"core", "io", "diagnostics"}
TICK_FACING = {"model", "solver", "inference", "simulation"}
MAY_IMPORT = {
    "core": set(),
    "io": {"core"},
    "diagnostics": {"core"},
    "plot": BASE,
    "learning": BASE | {"plot"},
    "streaming": {"core", "io", "river"},
    "cli": BASE | {"plot", "streaming"},
    **{
        name: BASE | TICK_FACING | {"plot", "learning", "tick", "with_tick"} for name in TICK_FACING
    },
}
#: Each part of these packages may import those before it.
ORDERS = {
    "core": "util data kernels intensity forecast prediction process mixed likelihood optimize "
    "fitting auto",
    "streaming": "alarm validation online intake storage base drift feed keyed connectors service "
    "report spark",
}
MODULES = [module.name for module in pkgutil.walk_packages(tick_inhib.__path__, "tick_inhib.")]


@pytest.mark.parametrize("package", sorted(MAY_IMPORT))
def test_imports_point_one_way(package):
    found = set()
    for path in (ROOT / "tick_inhib" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [(prefix + alias.name).removeprefix("tick_inhib.") for alias in node.names]
                found |= {name.split(".")[0] for name in names}
    assert found & {*MAY_IMPORT, "tick", "with_tick", "river"} <= MAY_IMPORT[package] | {package}


def imports_of(path):
    """The modules, and names in modules, that a file imports, if only for their types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", ORDERS)
def test_imports_point_one_way_within_a_package(package):
    order = ORDERS[package].split()
    for path in (ROOT / "tick_inhib" / package).rglob("*.py"):
        own = path.relative_to(ROOT / "tick_inhib" / package).parts[0].removesuffix(".py")
        prefix = f"tick_inhib.{package}."
        inside = [name for name in imports_of(path) if name.startswith(prefix)]
        used = {name.removeprefix(prefix).split(".")[0] for name in inside}
        assert own == "__init__" or used <= set(order[: order.index(own) + 1]), path


def test_no_two_modules_import_each_other():
    paths = {m: Path(importlib.util.find_spec(m).origin) for m in MODULES}
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports_of(path)}
        for module, path in paths.items()
    }
    graph["tick_inhib.core.kernels"] -= {"tick_inhib.core.kernels.base"}  # the registry's type
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(paths)


def test_folders_are_small_described_and_installed():
    folders = [ROOT / name.replace(".", "/") for name in ("tick_inhib", *MODULES)]
    folders = [folder for folder in folders if folder.is_dir()]
    for folder in folders:
        assert len(list(folder.glob("*.py"))) <= 15, folder
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder
    (setup := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    names = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert set(setup["options"]["packages"].split()) == names


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import tick_inhib.cli.main", "numpy"),
        ("from tick_inhib import AutoHawkes, goodness_of_fit; import tick_inhib.plot", "tick"),
        ("import tick_inhib.streaming", "tick"),
    ],
)
def test_imports_stay_light(code, absent):
    script = f"{code}; import sys; print({absent!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


AFTER_OURS = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
from tick_inhib import {}
from tick.plot import plot_history
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("caught")
"""


@pytest.mark.parametrize("name", ["HawkesExpKern", "SimuHawkesMulti", "ModelHawkesExpKernLogLik"])
@pytest.mark.slow
def test_ticks_plots_and_ctrl_c_work_after_our_import(name):
    script = AFTER_OURS.format(name)
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "caught"


def test_every_public_name_exists():
    found = [getattr(tick_inhib, name) for name in tick_inhib.__all__]
    assert all(value.__doc__ or value.__module__.startswith("tick.") for value in found)


def modules_with_examples():
    for module in pkgutil.walk_packages(tick_inhib.__path__, "tick_inhib."):
        if ">>> " in Path(importlib.util.find_spec(module.name).origin).read_text(encoding="utf-8"):
            yield module.name


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert result.attempted and not result.failed


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example_scripts(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed.split()


PAGES = [
    p for p in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")) if ">>> " in p.read_text("utf-8")
]


@pytest.mark.parametrize("path", PAGES, ids=lambda p: p.name)
def test_examples_in_the_docs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "\n".join(
        re.findall(r"```(?:pycon|{eval-rst})\n(.*?)```", path.read_text("utf-8"), re.DOTALL)
    )
    test = doctest.DocTestParser().get_doctest(source, {}, path.name, str(path), 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(
        test
    )
    assert result.attempted and not result.failed


def test_the_lowest_environment_has_the_lowest_versions_that_are_declared():
    (settings := configparser.ConfigParser()).read([ROOT / "setup.cfg", ROOT / "tox.ini"])
    declared = re.findall(r"(\S+)>=([\d.]+)", settings["options"]["install_requires"])
    assert re.findall(r"(\S+)==([\d.]+)", settings["testenv:lowest"]["deps"]) == declared != []
