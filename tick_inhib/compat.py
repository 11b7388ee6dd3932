"""Opens pickles that name modules which have moved, and upgrades those of version 1.

A pickle names the module of each class in it, and Python imports that module to load the pickle.
The import hook here answers such an import for a module that is gone. It does not answer a
program's own import, which raises an `ImportError` as usual.

Pickles of version 1 also name internal classes. Each of those is read as an inert record, and
`upgrade` turns the records into today's stored forms. So no other module knows the old names.
"""

import dis
import importlib
import inspect
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

#: Each module that held public classes and is gone, and a module that offers those classes today.
#: If a package has taken the old module's name, the hook is never asked for it, so that package
#: must import the classes itself.
MOVED_MODULES = {
    "core.clock": "tick_inhib.io",
    "core.notes": "tick_inhib.core.util.warnings",
    "core.shapes": "tick_inhib",
    "simulation.kernels": "tick_inhib",
    "streaming.feed_monitor": "tick_inhib.streaming",
    "streaming.monitor": "tick_inhib.streaming",
}
#: The internal modules that pickles of version 1 name, their named tuples, and their other classes.
_OLD_MODULES = "core.events core.modes core.newton core.quadratic core.results core.sampler"
_OLD_MODULES += " io.times streaming.bank streaming.learning streaming.reorder streaming.ties"
_OLD_MODULES += " streaming.tracker streaming.watch"
_OLD_TUPLES = "Gaps Limits Modes Policy Solution _State"
_OLD_OBJECTS = "Bank EventData Fit Memory Reorderer Sampler Settings TieSpreader Tracker Watch"
_OLD_OBJECTS += " TimeFormat"
#: The arguments of a `DriftMonitor` in version 1, and all the attributes that its intake has now.
_ARGUMENTS = "false_alarm_interval on_drift warm_up nodes lateness detector start_time clock_step"
_INTAKE = f"{_ARGUMENTS} n_events alarms _clock _exact_stalls _given _known _origin _plain"
_INTAKE += " _reorderer _ties _told_of_step _unit _watch"
_OLD_METHODS = {f"{how} likelihood": how.upper() for how in ("exact", "penalised", "approximate")}
_OLD_METHODS |= {"least squares": "LEAST_SQUARES", "likelihood with a nuclear penalty": "NUCLEAR"}


class _Tuple(tuple[Any, ...]):
    def __new__(cls, *fields: Any) -> Self:
        return super().__new__(cls, fields)


class _Record:
    def __setstate__(self, state: Any) -> None:
        vars(self).update(state[1] if isinstance(state, tuple) else state)  # a tuple has slots


def _is_asked_by_program() -> bool:
    """Whether it is a program, and not an unpickler, that asks for a module or for a name in one.

    A program asks with an `import` statement, a dotted name or `importlib`. An unpickler calls
    `__import__` and `getattr`. The instruction that the caller is running tells the two apart.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in (__name__, "importlib._bootstrap"):
        frame = frame.f_back
    if frame is None:
        return False
    instruction = dis.opname[frame.f_code.co_code[frame.f_lasti]]
    is_importlib = frame.f_globals.get("__name__") in ("importlib", "importlib.util")
    return is_importlib or instruction.startswith(("IMPORT_", "LOAD_"))


class _GoneModule(ModuleType):
    """It stays in `sys.modules` once a pickle is loaded, so it too must give a program nothing."""

    def __getattr__(self, name: str) -> Any:
        if not (name.startswith("__") or _is_asked_by_program()):
            if home := MOVED_MODULES.get(self.__name__.partition(".")[2]):
                return getattr(importlib.import_module(home), name)
            if name in f"{_OLD_TUPLES} {_OLD_OBJECTS}".split():
                return _Tuple if name in _OLD_TUPLES.split() else _Record
        raise AttributeError(f"the module {self.__name__} is gone, and so has no {name}")


class _ImportHook:
    """It is asked last, and so only for modules that no longer exist."""

    def find_spec(self: Any, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        is_gone = package == __package__ and path in (*MOVED_MODULES, *_OLD_MODULES.split())
        return ModuleSpec(name, self) if is_gone and not _is_asked_by_program() else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _GoneModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


def upgrade(old: dict[str, Any], encode: Callable[[Any], str]) -> dict[str, Any]:
    """The stored attributes of a public object, from its `__dict__` in version 1.

    `encode` gives the stored form of an array.
    """
    if "realizations" in old:  # `Events`
        return {"data": _events(old), "format": vars(old["format"])}
    new = dict(old)
    if "_watch" in old:  # a `DriftMonitor`
        intake = _intake({"clock_step": 0.0, **old}, encode)
        return {name: old[name] for name in old.keys() - _INTAKE.split()} | {"intake": intake}
    if "_slots" in old:  # a `KeyedMonitor`
        new = {"_spellings": {}, "_max_keys": new.pop("max_keys"), **new}
        new["_expire_after"] = new.pop("expire_after")
    if "_levels" in old:  # an `OnlineIntensity`
        new["_states"] = new.pop("_levels")
    if "_sampler" in old:  # a simulator
        process, sampler = new.pop("_sampler") or (None, None)
        new["_states"] = sampler and (process, vars(sampler)["_state"][1])
    if old.get("___events") is not None:  # a model
        new["___events"] = _events(vars(old["___events"]))
    if "pvalues" in old:  # a `Network`
        del new["_fit"]
    elif old.get("_fit"):  # a learner
        new["_fit"] = _fit(vars(old["_fit"]))
    return new


def _events(old: dict[str, Any]) -> dict[str, Any]:
    names = "realizations starts ends nested node_names time_unit"
    names += " clock_step converted_from conditioned"
    gaps = list(map(tuple, old["gaps"]))
    return {name: old[name] for name in names.split() if name in old} | {"gaps": gaps}


def _fit(old: dict[str, Any]) -> dict[str, Any]:
    settings = dict(vars(old["settings"]), kernel={"name": "exp"})
    n_terms, exponent = settings.pop("n_terms"), settings.pop("exponent")
    if settings.pop("summed"):
        settings["kernel"] = {"name": "sum", "n_terms": n_terms}
    if settings.pop("power_law"):
        settings["kernel"] = old["process"].kernel.to_dict()
    settings["fixed_shape"] = exponent is not None
    settings["baseline"] = settings.pop("n_baselines"), settings.pop("period_length")
    settings.pop("seeks_artefacts", None)
    names = "process", "free", "converged", "paths", "known_log_likelihood", "by_chance"
    return {name: old[name] for name in names} | {
        "data": _events(vars(old["data"])),
        "settings": settings,
        "warnings": old["notes"],
        "method": _OLD_METHODS[old["method"]],
    }


def _intake(old: dict[str, Any], encode: Callable[[Any], str]) -> dict[str, Any]:
    def design(bank: Any) -> tuple[Any, ...] | None:
        return bank and (bank.process, bank.constants, bank.meanings, None)

    watch, ties = vars(old["_watch"]), old.get("_ties")
    tracker, memory = watch["tracker"], watch["memory"]
    return {
        "origin": design(old["_origin"]),
        "arguments": {"process": old["_given"]} | {name: old[name] for name in _ARGUMENTS.split()},
        "bank": tracker and design(tracker.bank),
        "state": tracker and encode(tracker.state),
        "last_process": watch["process"] and watch["process"].to_dict(),
        "memory": memory and vars(memory) | {"times": encode(memory.times)},
        "waiting": old["_reorderer"] and vars(old["_reorderer"]),
        "ties": ties and vars(ties),
        "stamps": [ties.before, ties.last] if ties else [],
        "n_events": old["n_events"],
        "clock": old["_clock"],
        "alarms": [alarm.to_dict() for alarm in old["alarms"]],
        "detectors": watch["detectors"],
        "flags": (old["_exact_stalls"], old.get("_told_of_step", False)),
    }


sys.meta_path.append(_ImportHook())
