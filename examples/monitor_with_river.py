"""Inhibition appears at the same mean rate. The monitor sees it, and ADWIN does not."""

import matplotlib.pyplot as plt
import numpy as np
from river import drift

from tick_inhib import SignedHawkes
from tick_inhib.streaming import DriftMonitor

before, after = SignedHawkes([0.546], [[0.0]], 0.8), SignedHawkes([1.05], [[-0.94]], 0.8)
times = np.append(before.simulate(1000, seed=0)[0], 1000 + after.simulate(600, seed=1)[0])

monitors = {"built in": DriftMonitor(before), "ADWIN": DriftMonitor(before, detector=drift.ADWIN())}
levels = []
for t in times:
    for name, monitor in monitors.items():
        monitor.update(t)
        if monitor.drift_detected:
            print(f"{name}: {monitor.alarm.message} at {t:.0f}")
            plt.axvline(t, color="red", lw=0.8)
    levels.append(monitors["built in"].drift_level)

plt.plot(times, levels)
plt.xlabel("time; the change is at 1000, and red lines are alarms")
plt.ylabel("drift level")
plt.show()
