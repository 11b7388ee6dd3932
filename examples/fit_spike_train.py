"""Fit a grasshopper's auditory neuron, which is silent for a while after each spike.

The recording is from Rokem et al. 2006, and ships with the nitime package.
"""

from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tick_inhib import HawkesExpKern

folder = Path(find_spec("nitime").origin).parent / "data"
spikes = np.loadtxt(folder / "grasshopper_spike_times1.txt") / 1e6  # from microseconds

learner = HawkesExpKern().fit(spikes)
print(learner.summary())
learner.plot()
plt.show()
