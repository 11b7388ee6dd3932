"""Draw a fitted intensity over the true one."""

import matplotlib.pyplot as plt

from tick_inhib import HawkesSumExpKern, SimuHawkesSumExpKernels

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_point_process

decays, adjacency = [0.3, 3.0], [[[0.2, 0.2], [0.0, 0.0]], [[0.4, 0.0], [0.0, 0.3]]]
simulator = SimuHawkesSumExpKernels(adjacency, decays, [0.3, 0.1], 3000, seed=9, verbose=False)
simulator.track_intensity(0.05)
simulator.simulate()

learner = HawkesSumExpKern(decays, penalty="elasticnet", elastic_net_ratio=0.5)
learner.fit(simulator.timestamps)

_, axes = plt.subplots(2, layout="constrained")
window = {"t_min": 500, "t_max": 540, "ax": axes, "show": False}
plot_point_process(simulator, **window)
learner.plot_estimated_intensity(simulator.timestamps, **window)
axes[0].legend(axes[0].lines, ["true", "fitted"])
plt.show()
