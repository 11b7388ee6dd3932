"""Maximum likelihood with no starting point, for every family of kernels."""

import dataclasses
from collections.abc import Callable

from tick_inhib.core import review
from tick_inhib.core.arrays import Floats
from tick_inhib.core.events import EventData
from tick_inhib.core.job import Job
from tick_inhib.core.power_law import fit_power_law
from tick_inhib.core.results import Fit, Settings
from tick_inhib.core.sums import fit_sum

__all__ = ["Fit", "Settings", "fit"]


def fit(
    data: EventData,
    settings: Settings | None = None,
    start: Floats | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit `data`. What deserves a warning is left in the result's `notes`, not raised."""
    review.require_events(data)
    settings = settings or Settings()
    if settings.power_law:
        return fit_power_law(Job(data, settings, None, progress))
    if settings.summed and settings.estimates_decays:
        found = fit_sum(data, dataclasses.replace(settings, clip=True), progress)
        if settings.clip:
            return found
        approximate = fit(data, dataclasses.replace(settings, decays=found.process.decays))
        return dataclasses.replace(approximate, settings=settings)
    job = Job(data, settings, start, progress)
    return job.conclude(job.run())
