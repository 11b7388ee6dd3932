"""Many independent runs of one simulator."""

import copy
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np
from tick.hawkes import SimuHawkes

from tick_inhib.core.util.validation import whole_number
from tick_inhib.simulation.run import Run
from tick_inhib.simulation.timed import Timed


class _FromEach:
    """An attribute that lists the same attribute of every run."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, multi: "SimuHawkesMulti | None", owner: type | None = None) -> Any:
        if multi is None:
            return self
        values = [getattr(run, self._name) for run in _runs(multi)]
        return [value() if callable(value) else value for value in values]

    def __set__(self, multi: "SimuHawkesMulti", values: Any) -> None:
        if self._name not in ("end_time", "max_jumps"):
            raise AttributeError(f"{self._name} is readonly in {multi.name}")
        if len(values) != multi.n_simulations:
            raise ValueError(f"{self._name} must have length {multi.n_simulations}")
        for simulation, value in zip(_runs(multi), values, strict=True):
            setattr(simulation, self._name, value)


class SimuHawkesMulti(Timed):
    """Runs copies of a simulator, each with its own random stream.

    The runs go through joblib, so `joblib.parallel_config` can send them to a cluster. The results
    do not depend on where they run.

    Parameters
    ----------
    hawkes_simu : simulator
        One of this package's, or one of tick's. Its seed gives those of the runs.
    n_simulations : int
        How many runs there are.
    n_threads : int, default 1
        How many run at once; 0 or less takes every core.

    Attributes
    ----------
    timestamps, n_total_jumps, n_nodes, simulation_time, spectral_radius, mean_intensity : lists
        Those of each run.
    end_time, max_jumps : lists
        The limits of each run, which can be set.

    Raises
    ------
    ValueError
        If `n_simulations` is not a positive whole number.

    Examples
    --------
    >>> from tick_inhib import SimuHawkesExpKernels
    >>> one = SimuHawkesExpKernels([[-1.0]], 3.0, [2.0], max_jumps=50, seed=1, verbose=False)
    >>> multi = SimuHawkesMulti(one, n_simulations=3)
    >>> multi.simulate()
    >>> multi.n_total_jumps
    [50, 50, 50]
    """

    timestamps, n_total_jumps, n_nodes = _FromEach(), _FromEach(), _FromEach()
    simulation_time, end_time, max_jumps = _FromEach(), _FromEach(), _FromEach()
    spectral_radius, mean_intensity = _FromEach(), _FromEach()

    def __init__(
        self, hawkes_simu: Run | SimuHawkes, n_simulations: int, n_threads: int = 1
    ) -> None:
        if n_simulations <= 0:
            raise ValueError("n_simulations must be greater or equal to 1")
        n_simulations = whole_number(n_simulations, "n_simulations")
        n_threads = whole_number(n_threads, "n_threads")
        self.hawkes_simu, self.n_simulations = hawkes_simu, n_simulations
        self.n_threads = n_threads if n_threads > 0 else joblib.cpu_count()
        self.verbose = hawkes_simu.verbose
        self._simulations = [copy.deepcopy(hawkes_simu) for _ in range(n_simulations)]
        self._seed_runs(hawkes_simu.seed)

    @property
    def seed(self) -> int | None:
        """The seed from which those of the runs are derived."""
        return self.hawkes_simu.seed

    @seed.setter
    def seed(self, value: int | None) -> None:
        self.reseed_simulations(value)

    def reseed_simulations(self, seed: int | None) -> None:
        """Give every run a new seed.

        Parameters
        ----------
        seed : int or None
            The seed from which theirs are derived. None or -1 leaves them unseeded.
        """
        self.hawkes_simu.seed = seed
        self._seed_runs(seed)

    def get_single_simulation(self, i: int) -> Run | SimuHawkes:
        """The simulator of one run.

        Parameters
        ----------
        i : int
            The run, counted from 0.

        Returns
        -------
        simulator
            A copy of `hawkes_simu`, with that run's events.
        """
        return self._simulations[i]

    def _seed_runs(self, seed: int | None) -> None:
        rng = np.random.default_rng(None if seed is None or seed < 0 else seed)
        seeds = rng.choice(2**31 - 1, self.n_simulations, replace=False).tolist()
        for simulation, own in zip(self._simulations, seeds, strict=True):
            simulation.seed = own

    def _simulate(self) -> None:
        # Our sampler releases the GIL; tick's does not.
        ours = isinstance(self.hawkes_simu, Timed)
        parallel = joblib.Parallel(self.n_threads, prefer="threads" if ours else "processes")
        self._simulations = parallel(map(joblib.delayed(_simulated), self._simulations))


def _runs(multi: SimuHawkesMulti) -> Iterator[Any]:
    return map(multi.get_single_simulation, range(multi.n_simulations))


def _simulated(simulation: Any) -> Any:
    simulation.simulate()
    return simulation
