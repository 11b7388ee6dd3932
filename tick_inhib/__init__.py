"""Hawkes processes whose events may excite or inhibit, in tick's interfaces.

Names are imported when first used, because importing tick takes seconds.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tick_inhib import compat  # noqa: F401 (it lets old pickles be imported)

__version__ = "0.1.0"

if TYPE_CHECKING:
    from tick_inhib.core.data.ties import spread_ties
    from tick_inhib.core.kernels.monotone import MonotoneKernel
    from tick_inhib.core.kernels.power_law import PowerLaw
    from tick_inhib.core.process import SignedHawkes
    from tick_inhib.core.util.warnings import (
        ConfoundingWarning,
        ConvergenceWarning,
        DataWarning,
        IdentifiabilityWarning,
        ReadingNote,
        TickInhibWarning,
    )
    from tick_inhib.diagnostics import goodness_of_fit
    from tick_inhib.inference import HawkesExpKern, HawkesPowerLawKern, HawkesSumExpKern
    from tick_inhib.io import read_events
    from tick_inhib.model import ModelHawkesExpKernLogLik, ModelHawkesSumExpKernLogLik
    from tick_inhib.simulation import SimuHawkesExpKernels, SimuHawkesMulti, SimuHawkesSumExpKernels
    from tick_inhib.solver import Newton

_HOMES = {
    "ConfoundingWarning": "core.util.warnings",
    "ConvergenceWarning": "core.util.warnings",
    "DataWarning": "core.util.warnings",
    "HawkesExpKern": "inference",
    "IdentifiabilityWarning": "core.util.warnings",
    "ModelHawkesExpKernLogLik": "model",
    "HawkesPowerLawKern": "inference",
    "HawkesSumExpKern": "inference",
    "ModelHawkesSumExpKernLogLik": "model",
    "MonotoneKernel": "core.kernels.monotone",
    "PowerLaw": "core.kernels.power_law",
    "SimuHawkesSumExpKernels": "simulation",
    "Newton": "solver",
    "ReadingNote": "core.util.warnings",
    "SignedHawkes": "core.process",
    "SimuHawkesExpKernels": "simulation",
    "SimuHawkesMulti": "simulation",
    "TickInhibWarning": "core.util.warnings",
    "goodness_of_fit": "diagnostics",
    "read_events": "io",
    "spread_ties": "core.data.ties",
}

__all__ = [
    "ConfoundingWarning",
    "ConvergenceWarning",
    "DataWarning",
    "HawkesExpKern",
    "HawkesPowerLawKern",
    "HawkesSumExpKern",
    "IdentifiabilityWarning",
    "ModelHawkesExpKernLogLik",
    "ModelHawkesSumExpKernLogLik",
    "MonotoneKernel",
    "Newton",
    "PowerLaw",
    "ReadingNote",
    "SignedHawkes",
    "SimuHawkesExpKernels",
    "SimuHawkesMulti",
    "SimuHawkesSumExpKernels",
    "TickInhibWarning",
    "goodness_of_fit",
    "read_events",
    "spread_ties",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
