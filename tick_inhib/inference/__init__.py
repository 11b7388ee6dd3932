"""Learners in tick's interface."""

# tick.plot cannot be imported before tick.hawkes, whose import a script may have replaced by ours.
import tick.hawkes  # noqa: F401

from tick_inhib.inference.exponential import HawkesExpKern
from tick_inhib.inference.power_law import HawkesPowerLawKern
from tick_inhib.inference.sum_of_exponentials import HawkesSumExpKern

__all__ = ["HawkesExpKern", "HawkesPowerLawKern", "HawkesSumExpKern"]
