"""What the commands say about a fit, and the files that they write from it."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from tick_inhib import diagnostics
from tick_inhib.cli import console
from tick_inhib.core.auto.result import AutoFit
from tick_inhib.core.data.events import EventData
from tick_inhib.core.fitting.baseline_search import better_baseline
from tick_inhib.core.fitting.result import Fit, Fitted
from tick_inhib.core.util.typing import Document, Floats, Progress
from tick_inhib.core.util.warnings import TRY_AUTO
from tick_inhib.diagnostics import (
    GoodnessOfFit,
    Network,
    Summary,
    baselines,
    bootstrap,
    scoring,
    verdicts,
)
from tick_inhib.diagnostics.auto import intervals
from tick_inhib.diagnostics.auto import network as auto_network
from tick_inhib.diagnostics.auto import summary as auto_summary
from tick_inhib.diagnostics.edges import with_shared_drive
from tick_inhib.diagnostics.network import select_network
from tick_inhib.diagnostics.uncertainty import estimate_uncertainty
from tick_inhib.io import Events, matching

_MOST_STEPS_LISTED = 11
_STEP_DIGITS = 8  # of the time observed
F = TypeVar("F", bound=Fitted)
#: A fit's standard errors, its warnings, and what makes its summary from the test of fit.
Details = tuple[dict[str, Floats], list[Warning], Callable[[GoodnessOfFit], Summary]]


class Results(ABC, Generic[F]):
    def __init__(self, fit: F) -> None:
        self._fit = fit
        self._goodness: GoodnessOfFit | None = None
        self._network: Network | None = None
        self._figures: Document = {}
        self._sentences: list[str] = []

    @abstractmethod
    def select_network(self, fdr: float) -> None: ...

    @abstractmethod
    def _details(self, progress: Progress) -> Details: ...

    def _keep(self, network: Network) -> None:
        names, self._network = network.process.labels, network
        edges = [
            {**e._asdict(), "source": names[e.source], "target": names[e.target]}
            for e in network.edges
        ]
        self._figures |= {"fdr": network.fdr, "edges": edges}

    def test_interaction(self, n_simulations: int, seed: int) -> None:
        with console.progress("Testing for interaction") as update:
            test = bootstrap.interaction_test(self._fit, n_simulations, seed, progress=update)
        self._figures["interaction_test"] = dataclasses.asdict(test)
        self._sentences.append(verdicts.interaction(test))

    def score(self, held_out: EventData) -> None:
        """Judge the fit by events that it has not seen."""
        result = diagnostics.goodness_of_fit(self._fit.process, held_out)
        bits = scoring.bits_over_poisson(result.log_likelihood, held_out, self._fit.data)
        n_events = int(held_out.predicted.sum())
        self._figures["holdout"] = {
            "n_events": n_events,
            "log_likelihood": result.log_likelihood,
            "bits_per_event": bits,
            "goodness_of_fit": result.to_dict(),
        }
        sentence = (
            f"Held out: {bits:.3f} bits an event over Poisson, on the last {n_events:,} events"
        )
        if bits == -math.inf:
            sentence += (
                f", of which the model calls {len(result.impossible):,} impossible. {TRY_AUTO}"
            )
        else:
            sentence += f" (Kolmogorov-Smirnov distance {result.statistic:.3g})."
        self._sentences.append(sentence)

    def correct_goodness(self, n_simulations: int, seed: int) -> None:
        with console.progress("Testing the fit") as update:
            self._goodness = bootstrap.corrected_goodness_of_fit(
                self._fit, n_simulations, seed, progress=update
            )

    def place_steps(self, data: Events) -> None:
        """Tell where the baseline's steps lie on the file's clock."""
        steps = self._fit.process.step_times
        if steps and data.format.zero:
            self._figures[matching.TIME_ZERO] = data.format.zero
        if steps and len(steps) <= _MOST_STEPS_LISTED:
            decimals = _STEP_DIGITS - math.ceil(math.log10(self._fit.data.duration))
            listed = ", ".join(str(data.spell(round(time, decimals))) for time in steps)
            self._sentences.append(f"The baseline moves on to its next piece at {listed}.")

    def deliver(
        self, as_json: bool, save: str | None, plot: str | None, plot_network: str | None = None
    ) -> None:
        fit, process, data = self._fit, self._fit.process, self._fit.data
        with console.progress("Checking the fit") as update:
            goodness = self._goodness or diagnostics.goodness_of_fit(process, data, in_sample=True)
            errors, notes, summarise = self._details(update)
        for note in notes:
            console.warn(note)
        if save or as_json:
            figures: dict[str, Any] = {
                "log_likelihood": fit.log_likelihood,
                "n_events": data.n_events,
                "duration": data.duration,
                "aic": fit.aic,
                "bic": fit.bic,
                "standard_errors": {name: value.tolist() for name, value in errors.items()},
                "goodness_of_fit": goodness.to_dict(),
                **self._figures,
                "converged": fit.converged,
                "warnings": list(map(str, notes)),
            }
        if save:
            process.save(save, about=console.finite(figures))
            console.note(f"Wrote {save}")
        if as_json:
            console.print_json({**process.to_dict(), **figures})
        else:
            summary = summarise(goodness)
            closing = [
                line for line in summary.closing if not any(line in s for s in self._sentences)
            ]
            console.result(str(dataclasses.replace(summary, closing=closing + self._sentences)))
        if plot:
            console.save_figure(lambda module: module.plot_fit(process, data), plot)
        if plot_network:
            drawn = self._network or process
            console.save_figure(lambda module: module.plot_network(drawn), plot_network)


class PlainResults(Results[Fit]):
    """Of the paper's estimator. Once a network is selected, it is about the refit on that."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self._on_baseline: list[Warning] | None = None  # None until the baseline has been tested
        self._chosen: list[str] = []

    def choose_baseline(self, period: float | None) -> None:
        """Go on with steps or a cycle, if the events reject the constant baseline."""
        with console.progress("Choosing the baseline") as update:
            choice = better_baseline(self._fit, period, update)
        self._on_baseline = baselines.check_choice(choice) if choice else []
        if choice:
            self._chosen = [baselines.describe_choice(choice)]
            self._figures["baseline_choice"], self._fit = self._chosen[0], choice.fit

    def select_network(self, fdr: float) -> None:
        network, self._fit = select_network(self._fit, fdr)
        self._keep(network)
        self._sentences.append(
            f"Kept {network.mask.sum()} of {network.mask.size} edges at a false discovery rate of "
            f"{fdr:g}, and refitted. The intervals do not allow for that selection."
        )

    def _details(self, progress: Progress) -> Details:
        fit, spread = self._fit, estimate_uncertainty(self._fit, progress)
        found = baselines.check_baseline(fit) if self._on_baseline is None else self._on_baseline

        def summarise(goodness: GoodnessOfFit) -> Summary:
            summary = diagnostics.summarise(fit, goodness, spread, False, found)
            summary.opening[1:1] = self._chosen
            return summary

        return spread.errors, [*found, *with_shared_drive(fit, spread)], summarise


class AutoResults(Results[AutoFit]):
    """Of an automatic fit. It stays about the whole model, which predicts better than its edges."""

    def select_network(self, fdr: float) -> None:
        with console.progress("Testing edges") as update:
            self._selected, self._notes = auto_network.select_network(self._fit, fdr, update)
        self._keep(self._selected)
        drive = self._selected.shared_drive
        self._figures |= {"choices": auto_summary.choices(self._fit), "shared_drive": drive}

    def _details(self, progress: Progress) -> Details:
        fit = self._fit
        return (
            intervals.standard_errors(fit),
            fit.warnings + self._notes,
            lambda goodness: auto_summary.summarise(fit, self._selected, goodness, notes=False),
        )
