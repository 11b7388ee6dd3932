"""The learner for signed exponential kernels."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from tick.hawkes import ModelHawkesExpKernLeastSq

from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.inference.learner import Learner
from tick_inhib.inference.options import arguments
from tick_inhib.model import ModelHawkesExpKernLogLik


class HawkesExpKern(Learner):
    r"""Learns exponential kernels that may excite or inhibit, and their decays.

    .. math::
        \lambda_i(t) = \Big(\mu_i + \sum_j \sum_{t^j_k < t}
            a_{ij} \beta_{ij} e^{-\beta_{ij} (t - t^j_k)}\Big)^+

    where :math:`\mu` is `baseline`, :math:`a` is `adjacency` and :math:`\beta` is `decays`.
    The arguments are tick's. By default the learner maximises the exact likelihood by Newton's
    method, without a penalty, and needs neither a decay nor a starting point.

    Parameters
    ----------
    decays : float, array, "shared" or None, default None
        One number, one per receiver (D,) or one per pair (D, D). None estimates one per receiver,
        and "shared" one for all.
    gofit : {"likelihood", "approx-likelihood", "least-squares"}, default "likelihood"
        The last two ignore the clipping at zero. They are approximations, which worsen the longer
        the intensity stays at zero.
    penalty : {"none", "l1", "l2", "elasticnet", "nuclear"}, optional
        By default none, or "l2" if `C` is given. As in tick it is added to the loss per event, and
        all but "nuclear" cover the baseline too, unless it has steps.
    C : float, optional
        One over the penalty's strength; 1000 if only `penalty` is given.
    solver : {"newton", "gd", "agd", "bfgs", "sgd", "svrg"}, default "newton"
        Newton's method, or one of tick's first-order solvers.
    step : float, optional
        The first step of "gd", "agd", "sgd" and "svrg".
    tol : float, default 1e-5
        For "newton", in log-likelihood, and 1e-3 at the least for a maximum on kinks, as sparse
        nodes have. For the others, tick's relative change of the objective.
    max_iter : int, default 100
        The most iterations; for "newton", for each node and decay.
    verbose : bool, default False
        Whether to show a long fit's progress on standard error, and print the solver's history.
    print_every, record_every : int, default 10
        Iterations between printed lines, and between entries of the solver's history.
    elastic_net_ratio : float, default 0.95
        The lasso's share of "elasticnet".
    random_state : int, optional
        The seed of "sgd" and "svrg".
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
    positive : bool, default False
        Keep the adjacency non-negative, as tick does.
    mask : boolean array of shape (D, D), optional
        Entries that are False are fixed at zero.
    n_threads : int, default 1
        Threads over which the nodes are spread; 0 or less takes every core.

    Attributes
    ----------
    baseline : array of shape (D,) or (D, P)
        Each node's fitted baseline.
    adjacency : array of shape (D, D)
        The fitted weights: entry ``[i, j]`` is the signed norm of the kernel from node j to node i.
    decays : float or array
        As given, or as estimated with the shape (D, D).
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
    >>> events = SignedHawkes([2.0], [[-1.0]], 3.0).simulate(max_jumps=20_000, seed=0)
    >>> learner = HawkesExpKern().fit(events)
    >>> learner.baseline.round(1), learner.adjacency.round(1), learner.decays.round()
    (array([2.]), array([[-1.]]), array([[3.]]))
    """

    _penalties: ClassVar[tuple[str, ...]] = ("elasticnet", "l1", "l2", "none", "nuclear")

    def __init__(
        self,
        decays: ArrayLike | None = None,
        gofit: str = "likelihood",
        penalty: str | None = None,
        C: float | str | None = "auto",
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
        n_baselines: int = 1,
        period_length: float | None = None,
        positive: bool = False,
        mask: ArrayLike | None = None,
        n_threads: int = 1,
        step_times: ArrayLike | None = None,
        n_steps: int | None = None,
    ) -> None:
        super().__init__(**arguments(locals()))
        validation.check_decay_request(decays)

    def _shape(self) -> dict[str, Any]:
        return {"kernel": Exponential()}

    def _build_model(self, decays: Any, baseline: Baseline) -> Any:
        if self.gofit != "least-squares":
            return self._likelihood_model(ModelHawkesExpKernLogLik, decays, baseline)
        if self.n_baselines > 1:
            raise ValueError("least squares with a periodic baseline needs HawkesSumExpKern")
        rates = validation.check_decays(decays)
        if rates.ndim == 1:
            rates = np.repeat(rates[:, None], len(rates), axis=1)
        return ModelHawkesExpKernLeastSq(rates if rates.ndim else float(rates))
