"""Find the two shapes that all kernels are made of, in a long record of rare events."""

import matplotlib.pyplot as plt
import numpy as np

from tick_inhib import HawkesBasisKernels, HawkesKernelTimeFunc, SimuHawkes

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_basis_kernels, plot_hawkes_kernels


def early(age):
    return np.exp(-((age - 2) ** 2) / 2)


def late(age):
    return np.exp(-((age - 7) ** 2) / 2)


ages = np.linspace(0, 10, 500)
simulator = SimuHawkes(baseline=[1e-4, 1e-4], end_time=3e7, seed=4, verbose=False)
for i, j, share in (0, 0, 1.0), (0, 1, 0.3), (1, 0, 0.7), (1, 1, 0.0):
    heights = 0.1 * (share * early(ages) + (1 - share) * late(ages))
    simulator.set_kernel(i, j, HawkesKernelTimeFunc(t_values=ages, y_values=heights))
simulator.simulate()

learner = HawkesBasisKernels(10, n_basis=2, kernel_size=25, C=1e-1, max_iter=30)
learner.fit(simulator.timestamps)

plot_hawkes_kernels(learner, hawkes=simulator, support=9.9, show=False)
plot_basis_kernels(learner, basis_kernels=[early, late], show=False)
plt.show()
