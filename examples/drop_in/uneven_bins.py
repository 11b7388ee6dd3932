"""Estimate who triggers whom from arrays of times, with finer bins at short lags."""

import numpy as np

from tick_inhib import HawkesEM, HawkesKernelSumExp, SimuHawkes

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_kernel_norms

aftershocks = HawkesKernelSumExp([0.2, 0.2], [0.5, 10])
kernels = [[aftershocks, 0, 0], [aftershocks, 0, 0], [0, aftershocks, aftershocks]]
simulator = SimuHawkes(kernels, [0.1, 0.1, 0.1], end_time=20_000, seed=3, verbose=False)
simulator.simulate()

learner = HawkesEM(kernel_discretization=np.append(0, np.geomspace(0.05, 10, 8)), max_iter=50)
learner.fit([np.array(times) for times in simulator.timestamps])

plot_hawkes_kernel_norms(learner, node_names=["A", "B", "C"])
