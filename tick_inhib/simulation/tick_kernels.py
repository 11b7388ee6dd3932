"""tick's kernel objects, read as terms of the shapes that `core.mixed` takes."""

import math
import warnings
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from tick.hawkes import (
    HawkesKernelExp,
    HawkesKernelPowerLaw,
    HawkesKernelSumExp,
    HawkesKernelTimeFunc,
)
from tick.hawkes.simulation.hawkes_kernels.hawkes_kernel import HawkesKernel

from tick_inhib.core.kernels.exponential import Exponential
from tick_inhib.core.kernels.table import Tabulated
from tick_inhib.core.kernels.truncated import TruncatedPowerLaw
from tick_inhib.core.mixed.terms import Shape
from tick_inhib.core.util.validation import as_floats
from tick_inhib.simulation.time_functions import kernel_table


class Part(NamedTuple):
    """A term of a kernel, whichever nodes that joins."""

    weight: float
    decay: float
    shape: Shape


#: tick's kernels are immutable, and reading a time function costs as much as a thousand events.
_READ: "WeakKeyDictionary[HawkesKernel, list[Part]]" = WeakKeyDictionary()


def parts_of(kernel: Any, i: int, j: int) -> list[Part]:
    """The terms of the kernel from node j to node i; none if it is zero."""
    try:
        if not isinstance(kernel, HawkesKernelTimeFunc):
            return _parts(kernel)
        if kernel not in _READ:
            _READ[kernel] = _parts(kernel)
        return _READ[kernel]
    except ValueError as error:
        raise ValueError(f"kernel [{i}, {j}]: {error}") from None


def is_number_zero(kernel: Any) -> bool:
    return isinstance(kernel, int | float | np.number) and bool(kernel == 0)


def _parts(kernel: Any) -> list[Part]:
    if isinstance(kernel, HawkesKernelExp):
        return _exponentials([kernel.intensity], [kernel.decay])
    if isinstance(kernel, HawkesKernelSumExp):
        return _exponentials(kernel.intensities.tolist(), kernel.decays.tolist())
    if isinstance(kernel, HawkesKernelPowerLaw):
        return [_power_law(kernel)] if kernel.multiplier else []
    if isinstance(kernel, HawkesKernelTimeFunc):
        table = kernel_table(kernel.time_function)
        return [Part(1.0, 1.0, Tabulated(table))] if any(table.extremes) else []
    if is_number_zero(kernel) or (isinstance(kernel, HawkesKernel) and kernel.is_zero()):
        return []
    hint = "; wrap it in a HawkesKernelTimeFunc" if hasattr(kernel, "sampled_y") else ""
    raise ValueError(f"it must be 0 or one of tick's kernels, not a {type(kernel).__name__}{hint}")


def _exponentials(weights: list[float], decays: list[float]) -> list[Part]:
    merged: dict[float, float] = {}
    for weight, decay in zip(weights, decays, strict=True):
        if not math.isfinite(weight):
            raise ValueError(f"its intensity must be finite, got {weight}")
        if weight and not 0 < decay < math.inf:
            raise ValueError(
                f"its decay must be positive and finite unless its intensity is 0, got {decay}"
            )
        merged[decay] = merged.get(decay, 0.0) + weight
    return [Part(weight, decay, Exponential()) for decay, weight in merged.items() if weight]


def _power_law(kernel: HawkesKernelPowerLaw) -> Part:
    given = [kernel.multiplier, kernel.cutoff, kernel.exponent]
    multiplier, cutoff, exponent = as_floats(given, "its multiplier, cutoff and exponent")
    support = _support(kernel)
    if exponent < 0:
        raise ValueError(
            f"its exponent must not be negative, got {exponent}; "
            "give a kernel that rises as a HawkesKernelTimeFunc"
        )
    if exponent and cutoff <= 0:
        raise ValueError(f"its cutoff must be positive, or it would be infinite; got {cutoff}")
    if not support > 0:
        raise ValueError(
            f"tick has given it a support of {support:.3g}, which makes it zero; pass support="
        )
    if support == math.inf and not exponent:
        raise ValueError("with an exponent of 0 it never fades; pass support=")
    scale = cutoff if exponent else 1.0
    with np.errstate(over="ignore"):
        peak = as_floats(multiplier * scale**-exponent, "its value at 0")
    shape = TruncatedPowerLaw(float(exponent), float(support / scale))
    return Part(float(peak * scale), float(1 / scale), shape)


def _support(kernel: HawkesKernelPowerLaw) -> float:
    """tick's default support, plus the cutoff, is inversely proportional to the multiplier.

    So it is negative for a kernel that inhibits. That one gets the support of its mirror image.
    """
    support = float(kernel.get_support())
    return -support - 2 * kernel.cutoff if support < 0 and kernel.multiplier < 0 else support


def warn_if_zero_in_tick(kernel: Any) -> None:
    if isinstance(kernel, HawkesKernelPowerLaw) and kernel.multiplier and kernel.is_zero():
        warnings.warn(
            f"tick gives the negative power law {kernel} no support, and evaluates it as 0. It is "
            f"simulated with the support of its mirror image, {_support(kernel):.6g}. Pass "
            "support= to choose one, and to let tick.plot draw it.",
            stacklevel=3,
        )
