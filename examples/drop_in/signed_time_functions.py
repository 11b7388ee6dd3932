"""Simulate kernels that are drawn by hand, then plot the intensity and the residuals."""

import matplotlib.pyplot as plt
import numpy as np
from tick.base import TimeFunction

from tick_inhib import HawkesKernelExp, HawkesKernelTimeFunc, SimuHawkes

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_point_process, qq_plots

echo = TimeFunction(([0, 2, 3], [0, 0.4, 0]), inter_mode=TimeFunction.InterConstRight, dt=0.25)
fatigue = HawkesKernelTimeFunc(t_values=np.array([0, 0.5, 3]), y_values=np.array([0.5, -0.1, 0]))
kernels = [[fatigue, HawkesKernelExp(0.2, 5)], [HawkesKernelTimeFunc(echo), 0]]

simulator = SimuHawkes(kernels, baseline=[1.2, 0.4], end_time=300, seed=1, verbose=False)
simulator.track_intensity(0.02)
simulator.simulate()
simulator.store_compensator_values()

plot_point_process(simulator, t_max=25, show=False)
qq_plots(simulator, show=False)
plt.show()
