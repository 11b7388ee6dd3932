"""The simulators of exponential kernels and of their sums."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tick.base import TimeFunction
from tick.hawkes import HawkesKernel0, HawkesKernelExp, HawkesKernelSumExp

from tick_inhib.core.data import units
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.exponential import Exponential, exponential_family
from tick_inhib.core.mixed.terms import Term
from tick_inhib.core.process import SignedHawkes
from tick_inhib.core.util.typing import Document, Floats
from tick_inhib.core.util.validation import as_floats
from tick_inhib.simulation import baselines
from tick_inhib.simulation.hawkes import SimuHawkes
from tick_inhib.simulation.run import Model
from tick_inhib.simulation.tick_kernels import Part, parts_of


class SimuSignedHawkes(SimuHawkes):
    """A `SimuHawkes` that keeps its kernels as an adjacency and decays."""

    def __init__(
        self,
        adjacency: ArrayLike,
        decays: ArrayLike,
        baseline: ArrayLike | list[TimeFunction] | None = None,
        end_time: float | None = None,
        period_length: float | None = None,
        max_jumps: int | None = None,
        seed: int | None = None,
        verbose: bool = True,
        force_simulation: bool = False,
    ) -> None:
        rates = as_floats(units.in_unit(decays, "decays", None, units.RATE), "decays", finite=False)
        self._adjacency = validation.check_adjacency(adjacency)
        self._check_shapes(rates)
        self._decays: Any = rates if rates.ndim else float(rates)
        self._valid_decays()
        self._kernels: tuple[list[Any], Any] | None = None
        #: The kernels from `set_kernel` that the adjacency cannot hold, by receiver and source.
        self._others: dict[tuple[int, int], Any] = {}
        self._start(baseline, period_length, end_time, max_jumps, seed, verbose, force_simulation)

    @abstractmethod
    def _check_shapes(self, decays: Any) -> None: ...

    @abstractmethod
    def _kernel(self, i: int, j: int, decays: Floats) -> Any:
        """The tick kernel from node j to node i, which is not zero and has these decays."""

    @abstractmethod
    def _take_exponentials(self, i: int, j: int, parts: list[Part]) -> bool:
        """Put a kernel's terms in the adjacency, if it can hold them."""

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
    def kernels(self) -> NDArray[np.object_]:
        """The kernels as tick's objects, shape (D, D)."""
        key = self._kernel_key()
        if self._kernels is None or self._kernels[0] != key:
            table = np.full((self.n_nodes, self.n_nodes), HawkesKernel0(), dtype=object)
            decays = self._weight_decays()
            for i, j in np.argwhere(self._adjacency.reshape(*table.shape, -1).any(axis=2)):
                table[i, j] = self._kernel(i, j, decays[i, j])
            for pair, kernel in self._others.items():
                table[pair] = kernel
            self._kernels = key, table
        return self._kernels[1]

    def _valid_decays(self) -> Floats:
        """As in tick, a decay may be anything where it has no weight."""
        family = exponential_family(self._adjacency)
        return validation.check_decays_in_use(self._decays, self._adjacency, family)

    def _weight_decays(self) -> Floats:
        family = exponential_family(self._adjacency)
        return family.decay_per_weight(self._valid_decays(), self.n_nodes)

    def _store_kernel(self, i: int, j: int, kernel: Any, parts: list[Part]) -> None:
        self._adjacency[i, j] = 0.0
        pair = i % self.n_nodes, j % self.n_nodes
        self._others.pop(pair, None)
        are_exponential = all(part.shape.is_exponential for part in parts)
        if parts and not (are_exponential and self._take_exponentials(i, j, parts)):
            self._others[pair] = kernel

    def _kernel_key(self) -> list[Any]:
        return [self._adjacency.tobytes(), np.asarray(self._decays).tobytes(), dict(self._others)]

    def _terms(self) -> list[Term]:
        used, shape = np.nonzero(self._adjacency), Exponential()
        columns = *used[:2], self._adjacency[used], self._weight_decays()[used]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        terms = [Term(i, j, weight, decay, shape) for i, j, weight, decay in rows]
        for (i, j), kernel in self._others.items():
            terms += [Term(i, j, *part) for part in parts_of(kernel, i, j)]
        return terms

    def _build(self, baseline: NDArray[Any]) -> Model:
        if self._others or (rates := baselines.as_rates(baseline)) is None:
            return super()._build(baseline)
        decays = self._valid_decays()
        return SignedHawkes(rates, self._adjacency, decays, period_length=self.period_length)

    def _to_stored(self) -> Document:
        return super()._to_stored() | {"_kernels": None}

    def _from_stored(self, attributes: Document) -> None:
        super()._from_stored({"_others": {}} | attributes)

    def adjust_spectral_radius(self, spectral_radius: float) -> None:
        """Scale the whole adjacency to a given spectral radius.

        Parameters
        ----------
        spectral_radius : float
            The value that `spectral_radius` is to return.

        Raises
        ------
        ValueError
            If it is negative, no kernel excites, or `set_kernel` has put in one of another family.
        """
        if self._others:
            raise ValueError(
                f"kernel {list(min(self._others))} is not in the adjacency, so it cannot be scaled"
            )
        present = self.spectral_radius()
        if present == 0 or not spectral_radius >= 0:
            raise ValueError(
                f"no scaling takes a spectral radius of {present} to {spectral_radius}"
            )
        self._adjacency = self._adjacency * spectral_radius / present


class SimuHawkesExpKernels(SimuSignedHawkes):
    """Simulates exponential kernels that may excite or inhibit, exactly.

    The intensity is the positive part of the whole sum, as in `SignedHawkes`.

    Parameters
    ----------
    adjacency : array of shape (D, D)
        Entry ``[i, j]`` is the signed norm of the kernel from node j to node i.
    decays : float or array
        One number, one per receiver (D,) or one per pair (D, D). One without a weight may be 0.
    baseline : list or array of length D, optional
        For each node a rate, the rates on equal pieces of `period_length`, or a
        `tick.base.TimeFunction`.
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

    def _kernel(self, i: int, j: int, decays: Floats) -> Any:
        return HawkesKernelExp(self._adjacency[i, j], decays)

    def _take_exponentials(self, i: int, j: int, parts: list[Part]) -> bool:
        if len(parts) > 1:
            return False
        table = Exponential().decay_per_weight(np.asarray(self._decays), self.n_nodes)
        if table[i, j] != parts[0].decay:
            self._decays = table.copy()
            self._decays[i, j] = parts[0].decay
        self._adjacency[i, j] = parts[0].weight
        return True


class SimuHawkesSumExpKernels(SimuSignedHawkes):
    """Simulates kernels that are signed sums of exponentials, exactly.

    Parameters
    ----------
    adjacency : array of shape (D, D, U)
        Entry ``[i, j, u]`` is the signed norm of term u of the kernel from node j to node i.
    decays : array of shape (U,)
        The decay of each term, shared by all kernels.
    baseline : list or array of length D, optional
        For each node a rate, the rates on equal pieces of `period_length`, or a
        `tick.base.TimeFunction`.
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

    def _kernel(self, i: int, j: int, decays: Floats) -> Any:
        return HawkesKernelSumExp(self._adjacency[i, j].copy(), decays.copy())

    def _take_exponentials(self, i: int, j: int, parts: list[Part]) -> bool:
        decays = self._decays.tolist()
        if any(part.decay not in decays for part in parts):
            return False
        for part in parts:
            self._adjacency[i, j, decays.index(part.decay)] = part.weight
        return True
