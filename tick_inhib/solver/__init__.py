"""Solvers in tick's interface."""

from tick_inhib import with_tick  # noqa: F401
from tick_inhib.solver.newton import Newton

__all__ = ["Newton"]
