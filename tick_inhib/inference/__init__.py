"""Learners in tick's interface."""

from tick_inhib import with_tick  # noqa: F401

# isort: split
from tick.hawkes import (
    HawkesADM4,
    HawkesBasisKernels,
    HawkesConditionalLaw,
    HawkesCumulantMatching,
    HawkesCumulantMatchingPyT,
    HawkesCumulantMatchingTf,
    HawkesEM,
    HawkesSumGaussians,
)

from tick_inhib.inference.exponential import HawkesExpKern
from tick_inhib.inference.power_law import HawkesPowerLawKern
from tick_inhib.inference.sum_of_exponentials import HawkesSumExpKern

__all__ = [
    "HawkesADM4",
    "HawkesBasisKernels",
    "HawkesConditionalLaw",
    "HawkesCumulantMatching",
    "HawkesCumulantMatchingPyT",
    "HawkesCumulantMatchingTf",
    "HawkesEM",
    "HawkesExpKern",
    "HawkesPowerLawKern",
    "HawkesSumExpKern",
    "HawkesSumGaussians",
]
