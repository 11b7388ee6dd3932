"""Estimate kernels without assuming their shape, and judge the estimate by its residuals."""

import matplotlib.pyplot as plt
import numpy as np

from tick_inhib import HawkesEM, HawkesKernelExp, HawkesKernelTimeFunc, SimuHawkes

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_kernels, qq_plots

ages = np.linspace(0, 3, 31)
simulator = SimuHawkes(n_nodes=2, end_time=10_000, seed=2, verbose=False)
simulator.set_baseline(0, 0.4)
simulator.set_baseline(1, 0.2)
simulator.set_kernel(0, 0, HawkesKernelExp(0.3, 2))
simulator.set_kernel(1, 0, HawkesKernelTimeFunc(t_values=ages, y_values=ages * (3 - ages) / 9))
simulator.simulate()

learner = HawkesEM(kernel_support=3, kernel_size=12, tol=1e-3)
learner.fit(simulator.timestamps)

plot_hawkes_kernels(learner, hawkes=simulator, show=False)
qq_plots(residuals=learner.time_changed_interarrival_times()[0], show=False)
plt.show()
