"""The solver that needs no starting point, in tick's interface."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from tick.base_model import Model
from tick.prox import ProxZero
from tick.solver.base import SolverFirstOrder

from tick_inhib.core import fitting
from tick_inhib.core.util.progress import progress_if
from tick_inhib.core.util.typing import Floats
from tick_inhib.core.util.warnings import emit
from tick_inhib.model.base import ModelSignedHawkes
from tick_inhib.solver.proxes import as_limits
from tick_inhib.solver.proximal import is_least_squares, proximal_newton


class Newton(SolverFirstOrder):
    """Newton's method on each receiving node, inside a global search over the decay.

    With the decays fixed the exact likelihood is convex and splits by receiver, and the Poisson
    fit is always a feasible start. If the model's decay is None or "shared", the solver estimates
    it too and stores it in the model. Baselines stay non-negative. The solver warns when it has
    not converged, ends on a bound, or cannot identify the decay.

    It takes this package's likelihood models and tick's least-squares Hawkes models, with any
    convex prox. Zero, positive, L1, weighted L1, ridge and elastic net proxes are solved exactly,
    node by node. Others couple the nodes, and get their decays from the unpenalised fit.

    Parameters
    ----------
    tol : float, default 1e-5
        The last step is one that promises less than this much log-likelihood.

    max_iter : int, default 100
        Steps per node and decay.

    verbose : bool, default True
        Whether to show a long fit's progress on standard error, and print the history.

    print_every : int, default 10
        Iterations between printed lines. In a search, an iteration is each better decay found.

    record_every : int, default 1
        Iterations between entries of the history.

    Attributes
    ----------
    solution : array
        The coefficients, after `solve`.
    history : tick.solver.History
        The objective and coefficients along the way.

    Examples
    --------
    >>> from tick_inhib import ModelHawkesExpKernLogLik, SignedHawkes
    >>> events = SignedHawkes([2.0], [[-1.0]], 3.0).simulate(max_jumps=20_000, seed=0)
    >>> model = ModelHawkesExpKernLogLik(decay=None).fit(events)
    >>> Newton(verbose=False).set_model(model).solve().round(1), model.decay.round()
    (array([ 2., -1.]), array([3.]))
    """

    def __init__(
        self,
        tol: float = 1e-5,
        max_iter: int = 100,
        verbose: bool = True,
        print_every: int = 10,
        record_every: int = 1,
    ) -> None:
        super().__init__(None, tol, max_iter, verbose, print_every, record_every)

    def set_model(self, model: Model) -> Self:
        """Set the fitted model whose loss is minimised.

        Parameters
        ----------
        model : tick model
            One of this package's likelihood models, or one of tick's least-squares Hawkes models.

        Returns
        -------
        self
            This solver, with `ProxZero` if it had no prox.

        Raises
        ------
        ValueError
            If the model is of another kind, or has no events.
        """
        if not isinstance(model, ModelSignedHawkes) and not is_least_squares(model):
            raise ValueError(
                "Newton takes tick_inhib's likelihood models and tick's least-squares Hawkes "
                f"models, not {type(model).__module__}.{type(model).__name__}"
            )
        super().set_model(model)
        if self.prox is None:
            self.set_prox(ProxZero())
        return self

    def _solve(self, x0: Floats | None = None, step: float | None = None) -> None:
        model, warnings = self.model, []
        if x0 is not None and (x0.shape != (model.n_coeffs,) or not np.isfinite(x0).all()):
            raise ValueError(f"x0 must be {model.n_coeffs} finite numbers, got {x0}")
        limits = as_limits(self.prox, model.n_coeffs)
        if isinstance(model, ModelSignedHawkes):
            settings = replace(
                model.settings(), limits=limits, tol=self.tol, max_iter=self.max_iter
            )
            with progress_if(self.verbose, "Fitting") as update:
                result = fitting.fit(model.checked_events(), settings, x0, update)
            if settings.estimates_decays:
                model.decays = result.process.decays
            x0, warnings, path = result.coeffs, result.warnings, list(iterates(result))
        if limits is None or not isinstance(model, ModelSignedHawkes):
            path, more = proximal_newton(
                model, self.prox, None, x0, self.tol, self.max_iter, self.verbose
            )
            warnings = warnings + more
        record(self, path)
        self._set("solution", path[-1][1].copy())
        emit(warnings)


def iterates(result: fitting.Fit) -> Iterator[tuple[float, Floats]]:
    """A fit's objective, on tick's scale, and coefficients; nodes that are done stand still."""
    data, layout, paths = result.data, result.layout, [node.path for node in result.nodes]
    for n in range(max(map(len, paths))):
        points = [path[min(n, len(path) - 1)] for path in paths]
        coeffs = layout.join(point.coeffs for point in points)
        total = sum(point.objective for point in points)
        yield (total - data.n_nodes * data.duration) / data.n_events, coeffs


def fill_history(solver: Any, path: Iterable[tuple[float, Floats]]) -> None:
    """Give a tick solver that has not run the history of `path`."""
    solver._start_solve()  # noqa: SLF001 (tick has no public way)
    record(solver, path)


def record(solver: Any, path: Iterable[tuple[float, Floats]]) -> None:
    """Enter objectives and coefficients in a tick solver's history, printing if it is verbose."""
    points = list(path)
    for n, (objective, x) in enumerate(points):
        before, x_before = points[max(n - 1, 0)]
        super(SolverFirstOrder, solver)._handle_history(
            n,
            force=n == len(points) - 1,
            obj=objective,
            x=x,
            rel_obj=abs(objective - before) / (abs(before) or 1.0),
            rel_delta=np.linalg.norm(x - x_before) / (np.linalg.norm(x_before) or 1.0),
        )
