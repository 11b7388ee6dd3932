"""Find two groups of nodes with ADM4, from runs of different lengths."""

import numpy as np

from tick_inhib import HawkesADM4, SimuHawkesExpKernels, SimuHawkesMulti

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_kernel_norms

groups = np.array([0, 0, 1, 1, 1])
adjacency = 0.18 * (groups[:, None] == groups)
simulator = SimuHawkesExpKernels(adjacency, 2.0, np.full(5, 0.05), seed=7, verbose=False)
runs = SimuHawkesMulti(simulator, n_simulations=3)
runs.end_time = [2000, 4000, 8000]
runs.simulate()

learner = HawkesADM4(decay=2.0)
learner.fit(runs.timestamps)

plot_hawkes_kernel_norms(learner)
