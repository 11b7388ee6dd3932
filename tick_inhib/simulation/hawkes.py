"""`SimuHawkes`: any of tick's kernels and baselines, and the model that they make."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tick.base import TimeFunction
from tick.hawkes import HawkesKernel0
from tick.hawkes.simulation.hawkes_kernels.hawkes_kernel import HawkesKernel

from tick_inhib.core.data import units
from tick_inhib.core.data.events import MAX_NODES
from tick_inhib.core.intensity import stability
from tick_inhib.core.kernels.table import Table
from tick_inhib.core.mixed.process import MixedHawkes
from tick_inhib.core.mixed.terms import Term, as_adjacency
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Document, Floats, Times
from tick_inhib.core.util.validation import as_floats, whole_number
from tick_inhib.simulation import baselines
from tick_inhib.simulation.run import Model, Run
from tick_inhib.simulation.tick_kernels import Part, is_number_zero, parts_of, warn_if_zero_in_tick

_EVENTS_FOR_MEAN = 1_000_000  # for an error of about a thousandth


class SimuHawkes(Run):
    r"""Simulates any mix of tick's kernels, each of which may excite or inhibit, exactly.

    .. math::
        \lambda_i(t) = \Big(\mu_i(t) + \sum_j \sum_{t^j_k < t} \phi_{ij}(t - t^j_k)\Big)^+

    where :math:`\mu` is `baseline` and :math:`\phi` is `kernels`. It is the whole sum that is
    clipped at zero. A power law ends at its support, as in tick.

    Parameters
    ----------
    kernels : array of shape (D, D), optional
        Entry ``[i, j]`` is the kernel from node j to node i: 0, or a `HawkesKernel0`,
        `HawkesKernelExp`, `HawkesKernelSumExp`, `HawkesKernelPowerLaw` or `HawkesKernelTimeFunc`.
        By default all are zero.
    baseline : list or array of length D, optional
        For each node a rate, the rates on equal pieces of `period_length`, or a
        `tick.base.TimeFunction`. By default all are zero.
    n_nodes : int, optional
        D, if neither of those is given.
    end_time : float, optional
        When to stop. Raise it and call `simulate` again to go on.
    period_length : float, optional
        The period of the baselines that are given as pieces.
    max_jumps : int, optional
        How many events to stop at, in all.
    seed : int, optional
        The seed of the random stream.
    verbose : bool, default True
        Whether to print a line before and after each run.
    force_simulation : bool, default False
        Run a process that may explode even though `max_jumps` does not bound it.

    Attributes
    ----------
    timestamps : list of arrays
        The times of each node so far.
    n_total_jumps : int
        The number of events so far.
    simulation_time : float
        How far the run has got.

    Raises
    ------
    ValueError
        If a kernel or a baseline is invalid, or the shapes do not agree.

    Examples
    --------
    >>> from tick_inhib import HawkesKernelPowerLaw, HawkesKernelTimeFunc
    >>> dead_time = HawkesKernelTimeFunc(t_values=np.array([0.0, 1.0]), y_values=np.full(2, -99.0))
    >>> kernels = [[dead_time, HawkesKernelPowerLaw(0.2, 0.5, 1.5)], [0, 0]]
    >>> simulator = SimuHawkes(kernels, [5.0, 1.0], end_time=1000, seed=0, verbose=False)
    >>> simulator.simulate()
    >>> float(np.diff(simulator.timestamps[0]).min().round(2))
    1.0
    """

    #: The model, and the parameters that it was made from.
    _built: tuple[list[Any], Model] | None = None

    def __init__(
        self,
        kernels: ArrayLike | None = None,
        baseline: ArrayLike | list[TimeFunction] | None = None,
        n_nodes: int | None = None,
        end_time: float | None = None,
        period_length: float | None = None,
        max_jumps: int | None = None,
        seed: int | None = None,
        verbose: bool = True,
        force_simulation: bool = False,
    ) -> None:
        self.check_parameters_coherence(kernels, baseline, n_nodes)
        given = None if kernels is None else np.array(kernels, dtype=object, ndmin=1)
        if n_nodes is None:
            n_nodes = len(baselines.entries_of(baseline) if given is None else given)
        if (size := whole_number(n_nodes, "n_nodes")) <= 0:
            raise ValueError(f"n_nodes must be positive but equals {size}")
        if size > MAX_NODES:
            raise ValueError(f"{size:,} nodes are above the limit of {MAX_NODES:,}")
        if given is not None and given.shape != (size, size):
            raise ValueError(f"kernels shape should be {(size, size)} instead of {given.shape}")
        self._kernel_0 = HawkesKernel0()
        self._table = np.full((size, size), self._kernel_0, dtype=object)
        for (i, j), kernel in np.ndenumerate(given) if given is not None else ():
            self.set_kernel(i, j, kernel)
        self._start(baseline, period_length, end_time, max_jumps, seed, verbose, force_simulation)

    def _start(self, baseline: Any, period_length: Any, *settings: Any) -> None:
        """The rest of a constructor, once the kernels are in place. `settings` are `Run`'s."""
        self.period_length = units.in_unit(period_length, "period_length")
        given = np.zeros(self.n_nodes) if baseline is None else baseline
        self.baseline = baselines.checked(given, self.n_nodes, self.period_length)
        Run.__init__(self, *settings)

    def check_parameters_coherence(
        self, kernels: ArrayLike | None, baseline: ArrayLike | None, n_nodes: int | None
    ) -> None:
        """Check that these arguments of the constructor settle the number of nodes.

        Parameters
        ----------
        kernels, baseline, n_nodes
            As the constructor takes them.

        Raises
        ------
        ValueError
            If they give no number of nodes, or give it twice.
        """
        # tick's tests hold these messages to its own words, and so may scripts.
        n_rows = None if kernels is None else len(np.array(kernels, dtype=object, ndmin=1))
        n_rates = None if baseline is None else len(baselines.entries_of(baseline))
        lengths = {n_rows, n_rates} - {None}
        if lengths and n_nodes is not None:
            raise ValueError(
                "n_nodes will be automatically calculated if baseline or kernels is set"
            )
        if not lengths and n_nodes is None:
            raise ValueError("n_nodes must be given if neither kernels, nor baseline are given")
        if len(lengths) > 1:
            raise ValueError(
                f"kernels and baseline have different length. kernels has length {n_rows}, "
                f"whereas baseline has length {n_rates}."
            )

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self._table)

    @property
    def kernels(self) -> NDArray[np.object_]:
        """The kernels as tick's objects, shape (D, D)."""
        return self._table

    @property
    def process(self) -> SignedHawkes:
        """The present parameters. They must be exponential kernels, and baselines in one array."""
        if not isinstance(model := self._model(), SignedHawkes):
            raise ValueError(
                "a SignedHawkes cannot hold a power law of tick's, a time function, or baselines "
                "with different pieces; use the tracked intensity and compensator"
            )
        return model

    def set_kernel(self, i: int, j: int, kernel: HawkesKernel | int) -> None:
        """Replace the kernel from node j to node i.

        Parameters
        ----------
        i : int
            The receiving node.
        j : int
            The source node.
        kernel : tick kernel or 0
            Any of tick's kernels.

        Raises
        ------
        ValueError
            If the kernel is invalid.
        """
        parts = parts_of(kernel, i, j)
        warn_if_zero_in_tick(kernel)
        self._store_kernel(i, j, kernel, parts)

    def _store_kernel(self, i: int, j: int, kernel: Any, parts: list[Part]) -> None:
        self._table[i, j] = self._kernel_0 if is_number_zero(kernel) else kernel

    def set_baseline(self, i: int, baseline: ArrayLike | TimeFunction) -> None:
        """Replace node i's baseline.

        Parameters
        ----------
        i : int
            The node.
        baseline : float, array or tick.base.TimeFunction
            One rate, one for each piece of the period, or a function of time.

        Raises
        ------
        ValueError
            If a rate is negative, or the pieces lack a period.
        """
        entries = baselines.entries_of(self.baseline)
        entries[i] = units.in_unit(baseline, "baseline", None, units.RATE)
        self.baseline = baselines.checked(entries, self.n_nodes, self.period_length)

    def get_baseline_values(self, i: int, t_values: Times) -> Floats:
        """Node i's baseline at the given times.

        Parameters
        ----------
        i : int
            The node.
        t_values : array
            The times, counted from 0.

        Returns
        -------
        array
            The baseline at each time.
        """
        times = as_floats(units.beside(t_values, "t", None), "t")
        return baselines.values(self._baselines()[i], self.period_length, times)

    def spectral_radius(self) -> float:
        """The spectral radius of the norms of the kernels' exciting parts.

        Returns
        -------
        float
            Below 1, the process is stable however strong its inhibition.
        """
        return self._model().spectral_radius()

    def mean_intensity(self) -> Floats:
        """Each node's long-run rate, once any baseline that is not cyclic has reached its end.

        It is exact without inhibition. With inhibition there is no formula, and it is measured on
        a seeded run of a million events.

        Returns
        -------
        array of shape (D,)
            Events per unit of time.

        Raises
        ------
        ValueError
            If the process is not stable.
        """
        model = self._model()
        stability.require_stable(model.spectral_radius(), None)
        tables = baselines.as_tables(self._baselines(), self.period_length)
        lasting = [table if table.cyclic else Table.constant(table.after) for table in tables]
        if not any(table.extremes[1] for table in lasting):
            return np.zeros(self.n_nodes)
        if isinstance(model, MixedHawkes):
            model = MixedHawkes(lasting, model.terms)
        if not self._inhibits(model):
            means = [table.long_run_mean for table in lasting]
            return np.linalg.solve(np.eye(self.n_nodes) - model.kernel_norms(), means).astype(float)
        events = model.simulate(max_jumps=_EVENTS_FOR_MEAN, seed=0)
        return np.array(list(map(len, events))) / max(t[-1] for t in events if len(t))

    def _baselines(self) -> NDArray[Any]:
        """`baseline` is a plain attribute, which may have been changed since it was checked."""
        return baselines.checked(self.baseline, self.n_nodes, self.period_length)

    def _kernel_key(self) -> list[Any]:
        """What changes whenever a kernel does. tick's objects are immutable."""
        return self._table.ravel().tolist()

    def _terms(self) -> list[Term]:
        pairs = np.ndenumerate(self._table)
        return [Term(i, j, *part) for (i, j), kernel in pairs for part in parts_of(kernel, i, j)]

    def _model(self) -> Model:
        entries = [
            entry if isinstance(entry, TimeFunction) else np.ravel(entry).tolist()
            for entry in baselines.entries_of(self.baseline)
        ]
        key = [self._kernel_key(), entries, self.period_length]
        if self._built is None or self._built[0] != key:
            self._built = key, self._build(self._baselines())
        return self._built[1]

    def _build(self, baseline: NDArray[Any]) -> Model:
        """A `SignedHawkes`, which has the tuned sampler, wherever one can hold the parameters."""
        terms, rates = self._terms(), baselines.as_rates(baseline)
        if rates is not None and (arrays := as_adjacency(terms, self.n_nodes)):
            return SignedHawkes(rates, *arrays, period_length=self.period_length)
        return MixedHawkes(baselines.as_tables(baseline, self.period_length), terms)

    def _to_stored(self) -> Document:
        return {name: value for name, value in super()._to_stored().items() if name != "_built"}
