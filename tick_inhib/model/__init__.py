"""Likelihoods in tick's model interface."""

# tick.plot cannot be imported before tick.hawkes, whose import a script may have replaced by ours.
import tick.hawkes  # noqa: F401

from tick_inhib.model.loglik import ModelHawkesExpKernLogLik, ModelHawkesSumExpKernLogLik

__all__ = ["ModelHawkesExpKernLogLik", "ModelHawkesSumExpKernLogLik"]
