"""Lets `tick.plot` be imported before `tick.hawkes`, which in tick fails on a circular import.

The hook here imports the two in the order that works. It does nothing until `tick.plot` is asked
for, and so costs no time. `tick_inhib.pth` hands that request to it in a script that has not yet
imported this package.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType


class _HawkesFirst:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "tick.plot" or "tick.hawkes" in sys.modules:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Python returns whichever module has this name afterwards, and that is the real one."""
        del sys.modules[module.__name__]
        for name in ("tick.hawkes", "tick_inhib.with_tick", module.__name__):
            importlib.import_module(name)


HOOK = _HawkesFirst()
sys.meta_path.insert(0, HOOK)  # type: ignore[arg-type]
