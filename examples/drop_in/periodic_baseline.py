"""Fit a baseline that has one rate for each quarter of the day."""

from tick_inhib import HawkesSumExpKern, SimuHawkesMulti, SimuHawkesSumExpKernels

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_baseline_and_kernels

decays, adjacency = [1.0, 8.0], [[[1, 1], [0, 1]], [[2, 0], [0, 1]]]
daily = [[0.2, 1.0, 1.5, 0.5], [1.0, 0.3, 0.3, 0.8]]
simulator = SimuHawkesSumExpKernels(adjacency, decays, daily, period_length=24, verbose=False)
simulator.adjust_spectral_radius(0.6)
simulator.seed, simulator.end_time = 10, 24 * 40
runs = SimuHawkesMulti(simulator, n_simulations=3)
runs.simulate()

learner = HawkesSumExpKern(decays, n_baselines=4, period_length=24)
learner.fit(runs.timestamps)

plot_hawkes_baseline_and_kernels(learner, hawkes=simulator)
