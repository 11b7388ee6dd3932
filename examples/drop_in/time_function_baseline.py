"""Simulate a baseline that rises and falls smoothly, and draw it under the intensity."""

import matplotlib.pyplot as plt
import numpy as np
from tick.base import TimeFunction

from tick_inhib import SimuHawkesExpKernels

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_point_process

hours = np.linspace(0, 24, 49)
daily = TimeFunction((hours, 1.1 - np.cos(hours * np.pi / 12)), border_type=TimeFunction.Cyclic)
simulator = SimuHawkesExpKernels([[0.4]], 1.0, [daily], end_time=24 * 100, seed=11, verbose=False)
simulator.track_intensity(0.1)
simulator.simulate()

_, axis = plt.subplots()
plot_point_process(simulator, t_max=72, ax=axis, show=False)
hours = np.linspace(0, 72, 500)
axis.plot(hours, simulator.get_baseline_values(0, hours), color="black")
plt.show()
