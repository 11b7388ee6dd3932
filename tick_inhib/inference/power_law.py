"""The learner for a signed power law."""

from typing import Any, cast

from tick_inhib.core.kernels import validation
from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.kernels.power_law import PowerLaw
from tick_inhib.core.util.typing import Floats
from tick_inhib.inference.learner import Learner
from tick_inhib.inference.options import arguments
from tick_inhib.simulation import SimuHawkesSumExpKernels


class HawkesPowerLawKern(Learner):
    r"""Learns a power-law kernel that may excite or inhibit, for one node.

    .. math::
        \lambda(t) = \Big(\mu + \sum_{t_k < t} a \beta (p - 1) (1 + \beta (t - t_k))^{-p}\Big)^+

    where :math:`\mu` is `baseline`, :math:`a` is `adjacency`, :math:`\beta` is `decays` (one over
    the cutoff) and :math:`p` is `exponent`. It has the methods of `HawkesExpKern`.

    Parameters
    ----------
    decays : float, optional
    exponent : float, optional
        Above 1. Each is estimated if omitted, the exponent between 1.05 and 20.
    tol, max_iter, verbose
        As in `HawkesExpKern`.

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

    def _build_model(self, decays: Any) -> Any:
        raise ValueError("tick has no model of a power law's likelihood")

    def _corresponding_simu(self) -> SimuHawkesSumExpKernels:
        weights, decays = cast(tuple[Floats, Floats], self.process.parameters.as_exponentials())
        return SimuHawkesSumExpKernels(weights, decays[0, 0], self.baseline, verbose=False)
