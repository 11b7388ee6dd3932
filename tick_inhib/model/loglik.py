"""The likelihood models, under tick's names."""

import dataclasses
from typing import Any

from numpy.typing import ArrayLike

from tick_inhib.core.fitting import Settings
from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.exponential import SumOfExponentials
from tick_inhib.model.base import ModelSignedHawkes


class ModelHawkesExpKernLogLik(ModelSignedHawkes):
    r"""The exact negative log-likelihood of signed exponential kernels, on tick's scale.

    .. math::
        \text{loss} = -(\ell + D T) / n

    for :math:`n` events of :math:`D` nodes observed for a time :math:`T`. The coefficients are
    the D baselines and then the rows of the adjacency.

    First-order solvers start at zero and overshoot, so the loss stays finite where the likelihood
    is zero: below a millionth of a node's mean rate the logarithm goes on as a parabola, and a
    negative baseline counts as 0 plus a quadratic cost. The minimum is unchanged.
    `SignedHawkes.log_likelihood` is the plain value.

    Parameters
    ----------
    decay : float, array, "shared" or None
        One number, one per receiver (D,) or one per pair (D, D). With None the `Newton` solver
        estimates one per receiver, and with "shared" one for all; it leaves the result here.

    n_threads : int, default 1
        Threads over which the receivers are spread; 0 or less takes every core.

    exact : bool, default True
        False gives the approximate likelihood, which integrates the underlying intensity
        without clipping it. It is unbounded under strong inhibition.

    n_baselines : int, default 1
        The pieces of equal length on which a periodic baseline is constant.

    period_length : float, optional
        Its period.

    step_times : array, optional
        In their place, the times at which the baseline moves to a new rate.

    Attributes
    ----------
    decay : float or array
        As given, or as `Newton` has estimated it.
    n_nodes, n_jumps, n_coeffs : int
        The numbers of nodes, events and coefficients, after `fit`.

    Raises
    ------
    ValueError
        If a decay is not positive, or the baseline's pieces lack a period.

    Examples
    --------
    >>> import numpy as np
    >>> model = ModelHawkesExpKernLogLik(0.1).fit([0.2, 0.9, 2.5], end_times=2.6)
    >>> round(model.loss(np.array([1.6, -7.5])), 6)
    -0.202488
    """

    def __init__(
        self,
        decay: ArrayLike | None = None,
        n_threads: int = 1,
        *,
        exact: bool = True,
        n_baselines: int = 1,
        period_length: float | None = None,
        step_times: ArrayLike | None = None,
    ) -> None:
        form: Any = {"n_baselines": n_baselines, "period_length": period_length}
        super().__init__(decay, n_threads, exact=exact, step_times=step_times, **form)

    decay, _decays_name = ModelSignedHawkes.decays, "decay"


class ModelHawkesSumExpKernLogLik(ModelSignedHawkes):
    """The exact negative log-likelihood of signed sums of exponentials, on tick's scale.

    The loss is scaled and kept finite as that of `ModelHawkesExpKernLogLik` is. The coefficients
    are the baselines and then the adjacency of shape (D, D, U), flattened.

    Parameters
    ----------
    decays : array of shape (U,)
        The decay of each term, shared by all kernels.
    n_threads : int, default 1
        Threads over which the receivers are spread; 0 or less takes every core.
    exact : bool, default True
        False gives the approximate likelihood, which does not clip the intensity in its integral.

    n_baselines : int, default 1
        The pieces of equal length on which a periodic baseline is constant.

    period_length : float, optional
        Its period.

    step_times : array, optional
        In their place, the times at which the baseline moves to a new rate.

    Attributes
    ----------
    decays : array of shape (U,)
        As given.
    n_nodes, n_jumps, n_coeffs : int
        The numbers of nodes, events and coefficients, after `fit`.

    Raises
    ------
    ValueError
        If a decay is not positive, or the baseline's pieces lack a period.
    """

    def _check_decays(self, decays: Any) -> None:
        validation.check_terms(decays, None)

    def settings(self) -> Settings:
        if self._decays is None:
            raise ValueError("this model needs its decays; HawkesSumExpKern can choose them")
        return dataclasses.replace(super().settings(), kernel=SumOfExponentials())
