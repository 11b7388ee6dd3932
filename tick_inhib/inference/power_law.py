"""The learner for a signed power law."""

from typing import Any

from numpy.typing import ArrayLike

from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.baseline import Baseline
from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.kernels.power_law import PowerLaw
from tick_inhib.inference.learner import Learner
from tick_inhib.inference.options import arguments


class HawkesPowerLawKern(Learner):
    r"""Learns a power-law kernel that may excite or inhibit, for one node.

    .. math::
        \lambda(t) = \Big(\mu + \sum_{t_k < t} a \beta (p - 1) (1 + \beta (t - t_k))^{-p}\Big)^+

    where :math:`\mu` is `baseline`, :math:`a` is `adjacency`, :math:`\beta` is `decays` (one over
    the cutoff) and :math:`p` is `exponent`. It has the methods of `HawkesExpKern`.

    Parameters
    ----------
    decays : float, optional
        One over the cutoff; by default it is estimated.
    exponent : float, optional
        Above 1; by default it is estimated, between 1.05 and 20.
    tol : float, default 1e-5
        The solver stops when a step promises less than this much log-likelihood.
    max_iter : int, default 100
        The most Newton steps for each decay and exponent.
    verbose : bool, default False
        Whether to show a long fit's progress on standard error, and print the solver's history.
    step_times : array, optional
        The times at which the baseline moves to a new rate, such as a stimulus's onset and end.
        They are on the events' own clock, and the same for all realizations.
    n_steps : int, optional
        In their place, the number of equal pieces of the observed span that each have a rate. So a
        trend is not read as excitation. After the last step, its rate holds for ever.

    Attributes
    ----------
    baseline, adjacency : arrays of shape (1,) and (1, 1)
        The fitted baseline, of shape (1, P) if it has steps, and the signed norm of the kernel.
    decays, exponent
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
    >>> from tick_inhib import PowerLaw, SignedHawkes
    >>> events = SignedHawkes([1.0], [[0.6]], 10.0, kernel=PowerLaw(2.0)).simulate(2000, seed=0)
    >>> round(HawkesPowerLawKern().fit(events).exponent)
    2
    """

    def __init__(
        self,
        decays: float | None = None,
        exponent: float | None = None,
        *,
        tol: float = 1e-5,
        max_iter: int = 100,
        verbose: bool = False,
        step_times: ArrayLike | None = None,
        n_steps: int | None = None,
    ) -> None:
        super().__init__(**arguments(locals()))
        if decays is not None:
            validation.check_decays(decays, Exponential())
        if exponent is not None:
            PowerLaw(exponent)

    @property
    def exponent(self) -> float | None:
        """As given, or as estimated."""
        shape = self._fit and self._fit.process.kernel
        return shape.exponent if isinstance(shape, PowerLaw) else self._options["exponent"]

    def _shape(self) -> dict[str, Any]:
        given = self._options["exponent"]
        return {
            "kernel": PowerLaw(given) if given else PowerLaw.default(),
            "fixed_shape": bool(given),
        }

    def _build_model(self, decays: Any, baseline: Baseline) -> Any:
        raise ValueError("tick has no model of a power law's likelihood")
