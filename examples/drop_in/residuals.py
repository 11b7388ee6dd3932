"""Judge two models by their residuals on the same events: the true one, and one that is not."""

import matplotlib.pyplot as plt

from tick_inhib import SimuHawkesExpKernels, SimuHawkesSumExpKernels

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import qq_plots

baseline = [0.2, 0.2]
simulator = SimuHawkesExpKernels([[0.5, 0], [0.3, 0.3]], [[4, 1], [1, 2]], baseline, verbose=False)
simulator.seed, simulator.end_time, simulator.max_jumps = 12, 2000, 10_000
simulator.simulate()

wrong = SimuHawkesSumExpKernels([[[0.1, 0], [0, 0]], [[0, 0], [0, 0.1]]], [1, 5], baseline)
wrong.set_timestamps(simulator.timestamps, end_time=2000)

_, axes = plt.subplots(2, 2, layout="constrained")
for model, name, row in zip((simulator, wrong), ("true", "wrong"), axes, strict=True):
    model.store_compensator_values()
    qq_plots(model, node_names=[f"{name}, node {i}" for i in (0, 1)], ax=row, show=False)
plt.show()
