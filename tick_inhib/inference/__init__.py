"""Learners in tick's interface."""

from tick_inhib import with_tick  # noqa: F401
from tick_inhib.inference.exponential import HawkesExpKern
from tick_inhib.inference.power_law import HawkesPowerLawKern
from tick_inhib.inference.sum_of_exponentials import HawkesSumExpKern

__all__ = ["HawkesExpKern", "HawkesPowerLawKern", "HawkesSumExpKern"]
