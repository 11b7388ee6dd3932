"""A tick script with one import changed: two nodes, one of which inhibits itself."""

from tick_inhib import HawkesExpKern, SimuHawkesExpKernels  # was: from tick.hawkes import ...

# isort: split
# tick.plot fails to import until tick.hawkes is loaded, which the import above does.
from tick.plot import plot_hawkes_kernels

truth = SimuHawkesExpKernels(
    adjacency=[[-0.38, 0.6], [0.15, 0.1875]],
    decays=[[5.0, 5.0], [8.0, 8.0]],
    baseline=[0.5, 1.0],
    max_jumps=5000,
    seed=0,
    verbose=False,
)
truth.simulate()

learner = HawkesExpKern().fit(truth.timestamps)
print("baseline", learner.baseline.round(2))
print("adjacency", learner.adjacency.round(2).tolist())
print("decays", learner.decays.round(1).tolist())
plot_hawkes_kernels(learner, hawkes=truth)
