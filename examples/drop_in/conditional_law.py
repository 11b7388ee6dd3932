"""Recover power laws over several decades, from the events' second-order statistics."""

import matplotlib.pyplot as plt

from tick_inhib import HawkesConditionalLaw, HawkesKernelPowerLaw, SimuHawkes

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_kernel_norms, plot_hawkes_kernels

own, other = (HawkesKernelPowerLaw(size, 0.01, 1.4, support=200) for size in (0.025, 0.012))
simulator = SimuHawkes([[own, other], [other, own]], [0.1, 0.1], seed=5, verbose=False)
simulator.end_time = 30_000
simulator.simulate()

lags = {"claw_method": "log", "delta_lag": 0.2, "min_lag": 0.005, "max_lag": 50}
ages = {"quad_method": "log", "n_quad": 20, "min_support": 0.005, "max_support": 50}
learner = HawkesConditionalLaw(**lags, **ages)
learner.incremental_fit(simulator.timestamps, compute=False)
learner.compute()

plot_hawkes_kernels(learner, 20, simulator, log_scale=True, min_support=0.01, show=False)
plot_hawkes_kernel_norms(learner, show=False)
plt.show()
