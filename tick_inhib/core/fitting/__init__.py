"""Maximum likelihood with no starting point, for every family of kernels."""

import dataclasses
from collections.abc import Callable

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks import events
from tick_inhib.core.fitting.fitter import Fitter
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.fitting.shape_search import fit_power_law
from tick_inhib.core.fitting.sum_search import fit_sum
from tick_inhib.core.util.typing import Floats

__all__ = ["Fit", "Settings", "fit"]


def fit(
    data: EventData,
    settings: Settings | None = None,
    start: Floats | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit `data`. What deserves a warning is left in the result's `notes`, not raised."""
    events.require_events(data)
    settings = settings or Settings()
    if settings.power_law:
        return fit_power_law(Fitter(data, settings, None, progress))
    if settings.summed and settings.estimates_decays:
        found = fit_sum(data, dataclasses.replace(settings, clip=True), progress)
        if settings.clip:
            return found
        approximate = fit(data, dataclasses.replace(settings, decays=found.process.decays))
        return dataclasses.replace(approximate, settings=settings)
    fitter = Fitter(data, settings, start, progress)
    return fitter.conclude(fitter.run())
