"""Learners in tick's interface."""

from tick_inhib.inference.exponential import HawkesExpKern

__all__ = ["HawkesExpKern"]
