"""A neuron that is refractory and then bursty, on a daily cycle: which model describes it?"""

import matplotlib.pyplot as plt

from tick_inhib import HawkesExpKern, HawkesPowerLawKern, HawkesSumExpKern, PowerLaw, SignedHawkes

truth = SignedHawkes([[0.5, 1.5]], [[[0.7, -0.8]]], decays=[2.0, 20.0], period_length=24)
events = truth.simulate(24 * 200, seed=0)

cycle = {"n_baselines": 2, "period_length": 24}
best = HawkesSumExpKern(**cycle).fit(events)
for learner in (HawkesExpKern(**cycle).fit(events), best):
    print(f"{learner}: BIC {learner.bic:.0f}, p = {learner.goodness_of_fit().pvalue:.2g} in sample")
print(best.summary())
best.plot()

long_tailed = SignedHawkes([1.0], [[0.6]], 10.0, kernel=PowerLaw(2.0)).simulate(1000, seed=0)
print(f"power law: exponent {HawkesPowerLawKern().fit(long_tailed).exponent:.1f}")
plt.show()
