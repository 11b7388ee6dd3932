"""Is there any interaction, who acts on whom, and what comes next?"""

import matplotlib.pyplot as plt
import numpy as np

from tick_inhib import HawkesExpKern, SignedHawkes
from tick_inhib.plot import plot_network

adjacency = -0.4 * np.eye(5)
adjacency[[1, 2, 4], [0, 1, 2]] = 0.4
adjacency[[3, 0], [1, 4]] = -0.3
events = SignedHawkes(np.ones(5), adjacency, 4.0).simulate(1500, seed=0)

learner = HawkesExpKern("shared").fit(events)
print(learner.interaction_test(n_simulations=19))

network = learner.network(fdr=0.05)
for edge in network.edges:
    print(f"{edge.source} -> {edge.target}: {edge.weight:+.2f}")

forecast = network.process.forecast(events, horizon=20.0)
print("counts over the next 20:", forecast.count_intervals.tolist())
plot_network(network)
plt.show()
