"""Simulators in tick's interface, on the exact samplers, beside tick's own kernels."""

from tick_inhib import with_tick  # noqa: F401

# isort: split
from tick.hawkes import (
    HawkesKernel0,
    HawkesKernelExp,
    HawkesKernelPowerLaw,
    HawkesKernelSumExp,
    HawkesKernelTimeFunc,
    SimuInhomogeneousPoisson,
    SimuPoissonProcess,
)

from tick_inhib.simulation.exponential import SimuHawkesExpKernels, SimuHawkesSumExpKernels
from tick_inhib.simulation.hawkes import SimuHawkes
from tick_inhib.simulation.multi import SimuHawkesMulti

__all__ = [
    "HawkesKernel0",
    "HawkesKernelExp",
    "HawkesKernelPowerLaw",
    "HawkesKernelSumExp",
    "HawkesKernelTimeFunc",
    "SimuHawkes",
    "SimuHawkesExpKernels",
    "SimuHawkesMulti",
    "SimuHawkesSumExpKernels",
    "SimuInhomogeneousPoisson",
    "SimuPoissonProcess",
]
