"""`AutoHawkes`: one call, with nothing to tune."""

import contextlib
import copy
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from tick_inhib import diagnostics
from tick_inhib.core.auto.fitter import fit_auto
from tick_inhib.core.auto.result import AutoFit
from tick_inhib.core.data import units
from tick_inhib.core.data.events import EventData
from tick_inhib.core.kernels.steps import Steps
from tick_inhib.core.util.progress import progress_if
from tick_inhib.core.util.typing import Document, EventsLike, Floats, Progress, Times
from tick_inhib.core.util.validation import whole_number
from tick_inhib.core.util.warnings import emit
from tick_inhib.diagnostics import scoring
from tick_inhib.diagnostics.auto import intervals, summary
from tick_inhib.diagnostics.auto.network import select_network
from tick_inhib.learning.base import BaseLearner

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AutoHawkes(BaseLearner[AutoFit]):
    r"""A signed Hawkes model for real recordings, which chooses its own form from the events.

    The intensity of node :math:`i` is

    .. math::
        \lambda_i(t) = f_i + s_i \log(1 + e^{u_i(t) / s_i}), \quad
        u_i(t) = \mu_i(t) + \sum_j \sum_{t^j_n < t} \sum_k a_{ijk} \beta_k e^{-\beta_k (t - t^j_n)}

    where :math:`\mu` is `baseline`, :math:`a` is `adjacency`, :math:`\beta` is `decays`, and
    :math:`s` and :math:`f` are the softness and the floor of `process`.

    The decays span the time scales that the events can show. Each kernel is shrunk by a prior that
    is learned from all of them, so that one without support is zero. The baseline is stepwise or
    periodic if that explains the events better than excitation does. No result depends on the unit
    of time, except that a period close to an hour, a day or a week is taken to be one.

    Parameters
    ----------
    n_threads : int, default 1
        How many nodes are fitted at once; 0 or less for every core.
    verbose : bool, optional
        Whether a long fit shows its progress on standard error. By default it does on a terminal.
    step_times : array, optional
        The times at which the baseline is known to move to a new rate, such as a stimulus's onset
        and end. The baseline then has these steps, in place of any that the fit would choose.
    n_steps : int, optional
        In their place, the number of equal pieces of the observed span that each have a rate.

    Attributes
    ----------
    process : SignedHawkes
        The fitted model, with a softness and a floor.
    baseline : array of shape (D,) or (D, P)
    adjacency : array of shape (D, D, U)
        Single terms have large weights of opposite signs, and mean little. Read whole kernels, by
        `get_kernel_values`, `get_kernel_norms` or `network`.
    decays : array of shape (U,)
    choices : dict
        What the fit chose.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> truth = SignedHawkes([1.0, 1.0], [[0.0, 0.0], [0.5, 0.0]], 10.0)
    >>> events = truth.simulate(2000, seed=0)
    >>> learner = AutoHawkes().fit(events)
    >>> (edge,) = learner.network(fdr=0.05).edges
    >>> edge.source, edge.target, edge.sign, round(edge.size, 1), round(edge.time_scale, 1)
    (0, 1, 1, 0.5, 0.1)
    """

    def __init__(
        self,
        n_threads: int = 1,
        verbose: bool | None = None,
        *,
        step_times: ArrayLike | None = None,
        n_steps: int | None = None,
    ) -> None:
        whole_number(n_threads, "n_threads")
        Steps.asked(step_times, n_steps)
        self._options = {"n_threads": n_threads, "verbose": verbose}
        self._options |= {"step_times": copy.deepcopy(step_times), "n_steps": n_steps}
        self._names, self._fit = list(self._options), None

    def fit(
        self,
        events: EventsLike,
        end_times: Times | None = None,
        start_times: Times | None = None,
        *,
        condition_on_first: bool = False,
    ) -> Self:
        """Choose the model's form, and fit it to `events`.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations
            The times of each node. One bare sequence is one node.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When it began; by default at 0, or at a first event that is far from 0.
        condition_on_first : bool, default False
            For sequences that were recorded because of their first event. Observation then starts
            at that event, which acts on later ones but is not itself predicted.

        Returns
        -------
        self
            The fitted learner. A warning says what may make the fit misleading.

        Raises
        ------
        ValueError
            If the events are invalid or empty.
        MemoryError
            If the fit would need more memory than is available.
        """
        emit(self._fit_quietly(events, end_times, start_times, condition_on_first)[1])
        return self

    def _fit_to(self, events: EventsLike, data: EventData, start: Any) -> AutoFit:
        step_times = units.beside(self._options["step_times"], "step_times", data.time_unit)
        steps = Steps.asked(step_times, self._options["n_steps"])
        with self._progress("Fitting") as update:
            result = fit_auto(
                data, self._options["n_threads"], update, steps.on(data) if steps else None
            )
        self._fit = replace(result, data=data.copy())
        return self._fit

    def _progress(self, label: str) -> contextlib.AbstractContextManager[Progress]:
        verbose = self._options["verbose"]
        shown = bool(sys.stderr and sys.stderr.isatty()) if verbose is None else verbose
        return progress_if(shown, label)

    @property
    def decays(self) -> Floats:
        """The decays that were chosen, ascending."""
        return self._result("decays").process.decays.copy()

    @property
    def choices(self) -> Document:
        """What the fit chose, as JSON values.

        They are "time_scales"; each node's "softness" and the "floor", both in mean rates; the form
        of the "baseline"; "n_sources", that each node was fitted on; "n_kernels", that shrinkage
        kept; "n_following_all", the nodes with a kernel for all others as a whole; and the
        effective "n_parameters".
        """
        return summary.choices(self._result())

    def standard_errors(self) -> dict[str, Floats]:
        """The standard errors of the baseline, of each weight, and of each whole kernel's norm.

        Returns
        -------
        dict of arrays
            Under "baseline", "adjacency" and "kernel_norms", each in the shape of what it names.
            An error is infinite for a node without events.

        Raises
        ------
        ValueError
            If the learner is not fitted.
        """
        return intervals.standard_errors(self._result())

    def conf_int(self, level: float = 0.95) -> dict[str, Floats]:
        """Intervals for the baseline, each weight and each whole kernel's norm, given the link.

        A kernel's interval takes its shape from the learned prior and its size from the events
        alone, so it stays wide for a kernel that was shrunk to zero for want of events.

        Parameters
        ----------
        level : float, default 0.95
            The probability of each interval.

        Returns
        -------
        dict of arrays
            Under the names of `standard_errors`, with a last axis for the lower and upper ends.

        Raises
        ------
        ValueError
            If the learner is not fitted, or `level` is not between 0 and 1.
        """
        return intervals.intervals(self._result(), level)

    def network(self, fdr: float = 0.05) -> diagnostics.AutoNetwork:
        """Select edges at a false discovery rate, and refit on them. The learner stays as it is.

        Each kernel is tested given all other nodes. If the nodes share a drive, such as a stimulus
        or a brain state, an edge must also show on one side of the cross-correlogram in a way that
        the drive cannot. Drive that is as fast as the edges and reaches one node first still looks
        like an edge.

        Parameters
        ----------
        fdr : float, default 0.05
            The false discovery rate: the expected share of selected edges that are false.

        Returns
        -------
        AutoNetwork
            The selected edges, each with its sign, size and time scale.

        Raises
        ------
        ValueError
            If the learner is not fitted, or `fdr` is not between 0 and 1.
        """
        with self._progress("Testing edges") as update:
            network, warnings = select_network(self._result(), fdr, update)
        emit(warnings)
        return network

    def score(
        self,
        events: EventsLike | None = None,
        end_times: Times | None = None,
        *,
        start_times: Times | None = None,
        since: Times | None = None,
    ) -> float:
        """The log-likelihood on tick's scale, ``(log-likelihood + D * T) / n_events``.

        Parameters
        ----------
        events : list of arrays, or a list of such realizations, optional
            The times of each node; by default the events that were fitted.
        end_times : float or array, optional
            When the observation of each realization ended; by default at its last event.
        start_times : float or array, optional
            When each realization began; by default at 0, or at a first event that is far from 0.
        since : float or array, optional
            Only the events and the time after this count, given all that came before.

        Returns
        -------
        float
            The score; higher is better.

        Raises
        ------
        ValueError
            If the learner is not fitted, or the events are invalid or empty.
        """
        return scoring.score(self.process, self._data(events, end_times, start_times, since))

    def summary(self) -> diagnostics.Summary:
        """What was chosen, the edges at a false discovery rate of 5%, and the test of fit.

        Returns
        -------
        Summary
            It prints in a terminal and renders in a notebook.

        Raises
        ------
        ValueError
            If the learner is not fitted.
        """
        return summary.summarise(self._result(), self.network())

    def plot_estimated_intensity(
        self,
        events: EventsLike,
        plot_nodes: Sequence[int] | None = None,
        t_min: float | None = None,
        t_max: float | None = None,
    ) -> "Figure":
        """Draw the fitted intensity over one realization, as `plot` does.

        Parameters
        ----------
        events : list of arrays
            The times of each node.
        plot_nodes : list of int, optional
            The nodes to draw; by default the three busiest.
        t_min : float, optional
            The first time to draw.
        t_max : float, optional
            The last time to draw.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Raises
        ------
        ValueError
            If the learner is not fitted, or the events are invalid or empty.
        """
        return self.plot(events, plot_nodes=plot_nodes, t_min=t_min, t_max=t_max)

    def _draw_residuals(self, result: diagnostics.GoodnessOfFit, **options: Any) -> "Figure":
        from tick_inhib.plot.quantiles import plot_quantiles

        return plot_quantiles(result, self.process.labels, **options)

    def _from_stored(self, attributes: Document) -> None:
        stored = attributes["_fit"]
        vars(self).update(attributes, _fit=stored and AutoFit.from_dict(stored, fit_auto))
        self._add_later_arguments()
        if self._fit and Steps.asked(self._options["step_times"], self._options["n_steps"]):
            self._fit = replace(self._fit, steps=self.process.parameters.baseline)
