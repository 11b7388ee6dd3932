"""Likelihoods in tick's model interface."""

from tick_inhib import with_tick  # noqa: F401

# isort: split
from tick.hawkes import ModelHawkesExpKernLeastSq, ModelHawkesSumExpKernLeastSq

from tick_inhib.model.loglik import ModelHawkesExpKernLogLik, ModelHawkesSumExpKernLogLik

__all__ = [
    "ModelHawkesExpKernLeastSq",
    "ModelHawkesExpKernLogLik",
    "ModelHawkesSumExpKernLeastSq",
    "ModelHawkesSumExpKernLogLik",
]
