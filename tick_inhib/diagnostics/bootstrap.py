"""P-values by parametric bootstrap: simulate, fit again in the same way, and compare.

The refits go through joblib, so `joblib.parallel_config` can send them to a cluster. Each has its
own seed, so that, rounding aside, the result does not depend on where they run.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from tick_inhib.core import fitting
from tick_inhib.core.data.events import EventData, as_events, unmerge
from tick_inhib.core.fitting import Fit, Settings
from tick_inhib.core.fitting.result import Fitted
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Floats, Progress, Seed
from tick_inhib.core.util.validation import whole_number
from tick_inhib.diagnostics.goodness import GoodnessOfFit, goodness_of_fit, measure, rescale


@dataclasses.dataclass(frozen=True)
class InteractionTest:
    """Whether events act on each other at all.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over the baselines alone.
    pvalue : float
        From `n_simulations` records without interaction, each searched for its best decay. The
        usual chi-squared law fails here, as no decay is defined under that hypothesis.
    """

    statistic: float
    pvalue: float
    n_simulations: int
    method: str = "bootstrap"


def interaction_test(
    fit: Fitted,
    n_simulations: int,
    seed: Seed,
    n_jobs: int | None = None,
    progress: Progress = None,
) -> InteractionTest:
    """Test the fitted interactions against none."""
    null = _without_interaction(fit)
    observed = 2 * (fit.log_likelihood - null.log_likelihood)
    simulated = _bootstrap(
        interaction_gain, null.process, fit, n_simulations, seed, n_jobs, progress
    )
    return InteractionTest(observed, float(_pvalues(simulated, observed - 1e-6)), len(simulated))


def corrected_goodness_of_fit(
    fit: Fitted,
    n_simulations: int,
    seed: Seed,
    n_jobs: int | None = None,
    progress: Progress = None,
) -> GoodnessOfFit:
    """The tests of `goodness_of_fit` on the fitted events, with p-values that allow for the fit."""
    plain = goodness_of_fit(fit.process, fit.data)
    observed = np.array([*plain.node_statistics, plain.statistic, abs(plain.serial_correlation)])
    simulated = _bootstrap(_misfit, fit.process, fit, n_simulations, seed, n_jobs, progress)
    *nodes, pooled, serial = _pvalues(simulated, observed).tolist()
    return dataclasses.replace(
        plain, pvalue=pooled, node_pvalues=np.array(nodes), serial_pvalue=serial, method="bootstrap"
    )


def _pvalues(simulated: Floats, observed: Any) -> Any:
    return (1 + np.sum(simulated >= observed, axis=0)) / (1 + len(simulated))


def _without_interaction(fit: Fitted) -> Fit:
    data, baseline = fit.data, fit.process.parameters.baseline
    nothing = np.zeros((data.n_nodes, data.n_nodes), dtype=bool)
    return fitting.fit(data, Settings(1 / data.duration, baseline, mask=nothing, checked=False))


def interaction_gain(fit: Fitted) -> float:
    """Twice the log-likelihood that is gained over the same form of baseline alone."""
    if fit.process.parameters.baseline.n_pieces == 1:
        return 2 * (fit.log_likelihood - fit.poisson_log_likelihood)
    return 2 * (fit.log_likelihood - _without_interaction(fit).log_likelihood)


def _misfit(fit: Fitted) -> Floats:
    misfit = measure(rescale(fit.process, fit.data).residuals)
    return np.append(misfit.distances, abs(misfit.correlation))


class _Window(NamedTuple):
    """How one realization is drawn again."""

    start: float
    end: float | None
    max_jumps: int
    given: list[Floats] | None  # the events that it is conditioned on


def _window(data: EventData, r: int) -> _Window:
    """A record that ended at its last event is drawn to as many events, any other to its end."""
    nodes, start, end, given = data.realizations[r], data.starts[r], data.ends[r], data.given[r]
    count = sum(map(len, nodes)) - int(given.sum())
    first = [np.full(n, start) for n in given] if data.conditioned else None
    if any(len(times) and times[-1] == end for times in nodes):
        return _Window(start, None, count, first)
    return _Window(start, end, 20 * count + 1000, first)  # this limit only stops an explosion


def _bootstrap(
    statistic: Callable[[Fitted], Any],
    process: SignedHawkes,
    fit: Fitted,
    n_simulations: int,
    seed: Any,
    n_jobs: int | None,
    progress: Progress,
) -> Floats:
    import joblib

    n_simulations = whole_number(n_simulations, "n_simulations", 1)
    windows = [_window(fit.data, r) for r in range(len(fit.data.realizations))]
    # Only the names, unit and clock of the events go to the workers.
    no_events = fit.data.with_events(as_events([[[]] * fit.data.n_nodes]))
    like = dataclasses.replace(cast(Any, fit), data=no_events)
    seeds = np.random.default_rng(seed).integers(2**62, size=n_simulations)
    groups = np.array_split(seeds, min(n_simulations, 20))
    work = (joblib.delayed(_replicate)(statistic, process, windows, like, own) for own in groups)
    results: list[Any] = []
    for values in joblib.Parallel(n_jobs, return_as="generator")(work):
        results += values
        if progress:
            progress(len(results) / n_simulations)
    return np.array(results)


def _replicate(
    statistic: Callable[[Fitted], Any],
    process: SignedHawkes,
    windows: list[_Window],
    like: Fitted,
    seeds: Any,
) -> list[Any]:
    records = (like.data.with_events(_draw(process, windows, seed)) for seed in seeds)
    return [statistic(like.refit(data, n_threads=1, checked=False)) for data in records]


def _draw(process: SignedHawkes, windows: list[_Window], seed: int) -> EventData:
    """A record that has some event to predict."""
    rng = np.random.default_rng(seed)
    while True:
        runs, ends, n_drawn = [], [], 0
        for window in windows:
            sampler = process.evaluator.sampler(rng, window.start)
            if window.given:
                sampler.replay(window.given, window.start)
            nodes = unmerge(*sampler.run(window.end, window.max_jumps), process.n_nodes)
            runs.append(list(map(np.append, window.given, nodes)) if window.given else nodes)
            ends.append(sampler.now)
            n_drawn += sum(map(len, nodes))
        if n_drawn:
            return as_events(runs, ends, [window.start for window in windows])
