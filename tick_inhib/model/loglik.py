"""The likelihood models, under tick's names."""

from typing import Any

from tick_inhib.core import parameters
from tick_inhib.core.fitting import Settings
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

    Examples
    --------
    >>> import numpy as np
    >>> model = ModelHawkesExpKernLogLik(0.1).fit([0.2, 0.9, 2.5], end_times=2.6)
    >>> round(model.loss(np.array([1.6, -7.5])), 6)
    -0.202488
    """

    def __init__(self, decay: Any = None, n_threads: int = 1, *, exact: bool = True) -> None:
        super().__init__(n_threads, exact)
        self.decay = decay

    @property
    def decay(self) -> Any:
        return self._decays

    @decay.setter
    def decay(self, value: Any) -> None:
        parameters.check_decay_request(value)
        self._decays, self._terms = value, None

    decays = decay

    def _settings(self) -> Settings:
        return Settings(self._decays, clip=self.exact, n_threads=self.n_threads)
