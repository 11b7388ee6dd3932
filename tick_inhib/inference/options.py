"""A learner's arguments, checked as tick checks them."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from tick_inhib.core.data import units
from tick_inhib.core.kernels.baseline import as_baseline
from tick_inhib.core.kernels.steps import Steps
from tick_inhib.core.optimize.active_set import Limits
from tick_inhib.core.util.validation import check_tolerance, whole_number
from tick_inhib.learning.arguments import Arguments

SOLVERS = ("agd", "bfgs", "gd", "newton", "sgd", "svrg")
GOFITS = ("approx-likelihood", "least-squares", "likelihood")
STOCHASTIC_SOLVERS = ("sgd", "svrg")
_DEFAULT_C = 1e3  # as in tick


#: What a learner does where it has no argument of its own.
_FIXED: dict[str, Any] = {
    "gofit": "likelihood",
    **dict.fromkeys(("penalty", "step", "random_state", "mask", "period_length")),
    **dict.fromkeys(("step_times", "n_steps")),
    "C": "auto",
    "solver": "newton",
    "print_every": 10,
    "record_every": 10,
    "elastic_net_ratio": 0.95,
    "positive": False,
    "n_threads": 1,
    "n_baselines": 1,
}


def arguments(scope: dict[str, Any]) -> dict[str, Any]:
    """A constructor's arguments, from its `locals()`."""
    return {name: value for name, value in scope.items() if name not in ("self", "__class__")}


def option(name: str, writable: bool = True, read: Callable[[Any], Any] | None = None) -> Any:
    """A property for a constructor argument. By default it reads back what was given."""

    def write(self: "Options", value: Any) -> None:
        if not writable:
            raise AttributeError(f"{name} is readonly in {self.name}")
        self._change(name, value)

    return property(read or (lambda self: self._options[name]), write)


def computed(writable: bool = True) -> Callable[[Callable[[Any], Any]], Any]:
    """Makes a method the getter of the `option` with its name."""
    return lambda method: option(method.__name__, writable, method)


class Options(Arguments):
    """The arguments that every learner takes."""

    _penalties: ClassVar[tuple[str, ...]] = ("elasticnet", "l1", "l2", "none")
    _solvers_stochastic = STOCHASTIC_SOLVERS

    gofit, solver, mask = (option(name, False) for name in ("gofit", "solver", "mask"))
    positive, n_baselines = option("positive", False), option("n_baselines", False)
    period_length = option("period_length", False)
    step_times, n_steps = option("step_times", False), option("n_steps", False)
    tol, max_iter, n_threads = map(option, ("tol", "max_iter", "n_threads"))
    verbose, print_every, record_every = map(option, ("verbose", "print_every", "record_every"))

    # tick's learners have these, and its Hawkes learners never read them.
    warm_start = False
    sdca_ridge_strength = blocks_start = blocks_length = None

    _converted: tuple[str, ...] = ()  # the arguments that came in a unit other than the second

    def __init__(self, **options: Any) -> None:
        self._names, self._options = list(options), _FIXED | options
        for name in ("decays", "period_length", "step_times"):
            power = units.RATE if name == "decays" else units.TIME
            given = self._options[name]
            self._options[name] = copy.deepcopy(units.in_unit(given, name, None, power))
            if units.has_unit(given) and units.changes_size(given, self._options[name]):
                self._converted += (name,)
        self._check()
        for name in ("C", "step", "random_state"):
            self._warn_if_unused(name)
        if self.period_length is not None and self.n_baselines == 1:
            warnings.warn(
                "period_length has no effect when using a constant baseline", stacklevel=4
            )

    @computed(writable=False)
    def penalty(self) -> str:
        """The penalty in force: when none was named, ridge if `C` was given."""
        if self._options["penalty"] is None:
            return "none" if self._options["C"] in ("auto", None) else "l2"
        return str(self._options["penalty"])

    @computed()
    def C(self) -> float | None:
        """One over the penalty's strength; as in tick, 0 when there is no penalty."""
        if self.penalty == "none":
            return 0
        return _DEFAULT_C if self._options["C"] == "auto" else self._options["C"]

    @computed()
    def elastic_net_ratio(self) -> float | None:
        """The lasso's share of an elastic net penalty."""
        return self._options["elastic_net_ratio"] if self.penalty == "elasticnet" else None

    @computed()
    def step(self) -> float | None:
        """The first step of a solver that takes one."""
        return None if self.solver in ("bfgs", "newton") else self._options["step"]

    @computed(writable=False)
    def random_state(self) -> int | None:
        """The seed of a stochastic solver."""
        return self._options["random_state"] if self.solver in STOCHASTIC_SOLVERS else None

    def _change(self, name: str, value: Any) -> None:
        before, self._options = self._options, {**self._options, name: value}
        try:
            self._check()
        except (TypeError, ValueError):
            self._options = before
            raise
        self._warn_if_unused(name)

    def _warn_if_unused(self, name: str) -> None:
        if self._options[name] in (None, "auto"):
            return
        if name == "C" and self.penalty == "none":
            message = 'You cannot set C for penalty "none"'
        elif name == "elastic_net_ratio" and self.elastic_net_ratio is None:
            message = f'Penalty "{self.penalty}" has no elastic_net_ratio attribute'
        elif name in ("step", "random_state") and getattr(self, name) is None:
            message = f'Solver "{self.solver}" has no settable {name}'
        else:
            return
        warnings.warn(message, RuntimeWarning, stacklevel=4)

    def _check(self) -> None:
        options = self._options
        as_baseline(self.n_baselines, self.period_length)
        if steps_of(self) and self.n_baselines > 1:
            raise ValueError("a baseline is periodic or has steps: give n_baselines or the steps")
        if steps_of(self) and self.gofit == "least-squares":
            raise ValueError("steps in the baseline need a likelihood; least squares has none")
        if options["C"] not in ("auto", None) and not options["C"] > 0:
            raise ValueError(f"``C`` must be positive, got {options['C']}")
        for name, allowed in (("gofit", GOFITS), ("solver", SOLVERS), ("penalty", self._penalties)):
            if getattr(self, name) not in allowed:
                raise ValueError(
                    f"``{name}`` must be one of {', '.join(allowed)}, got {getattr(self, name)}"
                )
        ratio = self.elastic_net_ratio
        if self.penalty == "elasticnet" and (ratio is None or not 0 <= ratio <= 1):
            raise ValueError(f"elastic_net_ratio must be in [0, 1], got {ratio}")
        check_tolerance(self.tol)
        whole_number(self.max_iter, "max_iter", 0)
        whole_number(self.n_threads, "n_threads")
        for name in ("step", "print_every", "record_every"):
            if options[name] is not None and not options[name] > 0:
                raise ValueError(f"{name} must be positive, got {options[name]}")
        if self.random_state is not None and self.random_state < 0:
            raise ValueError(f"random_state must be positive, got {options['random_state']}")
        if self.penalty == "nuclear" and self.solver in self._solvers_stochastic:
            raise ValueError(
                f"Penalty 'nuclear' cannot be used with stochastic solver '{self.solver}'"
            )
        if self.solver == "bfgs" and (
            self.penalty not in ("none", "l2") or self.positive or self.mask is not None
        ):
            raise ValueError("BFGS takes only the penalties 'none' and 'l2', and no constraint")
        if self.solver == "bfgs" and self.penalty != "none" and steps_of(self):
            raise ValueError("BFGS cannot leave the steps' rates out of a penalty; use 'newton'")
        if self.mask is not None and not np.isin(self.mask, (0, 1)).all():
            raise ValueError("mask must hold only True (estimate) and False (fix at zero)")


def steps_of(options: Options) -> Steps | None:
    return Steps.asked(options.step_times, options.n_steps)


def penalty_strength(options: Options) -> float:
    return 1 / options.C if options.C else 0.0


def penalty_limits(options: Options) -> Limits | None:
    """The penalty, if it acts on each coefficient alone. As in tick, it covers baselines."""
    lasso = {"l1": 1.0, "l2": 0.0, "elasticnet": options.elastic_net_ratio}.get(options.penalty)
    if lasso is None:
        return None
    limits = Limits.none(1)
    limits.lasso[:], limits.ridge[:] = lasso, 1 - lasso
    return limits.scaled(penalty_strength(options))
