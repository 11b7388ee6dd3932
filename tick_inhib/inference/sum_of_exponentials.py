"""The learner for signed sums of exponentials."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tick.hawkes import ModelHawkesSumExpKernLeastSq

from tick_inhib.core.fitting.settings import Settings
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.kernels.exponential import SumOfExponentials
from tick_inhib.core.util.typing import Floats
from tick_inhib.inference.learner import Learner
from tick_inhib.inference.options import arguments
from tick_inhib.model import ModelHawkesSumExpKernLogLik


class HawkesSumExpKern(Learner):
    r"""Learns kernels that are signed sums of exponentials, such as refractory and then bursty.

    .. math::
        \lambda_i(t) = \Big(\mu_i(t) + \sum_j \sum_{t^j_k < t} \sum_u
            a_{iju} \beta_u e^{-\beta_u (t - t^j_k)}\Big)^+

    where :math:`\mu` is `baseline`, :math:`a` is `adjacency` and :math:`\beta` is `decays`.
    By default it maximises the exact likelihood by Newton's method, without a penalty.

    Parameters
    ----------
    decays : array of shape (U,), optional
        By default their values are estimated, and their number is chosen by BIC, up to five.
    n_decays : int, optional
        Their number, if only the values are to be estimated.
    n_baselines : int, default 1
        The pieces of equal length on which a periodic baseline is constant.
    period_length : float, optional
        Its period, counted from time 0.
    step_times : array, optional
        The times at which the baseline moves to a new rate, such as a stimulus's onset and end.
        They are on the events' own clock, and the same for all realizations.
    n_steps : int, optional
        In their place, the number of equal pieces of the observed span that each have a rate. So a
        trend is not read as excitation. After the last step, its rate holds for ever.
    mask : boolean array of shape (D, D) or (D, D, U), optional
        Entries that are False are fixed at zero.
    penalty : {"none", "l1", "l2", "elasticnet"}, optional
        By default none, or "l2" if `C` is given. As in tick it is added to the loss per event.
    C : float, optional
        One over the penalty's strength; 1000 if only `penalty` is given.
    elastic_net_ratio : float, default 0.95
        The lasso's share of "elasticnet".
    gofit : {"likelihood", "approx-likelihood", "least-squares"}, default "likelihood"
        The last two ignore the clipping at zero, and so are approximations.
    positive : bool, default False
        Keep the adjacency non-negative, as tick does.
    solver : {"newton", "gd", "agd", "bfgs", "sgd", "svrg"}, default "newton"
        Newton's method, or one of tick's first-order solvers.
    step : float, optional
        The first step of "gd", "agd", "sgd" and "svrg".
    tol : float, default 1e-5
        For "newton", in log-likelihood, and 1e-3 at the least for a maximum on kinks, as sparse
        nodes have. For the others, tick's relative change of the objective.
    max_iter : int, default 100
        The most iterations; for "newton", for each node and set of decays.
    random_state : int, optional
        The seed of "sgd" and "svrg".
    verbose : bool, default False
        Whether to show a long fit's progress on standard error, and print the solver's history.
    print_every, record_every : int, default 10
        Iterations between printed lines, and between entries of the solver's history.
    n_threads : int, default 1
        Threads over which the nodes are spread; 0 or less takes every core.

    Attributes
    ----------
    baseline : array of shape (D,) or (D, P)
        Each node's fitted baseline.
    adjacency : array of shape (D, D, U)
        The fitted weights: entry ``[i, j, u]`` is the signed norm of term u from node j to node i.
    decays : array of shape (U,)
        As given, or as estimated.
    process : SignedHawkes
        All the fitted parameters.
    converged : bool
        Whether the solver reached the optimum.
    aic, bic : float
        Information criteria; lower is better.

    Raises
    ------
    ValueError
        If an argument is invalid, or does not go with another.

    Examples
    --------
    >>> from tick_inhib import SignedHawkes
    >>> truth = SignedHawkes([1.0], [[[0.6, -0.5]]], [2.0, 20.0])
    >>> learner = HawkesSumExpKern().fit(truth.simulate(max_jumps=20_000, seed=0))
    >>> learner.n_decays, learner.adjacency.round(1)
    (2, array([[[ 0.6, -0.5]]]))
    """

    def __init__(
        self,
        decays: ArrayLike | None = None,
        penalty: str | None = None,
        C: float | str | None = "auto",
        n_baselines: int = 1,
        period_length: float | None = None,
        solver: str = "newton",
        step: float | None = None,
        tol: float = 1e-5,
        max_iter: int = 100,
        verbose: bool = False,
        print_every: int = 10,
        record_every: int = 10,
        elastic_net_ratio: float = 0.95,
        random_state: int | None = None,
        *,
        n_decays: int | None = None,
        gofit: str = "likelihood",
        positive: bool = False,
        mask: ArrayLike | None = None,
        n_threads: int = 1,
        step_times: ArrayLike | None = None,
        n_steps: int | None = None,
    ) -> None:
        super().__init__(**arguments(locals()))
        validation.check_terms(decays, n_decays)

    @property
    def n_decays(self) -> int | None:
        """The number of terms in each kernel; None while it is yet to be chosen."""
        return self._options["n_decays"] if self.decays is None else len(self.decays)

    def _shape(self) -> dict[str, Any]:
        return {"kernel": SumOfExponentials(self._options["n_decays"])}

    def _like_decays(self, values: Floats) -> Floats:
        return np.array(values)

    def _checked_start(self, start: Any, settings: Settings, n_nodes: int) -> Floats | None:
        if start is not None and settings.estimates_decays:
            raise ValueError("a start needs the decays of the sum to be given")
        return super()._checked_start(start, settings, n_nodes)

    def _build_model(self, decays: Any, baseline: Baseline) -> Any:
        if self.gofit != "least-squares":
            return self._likelihood_model(ModelHawkesSumExpKernLogLik, decays, baseline)
        periodic = {"n_baselines": int(self.n_baselines), "period_length": self.period_length}
        return ModelHawkesSumExpKernLeastSq(validation.check_decays(decays), **periodic)
