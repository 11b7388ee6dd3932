"""Likelihoods in tick's model interface."""

from tick_inhib.model.loglik import ModelHawkesExpKernLogLik

__all__ = ["ModelHawkesExpKernLogLik"]
