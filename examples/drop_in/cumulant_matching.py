"""Estimate the kernels' norms alone, from the first three cumulants. It needs TensorFlow."""

from tick_inhib import HawkesCumulantMatchingTf, SimuHawkesExpKernels, SimuHawkesMulti

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_kernel_norms

adjacency, decays = [[0.3, 0.0], [0.4, 0.2]], [[2.0, 1.0], [1.5, 3.0]]
simulator = SimuHawkesExpKernels(adjacency, decays, [0.5, 0.3], 20_000, seed=8, verbose=False)
simulator.threshold_negative_intensity(True)
runs = SimuHawkesMulti(simulator, n_simulations=4, n_threads=2)
runs.simulate()

learner = HawkesCumulantMatchingTf(integration_support=6, max_iter=500)
learner.fit(runs.timestamps)

plot_hawkes_kernel_norms(learner)
