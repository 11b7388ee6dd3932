"""Opens pickles of the first release, which name modules that have moved since."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "core.clock": "core.data.ties",
    "core.events": "core.data.events",
    "core.modes": "core.intensity.components",
    "core.newton": "core.optimize.newton",
    "core.notes": "core.util.warnings",
    "core.quadratic": "core.optimize.active_set",
    "core.results": "core.fitting.result",
    "core.sampler": "core.intensity.thinning",
    "core.shapes": "",
    "simulation.kernels": "simulation",
    "streaming.bank": "streaming.detector.design",
    "streaming.learning": "streaming.detector.warmup",
    "streaming.reorder": "streaming.detector.reorder",
    "streaming.ties": "streaming.detector.ties",
    "streaming.tracker": "streaming.detector.state",
    "streaming.watch": "streaming.detector.lifecycle",
}


class OldModules:
    """An import hook that is asked last, and so only for modules that no longer exist."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        moved = name.startswith("tick_inhib.") and name.removeprefix("tick_inhib.") in _MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = _MOVED[module.__name__.removeprefix("tick_inhib.")]
        home = importlib.import_module(f"tick_inhib.{path}".rstrip("."))
        vars(module)["__getattr__"] = lambda name: getattr(
            home, name.replace("Modes", "Components")
        )


sys.meta_path.append(OldModules())  # type: ignore[arg-type]
