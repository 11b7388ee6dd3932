"""Simulators in tick's interface, on the exact sampler."""

# tick.plot cannot be imported before tick.hawkes, whose import a script may have replaced by ours.
import tick.hawkes  # noqa: F401

from tick_inhib.simulation.exponential import SimuHawkesExpKernels, SimuHawkesSumExpKernels
from tick_inhib.simulation.multi import SimuHawkesMulti

__all__ = ["SimuHawkesExpKernels", "SimuHawkesMulti", "SimuHawkesSumExpKernels"]
