"""Likelihoods in tick's model interface."""

from tick_inhib import with_tick  # noqa: F401
from tick_inhib.model.loglik import ModelHawkesExpKernLogLik, ModelHawkesSumExpKernLogLik

__all__ = ["ModelHawkesExpKernLogLik", "ModelHawkesSumExpKernLogLik"]
