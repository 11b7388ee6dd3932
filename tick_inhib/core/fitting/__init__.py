"""Maximum likelihood with no starting point: the searches around the solver, and the result."""

from dataclasses import replace

from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.checks.convergence import warn_before_slow_fit
from tick_inhib.core.fitting.fitter import Fitter
from tick_inhib.core.fitting.result import Fit
from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.fitting.shape_search import fit_shape
from tick_inhib.core.fitting.sum_search import fit_sum
from tick_inhib.core.util.typing import Floats, Progress

__all__ = ["Fit", "Settings", "fit"]


def fit(
    data: EventData,
    settings: Settings | None = None,
    start: Floats | None = None,
    progress: Progress = None,
) -> Fit:
    """Fit `data`. The result holds the warnings about it, and the caller raises them."""
    data.require_events()
    return replace(_search(data, settings or Settings(), start, progress), procedure=fit)


def _search(data: EventData, settings: Settings, start: Floats | None, progress: Progress) -> Fit:
    if not settings.kernel.is_exponential:
        return fit_shape(Fitter(data, settings, None, progress))
    if settings.kernel.term_shape and settings.estimates_decays:
        found = fit_sum(data, replace(settings, clip=True), progress)
        if settings.clip:
            return found
        return replace(fit(data, replace(settings, decays=found.process.decays)), settings=settings)
    fitter = Fitter(data, settings, start, progress)
    if settings.checked:
        warn_before_slow_fit(data, fitter.layout, fitter.limits)
    return fitter.conclude(fitter.run())
