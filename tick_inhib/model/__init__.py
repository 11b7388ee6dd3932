"""Likelihoods in tick's model interface."""

from tick_inhib.model.loglik import ModelHawkesExpKernLogLik, ModelHawkesSumExpKernLogLik

__all__ = ["ModelHawkesExpKernLogLik", "ModelHawkesSumExpKernLogLik"]
