"""Simulators in tick's interface, on the exact sampler."""

from tick_inhib.simulation.kernels import SimuHawkesExpKernels, SimuHawkesSumExpKernels
from tick_inhib.simulation.multi import SimuHawkesMulti

__all__ = ["SimuHawkesExpKernels", "SimuHawkesMulti", "SimuHawkesSumExpKernels"]
