"""Simulators in tick's interface, on the exact sampler."""

from tick_inhib import with_tick  # noqa: F401
from tick_inhib.simulation.exponential import SimuHawkesExpKernels, SimuHawkesSumExpKernels
from tick_inhib.simulation.multi import SimuHawkesMulti

__all__ = ["SimuHawkesExpKernels", "SimuHawkesMulti", "SimuHawkesSumExpKernels"]
