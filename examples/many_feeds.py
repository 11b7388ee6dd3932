"""Twenty sensors on one stream, of which one slows down and one dies."""

import numpy as np

from tick_inhib import SignedHawkes
from tick_inhib.streaming import DriftMonitor, KeyedMonitor

normal = SignedHawkes([2.0], [[-1.0]], 3.0)
feeds = {f"sensor {n}": normal.simulate(300, seed=n)[0] for n in range(20)}
feeds["sensor 3"] = normal.replace(baseline=[1.0]).simulate(300, seed=3)[0]
feeds["sensor 7"] = feeds["sensor 7"][:100]
rows = sorted((t, key) for key, times in feeds.items() for t in times)

shared = DriftMonitor.from_reference(normal.simulate(2000, seed=99), on_drift="refit")
keyed = KeyedMonitor(shared)
for part in np.array_split(np.arange(len(rows)), 10):  # as they might arrive
    times, keys = zip(*(rows[n] for n in part), strict=True)
    for alarm in keyed.update_many(keys, times):
        print(f"{alarm.time:5.0f} {alarm.key}: {alarm.message}")
