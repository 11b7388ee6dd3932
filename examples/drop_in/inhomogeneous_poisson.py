"""Simulate events that follow a rate, and do not interact."""

import numpy as np
from tick.base import TimeFunction

from tick_inhib import SimuInhomogeneousPoisson

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_point_process

times = np.linspace(0, 20, 101)
response = TimeFunction((times, 1 + 20 * times * np.exp(-times / 2)))
simulator = SimuInhomogeneousPoisson([response], end_time=20, seed=13, verbose=False)
simulator.track_intensity(0.1)
simulator.simulate()

plot_point_process(simulator)
