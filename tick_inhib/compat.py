"""Opens pickles of version 1, which name internal classes in modules that have moved since.

Each of those classes is read as an inert record, and `upgrade` turns the records into today's
stored forms. So nothing else in the package knows the old names.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

#: Each old module, and where the public classes that it held are now.
_OLD_MODULES = {"core.clock": "core.data.ties", "core.notes": "core.util.warnings"}
for _package, _names in (
    ("core", "events modes newton quadratic results sampler shapes"),
    ("simulation", "kernels"),
    ("streaming", "bank learning reorder ties tracker watch"),
):
    _OLD_MODULES |= {f"{_package}.{name}": "" for name in _names.split()}
_OLD_TUPLES = "Gaps Limits Modes Policy Solution _State"
_OLD_OBJECTS = "Bank EventData Fit Memory Reorderer Sampler Settings TieSpreader Tracker Watch"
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


class _OldModules:
    """An import hook that is asked last, and so only for modules that no longer exist."""

    def find_spec(self: Any, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and path in _OLD_MODULES else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module, path = ModuleType(spec.name), _OLD_MODULES[spec.name.partition(".")[2]]
        home = importlib.import_module(f"{__package__}.{path}".rstrip("."))
        vars(module).update(dict.fromkeys(_OLD_TUPLES.split(), _Tuple))
        vars(module).update(dict.fromkeys(_OLD_OBJECTS.split(), _Record))
        vars(module)["__getattr__"] = lambda name: getattr(home, name)
        return module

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


sys.meta_path.append(_OldModules())
