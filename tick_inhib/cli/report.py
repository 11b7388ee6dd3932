"""What the commands say about a fit, and the files that they write from it."""

import dataclasses
from typing import Any

from tick_inhib import diagnostics
from tick_inhib.cli import console
from tick_inhib.core.fitting import Fit
from tick_inhib.diagnostics import bootstrap, verdicts
from tick_inhib.diagnostics.edges import with_shared_drive
from tick_inhib.diagnostics.network import select_network
from tick_inhib.diagnostics.uncertainty import estimate_uncertainty


class Report:
    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._goodness: diagnostics.GoodnessOfFit | None = None
        self._figures: dict[str, Any] = {}
        self._sentences: list[str] = []

    def test_interaction(self, n_simulations: int, seed: int) -> None:
        with console.progress("Testing for interaction") as update:
            test = bootstrap.interaction_test(self._fit, n_simulations, seed, progress=update)
        self._figures["interaction_test"] = dataclasses.asdict(test)
        self._sentences.append(verdicts.interaction(test))

    def select_network(self, fdr: float) -> None:
        network, self._fit = select_network(self._fit, fdr)
        names = network.process.labels
        edges = [
            {**e._asdict(), "source": names[e.source], "target": names[e.target]}
            for e in network.edges
        ]
        self._figures |= {"fdr": fdr, "edges": edges}
        self._sentences.append(
            f"Kept {len(edges)} of {network.mask.size} edges at a false discovery rate of {fdr:g}, "
            "and refitted. The intervals do not allow for that selection."
        )

    def correct_goodness(self, n_simulations: int, seed: int) -> None:
        with console.progress("Testing the fit") as update:
            self._goodness = bootstrap.corrected_goodness_of_fit(
                self._fit, n_simulations, seed, progress=update
            )

    def deliver(
        self, as_json: bool, save: str | None, plot: str | None, plot_network: str | None = None
    ) -> None:
        fit, process, data = self._fit, self._fit.process, self._fit.data
        with console.progress("Checking the fit") as update:
            goodness = self._goodness or diagnostics.goodness_of_fit(process, data, in_sample=True)
            uncertainty = estimate_uncertainty(fit, update)
        notes = with_shared_drive(fit, uncertainty)
        for note in notes:
            console.warn(note)
        figures = {
            "log_likelihood": fit.log_likelihood,
            "n_events": data.n_events,
            "duration": data.duration,
            "aic": fit.aic,
            "bic": fit.bic,
            "standard_errors": {name: value.tolist() for name, value in uncertainty.errors.items()},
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
            summary = diagnostics.summarise(fit, goodness, uncertainty, notes=False)
            console.result(
                str(dataclasses.replace(summary, closing=summary.closing + self._sentences))
            )
        if plot:
            console.save_figure(lambda module: module.plot_fit(process, data), plot)
        if plot_network:
            console.save_figure(lambda module: module.plot_network(process), plot_network)
