"""The simulators, under tick's names."""

import numbers
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tick.hawkes import HawkesKernel0, HawkesKernelExp, HawkesKernelSumExp

from tick_inhib.core.data import units
from tick_inhib.core.intensity import stability
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.exponential import Exponential, exponential_family
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Document, Floats, Times
from tick_inhib.simulation.run import Run

_EVENTS_FOR_MEAN = 1_000_000  # a second or less, for an error of about a thousandth


class SimuSignedHawkes(Run):
    """The parameters of a simulator, which can be changed between runs as in tick."""

    def __init__(
        self,
        adjacency: ArrayLike,
        decays: ArrayLike,
        baseline: ArrayLike | None = None,
        end_time: float | None = None,
        period_length: float | None = None,
        max_jumps: int | None = None,
        seed: int | None = None,
        verbose: bool = True,
        force_simulation: bool = False,
    ) -> None:
        decays = units.in_unit(decays, "decays", None, units.RATE)
        baseline = units.in_unit(baseline, "baseline", None, units.RATE)
        period_length = units.in_unit(period_length, "period_length")
        self._adjacency = validation.check_adjacency(adjacency)
        self._check_shapes(decays)
        rates = validation.check_decays(decays, exponential_family(self._adjacency), self.n_nodes)
        self._decays: Any = rates if rates.ndim else float(rates)
        given = np.zeros(self.n_nodes) if baseline is None else baseline
        self.baseline = validation.check_baseline(given, self.n_nodes, period_length)
        self.period_length = period_length
        self._kernels: tuple[SignedHawkes, Any] | None = None
        super().__init__(end_time, max_jumps, seed, verbose, force_simulation)

    @abstractmethod
    def _check_shapes(self, decays: Any) -> None: ...

    @abstractmethod
    def _kernel(self, i: int, j: int) -> Any:
        """The tick kernel from node j to node i, which is not zero."""

    @abstractmethod
    def _take_kernel(self, i: int, j: int, kernel: Any) -> None:
        """Set the parameters from a tick kernel that is not zero."""

    @property
    def adjacency(self) -> Floats:
        """The signed weights: entry ``[i, j]`` is the effect of node j on node i."""
        return self._adjacency

    @property
    def decays(self) -> float | Floats:
        """The decays, as given or as `set_kernel` has changed them."""
        return self._decays

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self._adjacency)

    @property
    def process(self) -> SignedHawkes:
        """The present parameters."""
        return SignedHawkes(
            self.baseline, self.adjacency, self.decays, period_length=self.period_length
        )

    @property
    def kernels(self) -> NDArray[np.object_]:
        """The kernels as tick's objects, shape (D, D)."""
        process = self.process
        if self._kernels is None or self._kernels[0] != process:
            table = np.full((self.n_nodes, self.n_nodes), HawkesKernel0(), dtype=object)
            for i, j in np.argwhere(self._adjacency.reshape(*table.shape, -1).any(axis=2)):
                table[i, j] = self._kernel(i, j)
            self._kernels = process, table
        return self._kernels[1]

    def _to_stored(self) -> Document:
        return vars(self) | {"_kernels": None}

    def set_kernel(
        self, i: int, j: int, kernel: HawkesKernel0 | HawkesKernelExp | HawkesKernelSumExp | int
    ) -> None:
        """Replace the kernel from node j to node i.

        Parameters
        ----------
        i : int
            The receiving node.
        j : int
            The source node.
        kernel : tick kernel or 0
            A `HawkesKernelExp`, or for a sum a `HawkesKernelSumExp` with the simulator's decays.

        Raises
        ------
        ValueError
            If the kernel is of another family.
        """
        if kernel == 0 or (hasattr(kernel, "is_zero") and kernel.is_zero()):
            self._adjacency[i, j] = 0.0
        else:
            self._take_kernel(i, j, kernel)

    def set_baseline(self, i: int, baseline: ArrayLike) -> None:
        """Replace node i's baseline.

        Parameters
        ----------
        i : int
            The node.
        baseline : float or array
            One rate, or one for each piece of the period.

        Raises
        ------
        ValueError
            If a rate is negative, or the pieces lack a period or differ in number between nodes.
        """
        baseline = units.in_unit(baseline, "baseline", None, units.RATE)
        pieces = 1 if isinstance(baseline, numbers.Real) else np.size(baseline)
        values = np.reshape(self.baseline, (self.n_nodes, -1)).astype(object)
        if values.shape[1] == 1:
            values = np.repeat(values, pieces, axis=1)
        values[i] = baseline
        self.baseline = validation.check_baseline(values, self.n_nodes, self.period_length)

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
        return self.process.baseline_values(i, t_values)

    def spectral_radius(self) -> float:
        """The spectral radius of the norms of the kernels' exciting parts.

        Returns
        -------
        float
            Below 1, the process is stable however strong its inhibition.
        """
        return self.process.spectral_radius()

    def adjust_spectral_radius(self, spectral_radius: float) -> None:
        """Scale the whole adjacency to a given spectral radius.

        Parameters
        ----------
        spectral_radius : float
            The value that `spectral_radius` is to return.

        Raises
        ------
        ValueError
            If it is negative, or no kernel excites.
        """
        present = self.spectral_radius()
        if present == 0 or not spectral_radius >= 0:
            raise ValueError(
                f"no scaling takes a spectral radius of {present} to {spectral_radius}"
            )
        self._adjacency = self._adjacency * spectral_radius / present

    def mean_intensity(self) -> Floats:
        """Each node's long-run rate.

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
        process = self.process
        stability.require_stable(process.spectral_radius(), None)
        if process.adjacency.min() >= 0 or not process.baseline.any():
            baseline = process.parameters.piece_rates.mean(axis=1)
            return np.linalg.solve(np.eye(self.n_nodes) - process.kernel_norms(), baseline)
        events = process.simulate(max_jumps=_EVENTS_FOR_MEAN, seed=0)
        return np.array(list(map(len, events))) / max(t[-1] for t in events if len(t))


class SimuHawkesExpKernels(SimuSignedHawkes):
    """Simulates exponential kernels that may excite or inhibit, exactly.

    The intensity is the positive part of the whole sum, as in `SignedHawkes`.

    Parameters
    ----------
    adjacency : array of shape (D, D)
        Entry ``[i, j]`` is the signed norm of the kernel from node j to node i.
    decays : float or array
        One number, one per receiver (D,) or one per pair (D, D).
    baseline : array of shape (D,) or (D, P), optional
        With P columns it is periodic and piecewise constant.
    end_time : float, optional
        When to stop. Raise it and call `simulate` again to go on.
    period_length : float, optional
        The period of a periodic baseline.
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
    process : SignedHawkes
        The present parameters.

    Raises
    ------
    ValueError
        If a parameter is invalid, or the shapes do not agree.

    Examples
    --------
    >>> simulator = SimuHawkesExpKernels([[-1.0]], 3.0, [2.0], max_jumps=3, seed=1, verbose=False)
    >>> simulator.simulate()
    >>> simulator.n_total_jumps
    3
    """

    def _check_shapes(self, decays: Any) -> None:
        if self._adjacency.ndim != 2:
            raise ValueError(f"adjacency must have shape (D, D), got {self._adjacency.shape}")

    def _kernel(self, i: int, j: int) -> Any:
        return HawkesKernelExp(self._adjacency[i, j], self._decay_table()[i, j])

    def _take_kernel(self, i: int, j: int, kernel: Any) -> None:
        if not isinstance(kernel, HawkesKernelExp):
            raise ValueError(f"{self.name} takes HawkesKernelExp, not {type(kernel).__name__}")
        table = self._decay_table().copy()
        if table[i, j] != kernel.decay:
            table[i, j] = validation.check_decays(kernel.decay)
            self._decays = table
        self._adjacency[i, j] = kernel.intensity

    def _decay_table(self) -> Floats:
        return Exponential().decay_per_weight(np.asarray(self._decays), self.n_nodes)


class SimuHawkesSumExpKernels(SimuSignedHawkes):
    """Simulates kernels that are signed sums of exponentials, exactly.

    Parameters
    ----------
    adjacency : array of shape (D, D, U)
        Entry ``[i, j, u]`` is the signed norm of term u of the kernel from node j to node i.
    decays : array of shape (U,)
        The decay of each term, shared by all kernels.
    baseline : array of shape (D,) or (D, P), optional
        With P columns it is periodic and piecewise constant.
    end_time : float, optional
        When to stop. Raise it and call `simulate` again to go on.
    period_length : float, optional
        The period of a periodic baseline.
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
    process : SignedHawkes
        The present parameters.

    Raises
    ------
    ValueError
        If a parameter is invalid, or the shapes do not agree.
    """

    @property
    def n_decays(self) -> int:
        """The number of terms in each kernel."""
        return len(self._decays)

    def _check_shapes(self, decays: Any) -> None:
        expected = (self.n_nodes, self.n_nodes, int(np.size(decays)))
        if self._adjacency.shape != expected:
            raise ValueError(
                f"adjacency matrix shape should be {expected} "
                f"but its shape is {self._adjacency.shape}"
            )

    def _kernel(self, i: int, j: int) -> Any:
        return HawkesKernelSumExp(self._adjacency[i, j].copy(), self._decays.copy())

    def _take_kernel(self, i: int, j: int, kernel: Any) -> None:
        if not np.array_equal(getattr(kernel, "decays", None), self._decays):  # type: ignore[arg-type]
            raise ValueError(f"{self.name} takes a HawkesKernelSumExp with its own decays")
        self._adjacency[i, j] = kernel.intensities
