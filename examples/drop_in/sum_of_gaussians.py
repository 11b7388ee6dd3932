"""Find a delayed effect in several runs of a process with one kernel of each kind."""

import numpy as np

from tick_inhib import (
    HawkesKernel0,
    HawkesKernelExp,
    HawkesKernelPowerLaw,
    HawkesKernelTimeFunc,
    HawkesSumGaussians,
    SimuHawkes,
    SimuHawkesMulti,
)

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_kernels

delayed = HawkesKernelTimeFunc(t_values=np.arange(2.0, 5), y_values=np.array([0, 0.4, 0]))
kernels = [[HawkesKernelPowerLaw(0.3, 1, 2), HawkesKernel0()], [delayed, HawkesKernelExp(0.25, 1)]]
simulator = SimuHawkes(kernels, [0.3, 0.3], end_time=800, seed=6, verbose=False)
runs = SimuHawkesMulti(simulator, n_simulations=6)
runs.simulate()

learner = HawkesSumGaussians(max_mean_gaussian=5, n_gaussians=8, max_iter=15)
learner.fit(runs.timestamps)

plot_hawkes_kernels(learner, hawkes=simulator, support=5)
